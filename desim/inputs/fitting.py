"""Fit laws to data by maximum likelihood, keeping what the data leave uncertain."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, suggest
from .censoring import censored_estimates
from .continuous import Exponential
from .expressions import Param
from .families import FAMILIES, Estimates, exact_estimates
from .law import Law
from .measured import as_data
from .misfits import NOTICEABLE, SURE, dependence, misfit
from .rounding import rounded_estimates, step_of

FEWEST = 5
NO_MATTER = 0.5  # standard errors; where rounding moves the estimates by less, they are the textbook's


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
    data: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    censored: np.ndarray | None = field(default=None, repr=False)

    @property
    def aic(self) -> float:
        return 2 * len(self.params) - 2 * self.log_likelihood


class FromData(Param):
    """A parameter of a fitted law. At another value it is no longer uncertain, but the law is as doubtful as before."""

    def __init__(self, name: str, value: float, doubts: list[str]) -> None:
        super().__init__(name, value)
        self.doubts = doubts

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        moved = super().__deepcopy__(memo)
        if moved is self:
            return self
        twin = FromData(self.name, moved._value, self.doubts)
        twin._frozen_at = self._frozen_at
        return twin


class Fitted(FromData):
    """One that has the value which the data gave."""

    fit: Fit


def doubts_about(params: Iterable[Param]) -> list[str]:
    """The warnings of the fits that these parameters came from, whatever their values are now."""
    return list(dict.fromkeys(doubt for param in params if isinstance(param, FromData) for doubt in param.doubts))


def _varies(x: np.ndarray) -> bool:
    return len(x) >= FEWEST and x.min() < x.max() - 1e-7 * abs(x.max())


class Sample:
    """Data, with what holds of them whatever the family."""

    def __init__(self, data: ArrayLike, name: str, discrete: bool, censored: ArrayLike | None = None) -> None:
        self.x, self.name, self.discrete = as_data(data, name), name, discrete
        self.censored = None if censored is None else np.asarray(censored)
        if self.censored is not None:
            if discrete or self.censored.shape != self.x.shape or not np.isin(self.censored, (0, 1)).all():
                raise ModelError(f"{name}: censored must be True or False for each of the {len(self.x):,} times")
            self.censored = self.censored.astype(bool)
            if not _varies(self.x[~self.censored & (self.x > 0)]):
                raise ModelError(f"{name}: a fit needs at least {FEWEST} times that are not censored, not all the same")
        if not _varies(self.x):
            raise ModelError(f"{name}: a fit needs at least {FEWEST} numbers, not all the same")

    @cached_property
    def step(self) -> float:
        return 0.0 if self.discrete else step_of(self.x)

    @cached_property
    def dependence(self) -> list[str]:
        return dependence(self.x, self.step, self.name)

    def _estimates(self, family: type[Law]) -> Estimates:
        x, positive = self.x, self.x[self.x > 0]
        if self.step:
            return rounded_estimates(family, x, self.step)
        if self.discrete or (family is Exponential and not _varies(positive)):
            return exact_estimates(family, x)
        if not _varies(positive):
            raise ValueError("too few are not 0")
        return replace(exact_estimates(family, positive), stray=1 - len(positive) / len(x))

    def _arguments(self, family: type[Law], found: Estimates) -> tuple[dict[str, float], np.ndarray]:
        arguments, covariance = found.shrunk(len(self.x))
        if (self.step or found.stray) and (family is Exponential or self.x.min() > 0):
            textbook = exact_estimates(family, self.x)
            shift = np.subtract(list(textbook.arguments.values()), list(arguments.values()))
            if shift @ np.linalg.solve(covariance, shift) < NO_MATTER**2:
                return textbook.arguments, textbook.covariance
        return arguments, covariance

    def _whole(self, family: type[Law]) -> tuple[Estimates, list[str]]:
        found = self._estimates(family)
        arguments, covariance = self._arguments(family, found)
        warnings = [*self.dependence, *misfit(family, found, self.x, self.step, self.name)]
        return replace(found, arguments=arguments, covariance=covariance), warnings

    def _in_part(self, family: type[Law], censored: np.ndarray) -> tuple[Estimates, list[str]]:
        """Waits that follow each other are alike because of the queue, so their order says nothing of the law."""
        found, errors = censored_estimates(family, self.x, censored, self.step)
        doubt = (
            f'the {family.__name__} law fits the data of "{self.name}" poorly: the shares that last beyond some time '
            f'differ by {found.distance:.1%}; consider dist = "best_fit"'
        )
        return found, [doubt] * (errors > SURE and found.distance > NOTICEABLE)

    def fit(self, family: type[Law]) -> Fit:
        x, name = self.x, self.name
        if len(wrong := x[~FAMILIES[family].possible(x)]):
            raise ModelError(
                f"{name}: data for {family.__name__} must be {FAMILIES[family].wording}, and one is {wrong[0]:g}"
            )
        try:
            found, warnings = self._whole(family) if self.censored is None else self._in_part(family, self.censored)
        except (ArithmeticError, ValueError, RuntimeError):
            raise ModelError(f"{name}: {family.__name__} cannot be fitted to numbers of this size and spread") from None
        arguments, covariance = found.arguments, found.covariance
        params = {keyword: Fitted(f"{name}.{keyword}", float(value), warnings) for keyword, value in arguments.items()}
        values = {f"{name}.{keyword}": float(value) for keyword, value in arguments.items()}
        result = Fit(name, family(**params), values, covariance, len(x), found.log_likelihood, found.distance, warnings)
        result.data, result.censored = x, self.censored
        for param in params.values():
            param.fit = result
        return result


def fit(family: type[Law] | None, data: ArrayLike, name: str, *, censored: ArrayLike | None = None) -> Fit:
    """Fit a family such as ds.Gamma to data, or the best of all if `family` is None.

    Its arguments become Params called "NAME.shape" and so on, with the inverse of Fisher's information
    as their covariance. Rounding and a few zeros are allowed for. `warnings` tells of a poor fit, and of data that
    are not independent, such as gaps with a daily pattern. `censored` is True for each time that was cut short, as
    the patience of a caller is who was answered.
    """
    if family is None:
        return ranked_fits(data, name, censored=censored)[0]
    if not isinstance(family, type) or family not in FAMILIES:
        raise ModelError(
            f"{getattr(family, '__name__', family)} cannot be fitted; {suggest('', (f.__name__ for f in FAMILIES))}"
        )
    return Sample(data, name, family.discrete, censored).fit(family)


def ranked_fits(data: ArrayLike, name: str, discrete: bool = False, censored: ArrayLike | None = None) -> list[Fit]:
    """A fit of each family that the data allow, the best by Akaike's criterion first."""
    sample, fits, errors = Sample(data, name, discrete, censored), [], []
    for family in (f for f in FAMILIES if f.discrete == discrete):
        try:
            fits.append(sample.fit(family))
        except ModelError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    return sorted(fits, key=lambda one: one.aic)
