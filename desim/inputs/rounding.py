"""Fits to rounded measurements, by the likelihood of the cells that they fell in.

A time may have been rounded to the nearest step, or be the difference of two rounded moments, which is off by up to
a whole step either way. Either gives zeros. Zeros that neither explains are set aside as stray.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .continuous import Exponential
from .families import FAMILIES, Estimates, in_scipy
from .law import Law

FINE = 0.02  # a step below this share of the standard deviation changes no fit, unless values are near 0
NEAR_ZERO = 5  # steps
FEWEST_VALUES = 4  # that differ; fewer cannot settle a shape
MOST_CELLS = 512
CLEARLY = 4.0  # taken off the log-likelihood for many stray zeros or the less usual rounding, lest chance pick it
USUAL_ZEROS = 0.01  # a greater share of zeros suggests gaps between timestamps


class Rounding(NamedTuple):
    """A time is recorded as k steps or fewer with the mean chance that it is below (k + offset) steps."""

    offsets: np.ndarray
    weights: np.ndarray


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
NEAREST = Rounding(np.array([0.5]), np.array([1.0]))
BETWEEN_STAMPS = Rounding((_NODES + 1) / 2, _WEIGHTS / 2)


def step_of(x: np.ndarray) -> float:
    """The step to which the numbers were rounded; 0 if there is none, or it is too fine to matter."""
    gaps = np.diff(np.unique(x))
    gaps = gaps[gaps > 1e-9 * x.max()]  # smaller ones come from arithmetic
    if not len(gaps) or (len(gaps) + 1 < FEWEST_VALUES and x.min() > 0):
        return 0.0
    step = float(gaps.min())
    steps = x / step
    on_grid = np.abs(steps - steps.round()).max() < 1e-3
    return step if on_grid and (steps.std() * FINE < 1 or steps.min() < NEAR_ZERO) else 0.0


class Cells:
    """The counts of the zeros, of ranges of steps above them, and of the empty range beyond the greatest."""

    def __init__(self, x: np.ndarray, step: float) -> None:
        steps = (x / step).round()
        least, greatest = steps[steps > 0].min(), steps.max()
        if greatest - least < MOST_CELLS:
            tops = np.arange(least, greatest + 1)
        else:
            tops = np.geomspace(least, greatest, MOST_CELLS).round()
        self.tops, self.step = np.unique([0, least - 1, *tops]), step
        self.counts = np.bincount(np.searchsorted(self.tops, steps), minlength=len(self.tops) + 1)
        self.widths = step * np.diff(self.tops, prepend=-1, append=greatest + 1)

    def chances(self, family: type[Law], arguments: dict[str, float], rounding: Rounding) -> np.ndarray:
        distribution, given = in_scipy(family, arguments)
        edges = (self.tops[:, None] + rounding.offsets) * self.step
        below = np.r_[0.0, distribution.cdf(edges, *given) @ rounding.weights, 1.0]
        above = np.r_[1.0, distribution.sf(edges, *given) @ rounding.weights, 0.0]
        return np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 1e-300)


class Account:
    """One way in which the family can have given the cells: a rounding, with or without stray zeros."""

    def __init__(self, family: type[Law], cells: Cells, rounding: Rounding, strays: bool) -> None:
        self.family, self.cells, self.rounding, self.strays = family, cells, rounding, strays
        self.size = cells.counts.sum()
        self.zeros = cells.counts[0] / self.size

    def _own(self, arguments: dict[str, float]) -> np.ndarray:
        return self.cells.chances(self.family, arguments, self.rounding)

    def chances(self, arguments: dict[str, float]) -> np.ndarray:
        own = self._own(arguments)
        if self.strays and own[0] < self.zeros:
            return np.r_[self.zeros, own[1:] * (1 - self.zeros) / (1 - own[0])]
        return own

    def _best(self, start: dict[str, float]) -> dict[str, float]:
        from scipy.optimize import minimize

        def moved(by: np.ndarray) -> dict[str, float]:
            pairs = zip(start.items(), by.tolist(), strict=True)
            return {name: x + move if name == "mu" else x * math.exp(move) for (name, x), move in pairs}

        def misfit(by: np.ndarray) -> float:
            return -self.cells.counts @ np.log(self.chances(moved(by)))

        simplex = np.vstack([np.zeros(len(start)), 0.05 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-4}
        return moved(minimize(misfit, simplex[0], method="Nelder-Mead", options=options).x)

    def _covariance(self, arguments: dict[str, float]) -> np.ndarray:
        """Fisher's information in one observation is the sum over the cells of dp dp' / p."""
        slopes = []
        for name, x in arguments.items():
            nudge = 1e-6 * (1.0 if name == "mu" else x)
            up, down = (self.chances(arguments | {name: x + change}) for change in (nudge, -nudge))
            slopes.append((up - down) / (2 * nudge))
        scaled = np.array(slopes) / np.sqrt(self.chances(arguments))
        return np.linalg.inv(scaled @ scaled.T * self.size)

    def estimates(self, start: dict[str, float]) -> Estimates:
        arguments, counts = self._best(start), self.cells.counts
        chances, explained = self.chances(arguments), self._own(arguments)[0]
        return Estimates(
            arguments,
            self._covariance(arguments),
            log_likelihood=float(counts @ np.log(chances / self.cells.widths)),  # on the scale of a density
            distance=float(np.abs(np.cumsum(chances - counts / self.size)).max()),
            stray=float((chances[0] - explained) / (1 - explained)),
        )


def rounded_estimates(family: type[Law], x: np.ndarray, step: float) -> Estimates:
    cells = Cells(x, step)
    if np.count_nonzero(cells.counts) < FEWEST_VALUES and family is not Exponential:
        raise ValueError("too few different values")
    with np.errstate(all="raise", under="ignore"):
        start = {name: float(value) for name, value in FAMILIES[family].estimator(x[x > 0])[0].items()}
    usual = BETWEEN_STAMPS if cells.counts[0] > USUAL_ZEROS * len(x) else NEAREST
    accounts = []
    for rounding in (NEAREST, BETWEEN_STAMPS):
        for strays in (False, True) if cells.counts[0] and np.count_nonzero(cells.counts) > 2 else (False,):
            try:
                with np.errstate(all="ignore"):
                    found = Account(family, cells, rounding, strays).estimates(start)
            except (ArithmeticError, np.linalg.LinAlgError):  # this account fits so badly that the search ran away
                continue
            if np.isfinite(found.covariance).all() and math.isfinite(found.log_likelihood):
                found.log_likelihood -= CLEARLY * (found.has_many_strays(len(x)) + (rounding is not usual))
                accounts.append(found)
    return max(accounts, key=lambda found: found.log_likelihood)
