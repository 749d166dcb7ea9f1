"""A station as it runs: jobs come, wait, are served and leave.

What a station can do beyond that is in parts that are None where they are not used. The compiler drops
the code of a part that no station has, so a plain network pays for none of them.
"""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING, Any

from ...compiler.intrinsics import seldom, trusted
from ...errors import check_choice
from ...kernel.simulation import Simulation
from ...kernel.verbs import prefetch_input
from .disciplines import Discipline
from .jobs import EXIT, Group, Job
from .meters import Meters
from .pools import Servers
from .routers import Router
from .spec import ENDLESS, key

if TYPE_CHECKING:
    from .blocking import Blocking
    from .calendar import Staffing
    from .failures import Failures
    from .flow import Flow
    from .impatience import Baulking, Patience, Promotion

RESUME, RESTART, RESAMPLE = range(3)
POLICIES = {"resume": RESUME, "restart": RESTART, "resample": RESAMPLE}
SERVED, LOST, BAULKED, RENEGED, UNFINISHED = range(5)
ROUNDING = 1e-14  # times this close, relatively, are one instant: 0.1 + 0.2 is not quite 0.3


def policy(name: str, given: Any, *others: str) -> int | None:
    with key(name):
        check_choice("it", given, (*others, *POLICIES))
    return POLICIES.get(given)


def is_trial(sim: Any) -> bool:
    """Whether this is a scratch copy of the run, in which events are tried in other orders."""
    return not isinstance(sim, Simulation)


def is_ending(sim: Simulation, job: Job) -> bool:
    """Whether the job's service ends at this very instant, so that there is nothing left to interrupt.

    Two events that a trial puts at one instant stand for two a hair apart, between which some work is left.
    """
    return sim.clocks[job._clock].due <= sim._now * (1 + ROUNDING) and not is_trial(sim)


class Node:
    """`present` counts the jobs that are here, and `waiting` those of them in line."""

    def __init__(self, name: str, index: int, event: int, laws: list[int], servers: Servers, meters: Meters) -> None:
        self.name, self.index, self.event, self.laws, self.servers, self.meters = (
            name,
            index,
            event,
            laws,
            servers,
            meters,
        )
        self.present = self.waiting = self.serving = self.starts = self.overtime = 0
        self.lines: list[Discipline] = []  # one for each rank of priority
        self.routers: list[Router] = []  # by class
        self.ranks: list[int] | None = None  # by class
        self.in_line: list[int] = []  # by rank
        self.capacity: int | None = None
        self.preemption: int | None = None
        self.batch: tuple[int, int] | None = None
        self.gathering = False  # while a batch of arrivals comes in, so that a batch service can take it whole
        self.speeds: list[int] | None = None
        self.changes: list[tuple[int | None, list[int]]] | None = (
            None  # by class: an input, and the classes that it picks among
        )
        self.served: list[Job] | None = None  # those in service, where something must find them
        self.sized: bool | None = None  # True if work is drawn on entry, False if at the start of service
        self.blocking: Blocking | None = None
        self.blocked: deque[Job] | None = None  # jobs elsewhere that wait for room here
        self.blocks = False  # whether a job that is sent here while it is full waits, rather than being lost
        self.baulking: Baulking | None = None
        self.patience: Patience | None = None
        self.promotion: Promotion | None = None
        self.failures: Failures | None = None
        self.staffing: Staffing | None = None

    def is_full(self) -> bool:
        return self.capacity is not None and self.present >= self.capacity

    def takes_more(self) -> bool:
        """Whether a job from another station may come in now, without passing one that waits for room."""
        return not self.is_full() and (self.blocked is None or not self.blocked)

    def draw_size(self, net: Flow, sim: Simulation, job: Job) -> None:
        net._cue(sim, job, self.laws[job.kind])
        job.size = net._sample(sim, self.laws[job.kind], job)

    def speed(self, sim: Simulation) -> Any:
        assert self.speeds is not None
        return sim.sample(self.speeds[min(self.present, len(self.speeds)) - 1])

    def _rank(self, job: Job) -> int:
        return 0 if self.ranks is None else self.ranks[job.kind]

    def _has_room(self) -> bool:
        return self.servers.has_room(self) and (self.failures is None or len(self.failures.idle) > 0)

    def arrive(self, net: Flow, sim: Simulation, job: Job) -> None:
        if self.laws[net._kind_of(job)] < 0:
            raise net._unserved(self, job)
        if net.rows is not None:
            net.rows.deal(job, self.index)
        baulked = self.baulking is not None and self.baulking.turns_away(sim, self, job)
        lost = not baulked and self.is_full()
        job.entered = net._stamp(sim)
        self.meters.come(sim, job, lost, baulked)
        if lost or baulked:
            net._turn_away(sim, self, job, LOST if lost else BAULKED)
            return
        self._let_in(net, sim, job)
        if self.waiting == 1 and self.batch is None and self._has_room():
            self.waiting = 0
            self.meters.move(sim, job, 1, 0)
            self._start(net, sim, job, False)
        else:
            self._queue_up(net, sim, job)
            if self.batch is not None and self.gathering:
                return
            if self.batch is not None or self.preemption is not None or self._has_room():
                self.fill(net, sim)
        self.servers._pace(sim, self)

    @trusted
    def _let_in(self, net: Flow, sim: Simulation, job: Job) -> None:
        if net.log is not None:
            net.log.enter(sim, self.index, job)
        if self.sized is not None and self.sized:
            self.draw_size(net, sim, job)
        self.present += 1
        self.waiting += 1

    def _queue_up(self, net: Flow, sim: Simulation, job: Job) -> None:
        self.meters.move(sim, job, 1, 1)
        self.join_line(job)
        if self.patience is not None:
            self.patience.begin(net, sim, job)
        if self.promotion is not None:
            self.promotion.begin(net, sim, job)

    def find_waiting(self, net: Flow, sim: Simulation, job: Job) -> None:
        """The job came before time 0."""
        if net.rows is not None:
            net.rows.deal(job, self.index)
        self.meters.come(sim, job, False, False)
        self._let_in(net, sim, job)
        self._queue_up(net, sim, job)

    def join_line(self, job: Job) -> None:
        self.lines[self._rank(job)].add(job)
        if self.ranks is not None:
            self.in_line[self._rank(job)] += 1

    def leave_line(self, net: Flow, sim: Simulation, job: Job) -> None:
        self.waiting -= 1
        if self.ranks is not None:
            self.in_line[self._rank(job)] -= 1
        if self.patience is not None and job._patience >= 0:
            job._patience = net._call_off(sim, job._patience)
        if self.promotion is not None and job._promotion >= 0:
            job._promotion = net._call_off(sim, job._promotion)

    def _first_rank(self) -> int:
        rank = 0
        while self.ranks is not None and self.in_line[rank] == 0:
            rank += 1
        return rank

    def _take(self, net: Flow, sim: Simulation) -> Job:
        line = self.lines[self._first_rank()]
        job = line.take(sim)
        while (self.patience is not None or self.promotion is not None) and job._gone:
            job = line.take(sim)
        self.leave_line(net, sim, job)
        self.meters.move(sim, job, 0, -1)
        return job

    def fill(self, net: Flow, sim: Simulation) -> None:
        """Start as many waiting jobs as may start."""
        while self.waiting >= (1 if self.batch is None else self.batch[0]):
            if not self._has_room() and not (self.preemption is not None and self._preempt(net, sim)):
                return
            self._start_next(net, sim)

    def _start_next(self, net: Flow, sim: Simulation) -> None:
        job = self._take(net, sim)
        if self.batch is not None:
            job._group = group = Group()
            group.jobs.append(job)
            while self.waiting > 0 and len(group.jobs) < self.batch[1]:
                group.jobs.append(self._take(net, sim))
                group.jobs[-1]._group = group
                self._end_wait(net, sim, group.jobs[-1], True)
            group.left = len(group.jobs)
        self._start(net, sim, job, True)

    def _end_wait(self, net: Flow, sim: Simulation, job: Job, queued: bool) -> None:
        if self.served is None or not job._started:
            self.meters.stop_waiting(sim, job, queued, False)
            if net.log is not None:
                job._began = sim.stamp()

    def _start(self, net: Flow, sim: Simulation, job: Job, queued: bool) -> None:
        self._end_wait(net, sim, job, queued)
        if self.sized is not None and job.size is None:
            self.draw_size(net, sim, job)
        if net.rows is not None:
            net.rows.cue(sim, job, self.laws[job.kind])
        self.servers.held += 1
        self.serving += 1
        self.servers._begin(net, sim, self, job)
        if self.served is not None:
            self.starts += 1
            job._started, job._order, job._place = True, self.starts, len(self.served)
            self.served.append(job)
        if self.failures is not None:
            self.failures.take(sim, job)
        self.meters.serve(sim, job, 1)
        self.show_work(sim)

    def show_work(self, sim: Simulation) -> None:
        working = self.servers._working(self.serving)
        if self.staffing is None:
            self.meters.work(sim, working, 0, self.serving)
        elif self.servers.count == ENDLESS:  # no share of endless servers is busy, so this shift does not count
            self.meters.work(sim, 0, 0, self.serving)
        else:
            self.meters.work(sim, working, max(self.servers.count + self.overtime, working), self.serving)

    def _stop(self, sim: Simulation, job: Job) -> None:
        self.serving -= 1
        if self.served is not None:
            last = self.served.pop()
            if last is not job:
                self.served[job._place], last._place = last, job._place
        if self.failures is not None:
            self.failures.rest(sim, job)
        self.meters.serve(sim, job, -1)

    def _free_server(self, sim: Simulation, job: Job) -> None:
        if self.staffing is not None and job._overtime:
            job._overtime, self.overtime = False, self.overtime - 1
        else:
            self.servers.held -= 1
        if self.failures is not None:
            self.failures.give_back(job)
        self.servers._release(self, job)
        self.show_work(sim)

    def least_urgent(self) -> Job | None:
        """The job in service with the worst rank, and among those the latest to start."""
        found = None
        assert self.served is not None
        for job in self.served:
            if not job._overtime and (
                found is None or (self._rank(job), job._order) > (self._rank(found), found._order)
            ):
                found = job
        return found

    def _preempt(self, net: Flow, sim: Simulation) -> bool:
        victim = self.least_urgent()
        if victim is None or self._rank(victim) <= self._first_rank():
            return False
        assert self.served is not None
        for job in self.served:
            if is_ending(sim, job) and not job._overtime:
                return False  # a server is about to come free
        if self.servers.held > self.servers.count and (self.staffing is None or not self._keep_on_duty(victim)):
            return False
        self.interrupt(net, sim, victim, self.preemption or RESUME)
        return self._has_room()

    @seldom
    def _keep_on_duty(self, victim: Job) -> bool:
        """More are busy than the shift has. Have those with the most urgent jobs be the ones who work overtime."""
        assert self.served is not None
        others = [job for job in self.served if job is not victim and not job._overtime]
        if len(others) < self.servers.held - self.servers.count:
            return False
        while self.servers.held > self.servers.count:
            chosen = others[0]
            for job in others:
                if (self._rank(job), job._order) < (self._rank(chosen), chosen._order):
                    chosen = job
            others.remove(chosen)
            self.set_overtime(chosen, True)
        return True

    def set_overtime(self, job: Job, overtime: bool) -> None:
        """A server in overtime is not one of the shift's, and leaves when its job does."""
        change = int(overtime) - int(job._overtime)
        job._overtime = overtime
        self.overtime += change
        self.servers.held -= change

    def interrupt(self, net: Flow, sim: Simulation, job: Job, policy: int) -> None:
        job._work = net._remaining(sim, job._clock) if policy == RESUME else None
        if policy == RESAMPLE:
            job.size = None
            if self.sized:
                self.draw_size(net, sim, job)
        net._call_off(sim, job._clock)
        self._stop(sim, job)
        self._free_server(sim, job)
        self.waiting += 1
        self.lines[self._rank(job)].put_back(job)
        if self.ranks is not None:
            self.in_line[self._rank(job)] += 1
        self.meters.move(sim, job, 0, 1)
        if self.promotion is not None:
            self.promotion.begin(net, sim, job)

    def start(self, net: Flow, sim: Simulation) -> None:
        pass

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        """A service has ended."""
        if net.large is not None:
            prefetch_input(sim, self.laws[0])
        job = self.servers._finish(net, sim, self)
        self._stop(sim, job)
        if self.batch is not None and job._group is not None:
            for member in job._group.jobs:
                self._route(net, sim, member)
        else:
            self._route(net, sim, job)
        net._refill(sim, self)

    def _route(self, net: Flow, sim: Simulation, job: Job) -> None:
        net._served(sim, self, job)
        kind = net._kind_of(job)
        if self.changes is not None:
            chance, kinds = self.changes[kind]
            kind = kinds[0 if chance is None else sim.draw(chance, key=job.key)]
        target = self.routers[kind].choose(net, sim, job)
        if not EXIT - 1 <= target < len(net.nodes):
            raise net._misrouted(self, target)
        if self.blocking is not None:
            target = self.blocking.divert(net, kind, target)
        if self.blocking is None or not self.blocking.holds(net, sim, self, job, kind, target):
            self.send_on(net, sim, job, kind, target)

    def send_on(self, net: Flow, sim: Simulation, job: Job, kind: int, target: int) -> None:
        self.present -= 1
        self.meters.leave(sim, job)
        net._note(sim, self, job, SERVED)
        if self.batch is not None and job._group is not None:
            group, job._group = job._group, None
            group.left -= 1
            if group.left == 0:
                self._free_server(sim, group.jobs[0])
        else:
            self._free_server(sim, job)
        if self.served is not None:
            job._started = False
        job.size = job._work = job._began = None
        net._pass_on(sim, job, kind, target, self.routers[kind])
