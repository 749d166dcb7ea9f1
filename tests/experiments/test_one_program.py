"""An experiment that plans again, or makes a pilot, needs no second program, and its numbers do not show that."""

from pathlib import Path

import pytest
from zoo import exp

import desim as ds
from desim.compiler import program

MODELS = Path(__file__).parents[2] / "models"
pytestmark = pytest.mark.filterwarnings("ignore:.*too short", "ignore::desim.DesimWarning")


@pytest.fixture
def programs(monkeypatch):
    """Gives the number that have been used, whether they were compiled or came from the cache."""
    kept = {}
    monkeypatch.setattr(program, "_programs", kept)
    return lambda: sum(map(len, kept.values()))


@pytest.mark.parametrize("gradient", [False, "ipa"])
def test_cycles_and_batches_share_one(programs, gradient):
    line = ds.load(MODELS / "tandem.toml")
    found = [ds.steady_state(line, until=until, gradient=gradient, seed=1) for until in (5000, 100, 5e3)]
    assert [result.method for result in found] == ["regenerative", "batch_means", "regenerative"]
    assert {result.engine for result in found} == {"compiled"}
    assert programs() == 1
    asked = ds.steady_state(line, until=100, gradient=gradient, seed=1, method="batch_means", engine="python")
    assert found[1]["system.sojourn"] == asked["system.sojourn"]


def test_so_do_the_pilot_of_a_quantile_and_every_seed(programs):
    desk = ds.Station(arrivals=exp(0.3), service=exp(ds.Param("mu", 1)), quantiles=[0.9])
    model = ds.Network({"desk": desk})
    for seed, until in enumerate((2000, 20, 300)):  # in 20, too few wait for a grid of the usual size
        assert ds.steady_state(model, until=until, outputs="desk.wait_p90", seed=seed).engine == "compiled"
    assert programs() == 1


def test_and_the_pilot_of_a_run_with_derivatives(programs):
    desk = ds.Station(arrivals=exp(0.3), service=exp(ds.Param("mu", 1)), quantiles=[0.9])
    result = ds.steady_state(ds.Network({"desk": desk}), until=2000, outputs="desk.wait_p90", gradient=True, seed=1)
    assert (result.engine, programs()) == ("compiled", 1)


def test_a_pilot_with_derivatives_places_the_grid_of_a_plain_one():
    desk = ds.Station(arrivals=exp(0.7), service=exp(ds.Param("mu", 1)), quantiles=[0.9])
    asked = {"until": 2000, "outputs": "desk.wait_p90", "seed": 1, "engine": "python", "method": "batch_means"}
    plain, scored = (ds.steady_state(ds.Network({"desk": desk}), gradient=x, warmup=0, **asked) for x in (False, "lr"))
    assert scored["desk.wait_p90"].value == pytest.approx(plain["desk.wait_p90"].value, rel=1e-12)


class Unsteady(ds.Model):
    """It claims to regenerate in a way that does not compile, and never does."""

    def __init__(self):
        self.tick, self.ticks = self.event("tick", exp(1)), self.counter("ticks")

    def start(self, sim):
        sim.schedule(self.tick)

    def fire(self, sim, event):
        sim.count(self.ticks)
        sim.schedule(self.tick)

    def regenerates(self, sim, event):
        return "nothing" in vars(self)


def test_a_test_for_cycles_that_does_not_compile_does_not_slow_the_batches():
    with pytest.raises(ds.ModelError, match="cannot run this"):
        ds.steady_state(Unsteady(), until=200, seed=1, engine="compiled")
    result = ds.steady_state(Unsteady(), until=200, seed=1)
    assert (result.method, result.engine) == ("batch_means", "compiled")


class Restless(ds.observers.Regeneration):
    """It finds too few cycles, and does not know what it is to be idle."""

    def on_event(self, sim, event):
        if sim.events % 50 == 0:
            sim.regenerate()


class Renewals(ds.Observer):
    def __init__(self):
        self.count = self.counter("renewals")

    def on_regenerate(self, sim):
        sim.count(self.count)


def test_a_users_own_detector_is_not_kept_for_the_batches():
    desk = ds.Network({"desk": ds.Station(arrivals=exp(0.5), service=exp(1))})
    result = ds.steady_state(desk, until=400, seed=1, observers=[Restless(), Renewals()])
    assert (result.method, result.engine, result["renewals"].value) == ("batch_means", "compiled", 0)
