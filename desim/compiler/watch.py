"""A thread that knocks on every run in progress a few times a second, so that no run has to read the clock."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

TICK = 0.05  # seconds between knocks
GRACE = 0.25  # seconds that the event in hand gets once a run is to stop; with the copy back, under one in all


class CutShort(BaseException):
    """A run was stopped where its state is not whole. It is no KeyboardInterrupt, so nothing estimates from it."""

    reason: BaseException | None = None  # what the user is to see, if not a KeyboardInterrupt


class Patience:
    """Runs out some time after `wanted` is first seen to be true."""

    def __init__(self, wanted: Callable[[], bool]) -> None:
        self._wanted = wanted
        self._since: float | None = None

    def is_out(self, seconds: float) -> bool:
        if not self._wanted():
            self._since = None
            return False
        self._since = self._since or time.monotonic()
        return time.monotonic() - self._since > seconds


class _Watch:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.RLock()
        self.knocks: set[Callable[[], None]] = set()
        self.awake = False

    def add(self, knock: Callable[[], None]) -> None:
        with self.lock:
            self.knocks.add(knock)
            if not self.awake:
                threading.Thread(target=self._go_round, name="desim watch", daemon=True).start()
                self.awake = True

    def _go_round(self) -> None:
        while True:
            time.sleep(TICK)
            with self.lock:
                self.awake = bool(self.knocks)
                if not self.awake:
                    return
                for knock in list(self.knocks):
                    knock()


_watch = _Watch()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_watch.reset)


@contextmanager
def watched(knock: Callable[[], None]) -> Iterator[None]:
    """Have another thread call `knock` at every tick until the block ends."""
    try:
        _watch.add(knock)
        yield
    finally:
        with _watch.lock:
            _watch.knocks.discard(knock)
