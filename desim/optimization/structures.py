"""The best of a few structures, such as numbers of servers, each at its own best parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ..errors import ModelError, SimulationError
from ..experiments.comparison import Aim, Comparison, compare_within
from ..experiments.regime import regime
from ..experiments.results.gathering import gathered
from ..experiments.spending import Budget
from ..kernel.model import Model
from .conclusion import Conclusion
from .optimum import Optimum
from .problem import in_words

SEARCHES = 0.7  # their share of a budget; the comparison has the rest
CLEAR = 5  # standard errors, by which a structure that is worse is left out of the comparison
INDIFFERENCE = 2e-3  # of the objective, unless the user gives a precision
COMPARISON = 2e7  # events that the comparison may spend at least, where there is no budget
SHARED = ("seed", "engine", "workers", "confidence", "warmup", "antithetic", "controls", "indirect", "discrete_time")


def _contenders(optima: dict[str, Optimum], misses: dict[str, float], sign: int) -> dict[str, Optimum]:
    able = {label: optimum for label, optimum in optima.items() if optimum.feasible}
    if not able:
        return dict([min(optima.items(), key=lambda item: misses[item[0]])])
    lead = min((optimum.objective for optimum in able.values()), key=lambda e: sign * e.value)
    return {
        label: optimum
        for label, optimum in able.items()
        if not sign * (optimum.objective.value - lead.value) > CLEAR * math.hypot(optimum.objective.stderr, lead.stderr)
    }


def _compared(able: dict[str, Optimum], aim: Aim, budget: Budget, keywords: Mapping[str, Any]) -> Comparison:
    models = {label: optimum.model for label, optimum in able.items()}
    steady = regime(models.values(), keywords)[0]
    shared = {name: x for name, x in keywords.items() if name in SHARED or (name == "until" and not steady)}
    if budget.events == budget.seconds == math.inf:
        budget = Budget(max(2 * budget.spent, COMPARISON), parent=budget)
    return compare_within(models, steady, aim, budget, shared | {"outputs": [aim.output]})


def _open_questions(comparison: Comparison, aim: Aim) -> list[str]:
    """Once the others are shown to be worse, it does not matter how precise their differences are."""
    gaps = comparison.with_best(maximize=aim.output) if aim.maximize else comparison.with_best(aim.output)
    rivals = {label: gap for label, gap in gaps.items() if label != comparison.selected}
    ties = [label for label, gap in rivals.items() if (gap.high if aim.maximize else gap.low)]
    notes = [f"{' and '.join(ties)} could not be told from the best"] if ties else []
    return notes + [w for w in comparison.warnings if ties or not w.startswith("the budget ran out")]


class Structures:
    """Each is solved, and those near the lead are then compared on common random numbers.

    A wrong number for any of them could change the choice, so the doubts of all are kept.
    """

    def __init__(self, solve: Callable[[Model, Budget], Conclusion], aim: Aim) -> None:
        self._solve, self.aim = solve, aim
        self.optima: dict[str, Optimum] = {}
        self._doubts: dict[str, list[str]] = {}
        self._misses: dict[str, float] = {}
        self._failures: list[str] = []

    def add(self, chosen: dict[str, Any], model: Model, budget: Budget) -> None:
        label = in_words(chosen, len(chosen))
        label += f" (choice {len(self._doubts) + 1})" * (label in self._doubts)
        try:
            conclusion = self._solve(model, budget)
            self.optima[label], self._doubts[label] = replace(conclusion.optimum, choices=chosen), conclusion.doubts
            self._misses[label] = conclusion.miss
        except SimulationError as error:
            self._doubts[label] = [f"it was left out, since {error}"]
            self._failures.append(f"{label} was left out: {error}")

    def contenders(self) -> dict[str, Optimum]:
        if not self.optima:
            raise SimulationError(self._failures[0])
        return _contenders(self.optima, self._misses, -1 if self.aim.maximize else 1)

    def best(self, budget: Budget, keywords: Mapping[str, Any], doubts_of_all: bool = True) -> Optimum:
        able, aim = self.contenders(), self.aim
        best, notes, later = next(iter(able)), list[str](), dict[str, list[str]]()
        if len(able) > 1:
            size = max(abs(optimum.objective.value) for optimum in able.values())
            indifference = (aim.precision or INDIFFERENCE) * size or 1e-300
            comparison = _compared(able, Aim(aim.output, aim.maximize, indifference), budget, keywords)
            best, notes = comparison.selected, _open_questions(comparison, aim)
            later = {label: result.warnings for label, result in comparison.items()}
        own = [warning for warning in able[best].warnings if warning not in self._doubts[best]]
        doubts = {label: first for label, first in self._doubts.items() if doubts_of_all or label in able}
        both = [(label, gathered([("", first), ("", later.get(label, []))])) for label, first in doubts.items()]
        warnings = own + gathered(both, "choices") + notes
        return replace(able[best], events=budget.spent, warnings=list(dict.fromkeys(warnings)))


def best_structure(
    build: Any,
    choices: Any,
    solve: Callable[[Model, Budget], Conclusion],
    aim: Aim,
    budget: Budget,
    keywords: Mapping[str, Any],
) -> Optimum:
    if not callable(build) or not isinstance(choices, Mapping) or not all(map(len, choices.values())):
        raise ModelError('with choices={"servers": [1, 2, 3]}, give a function from those values to a model')
    every = [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]
    structures = Structures(solve, aim)
    for k, chosen in enumerate(every):
        structures.add(chosen, build(**chosen), budget.part(1 / (len(every) - k), SEARCHES))
    return structures.best(budget, keywords)
