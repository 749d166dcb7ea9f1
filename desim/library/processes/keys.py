"""Which process a random number belongs to, so that runs on common random numbers stay in step."""

from typing import Any


class Keys:
    """A process that `start` has made is a source, and numbers the processes that it starts, which pass their key on.

    So the tenth visitor through a door gets the same draws in both runs, whatever has happened to the other nine.
    """

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._sources = 0
        self._stride = 1  # a power of two, so that the keys of different sources fall in different slots of a stream

    def adopt(self, process: Any, parent: Any) -> None:
        process._desim_source = parent is None
        if parent is None:
            process._desim_key = self._sources
            process._desim_children = 0
            process._desim_draws = [0 for _ in range(self._inputs)]
            self._sources += 1
            self._stride *= 2 if self._sources > self._stride else 1
        elif parent._desim_source:
            process._desim_key = parent._desim_key + self._stride * parent._desim_children
            parent._desim_children += 1
        else:
            process._desim_key = parent._desim_key

    def of(self, process: Any, which: int) -> int:
        """The key of the process's next draw from the input with this index."""
        if not process._desim_source or not 0 <= which < self._inputs:
            return process._desim_key  # type: ignore[no-any-return]
        process._desim_draws[which] += 1
        return process._desim_key + self._stride * (process._desim_draws[which] - 1)  # type: ignore[no-any-return]
