"""How runs at neighbouring values keep pace, so that their rows hold the same jobs."""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING

from ...errors import SimulationError
from ...kernel.model import Model, declared
from ...kernel.observer import Observer
from ...kernel.traits import BY_TIME, traits
from ..running.bench import Bench
from ..running.plan import BATCHES, Plan

if TYPE_CHECKING:
    from ...kernel.clocks import Clock
    from ...kernel.simulation import Simulation
    from ..reading import Reading

GAUGE = 1000  # events, in the interpreter


class Renewals(Observer):
    """Counts the events whose clock is set from its own law again whenever it fires, and is left alone otherwise."""

    def __init__(self) -> None:
        self.counts, self.others = Counter[int](), set[int]()

    def on_event(self, sim: Simulation, event: int) -> None:
        clock = sim.clocks[event]
        self.counts[event] += 1
        if not (clock.pending and clock.own and clock.source is clock.own and sim.clock == event):
            self.others.add(event)

    def on_cancel(self, sim: Simulation, clock: Clock) -> None:
        self.others.add(clock.event)

    def on_speed(self, sim: Simulation, clock: Clock, old: float) -> None:
        self.others |= {clock.event} if clock.speed != 1 else set()


def _busiest_stream(model: Model) -> str | None:
    sim = Bench(Plan(BATCHES, model=model, engine="python"))
    seen = sim.attach(Renewals())
    try:
        sim.run(events=GAUGE)
    except SimulationError:
        return None
    return next((sim.event_name(event) for event, _ in seen.counts.most_common() if event not in seen.others), None)


def pacer_of(reading: Reading) -> str | None:
    """As `Traits.pacer`. Where draws have no keys, they pair up by their number, and so do the events."""
    model, notes = reading.study.model, reading.further.notes
    if pacer_of not in notes:
        known = traits(model).pacer()
        notes[pacer_of] = _busiest_stream(model) if known is None and reading.facts.seen.keyed else known
    pacer: str | None = notes[pacer_of]
    return pacer if pacer is not None and 0 < tempo(model, pacer) < math.inf else None


def tempo(model: Model, pacer: str) -> float:
    """The mean time between the pacer's events."""
    law = None if pacer == BY_TIME else declared(model).events[pacer]
    return 1.0 if law is None else law.moments()[0]
