"""Fit laws to data by maximum likelihood, keeping what the data leave uncertain."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, suggest
from .continuous import Exponential, Gamma, LogNormal, Weibull
from .discrete import Bernoulli, Geometric, Poisson
from .expressions import Param
from .law import Law
from .measured import as_data

FEWEST = 5
Estimator = Callable[[np.ndarray], tuple[dict[str, float], Any]]  # the arguments, and one observation's information


def _exponential(x: np.ndarray) -> tuple[dict[str, float], Any]:
    return {"rate": 1 / x.mean()}, [[x.mean() ** 2]]


def _gamma(x: np.ndarray) -> tuple[dict[str, float], Any]:
    from scipy.special import polygamma
    from scipy.stats import gamma

    shape, _, scale = gamma.fit(x, floc=0)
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


# For each family: its estimator, which data it can have given, and those in words.
FAMILIES: dict[type[Law], tuple[Estimator, Callable[[np.ndarray], np.ndarray], str]] = {
    Exponential: (_exponential, lambda x: x >= 0, "not negative"),
    Gamma: (_gamma, lambda x: x > 0, "positive"),
    Weibull: (_weibull, lambda x: x > 0, "positive"),
    LogNormal: (_lognormal, lambda x: x > 0, "positive"),
    Poisson: (_poisson, lambda x: (x >= 0) & (x % 1 == 0), "whole numbers from 0 up"),
    Geometric: (_geometric, lambda x: (x >= 1) & (x % 1 == 0), "whole numbers from 1 up"),
    Bernoulli: (_bernoulli, lambda x: (x == 0) | (x == 1), "0 or 1"),
}


@dataclass(eq=False)
class Fit:
    """A fitted law. A model that uses `law` gets intervals that include the uncertainty of `params`."""

    name: str
    law: Law
    params: dict[str, float]
    covariance: np.ndarray  # of `params`, in their order
    size: int
    log_likelihood: float
    distance: float  # Kolmogorov's, between the law and the data
    warnings: list[str] = field(default_factory=list)  # every result of a model that uses `law` repeats them

    @property
    def aic(self) -> float:
        return 2 * len(self.params) - 2 * self.log_likelihood


class Fitted(Param):
    """A parameter that came from data. A copy at another value is an ordinary Param."""

    fit: Fit


def fit(family: type[Law] | None, data: ArrayLike, name: str) -> Fit:
    """Fit a family such as ds.Gamma to data, or the best of all if `family` is None.

    Its arguments become Params called "NAME.shape" and so on, with the inverse of Fisher's information
    as their covariance.
    """
    if family is None:
        return ranked_fits(data, name)[0]
    if not isinstance(family, type) or family not in FAMILIES:
        raise ModelError(
            f"{getattr(family, '__name__', family)} cannot be fitted; {suggest('', (f.__name__ for f in FAMILIES))}"
        )
    x, (estimator, possible, wording) = as_data(data, name), FAMILIES[family]
    if len(x) < FEWEST or x.min() >= x.max() - 1e-7 * abs(x.max()):
        raise ModelError(f"{name}: a fit needs at least {FEWEST} numbers, not all the same")
    if not possible(x).all():
        raise ModelError(f"{name}: data for {family.__name__} must be {wording}, and one is {x[~possible(x)][0]:g}")
    try:
        with np.errstate(all="raise", under="ignore"):
            arguments, information = estimator(x)
            covariance = np.linalg.inv(np.array(information, float) * len(x))
    except (ArithmeticError, ValueError, RuntimeError):
        raise ModelError(f"{name}: {family.__name__} cannot be fitted to numbers of this size and spread") from None
    params = {keyword: Fitted(f"{name}.{keyword}", float(value)) for keyword, value in arguments.items()}
    law = family(**params)
    values, counts = np.unique(x, return_counts=True)
    likelihood = float(counts @ [law.log_density(value) for value in values.tolist()])
    below, shares = -np.expm1([law.log_survival(value) for value in values.tolist()]), counts.cumsum() / len(x)
    distance = (
        np.abs(below - shares).max()
        if law.discrete
        else np.maximum(shares - below, below - shares + counts / len(x)).max()
    )
    result = Fit(name, law, {p.name: p.value for p in params.values()}, covariance, len(x), likelihood, float(distance))
    for param in params.values():
        param.fit = result
    return result


def ranked_fits(data: ArrayLike, name: str, discrete: bool = False) -> list[Fit]:
    """A fit of each family that the data allow, the best by Akaike's criterion first."""
    fits, errors = [], []
    for family in (f for f in FAMILIES if f.discrete == discrete):
        try:
            fits.append(fit(family, data, name))
        except ModelError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    return sorted(fits, key=lambda one: one.aic)
