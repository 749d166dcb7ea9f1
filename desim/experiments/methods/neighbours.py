"""Runs of the model at other values of its parameters, on the same random numbers and into rows that pair up."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.intervals import Intervals, intervals
from ...analysis.series import Series
from ...analysis.variance import batch_means, independent
from ...errors import ModelError
from ...kernel.model import Model, declared
from ...observers.totals import keys_in
from ..estimators import Estimator, settling
from ..quantiles import resolved
from ..running.pieces import Piece
from ..running.plan import Goal, Outcome, Plan
from ..running.runs import HEAD, Means, carry_out

if TYPE_CHECKING:
    from ..reading import Reading

Point = Mapping[str, float]  # the parameters that differ from the model's own
ROWS, FEWEST_ROWS = 256, 16
FEWEST = {True: 1 << 15, False: 1 << 11}  # events of a steady state, or replications, that make a pilot


def length_of(reading: Reading) -> int:
    """In events for a steady state, and otherwise in replications."""
    return reading.outcome.events if reading.study.steady else int(reading.outcome.table.units)


def pilot_length(reading: Reading, length: int, fraction: int) -> int:
    """A fraction of the length; or all of it, where a pilot would save little."""
    pilot = max(length // fraction, FEWEST[reading.study.steady], FEWEST_ROWS * reading.plan.together)
    return pilot if 4 * pilot <= length else length


@dataclass
class Neighbour:
    plan: Plan
    outcome: Outcome
    dropped: int  # rows of warm-up
    drifting: list[str]


class Neighbours:
    """The runs have the same number of events or of replications. Each is made once."""

    def __init__(self, reading: Reading, length: int) -> None:
        self.reading, self.study, self.means = reading, reading.study, reading.further.means
        self._plan = reading.plan.plain()
        self.length = -(-length // self._plan.together) * self._plan.together
        self.events = 0
        self._done: dict[frozenset[tuple[str, float]], Neighbour] = {}

    def model_at(self, point: Point) -> Model:
        return self.study.model.with_params(**point) if point else self.study.model

    def allows(self, points: Iterable[Point]) -> bool:
        try:
            for point in points:
                self.model_at(point)
        except ModelError:
            return False
        return True

    def run(self, points: Iterable[Point]) -> list[Neighbour]:
        keys = [frozenset(point.items()) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._done]
        plans = [replace(self._plan, model=self.model_at(dict(key))) for key in new]
        for key, plan, outcome in zip(new, plans, self._carry_out(plans), strict=True):
            dropped, drifting = settling(plan, outcome, "mser") if self.study.steady else (0, [])
            self._done[key] = Neighbour(plan, outcome, max(dropped, self._asked_warmup(outcome)), drifting)
            self.events += max(outcome.events, 0 if self.study.steady else self.length)
        return [self._done[key] for key in keys]

    def _carry_out(self, plans: list[Plan]) -> list[Outcome]:
        if not plans:
            return []
        main = self.reading.outcome
        goal = Goal(events=self.length) if self.study.steady else Goal(units=self.length)
        events = main.events * self.length / max(length_of(self.reading), 1) * len(plans)
        means = Means(self.means.workers if events > HEAD else 1, checkpoint=self.means.checkpoint)
        outcomes = carry_out([Piece(plan, 0, goal, ROWS) for plan in plans], means, main.engine == "compiled")
        if self.means.checkpoint:
            self.means.checkpoint.close()
        if len(outcomes) < len(plans) or any(outcome.interrupted for outcome in outcomes):
            raise KeyboardInterrupt
        return outcomes

    def _asked_warmup(self, outcome: Outcome) -> int:
        """The rows that a warm-up given as a time takes, up to half of them."""
        if isinstance(self.study.warmup, str) or not self.study.warmup or self.study.first_release:
            return 0
        ends = outcome.table.totals[:, 0].cumsum()
        return min(int(np.searchsorted(ends, self.study.warmup)) + 1, len(ends) // 2)

    def share_warmup(self) -> None:
        """Give all the runs so far the same rows, so that the series of any can be combined."""
        dropped = max(run.dropped for run in self._done.values())
        for run in self._done.values():
            run.dropped = dropped

    def paired(self, points: Sequence[Point]) -> tuple[list[Series], np.ndarray]:
        """The outputs at each point; and which of them drift, or fall off the grid of their quantile, at any."""
        runs = self.run(points)
        dropped = max(run.dropped for run in runs)
        rows = min(len(run.outcome.table) for run in runs) - dropped
        found = [self._values(run, dropped, rows) for run in runs]
        return [series for series, _ in found], np.any([astray for _, astray in found], axis=0)

    def _values(self, run: Neighbour, dropped: int, rows: int) -> tuple[Series, list[bool]]:
        table = run.outcome.table.without_first(dropped).merged(rows)
        estimator, parts, astray = Estimator(table, run.outcome.columns, run.plan.model.parameters()), [], []
        labels = set(run.drifting) - set(self.reading.drifting)
        drifting = {output.index for output in declared(run.plan.model).outputs if output.label in labels}
        for name, expression in self.study.wanted.items():
            line, close = resolved(expression, self.reading.grids, estimator.number)
            parts.append(estimator.value(line))
            drifts = bool(drifting) and any(key.output in drifting for key in keys_in([expression]))
            astray.append(drifts or not (close or name in self.reading.coarse))
        return Series.beside(parts), astray

    def intervals(self, series: Series) -> Intervals:
        variance = batch_means if self.study.steady else independent
        return intervals(series, variance(series.errors), self.study.confidence)
