"""Runs of the model at other values of its parameters, on the same random numbers and into rows that pair up."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.intervals import Intervals, intervals
from ...analysis.series import Series
from ...analysis.variance import batch_means, independent
from ...errors import ModelError
from ...kernel.model import Model, declared
from ...observers.totals import keys_in
from ..estimators import Estimator, settling
from ..pairing import needs_keys
from ..quantiles import resolved
from ..running.pieces import Piece
from ..running.plan import Goal, Outcome, Plan, events_of
from ..running.runs import HEAD, Means, carry_out
from .keys import Keys
from .pacing import pacer_of, tempo

if TYPE_CHECKING:
    from ..reading import Reading

Point = Mapping[str, float]  # the parameters that differ from the model's own
ROWS, TIMED_ROWS, FEWEST_ROWS = 256, 128, 16
WORTH_THREADS = 1 << 18  # events in all; they take far longer than it takes to start threads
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
    """The runs have the same number of replications, or about the same of events. Each is made once.

    They differ in `params`, and draw from the streams of the replication `first` on. A steady state leaves out at
    least `settling` events.
    """

    def __init__(
        self, reading: Reading, length: int, params: Iterable[str], first: int = 0, settling: float = 0
    ) -> None:
        self.reading, self.study, self.means = reading, reading.study, reading.further.means
        self._plan, self._first, self._settling = reading.plan.plain(), first, settling
        self._pacer = None
        self.controls: np.ndarray | float = 0.0  # see `controlled`
        if not self.study.first_release:
            jumps = any(link.no_slope for param in params for link in self.study.links[param])
            self._plan = Keys(jumps or needs_keys([self.study.model])).added_to(self._plan)
            self._pacer = pacer_of(reading) if self.study.steady and reading.outcome.time else None
        self.length = -(-length // self._plan.together) * self._plan.together
        self._done: dict[frozenset[tuple[str, float]], Neighbour] = {}

    @property
    def events(self) -> int:
        return sum(events_of(run.outcome, self.study.steady) for run in self._done.values())

    def controlled(self, weights: np.ndarray | float) -> Neighbours:
        """The same runs, with so much of each output's noise taken off; see Method.noise."""
        other = copy.copy(self)
        other.controls = weights
        return other

    def model_at(self, point: Point) -> Model:
        return self.study.model.with_params(**point) if point else self.study.model

    def allows(self, points: Iterable[Point]) -> bool:
        """In a model with events, a law that cannot be negative may be that of a time, so it must stay so."""
        own = declared(self.study.model)
        times = [bool(own.events) and law.lowest() >= 0 for _, law in own.laws()]
        try:
            laws = ([law for _, law in declared(self.model_at(point)).laws()] for point in points)
            return not any(law.lowest() < 0 for moved in laws for law in compress(moved, times))
        except ModelError:
            return False

    def run(self, points: Iterable[Point]) -> list[Neighbour]:
        keys = [frozenset(point.items()) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self._done]
        pieces = [self._piece(self.model_at(dict(key))) for key in new]
        for key, piece, outcome in zip(new, pieces, self._carry_out(pieces), strict=True):
            dropped, drifting = settling(piece.plan, outcome, "mser") if self.study.steady else (0, [])
            known = min(math.ceil(self._settling / self.length * len(outcome.table)), len(outcome.table) // 2)
            self._done[key] = Neighbour(piece.plan, outcome, max(dropped, known, self._asked_warmup(outcome)), drifting)
        return [self._done[key] for key in keys]

    def _piece(self, model: Model) -> Piece:
        plan, main = replace(self._plan, model=model), self.reading.outcome
        if self._pacer is None:
            goal = Goal(events=self.length) if self.study.steady else Goal(units=self.length)
            return Piece(plan, self._first, goal, ROWS)
        slower = tempo(model, self._pacer) / tempo(self.study.model, self._pacer)
        time = self.length * main.time / max(main.events, 1) * slower
        return Piece(replace(plan, row_time=time / TIMED_ROWS, most_rows=ROWS), self._first, Goal(time), ROWS)

    def _carry_out(self, pieces: list[Piece]) -> list[Outcome]:
        if not pieces:
            return []
        main = self.reading.outcome
        events = main.events * self.length / max(length_of(self.reading), 1) * len(pieces)
        in_threads = main.engine == "compiled" and isinstance(self.means.workers, int)
        is_shared = events > (WORTH_THREADS if in_threads else HEAD)
        means = Means(self.means.workers if is_shared else 1, checkpoint=self.means.checkpoint)
        outcomes = carry_out(pieces, means, main.engine == "compiled")
        if self.means.checkpoint:
            self.means.checkpoint.close()
        if len(outcomes) < len(pieces) or any(outcome.interrupted for outcome in outcomes):
            raise KeyboardInterrupt
        return outcomes

    def _asked_warmup(self, outcome: Outcome) -> int:
        """The rows that a warm-up given as a time takes, up to half of them."""
        if (
            isinstance(self.study.warmup, str)
            or not self.study.warmup
            or self.study.first_release
            or not self.study.steady
        ):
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
        values = Series.beside(parts)
        for method in run.plan.methods if np.any(self.controls) else ():
            if noise := method.noise(self.study, table):
                values -= noise * self.controls
        return values, astray

    def intervals(self, series: Series) -> Intervals:
        variance = batch_means if self.study.steady else independent
        return intervals(series, variance(series.errors), self.study.confidence)
