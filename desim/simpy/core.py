"""The environment of a script: the time, the schedule, and the loop that works it off."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from heapq import heappop, heappush
from itertools import count
from types import MethodType
from typing import Any, Generic, TypeVar

from ..compiler.intrinsics import COMPILED
from .agenda import Agenda
from .conditions import AllOf, AnyOf, Condition
from .event import NORMAL, PROCESSED, TRIGGERED, URGENT, Event, EventPriority, Timeout
from .process import Process
from .takeover import Takeover, chosen_engine

__all__ = ["BoundClass", "EmptySchedule", "Environment", "Infinity", "SimTime", "StopSimulation"]

Infinity = math.inf
SimTime = int | float
T = TypeVar("T")
AHEAD = EventPriority(-1)  # for what is left of the event that ended a run


class BoundClass(Generic[T]):
    """Makes a class serve as a method: `put = BoundClass(MyPut)` has `resource.put(x)` make `MyPut(resource, x)`."""

    _desim_binds = True

    def __init__(self, cls: type[T]) -> None:
        self.cls = cls

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self.cls if instance is None else MethodType(self.cls, instance)

    @staticmethod
    def bind_early(instance: object) -> None:
        """Does nothing. In SimPy it only saves time."""


class EmptySchedule(Exception):
    """`step` was called with no event left."""


class StopSimulation(Exception):
    """Ends `run`, which returns its argument."""

    @classmethod
    def callback(cls, event: Event) -> None:
        """End the run with this event."""
        if event.ok:
            raise cls(event.value)
        raise event.value


class _Numbers(count):  # type: ignore[type-arg]
    """From Python 3.14 on, a plain count cannot be copied."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Numbers, (int(repr(self).partition("(")[2][:-1]),)


class _Halt:
    """Waits for the event that is to end a run. Compiled code hands the run back before such an event."""

    def _resume(self, event: Event) -> None:
        if not COMPILED:
            StopSimulation.callback(event)


class Environment:
    """Holds the time and the events to come. A run starts in the interpreter, and goes on compiled if it lasts.

    `engine` is "auto", "compiled" or "python"; by default it is the variable DESIM_ENGINE, or else "auto".
    """

    _desim_holds_processes = True
    _desim_is_exact = True  # what it prints must not change, so an int is never held as a float

    def __init__(self, initial_time: SimTime = 0, *, engine: str | None = None) -> None:
        self._now = initial_time
        self._queue: list[tuple[Any, int, int, Event]] = []
        self._eid = _Numbers()
        self._agenda: Any = None  # takes the place of `_queue` while compiled code runs
        self._active_proc: Any = None
        self._has_plain_times = True
        self._keys: Any = None
        self._asked = chosen_engine(engine)
        self._compiled_events = 0

    @property
    def now(self) -> Any:
        """The time."""
        return self._now

    @property
    def active_process(self) -> Any:
        """The process whose code is running, or None."""
        return self._active_proc

    def process(self, generator: Any) -> Process:
        """Start a process."""
        return Process(self, generator)

    def timeout(self, delay: Any = 0, value: Any = None) -> Timeout:
        """An event that happens after the delay."""
        return Timeout(self, delay, value)

    def event(self) -> Event:
        """An event for a process to trigger."""
        return Event(self)

    def all_of(self, events: Iterable[Event]) -> AllOf:
        return AllOf(self, events)

    def any_of(self, events: Iterable[Event]) -> AnyOf:
        return AnyOf(self, events)

    def _both(self, first: Event, second: Event) -> Condition:
        return Condition(self, Condition.all_events, (first, second))

    def _either(self, first: Event, second: Event) -> Condition:
        return Condition(self, Condition.any_events, (first, second))

    def _shown(self, time: Any) -> Any:
        """A time that the package has kept for itself, on its way to the user's code."""
        return time

    def _meter_for(self, name: str, has_places: bool, capacity: Any) -> Any:
        """What reports the outputs of a resource with this name. A script has no outputs."""
        return None

    def schedule(self, event: Event, priority: int = NORMAL, delay: Any = 0) -> None:
        """Events go by their time, then by their priority, and then in the order of these calls."""
        if self._agenda is None:
            heappush(self._queue, (self._now + delay, priority, next(self._eid), event))
        else:
            self._agenda.add(self._now, delay, priority, event)

    def _desim_scheduled(self) -> Iterator[tuple[Any, Event]]:
        """Each event on the interpreter's schedule with its time, in no order."""
        return ((time, event) for time, _, _, event in self._queue)

    @contextmanager
    def _desim_handed_over(self) -> Iterator[Agenda]:
        """Within the block, the schedule is in the form that compiled code works off."""
        agenda = self._agenda = Agenda(self._queue, next(self._eid), self.now)
        try:
            yield agenda
        finally:
            self._agenda = None
            self._queue[:] = agenda.queue()
            self._eid = _Numbers(agenda.scheduled)
            self._compiled_events += agenda.processed

    def peek(self) -> Any:
        """The time of the next event; infinite if there is none."""
        if self._agenda is not None:
            return self._agenda.next_time()
        return self._queue[0][0] if self._queue else Infinity

    def step(self) -> None:
        """Process the next event. If it has failed and nothing has dealt with that, raise its exception."""
        if not self._queue:
            raise EmptySchedule
        self._now, _, _, event = heappop(self._queue)
        if event._stops:
            self._finish(event)
        else:
            event._happen()
        if not event._ok and not event._defused:
            exc = event._failure()
            raise exc

    def _finish(self, event: Event) -> None:
        """Whatever comes after the end of the run among the event's callbacks is left for the next run."""
        callbacks = iter(event.callbacks)
        event.callbacks = None
        try:
            for callback in callbacks:
                callback(event)
        except StopSimulation:
            event.callbacks = list(callbacks)
            self.schedule(event, AHEAD)
            raise

    def _last_event(self, until: Any) -> Event:
        if not isinstance(until, Event):
            time = until if isinstance(until, int) else float(until)
            if time <= self.now:
                raise ValueError(f"until ({time}) must be greater than the current simulation time")
            until = Event(self)
            until._stage = TRIGGERED
            self.schedule(until, URGENT, time - self.now)
        until._stops = True
        until._add_waiter(_Halt())
        return until  # type: ignore[no-any-return]

    def run(self, until: Any = None) -> Any:
        """Go on until a time, until an event, whose value is returned, or until no event is left."""
        if isinstance(until, Event) and until._stage == PROCESSED:
            return until.value
        last = None if until is None else self._last_event(until)
        takeover = Takeover(self, Environment, until, self._asked)
        try:
            while True:
                for _ in range(takeover.turn()):
                    self.step()
        except StopSimulation as stop:
            return stop.args[0]
        except EmptySchedule:
            if last is not None:
                raise RuntimeError(f'No scheduled events left but "until" event was not triggered: {last}') from None
            return None
        finally:
            takeover.close()
