"""Intervals that include what the data leave uncertain about fitted laws (Glynn 1987, section 2)."""

import math

import numpy as np

from ..analysis.estimate import Estimate
from ..analysis.intervals import t_quantile
from .reading import Reading


def with_input_uncertainty(
    reading: Reading, estimates: dict[str, Estimate], gradients: dict[str, dict[str, Estimate]]
) -> tuple[dict[str, Estimate], dict[str, dict[str, float]]]:
    """The variance is the simulation's plus g' C g for each data set, with g the gradient and C the fit's covariance.

    This is the delta method. It holds while the output is close to linear over the fit's uncertainty.
    The noise in g would inflate the product, so its expected share is taken off.
    """
    study, overall, shares = reading.study, {}, {}
    for name, estimate in estimates.items() if study.fits else ():
        parts, errors = {"simulation": estimate.stderr**2}, reading.gradient(name).errors
        for fit in study.fits:
            slopes = np.array([gradients[name][p].value if p in gradients[name] else 0.0 for p in fit.params])
            noise = np.zeros((len(errors), len(slopes)))
            for k, param in enumerate(fit.params):
                if param in gradients[name] and gradients[name][param].method != "fd":
                    noise[:, k] = errors[:, reading.planner.params.index(param)]
            variance = slopes @ fit.covariance @ slopes - np.trace(noise @ fit.covariance @ noise.T)
            parts[fit.name] = parts.get(fit.name, 0.0) + float(np.maximum(variance, 0.0))
        total = sum(parts.values())
        shares[name] = {source: part / total if total else 0.0 for source, part in parts.items()}
        freedom = min(fit.size - len(fit.params) for fit in study.fits)
        reach = t_quantile((1 + study.confidence) / 2, freedom) * math.sqrt(max(total - parts["simulation"], 0.0))
        below, above = (math.hypot(estimate.value - end, reach) for end in (estimate.low, estimate.high))
        split = ", ".join(f"{source} {share:.0%}" for source, share in shares[name].items()) if total > 0 else ""
        overall[name] = Estimate(
            estimate.value, math.sqrt(total), estimate.value - below, estimate.value + above, estimate.method, split
        )
    return overall, shares
