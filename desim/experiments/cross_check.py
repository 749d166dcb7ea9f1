"""Checks of IPA that take further runs. Agreement with them proves nothing, but a clear disagreement rules it out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from ..analysis.intervals import Intervals
from ..errors import GradientError, SimulationError
from ..observers.accumulator import Channel
from .differences import differences
from .facts import Facts
from .pieces import Goal, Piece
from .planning import PILOT
from .reading import Reading
from .runs import Means
from .study import Study

CONFIDENCE = 1 - 1e-6  # at which LR must contradict IPA
SLACK = 0.05  # of a derivative, for the bias that the window of a short LR run may have
MOST_PRODUCTS = 400  # of parameters and sums; beyond it the LR run would cost more than the run that it checks
TOO_SHORT = 8  # times, beyond which an interval says nothing
AGREES, DISAGREES = 3, 4  # standard errors from the finite difference


class CrossCheck:
    """`pilot` carries out another study for so many events, and gives its reading and what it cost."""

    def __init__(self, reading: Reading, means: Means, pilot: Callable[[Study, float], tuple[Reading, int]]) -> None:
        self.reading, self.means, self.pilot = reading, means, pilot
        compiled = reading.outcome.engine == "compiled"
        self.length = min(PILOT, 4 * reading.outcome.events) if compiled else PILOT >> 5
        self.spent = 0

    def facts(self) -> Facts:
        return self._magnification() | self._against_lr()

    def _magnification(self) -> Facts:
        """A backward sweep never sees the size of a perturbation, so one of all parameters at once goes forwards."""
        plan, values = self.reading.plan, self.reading.study.values
        if not self.reading.facts.may_magnify:
            return Facts()
        links = [x._replace(coefficient=x.coefficient * (values[c.param] or 1.0)) for c in plan.paths for x in c.links]
        joint = replace(plan, paths=(Channel(plan.paths[0].param, tuple(links)),), scores=(), probe=False)
        outcome = Piece(joint, 0, Goal(events=self.length), 1)()
        self.spent += outcome.events
        return Facts(disorder=outcome.facts.disorder)

    def _against_lr(self) -> Facts:
        mine, found = self.reading, Facts()
        study, plan, links = mine.study, mine.plan, mine.planner.links
        params = [p for p in dict.fromkeys(c.param for c in plan.paths) if not any(x.no_score for x in links[p])]
        if not (plan.probe and mine.facts.trials and 0 < len(params) * len(plan.followed) <= MOST_PRODUCTS):
            return found
        other = replace(
            study.bare(),
            gradient="lr",
            params=params,
            outputs=study.outputs,
            indirect=study.indirect,
            seed=study.seed + 1,
        )
        try:
            theirs, spent = self.pilot(other, self.length)
        except (SimulationError, GradientError):
            return found
        self.spent += spent
        for i, name in enumerate(mine.names):
            if mine.unseen[i] or theirs.unseen[i] or mine.drifting or theirs.drifting:
                continue
            ipa, lr = (r.intervals(r.gradient(name), True, CONFIDENCE) for r in (mine, theirs))
            for k, param in enumerate(params):
                j = mine.planner.params.index(param)
                doubted = (name, param) in theirs.short_windows or max(ipa.shortfall[j], lr.shortfall[k]) >= TOO_SHORT
                if doubted or param in found.discredited or not mine.choices[name][param].path:
                    continue
                slack = SLACK * abs(lr.value[k]) + 1e-9 * abs(mine.values.value[i] / (study.values[param] or 1))
                if max(ipa.low[j] - lr.high[k], lr.low[k] - ipa.high[j]) > slack:
                    found |= self._settle(i, param, _pair(ipa, j), _pair(lr, k))
                    if found.lr_is_blind:
                        return found
        return found

    def _settle(self, output: int, param: str, ipa: tuple[float, float], lr: tuple[float, float]) -> Facts:
        """LR may be the one that is wrong, by missing a delay. Differences cannot miss one, so they decide."""
        difference = differences(self.reading, [param], self.means)[param]
        self.spent += difference.events
        value, error = _pair(difference.intervals, output)
        off_ipa, off_lr = (abs(x - value) / (math.hypot(error, own) or 1e-300) for x, own in (ipa, lr))
        name = self.reading.names[output]
        why = f'for "{name}" IPA gave {ipa[0]:.3g}, a check by LR gave {lr[0]:.3g}, and one by differences {value:.3g}'
        ipa_stands = off_ipa < AGREES and off_lr > DISAGREES
        lr_stands = off_lr < AGREES and off_ipa > DISAGREES
        return Facts(discredited={} if ipa_stands else {param: why}, lr_is_blind="" if lr_stands else why)


def _pair(found: Intervals, i: int) -> tuple[float, float]:
    return float(found.value[i]), float(found.stderr[i])
