"""A network that closes its doors, and runs until the last job has left."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...compiler.intrinsics import seldom
from ...errors import SimulationError
from ...kernel.outputs import Level
from .calendar import Arrivals
from .nodes import ROUNDING, Node

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow


def _line_may_move(sim: Simulation, node: Node, is_open: bool) -> bool:
    impatient = node.patience is not None and any(job._patience >= 0 for x in node.lines for job in x._waiting())
    shifts = node.staffing is not None and max(node.staffing.counts) > 0 and sim.pending(node.staffing.event)
    mending = node.failures is not None and node.failures.down > 0
    gathering = is_open and node.batch is not None and node.waiting < node.batch[0]
    return impatient or shifts or mending or gathering or node.promotion is not None or node.servers._may_open(sim)


def may_move(net: Flow, sim: Simulation, is_open: bool) -> bool:
    """Whether anything can still happen to the jobs that are here."""
    if any(node.serving > 0 for node in net.nodes):
        return True
    if net.dispatcher is not None and any(stock.may_grow(sim) for stock in net.dispatcher.stocks):
        return True
    return any(node.waiting > 0 and _line_may_move(sim, node, is_open) for node in net.nodes)


class Closing:
    event: int
    overtime: Level  # 1 from closing on

    def __init__(self, streams: list[Arrivals]) -> None:
        self.streams, self.is_past = streams, False

    def start(self, net: Flow, sim: Simulation) -> None:
        sim.schedule(self.event)

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        for arrivals in self.streams:
            if sim.pending(arrivals.event) and sim.clocks[arrivals.event].due <= sim._now * (1 + ROUNDING):
                sim.schedule(self.event, after=sim.remaining(arrivals.event))  # one that comes on the stroke gets in
                return
        for arrivals in self.streams:
            arrivals.is_shut = True
            sim.cancel(arrivals.event)
        self.is_past = True
        sim.set(self.overtime, 1.0)

    def check(self, net: Flow, sim: Simulation) -> None:
        if not self.is_past:
            return
        if net.system.present == 0:
            sim.stop()
        elif not may_move(net, sim, False):
            self._clear_up(net, sim)

    @seldom
    def _clear_up(self, net: Flow, sim: Simulation) -> None:
        """A batch that can no longer fill is served as it is."""
        for node in net.nodes:
            if node.batch is not None and 0 < node.waiting < node.batch[0]:
                whole, node.batch = node.batch, (1, node.batch[1])
                net._refill(sim, node)
                if net.dispatcher is not None:
                    net.dispatcher.run(net, sim)
                node.batch = whole
                if node.serving > 0:
                    return
        raise _stranded(net, sim._now)


def _stranded(net: Flow, now: float) -> SimulationError:
    node = next((node for node in net.nodes if node.waiting), net.nodes[0])
    return SimulationError(
        f'at time {now:g}, after closing, jobs wait at "{node.name}" and nobody will ever serve them; keep a server '
        "and all that it needs on the last shift, or give a horizon in place of closes"
    )
