"""Laws that people reach for when they have estimates in place of data: normal, beta, PERT and phase-type."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .continuous import Gamma, TruncatedNormal
from .discrete import SLACK
from .expressions import value_of
from .law import Law
from .special import beta_share, log_or_never, square
from .streams import Stream

NOTICEABLE = 0.005  # a relative change in the mean


class Normal(TruncatedNormal):
    """Normal(mean=, sd=), cut off at 0: a negative draw is drawn again. A result says so if that raises the mean."""

    def __init__(self, *, mean: Any, sd: Any) -> None:
        self._positive(mean=mean, sd=sd)
        super().__init__(mu=mean, sigma=sd)

    def _doubt(self) -> str:
        mean = self.moments()[0]
        if mean < (1 + NOTICEABLE) * self.mu:
            return ""
        return (
            f"is a normal law truncated at 0, which raises its mean from {self.mu:.4g} to {mean:.4g}; a gamma or "
            "lognormal law keeps the mean that you give"
        )

    def __repr__(self) -> str:
        return f"Normal(mean={self._arguments['mu']!r}, sd={self._arguments['sigma']!r}) truncated at 0"


class Beta(Law):
    """Beta(alpha=, beta=, low=0, high=1)."""

    moves_support = ("low", "high")
    alpha: float
    beta: float
    low: float
    high: float

    def __init__(self, *, alpha: Any, beta: Any, low: Any = 0.0, high: Any = 1.0) -> None:
        super().__init__(alpha=alpha, beta=beta, low=low, high=high)

    def prepare(self) -> None:
        from scipy.special import betaln, digamma

        self._positive(alpha=self.alpha, beta=self.beta)
        self._finite(low=self.low, high=self.high)
        self.require(self.low < self.high, f"low must be below high, not {self.low:g} and {self.high:g}")
        self._first, self._second = Gamma(shape=self.alpha, scale=1.0), Gamma(shape=self.beta, scale=1.0)
        self._width, self._log_beta = self.high - self.low, float(betaln(self.alpha, self.beta))
        self._mean_logs = (digamma([self.alpha, self.beta]) - digamma(self.alpha + self.beta)).tolist()
        self._logs = [0.0, 0.0]  # of the last draw's shares of the width, which may round to 0 or 1

    def sample(self, stream: Stream) -> float:
        first, second = self._first.sample(stream), self._second.sample(stream)
        self._logs[0], self._logs[1] = math.log(first / (first + second)), math.log(second / (first + second))
        return self.low + self._width * first / (first + second)

    def score(self, x: float, arg: int) -> float:
        share = (x - self.low if arg == 0 else self.high - x) / self._width
        return float((math.log(share) if share > 1e-9 else self._logs[arg]) - self._mean_logs[arg])

    def slope(self, x: float, arg: int) -> float:
        return (self.high - x if arg == 2 else x - self.low) / self._width

    def _why_no_slope(self, arg: int, name: str) -> str | None:
        return None if name in self.moves_support else f"a draw of {type(self).__name__} has no slope in {name}"

    def log_density(self, x: float) -> float:
        if not self.low <= x <= self.high:
            return -math.inf
        below, above = max((x - self.low) / self._width, 1e-300), max((self.high - x) / self._width, 1e-300)
        shape = (self.alpha - 1) * math.log(below) + (self.beta - 1) * math.log(above)
        return shape - self._log_beta - math.log(self._width)

    def log_survival(self, x: float) -> float:
        return log_or_never(beta_share(self.beta, self.alpha, (self.high - x) / self._width))

    def moments(self) -> tuple[float, float]:
        total = self.alpha + self.beta
        variance = self.alpha * self.beta / (total * total * (total + 1))
        return self.low + self._width * self.alpha / total, square(self._width) * variance

    def lowest(self) -> float:
        return self.low

    def _signature(self) -> Any:
        return type(self), repr(self._flat())


class Pert(Beta):
    """Pert(low=, mode=, high=): the beta law of three estimates, with the mean (low + 4 mode + high) / 6."""

    def __init__(self, *, low: Any, mode: Any, high: Any) -> None:
        self._finite(low=low, mode=mode, high=high)
        least, usual, most = map(value_of, (low, mode, high))
        is_ordered = least <= usual <= most and least < most
        self.require(is_ordered, f"low, mode and high must rise, not {least:g}, {usual:g} and {most:g}")
        share = (mode - low) / (high - low)
        super().__init__(alpha=1 + 4 * share, beta=5 - 4 * share, low=low, high=high)

    def prepare(self) -> None:
        self.require(min(self.alpha, self.beta) >= 1 - SLACK, "low, mode and high must rise")
        super().prepare()


class PhaseType(Law):
    """PhaseType(rates=[...], start=, moves=): the time to pass through phases of exponential length.

    `start[i]` is the chance of beginning in phase i, by default the first. `moves[i][j]` is that of going on from i
    to j; the rest end there. By default the phases follow each other in turn.
    """

    rates: list[float]
    start: list[float]
    moves: list[float]

    def __init__(
        self, *, rates: Sequence[Any], start: Sequence[Any] | None = None, moves: Sequence[Sequence[Any]] | None = None
    ) -> None:
        self.require(hasattr(rates, "__len__") and len(rates) > 0, "rates must be a list, with one for each phase")
        count = len(rates)
        start = np.eye(count)[0].tolist() if start is None else start
        moves = np.eye(count, k=1).tolist() if moves is None else moves
        rows = [start, *moves] if hasattr(moves, "__len__") else []
        is_square = len(rows) == count + 1 and all(hasattr(row, "__len__") and len(row) == count for row in rows)
        self.require(is_square, f"for {count} phases, start must have {count} numbers, and moves {count} such rows")
        super().__init__(rates=rates, start=start, moves=[x for row in moves for x in row])

    def prepare(self) -> None:
        count = len(self.rates)
        for rate in self.rates:
            self._positive(rates=rate)
        chances = np.reshape([*self.start, *self.moves], (count + 1, count))
        self.require(bool((chances >= 0).all()), "start and moves are chances, and cannot be negative")
        self.require(abs(chances[0].sum() - 1) <= SLACK, f"start sums to {chances[0].sum():.10g}; it must sum to 1")
        self.require(chances.sum(axis=1).max() <= 1 + SLACK, "each row of moves must sum to at most 1")
        self.require(np.abs(np.linalg.eigvals(chances[1:])).max() < 1 - SLACK, "from some phase it never ends")
        self._edges = chances.cumsum(axis=1)
        self._edges[0, -1] = 2.0
        self._times, self._visits = np.zeros(count), np.zeros(count)  # of the last draw, by phase

    def _choose(self, stream: Stream, row: int) -> int:
        u, phase = stream.uniform(), 0
        while phase < len(self.rates) and u >= self._edges[row, phase]:
            phase += 1
        return phase

    def sample(self, stream: Stream) -> float:
        self._times[:] = 0.0
        self._visits[:] = 0.0
        phase, total = self._choose(stream, 0), 0.0
        while phase < len(self.rates):
            time = stream.exponential() / self.rates[phase]
            self._times[phase] += time
            self._visits[phase] += 1.0
            total += time
            phase = self._choose(stream, phase + 1)
        return total

    def score(self, x: float, arg: int) -> float:
        """That of the last draw's way through the phases, which serves as well as that of its length."""
        return float(self._visits[arg] / self.rates[arg] - self._times[arg])

    def slope(self, x: float, arg: int) -> float:
        return float(-self._times[arg] / self.rates[arg])

    def _why_no_score(self, arg: int, name: str) -> str | None:
        return None if name == "rates" else f"PhaseType has no score in {name}"

    def _why_no_slope(self, arg: int, name: str) -> str | None:
        return None if name == "rates" else f"a draw of PhaseType jumps in {name}"

    def moments(self) -> tuple[float, float]:
        count = len(self.rates)
        times = np.linalg.inv(np.eye(count) - np.reshape(self.moves, (count, count))) / self.rates
        mean = float(self.start @ times.sum(axis=1))
        return mean, float(2 * (self.start @ times) @ times.sum(axis=1)) - mean**2

    def lowest(self) -> float:
        return 0.0

    def _signature(self) -> Any:
        return type(self), repr(self._flat())
