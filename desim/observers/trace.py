"""A readable account of a run."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..kernel.clocks import Clock, Source
from ..kernel.observer import Observer
from ..kernel.outputs import Counter, Level, Tally

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation

START, FIRE, SCHEDULE, CANCEL, SPEED, DRAW, SET, COUNT, RECORD, REGENERATE = range(10)


class Trace(Observer):
    """Trace(limit=1000): what each of the first `limit` events did. Print it, or read `events`."""

    def __init__(self, limit: int = 1000) -> None:
        self.limit, self._seen = limit, 0
        self._entries: list[tuple[int, int, float]] = []

    def on_attach(self, sim: Simulation) -> None:
        self._events, self._sources = sim._event_names, [source.name for source in sim.sources]
        self._outputs = [output.label for output in sim._declared.outputs]

    def _note(self, kind: int, index: int, number: float) -> None:
        if self._seen <= self.limit:
            self._entries.append((kind, index, number))

    def on_start(self, sim: Simulation) -> None:
        self._note(START, 0, 0.0)

    def on_fire(self, sim: Simulation, event: int) -> None:
        self._seen += 1
        self._note(FIRE, event, sim.now)

    def on_schedule(self, sim: Simulation, clock: Clock) -> None:
        self._note(SCHEDULE, clock.event, clock.due)

    def on_cancel(self, sim: Simulation, clock: Clock) -> None:
        self._note(CANCEL, clock.event, 0.0)

    def on_speed(self, sim: Simulation, clock: Clock, old: float) -> None:
        if old != clock.speed:
            self._note(SPEED, clock.event, clock.speed)

    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        if not source.for_clock:
            self._note(DRAW, source.index, value)

    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:
        if old != new:
            self._note(SET, level.index, new)

    def on_count(self, sim: Simulation, counter: Counter, amount: float) -> None:
        self._note(COUNT, counter.index, amount)

    def on_record(self, sim: Simulation, tally: Tally, value: float) -> None:
        self._note(RECORD, tally.index, value)

    def on_regenerate(self, sim: Simulation) -> None:
        self._note(REGENERATE, 0, 0.0)

    @property
    def events(self) -> list[tuple[float, str]]:
        """The time and the name of each event."""
        return [(time, self._events[index]) for kind, index, time in self._entries if kind == FIRE]

    def _words(self, kind: int, index: int, x: float) -> str:
        if kind == REGENERATE:
            return "regeneration"
        name = (self._events if kind < DRAW else self._sources if kind == DRAW else self._outputs)[index]
        wording = {
            SCHEDULE: "{} due {:.6g}",
            CANCEL: "{} cancelled",
            SPEED: "{} at speed {:.6g}",
            DRAW: "{} drew {:.6g}",
        }
        return (wording | {SET: "{} = {:.6g}", COUNT: "{} + {:.6g}", RECORD: "{} got {:.6g}"})[kind].format(name, x)

    def __str__(self) -> str:
        lines: list[tuple[str, list[str]]] = []
        width = max(map(len, ["start", *self._events]))
        for kind, index, x in self._entries:
            if kind in (START, FIRE):
                lines.append((f"{x:12.6g}  {self._events[index] if kind == FIRE else 'start':{width}}", []))
            elif lines:
                lines[-1][1].append(self._words(kind, index, x))
        rest = [f"... and {self._seen - self.limit:,} more events"] if self._seen > self.limit else []
        return "\n".join([f"{head}  {', '.join(effects)}".rstrip() for head, effects in lines] + rest)
