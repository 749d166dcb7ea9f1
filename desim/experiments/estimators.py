"""From a table of sums to estimates. Each is a smooth function g of the means V of columns.

Its derivative is the sum of dg/dV dV/dtheta over the columns, plus what g takes from the parameter directly. The
methods for derivatives differ only in what stands for dV/dtheta.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ..analysis.series import Series
from ..analysis.table import Table
from ..analysis.warmup import warm_up
from ..inputs.expressions import Expression, Param, differentiate, value_of
from ..kernel.model import declared
from ..kernel.outputs import Key, Quantile, Sum
from .running.plan import Outcome, Plan


class Estimator:
    """`values` replace those of the Params in a formula, and `means` the plain means of the columns."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[Key, int],
        values: Mapping[str, float] | None = None,
        means: Callable[[int], np.ndarray] | None = None,
    ) -> None:
        self.table, self.columns, self.values = table, columns, values or {}
        self._means = cache(means or (lambda column: table.means(table.totals[:, column])))

    def _leaf(self, node: Expression) -> Any:
        assert not isinstance(node, Quantile)
        if isinstance(node, Sum):
            return self._means(self.columns[node.key])
        return self.values[node.name] if isinstance(node, Param) and node.name in self.values else value_of(node)

    def value(self, expression: Expression) -> Series:
        return Series.jackknife(differentiate(expression, self._leaf)[0], len(self.table))

    def number(self, expression: Expression) -> float:
        return float(self.value(expression).value[0])

    def adjoints(self, expression: Expression) -> tuple[dict[Key, Any], dict[str, Any]]:
        """The derivatives of g in the mean of each sum, and in each parameter."""
        by_sum: dict[Key, Any] = {}
        by_param: dict[str, Any] = {}
        for node, adjoint in differentiate(expression, self._leaf)[1].items():
            if isinstance(node, Sum):
                by_sum[node.key] = by_sum.get(node.key, 0.0) + adjoint
            elif isinstance(node, Param):
                by_param[node.name] = by_param.get(node.name, 0.0) + adjoint
        return by_sum, by_param


def settling(plan: Plan, outcome: Outcome, rule: str) -> tuple[int, list[str]]:
    """The rows of warm-up, and the outputs that had not settled half-way through."""
    totals, wanted = outcome.table.totals, {key.output for key in plan.keys}
    outputs = [output for output in declared(plan.model).outputs if output.index in wanted]
    tops, bottoms = (totals[:, [outcome.columns[output.keys[i]] for output in outputs]] for i in (0, 1))
    with np.errstate(all="ignore"):
        overall = tops.sum(axis=0) / bottoms.sum(axis=0)
        rows = np.where(bottoms > 0, tops / bottoms, overall) - overall
        dropped, drifting = warm_up(np.where(np.abs(rows) > 1e-9 * np.abs(overall), rows, 0.0), rule)
    return dropped, [output.label for output, flag in zip(outputs, drifting, strict=True) if flag]
