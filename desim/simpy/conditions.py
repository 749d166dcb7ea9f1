"""Events that wait for several others."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from ..compiler.intrinsics import COMPILED
from .event import PROCESSED, WAITING, Event

if TYPE_CHECKING:
    from .core import Environment


def _iterator(items: list[Any]) -> Any:
    return items if COMPILED else iter(items)


class ConditionValue:
    """The events of a condition that have happened, in the order in which it names them. It reads like a dict."""

    def __init__(self) -> None:
        self.events: list[Event] = []

    def __getitem__(self, key: Event) -> Any:
        if key not in self.events:
            raise KeyError(str(key))
        return key.value

    def __contains__(self, key: Event) -> bool:
        return key in self.events

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ConditionValue):
            return self.events == other.events
        return self.todict() == other if isinstance(other, dict) else NotImplemented

    def __repr__(self) -> str:
        return f"<ConditionValue {self.todict()}>"

    def __iter__(self) -> Any:
        return _iterator(self.events)

    def keys(self) -> Any:
        return _iterator(self.events)

    def values(self) -> Any:
        return _iterator([event.value for event in self.events])

    def items(self) -> Any:
        return _iterator([(event, event.value) for event in self.events])

    def todict(self) -> dict[Event, Any]:
        return {event: event.value for event in self.events}


class Condition(Event):
    """Happens once `evaluate(events, count)` holds, with `count` of them processed. It fails if one of them does."""

    _has_duty = True

    def __init__(self, env: Environment, evaluate: Callable[[Any, int], bool], events: Iterable[Event]) -> None:
        self.env = env
        self._evaluate = evaluate
        self._events = list(events)
        self._count = 0
        if not self._events:
            self.succeed(ConditionValue())
        for event in self._events:
            if event.env is not env:
                raise ValueError("It is not allowed to mix events from different environments")
        for event in self._events:
            if event._stage == PROCESSED:
                self._resume(event)
            else:
                event._add_waiter(self)

    def _desc(self) -> str:
        return f"{type(self).__name__}({self._evaluate.__name__}, {tuple(self._events)})"

    def _resume(self, event: Event) -> None:
        if self._stage != WAITING:
            return
        self._count += 1
        if not event._ok:
            event._defused = True
            self._give_up(event._error)
        elif self._evaluate(self._events, self._count):
            self.succeed()

    def _duty(self, event: Event) -> None:
        """Its value is made only now, since more of its events may have happened while it waited for its turn."""
        self._stop_waiting()
        if self._ok:
            value = ConditionValue()
            self._populate_value(value)
            self._result = value

    def _stop_waiting(self) -> None:
        for event in self._events:
            if event._stage != PROCESSED:
                event._drop_waiter(self)
            event._stop_waiting()

    def _populate_value(self, value: ConditionValue) -> None:
        for event in self._events:
            event._populate_value(value)

    @staticmethod
    def all_events(events: Any, count: int) -> bool:
        return count == len(events)

    @staticmethod
    def any_events(events: Any, count: int) -> bool:
        return count > 0 or len(events) == 0


class AllOf(Condition):
    """Happens when all the events have."""

    def __init__(self, env: Environment, events: Iterable[Event]) -> None:
        super().__init__(env, Condition.all_events, events)


class AnyOf(Condition):
    """Happens when any of the events has."""

    def __init__(self, env: Environment, events: Iterable[Event]) -> None:
        super().__init__(env, Condition.any_events, events)
