"""An event, those who wait for it, and the events that need no process."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NewType, Self

from ..compiler.intrinsics import COMPILED, seldom, trusted, unheld

if TYPE_CHECKING:
    from .conditions import Condition
    from .core import Environment

EventPriority = NewType("EventPriority", int)
URGENT, NORMAL = EventPriority(0), EventPriority(1)
PENDING = object()  # the `_value` of an event that has none yet
WAITING, TRIGGERED, PROCESSED = range(3)


class Event:
    """Something that may happen: it is triggered with `succeed` or `fail`, and then processed in its turn.

    Nearly every event has one process or condition waiting for it, so that one is held without a list. `callbacks`
    makes the list when it is first asked for, and from then on the list alone counts.
    """

    # Compiled code finds these at the same place in every kind of event.
    _desim_common = ("env", "_stage", "_ok", "_defused", "_stops", "_error", "_waiter", "_others", "_callbacks")

    _stage = WAITING
    _ok = True
    _defused = False
    _stops = False  # whether a run ends with it
    _result: Any = None
    _error: Any = None
    _waiter: Any = None
    _others: list[Any] | None = None
    _callbacks: list[Callable[[Any], Any]] | None = None
    _has_duty = False

    def __init__(self, env: Environment) -> None:
        self.env = env

    def _desc(self) -> str:
        return f"{type(self).__name__}()"

    def __repr__(self) -> str:
        return f"<{self._desc()} object at {id(self):#x}>"

    def _duty(self, event: Event) -> None:
        """What this kind of event does when it is processed, before anything that waits for it."""

    @property
    def callbacks(self) -> Any:
        """The functions to call with the event when it is processed, or None once it has been."""
        if self._callbacks is None and self._stage != PROCESSED:
            callbacks: list[Any] = []
            if self._has_duty:
                callbacks.append(self._duty)
            if self._waiter is not None:
                callbacks.append(self._waiter._resume)
            if self._others is not None:
                callbacks.extend([other._resume for other in self._others])
            self.callbacks = callbacks
        return self._callbacks

    @callbacks.setter
    def callbacks(self, callbacks: Any) -> None:
        self._callbacks = callbacks
        self._waiter = self._others = None
        if callbacks is None:
            self._stage = PROCESSED
        elif self._stage == PROCESSED:
            self._stage = TRIGGERED

    @property
    def _value(self) -> Any:
        """SimPy's manual has subclasses set this."""
        return PENDING if self._stage == WAITING else self.value

    @_value.setter
    def _value(self, value: Any) -> None:
        if value is PENDING:
            self._stage = WAITING
            return
        self._stage = max(self._stage, TRIGGERED)
        self._result = value
        if isinstance(value, BaseException):
            self._error = value

    @property
    def triggered(self) -> bool:
        """Whether it has its value, and a place in the schedule."""
        return self._stage != WAITING

    @property
    def processed(self) -> bool:
        """Whether it has happened."""
        return self._stage == PROCESSED

    @property
    def ok(self) -> bool:
        """Whether it succeeded. Only a triggered event knows."""
        if self._stage == WAITING:
            raise AttributeError(f"{self} has not been triggered, so it has no 'ok' yet")
        return self._ok

    @property
    def defused(self) -> bool:
        """Whether its failure has been dealt with. One that has not ends the run."""
        return self._defused

    @defused.setter
    def defused(self, value: bool) -> None:
        self._defused = True

    @property
    def value(self) -> Any:
        """What it was triggered with."""
        if self._stage == WAITING:
            raise AttributeError(f"Value of {self} is not yet available")
        return self._result if self._ok else self._error

    def trigger(self, event: Event) -> None:
        """Take over the outcome of another event. It can serve as that event's callback."""
        self._ok = event._ok
        self._result = event._result
        self._error = event._error
        self._stage = max(self._stage, TRIGGERED)
        self.env.schedule(self)

    def succeed(self, value: Any = None) -> Self:
        """Trigger it with a value."""
        if self._stage != WAITING:
            raise RuntimeError(f"{self} has already been triggered")
        self._result = value
        self._stage = TRIGGERED
        self.env.schedule(self)
        return self

    def fail(self, exception: BaseException) -> Self:
        """Trigger it with an exception, which is raised in every process that waits for it."""
        if self._stage != WAITING:
            raise RuntimeError(f"{self} has already been triggered")
        if not isinstance(exception, BaseException):
            raise TypeError(f"{exception} is not an exception.")
        self._give_up(exception)
        return self

    def _give_up(self, error: BaseException) -> None:
        self._ok = False
        self._error = error
        self._stage = TRIGGERED
        self.env.schedule(self)

    def _failure(self) -> Any:
        """A copy of its exception, so that each process which meets it has a traceback of its own."""
        if COMPILED:
            return self._error
        twin = type(self._error)(*self._error.args)
        twin.__cause__ = self._error
        return twin

    def __and__(self, other: Event) -> Condition:
        return self.env._both(self, other)

    def __or__(self, other: Event) -> Condition:
        return self.env._either(self, other)

    def _add_waiter(self, waiter: Any) -> None:
        if self._callbacks is not None:
            self._callbacks.append(waiter._resume)
        elif self._waiter is None:
            self._waiter = waiter
        elif self._others is None:
            self._others = [waiter]
        else:
            self._others.append(waiter)

    def _drop_waiter(self, waiter: Any) -> None:
        """It need not be there."""
        if self._callbacks is not None:
            if waiter._resume in self._callbacks:
                self._callbacks.remove(waiter._resume)
        elif self._waiter is waiter:
            self._waiter = self._others.pop(0) if self._others else None
        elif self._others is not None and waiter in self._others:
            self._others.remove(waiter)

    def _stop_waiting(self) -> None:
        """A condition that it is part of has happened."""

    def _populate_value(self, value: Any) -> None:
        """Enter it in the value of such a condition, if it has happened too."""
        if self._stage == PROCESSED:
            value.events.append(self)

    @trusted
    def _happen(self) -> None:
        self._stage = PROCESSED
        if self._callbacks is not None:
            self._call_back()
            return
        if self._has_duty:
            self._duty(self)
        waiter = self._waiter
        if waiter is not None:
            self._waiter = None
            waiter._resume(self)
            if self._others is not None:
                self._wake_others()

    @seldom
    def _wake_others(self) -> None:
        others: Any = self._others
        self._others = None
        for other in others:
            other._resume(self)

    def _call_back(self) -> None:
        callbacks: Any = self._callbacks
        self._callbacks = None
        for callback in callbacks:
            callback(self)


class Timeout(Event):
    """An event that happens after a delay."""

    def __init__(self, env: Environment, delay: Any, value: Any = None) -> None:
        if COMPILED:
            delay = unheld(delay)
        if env._has_plain_times and delay < 0:
            raise ValueError(f"Negative delay {delay}")
        self.env = env
        self._stage = TRIGGERED
        self._result = value
        self._delay = delay
        env.schedule(self, NORMAL, delay)

    def _desc(self) -> str:
        value = "" if self._result is None else f", value={self._result}"
        return f"{type(self).__name__}({self._delay}{value})"
