"""Estimates in the form that every interval starts from: a value, and each row's share of its error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


def leave_one_out(rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The mean per unit of all rows, and then of all but each row in turn."""
    total, shape = rows.sum(axis=0, keepdims=True), (-1,) + (1,) * (rows.ndim - 1)
    with np.errstate(all="ignore"):
        return np.concatenate([total / sizes.sum(), (total - rows) / (sizes.sum() - sizes).reshape(shape)])


def merge_rows(rows: np.ndarray, groups: int) -> np.ndarray:
    """Sums of neighbouring rows, in groups as equal as they can be."""
    return rows if groups >= len(rows) else np.add.reduceat(rows, np.arange(groups) * len(rows) // groups, axis=0)


@dataclass(frozen=True)
class Series:
    """Several estimates at once. To first order, the error of each is the sum of its column of `errors`.

    Series from the same rows can be added and scaled, which is how differences get their intervals.
    """

    value: np.ndarray  # (estimates,)
    errors: np.ndarray  # (rows, estimates)
    bias: np.ndarray  # the jackknife's estimate of it

    @classmethod
    def jackknife(cls, estimates: Any, rows: int) -> Series:
        """From a smooth function's values at the means of `leave_one_out` (Quenouille; Tukey)."""
        estimates = np.asarray(estimates, float)
        estimates = estimates if estimates.ndim == 2 else np.broadcast_to(estimates, (rows + 1,))[:, None]
        with np.errstate(all="ignore"):
            shifts = estimates[1:] - estimates[0]
            centre = shifts.sum(axis=0) / rows
            return cls(estimates[0].copy(), (centre - shifts) * (rows - 1) / rows, (rows - 1) * centre)

    @classmethod
    def beside(cls, parts: list[Series]) -> Series:
        return cls(
            *(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in ("value", "errors", "bias"))
        )

    @classmethod
    def independent_sum(cls, parts: list[Series]) -> Series:
        """Of estimates from different rows."""
        value, bias = (np.sum([getattr(p, name) for p in parts], axis=0) for name in ("value", "bias"))
        return cls(value, np.concatenate([p.errors for p in parts]), bias)

    def __getitem__(self, columns: Any) -> Series:
        return Series(self.value[columns], self.errors[:, columns], self.bias[columns])

    def __add__(self, other: Series) -> Series:
        return Series(self.value + other.value, self.errors + other.errors, self.bias + other.bias)

    def __sub__(self, other: Series) -> Series:
        return self + other * -1.0

    def __mul__(self, factor: Any) -> Series:
        return Series(self.value * factor, self.errors * factor, self.bias * factor)

    def combined(self, weights: np.ndarray) -> Series:
        """A weighted sum of the estimates for each column of weights."""
        return Series(self.value @ weights, self.errors @ weights, self.bias @ weights)

    @property
    def stderr(self) -> np.ndarray:
        """For independent rows."""
        rows = len(self.errors)
        return (
            np.sqrt((self.errors**2).sum(axis=0) * rows / (rows - 1)) if rows > 1 else np.full(len(self.value), np.nan)
        )
