"""The stochastic counterpart (Kleijnen and Rubinstein 1995, Algorithm 5.1).

One path at a reference point, reweighted, is a smooth function of the parameters, which an ordinary
optimiser can minimise. The path is not stored: its seed is, and each evaluation goes over it again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.series import Series
from ..errors import ModelError, SimulationError
from ..experiments.reading import Reading
from ..experiments.reporting import TRUSTED_SHARE
from .problem import OutOfBudget, Point, Problem
from .steps import INFEASIBLE, Solution, expected_loss, newton, positive, projected

FIRST_RUN = 1 << 17  # events
LADDER = (0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.0)  # steps to try the weights at, as shares of the parameter
HEAVIER = 1.2  # how much longer than at the reference a cycle may be
MOST_MOVES = 40


def _weights(reading: Reading) -> tuple[float, float]:
    """The effective share of the sample, and the mean length of a cycle."""
    table = reading.table
    if reading.point is None:
        return 1.0, table.parts["sums"][:, 0].sum() / table.sizes.sum()
    total, squares = table.parts["weights"][:, :, reading.point].sum(axis=0)
    return total**2 / squares / table.sizes.sum() if squares else 0.0, table.parts["weighted"][
        :, reading.point, 0
    ].sum() / table.sizes.sum()


@dataclass
class Counterpart:
    problem: Problem
    reference: np.ndarray
    events: float
    seed: int = 0

    def at(self, x: np.ndarray) -> Point:
        return self.problem.point(x, self.problem.run(self.reference, self.events, self.seed, [x])[0])

    def _can_be(self, x: np.ndarray) -> bool:
        study = self.problem.study
        try:
            study.model.with_params(**self.problem.values_at(x))._check(study.steady, True)
        except ModelError:
            return False
        return True

    def trusted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The box in which the weights hold, and for each parameter the direction of heavier load, if any."""
        problem, x, count = self.problem, self.reference, len(self.reference)
        sizes, trials = np.maximum(np.abs(x), 0.05 * (problem.high - problem.low)), {}
        for i, unit in enumerate(np.eye(count)):
            for sign in (-1, 1):
                steps = [
                    np.clip(x + sign * unit * sizes * (s if sign > 0 else s / (1 + s)), problem.low, problem.high)
                    for s in LADDER
                ]
                trials[i, sign] = [y for y in steps if self._can_be(y)]
        readings = iter(
            problem.run(x, self.events, self.seed, [x, *(y for ys in trials.values() for y in ys)], gradient=False)
        )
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
        return ends[-1], ends[1], heavier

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
            options={"ftol": 1e-9, "maxiter": 40},
        )
        return at(found.x)

    def _with_errors(self, point: Point, low: np.ndarray, high: np.ndarray) -> tuple[Series, np.ndarray, bool]:
        problem, steps = self.problem, np.maximum(0.02 * (high - low), 1e-9)
        room = (
            np.maximum(problem.low, low - 10 * steps) - point.x,
            np.minimum(problem.high, high + 10 * steps) - point.x,
        )
        _, multipliers, _ = projected(
            point, problem.equal, 1e-3 * (np.abs(point.slopes[0].value) + 1e-150) / steps, *room
        )
        inward = np.where(point.x < (low + high) / 2, steps, -steps)
        changes = [
            self.at(x).lagrangian(multipliers).value - point.lagrangian(multipliers).value
            for x in point.x + np.diag(inward)
        ]
        hessian = positive(np.array(changes) / inward[:, None], point, steps)
        found = newton(point, problem.equal, hessian, *room)
        return Series(point.x, found.target.errors, found.target.bias), hessian, found.feasible

    def solve(self) -> Solution:
        """Where the minimum lies on the edge of what the weights allow, the reference moves there."""
        problem, width = self.problem, self.problem.high - self.problem.low
        estimate, stable = Series(self.reference, np.full((2, len(width)), np.nan), 0 * width), self.reference
        try:
            for _ in range(MOST_MOVES):
                try:
                    low, high, heavier = self.trusted()
                    point = self.minimum(estimate.value, low, high)
                except (SimulationError, ModelError):  # the new reference does not regenerate, so go half-way back
                    if self.reference is stable:
                        raise
                    self.reference = (self.reference + stable) / 2
                    continue
                problem.log(point)
                stable, margin = self.reference, 1e-3 * (high - low)
                edge = ((point.x <= low + margin) & (low > problem.low)) | (
                    (point.x >= high - margin) & (high < problem.high)
                )
                if edge.any():
                    self.reference, self.seed = point.x, self.seed + 1
                    estimate = Series(point.x, estimate.errors * np.nan, estimate.bias)
                    continue
                estimate, hessian, feasible = self._with_errors(point, low, high)
                ratio = expected_loss(estimate, hessian) / (problem.precision * abs(point.values.value[0]) + 1e-300)
                too_light = heavier * (point.x - self.reference) > 0.1 * (high - low) * np.abs(heavier)
                if not feasible:
                    return Solution(replace(estimate, errors=estimate.errors * np.nan), INFEASIBLE, False)
                if (ratio <= 1 or problem.size) and not (too_light & (heavier != 0)).any():
                    return Solution(
                        estimate, "the minimum lies where the weights of one run can be trusted", settled=True
                    )
                # The rule of the heaviest load: the reference is moderately heavier than the solution.
                room = np.where(heavier > 0, high - self.reference, self.reference - low)  # little, near instability
                shift = heavier * np.minimum(0.05 * (high - low), room)
                self.reference = np.clip(point.x + shift, problem.low, problem.high)
                self.events, self.seed = problem.size or self.events * float(np.clip(1.3 * ratio, 1, 8)), self.seed + 1
        except OutOfBudget:
            return Solution(estimate, "the budget of events ran out")
        except KeyboardInterrupt:
            return Solution(estimate, "it was interrupted")
        return Solution(estimate, f"the reference moved {MOST_MOVES} times without settling")
