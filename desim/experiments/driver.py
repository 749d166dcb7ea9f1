"""Carry out a study: plan, run, and plan again wherever the run shows that the plan will not do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from ..compiler.stopwatch import working_time
from ..errors import SimulationError, warn
from ..kernel import interrupts
from .estimators import settling
from .piloting import SHORTEST_TUNED, Pilots, has_side_effects
from .planning import Planner
from .precision import shortfalls
from .reading import Reading
from .results.draft import Target
from .running.budgets import Timed
from .running.checkpoints import Checkpoint
from .running.facts import Facts
from .running.pieces import PILOT
from .running.plan import BATCHES, CYCLES, Goal, Mishap, Outcome, Plan, events_of
from .running.rig import Rig
from .running.runs import Deletion, Means, Run
from .running.stopping import Limits, in_stages
from .running.workers import as_workers
from .study import Study
from .units import analysis, known_facts, lessons

GAIN = 2  # by which tuning is counted on to shorten a run to a precision
SAME_LENGTH = 0.01  # by which two runs to one goal may differ, as a share of their events


@dataclass
class Further:
    """What a method has for runs of its own."""

    means: Means
    limits: Limits
    spent: int = 0  # events in all, with those of checks and of plans that were given up
    piloted: int = 0  # those among them that went into tuning
    notes: dict[Any, Any] = field(default_factory=dict)  # by method: what it keeps from stage to stage

    def pilot(self, study: Study, events: float) -> Reading:
        """Carry out another study, for so many events."""
        driver = Driver(study, goal=Goal(events=events))
        try:
            return driver.find().readings()[0]
        finally:
            self.spent += driver.spent


@dataclass
class Finding:
    planner: Planner
    facts: Facts
    outcome: Outcome
    further: Further
    unmet: dict[Target, float] = field(default_factory=dict)

    def readings(self, dropped: int = 0) -> list[Reading]:
        """One for each point, with at least so many rows left out."""
        return [Reading(self, values, dropped) for values in self.planner.study.points or [{}]]


@dataclass
class Review:
    """A stage of a run, as the methods look it over. They may replace the facts and the outcome."""

    planner: Planner
    plan: Plan
    facts: Facts
    outcome: Outcome
    further: Further
    is_final: bool
    checks: bool  # whether a method may spend events on checking itself
    checked: bool = False  # whether one has, and passed

    @property
    def study(self) -> Study:
        return self.planner.study

    def reading(self) -> Reading:
        return Finding(self.planner, self.facts, self.outcome, self.further).readings()[0]


class Driver:
    """`facts` are known from earlier runs of the model. Without `checks`, those are also taken to have checked it."""

    def __init__(
        self,
        study: Study,
        points: Sequence[Mapping[str, float]] | None = None,
        goal: Goal | None = None,
        facts: Facts | None = None,
        checks: bool = True,
    ) -> None:
        limits = Limits(study.max_events, study.max_seconds)
        checkpoint = Checkpoint(study.checkpoint) if study.checkpoint else None
        study.begin(points, checkpoint)
        self.study, self.planner = study, Planner(study)
        self.goal = goal or self.planner.goal
        self.further = Further(Means(as_workers(study.workers), (), study.progress, checkpoint), limits)
        self.facts, self.unmet = known_facts(study), dict[Target, float]()
        self.planner.place_quantiles(self.facts, PILOT)
        self.facts |= facts or Facts()
        self.checked = False  # see Review
        self._checks, self._regridded = checks, False
        self._finished = self._watched = 0  # the events of the last finished run, and of the one that was watched
        self._is_tuned, self._inherited = not study.can_tune, self.facts.learnt()

    @property
    def spent(self) -> int:
        return self.further.spent

    def _holds(self, plan: Plan) -> bool:
        return self.planner.plan(self.facts)[0] == plan

    def _finding(self, outcome: Outcome) -> Finding:
        return Finding(self.planner, self.facts, outcome, self.further, self.unmet)

    def _begin(self, plan: Plan, means: Means) -> Run | Deletion | Timed:
        study, rule = self.study, self.study.warmup
        if study.seconds:
            return Timed(plan, means, study.seconds, study.estimator)
        if study.steady and analysis(study, self.facts)[0] == "replications":

            def found(pilot: Outcome) -> float:
                return float(pilot.table.totals[: settling(plan, pilot, str(rule))[0], 0].sum())

            return Deletion(plan, means, found if isinstance(rule, str) else rule)
        warmup = 0.0 if isinstance(rule, str) or plan.units != BATCHES else rule
        return Run(plan, means, warmup, self.planner.may_tune)

    def _stages(self, plan: Plan, run: Run | Deletion | Timed) -> Iterator[None]:
        def lacking(outcome: Outcome) -> float:
            self.unmet = {} if len(outcome.table) > 1 else dict.fromkeys(self.study.wanted, 4.0)
            for reading in self._finding(self._reviewed(plan, outcome, False)).readings() if not self.unmet else ():
                self.unmet |= shortfalls(reading)
            factor = max(self.unmet.values(), default=0.0)
            events = min(
                factor * events_of(outcome, self.study.steady) / GAIN, self.further.limits.most_events(outcome.engine)
            )
            self._tune(plan, outcome, events)
            return factor if self._holds(plan) else 0.0

        if self.study.sequential:
            return in_stages(run, self.study.engine, self.further.limits, lacking)
        return run.reach(self.goal)

    def _learn(self, plan: Plan, outcome: Outcome, final: bool) -> None:
        self._revise(plan, self.facts | outcome.facts | lessons(self.study, plan, outcome, final))

    def _revise(self, plan: Plan, facts: Facts) -> None:
        """What was learnt for one plan is learnt again for the next."""
        held, self.facts = self._holds(plan), facts
        if held and not self._holds(plan):
            self.facts, self._is_tuned = facts.unlearnt() | self._inherited, not self.study.can_tune

    def _read_pilot(self, facts: Facts, outcome: Outcome, reviewed: bool) -> Reading:
        review = Review(self.planner, self.planner.plan(facts)[0], facts, outcome, self.further, False, False)
        for method in review.plan.methods if reviewed else ():
            method.review(review)
        return review.reading()

    def _tune(self, plan: Plan, outcome: Outcome, events: float) -> None:
        """Once for each plan. A pilot that fails decides nothing: the main run will show whether the model does."""
        events = events if self.study.foreseen is None else self.study.foreseen
        if self._is_tuned or events < SHORTEST_TUNED or not self._holds(plan) or not len(outcome.table):
            return
        self._is_tuned, before = True, self.further.spent
        if has_side_effects(self.study.model, outcome.engine):
            return
        pilots = Pilots(self.planner, self.facts.unlearnt(), outcome, events, self._read_pilot)
        with suppress(SimulationError, Mishap):
            for method in self.planner.methods:
                pilots.facts |= method.tune(pilots) or Facts()
        self.facts = pilots.facts
        self.further.spent += pilots.spent
        self.further.piloted += self.further.spent - before

    def _look(self, plan: Plan, outcome: Outcome) -> None:
        self._learn(plan, outcome, False)
        if not self.study.sequential:
            events = events_of(outcome, self.study.steady)
            self._tune(plan, outcome, events / max(self.goal.share(outcome.time, outcome.table.units, events), 1e-12))

    def _reviewed(self, plan: Plan, outcome: Outcome, final: bool) -> Outcome:
        """A method that checks itself reads the run, so those that are preferred less go first."""
        review = Review(self.planner, plan, self.facts, outcome, self.further, final, self._checks)
        for method in reversed(plan.methods):
            if self.planner.plan(review.facts)[0] == plan:  # or the run could not be read, and will be given up
                method.review(review)
        self._revise(plan, review.facts)
        self.checked |= review.checked
        self._checks &= not final
        return review.outcome

    def _attempt(self, plan: Plan, means: Means) -> Outcome | None:
        """The outcome, unless the plan was given up on the way. Observers that cannot be copied see a whole run."""
        run = self._begin(plan, means)
        try:
            for _ in self._stages(plan, run):
                self._look(plan, run.outcome())
                if (self.study.sequential or not means.observers) and not self._holds(plan):
                    self.further.spent += run.outcome().events
                    return None
            outcome = run.finish()
        except Mishap as mishap:
            self._revise(plan, self.facts | mishap.facts)
            return None
        except KeyboardInterrupt:
            outcome = run.finish(whole=False)
            if len(outcome.table) < 2 or self.planner.plan(self.facts | outcome.facts)[0] != plan:
                raise
            interrupts.pressed.clear()
        self._learn(plan, outcome, not outcome.interrupted)
        if self.study.foreseen and not outcome.interrupted:
            self._tune(plan, outcome, self.study.foreseen)
        self.further.spent += outcome.events
        self._finished = outcome.events
        if means.observers:
            self._watched = outcome.events
        return outcome if self._holds(plan) else None

    def _shown_by_start(self, plan: Plan) -> Facts:
        """What a run has found out when it is first looked at."""
        run = self._begin(plan, Means())
        try:
            is_over = not list(islice(self._stages(plan, run), 1))
            outcome = run.finish() if is_over else run.outcome()
        except Mishap as mishap:
            return mishap.facts
        self.further.spent += outcome.events
        return outcome.facts | lessons(self.study, plan, outcome, is_over)

    def _rehearse(self) -> None:
        """Observers that are not copied cannot forget a run, so give up the plans that fail early before they watch.

        Only cycles and runs to a precision matter: any other run that is given up is as long as the one that follows.
        """
        while True:
            plan = self.planner.plan(self.facts)[0]
            if plan.units != CYCLES and not self.study.sequential:
                return
            if has_side_effects(plan.model, Rig(plan).sim.engine):
                return
            facts = self.facts | self._shown_by_start(plan)
            if self.planner.plan(facts)[0] == plan:
                return
            self._revise(plan, facts)

    def _warn_of_watchers(self) -> None:
        if self.study.watchers and abs(self._watched - self._finished) > SAME_LENGTH * self._finished:
            self.study.warnings.append(
                f"{type(self.study.watchers[0]).__name__} watched a run that was given up, of another length than "
                "this one; give it on_merge, and it will hold what this run showed"
            )

    def _needs_finer_grids(self, outcome: Outcome) -> bool:
        if not self.planner.grids or self._regridded or outcome.events <= PILOT:
            return False
        self._regridded = True
        return any(reading.coarse for reading in self._finding(outcome).readings())

    def _standing(self, plan: Plan, outcome: Outcome | None) -> Outcome | None:
        """The outcome, if the methods have looked it over and the plan still holds."""
        if outcome is None or outcome.interrupted:
            return outcome
        if self._needs_finer_grids(outcome):
            self.planner.place_quantiles(self.facts, outcome.events)
            return None
        try:
            outcome = self._reviewed(plan, outcome, True)
        except KeyboardInterrupt:
            interrupts.pressed.clear()
            return replace(outcome, interrupted=True)
        return outcome if self._holds(plan) else None

    def find(self) -> Finding:
        means, outcome = replace(self.further.means, observers=self.study.watchers), None
        seconds = 0.0 if self.study.seconds else self.study.max_seconds  # lots are sized by the pace of the first
        with interrupts.deferred(), working_time.limited_to(seconds):
            try:
                if means.observers and not self.study.seconds:
                    with suppress(Exception):  # the run will raise it again, and they will have seen why
                        self._rehearse()
                while outcome is None:
                    plan = self.planner.plan(self.facts)[0]
                    outcome = self._standing(plan, self._attempt(plan, means))
                    means = self.further.means
            finally:
                if means.checkpoint:
                    means.checkpoint.close()
        self.study.hand_back(outcome.merged)
        self._warn_of_watchers()
        if outcome.refusal and self.goal == self.planner.goal:
            warn(outcome.refusal)
        return self._finding(outcome)
