"""From a study and the facts so far to a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

from ..errors import ModelError, SimulationError
from ..inputs.expressions import Expression
from ..kernel.model import declared
from ..observers import Regeneration
from ..observers.accumulator import links_of
from ..observers.totals import keys_in
from .choice import Choice, Chooser
from .cross_entropy import cross_entropy
from .facts import Facts
from .pieces import Goal
from .quantiles import Grids, place_grids, quantiles_in, shares_for
from .reduction import Reduction
from .rig import BATCHES, CYCLES, REPLICATIONS, Plan
from .study import Study
from .targets import Targets, Values

PILOT = 1 << 18  # events
Choices = dict[str, dict[str, Choice]]  # by output, then by parameter


class Planner:
    def __init__(self, study: Study, points: Sequence[Values] | None = None) -> None:
        self.study, self.points = study, points
        self.reduction = Reduction(study)
        self.detector = next((o for o in study.observers if isinstance(o, Regeneration)), None)
        self.observers = tuple(o for o in study.observers if o is not self.detector)
        self.sampled, self.targets = study.model, None
        self.reweighted = points is not None or bool(self.reduction.changes)
        if points is not None and (study.sample_with or study.strata):
            raise ModelError("what_if takes no sample_with= and no strata=; run it on the model that you would sample")
        if study.discrete_time and (self.reweighted or study.hessian):
            raise ModelError(
                "discrete_time=True leaves no holding times to reweight, so it gives values and first derivatives "
                "only; it does not go with what_if, sample_with= or hessian="
            )
        for values in points or [{}]:
            model = study.model.with_params(**values) if values else study.model
            if values:  # the study has looked at the model's own
                study.check_frozen(values)
            study.warnings += model._check(study.steady, self.reweighted or study.hessian)
        if self.reduction.changes == "cross_entropy":
            self.reduction.changes = cross_entropy(study.model, self.base(self._known_facts()))
        self.sampled = self.reduction.sampled()
        self.params = list(dict.fromkeys([*(study.wanted_params if study.asked else ()), *self._fitted()]))
        if self.reweighted and study.asked not in (None, "auto", "lr"):
            raise ModelError(f'a reweighted run gives gradients by LR only, not by "{study.asked}"; use gradient=True')
        self.targets = Targets(study.model, self.sampled) if self.reweighted or study.hessian else None
        for values in (points or [{}]) if self.targets else ():
            singles = [(param,) for param in self.params] if self.reweighted else []
            for params in [(), *singles, *(self.pairs() if study.hessian else ())]:
                self.targets.prepare(values, *params)  # type: ignore[union-attr]
        self.links = links_of(declared(study.model)) if self.params and not self.reweighted else {}
        self.grids: Grids = {}
        self.why_ipa = ""
        self._last: tuple[Facts, Plan, Choices] | None = None

    def _fitted(self) -> list[str]:
        """Input uncertainty takes a gradient where IPA makes it cheap, or where no further run can be made."""
        study = self.study
        weighs = self.reweighted or study.model._self_weighted
        return study.fitted if weighs or study.first_release or study.model._commutes() is True else []

    def pairs(self) -> list[tuple[str, str]]:
        return list(combinations_with_replacement(self.study.wanted_params, 2))

    @property
    def goal(self) -> Goal:
        study = self.study
        return Goal((study.steady and study.until) or math.inf, study.cycles or study.replications or math.inf)

    def _known_facts(self) -> Facts:
        declarations = declared(self.study.model)
        timed = frozenset(i for i, (name, _) in enumerate(declarations.laws()) if name in declarations.events)
        replayed = next((name for name, law in declarations.laws() if not law.independent), None)
        no_cycles = f'"{replayed}" replays data, so the run never starts afresh' if replayed else ""
        if not (self.detector or self.study.model._regenerative()):
            no_cycles = "the model names no regeneration"
        return Facts(timed=timed, no_cycles=no_cycles)

    def first_facts(self) -> Facts:
        facts = self._known_facts()
        self.place_quantiles(facts, PILOT)
        return facts

    def place_quantiles(self, facts: Facts, events: float) -> None:
        if quantiles := quantiles_in(self.study.wanted.values()):
            self.grids, self._last = (
                place_grids(
                    quantiles,
                    replace(self.base(facts), rare=None, strata=None, row_time=0.0),
                    replace(self.goal, events=events),
                ),
                None,
            )

    @property
    def needs_cycles(self) -> bool:
        return self.study.steady and bool(self.study.cycles or self.study.method == "regenerative" or self._weighs)

    @property
    def _weighs(self) -> bool:
        return self.reweighted or self.study.hessian or self.study.model._self_weighted

    def method(self, facts: Facts) -> tuple[str, str]:
        """The method of output analysis, and why."""
        study = self.study
        if not study.steady:
            return "replications", ""
        if self.needs_cycles and (facts.no_cycles or study.method not in ("auto", "regenerative")):
            need = "reweighting a steady state needs cycles" if self._weighs else "the regenerative method needs cycles"
            why = "; ".join(filter(None, [facts.no_cycles or f'method is "{study.method}"', facts.objection]))
            remedy = (
                "Define regenerates(self, sim, event)"
                if "names no" in why
                else "The system may be unstable, or too large"
            )
            raise (ModelError if "names no" in why or not facts.no_cycles else SimulationError)(
                f"{need}, but {why}. {remedy}"
            )
        if study.method != "auto" or self.needs_cycles:
            return "regenerative" if self.needs_cycles else study.method, ""
        why = "a warm-up was given" if not isinstance(study.warmup, str) and study.warmup > 0 else facts.no_cycles
        if not why:
            return "regenerative", "cycles are plentiful and independent, and need no warm-up"
        if study.checkpoint and "replays" not in why:
            return "replications", f"{why}, and a checkpoint needs independent pieces"
        return "batch_means", why

    def base(self, facts: Facts) -> Plan:
        study, method = self.study, self.method(facts)[0]
        if study.checkpoint and method not in ("regenerative", "replications"):
            raise ModelError(
                f'"{method}" follows one unbroken path, which a checkpoint cannot hold; use method="replications"'
            )
        options = ("antithetic",) * study.antithetic + ("controls",) * bool(study.controls is True)
        return Plan(
            REPLICATIONS if not study.steady else CYCLES if method == "regenerative" else BATCHES,
            longest_unit=facts.longest_unit,
            model=self.sampled,
            seed=study.seed,
            engine=study.engine,
            horizon=None if study.steady else study.until,
            detector=self.detector,
            options=options,
            rare=self.reduction.rare,
            strata=self.reduction.strata,
            together=(1 + study.antithetic)
            * (-(-(study.replications or 1) // (study.aligned * (1 + study.antithetic))) if study.aligned else 1),
            row_time=study.until / study.aligned if study.aligned and study.steady and study.until else 0.0,
            most_rows=1024 if method.startswith(("standardized", "overlapping")) else 256,
        )

    def sums_of(self, expression: Expression) -> list[Expression]:
        return [expression, *shares_for(expression, self.grids)] if self.grids else [expression]

    def plan(self, facts: Facts) -> tuple[Plan, Choices]:
        study = self.study
        chooser = Chooser(study.model, study.asked or "auto", facts, not study.steady and study.until is not None)
        self.why_ipa = chooser.why_ipa()
        if self._last and replace(self._last[0], trials=facts.trials) == facts:
            return self._last[1:]
        keys = {name: keys_in(self.sums_of(expression)) for name, expression in study.wanted.items()}
        choices: Choices = {}
        rows: dict[tuple[str | None, str | None], dict[str, Choice]] = {}
        for name in study.wanted if self.links else ():
            obstacles = chooser.obstacles(keys[name])
            if obstacles not in rows:
                rows[obstacles] = {param: chooser.choose(param, self.links[param], *obstacles) for param in self.params}
            choices[name] = rows[obstacles]
        made = [choice for row in rows.values() for choice in row.values()]
        paths, scores = (
            tuple(dict.fromkeys(filter(None, (getattr(c, part) for c in made)))) for part in ("path", "score")
        )
        needed = tuple(dict.fromkeys([*(key for row in keys.values() for key in row), *self.reduction.keys()]))
        plan = replace(
            self.base(facts),
            followed=needed if paths or scores or self.targets else (),
            paths=paths,
            scores=scores,
            probe=bool(paths)
            and chooser.theory is None
            and not study.model._orderly
            and study.asked != "ipa-unchecked"
            and not facts.disorder,
            keys=needed,
            points=tuple(self.targets.points) if self.targets else (),
        )
        self._last = facts, plan, choices
        return plan, choices
