"""What changes with the time of day: shifts, arrival rates and periods."""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

from ...errors import ModelError
from ...inputs.continuous import Deterministic
from ...inputs.expressions import Expression, is_number, value_of
from ...kernel.outputs import Level
from .nodes import Node, is_ending
from .spec import Timed, amount, items, key

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow
    from .keys import Numbering


def durations(timed: Timed, count: int) -> list[float]:
    """The length of each stretch. If they do not repeat, the last is endless."""
    if timed.starts is None:
        return [float(timed.every or 0)] * count
    return [b - a for a, b in pairwise([*map(value_of, timed.starts), timed.cycle or math.inf])]


def lengths(timed: Timed, count: int, horizon: float | None = None) -> list[float]:
    """The weight of each stretch up to the horizon or, without one, in the long run."""
    each = durations(timed, count)
    cycle = sum(each)
    if horizon is None:
        return each if cycle < math.inf else [0.0] * (count - 1) + [1.0]
    turns, rest = divmod(horizon, cycle)
    weights = []
    for length in each:
        weights.append((turns * length if turns else 0.0) + min(length, rest))
        rest = max(rest - length, 0.0)
    return weights


def last_stretch(timed: Timed, count: int, horizon: float) -> int:
    """The stretch that is in force just before the horizon."""
    each = durations(timed, count)
    return min(bisect_left(list(accumulate(each)), horizon * (1 - 1e-9) % sum(each)), count - 1)


class Timetable:
    """A clock that rings at the start of each stretch. Times are found by multiplication, so they never drift."""

    def __init__(self, net: Flow, name: str, timed: Timed, count: int) -> None:
        self.count, self.turns, self.stretch = count, 0, 0
        if (timed.starts is None) == (timed.every is None) or (timed.every is not None and timed.cycle is not None):
            raise ModelError("give starts (with a cycle, if they repeat), or every")
        for field in ("every", "cycle"):
            if (x := getattr(timed, field)) is not None and not (is_number(x) and 0 < x < math.inf):
                with key(field):
                    raise ModelError(f"it must be a plain positive number, not {x!r}")
        self.every, self.cycle = float(timed.every or 0), float(timed.cycle or 0)
        self.starts, self.moving = list[float](), None
        if timed.starts is not None:
            with key("starts"):
                starts = [amount(x) for x in items(timed.starts)]
                self.starts = [value_of(x) for x in starts]
                if len(starts) != count:
                    raise ModelError(f"there are {len(starts)} for {count} stretches; give one for each")
                if self.starts[0] != 0 or not all(a < b for a, b in pairwise([*self.starts, timed.cycle or math.inf])):
                    raise ModelError(
                        "they must begin at 0 and rise" + (", to less than the cycle" if timed.cycle else "")
                    )
            if any(isinstance(x, Expression) for x in starts):
                self.moving = [net.input(f"{name}.start {i}", Deterministic(value=x)) for i, x in enumerate(starts)]
        self.event = net._handle(self, name)
        net.starters.append(self)

    def start(self, net: Flow, sim: Simulation) -> None:
        self._wind(sim)
        self.turn(net, sim, 0)

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        before, self.turns = self.stretch, self.turns + 1
        self.stretch = self.turns % self.count
        self._wind(sim)
        self.turn(net, sim, before)

    def _wind(self, sim: Simulation) -> None:
        cycles, stretch = divmod(self.turns + 1, self.count)
        if self.every > 0:
            sim.schedule(self.event, at=(self.turns + 1) * self.every)
        elif self.cycle > 0 or cycles == 0:
            start = self.starts[stretch] if self.moving is None else sim.sample(self.moving[stretch])
            sim.schedule(self.event, at=cycles * self.cycle + start)

    def turn(self, net: Flow, sim: Simulation, before: int) -> None:
        """`self.stretch` has begun."""


class Staffing(Timetable):
    def __init__(
        self, net: Flow, node: Node, timed: Timed, counts: list[int], policy: int | None, new_crew: bool
    ) -> None:
        super().__init__(net, f"{node.name}.shift", timed, len(counts))
        self.node, self.counts, self.policy, self.new_crew = node, counts, policy, new_crew

    def turn(self, net: Flow, sim: Simulation, before: int) -> None:
        node = self.node
        node.servers.count = self.counts[self.stretch]
        if node.served is not None:
            for busy in node.served:
                if not self.new_crew:  # whoever is still at work may belong to this shift
                    node.set_overtime(busy, False)
                if self._must_leave() and is_ending(sim, busy):
                    node.set_overtime(busy, True)
        while node.served is not None and self._must_leave():
            job = node.least_urgent()
            if job is None:
                break
            if self.policy is not None:
                node.interrupt(net, sim, job, self.policy)
            else:
                node.set_overtime(job, True)
        node.show_work(sim)
        net._refill(sim, node)

    def _must_leave(self) -> bool:
        """Whether a busy server has to be picked to leave. In overtime, those who finish first do."""
        return self.new_crew or (self.policy is not None and self.node.servers.held > self.node.servers.count)


class Arrivals:
    event: int

    def __init__(self, node: Node, kind: int, batch: int | None) -> None:
        self.node, self.kind, self.batch = node, kind, batch
        self.law: int | None = None  # of the present stretch, where the rate changes
        self.numbering: Numbering | None = None
        self.is_shut = False

    def change_rate(self, sim: Simulation, law: int, turns: int) -> None:
        """Poisson arrivals have no memory, so the clock is simply set afresh. A `law` of -1 brings none."""
        sim.cancel(self.event)
        if self.numbering is not None:
            self.numbering.begin_stretch(turns)
        if law >= 0 and not self.is_shut:
            self.law = law
            sim.schedule(self.event, law, key=self.key(0))

    def key(self, place: int) -> int | None:
        return None if self.numbering is None else self.numbering.key(place)

    def start(self, net: Flow, sim: Simulation) -> None:
        sim.schedule(self.event, key=self.key(0))

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        count: Any = 1 if self.batch is None else sim.draw(self.batch, key=self.key(0))
        if self.batch is not None and not (0 <= count <= 1e7 and count % 1 == 0):
            raise ModelError(f'station "{self.node.name}": arrival_batch gave {count}; it must give whole numbers')
        if self.batch is not None and self.node.batch is not None:
            self.node.gathering = True
        if net.rows is not None:
            net.rows.turn_page(self.event)
        for place in range(int(count)):
            net._admit(sim, self.node, self.kind, self.key(place))
        if self.batch is not None and self.node.batch is not None:
            self.node.gathering = False
            self.node.fill(net, sim)
            self.node.servers._pace(sim, self.node)
        if self.numbering is not None:
            self.numbering.count_arrival()
        # Last, so that a service that ends with the next arrival ends first.
        sim.schedule(self.event, self.law, key=self.key(0))


class Tide(Timetable):
    def __init__(self, net: Flow, name: str, timed: Timed, arrivals: Arrivals, laws: list[int]) -> None:
        super().__init__(net, name, timed, len(laws))
        self.arrivals, self.laws = arrivals, laws

    def turn(self, net: Flow, sim: Simulation, before: int) -> None:
        self.arrivals.change_rate(sim, self.laws[self.stretch], self.turns)


class Day(Timetable):
    def __init__(self, net: Flow, timed: Timed, periods: list[int], during: list[Level]) -> None:
        super().__init__(net, "periods", timed, len(periods))
        self.periods, self.during = periods, during
        self.services: list[tuple[Node, list[list[int]]]] | None = None  # where the laws go by period and class

    def turn(self, net: Flow, sim: Simulation, before: int) -> None:
        sim.set(self.during[self.periods[before]], 0.0)
        sim.set(self.during[self.periods[self.stretch]], 1.0)
        for node in net.nodes:
            node.meters.turn_to(sim, self.periods[self.stretch])
        if net.by_period is not None:
            net.by_period.turn_to(sim, self.periods[self.stretch])
        if self.services is not None:
            for node, laws in self.services:
                node.laws = laws[self.periods[self.stretch]]
