"""The order in which waiting jobs are served. A station has a copy of its discipline for each priority."""

from __future__ import annotations

from collections import deque
from heapq import heappush
from typing import TYPE_CHECKING

from ...inputs.continuous import Uniform
from ...inputs.dual import plain
from .heaps import pop_least
from .jobs import Job

if TYPE_CHECKING:
    from ...kernel.model import Model
    from ...kernel.simulation import Simulation


class Discipline:
    """First in, first out. A subclass overrides `take`, and finds the waiting jobs in `self.jobs`, oldest first.

    A job that has given up stays in `jobs` for a while; if `take` gives it, it is asked again.
    """

    needs_size = False  # whether `job.size` must be drawn when the job joins the line
    jobs: deque[Job]
    _has_places = True  # whether the order in which the jobs came decides anything

    def declare(self, model: Model, station: str) -> None:
        """The place to declare inputs of the discipline's own."""

    def add(self, job: Job) -> None:
        self.jobs.append(job)

    def put_back(self, job: Job) -> None:
        """Take in a job whose service was interrupted."""
        self.jobs.appendleft(job)

    def take(self, sim: Simulation) -> Job:
        """Remove and give the job to serve next."""
        return self.jobs.popleft()

    def _waiting(self) -> list[Job]:
        return [job for job in self.jobs if not job._gone]

    def _oldest(self) -> int:
        """The least `_queued` of the jobs that wait."""
        while self.jobs[0]._gone:
            self.jobs.popleft()
        return self.jobs[0]._queued

    def _drop_gone(self) -> None:
        for _ in range(len(self.jobs)):
            job = self.jobs.popleft()
            if not job._gone:
                self.jobs.append(job)


class Lifo(Discipline):
    def put_back(self, job: Job) -> None:
        self.jobs.append(job)

    def take(self, sim: Simulation) -> Job:
        return self.jobs.pop()


class Random(Discipline):
    _has_places = False

    def declare(self, model: Model, station: str) -> None:
        self.pick = model.input(f"{station}.pick", Uniform(low=0, high=1))

    def take(self, sim: Simulation) -> Job:
        i = int(sim.draw(self.pick) * len(self.jobs))
        job, self.jobs[i] = self.jobs[i], self.jobs[-1]
        self.jobs.pop()
        return job

    def _oldest(self) -> int:
        return min(job._queued for job in self._waiting())


class Shortest(Discipline):
    """The least work first."""

    needs_size = True

    def __init__(self) -> None:
        self.heap: list[tuple[float, int, Job]] = []
        self.added = 0

    def add(self, job: Job) -> None:
        self.added += 1
        heappush(self.heap, (plain(job.size if job._work is None else job._work), self.added, job))

    put_back = add

    def take(self, sim: Simulation) -> Job:
        return pop_least(self.heap)

    def _waiting(self) -> list[Job]:
        return [entry[2] for entry in self.heap if not entry[2]._gone]

    def _oldest(self) -> int:
        return min(job._queued for job in self._waiting())

    def _drop_gone(self) -> None:
        self.heap = sorted([entry for entry in self.heap if not entry[2]._gone])


DISCIPLINES: dict[str, type[Discipline]] = {
    "fifo": Discipline, "lifo": Lifo, "random": Random, "shortest": Shortest, "ps": Discipline,
}  # fmt: skip
