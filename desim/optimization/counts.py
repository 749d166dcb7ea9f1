"""The search for whole numbers, such as head counts by station and by shift.

At each point it measures what one more and one fewer of each do, and an integer program takes the best step by those
(after Atlason, Epelman and Henderson 2004). The runs grow until no choice is too close to call, or nearly none.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..analysis.estimate import Estimate
from ..analysis.intervals import t_quantile
from ..experiments.results.draft import listed
from .conclusion import Conclusion, conclude
from .grid import Grid, Visit
from .head_start import head_start
from .lattice import best_step
from .optimum import Optimum
from .runner import OutOfBudget
from .solution import INFEASIBLE, PRECISION, Solution

STAGES = {"compiled": (5e5, 3e6, 1.6e7), "python": (2e4, 1e5)}  # events of a run
STAGE_RUNS = 12  # that the budget must hold
MOST_STEPS = 60
SAFE, CLOSE = 1.5, 3.0  # standard errors: by which a constraint must be met, and within which a call is close
FINE = 0.03  # of what one step does to a constraint: a standard error that is small enough
ROUNDING = 1e-9


class Descent:
    """On runs of one length and one seed. An infeasible point is mended from where it is."""

    def __init__(self, grid: Grid, start: Visit, events: float, seed: int, reach: np.ndarray, safe: float) -> None:
        self.grid, self.events, self.seed, self.safe = grid, events, seed, safe
        self.here, self.reach, self.moves = start, reach, len(start.x)
        self.best = start if self.is_feasible(start) else None
        self.seen = {start.x.tobytes()}
        self.caution = 0.0  # steps' worth, by which a constraint that keeps being missed is aimed beyond

    def excess(self, visit: Visit) -> np.ndarray:
        return np.asarray(visit.values[1:] + self.safe * visit.errors[1:])

    def is_feasible(self, visit: Visit) -> bool:
        excess = self.excess(visit)
        missed = np.where(self.grid.problem.equal, np.abs(visit.values[1:]) - CLOSE * visit.errors[1:], excess)
        return bool((missed <= ROUNDING).all())

    def _narrow(self, step: np.ndarray) -> bool:
        """False if the step was a single one already."""
        if np.abs(step).max() > 1:
            self.reach = np.maximum(np.minimum(self.reach, np.abs(step).max()) // 2, 1)
        else:
            self.moves = min(self.moves, int(np.count_nonzero(step))) // 2
        return self.moves > 0

    def _propose(self) -> tuple[np.ndarray, bool]:
        """A step, and whether it promises to beat the best so far."""
        grid, here = self.grid, self.here
        effects, excess = grid.effects(here), self.excess(here) - ROUNDING
        excess = excess + self.caution * effects.sizes[1:] * (excess > 0) * ~grid.is_exact[1:]
        moves = self.moves if here is self.best else len(here.x)
        step = best_step(effects, excess, grid.problem.equal, np.minimum(grid.room(here.x), self.reach), moves)
        hope = here.values[0] + effects.of(step)[0]
        return step, bool(step.any()) and (self.best is None or hope < self.best.values[0] - ROUNDING * abs(hope))

    def _go(self, step: np.ndarray, last: np.ndarray) -> bool:
        """False if it led nowhere."""
        x = self.here.x + step * self.grid.unit
        if x.tobytes() in self.seen:
            return False
        self.seen.add(x.tobytes())
        there = self.grid.visit(x, self.events, self.seed)
        if there is None or (self.is_feasible(there) and self.best and there.values[0] >= self.best.values[0]):
            return False
        onward = (step * last > 0) & (np.abs(step) == self.reach)
        self.reach = np.where(step * last < 0, np.maximum(self.reach // 2, 1), np.where(onward, 2, 1) * self.reach)
        self.here, self.best = there, there if self.is_feasible(there) else self.best
        return True

    def run(self) -> None:
        last = away = np.zeros(len(self.reach))  # the second led away from the best
        for _ in range(MOST_STEPS):
            step, is_promising = self._propose()
            away = step if self.here is self.best else away
            if is_promising and self._go(step, last):
                last = step
            elif self.best is None:
                self.caution += 0.5
                if self.caution > 2 or not step.any():
                    return
                self.reach = np.maximum(self.reach // 2, 1)
            elif (self.here is self.best and not is_promising) or not self._narrow(away if away.any() else step):
                return
            else:
                self.here = self.best

    def ties(self, visit: Visit) -> np.ndarray:
        """By direction and parameter, the single steps that may be feasible and no worse."""
        effects = self.grid.effects(visit)
        errors = np.hypot(effects.errors[:, 1:], visit.errors[1:, None])
        may_hold = (visit.values[1:, None] + effects.values[:, 1:] <= 2 * errors + ROUNDING).all(axis=1)
        return np.asarray(effects.possible & may_hold & (effects.values[:, 0] <= 2 * effects.errors[:, 0]))

    def is_settled(self) -> bool:
        """Whether longer runs would change little."""
        visit = self.best or self.here
        effects, slight = self.grid.effects(visit), (self.grid.problem.precision or PRECISION) * abs(visit.values[0])
        is_rough = visit.errors[1:] > FINE * effects.sizes[1:]
        after = visit.values[1:, None] + effects.values[:, 1:]
        gains = effects.possible & (effects.values[:, 0] <= CLOSE * effects.errors[:, 0])
        errors = np.hypot(effects.errors[:, 1:], visit.errors[1:, None])
        gains &= (after <= CLOSE * errors + ROUNDING).all(axis=1)
        borderline = ((np.abs(after) < CLOSE * errors) & gains[:, None]).any(axis=(0, 2))
        is_open = is_rough & (borderline | (np.abs(visit.values[1:]) < CLOSE * visit.errors[1:]))
        return not is_open.any() and not (gains & self.grid.is_whole & (effects.errors[:, 0] > slight)).any()


class Counts:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.problem = grid, grid.problem
        self.seed, self.stopped = 0, ""

    def _length(self, wanted: float) -> float:
        return self.problem.runner.length(wanted, STAGE_RUNS, gradient=False)

    def _again(self, last: Descent, events: float, safe: float) -> Descent:
        """From the best so far, on other random numbers."""
        self.seed += 1
        before = last.best or last.here
        start = self.grid.visit(before.x, events, self.seed)
        return Descent(self.grid, start, events, self.seed, np.ones(len(before.x)), safe) if start else last

    def search(self, stages: tuple[float, ...]) -> Descent:
        first, *later = stages
        events = self._length(first)
        start = head_start(self.grid, events, self.seed)
        reach = np.where(self.grid.is_whole, np.maximum(np.sqrt(np.abs(start.x)) // 2, 1), 3)
        self.descent = Descent(
            self.grid, start, events, self.seed, reach, SAFE * (events / self._length(stages[-1])) ** 0.5
        )
        try:
            self.descent.run()
            for events in map(self._length, later):
                if self.descent.is_settled() or events < 2 * self.descent.events:
                    break
                self.descent = self._again(self.descent, events, SAFE * (events / self._length(stages[-1])) ** 0.5)
                self.descent.run()
        except OutOfBudget:
            self.stopped = f"the budget of {self.problem.budget.scarcer} ran out"
        except KeyboardInterrupt:
            self.stopped = "it was interrupted"
        return self.descent

    def _concluded(self) -> Conclusion:
        descent, problem = self.descent, self.problem
        values = self.grid.values_at((descent.best or descent.here).x)
        fixed = replace(problem, study=replace(problem.study, model=problem.study.model.with_params(**values)))
        fixed.runner, fixed.size, fixed.doubts = problem.runner, descent.events, problem.doubts
        why = self.stopped or ("no plan nearby is better" if descent.best else INFEASIBLE)
        solution = replace(
            Solution.at(np.zeros(0), why, descent.best is not None), settled=not self.stopped, examined=True
        )
        return conclude(fixed, solution, "lattice", searches=1 + self.seed)

    def conclude(self) -> Conclusion:
        """A fresh run has the last word. If that finds a constraint missed, the search goes on more warily."""
        conclusion = self._concluded()
        if self.descent.best and not self.stopped and any(x.is_missed(SAFE) for x in conclusion.standings):
            with suppress(OutOfBudget):
                warier = self._again(self.descent, self.descent.events, 2 * SAFE)
                warier.run()
                self.descent = warier if warier.best else self.descent
                conclusion = self._concluded()
        return replace(conclusion, optimum=self._described(conclusion))

    def _described(self, conclusion: Conclusion) -> Optimum:
        grid, optimum, visit = self.grid, conclusion.optimum, self.descent.best or self.descent.here
        ties = self.descent.ties(visit) * grid.unit if visit.effects else np.zeros((2, len(visit.x)))
        params, ends = (
            grid.values_at(visit.x),
            zip(grid.names, visit.x, visit.x - ties[1], visit.x + ties[0], strict=True),
        )
        intervals = {name: Estimate(float(x), 0.0, float(low), float(high), "lattice") for name, x, low, high in ends}
        tolerance, stopped = _tolerance(conclusion), optimum.stopped
        if optimum.feasible and not grid.is_exact[1:].all():
            within = f"to within {tolerance:.2g}" if tolerance else "with room to spare"
            stopped += f"; every constraint holds {within}, with {100 * optimum.confidence:g}% confidence"
        topped = [name for name, x, high in zip(grid.names, visit.x, grid.high, strict=True) if x == high]
        notes = [f"{listed(topped)} cannot rise within the bounds; a wider range may do better"] if topped else []
        warnings = optimum.warnings + notes * (not optimum.feasible or not grid.is_exact[0])
        return replace(
            optimum, params=params, intervals=intervals, stopped=stopped, tolerance=tolerance, warnings=warnings
        )


def _tolerance(conclusion: Conclusion) -> float:
    """By how much a constraint may be missed, at the confidence for all together (Bonferroni)."""
    margins = [x.margin for x in conclusion.standings if x.margin.stderr > 0]
    reach = float(t_quantile(1 - (1 - conclusion.optimum.confidence) / max(len(margins), 1), np.inf))
    most = max([0.0, *(reach * margin.stderr - margin.value for margin in margins)])
    return float(f"{1.05 * most:.2g}")
