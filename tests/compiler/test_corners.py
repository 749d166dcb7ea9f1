"""Corners of the language in which the engines once differed."""

import enum
import heapq
import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest

import desim as ds
from desim.compiler.intrinsics import attributes


class Ticking(ds.Model):
    def __init__(self, **state):
        self.tick = self.event("tick", ds.Exponential(rate=1.0))
        self.n, self.out = 0, []
        vars(self).update(state)

    def start(self, sim):
        sim.schedule(self.tick)
        self.begin()

    def begin(self):
        pass

    def fire(self, sim, event):
        sim.schedule(self.tick)
        self.n += 1
        self.step(sim)


def plain(value):
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.tolist()
    if isinstance(value, list | tuple | deque):
        return [plain(item) for item in value]
    if isinstance(value, enum.Enum) or type(value).__module__ != __name__:
        return "nan" if value != value else value
    return {name: plain(item) for name, item in attributes(value).items() if name[0] != "_"}


def outcome(model, engine):
    sim = ds.Simulation(model, seed=1, engine=engine)
    sim.run(events=3)
    sim.run(events=3)
    return plain(sim.model)


@dataclass
class Job:
    number: int
    began: float = math.nan
    route: list = field(default_factory=list)
    parent: "Job | None" = None


@dataclass
class Rush(Job):
    pass


@dataclass(init=False)
class Bare:
    size: int = 1

    def __post_init__(self):
        self.size = 2


class Entry(NamedTuple):
    number: int
    due: float

    def __lt__(self, other):
        return self.due < other.due


class Power(enum.Enum):
    OFF = 0
    ON = 1

    def __bool__(self):
        return self.value > 0


class SetInStart(Ticking):
    def begin(self):
        self.last, self.current, self.size, self.grid = None, Job(0), 3, np.zeros((2, 2), int)

    def step(self, sim):
        if self.last is not None:
            self.out.append(sim.now - self.last)
        self.last, self.current, self.job = sim.now, None, Job(self.n)
        self.job.server = None
        self.filled, self.total = np.full(2, self.size), np.sum(self.grid)


class InPlace(Ticking):
    def begin(self):
        self.items, self.array = [1], np.zeros(2, int)
        self.aliases = self.items, self.array

    def step(self, sim):
        self.items += [2]
        self.array += 1
        self.clipped = np.maximum(self.array, 2)


class Tuples(Ticking):
    def step(self, sim):
        self.rest = self.routes[self.n % 3][1:]
        self.array = np.array((self.n, sim.now))
        self.pair[:] = 0, sim.now


class Equality(Ticking):
    def step(self, sim):
        job = Job(self.n, route=[1, 2], parent=Job(0)) if self.n % 2 else Rush(self.n)
        self.out += [job, Job(self.n, 0.0, [1])]
        self.found = job in self.out, Job(self.n, 0.0, [1]) in self.out, Job(self.n, 0.0, [2]) in self.out
        self.out.remove(job)
        heapq.heappush(self.heap, (sim.now, self.n, job))


class OwnMethods(Ticking):
    def cost(self, i):
        return -i

    def step(self, sim):
        heapq.heappush(self.out, Entry(self.n, -sim.now))
        self.picks = min(range(3), key=self.cost), max(self.out, key=None), max(self.out), Bare().size
        self.powers = [1 if power else 0 for power in Power]


@pytest.mark.parametrize(
    "model",
    [
        SetInStart(),
        InPlace(),
        InPlace(items=None, array=None),
        Tuples(routes=[(0, 1), (2,), (1, 2, 0)], pair=np.zeros(2)),
        Equality(heap=[]),
        OwnMethods(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_engines_agree(model):
    assert outcome(model, "compiled") == outcome(model, "python")


class Unset(Ticking):
    def step(self, sim):
        if self.n > 2:
            self.flag = True
        self.out.append(self.flag)


class Reneging(Ticking):
    def step(self, sim):
        for job in self.queue:
            self.queue.remove(job)


class Raising(Ticking):
    def step(self, sim):
        if self.n == 2:
            raise LookupError(f"{[k + 1 for k in self.out]}")
        for k in range(2):
            self.out.append(k)


class Frozen(Ticking):
    def step(self, sim):
        self.routes[0][0] = 1


@pytest.mark.parametrize("engine", ["python", "compiled"])
@pytest.mark.parametrize(
    ("model", "error"),
    [
        (Unset(), AttributeError),
        (Reneging(queue=deque([1, 2, 3])), RuntimeError),
        (Raising(), LookupError),
        (Frozen(routes=[(0, 1), (2,)]), TypeError),
    ],
)
def test_the_engines_raise_alike(model, error, engine):
    with pytest.raises(error):
        outcome(model, engine)


class AddsBools(Ticking):
    def step(self, sim):
        self.busy = (self.array[0] > 0) + (self.array[1] > 0)


class Adds(Ticking):
    def step(self, sim):
        self.total = self.left + self.right


def test_a_sum_of_arrays_of_bools_is_left_to_numpy():
    sim = ds.Simulation(Adds(left=np.ones(2, bool), right=np.array([True, False])), engine="compiled")
    sim.run(events=1)
    assert sim.model.total.tolist() == [True, True] and sim.model.total.dtype == bool


class Generates(Ticking):
    def each(self):
        for item in self.out:  # noqa: UP028
            yield item

    def step(self, sim):
        self.total = sum(self.each())


class Rebuilds(Ticking):
    def step(self, sim):
        self.bare.__post_init__()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (AddsBools(array=np.ones(2)), "numpy's bools"),
        (Generates(), "yield"),
        (Rebuilds(bare=Bare()), "__post_init__"),
    ],
)
def test_what_would_differ_is_refused(model, words):
    with pytest.raises(ds.ModelError, match=rf"test_corners.py, line.*{words}"):
        outcome(model, "compiled")
