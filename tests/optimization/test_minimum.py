"""Where the gradient vanishes and there is no minimum, or no single one. The shapes are polynomials in a and b."""

from collections import deque

import numpy as np
import pytest
from checks import near

import desim as ds

SADDLE, SUMMIT, CROSS, LEDGE, VALLEY, GORGE, LONE, TILTLESS, BOWL = range(9)
SQUARE = {"a": (-2, 2), "b": (-2, 2)}
RUN = {"seed": 1, "workers": 1, "replications": 500, "max_events": 4e6}


class Shape(ds.Static):
    def __init__(self, kind, a, b):
        self.a = self.input("a", ds.Deterministic(value=ds.Param("a", a)))
        self.b = self.input("b", ds.Deterministic(value=ds.Param("b", b)))
        self.noise = self.input("noise", ds.Uniform(low=-0.5, high=0.5))
        self.height, self.kind = self.tally("height"), kind

    def evaluate(self, sim):
        a, b, u, v = sim.sample(self.a), sim.sample(self.b), sim.sample(self.noise), sim.sample(self.noise)
        if self.kind == SADDLE:
            y = (a * a - 1) ** 2 + (b + u) ** 2
        elif self.kind == SUMMIT:
            y = (a * a - 1) ** 2 + (b * b - 1) ** 2 + u
        elif self.kind == CROSS:  # it rises along both axes
            y = a * b + (a * a + b * b) ** 2 / 8 + u
        elif self.kind == LEDGE:
            y = a * a * a + (b + u) ** 2 + 10
        elif self.kind == VALLEY:
            y = (a + b - 1 + u) ** 2
        elif self.kind == GORGE:
            y = (a + b - 1 + u) ** 2 + 0.002 * (a - b + v) ** 2
        elif self.kind == LONE:
            y = (a - 1 + u) ** 2
        elif self.kind == TILTLESS:
            y = a * v + (b + u) ** 2
        else:
            y = (a + u) ** 2 + (b + v) ** 2
        sim.record(self.height, y + 1)


def lowest(kind, a, b, bounds=SQUARE, **keywords):
    return ds.optimize(Shape(kind, a, b), "height", bounds=bounds, **RUN | keywords)


def holds(optimum, **values):
    return all(optimum.intervals[name].low <= x <= optimum.intervals[name].high for name, x in values.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "start", "keywords", "best"),
    [
        (SADDLE, (0, 1), {}, (1, 0)),
        (SADDLE, (0, 0), {"bounds": {"a": (0, 2), "b": (-1, 1)}}, (1, 0)),  # the ridge is on a bound
        (SUMMIT, (0, 0), {}, (1, 1)),
        (CROSS, (0, 0), {}, (1, 1)),
        (CROSS, (0, 0), {"constraints": ["a + b == 0"]}, (1, 1)),
    ],
)
def test_it_leaves_a_point_that_is_no_minimum(kind, start, keywords, best):
    optimum = lowest(kind, *start, **keywords)
    assert np.abs(list(optimum.params.values())) == pytest.approx(best, abs=0.02)
    assert not optimum.warnings


def test_it_leaves_a_summit_when_it_maximises_the_opposite():
    optimum = ds.optimize(Shape(SUMMIT, 0, 0), maximize="5 - height", bounds=SQUARE, **RUN)
    near(optimum.objective, 4, 0.01)


def test_it_passes_a_point_of_inflection():
    optimum = lowest(LEDGE, 0, 1)
    assert optimum.params["a"] == -2 and optimum.warnings == ['"a" is on its lower bound; a wider range may do better']


@pytest.mark.parametrize(
    ("kind", "names", "equally_good"),
    [
        (VALLEY, '"a", "b"', [{"a": -0.9, "b": 1.9}, {"a": 1.9, "b": -0.9}]),
        (LONE, '"b"', [{"b": -2}, {"b": 2}]),
        (TILTLESS, '"a"', [{"a": -2}, {"a": 2}]),
    ],
)
def test_a_flat_direction_is_said_and_is_inside_the_intervals(kind, names, equally_good):
    optimum = lowest(kind, 1, 1)
    assert any(f"flat, or too noisy to show a rise, along {names}, so" in warning for warning in optimum.warnings)
    assert all(holds(optimum, **values) for values in equally_good)
    near(optimum.objective, 1 + 1 / 12, 0.01)


def test_a_flat_parameter_leaves_the_interval_of_another_alone():
    near(lowest(LONE, 0, 1).intervals["a"], 1, 0.01)


@pytest.mark.slow
def test_it_follows_a_narrow_gorge_to_its_end():
    optimum = lowest(GORGE, 1.8, -1, max_events=2e7)
    near(optimum.intervals["a"], 0.5, 0.2)
    assert not optimum.warnings


def test_a_bound_is_exact_only_where_the_slope_presses_on_it():
    """The best a is 0, just inside its bound; b would go well below its own."""
    found = [lowest(BOWL, 1, 1, {"a": (-0.001, 2), "b": (0.5, 2)}, seed=seed) for seed in range(10)]
    assert sum(holds(optimum, a=0) for optimum in found) >= 8
    assert all(0 < optimum.intervals["a"].half_width < 0.02 for optimum in found)
    assert all(optimum.intervals["b"].low == optimum.intervals["b"].high == 0.5 for optimum in found)


class Chain(ds.Static):
    """A bowl in all but the last of many parameters, which starts on the ridge between two wells."""

    def __init__(self, count):
        self.xs = [self.input(f"x{i}", ds.Deterministic(value=ds.Param(f"x{i}", 0.0))) for i in range(count)]
        self.noise, self.height = self.input("noise", ds.Uniform(low=-0.5, high=0.5)), self.tally("height")

    def evaluate(self, sim):
        first, last = sim.sample(self.xs[0]), sim.sample(self.xs[-1])
        total = 1 + ((first - last) ** 2 - 1) ** 2 + 3 * (first + last + sim.sample(self.noise)) ** 2
        for i in range(1, len(self.xs) - 1):
            total += (sim.sample(self.xs[i]) + sim.sample(self.noise)) ** 2
        sim.record(self.height, total)


@pytest.mark.slow
def test_it_leaves_a_saddle_among_many_parameters():
    bounds = {f"x{i}": (-2, 2) for i in range(14)}
    optimum = ds.optimize(Chain(14), "height", bounds=bounds, **RUN | {"max_events": 5e5})
    assert abs(optimum.params["x0"] - optimum.params["x13"]) == pytest.approx(1, abs=0.02)


class Ambulances(ds.Model):
    """Five bases in a square town, of which two are to be placed. The nearest free ambulance answers a call."""

    def __init__(self, places):
        self.call = self.event("call", ds.Exponential(mean=10))
        self.back = [self.event(f"back {i}") for i in range(5)]
        every = [15, 15, 5, 15, 5, 5, *(ds.Param(f"p{i}", x) for i, x in enumerate(places))]
        self.bases = [self.input(f"base {i}", ds.Deterministic(value=x)) for i, x in enumerate(every)]
        self.where = self.input("where", ds.Triangular(low=0, mode=20, high=20))
        self.scene = self.input("scene", ds.Exponential(mean=10))
        self.response, self.calls = self.tally("response"), deque()

    def start(self, sim):
        sim.schedule(self.call)

    def distance(self, sim, i, x, y):
        return abs(sim.sample(self.bases[2 * i]) - x) + abs(sim.sample(self.bases[2 * i + 1]) - y)

    def send(self, sim, i):
        called, x, y, work = self.calls.popleft()
        way = self.distance(sim, i, x, y)
        sim.record(self.response, sim.stamp() - called + way)
        sim.schedule(self.back[i], after=2 * way + work)

    def fire(self, sim, event):
        if event == self.call:
            x, y = sim.sample(self.where), sim.sample(self.where)
            self.calls.append((sim.stamp(), x, y, sim.sample(self.scene)))
            sim.schedule(self.call)
            free = [i for i in range(5) if not sim.pending(self.back[i])]
            if free:
                self.send(sim, min(free, key=lambda i: self.distance(sim, i, x, y)))
        elif self.calls:
            self.send(sim, event - 1)


@pytest.mark.slow
def test_two_bases_that_start_in_one_place_are_parted():
    """Together they can do no better than about 8.85."""
    bounds, keywords = {f"p{i}": (0, 20) for i in range(4)}, RUN | {"replications": 50, "max_events": 2e7}
    optimum = ds.optimize(Ambulances([6.0] * 4), "response", bounds=bounds, until=1440, **keywords)
    p0, p1, p2, p3 = optimum.params.values()
    assert abs(p0 - p2) + abs(p1 - p3) > 2 and optimum.events <= 2e7
    assert ds.transient(optimum.model, 1440, replications=10_000, seed=2, workers=1)["response"].high < 8.7
