"""Levels, counters and tallies. Each is also an expression in the sums that a run collects."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, NoReturn

from ..errors import ModelError
from ..inputs.expressions import Expression, Operation, is_number


class Key(NamedTuple):
    """Names one sum over a run."""

    output: int  # -1 for the time
    kind: str  # "sum", "count", "final", "at most", "sum at most" or "final at most"
    bound: float = 0.0


TIME = Key(-1, "sum")


def control_key(number: int) -> Key:
    """Of a sum that no output of the model has, and that an observer adds to."""
    return Key(-2 - number, "sum")


def _bound(x: Any) -> float:
    if not is_number(x) or math.isnan(x):
        raise ModelError(f"at_most() needs a plain number, not {x!r}")
    return float(x)


class Sum(Expression):
    def __init__(self, key: Key, label: str) -> None:
        self.key, self.label = key, label

    def __repr__(self) -> str:
        return self.label


class PerReplication(Sum):
    """A number that each replication gives once. Its estimate is its mean."""

    def at_most(self, x: float) -> Expression:
        """The probability that it is at most x."""
        if self.key.kind not in ("sum", "final"):
            raise ModelError(f"{self!r} is already a probability")
        return PerReplication(Key(self.key.output, self.key.kind + " at most", _bound(x)), f"P({self!r} <= {x:g})")


class Output(Operation):
    """The ratio of a sum to the time, or to the number of observations."""

    def __init__(self, name: str, index: int, per: Key = TIME) -> None:
        super().__init__("/", Sum(Key(index, "sum"), name), Sum(per, "time" if per is TIME else f"the count of {name}"))
        self.label, self.index, self.keys = name, index, (Key(index, "sum"), per)

    @property
    def total(self) -> PerReplication:
        """Its integral, count or sum over one replication."""
        return PerReplication(Key(self.index, "sum"), f"{self.label}.total")

    def _refuse(self) -> NoReturn:
        raise ModelError(
            f'"{self.label}" is an output, which holds no number; keep the number in an attribute of your own, '
            "and report it with sim.set, sim.count or sim.record"
        )

    def __repr__(self) -> str:
        return self.label


class Share(Operation):
    def __init__(self, part: Sum, whole: Expression) -> None:
        super().__init__("/", part, whole)
        self.label, self.index = part.label, part.key.output


class Counter(Output):
    """Occurrences per unit time."""


class Valued(Output):
    def at_most(self, x: float) -> Expression:
        """The share of the time (for a level) or of the observations (for a tally) at or below x."""
        return Share(Sum(Key(self.index, "at most", _bound(x)), f"P({self.label} <= {x:g})"), self._args[1])


class Level(Valued):
    """A value that holds until it is set again. Its estimate is its average over time."""

    @property
    def final(self) -> PerReplication:
        """Its last value in one replication."""
        return PerReplication(Key(self.index, "final"), f"{self.label}.final")


class Tally(Valued):
    """A series of observations. Its estimate is their mean."""

    def __init__(self, name: str, index: int) -> None:
        super().__init__(name, index, Key(index, "count"))

    def quantile(self, p: float) -> Expression:
        """The value that a share p of the observations do not exceed."""
        if not is_number(p) or not 0 < p < 1:
            raise ModelError(f'a quantile of "{self.label}" needs p between 0 and 1, not {p!r}')
        return Quantile(self, p)


class Quantile(Expression):
    def __init__(self, tally: Tally, p: float) -> None:
        self.tally, self.p = tally, p

    def __repr__(self) -> str:
        return f"{self.tally.label}.quantile({self.p:g})"
