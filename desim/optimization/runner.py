"""The runs of a search: how long they may be, and what they cost."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

from ..compiler.stopwatch import working_time
from ..experiments.driver import Driver, Finding
from ..experiments.methods.ipa import Ipa, PathFacts
from ..experiments.methods.steps import Difference, differences, differences_over, short_steps
from ..experiments.pairing import needs_keys
from ..experiments.quantiles import quantiles_in
from ..experiments.reading import Reading
from ..experiments.results.result import Result
from ..experiments.running.facts import Facts
from ..experiments.running.pieces import PILOT
from ..experiments.running.plan import Goal, events_of
from ..experiments.running.runs import FIRST_LOOK
from ..experiments.spending import Budget, further_events
from ..experiments.study import Study
from ..kernel.model import Model
from ..kernel.simulation import Simulation
from ..kernel.traits import traits
from .slopes import left_to_differences, reported

SEARCH = 0.9  # the share of the budget that it may use; the rest is for the fresh run at the solution
CHECK_EVERY = 8  # runs, once LR has found no fault with IPA
FEWEST_EVENTS = 1024  # of a steady state; a shorter run looks unstable
FEWEST_REPLICATIONS, USUAL_REPLICATIONS = 10, 32  # however small the budget, and where it allows
ENDLESS = 1e300  # the `until` of a steady state whose runs are measured in events
WIDEST_STEP = 0.05  # of a parameter's range, for a finite difference
# What a run may cost beyond itself, in runs of its own length:
CHECKS, ALL_CHECKS = 10, 3 * PILOT  # checks of IPA, and plans that are given up early; and their events at most
PLAIN, TESTED, TESTED_AT_WORST = 3, 6, 16  # the finite differences in one parameter
FITTED = 3  # the input uncertainty of one fitted parameter
SHORT_RUN = 1 << 15  # events; the methods are tuned once the runs are no shorter, and again once they are
OUTGROWN, SERVED_RUNS, LEAST_FORESEEN = 6, 8, 1 << 20  # this much longer; for so many runs, or events
SPARE = 2  # times what a tuning may lead to must be left of the budget
# A run stands alone, is set against others on the same random numbers, or is the fresh one at the solution.
Role = Literal["alone", "paired", "fresh"]
ALONE: Role = "alone"
PAIRED: Role = "paired"
FRESH: Role = "fresh"


class OutOfBudget(Exception):
    pass


class Runner:
    """Lengths are in events. A run is made only if what it may cost at worst is within the budget."""

    def __init__(self, study: Study, widths: Mapping[str, float], budget: Budget) -> None:
        self.study, self.widths, self.budget = study, widths, budget
        self.runs = 0
        self.steps: dict[str, float] = {}  # of finite differences, as they were last tested
        self._facts = Facts()  # so that each run need not find out again that IPA fails
        self._is_sprinting = False
        self._learnt, self._tuned_at = Facts(), 0.0  # from pilots, and the length of the run that made them
        self._next_check = 0
        self._is_checked = True  # whether IPA is in use, which further runs may check
        self._extra = 0  # the events that the last run with a gradient cost beyond its own
        self._differenced = len(widths)  # parameters; all of them, until a run has shown otherwise
        self._density = 0.0  # events in a replication or in a unit of time, once that is known
        self._cycles_failed = False
        self._warmup = 0.0 if isinstance(study.warmup, str) or not study.steady else study.warmup
        self._has_quantiles = False  # whose grids take a pilot as long as the run

    def sequel(self, budget: Budget) -> Runner:
        """With what this one has learnt, and another budget."""
        other = copy.copy(self)
        other.budget = budget
        return other

    @contextmanager
    def sprinting(self) -> Iterator[None]:
        """Its runs are not worth a check, and too short to say anything of the steps and cycles of later ones."""
        self._is_sprinting = True
        try:
            yield
        finally:
            self._is_sprinting, self._cycles_failed, self.steps = False, False, {}

    @property
    def shortest(self) -> float:
        if self.study.steady:
            return FEWEST_EVENTS + 2 * self._warmup * self._density
        return FEWEST_REPLICATIONS * max(self._density, 1.0)

    def cost(self, tested: bool = False) -> int:
        """Of a run with its gradient, as a rule, in runs without."""
        return 1 + self._differenced * (TESTED if tested else PLAIN)

    def length(self, wanted: float, runs: float, gradient: bool = True, tested: bool = False) -> float:
        """As wanted, unless the whole budget would not pay for so many such runs."""
        usual = 0.0 if self.study.steady else USUAL_REPLICATIONS * self._density
        cost = self.cost(tested) if gradient else 1
        return max(min(max(wanted, usual), self.budget.whole / runs / cost), self.shortest)

    def affordable(self, gradient: bool = True, tested: bool = False, share: float = SEARCH) -> float:
        """The longest run that can be paid for, should it be planned twice and be checked."""
        left = self.budget.left(share)
        cost = 2.0 + self._has_quantiles + FITTED * tested * sum(len(fit.params) for fit in self.study.fits)
        if not gradient:
            return left / cost
        cost += self._differenced * (TESTED_AT_WORST if tested else PLAIN)
        if not self._is_checked or self.runs + 1 < self._next_check:
            return max(left - self._extra, 0.0) / cost
        return max(left / (cost + CHECKS), (left - ALL_CHECKS) / cost)

    def learn_density(self, reading: Reading) -> None:
        """Small changes are left out, so that runs of one length keep the same replications and pair up."""
        outcome = reading.outcome
        extent = outcome.time if self.study.steady else float(outcome.table.units)
        density = max(outcome.events / (extent or 1.0), 0.0 if self.study.steady else 1.0)
        if not 0.8 * density < self._density < 1.25 * density:
            self._density = density

    def _gauge(self, model: Model) -> None:
        """A first density, without which the pilot of a quantile would not keep to the run's length."""
        sim = Simulation(model, seed=self.study.seed, engine=self.study.engine)
        if self.study.steady:
            sim.run(events=FEWEST_EVENTS)
        else:
            sim.replicate(1, self.study.until)
        self.budget.charge(sim.events)
        self._density = max(sim.events, 1) / ((sim.now or 1.0) if self.study.steady else 1)

    def _sized(self, events: float, reweighted: bool) -> tuple[dict[str, Any], Goal]:
        """The study's own length sets that of its pilots."""
        study = self.study
        if not study.steady:
            if not self._density:
                return {"replications": 2 * max(int(events / 2), 1)}, Goal(events=events)
            count = 2 * max(round(events / self._density / 2), FEWEST_REPLICATIONS // 2)
            return {"replications": count}, Goal(units=count, events=2 * events)
        if study.cycles:
            return {}, Goal(events=events)
        changes: dict[str, Any] = {"until": self._warmup + events / self._density if self._density else ENDLESS}
        if self._warmup and not self._density:  # a first run might end within the warm-up
            changes["warmup"] = "mser"
        # The wait for a regeneration can cost far more than a short run.
        costly = self._cycles_failed or self.budget.left(SEARCH) < 2 * FIRST_LOOK
        needs_cycles = reweighted or study.sample_with or traits(study.model).self_weighted
        if events < FIRST_LOOK and costly and study.method == "auto" and not needs_cycles:
            changes["method"] = "batch_means"
        return changes, Goal(events=events)

    def _foreseen(self, events: float) -> float:
        """The events that a tuning at this run would serve; 0 if the last will do, or if the budget is too small."""
        foreseen = max(SERVED_RUNS * events, LEAST_FORESEEN)
        is_due = not self._is_sprinting and events >= max(SHORT_RUN, OUTGROWN * self._tuned_at)
        costliest = foreseen + events * TESTED_AT_WORST * len(self.widths)
        return foreseen if is_due and SPARE * costliest < self.budget.left(SEARCH) else 0.0

    def moved_far(self) -> None:
        """The methods are then tuned afresh."""
        self._tuned_at = 0.0

    def _study(self, changes: Mapping[str, Any], events: float, role: Role, is_reweighted: bool) -> Study:
        study = replace(self.study, **changes)
        study.mixes = False
        if role != FRESH:
            study.foreseen = self._foreseen(events) if role == ALONE and study.gradient and not is_reweighted else 0.0
        if role == PAIRED and (
            self._facts.seen.keyed or (traits(study.model).shows_state() and needs_keys([study.model]))
        ):
            study.keys_by_job = True
        return study

    def find(
        self, events: float, role: Role, points: Sequence[Mapping[str, float]] | None = None, **changes: Any
    ) -> Finding:
        """`changes` are to the study."""
        self._has_quantiles = bool(quantiles_in(map(self.study.expression, changes["outputs"])))
        if self._has_quantiles and not self._density:
            self._gauge(changes["model"])
        sized, goal = self._sized(max(events, self.shortest), points is not None)
        study = self._study(sized | changes, events, role, points is not None)
        facts = self._facts if role == FRESH or points else self._facts | self._learnt
        self.runs += 1
        began = working_time()
        driver = Driver(study, points, goal, facts, checks=self.runs >= self._next_check and not self._is_sprinting)
        try:
            finding = driver.find()
        except BaseException:
            self.budget.charge(max(driver.spent, int(events)))
            raise
        own = events_of(finding.outcome, study.steady)
        spent = max(driver.spent, own)
        spent += min(own, PILOT) * self._has_quantiles
        self.budget.charge(spent, began if study.gradient or not self.widths else None)
        if finding.outcome.interrupted:
            raise KeyboardInterrupt
        self._facts = driver.facts.lasting()
        if study.foreseen:
            self._learnt, self._tuned_at = driver.facts.learnt(), events
        if study.gradient and points is None:
            self._is_checked = any(isinstance(x, Ipa) for x in driver.planner.plan(driver.facts)[0].methods) or bool(
                driver.facts.of(PathFacts).discredited
            )
            self._extra = 0 if study.foreseen else max(driver.spent - finding.outcome.events, 0)
        self._cycles_failed |= bool(driver.facts.seen.no_cycles)
        if driver.checked:
            self._next_check = self.runs + CHECK_EVERY
        if self._density:
            return finding
        self.learn_density(finding.readings()[0])
        is_enough = study.steady or finding.outcome.table.units >= FEWEST_REPLICATIONS
        return finding if is_enough else self.find(events, role, points, **changes)

    def _keep_steps(self, made: Mapping[str, Difference]) -> None:
        self.steps |= {param: min(found.step, WIDEST_STEP * self.widths[param]) for param, found in made.items()}

    def differences(self, reading: Reading) -> dict[str, Difference]:
        """For the search. Testing the steps costs more, so it is done once, and then only in a report."""
        params = left_to_differences(reading)
        self._differenced = len(params)
        if not params:
            return {}
        can_test = not self._is_sprinting and 2 * events_of(reading.outcome, self.study.steady) <= self.affordable(
            tested=True
        )
        if can_test and not self.steps.keys() >= set(params):
            made = differences(reading, params)
            self._keep_steps(made)
        else:
            steps = {p: min(step, WIDEST_STEP * self.widths[p]) for p, step in short_steps(reading, params).items()}
            made = differences_over(reading, {p: self.steps.get(p, step) for p, step in steps.items()})
        self.budget.charge(sum(difference.events for difference in made.values()))
        return made

    def report(self, finding: Finding, reading: Reading) -> tuple[Result, dict[str, Difference]]:
        result, made = reported(finding, reading)
        self.budget.charge(further_events(result))
        self._keep_steps(made)
        return result, made
