"""A test, on the model itself, of the condition under which IPA holds (Glasserman 1991).

A small change in a parameter can swap two events that fall together. The outputs stay continuous, and
IPA unbiased, if both orders lead to the same future. So from states on the path, two pending events are
fired in both orders at one instant, and the states, clocks and outputs compared.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..compiler.intrinsics import ATTRIBUTES_DIFFER, SAME, attributes, clone, difference, seldom, trusted
from ..kernel.outputs import Level
from .sandbox import Sandbox, Signing

if TYPE_CHECKING:
    from ..kernel.clocks import Clock
    from ..kernel.simulation import Simulation
    from .crew import Crew
    from .paths import Paths

ALL_PAIRS, ALL_PARTNERS = 6, 48  # the most pending clocks for which every pair, or every partner, is tried
ALLOWANCE, SHARE = 50_000, 0.005  # routine trials may cost this many events, and this share of the run
SHORT_FUTURE, LONG_FUTURE = 48, 2000


def _close(a: float, b: float, scale: float) -> bool:
    return a == b or abs(a - b) <= 1e-9 * max(abs(a), abs(b)) + 1e-12 * scale


class Witness:
    """A state in which two events do not commute."""

    def __init__(self, sim: Simulation, first: int, second: int) -> None:
        self.model, self.levels = clone(sim.model), list(sim.levels)
        self.first, self.second = sim.clocks[first].event, sim.clocks[second].event

    def describe(self, sim: Simulation, others: list[object]) -> str:
        mine = attributes(self.model)
        plain = {name: x for name, x in mine.items() if isinstance(x, int | float | Enum | tuple) and name[0] != "_"}
        state = [
            f"{name} = {x:g}" if isinstance(x, float) else f"{name} = {x}"
            for name, x in plain.items()
            if any(difference(x, getattr(other, name, None)) != SAME for other in others)
        ]
        outputs = sim._declared.outputs
        state = state or [f"{o.label} = {self.levels[o.index]:g}" for o in outputs if isinstance(o, Level)]
        first, second = (sim.event_name(event) for event in sorted((self.first, self.second)))
        return f"{first} and {second} do not commute" + (f" at {', '.join(state[:4])}" if state else "")


class Experience(NamedTuple):
    """What the first part of a run has met, so that its other pieces need not try it all again."""

    signatures: np.ndarray
    counts: np.ndarray
    high: np.ndarray
    low: np.ndarray


class Commuting(Signing):
    """Tries pairs of events often at first, then after anything new: an unseen behaviour, or a level's record.

    Events that fail to commute matter only to parameters that move them. Given the `paths`, it follows which those are,
    and goes on while any parameter is clear.
    """

    def __init__(self, earlier: Experience | None = None, crew: Crew | None = None, paths: Paths | None = None) -> None:
        self._earlier, self._crew, self._paths = earlier, crew, paths

    def on_attach(self, sim: Simulation) -> None:  # type: ignore[override]
        super().on_attach(sim)
        self.one, self.other = Sandbox(sim, self._crew), Sandbox(sim, self._crew)
        self._shift = 64 - max(10, (64 * len(sim.clocks)).bit_length())
        size = 1 << 64 - self._shift
        self._seen, self._tried = np.zeros(size, np.int64), np.zeros(size, bool)  # by signature
        self._first_seen = np.zeros((size, 2), np.int64)  # the replication, and the events before it
        self._high, self._low = np.zeros(len(sim.levels)), np.zeros(len(sim.levels))
        self._related: list[list[int]] = [[] for _ in range(sim._event_count)]
        self._toucher = [-1] * (sim._event_count + len(sim.levels))
        self._next_look, self._novel, self._spent = 0, False, 0
        self.appointments: list[int] = []  # in a replay: after how many events to try the next event, last first
        self.trials = self._followed = 0
        self.lingers = False  # two orders have left containers that still differed after a long future
        self.busy = False  # so that an error raised in a sandbox can be told from the run's own
        self.everything: Witness | None = None  # the first failure
        self.failures: list[Witness | None] = [None] * sim._event_count  # one that each event has had a part in
        self.by_parameter = self._paths is not None and not self._paths.tape.is_lazy()
        channels = self._paths.tape.sums.shape[1] if self._paths is not None and self.by_parameter else 0
        self._channels = 0 if self._paths is None else len(self._paths.channels)
        self.moved = np.zeros((sim._event_count, channels))  # not 0 where a parameter has moved an event's time
        self.final_spoilt = False  # two orders have ended a replication with different levels
        self.spoilt: list[Witness | None] = [None] * len(sim.levels)
        if earlier := self._earlier:
            self._seen[earlier.signatures], self._tried[earlier.signatures] = earlier.counts, True
            self._high[:], self._low[:], self._spent = earlier.high, earlier.low, ALLOWANCE

    def experience(self) -> Experience:
        signatures = np.flatnonzero(self._seen)
        return Experience(signatures, self._seen[signatures], self._high.copy(), self._low.copy())

    def try_only_after(self, events: list[int]) -> None:
        self.appointments = events[::-1]

    def untried(self) -> list[tuple[int, int]]:
        """Where on the path each behaviour that no trial has met was first seen."""
        return sorted(map(tuple, self._first_seen[(self._seen > 0) & ~self._tried].tolist()))

    @trusted
    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:  # type: ignore[override]
        super().on_set(sim, level, old, new)
        if new > self._high[level.index] or new < self._low[level.index]:
            self._record(level.index, new)

    @seldom
    def _record(self, index: int, value: float) -> None:
        # The margin keeps a level that only grows from asking for a trial at each step.
        self._high[index] = max(self._high[index], value + abs(value) / 32)
        self._low[index] = min(self._low[index], value - abs(value) / 32)
        self._novel, self._next_look = True, 0

    @trusted
    def _note_move(self, sim: Simulation, clock: Clock) -> None:
        """The weight varies, so that derivatives of opposite signs do not cancel."""
        if self._paths is not None and self.by_parameter:
            self._paths.add_clock_to(self.moved, clock, 1.0 + sim.events)

    def on_schedule(self, sim: Simulation, clock: Clock) -> None:  # type: ignore[override]
        super().on_schedule(sim, clock)
        self._note_move(sim, clock)

    def on_speed(self, sim: Simulation, clock: Clock, old: float) -> None:  # type: ignore[override]
        super().on_speed(sim, clock, old)
        if clock.pending:
            self._note_move(sim, clock)

    def is_hopeless(self) -> bool:
        """Whether every parameter has moved an event that has failed."""
        if self.everything is None or not self.by_parameter:
            return self.everything is not None
        return all(self._is_spoilt(channel) for channel in range(self._channels))

    def _is_spoilt(self, channel: int) -> bool:
        return any(self.failures[e] is not None and self.moved[e, channel] != 0 for e in range(len(self.failures)))

    def on_ready(self, sim: Simulation) -> None:
        if sim.events >= self._next_look:
            self._look(sim, 0)

    @trusted
    def on_event(self, sim: Simulation, event: int) -> None:
        place = self.signature >> self._shift
        seen = int(self._seen[place]) + 1
        self._seen[place] = seen
        if seen & (seen - 1) == 0 or sim.events >= self._next_look:
            if seen == 1:
                self._first_seen[place, 0] = sim.replication
                self._first_seen[place, 1] = sim.events - sim._events_before - 1
            self._look(sim, seen)

    @seldom
    def _look(self, sim: Simulation, seen: int) -> None:
        if self.is_hopeless():
            self._next_look = 1 << 62
            return
        if sim._stopping:
            return
        self.busy = True
        novel, self._novel = self._novel or 0 < seen <= 4, False
        if self.appointments:
            if self.appointments[-1] == sim.events - sim._events_before:
                self.appointments.pop()
                self._try_state(sim, False)
        elif self._spent < (4 if novel else 1) * ALLOWANCE + SHARE * sim.events:
            self._try_state(sim, True)
        wait = 1 + sim.events // 200 + self.trials % 7  # the last term breaks any rhythm with the model's
        self._next_look = sim.events + (1 if self.appointments else wait)
        self.busy = False

    def _candidates(self, sim: Simulation) -> list[int]:
        """The running clocks, the next one due first, and at most two of those spawned for one event."""
        found: list[int] = []
        copies = [0] * sim._event_count
        for i in range(len(sim.clocks)):
            clock = sim.clocks[(i + self.trials * 7919) % len(sim.clocks)]
            soonest = not found or (clock.due, clock.order) < (sim.clocks[found[0]].due, sim.clocks[found[0]].order)
            if clock.pending and clock.due < math.inf and (soonest or copies[clock.event] < 2):
                copies[clock.event] += 1
                found.append(clock.number)
                if soonest:
                    found[0], found[-1] = found[-1], found[0]
        self._spent += len(sim.clocks) // 4
        return found

    def _try_state(self, sim: Simulation, routine: bool) -> None:
        running = self._candidates(sim)
        if not running:
            return
        soonest = sim.clocks[running[0]].due
        for i in range(len(running) if routine and len(running) <= ALL_PAIRS else 1):
            time = (sim._now + soonest) / 2 if i else soonest  # or that clock would fire between the two
            self.one.load(sim, self.trials, False)
            self.one.step(running[i], time)
            self._learn(sim, sim.clocks[running[i]].event)
            self._tried[self.one.recorder.signature >> self._shift] = True
            related = self._related[sim.clocks[running[i]].event]
            for j in range(i + 1, len(running)):
                wanted = len(running) <= ALL_PARTNERS or j == 1 or sim.clocks[running[j]].event in related
                if wanted and not self._has_failed(sim, running[i], running[j]):
                    self._try_pair(sim, running[i], running[j], time)

    def _has_failed(self, sim: Simulation, a: int, b: int) -> bool:
        """Whether a failure of this pair would add nothing."""
        if not self.by_parameter:
            return self.everything is not None
        return self.failures[sim.clocks[a].event] is not None and self.failures[sim.clocks[b].event] is not None

    def _relate(self, a: int, b: int) -> None:
        if b >= 0 and a != b and b not in self._related[a] and len(self._related[a]) < ALL_PARTNERS:
            self._related[a].append(b)

    def _learn(self, sim: Simulation, event: int) -> None:
        """Among many clocks, the partners worth trying are those that touch the same clocks or levels."""
        self._spent += 10 + len(sim.clocks) // 8
        for target in self.one.recorder.touched:
            for partner in (target, self._toucher[target]):
                if partner >= 0:
                    self._relate(event, partner)
                    self._relate(partner, event)
            if target != event:
                self._toucher[target] = event

    def _try_pair(self, sim: Simulation, a: int, b: int, time: float) -> None:
        self.trials += 1
        for attempt in range(3):
            # A model may put a job in another slot, with another stream, and yet behave the same.
            self.one.load(sim, self.trials, attempt == 1)
            self.other.load(sim, self.trials, attempt == 1)
            self.one.fire_pair(a, b, time)
            self.other.fire_pair(b, a, time)
            self._spent += 30 + len(sim.clocks) // 2
            self._align()
            if self._same_state() if attempt == 0 else self._same_future():
                self._compare_outputs(sim, a, b)
                return
        witness = Witness(sim, a, b)
        if self.everything is None:
            self.everything = witness
        for event in (witness.first, witness.second):
            if self.failures[event] is None:
                self.failures[event] = witness

    def _align(self) -> None:
        if self.one.model._desim_hides_clocks:
            self.one.renumber()
            self.other.renumber()

    def _difference(self) -> int:
        self._align()
        return difference(self.one.model, self.other.model)

    @trusted
    def _same_state(self) -> bool:
        one, other = self.one, self.other
        if one._stopping or other._stopping:
            return one._stopping and other._stopping
        if len(one.clocks) != len(other.clocks):
            return False
        for number in range(len(one.clocks)):
            x, y = one.clocks[number], other.clocks[number]
            if x.pending != y.pending or x.event != y.event or not _close(x.speed, y.speed, 0.0):
                return False
            if x.pending and not _close(x.remaining(one._now), y.remaining(one._now), one._now * (1 + x.speed)):
                return False
        return difference(one.model, other.model) == SAME

    def _same_future(self) -> bool:
        """Whether the two go on to have events at the same times, and end up differing inside containers at most."""
        one, other = self.one, self.other
        long = self.trials % 64 == 8
        for step in range(LONG_FUTURE):
            if step == SHORT_FUTURE and not long:
                if self.lingers or self._followed == 4 or self._difference() == SAME:
                    break
                long, self._followed = True, self._followed + 1
            (x, x_due), (y, y_due) = one.next_clock(), other.next_clock()
            if x < 0 or y < 0:
                return x == y and one._stopping == other._stopping
            if abs(x_due - y_due) > 1e-7 * (x_due - one.recorder.began) + 1e-12 * x_due:
                return False
            one.step(x, x_due)
            other.step(y, y_due)
            self._spent += 4 + len(one.clocks) // 8
        (count, total), (other_count, other_total) = self._outlook(one), self._outlook(other)
        alike = count == other_count and abs(total - other_total) <= 1e-6 * total + 1e-12 * count * one._now
        left = self._difference()
        self.lingers |= long and alike and left != SAME and left != ATTRIBUTES_DIFFER
        return alike and left != ATTRIBUTES_DIFFER

    def _outlook(self, box: Sandbox) -> tuple[int, float]:
        left = [min(clock.remaining(box._now), 1e100) for clock in box.clocks if clock.pending]
        return len(left), float(sum(left))

    def _compare_outputs(self, sim: Simulation, a: int, b: int) -> None:
        one, other = self.one, self.other
        for i in range(len(self.spoilt)):
            level, ended = one.levels[i], one._stopping
            same = one.recorder.counts[i] == other.recorder.counts[i]
            same = same and abs(one.recorder.sums[i] - other.recorder.sums[i]) <= self._slack(i)
            if not (same and (ended or _close(level, other.levels[i], one._now))) and self.spoilt[i] is None:
                self.spoilt[i] = Witness(sim, a, b)
            elif ended and not _close(level, other.levels[i], one._now):
                self.final_spoilt = True
        if one.crew is not None and other.crew is not None and difference(one.crew.members, other.crew.members) != SAME:
            for i in one.crew.outputs:  # what an observer remembers of the order may show in any of them, at any time
                if self.spoilt[i] is None:
                    self.spoilt[i] = Witness(sim, a, b)

    def _slack(self, i: int) -> float:
        one = self.one
        size = abs(one.recorder.sums[i]) + abs(one.levels[i]) * (one._now - one.recorder.began)
        return float(1e-6 * size + 1e-11 * one._now * (1 + one.recorder.counts[i] + abs(one.levels[i])))
