"""What a search has found, and how much the noise in it may cost."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..analysis.intervals import Intervals, intervals
from ..analysis.series import Series
from ..analysis.variance import independent
from .problem import Point, Problem

PRECISION = 5e-4  # of the objective, unless the user gives one
BINDING_PRECISION = 1e-2  # the same for the noise in a binding constraint, which costs in proportion and not squared
OUTSIDE = 3  # standard errors beyond its bound, at which a parameter is taken to rest on it
INFEASIBLE = "the constraints could not be met"


@dataclass
class Solution:
    estimate: Series
    released: Series | None = None  # where parameters on a bound would go without it
    stopped: str = ""
    feasible: bool = True
    settled: bool = False  # whether it stopped because it had the answer
    examined: bool = False  # whether it passed the test for a minimum
    loss: float = np.nan  # the share of the objective that its noise may cost
    jacobian: np.ndarray | None = None  # of the constraints
    rivals: list[np.ndarray] = field(default_factory=list)  # points that the intervals must reach
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, x: np.ndarray, stopped: str = "", feasible: bool = True) -> Solution:
        """With no intervals."""
        return cls(Series(x, np.full((2, len(x)), np.nan), np.zeros(len(x))), stopped=stopped, feasible=feasible)

    def intervals(self, problem: Problem) -> Intervals:
        found, released = (
            intervals(series, independent(series.errors), problem.study.confidence)
            for series in (self.estimate, self.released or self.estimate)
        )
        # A parameter that rests on its bound for want of a reason to leave it may belong further in.
        low = np.min([found.low, released.low, *self.rivals], axis=0)
        high = np.max([found.high, released.high, *self.rivals], axis=0)
        value, low, high = (np.clip(x, problem.low, problem.high) for x in (self.estimate.value, low, high))
        stderr = found.stderr + np.maximum(np.maximum(found.low - low, high - found.high), 0.0) / 2
        return replace(found, value=value, stderr=stderr, low=low, high=high)


def slight(problem: Problem, point: Point) -> float:
    """A change in the objective that is within the precision."""
    return (problem.precision or PRECISION) * abs(float(point.values.value[0]))


def mean_loss(errors: np.ndarray, hessian: np.ndarray) -> float:
    """How far above its least value the objective is, on average, for these errors in the solution."""
    return float(((errors @ hessian) * errors).sum() / 2)


def _loss_bound(errors: np.ndarray, hessian: np.ndarray, confidence: float) -> float:
    """The loss e'He / 2 is a sum of squares of normals, and so nearly a multiple of a chi-square (Satterthwaite)."""
    from scipy.special import chdtri

    product = errors.T @ errors @ hessian
    total = np.trace(product)
    if not total > 0:
        return 0.0
    freedom = 1 / np.sum((product / total) * (product / total).T)
    return float(total / 2 * chdtri(freedom, 1 - confidence) / freedom)


@dataclass
class Loss:
    """What the errors in a solution may cost, at the study's confidence, as shares of the objective."""

    curved: float  # by missing the bottom of the bowl
    binding: float  # by meeting a noisy constraint too well, or not quite
    precision: float | None

    @classmethod
    def of(
        cls, problem: Problem, solution: Solution, point: Point, hessian: np.ndarray, multipliers: np.ndarray
    ) -> Loss:
        from scipy.special import ndtri

        released, confidence = solution.released or solution.estimate, problem.study.confidence
        within = np.clip(released.value, problem.low, problem.high)
        resting = np.abs(released.value - within) > OUTSIDE * released.stderr
        curved = _loss_bound(np.where(resting, 0.0, released.errors), hessian, confidence)
        curved += mean_loss(within - solution.estimate.value, hessian)
        binding = ndtri((1 + confidence) / 2) * np.linalg.norm(
            solution.estimate.errors @ (multipliers @ point.jacobian)
        )
        size = abs(point.values.value[0]) + 1e-150
        return cls(curved / size, float(binding / size), problem.precision)

    @property
    def share(self) -> float:
        return self.curved + self.binding

    @property
    def growth(self) -> float:
        """How many times the events are needed: the n for which curved / n + binding / sqrt(n) is just allowed."""
        curved = min(self.curved / (self.precision or PRECISION), 1e100)
        binding = min(self.binding / (self.precision or BINDING_PRECISION), 1e50)
        return float((binding + np.sqrt(binding**2 + 4 * curved)) / 2) ** 2

    def in_words(self, confidence: float) -> str:
        allowed = self.precision or (PRECISION if self.share <= PRECISION else BINDING_PRECISION)
        return (
            f"the noise left in the solution costs under {100 * allowed:g}% of the objective, "
            f"with {100 * confidence:g}% confidence"
        )
