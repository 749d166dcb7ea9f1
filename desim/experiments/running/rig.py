"""A simulation with the observers that a plan calls for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ...analysis.table import Table
from ...kernel.model import declared
from ...kernel.observer import Observer
from ...kernel.reporters import can_merge, copy_of, names_of
from ...kernel.traits import traits
from ...observers import Regeneration
from ...observers.accumulator import Accumulator, Collector
from ...observers.crew import Crew, Renewal
from ...observers.histogram import Reservoir
from ...observers.needs import spare
from ...observers.regeneration import spaced
from ...observers.tilting import Switch
from .bench import (
    Bench,
    ClockedBatches,
    Columns,
    CountedReplications,
    Stretches,
    TimedBatches,
    Units,
    WarmColumns,
)
from .facts import Facts, Seen
from .plan import BATCHES, CYCLES, REPLICATIONS, Mishap, Outcome, Plan

WORK_AN_EVENT = 16  # numbers at the end of a cycle that one event between regenerations pays for
Kind = TypeVar("Kind")


class Rig:
    def __init__(
        self, plan: Plan, replication: int = 0, observers: tuple[Observer, ...] = (), per_row: int = 1
    ) -> None:
        self.plan, self.sim = plan, Bench(plan, replication)
        self.warmup = 0.0
        self.error: Exception | None = None  # that the run has raised
        self.is_over = False
        columns = plan.followed, (*plan.keys, *plan.kept), plan.drops_outputs
        self.totals = WarmColumns(*columns, plan.warmup) if plan.warmup else Columns(*columns)
        self.reporters = tuple(map(copy_of, plan.reporters))
        declarations = declared(plan.model)
        observed = [output for output in declarations.outputs if output.label in declarations.observed]
        self.crew = Crew(self.sim.model, self.reporters, observed) if any(map(names_of, self.reporters)) else None
        self.attached: list[tuple[Any, ...]] = []  # by method; each may build on the observers of those before it
        for method in plan.methods:
            self.attached.append(tuple(method.observers(self)))
        own = [observer for group in self.attached for observer in group]
        accumulators = [observer for observer in own if isinstance(observer, Accumulator)]
        steering = [observer for observer in own if isinstance(observer, Switch)]
        watching = [observer for observer in own if not isinstance(observer, Accumulator | Switch)]
        # Outputs are complete before anything looks at them, and a unit has ended before the laws change for the next.
        self._attach(self.totals, *accumulators, *self.reporters, *watching)
        self.units = self._units(accumulators)
        self.detector: Regeneration | None = None
        self.renewal: Renewal | None = None
        if plan.units == CYCLES or plan.shares_program:
            self._attach_detector()
        self._attach(self.units, *steering)
        if plan.sampled:
            self.reservoir = self.sim.attach(Reservoir(plan.sampled, plan.sample_size))
        self._attach(*observers)
        self.units.begin(-(-per_row // plan.together) * plan.together)
        spare(self.sim.model, self.sim.observers())

    def _attach(self, *observers: Observer) -> None:
        for observer in observers:
            self.sim.attach(observer)

    def _attach_detector(self) -> None:
        plan = self.plan
        gap = (self.totals.full_width + plan.cycle_work) // WORK_AN_EVENT
        detector = spaced(plan.detector or Regeneration(), gap, bool(plan.followed), plan.units != CYCLES)
        self.detector = self.sim.attach(detector)
        self.renewal = self.sim.attach(Renewal(self.crew)) if self.crew else None

    def _units(self, others: list[Accumulator]) -> Units:
        plan, totals = self.plan, self.totals
        if plan.units == BATCHES and plan.row_time:
            return TimedBatches(totals, *others, events=plan.unit_events, rows=plan.rows, row_time=plan.row_time)
        if plan.units == BATCHES and plan.pace:
            events = plan.unit_events
            return ClockedBatches(totals, *others, events=events, rows=plan.rows, unit_time=events * plan.pace)
        if plan.units == REPLICATIONS:
            return CountedReplications(totals, *others, rows=plan.rows)
        return Stretches(totals, *others, events=0 if plan.units == CYCLES else plan.unit_events, rows=plan.rows)

    def rows(self, collector: Accumulator) -> np.ndarray:
        """Its sums in each finished row."""
        rows = self.units.table(collector)
        return rows[:, : len(collector.sums)] if isinstance(collector, Collector) else rows

    def observer(self, kind: type[Kind]) -> Kind:
        """The one of this class that a method has made."""
        return next(observer for group in self.attached for observer in group if isinstance(observer, kind))

    def each_method(self) -> Iterator[tuple[Any, tuple[Any, ...]]]:
        """With its observers."""
        return zip(self.plan.methods, self.attached, strict=True)

    def straddled(self) -> str:
        """A tally that is followed, and that has reached back across a regeneration."""
        outputs = declared(self.plan.model).outputs
        followed = (key.output for key in self.plan.followed if key.output >= 0)
        return next((outputs[i].label for i in followed if self.detector and self.detector.straddled[i]), "")

    def facts(self) -> Facts:
        sim = self.sim
        facts = Facts(
            Seen(
                timed=frozenset(source.index for source in sim.sources if source.timed),
                plain=frozenset(source.index for source in sim.sources if source.drawn_plain),
                keyed=any(source.keyed for source in sim.sources),
                fixed_clock=self.plan.units == BATCHES and sim.has_fixed_clock(),
                read_now=sim.model_read_now,
                observer_read_now=sim.reporter_read_now,
                no_cycles=self.renewal.objection if self.renewal else "",
                detector_can_stay=type(self.detector) is Regeneration and sim.ran_on()[0] == "compiled",
                objection=(self.detector and self.detector.objection) or "",
                straddled=self.straddled(),
                stalled=self.plan.units != REPLICATIONS and sim.is_stuck(),
            )
        )
        for method, observers in self.each_method():
            facts |= method.find_out(self, *observers)
        return facts

    def outcome(self) -> Outcome:
        sim, units, steady = self.sim, self.units, self.plan.units != REPLICATIONS
        sums = (method.collect(self, *observers) for method, observers in self.each_method())
        engine, refusal = sim.ran_on()
        return Outcome(
            Table(units.sizes[: units.filled].copy(), units.table(), tuple(filter(None, sums))),
            self.totals.columns,
            self.facts(),
            sim.events,
            sim.now,
            engine,
            warmup=self.warmup,
            stopped=isinstance(units, CountedReplications) and units.cut_short,
            refusal=refusal,
            details=traits(sim.model).left_over() if steady else {},
            notes={method.name: method.note(self, *observers) for method, observers in self.each_method()},
            oldest=sim.oldest_clock() if steady else (0.0, ""),
            merged=tuple(filter(can_merge, self.reporters)),
        )

    def go(self, action: Callable[..., None], *args: Any, **keywords: Any) -> None:
        """Run the simulation. An error in a method's own trial is not the run's: it is a fact for the next plan."""
        try:
            action(*args, **keywords)
        except Exception as error:
            self.error = error
            if not (facts := self.facts()).seen.excused:
                raise
            raise Mishap(facts) from None

    def conclude(self, whole: bool = True) -> Outcome:
        self.units.close(self.sim, whole)
        self.is_over = whole
        outcome = self.outcome()
        outcome.interrupted = not whole
        return outcome
