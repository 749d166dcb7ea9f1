"""Intervals that allow for skew.

Queueing output is skewed: a run that missed its long excursions has both a low estimate and a small
standard error. Hall's (1992) transformation of the t statistic corrects for that,

    g(t) = t + k t^2 / 3 + k^2 t^3 / 27 + k / 6,    k the skew of the estimate,

but the same runs also understate k. So only the long side of the interval moves, and the other stays where
Student's t puts it.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from . import student
from .estimate import Estimate
from .series import Series
from .variance import Spread

STEEPEST = 0.45  # beyond this skew, the cubic turns back and would shorten the interval
TRUSTED_SKEW = 0.45  # above it, the measured coverage of 95% intervals falls below 94%
FEWEST_ROWS = 10


def check_confidence(confidence: float) -> None:
    if not isinstance(confidence, float) or not 0 < confidence < 1:
        raise ModelError(f"confidence must be between 0 and 1, such as 0.95, not {confidence!r}")


def roughly(factor: float) -> str:
    """A factor by which to lengthen a run, to one digit."""
    return f"{float(f'{max(factor, 2):.1g}'):,.0f}"


def lopsidedness(errors: np.ndarray) -> np.ndarray:
    """The size of each column's L-skewness (Hosking 1990). Unlike the skew, it hardly needs the largest rows."""
    rows = len(errors)
    if rows < FEWEST_ROWS:
        return np.zeros(errors.shape[1])
    rank = np.arange(rows)
    once, twice = rank / (rows - 1), rank * (rank - 1) / ((rows - 1) * (rows - 2))
    ordered = np.sort(errors, axis=0)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.abs((6 * twice - 6 * once + 1) @ ordered / ((2 * once - 1) @ ordered)))


def t_quantile(p: float, freedom: np.ndarray | float) -> np.ndarray:
    found = [student.quantile(float(p), one) for one in np.ravel(freedom).astype(float).tolist()]
    return np.reshape(found, np.shape(freedom))[()]


def _long_side(t: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """How many standard errors the interval reaches on the side of the long tail."""
    k = np.clip(np.abs(skew), 1e-9, None)
    bend = np.minimum(k, STEEPEST * 1.96 / np.maximum(t, 1.96))
    return 3 / bend * (1 - np.cbrt(1 - bend * (t + bend / 6))) * np.sqrt(k / bend)


@dataclass
class Intervals:
    value: np.ndarray
    stderr: np.ndarray
    low: np.ndarray
    high: np.ndarray
    shortfall: np.ndarray  # how many times longer the run must be for the interval to be trusted; 1 if it can be

    def estimate(self, i: int, method: str, reason: str = "") -> Estimate:
        return Estimate(
            float(self.value[i]), float(self.stderr[i]), float(self.low[i]), float(self.high[i]), method, reason
        )


def intervals(
    series: Series, spread: Spread, confidence: float, unbias: bool = False, stretch: np.ndarray | float = 1.0
) -> Intervals:
    """`stretch` multiplies the skew that the long side allows for."""
    with np.errstate(all="ignore"):
        stderr = np.sqrt(spread.variance)
        exact = stderr <= 1e-13 * np.abs(series.value)  # nothing but rounding
        skew = np.where(exact, 0.0, spread.skew)
        value = series.value - np.where(unbias & ~exact & (np.abs(series.bias) < stderr), series.bias, 0.0)
        t = t_quantile((1 + confidence) / 2, spread.freedom)
        long_side = _long_side(t, skew * stretch)
        below, above = np.where(skew < 0, long_side, t), np.where(skew > 0, long_side, t)
    shortfall = np.where(np.abs(skew) > TRUSTED_SKEW, 2 * (skew / TRUSTED_SKEW) ** 2, 1.0)
    shortfall = np.maximum(shortfall, np.where(spread.correlated & ~exact, 8.0, 1.0))
    if len(series.errors) < FEWEST_ROWS:
        shortfall = np.maximum(shortfall, np.where(exact, 1.0, 3 * FEWEST_ROWS / len(series.errors)))
    return Intervals(value, stderr, value - below * stderr, value + above * stderr, shortfall)
