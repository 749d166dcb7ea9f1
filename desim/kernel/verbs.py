"""What a model does to a run: set clocks, draw numbers and report outputs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..compiler.intrinsics import prefetch, seldom, trusted
from ..errors import ModelError, SimulationError
from ..inputs.dual import Dual, plain
from ..inputs.law import Law
from ..inputs.streams import Stream
from .clocks import Clock, Source, Upcoming
from .event_lists import HeapEvents, WinnerTree
from .hooks import NOBODY, Hooks
from .model import FIRST_INPUT, Model, declared
from .outputs import Counter, Level, Tally


@seldom
def _at_speed(work: float, speed: float) -> float:
    """Inlined, the division would be done at a speed of 1 too, and every event would wait for it."""
    return work / speed


class Verbs(Hooks):
    """The half of `Simulation` that a model calls."""

    def __init__(self, model: Model, seed: int) -> None:
        super().__init__()
        self._declared = declarations = declared(model)
        self.sources = [Source(i, name, law, Stream(seed, name)) for i, (name, law) in enumerate(declarations.laws())]
        by_name = {source.name: source for source in self.sources}
        self.clocks = [Clock(i, i, by_name.get(name)) for i, name in enumerate(declarations.events)]
        self.levels = [0.0] * len(declarations.outputs)  # by each level's index
        self.clock = -1  # the number of the clock that fired last
        self._event_names, self._event_count = list(declarations.events), len(self.clocks)
        self._end_of_inputs = FIRST_INPUT + len(declarations.inputs)
        self._agenda: HeapEvents | WinnerTree = HeapEvents()
        self._spare: list[int] = []  # numbers of spawned clocks that are done
        # None until the model first spawns a clock, or sets a speed. If it never can, that code is not compiled.
        self._has_spawned: bool | None = None
        self._has_speeds: bool | None = None
        self._slip = 0.0
        self._order = 0
        self._stopping = self._stamped = False
        self._span = -1.0  # the last time that record_since gave

    def event_name(self, event: int) -> str:
        return self._event_names[event]

    def _error(self, clock: Clock, problem: str) -> SimulationError:
        return SimulationError(f'event "{self.event_name(clock.event)}" at time {self._now:g}: {problem}')

    @trusted
    def _clock(self, event: int) -> Clock:
        if isinstance(event, str) or not 0 <= event < len(self.clocks):
            raise ModelError(f"{event!r} is not an event; use the number that self.event() gave")
        return self.clocks[event]

    @trusted
    def _input(self, handle: int) -> Source:
        if isinstance(handle, (str, float, Law)) or not FIRST_INPUT <= handle < self._end_of_inputs:
            raise ModelError(
                f"{handle!r} is not an input; use the number that self.input() gave, or give a delay as after="
            )
        return self.sources[handle - FIRST_INPUT]

    def _draw(self, source: Source) -> Any:
        value = source.law.sample(source.stream)
        if self._on_draw:
            self._tell(self._on_draw, "on_draw", (self, source, float(value)))
        return value

    def _name_key(self, source: Source, key: Any) -> None:
        if not isinstance(key, (int, np.integer)):
            raise ModelError(
                f'the key of a draw from "{source.name}" must be a whole number, such as a job\'s, not {key!r}'
            )
        source.keyed = True
        source.stream.belongs_to(int(key))

    def _take(self, x: Any) -> float:
        """The number in an argument, which may be a Dual."""
        if isinstance(x, Dual):
            if self._on_carry:
                self._tell(self._on_carry, "on_carry", (self, x))
            return x._value
        return float(x)

    def draw(self, handle: int, *, key: int | None = None) -> Any:
        """A plain number from an input: an int if the law is on the integers.

        `key` names whose draw it is, such as a job's number. Runs on common random numbers then give that key the same
        draws, whatever else differs between them. A plain run ignores it.
        """
        source = self._input(handle)
        if key is not None:
            self._name_key(source, key)
        source.drawn_plain, source.for_clock = True, False
        return self._draw(source)

    def sample(self, handle: int, *, key: int | None = None) -> Dual:
        """A number from an input that carries its derivative, for use as work, a speed or an output."""
        sample = Dual(self._sample(handle, key))
        if self._on_sample:
            self._tell(self._on_sample, "on_sample", (self, self._input(handle), sample))
        return sample

    def _sample(self, handle: int, key: int | None) -> float:
        source = self._input(handle)
        if key is not None:
            self._name_key(source, key)
        source.for_clock = False
        return float(self._draw(source))

    def stamp(self) -> Dual:
        """The present moment, as a number that can be stored and carries its derivative."""
        stamp = Dual(self._now)
        self._stamped = True
        if self._on_stamp:
            self._tell(self._on_stamp, "on_stamp", (self, stamp))
        return stamp

    def schedule(
        self, event: int, law: int | None = None, *, after: Any = None, at: Any = None, key: int | None = None
    ) -> None:
        """Set the event's clock: from its own law, from the input `law`, to the work `after`, or for the time `at`."""
        clock = self._clock(event)
        if clock.pending:
            raise self._error(clock, "its clock is already running; cancel it first, or use sim.spawn for another")
        if after is not None or at is not None:
            if law is not None or (after is not None and at is not None):
                raise self._error(clock, "give only one of a law, after= and at=")
            clock.source = None
            if at is None:
                self._set(clock, self._take(after), True, 0.0)
            elif clock.speed == 1:
                self._set(clock, self._take(at - self.stamp()), False, float(plain(at)))
            else:
                raise self._error(clock, "at= needs a clock whose speed is 1")
            return
        source = clock.own if law is None else self._input(law)
        if source is None:
            raise self._error(clock, "it has no law; give one in self.event(), or schedule it with after=")
        if key is not None:
            self._name_key(source, key)
        clock.source, source.timed, source.for_clock = source, True, True
        self._set(clock, float(self._draw(source)), source.law.fixed, 0.0)

    @trusted
    def _set(self, clock: Clock, life: float, periodic: bool, due: float) -> None:
        if not life >= 0:
            raise self._error(clock, f"its lifetime is {life}; it must not be negative or NaN")
        self._order += 1
        clock.pending, clock.life, clock.order, clock._slip = True, life, self._order, 0.0
        is_plain = self._has_speeds is None or clock.speed == 1
        if is_plain or clock.speed > 0:
            wait = life if is_plain else _at_speed(life, clock.speed)
            clock.due = due or self._now + wait
            if periodic and wait < math.inf:
                # Carry the rounding error along, so that the k-th tick falls at k times the period.
                taken = clock.due - self._now
                slip = (self._now - (clock.due - taken)) + (wait - taken) + self._slip
                rounded = max(clock.due + slip, self._now)
                clock.due, clock._slip = rounded, slip - (rounded - clock.due)
            self._agenda.put(clock.number, clock.due, self._order)
        else:
            clock.due, clock._work = math.inf, life
        if self._on_schedule:
            self._tell(self._on_schedule, "on_schedule", (self, clock))

    def _redraw(self, clock: Clock, source: Source) -> None:
        if self._on_cancel:
            self._tell(self._on_cancel, "on_cancel", (self, clock))
        source.for_clock = True
        self._set(clock, float(self._draw(source)), False, 0.0)

    def spawn(self, event: int, law: int | None = None, *, after: Any = None, key: int | None = None) -> int:
        """Set one more clock for this event, beside any others, and give its number.

        `fire` gets the event, and `sim.clock` the number. Until then, `cancel`, `set_speed` and
        `remaining` take the number; afterwards it goes to another clock.
        """
        number = self._spare_clock(self._clock(event))
        self.schedule(number, law, after=after, key=key)
        return number

    @trusted
    def _desim_respawn(self, event: int, law: int | None, after: Any, key: int | None) -> int:
        """As `spawn`, for a model that sets no speed. It takes the clock in hand if it can, which saves a removal."""
        first = self.clocks[event]
        if self.clock < self._event_count or self.clocks[self.clock].pending:
            number = self._spare_clock(first)
        else:
            number = self.clock
            self.clocks[number].event = event
        self.schedule(number, law, after=after, key=key)
        return number

    @trusted
    def _spare_clock(self, first: Clock) -> int:
        """The number of a clock that is not set, and now belongs to the same event."""
        clock = self.clocks[self._spare.pop()] if self._spare else self._new_clock()
        clock.event, clock.own = first.event, first.own
        if self._has_speeds is not None and clock.speed != 1:
            self._reset_speed(clock)
        return clock.number

    @seldom
    def _reset_speed(self, clock: Clock) -> None:
        self.set_speed(clock.number, 1.0)

    @seldom
    def _new_clock(self) -> Clock:
        self._has_spawned = True
        self.clocks.append(Clock(len(self.clocks), 0, self.clocks[0].own))
        self._agenda.reserve(len(self.clocks))
        return self.clocks[-1]

    def pending(self, event: int) -> bool:
        """Whether the clock is set, paused or not."""
        return self._clock(event).pending

    def upcoming(self) -> list[Upcoming]:
        """The pending events, in the order in which they would fire: a new list of (time, event, clock).

        Paused clocks come last, with an infinite time. The times and their order count as a read of `now`.
        """
        clocks = sorted([clock for clock in self.clocks if clock.pending], key=lambda clock: (clock.due, clock.order))
        self._note_read()
        if self._on_remaining and self._reader != NOBODY:
            for clock in clocks:
                self.remaining(clock.number)  # a likelihood ratio must know that the lifetime has been seen
        return [Upcoming(clock.due, clock.event, clock.number) for clock in clocks]

    def cancel(self, event: int) -> None:
        """Throw the clock away, if it is pending."""
        clock = self._clock(event)
        if clock.pending:
            if self._on_cancel:
                self._tell(self._on_cancel, "on_cancel", (self, clock))
            clock.pending = False
            self._agenda.remove(clock.number)
            if clock.number >= self._event_count:
                self._spare.append(clock.number)

    def set_speed(self, event: int, speed: Any) -> None:
        """Set how fast the clock runs down, now and at later schedulings. 0 pauses it."""
        clock = self._clock(event)
        old, new = clock.speed, self._take(speed)
        if not 0 <= new < math.inf:
            raise self._error(clock, f"its speed is {new}; it must be finite and not negative")
        if clock.pending:
            clock._work = clock.remaining(self._now)
        clock.speed, self._has_speeds = new, True
        if clock.pending and new != old:
            clock.due, clock._slip = self._now + clock._work / new if new > 0 else math.inf, 0.0
            if new > 0:
                self._agenda.put(clock.number, clock.due, clock.order)
            else:
                self._agenda.remove(clock.number)
        if self._on_speed:
            self._tell(self._on_speed, "on_speed", (self, clock, old))

    def remaining(self, event: int) -> Dual:
        """The work left on a pending clock, with its derivative."""
        work = Dual(self._remaining(event))
        if self._on_remaining:
            self._tell(self._on_remaining, "on_remaining", (self, self._clock(event), work))
        return work

    def _remaining(self, event: int) -> float:
        clock = self._clock(event)
        if not clock.pending:
            raise self._error(clock, "its clock is not set, so nothing remains of it")
        return clock.remaining(self._now)

    def _finite(self, output: Any, x: Any) -> float:
        value = self._take(x)
        if not abs(value) < math.inf:  # in this form, LLVM drops the test for an int
            raise SimulationError(f'output "{output.label}" at time {self._now:g}: its value is {value}')
        return value

    def set(self, level: Level, value: Any) -> None:
        """Give a level its new value."""
        if not isinstance(level, Level):
            raise ModelError(f"sim.set needs a level, and {level!r} is not one")
        old = self.levels[level.index]
        new = self._finite(level, value)
        self.levels[level.index] = new
        if self._on_set:
            self._tell(self._on_set, "on_set", (self, level, old, new))

    def count(self, counter: Counter, amount: Any = 1) -> None:
        """Add one occurrence to a counter, or `amount`."""
        if not isinstance(counter, Counter):
            raise ModelError(f"sim.count needs a counter, and {counter!r} is not one")
        value = self._finite(counter, amount)
        if self._on_count:
            self._tell(self._on_count, "on_count", (self, counter, value))

    def record(self, tally: Tally, value: Any) -> None:
        """Give a tally one observation."""
        if not isinstance(tally, Tally):
            raise ModelError(f"sim.record needs a tally, and {tally!r} is not one")
        number = self._finite(tally, value)
        if self._on_record:
            self._tell(self._on_record, "on_record", (self, tally, number))

    def record_since(self, tally: Tally, stamp: Any) -> None:
        """Record the time that has passed since the stamp."""
        self._span = self._now - plain(stamp)
        if self._on_stamp:
            self.record(tally, self.stamp() - stamp)
        else:
            self.record(tally, self._span)

    def stop(self) -> None:
        """End the run, or the replication, once the present event has been handled."""
        self._stopping = True


# The functions below are verbs for the library alone, which is why they are not methods of a Simulation.


def idle_clock(sim: Verbs, event: int) -> int:
    """The event's own clock or, if that is set, one as `spawn` would take. One call of `schedule` then serves both."""
    clock = sim._clock(event)
    return sim._spare_clock(clock) if clock.pending else event


@trusted
def next_clock(sim: Verbs) -> int:
    """A guess at the clock that will fire after the present one, which is then loaded into the processor's cache."""
    number = min(sim._agenda.runner_up(sim.clock), len(sim.clocks) - 1)
    prefetch(sim.clocks[number], 2)
    return number


@trusted
def prefetch_input(sim: Verbs, handle: int) -> None:
    if handle >= FIRST_INPUT:
        prefetch(sim.sources[handle - FIRST_INPUT], 3)


def bare_sample(sim: Verbs, handle: int, key: int | None) -> Any:
    """As `sample`, but a plain number, which needs no memory, unless an observer follows samples."""
    return sim.sample(handle, key=key) if sim._on_sample else sim._sample(handle, key)


def bare_remaining(sim: Verbs, event: int) -> Any:
    """The same for `remaining`."""
    return sim.remaining(event) if sim._on_remaining else sim._remaining(event)


def bare_stamp(sim: Verbs) -> Any:
    """The same for `stamp`."""
    if sim._on_stamp:
        return sim.stamp()
    sim._stamped = True
    return sim._now
