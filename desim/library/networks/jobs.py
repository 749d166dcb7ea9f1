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

    size: Any = None  # the work that it needs here, if that had to be drawn ahead
    work: Any = None  # what is left of that
    family: Family | None = None
    group: Group | None = None
    began: Any = None  # its service, if visits are being recorded
    started = gone = overtime = False
    clock = patience = promotion = -1
    step = period = order = place = unit = 0
    at = target = becomes = 0  # while it is blocked

    def __init__(self, number: int, kind: int, now: Any) -> None:
        self.number, self.kind, self.arrived, self.entered = number, kind, now, now

    def twin(self) -> Job:
        twin = Job(self.number, self.kind, self.arrived)
        twin.entered, twin.family, twin.step, twin.period = self.entered, self.family, self.step, self.period
        return twin
