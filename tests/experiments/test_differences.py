"""The step of a finite difference follows the output's response, and what bias remains is in the interval."""

import math
from statistics import NormalDist

import pytest
from checks import covers, near, slope
from zoo import Queue, exp

import desim as ds
from desim import Param

density = NormalDist().pdf


class Filler(ds.Static):
    """The share of weights between two bounds, where the weight is a setpoint plus noise."""

    def __init__(self, setpoint, low, high, sigma=1.0):
        self.setpoint = self.input("setpoint", ds.Deterministic(value=Param("setpoint", setpoint)))
        self.noise = self.input("noise", ds.TruncatedNormal(mu=0, sigma=sigma, low=-8 * sigma, high=8 * sigma))
        self.good, self.weight, self.low, self.high = self.tally("good"), self.tally("weight"), float(low), float(high)

    def evaluate(self, sim):
        weight = sim.sample(self.setpoint) + sim.sample(self.noise)
        sim.record(self.good, 1.0 if self.low < weight < self.high else 0.0)
        sim.record(self.weight, weight)


def filled(*numbers, replications=100_000, seed=1):
    return ds.transient(Filler(*numbers), replications=replications, gradient=True, seed=seed, workers=1)


@pytest.mark.parametrize(
    ("setpoint", "low", "high", "sigma"),
    [
        (500, 499, 503, 1),  # a share of the parameter steps over all that happens
        (100, 0, 100, 1),  # an inflection
        (1e6, 1e6 - 0.01, 1e6 + 0.03, 0.01),
        (0, -0.001, 0.003, 0.001),
        (0, -1000, 3000, 1000),  # and here over nothing
        (1e-4, -1, 3, 1),
    ],
)
def test_the_step_follows_the_output(setpoint, low, high, sigma):
    result = filled(setpoint, low, high, sigma)
    truth = (density((low - setpoint) / sigma) - density((high - setpoint) / sigma)) / sigma
    near(result.gradient("good", "setpoint"), truth, 0.05, "fd")
    near(result.gradient("weight", "setpoint"), 1, 1e-6)
    assert not result.warnings


def test_the_intervals_cover():
    found = (filled(500, 499, 503, replications=4000, seed=seed).gradient("good", "setpoint") for seed in range(60))
    covers(found, density(1) - density(3))


class Shape(ds.Static):
    def __init__(self, at, jump):
        self.x, self.noise = self.input("x", ds.Deterministic(value=Param("x", at))), self.input("noise", exp(1))
        self.y, self.jump = self.tally("y"), jump

    def evaluate(self, sim):
        x = float(sim.sample(self.x))
        sim.record(self.y, (self.jump + 3 * (x - 1) if x > 1 else 0.0) + x + sim.draw(self.noise))


def shaped(at, jump):
    return ds.transient(Shape(at, jump), replications=200, gradient=True, seed=1)


@pytest.mark.parametrize("jump", [0.0, 1.0])
def test_a_corner_or_a_jump_is_named_and_one_nearby_is_avoided(jump):
    assert "may not exist" in shaped(1.0, jump).warnings[0]
    nearby = shaped(1.001, jump)
    near(nearby.gradient("y", "x"), 4, 1e-6, "fd")
    assert not nearby.warnings


def test_no_path_that_felt_the_step_is_not_a_slope_of_exactly_zero():
    found = filled(0, -1e9, 0.5, 1e9, replications=200).gradient("good", "setpoint")
    assert found.low < (density(1) - density(0)) / 1e9 < found.high


def loss(work):
    """M/D/1 with no waiting room."""
    return 0.9 * work / (1 + 0.9 * work)


def to_a_precision(precision, **budget):
    model = Queue(exp(0.9), ds.Deterministic(value=Param("d", 1.0)), 1)
    return ds.steady_state(model, precision={("loss", "d"): precision}, gradient=True, outputs="loss", seed=1, **budget)


def test_a_difference_reaches_the_precision_that_was_asked_for():
    result = to_a_precision(0.02)
    found = result.gradient("loss", "d")
    near(found, slope(loss, 1.0), 0.011, "fd")
    assert found.half_width <= 0.02 * found.value and not result.warnings


def test_or_says_that_the_budget_ran_out():
    result = to_a_precision(0.001, max_events=3e6)
    assert "the budget ran out before d(loss)/d(d)" in result.warnings[0]
    assert result.events + result.details["difference_events"] <= 3.3e6


def test_a_step_does_not_reach_into_overload():
    model = Queue(exp(0.95), ds.Deterministic(value=Param("d", 1.0)))
    found = ds.steady_state(model, 4e6, gradient="fd", outputs="jobs", seed=1).gradient("jobs", "d")
    near(found, slope(lambda d: 0.95 * d + (0.95 * d) ** 2 / (2 - 1.9 * d), 1.0), 0.08)
    assert math.isfinite(found.half_width)
