"""Servers with more to them: slots, set-ups, and resources that change their speed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .calendar import Timetable
from .jobs import Job
from .pools import Servers
from .resources import Item, speed_with
from .setups import Setups
from .spec import Timed

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow
    from .nodes import Node


class Gate(Timetable):
    """Slotted service: jobs start only at the beginning of a stretch, and only so many."""

    def __init__(self, net: Flow, node: Node, timed: Timed, sizes: list[int]) -> None:
        super().__init__(net, f"{node.name}.slot", timed, len(sizes))
        self.node, self.sizes, self.left = node, sizes, 0

    def start(self, net: Flow, sim: Simulation) -> None:
        """The slot at time 0 is an event, so that it finds the jobs that are there from the start."""
        self.turns = -1
        self._wind(sim)

    def turn(self, net: Flow, sim: Simulation, before: int) -> None:
        self.left = self.sizes[self.stretch]
        net._refill(sim, self.node)
        if net.dispatcher is not None:
            net.dispatcher.run(net, sim)
        self.left = 0


class Equipped(Servers):
    def __init__(self, count: float) -> None:
        super().__init__(count)
        self.gate: Gate | None = None
        self.setups: Setups | None = None
        self.is_hastened: bool | None = None  # whether a resource that its jobs may hold has a speed

    def has_room(self, station: Node) -> bool:
        return self.held < self.count and (self.gate is None or self.gate.left > 0)

    def _may_open(self, sim: Simulation) -> bool:
        return self.gate is not None and max(self.gate.sizes) > 0 and sim.pending(self.gate.event)

    def _begin(self, net: Flow, sim: Simulation, station: Node, job: Job) -> None:
        if self.gate is not None:
            self.gate.left -= 1
        if self.setups is not None:
            law = self.setups.law_for(station, job)
            if law >= 0:
                job._work = self._work_left(sim, station, job) + sim.sample(law, key=job.key)
        super()._begin(net, sim, station, job)
        if self.is_hastened is not None:
            sim.set_speed(job._clock, self._speed(sim, job))

    def _work_left(self, sim: Simulation, station: Node, job: Job) -> Any:
        work = self.work(sim, station, job)
        return sim.sample(station.laws[job.kind], key=job.key) if work is None else work

    def _speed(self, sim: Simulation, job: Job) -> Any:
        held: list[Item] = []
        if job._using is not None:
            held.extend(job._using)
        if job._kept is not None:
            held.extend(job._kept)
        return speed_with(sim, held)

    def _release(self, station: Node, job: Job) -> None:
        if self.setups is not None:
            self.setups.release(station, job)

    def _pace(self, sim: Simulation, station: Node) -> None:
        if self.is_hastened is None:
            super()._pace(sim, station)
        elif station.speeds is not None and station.served is not None:
            for job in station.served:
                sim.set_speed(job._clock, station.speed(sim) * self._speed(sim, job))
