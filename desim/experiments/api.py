"""The experiments that users call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from ..errors import ModelError
from ..inputs.expressions import Param
from ..kernel.model import Model, declared
from .driver import Driver
from .reporting import results
from .results.result import Result
from .study import Common, Study


def steady_state(
    model: Model,
    until: float | None = None,
    *,
    cycles: int | None = None,
    method: str = "auto",
    warmup: float | str = "mser",
    **common: Unpack[Common],
) -> Result:
    """Estimate long-run averages, from a run of length `until`, of so many `cycles`, or to a `precision`.

    `method` is "regenerative", "batch_means", "overlapping_batch_means", "standardized_area",
    "standardized_maximum" or "replications"; "auto" picks one of the first two and says why.
    `warmup` is a time, or the rule that finds one: "mser" or "conway".
    """
    own = {"until": until, "cycles": cycles, "method": method, "warmup": warmup}
    return results(Driver(Study.of(model, True, {**own, **common})).find())[0]


def transient(
    model: Model,
    until: float | None = None,
    *,
    replications: int | None = None,
    seconds: float | None = None,
    estimator: str = "unbiased",
    antithetic: bool = False,
    strata: Mapping[str, Mapping[float, float]] | None = None,
    warmup: float | None = None,
    each: bool = False,
    **common: Unpack[Common],
) -> Result:
    """Estimate means over replications, each to the time `until` or until the model stops.

    Give the number of `replications`, a `precision`, or the `seconds` that each worker may use; for the
    last, `estimator` is "unbiased", "completed" or "truncated". `quasi=True` draws from scrambled Sobol points.
    What happens before the time `warmup` is left out of each. `each=True` keeps their own values, for `result.each`.
    """
    own = {
        "until": until,
        "replications": replications,
        "seconds": seconds,
        "estimator": estimator,
        "antithetic": antithetic,
        "strata": strata,
        "warmup": warmup,
        "each": each,
    }
    return results(Driver(Study.of(model, False, {**own, **common})).find())[0]


def what_if(model: Model, points: Sequence[Mapping[str, float]], **keywords: Any) -> list[Result]:
    """A Result for each point, all from one run at the model's own parameters, by reweighting.

    It takes the keywords of `steady_state` or, when `replications` is given, those of `transient`. Run
    at the heaviest load among the points, and read each result's warnings: far points lose their weights.
    """
    study = Study.of(model, None, keywords)
    if isinstance(points, Mapping) or not points or not all(isinstance(point, Mapping) for point in points):
        raise ModelError(f'what_if needs a list of points, such as [{{"mu": 1.2}}, {{"mu": 1.5}}], not {points!r}')
    for point in points:
        declared(model).check_params(point)
    return results(
        Driver(study, [{name: Param(name, x).value for name, x in point.items()} for point in points]).find()
    )
