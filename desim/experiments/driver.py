"""Carry out a study: plan, run, and plan again wherever the run shows that the plan will not do."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..analysis.table import Table
from ..errors import SimulationError, warn
from ..kernel import interrupts
from ..observers.accumulator import Channel
from .budgets import Timed
from .checkpoints import Checkpoint
from .cross_check import CrossCheck
from .facts import Facts
from .pieces import Goal
from .planning import PILOT, Planner
from .precision import Target, shortfalls
from .reading import Reading, settling
from .rig import BATCHES, CYCLES, Memory, Mishap, Outcome, Plan
from .runs import Deletion, Means, Run
from .study import Study
from .targets import Values
from .twins import find_memory, is_outgrown
from .workers import as_workers

FEWEST_CYCLES, LONGEST_CYCLE = 30, 2048  # for method="auto"; the second is a mean, in events
BUDGETS = {"compiled": 1e9, "python": 1e7}  # events, where a run to a precision is given no budget
FIRST_STAGE = {"compiled": 1 << 17, "python": 1 << 14}


@dataclass
class Finding:
    planner: Planner
    facts: Facts
    outcome: Outcome
    means: Means
    unmet: dict[Target, float] = field(default_factory=dict)
    began: float = field(default_factory=time.monotonic)

    def readings(self) -> list[Reading]:
        return [Reading(self.planner, self.facts, self.outcome, values) for values in self.planner.points or [{}]]


def _per_cycle(table: Table) -> np.ndarray:
    """The weighted sums without the factor that each cycle takes from the draws of the event that began it.

    It cancels in a ratio from one run, but not between two runs. Rows keep their share of its error, to first order.
    """
    shared, sizes = table.parts["shared"][:, :, None], table.sizes[:, None, None]
    factor = shared.sum(axis=0) / sizes.sum()
    weighted = table.parts["weighted"] / factor
    return weighted - weighted.sum(axis=0) / sizes.sum() * (shared / factor - sizes)


class Driver:
    def __init__(self, study: Study, points: Sequence[Values] | None = None, goal: Goal | None = None) -> None:
        self.study, self.began = study, time.monotonic()
        checkpoint = Checkpoint(study.checkpoint) if study.checkpoint else None
        study.seed = checkpoint.seed(study.seed_given, study.seed) if checkpoint else study.seed
        study.first_release = checkpoint is not None and checkpoint.is_of_first_release
        self.planner = Planner(study, points)
        self.goal = goal or self.planner.goal
        self.means = Means(as_workers(study.workers), self.planner.observers, study.progress, checkpoint)
        self.facts, self.unmet = self.planner.first_facts(), dict[Target, float]()
        self.cross_checks, self._regridded = True, False
        self.spent = 0  # events, with those of checks and of plans that were given up
        self._memories: dict[tuple[Channel, ...], Memory] = {}

    def _begin(self, plan: Plan, means: Means) -> Run | Deletion | Timed:
        study, rule = self.study, self.study.warmup
        if study.seconds:
            return Timed(plan, means, study.seconds, study.estimator)
        if study.steady and self.planner.method(self.facts)[0] == "replications":

            def found(pilot: Outcome) -> float:
                return float(pilot.table.parts["sums"][: settling(plan, pilot, str(rule))[0], 0].sum())

            return Deletion(plan, means, found if isinstance(rule, str) else rule)
        return Run(plan, means, 0.0 if isinstance(rule, str) or plan.units != BATCHES else rule)

    def _stages(self, plan: Plan, run: Run | Deletion | Timed) -> Iterator[None]:
        study = self.study
        if not study.sequential:
            yield from run.reach(self.goal)
            return
        events = min(FIRST_STAGE["python" if study.engine == "python" else "compiled"], study.max_events or math.inf)
        before = 0.0
        while True:
            began = time.monotonic()
            yield from run.reach(Goal(events=events))
            yield
            outcome = run.outcome()
            self._recall(plan, outcome)
            spent = max(outcome.events, events)
            finding = Finding(self.planner, self.facts, outcome, self.means)
            self.unmet = {} if len(outcome.table) > 1 else dict.fromkeys(study.wanted, 4.0)
            for reading in finding.readings() if len(outcome.table) > 1 else ():
                self.unmet |= shortfalls(reading)
            room = (study.max_events or BUDGETS[outcome.engine]) / spent
            if study.max_seconds:  # the last stage did most of the work so far, and shows the pace
                left = study.max_seconds - (time.monotonic() - self.began)
                room = min(room, 1 + 0.8 * left / max(time.monotonic() - began, 1e-3) * (1 - before / spent))
            if not self.unmet or room < 1.02:
                return
            before, events = spent, spent * min(max(1.15 * max(self.unmet.values()), 1.25), 8.0, room)

    def _learn(self, plan: Plan, outcome: Outcome, final: bool) -> None:
        self.facts |= replace(outcome.facts, trials=0)
        self.facts = replace(self.facts, trials=max(self.facts.trials, outcome.facts.trials))
        cycles = outcome.table.sizes.sum()
        if plan.units == CYCLES and not self.planner.needs_cycles:
            if cycles * LONGEST_CYCLE < outcome.events or (final and cycles < FEWEST_CYCLES):
                self.facts |= Facts(no_cycles=f"only {cycles:,.0f} cycles in the first {outcome.events:,} events")
            elif plan.scores and self.facts.straddled:
                self.facts |= Facts(no_cycles=f'"{self.facts.straddled}" reaches back across regenerations')
        elif final and plan.units == BATCHES and plan.unit_events > max(outcome.events // 64, 1):
            self.facts = replace(self.facts, longest_unit=max(outcome.events // 128, 1))

    def _attempt(self, plan: Plan, means: Means) -> Outcome | None:
        """The outcome, unless the plan was given up on the way. Users' observers always see a whole run."""
        run = self._begin(plan, means)
        try:
            for _ in self._stages(plan, run):
                self._learn(plan, run.outcome(), False)
                if (self.study.sequential or not means.observers) and self.planner.plan(self.facts)[0] != plan:
                    self.spent += run.outcome().events
                    return None
            outcome = run.finish()
        except Mishap as mishap:
            self.facts |= mishap.facts
            return None
        except KeyboardInterrupt:
            outcome = run.finish(whole=False)
            if len(outcome.table) < 2 or self.planner.plan(self.facts | outcome.facts)[0] != plan:
                raise
            interrupts.pressed.clear()
        self._learn(plan, outcome, not outcome.interrupted)
        self.spent += outcome.events
        if self.planner.plan(self.facts)[0] == plan:
            try:
                self._recall(plan, outcome)
            except KeyboardInterrupt:
                outcome.interrupted = True
                interrupts.pressed.clear()
        return outcome

    def _cross_check(self, finding: Finding) -> None:
        def pilot(study: Study, events: float) -> tuple[Reading, int]:
            driver = Driver(study, goal=Goal(events=events))
            return driver.find().readings()[0], driver.spent

        self.cross_checks = False
        plan = self.planner.plan(self.facts)[0]
        if plan.paths and (self.facts.may_magnify or (plan.probe and self.facts.trials)):
            try:
                check = CrossCheck(finding.readings()[0], self.means, pilot)
            except SimulationError:  # the run was too short to read, which its report will say
                return
            self.facts |= check.facts()
            self.spent += check.spent

    def _recall(self, plan: Plan, outcome: Outcome) -> None:
        """Give the outcome the model's memory, which is measured again only once the run has far outgrown it."""
        if not outcome.divisors:
            return
        events, known = (outcome.pilot or outcome).events, self._memories.get(plan.scores)
        if not outcome.interrupted and (known is None or is_outgrown(known, events)):
            sources = {link.source for channel in plan.scores for link in self.planner.links[channel.param]}
            known = self._memories[plan.scores] = find_memory(plan, outcome, sources)
            self.spent += known.cost
        outcome.memory = known and known._replace(within=events)

    def find(self) -> Finding:
        means = self.means
        with interrupts.deferred():
            try:
                while True:
                    plan = self.planner.plan(self.facts)[0]
                    outcome = self._attempt(plan, means)
                    means = replace(means, observers=())
                    if outcome is not None and self._stands(plan, Finding(self.planner, self.facts, outcome, means)):
                        break
            finally:
                if means.checkpoint:
                    means.checkpoint.close()
        if plan.units == CYCLES and self.planner.reduction.changes and not outcome.interrupted:
            outcome = self._with_plain_cycles(plan, outcome)
        if outcome.refusal and self.goal == self.planner.goal:
            warn(outcome.refusal)
        return Finding(self.planner, self.facts, outcome, means, self.unmet, self.began)

    def _with_plain_cycles(self, plan: Plan, outcome: Outcome) -> Outcome:
        """Tilting harms the sums that are not rare, such as the length of a cycle, so those come from plain cycles.

        This is measure-specific importance sampling (Goyal, Heidelberger and Shahabuddin 1987).
        """
        plain = replace(plan, model=self.study.model, rare=None, first_replication=1 << 40)
        run = Run(plain, replace(self.means, observers=(), progress=None, checkpoint=None))
        for _ in run.reach(Goal(units=outcome.table.sizes.sum())):
            pass
        other = run.finish()
        rows = min(len(outcome.table), len(other.table))
        mine, theirs = outcome.table.merged(rows), other.table.merged(rows)
        weighted, usual = _per_cycle(mine), _per_cycle(theirs) * (mine.sizes / theirs.sizes)[:, None, None]
        spreads = [(x[:, 0] / mine.sizes[:, None]).var(axis=0) for x in (weighted, usual)]
        common = ((usual[:, 0] != 0).mean(axis=0) > 0.9) & (spreads[1] < 4 * spreads[0])
        weighted[:, :, common] = usual[:, :, common]
        self.spent += other.events
        table = Table(mine.sizes, mine.parts | {"weighted": weighted})
        factor = mine.parts["shared"][:, 0].sum() / mine.sizes.sum()
        moments = None if outcome.moments is None else outcome.moments / factor
        return replace(outcome, table=table, events=outcome.events + other.events, moments=moments)

    def _stands(self, plan: Plan, finding: Finding) -> bool:
        if self.planner.plan(self.facts)[0] == plan and not finding.outcome.interrupted:
            if self.planner.grids and not self._regridded and finding.outcome.events > PILOT:
                self._regridded = True
                if any(reading.coarse for reading in finding.readings()):
                    self.planner.place_quantiles(self.facts, finding.outcome.events)
                    return False
            if self.cross_checks:
                self._cross_check(finding)
        return self.planner.plan(self.facts)[0] == plan
