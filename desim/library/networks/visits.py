"""One record for each visit of a job to a station, on request."""

from __future__ import annotations

import contextlib
import csv
import math
import os
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from ...compiler.intrinsics import Opaque, Shared, host
from ...errors import ModelError
from ...inputs.dual import plain
from ...kernel.observer import Observer
from .jobs import Job
from .network import Network
from .nodes import UNFINISHED, is_trial

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation

COLUMNS = ("replication", "job", "class", "station", "arrival", "start", "end", "outcome")
OUTCOMES = ("served", "lost", "baulked", "reneged", "unfinished")
_NOT_TEXT = re.compile(
    r"[=+\-@\t\r'\s]|[\d.,:/%$eE\s-]+$|(true|false)$|[a-z]{3,9}[\s/-]?\d+$|\d+[\s/-]?[a-z]{3,9}", re.I
)


def as_text(name: str) -> str:
    """The name, marked with an apostrophe where a spreadsheet would take it for a formula, a number or a date."""
    month = re.search("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", name, re.I)
    found = _NOT_TEXT.match(name)
    return f"'{name}" if found and (month or not re.search("[a-df-z]", found[0], re.I) or found[1]) else name


@host
def _hand_over(visits: Opaque, rows: np.ndarray) -> None:
    visits.item._take(rows)


@host
def _mark(visits: Opaque) -> None:
    visits.item._mark()


@host
def _go_back(visits: Opaque) -> None:
    visits.item._go_back()


class Log(Shared):
    """Unfinished visits are listed whenever the run stops, and taken back if it goes on."""

    def __init__(self, visits: Visits) -> None:
        self.visits, self.rows, self.filled = Opaque(visits), np.zeros((4096, len(COLUMNS) + 1)), 0
        self.under_way: dict[int, Job] = {}  # by ticket
        self.tickets = 0
        self.provisional = False  # whether the last rows handed over are of unfinished visits

    def begin_path(self) -> None:
        self.under_way.clear()
        self.provisional = False

    def enter(self, sim: Simulation, station: int, job: Job) -> None:
        if not is_trial(sim):
            self.tickets += 1
            job._ticket = self.tickets
            self.follow(sim, station, job)

    def follow(self, sim: Simulation, station: int, job: Job) -> None:
        if not is_trial(sim) and job._ticket > 0:
            job._at = station
            self.under_way[job._ticket] = job

    def add(self, sim: Simulation, station: int, job: Job, outcome: int) -> None:
        if not is_trial(sim):
            if job._ticket in self.under_way:
                del self.under_way[job._ticket]
            self._row(sim, station, job, sim._now, outcome)

    def list_unfinished(self, sim: Simulation) -> None:
        self.flush()
        if self.under_way:
            _mark(self.visits)
            for job in self.under_way.values():
                self._row(sim, job._at, job, math.nan, UNFINISHED)
            self.flush()
            self.provisional = True

    def _row(self, sim: Simulation, station: int, job: Job, end: float, outcome: int) -> None:
        start = math.nan if job._began is None else plain(job._began)
        for i, x in enumerate(
            (sim.replication, job.number, job.kind, station, plain(job.entered), start, end, outcome)
        ):
            self.rows[self.filled, i] = x
        self.rows[self.filled, len(COLUMNS)] = job._served_by
        if outcome != UNFINISHED:
            job._served_by = 0
        self.filled += 1
        if self.filled == len(self.rows):
            self.flush()

    def flush(self) -> None:
        if self.provisional:
            _go_back(self.visits)
            self.provisional = False
        if self.filled:
            _hand_over(self.visits, self.rows[: self.filled])
            self.filled = 0


class Visits(Observer):
    """Visits(path=None): a record of each visit, streamed to a CSV file or kept for `columns()`.

    Those that are under way when a run or a replication ends have the outcome "unfinished", and no `end`. A network
    with resources has one more column, `resource`, which names those that served.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path, self.log = path, Log(self)
        self._blocks = [np.zeros((0, len(COLUMNS) + 1))]
        self._columns: tuple[str, ...] = COLUMNS
        self._finished = 0  # where the unfinished visits begin: a count of blocks, or of bytes in the file
        self._write("w", [COLUMNS])

    def _write(self, mode: str, rows: Any) -> None:
        if self.path is not None:
            try:  # the byte-order mark tells spreadsheets that it is UTF-8
                with open(self.path, mode, newline="", encoding="utf-8-sig") as file:
                    csv.writer(file).writerows(rows)
            except OSError as error:
                raise ModelError(f"{self.path}: cannot be written: {error.strerror}") from None

    def on_attach(self, sim: Simulation) -> None:
        if not isinstance(sim.model, Network) or sim.model.log is not None:
            raise ModelError("Visits watches a Network, and one is enough")
        sim.model.log = self.log
        self.log.begin_path()
        names = {
            "class": sim.model.class_names,
            "station": [node.name for node in sim.model.nodes],
            "outcome": OUTCOMES,
        }
        if sim.model.dispatcher is not None:
            names["resource"] = list(sim.model.plan.labels)
            self._add_column("resource")
        text = str if self.path is None else as_text
        self._names = {column: np.array([text(name) for name in these], object) for column, these in names.items()}

    def _add_column(self, name: str) -> None:
        if name not in self._columns:
            self._columns += (name,)
            self._write("w", [self._columns])

    def on_detach(self, sim: Simulation) -> None:
        sim.model.log = None

    def on_start(self, sim: Simulation) -> None:
        self.log.begin_path()

    def on_stop(self, sim: Simulation) -> None:
        self.log.list_unfinished(sim)

    def _mark(self) -> None:
        self._finished = len(self._blocks) if self.path is None else os.path.getsize(self.path)

    def _go_back(self) -> None:
        if self.path is None:
            del self._blocks[self._finished :]
        else:
            with contextlib.suppress(OSError):  # a pipe has passed them on
                os.truncate(self.path, self._finished)

    def _named(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        columns = {
            name: x if name in ("arrival", "start", "end") else x.astype(int)
            for name, x in zip(self._columns, rows.T, strict=False)
        }
        return columns | {name: names[columns[name]] for name, names in self._names.items()}

    def _take(self, rows: np.ndarray) -> None:
        if self.path is None:
            self._blocks.append(rows.copy())
        else:
            cells = zip(*(column.tolist() for column in self._named(rows).values()), strict=True)
            self._write("a", (["" if x != x else x for x in row] for row in cells))

    def columns(self) -> dict[str, np.ndarray]:
        """The records so far, in a form that pandas.DataFrame takes. A time that never came is NaN."""
        if self.path is not None:
            raise ModelError(f"the records have gone to {self.path}; leave out the path to keep them in memory")
        return self._named(np.concatenate(self._blocks))
