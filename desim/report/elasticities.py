"""Derivatives without units, so that parameters can be ranked."""

import math

from ..analysis.estimate import Estimate
from ..experiments.results.result import Result


def elasticities(result: Result, output: str) -> dict[str, Estimate]:
    """The percent change of the output for one percent of each parameter, the greatest in size first.

    The intervals are those of the derivatives, rescaled; the output's own error is left out.
    """
    value, found = result[output].value, {}
    for param in result.gradients.get(output, ()) if value and math.isfinite(value) else ():
        slope, scale = result.gradient(output, param), result.params[param] / value
        if math.isfinite(slope.half_width):
            low, high = sorted([slope.low * scale, slope.high * scale])
            found[param] = Estimate(slope.value * scale, slope.stderr * abs(scale), low, high, slope.method)
    return dict(sorted(found.items(), key=lambda item: -abs(item[1].value)))
