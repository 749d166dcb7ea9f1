"""Pools of servers: who may start, and how the work is timed."""

from __future__ import annotations

from heapq import heappush
from typing import TYPE_CHECKING, Any

from ...inputs.dual import plain
from ...kernel.verbs import idle_clock
from .heaps import pop_least
from .jobs import Job
from .spec import whole

if TYPE_CHECKING:
    from ...kernel.model import Model
    from ...kernel.simulation import Simulation
    from .flow import Flow
    from .nodes import Node


class Servers:
    """Servers(count): each serves one job at a time. `held` counts those that are serving or blocked.

    A subclass may override `has_room`, to hold servers back, and `work`, to change how long a job takes.
    """

    def __init__(self, count: float = 1) -> None:
        self.count, self.held = whole(count, 0, endless=True), 0

    def declare(self, model: Model, station: str) -> None:
        """The place to declare inputs of the pool's own."""

    def has_room(self, station: Node) -> bool:
        """Whether a job may start now. `station.waiting` and `station.present` count the jobs, that one included."""
        return self.held < self.count

    def work(self, sim: Simulation, station: Node, job: Job) -> Any:
        """The work to set the job's clock to. `job.size` is the work that was drawn from the station's law.

        A job that resumes goes on with the work that it has left. To change that too, start from `super().work(...)`.
        """
        work = job._work
        if work is None:
            return job.size
        job._work = None
        return work

    def _begin(self, net: Flow, sim: Simulation, station: Node, job: Job) -> None:
        work = self.work(sim, station, job)
        if job._work is not None:  # a subclass has not asked what is left of an interrupted job
            work = job._work
        if work is None:
            work = job.size
        law = station.laws[net._kind_of(job)] if work is None else None
        job._clock = idle_clock(sim, station.event)
        sim.schedule(job._clock, law, after=work, key=job.key)
        net._hold(job._clock, job)

    def _finish(self, net: Flow, sim: Simulation, station: Node) -> Job:
        return net._release(sim.clock)

    def _release(self, station: Node, job: Job) -> None:
        """The job no longer holds its server."""

    def _may_open(self, sim: Simulation) -> bool:
        """Whether it may come to have room though no job comes or goes."""
        return False

    def _working(self, serving: int) -> int:
        """How many servers are at work, if so many services are under way."""
        return serving

    def _pace(self, sim: Simulation, station: Node) -> None:
        if station.speeds is not None and station.served is not None and station.present > 0:
            speed = station.speed(sim)
            for job in station.served:
                sim.set_speed(job._clock, speed)


class Lane:
    """Jobs that all go at one speed, in virtual time: a job is done when the work given to each has grown by its size.

    So only the job that will finish first needs a clock, and an event costs O(log jobs).
    """

    def __init__(self, event: int) -> None:
        self.event, self.added = event, 0
        self.heap: list[tuple[float, int, Job]] = []
        self.given: Any = 0.0  # the virtual time

    def _wind(self, sim: Simulation) -> None:
        if self.heap:
            left = self.heap[0][2]._work - self.given
            sim.schedule(self.event, after=left if plain(left) > 0 else left * 0.0)
        else:
            self.given = 0.0

    def add(self, net: Flow, sim: Simulation, size: Any, job: Job) -> None:
        if self.heap:
            self.given = self.heap[0][2]._work - net._remaining(sim, self.event)
            sim.cancel(self.event)
        job._work = self.given + size
        self.added += 1
        heappush(self.heap, (plain(job._work), self.added, job))
        self._wind(sim)

    def finish(self, sim: Simulation) -> Job:
        job = pop_least(self.heap)
        self.given = job._work
        self._wind(sim)
        return job


class Sharing(Servers):
    """Processor sharing."""

    def __init__(self, count: float, limit: int, event: int) -> None:
        super().__init__(count)
        self.limit, self.lane = limit, Lane(event)

    def has_room(self, station: Node) -> bool:
        return self.held < self.limit and self.count > 0

    def _size(self, net: Flow, sim: Simulation, station: Node, job: Job) -> Any:
        return net._sample(sim, station.laws[net._kind_of(job)], job) if job.size is None else job.size

    def _begin(self, net: Flow, sim: Simulation, station: Node, job: Job) -> None:
        self.lane.add(net, sim, self._size(net, sim, station, job), job)

    def _finish(self, net: Flow, sim: Simulation, station: Node) -> Job:
        return self.lane.finish(sim)

    def _working(self, serving: int) -> int:
        return min(serving, self.count)

    def _pace(self, sim: Simulation, station: Node) -> None:
        if self.lane.heap:
            share = min(1.0, self.count / len(self.lane.heap))
            sim.set_speed(station.event, share if station.speeds is None else station.speed(sim) * share)
