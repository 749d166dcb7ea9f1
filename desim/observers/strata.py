"""Sums by stratum, for post-stratified sampling."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..compiler.intrinsics import add_scaled, set_scaled
from ..kernel.outputs import Key
from .accumulator import Accumulator
from .totals import Totals

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


class Strata(Accumulator):
    """Each replication adds its sums, and then a count of 1, to the stratum that one of those sums falls in."""

    def __init__(self, totals: Totals, key: Key, bounds: Sequence[float]) -> None:
        self.totals, self._key, self._bounds = totals, key, [float(bound) for bound in bounds]

    def on_attach(self, sim: Simulation) -> None:
        self._column, self._step = self.totals.columns[self._key], self.totals._width + 4
        self._width = self._step * (len(self._bounds) + 1)
        self._sums = np.zeros(self._width)

    def _cut_unit(self, sim: Simulation) -> None:
        start = self._step * bisect_left(self._bounds, self.totals.unit[self._column])
        add_scaled(self._sums[start : start + self.totals._width], 1.0, self.totals.unit)
        self._sums[start + self._step - 1] += 1.0

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        set_scaled(row, 1.0, self._sums)
        self._sums[:] = 0.0
