"""How to share the work between one run that gives every derivative, and further runs that each serve one parameter.

Work is in units of the one run's. There a derivative has the variance a, and further runs of the work w give it an
independent estimate of the variance b / w. Together they give 1 / (1 / a + w / b). Arrays are by output and parameter.
"""

from __future__ import annotations

import numpy as np

CHOICES = 12  # amounts of work that are tried for each parameter
ROUNDS = 4
HURDLE = 1.3  # what further runs must gain for their own parameter, as a pilot's variances are rough


def shares(a: np.ndarray, b: np.ndarray, work: np.ndarray) -> np.ndarray:
    """The weight of the further runs in the estimate of least variance."""
    return np.asarray(work / b / (1 / a + work / b))


def _descend(
    ratios: np.ndarray, served: float, options: np.ndarray, most: float, work: np.ndarray
) -> tuple[float, np.ndarray]:
    gains = np.log1p(ratios[:, :, None] * options).sum(axis=0)  # by parameter and option
    gains -= np.log(HURDLE) * (ratios > 0).sum(axis=0)[:, None] * (options > 0)
    chosen = np.abs(work[:, None] - options).argmin(axis=1)
    for param in [*range(len(work))] * ROUNDS:
        totals = options[chosen].sum() - options[chosen[param]] + options
        costs = served * np.log1p(totals) - gains[param]
        chosen[param] = np.where((totals <= most) | (options == 0), costs, np.inf).argmin()
    cost = served * np.log1p(options[chosen].sum()) - gains[np.arange(len(work)), chosen].sum()
    return float(cost), options[chosen]


def for_a_length(a: np.ndarray, b: np.ndarray, served: float, ends: tuple[float, float], most: float) -> np.ndarray:
    """The work for each parameter that minimises the geometric mean of variance times total work.

    That mean is over `served` derivatives, among them these. Each parameter gets 0 or an amount between the `ends`,
    and all together at most `most`.
    """
    least, longest = ends[0], min(ends[1], most)
    count = a.shape[1]
    if least > longest:
        return np.zeros(count)
    evenly = np.clip(most / np.arange(1, count + 1), least, longest) * (1 - 1e-9)
    options = np.unique(
        [
            0.0,
            *np.geomspace(least, longest, CHOICES),
            *evenly[np.unique(np.geomspace(1, count, CHOICES).astype(int)) - 1],
            evenly[-1],
        ]
    )
    starts = (np.zeros(count), np.full(count, evenly[-1]))
    return min((_descend(a / b, served, options, most, start) for start in starts), key=lambda found: found[0])[1]


def for_a_precision(alone: np.ndarray, further: np.ndarray, least: float) -> np.ndarray:
    """Which parameters to give further runs, for the least work in all.

    Each needs the one run to do the work `alone`, or further runs to do `further`. The one run does `least` anyway.
    """
    order = np.argsort(-alone, kind="stable")
    totals = np.maximum(np.append(alone[order], 0.0), least) + np.append(0.0, HURDLE * further[order].cumsum())
    chosen = np.zeros(len(alone), bool)
    chosen[order[: totals.argmin()]] = True
    return chosen
