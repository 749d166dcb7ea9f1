"""Intervals for a series of observations, or for cycles."""

from typing import Any

import numpy as np

from ..errors import ModelError, suggest, warn
from .estimate import Estimate
from .intervals import check_confidence, intervals, roughly
from .series import Series, leave_one_out, merge_rows
from .variance import VARIANCES
from .warmup import RULES, warm_up

ROWS = 1024
METHODS = [name for name in VARIANCES if name != "regenerative"]


def as_series(data: Any, name: str) -> np.ndarray:
    try:
        numbers = np.asarray(data, float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a list of numbers") from None
    if numbers.ndim != 1 or len(numbers) < 2:
        raise ModelError(f"{name} must be a list of at least two numbers")
    if len(wrong := np.flatnonzero(~np.isfinite(numbers))):
        raise ModelError(f"{name}[{wrong[0]}] is {numbers[wrong[0]]}; every item must be finite")
    return numbers


def _ratio(tops: np.ndarray, bottoms: np.ndarray, method: str, confidence: float, reason: str = "") -> Estimate:
    check_confidence(confidence)
    rows = merge_rows(np.stack([tops, bottoms], axis=1), ROWS)
    means = leave_one_out(rows, np.ones(len(rows)))
    with np.errstate(all="ignore"):
        series = Series.jackknife(means[:, 0] / means[:, 1], len(rows))
    found = intervals(series, VARIANCES[method](series.errors), confidence, unbias=method == "regenerative")
    if not tops.any():
        warn("every observation is 0, so there is no interval")
        return Estimate(0.0, np.nan, np.nan, np.nan, method, "never observed")
    if found.shortfall[0] > 1:
        message = (
            f"the series is too short to trust the interval; make it about {roughly(found.shortfall[0])} times longer"
        )
        warn(message)
    return found.estimate(0, method, reason)


def _settling(data: np.ndarray, rule: str) -> tuple[int, bool]:
    if rule not in RULES:
        raise ModelError(f"the warm-up rule cannot be {rule!r}; {suggest(rule, RULES)}")
    sizes = merge_rows(np.ones(len(data)), min(ROWS, max(len(data) // 5, 1)))
    rows, drifting = warm_up((merge_rows(data, len(sizes)) / sizes)[:, None], rule)
    return int(sizes[:rows].sum()), bool(drifting[0])


def warmup_length(data: Any, rule: str = "mser") -> int:
    """How many observations to leave out at the start, by the rule "mser" or "conway"."""
    return _settling(as_series(data, "data"), rule)[0]


def mean(data: Any, *, method: str = "batch_means", warmup: int | str = "mser", confidence: float = 0.95) -> Estimate:
    """The long-run mean of observations in the order in which one run gave them.

    `method` is as for `steady_state`. With "replications" the observations are taken as independent, and none is
    left out.
    """
    numbers = as_series(data, "data")
    if method not in METHODS:
        raise ModelError(f"method cannot be {method!r}; {suggest(method, METHODS)}. For cycles, use ratio()")
    cut, drifting = (
        (0, False) if method == "replications" else _settling(numbers, warmup if isinstance(warmup, str) else "mser")
    )
    if not isinstance(warmup, str):
        if not 0 <= warmup < len(numbers) - 1:
            raise ModelError(f"a warm-up of {warmup} leaves too little of {len(numbers)} observations")
        cut = int(warmup)
    if drifting:
        warn("no steady state was reached: the series kept drifting")
    reason = f"the first {cut:,} observations were left out" if cut else ""
    return _ratio(numbers[cut:], np.ones(len(numbers) - cut), method, confidence, reason)


def ratio(sums: Any, lengths: Any, *, confidence: float = 0.95) -> Estimate:
    """The regenerative estimate, sum(sums) / sum(lengths), from one pair for each cycle, with the jackknife."""
    tops, bottoms = as_series(sums, "sums"), as_series(lengths, "lengths")
    if len(tops) != len(bottoms) or bottoms.min() < 0 or not bottoms.any():
        raise ModelError("there must be one length for each sum, none negative and not all 0")
    return _ratio(tops, bottoms, "regenerative", confidence)
