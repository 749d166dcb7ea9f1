"""Whole numbers together with other parameters. The lattice has moved those in coarse steps; here they are tuned."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..analysis.estimate import Estimate
from ..errors import ModelError
from ..experiments.comparison import Aim
from ..experiments.spending import Budget
from ..kernel.model import Model
from .conclusion import Conclusion
from .grid import Grid
from .optimum import Optimum
from .structures import SEARCHES, Structures

FEW = 3  # whole numbers, up to which the other parameters are tuned for each neighbouring plan too
MOST_PLANS = 16


def _neighbours(grid: Grid, plan: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for name, low, high in zip(grid.names, grid.low, grid.high, strict=True):
        for change in (-1, 1) if name in plan else ():
            if low <= plan[name] + change <= high:
                yield plan | {name: plan[name] + change}


def tuned(
    grid: Grid, found: Mapping[str, float], solve: Callable[[Model, Budget], Conclusion], keywords: Mapping[str, Any]
) -> Optimum:
    """One more server may pay only at another speed, which a step that looks at each alone cannot see."""
    problem, sign = grid.problem, -1 if grid.problem.maximize else 1
    structures = Structures(solve, Aim(problem.objective, problem.maximize, precision=problem.precision))
    model, tried = problem.study.model.with_params(**found), list[dict[str, Any]]()
    waiting = [{name: found[name] for name, is_whole in zip(grid.names, grid.is_whole, strict=True) if is_whole}]
    is_few = len(waiting[0]) <= FEW
    while waiting and len(tried) < MOST_PLANS:
        for plan in waiting:
            tried.append(plan)
            with suppress(ModelError):
                share = 1 / (2 * len(plan) + 2) if is_few else 1.0
                structures.add(plan, model.with_params(**plan), problem.budget.part(share, SEARCHES if is_few else 1.0))
        lead = min(structures.contenders().values(), key=lambda optimum: sign * optimum.objective.value)
        model, waiting = lead.model, [plan for plan in _neighbours(grid, lead.choices) if is_few and plan not in tried]
    best = structures.best(problem.budget, keywords, doubts_of_all=False)
    counts = {name: Estimate(float(x), 0.0, float(x), float(x), "lattice") for name, x in best.choices.items()}
    params, intervals = best.params | best.choices, best.intervals | counts
    return replace(
        best,
        params={name: params[name] for name in grid.names},
        intervals={name: intervals[name] for name in grid.names},
        history=problem.history + [step | {"params": step["params"] | best.choices} for step in best.history],
        choices={},
    )
