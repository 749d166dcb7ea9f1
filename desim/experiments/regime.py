"""Whether an experiment that may be of either kind is about the steady state or about replications."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import ModelError
from ..kernel.admission import check_model
from ..kernel.model import Model
from ..kernel.traits import traits


def regime(models: Iterable[Model], keywords: Mapping[str, Any]) -> tuple[bool, list[str]]:
    """True for the steady state, and any warning. A horizon means replications, unless a keyword says otherwise."""

    def given(*names: str) -> bool:
        return any(keywords.get(name) is not None for name in names)

    models, horizons = list(models), []
    for model in models:
        check_model(model)
        horizons.append(traits(model).horizon())
    horizon = next((x for x in horizons if x is not None), None)
    if given("replications", "seconds") or any(traits(model).closes() for model in models):
        return False, []
    if horizon is None or given("cycles", "method", "warmup"):
        return True, []
    if given("until"):
        return True, [
            f"the horizon of {horizon:g} was set aside, since until= without replications= asks for a steady state; "
            "to keep the horizon, give replications= in place of until="
        ]
    if None in horizons:
        raise ModelError("only some of the models have a horizon; give each one, or give until= and replications=")
    return False, []
