"""The kinds of event, under the names by which SimPy has them."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

from .conditions import AllOf, AnyOf, Condition, ConditionValue
from .event import NORMAL, PENDING, URGENT, Event, EventPriority, Timeout
from .exceptions import Interrupt
from .process import Initialize, Interruption, Process

EventType = TypeVar("EventType", bound=Event)
EventCallback = Callable[[EventType], None]
EventCallbacks = list[EventCallback[Any]]
ProcessGenerator = Generator[Event, Any, Any]

__all__ = [
    "NORMAL",
    "PENDING",
    "URGENT",
    "AllOf",
    "AnyOf",
    "Condition",
    "ConditionValue",
    "Event",
    "EventCallback",
    "EventCallbacks",
    "EventPriority",
    "EventType",
    "Initialize",
    "Interrupt",
    "Interruption",
    "Process",
    "ProcessGenerator",
    "Timeout",
]
