"""Servers that break down and are repaired."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...kernel.outputs import Level
from .jobs import Job
from .nodes import Node, is_ending

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .flow import Flow


class Unit:
    def __init__(self) -> None:
        self.up, self.serving, self.clock = True, False, -1
        self.job: Job | None = None


class Failures:
    """Each server is a unit with a clock of its own: to its next failure, or to the end of its repair.

    An exponential uptime that runs only while busy may as well be drawn afresh for each service. Runs on common random
    numbers do so, `by_job`, and the same jobs then meet a failure in each.
    """

    event: int
    uptime_is_memoryless: bool
    level: Level  # of the servers under repair

    def __init__(self, node: Node, count: int, uptime: int, repair: int, only_busy: bool, policy: int) -> None:
        self.node, self.uptime, self.repair = node, uptime, repair
        self.only_busy, self.policy = only_busy, policy
        self.units = [Unit() for _ in range(count)]
        self.idle = list(range(count - 1, -1, -1))
        self.down = 0
        self.by_job: bool | None = None

    def _wind(self, sim: Simulation, unit: Unit, key: int | None) -> None:
        if not unit.up:
            unit.clock = sim.spawn(self.event, self.repair, key=key)
        elif self.by_job is not None:
            unit.clock = -1
        else:
            unit.clock = sim.spawn(self.event, self.uptime)
            if self.only_busy:
                sim.set_speed(unit.clock, 0.0)

    def start(self, net: Flow, sim: Simulation) -> None:
        for unit in self.units:
            self._wind(sim, unit, None)

    def take(self, sim: Simulation, job: Job) -> None:
        job._unit = self.idle.pop()
        self.units[job._unit].job = job
        self._set_serving(sim, self.units[job._unit], True)

    def rest(self, sim: Simulation, job: Job) -> None:
        self._set_serving(sim, self.units[job._unit], False)

    def _set_serving(self, sim: Simulation, unit: Unit, serving: bool) -> None:
        unit.serving = serving
        if not (self.only_busy and unit.up):
            return
        if self.by_job is None:
            sim.set_speed(unit.clock, float(serving))
        elif serving and unit.job is not None:
            unit.clock = sim.spawn(self.event, self.uptime, key=unit.job.key)
        elif unit.clock >= 0:
            sim.cancel(unit.clock)
            unit.clock = -1

    def give_back(self, job: Job) -> None:
        self.units[job._unit].job = None
        if self.units[job._unit].up:
            self.idle.append(job._unit)

    def fire(self, net: Flow, sim: Simulation, event: int) -> None:
        number = next(i for i in range(len(self.units)) if self.units[i].clock == sim.clock)
        unit = self.units[number]
        unit.up = not unit.up
        key = unit.job.key if self.by_job is not None and unit.job is not None else None
        self.down += -1 if unit.up else 1
        sim.set(self.level, self.down)
        if unit.job is not None and unit.serving and not is_ending(sim, unit.job):
            self.node.interrupt(net, sim, unit.job, self.policy)
        elif unit.job is None and unit.up:
            self.idle.append(number)
        elif unit.job is None:
            self.idle.remove(number)
        self._wind(sim, unit, key)
        net._refill(sim, self.node)
