"""An experiment that plans again, or makes a pilot, needs no second program, and its numbers do not show that."""

from pathlib import Path

import pytest
from zoo import Queue, Ticks, exp, mm1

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


@pytest.mark.parametrize("gradient", [False, "ipa", "lr"])
def test_cycles_and_batches_share_one(programs, gradient):
    line = ds.load(MODELS / "tandem.toml")
    found = [ds.steady_state(line, until=until, gradient=gradient, seed=1) for until in (5000, 100, 5e3)]
    assert [result.method for result in found] == ["regenerative", "batch_means", "regenerative"]
    assert {result.engine for result in found} == {"compiled"}
    assert programs() == 1
    asked = ds.steady_state(line, until=100, gradient=gradient, seed=1, method="batch_means", engine="python")
    assert found[1]["system.sojourn"] == asked["system.sojourn"]
    if gradient:
        ours, theirs = (result.gradient("system.sojourn", "mu1") for result in (found[1], asked))
        assert (ours.value, ours.stderr) == (theirs.value, theirs.stderr)


def test_so_do_cycles_and_windows_where_the_twins_copy_the_model(programs):
    found = [ds.steady_state(mm1(), until=until, gradient="lr", seed=1) for until in (5000, 50)]
    assert [(result.method, result.engine) for result in found] == [
        (x, "compiled") for x in ("regenerative", "batch_means")
    ]
    assert programs() == 1
    asked = ds.steady_state(mm1(), until=50, gradient="lr", seed=1, method="batch_means", engine="python")
    assert found[1].gradient("jobs", "mu") == asked.gradient("jobs", "mu")


class Ticket:
    def __deepcopy__(self, memo):
        return Ticket()


class Ticketed(Queue):
    def fire(self, sim, event):
        self.ticket = Ticket()
        super().fire(sim, event)


def test_cycles_compile_though_the_copies_for_windows_would_not():
    model = Ticketed(exp(0.5), exp(ds.Param("mu", 1)))
    with pytest.raises(ds.ModelError, match="copies the model"):
        ds.steady_state(model, until=100, gradient="lr", seed=1, method="batch_means", engine="compiled")
    result = ds.steady_state(model, until=1e5, gradient="lr", seed=1)
    assert (result.method, result.engine) == ("regenerative", "compiled")
    plain = ds.steady_state(mm1(0.5), until=1e5, gradient="lr", params="mu", seed=1)
    assert result.gradient("jobs", "mu") == plain.gradient("jobs", "mu")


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


class Oven(ds.Model):
    """A loaf is always done before the bell, and the model counts on that."""

    def __init__(self):
        self.done = self.event("done", ds.Uniform(low=0, high=ds.Param("longest", 1)))
        self.bell = self.event("bell", ds.Deterministic(value=2))
        self.baking = self.tally("baking")
        self.metric("slow", self.baking.quantile(0.9))

    def start(self, sim):
        self.is_baking, self.began = True, sim.stamp()
        sim.schedule(self.done)
        sim.schedule(self.bell)

    def fire(self, sim, event):
        if event == self.done:
            self.is_baking = False
            sim.record_since(self.baking, self.began)
        elif self.is_baking:
            raise RuntimeError("the bell rang first")
        else:
            self.start(sim)


def test_a_pilot_is_made_again_if_the_model_fails_in_a_trial_of_ipa():
    result = ds.steady_state(Oven(), until=2e4, outputs=["slow", "baking"], gradient=True, seed=1, engine="python")
    assert abs(result["slow"].value - 0.9) < 4 * result["slow"].stderr < 0.02


class Unsteady(Ticks):
    """It claims to regenerate in a way that does not compile, and never does."""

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
