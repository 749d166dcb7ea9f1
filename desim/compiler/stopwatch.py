"""A clock that stands still while a program is compiled, so that a budget of seconds goes to the simulation."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

AMPLE = 20.0  # seconds; quick code takes at most a tenth of such a budget before it is tuned


class Stopwatch:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stood = 0.0
        self._stops = 0  # they may overlap, in one thread or several
        self._stopped_at = 0.0
        self._tight_budgets = 0

    def __call__(self) -> float:
        with self._lock:
            return (self._stopped_at if self._stops else time.monotonic()) - self._stood

    @contextmanager
    def stopped(self) -> Iterator[None]:
        with self._lock:
            if not self._stops:
                self._stopped_at = time.monotonic()
            self._stops += 1
        try:
            yield
        finally:
            with self._lock:
                self._stops -= 1
                if not self._stops:
                    self._stood += time.monotonic() - self._stopped_at

    @property
    def is_scarce(self) -> bool:
        """Whether runs should wait for tuned code, which costs their budget nothing."""
        return self._tight_budgets > 0

    @contextmanager
    def limited_to(self, seconds: float | None) -> Iterator[None]:
        """For work within this budget, if it has one."""
        is_tight = seconds is not None and seconds < AMPLE
        with self._lock:
            self._tight_budgets += is_tight
        try:
            yield
        finally:
            with self._lock:
                self._tight_budgets -= is_tight


working_time = Stopwatch()
