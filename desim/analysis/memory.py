"""How long a series of mean zero stays correlated with its past."""

import numpy as np

FAINT = 0.06  # a correlation that is as good as none: that of an exponential decay after two to four time constants
CLEAR, STRONG = 4.0, 0.3  # standard errors that make any correlation real; a correlation that needs only half of them
FEWEST_STRETCHES = 8  # of the longest lag, in a series


def _covariance(series: np.ndarray, running: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """With the mean of the next lag to 2 lag steps, which an oscillation drops out of; and in its standard errors."""
    count = (len(series) - 2 * lag) // (2 * lag) * (2 * lag)
    later = running[2 * lag : 2 * lag + count] - running[lag : lag + count]
    stretches = (-1, 2 * lag, series.shape[1])
    products = np.einsum("ijk,ijk->ik", series[:count].reshape(stretches), later.reshape(stretches)) / lag
    total = products.sum(axis=0)
    return total / count, total / np.sqrt(np.einsum("ik,ik->k", products, products))


def memory(series: np.ndarray, faint: float = FAINT) -> np.ndarray:
    """For each column, the lag after the last at which it is still correlated; 0 if it never is.

    Noise must be ruled out where a stretch of correlated lags begins, but not where it goes on.
    """
    found, moving = np.zeros(series.shape[1], int), series.any(axis=0)
    if moving.any():
        with np.errstate(all="ignore"):
            found[moving] = _memory(np.ascontiguousarray(series[:, moving]), faint)
    return found


def _memory(series: np.ndarray, faint: float) -> np.ndarray:
    running = np.concatenate([np.zeros((1, series.shape[1])), series.cumsum(axis=0)])
    variance = (series**2).mean(axis=0)
    found, going = np.zeros(series.shape[1], int), np.zeros(series.shape[1], bool)
    lag = 1
    while lag * FEWEST_STRETCHES <= len(series):
        covariance, errors = _covariance(series, running, lag)
        correlation = covariance / variance  # a NaN fails every test below
        real = errors > np.where(correlation > STRONG, CLEAR / 2, CLEAR)
        going = (correlation > faint) & (going | real)
        lag = max(lag + 1, round(1.4 * lag))
        found[going] = lag
    return found
