"""A check of IPA against a short run with LR. Agreement proves nothing, but a clear disagreement rules one out."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from ...analysis.intervals import Intervals
from ...errors import GradientError, SimulationError
from .steps import differences

if TYPE_CHECKING:
    from ..reading import Reading
    from .ipa import Ipa

CONFIDENCE = 1 - 1e-6  # at which LR must contradict IPA
SLACK = 0.05  # of a derivative, for the bias that the window of a short LR run may have
MOST_PRODUCTS = 400  # of parameters and sums; beyond it the LR run would cost more than the run that it checks
TOO_SHORT = 8  # times, beyond which an interval says nothing
AGREES, DISAGREES = 3, 4  # standard errors from the finite difference


def against_lr(mine: Reading, ipa: Ipa, events: int) -> tuple[dict[str, str], str]:
    """Why IPA fails in some parameters; and why LR cannot be trusted, if it is the one at fault."""
    study, discredited = mine.study, dict[str, str]()
    params = [p for p in dict.fromkeys(c.param for c in ipa.channels) if not any(x.no_score for x in study.links[p])]
    if not 0 < len(params) * len(mine.plan.followed) <= MOST_PRODUCTS:
        return {}, ""
    other = replace(
        study.bare(), outputs=study.headlines or study.outputs, indirect=study.indirect, seed=study.seed + 1
    )
    try:
        theirs = mine.further.pilot(replace(other, gradient="lr", params=params), events)
    except (SimulationError, GradientError):
        return {}, ""
    for i, name in enumerate(mine.names):
        if name not in theirs.names or mine.unseen[i] or mine.drifting or theirs.drifting:
            continue
        if theirs.unseen[theirs.names.index(name)]:
            continue
        path, score = (r.intervals(r.gradient(name).series, True, CONFIDENCE) for r in (mine, theirs))
        for k, param in enumerate(params):
            j = study.params_followed.index(param)
            doubted = theirs.gradient(name).is_doubted(k) or max(path.shortfall[j], score.shortfall[k]) >= TOO_SHORT
            if doubted or param in discredited or ipa.name not in mine.choices[name][param].channels:
                continue
            slack = SLACK * abs(score.value[k]) + 1e-9 * abs(mine.values.value[i] / (study.values[param] or 1))
            if max(path.low[j] - score.high[k], score.low[k] - path.high[j]) > slack:
                why, ipa_stands, lr_stands = _settled(mine, i, param, _pair(path, j), _pair(score, k))
                discredited |= {} if ipa_stands else {param: why}
                if not lr_stands:
                    return discredited, why
    return discredited, ""


def _settled(
    reading: Reading, output: int, param: str, ipa: tuple[float, float], lr: tuple[float, float]
) -> tuple[str, bool, bool]:
    """LR may be the one that is wrong, by missing a delay. Differences cannot miss one, so they decide."""
    difference = differences(reading, [param])[param]
    reading.further.spent += difference.events
    value, error = _pair(difference.intervals, output)
    off_ipa, off_lr = (abs(x - value) / (math.hypot(error, own) or 1e-300) for x, own in (ipa, lr))
    name = reading.names[output]
    why = f'for "{name}" IPA gave {ipa[0]:.3g}, a check by LR gave {lr[0]:.3g}, and one by differences {value:.3g}'
    return why, off_ipa < AGREES and off_lr > DISAGREES, off_lr < AGREES and off_ipa > DISAGREES


def _pair(found: Intervals, i: int) -> tuple[float, float]:
    return float(found.value[i]), float(found.stderr[i])
