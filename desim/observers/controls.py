"""Control variates made from the inputs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..compiler.intrinsics import padded, set_scaled, trusted
from ..errors import ModelError
from ..kernel.clocks import Source
from .accumulator import Accumulator

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


class Controls(Accumulator):
    """For each input, the sum of (x - mean) / sd over its draws (Wilson and Pritsker 1984).

    Its mean is exactly 0 by Wald's identity, however the number of draws depends on their values.
    """

    def on_attach(self, sim: Simulation) -> None:
        self._width = padded(len(sim.sources))
        self._mean, self._scale, self._sums = np.zeros(self._width), np.zeros(self._width), np.zeros(self._width)
        for source in sim.sources:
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
            self._sums[source.index] += (value - self._mean[source.index]) * self._scale[source.index]

    def _cut_row(self, sim: Simulation, row: np.ndarray) -> None:
        set_scaled(row, 1.0, self._sums)
        self._sums[:] = 0.0
