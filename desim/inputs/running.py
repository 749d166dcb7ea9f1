"""Whether this thread is inside a run, where parameters and declarations are off limits."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..compiler.authorship import is_users_code, mentions
from ..compiler.identity import looking_at

_state = threading.local()


def is_running() -> bool:
    return getattr(_state, "running", False)


@contextmanager
def running(model: object) -> Iterator[None]:
    before, _state.running = is_running(), True
    try:
        with looking_at(lambda: filter(is_users_code, mentions([model]))):
            yield
    finally:
        _state.running = before
