"""Outputs that a run never saw move. That makes them exact only where the model's structure says so."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..analysis.series import Series
from ..inputs.expressions import Expression, nodes
from ..kernel.model import Declarations
from ..kernel.outputs import Output, PerReplication, Share

ROUNDING = 1e-11  # of an estimate: what the sums of a constant lose over a long run


def is_random(declarations: Declarations) -> bool:
    return any(law.independent and not law.fixed for _, law in declarations.laws())


class Stillness:
    def __init__(self, declarations: Declarations, steady: bool, value: Callable[[Expression], Series]) -> None:
        self._declarations, self._value = declarations, value
        self._random = is_random(declarations)
        self._certain = not (self._random or steady)  # every replication is the whole truth

    def _parts(self, expression: Expression) -> list[Output | Share | PerReplication]:
        """The outputs and shares that it is made of, less those that cannot move."""
        parts = (node for node in nodes(expression) if isinstance(node, Output | Share | PerReplication))
        constant = self._declarations.constant
        return [x for x in parts if (x.key.output if isinstance(x, PerReplication) else x.index) not in constant]

    def _stuck_at(self, expression: Expression) -> float | None:
        series = self._value(expression)
        value, errors = float(series.value[0]), np.abs(series.errors[:, 0])
        if len(errors) < 2:
            return 0.0 if value == 0 else None
        return value if errors.max() * len(errors) ** 0.5 <= ROUNDING * abs(value) else None

    def never_moved(self, expression: Expression) -> bool:
        """An identity, such as a sum of shares that move, is not still: it is exact."""
        value = None if self._certain else self._stuck_at(expression)
        if value is None or not (self._random or value == 0):
            return False
        return any(self._stuck_at(part) is not None for part in self._parts(expression))

    def still_parts(self, expression: Expression) -> list[str]:
        """Those that stayed at 0 or 1, as the sign of something rare does. The interval knows nothing of them."""
        parts = [] if self._certain or isinstance(expression, Output) else self._parts(expression)
        stuck = [(part, self._stuck_at(part)) for part in parts]
        return [part.label for part, x in stuck if x is not None and round(x, 9) in (0, 1)]
