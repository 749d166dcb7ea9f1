"""Each replication's own values. A run keeps only sums, so they come from going over the same replications again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ModelError
from ...inputs.expressions import Expression, differentiate, value_of
from ...kernel.outputs import Sum
from ..quantiles import quantiles_in
from ..running.pieces import Piece
from ..running.plan import Goal, Outcome
from ..running.runs import Means, carry_out
from .protocol import Method

if TYPE_CHECKING:
    from ..reading import Reading
    from ..results.draft import Draft
    from ..study import Study

AT_ONCE = 1 << 12  # replications in a piece


def _values(outcome: Outcome, expression: Expression) -> np.ndarray:
    totals = outcome.table.totals

    def leaf(node: Any) -> Any:
        return totals[:, outcome.columns[node.key]] if isinstance(node, Sum) else value_of(node)

    return np.broadcast_to(differentiate(expression, leaf)[0], len(totals))


@dataclass(frozen=True)
class EachReplication(Method):
    name = "each replication"

    def prepare(self, study: Study) -> Method | None:
        if study.each and (study.weighs or study.sample_with or study.seconds or study.quasi or study.antithetic):
            raise ModelError("each=True needs plain replications: no reweighting, seconds=, quasi= or antithetic=")
        return self if study.each else None

    def report(self, reading: Reading, draft: Draft) -> None:
        count, outcome = int(reading.outcome.table.units), reading.outcome
        plan = replace(outcome.sequel(reading.plan.plain()), most_rows=2 * AT_ONCE)
        pieces = [Piece(plan, k, Goal(units=min(AT_ONCE, count - k)), AT_ONCE) for k in range(0, count, AT_ONCE)]
        parts = carry_out(pieces, Means(reading.further.means.workers), outcome.engine == "compiled")
        own = {name: x for name, x in reading.study.wanted.items() if not quantiles_in([x])}
        draft.details["each"] = {
            name: np.concatenate([_values(p, x) for p in parts]).tolist() for name, x in own.items()
        }
