"""Sums in rows. Tables from several stretches of a run simply stack."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from .series import Series, leave_one_out, merge_rows


@dataclass(frozen=True)
class Sums:
    """What a method has collected, as a dataclass of arrays. The first axis of each runs over the rows of the run.

    Rows add up where they merge. A field that `whole_run` names has no rows, and adds up over the pieces of a run.
    """

    whole_run: ClassVar[tuple[str, ...]] = ()

    def by_rows(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        rows = (f.name for f in fields(self) if f.name not in self.whole_run)
        return replace(self, **{name: change(getattr(self, name)) for name in rows})

    @classmethod
    def joined(cls, pieces: Sequence[Self]) -> Self:
        parts = {f.name: [getattr(piece, f.name) for piece in pieces] for f in fields(cls)}
        return cls(**{name: sum(x) if name in cls.whole_run else np.concatenate(x) for name, x in parts.items()})


Kind = TypeVar("Kind", bound=Sums)


@dataclass(frozen=True)
class Table:
    sizes: np.ndarray  # units in each row
    totals: np.ndarray  # the outputs' sums, by row and column. Column 0 is the time
    sums: tuple[Sums, ...] = field(default=())  # of the methods

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def units(self) -> float:
        return float(self.sizes.sum())

    def of(self, kind: type[Kind]) -> Kind:
        """By name, since a class that has been to a worker and back may be a copy."""
        found: Any = next(sums for sums in self.sums if type(sums).__qualname__ == kind.__qualname__)
        return found

    def with_sums(self, new: Sums) -> Table:
        return replace(self, sums=tuple(new if type(old) is type(new) else old for old in self.sums))

    def _by_rows(self, change: Callable[[np.ndarray], np.ndarray]) -> Table:
        return Table(change(self.sizes), change(self.totals), tuple(sums.by_rows(change) for sums in self.sums))

    def without_first(self, rows: int) -> Table:
        return self._by_rows(lambda part: part[rows:])

    def merged(self, rows: int) -> Table:
        return self._by_rows(lambda part: merge_rows(part, rows))

    def scaled(self, factor: float) -> Table:
        return self._by_rows(lambda part: part * factor)

    @classmethod
    def stacked(cls, tables: Sequence[Table], most: int) -> Table:
        """One table of at most this many rows, as equal in size as whole rows allow."""
        sizes = np.concatenate([table.sizes for table in tables])
        sums = (kind[0].joined(kind) for kind in zip(*(table.sums for table in tables), strict=True))
        table = cls(sizes, np.concatenate([table.totals for table in tables]), tuple(sums))
        if len(sizes) <= most:
            return table
        group = ((sizes.cumsum() - sizes / 2) * most / sizes.sum()).astype(int)
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        return table._by_rows(lambda part: np.add.reduceat(part, starts, axis=0))

    def means(self, rows: np.ndarray) -> np.ndarray:
        """Per unit: over all rows, and then over all but each row in turn."""
        return leave_one_out(rows, self.sizes)

    def mean(self, rows: np.ndarray) -> Series:
        """The mean per unit of each column, with its errors."""
        return Series.jackknife(self.means(rows), len(self))
