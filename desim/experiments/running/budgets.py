"""Replications within a budget of seconds, on several processors (Glynn and Iglehart 1988, section 2)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...analysis.parallel import RULES, weights_of
from ...analysis.table import Table
from ...compiler.stopwatch import working_time
from ...errors import ModelError, SimulationError, check_choice
from .pieces import Piece
from .plan import Goal, Outcome, Plan
from .runs import InPieces, Means, combined
from .workers import cores, run_all

APART = 1 << 40  # replications between the streams of two processors
LOTS = 64  # that each processor should finish


@dataclass(frozen=True)
class Shift:
    """One processor's work: lots of replications until the time is up.

    It finishes the one in hand if the rule needs it.
    """

    plan: Plan
    processor: int
    lot: int
    seconds: float

    def __call__(self) -> tuple[list[Outcome], int]:
        first = (self.processor + 1) * APART
        with working_time.limited_to(0.0):
            Piece(self.plan, 0, Goal(units=1), 1)()  # loading and tuning the code is not part of the budget
        end, lots = working_time() + self.seconds, list[Outcome]()
        while not lots or (working_time() < end and not lots[-1].interrupted):
            lots.append(Piece(self.plan, first + len(lots) * self.lot, Goal(units=self.lot), 1)())
        return lots, len(lots) - 1


class Timed(InPieces):
    """The unit is a lot of replications, of a size fixed beforehand, so lots are independent and alike."""

    def __init__(self, plan: Plan, means: Means, seconds: float, rule: str) -> None:
        check_choice("estimator", rule, RULES)
        if means.observers or means.checkpoint:
            raise ModelError(
                "a run for seconds= takes no checkpoint=, and only observers with outputs or on_merge; "
                "give replications="
            )
        super().__init__(plan, means)
        self.seconds, self.rule = seconds, rule

    def reach(self, goal: Goal) -> Iterator[None]:
        lot, took = self.plan.together, 0.0
        self._done = Piece(self.plan, 0, Goal(units=lot), 1)()
        while took < self.seconds / LOTS / 2:
            lot, began = lot * (2 if took else 1), working_time()
            self._done = Piece(self.plan, 0, Goal(units=lot), 1)()
            took = working_time() - began
        yield
        workers = self.means.workers
        shifts = [
            Shift(self.plan, k, lot, self.seconds) for k in range(workers if isinstance(workers, int) else cores())
        ]
        done = [work for _, work in sorted(run_all(shifts, self.plan.model, workers, self._done.engine == "compiled"))]
        weights = weights_of([finished for _, finished in done], self.rule)
        kept = [
            (lot, w)
            for (lots, _), row in zip(done, weights, strict=True)
            for lot, w in zip(lots, row, strict=True)
            if w
        ]
        if not kept:
            raise SimulationError(f"no replication finished within {self.seconds:g} seconds")
        tables: list[Table] = [lot.table.scaled(weight * len(kept)) for lot, weight in kept]
        self._done = combined(
            [replace(lot, table=table) for (lot, _), table in zip(kept, tables, strict=True)], self.plan.rows
        )
