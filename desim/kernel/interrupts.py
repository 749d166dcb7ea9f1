"""Ctrl-C and other signals, put off until the event in hand is done, so that what was collected stays consistent.

An event that does not end soon after is cut short.
"""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from ..compiler.watch import GRACE, CutShort, Patience, watched

T = TypeVar("T")
SIGNALS = sorted(signal.valid_signals())

pressed = threading.Event()  # runs in every thread look at this


class _Thread(threading.local):
    deferring = False
    called_off = pressed  # in a worker: set once nobody waits for its result


_thread = _Thread()


def _is_main() -> bool:
    return threading.current_thread() is threading.main_thread()


def stop_test() -> Callable[[], bool]:
    """A function that tells any thread whether this one is to stop."""
    called_off = _thread.called_off
    return lambda: pressed.is_set() or called_off.is_set()


def unless(called_off: threading.Event, task: Callable[[], T]) -> T:
    """Carry out a task whose runs stop, as for Ctrl-C, once `called_off` is set."""
    before, _thread.called_off = _thread.called_off, called_off
    try:
        return task()
    finally:
        _thread.called_off = before


def _note(number: int, frame: object) -> None:
    if pressed.is_set():  # the second time, do not wait
        raise CutShort
    pressed.set()


def _shown(cut: CutShort) -> BaseException:
    error = cut.reason or KeyboardInterrupt()
    for note in getattr(cut, "__notes__", ()):
        error.add_note(note)
    return error.with_traceback(cut.__traceback__)


@contextmanager
def deferred() -> Iterator[None]:
    if not _is_main() or _thread.deferring:
        yield
        return
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        _thread.deferring = True
        if usual:
            signal.signal(signal.SIGINT, _note)
        yield
        if pressed.is_set():
            raise KeyboardInterrupt
    except CutShort as cut:
        raise _shown(cut) from None
    finally:
        _thread.deferring = False
        if usual:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        pressed.clear()


@contextmanager
def impatient(
    error: type[BaseException], stopping: Callable[[], bool] | None = None, grace: float = GRACE
) -> Iterator[None]:
    """For Python code that cannot look at Ctrl-C itself: raise the error in it, if it goes on for long after."""
    patience, thread = Patience(stopping or stop_test()), threading.get_ident()
    raised, wakeable = False, _is_main() and hasattr(signal, "pthread_kill")

    def knock() -> None:
        nonlocal raised, wakeable
        if not raised and patience.is_out(grace):
            raised = True
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))
        elif wakeable and pressed.is_set() and patience.is_out(grace + GRACE):
            wakeable = False
            signal.pthread_kill(thread, signal.SIGINT)  # it is asleep, or it has caught the error

    with watched(knock):
        yield


class Held:
    """Keeps what signal handlers raise from landing in the midst of a compiled run, and raises it afterwards."""

    def __init__(self) -> None:
        self.error: BaseException | None = None
        self._guards: dict[int, partial[None]] = {}

    def _guard(self, handler: Any, number: int, frame: object) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            self.error = self.error or error

    def __enter__(self) -> None:
        for number in SIGNALS if _is_main() else ():
            if callable(handler := signal.getsignal(number)) and handler is not _note:
                self._guards[number] = partial(self._guard, handler)
                signal.signal(number, self._guards[number])

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        for number, guard in self._guards.items():
            handler = guard.args[0]
            if signal.getsignal(number) is guard:
                signal.signal(number, handler)
        if isinstance(error, CutShort):
            error.reason = self.error
        elif self.error:
            raise self.error
