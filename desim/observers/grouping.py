"""Cut a run into units, and keep their sums in a table of bounded size."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..compiler.intrinsics import add_scaled, padded, seldom, set_scaled, trusted
from ..errors import ModelError
from ..kernel.observer import Observer
from ..kernel.simulation import check_count
from .accumulator import Accumulator
from .totals import Totals

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


class Grouping(Observer):
    """Each row holds the sums of `per_row` units. When the table is full, neighbouring rows merge."""

    def __init__(self, totals: Totals, *others: Accumulator, rows: int = 256) -> None:
        if not isinstance(totals, Totals):
            raise ModelError(f"{type(self).__name__} needs a Totals first, then any Score or Perturbation")
        self.accumulators = (totals, *others)
        self.capacity = 2 * (check_count("rows", rows, 2) // 2)
        self.filled, self.per_row = 0, 1
        self.units = self._in_row = 0
        self.begun = False  # whether a first cycle has
        self.sizes = np.zeros(self.capacity + 1)  # of the rows: in units, or for Batches in events
        self._unit_size, self.closed = 1, False
        self._by_unit = any(other._needs_units for other in others) or None  # or else the totals are cut once a row

    def on_attach(self, sim: Simulation) -> None:
        for accumulator in self.accumulators:
            if not any(accumulator is other for other in sim._observers):
                raise ModelError(f"attach the {type(accumulator).__name__} before the {type(self).__name__}")
            accumulator.rows = np.zeros((self.capacity + 1, accumulator._width or padded(0)))

    def _desim_reads(self) -> tuple[()]:
        return ()

    def _expect_cycles(self) -> None:
        for accumulator in self.accumulators:
            accumulator._cyclic = True

    def _turn_cycle(self, sim: Simulation) -> None:
        """At a regeneration. What came before the first is left out."""
        if self.begun:
            self._end_unit(sim)
        else:
            self.begun = True
            self._restart(sim)

    @trusted
    def _end_unit(self, sim: Simulation) -> None:
        self.units += 1
        self._in_row += 1
        if self._by_unit is not None or self._in_row >= self.per_row:
            for accumulator in self.accumulators:
                accumulator._cut_unit(sim)
        if self._in_row >= self.per_row:
            self._end_row(sim, True)

    @seldom
    def _end_row(self, sim: Simulation, keep: bool) -> None:
        for accumulator in self.accumulators:
            accumulator._cut_row(sim, accumulator.rows[self.filled])
        self.sizes[self.filled], self._in_row = self._in_row * self._unit_size, 0
        self.filled += keep
        if self.filled == self.capacity and not self.closed:
            self._halve()

    def _halve(self) -> None:
        for i in range(self.capacity // 2):
            self.sizes[i] = self.sizes[2 * i] + self.sizes[2 * i + 1]
            for accumulator in self.accumulators:
                set_scaled(accumulator.rows[i], 1.0, accumulator.rows[2 * i])
                add_scaled(accumulator.rows[i], 1.0, accumulator.rows[2 * i + 1])
        self.filled, self.per_row = self.capacity // 2, 2 * self.per_row

    @seldom
    def _restart(self, sim: Simulation) -> None:
        """Throw away everything so far."""
        for accumulator in self.accumulators:
            accumulator._cut_unit(sim)
        self.filled = 0
        self._end_row(sim, False)

    def on_stop(self, sim: Simulation) -> None:
        """The row in hand stays open, since the run may go on."""

    @seldom
    def _close(self, sim: Simulation) -> None:
        """Make a last, shorter row of the units that are left over."""
        for accumulator in self.accumulators:
            if self._by_unit is None:
                accumulator._cut_unit(sim)
            accumulator._finish(sim)
        self.closed = True
        if self._in_row:
            self._end_row(sim, True)

    def table(self, accumulator: Accumulator | None = None) -> np.ndarray:
        """The finished rows of an accumulator, by default the Totals."""
        return (accumulator or self.accumulators[0]).rows[: self.filled].copy()


class Cycles(Grouping):
    """Cycles(totals, score, ...): one unit for each cycle that an attached `Regeneration` marks off.

    What comes before the first regeneration is left out.
    """

    def __init__(self, totals: Totals, *others: Accumulator, rows: int = 256) -> None:
        super().__init__(totals, *others, rows=rows)
        self._expect_cycles()

    def on_regenerate(self, sim: Simulation) -> None:
        self._turn_cycle(sim)


class Batches(Grouping):
    """Batches(totals, ..., events=16): one unit for each so many events."""

    def __init__(self, totals: Totals, *others: Accumulator, events: int = 16, rows: int = 256) -> None:
        super().__init__(totals, *others, rows=rows)
        self.events = self._left = self._unit_size = check_count("events", events, 1)

    @trusted
    def on_event(self, sim: Simulation, event: int) -> None:
        self._left -= 1
        if self._left == 0:
            self._end_batch(sim)

    @seldom
    @trusted
    def _end_batch(self, sim: Simulation) -> None:
        self._end_unit(sim)
        self._left = self.events

    @seldom
    def _close(self, sim: Simulation) -> None:
        for accumulator in self.accumulators:
            accumulator._cut_unit(sim)
        self._in_row += 1
        super()._close(sim)


class Replications(Grouping):
    """Replications(totals, ...): one unit for each replication of `sim.replicate`."""

    def __init__(self, totals: Totals, *others: Accumulator, rows: int = 256) -> None:
        super().__init__(totals, *others, rows=rows)
        self._by_unit, self.cut_short = True, False  # the second: whether any has ended before the horizon

    def on_stop(self, sim: Simulation) -> None:
        self.cut_short |= not sim.at_horizon
        self._end_unit(sim)
