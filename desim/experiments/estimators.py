"""From a table of sums to estimates. Each is a smooth function g of the means V of columns.

Its derivative is the sum of dg/dV dV/dtheta over the columns, plus what g takes from the parameter
directly. IPA and LR differ only in which columns stand for dV/dtheta. In steady state g is a ratio, so
the LR estimator comes out centred, as in Algorithms A and B of Glynn (1987).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..analysis.series import Series
from ..analysis.table import Table
from ..inputs.expressions import Expression, Param, differentiate
from ..kernel.outputs import Sum
from .choice import Choice
from .rig import CYCLES, Outcome, Plan
from .windows import Window


class Estimators:
    def __init__(
        self, plan: Plan, outcome: Outcome, table: Table, stratified: Sequence[float] = (), window: Window | None = None
    ) -> None:
        self.plan, self.outcome, self.table, self.stratified = plan, outcome, table, list(stratified)
        self._path_of, self._score_of = ({channel: i for i, channel in enumerate(c)} for c in (plan.paths, plan.scores))
        self._means = cache(self._column_means)
        self.window = window

    def _column_means(self, part: str, column: int, middle: int | None = None) -> np.ndarray:
        rows = self.table.parts[part]
        return self.table.means(rows[:, column] if middle is None else rows[:, middle, column])

    def _stratified(self, column: int) -> np.ndarray:
        """The mean within each stratum, weighted by the stratum's known probability."""
        rows = self.table.parts["strata"]
        with np.errstate(all="ignore"):
            return self.table.means(rows[:, :, column]) / self.table.means(rows[:, :, -1]) @ self.stratified

    def _evaluate(
        self, expression: Expression, point: int | None, values: Mapping[str, float]
    ) -> tuple[Any, dict[Expression, Any]]:
        def leaf(node: Expression) -> Any:
            if isinstance(node, Sum) and self.stratified:
                return self._stratified(self.outcome.columns[node.key])
            if isinstance(node, Sum):
                return self._means("sums" if point is None else "weighted", self.outcome.columns[node.key], point)
            return values[node.name] if isinstance(node, Param) and node.name in values else node._apply()

        return differentiate(expression, leaf)

    def value(
        self, expression: Expression, point: int | None = None, values: Mapping[str, float] | None = None
    ) -> Series:
        """From the sums as they were, or as weighted for one of the plan's points, at these parameter values."""
        return Series.jackknife(self._evaluate(expression, point, values or {})[0], len(self.table))

    def plain_variance(self, expression: Expression) -> float:
        """What the variance would be from as many units without importance sampling."""
        moments, units = self.outcome.moments, self.table.sizes.sum()
        if moments is None or not len(moments):
            return np.nan
        slopes, means = np.zeros(len(moments)), self.table.parts["weighted"][:, 0].sum(axis=0) / units
        for node, adjoint in self._evaluate(expression, 0, {})[1].items():
            if isinstance(node, Sum):
                slopes[self.outcome.columns[node.key]] += np.ravel(adjoint)[0]
        with np.errstate(all="ignore"):
            return float(slopes @ (moments / units - np.outer(means, means)) @ slopes / units)

    def mean(self, rows: np.ndarray) -> Series:
        return Series.jackknife(self.table.means(rows), len(self.table))

    def _through(
        self, part: str, adjoints: dict[Expression, Any], scale: int | None, channels: list[int]
    ) -> np.ndarray:
        """Each parameter's derivative through its channel of this part; 0 where the channel is -1."""
        total = np.zeros((len(self.table) + 1, len(channels)))
        used = np.flatnonzero(np.array(channels) >= 0)
        for node, adjoint in adjoints.items() if len(used) else ():
            if isinstance(node, Sum):
                means = self._column_means(part, self.outcome.columns[node.key], scale)
                total[:, used] += np.reshape(adjoint, (-1, 1)) * means[:, np.array(channels)[used]]
        return total

    def gradient(self, expression: Expression, choices: Mapping[str, Choice]) -> tuple[Series, np.ndarray]:
        """The derivative in each parameter, and for each whether the window of LR may have been too short."""
        adjoints, rows = self._evaluate(expression, None, {})[1], len(self.table)
        paths = [self._path_of[c.path] if c.path else -1 for c in choices.values()]
        scores = self.score_channels(choices)
        with np.errstate(all="ignore"):
            fixed, place = self._through("paths", adjoints, None, paths), {name: i for i, name in enumerate(choices)}
            for node, adjoint in adjoints.items():
                if isinstance(node, Param) and node.name in place:
                    fixed[:, place[node.name]] += adjoint
            if self.window is None:
                found = Series.jackknife(fixed + self._through("products", adjoints, 0, scores), rows)
                return found, np.zeros(len(scores), bool)
            best, doubtful = Series.jackknife(fixed, rows), np.zeros(len(scores), bool)
            firsts = np.array([self.window.first(channel) if channel >= 0 else -1 for channel in scores])
            for first in map(int, np.unique(firsts[firsts >= 0])):
                group = np.flatnonzero(firsts == first)
                channels = [scores[i] for i in group]
                ladder = [
                    Series.jackknife(fixed[:, group] + self._through("products", adjoints, j, channels), rows)
                    for j in self.window.ladder(first)
                ]
                found, doubtful[group] = self.window.climb(ladder, first)
                best.value[group], best.errors[:, group], best.bias[group] = found.value, found.errors, found.bias
        return best, doubtful

    def lagged(self, expression: Expression, choices: Mapping[str, Choice]) -> Series | None:
        """What LR misses if the draws of one cycle bear on the next. It is 0 if the cycles are independent."""
        if self.plan.units != CYCLES or not self.plan.scores or self.table.parts["products"].shape[1] < 2:
            return None
        adjoints = self._evaluate(expression, None, {})[1]
        with np.errstate(all="ignore"):
            missed = self._through("products", adjoints, 1, self.score_channels(choices))
        return Series.jackknife(missed, len(self.table))

    def score_channels(self, choices: Mapping[str, Choice]) -> list[int]:
        return [self._score_of[c.score] if c.score else -1 for c in choices.values()]
