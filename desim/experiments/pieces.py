"""Run a rig to a goal, and the independent pieces that a long run is cut into."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ..errors import SimulationError
from ..kernel.observer import Observer
from ..observers import Cycles
from .facts import Facts
from .rig import BATCHES, REPLICATIONS, Mishap, Outcome, Plan, Rig

LONGEST_WAIT = 1 << 27  # events without a regeneration, when the run is measured in cycles


@dataclass(frozen=True)
class Goal:
    """A run goes on until it meets any of these."""

    time: float = math.inf
    units: float = math.inf
    events: float = math.inf

    def share(self, time: float, units: float, events: float) -> float:
        return max(time / self.time, units / self.units, events / self.events)


def _run(rig: Rig, until: float | None, events: float) -> None:
    sim = rig.sim
    rig.go(sim.run, until, events=None if events == math.inf else max(math.ceil(events), 0))
    if sim.stopped and not (isinstance(rig.grouping, Cycles) and rig.grouping._satisfied):
        raise SimulationError(
            f"the model called sim.stop() at time {sim._now:g}, so it has no steady state; use ds.transient"
        )


def _cycles(rig: Rig, goal: Goal, pause: float) -> bool:
    """The last cycle is completed, which removes the bias of order 1 / T (Meketon and Heidelberger 1982)."""
    sim, cycles = rig.sim, rig.grouping
    assert isinstance(cycles, Cycles)
    cycles._stop_after_units, cycles._satisfied = int(min(goal.units, 1 << 62)), False
    while not cycles._satisfied and sim.events < pause:
        due = sim.events >= goal.events or sim._now >= goal.time
        cycles._stop_after_time = 0.0 if due else goal.time
        before, patience = cycles._at_event, max(1 << 16, sim.events) if goal.units == math.inf else LONGEST_WAIT
        _run(rig, None, min(patience, pause - sim.events, math.inf if due else goal.events - sim.events))
        overdue = cycles._at_event == before and sim.events - before >= patience and (due or goal.units < math.inf)
        if not cycles._satisfied and (overdue or rig.is_stuck()):
            since = "the start" if not cycles.begun else f"event {cycles._at_event:,} of {sim.events:,}"
            raise Mishap(rig._facts() | Facts(no_cycles=f"the model has not regenerated since {since}"))
    return cycles._satisfied


def advance(rig: Rig, goal: Goal, pause: float = math.inf) -> bool:
    """Run until the goal is met, and say so, or until about `pause` events in all."""
    sim, units = rig.sim, rig.grouping.units
    if rig.plan.units == BATCHES:
        _run(rig, None if goal.time == math.inf else goal.time, min(goal.events, pause) - sim.events)
        return sim.at_horizon or sim.events >= goal.events or (goal.time == math.inf and rig.is_stuck())
    if rig.plan.units != REPLICATIONS:
        return _cycles(rig, goal, pause)
    while units < goal.units and max(sim.events, units) < min(goal.events, pause):
        each = max(sim.events / max(units, 1), 1.0)
        count = min(goal.units - units, (min(goal.events, pause) - sim.events) / each + 1)
        count = count if pause == goal.events == math.inf else min(count, 30 * units + 1)
        count = min(-(-int(count) // rig.plan.together) * rig.plan.together, goal.units - units)
        rig.go(sim.replicate, count, rig.plan.horizon)
        units = rig.grouping.units
    return units >= goal.units or max(sim.events, units) >= goal.events


def warm_up(rig: Rig, time: float) -> None:
    if time:
        _run(rig, time, math.inf)
        rig.aside(rig.grouping._restart)
        rig.warmup = time


def conclude(rig: Rig, whole: bool = True) -> Outcome:
    """The rig's outcome. After an interruption, the row in hand has half a unit in it and is left out."""
    if whole and rig.grouping._closing is not None:
        rig.grouping._closing = True
        rig.sim.run(events=0)
    elif whole or (rig.plan.units == BATCHES and rig.grouping._closing is None):
        rig.aside(rig.grouping._close)
    outcome = rig.outcome()
    if whole:
        outcome.facts |= rig.retry_rare()
    outcome.interrupted = not whole
    return outcome


@dataclass(frozen=True)
class Piece:
    plan: Plan
    replication: int  # the first, which keys the streams
    goal: Goal
    rows: int
    warmup: float = 0.0  # the time to leave out

    def __call__(self, observers: tuple[Observer, ...] = ()) -> Outcome:
        per_row = int(max(self.goal.units // (2 * self.rows), 1)) if self.goal.units < math.inf else 1
        rig = Rig(
            replace(self.plan, most_rows=min(self.plan.most_rows, 2 * self.rows)), self.replication, observers, per_row
        )
        try:
            warm_up(rig, self.warmup)
            advance(rig, self.goal)
            outcome = conclude(rig)
        except KeyboardInterrupt:
            outcome = conclude(rig, whole=False)
        outcome.table = outcome.table.merged(self.rows)
        return outcome
