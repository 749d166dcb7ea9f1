"""The Perturbation of an experiment, with what its other parts need to know."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compiler.intrinsics import trusted
from ..kernel.clocks import Clock
from .accumulator import Channel
from .perturbation import Perturbation
from .totals import Totals

MOST_DISPERSION = 18  # see Perturbation. Processor sharing gives 5 to 12; where IPA covers too seldom it passes 20


class Paths(Perturbation):
    def __init__(self, totals: Totals, channels: Sequence[Channel], steady: bool) -> None:
        super().__init__(totals, channels)
        self._steady = steady

    def is_magnified(self) -> bool:
        return not self._dispersion() < MOST_DISPERSION

    @trusted
    def add_clock_to(self, table: np.ndarray, clock: Clock, weight: float) -> None:
        """Add the derivatives of a pending clock's time, or of its work if it is paused, to the row of its event."""
        self.tape.add_to(table, clock.event, weight, self._due[clock.number])

    @trusted
    def of_now(self) -> np.ndarray:
        """The derivatives of the present time, unless the tape is lazy."""
        return self.tape.vector(self._now)
