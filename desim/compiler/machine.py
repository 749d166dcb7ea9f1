"""LLVM text to loaded machine code, through a cache on disk.

The key of this cache is the text itself, with the LLVM version and the processor. Every edit that
changes the meaning of a program changes that text, so a stale entry cannot be found.

Who is in a hurry gets quick code at first. Tuned code takes its place once it has been used for a while.
"""

from __future__ import annotations

import atexit
import marshal
import sys
import threading
import time
import zlib
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from . import shelf, translation, tuner
from .stopwatch import working_time
from .types import Unsupported
from .watch import TICK

# Seconds of running in quick code.
WORTH_TUNING = 0.05  # after which another process tunes it; less is lost among the imports
PATIENCE = 2.0  # after which the run waits for tuned code, and leaves its cores to the tuner


def _never() -> bool:
    return False


def _wait_at_exit(thread: threading.Thread) -> None:
    """A normal exit takes LLVM apart, which must not happen under its feet. An uncaught Ctrl-C does not."""
    if hasattr(sys, "ps1") or not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        thread.join()


def _aside(translate: Callable[[str], bytes], text: str, interrupted: Callable[[], bool] = _never) -> bytes | None:
    """LLVM cannot be interrupted, so it works in a thread of its own while this one stays open to Ctrl-C."""
    work: Future[bytes] = Future()

    def carry_out() -> None:
        try:
            work.set_result(translate(text))
        except BaseException as error:
            work.set_exception(error)

    thread = threading.Thread(target=carry_out, name="desim compiler", daemon=True)
    thread.start()
    try:
        while not wait([work], TICK).done:
            if interrupted():
                return None
    finally:
        if not work.done():
            atexit.register(_wait_at_exit, thread)
    try:
        return work.result()
    except RuntimeError as error:
        fault = " ".join(str(error).split())[:200]
        raise Unsupported(f"a fault in desim's compiler ({fault})", "please report it") from None


class Machine:
    """Loaded code. It stays in memory as long as this object does, and so does the code that it has replaced."""

    def __init__(self, text: str = "", hurried: bool = False, name: str = "") -> None:
        """Given the `name` of an earlier one in place of the text, it raises LookupError if the cache lacks that."""
        self.name = name or tuner.name_of(text)
        self.is_tuned = False
        self._tuned_path = shelf.cache_folder() / f"{self.name}.code"
        self._quick_path = self._tuned_path.with_suffix(".quick")
        self._engines: list[Any] = []
        self._addresses: dict[str, int] = {}
        self._packed_text = b""  # until it is tuned
        self._seconds = 0.0
        self._tuner: Any = None
        self._tuning = threading.Lock()
        if not self._find_tuned() and not self._find_quick():
            if name:
                raise LookupError(name)
            self._packed_text = zlib.compress(text.encode(), 1)
            if hurried:
                self._make_quick(text)
        if not hurried:
            self.tune()

    def address(self, symbol: str) -> int:
        addresses = self._addresses  # before the engine, which another thread may replace
        if symbol not in addresses:
            addresses[symbol] = int(self._engines[-1].get_function_address(symbol))
        return addresses[symbol]

    def _load(self, code: bytes) -> None:
        self._engines.append(translation.load(code))
        self._addresses = {}

    def _find_quick(self) -> bool:
        if stored := shelf.read(self._quick_path):
            self._packed_text, code = marshal.loads(stored)
            self._load(code)
        return bool(stored)

    def _make_quick(self, text: str) -> None:
        code = _aside(translation.quick_code, text)
        assert code
        shelf.write(self._quick_path, marshal.dumps((self._packed_text, code)))
        self._load(code)

    def _find_tuned(self) -> bool:
        if not self.is_tuned and (code := shelf.read(self._tuned_path)):
            self._take_tuned(code)
        return self.is_tuned

    def _take_tuned(self, code: bytes) -> None:
        self._load(code)
        self.is_tuned, self._packed_text = True, b""

    def tune(self, interrupted: Callable[[], bool] = _never) -> None:
        """Wait for tuned code, unless interrupted."""
        while not self.is_tuned and not interrupted():
            with working_time.stopped():
                if tuner.is_at_work(self._tuner, self._quick_path):
                    time.sleep(TICK)
                elif self._tuning.acquire(timeout=TICK):
                    try:
                        self._tune_here(interrupted)
                    finally:
                        self._tuning.release()

    def _tune_here(self, interrupted: Callable[[], bool]) -> None:
        if self._find_tuned():
            return
        if code := _aside(translation.tuned_code, zlib.decompress(self._packed_text).decode(), interrupted):
            shelf.write(self._tuned_path, code)
            shelf.remove(self._quick_path)
            self._take_tuned(code)

    def charge(self, seconds: float) -> None:
        """Note that the code has run for so long."""
        self._seconds += seconds
        if not self.is_tuned and self._seconds >= WORTH_TUNING and self._tuning.acquire(blocking=False):
            try:
                if not self._find_tuned():
                    self._tuner = self._tuner or tuner.start(self._quick_path)
            finally:
                self._tuning.release()

    def catch_up(self, interrupted: Callable[[], bool]) -> None:
        """Before the code runs again."""
        if self._seconds >= PATIENCE:
            self.tune(interrupted)
