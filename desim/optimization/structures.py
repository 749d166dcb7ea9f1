"""The best of a few structures, such as numbers of servers, each at its own best parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ..errors import ModelError, SimulationError
from ..experiments.comparison import compare
from ..kernel.simulation import choose_seed
from .optimum import Optimum

SEARCHES = 0.7  # their share of a budget; the comparison has the rest
CLEAR = 5  # standard errors, by which a structure that is worse is left out of the comparison
INDIFFERENCE = 2e-3  # of the objective


def _contenders(optima: dict[Any, Optimum], sign: int) -> dict[Any, Optimum]:
    able = {values: optimum for values, optimum in optima.items() if optimum.feasible}
    if not able:
        return dict([min(optima.items(), key=lambda item: sum(abs(e.value) for e in item[1].constraints.values()))])
    lead = min((optimum.objective for optimum in able.values()), key=lambda e: sign * e.value)
    return {
        values: optimum
        for values, optimum in able.items()
        if not sign * (optimum.objective.value - lead.value) > CLEAR * math.hypot(optimum.objective.stderr, lead.stderr)
    }


def best_structure(
    build: Any, choices: Any, solve: Callable[..., Optimum], goal: dict[str, Any], keywords: Mapping[str, Any]
) -> Optimum:
    """Each structure is solved, and those near the lead are then compared on common random numbers."""
    if not callable(build) or not isinstance(choices, Mapping) or not all(map(len, choices.values())):
        raise ModelError('with choices={"servers": [1, 2, 3]}, give a function from those values to a model')
    seed, budget, optima, notes = choose_seed(keywords.get("seed")), keywords.get("max_events"), {}, []
    structures = list(itertools.product(*choices.values()))
    for values in structures:
        chosen = dict(zip(choices, values, strict=True))
        try:
            optimum = solve(build(**chosen), seed=seed, max_events=budget and SEARCHES * budget / len(structures))
            optima[values] = replace(optimum, choices=chosen)
        except SimulationError as error:
            notes.append(f"{chosen} was left out: {error}")
    if not optima:
        raise SimulationError(notes[0])
    able, objective = _contenders(optima, -1 if goal["maximize"] else 1), goal["minimize"] or goal["maximize"]
    best, events = next(iter(able)), sum(optimum.events for optimum in optima.values())
    if len(able) > 1:
        common = {
            k: x for k, x in keywords.items() if k in ("engine", "workers", "confidence", "until", "replications")
        }
        comparison = compare(
            {values: optimum.model for values, optimum in able.items()},
            outputs=[objective],
            indifference=INDIFFERENCE * max(abs(optimum.objective.value) for optimum in able.values()) or None,
            max_events=max(budget - events, (1 - SEARCHES) * budget) if budget else max(events, 1e7),
            seed=seed,
            **goal,
            **common,
        )
        best, events = comparison.selected, events + sum(result.events for result in comparison.values())
        gaps = comparison.with_best(**goal).items()
        ties = [able[v].choices for v, gap in gaps if v != best and (gap.high if goal["maximize"] else gap.low)]
        notes += [f"{', '.join(map(str, ties))} could not be told from the best"] if ties else []
    return replace(able[best], events=events, warnings=able[best].warnings + notes)
