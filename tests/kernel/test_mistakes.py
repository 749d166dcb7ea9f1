"""What a beginner gets wrong is named, with the remedy, and never gives a plausible number in silence."""

import random

import numpy as np
import pytest
from checks import near

import desim as ds


class Ticks(ds.Model):
    def __init__(self, extra=None):
        self.rate, self.extra = ds.Param("rate", 1.0), extra
        self.tick, self.ticks = self.event("tick", ds.Exponential(rate=self.rate)), self.counter("ticks")

    def start(self, sim):
        sim.schedule(self.tick)

    def fire(self, sim, event):
        sim.count(self.ticks)
        self.step(sim)

    def step(self, sim):
        sim.schedule(self.tick)


class ByName(Ticks):
    def step(self, sim):
        sim.schedule("tick")


class Delays(Ticks):
    def step(self, sim):
        sim.schedule(self.tick, 2.0)


class AddsToOutput(Ticks):
    def step(self, sim):
        self.ticks += 1


class ComparesOutput(Ticks):
    def step(self, sim):
        if self.ticks > 3:
            sim.stop()


class AddsParam(Ticks):
    def step(self, sim):
        sim.schedule(self.tick, at=sim.now + self.rate)


class Waits(Ticks):
    def fire(self, sim, event):
        yield sim.schedule(self.tick)


class LacksSim(Ticks):
    def fire(self, event):
        pass


@pytest.mark.parametrize("engine", ["auto", "python"])
@pytest.mark.parametrize(
    ("model", "words"),
    [
        (ByName, "'tick' is not an event"),
        (Delays, "give a delay as after="),
        (AddsToOutput, '"ticks" is an output'),
        (ComparesOutput, '"ticks" is an output'),
        (AddsParam, "^rate is used as a plain number"),
        (Waits, "Waits.fire has a yield"),
        (LacksSim, r"must be defined as fire\(self, sim, event\)"),
    ],
)
def test_a_wrong_model(model, words, engine):
    with pytest.raises(ds.ModelError, match=words):
        ds.Simulation(model(), seed=1, engine=engine).run(until=10)


class Misspells(Ticks):
    def step(self, sim):
        if self.extra:
            sim.shedule(self.tick)
        sim.schedule(self.tick, delay=2)


def test_a_misspelt_call_gets_a_public_name():
    with pytest.raises(AttributeError, match='did you mean "schedule"'):
        ds.Simulation(Misspells(True), seed=1).run(until=10)
    with pytest.raises(TypeError, match=r"^schedule\(\).*delay.*after"):
        ds.Simulation(Misspells(False), seed=1).run(until=10)


class Tosses(Ticks):
    def step(self, sim):
        sim.schedule(self.tick, after=self.extra.random())


@pytest.mark.parametrize("generator", [np.random.default_rng(1), np.random.RandomState(1), random.Random(1)])
def test_a_generator_of_the_models_own_may_be_kept_and_not_drawn_from(generator):
    with pytest.raises(ds.ModelError, match="every replication would get the same copy"):
        ds.transient(Tosses(generator), until=5, replications=9, engine="python")
    near(ds.transient(Ticks(generator), until=5, replications=2000, seed=1)["ticks"], 1)


class Freezes(Ticks):
    def __init__(self):
        super().__init__()
        self.extra = 2 * self.rate.value


def test_a_parameter_taken_as_a_plain_number_is_reported_when_it_matters():
    def warned(model, **keywords):
        return any(".value" in w for w in ds.steady_state(model, 1e3, engine="python", seed=1, **keywords).warnings)

    assert warned(Freezes(), gradient=True) and warned(Freezes().with_params(rate=2))
    printed = Ticks()
    assert printed.rate.value == 1 and not warned(printed, gradient=True) and not warned(Freezes())


class Forgets(Ticks):
    def step(self, sim):
        pass


def test_a_run_that_is_left_without_clocks_is_not_told_to_run_longer():
    (warning,) = ds.steady_state(Forgets(), 100, engine="python", seed=1).warnings
    assert "no clock was left running after 1 events" in warning


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: ds.Exponential(0.5), "Exponential: its arguments must be named; it takes rate=, mean="),
        (lambda: ds.Poisson(rate=2), "Poisson: .*it takes mean="),
        (lambda: ds.steady_state(Ticks(), 10, params={"rate": 2}), "with_params"),
        (lambda: ds.steady_state(Ticks(), 10, rate=2), r"with_params\(rate="),
    ],
)
def test_a_wrong_call(mistake, words):
    with pytest.raises(ds.ModelError, match=words):
        mistake()


def test_what_one_would_try_first():
    model = Ticks()
    result = ds.steady_state(model, 1e3, engine="python", seed=1)
    assert result[model.ticks] is result["ticks"]
    assert f"{ds.Estimate(1, 0.1, 0.8, 1.25, ''):.2f}" == "1.00 [0.80, 1.25]"
    assert (
        ds.Gamma(shape=4, mean=2).moments() == (2, 1)
        and repr(ds.Erlang(shape=2, mean=4)) == "Erlang(shape=2, rate=0.5)"
    )
    with pytest.raises(AttributeError, match="LogNormal"):
        ds.Lognormal  # noqa: B018
