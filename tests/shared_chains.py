"""The exact long-run outputs of a small Markovian network with resources. It shares no code with desim.

A state is the waiting jobs in the order in which they came, and the jobs in service. The network holds `room` jobs.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from chains import stationary_of
from scipy import sparse


@dataclass
class Step:
    rate: float
    needs: list = field(default_factory=lambda: [{}])  # alternatives
    takes: dict = field(default_factory=dict)
    frees: tuple = ()
    routing: dict = field(default_factory=dict)  # chances, by the index of the step
    patience: float = 0.0  # a rate
    abandoned: dict = field(default_factory=dict)  # as routing


class Job(NamedTuple):
    step: int
    kind: int  # the lower is the more urgent
    kept: tuple = ()
    using: tuple = ()


@dataclass
class System:
    steps: list
    counts: dict
    speeds: dict
    arrivals: list  # rates to the first step, by class
    room: int

    def held(self, waiting, serving):
        return Counter(name for job in (*waiting, *serving) for name in job.kept + job.using)

    def _started(self, job, held):
        step = self.steps[job.step]
        takes = Counter(step.takes)
        for needs in map(Counter, step.needs):
            if all(held[name] + count <= self.counts[name] for name, count in (needs + takes).items()):
                kept = tuple(sorted(job.kept + tuple(takes.elements())))
                return Job(job.step, job.kind, kept, tuple(needs.elements()))
        return None

    def settled(self, waiting, serving):
        held = self.held(waiting, serving)
        for i in sorted(range(len(waiting)), key=lambda i: waiting[i].kind):
            if job := self._started(waiting[i], held):
                return self.settled(waiting[:i] + waiting[i + 1 :], (*serving, job))
        return tuple(sorted(waiting, key=lambda job: job.kind)), tuple(sorted(serving))

    def _onward(self, waiting, serving, job, kept, chances, rate):
        yield (waiting, serving), rate * (1 - sum(chances.values()))
        for step, chance in chances.items():
            yield ((*waiting, Job(step, job.kind, kept)), serving), rate * chance

    def moves(self, state):
        waiting, serving = state
        for kind, rate in enumerate(self.arrivals if len(waiting) + len(serving) < self.room else ()):
            yield ((*waiting, Job(0, kind)), serving), rate
        for i, job in enumerate(waiting):
            step = self.steps[job.step]
            yield from self._onward(
                waiting[:i] + waiting[i + 1 :], serving, job, job.kept, step.abandoned, step.patience
            )
        for i, job in enumerate(serving):
            step = self.steps[job.step]
            rate = step.rate * np.prod([self.speeds.get(name, 1.0) for name in {*job.kept, *job.using}])
            kept = tuple(name for name in job.kept if name not in step.frees)
            yield from self._onward(waiting, serving[:i] + serving[i + 1 :], job, kept, step.routing, rate)

    def solved(self):
        """The mean number of jobs at each step, and of busy units of each resource."""
        order, entries = [((), ())], []
        index = {order[0]: 0}
        for state in order:
            for other, rate in self.moves(state):
                if rate > 1e-15:
                    other = self.settled(*other)
                    if other not in index:
                        index[other] = len(order)
                        order.append(other)
                    entries += [(rate, index[other], index[state]), (-rate, index[state], index[state])]
        rates, rows, columns = zip(*entries, strict=True)
        p = stationary_of(sparse.csc_matrix((rates, (rows, columns)), (len(order),) * 2))
        jobs = p @ [[sum(job.step == i for part in x for job in part) for i in range(len(self.steps))] for x in order]
        return jobs, dict(
            zip(self.counts, p @ [[self.held(*x)[name] for name in self.counts] for x in order], strict=True)
        )
