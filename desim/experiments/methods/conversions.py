"""Two ways to estimate something that has the same mean and less variance."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ModelError, suggest
from ...inputs.expressions import Expression
from ...kernel.model import Model
from ...kernel.traits import traits
from ...observers.totals import keys_in
from ..study import check_mapping
from .gains import check_known, from_pilot
from .protocol import Method, Setting

if TYPE_CHECKING:
    from ..reading import Reading
    from ..results.draft import Draft
    from ..running.plan import Plan
    from ..study import Study


@dataclass(frozen=True)
class DiscreteTime(Method):
    """Each holding time of a chain is replaced by its mean, which keeps the means of totals (Fox and Glynn 1986)."""

    name = "discrete_time"
    reduces_variance = True
    original: Model = field(default_factory=Model, compare=False)

    def prepare(self, study: Study) -> Method | None:
        if not study.discrete_time:
            return None
        original, study.model = study.model, traits(study.model).in_discrete_time()
        if study.until is not None and not study.steady:
            raise ModelError(
                "discrete-time conversion changes what happens by a fixed time; use it in steady state, or with stop_at"
            )
        if any(key.kind == "sum at most" for key in keys_in(study.wanted.values())):
            raise ModelError("discrete-time conversion keeps the means of totals, not their distributions")
        if study.points is not None or study.sample_with or study.hessian:
            raise ModelError(
                "discrete_time=True leaves no holding times to reweight, so it gives values and first derivatives "
                "only; it does not go with what_if, sample_with= or hessian="
            )
        return replace(self, original=original)

    def plain_variance(self, reading: Reading) -> np.ndarray | None:
        return from_pilot(reading, self.original)


@dataclass(frozen=True)
class Indirect(Method):
    """An output is estimated by a formula that is known to equal it, such as Little's law (Glynn and Whitt 1989)."""

    name = "indirect"
    reduces_variance = True
    direct: dict[str, Expression] = field(default_factory=dict, compare=False)

    def prepare(self, study: Study) -> Method | None:
        for name, text in check_mapping(
            "indirect", study.indirect or {}, "outputs to formulas that equal them"
        ).items():
            if name not in study.wanted:
                raise ModelError(f'indirect names "{name}", which is not an output; {suggest(name, study.wanted)}')
            study.wanted[name] = study.expression(text)
        return replace(self, direct={x: study.expression(x) for x in study.indirect}) if study.indirect else None

    def arrange(self, setting: Setting, plan: Plan, channels: Any) -> Plan:
        return plan.adding(self, keys=(*plan.keys, *keys_in(self.direct.values())))

    def report(self, reading: Reading, draft: Draft) -> None:
        gaps = {name: reading.value(x - reading.expressions[name]) for name, x in self.direct.items()}
        check_known(reading, draft, gaps)
