"""A clock that stands still while a program is compiled, so that a budget of seconds goes to the simulation."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    def __init__(self) -> None:
        self._stood = 0.0

    def __call__(self) -> float:
        return time.monotonic() - self._stood

    @contextmanager
    def stopped(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self._stood += time.monotonic() - began


working_time = Stopwatch()
