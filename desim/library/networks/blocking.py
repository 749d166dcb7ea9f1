"""Blocking after service, and deadlock."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

from ...compiler.intrinsics import seldom
from ...errors import SimulationError
from ...kernel.outputs import Level
from .jobs import Job

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow
    from .nodes import Node


class Blocking:
    """The finished jobs that a station's servers hold, because the next station is full."""

    def __init__(self, level: Level, most_servers: int, may_deadlock: bool) -> None:
        self.level, self.most_servers, self.may_deadlock = level, most_servers, may_deadlock
        self.jobs: list[Job] = []
        self.choices: list[list[int]] | None = None  # by class: the stations of which any will do, if there are such

    def divert(self, net: Flow, kind: int, target: int) -> int:
        """Rather than be blocked at the shortest queue, a job takes the shortest that has room."""
        if self.choices is None or target not in self.choices[kind]:
            return target
        if not net.nodes[target].blocks or net.nodes[target].takes_more():
            return target
        best = target
        for station in self.choices[kind]:
            node = net.nodes[station]
            if node.takes_more() and (best == target or node.present < net.nodes[best].present):
                best = station
        return best

    def others(self, job: Job) -> list[int]:
        """The stations that a blocked job waits for, besides its target."""
        if self.choices is None:
            return []
        return [station for station in self.choices[job._becomes] if station != job._target]

    def holds(self, net: Flow, sim: Simulation, node: Node, job: Job, kind: int, target: int) -> bool:
        """A job that goes back to its own station keeps its place, and a part that must wait at its join takes none."""
        if target < 0 or target == node.index:
            return False
        after = net.nodes[target]
        waits_at_join = job._family is not None and job._family.join == target and job._family.left > 1
        if not after.blocks or waits_at_join or after.takes_more():
            return False
        job._at, job._target, job._becomes = node.index, target, kind
        _line(net, target).append(job)
        if self.choices is not None:
            for station in self.others(job):
                _line(net, station).append(job)
        self.jobs.append(job)
        sim.set(self.level, len(self.jobs))
        node.show_work(sim)
        self.check(net, sim, node)
        return True

    def let_go(self, net: Flow, sim: Simulation, node: Node, job: Job, target: int) -> None:
        """The job has left the line of those who wait for `target`, which has room."""
        job._target = target
        if self.choices is not None:
            for station in self.others(job):
                _line(net, station).remove(job)
        self.jobs.remove(job)
        sim.set(self.level, len(self.jobs))
        node.send_on(net, sim, job, job._becomes, job._target)

    def check(self, net: Flow, sim: Simulation, node: Node) -> None:
        if self.may_deadlock and _is_stuck(node):
            _look_for_deadlock(net, sim, node)


def _line(net: Flow, station: int) -> deque[Job]:
    line = net.nodes[station].blocked
    assert line is not None
    return line


def _is_stuck(node: Node) -> bool:
    """Whether no job can leave the station until a blocked one does."""
    blocking = node.blocking
    if blocking is None or not blocking.jobs or node.serving > 0:
        return False
    return node.waiting == 0 or (node.patience is None and node.servers.held >= blocking.most_servers)


@seldom
def _look_for_deadlock(net: Flow, sim: Simulation, first: Node) -> None:
    """There is one if every station that this one waits for, directly or not, is full and stuck too."""
    reached = [first.index]
    for index in reached:
        node = net.nodes[index]
        if node.blocking is None or not _is_stuck(node):
            return
        for job in node.blocking.jobs:
            targets = node.blocking.others(job)
            targets.append(job._target)
            for target in targets:
                if not net.nodes[target].is_full():
                    return
                if target not in reached:
                    reached.append(target)
    raise _deadlock(net, sim._now, first)


def _deadlock(net: Flow, now: float, node: Node) -> SimulationError:
    path = [node.index]
    while path[-1] not in path[:-1]:
        path.append(net.nodes[path[-1]].blocking.jobs[0]._target)  # type: ignore[union-attr]
    cycle = " -> ".join(f'"{net.nodes[index].name}"' for index in path[path.index(path[-1]) :])
    return SimulationError(
        f"deadlock at time {now:g}: {cycle} are full and wait for each other; "
        'add capacity, limit the jobs in the network, or let one of them "lose"'
    )
