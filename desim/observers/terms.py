"""The terms of learned controls: each draw's deviation from its mean, times features of the levels at that moment."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..compiler.intrinsics import seldom, trusted
from ..kernel.outputs import Level, control_key
from .accumulator import Collector
from .totals import Totals

if TYPE_CHECKING:
    from ..kernel.clocks import Clock, Source
    from ..kernel.simulation import Simulation

KNOTS = 6
FIRST, SECOND, WEIGHT = range(3)  # what each knot sums: z, z^2 - 1 and 1, with z the draw in standard units
KINDS = 3
NOW = -1  # in place of a level's index
SURVEY_NUMBERS, MOST_SNAPSHOTS = 1 << 18, 1 << 12


class Feature(NamedTuple):
    """Tent functions of one level, on knots that are evenly spaced. The outer ones go on as straight lines."""

    source: int
    level: int
    low: float  # the first knot
    density: float  # knots per unit of the level; 0 for a constant


class Survey(NamedTuple):
    """Snapshots in pairs: at one draw, and at the next."""

    levels: list[int]
    sources: np.ndarray
    times: np.ndarray
    values: np.ndarray  # by snapshot and level
    draws: np.ndarray  # by source
    cancelled: set[int]  # sources of exponential clocks that seldom run down, so that most of a draw is never used


def standard_units(sim: Simulation, sources: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each source among these, the mean of its law and one over its standard deviation."""
    means, scales = np.zeros(len(sim.sources)), np.zeros(len(sim.sources))
    for index in sources:
        means[index], variance = sim.sources[index].law.moments()
        scales[index] = variance**-0.5 if variance > 0 else 0.0
    return means, scales


class Terms(Collector):
    """Its sums are by feature, knot and kind. A draw costs the same however large the model is.

    With no features it is idle, so that a run needs one program before and after they are learnt. With `weights`, by
    feature, knot, kind and output, it also adds each output's control to its column of the Totals.
    """

    def __init__(self, totals: Totals, features: list[Feature], weights: np.ndarray, draws: int) -> None:
        """Over about its first `draws`, it makes a Survey."""
        super().__init__(len(features) * KNOTS * KINDS)
        self.totals = totals
        self._outputs = weights.shape[-1]
        self._weights = weights.ravel().copy()
        self._owners = np.array([feature.source for feature in features], np.int64)
        self._levels = np.array([feature.level for feature in features], np.int64)
        self._lows = np.array([feature.low for feature in features], float)
        self._densities = np.array([feature.density for feature in features], float)
        self._draws = draws

    def on_attach(self, sim: Simulation) -> None:
        self._column = self.totals.columns.get(control_key(0), 0)
        self._starts = np.searchsorted(self._owners, np.arange(len(sim.sources) + 1))
        self._means, self._scales = standard_units(sim, set(self._owners.tolist()))
        self._surveyed = np.array([x.index for x in sim._declared.outputs if isinstance(x, Level)], np.int64)
        width = 2 + len(self._surveyed)
        pairs = min(SURVEY_NUMBERS // width, MOST_SNAPSHOTS) // 2 if self._draws else 0
        self._snapshots = np.zeros((2 * pairs, width))
        self._taken, self._spacing = 0, max(self._draws // max(pairs, 1), 1)
        self._is_surveying, self._until_snapshot = pairs > 0, 1
        self._counts, self._cancels = np.zeros(len(sim.sources)), np.zeros(len(sim.sources))

    def _desim_reads(self) -> list[int] | None:
        return None if self._is_surveying else self._levels.tolist()

    def survey(self) -> Survey:
        rows = self._snapshots[: self._taken - self._taken % 2]
        cancelled = set(np.flatnonzero(self._cancels > self._counts / 2).tolist())
        return Survey(self._surveyed.tolist(), rows[:, 0], rows[:, 1], rows[:, 2:], self._counts.copy(), cancelled)

    def on_cancel(self, sim: Simulation, clock: Clock) -> None:
        if self._is_surveying and clock.source is not None and clock.source.law.memoryless:
            self._cancels[clock.source.index] += 1

    @seldom
    def _survey(self, sim: Simulation, source: Source) -> None:
        self._counts[source.index] += 1
        self._until_snapshot -= 1
        if self._until_snapshot > 0:
            return
        row = self._snapshots[self._taken]
        row[0], row[1] = source.index, sim.now
        for i in range(len(self._surveyed)):
            row[2 + i] = sim.levels[self._surveyed[i]]
        self._taken += 1
        self._is_surveying = self._taken < len(self._snapshots)
        jitter = self._taken * self._taken % 7  # against any rhythm in the model's draws
        self._until_snapshot = 1 if self._taken % 2 else self._spacing - 4 + jitter

    @trusted
    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        if self._is_surveying:
            self._survey(sim, source)
        first = (value - self._means[source.index]) * self._scales[source.index]
        second = first * first - 1
        for feature in range(self._starts[source.index], self._starts[source.index + 1]):
            level = self._levels[feature]
            place = ((sim.now if level == NOW else sim.levels[level]) - self._lows[feature]) * self._densities[feature]
            knot = int(max(0.0, min(place, KNOTS - 2.0)))
            cell, share = (feature * KNOTS + knot) * KINDS, place - knot
            self._add(cell, 1 - share, first, second)
            self._add(cell + KINDS, share, first, second)
            if self._outputs:
                self._weigh(cell, share, first, second)

    @trusted
    def _add(self, cell: int, height: float, first: float, second: float) -> None:
        self.sums[cell + FIRST] += height * first
        self.sums[cell + SECOND] += height * second
        self.sums[cell + WEIGHT] += height

    @trusted
    def _weigh(self, cell: int, share: float, first: float, second: float) -> None:
        weights, count, base = self._weights, self._outputs, self.totals.base
        for output in range(count):
            at = cell * count + output
            below = first * weights[at + FIRST * count] + second * weights[at + SECOND * count]
            above = first * weights[at + (KINDS + FIRST) * count] + second * weights[at + (KINDS + SECOND) * count]
            base[self._column + output] += below + share * (above - below)
