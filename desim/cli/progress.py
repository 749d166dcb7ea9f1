"""Progress on standard error, once a run has taken a while. A short run does not even import what draws it."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from .shared import say

QUIET, LOG_EVERY = 0.5, 10  # seconds before a terminal shows progress, and between a log's lines
OVERRIDES = {"FORCE_COLOR", "TTY_COMPATIBLE"}  # by which rich takes any file for a terminal


class _Display:
    """A bar for a terminal, or a line now and then for a log."""

    def __init__(self, label: str) -> None:
        self._label, self._began, self._lines = label, monotonic(), 0
        self._may_draw = sys.stderr.isatty() or bool(OVERRIDES & os.environ.keys())
        self._bar: Any = None
        self._lock = threading.Lock()

    def open(self) -> None:
        with self._lock:
            if self._may_draw:
                self._may_draw = False
                self._bar = _started_bar("compiling" if self._label == "running" else self._label)

    def show(self, share: float) -> None:
        waited = monotonic() - self._began
        if waited > QUIET:
            self.open()
        if self._bar:
            self._bar.update(self._bar.task_ids[0], description=self._label, total=1.0, completed=min(share, 0.999))
        elif waited > LOG_EVERY * (self._lines + 1):
            self._lines += 1
            say(self._label, f"{min(share, 1.0):.0%}")

    def close(self) -> None:
        if self._bar:
            self._bar.stop()


def _started_bar(description: str) -> Any:
    """None if standard error is no terminal after all."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not console.is_terminal:
        return None
    columns = (
        SpinnerColumn("line"),
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
    bar.add_task(description, total=None)
    bar.start()
    return bar


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """It moves while nothing reports, as during compiling."""
    display = _Display(label)
    timer = threading.Timer(QUIET, display.open)
    timer.start()
    try:
        yield display.show
    finally:
        timer.cancel()
        timer.join()
        display.close()
