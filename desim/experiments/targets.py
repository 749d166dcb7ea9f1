"""Models that are reached from the run by reweighting: what-if points, and the original under importance sampling.

A reweighted estimate is a smooth function of the parameters, so a central difference over a tiny step
gives its derivatives: (3.13) and (2.12) of Kleijnen and Rubinstein (1995), to eight digits or so.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..analysis.series import Series
from ..errors import GradientError, ModelError
from ..inputs.discrete import Bernoulli, Geometric, Poisson
from ..inputs.expressions import params_in, with_values
from ..inputs.law import Law
from ..kernel.model import Model, declared

STEP = 1e-4
Values = Mapping[str, float]
At = Callable[[int | None, Values], Series]


def _obstacle(sampled: Law, wanted: Law) -> str | None:
    for law in (sampled, wanted):
        if not (law._defines("log_density") and law._defines("log_survival")):
            return f"{law!r} defines no log_density and log_survival"
    if sampled.discrete != wanted.discrete:
        return "one law is discrete and the other is not"
    mine, theirs = sampled._numbers(), wanted._numbers()
    uncovered = f"{sampled!r} may not give every value that {wanted!r} does"
    if (not isinstance(sampled, type(wanted)) and not isinstance(wanted, type(sampled))) or len(mine) != len(theirs):
        if sampled.discrete:
            covers = isinstance(sampled, Poisson) and isinstance(wanted, Bernoulli | Geometric)
        else:
            covers = not sampled.moves_support and type(sampled).lowest is Law.lowest and not wanted.lowest() < 0
        return None if covers else uncovered
    if getattr(sampled, "values", None) != getattr(wanted, "values", None):
        return uncovered
    names = [name for name, _ in sampled._flat()]
    return next(
        filter(None, (sampled._why_no_score(i, names[i]) for i in range(len(mine)) if mine[i] != theirs[i])), None
    )


def _is_same(law: Law, other: Law) -> bool:
    return (
        type(law) is type(other)
        and law._numbers() == other._numbers()
        and str(law.moments()) == str(other.moments())  # as text, since NaN stands for unknown
    )


class Targets:
    """The points of a plan. `sampled` is the model that runs; `model` is the one that is asked about."""

    def __init__(self, model: Model, sampled: Model, everywhere: Iterable[str] = ()) -> None:
        """Every point gets each law that is sampled otherwise, or that depends on a parameter in `everywhere`."""
        self.values = declared(model).params
        self._laws = [(name, law, params_in(x for _, x in law._flat())) for name, law in declared(model).laws()]
        self._sampled = [law for _, law in declared(sampled).laws()]
        self._joint = declared(model).joint
        self._always = {
            i
            for i, (_, law, params) in enumerate(self._laws)
            if params.keys() & set(everywhere) or (model is not sampled and not _is_same(law, self._sampled[i]))
        }
        self.points: list[dict[int, Law]] = []
        self._known: dict[Any, int | None] = {}
        self._distinct = bool(everywhere)

    def point(self, values: Values) -> int | None:
        """The index of the point with these values, or None if the run itself has its laws."""
        changed = {name: x for name, x in values.items() if x != self.values[name]}
        key = tuple(sorted(changed.items()))
        if key not in self._known or self._distinct:
            laws = self._laws_at(changed)
            self._known[key] = len(self.points) if laws else None
            self.points += [laws] if laws else []
        return self._known[key]

    def _laws_at(self, changed: Values) -> dict[int, Law]:
        laws = {}
        for i, (name, law, params) in enumerate(self._laws):
            moved = [param for param in params if param in changed]
            if (moved or i in self._always) and name != self._joint:
                try:
                    laws[i] = with_values(law, changed) if moved else law
                except ModelError as error:
                    raise ModelError(f'"{name}" at {dict(changed)}: {error}') from None
                if obstacle := _obstacle(self._sampled[i], laws[i]):
                    about = f' in "{moved[0]}"' if moved else ""
                    raise GradientError(f'the run cannot be reweighted{about}: for "{name}", {obstacle}')
        return laws

    def _shifted(self, values: Values, *moves: tuple[str, int]) -> Values:
        shifted = {**self.values, **values}
        for param, sign in moves:
            shifted[param] += sign * self._step(values, param)
        return {name: x for name, x in shifted.items() if x != self.values[name]}

    def _step(self, values: Values, param: str) -> float:
        return STEP * (abs(values.get(param, self.values[param])) or 1.0)

    def stencil(self, values: Values, *params: str) -> list[tuple[float, Values]]:
        """The weights and points of the derivative in none, one or two parameters."""
        terms: list[tuple[float, tuple[tuple[str, int], ...]]] = [(1.0, ())]
        for param in params:
            step = 2 * self._step(values, param)
            terms = [(weight * sign / step, (*moves, (param, sign))) for weight, moves in terms for sign in (1, -1)]
        return [(weight, self._shifted(values, *(() if _cancel(moves) else moves))) for weight, moves in terms]

    def prepare(self, values: Values, *params: str) -> None:
        for _, shifted in self.stencil(values, *params):
            self.point(shifted)

    def derivative(self, at: At, values: Values, *params: str) -> Series:
        terms = [at(self.point(shifted), shifted) * weight for weight, shifted in self.stencil(values, *params)]
        return sum(terms[1:], terms[0])


def _cancel(moves: tuple[tuple[str, int], ...]) -> bool:
    return len(moves) == 2 and moves[0] == (moves[1][0], -moves[1][1])
