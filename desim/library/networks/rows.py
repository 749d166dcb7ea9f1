"""Replayed data that describe jobs: each job gets its own row, whenever it is served and whether or not it waits."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

from ...inputs.measured import Logged, Replay, seek
from ...kernel.model import FIRST_INPUT
from .jobs import Job

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .network import Network
    from .traffic import Graph

NONE = -1


class Rows:
    """A table is a log of several replayed laws, in which a job keeps its row, or one law, with a row a visit."""

    def __init__(self, inputs: int, events: int, stations: int, classes: int) -> None:
        self.table_of = [NONE] * inputs
        self.log_of = [NONE] * events  # the table that a stream of arrivals is a column of
        self.fired = [0] * events
        self.taken: list[int] = []  # by table: the rows that have been given to jobs that came without one
        self.needed = [[list[int]() for _ in range(classes)] for _ in range(stations)]
        self.per_visit = [list[int]() for _ in range(stations)]
        self.log = self.row = NONE  # of the jobs that are coming in

    def add_table(self) -> int:
        self.taken.append(0)
        return len(self.taken) - 1

    def turn_page(self, event: int) -> None:
        self.log, self.row = self.log_of[event], self.fired[event]
        self.fired[event] += 1

    def register(self, job: Job) -> None:
        job._rows = rows = [NONE] * len(self.taken)
        if self.log != NONE:
            rows[self.log] = self.row

    def deal(self, job: Job, station: int) -> None:
        """The job has come to the station, which may yet turn it away."""
        assert job._rows is not None
        if self.per_visit[station]:
            job._rows = rows = list(job._rows)  # the parts of a forked job share theirs until now
            for table in self.per_visit[station]:
                rows[table] = NONE
        for table in self.needed[station][job.kind]:
            self._row(job, table)

    def _row(self, job: Job, table: int) -> int:
        rows = job._rows
        assert rows is not None
        if rows[table] == NONE:
            rows[table] = self.taken[table]
            self.taken[table] += 1
        return rows[table]

    def cue(self, sim: Simulation, job: Job, law: int) -> None:
        table = self.table_of[law - FIRST_INPUT]
        if table != NONE:
            seek(sim.sources[law - FIRST_INPUT].law, self._row(job, table))


class Use(NamedTuple):
    """A replayed law that jobs of one class draw from at one station."""

    station: int
    kind: int
    field: str
    handle: int
    law: Replay


def _uses(net: Network, graph: Graph) -> list[Use]:
    found = []
    for station, kind in sorted(graph.visited):
        node = net.nodes[station]
        for field, part in (("service", node), ("patience", node.patience), ("change_waiting", node.promotion)):
            handle = NONE if part is None else part.laws[kind]
            if handle != NONE and isinstance(law := graph.law(handle), Replay):
                found.append(Use(station, kind, field, handle, law))
    return found


def _log_name(law: Replay, only_stream: Replay | None) -> str:
    """Lists in Python have no file to tie them, so they count as a log if they are as long as the arrivals."""
    if isinstance(law, Logged) and law.rows:
        return law.rows
    return "arrivals" if only_stream is not None and len(law.data) == len(only_stream.data) else ""


def _meet(uses: list[Use], graph: Graph) -> bool:
    """Whether one job can need two of these columns."""
    for use in uses:
        later = graph.reached_from(use.station, use.kind)
        column = getattr(use.law, "column", "")
        if any((other.station, other.kind) in later and getattr(other.law, "column", "") != column for other in uses):
            return True
    return False


def _check_lengths(net: Network, uses: list[Use], streams: dict[int, Replay]) -> None:
    for arrivals in net.plan.arrivals:
        stream = streams.get(arrivals.event)
        if stream is None or isinstance(stream, Logged) or stream.then == "repeat":
            continue
        here = [use for use in uses if (use.station, use.kind) == (arrivals.node.index, arrivals.kind)]
        if any(len(use.law.data) == len(stream.data) + 1 for use in here):
            net.plan.notes.append(
                f'station "{arrivals.node.name}" replays {len(stream.data):,} gaps for {len(stream.data) + 1:,} jobs. '
                "If they are the gaps between those jobs, each gets the numbers of the one before; put a 0 first"
            )


def rows_of(net: Network, graph: Graph) -> Rows | None:
    """What keeps the network's replayed laws in step; None if none has anything to keep in step with."""
    uses, plan = _uses(net, graph), net.plan
    streams = {a.event: law for a in plan.arrivals if isinstance(law := graph.events[a.event], Replay)}
    if not uses:
        return None
    _check_lengths(net, uses, streams)
    rows = Rows(len(graph.inputs), len(graph.events), len(net.nodes), len(net.class_names))
    alone = len(plan.arrivals) == 1 and plan.arrivals[0].batch is None and not net.initial and not plan.has_feedback
    only_stream = next((law for law in streams.values() if alone and law.then != "repeat"), None)

    logs, fields = defaultdict[str, list[Use]](list), defaultdict[int, set[str]](set)
    for use in uses:
        logs[_log_name(use.law, only_stream)].append(use)
        fields[use.station].add(use.field)
    for arrivals in plan.arrivals:
        if arrivals.event in streams:
            fields[arrivals.node.index].add("arrivals")

    for name, columns in logs.items():
        events = [event for event, law in streams.items() if _log_name(law, only_stream) == name]
        if name and (events or _meet(columns, graph)):
            table = rows.add_table()
            for event in events:
                rows.log_of[event] = table
            for use in columns:
                rows.table_of[use.handle - FIRST_INPUT] = table

    for use in uses:
        place = use.handle - FIRST_INPUT
        if rows.table_of[place] == NONE and (len(fields[use.station]) > 1 or use.field != "service"):
            rows.table_of[place] = rows.add_table()
            rows.per_visit[use.station].append(rows.table_of[place])
        if rows.table_of[place] != NONE:
            rows.needed[use.station][use.kind].append(rows.table_of[place])
    return rows if rows.taken else None
