"""The simulation of an experiment, and the observers that cut it into units."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...compiler.intrinsics import clone, padded, seldom, trusted
from ...compiler.types import Unsupported
from ...kernel.observer import Observer
from ...kernel.outputs import TIME, Key
from ...kernel.simulation import Simulation
from ...observers import Batches, Replications, Totals
from ...observers.accumulator import Accumulator
from ...observers.grouping import Grouping
from .plan import Plan

if TYPE_CHECKING:
    from ...compiler.session import Session


class Bench(Simulation):
    """It starts at any replication, and keeps quiet about the interpreter, which the result will mention."""

    def __init__(self, plan: Plan, replication: int = 0) -> None:
        super().__init__(plan.model, seed=plan.seed, engine=plan.engine)
        self.replication, self._quiet = replication, True
        self.if_refused: Callable[[], None] | None = None  # gives up what only a later plan would need

    def _compile(self, stopping: Callable[[], bool]) -> Session:
        try:
            return super()._compile(stopping)
        except Unsupported:
            if self.if_refused is None:
                raise
        give_up, self.if_refused = self.if_refused, None
        give_up()
        return super()._compile(stopping)

    def show(self, progress: Callable[[np.ndarray], None]) -> None:
        """It is given the time, the events and the replication, now and then."""
        self._report = progress

    def observers(self) -> list[Observer]:
        return list(self._observers)

    def ran_on(self) -> tuple[str, str]:
        """The engine, and why that is the interpreter."""
        return str(self._engine), self._refusal

    def is_stuck(self) -> bool:
        return self._started and not any(clock.pending and clock.due < math.inf for clock in self.clocks)

    def has_fixed_clock(self) -> bool:
        """Whether one is pending whose lifetime was not drawn at random, as that of a timetable is."""
        return any(clock.pending and (clock.source is None or clock.source.law.fixed) for clock in self.clocks)

    def oldest_clock(self) -> tuple[float, str]:
        """Its age in events, and its event."""
        running = [clock for clock in self.clocks if clock.pending and clock.due < math.inf]
        if not running:
            return 0.0, ""
        oldest = min(running, key=lambda clock: clock.order)
        return (self._order - oldest.order) / self._order * self.events, self.event_name(oldest.event)

    def replay(self, events: int, until: float | None, replicating: bool) -> None:
        """The first events of this replication, by the program that ran it before."""
        self._initial = clone(self.model) if replicating else None
        self._last_event, self._replications_left = events, 1
        self._drive(until)


class Columns(Totals):
    """The `followed` sums get the first columns. Gradients are kept for no others."""

    def __init__(self, followed: Sequence[Key], others: Sequence[Key], is_lean: bool = False) -> None:
        self._keys, self._more, self._is_lean = list(followed), list(others), is_lean

    @property
    def full_width(self) -> int:
        """The numbers that a row would hold with no output dropped."""
        return padded(len(self._all_keys()))

    def read(self, now: float, sums: np.ndarray) -> None:
        """The sums of the present unit."""
        self._read(now, sums)


class WarmColumns(Columns):
    """The outputs' sums, and the time, begin again when each replication's warm-up ends."""

    def __init__(self, followed: Sequence[Key], others: Sequence[Key], is_lean: bool, warmup: float) -> None:
        super().__init__(followed, others, is_lean)
        self._warmup, self._is_warm = warmup, False

    def on_attach(self, sim: Simulation) -> None:
        super().on_attach(sim)
        self._own = [column for key, column in self.columns.items() if key.output >= TIME.output]

    def on_start(self, sim: Simulation) -> None:
        super().on_start(sim)
        self._is_warm = False

    def on_advance(self, sim: Simulation, dt: float) -> None:
        if not self._is_warm and sim.now + dt >= self._warmup:
            self._forget(self._warmup)

    def on_stop(self, sim: Simulation) -> None:
        super().on_stop(sim)
        if not self._is_warm:
            self._forget(sim.now)

    @seldom
    def _forget(self, now: float) -> None:
        self._is_warm = True
        for column in self._own:
            self.base[column] = -self.held[column] * (now - self.began)


class Units(Grouping):
    """What the three kinds of unit share."""

    def begin(self, per_row: int) -> None:
        self.per_row = max(self.per_row, per_row)
        self.closing = None  # False if closing is too much work for the interpreter; True at the last stop
        if not isinstance(self, Replications) and any(accumulator._is_slow for accumulator in self.accumulators):
            self.closing = False

    def on_stop(self, sim: Simulation) -> None:
        if self.closing:
            self._close(sim)

    def restart(self, sim: Simulation) -> None:
        self._restart(sim)

    def close(self, sim: Simulation, whole: bool) -> None:
        """After an interruption, the row in hand may have half a unit in it, and is left out."""
        if whole and self.closing is not None:
            self.closing = True
            sim.run(events=0)
        elif whole or (self.may_end_anywhere() and self.closing is None):
            self._close(sim)

    def may_end_anywhere(self) -> bool:
        return isinstance(self, Batches)


class CountedReplications(Replications, Units):
    pass


class Stretches(Batches, Units):
    """Batches of so many `events`, or with 0 cycles. A run that gives up cycles then needs no other program.

    Where nothing needs short units, a batch grows to be a whole row. With cycles, it stops the run at the end of one,
    once it has enough of them or the time is up.
    """

    def __init__(self, totals: Totals, *others: Accumulator, events: int, rows: int) -> None:
        super().__init__(totals, *others, events=events or 1, rows=rows)
        self.by_cycles = events == 0
        self.last_at = 0  # the event of the last regeneration
        self.stop_after(-1, math.inf)
        if self.by_cycles:
            self._expect_cycles()
            self._left = -1  # so no batch ever ends

    def may_end_anywhere(self) -> bool:
        return not self.by_cycles

    def stop_after(self, units: int, time: float) -> None:
        self._most_units, self._latest, self.satisfied = units, float(time), False

    def on_regenerate(self, sim: Simulation) -> None:
        if not self.by_cycles:
            return
        self.last_at, had_begun = sim.events, self.begun
        self._turn_cycle(sim)
        if had_begun and (self.units == self._most_units or sim.now >= self._latest):
            self.satisfied = True
            sim.stop()

    @seldom
    @trusted
    def _end_batch(self, sim: Simulation) -> None:
        self._end_unit(sim)
        if self._by_unit is None and self.per_row > 1:
            self.events, self.per_row = self.events * self.per_row, 1
        self._left = self._unit_size = self.events

    @seldom
    def _close(self, sim: Simulation) -> None:
        if self.by_cycles:
            Grouping._close(self, sim)
        else:
            super()._close(sim)


class ClockedBatches(Batches, Units):
    """Units end at the first event after each multiple of `unit_time`."""

    MOST_EMPTY = 1 << 14  # units in a row; more would only repeat that everything has been forgotten

    def __init__(self, totals: Totals, *others: Accumulator, events: int, rows: int, unit_time: float) -> None:
        super().__init__(totals, *others, events=events, rows=rows)
        self._unit_time = self._due = unit_time

    def on_event(self, sim: Simulation, event: int) -> None:
        if sim.now > self._due:
            self._catch_up(sim)

    @seldom
    def _catch_up(self, sim: Simulation) -> None:
        passed = int((sim.now - self._due) / self._unit_time) + 1
        self._due += passed * self._unit_time
        for _ in range(min(passed, self.MOST_EMPTY)):
            self._end_unit(sim)


class TimedBatches(Batches, Units):
    """Rows end at the first event after each multiple of `row_time`, so that those of several runs pair up."""

    def __init__(self, totals: Totals, *others: Accumulator, events: int, rows: int, row_time: float) -> None:
        super().__init__(totals, *others, events=events, rows=rows)
        self._row_time, self.per_row = row_time, 1 << 62
        if self._by_unit is None:
            self.events = self._left = 1 << 62

    def on_event(self, sim: Simulation, event: int) -> None:
        super().on_event(sim, event)
        if sim.now > (self.filled + 1) * self._row_time:
            self._catch_up(sim, sim.now / self._row_time - 1)

    @seldom
    def _catch_up(self, sim: Simulation, rows: float) -> None:
        while self.filled < rows:
            for accumulator in self.accumulators:
                accumulator._cut_unit(sim)
            self._in_row = self._unit_size = 1
            self._end_row(sim, True)

    @seldom
    def _close(self, sim: Simulation) -> None:
        self._catch_up(sim, sim.now / self._row_time - 1.5)
        self._in_row, self._unit_size = 0, 1
        super()._close(sim)
