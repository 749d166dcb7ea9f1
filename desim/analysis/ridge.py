"""Ridge regression of the errors of estimates on terms of mean zero (Hoerl and Kennard 1970).

Penalties count by how well they predict rows left out. In a single run a draw acts on later rows, and only the
slowest swings decide the variance of a mean; so there the rows are replaced by their lowest frequencies.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

PENALTIES = 10.0 ** np.arange(-5.0, 1.1, 0.5)  # for columns of mean square 1, per row
BANDS = (1, 2, 4, 8)  # the rows, over the frequencies that are fitted
FEWEST_JUDGES = 48  # lowest frequencies, on which the fits are compared
KEENNESS = 10  # a fit that leaves 7% more than the best has half its say; the best alone would fit their noise


class Fit(NamedTuple):
    weights: np.ndarray  # by term and target
    left: np.ndarray  # for each target, the share of its variance that remains, in rows that the fit has not seen
    judges: int  # how many such rows there were


def lowest_frequencies(rows: np.ndarray) -> np.ndarray:
    """As many real numbers as there are rows, less the mean, and with the same variance."""
    waves = np.fft.rfft(rows, axis=0)[1 : (len(rows) + 1) // 2] * np.sqrt(2 / len(rows))
    return np.stack([waves.real, waves.imag], axis=1).reshape(-1, rows.shape[1])


def _singular(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors and the squares of the values, by the smaller Gram matrix, which is quickest."""
    is_wide = terms.shape[1] > len(terms)
    squares, vectors = np.linalg.eigh(terms @ terms.T if is_wide else terms.T @ terms)
    kept = squares > 1e-10 * squares[-1]
    squares, vectors = squares[kept], vectors[:, kept]
    return (vectors if is_wide else terms @ vectors / np.sqrt(squares)), squares


class Band:
    """The fits, one for each penalty, to the first rows."""

    def __init__(self, terms: np.ndarray, targets: np.ndarray, judges: int) -> None:
        self._terms, self._penalties = terms, PENALTIES * len(terms)
        self._vectors, self._squares = _singular(terms)
        self._projections = self._vectors.T @ targets
        self.losses = np.array([self._loss(penalty, targets[:judges]) for penalty in self._penalties])

    def _loss(self, penalty: float, judged: np.ndarray) -> np.ndarray:
        vectors = self._vectors[: len(judged)]
        shrunk = vectors * (self._squares / (self._squares + penalty))
        leverage = (shrunk * vectors).sum(axis=1, keepdims=True)
        left_out = (judged - shrunk @ self._projections) / (1 - leverage)
        return np.asarray((left_out**2).sum(axis=0) / np.maximum((judged**2).sum(axis=0), 1e-300))

    def weights(self, votes: np.ndarray) -> np.ndarray:
        """Their average, by `votes` for each penalty and target."""
        inverses = 1 / (self._squares[:, None] + self._penalties) @ votes
        return np.asarray(self._terms.T @ (self._vectors @ (self._projections * inverses)))


def ridge(terms: np.ndarray, targets: np.ndarray, is_serial: bool) -> Fit:
    """Each column of `terms` is as large as its weight is expected to be. Both have had their means taken off."""
    rows = len(terms)
    judges = min(max(rows // BANDS[-1], FEWEST_JUDGES), rows) if is_serial else rows
    bands = [Band(terms[:size], targets[:size], judges) for size in sorted({max(rows // x, judges) for x in BANDS})]
    losses = np.array([band.losses for band in bands]) + 1e-300
    votes = (losses.min(axis=(0, 1)) / losses) ** KEENNESS
    votes /= votes.sum(axis=(0, 1))
    weights = np.sum([band.weights(own) for band, own in zip(bands, votes, strict=True)], axis=0)
    return Fit(weights, (votes * losses).sum(axis=(0, 1)), judges)
