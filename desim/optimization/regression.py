"""Polynomials fitted to noisy values and gradients, with errors that allow for common random numbers.

What a polynomial leaves out harms it most in the corners of its region. So the terms of the next degree are taken
to be there, with independent coefficients of a size that the residuals allow, and the bias that they would give a
prediction is part of its error (the alias matrix of Box and Draper 1959).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from ..analysis.intervals import t_quantile

FREEDOM = 30  # of a run's standard error
HIDDEN = 2  # standard deviations of the noise's sum of squares, which a misfit could hide behind
MOST_OMITTED = 300  # terms; of more, a sample stands for all


@dataclass
class Data:
    """One equation for each value or derivative that was estimated."""

    points: np.ndarray  # (equations, factors), coded from -1 to 1
    axis: np.ndarray  # the factor that the equation is a derivative in, or -1 for a value
    place: np.ndarray  # which point it belongs to; the value comes first
    observed: np.ndarray
    errors: np.ndarray  # (rows, equations): independent runs have rows of their own, runs in step share them

    def in_logs(self) -> Data:
        """The same for the logarithm of the output, by the chain rule."""
        own = np.flatnonzero(self.axis < 0)[self.place]
        value, is_value = self.observed[own], self.axis < 0
        errors = (self.errors - np.where(is_value, 0.0, self.observed / value) * self.errors[:, own]) / value
        return Data(
            self.points, self.axis, self.place, np.where(is_value, np.log(value), self.observed / value), errors
        )


def exponents(factors: int, degree: int, highest: np.ndarray | None = None) -> np.ndarray:
    """Every product of at most `degree` factors, with none to a power above its `highest`."""
    terms = (
        np.bincount(c, minlength=factors)
        for d in range(degree + 1)
        for c in map(np.array, combinations_with_replacement(range(factors), d))
        if len(c)
    )
    every = np.array([np.zeros(factors, int), *terms])
    return every if highest is None else every[(every <= highest).all(axis=1)]


def features(powers: np.ndarray, points: np.ndarray, axis: np.ndarray) -> np.ndarray:
    lowered = powers[None] - (np.arange(powers.shape[1]) == axis[:, None, None])
    factor = np.where(axis[:, None] < 0, 1, powers.T[axis])
    return factor * (points[:, None, :] ** np.maximum(lowered, 0)).prod(axis=2)


@dataclass
class Polynomial:
    powers: np.ndarray
    coefficients: np.ndarray
    covariance: np.ndarray
    logarithm: bool  # whether it is of the logarithm of the output
    misfit: float  # the error that noise does not explain, as a standard deviation; NaN if it could not be checked
    error: float  # the root mean square error of predictions for points left out, in the output's units
    valid: bool  # whether noise explains every one of those errors
    trusted: bool = True  # whether noise and the allowance for misfit do
    omitted: np.ndarray = field(default_factory=lambda: np.zeros((0, 1), int))  # the powers of the terms left out
    alias: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))  # the coefficients that each is mistaken for
    roughness: float = 0.0  # the size of their own coefficients

    def check(self, factors: int) -> None:
        """For one that was read from a file."""
        terms = len(self.coefficients)
        shapes = self.powers.shape, self.coefficients.shape, self.covariance.shape
        if shapes != ((terms, factors), (terms,), (terms, terms)) or (self.powers < 0).any():
            raise ValueError("the terms do not match")
        if not (np.isfinite(self.coefficients).all() and np.isfinite(self.covariance).all()):
            raise ValueError("a coefficient is missing")
        if [*map(type, (self.logarithm, self.valid, self.misfit, self.error))] != [bool, bool, float, float]:
            raise ValueError("the validation is missing")
        count = len(self.omitted)
        if count and ((self.omitted.shape, self.alias.shape) != ((count, factors), (count, terms))):
            raise ValueError("the omitted terms do not match")
        if (self.omitted < 0).any() or not (np.isfinite(self.alias).all() and 0 <= self.roughness < math.inf):
            raise ValueError("the allowance for the omitted terms is missing")

    def at(self, point: np.ndarray) -> tuple[float, float]:
        """The value and its standard error, before any logarithm is undone."""
        where = point[None], np.array([-1])
        row = features(self.powers, *where)[0]
        bias = np.nan_to_num(self.misfit)
        if len(self.omitted):
            bias = max(bias, self.roughness * np.linalg.norm(features(self.omitted, *where)[0] - self.alias @ row))
        return float(row @ self.coefficients), float(np.sqrt(max(row @ self.covariance @ row, 0) + bias**2))


def _omitted(powers: np.ndarray) -> np.ndarray:
    factors, degree, random = powers.shape[1], int(powers.sum(axis=1).max()) + 1, np.random.default_rng(0)
    if math.comb(factors + degree, degree) - len(powers) > MOST_OMITTED:
        return np.unique(random.multinomial(degree, np.ones(factors) / factors, MOST_OMITTED), axis=0)
    used = set(map(tuple, powers))
    return np.array([row for row in exponents(factors, degree) if tuple(row) not in used])


def _roughness(residuals: np.ndarray, noisy: np.ndarray, unexplained: np.ndarray) -> float:
    """By the method of moments. What noise could be hiding counts too: a test that passes does not prove a fit."""
    visible = float((unexplained**2).sum())
    if visible < 1e-12:
        return 0.0
    hidden = HIDDEN * math.sqrt(2) * np.linalg.norm(noisy.T @ noisy)
    return math.sqrt((max(residuals @ residuals - (noisy**2).sum(), 0.0) + hidden) / visible)


def _misfit(miss: np.ndarray, stderr: np.ndarray) -> float:
    """The m for which miss^2 / (stderr^2 + m^2) has mean 1 (Paule and Mandel 1982), so noisy points do not rule it."""
    ends = [0.0, float(np.abs(miss).max())]
    for _ in range(40 if ends[1] else 0):
        middle = sum(ends) / 2
        ends[int(np.mean(miss**2 / (stderr**2 + middle**2)) <= 1)] = middle
    return ends[0]


def fitted(data: Data, powers: np.ndarray, logarithm: bool = False, weighted: bool = True) -> Polynomial | None:
    """Least squares, checked by leaving out each point in turn (Kleijnen 1987).

    None if the points cannot tell the terms apart.
    """
    raw, data = data, data.in_logs() if logarithm else data
    design, noise = features(powers, data.points, data.axis), np.linalg.norm(data.errors, axis=0)
    weights = (
        1 / np.maximum(noise, max(0.2 * np.median(noise), 1e-9 * np.abs(data.observed).max(), 1e-150))
        if weighted
        else np.ones(len(noise))
    )
    weights /= weights.max()
    if np.linalg.matrix_rank(design) < len(powers):
        return None
    solver = np.linalg.pinv(design * weights[:, None]) * weights
    coefficients, spread, hat = solver @ data.observed, data.errors @ solver.T, design @ solver
    residuals, noisy = data.observed - design @ coefficients, data.errors - spread @ design.T
    omitted = _omitted(powers)
    further = features(omitted, data.points, data.axis)
    unexplained = further - hat @ further
    roughness = _roughness(residuals * weights, noisy * weights, unexplained * weights[:, None])
    fit = Polynomial(powers, coefficients, spread.T @ spread, logarithm, np.nan, np.nan, False)
    fit.omitted, fit.alias, fit.roughness = omitted, (solver @ further).T, roughness
    checks = []
    for place in range(data.place.max() + 1):
        own = np.flatnonzero(data.place == place)
        rest = np.eye(len(own)) - hat[np.ix_(own, own)]
        if np.abs(np.linalg.eigvals(rest)).min() > 1e-7:
            row = np.linalg.inv(rest)[0]
            sizes = np.linalg.norm(noisy[:, own] @ row), np.linalg.norm(row @ unexplained[own])
            checks.append((row @ residuals[own], raw.observed[own[0]], *sizes))
    if not checks:
        return fit
    miss, value, stderr, exposure = np.array(checks).T
    fit.misfit = _misfit(miss, stderr)
    fit.error = float(np.sqrt(np.mean((value * np.expm1(np.clip(-miss, -50, 50)) if logarithm else miss) ** 2)))
    size = np.abs(miss) - 1e-9 * np.abs(data.observed).max()
    most = t_quantile(1 - 0.025 / len(miss), FREEDOM)
    fit.valid = bool((size <= most * stderr).all())
    fit.trusted = bool((size <= most * np.hypot(stderr, np.maximum(roughness * exposure, fit.misfit))).all())
    if not fit.trusted:  # omitted terms that all pull one way do more harm than independent ones
        shown = (size - most * stderr)[exposure > 1e-9] / exposure[exposure > 1e-9] / 2
        fit.roughness = float(shown.max(initial=roughness))
    return fit
