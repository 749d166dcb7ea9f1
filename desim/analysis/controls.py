"""Control variates (Lavenberg and Welch 1981)."""

import numpy as np

from .series import Series
from .variance import Spread

ROWS_PER_CONTROL, FARTHEST = 8, 5
HARMFUL = 1.5  # times the standard error without the control


def _chosen(errors: np.ndarray, candidates: np.ndarray) -> list[int]:
    """Forward selection. A control costs the factor (n - q - 1) / (n - q - 2), so each must clearly earn more."""
    rows, chosen = len(errors), list[int]()
    hurdle = 2 * np.log(max(candidates.shape[1], 2)) + 1  # what the best of this many useless controls would show
    sizes = (candidates**2).sum(axis=0)
    while len(chosen) < rows // ROWS_PER_CONTROL:
        left = (candidates**2).sum(axis=0)
        usable = left > 1e-10 * sizes
        gains = np.where(usable, (errors @ candidates) ** 2 / np.where(usable, left, 1.0), 0.0)
        best, total = int(gains.argmax()), errors @ errors
        if not gains[best] * (rows - len(chosen) - 2) > hurdle * (total - gains[best]) or total == 0:
            break
        chosen.append(best)
        direction = candidates[:, best] / np.sqrt(left[best])
        errors, candidates = (
            errors - direction * (direction @ errors),
            candidates - np.outer(direction, direction @ candidates),
        )
    return chosen


def _cost(chosen: int, candidates: np.ndarray) -> float:
    """In degrees of freedom. The j-th best of m fits 2 log(m / j) more noise than one that was named beforehand."""
    m = max(int(candidates.any(axis=0).sum()), chosen)
    return min(chosen + 2 * float(np.log(m / np.arange(1, chosen + 1)).sum()), len(candidates) / 2)


def controlled(series: Series, controls: Series) -> tuple[Series, np.ndarray, np.ndarray]:
    """Each estimate less its regression on controls whose true value is 0.

    Also gives, for each, the degrees of freedom used and the leverage, for `allow_for_fitting`.
    """
    value, errors = series.value.copy(), series.errors.copy()
    used, leverage = np.zeros(len(value)), np.zeros(len(value))
    # A control far from 0 has missed a rare outcome, and the regression would reach far beyond its data.
    finite = np.isfinite(controls.errors).all(axis=0) & (np.abs(controls.value) <= FARTHEST * controls.stderr)
    controls = controls[finite]
    for i in np.flatnonzero(np.isfinite(errors).all(axis=0)) if finite.any() else ():
        if chosen := _chosen(errors[:, i], controls.errors):
            design, seen = controls.errors[:, chosen], controls.value[chosen]
            inverse = np.linalg.pinv(design)
            slopes = inverse @ errors[:, i]
            value[i] -= seen @ slopes
            errors[:, i] -= design @ slopes
            used[i], leverage[i] = _cost(len(chosen), controls.errors), ((seen @ inverse) ** 2).sum() / len(errors)
    return Series(value, errors, series.bias), used, leverage


def less_noise(series: Series, noise: Series) -> Series:
    """Each estimate less its own control, whose weight was fixed beforehand; unless that has plainly gone wrong."""
    quieter = series - noise
    is_sound = (np.abs(noise.value) <= FARTHEST * noise.stderr) & (quieter.stderr <= HARMFUL * series.stderr)
    parts = (np.where(is_sound, getattr(quieter, name), getattr(series, name)) for name in ("value", "errors", "bias"))
    return Series(*parts)


def allow_for_fitting(spread: Spread, used: np.ndarray, leverage: np.ndarray) -> Spread:
    """The variance of a regression's intercept, on n - q - 1 degrees of freedom."""
    freedom = np.maximum(spread.freedom - used, 1.0)
    spread.variance = np.where(used > 0, spread.variance * spread.freedom / freedom * (1 + leverage), spread.variance)
    spread.freedom = np.where(used > 0, freedom, spread.freedom)
    return spread
