"""Processor sharing with a weight for each class (Kleinrock's discriminatory sharing)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .jobs import Job
from .pools import Lane, Sharing

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow
    from .nodes import Node


class WeightedSharing(Sharing):
    """Each job's speed is in proportion to its weight, but no job has more than one server."""

    lanes: list[Lane]  # by class
    weights: list[int]  # inputs, by class
    order: list[int]  # the classes; kept with the heaviest first

    def _begin(self, net: Flow, sim: Simulation, station: Node, job: Job) -> None:
        self.lanes[job.kind].add(net, sim, self._size(net, sim, station, job), job)

    def _finish(self, net: Flow, sim: Simulation, station: Node) -> Job:
        return next(lane for lane in self.lanes if lane.event == sim.clock).finish(sim)

    def _pace(self, sim: Simulation, station: Node) -> None:
        weights = [sim.sample(weight) for weight in self.weights]
        self.order.sort(key=lambda kind: -float(weights[kind]))
        servers: Any = float(self.count)
        total: Any = 0.0
        for kind in self.order:
            total = total + weights[kind] * len(self.lanes[kind].heap)
        for kind in self.order:
            jobs = len(self.lanes[kind].heap)
            if jobs > 0:
                share = min(weights[kind] * servers / total, 1.0)
                servers, total = servers - share * jobs, total - weights[kind] * jobs
                sim.set_speed(self.lanes[kind].event, share if station.speeds is None else station.speed(sim) * share)
