"""The variance of an estimate, from rows that are independent or that follow each other in one run.

Each function takes the errors of a Series and gives a Spread. Sources: Glynn and Iglehart (1988),
section 3; Meketon and Schmeiser (1984); Schruben (1983).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .series import merge_rows

FEWEST_BATCHES = 16
# The test on so few batches is weak. This correlation of finer ones means a run of under 50 times the output's memory.
FINE_BATCHES, WANDERING = 64, 0.65


@dataclass
class Spread:
    variance: np.ndarray
    freedom: np.ndarray  # degrees of freedom
    skew: np.ndarray  # of the estimate itself, so it falls as the square root of the run's length
    correlated: np.ndarray  # whether even the largest batches were


def lag_one(errors: np.ndarray) -> np.ndarray:
    """Von Neumann's estimate of the correlation between neighbours."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(1 - (np.diff(errors, axis=0) ** 2).sum(axis=0) / (2 * (errors**2).sum(axis=0)))


def independent(errors: np.ndarray) -> Spread:
    rows, squares = len(errors), (errors**2).sum(axis=0)
    with np.errstate(all="ignore"):
        skew = np.nan_to_num(((errors / np.sqrt(squares)) ** 3).sum(axis=0))
        variance = squares * rows / np.float64(rows - 1)
    return Spread(variance, np.full(len(squares), rows - 1.0), skew, np.zeros(len(squares), bool))


def batch_means(errors: np.ndarray) -> Spread:
    """Batches double in size until neighbours show no correlation, and then once more, as the test is weak."""
    spread, searching = independent(errors), np.ones(errors.shape[1], bool)
    wanders = (lag_one(merge_rows(errors, FINE_BATCHES)) > WANDERING) & (len(errors) >= FINE_BATCHES)
    while searching.any():
        rows = len(errors)
        passes = lag_one(errors) < 1.28 / np.sqrt(rows)
        if rows < 2 * FEWEST_BATCHES:
            spread.correlated = searching & (lag_one(errors) > 2.33 / np.sqrt(rows))
            break
        errors = merge_rows(errors, rows // 2)
        coarser = independent(errors)
        for name in ("variance", "freedom", "skew"):
            setattr(spread, name, np.where(searching, getattr(coarser, name), getattr(spread, name)))
        searching &= ~passes
    spread.correlated |= wanders
    return spread


def overlapping_batch_means(errors: np.ndarray) -> Spread:
    """Every batch of the size that `batch_means` chooses: half as many degrees of freedom again."""
    spread, rows = batch_means(errors), len(errors)
    running = np.concatenate([np.zeros((1, errors.shape[1])), errors.cumsum(axis=0)])
    sizes = np.maximum(rows // (spread.freedom + 1), 1).astype(int)
    for size in np.unique(sizes[sizes > 1]):
        sums = running[size:, sizes == size] - running[:-size, sizes == size]
        spread.variance[sizes == size] = (sums**2).mean(axis=0) * rows**2 / (size * (rows - size))
        spread.freedom[sizes == size] = 1.5 * (rows / size - 1)
    return spread


def _bridges(errors: np.ndarray, batches: int) -> np.ndarray:
    """The standardized time series of each batch, not yet scaled: (batches, points, estimates)."""
    size = len(errors) // batches
    cut = errors[len(errors) - size * batches :].reshape(batches, size, -1)
    return (cut - cut.mean(axis=1, keepdims=True)).cumsum(axis=1)[:, :-1]


def _area(bridges: np.ndarray) -> np.ndarray:
    return bridges.sum(axis=1) ** 2


def _maximum(bridges: np.ndarray) -> np.ndarray:
    at = (bridges.argmax(axis=1) + 1) / (bridges.shape[1] + 1)
    return bridges.max(axis=1) ** 2 / (at * (1 - at))


@cache
def _calibration(statistic: Callable[[np.ndarray], np.ndarray], points: int) -> tuple[float, float]:
    """The statistic's mean and degrees of freedom on unit noise. On few points, the Brownian limits are far off."""
    if statistic is _area:
        return points * (points**2 - 1) / 12, 1.0
    values = statistic(_bridges(np.random.default_rng(0).standard_normal((points, 20_000)), 1))
    return float(values.mean()), float(2 * values.mean() ** 2 / values.var())


def _standardized(errors: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray], batches: int) -> Spread:
    spread, batches = batch_means(errors), min(batches, len(errors) // 4)
    if batches:
        mean, freedom = _calibration(statistic, len(errors) // batches)
        spread.variance = len(errors) * statistic(_bridges(errors, batches)).mean(axis=0) / mean
        spread.freedom = np.full(errors.shape[1], batches * freedom)
    return spread


def standardized_area(errors: np.ndarray) -> Spread:
    return _standardized(errors, _area, 8)


def standardized_maximum(errors: np.ndarray) -> Spread:
    return _standardized(errors, _maximum, 4)


VARIANCES: dict[str, Callable[[np.ndarray], Spread]] = {
    "regenerative": independent,
    "replications": independent,
    "batch_means": batch_means,
    "overlapping_batch_means": overlapping_batch_means,
    "standardized_area": standardized_area,
    "standardized_maximum": standardized_maximum,
}
