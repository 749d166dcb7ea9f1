"""Where to begin a search for head counts: the square-root rule (Erlang 1948; Halfin and Whitt 1981).

A load of a is met by a + b sqrt(a) heads. One grade of service b serves all stations and shifts, and runs find it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import ModelError, SimulationError
from ..kernel.traits import Demand, traits
from .grid import Grid, Visit
from .lattice import least

GRADES = (-1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.5)
USUAL = GRADES.index(1.0)
HALF = 0.5  # of the constraints, which the start should meet


def _cover(grid: Grid, demands: list[Demand], grade: float) -> np.ndarray:
    """The cheapest head counts that give each shift its share. Shifts may overlap, as in "early + late"."""
    x, units = grid.own, np.eye(len(grid.own))
    now = np.array([grid.worked_out(demand.heads, x) for demand in demands])
    slopes = (
        np.array([[grid.worked_out(demand.heads, x + unit) for unit in units] for demand in demands]) - now[:, None]
    )
    loads = np.array([demand.load for demand in demands])
    reach = now + np.maximum(slopes * (grid.high - x), slopes * (grid.low - x)).sum(axis=1)
    wanted = np.minimum(np.maximum(np.ceil(loads + grade * np.sqrt(loads)), loads > 0), reach)
    costs = np.array([grid.exactly(x + unit)[0] for unit in units]) - grid.exactly(x)[0]
    is_free = (slopes > 0).any(axis=0)
    ends = np.where(is_free, grid.low, x), np.where(is_free, grid.high, x)
    found = least(np.where(costs > 0, costs, 1.0), [(slopes, wanted - now + slopes @ x, np.inf)], *ends, is_free)
    return x if found is None else np.where(is_free, np.round(found), x)


def _others(grid: Grid) -> Iterator[np.ndarray]:
    yield grid.own
    yield np.where(grid.is_whole, grid.high, grid.own)
    for share in (0.5, 1.0, 0.0):
        middle = grid.low + share * (grid.high - grid.low)
        yield np.where(grid.is_whole, np.round(middle), middle)


def _is_ample(grid: Grid, visit: Visit | None) -> bool:
    excess = visit.values[1:][~grid.is_exact[1:]] if visit else None
    return excess is not None and (not len(excess) or bool((excess <= 0).mean() >= HALF))


def head_start(grid: Grid, events: float, seed: int) -> Visit:
    seen: dict[bytes, Visit | None] = {}

    def visit(x: np.ndarray) -> Visit | None:
        if x.tobytes() not in seen:
            seen[x.tobytes()] = grid.visit(x, events, seed)
        return seen[x.tobytes()]

    try:
        demands = traits(grid.problem.study.model.with_params(**grid.values_at(grid.own))).demands()
    except ModelError:
        demands = traits(grid.problem.study.model).demands()
    best, grade = None, USUAL
    while demands and 0 <= grade < len(GRADES):
        found = visit(_cover(grid, demands, GRADES[grade]))
        is_ample = _is_ample(grid, found)
        best = found if is_ample or (found and grade >= USUAL) else best
        if (is_ample != (grade <= USUAL) and grade != USUAL) or (is_ample and grid.is_exact[1:].all()):
            break
        grade += -1 if is_ample else 1
    best = best or next(filter(None, map(visit, _others(grid))), None)
    if best is None:
        raise SimulationError(f"the model could not be run anywhere that was tried within the bounds: {grid.refusal}")
    return best
