"""Resources as they run: units that jobs hold, that follow shifts and that break down."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...compiler.intrinsics import seldom
from ...kernel.outputs import Level
from .calendar import Timetable
from .failures import Unit
from .jobs import Job
from .nodes import is_ending
from .setups import NO_JOB
from .spec import ENDLESS, Timed

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .claims import Repairs
    from .flow import Flow


class Item(Unit):
    """One unit of a resource. It has a `job` only while that needs it for a service."""

    def __init__(self, stock: Stock) -> None:
        super().__init__()
        self.stock = stock
        self.station = 0  # where it was last handed out
        self.last = NO_JOB  # the class of the last job that it served
        self.overtime = False  # it belongs to a crew that has gone off duty


class Stock:
    """`count` units are on duty, and `used` of them are held. Units are made as they are first wanted."""

    def __init__(self, name: str, counts: list[int], busy: Level, on_duty: Level | None) -> None:
        self.name, self.count, self.most = name, counts[0], max(counts)
        self.busy, self.on_duty = busy, on_duty
        self.used = self.overtime = 0
        self.items: list[Item] = []
        self.idle: list[Item] = []  # and in working order
        self.speed: int | None = None  # an input
        self.remembers: bool | None = None  # whether the class of a unit's last job matters
        self.wear: Wear | None = None
        self.rota: Rota | None = None
        self.frozen = 0  # see Deadlocks

    def spare(self) -> int:
        """Negative while more are held than the shift has."""
        spare = self.count - self.used
        return spare if self.wear is None else min(spare, len(self.idle))

    def _pick(self, kind: int) -> Item:
        """One that needs no set-up, or else the one that has been idle longest."""
        if self.remembers is not None:
            for place in range(len(self.idle)):
                if self.idle[place].last == kind:
                    return self.idle.pop(place)
            for place in range(len(self.idle)):
                if self.idle[place].last == NO_JOB:
                    return self.idle.pop(place)
            if self.idle and (self.wear is not None or len(self.items) >= self.count + self.overtime):
                return self.idle.pop(0)
        elif self.idle:
            return self.idle.pop()
        return self.make()

    @seldom
    def make(self) -> Item:
        self.items.append(Item(self))
        return self.items[-1]

    def hand_out(self, sim: Simulation, kind: int) -> Item:
        item = self._pick(kind)
        self.used += 1
        self._set_serving(sim, item, True)
        return item

    def take_back(self, sim: Simulation, item: Item) -> None:
        self.set_overtime(item, False)
        self.used -= 1
        item.job = None
        if item.up:
            self.idle.append(item)
        self._set_serving(sim, item, False)

    def _set_serving(self, sim: Simulation, item: Item, serving: bool) -> None:
        item.serving = serving
        if self.wear is not None and self.wear.only_busy and item.up:
            sim.set_speed(item.clock, float(serving))
        self.show(sim)

    def set_overtime(self, item: Item, overtime: bool) -> None:
        change = int(overtime) - int(item.overtime)
        item.overtime = overtime
        self.overtime += change
        self.used -= change

    def show(self, sim: Simulation) -> None:
        sim.set(self.busy, self.used + self.overtime)
        if self.on_duty is not None:
            sim.set(self.on_duty, max(self.count, self.used) + self.overtime)

    def may_grow(self, sim: Simulation) -> bool:
        """Whether a unit may come free though no job gives one back."""
        return (self.wear is not None and self.wear.down > 0) or (
            self.rota is not None and sim.pending(self.rota.event)
        )


def give_back(sim: Simulation, items: list[Item]) -> None:
    while items:
        item = items.pop()
        item.stock.take_back(sim, item)


def speed_with(sim: Simulation, items: list[Item]) -> Any:
    """The product of the speeds of the resources that these belong to."""
    speed: Any = 1.0
    for place in range(len(items)):
        stock = items[place].stock
        if stock.speed is not None and not any(items[before].stock is stock for before in range(place)):
            speed = speed * sim.sample(stock.speed)
    return speed


def can_be_stopped(sim: Simulation, item: Item) -> bool:
    return item.job is not None and not is_ending(sim, item.job)


def least_urgent(net: Flow, items: list[Item]) -> Item:
    """The one whose job has the worst priority, and among those came last."""
    found = items[0]
    for item in items:
        if _standing(net, item.job) > _standing(net, found.job):
            found = item
    return found


def _standing(net: Flow, job: Job | None) -> tuple[int, int]:
    assert job is not None
    return net.priorities[job.kind], job._queued


def take_away(net: Flow, sim: Simulation, item: Item, policy: int) -> None:
    """Its job goes back into line, and gives up all that it needs."""
    assert item.job is not None
    net.nodes[item.station].interrupt(net, sim, item.job, policy)


class Rota(Timetable):
    """A unit that is kept across stations, or that is at a repair, always stays until it is given back."""

    def __init__(
        self, net: Flow, stock: Stock, timed: Timed, counts: list[int], policy: int | None, new_crew: bool
    ) -> None:
        super().__init__(net, f"{stock.name}.shift", timed, len(counts))
        self.stock, self.counts, self.policy, self.new_crew = stock, counts, policy, new_crew

    def turn(self, net: Flow, sim: Simulation, before: int) -> None:
        stock = self.stock
        stock.count = self.counts[self.stretch]
        for item in stock.items:
            is_done = item.job is not None and self.policy is not None and is_ending(sim, item.job)
            stock.set_overtime(item, item.serving and (self.new_crew or (is_done and stock.used > stock.count)))
        while self.policy is not None and (self.new_crew or stock.used > stock.count):
            leaving = [item for item in stock.items if can_be_stopped(sim, item)]
            if not leaving:
                break
            take_away(net, sim, least_urgent(net, leaving), self.policy)
        stock.show(sim)


class Wear:
    """Breakdowns of a resource. A unit that is kept across stations is repaired where it is, and holds nothing up."""

    event: int
    level: Level  # of the units that are down

    def __init__(self, stock: Stock, uptime: int, repair: int, only_busy: bool, policy: int) -> None:
        self.stock, self.uptime, self.repair = stock, uptime, repair
        self.only_busy, self.policy = only_busy, policy
        self.down = 0
        self.repairs: Repairs | None = None
        assert stock.most < ENDLESS
        stock.idle = [stock.make() for _ in range(stock.most)]

    def _wind(self, sim: Simulation, item: Item) -> None:
        if item.up:
            item.clock = sim.spawn(self.event, self.uptime)
            if self.only_busy and not item.serving:
                sim.set_speed(item.clock, 0.0)
        elif self.repairs is None:
            item.clock = sim.spawn(self.event, self.repair)
        else:
            self.repairs.ask(item)

    def start(self, net: Flow, sim: Simulation) -> None:
        for item in self.stock.items:
            self._wind(sim, item)

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        item = next(item for item in self.stock.items if item.clock == sim.clock)
        item.up = not item.up
        self.down += -1 if item.up else 1
        sim.set(self.level, self.down)
        if item.up and self.repairs is not None:
            self.repairs.finish(sim, item)
        if item.up and not item.serving:
            self.stock.idle.append(item)
        elif not item.serving:
            self.stock.idle.remove(item)
        elif not item.up and can_be_stopped(sim, item):
            take_away(net, sim, item, self.policy)
        self._wind(sim, item)
