"""Further terms of learned controls, for IPA: each draw's deviation, times the perturbation that it finds.

What a path derivative will add from now on depends on the perturbations that are under way, and no level shows those.
The lead of an event is the derivative of its time, less the mean of that at each input's last draw. In a queue it is
in proportion to what the busy period has gathered so far.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..compiler.intrinsics import add_scaled, padded, set_scaled, trusted
from .accumulator import Collector
from .terms import standard_units

if TYPE_CHECKING:
    from ..kernel.clocks import Source
    from ..kernel.simulation import Simulation
    from .paths import Paths


class Leads(Collector):
    """Its sums are by source and channel. `shares` weigh the sources in the mean; if all are 0 it is idle."""

    def __init__(self, paths: Paths, channels: int, shares: np.ndarray) -> None:
        self._size = padded(channels)
        super().__init__(len(shares) * self._size)
        self._paths, self._shares = paths, shares
        self._lasts = np.zeros((len(shares), self._size))
        self._mean = np.zeros(self._size)

    def on_attach(self, sim: Simulation) -> None:
        self._means, self._scales = standard_units(sim, np.flatnonzero(self._shares).tolist())

    def _desim_reads(self) -> tuple[()]:
        return ()

    def on_start(self, sim: Simulation) -> None:
        self._lasts[:] = 0.0
        self._mean[:] = 0.0

    @trusted
    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        index = source.index
        share = self._shares[index]
        if share == 0:
            return
        now, last = self._paths.of_now(), self._lasts[index]
        add_scaled(self._mean, -share, last)
        add_scaled(self._mean, share, now)
        set_scaled(last, 1.0, now)
        deviation = (value - self._means[index]) * self._scales[index]
        sums = self.sums[index * self._size : (index + 1) * self._size]
        add_scaled(sums, deviation, now)
        add_scaled(sums, -deviation, self._mean)
