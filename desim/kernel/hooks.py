"""The calling of observers, and the guard that knows whose code reads the time."""

from __future__ import annotations

from typing import Any

from ..compiler.intrinsics import trusted
from .observer import HOOKS

# Whose code is running. A reporter is an observer with outputs of its own. In `start`, `now` is 0 on every path and
# hides nothing, but the times of clocks do.
NOBODY, MODEL_IN_START, MODEL, REPORTER = range(4)


class Hooks:
    """Each hook is a tuple of the observers that override it, so compiled code holds direct calls or nothing.

    A plain time hides a dependence from IPA if an output follows from it. So `model_read_now` says whether the
    model's own code has read one during a run, and `reporter_read_now` whether a reporter's hook has.
    """

    _on_start: tuple[Any, ...]
    _on_ready: tuple[Any, ...]
    _on_stop: tuple[Any, ...]
    _on_advance: tuple[Any, ...]
    _on_fire: tuple[Any, ...]
    _on_event: tuple[Any, ...]
    _on_regenerate: tuple[Any, ...]
    _on_draw: tuple[Any, ...]
    _on_schedule: tuple[Any, ...]
    _on_cancel: tuple[Any, ...]
    _on_speed: tuple[Any, ...]
    _on_set: tuple[Any, ...]
    _on_count: tuple[Any, ...]
    _on_record: tuple[Any, ...]
    _on_stamp: tuple[Any, ...]
    _on_sample: tuple[Any, ...]
    _on_remaining: tuple[Any, ...]
    _on_carry: tuple[Any, ...]

    def __init__(self) -> None:
        self.model_read_now = self.reporter_read_now = False
        self._reader = NOBODY
        self._now = 0.0
        for hook in HOOKS:
            setattr(self, "_" + hook, ())

    @trusted
    def _tell(self, observers: tuple[Any, ...], hook: str, arguments: tuple[Any, ...]) -> None:
        """Call the hook of each observer. Callers skip this where there is none, which saves the interpreter a call."""
        caller = self._reader
        for observer in observers:
            if not observer._desim_reports:
                self._reader = NOBODY
                getattr(observer, hook)(*arguments)
            elif caller != REPORTER:  # told of its own reports, it would report them again without end
                self._reader = REPORTER
                getattr(observer, hook)(*arguments)
        self._reader = caller

    @property
    @trusted
    def now(self) -> float:
        """The time. A model that reads it hides a dependence from IPA; `stamp` does not."""
        if self._reader >= MODEL:
            self._note_read()
        return self._now

    @trusted
    def _note_read(self) -> None:
        if self._reader == REPORTER:
            self.reporter_read_now = True
        elif self._reader != NOBODY:
            self.model_read_now = True
