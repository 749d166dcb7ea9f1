"""Fits to times of which some are only known to be longer, as the patience of a caller who was answered.

A time that was seen counts by its density, and one that was cut short by the chance of lasting so long.
"""

from __future__ import annotations

import numpy as np

from .continuous import Exponential
from .families import FAMILIES, Estimates, in_scipy
from .law import Law

FEWEST_AT_RISK = 30  # below which the curve of Kaplan and Meier is too rough to judge a law by
NUDGE = 1e-3


def survival(x: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times that were seen, the share that lasts beyond each (Kaplan and Meier 1958), and its standard error."""
    times, ended = np.unique(x[~censored], return_counts=True)
    at_risk = len(x) - np.searchsorted(np.sort(x), times)
    shares = np.cumprod(1 - ended / at_risk)
    errors = shares * np.sqrt(np.cumsum(ended / at_risk / np.maximum(at_risk - ended, 1)))
    return times, shares, np.where(at_risk >= FEWEST_AT_RISK, errors, np.inf)


class Likelihood:
    """Its arguments are the logarithms of the family's, and "mu" as it is. Times were rounded to a `step`, or 0."""

    def __init__(self, family: type[Law], x: np.ndarray, censored: np.ndarray, step: float) -> None:
        self.family, self.step = family, step
        self.seen, self.seen_counts = np.unique(x[~censored], return_counts=True)
        self.cut, self.cut_counts = np.unique(x[censored & (x > 0)], return_counts=True)
        self.least = step / 2 or x[x > 0].min()
        with np.errstate(all="raise", under="ignore"):
            self.first = FAMILIES[family].estimator(x[~censored & (x > 0)])[0]

    def arguments(self, logs: np.ndarray) -> dict[str, float]:
        return {name: float(x if name == "mu" else np.exp(x)) for name, x in zip(self.first, logs, strict=True)}

    def __call__(self, logs: np.ndarray) -> float:
        law, given = in_scipy(self.family, self.arguments(logs))
        if self.step:
            low, high = np.maximum(self.seen - self.least, 0.0), self.seen + self.least
            seen = np.log((law.sf(low, *given) - law.sf(high, *given)) / self.step)
        else:
            at_once = law.logcdf(self.least, *given) - np.log(self.least)
            seen = np.where(self.seen > 0, law.logpdf(self.seen, *given), at_once)
        return float(
            np.nan_to_num(self.seen_counts @ seen + self.cut_counts @ law.logsf(self.cut, *given), nan=-np.inf)
        )

    def information(self, logs: np.ndarray) -> np.ndarray:
        steps = NUDGE * np.eye(len(logs))
        bends = [
            [self(logs + a + b) - self(logs + a - b) - self(logs - a + b) + self(logs - a - b) for a in steps]
            for b in steps
        ]
        return -np.array(bends) / (2 * NUDGE) ** 2


@np.errstate(all="ignore")
def censored_estimates(family: type[Law], x: np.ndarray, censored: np.ndarray, step: float) -> tuple[Estimates, float]:
    """And by how many standard errors, at most, the law misses the shares that last."""
    from scipy.optimize import minimize

    likelihood = Likelihood(family, x, censored, step)
    logs = np.array([value if name == "mu" else np.log(value) for name, value in likelihood.first.items()])
    if family is Exponential:
        logs = np.log([(~censored).sum() / x.sum()])
    if family is not Exponential or step:
        options = {
            "initial_simplex": logs + np.vstack([0 * logs, 0.5 * np.eye(len(logs))]),
            "xatol": 1e-6,
            "maxiter": 2000,
        }
        logs = minimize(lambda trial: -likelihood(trial), logs, method="Nelder-Mead", options=options).x
    arguments = likelihood.arguments(logs)
    scales = np.array([1.0 if name == "mu" else value for name, value in arguments.items()])
    covariance = np.linalg.inv(likelihood.information(logs)) * np.outer(scales, scales)
    if not (np.isfinite(covariance).all() and (np.linalg.eigvalsh(covariance) > 0).all()):
        raise ValueError("the likelihood has no peak")
    law, given = in_scipy(family, arguments)
    times, shares, errors = survival(x, censored)
    gaps = np.where(np.isfinite(errors), np.abs(law.sf(times + step / 2, *given) - shares), 0.0)
    found = Estimates(arguments, covariance, likelihood(logs), float(gaps.max()))
    # The data's own errors are too small where few have ended so far, so those under the law count too.
    ordered = np.sort(x)
    hazards = np.diff(-law.logsf(ordered + step / 2, *given), prepend=0.0) / np.arange(len(x), 0, -1)
    expected = law.sf(times + step / 2, *given) * np.sqrt(hazards.cumsum()[np.searchsorted(ordered, times)])
    return found, float((gaps / np.fmax(errors, np.fmax(expected, 2 / len(x)))).max())
