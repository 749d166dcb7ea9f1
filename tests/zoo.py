"""Plain subclasses with no hints for the gradient methods, as a user would write them."""

from collections import deque

import numpy as np

import desim as ds
from desim import Param


def exp(rate):
    return ds.Exponential(rate=rate)


class Queue(ds.Model):
    """GI/G/1, first come first served, with room for `room` jobs."""

    def __init__(self, gaps, service, room=10**9):
        self.arrival = self.event("arrival", gaps)
        self.departure = self.event("departure", service)
        self.jobs, self.sojourn, self.loss = self.level("jobs"), self.tally("sojourn"), self.tally("loss")
        self.throughput = self.counter("throughput")
        self.n, self.room, self.came = 0, room, deque()

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            sim.record(self.loss, self.n == self.room)
            if self.n < self.room:
                self.n += 1
                self.came.append(sim.stamp())
                if self.n == 1:
                    sim.schedule(self.departure)
        else:
            self.n -= 1
            sim.record_since(self.sojourn, self.came.popleft())
            sim.count(self.throughput)
            if self.n > 0:
                sim.schedule(self.departure)
        sim.set(self.jobs, self.n)

    def regenerates(self, sim, event):
        return event == self.departure and self.n == 0


def mm1(lam=0.8, mu=1.0, room=10**9):
    return Queue(exp(Param("lam", lam)), exp(Param("mu", mu)), room)


class Ticks(ds.Model):
    """A Poisson process."""

    def __init__(self):
        self.tick, self.ticks = self.event("tick", exp(1)), self.counter("ticks")

    def start(self, sim):
        sim.schedule(self.tick)

    def fire(self, sim, event):
        sim.count(self.ticks)
        sim.schedule(self.tick)


class Counting(ds.Model):
    """M/M/c with reneging and feedback: one clock for all servers and one for all who wait, through speeds."""

    def __init__(self, lam, mu, servers=1, patience=None, again=None):
        self.arrival, self.departure = self.event("arrival", exp(lam)), self.event("departure", exp(mu))
        self.renege = None if patience is None else self.event("renege", exp(patience))
        self.again = None if again is None else self.input("again", ds.Bernoulli(p=again))
        self.jobs = self.level("jobs")
        self.n, self.servers = 0, servers

    def start(self, sim):
        sim.schedule(self.arrival)

    def run_at(self, sim, event, speed):
        sim.set_speed(event, speed)
        if speed == 0:
            sim.cancel(event)
        elif not sim.pending(event):
            sim.schedule(event)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            self.n += 1
        elif event != self.departure or self.again is None or not sim.draw(self.again):
            self.n -= 1
        self.run_at(sim, self.departure, min(self.n, self.servers))
        if self.renege is not None:
            self.run_at(sim, self.renege, max(self.n - self.servers, 0))
        sim.set(self.jobs, self.n)

    def regenerates(self, sim, event):
        return self.n == 0


class Sharing(ds.Model):
    """Processor sharing: a clock for each job in a free slot, at speed 1 / n."""

    def __init__(self, lam, work, slots=90):
        self.slots = [self.event(f"slot {i}", work) for i in range(slots)]
        self.arrival = self.event("arrival", exp(lam))
        self.jobs = self.level("jobs")
        self.busy, self.n = np.zeros(slots, bool), 0

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            slot = np.argmin(self.busy)
            self.busy[slot] = True
            sim.schedule(self.slots[slot])
            self.n += 1
        else:
            self.busy[event] = False
            self.n -= 1
        for slot in self.slots:
            if self.busy[slot]:
                sim.set_speed(slot, 1 / self.n)
        sim.set(self.jobs, self.n)

    def regenerates(self, sim, event):
        return self.n == 0


class Ring(ds.Model):
    """Four jobs go round two stations. Both clocks are running when it regenerates."""

    def __init__(self, mu1=1.0, mu2=1.5):
        self.event("first", exp(Param("mu1", mu1)))
        self.event("second", exp(Param("mu2", mu2)))
        self.first, self.n = self.level("first"), 2

    def start(self, sim):
        sim.set(self.first, self.n)
        sim.schedule(0)
        sim.schedule(1)

    def fire(self, sim, event):
        self.n += 1 if event == 1 else -1
        for station, present in ((0, self.n), (1, 4 - self.n)):
            if present and not sim.pending(station):
                sim.schedule(station)
        sim.set(self.first, self.n)

    def regenerates(self, sim, event):
        return self.n == 2


class Blocking(ds.GSMP):
    """Two stations with room for 3 and 2; a finished job waits on the first server while the second is full."""

    def __init__(self):
        self.arrival = self.event("arrival", exp(1))
        self.one, self.two = self.event("one", exp(Param("mu1", 1.2))), self.event("two", exp(Param("mu2", 1.1)))
        self.throughput = self.counter("throughput")
        self.state = (0, 0, False)

    def active(self, state):
        first, second, blocked = state
        return [
            e for e, on in ((self.arrival, True), (self.one, first > 0 and not blocked), (self.two, second > 0)) if on
        ]

    def transition(self, sim, state, event):
        first, second, blocked = state
        if event == self.arrival:
            return min(first + 1, 3), second, blocked
        if event == self.one:
            return (first, second, True) if second == 2 else (first - 1, second + 1, False)
        sim.count(self.throughput)
        return (first - 1, second, False) if blocked else (first, second - 1, False)

    def regenerates(self, sim, event):
        return self.state == (1, 1, False)


class Priority(ds.Model):
    """M/M/1 in which class 0 goes first, without pre-emption."""

    def __init__(self):
        self.event("urgent", exp(Param("lam0", 0.2)))
        self.event("routine", exp(Param("lam1", 0.6)))
        self.done = self.event("done", exp(Param("mu", 1.0)))
        self.sojourns = [self.tally("urgent sojourn"), self.tally("routine sojourn")]
        self.lines, self.serving = [deque(), deque()], -1

    def start(self, sim):
        sim.schedule(0)
        sim.schedule(1)

    def fire(self, sim, event):
        if event == self.done:
            sim.record_since(self.sojourns[self.serving], self.lines[self.serving].popleft())
            self.serving = -1
        else:
            sim.schedule(event)
            self.lines[event].append(sim.stamp())
        if self.serving < 0 and (self.lines[0] or self.lines[1]):
            self.serving = 0 if self.lines[0] else 1
            sim.schedule(self.done)

    def regenerates(self, sim, event):
        return self.serving < 0


class Race(ds.Model):
    def __init__(self):
        self.a, self.b = self.event("a", exp(Param("a", 1.0))), self.event("b", exp(Param("b", 2.0)))
        self.time, self.wins = self.tally("time"), self.counter("wins")
        self.metric("a wins", self.wins.total)
        self.began = 0.0

    def start(self, sim):
        self.began = sim.stamp()
        sim.schedule(self.a)
        sim.schedule(self.b)

    def fire(self, sim, event):
        sim.record_since(self.time, self.began)
        if event == self.a:
            sim.count(self.wins)
        sim.stop()


class Machines(ds.Model):
    """Each machine has a clock of its own; one repairer mends them in turn."""

    def __init__(self, count=5, failure=0.5, repair=1.5, stop_when_down=False):
        for i in range(count):
            self.event(f"failure {i}", exp(Param("failure", failure)))
        self.repair = self.event("repair", exp(Param("repair", repair)))
        self.down = self.level("down")
        self.metric("time down", self.down.total)
        self.metric("down at the end", self.down.final)
        self.broken, self.stop_when_down = deque(), stop_when_down

    def start(self, sim):
        for machine in range(self.repair):
            sim.schedule(machine)

    def fire(self, sim, event):
        if event == self.repair:
            sim.schedule(self.broken.popleft())
        else:
            self.broken.append(event)
        if self.broken and not sim.pending(self.repair):
            sim.schedule(self.repair)
        sim.set(self.down, len(self.broken))
