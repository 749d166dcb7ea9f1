"""Steps on a lattice: the best by a model of what one more and one fewer do, and few runs to measure that model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

PENALTY = 1e3  # of missing a constraint by what one step does to it, in steps' worth of the objective
LAZINESS = 1e-4  # the same for each step, so that of two equal plans the nearer is taken
SEEN, SLIGHT = 2.5, 0.03  # an effect counts from so many standard errors on, and from this share of its row's largest
SECONDS = 10.0  # for the solver, which as a rule needs milliseconds


@dataclass
class Effects:
    """By direction (one more, one fewer), row and parameter. Row 0 is the objective; the rest should be at most 0."""

    values: np.ndarray
    errors: np.ndarray
    possible: np.ndarray  # by direction and parameter

    @property
    def sizes(self) -> np.ndarray:
        """Of each row, the largest."""
        return np.asarray(np.abs(self.values).max(axis=(0, 2)))

    def felt(self) -> np.ndarray:
        """By row and parameter."""
        clear = (np.abs(self.values) > SEEN * self.errors) & (np.abs(self.values) > SLIGHT * self.sizes[:, None])
        return np.asarray(clear.any(axis=0))

    def of(self, step: np.ndarray) -> np.ndarray:
        return np.asarray(self.values[0] @ np.maximum(step, 0) + self.values[1] @ np.maximum(-step, 0))


def groups(felt: np.ndarray) -> list[list[int]]:
    """Parameters that no row feels two of, so that one run serves them all (Curtis, Powell and Reid 1974)."""
    found: list[list[int]] = []
    for i in range(felt.shape[1]):
        free = (group for group in found if not (felt[:, group].any(axis=1) & felt[:, i]).any())
        if felt[:, i].any() and (group := next(free, None)) and felt[:, group].any():
            group.append(i)
        else:
            found.append([i])
    return found


def least(cost: np.ndarray, rows: list[tuple[Any, Any, Any]], low: Any, high: Any, whole: Any) -> np.ndarray | None:
    """The solution of an integer program. Each of `rows` is a matrix with its lower and upper bounds."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    constraints = [LinearConstraint(*row) for row in rows if len(row[0])]
    options = {"time_limit": SECONDS, "mip_rel_gap": 1e-6}
    return milp(cost, constraints=constraints, integrality=whole, bounds=Bounds(low, high), options=options).x  # type: ignore[no-any-return]


def best_step(effects: Effects, excess: np.ndarray, equal: np.ndarray, room: np.ndarray, moves: int) -> np.ndarray:
    """It meets the constraints as nearly as can be, and then costs least. `room` is by direction and parameter.

    The variables are the steps up and down, a flag for each of those, and how far each constraint is missed.
    """
    count, slacks, room = room.shape[1], len(excess), (room * effects.possible).ravel()
    sizes = np.where(effects.sizes > 0, effects.sizes, 1.0)
    model = np.hstack(list(effects.values)) / sizes[:, None]
    cost = np.concatenate([model[0] + LAZINESS, np.zeros(2 * count), np.full(slacks, PENALTY)])
    unflagged, missed, limits = np.zeros((slacks, 2 * count)), -np.eye(slacks), -excess / sizes[1:]
    flags = np.hstack([np.zeros((count, 2 * count)), np.eye(count), np.eye(count), np.zeros((count, slacks))])
    rows = [
        (np.hstack([model[1:], unflagged, missed]), -np.inf, limits),
        (np.hstack([-model[1:], unflagged, missed])[equal], -np.inf, -limits[equal]),
        (np.hstack([np.eye(2 * count), -np.diag(room), np.zeros((2 * count, slacks))]), -np.inf, 0),
        (flags, 0, 1),
        (flags.sum(axis=0, keepdims=True), 0, moves),
    ]
    high = np.concatenate([room, np.ones(2 * count), np.full(slacks, np.inf)])
    found = least(cost, rows, 0, high, np.arange(len(cost)) < 4 * count)
    return np.zeros(count) if found is None else np.round(found[:count] - found[count : 2 * count])
