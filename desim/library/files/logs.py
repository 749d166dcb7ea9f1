"""The columns that a network replays from its files, lined up so that each row stays one job."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import ModelError
from ...inputs.measured import Logged, as_data
from .columns import Column

SPARSE = 0.5  # a column that is empty in a greater share of the rows is a list of its own, not one of the log's


@dataclass
class Replayed:
    law: Logged
    column: Column
    arrivals: bool


def _gaps(entry: Replayed, kept: np.ndarray) -> np.ndarray:
    """One gap before each of the kept rows. The first timestamp is time 0 or, if the log repeats, a mean gap later."""
    column = entry.column
    if column.moments is None:
        return column.values if kept.all() else np.diff(column.values.cumsum()[kept], prepend=0.0)
    first = column.values.mean() if entry.law.then == "repeat" else 0.0
    return np.r_[first, np.diff(column.moments[kept]) / column.unit]


class Logs:
    def __init__(self, notes: list[str]) -> None:
        self.notes = notes
        self.files = defaultdict[Path, list[Replayed]](list)

    def add(self, path: Path, law: Logged, column: Column, arrivals: bool) -> None:
        if arrivals or column.moments is None:  # other gaps lie between rows, and belong to none
            self.files[path.resolve()].append(Replayed(law, column, arrivals))

    def line_up(self) -> None:
        for path, entries in self.files.items():
            streams = [entry for entry in entries if entry.arrivals]
            if len(entries) == 1 and entries[0].law.then == "repeat":
                continue  # the first row of each round is the last of the one before
            for stream in streams:
                stream.law.data = as_data(_gaps(stream, np.ones(len(stream.column.lines), bool)), str(path))
            rows = [entry.column.lines for entry in entries]
            if len({stream.column.name for stream in streams}) == 1:
                rows = self._follow_arrivals(path, entries, streams[0].column.lines)
            names: dict[bytes, str] = {}
            for entry, lines in zip(entries, rows, strict=True):
                entry.law.rows = names.setdefault(lines.tobytes(), f"{path} {len(names)}")
                entry.law.column = entry.column.name

    def _follow_arrivals(self, path: Path, entries: list[Replayed], order: np.ndarray) -> list[np.ndarray]:
        """Put the columns in the order of the arrivals, without the rows that any of them lacks. Gives their lines."""
        filled = [np.isin(order, entry.column.lines) for entry in entries]
        dense = [1 - rows.mean() <= SPARSE for rows in filled]
        kept = np.all([rows for rows, counts in zip(filled, dense, strict=True) if counts], axis=0)
        if not kept.any():
            raise ModelError(f"{path}: no row has a number in each of the columns that are replayed")
        if not kept.all():
            self.notes.append(
                f"{path}: the replay leaves out {np.sum(~kept):,} of its jobs, whose rows have an empty cell"
            )
        for entry, counts in zip(entries, dense, strict=True):
            column = entry.column
            if entry.arrivals:
                entry.law.data = as_data(_gaps(entry, kept), str(path))
            elif counts:
                entry.law.data = as_data(column.values[np.searchsorted(column.lines, order[kept])], str(path))
            else:
                self.notes.append(
                    f'{path}: "{column.name}" is empty in most rows, so its numbers are replayed in their own order, '
                    "not each for the job of its row"
                )
        return [order[kept] if counts else entry.column.lines for entry, counts in zip(entries, dense, strict=True)]
