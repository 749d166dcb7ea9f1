"""Detectors of regeneration."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ..compiler.intrinsics import trusted
from ..errors import ModelError
from ..kernel.clocks import Clock
from ..kernel.observer import Observer
from ..kernel.outputs import Tally
from ..kernel.traits import traits

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


def is_fresh(sim: Simulation, clock: Clock) -> bool:
    """Whether the clock was set by the present event, or has stood paused since it was set."""
    return clock.order > sim._first_order or (clock.speed == 0 and clock.remaining(sim.now) == clock.life)


class Regeneration(Observer):
    """Tells the other observers when the process starts afresh.

    With no argument it asks the model's `regenerates`. With `state`, it looks for a return to that
    state: a GSMP's, or a dict of the values of levels. With `when`, it calls `when(sim, event)`.

    An instant at which a clock that is not exponential is part-way through is no regeneration. It is
    passed over, and `objection` says so.
    """

    def __init__(self, *, state: Any = None, when: Callable[[Simulation, int], bool] | None = None) -> None:
        if state is not None and when is not None:
            raise ModelError("give Regeneration a state= or a when=, not both")
        self._given, self._when = state, when
        self.count = self.refused = 0
        self._gap = self._earliest = 0  # events between regenerations, so that the look at every clock is paid for
        self._culprit, self._culprit_time = 0, 0.0
        self._judges_tallies: bool | None = True
        self._is_idle = False

    def on_attach(self, sim: Simulation) -> None:
        self._names, self._state, self._levels = sim._event_names, self._given, None
        self._earliest, self._last = 0, -math.inf
        self.straddled = [False] * len(sim.levels)  # tallies that have reached back into an earlier cycle
        if isinstance(self._given, Mapping):
            self._state = None
            self._levels = [(sim._declared.output(name).index, float(x)) for name, x in self._given.items()]
        elif self._given is not None and not hasattr(sim.model, "state"):
            raise ModelError('the model has no attribute "state"; give the values of levels, as in state={"jobs": 0}')
        elif self._given is None and self._when is None and not traits(sim.model).regenerative():
            raise ModelError(f"{type(sim.model).__name__} does not regenerate; give Regeneration a state= or a when=")
        for source in sim.sources:
            if not source.law.independent:
                raise ModelError(f'"{source.name}" replays data, so the run never starts afresh; use batch means')

    def _desim_reads(self) -> tuple[()] | None:
        return () if self._is_idle or (self._given is None and self._when is None) else None

    def _holds(self, sim: Simulation, event: int) -> bool:
        if self._when is not None:
            return bool(self._when(sim, event))
        if self._levels is not None:
            return all(sim.levels[index] == x for index, x in self._levels)
        if self._state is not None:
            return bool(sim.model.state == self._state)
        return bool(sim.model.regenerates(sim, event))

    @trusted
    def on_event(self, sim: Simulation, event: int) -> None:
        if not self._is_idle and self._holds(sim, event) and sim.events >= self._earliest:
            self._earliest = sim.events + max(self._gap, len(sim.clocks) >> 4)
            for clock in sim.clocks:
                memoryless = clock.source is not None and clock.source.law.memoryless
                if not memoryless and clock.pending and not is_fresh(sim, clock):
                    self.refused += 1
                    self._culprit, self._culprit_time = clock.event, sim.now
                    return
            self.count, self._last = self.count + 1, sim.now
            sim.regenerate()

    def on_record(self, sim: Simulation, tally: Tally, value: float) -> None:
        if self._judges_tallies is not None and value > (sim._now - self._last) + 1e-12 * sim._now:
            may_be_a_time = (sim._stamped or sim.model_read_now or sim.reporter_read_now) and value % 1 != 0
            self.straddled[tally.index] |= value == sim._span or may_be_a_time

    @property
    def objection(self) -> str | None:
        if not self.refused:
            return None
        return (
            f"{self.refused:,} claimed regenerations are none, such as the one at time "
            f"{self._culprit_time:g}: the clock of "
            f'"{self._names[self._culprit]}" is not exponential and is part-way through'
        )


def spaced(detector: Regeneration, gap: int, judges_tallies: bool = True, is_idle: bool = False) -> Regeneration:
    """A copy that passes over regenerations within so many events of the last. It may leave `straddled` unset."""
    twin = copy.copy(detector)
    twin._gap, twin._is_idle = gap, is_idle
    twin._judges_tallies = judges_tallies or None
    return twin
