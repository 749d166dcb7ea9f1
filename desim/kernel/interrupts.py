"""Ctrl-C, put off until the event in hand is done, so that what was collected stays consistent."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

pressed = threading.Event()  # runs in every thread look at this


def _note(number: int, frame: object) -> None:
    if pressed.is_set():  # the second time, do not wait
        raise KeyboardInterrupt
    pressed.set()


@contextmanager
def deferred() -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield
        if pressed.is_set():
            raise KeyboardInterrupt
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pressed.clear()
