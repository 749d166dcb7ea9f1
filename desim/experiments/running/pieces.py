"""Run a rig to a goal, and the independent pieces that a long run is cut into."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...errors import SimulationError
from ...kernel.observer import Observer
from ...kernel.simulation import Simulation
from .bench import Stretches
from .facts import Seen
from .plan import BATCHES, REPLICATIONS, Goal, Mishap, Outcome, Plan
from .rig import Rig

PILOT = 1 << 18  # events
AMPLE, FURTHEST = 1.25, 64  # times the events that the pace so far foretells, and times those so far
LONGEST_WAIT = 1 << 27  # events without a regeneration, when the run is measured in cycles


def _run(rig: Rig, until: float | None, events: float) -> None:
    sim = rig.sim
    rig.go(sim.run, until, events=None if events == math.inf else max(math.ceil(events), 0))
    if sim.stopped and not (isinstance(rig.units, Stretches) and rig.units.satisfied):
        raise SimulationError(
            f"the model called sim.stop() at time {sim.now:g}, so it has no steady state; use ds.transient"
        )


def _events_to_time(sim: Simulation, cycles: Stretches, time: float) -> float:
    """Enough to get there in one go, since each return to Python costs a copy of the model each way.

    Only a regeneration ends that go early, so there must have been one of late.
    """
    if time == math.inf or not sim.now or 2 * cycles.last_at < sim.events:
        return 0.0
    return sim.events * min(AMPLE * (time / sim.now - 1), FURTHEST)


def _cycles(rig: Rig, goal: Goal, pause: float) -> bool:
    """The last cycle is completed, which removes the bias of order 1 / T (Meketon and Heidelberger 1982)."""
    sim, cycles = rig.sim, rig.units
    assert isinstance(cycles, Stretches)
    cycles.stop_after(-1, math.inf)
    while not cycles.satisfied and sim.events < pause:
        due = sim.events >= goal.events or sim.now >= goal.time
        cycles.stop_after(int(min(goal.units, 1 << 62)), 0.0 if due else goal.time)
        before, patience = cycles.last_at, max(1 << 16, sim.events) if goal.units == math.inf else LONGEST_WAIT
        foreseen = max(patience, _events_to_time(sim, cycles, goal.time))
        events = patience if due else min(foreseen, goal.events - sim.events)
        _run(rig, None, min(events, pause - sim.events))
        overdue = cycles.last_at == before and sim.events - before >= patience and (due or goal.units < math.inf)
        if not cycles.satisfied and (overdue or sim.is_stuck()):
            since = "the start" if not cycles.begun else f"event {cycles.last_at:,} of {sim.events:,}"
            raise Mishap(rig.facts() | Seen(no_cycles=f"the model has not regenerated since {since}"))
    return cycles.satisfied


def run_straight(rig: Rig, goal: Goal) -> None:
    """To the goal's time or events, wherever in a unit that falls."""
    _run(rig, None if goal.time == math.inf else goal.time, goal.events - rig.sim.events)


def advance(rig: Rig, goal: Goal, pause: float = math.inf) -> bool:
    """Run until the goal is met, and say so, or until about `pause` events in all."""
    sim, units = rig.sim, rig.units.units
    if rig.plan.units == BATCHES:
        run_straight(rig, replace(goal, events=min(goal.events, pause)))
        return sim.at_horizon or sim.events >= goal.events or (goal.time == math.inf and sim.is_stuck())
    if rig.plan.units != REPLICATIONS:
        return _cycles(rig, goal, pause)
    while units < goal.units and max(sim.events, units) < min(goal.events, pause):
        each = max(sim.events / max(units, 1), 1.0)
        count = min(goal.units - units, (min(goal.events, pause) - sim.events) / each + 1)
        count = count if pause == goal.events == math.inf else min(count, 30 * units + 1)
        count = min(-(-int(count) // rig.plan.together) * rig.plan.together, goal.units - units)
        rig.go(sim.replicate, count, rig.plan.horizon)
        units = rig.units.units
    return units >= goal.units or max(sim.events, units) >= goal.events


def warm_up(rig: Rig, time: float) -> None:
    if time:
        _run(rig, time, math.inf)
        rig.units.restart(rig.sim)
        rig.warmup = time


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
            outcome = rig.conclude()
        except KeyboardInterrupt:
            outcome = rig.conclude(whole=False)
        outcome.table = outcome.table.merged(self.rows)
        return outcome
