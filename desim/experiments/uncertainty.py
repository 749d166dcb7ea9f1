"""Intervals that include what the data leave uncertain about fitted laws (Glynn 1987, section 2)."""

import math

import numpy as np

from ..analysis.estimate import Estimate
from ..analysis.intervals import t_quantile
from .study import Study


def with_input_uncertainty(
    study: Study, estimates: dict[str, Estimate], gradients: dict[str, dict[str, Estimate]]
) -> tuple[dict[str, Estimate], dict[str, dict[str, float]]]:
    """The variance is the simulation's plus g' C g for each data set, with g the gradient and C the fit's covariance.

    This is the delta method. It holds while the output is close to linear over the fit's uncertainty.
    """
    overall, shares = {}, {}
    for name, estimate in estimates.items() if study.fits else ():
        parts = {"simulation": estimate.stderr**2}
        for fit in study.fits:
            slopes = np.array([gradients[name][p].value if p in gradients[name] else 0.0 for p in fit.params])
            parts[fit.name] = parts.get(fit.name, 0.0) + float(slopes @ fit.covariance @ slopes)
        total = sum(parts.values())
        shares[name] = {source: part / total if total else 0.0 for source, part in parts.items()}
        freedom = min(fit.size - len(fit.params) for fit in study.fits)
        reach = t_quantile((1 + study.confidence) / 2, freedom) * math.sqrt(max(total - parts["simulation"], 0.0))
        below, above = (math.hypot(estimate.value - end, reach) for end in (estimate.low, estimate.high))
        split = ", ".join(f"{source} {share:.0%}" for source, share in shares[name].items()) if total > 0 else ""
        overall[name] = Estimate(estimate.value, math.sqrt(total), estimate.value - below, estimate.value + above, estimate.method, split)
    return overall, shares
