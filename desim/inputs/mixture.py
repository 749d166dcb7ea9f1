"""Mixtures of laws."""

import copy
import math
from collections.abc import Sequence
from typing import Any

from .discrete import Weighted
from .foreign import as_law
from .special import log_or_never, square
from .streams import Stream


class Mixture(Weighted):
    """Mixture(laws=[...], p=[...]): one of the laws, chosen afresh for each draw.

    A mixture of exponentials is the hyperexponential law.
    """

    def __init__(self, *, laws: Sequence[Any], p: Sequence[Any]) -> None:
        self.require(isinstance(laws, Sequence), "laws must be a list of laws")
        self.laws = [copy.deepcopy(as_law(law, "a part of a Mixture")) for law in laws]
        self._last = 0
        super().__init__(p=p)

    def prepare(self) -> None:
        super().prepare()
        self.require(len(self.laws) == len(self.p), "laws and p must have the same length")
        nested = any(isinstance(law, Mixture) for law in self.laws)
        self.require(not nested, "a part is itself a Mixture; list all the parts in one")
        self.discrete = all(law.discrete for law in self.laws)
        self.independent = all(law.independent for law in self.laws)
        # The arguments are the probabilities, then each part's own: (part, its arg), or (part, -1) for a probability.
        self._owners = [(i, -1) for i in range(len(self.p))]
        self._owners += [(i, arg) for i, law in enumerate(self.laws) for arg in range(len(law._flat()))]

    def restart(self) -> None:
        for law in self.laws:
            law.restart()

    def sample(self, stream: Stream) -> float:
        self._last = self._choose(stream)
        return self.laws[self._last].sample(stream)

    def _total(self, x: float, discrete: bool) -> float:
        total = 0.0
        for i in range(len(self.laws)):
            if self.laws[i].discrete == discrete:
                total += self.p[i] * math.exp(self.laws[i].log_density(x))
        return total

    def log_density(self, x: float) -> float:
        """An atom outweighs any density, so only the discrete parts count where they can give x."""
        return log_or_never(self._total(x, True) or self._total(x, False))

    def score(self, x: float, arg: int) -> float:
        part, own = self._owners[arg]
        law, atoms = self.laws[part], self._total(x, True)
        share = math.exp(law.log_density(x)) / (atoms or self._total(x, False)) if law.discrete == (atoms > 0) else 0.0
        return share if own < 0 or share == 0 else share * self.p[part] * law.score(x, own)

    def slope(self, x: float, arg: int) -> float:
        part, own = self._owners[arg]
        return self.laws[part].slope(x, own) if part == self._last else 0.0

    def log_survival(self, x: float) -> float:
        return log_or_never(sum(p * math.exp(law.log_survival(x)) for p, law in zip(self.p, self.laws, strict=True)))

    def moments(self) -> tuple[float, float]:
        parts = [(p, *law.moments()) for p, law in zip(self.p, self.laws, strict=True) if p > 0]
        mean = sum(p * m for p, m, _ in parts)
        return mean, sum(p * (v + square(m - mean)) for p, m, v in parts)

    def lowest(self) -> float:
        return min((x for law in self.laws if not math.isnan(x := law.lowest())), default=math.nan)

    def _tail(self) -> float:
        return min(law._tail() for p, law in zip(self.p, self.laws, strict=True) if p > 0)

    def _flat(self) -> list[tuple[str, Any]]:
        return super()._flat() + [argument for law in self.laws for argument in law._flat()]

    def _defines(self, method: str) -> bool:
        return all(law._defines(method) for law in self.laws)

    def _why_no_score(self, arg: int, name: str) -> str | None:
        part, own = self._owners[arg]
        if not self._defines("log_density"):
            return "a part of the Mixture has no log_density"
        return super()._why_no_score(part, name) if own < 0 else self.laws[part]._why_no_score(own, name)

    def _why_no_slope(self, arg: int, name: str) -> str | None:
        part, own = self._owners[arg]
        return "a draw of a Mixture jumps in p" if own < 0 else self.laws[part]._why_no_slope(own, name)

    def _signature(self) -> Any:
        return repr(super()._flat()), *(law._signature() for law in self.laws)
