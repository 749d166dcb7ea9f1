"""Which inputs give learned controls, and which levels the weight of each is a function of."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...inputs import continuous, discrete, shaped
from ...inputs.comparing import first_infinite_moment
from ...inputs.law import Law
from ...inputs.measured import Empirical
from ...inputs.mixture import Mixture
from ...observers.terms import FIRST, KNOTS, NOW, SECOND, Feature, Survey

# A wrong mean would bias every output, so these are the laws whose moments are tested to be exact.
EXACT_MOMENTS = frozenset(
    {continuous.Exponential, continuous.Gamma, continuous.Erlang, continuous.Weibull, continuous.LogNormal}
    | {continuous.Pareto, continuous.TruncatedNormal, continuous.Uniform, continuous.Triangular, Empirical}
    | {continuous.Deterministic, discrete.Bernoulli, discrete.Categorical, discrete.Poisson, discrete.Geometric}
    | {shaped.Normal, shaped.Beta, shaped.Pert}
)
WILDEST = {FIRST: 25.0, SECOND: 2.5}  # squared coefficients of variation, beyond which a few draws carry a term
MOST_LEVELS, MOST_CANDIDATES = 3, 12  # for one input
NEAR = 0.05  # the share of an input's draws just before which a level must have changed
BROADEST = 0.1  # the nearness that the broadest level is granted
NEW = 0.05  # the share of a level's variance that those already taken must leave
FEWEST_SNAPSHOTS = 40  # at an input's draws, for them to show where its levels lie
EDGE = 0.005  # of the snapshots lie beyond each outer knot


def has_exact_moments(law: Law) -> bool:
    return all(type(part) in EXACT_MOMENTS for part in (law.laws if type(law) is Mixture else [law]))


def kinds_for(law: Law) -> list[int]:
    """The powers of a draw that are tame enough to be controls."""
    mean, variance = law.moments()
    if not (law.independent and 0 < variance < math.inf):
        return []
    wildness = 0.0 if law.lowest() < 0 else variance / mean**2
    return [k for k in (FIRST, SECOND) if wildness <= WILDEST[k] and first_infinite_moment(law) > 4 * (k + 1)]


def _varies(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.std(axis=0) > 1e-9 * np.abs(values).max(axis=0))


def _breadths(values: np.ndarray) -> np.ndarray:
    """Each column's spread, in its own steps. A level that needs many steps to come back says more of the future."""
    steps = np.abs(values[1::2] - values[::2])
    usual = steps.sum(axis=0) / np.maximum((steps > 0).sum(axis=0), 1)
    return np.asarray(values.std(axis=0) / np.where(usual > 0, usual, np.ptp(values, axis=0)))


def _distinct(values: np.ndarray, merits: np.ndarray, most: int) -> Iterator[int]:
    """Columns by their merit, each of which adds to those before."""
    candidates = np.argsort(-merits)[: min(MOST_CANDIDATES, int((merits > 0).sum()))]
    rest = values[:, candidates] - values[:, candidates].mean(axis=0)
    rest /= rest.std(axis=0)
    for _ in range(min(most, len(candidates))):
        new = (rest**2).mean(axis=0)
        best = int((merits[candidates] * np.sqrt(new) * (new > NEW)).argmax())
        if new[best] <= NEW:
            return
        yield int(candidates[best])
        rest -= np.outer(rest[:, best], rest[:, best] @ rest) / (rest[:, best] @ rest[:, best])


def _feature(source: int, level: int, values: np.ndarray) -> Feature:
    low, high = np.quantile(values, [EDGE, 1 - EDGE])
    if not high - low > 0.01 * np.ptp(values):
        low, high = values.min(), values.max()
    return Feature(source, level, float(low), (KNOTS - 1) / float(high - low))


def choose_features(survey: Survey, sources: list[int], by_time: bool, most: int) -> list[Feature]:
    """For each source, up to `most` levels: those that change around its draws, and the broadest of all.

    In a replication the time is one more.
    """
    if not len(survey.sources):
        return [Feature(source, NOW, 0.0, 0.0) for source in sources]
    usable = _varies(survey.values)
    levels, values = np.array(survey.levels, int)[usable], survey.values[:, usable]
    breadths, changed = _breadths(values), values[1::2] != values[::2]
    granted = np.where(breadths == breadths.max(initial=0.0), BROADEST, 0.0)
    features = []
    for source in sources:
        own = survey.sources[1::2] == source
        nearness = np.maximum(changed[own].sum(axis=0) / max(own.sum(), 1), granted)
        rows = np.flatnonzero(survey.sources == source) if own.sum() >= FEWEST_SNAPSHOTS else slice(None)
        merits = breadths * np.sqrt(nearness) * (nearness >= NEAR) * _varies(values[rows])
        chosen = [_feature(source, int(levels[i]), values[rows, i]) for i in _distinct(values[rows], merits, most)]
        if by_time and most and _varies(survey.times[rows]):
            chosen.append(_feature(source, NOW, survey.times[rows]))
        features += chosen or [Feature(source, NOW, 0.0, 0.0)]
    return features
