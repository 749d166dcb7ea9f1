"""The cross-entropy method (Rubinstein 1997): parameter values under which a rare set is not rare.

Each round raises the level to what a tenth of the units reach, and moves the parameters to fit the paths
that reach it, weighted back to the original model.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...errors import GradientError, ModelError, SimulationError
from ...kernel.model import Model
from ...observers.tilting import Elites
from ..running.pieces import advance
from ..running.plan import Goal, Plan, Recorder
from ..running.rig import Rig
from ..study import Study
from ..units import base_plan, known_facts
from .points import Points

Weighing = Callable[[Points], Recorder]  # gives the method that weighs a run back to these points
UNITS, ELITE, ROUNDS, POLISH = 4000, 0.1, 60, 2
PATIENCE = 5  # rounds in which the level does not rise
STEP = 1e-3


def _climb(plan: Plan, weighing: Weighing, values: dict[str, float], rare: tuple[int, float], round_: int) -> Elites:
    sampled = plan.model.with_params(**values)
    points = Points(plan.model, sampled, everywhere=values)
    for shifted in [{}, *({**values, p: x * np.exp(sign * STEP)} for p, x in values.items() for sign in (1, -1))]:
        points.index(shifted)
    rig = Rig(plan.adding(weighing(points), model=sampled), (1 << 50) + round_ * UNITS)
    ((weights,),) = rig.attached
    elites = rig.sim.attach(Elites(*rare, points.laws[0], weights))  # type: ignore[arg-type]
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


def cross_entropy(study: Study, rare: tuple[int, float], weighing: Weighing) -> dict[str, float]:
    """`rare` is a level and its bound."""
    model, links, plan = study.model, study.links, base_plan(study, known_facts(study))
    values = {
        p: x for p, x in model.parameters().items() if x and links[p] and not any(link.no_score for link in links[p])
    }
    if not values:
        raise GradientError(
            "the cross-entropy method moves the Params of the laws, and the model has none that LR can follow"
        )
    goal, level, finished, risen = rare[1], -np.inf, 0, 0
    for round_ in range(ROUNDS):
        elites = _climb(plan, weighing, values, rare, round_)
        peaks = np.sort(elites.peaks)
        higher, before = peaks[peaks > level], level
        level = min(goal, max(peaks[int((1 - ELITE) * len(peaks))], higher[0] if len(higher) >= 10 else level))
        risen = round_ if level > before else risen
        if level < goal and round_ - risen >= PATIENCE:
            break
        if level < goal:
            elites = _climb(plan, weighing, values, (rare[0], level), round_)
        if elites.hits:
            values = _refit(model, values, np.array(elites.hits))
        finished += level >= goal
        if finished > POLISH:
            return values
    raise SimulationError(f"the cross-entropy method got the level to {level:g} and no further, short of {goal:g}")
