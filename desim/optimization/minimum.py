"""The test that a point where the gradient vanishes is a minimum, and not a saddle, a summit or a plain.

Among the directions that the bounds and the binding constraints leave free, it finds those in which the Lagrangian
curves least (Rayleigh and Ritz, on Lanczos's vectors where there are many). Along those it measures the curvature
again on other random numbers, and then walks both ways until the values themselves are seen to rise, or to fall.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..analysis.series import Series
from ..experiments.results.draft import listed
from .curvature import FULL_HESSIAN
from .problem import Point, Problem
from .solution import OUTSIDE, Solution, slight
from .steps import Newton

CLEAR = 3.5  # standard errors, of a curvature or of a change in value
RISEN = 2  # the same, for a rise that the curvature has foretold
NEAR = 0.25  # of a step
VALUE_RUNS = ((1, 120), (4, 60), (16, 30))  # multiples of a run's cost, and how many such the budget must hold
SOFTER = 0.7  # of the curvature that the search assumed: below this it is corrected
SOFTEST = 0.02  # and below this it is no parabola, so the intervals come from the walk
SOFT = 0.25  # of a rise that is foretold, or of the largest move in a direction: less counts as none
ATTEMPTS = ((1, 1), (2, 1), (2, 4))  # multiples of the step and of the run's length, until a curvature is clear
SPARE = 40  # runs that the budget must hold, of the length that a measurement is raised to
MOST_DIRECTIONS = 3  # where there are too many to try all
MOST_DOUBLINGS = 24
MOST_ESCAPES = 5
NO_MINIMUM = "it kept coming to rest at points that were no minimum"
SEEDS = 3 << 18  # beyond those of the search and of its curvature


@dataclass
class Verdict:
    x: np.ndarray
    hessian: np.ndarray  # corrected, where the objective was seen to curve less
    events: float  # of its runs
    corrected: bool = False
    lower: np.ndarray | None = None  # a better point, if this is no minimum
    in_bowl: bool = False  # whether the objective curves upwards on the way there
    rivals: list[np.ndarray] = field(default_factory=list)  # how far a walk went before the objective rose
    flat: list[str] = field(default_factory=list)  # parameters

    def add_to(self, solution: Solution) -> None:
        solution.examined = True
        solution.rivals += self.rivals
        if self.flat:
            solution.doubts.append(
                f"the objective is flat, or too noisy to show a rise, along {listed(self.flat)}, so other values do "
                "as well; the intervals reach as far as that was seen"
            )


@dataclass
class Walk:
    end: np.ndarray
    fell: bool = False
    rose: bool = False
    as_assumed: bool = False  # whether the parabola can stand for this side


class Examination:
    def __init__(
        self, problem: Problem, point: Point, found: Newton, hessian: np.ndarray, steps: np.ndarray, events: float
    ) -> None:
        self.problem, self.point, self.steps, self.events = problem, point, steps, events
        self.x, self.multipliers = point.x, found.multipliers
        self.binding = problem.equal | (found.multipliers > 0)
        self.verdict = Verdict(point.x, hessian, events)
        self.seed = SEEDS + problem.runner.runs
        self.matters = slight(problem, point)
        self._centres: dict[float, Point | None] = {}
        runner = problem.runner  # a run for values alone is cheap beside finite differences
        longer = (runner.length(events * runner.cost() * k, runs, gradient=False) for k, runs in VALUE_RUNS)
        self._lengths = sorted({max(length, events) for length in longer})
        released = found.released
        beyond = np.maximum(problem.low - released.value, released.value - problem.high)
        self.free = ~(found.held & (beyond > (0 if self.binding.any() else OUTSIDE * released.stderr)))
        self.unfelt = ~np.any([(s.value != 0) | (s.stderr > 0) for s in point.slopes], axis=0)

    def _towards(self, move: np.ndarray) -> np.ndarray:
        """A move that is cut at the bounds must keep its direction, if it is to keep to the constraints."""
        end = np.clip(self.x + move, self.problem.low, self.problem.high)
        if not self.binding.any():
            return end
        moving = np.abs(move) > 1e-9 * self.steps
        share = np.min((end - self.x)[moving] / move[moving], initial=1.0)
        return np.clip(self.x + share * move, self.problem.low, self.problem.high)

    def _move(self, unit: np.ndarray) -> np.ndarray:
        return self.steps * unit / np.abs(unit).max()

    def _across(self, move: np.ndarray, events: float, seed: int) -> tuple[Series, np.ndarray] | None:
        """The change in the gradient from one end to the other, and the way between them."""
        for share in (1.0, 0.5, 0.25):  # an end may be unstable
            ends = self._towards(share * move), self._towards(-share * move)
            above = self.problem.evaluate(ends[0], events, seed)
            below = above and self.problem.evaluate(ends[1], events, seed)
            if above and below:
                return above.lagrangian(self.multipliers) - below.lagrangian(self.multipliers), ends[0] - ends[1]
        return None

    def _basis(self) -> np.ndarray:
        """Of the free directions, in columns, with each parameter measured in its steps."""
        from scipy.linalg import null_space

        axes = np.eye(len(self.x))[:, self.free & ~self.unfelt]
        normals = (self.point.jacobian[self.binding] * self.steps) @ axes
        normals = normals[normals.any(axis=1)]
        return axes @ null_space(normals / np.linalg.norm(normals, axis=1)[:, None]) if normals.size else axes

    def _product(self, unit: np.ndarray) -> np.ndarray:
        """Of the Hessian and a vector."""
        found = self._across(self._move(unit), self.events, self.seed + 1)
        length = (found[1] / self.steps) @ unit if found else 0.0
        return found[0].value * self.steps / length if found and length else np.zeros(len(unit))

    def _least_curved(self) -> list[np.ndarray]:
        basis = self._basis()
        count = basis.shape[1]
        if count <= 1:
            return list(basis.T)
        if count <= FULL_HESSIAN:
            units, products = list(basis.T), [self._product(unit) for unit in basis.T]
        else:
            random, units, products = np.random.default_rng(self.seed), [], []
            for _ in range(FULL_HESSIAN):
                unit = basis @ random.normal(size=count)
                if products and products[-1].any():
                    along = basis @ (basis.T @ products[-1])
                    unit = along + 1e-3 * unit * np.linalg.norm(along) / np.linalg.norm(unit)
                unit -= sum((unit @ other) * other for other in units)
                units.append(unit / np.linalg.norm(unit))
                products.append(self._product(units[-1]))
        reduced = np.array(units) @ np.array(products).T
        directions = np.linalg.eigh(reduced + reduced.T)[1].T @ np.array(units)
        return list(directions if count <= FULL_HESSIAN else directions[:MOST_DIRECTIONS])

    def _firmness(self, move: np.ndarray) -> tuple[float, float]:
        """The curvature along a move as a share of the assumed one, and its standard error."""
        share, error = 0.0, np.inf
        for wider, longer in ATTEMPTS:
            events = max(self.problem.runner.length(longer * self.events, SPARE), self.events)
            found = self._across(wider * move, events, self.seed + 2)
            if not found or not found[1].any():
                break
            change, way = found
            assumed = way @ self.verdict.hessian @ way
            bend = Series(change.value[None] @ way, change.errors @ way[:, None], np.zeros(1)) * (1 / assumed)
            share, error = bend.value[0], bend.stderr[0]
            if share > CLEAR * error or share + CLEAR * error < SOFTEST:
                break
        return share, error

    def _rise_in(self, x: np.ndarray, events: float) -> tuple[float, float] | None:
        """Of the Lagrangian, and its standard error. None where the model is unstable or another constraint binds."""
        if events not in self._centres:
            self._centres[events] = self.problem.evaluate(self.x, events, self.seed, gradient=False)
        centre = self._centres[events]
        there = centre and self.problem.evaluate(x, events, self.seed, gradient=False)
        if not centre or not there:
            return None
        change, weights = there.values - centre.values, np.append(1.0, self.multipliers)
        if ((there.values.value[1:] > 0) & (change.value[1:] > 0))[~self.binding].any():
            return None
        rise = Series(change.value[None] @ weights, change.errors @ weights[:, None], np.zeros(1))
        return rise.value[0], rise.stderr[0]

    def _rise(self, x: np.ndarray) -> tuple[float, float] | None:
        """What may be a fall is measured again, on longer runs."""
        for events in self._lengths:
            found = self._rise_in(x, events)
            if found is None or not max(found[1], self.matters) < -found[0] < CLEAR * found[1]:
                break
        return found

    def _walk(self, move: np.ndarray, curved: bool) -> Walk:
        last = self.x
        # Central differences see no slope on a ridge, and a long step can cross the valley beside it.
        scales = [NEAR] * bool(self.problem.runner.steps) + [2.0**k for k in range(MOST_DOUBLINGS)]
        for scale in scales:
            x = self._towards(scale * move)
            if np.allclose(x, last, rtol=0, atol=1e-9 * self.steps.min()):
                break
            found = self._rise(x)
            if found is None:
                return Walk(x, rose=True, as_assumed=curved)
            rise, error = found
            if -rise > max(CLEAR * error, self.matters):
                return Walk(x, fell=True)
            assumed = (x - self.x) @ self.verdict.hessian @ (x - self.x) / 2
            curved &= bool(rise or error)  # no change at all is the edge of a plain
            agrees = curved and rise + CLEAR * error > SOFT * assumed
            if scale >= 1 and rise > (RISEN * error if agrees else max(CLEAR * error, self.matters)):
                return Walk(x, rose=True, as_assumed=curved)
            last = x
        return Walk(last, as_assumed=curved or bool((np.abs(last - self.x) < NEAR * self.steps).all()))

    def _soften(self, move: np.ndarray, share: float) -> None:
        pushed = self.verdict.hessian @ move
        self.verdict.hessian = self.verdict.hessian - (1 - share) * np.outer(pushed, pushed) / (move @ pushed)
        self.verdict.corrected = True

    def _try(self, unit: np.ndarray, share: float, error: float) -> bool:
        """Whether all is as was assumed in this direction."""
        move, verdict = self._move(unit), self.verdict
        curved = share > max(CLEAR * error, SOFTEST)
        softer = curved and share + 2 * error < SOFTER
        if softer:
            self._soften(move, share)
        walks = [self._walk(sign * move, curved) for sign in (1, -1)]
        if falls := [walk.end for walk in walks if walk.fell]:
            verdict.lower, verdict.in_bowl = falls[0], curved and len(falls) == 1
            return False
        open_ended = [walk for walk in walks if not walk.as_assumed]
        verdict.rivals += [walk.end for walk in open_ended]
        if any(not walk.rose or abs(share) + CLEAR * error < SOFTEST for walk in open_ended):
            involved = np.abs(unit) > SOFT * np.abs(unit).max()
            verdict.flat += [name for name, flag in zip(self.problem.names, involved, strict=True) if flag]
        return not (softer or open_ended)

    def carry_out(self) -> Verdict:
        for i in np.flatnonzero(self.free & self.unfelt):
            unit = np.eye(len(self.x))[i]
            if self._product(unit).any():  # its slope is 0 just here
                self.unfelt[i] = False
                continue
            self._try(unit, 0.0, 0.0)
            if self.verdict.lower is not None:
                return self.verdict
        for unit in self._least_curved():
            if self._try(unit, *self._firmness(self._move(unit))) or self.verdict.lower is not None:
                break  # the other directions curve more
        return self.verdict
