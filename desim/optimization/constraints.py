"""A constraint as the user wrote it, and how a run at the solution meets it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from ..analysis.estimate import Estimate, cells
from ..errors import ModelError
from ..experiments.results.result import Result

WORDS = {"<": "at most", ">": "at least", "=": "exactly"}
MIRRORED = {"<": ">", ">": "<", "=": "="}


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


@dataclass(frozen=True)
class Constraint:
    text: str
    left: str
    relation: str  # "<", ">" or "="
    right: str

    @classmethod
    def read(cls, text: Any) -> Constraint:
        parts = re.split(r"(<=|>=|==|=|<|>)", text) if isinstance(text, str) else []
        if len(parts) != 3:
            raise ModelError(f'a constraint needs one of <=, >= and ==, as in "wait <= 2", not {text!r}')
        return cls(text, parts[0].strip(), parts[1][0], parts[2].strip())

    @property
    def gap(self) -> str:
        return f"({self.left}) - ({self.right})"

    @property
    def excess(self) -> str:
        """A formula that should be at most 0."""
        return f"({self.right}) - ({self.left})" if self.relation == ">" else self.gap

    @property
    def outputs(self) -> list[str]:
        """What a run must estimate to give a Standing."""
        return [self.gap, *(side for side in (self.left, self.right) if _number(side) is None)]

    def standing(self, result: Result) -> Standing:
        def side(text: str) -> Estimate:
            x = _number(text)
            return result[text] if x is None else Estimate(x, 0.0, x, x, "exact")

        gap = result[self.gap]
        margin = gap if self.relation != "<" else replace(gap, value=-gap.value, low=-gap.high, high=-gap.low)
        if _number(self.left) is not None:
            return Standing(self.text, side(self.right), MIRRORED[self.relation], side(self.left), gap, margin)
        return Standing(self.text, side(self.left), self.relation, side(self.right), gap, margin)


@dataclass(frozen=True)
class Standing:
    text: str
    value: Estimate
    relation: str
    bound: Estimate
    gap: Estimate  # the left side less the right
    margin: Estimate  # positive where an inequality holds

    @property
    def miss(self) -> float:
        return abs(self.margin.value) if self.relation == "=" else max(-self.margin.value, 0.0)

    def is_missed(self, errors: float, noise: float = 0.0) -> bool:
        """By more than so many standard errors, the run's and the `noise` that is in the solution."""
        stderr = 0.0 if math.isnan(self.margin.stderr) else self.margin.stderr
        rounding = 1e-6 * max(abs(self.value.value), abs(self.bound.value))
        return self.miss > errors * math.hypot(stderr, noise) + rounding

    @property
    def is_close(self) -> bool:
        return self.margin.low < 0 < self.margin.high

    def cells(self) -> list[str]:
        bound = f"{WORDS[self.relation]} {cells(self.bound)[0]}"
        margin = str(self.margin) if self.margin.half_width != 0 else f"{round(self.margin.value, 9) + 0.0:.4g}"
        return [self.text, *cells(self.value), bound, margin]
