"""Steps that minimise a quadratic model of the objective within linear models of the constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..analysis.series import Series
from .problem import Point

STEEPEST = 1e7  # a multiplier this far beyond its natural size means that the constraint cannot be met


def projected(
    point: Point, equal: np.ndarray, curvature: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The step for a diagonal curvature, its multipliers, and whether it meets the constraints.

    Each constraint falls as its multiplier rises, so they are found by bisection, in turn.
    """
    slope, jacobian, excess = point.slopes[0].value, point.jacobian, point.values.value[1:]
    pull = np.abs(slope) + curvature * (high - low)
    natural = pull.sum() / np.maximum(np.abs(jacobian).sum(axis=1), 1e-300)
    multipliers = np.zeros(len(excess))

    def step() -> np.ndarray:
        return np.clip(-(slope + multipliers @ jacobian) / curvature, low, high)

    for _ in range(1 if len(excess) < 2 else 60):
        for j in range(len(excess)):
            ends = [-np.arcsinh(STEEPEST * 1e6) * equal[j], np.arcsinh(STEEPEST * 1e6)]
            for _ in range(55):
                multipliers[j] = np.sinh(sum(ends) / 2) * min(natural[j], 1e200) / 1e6
                ends[int(excess[j] + jacobian[j] @ step() <= 0)] = sum(ends) / 2
            multipliers[j] *= ends[1] > 1e-9 or equal[j]
    left = excess + jacobian @ step()
    slack = 1e-3 * (np.abs(jacobian) @ (high - low)) + 1e-12
    return step(), multipliers, bool((np.where(equal, np.abs(left), left) <= slack).all())


@dataclass
class Newton:
    target: Series  # where the step leads, with the errors that the run's noise gives it
    released: Series  # the same, but for a held parameter where it would go if it were let
    multipliers: np.ndarray
    held: np.ndarray  # the parameters that rest on an end of their range
    feasible: bool


def newton(point: Point, equal: np.ndarray, hessian: np.ndarray, low: np.ndarray, high: np.ndarray) -> Newton:
    """Solve the Karush-Kuhn-Tucker equations, changing which bounds and constraints bind until the signs agree.

    The solution is linear in the estimated gradient and constraints, so their errors give its own.
    """
    step, multipliers, feasible = projected(point, equal, np.diag(hessian), low, high)
    slope, jacobian, excess = point.slopes[0].value, point.jacobian, point.values.value[1:]
    held, binding, errors = (
        (step <= low) | (step >= high),
        equal | (multipliers > 0),
        np.zeros((len(point.values.errors), len(step))),
    )
    scale = 1 / np.sqrt(np.diag(hessian))
    for _ in range(30 if feasible else 0):
        rows = jacobian[binding][:, ~held] * scale[~held]
        norms = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
        rows = rows / norms[:, None]
        inverse = np.linalg.pinv(
            np.block(
                [[(hessian * np.outer(scale, scale))[np.ix_(~held, ~held)], rows.T], [rows, np.zeros((len(rows),) * 2)]]
            )
        )
        fixed, count, weights = np.where(held, step, 0.0), int((~held).sum()), np.concatenate([scale[~held], 1 / norms])
        solution = -weights * (
            inverse
            @ (weights * np.concatenate([(slope + hessian @ fixed)[~held], (excess + jacobian @ fixed)[binding]]))
        )
        step[~held] = solution[:count]
        if count:
            multipliers[:], multipliers[binding] = 0.0, solution[count:]
        noise = np.concatenate(
            [point.lagrangian(multipliers).errors[:, ~held], point.values.errors[:, 1:][:, binding]], axis=1
        )
        errors[:], errors[:, ~held] = 0.0, -((noise * weights) @ inverse * weights)[:, :count]
        force = slope + hessian @ step + multipliers @ jacobian
        now_held = np.where(held, np.where(step <= low, force >= 0, force <= 0), (step < low) | (step > high))
        now_binding = equal | np.where(binding, multipliers >= 0, excess + jacobian @ step > 0)
        step = np.clip(step, low, high)
        if (now_held == held).all() and (now_binding == binding).all():
            break
        held, binding = now_held, now_binding
    target = Series(point.x + step, errors, np.zeros(len(step)))
    pull = point.lagrangian(multipliers)
    pull = Series(pull.value + hessian @ step, pull.errors, target.bias)
    give = np.diag(np.linalg.inv(hessian * np.outer(scale, scale))) * scale**2
    return Newton(target, target - pull * np.where(held, give, 0.0), multipliers, held, feasible)


def positive(hessian: np.ndarray, point: Point, steps: np.ndarray) -> np.ndarray:
    """The nearest symmetric matrix that curves upwards in every direction."""
    scaled = (hessian + hessian.T) / 2 * np.outer(steps, steps)
    floor = 1e-6 * np.abs(point.slopes[0].value * steps).max() + 1e-12 * abs(point.values.value[0]) + 1e-200
    sizes = np.sqrt(np.maximum(np.abs(np.diag(scaled)), floor))
    values, vectors = np.linalg.eigh(scaled / np.outer(sizes, sizes))
    return (vectors * np.maximum(np.abs(values), 0.02)) @ vectors.T * np.outer(sizes / steps, sizes / steps)
