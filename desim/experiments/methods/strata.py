"""Post-stratification: the sum, over strata, of a stratum's known probability times the mean within it.

It is unbiased once every stratum has a replication, and removes the variance between the strata.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.table import Sums, Table
from ...compiler.intrinsics import add_scaled
from ...errors import ModelError, SimulationError
from ...kernel.outputs import TIME, Key, PerReplication
from ...observers import Totals
from ...observers.accumulator import Accumulator
from ..study import are_finite, check_mapping
from .gains import check_known
from .protocol import ColumnMeans, Method, Setting

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from ..reading import Reading
    from ..results.draft import Draft
    from ..running.plan import Plan
    from ..running.rig import Rig
    from ..study import Study

EXAMPLE = 'one total or final value to its known distribution, as in {"demand.total": {10: 0.3, 20: 0.8}}'


class Sorter(Accumulator):
    """Each replication adds its sums, and then a count of 1, to the stratum that one of those sums falls in."""

    def __init__(self, totals: Totals, key: Key, bounds: tuple[float, ...]) -> None:
        self.totals, self._key, self._bounds = totals, key, [float(bound) for bound in bounds]

    def on_attach(self, sim: Simulation) -> None:
        self._column, self.step = self.totals.columns[self._key], len(self.totals.unit) + 4
        self._width = self.step * (len(self._bounds) + 1)
        self._sums = np.zeros(self._width)

    def _cut_unit(self, sim: Simulation) -> None:
        start = self.step * bisect_left(self._bounds, self.totals.unit[self._column])
        add_scaled(self._sums[start : start + len(self.totals.unit)], 1.0, self.totals.unit)
        self._sums[start + self.step - 1] += 1.0

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        row[:] = self._sums
        self._sums[:] = 0.0


@dataclass(frozen=True)
class StratumSums(Sums):
    strata: np.ndarray  # by row, stratum and column

    @property
    def counts(self) -> np.ndarray:
        return self.strata[:, :, -1]


@dataclass(frozen=True)
class Strata(Method):
    name = "strata"
    sums = StratumSums
    reduces_variance = True
    key: Key = TIME
    bounds: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()

    def prepare(self, study: Study) -> Method | None:
        if study.strata is None:
            return None
        if study.points is not None:
            raise ModelError("what_if takes no sample_with= and no strata=; run it on the model that you would sample")
        if len(check_mapping("strata", study.strata, EXAMPLE)) != 1 or study.sample_with:
            raise ModelError(f"strata must map {EXAMPLE}; it does not go with sample_with")
        ((text, given),) = study.strata.items()
        if not check_mapping("strata", given, EXAMPLE) or not are_finite([*given, *given.values()]):
            raise ModelError(f"strata must map {EXAMPLE}, not {study.strata!r}")
        variable, bounds = study.expression(text), sorted(given)
        shares = [b - a for a, b in pairwise([0.0, *(given[bound] for bound in bounds), 1.0])]
        if not isinstance(variable, PerReplication) or min(shares) <= 0:
            raise ModelError(f"strata must map {EXAMPLE}, with probabilities that rise between 0 and 1")
        return replace(self, key=variable.key, bounds=tuple(bounds), shares=tuple(shares))

    def arrange(self, setting: Setting, plan: Plan, channels: Any) -> Plan:
        return plan.adding(self, keys=(*plan.keys, self.key))

    def signature(self) -> dict[str, Any]:
        return {self.name: (self.key, self.bounds)}

    def observers(self, rig: Rig) -> list[Sorter]:
        return [Sorter(rig.totals, self.key, self.bounds)]

    def collect(self, rig: Rig, *observers: Any) -> StratumSums:
        (sorter,) = observers
        return StratumSums(rig.rows(sorter).reshape(-1, len(self.shares), sorter.step))

    def means(self, table: Table, values: Mapping[str, float]) -> ColumnMeans:
        sums = table.of(StratumSums)
        if (sums.counts > 0).sum(axis=0).min() < 2:
            raise SimulationError("a stratum got fewer than two replications; run more, or merge it with a neighbour")
        return lambda column: table.means(sums.strata[:, :, column]) / table.means(sums.counts) @ self.shares

    def report(self, reading: Reading, draft: Draft) -> None:
        shares = reading.table.mean(reading.table.of(StratumSums).counts)
        check_known(reading, draft, {"the strata": replace(shares, value=shares.value - self.shares)})
