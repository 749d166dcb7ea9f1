"""What jobs do about a line: refuse to join it, give up on it, or change class in it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...compiler.intrinsics import seldom
from .jobs import Job
from .nodes import RENEGED, Node

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow

NEVER, ALWAYS = -1, -2  # in place of an input, for a probability that is plainly 0 or 1


class Baulking:
    def __init__(self, chances: list[list[int]]) -> None:
        self.chances = chances  # by class, then by the number of jobs found

    def turns_away(self, sim: Simulation, node: Node, job: Job) -> bool:
        chances = self.chances[job.kind]
        chance = chances[min(node.present, len(chances) - 1)]
        return chance == ALWAYS or (chance != NEVER and sim.draw(chance, key=job.key) == 1)


class Leaving:
    """A way out of the middle of a line. The job is marked as gone, and the line is swept now and then."""

    event: int

    def __init__(self, node: Node, laws: list[int]) -> None:
        self.node, self.laws, self.stale = node, laws, 0

    def _clock(self, net: Flow, sim: Simulation, job: Job) -> int:
        if self.laws[job.kind] < 0:
            return -1
        net._cue(sim, job, self.laws[job.kind])
        clock = sim.spawn(self.event, self.laws[job.kind], key=job.key)
        net._hold(clock, job)
        return clock

    def _abandon(self, job: Job) -> None:
        job._gone = True
        self.stale += 1
        if self.stale > 2 * self.node.waiting + 32:
            self.stale = 0
            for line in self.node.lines:
                line._drop_gone()


class Patience(Leaving):
    def begin(self, net: Flow, sim: Simulation, job: Job) -> None:
        job._patience = self._clock(net, sim, job)

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        node, job = self.node, net._release(sim.clock)
        job._patience = -1
        node.leave_line(net, sim, job)
        node.present -= 1
        node.meters.stop_waiting(sim, job, True, True)
        node.meters.move(sim, job, -1, -1)
        self._abandon(job)
        net._turn_away(sim, node, job, RENEGED)
        net._refill(sim, node)
        if node.blocking is not None:
            node.blocking.check(net, sim, node)


class Promotion(Leaving):
    """A job that has waited long enough changes class. It keeps its patience, and any work that it has begun.

    Within one priority it keeps its place; otherwise it joins the back of its new line.
    """

    def __init__(self, node: Node, laws: list[int], into: list[int]) -> None:
        super().__init__(node, laws)
        self.into = into
        self.keeps_places = node.lines[0]._has_places and not node.lines[0].needs_size

    def begin(self, net: Flow, sim: Simulation, job: Job) -> None:
        job._promotion = self._clock(net, sim, job)

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        node, job = self.node, net._release(sim.clock)
        job._promotion = -1
        kind = self.into[job.kind]
        node.meters.move(sim, job, -1, -1)
        if self.keeps_places and (node.ranks is None or node.ranks[kind] == node.ranks[job.kind]):
            net._change_class(sim, job, kind)
        else:
            job = self._change_line(net, sim, job, kind)
        node.meters.move(sim, job, 1, 1)
        self.begin(net, sim, job)
        net._refill(sim, node)

    @seldom
    def _change_line(self, net: Flow, sim: Simulation, old: Job, kind: int) -> Job:
        node, job = self.node, old._successor()
        old._patience = -1
        if job._patience >= 0:
            net._hold(job._patience, job)
        if net.log is not None:
            job._began, job._ticket = old._began, old._ticket
            net.log.follow(sim, node.index, job)
        node.leave_line(net, sim, old)
        self._abandon(old)
        net._change_class(sim, job, kind)
        if node.sized is not None and node.sized and not job._started:
            node.draw_size(net, sim, job)
        node.waiting += 1
        node.join_line(job)
        return job
