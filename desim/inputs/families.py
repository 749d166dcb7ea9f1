"""The families that can be fitted, and the estimates of greatest likelihood from exact numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .continuous import Exponential, Gamma, LogNormal, Weibull
from .discrete import Bernoulli, Geometric, Poisson
from .law import Law

Estimator = Callable[[np.ndarray], tuple[dict[str, float], Any]]  # the arguments, and one observation's information
FEW_ZEROS = 0.02  # of the data. The fit keeps the mean, and gets the second moment wrong by about this share


def _exponential(x: np.ndarray) -> tuple[dict[str, float], Any]:
    return {"rate": 1 / x.mean()}, [[x.mean() ** 2]]


def _gamma(x: np.ndarray) -> tuple[dict[str, float], Any]:
    """The shape solves log(shape) - digamma(shape) = log(mean) - mean(log). scipy.stats is slow to import."""
    from scipy.optimize import brentq
    from scipy.special import digamma, polygamma

    gap = np.log(x.mean()) - np.log(x).mean()
    guess = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)  # within a few percent
    shape = brentq(lambda k: np.log(k) - digamma(k) - gap, 0.6 * guess, 1.4 * guess, disp=False)
    scale = x.mean() / shape
    return {"shape": shape, "scale": scale}, [[polygamma(1, shape), 1 / scale], [1 / scale, shape / scale**2]]


def _weibull(x: np.ndarray) -> tuple[dict[str, float], Any]:
    from scipy.optimize import brentq

    logs = np.log(x / x.max())  # so that no power overflows
    shape = brentq(lambda k: np.average(logs, weights=np.exp(k * logs)) - logs.mean() - 1 / k, 1e-4, 1e9)
    scale, tilt = x.max() * np.exp(shape * logs).mean() ** (1 / shape), 1 - np.euler_gamma
    information = [[(math.pi**2 / 6 + tilt**2) / shape**2, -tilt / scale], [-tilt / scale, (shape / scale) ** 2]]
    return {"shape": shape, "scale": scale}, information


def _lognormal(x: np.ndarray) -> tuple[dict[str, float], Any]:
    sigma = np.log(x).std()
    return {"mu": np.log(x).mean(), "sigma": sigma}, [[1 / sigma**2, 0], [0, 2 / sigma**2]]


def _poisson(x: np.ndarray) -> tuple[dict[str, float], Any]:
    return {"mean": x.mean()}, [[1 / x.mean()]]


def _geometric(x: np.ndarray) -> tuple[dict[str, float], Any]:
    return {"p": 1 / x.mean()}, [[x.mean() ** 3 / (x.mean() - 1)]]


def _bernoulli(x: np.ndarray) -> tuple[dict[str, float], Any]:
    return {"p": x.mean()}, [[1 / x.var()]]


class Family(NamedTuple):
    estimator: Estimator
    possible: Callable[[np.ndarray], np.ndarray]  # which data it can have given, if only through rounding
    wording: str  # of those


def _not_negative(x: np.ndarray) -> np.ndarray:
    return x >= 0


FAMILIES: dict[type[Law], Family] = {
    Exponential: Family(_exponential, _not_negative, "not negative"),
    Gamma: Family(_gamma, _not_negative, "not negative"),
    Weibull: Family(_weibull, _not_negative, "not negative"),
    LogNormal: Family(_lognormal, _not_negative, "not negative"),
    Poisson: Family(_poisson, lambda x: (x >= 0) & (x % 1 == 0), "whole numbers from 0 up"),
    Geometric: Family(_geometric, lambda x: (x >= 1) & (x % 1 == 0), "whole numbers from 1 up"),
    Bernoulli: Family(_bernoulli, lambda x: (x == 0) | (x == 1), "0 or 1"),
}


def in_scipy(family: type[Law], arguments: dict[str, float]) -> tuple[Any, tuple[float, ...]]:
    """A continuous law as SciPy has it, for whole arrays at once: the distribution, and its shape, place and scale."""
    from scipy import stats

    if family is Exponential:
        return stats.expon, (0.0, 1 / arguments["rate"])
    if family is LogNormal:
        return stats.lognorm, (arguments["sigma"], 0.0, math.exp(arguments["mu"]))
    return stats.gamma if family is Gamma else stats.weibull_min, (arguments["shape"], 0.0, arguments["scale"])


def scaled_moments(family: type[Law], arguments: dict[str, float], orders: np.ndarray) -> tuple[float, np.ndarray]:
    """The scale of a continuous law, and its moments in units of that."""
    from scipy.special import gamma, poch

    if family is Exponential:
        return 1 / arguments["rate"], gamma(1 + orders)
    if family is LogNormal:
        return math.exp(arguments["mu"]), np.exp((orders * arguments["sigma"]) ** 2 / 2)
    shape = arguments["shape"]
    return arguments["scale"], poch(shape, orders) if family is Gamma else gamma(1 + orders / shape)


@dataclass
class Estimates:
    arguments: dict[str, float]
    covariance: np.ndarray
    log_likelihood: float
    distance: float  # Kolmogorov's
    stray: float = 0.0  # the share of the data that are zeros beyond what the law explains, and were set aside

    def has_many_strays(self, size: int) -> bool:
        return self.stray > FEW_ZEROS and round(self.stray * size) > 2

    def shrunk(self, size: int) -> tuple[dict[str, float], np.ndarray]:
        """The arguments and their covariance once the scale is lowered, so that the mean counts the stray zeros."""
        if not self.stray:
            return self.arguments, self.covariance
        kept, arguments = 1 - self.stray, dict(self.arguments)
        own, through_kept = np.ones(len(arguments)), np.zeros(len(arguments))  # slopes: in itself, and in log(kept)
        for i, (name, value) in enumerate(self.arguments.items()):
            if name == "mu":
                arguments[name], through_kept[i] = value + math.log(kept), 1.0
            elif name in ("scale", "rate"):
                power = 1 if name == "scale" else -1
                own[i] = kept**power
                arguments[name] = value * own[i]
                through_kept[i] = power * arguments[name]
        variance = self.stray / (kept * size)  # of log(kept)
        return arguments, np.outer(own, own) * self.covariance + np.outer(through_kept, through_kept) * variance


def exact_estimates(family: type[Law], x: np.ndarray) -> Estimates:
    """The covariance is the inverse of Fisher's information."""
    with np.errstate(all="raise", under="ignore"):
        found, information = FAMILIES[family].estimator(x)
        covariance = np.linalg.inv(np.array(information, float) * len(x))
    arguments = {keyword: float(value) for keyword, value in found.items()}
    law = family(**arguments)
    values, counts = np.unique(x, return_counts=True)
    likelihood = float(counts @ [law.log_density(value) for value in values.tolist()])
    below = -np.expm1([law.log_survival(value) for value in values.tolist()])
    shares = counts.cumsum() / len(x)
    gaps = np.abs(below - shares) if law.discrete else np.maximum(shares - below, below - shares + counts / len(x))
    return Estimates(arguments, covariance, likelihood, float(gaps.max()))
