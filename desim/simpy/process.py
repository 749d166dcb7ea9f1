"""Processes, and the events that start and interrupt them."""

from __future__ import annotations

import linecache
from typing import TYPE_CHECKING, Any

from ..compiler.generators.building import frame_of
from ..compiler.generators.frames import Frame
from ..compiler.intrinsics import COMPILED, narrowed, seldom, trusted
from ..compiler.watch import CutShort
from .event import PROCESSED, TRIGGERED, URGENT, WAITING, Event
from .exceptions import Interrupt

if TYPE_CHECKING:
    from .core import Environment


class Initialize(Event):
    """Starts a process, ahead of the ordinary events of its instant."""

    def __init__(self, env: Environment, process: Process) -> None:
        self.env = env
        self._stage = TRIGGERED
        self._waiter = process
        env.schedule(self, URGENT)


class Interruption(Event):
    """Raises an Interrupt in a process, ahead of the ordinary events of its instant."""

    _has_duty = True

    def __init__(self, process: Process, cause: Any) -> None:
        if process.triggered:
            raise RuntimeError(f"{process} has terminated and cannot be interrupted.")
        if process is process.env.active_process:
            raise RuntimeError("A process is not allowed to interrupt itself.")
        self.env = process.env
        self.process = process
        self._stage = TRIGGERED
        self._ok = False
        self._defused = True
        self._error = Interrupt(cause)
        self.env.schedule(self, URGENT)

    def _duty(self, event: Event) -> None:
        process = self.process
        if not process.triggered:
            process.target._drop_waiter(process)
            process._resume(event)


class Process(Event):
    """Runs a generator, which waits by yielding events. It is an event itself, whose value the generator returns."""

    def __init__(self, env: Environment, generator: Any) -> None:
        if not isinstance(generator, Frame) and (COMPILED or not hasattr(generator, "throw")):
            raise ValueError(f"{generator} is not a generator.")
        self.env = env
        self._frame = frame_of(generator)
        if env._keys is not None:
            env._keys.adopt(self, env._active_proc)
        self._target: Any = Initialize(env, self)

    def _desc(self) -> str:
        return f"{type(self).__name__}({self.name})"

    @property
    def name(self) -> str:
        """That of its generator function."""
        return self._frame.desim_name  # type: ignore[no-any-return]

    @property
    def target(self) -> Any:
        """The event that it waits for, or None once it has ended."""
        return self._target

    @property
    def is_alive(self) -> bool:
        """Whether its generator has yet to end."""
        return self._stage == WAITING

    def interrupt(self, cause: Any = None) -> None:
        """Raise an Interrupt at its present `yield`."""
        Interruption(self, cause)

    @trusted
    def _resume(self, event: Event) -> None:
        env, frame = self.env, self._frame
        env._active_proc = self
        thrown = None if event._ok else self._take_failure(event)
        while True:
            try:
                yielded = frame.desim_resume(thrown)
            except BaseException as error:
                self._crash(error)
                break
            if frame.desim_place < 0:
                self._target = None
                self._result = frame.desim_result
                self._stage = TRIGGERED
                env.schedule(self)
                break
            if not isinstance(yielded, Event):
                raise RuntimeError(self._complaint(yielded))
            target = self._target = narrowed(yielded, Event) if COMPILED else yielded
            if target._stage == PROCESSED:
                thrown = None if target._ok else self._take_failure(target)
                continue
            if target._waiter is None and target._callbacks is None:  # the usual case, without a call
                target._waiter = self
            else:
                target._add_waiter(self)
            break
        env._active_proc = None

    @staticmethod
    def _take_failure(event: Event) -> Any:
        event._defused = True
        return event._failure()

    @seldom
    def _crash(self, error: BaseException) -> None:
        self._target = None
        self._give_up(error if COMPILED else _as_from_generator(error))

    def _complaint(self, value: Any) -> str:
        file, line = self._frame.desim_position()
        place = f'File "{file}", line {line}, in {self.name}\n    {linecache.getline(file, line).strip()}'
        return f'\n  {place}\nInvalid yield value "{value}"'


def _as_from_generator(error: BaseException) -> BaseException:
    """What Python's own generator would have raised, with a traceback that starts in the user's code."""
    if isinstance(error, CutShort):
        raise error
    trace = error.__traceback__ and error.__traceback__.tb_next
    shown = error
    if isinstance(error, StopIteration):
        shown = RuntimeError("generator raised StopIteration")
        shown.__cause__ = error
    elif isinstance(error, AttributeError) and isinstance(error.obj, Frame):
        shown = UnboundLocalError(
            f"cannot access local variable '{error.name}' where it is not associated with a value"
        )
    return shown.with_traceback(trace)
