"""A run's copy of the model, and the state that lies outside it."""

import copy
from collections import OrderedDict, defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from engines import snapshot
from zoo import mm1

import desim as ds
from desim.compiler.copying import deep_copy
from desim.compiler.intrinsics import reachable
from desim.experiments.running.workers import run_all
from desim.kernel.simulation import writes_outside

STARTS, HITS = [], np.zeros(1, int)


class Log:
    def __init__(self):
        self.rows = []

    def __deepcopy__(self, memo):
        return self


class Link:
    def __init__(self, before):
        self.before = before


class Logging(ds.Model):
    def __init__(self, log, links=1):
        self.tick, self.log, self.last, self.length = self.event("tick", ds.Deterministic(value=1)), log, None, 0
        for _ in range(links):
            self.last = Link(self.last)

    def start(self, sim):
        sim.schedule(self.tick)
        STARTS.append(sim.replication)

    def fire(self, sim, event):
        sim.schedule(self.tick)
        HITS[0] += 1
        self.last = link = Link(self.last)
        while link is not None:
            self.length, link = self.length + 1, link.before
        self.log.rows.append(self.length)


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_long_chain_is_copied_and_an_object_that_is_its_own_copy_is_not(engine):
    log = Log()
    ds.Simulation(Logging(log, 20_000), engine=engine).replicate(3, until=1.5)
    assert log.rows == [20_001] * 3


@pytest.mark.parametrize("told", [True, False])
def test_threads_lose_no_writes_to_shared_state(told):
    """They take turns, whether or not the workers know that the model compiles."""
    model = Logging(log := Log())
    ds.Simulation(model, engine="compiled").replicate(1, until=0.5)
    STARTS.clear()
    HITS[0] = 0
    tasks = [partial(ds.Simulation(model, engine="compiled").replicate, 5000, until=20.5) for _ in range(4)]
    with ThreadPoolExecutor(2) as pool:
        list(run_all(tasks, model, pool, told))
    assert (STARTS, HITS[0], len(log.rows)) == (list(range(5000)) * 4, 400_000, 400_000)


def test_a_model_that_keeps_to_itself_may_use_every_core():
    ds.steady_state(model := mm1(), until=1e5, seed=1)
    assert not writes_outside(model)


@dataclass(frozen=True, slots=True)
class Slotted:
    before: object


class Named(NamedTuple):
    before: object


class Restored(Link):
    def __getstate__(self):
        return [self.before]

    def __setstate__(self, state):
        self.before, self.restored = state[0], True


WRAPPERS = [Link, Slotted, Named, Restored, lambda x: [x], lambda x: (x,), lambda x: {1: x}, lambda x: deque([x], 3)]
WRAPPERS += [lambda x: defaultdict(list, a=x), lambda x: OrderedDict(a=x), lambda x: {Link(x): 1}]


def test_copies_are_as_pythons_own_at_any_depth():
    shared = [np.ones(2)]
    root = [shared]
    shared.append(root)
    for wrap in WRAPPERS:
        root.append(wrap((root[-1], shared)))
    twin = deep_copy(root)
    assert snapshot([root, twin], {}) == snapshot([root, copy.deepcopy(root)], {})
    for wrap in WRAPPERS * 300:
        root = wrap(root)
    assert len(list(reachable(deep_copy(root)))) == len(list(reachable(root))) > 3000


def test_other_parameter_values_reach_the_end_of_a_long_chain():
    model = Logging(Log(), 0)
    model.last = ds.Param("rate", 1.0)
    model.event("failure", ds.Exponential(rate=model.last))
    for _ in range(20_000):
        model.last = Link(model.last)
    twin = model.with_params(rate=3.0)
    link = twin.last
    for _ in range(20_000):
        link = link.before
    assert (link.value, twin.parameters(), model.parameters()) == (3.0, {"rate": 3.0}, {"rate": 1.0})
