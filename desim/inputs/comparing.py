"""What experiments need to know of a law, or of two."""

from collections.abc import Iterable, Iterator
from typing import Any

from .discrete import Bernoulli, Geometric, Poisson
from .law import Law


def arguments_of(law: Law) -> Iterator[Any]:
    return (x for _, x in law._flat())


def numbers_of(law: Law) -> list[float]:
    return law._numbers()


def doubts_of(laws: Iterable[tuple[str, Law]]) -> list[str]:
    return [f'"{name}" {doubt}' for name, law in laws if (doubt := law._doubt())]


def first_infinite_moment(law: Law) -> float:
    return law._tail()


def is_same(law: Law, other: Law) -> bool:
    return (
        type(law) is type(other)
        and law._numbers() == other._numbers()
        and str(law.moments()) == str(other.moments())  # as text, since NaN stands for unknown
    )


def why_not_reweighted(sampled: Law, wanted: Law) -> str | None:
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
    reasons = (sampled._why_no_score(i, names[i]) for i in range(len(mine)) if mine[i] != theirs[i])
    return next(filter(None, reasons), None)
