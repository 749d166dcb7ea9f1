"""Control variates: estimates of known mean, on which every other is regressed (Lavenberg and Welch 1981).

With `controls=True` there is one for each input, the sum of (x - mean) / sd over its draws (Wilson and Pritsker 1984).
Its mean is exactly 0 by Wald's identity, however the number of draws depends on their values.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.series import Series
from ...analysis.table import Sums
from ...compiler.intrinsics import trusted
from ...errors import ModelError
from ...inputs.expressions import Expression
from ...observers.accumulator import Collector
from ...observers.totals import keys_in
from ..study import are_finite, check_mapping
from .gains import check_known
from .protocol import Method, Setting

if TYPE_CHECKING:
    from ...kernel.clocks import Source
    from ...kernel.simulation import Simulation
    from ..reading import Reading
    from ..results.draft import Draft
    from ..running.plan import Plan
    from ..running.rig import Rig
    from ..study import Study


class Deviations(Collector):
    def __init__(self, sources: list[Source]) -> None:
        super().__init__(len(sources))
        self._mean, self._scale = np.zeros(len(sources)), np.zeros(len(sources))
        for source in sources:
            mean, variance = source.law.moments()
            if source.law.independent and 0 < variance < math.inf:
                self._mean[source.index], self._scale[source.index] = mean, variance**-0.5
        if not self._scale.any():
            raise ModelError(
                "controls=True needs a random input whose mean and variance are known, and the model has none"
            )

    @trusted
    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        if self._scale[source.index] > 0:
            self.sums[source.index] += (value - self._mean[source.index]) * self._scale[source.index]


@dataclass(frozen=True)
class ControlSums(Sums):
    controls: np.ndarray  # by row and input


@dataclass(frozen=True)
class Controls(Method):
    name = "controls"
    sums = ControlSums
    reduces_variance = True
    known: dict[str, tuple[Expression, float]] | None = field(default=None, compare=False)  # or else, from the inputs

    def prepare(self, study: Study) -> Method | None:
        if study.controls is None or isinstance(study.controls, bool):
            return self if study.controls else None
        given = check_mapping("controls", study.controls, "outputs and formulas to their known means")
        if not are_finite(given.values()):
            raise ModelError(f"each known mean in controls must be a plain number: {given!r}")
        known = {text: (study.expression(text), float(mean)) for text, mean in given.items()}
        return replace(self, known=known) if known else None

    def arrange(self, setting: Setting, plan: Plan, channels: Any) -> Plan:
        return plan.adding(self, keys=(*plan.keys, *keys_in(x for x, _ in (self.known or {}).values())))

    def signature(self) -> dict[str, Any]:
        return {} if self.known else {self.name: True}

    def observers(self, rig: Rig) -> list[Deviations]:
        return [] if self.known else [Deviations(rig.sim.sources)]

    def collect(self, rig: Rig, *observers: Any) -> ControlSums | None:
        return ControlSums(rig.rows(observers[0])) if observers else None

    def _gaps(self, reading: Reading) -> dict[str, Series]:
        found = {text: (reading.value(x), mean) for text, (x, mean) in (self.known or {}).items()}
        return {text: replace(series, value=series.value - mean) for text, (series, mean) in found.items()}

    def controls(self, reading: Reading) -> Series:
        if self.known:
            return Series.beside(list(self._gaps(reading).values()))
        return reading.table.mean(reading.table.of(ControlSums).controls)

    def report(self, reading: Reading, draft: Draft) -> None:
        check_known(reading, draft, self._gaps(reading))
