"""Laws on the integers, and on lists of values."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from .expressions import is_number, slopes_of
from .law import Law
from .special import gamma_fraction, gamma_series, log_or_never, square
from .streams import Stream

SLACK = 1e-9  # probabilities typed as decimals need not sum to 1 to the last bit


def _at_an_end(p: float) -> str | None:
    return None if SLACK < p < 1 - SLACK else f"it moves a probability that is at {round(p)}"


class Bernoulli(Law):
    """Bernoulli(p=): 1 with probability p, otherwise 0."""

    discrete = True
    p: float

    def __init__(self, *, p: Any) -> None:
        super().__init__(p=p)

    def prepare(self) -> None:
        self._check(lambda p: 0 <= p <= 1, "between 0 and 1", p=self.p)

    def sample(self, stream: Stream) -> int:
        return int(stream.uniform() < self.p)

    def score(self, x: float, arg: int) -> float:
        return 1 / self.p if x else -1 / (1 - self.p)

    def _why_no_score(self, arg: int, name: str) -> str | None:
        return _at_an_end(self.p)

    def log_density(self, x: float) -> float:
        return log_or_never(self.p if x == 1 else 1 - self.p if x == 0 else 0.0)

    def log_survival(self, x: float) -> float:
        return 0.0 if x < 0 else log_or_never(self.p if x < 1 else 0.0)

    def moments(self) -> tuple[float, float]:
        return self.p, self.p * (1 - self.p)


class Weighted(Law):
    """A law that chooses among alternatives with probabilities `p`."""

    p: list[float]

    def prepare(self) -> None:
        self.require(isinstance(self.p, list) and len(self.p) > 0, "p must be a list of probabilities")
        for p in self.p:
            self._check(lambda x: -SLACK <= x <= 1 + SLACK, "between 0 and 1", p=p)
        self.require(abs(math.fsum(self.p) - 1) <= SLACK, f"p sums to {math.fsum(self.p):.10g}; it must sum to 1")
        drift = Counter[str]()
        for expression in self._arguments["p"]:
            drift.update(slopes_of(expression))
        for name, slope in drift.items():
            self.require(
                abs(slope) < 1e-7, f'p must sum to 1 at every value of "{name}"; write the last as 1 minus the rest'
            )
        last = max(i for i, p in enumerate(self.p) if p > SLACK * 1e-6)
        self._edges = list(accumulate(max(p, 0.0) for p in self.p[:last]))

    def _choose(self, stream: Stream) -> int:
        if len(self._edges) > 8:
            return bisect_right(self._edges, stream.uniform())
        u, choice = stream.uniform(), 0
        for edge in self._edges:  # no branch to mispredict
            choice += u >= edge
        return choice

    def _why_no_score(self, arg: int, name: str) -> str | None:
        return None if self.p[arg] > SLACK * 1e-6 else _at_an_end(0)


class Categorical(Weighted):
    """Categorical(p=[...]): 0, 1, 2... with these probabilities, or one of `values` if they are given."""

    discrete = True

    def __init__(self, *, p: Sequence[Any], values: Sequence[float] | None = None) -> None:
        self.values = None if values is None else list(values)
        super().__init__(p=p)

    def prepare(self) -> None:
        super().prepare()
        if self.values is not None:
            numbers = all(is_number(x) and math.isfinite(x) for x in self.values)
            self.require(numbers, "values must be finite numbers; for Params, use a Mixture of Deterministic laws")
            self.require(len(self.values) == len(self.p), "values and p must have the same length")
            self.require(len(set(self.values)) == len(self.values), "values must differ from each other")

    def _value(self, i: int) -> float:
        return i if self.values is None else self.values[i]

    def sample(self, stream: Stream) -> float:
        return self._value(self._choose(stream))

    def score(self, x: float, arg: int) -> float:
        return 1 / self.p[arg] if x == self._value(arg) else 0.0

    def log_density(self, x: float) -> float:
        if self.values is None:
            return log_or_never(self.p[int(x)] if 0 <= x < len(self.p) and x == int(x) else 0.0)
        return log_or_never(self.p[self.values.index(x)] if x in self.values else 0.0)

    def log_survival(self, x: float) -> float:
        return log_or_never(sum(p for i, p in enumerate(self.p) if self._value(i) > x))

    def moments(self) -> tuple[float, float]:
        mean = sum(p * self._value(i) for i, p in enumerate(self.p))
        return mean, sum(p * square(self._value(i) - mean) for i, p in enumerate(self.p))

    def lowest(self) -> float:
        return min(self.values or [0])


class Poisson(Law):
    """Poisson(mean=)."""

    discrete = True
    mean: float

    def __init__(self, *, mean: Any) -> None:
        super().__init__(mean=mean)

    def prepare(self) -> None:
        self._check(lambda x: 0 < x <= 1e7, "positive, and at most 1e7", mean=self.mean)
        self._mode = int(self.mean)
        self._at_mode = math.exp(self.log_density(self._mode))
        self._above_mode = math.exp(self.log_survival(self._mode))

    def sample(self, stream: Stream) -> int:
        """Inversion, by a search outwards from the mode."""
        excess, k, p = 1 - stream.uniform() - self._above_mode, self._mode, self._at_mode
        while excess < 0 and p > 0:
            k += 1
            p *= self.mean / k
            excess += p
        while excess >= p and 0 < k <= self._mode:
            excess -= p
            p *= k / self.mean
            k -= 1
        return k

    def score(self, x: float, arg: int) -> float:
        return x / self.mean - 1

    def log_density(self, x: float) -> float:
        return x * math.log(self.mean) - self.mean - math.lgamma(x + 1) if x >= 0 and x == int(x) else -math.inf

    def log_survival(self, x: float) -> float:
        if x < 0:
            return 0.0
        shape = math.floor(x) + 1.0  # P(X > x) is the gamma law's P(shape, mean)
        front = shape * math.log(self.mean) - self.mean - math.lgamma(shape)
        if self.mean < shape + 1:
            return front + math.log(gamma_series(shape, self.mean)[0])
        return math.log1p(-math.exp(front) * gamma_fraction(shape, self.mean)[0])

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean


class Geometric(Law):
    """Geometric(p=): the number of trials up to and including the first success, so 1, 2, 3..."""

    discrete = True
    p: float

    def __init__(self, *, p: Any) -> None:
        super().__init__(p=p)

    def prepare(self) -> None:
        self._check(lambda p: 1e-15 <= p <= 1, "above 0 and at most 1", p=self.p)
        self._rate = -math.log1p(-self.p) if self.p < 1 else 1e300

    def sample(self, stream: Stream) -> int:
        return 1 + int(stream.exponential() / self._rate)

    def score(self, x: float, arg: int) -> float:
        return 1 / self.p - (x - 1) / (1 - self.p)

    def _why_no_score(self, arg: int, name: str) -> str | None:
        return None if self.p < 1 else _at_an_end(1)

    def log_density(self, x: float) -> float:
        return math.log(self.p) - (x - 1) * self._rate if x >= 1 and x == int(x) else -math.inf

    def log_survival(self, x: float) -> float:
        return -math.floor(max(x, 0.0)) * self._rate

    def moments(self) -> tuple[float, float]:
        return 1 / self.p, (1 - self.p) * square(1 / self.p)
