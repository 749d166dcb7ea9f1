"""Jobs. Compiled code lays out only the attributes that a network's features use."""

from __future__ import annotations

from typing import Any

EXIT, SPLIT = -1, -2  # where a router may send a job, besides a station


class Family:
    """The parts that a fork has made of one job."""

    def __init__(self, parts: int, join: int, outer: Family | None) -> None:
        self.left, self.join, self.outer, self.broken = parts, join, outer, False


class Group:
    """Jobs that one server serves together."""

    def __init__(self) -> None:
        self.jobs: list[Job] = []
        self.left = 0  # that still hold the server


class Job:
    """`kind` is the index of its class. `arrived` and `entered` are stamps, for the network and for this station."""

    size: Any = None  # the work drawn for it here: in `Servers.work`, and in line if the Discipline has `needs_size`
    key: int | None = None  # for `sim.draw` and the like, in runs on common random numbers
    _work: Any = None  # what is left of that
    _family: Family | None = None
    _group: Group | None = None
    _began: Any = None  # its service, if visits are being recorded
    _rows: list[int] | None = None  # of each table of replayed data, or -1
    _using: list[Any] | None = None  # the units of resources that it needs for this service
    _kept: list[Any] | None = None  # and those that it has taken, which the parts of a forked job share
    _queued = _served_by = 0  # its turn among all who wait for resources; the label of those that it got
    _born = 0  # the period in which it came to the network
    _started = _gone = _overtime = False
    _clock = _patience = _promotion = -1
    _step = _period = _order = _place = _unit = _ticket = 0
    _at = 0  # its station, while it is blocked or its visit is being recorded
    _target = _becomes = 0  # while it is blocked

    def __init__(self, number: int, kind: int, now: Any) -> None:
        self.number, self.kind, self.arrived, self.entered = number, kind, now, now

    def _twin(self) -> Job:
        twin = Job(self.number, self.kind, self.arrived)
        twin.entered, twin._family, twin._step, twin._period = self.entered, self._family, self._step, self._period
        twin._rows, twin.key, twin._kept = self._rows, self.key, self._kept
        twin._born = self._born
        return twin

    def _successor(self) -> Job:
        """The same job on the same visit, to join another line while this one is marked as gone."""
        job = self._twin()
        job.size, job._work, job._started, job._patience = self.size, self._work, self._started, self._patience
        job._queued = self._queued
        return job
