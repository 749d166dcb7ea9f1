"""The cross-entropy method (Rubinstein 1997): parameter values under which a rare set is not rare.

Each round raises the level to what a tenth of the units reach, and moves the parameters to fit the paths
that reach it, weighted back to the original model.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import GradientError, ModelError, SimulationError
from ..kernel.model import Model, declared
from ..observers.accumulator import links_of
from ..observers.tilting import Elites
from .pieces import Goal, advance
from .rig import Plan, Rig
from .targets import Targets

UNITS, ELITE, ROUNDS, POLISH = 4000, 0.1, 60, 2
PATIENCE = 5  # rounds in which the level does not rise
STEP = 1e-3


def _climb(model: Model, plan: Plan, values: dict[str, float], bound: float, round_: int) -> Elites:
    assert plan.rare is not None
    sampled = model.with_params(**values)
    targets = Targets(model, sampled, everywhere=values)
    for shifted in [{}, *({**values, p: x * np.exp(sign * STEP)} for p, x in values.items() for sign in (1, -1))]:
        targets.point(shifted)
    rig = Rig(replace(plan, model=sampled, points=tuple(targets.points), rare=None), (1 << 50) + round_ * UNITS)
    assert rig.weights is not None
    elites = rig.sim.attach(Elites(plan.rare[0], bound, targets.points[0], rig.weights))
    advance(rig, Goal(units=UNITS, events=1e7))
    return elites


def _refit(model: Model, values: dict[str, float], hits: np.ndarray) -> dict[str, float]:
    """One Newton step in the logarithm of each parameter, in a form that is exact for a rate."""
    weights = np.exp(hits[:, 0] - hits[:, 0].max())
    new = dict(values)
    for k, param in enumerate(values):
        above, below = (weights @ hits[:, 1 + 2 * k + i] for i in (0, 1))
        slope, bend = (above - below) / (2 * STEP), -(above + below) / STEP**2
        factor = float(np.clip(1 + slope / bend, 0.2, 1e3)) if bend > 1e-6 * weights.sum() else 1.0
        for _ in range(30):  # short of where a law refuses its arguments, such as a probability above 1
            try:
                model.with_params(**new | {param: values[param] * factor * (1 + 2 * STEP)})
                new[param] = values[param] * factor
                break
            except ModelError:
                factor = factor**0.7
    return new


def cross_entropy(model: Model, plan: Plan) -> dict[str, float]:
    assert plan.rare is not None
    links = links_of(declared(model))
    values = {
        p: x for p, x in model.parameters().items() if x and links[p] and not any(link.no_score for link in links[p])
    }
    if not values:
        raise GradientError(
            "the cross-entropy method moves the Params of the laws, and the model has none that LR can follow"
        )
    goal, level, finished, risen = plan.rare[1], -np.inf, 0, 0
    for round_ in range(ROUNDS):
        elites = _climb(model, plan, values, goal, round_)
        peaks = np.sort(elites.peaks)
        higher, before = peaks[peaks > level], level
        level = min(goal, max(peaks[int((1 - ELITE) * len(peaks))], higher[0] if len(higher) >= 10 else level))
        risen = round_ if level > before else risen
        if level < goal and round_ - risen >= PATIENCE:
            break
        if level < goal:
            elites = _climb(model, plan, values, level, round_)
        if elites.hits:
            values = _refit(model, values, np.array(elites.hits))
        finished += level >= goal
        if finished > POLISH:
            return values
    raise SimulationError(f"the cross-entropy method got the level to {level:g} and no further, short of {goal:g}")
