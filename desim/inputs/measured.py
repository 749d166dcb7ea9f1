"""Laws made of measured numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, SimulationError
from .law import Law
from .special import log_or_never
from .streams import Stream


def as_data(data: Any, owner: str) -> np.ndarray:
    """A read-only copy of a list of finite numbers."""
    try:
        numbers = np.array(data, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{owner}: data must be a list of numbers") from None
    if numbers.ndim != 1 or not len(numbers):
        raise ModelError(f"{owner}: data must be a list of at least one number")
    if len(wrong := np.flatnonzero(~np.isfinite(numbers))):
        raise ModelError(f"{owner}: data[{wrong[0]}] is {numbers[wrong[0]]}; every item must be finite")
    numbers.flags.writeable = False
    return numbers


class Measured(Law):
    discrete = True

    def __init__(self, data: Any) -> None:
        self.data = as_data(data, type(self).__name__)
        super().__init__()

    def moments(self) -> tuple[float, float]:
        return float(self.data.mean()), float(self.data.var())

    def lowest(self) -> float:
        return float(self.data.min())


class Empirical(Measured):
    """Empirical(data=[...]): each draw is one of the data, all equally likely."""

    def __init__(self, *, data: Sequence[float]) -> None:
        super().__init__(np.sort(as_data(data, "Empirical")))

    def sample(self, stream: Stream) -> float:
        return float(self.data[int(stream.uniform() * len(self.data))])

    def _above(self, x: float) -> int:
        return len(self.data) - int(np.searchsorted(self.data, x, "right"))

    def log_density(self, x: float) -> float:
        return log_or_never(1 - (self._above(x) + int(np.searchsorted(self.data, x))) / len(self.data))

    def log_survival(self, x: float) -> float:
        return log_or_never(self._above(x) / len(self.data))


class Replay(Measured):
    """Replay(data=[...], then="error"): the data in their order, from the start in each replication.

    When they run out, `then` is "error", "repeat", or "stop": the clock never rings again.
    """

    independent = False

    def __init__(self, *, data: Sequence[float], then: str = "error") -> None:
        self.require(then in ("error", "repeat", "stop"), f'then must be "error", "repeat" or "stop", not {then!r}')
        self.then, self._next = then, 0
        super().__init__(data)

    def restart(self) -> None:
        self._next = 0

    def sample(self, stream: Stream) -> float:
        if self._next == len(self.data):
            if self.then == "stop":
                return math.inf
            if self.then == "error":
                raise SimulationError(
                    f"a Replay has used up its {len(self.data)} numbers; "
                    'shorten the run, or give it then="repeat" or then="stop"'
                )
            self._next = 0
        self._next += 1
        return float(self.data[self._next - 1])


class Logged(Replay):
    """A replayed column of a file. Those with equal `rows` hold, at each place, numbers of one and the same job."""

    def __init__(self, *, data: Any, then: str = "error") -> None:
        super().__init__(data=data, then=then)
        self.rows = self.column = ""


def seek(law: Law, row: int) -> None:
    """Have a Replay give this row next."""
    if isinstance(law, Replay):
        law._next = row % len(law.data) if law.then == "repeat" else min(row, len(law.data))
