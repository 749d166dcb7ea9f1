"""Who gets the units of resources: the most urgent claim that can be met, and among equals the oldest."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

from .failures import Failures, Unit
from .jobs import Job
from .nodes import Node
from .resources import Item, Stock, can_be_stopped, give_back, least_urgent, speed_with, take_away
from .setups import NO_JOB

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .deadlocks import Deadlocks
    from .flow import Flow

Portions = list[tuple[Stock, int]]


class Option:
    """One way to meet a claim. `label` is its place among the names that Visits shows."""

    def __init__(self, needs: Portions, takes: Portions, label: int) -> None:
        self.needs, self.takes, self.label = needs, takes, label
        totals = dict.fromkeys((stock for stock, _ in needs + takes), 0)
        for stock, count in needs + takes:
            totals[stock] += count
        self.totals = list(totals.items())

    def is_free(self) -> bool:
        return all(stock.spare() >= count for stock, count in self.totals)


def _hand_out(sim: Simulation, portions: Portions, kind: int, items: list[Item]) -> None:
    for stock, count in portions:
        for _ in range(count):
            items.append(stock.hand_out(sim, kind))


class Claim:
    """A line of jobs, or of repairs, that all want the same."""

    def __init__(self, priority: int, options: list[Option]) -> None:
        self.priority, self.options = priority, options

    def is_ready(self) -> bool:
        """Whether one of them would start if it had the units."""
        raise NotImplementedError

    def oldest(self) -> int:
        """The number that the first of them drew when it began to wait."""
        raise NotImplementedError

    def start(self, net: Flow, sim: Simulation, option: Option) -> None:
        raise NotImplementedError


class Claiming(Node):
    """A station whose jobs wait for resources, and start only when the Dispatcher says so.

    Classes that differ in priority or in what they want have lines of their own. So have jobs that were interrupted
    or have come back, since they already hold what they take.
    """

    dispatcher: Dispatcher
    option: Option  # for the job that is starting, from the line `chosen`
    chosen = resuming = 0  # the second is the first line of jobs that already hold it

    def _rank(self, job: Job) -> int:
        assert self.ranks is not None
        return self.ranks[job.kind] + (self.resuming if job._started or self._has_taken(job) else 0)

    def _has_taken(self, job: Job) -> bool:
        return job._kept is not None and any(item.station == self.index for item in job._kept)

    def _first_rank(self) -> int:
        return self.chosen if self.in_line[self.chosen] > 0 else super()._first_rank()

    def _has_room(self) -> bool:
        return False

    def has_server(self) -> bool:
        return self.waiting >= (1 if self.batch is None else self.batch[0]) and super()._has_room()

    def fill(self, net: Flow, sim: Simulation) -> None:
        pass

    def join_line(self, job: Job) -> None:
        if job._queued == 0:
            job._queued = self.dispatcher.ticket()
        super().join_line(job)

    def start_from(self, net: Flow, sim: Simulation, line: int, option: Option) -> None:
        self.chosen, self.option = line, option
        self._start_next(net, sim)
        self.servers._pace(sim, self)

    def _start(self, net: Flow, sim: Simulation, job: Job, queued: bool) -> None:
        using: list[Item] = []
        job._using = using
        _hand_out(sim, self.option.needs, job.kind, using)
        for item in using:
            item.job, item.station = job, self.index
        if job._kept is not None:
            before = len(job._kept)
            _hand_out(sim, self.option.takes, job.kind, job._kept)
            for place in range(before, len(job._kept)):
                job._kept[place].station = self.index
        if net.log is not None and (using or not job._started):
            job._served_by = self.option.label
            if self.batch is not None and job._group is not None:
                for member in job._group.jobs:
                    member._served_by = self.option.label
        super()._start(net, sim, job, queued)

    def _stop(self, sim: Simulation, job: Job) -> None:
        super()._stop(sim, job)
        if job._using is not None:
            for item in job._using:
                item.last = job.kind
            give_back(sim, job._using)

    def send_on(self, net: Flow, sim: Simulation, job: Job, kind: int, target: int) -> None:
        job._queued = 0
        super().send_on(net, sim, job, kind, target)


class Waiting(Claim):
    def __init__(self, priority: int, options: list[Option], node: Claiming, line: int) -> None:
        super().__init__(priority, options)
        self.node, self.line = node, line
        self.is_stuck = False  # see Deadlocks

    def is_ready(self) -> bool:
        return self.node.in_line[self.line] > 0 and self.node.has_server()

    def oldest(self) -> int:
        return self.node.lines[self.line]._oldest()

    def start(self, net: Flow, sim: Simulation, option: Option) -> None:
        self.node.start_from(net, sim, self.line, option)


class Repairs(Claim):
    """Units that are down, and wait for those who repair them. A repair is never interrupted."""

    def __init__(self, priority: int, options: list[Option], dispatcher: Dispatcher, event: int, law: int) -> None:
        super().__init__(priority, options)
        self.dispatcher, self.event, self.law = dispatcher, event, law
        self.waiting: deque[tuple[int, Unit]] = deque()
        self.under_way: list[tuple[Unit, list[Item]]] = []

    def ask(self, unit: Unit) -> None:
        unit.clock = -1
        self.waiting.append((self.dispatcher.ticket(), unit))

    def is_ready(self) -> bool:
        return len(self.waiting) > 0

    def oldest(self) -> int:
        return self.waiting[0][0]

    def start(self, net: Flow, sim: Simulation, option: Option) -> None:
        unit = self.waiting.popleft()[1]
        crew: list[Item] = []
        _hand_out(sim, option.needs, NO_JOB, crew)
        self.under_way.append((unit, crew))
        unit.clock = sim.spawn(self.event, self.law)
        sim.set_speed(unit.clock, speed_with(sim, crew))

    def finish(self, sim: Simulation, unit: Unit) -> None:
        place = next(i for i in range(len(self.under_way)) if self.under_way[i][0] is unit)
        give_back(sim, self.under_way.pop(place)[1])


class Mended(Failures):
    """A station's breakdowns, where a repair needs resources."""

    repairs: Repairs

    def _wind(self, sim: Simulation, unit: Unit, key: int | None) -> None:
        if not unit.up:
            self.repairs.ask(unit)
            return
        if unit.clock >= 0:
            self.repairs.finish(sim, unit)
        super()._wind(sim, unit, key)


class Dispatcher:
    """It acts once an event has had its other effects, so a job that goes on to its next station competes too."""

    def __init__(self, stocks: list[Stock]) -> None:
        self.stocks = stocks
        self.claims: list[Claim] = []  # the most urgent first
        self.frees: list[list[list[Stock]]] | None = None  # by station and class
        self.keeps: bool | None = None  # whether any job takes anything
        self.preempts: bool | None = None
        self.deadlocks: Deadlocks | None = None
        self.tickets = 0

    def ticket(self) -> int:
        self.tickets += 1
        return self.tickets

    def welcome(self, job: Job) -> None:
        if self.keeps is not None:
            job._kept = []

    def after_service(self, sim: Simulation, station: int, job: Job) -> None:
        kept = job._kept
        if self.frees is not None and kept is not None:
            for place in range(len(kept) - 1, -1, -1):
                item = kept[place]
                if item.stock in self.frees[station][job.kind]:
                    kept.pop(place)
                    item.stock.take_back(sim, item)

    def see_off(self, sim: Simulation, job: Job) -> None:
        if job._kept is not None:
            give_back(sim, job._kept)

    def _yielding(self, net: Flow, sim: Simulation, stock: Stock, priority: int) -> list[Item]:
        """The units that less urgent jobs would give up."""
        found = []
        for item in stock.items:
            may_yield = can_be_stopped(sim, item) and net.nodes[item.station].preemption is not None
            if may_yield and not item.overtime and item.job is not None and net.priorities[item.job.kind] > priority:
                found.append(item)
        return found

    def _can_be_cleared(self, net: Flow, sim: Simulation, option: Option, priority: int) -> bool:
        for stock, count in option.totals:
            if any(item.job is not None and not can_be_stopped(sim, item) for item in stock.items):
                return False  # a unit is about to come free
            if stock.spare() + len(self._yielding(net, sim, stock, priority)) < count:
                return False
        return True

    def _clear(self, net: Flow, sim: Simulation, option: Option, priority: int) -> None:
        for stock, count in option.totals:
            while stock.spare() < count:
                item = least_urgent(net, self._yielding(net, sim, stock, priority))
                take_away(net, sim, item, net.nodes[item.station].preemption or 0)

    def _option(self, net: Flow, sim: Simulation, claim: Claim) -> Option | None:
        for option in claim.options:
            if option.is_free():
                return option
        if self.preempts is not None and claim.priority < self.claims[-1].priority:
            for option in claim.options:
                if self._can_be_cleared(net, sim, option, claim.priority):
                    return option
        return None

    def _start_one(self, net: Flow, sim: Simulation) -> bool:
        best: Claim | None = None
        chosen: Option | None = None
        for claim in self.claims:
            if best is not None and claim.priority > best.priority:
                break
            if claim.is_ready() and (best is None or claim.oldest() < best.oldest()):
                option = self._option(net, sim, claim)
                if option is not None:
                    best, chosen = claim, option
        if best is None or chosen is None:
            return False
        if self.preempts is not None:
            self._clear(net, sim, chosen, best.priority)
        best.start(net, sim, chosen)
        return True

    def run(self, net: Flow, sim: Simulation) -> None:
        while self._start_one(net, sim):
            pass
        if self.deadlocks is not None:
            self.deadlocks.check(net, sim)
