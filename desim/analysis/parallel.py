"""Three ways to average what p processors produce within a time budget (Glynn and Iglehart 1988, section 2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, suggest
from .estimate import Estimate
from .intervals import check_confidence, intervals
from .series import Series, leave_one_out
from .variance import independent

RULES = ("unbiased", "completed", "truncated")


def weights_of(finished: Sequence[int], rule: str) -> list[np.ndarray]:
    """For each processor, the weights of the replications that it finished in time and of the one after.

    "truncated" averages each processor's mean of those finished in time, and stays biased towards
    short replications however many processors there are. "completed" lets each finish the one in hand,
    and divides the grand sum by the grand count; its bias vanishes as processors are added. "unbiased"
    is the first, except that a processor that has finished none completes one.
    """
    if rule == "completed":
        return [np.full(n + 1, 1 / (sum(finished) + len(finished))) for n in finished]
    return [
        np.append(np.full(n, 1 / max(n, 1)), float(rule == "unbiased" and n == 0)) / len(finished) for n in finished
    ]


def within_budget(
    values: Any, costs: Any, budget: float, estimator: str = "unbiased", confidence: float = 0.95
) -> Estimate:
    """The mean of replications, from a row of values and a row of their costs for each processor.

    Each row must go on past the budget. `estimator` is "unbiased", "completed" or "truncated".
    """
    check_confidence(confidence)
    if estimator not in RULES:
        raise ModelError(f"estimator cannot be {estimator!r}; {suggest(estimator, RULES)}")
    finished = [int(np.searchsorted(np.cumsum(row), budget, "right")) for row in costs]
    if (
        len(values) != len(finished)
        or len(finished) < 2
        or any(n >= len(row) for n, row in zip(finished, values, strict=True))
    ):
        raise ModelError("give at least two processors, each with values and costs that go on past the budget")
    weights = weights_of(finished, estimator)
    rows = [
        (w @ np.asarray(row[: len(w)], float), w.sum() if estimator == "completed" else 1 / len(weights))
        for w, row in zip(weights, values, strict=True)
    ]
    means = leave_one_out(np.array(rows), np.ones(len(rows)))
    series = Series.jackknife(means[:, 0] / means[:, 1], len(rows))
    return intervals(series, independent(series.errors), confidence).estimate(0, estimator)
