"""From a study and the facts so far to a plan: which method gives each derivative, and why."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial, reduce
from operator import or_

from ..errors import GradientError
from ..kernel.model import declared
from ..kernel.outputs import Key
from ..kernel.traits import EVERYWHERE, traits
from ..observers.accumulator import Channel, Link
from ..observers.totals import keys_in
from .methods.catalogue import METHODS, has_plain_path
from .methods.protocol import Choice, Choices, Claim, Method, Setting
from .quantiles import Grids, blank_grids, place_grids, quantiles_in, shares_for, tallies_of
from .running.facts import Facts
from .running.plan import Goal, Plan
from .study import Study
from .units import base_plan


def _choice(study: Study, param: str, answers: list[tuple[Method, Claim]]) -> Choice:
    """From what each method that was asked has said, in turn."""
    last, final = answers[-1]
    sharing = [(last, final)] if final.alone else [(method, claim) for method, claim in answers if claim.links]
    link = next(iter(answers[-2][1].refused)) if len(answers) > 1 else None  # one that was handed all the way on
    refusals = [(method, claim.refused[link]) for method, claim in answers[:-1] if link is not None]
    label = "+".join(dict.fromkeys(claim.label or method.name for method, claim in sharing))
    if study.asked == last.name and not final.reason and (refusals or final.later):
        reason = "asked for"
    elif len(sharing) > 1:
        reason = f"{sharing[0][0].title} where it holds, and {last.title} where it does not: {refusals[0][1]}"
    else:
        reason = "; ".join(filter(None, [final.reason, *(f"not {method.title}: {why}" for method, why in refusals)]))
    return Choice(label, reason, {method.name: Channel(param, claim.links) for method, claim in sharing}, final.later)


def _check_claim(method: Method, claim: Claim) -> None:
    step = "report" if claim.later else "differentiate"
    if claim.links and getattr(type(method), step) is getattr(Method, step):
        raise GradientError(f"{type(method).__name__} claims a derivative, so it must define {step}()")


class Planner:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.methods = [ready for method in (*study.methods, *METHODS) if (ready := method.prepare(study))]
        study.check()
        self.grids: Grids = {}
        self._last: tuple[Facts, Plan, Choices] | None = None

    @property
    def goal(self) -> Goal:
        study = self.study
        return Goal((study.steady and study.until) or math.inf, study.cycles or study.replications or math.inf)

    @property
    def may_tune(self) -> bool:
        return self.study.can_tune and any(type(method).tune is not Method.tune for method in self.methods)

    def place_quantiles(self, facts: Facts, events: float) -> None:
        if quantiles := quantiles_in(self.study.wanted.values()):
            is_first, self.grids = not self.grids, self.grids or blank_grids(quantiles)
            plan = self.plan(facts)[0]
            if not (is_first and has_plain_path(plan)):  # a second pilot is as long as the run, so its speed counts
                plan = plan.plain()
            self.grids, self._last = place_grids(quantiles, plan, replace(self.goal, events=events)), None

    @cached_property
    def _reaches(self) -> dict[str, int]:
        """The parts of the model that each parameter can affect."""
        study = self.study
        parts = {
            param: [study.reach.of_input(link.input) for link in study.links[param]] for param in study.params_followed
        }
        return {param: reduce(or_, own) if own else EVERYWHERE for param, own in parts.items()}

    def _unreached(self) -> Choice:
        asked = self.study.asked
        return Choice("exact" if asked in (None, "auto") else str(asked), "no route leads from its laws to this output")

    def _choose(self, setting: Setting, param: str, obstacles: Sequence[Hashable]) -> Choice:
        study, joint = self.study, declared(self.study.model).joint
        left: tuple[Link, ...] = tuple(link for link in study.links[param] if link.input != joint)
        if not left and not study.is_reweighted:
            return Choice(study.asked if study.asked in ("lr", "fd") else "ipa", "it enters no law, only formulas")
        answers = []
        for method, obstacle in zip(self.methods, obstacles, strict=True):
            if (claim := method.claim(setting, param, left, obstacle)) is not None:
                _check_claim(method, claim)
                answers.append((method, claim))
                left = tuple(claim.refused)
                if not left:
                    return _choice(study, param, answers)
        if not answers:
            raise GradientError(f'the method "{study.asked}" gives no derivative in this experiment')
        method, claim = answers[-1]
        raise GradientError(
            f'{method.title or method.name} is not valid for "{param}": {claim.refused[left[0]]}. gradient=True picks '
            "a method that is"
        )

    def _keys(self, name: str) -> list[Key]:
        output = self.study.wanted[name]
        return keys_in([output, *shares_for(output, self.grids)] if self.grids else [output])

    def _arranged(self, facts: Facts, keys: Sequence[Key], claimed: dict[str, dict[Channel, None]]) -> Plan:
        study = self.study
        plan = replace(base_plan(study, facts), keys=tuple(keys), sampled=tallies_of(self.grids))
        setting = Setting(study, facts, plan.units)
        for method in self.methods:
            plan = method.arrange(setting, plan, tuple(claimed.get(method.name, ())))
        needed = tuple(dict.fromkeys([*plan.keys, *keys_in(declared(study.model).plain_variance.values())]))
        follows = study.hessian or study.is_reweighted or any(method.width() for method in plan.methods)
        in_row = -(-(study.replications or 1) // (study.aligned * plan.together)) if study.aligned else 1
        differentiated = [key for name in study.headlines or () for key in self._keys(name)]
        followed = tuple(key for key in needed if study.headlines is None or key in differentiated or key.output < 0)
        kept = keys_in(traits(study.model).read_by_doubts(study.steady, {key.output for key in needed}))
        return replace(
            plan, keys=needed, kept=tuple(kept), followed=followed if follows else (), together=plan.together * in_row
        )

    def plan(self, facts: Facts) -> tuple[Plan, Choices]:
        if self._last and self._last[0] == facts:
            return self._last[1:]
        study = self.study
        setting = Setting(study, facts, base_plan(study, facts).units)
        keys = {name: self._keys(name) for name in study.wanted}
        choices: Choices = {}
        rows: dict[Hashable, dict[str, Choice]] = {}
        choose = cache(partial(self._choose, setting))
        left_out = dict.fromkeys(study.params_followed, Choice("", later=True))
        for name in study.wanted if study.params_followed else ():
            if not study.differentiates(name):
                choices[name] = left_out
                continue
            obstacles = tuple(method.obstacle(setting, keys[name]) for method in self.methods)
            upstream = study.upstream(keys[name]) if keys[name] else EVERYWHERE
            if (obstacles, upstream) not in rows:
                rows[obstacles, upstream] = {
                    p: choose(p, obstacles) if self._reaches[p] & upstream else self._unreached()
                    for p in study.params_followed
                }
            choices[name] = rows[obstacles, upstream]
        for method in self.methods:
            choices = method.reconsider(setting, choices)
        claimed: dict[str, dict[Channel, None]] = {}
        distinct = {id(row): row for row in choices.values()}.values()
        for name, channel in (part for row in distinct for choice in row.values() for part in choice.channels.items()):
            claimed.setdefault(name, {})[channel] = None
        self._last = facts, self._arranged(facts, [key for row in keys.values() for key in row], claimed), choices
        return self._last[1:]
