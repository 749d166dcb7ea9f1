"""The weights of learned controls, from the rows of a pilot. Smooth functions of the first levels are preferred."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...analysis.ridge import Fit, lowest_frequencies, ridge
from ...observers.terms import KINDS, KNOTS, SECOND, WEIGHT, Feature

MOST_TERMS = 256  # beyond these, the fit takes longer than its pilot
FEWEST_DRAWS = 50  # in the pilot, for an input to get weights
DEGREE = 3
BY_DEGREE, BY_RANK, FOR_SECOND = 0.35, 0.7, 0.3  # how the size that a weight is expected to have falls
LEAST_SHARE = 0.01  # of the strongest input's effect, that any other is still expected to have
NEGLIGIBLE = 0.05  # of the variance that is left, over the root of the number of features


class Term(NamedTuple):
    size: float
    feature: int
    kind: int
    shape: np.ndarray  # over the knots


def _polynomials(draws: np.ndarray) -> np.ndarray:
    """Over the knots, by degree from 0 up, and orthonormal where the draws fell."""
    roots = np.sqrt(np.maximum(draws, 0.0) / draws.sum() + 1e-4)[:, None]
    powers = np.vander(np.linspace(-1, 1, KNOTS), DEGREE + 1, increasing=True)
    return np.asarray(np.linalg.qr(powers * roots)[0] / roots)


def _terms(features: list[Feature], kinds: Mapping[int, list[int]], draws: np.ndarray) -> Iterator[Term]:
    rank = 0
    for f, feature in enumerate(features):
        rank = rank + 1 if f and features[f - 1].source == feature.source else 0
        if draws[f].sum() < FEWEST_DRAWS:
            continue
        shapes = _polynomials(draws[f])
        for degree in range(rank > 0, DEGREE + 1 if feature.density else 1):
            for kind in kinds[feature.source]:
                size = BY_DEGREE**degree * BY_RANK**rank * (FOR_SECOND if kind == SECOND else 1.0)
                yield Term(size, f, kind, shapes[:, degree])


def _relevance(effects: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """For each term, how much its input has been found to matter, beside the one that matters most."""
    shares = (effects**2 / np.maximum((effects**2).sum(axis=0), 1e-300)).mean(axis=1)
    by_source = np.bincount(owners, shares)
    return np.asarray(np.sqrt(by_source[owners] / max(by_source.max(), 1e-300) + LEAST_SHARE))


def _matters(effects: np.ndarray, features: list[int]) -> np.ndarray:
    """For each term, whether its feature explains enough of some target to be worth its time."""
    by_feature = np.zeros((max(features) + 1, effects.shape[1]))
    np.add.at(by_feature, features, effects)
    most = by_feature.max(axis=1)
    return np.asarray(most >= min(NEGLIGIBLE / np.sqrt(len(set(features))), most.max()))[features]


def _fit(terms: list[Term], owners: np.ndarray, columns: np.ndarray, targets: np.ndarray, is_serial: bool) -> Fit:
    """A first fit shows which inputs and features matter. The weights are by term."""
    columns, targets = (lowest_frequencies(x) if is_serial else x - x.mean(axis=0) for x in (columns, targets))
    spreads = np.sqrt((columns**2).mean(axis=0))
    scales = np.array([term.size for term in terms]) / np.where(spreads > 1e-6, spreads, np.inf)
    first = ridge(columns * scales, targets, is_serial)
    effects = first.weights * (scales * spreads)[:, None]
    scales *= _relevance(effects, owners)
    scales *= _matters(effects**2 / (first.left * (targets**2).mean(axis=0)), [term.feature for term in terms])
    fit = ridge(columns * scales, targets, is_serial)
    return fit._replace(weights=fit.weights * scales[:, None])


def fit_weights(
    features: list[Feature],
    kinds: Mapping[int, list[int]],
    sums: np.ndarray,
    targets: np.ndarray,
    is_serial: bool,
    leads: np.ndarray | None = None,
) -> tuple[Fit, np.ndarray]:
    """`sums` are by row, feature, knot and kind, and `leads` by row and source. Gives the weights of both.

    Those have the target last, in place of the row.
    """
    weights = np.zeros((len(features), KNOTS, KINDS, targets.shape[1]))
    terms = sorted(_terms(features, kinds, sums[..., WEIGHT].sum(axis=0)), key=lambda term: -term.size)[:MOST_TERMS]
    leads = np.zeros((len(sums), 0)) if leads is None else leads
    if not terms:
        return Fit(weights, np.ones(targets.shape[1]), 1), np.zeros((leads.shape[1], targets.shape[1]))
    unit = np.abs(leads).max(initial=0.0) or 1.0
    columns = np.column_stack([*(sums[:, term.feature, :, term.kind] @ term.shape for term in terms), leads / unit])
    owners = np.array([features[term.feature].source for term in terms] + list(range(leads.shape[1])))
    further = [Term(1.0, len(features), 0, np.ones(1))] * leads.shape[1]
    fit = _fit(terms + further, owners, columns, targets, is_serial)
    for term, row in zip(terms, fit.weights, strict=False):
        weights[term.feature, :, term.kind] += np.outer(term.shape, row)
    return fit._replace(weights=weights), fit.weights[len(terms) :] / unit
