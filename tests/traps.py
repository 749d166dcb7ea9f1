"""Models made to break one gradient estimator or another, each with its exact derivative."""

import math
from collections import deque
from typing import NamedTuple

from checks import long_run, slope
from zoo import Blocking, Counting, Machines, Priority, Queue, Race, Ring, exp, mm1

import desim as ds
from desim import Param


class Births(ds.Model):
    """M/M/1 with hooks for the traps below."""

    def __init__(self, lam=0.6, mu=1.0):
        self.arrival, self.departure = self.event("arrival", exp(lam)), self.event("departure", exp(mu))
        self.jobs, self.n = self.level("jobs"), 0

    def start(self, sim):
        sim.schedule(self.arrival)

    def arrive(self, sim):
        self.n += 1

    def depart(self, sim):
        self.n -= 1

    def other(self, sim, event):
        pass

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            self.arrive(sim)
        elif event == self.departure:
            self.depart(sim)
        else:
            self.other(sim, event)
        if self.n == 0:
            sim.cancel(self.departure)
        elif not sim.pending(self.departure):
            sim.schedule(self.departure)
        sim.set(self.jobs, self.n)

    def regenerates(self, sim, event):
        return self.n == 0


class ByTheClock(Births):
    """The sojourn is worked out from sim.now, which IPA cannot see through."""

    def __init__(self):
        super().__init__(mu=Param("mu", 1.0))
        self.sojourn, self.came = self.tally("sojourn"), deque()

    def arrive(self, sim):
        self.n += 1
        self.came.append(sim.now)

    def depart(self, sim):
        self.n -= 1
        sim.record(self.sojourn, sim.now - self.came.popleft())


class Late(ByTheClock):
    """It branches on a stamp."""

    def arrive(self, sim):
        self.n += 1
        self.came.append(sim.stamp())

    def depart(self, sim):
        self.n -= 1
        sim.record(self.sojourn, 1.0 if sim.stamp() - self.came.popleft() > 2 else 0.0)


class Flush(Births):
    """The line is emptied on reaching 14, which is seldom, and nothing afterwards shows that it was."""

    def arrive(self, sim):
        self.n = (self.n + 1) % 14


class Disaster(Births):
    def __init__(self):
        super().__init__(0.9, Param("mu", 1.0))
        self.disaster = self.event("disaster", exp(0.1))

    def start(self, sim):
        super().start(sim)
        sim.schedule(self.disaster)

    def other(self, sim, event):
        self.n = 0
        sim.schedule(self.disaster)


class TwoStreams(Disaster):
    """Events commute, but the derivatives of the two streams' times drift apart (Glasserman and Glynn, Example 3.1)."""

    def __init__(self):
        Births.__init__(self, Param("lam", 0.3), 1.0)
        self.disaster = self.event("second", exp(0.3))

    def other(self, sim, event):
        self.n += 1
        sim.schedule(self.disaster)


class IdleStarts(Births):
    """The level is continuous in mu, and the count of busy periods is not."""

    def __init__(self):
        super().__init__(mu=Param("mu", 1.0))
        self.starts = self.counter("starts")

    def arrive(self, sim):
        self.n += 1
        if self.n == 1:
            sim.count(self.starts)


class Batch(Births):
    def __init__(self):
        super().__init__(0.25)
        self.size = self.input("size", ds.Geometric(p=Param("p", 0.5)))

    def arrive(self, sim):
        self.n += sim.draw(self.size)


class Hysteresis(Births):
    """The server works double from 4 jobs up until it is down to 1."""

    def __init__(self):
        super().__init__(Param("lam", 0.9))
        self.fast = False

    def fire(self, sim, event):
        super().fire(sim, event)
        self.fast = self.n >= 4 or (self.fast and self.n > 1)
        sim.set_speed(self.departure, 1 + self.fast)


class DrawnWork(Births):
    """A drawn number goes through plain arithmetic on its way to a clock."""

    def __init__(self):
        super().__init__()
        self.work = self.input("work", exp(Param("mu", 2.0)))

    def fire(self, sim, event):
        self.n += 1 if event == self.arrival else -1
        if event == self.arrival:
            sim.schedule(self.arrival)
        if self.n and not sim.pending(self.departure):
            sim.schedule(self.departure, after=2 * sim.draw(self.work))
        sim.set(self.jobs, self.n)


class Paused(ds.Model):
    """A job of gamma size on a machine that is paused now and then. A paused clock must keep its derivative."""

    def __init__(self):
        self.done = self.event("done", ds.Gamma(shape=3, scale=Param("scale", 1.0)))
        self.fail, self.mend = self.event("fail", exp(0.5)), self.event("mend", exp(1.0))
        self.running = self.level("running")

    def start(self, sim):
        sim.set(self.running, 1)
        sim.schedule(self.done)
        sim.schedule(self.fail)

    def fire(self, sim, event):
        if event == self.done:
            sim.stop()
        else:
            sim.set_speed(self.done, event == self.mend)
            sim.schedule(self.mend if event == self.fail else self.fail)


class Poisson(ds.Model):
    def __init__(self):
        self.tick, self.ticks, self.early = (
            self.event("tick", exp(Param("lam", 2.0))),
            self.counter("ticks"),
            self.counter("early"),
        )

    def start(self, sim):
        sim.schedule(self.tick)

    def fire(self, sim, event):
        sim.count(self.ticks)
        sim.schedule(self.tick)


class Daytime(Poisson):
    """It branches on sim.now."""

    def fire(self, sim, event):
        super().fire(sim, event)
        if sim.now < 1.5:
            sim.count(self.early)
        if sim.now > 3:
            sim.stop()


class Timeout(ds.Model):
    """The parameter sets a fixed time, so LR is undefined, and whether it is beaten changes in jumps."""

    def __init__(self):
        self.event("answer", exp(1.0))
        self.event("timeout", ds.Deterministic(value=Param("limit", 1.0)))
        self.missed = self.counter("missed")

    def start(self, sim):
        sim.schedule(0)
        sim.schedule(1)

    def fire(self, sim, event):
        sim.count(self.missed, event)
        sim.stop()


class Stamped(Ring):
    """Jobs carry their stamps over the regenerations, so the cycles of this tally are not independent."""

    def __init__(self):
        super().__init__()
        self.sojourn, self.came = self.tally("sojourn"), deque([0.0, 0.0])

    def fire(self, sim, event):
        if event == 1:
            self.came.append(sim.now)
        else:
            sim.record(self.sojourn, sim.now - self.came.popleft())
        super().fire(sim, event)


def chain(moves, reward=lambda n: n, start=0):
    """The derivative, at a point, of the long-run reward of the chain `moves(theta, state)`."""
    return lambda theta: slope(lambda x: long_run(lambda state: moves(x, state), start, reward), theta)


def limited(room):
    return chain(lambda mu, n: [(min(n + 1, room), 0.8), (max(n - 1, 0), mu)])(1.0)


def hysteresis(lam, state):
    n, fast = state
    up, down = min(n + 1, 80), max(n - 1, 0)
    return [((up, fast or up >= 4), lam), ((down, fast and down > 1), 1 + fast)]


def ring_sojourn(mu1):
    weights = [(1.5 / mu1) ** n for n in range(5)]
    return sum(n * w for n, w in enumerate(weights)) / (mu1 * sum(weights[1:]))


def both_ways(theta):
    """Service at rate theta, and feedback with chance theta / 5."""
    return 0.5 / (theta * (1 - theta / 5) - 0.5)


class Trap(NamedTuple):
    make: object
    output: str
    param: str
    truth: float
    method: str  # what gradient=True must use
    horizon: float | None = 0  # 0 for a steady state

    def run(self, seed=21, **keywords):
        keywords = {"gradient": True, "outputs": [self.output], "params": [self.param], "seed": seed, **keywords}
        if self.horizon == 0:
            return ds.steady_state(self.make(), until=2e6, **keywords)
        return ds.transient(self.make(), self.horizon, replications=200_000, **keywords)


def mixed():
    p = Param("p", 0.3)
    return Queue(exp(0.5), ds.Mixture(laws=[exp(0.5), exp(2)], p=[p, 1 - p]))


def mixed_jobs(p):
    mean, square = 2 * p + (1 - p) / 2, 8 * p + (1 - p) / 2
    return mean / 2 + square / 4 / (2 - mean)


def pareto_jobs(scale):
    return 1.25 * scale + 5 / 3 * scale**2 / (2 - 2.5 * scale)


TRAPS = {
    "small buffer": Trap(lambda: mm1(room=5), "jobs", "mu", -2.665984, "lr"),
    "buffer that is seldom full": Trap(lambda: mm1(room=35), "jobs", "mu", limited(35), "lr"),
    "line flushed at 14": Trap(
        lambda: Flush(mu=Param("mu", 1.0)),
        "jobs",
        "mu",
        chain(lambda mu, n: [((n + 1) % 14, 0.6), (max(n - 1, 0), mu)])(1.0),
        "lr",
    ),
    "disasters": Trap(
        Disaster, "jobs", "mu", chain(lambda mu, n: [(min(n + 1, 200), 0.9), (max(n - 1, 0), mu), (0, 0.1)])(1.0), "ipa"
    ),
    "reneging": Trap(lambda: Counting(3, 1, 3, patience=Param("g", 0.5)), "jobs", "g", -1.929787, "lr"),
    "blocking": Trap(Blocking, "throughput", "mu1", 0.193533, "lr"),
    "priorities": Trap(Priority, "urgent sojourn", "lam1", 1.25, "lr"),
    "hysteresis": Trap(Hysteresis, "jobs", "lam", chain(hysteresis, lambda s: s[0], (0, False))(0.9), "lr"),
    "count of busy periods": Trap(IdleStarts, "starts", "mu", 0.36, "lr"),
    "level beside that count": Trap(IdleStarts, "jobs", "mu", -3.75, "ipa"),
    "sojourn from sim.now": Trap(ByTheClock, "sojourn", "mu", -6.25, "lr"),
    "branch on a stamp": Trap(Late, "sojourn", "mu", -2 * math.exp(-0.8), "lr"),
    "branch on sim.now": Trap(Daytime, "early.total", "lam", 1.5, "lr", None),
    "draw in arithmetic": Trap(DrawnWork, "jobs", "mu", -1.875, "lr"),
    "two streams": Trap(TwoStreams, "jobs", "lam", 6.25, "lr"),
    "tally across cycles": Trap(Stamped, "sojourn", "mu1", slope(ring_sojourn, 1.0), "lr"),
    "clocks across cycles": Trap(Ring, "first", "mu1", -1.633521, "ipa"),
    "batch size": Trap(Batch, "jobs", "p", slope(lambda p: 0.25 / p / (p - 0.25), 0.5), "lr"),
    "weight of a mixture": Trap(mixed, "jobs", "p", slope(mixed_jobs, 0.3), "lr"),
    "rate and chance at once": Trap(
        lambda: Counting(0.5, Param("t", 1.2), again=Param("t", 1.2) / 5), "jobs", "t", slope(both_ways, 1.2), "ipa+lr"
    ),
    "moving support": Trap(
        lambda: Queue(exp(1), ds.Pareto(shape=5, scale=Param("s", 0.5))), "jobs", "s", slope(pareto_jobs, 0.5), "ipa"
    ),
    "moving support and loss": Trap(
        lambda: Queue(exp(0.8), ds.Uniform(low=0, high=Param("b", 2)), 1), "jobs", "b", 0.4 / 1.8**2, "fd"
    ),
    "chance at 0": Trap(lambda: Counting(0.5, 1, again=Param("p", 0.0)), "jobs", "p", 2.0, "fd"),
    "paused clock": Trap(Paused, "running.total", "scale", 4.5, "lr", None),
    "winner of a race": Trap(Race, "a wins", "a", 2 / 9, "lr", None),
    "count to a horizon": Trap(Poisson, "ticks.total", "lam", 3.0, "lr", 3),
    "final state": Trap(
        lambda: Machines(1),
        "down.final",
        "failure",
        slope(lambda f: f / (f + 1.5) * -math.expm1(-f - 1.5), 0.5),
        "lr",
        1,
    ),
    "timeout": Trap(Timeout, "missed.total", "limit", -math.exp(-1), "fd", None),
}
