"""The stochastic counterpart (Kleijnen and Rubinstein 1995, Algorithm 5.1).

One path at a reference point, reweighted, is a smooth function of the parameters, which an ordinary
optimiser can minimise. The path is not stored: its seed is, and each evaluation goes over it again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError, SimulationError
from ..experiments.methods.reweighting import TRUSTED_SHARE, Reweighting
from ..experiments.reading import Reading
from ..kernel.outputs import TIME, Sum
from ..kernel.traits import traits
from .averaging import LONGER
from .minimum import MOST_ESCAPES, NO_MINIMUM, Examination, Verdict
from .problem import Point, Problem
from .runner import SEARCH, OutOfBudget
from .solution import INFEASIBLE, Loss, Solution
from .steps import Newton, newton, positive, projected

FIRST_RUN = 1 << 17  # events
LADDER = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.0)  # steps to try the weights at, as shares of the parameter
HEAVIER = 1.2  # how much longer than at the reference a cycle may be
MOST_MOVES = 40
FIRST_RUNS = 200  # that the budget must hold, of the first length
PASS, EACH = 6, 1  # runs that it takes to minimise a path from a good guess, with some to spare; and for each parameter
EXAMINED = 0.1  # of the box in which the weights hold, for the first step of the test for a minimum
NARROW = 6  # standard errors of the solution, that the box should span
NARROWEST = 0.1  # of a parameter, that it should span too, or the reference would crawl
MOST_POLISHES, POLISHED = 4, 0.25  # Newton steps, and the standard errors that the last may still come to
AS_GIVEN = "the run had the length that was given; with precision=, it would be lengthened"
MOST_GROWTH = 16  # of the path, at a time
MOST_LENGTHENINGS = 2  # to do away with a warning


def _weights(reading: Reading) -> tuple[float, float]:
    """The effective share of the sample, and the mean length of a cycle."""
    (weights,) = (method for method in reading.plan.methods if isinstance(method, Reweighting))
    return weights.effective(reading) / reading.table.units, reading.estimator.number(Sum(TIME, "time"))


class TooNarrow(Exception):
    """The weights hold over so short a way that long paths would keep ending on the edge."""


@dataclass
class Box:
    """Where the weights hold."""

    low: np.ndarray
    high: np.ndarray
    heavier: np.ndarray  # for each parameter, the direction of heavier load, if any

    @property
    def steps(self) -> np.ndarray:
        return np.maximum(0.02 * (self.high - self.low), 1e-9)


@dataclass
class Counterpart:
    problem: Problem
    reference: np.ndarray
    events: float
    keeps_length: bool = False  # as in the paper, whatever precision that gives
    gives_way: bool = False  # whether to raise TooNarrow, if another method would do better
    seed: int = 0

    def __post_init__(self) -> None:
        self.solution = Solution.at(self.reference)
        self._stable = self.reference
        self._lengthenings = 0

    def at(self, x: np.ndarray) -> Point:
        return self.problem.point(x, self.problem.run(self.reference, self.events, self.seed, [x]), reported=True)

    def _can_be(self, x: np.ndarray) -> bool:
        study = self.problem.study
        try:
            traits(study.model.with_params(**self.problem.values_at(x))).check(study.steady, True)
        except ModelError:
            return False
        return True

    def trusted(self) -> Box:
        problem, x, count = self.problem, self.reference, len(self.reference)
        sizes, trials = np.maximum(np.abs(x), 0.05 * (problem.high - problem.low)), {}
        for i, unit in enumerate(np.eye(count)):
            for sign in (-1, 1):
                steps = [
                    np.clip(x + sign * unit * sizes * (s if sign > 0 else s / (1 + s)), problem.low, problem.high)
                    for s in LADDER
                ]
                trials[i, sign] = [y for y in steps if self._can_be(y)]
        points = [x, *(y for ys in trials.values() for y in ys)]
        events = self.events if self.keeps_length else min(self.events, 2 * FIRST_RUN)
        readings = iter(problem.run(x, events, self.seed, points, gradient=False).readings())
        length, ends, heavier = _weights(next(readings))[1], {-1: x.copy(), 1: x.copy()}, np.zeros(count)
        for (i, sign), ys in trials.items():
            for k, (y, (share, other)) in enumerate([(y, _weights(next(readings))) for y in ys]):
                if k and (
                    share < TRUSTED_SHARE ** (1 / count)
                    or (problem.study.steady and other > length * HEAVIER ** (1 / count))
                ):
                    break
                ends[sign][i] = y[i]
                heavier[i] = sign if problem.study.steady and other > length * 1.01 else heavier[i]
        if self.gives_way and (ends[1] - ends[-1] < np.minimum(NARROWEST * sizes, problem.width / 4)).any():
            raise TooNarrow
        return Box(ends[-1], ends[1], heavier)

    def minimum(self, guess: np.ndarray, low: np.ndarray, high: np.ndarray) -> Point:
        from scipy.optimize import minimize

        span, seen = np.maximum(high - low, 1e-12), dict[bytes, Point]()

        def at(u: np.ndarray) -> Point:
            x = np.clip(low + u * span, low, high)
            return seen.get(x.tobytes()) or seen.setdefault(x.tobytes(), self.at(x))

        start = (np.clip(guess, low, high) - low) / span
        scales = [1 / (np.abs(series.value * span).sum() or 1.0) for series in at(start).slopes]
        constraints = [
            {
                "type": "eq" if equal else "ineq",
                "fun": lambda u, j=j: -at(u).values.value[j] * scales[j],
                "jac": lambda u, j=j: -at(u).slopes[j].value * span * scales[j],
            }
            for j, equal in enumerate(self.problem.equal, 1)
        ]
        found = minimize(
            lambda u: (at(u).values.value[0] * scales[0], at(u).slopes[0].value * span * scales[0]),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints=constraints,
            options={"ftol": 1e-7, "maxiter": 40},
        )
        return at(found.x)

    def _room(self, point: Point, box: Box) -> tuple[np.ndarray, np.ndarray]:
        low = np.maximum(self.problem.low, box.low - 10 * box.steps)
        high = np.minimum(self.problem.high, box.high + 10 * box.steps)
        return low - point.x, high - point.x

    def _newton(self, point: Point, box: Box, hessian: np.ndarray) -> Newton:
        return newton(point, self.problem.equal, hessian, *self._room(point, box))

    def _hessian(self, point: Point, box: Box) -> np.ndarray:
        gentle = 1e-3 * (np.abs(point.slopes[0].value) + 1e-150) / box.steps
        multipliers = projected(point, self.problem.equal, gentle, *self._room(point, box))[1]
        inward = np.where(point.x < (box.low + box.high) / 2, box.steps, -box.steps)
        slopes = np.array([self.at(x).lagrangian(multipliers).value for x in point.x + np.diag(inward)])
        return positive((slopes - point.lagrangian(multipliers).value) / inward[:, None], point, box.steps)

    def _polished(self, box: Box, hessian: np.ndarray) -> Point:
        """With the curvature of an earlier path, Newton's steps need fewer runs than a minimiser that starts afresh."""
        x = np.clip(self.solution.estimate.value, box.low, box.high)
        for _ in range(MOST_POLISHES):
            point = self.at(x)
            target = self._newton(point, box, hessian).target
            x = np.clip(target.value, box.low, box.high)
            if (np.abs(x - point.x) <= POLISHED * target.stderr).all():
                return point
        return self.minimum(x, box.low, box.high)

    def _judge(self, point: Point, found: Newton, hessian: np.ndarray) -> Loss:
        """Make the minimum of this path the solution. Any step that Newton would still take counts as a loss."""
        self.solution = Solution(replace(found.target, value=point.x), found.released, jacobian=point.jacobian)
        self.solution.doubts = list(point.doubts)
        loss = Loss.of(self.problem, self.solution, point, hessian, found.multipliers)
        self.solution.loss = loss.share
        return loss

    def _move(self, reference: np.ndarray, growth: float = 1.0) -> None:
        """To a new path, no longer than the budget can pay to go over."""
        longest = self.problem.budget.left(SEARCH) / (PASS + EACH * len(reference))
        if growth > 1 and longest < self.events:
            raise OutOfBudget
        self.reference, self.seed = np.clip(reference, self.problem.low, self.problem.high), self.seed + 1
        self.events = max(min(growth * self.events, longest), self.events)

    def _inner_minimum(self, hessian: np.ndarray | None) -> tuple[Point, Box] | None:
        """Where the minimum lies on the edge of what the weights allow, the reference moves there."""
        problem = self.problem
        for _ in range(MOST_MOVES):
            try:
                box, guess = self.trusted(), self.solution.estimate.value
                point = self.minimum(guess, box.low, box.high) if hessian is None else self._polished(box, hessian)
            except (SimulationError, ModelError):  # the new reference does not regenerate, so go half-way back
                if self.reference is self._stable:
                    raise
                self.reference = (self.reference + self._stable) / 2
                continue
            self._stable, margin = self.reference, 1e-3 * (box.high - box.low)
            at_low = (point.x <= box.low + margin) & (box.low > problem.low)
            at_high = (point.x >= box.high - margin) & (box.high < problem.high)
            if not (at_low | at_high).any():
                return point, box
            problem.log(point)
            self.solution = Solution.at(point.x)
            self._move(point.x)
        return None

    def _examine(self, point: Point, box: Box, hessian: np.ndarray) -> Verdict:
        """On runs of their own, which do not depend on the weights."""
        steps = EXAMINED * (box.high - box.low) + 1e-6 * self.problem.width
        events = self.problem.runner.length(min(self.events, 4 * FIRST_RUN), FIRST_RUNS / 2)
        return Examination(self.problem, point, self._newton(point, box, hessian), hessian, steps, events).carry_out()

    def _is_done(self, point: Point, box: Box, verdict: Verdict) -> tuple[bool, float]:
        """And if not, how many times longer the next path should be."""
        loss = self._judge(point, self._newton(point, box, verdict.hessian), verdict.hessian)
        verdict.add_to(self.solution)
        if loss.growth > 1:
            self.solution.stopped = AS_GIVEN if self.keeps_length else ""
            return self.keeps_length, loss.growth
        self.solution.settled, self.solution.stopped = True, loss.in_words(self.problem.study.confidence)
        self._lengthenings += 1
        is_advised = any(map(LONGER.search, self.solution.doubts)) and self._lengthenings <= MOST_LENGTHENINGS
        return self.keeps_length or not is_advised, 2.0

    def _solve(self) -> Solution:
        problem, escapes, hessian = self.problem, 0, None
        for _ in range(MOST_MOVES):
            if not (inner := self._inner_minimum(hessian)):
                break
            point, box = inner
            hessian = self._hessian(point, box)
            found = self._newton(point, box, hessian)
            problem.log(point)
            if not found.feasible:
                return Solution.at(point.x, INFEASIBLE, feasible=False)
            growth = self._judge(point, found, hessian).growth
            if self.gives_way and growth > 1 and (NARROW * found.target.stderr > box.high - box.low).any():
                raise TooNarrow
            too_light = (box.heavier * (point.x - self.reference) > 0.1 * (box.high - box.low)).any()
            if (growth <= 1 or self.keeps_length) and not too_light:
                verdict = self._examine(point, box, hessian)
                if verdict.lower is not None:
                    self.solution, escapes, hessian = Solution.at(verdict.lower), escapes + 1, None
                    if escapes > MOST_ESCAPES:
                        return Solution.at(verdict.lower, NO_MINIMUM)
                    self._move(verdict.lower)
                    continue
                done, growth = self._is_done(point, box, verdict)
                if done:
                    return self.solution
            # The rule of the heaviest load: the reference is moderately heavier than the solution.
            room = np.where(box.heavier > 0, box.high - self.reference, self.reference - box.low)
            shift = box.heavier * np.minimum(0.05 * (box.high - box.low), room)  # little, near instability
            self._move(point.x + shift, 1.0 if self.keeps_length else float(np.clip(1.5 * growth, 1, MOST_GROWTH)))
        return replace(self.solution, stopped=self.solution.stopped or "the reference kept moving without settling")

    def solve(self) -> Solution:
        try:
            return self._solve()
        except OutOfBudget:
            why = f"the budget of {self.problem.budget.scarcer} ran out"
        except KeyboardInterrupt:
            why = "it was interrupted"
        return replace(self.solution, stopped=self.solution.stopped or why)
