"""Sums in rows. Tables from several stretches of a run simply stack."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .series import leave_one_out, merge_rows


@dataclass(frozen=True)
class Table:
    sizes: np.ndarray  # units in each row
    parts: dict[str, np.ndarray]  # the first axis of each runs over the rows

    def __len__(self) -> int:
        return len(self.sizes)

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> Table:
        return Table(change(self.sizes), {name: change(part) for name, part in self.parts.items()})

    def without_first(self, rows: int) -> Table:
        return self._each(lambda part: part[rows:])

    def merged(self, rows: int) -> Table:
        return self._each(lambda part: merge_rows(part, rows))

    def scaled(self, factor: float) -> Table:
        return self._each(lambda part: part * factor)

    @classmethod
    def stacked(cls, tables: Sequence[Table], most: int) -> Table:
        """One table of at most this many rows, as equal in size as whole rows allow."""
        sizes = np.concatenate([table.sizes for table in tables])
        parts = {name: np.concatenate([table.parts[name] for table in tables]) for name in tables[0].parts}
        if len(sizes) <= most:
            return cls(sizes, parts)
        group = ((sizes.cumsum() - sizes / 2) * most / sizes.sum()).astype(int)
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        return cls(sizes, parts)._each(lambda part: np.add.reduceat(part, starts, axis=0))

    def means(self, rows: np.ndarray) -> np.ndarray:
        return leave_one_out(rows, self.sizes)
