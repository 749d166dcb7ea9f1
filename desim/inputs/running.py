"""Whether this thread is inside a run, where parameters and declarations are off limits."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_state = threading.local()


def is_running() -> bool:
    return getattr(_state, "running", False)


@contextmanager
def running() -> Iterator[None]:
    before, _state.running = is_running(), True
    try:
        yield
    finally:
        _state.running = before
