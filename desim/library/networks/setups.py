"""Set-up times: a server that last had a job of another class must first be changed over."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .jobs import Job
from .spec import ENDLESS

if TYPE_CHECKING:
    from .nodes import Node

NO_JOB = -1  # in place of the class of a server's last job


class Setups:
    """Where servers are unlimited, the first resource that a job needs stands in. A first job needs no set-up."""

    def __init__(self, laws: list[int]) -> None:
        self.laws = laws  # by the class that is to start
        self.last: list[int] = []  # by server
        self.idle: list[int] = []  # the longest idle first

    def _best(self, idle: list[int], kind: int) -> int:
        """The place of one that needs no set-up, or -1."""
        for wanted in (kind, NO_JOB):
            for place in range(len(idle)):
                if self.last[idle[place]] == wanted:
                    return place
        return -1

    def _server(self, station: Node, kind: int) -> int:
        if station.failures is not None:  # it hands out the last of its idle servers
            idle = station.failures.idle
            while len(self.last) < len(station.failures.units):
                self.last.append(NO_JOB)
            idle.append(idle.pop(max(self._best(idle, kind), 0)))
            return idle[-1]
        place = self._best(self.idle, kind)
        if place < 0 and (not self.idle or len(self.last) < station.servers.count):
            self.last.append(NO_JOB)
            return len(self.last) - 1
        return self.idle.pop(max(place, 0))

    def law_for(self, station: Node, job: Job) -> int:
        """Gives the job its server; and the law of the set-up, or -1 if there is none."""
        job._unit = self._server(station, job.kind)
        before, self.last[job._unit] = self.last[job._unit], job.kind
        if job._using is not None and job._using and station.servers.count >= ENDLESS:
            before = job._using[0].last
        return -1 if before in (NO_JOB, job.kind) else self.laws[job.kind]

    def release(self, station: Node, job: Job) -> None:
        if station.failures is None:
            self.idle.append(job._unit)
