"""Laws with a density, and the constant."""

import math
from typing import Any

import numpy as np

from .expressions import is_number
from .law import Law
from .special import (
    LOG_ROOT_TWO_PI,
    digamma,
    gamma_fraction,
    gamma_series,
    log_or_never,
    normal_density,
    normal_mass,
    normal_tail,
    normal_tail_inverse,
    square,
)
from .streams import Stream

FURTHEST, LARGEST_LOG = 45.0, 709.0  # of a standard exponential draw, and of a float
OVERFLOWS = "its tail is so long that draws would be too large for a float"


class Exponential(Law):
    """Exponential(rate=) or Exponential(mean=)."""

    memoryless = True
    rate: float

    def __init__(self, *, rate: Any = None, mean: Any = None) -> None:
        super().__init__(rate=rate if self._one_of(rate=rate, mean=mean) == "rate" else 1 / mean)

    def prepare(self) -> None:
        self._positive(rate=self.rate)
        self._mean, self._log_rate = 1 / self.rate, math.log(self.rate)

    def sample(self, stream: Stream) -> float:
        return stream.exponential() * self._mean

    def score(self, x: float, arg: int) -> float:
        return self._mean - x

    def slope(self, x: float, arg: int) -> float:
        return -x * self._mean

    def log_density(self, x: float) -> float:
        return self._log_rate - self.rate * x if x >= 0 else -math.inf

    def log_survival(self, x: float) -> float:
        return -self.rate * max(x, 0.0)

    def moments(self) -> tuple[float, float]:
        return self._mean, square(self._mean)


class Gamma(Law):
    """Gamma(shape=, scale=), Gamma(shape=, rate=) or Gamma(shape=, mean=); the mean is shape * scale."""

    shape: float
    scale: float

    def __init__(self, *, shape: Any, scale: Any = None, rate: Any = None, mean: Any = None) -> None:
        given = self._one_of(scale=scale, rate=rate, mean=mean)
        self._positive(shape=shape)
        super().__init__(
            shape=shape, scale=scale if given == "scale" else 1 / rate if given == "rate" else mean / shape
        )

    def prepare(self) -> None:
        self._positive(shape=self.shape, scale=self.scale)
        self._digamma, self._log_gamma = digamma(self.shape), math.lgamma(self.shape)
        self._centre = self.shape + (self.shape < 1) - 1 / 3
        self._spread, self._log_scale = 1 / math.sqrt(9 * self._centre), math.log(self.scale)

    def sample(self, stream: Stream) -> float:
        """Marsaglia and Tsang (2000)."""
        while True:
            z, u = stream.normal(), stream.uniform()
            root = 1 + self._spread * z
            cube, z2 = root * root * root, z * z
            if root > 0 and (
                u < 1 - 0.0331 * z2 * z2 or math.log(u) < z2 / 2 + self._centre * (1 - cube + math.log(cube))
            ):
                break
        x = self._centre * cube * self.scale
        if self.shape < 1:
            return max(x * math.exp(-stream.exponential() / self.shape), 1e-300)  # the score needs its logarithm
        return x

    def score(self, x: float, arg: int) -> float:
        if arg == 0:
            return math.log(x) - self._log_scale - self._digamma
        return (x / self.scale - self.shape) / self.scale

    def slope(self, x: float, arg: int) -> float:
        """In the shape, -(dF/dshape) / f, since the quantile has no closed form."""
        z = x / self.scale
        if arg == 1:
            return z
        lower = z < self.shape + 1
        value, slope = gamma_series(self.shape, z) if lower else gamma_fraction(self.shape, z)
        return (-x if lower else x) * ((math.log(z) - self._digamma) * value + slope)

    def _log_front(self, z: float) -> float:
        return self.shape * math.log(z) - z - self._log_gamma

    def log_density(self, x: float) -> float:
        return self._log_front(x / self.scale) - math.log(x) if x > 0 else -math.inf

    def log_survival(self, x: float) -> float:
        z = x / self.scale
        if z <= 0:
            return 0.0
        if z < self.shape + 1:
            return log_or_never(1 - gamma_series(self.shape, z)[0] * math.exp(self._log_front(z)))
        return self._log_front(z) + math.log(gamma_fraction(self.shape, z)[0])

    def moments(self) -> tuple[float, float]:
        return self.shape * self.scale, self.shape * square(self.scale)


class Erlang(Gamma):
    """Erlang(shape=, rate=) or Erlang(shape=, mean=): `shape` exponential phases, each at `rate`."""

    def __init__(self, *, shape: int, rate: Any = None, mean: Any = None) -> None:
        whole = is_number(shape) and shape >= 1 and float(shape).is_integer()
        self.require(whole, f"shape must be a whole number of phases, not {shape!r}; Gamma takes any shape")
        self._one_of(rate=rate, mean=mean)
        super().__init__(shape=shape, rate=rate, mean=mean)

    def __repr__(self) -> str:
        scale = self._arguments["scale"]
        return f"Erlang(shape={self.shape:g}, rate={1 / scale!r})"


class Weibull(Law):
    """Weibull(shape=, scale=): P(X > x) = exp(-(x / scale) ** shape)."""

    shape: float
    scale: float

    def __init__(self, *, shape: Any, scale: Any) -> None:
        super().__init__(shape=shape, scale=scale)

    def prepare(self) -> None:
        self._positive(shape=self.shape, scale=self.scale)
        self.require(math.log(FURTHEST) / self.shape < LARGEST_LOG, OVERFLOWS)

    def sample(self, stream: Stream) -> float:
        return max(self.scale * math.pow(stream.exponential(), 1 / self.shape), 1e-300)

    def score(self, x: float, arg: int) -> float:
        excess = 1 + self.log_survival(x)
        return 1 / self.shape + math.log(x / self.scale) * excess if arg == 0 else -excess * self.shape / self.scale

    def slope(self, x: float, arg: int) -> float:
        return -x * math.log(x / self.scale) / self.shape if arg == 0 else x / self.scale

    def log_density(self, x: float) -> float:
        if x <= 0:
            return -math.inf
        return math.log(self.shape / x) + self.shape * math.log(x / self.scale) + self.log_survival(x)

    def log_survival(self, x: float) -> float:
        return -math.pow(max(x, 0.0) / self.scale, self.shape)

    def moments(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            first, second = (np.exp(math.lgamma(1 + k / self.shape)) for k in (1, 2))
            return float(self.scale * first), float(square(self.scale) * (second - first**2))


class LogNormal(Law):
    """LogNormal(mu=, sigma=), of the logarithm, or LogNormal(mean=, sd=), of the number itself."""

    mu: float
    sigma: float

    def __init__(self, *, mu: Any = None, sigma: Any = None, mean: Any = None, sd: Any = None) -> None:
        given = [x is not None for x in (mu, sigma, mean, sd)]
        self.require(given in ([1, 1, 0, 0], [0, 0, 1, 1]), "give mu= and sigma=, or mean= and sd=")
        if mean is not None:
            self._positive(mean=mean, sd=sd)
            variance = np.log(1 + square(sd / mean))
            mu, sigma = np.log(mean) - variance / 2, np.sqrt(variance)
        super().__init__(mu=mu, sigma=sigma)

    def prepare(self) -> None:
        self._finite(mu=self.mu)
        self._positive(sigma=self.sigma)
        self.require(self.mu + math.sqrt(2 * FURTHEST) * self.sigma < LARGEST_LOG, OVERFLOWS)

    def sample(self, stream: Stream) -> float:
        return math.exp(self.mu + self.sigma * stream.normal())

    def _standard(self, x: float) -> float:
        return (math.log(x) - self.mu) / self.sigma

    def score(self, x: float, arg: int) -> float:
        z = self._standard(x)
        return (z if arg == 0 else z * z - 1) / self.sigma

    def slope(self, x: float, arg: int) -> float:
        return x if arg == 0 else x * self._standard(x)

    def log_density(self, x: float) -> float:
        return -(self._standard(x) ** 2) / 2 - math.log(x * self.sigma) - LOG_ROOT_TWO_PI if x > 0 else -math.inf

    def log_survival(self, x: float) -> float:
        return log_or_never(normal_tail(self._standard(x))) if x > 0 else 0.0

    def moments(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            mean = np.exp(self.mu + square(self.sigma) / 2)
            return float(mean), float(mean**2 * np.expm1(square(self.sigma)))


class Pareto(Law):
    """Pareto(shape=, scale=): P(X > x) = (scale / x) ** shape, from x = scale up."""

    moves_support = ("scale",)
    shape: float
    scale: float

    def __init__(self, *, shape: Any, scale: Any) -> None:
        super().__init__(shape=shape, scale=scale)

    def prepare(self) -> None:
        self._positive(shape=self.shape, scale=self.scale)
        self.require(FURTHEST / self.shape < LARGEST_LOG, OVERFLOWS)

    def sample(self, stream: Stream) -> float:
        return self.scale * math.exp(stream.exponential() / self.shape)

    def score(self, x: float, arg: int) -> float:
        return 1 / self.shape - math.log(x / self.scale)

    def slope(self, x: float, arg: int) -> float:
        return -x * math.log(x / self.scale) / self.shape if arg == 0 else x / self.scale

    def log_density(self, x: float) -> float:
        return math.log(self.shape / x) + self.log_survival(x) if x >= self.scale else -math.inf

    def log_survival(self, x: float) -> float:
        return -self.shape * math.log(max(x / self.scale, 1.0))

    def moments(self) -> tuple[float, float]:
        mean = self.scale * self.shape / (self.shape - 1) if self.shape > 1 else math.inf
        return mean, square(mean) / (self.shape * (self.shape - 2)) if self.shape > 2 else math.inf

    def _tail(self) -> float:
        return self.shape


class TruncatedNormal(Law):
    """TruncatedNormal(mu=, sigma=, low=0, high=inf): a normal law, kept between low and high."""

    moves_support = ("low", "high")
    mu: float
    sigma: float
    low: float
    high: float

    def __init__(self, *, mu: Any, sigma: Any, low: Any = 0.0, high: Any = math.inf) -> None:
        super().__init__(mu=mu, sigma=sigma, low=low, high=high)

    def prepare(self) -> None:
        self._finite(mu=self.mu)
        self._positive(sigma=self.sigma)
        self.require(self.low < self.high, f"low must be below high, not {self.low:g} and {self.high:g}")
        self._a, self._b = (max(-40.0, min((end - self.mu) / self.sigma, 40.0)) for end in (self.low, self.high))
        self._mass = normal_mass(self._a, self._b)
        self.require(self._mass > 1e-250, "low and high are too far out in the tail")
        self._at_a, self._at_b = normal_density(self._a) / self._mass, normal_density(self._b) / self._mass
        self._first, self._second = self._at_a - self._at_b, 1 + self._a * self._at_a - self._b * self._at_b

    def sample(self, stream: Stream) -> float:
        while self._mass > 0.4:  # rejection is then quicker than inversion
            z = stream.normal()
            if self._a < z < self._b:
                return self.mu + self.sigma * z
        if self._a > 0:
            z = normal_tail_inverse(normal_tail(self._b) + (1 - stream.uniform()) * self._mass)
        else:
            z = -normal_tail_inverse(normal_tail(-self._a) + stream.uniform() * self._mass)
        return max(self.low, min(self.mu + self.sigma * z, self.high))

    def score(self, x: float, arg: int) -> float:
        z = (x - self.mu) / self.sigma
        return (z - self._first if arg == 0 else z * z - self._second) / self.sigma

    def slope(self, x: float, arg: int) -> float:
        z = (x - self.mu) / self.sigma
        by_low = normal_mass(z, self._b) * self._at_a / normal_density(z)
        by_high = normal_mass(self._a, z) * self._at_b / normal_density(z)
        return (1 - by_low - by_high, z - self._a * by_low - self._b * by_high, by_low, by_high)[arg]

    def log_density(self, x: float) -> float:
        z = (x - self.mu) / self.sigma
        inside = self.low <= x <= self.high
        return -z * z / 2 - LOG_ROOT_TWO_PI - math.log(self.sigma * self._mass) if inside else -math.inf

    def log_survival(self, x: float) -> float:
        return log_or_never(normal_mass(max((x - self.mu) / self.sigma, self._a), self._b) / self._mass)

    def moments(self) -> tuple[float, float]:
        return self.mu + self.sigma * self._first, square(self.sigma) * (self._second - self._first**2)

    def lowest(self) -> float:
        return self.low


class Uniform(Law):
    """Uniform(low=, high=)."""

    moves_support = ("low", "high")
    low: float
    high: float

    def __init__(self, *, low: Any, high: Any) -> None:
        super().__init__(low=low, high=high)

    def prepare(self) -> None:
        self._finite(low=self.low, high=self.high)
        self.require(self.low < self.high, f"low must be below high, not {self.low:g} and {self.high:g}")

    def sample(self, stream: Stream) -> float:
        return self.low + (self.high - self.low) * stream.uniform()

    def slope(self, x: float, arg: int) -> float:
        return (self.high - x if arg == 0 else x - self.low) / (self.high - self.low)

    def log_density(self, x: float) -> float:
        return -math.log(self.high - self.low) if self.low <= x <= self.high else -math.inf

    def log_survival(self, x: float) -> float:
        return log_or_never(min(self.slope(x, 0), 1.0))

    def moments(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, square(self.high - self.low) / 12

    def lowest(self) -> float:
        return self.low


class Triangular(Law):
    """Triangular(low=, mode=, high=)."""

    moves_support = ("low", "high")
    low: float
    mode: float
    high: float

    def __init__(self, *, low: Any, mode: Any, high: Any) -> None:
        super().__init__(low=low, mode=mode, high=high)

    def prepare(self) -> None:
        self._finite(low=self.low, mode=self.mode, high=self.high)
        ordered = self.low <= self.mode <= self.high and self.low < self.high
        self.require(ordered, f"low, mode and high must rise, not {self.low:g}, {self.mode:g} and {self.high:g}")
        self._width, self._left, self._right = self.high - self.low, self.mode - self.low, self.high - self.mode

    def sample(self, stream: Stream) -> float:
        u = stream.uniform()
        if u * self._width < self._left:
            return self.low + math.sqrt(u * self._width * self._left)
        return self.high - math.sqrt((1 - u) * self._width * self._right)

    def score(self, x: float, arg: int) -> float:
        return -1 / self._left if x < self.mode else 1 / self._right

    def _why_no_score(self, arg: int, name: str) -> str | None:
        if name == "mode" and not (self._left and self._right):
            return "the mode of Triangular is at an end of its support"
        return super()._why_no_score(arg, name)

    def slope(self, x: float, arg: int) -> float:
        if x < self.mode or self._right == 0:
            by_mode, by_high = (x - self.low) / (2 * self._left), (x - self.low) / (2 * self._width)
            return (1 - by_mode - by_high, by_mode, by_high)[arg]
        by_low, by_mode = (self.high - x) / (2 * self._width), (self.high - x) / (2 * self._right)
        return (by_low, by_mode, 1 - by_low - by_mode)[arg]

    def log_density(self, x: float) -> float:
        if not self.low < x < self.high:
            return -math.inf
        return math.log(
            2 / self._width * ((x - self.low) / self._left if x < self.mode else (self.high - x) / self._right)
        )

    def log_survival(self, x: float) -> float:
        if not self.low < x < self.high:
            return 0.0 if x <= self.low else -math.inf
        if x < self.mode:
            return math.log(1 - (x - self.low) ** 2 / (self._width * self._left))
        return math.log((self.high - x) ** 2 / (self._width * self._right))

    def moments(self) -> tuple[float, float]:
        return (self.low + self.mode + self.high) / 3, (square(self._width) - self._left * self._right) / 18

    def lowest(self) -> float:
        return self.low


class Deterministic(Law):
    """Deterministic(value=)."""

    moves_support = ("value",)
    fixed = discrete = True
    value: float

    def __init__(self, *, value: Any) -> None:
        super().__init__(value=value)

    def prepare(self) -> None:
        self._finite(value=self.value)

    def sample(self, stream: Stream) -> float:
        return self.value

    def slope(self, x: float, arg: int) -> float:
        return 1.0

    def log_density(self, x: float) -> float:
        return 0.0 if x == self.value else -math.inf

    def log_survival(self, x: float) -> float:
        return 0.0 if x < self.value else -math.inf

    def moments(self) -> tuple[float, float]:
        return self.value, 0.0

    def lowest(self) -> float:
        return self.value
