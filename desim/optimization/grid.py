"""A problem in whole numbers, and what runs say about its points. Other parameters move in coarse steps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import ModelError, SimulationError
from ..experiments.methods.effects import run_all
from ..experiments.methods.neighbours import Neighbours, length_of
from ..experiments.reading import Reading
from ..experiments.running.plan import events_of
from ..inputs.expressions import Expression, Param, differentiate, nodes, value_of
from ..kernel.model import declared
from ..kernel.outputs import Quantile, Sum
from .lattice import Effects, groups
from .problem import Problem, check_region
from .runner import PAIRED, OutOfBudget

STEPS = 24  # across the range of a parameter that is no whole number
EFFECT_WORK, SHORTEST_SHARE = 2, 16  # all runs for the effects, in runs at the point; and one at least, as a fraction
SHORTEST = {True: 1 << 16, False: 64}  # events of a steady state, or replications


@dataclass
class Visit:
    x: np.ndarray
    values: np.ndarray  # of the objective, to be minimised, and of the constraints
    errors: np.ndarray
    reading: Reading
    effects: Effects | None = None


def _is_exact(formula: Expression) -> bool:
    return not any(isinstance(node, Sum | Quantile) for node in nodes(formula))


class Grid:
    def __init__(self, problem: Problem, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.problem, model = problem, problem.study.model
        self.names, low, high = check_region(model, bounds, "bounds")
        self.is_whole = np.array([name in declared(model).whole for name in self.names])
        self.low, self.high = np.where(self.is_whole, np.ceil(low), low), np.where(self.is_whole, np.floor(high), high)
        for name in np.array(self.names)[self.low > self.high]:
            raise ModelError(f'"{name}" is a whole number, and there is none within its bounds')
        self.unit = np.where(self.is_whole, 1.0, (high - low) / STEPS)
        self.own = np.clip([problem.study.values[name] for name in self.names], self.low, self.high)
        self._formulas = [problem.study.expression(formula) for formula in problem.formulas]
        self.is_exact = np.array([_is_exact(formula) for formula in self._formulas])
        self.refusal = ""  # why the last point could not be used
        self._felt: np.ndarray | None = None

    def values_at(self, x: np.ndarray) -> dict[str, float]:
        pairs = zip(self.names, x.tolist(), self.is_whole, strict=True)
        return {name: round(value) if is_whole else value for name, value, is_whole in pairs}

    def room(self, x: np.ndarray) -> np.ndarray:
        """In steps, up and down."""
        return np.floor(np.array([self.high - x, x - self.low]) / self.unit + 1e-9)

    def worked_out(self, formula: Expression, x: np.ndarray) -> float:
        values = self.values_at(x)

        def leaf(node: Expression) -> float:
            return float(values.get(node.name, value_of(node))) if isinstance(node, Param) else value_of(node)

        return float(differentiate(formula, leaf)[0])

    def exactly(self, x: np.ndarray) -> np.ndarray:
        """The rows that need no run; 0 for the others."""
        pairs = zip(self._formulas, self.is_exact, strict=True)
        return np.array([self.worked_out(formula, x) if is_exact else 0.0 for formula, is_exact in pairs])

    def visit(self, x: np.ndarray, events: float, seed: int) -> Visit | None:
        """None where the model is refused or unstable. Runs of one seed are on common random numbers."""
        problem, study = self.problem, self.problem.study
        if problem.budget.spent and events > problem.runner.affordable(gradient=False):
            raise OutOfBudget
        try:
            model = study.model.with_params(**self.values_at(x))
            changes = {
                "model": model,
                "outputs": problem.formulas,
                "gradient": False,
                "seed": (study.seed << 20) + seed,
            }
            (reading,) = problem.runner.find(events, PAIRED, **changes).readings()
        except (ModelError, SimulationError) as error:
            self.refusal = str(error)
            return None
        found = reading.intervals(reading.values)
        if reading.drifting or not np.isfinite(found.value).all():
            self.refusal = "the model looks unstable" if reading.drifting else "an output was never observed"
            return None
        problem.history.append(self._entry(x, found.value[0]))
        if problem.progress:
            problem.progress(problem.budget.used)
        return Visit(x, found.value, np.where(self.is_exact, 0.0, np.nan_to_num(found.stderr)), reading)

    def _entry(self, x: np.ndarray, objective: float) -> dict[str, object]:
        sign = -1 if self.problem.maximize else 1
        return {"params": self.values_at(x), "objective": sign * float(objective), "events": self.problem.budget.spent}

    def _shifted(self, x: np.ndarray, which: list[int], sign: int) -> np.ndarray:
        return np.asarray(x + sign * self.unit * np.isin(np.arange(len(x)), which))

    def _measure(self, visit: Visit, sets: list[list[int]], effects: Effects) -> list[list[int]]:
        """Gives the parameters of the sets that could not be run together."""
        reading, room, budget = visit.reading, self.room(visit.x), self.problem.budget
        moves = [(k, [i for i in group if room[k, i] > 0]) for k in (0, 1) for group in sets]
        moves = [(k, group) for k, group in moves if group]
        whole = length_of(reading)
        length = min(
            max(whole * EFFECT_WORK // (len(moves) + 1), whole // SHORTEST_SHARE, SHORTEST[reading.study.steady]), whole
        )
        if (len(moves) + 1) * events_of(reading.outcome, reading.study.steady) * length / whole > budget.left(0.9):
            raise OutOfBudget
        runs, failed = Neighbours(reading, length, self.names), []
        points = [self.values_at(self._shifted(visit.x, group, 1 - 2 * k)) for k, group in moves]
        for (k, group), point, reason in zip(moves, points, run_all(runs, list(points)), strict=True):
            if not reason:
                (centre, moved), _ = runs.paired([{}, point])
                found = runs.intervals(moved - centre)
            if reason or runs.run([point])[0].drifting or not np.isfinite(found.value).all():
                failed += [[i] for i in group if len(group) > 1]
                continue
            for i in group:
                own = ~self.is_exact & (self._felt[:, i] if self._felt is not None and len(group) > 1 else True)
                effects.values[k, :, i] = np.where(own, found.value, 0.0)
                effects.errors[k, :, i] = np.where(own, np.nan_to_num(found.stderr), 0.0)
                effects.possible[k, i] = True
        budget.charge(runs.events)
        return failed

    def effects(self, visit: Visit) -> Effects:
        """The first time, each parameter has runs of its own, which show the rows that feel it."""
        if visit.effects is None:
            count, shape = len(self.names), (2, len(self.is_exact), len(self.names))
            effects = Effects(np.zeros(shape), np.zeros(shape), np.zeros((2, count), bool))
            sets = [[i] for i in range(count)] if self._felt is None else groups(self._felt)
            if failed := self._measure(visit, sets, effects):
                self._measure(visit, [[i] for i in sorted({i for (i,) in failed})], effects)
            self._felt = effects.felt() | (False if self._felt is None else self._felt)
            for k, i in np.argwhere(effects.possible):
                effects.values[k, :, i] += self.exactly(self._shifted(visit.x, [i], 1 - 2 * k)) - self.exactly(visit.x)
            visit.effects = effects
        return visit.effects
