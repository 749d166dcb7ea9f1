"""Likelihood ratios to other laws, so that one run gives the sums of many models."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..compiler.intrinsics import add_scaled, padded, set_scaled
from ..inputs.dual import Dual
from ..inputs.law import Law
from ..kernel.clocks import Clock, Source
from .accumulator import Accumulator
from .regeneration import is_fresh
from .totals import Totals

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation

LARGEST = 600.0  # of the logarithm of a weight; beyond it the weights have long since degenerated


class Weights(Accumulator):
    """For each point, the sum of each output's increments times the likelihood ratio at that moment.

    This is (3.12) of Kleijnen and Rubinstein (1995). The ratio is that of what has been seen: a clock
    that is running, or was cancelled, counts by its chance of lasting so long, not by its density.
    `laws[k]` maps the index of each source that differs at point k to its law there.
    """

    _needs_units = True

    def __init__(self, totals: Totals, laws: Sequence[dict[int, Law]]) -> None:
        self.totals, self._given = totals, laws

    def on_attach(self, sim: Simulation) -> None:
        self._once()
        points, followed = len(self._given), self.totals.followed
        self._others = [
            [(k, copy.deepcopy(laws[i])) for k, laws in enumerate(self._given) if i in laws]
            for i in range(len(sim.sources))
        ]
        self._settled, self._recent, self._shared, self.logs = (np.zeros(padded(points)) for _ in range(4))
        self._revealed: list[tuple[Clock, Law]] = []  # pending clocks whose remaining work the model has read
        self._recent_event = -1
        self._watched: list[tuple[Clock, Law]] = []  # pending clocks that matter, and the law that each was drawn from
        self._sums = np.zeros((points, followed))
        self._ends = np.zeros((3, padded(points)))  # the weights of whole units, their squares, and the shared factors
        self._before, self._step = np.zeros(followed), np.zeros(followed)
        # The second moments that units would have under point 0, which tell what the weighting has gained.
        self.squares = np.zeros((followed if followed <= 32 else 0, followed))
        self._width = self._sums.size + self._ends.size

    def on_start(self, sim: Simulation) -> None:
        self._watched.clear()
        self._revealed.clear()
        self._settled[:] = 0.0
        self._recent_event = -1

    def _densities(self, source: Source, drawn: Law, x: float, logs: np.ndarray) -> None:
        own = drawn.log_density(x)
        for k, law in self._others[source.index]:
            logs[k] += law.log_density(x) - own

    def _survivals(self, sim: Simulation, clock: Clock, drawn: Law, logs: np.ndarray) -> None:
        source, left = clock.source, clock.remaining(sim.now)
        assert source is not None
        if left <= 0:  # it is due at this very instant
            self._densities(source, drawn, clock.life, logs)
        else:
            done = max(clock.life - left, 0.0)
            own = drawn.log_survival(done)
            for k, law in self._others[source.index]:
                logs[k] += law.log_survival(done) - own

    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        if self._others[source.index] and not source.for_clock:
            if self._recent_event != sim.events:
                self._recent_event = sim.events
                self._recent[:] = 0.0
            self._densities(source, source.law, value, self._settled)
            self._densities(source, source.law, value, self._recent)

    def on_schedule(self, sim: Simulation, clock: Clock) -> None:
        if clock.source is not None and self._others[clock.source.index]:
            self._watched.append((clock, clock.source.law))

    def _release(self, clock: Clock) -> Law | None:
        for i in range(len(self._watched)):
            watched, drawn = self._watched[i]
            if watched is clock:
                self._watched[i] = self._watched[-1]
                self._watched.pop()
                return drawn
        return None

    def _reveal(self, clock: Clock) -> Law | None:
        drawn = self._release(clock)
        if drawn is not None and clock.source is not None:
            self._densities(clock.source, drawn, clock.life, self._settled)
        return drawn

    def _forget(self, clock: Clock) -> None:
        for i in range(len(self._revealed)):
            if self._revealed[i][0] is clock:
                self._revealed.pop(i)
                return

    def on_fire(self, sim: Simulation, event: int) -> None:
        self._reveal(sim.clocks[sim.clock])
        self._forget(sim.clocks[sim.clock])

    def on_remaining(self, sim: Simulation, clock: Clock, work: Dual) -> None:
        drawn = self._reveal(clock)
        if drawn is not None:
            self._revealed.append((clock, drawn))

    def on_cancel(self, sim: Simulation, clock: Clock) -> None:
        self._forget(clock)
        drawn = self._release(clock)
        if drawn is not None:
            self._survivals(sim, clock, drawn, self._settled)

    def _weigh(self, sim: Simulation) -> None:
        """`_step` holds the unit's sums; weigh what is new in them."""
        set_scaled(self.logs, 1.0, self._settled)
        for clock, drawn in self._watched:
            self._survivals(sim, clock, drawn, self.logs)
        add_scaled(self._step, -1.0, self._before)
        add_scaled(self._before, 1.0, self._step)
        for k in range(len(self._sums)):
            add_scaled(self._sums[k], math.exp(min(self.logs[k], LARGEST)), self._step)

    def on_event(self, sim: Simulation, event: int) -> None:
        self.totals._read(sim.now, self._step)
        self._weigh(sim)

    def _cut_unit(self, sim: Simulation) -> None:
        set_scaled(self._step, 1.0, self.totals.unit[: len(self._step)])
        self._weigh(sim)
        for k in range(len(self._sums)):
            weight = math.exp(min(self.logs[k] - self._shared[k], LARGEST / 2))
            self._ends[0, k] += weight
            self._ends[1, k] += weight * weight
            self._ends[2, k] += math.exp(min(self._shared[k], LARGEST))
        for column in range(len(self.squares)):
            term = math.exp(min(self.logs[0], LARGEST)) * self.totals.unit[column]
            add_scaled(self.squares[column], term, self.totals.unit[: len(self._step)])
        self._before[:] = 0.0
        self._settled[:] = 0.0
        if self._cyclic:  # the new cycle starts from the residual lives, and from the draws of this event
            for clock, drawn in self._watched:
                if not is_fresh(sim, clock):
                    self._survivals(sim, clock, drawn, self._settled)
            set_scaled(self._settled, -1.0, self._settled)
            self._shared[:] = 0.0  # what both cycles are weighed by; without it, a cycle's weight has mean 1
            if self._recent_event == sim.events:
                add_scaled(self._shared, 1.0, self._recent)
            for clock, drawn in self._revealed:
                assert clock.source is not None
                self._densities(clock.source, drawn, clock.remaining(sim.now), self._shared)
            add_scaled(self._settled, 1.0, self._shared)

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        followed, size = self.totals.followed, len(self.logs)
        for k in range(len(self._sums)):
            set_scaled(row[k * followed : (k + 1) * followed], 1.0, self._sums[k])
        for i in range(3):
            set_scaled(row[self._sums.size + i * size : self._sums.size + (i + 1) * size], 1.0, self._ends[i])
        self._sums[:] = 0.0
        self._ends[:] = 0.0
