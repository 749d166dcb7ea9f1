"""The metamodel behind a report's sliders: which parameters get one, and how far each may go."""

from __future__ import annotations

import itertools
import math
from typing import Any

from ..errors import ModelError
from ..experiments.results.result import Result
from ..kernel.model import Model, declared
from ..kernel.traits import traits
from ..library.networks.network import Network
from ..optimization.metamodels import Metamodel
from ..optimization.survey import usual_points
from .elasticities import elasticities
from .glance import glance_at, is_steady

MOST_SLIDERS, MOST_WHOLE, MOST_SHOWN = 5, 3, 14
REACH = 0.25  # of a parameter's value
BUDGET = 2e7  # events, for all the runs


def ranking(model: Model, result: Result) -> list[str]:
    """The outputs that vary, with those of the summary alone if there are any."""
    varied = [name for name, estimate in result.items() if estimate.stderr > 0]
    return ([name for name in glance_at(model, is_steady(result)).outputs if name in varied] or varied)[:MOST_SHOWN]


def _chosen(model: Model, result: Result) -> dict[str, float]:
    """The parameters that matter most. Head counts come first, as they are what a planner can change."""
    outputs, weights = ranking(model, result), dict.fromkeys(result.params, 0.0)
    for name in outputs:
        for param, elasticity in elasticities(result, name).items():
            weights[param] += abs(elasticity.value)
        for param, changes in result.effects.get(name, {}).items() if result[name].value else ():
            weights[param] += sum(abs(x.value / result[name].value) for x in changes.values() if not x.reason)
    ranked, whole = sorted(weights, key=lambda param: -weights[param]), declared(model).whole
    params = [p for p in ranked if p in whole][:MOST_WHOLE] + [p for p in ranked if p not in whole and result.params[p]]
    return {param: result.params[param] for param in params[:MOST_SLIDERS]}


class Region:
    """Each parameter goes as far as the model stays valid, and well short of unstable."""

    def __init__(self, model: Model, steady: bool) -> None:
        self.model, self.steady, self.whole = model, steady, declared(model).whole
        self.most_load = (1 + self._highest_load(model)) / 2 + 0.05

    def _highest_load(self, model: Model) -> float:
        loads = model.loads().values() if self.steady and isinstance(model, Network) else ()
        return max((load for load in loads if load < 1), default=0.0)

    def _allows(self, changes: dict[str, float]) -> bool:
        try:
            moved = self.model.with_params(**changes)
            traits(moved).check(self.steady)
        except ModelError:
            return False
        return self._highest_load(moved) <= self.most_load

    def _end(self, param: str, value: float, sign: int) -> float:
        if param in self.whole:
            furthest = max(math.ceil(REACH * value), 2 if sign > 0 else 1)
            tries = [value + sign * step for step in range(furthest, 0, -1) if value + sign * step > 0]
        else:
            tries = [value * (1 + sign * REACH / 2**k) for k in range(6)]
        return next((x for x in tries if self._allows({param: x})), value)

    def _nearer(self, param: str, value: float, end: float, attempt: int) -> float:
        """A whole number gives way last, and then only downwards."""
        if param not in self.whole:
            return value + 0.75 * (end - value)
        return min(end + 1, value) if end < value and attempt >= 2 else end

    def around(self, values: dict[str, float]) -> dict[str, tuple[float, float]]:
        ends = {param: [self._end(param, x, sign) for sign in (-1, 1)] for param, x in values.items()}
        for attempt in range(12):
            if all(self._allows(dict(zip(ends, corner, strict=True))) for corner in itertools.product(*ends.values())):
                break
            ends = {p: [self._nearer(p, values[p], end, attempt) for end in pair] for p, pair in ends.items()}
        return {param: (min(pair), max(pair)) for param, pair in ends.items() if pair[0] != pair[1]}


def metamodel_for(model: Model, result: Result, **keywords: Any) -> Metamodel | None:
    """Around the result's parameters. `keywords` may give `until` and `warmup`, for a transient one, and `workers`."""
    steady = is_steady(result)
    region, outputs = Region(model, steady).around(_chosen(model, result)), ranking(model, result)
    if not region or not outputs:
        return None
    runs = usual_points(len(region), len(region.keys() & declared(model).whole))
    share = min(1.0, (BUDGET if result.engine == "compiled" else BUDGET / 100) / runs / max(result.events, 1))
    if steady:
        keywords |= {"until": result.time * share, "method": "auto"}  # a steady state, even if there is a horizon
    else:
        keywords["replications"] = max(int(result.details["replications"] * share), 64)
    engine = "auto" if result.engine == "compiled" else "python"  # "compiled" would wait for tuned code
    return Metamodel.fit(
        model, region, outputs=outputs, seed=result.seed, engine=engine, confidence=result.confidence, **keywords
    )
