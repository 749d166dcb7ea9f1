"""A scratch copy of a run, in which events can be made to fire in any order."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.intrinsics import MASK, Unsigned, Word, clone, seldom, trusted
from ..inputs.measured import Empirical, Replay
from ..kernel.clocks import Clock, Source
from ..kernel.event_lists import NEVER
from ..kernel.loop import Loop
from ..kernel.observer import Observer
from ..kernel.outputs import Counter, Level, Tally

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation
    from .crew import Crew

A_HAIR_LATER = 1 << 62  # the order of a clock that is made to fire just after another
_ODD = Word(0x9E3779B97F4A7C15)


def law_groups(sim: Loop) -> list[int]:
    """For each source, the first source that has the same law."""
    first: dict[object, int] = {}
    return [first.setdefault(source.law._signature(), source.index) for source in sim.sources]


class Signing(Observer):
    """Sums up what an event did in one number, so that behaviour not seen before stands out.

    Clocks with the same law count as the same, so that a model's choice among equal slots is no novelty.
    """

    signature: Unsigned

    def on_attach(self, sim: Loop) -> None:
        groups, count = law_groups(sim), len(sim.sources)
        self._kinds = [
            count + c.event if c.own is None else groups[c.own.index] for c in sim.clocks[: sim._event_count]
        ]
        self.signature = MASK

    @trusted
    def _sign(self, verb: int, what: int) -> None:
        self.signature = ((self.signature ^ (8 * what + verb)) * _ODD) & MASK

    @trusted
    def on_fire(self, sim: Loop, event: int) -> None:
        self.signature = MASK
        self._sign(0, self._kinds[event])

    @trusted
    def on_schedule(self, sim: Loop, clock: Clock) -> None:
        self._sign(1, self._kinds[clock.event])

    def on_cancel(self, sim: Loop, clock: Clock) -> None:
        self._sign(2, self._kinds[clock.event])

    def on_speed(self, sim: Loop, clock: Clock, old: float) -> None:
        if clock.pending and (old == 0) != (clock.speed == 0):
            self._sign(3, self._kinds[clock.event])

    @trusted
    def on_set(self, sim: Loop, level: Level, old: float, new: float) -> None:
        self._sign(4, 3 * level.index + (new > old) + (new >= old))

    @trusted
    def on_count(self, sim: Loop, counter: Counter, amount: float) -> None:
        self._sign(5, 2 * counter.index + (amount == 0))

    @trusted
    def on_record(self, sim: Loop, tally: Tally, value: float) -> None:
        self._sign(6, 2 * tally.index + (value == 0))


class Recorder(Signing):
    """The outputs of a sandbox, and the clocks and outputs that its events have touched."""

    def on_attach(self, sim: Loop) -> None:
        super().on_attach(sim)
        self.sums, self.counts = np.zeros(len(sim.levels)), np.zeros(len(sim.levels))
        self.touched: list[int] = []  # events, and outputs as -1 - index
        self.began = 0.0

    def on_schedule(self, sim: Loop, clock: Clock) -> None:
        super().on_schedule(sim, clock)
        self.touched.append(clock.event)

    def on_cancel(self, sim: Loop, clock: Clock) -> None:
        super().on_cancel(sim, clock)
        self.touched.append(clock.event)

    def on_speed(self, sim: Loop, clock: Clock, old: float) -> None:
        super().on_speed(sim, clock, old)
        self.touched.append(clock.event)

    def on_set(self, sim: Loop, level: Level, old: float, new: float) -> None:
        super().on_set(sim, level, old, new)
        self.sums[level.index] -= (new - old) * (sim.now - self.began)
        self.touched.append(-1 - level.index)

    def on_count(self, sim: Loop, counter: Counter, amount: float) -> None:
        super().on_count(sim, counter, amount)
        self.sums[counter.index] += amount

    def on_record(self, sim: Loop, tally: Tally, value: float) -> None:
        super().on_record(sim, tally, value)
        self.sums[tally.index] += value
        self.counts[tally.index] += 1


class NoAgenda:
    """A sandbox fires few events, so it scans its clocks and keeps no list."""

    def put(self, clock: int, due: float, order: int) -> None:
        pass

    def remove(self, clock: int) -> None:
        pass

    take = reserve = remove

    def runner_up(self, clock: int) -> int:
        return clock


class Sandbox(Loop):
    def __init__(self, sim: Simulation, crew: Crew | None) -> None:
        super().__init__(sim.model, 0)
        self._agenda = NoAgenda()  # type: ignore[assignment]
        self._has_speeds = True  # it copies them from the run
        self._groups = law_groups(self)
        for source in self.sources:
            if isinstance(source.law, Replay):  # it must not run out here
                source.law = Empirical(data=list(source.law.data))
        self._streams = [source.stream for source in self.sources]
        self._restarted = [-1] * len(self.sources)
        self._trial, self._pooled = 0, False
        self.recorder = Recorder()
        self.recorder.on_attach(self)
        for hook in ("fire", "schedule", "cancel", "speed", "set", "count", "record"):
            setattr(self, f"_on_{hook}", (self.recorder,))
        self._loads = 0
        self._real_crew = self.crew = crew
        if crew is not None:
            self._take_on(crew)

    def _take_on(self, crew: Crew) -> None:
        self.crew = crew
        self._on_fire, self._on_event = (self.recorder,) + crew.members.on_fire, crew.members.on_event  # noqa: RUF005

    def _draw(self, source: Source) -> Any:
        """Draws are matched between two sandboxes by input or, if pooled, by law, and then by their order."""
        index = self._groups[source.index] if self._pooled and not source.law.discrete else source.index
        if self._restarted[index] != self._loads:
            self._restarted[index] = self._loads
            self._streams[index].restart(self._trial)
        return source.law.sample(self._streams[index])

    @seldom
    def load(self, sim: Simulation, trial: int, pooled: bool) -> None:
        if self._real_crew is None:
            self.model = clone(sim.model)
        else:
            crew = self._real_crew.copy(sim.model)
            self.model = crew.model
            self._take_on(crew)
        self._trial, self._pooled, self._loads = trial, pooled, self._loads + 1
        self._now, self._slip, self._order, self._stopping = sim._now, 0.0, sim._order, False
        while len(self.clocks) < len(sim.clocks):
            self._new_clock()
        while len(self.clocks) > len(sim.clocks):
            self.clocks.pop()
        self._copy_clocks(sim)
        self._spare.clear()
        self._spare.extend(sim._spare)
        if sim.clock >= sim._event_count and not sim.clocks[sim.clock].pending and sim.clock not in self._spare:
            self._spare.append(sim.clock)
        for i in range(len(self.levels)):
            self.levels[i] = sim.levels[i]
        self.recorder.sums[:] = 0.0
        self.recorder.counts[:] = 0.0
        self.recorder.touched.clear()
        self.recorder.began = sim._now

    @trusted
    def _copy_clocks(self, sim: Simulation) -> None:
        for number in range(len(self.clocks)):
            mine, real = self.clocks[number], sim.clocks[number]
            mine.pending, mine.due, mine.speed, mine.order = real.pending, real.due, real.speed, real.order
            mine.life, mine._work = real.life, real._work
            if number >= self._event_count:
                mine.event, mine.own = real.event, self.clocks[real.event].own

    @trusted
    def next_clock(self) -> tuple[int, float]:
        first, due, order = -1, math.inf, 0
        for clock in self.clocks:
            if clock.pending and clock.due <= due and (clock.due < due or clock.order < order):
                first, due, order = clock.number, clock.due, clock.order
        return (first, due) if due < NEVER and not self._stopping else (-1, math.inf)

    def _desim_tied_clock(self) -> int:
        number, due = self.next_clock()
        return number if due == self._now and self.clocks[number].order != A_HAIR_LATER else -1

    @seldom
    def renumber(self) -> None:
        """Number the spawned clocks by their times, so that two sandboxes do not differ by numbers alone."""
        first = self._event_count
        pending = [clock for clock in self.clocks[first:] if clock.pending]
        pending.sort(key=lambda clock: (clock.due, clock.order))
        self.model._desim_renumber([clock.number for clock in pending], first)
        while len(self.clocks) > first:
            self.clocks.pop()
        self._spare.clear()
        for clock in pending:
            clock.number = len(self.clocks)
            self.clocks.append(clock)

    @seldom
    def step(self, number: int, due: float) -> None:
        self._fire(number, due)

    def fire_pair(self, first: int, second: int, time: float) -> None:
        """Fire two clocks at one instant, the second a hair later."""
        self.clocks[second].due, self.clocks[second].order = time, A_HAIR_LATER
        self.recorder.began = time
        self.step(first, time)
        for _ in range(1000):
            number, due = self.next_clock()
            if due > time:
                break
            self.step(number, due)
