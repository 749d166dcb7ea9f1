"""The far tail of the wait in a GI/G/1 queue, by the conjugate process (Siegmund 1976; Asmussen 1985)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ..errors import ModelError
from ..inputs.continuous import Deterministic, Exponential, Gamma, TruncatedNormal
from ..inputs.discrete import Categorical
from ..inputs.expressions import is_number
from ..inputs.law import Law
from ..inputs.mixture import Mixture
from ..kernel.model import declared, hidden
from ..kernel.outputs import Counter
from .recursions import Static, StaticTraits

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation


def tilted(law: Law, theta: float) -> tuple[Law, float]:
    """The law with its density multiplied by exp(theta x), and the logarithm of E exp(theta X)."""
    if isinstance(law, Exponential):
        return Exponential(rate=law.rate - theta), -math.log1p(-theta / law.rate)
    if isinstance(law, Gamma):
        return Gamma(shape=law.shape, rate=1 / law.scale - theta), -law.shape * math.log1p(-theta * law.scale)
    if isinstance(law, Deterministic):
        return law, theta * law.value
    if isinstance(law, TruncatedNormal):
        new = TruncatedNormal(mu=law.mu + theta * law.sigma**2, sigma=law.sigma, low=law.low, high=law.high)
        return new, theta * (law.mu + new.mu) / 2 + math.log(new._mass / law._mass)
    if isinstance(law, Categorical | Mixture):
        laws = law.laws if isinstance(law, Mixture) else [Deterministic(value=law._value(i)) for i in range(len(law.p))]
        parts = [tilted(part, theta) for part in laws]
        weights = [p * math.exp(log) for p, (_, log) in zip(law.p, parts, strict=True)]
        p = [weight / sum(weights) for weight in weights]
        mixed = (
            Mixture(laws=[part for part, _ in parts], p=p)
            if isinstance(law, Mixture)
            else Categorical(p=p, values=law.values)
        )
        return mixed, math.log(sum(weights))
    raise NotImplementedError(
        f"{law!r} has no exponential tilt that desim knows; the conjugate process needs exponential, gamma, "
        "truncated normal, deterministic or categorical laws, or mixtures of them"
    )


class TailTraits(StaticTraits):
    def sampling(self, name: str) -> Any:
        if name != "conjugate":
            return super().sampling(name)
        (gap, service), theta = declared(self.model).inputs.values(), self.model._decay()
        return {"arrivals": tilted(gap, -theta)[0], "service": tilted(service, theta)[0]}


class WaitingTail(Static):
    """P(wait > x) in steady state: the chance that the walk of service times less gaps ever passes x.

    Run it with `ds.transient(..., sample_with="conjugate")`. Under Poisson arrivals it is the tail of the virtual
    wait too.
    """

    _traits = TailTraits

    def __init__(self, *, arrivals: Any, service: Any, x: float) -> None:
        if not is_number(x) or not 0 <= x < math.inf:
            raise ModelError(f"x must be a plain number that is not negative, not {x!r}")
        self.gap, self.service = self.input("arrivals", arrivals), self.input("service", service)
        self.passed, self.x, self.floor = hidden(self, "passed", Counter), float(x), -30 / self._decay()
        self.metric("tail", self.passed.total)

    def _decay(self) -> float:
        """The root of E exp(theta (S - A)) = 1. From -30 / theta, the walk comes back with a chance below 1e-13."""
        gap, service = declared(self).inputs.values()
        if not service.moments()[0] < gap.moments()[0]:
            raise ModelError("the queue is unstable: the mean service time must be below the mean gap")

        def rises(theta: float) -> bool:
            try:
                return tilted(service, theta)[1] + tilted(gap, -theta)[1] > 0
            except (ModelError, ArithmeticError):  # beyond where the moment exists
                return True
            except NotImplementedError as error:
                raise ModelError(str(error)) from None

        low, high = 0.0, 1 / gap.moments()[0]
        while not rises(high):
            low, high = high, 2 * high
            if high * gap.moments()[0] > 1e9:
                raise ModelError("no service can outlast a gap, so nobody ever waits")
        for _ in range(60):
            low, high = (low, (low + high) / 2) if rises((low + high) / 2) else ((low + high) / 2, high)
        return low

    def with_params(self, /, **values: float) -> Any:
        twin = super().with_params(**values)
        twin.floor = -30 / twin._decay()
        return twin

    def evaluate(self, sim: Simulation) -> None:
        walk = 0.0
        while self.floor < walk <= self.x:
            walk += sim.draw(self.service) - sim.draw(self.gap)
        sim.count(self.passed, walk > self.x)
