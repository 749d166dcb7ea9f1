"""A network leaves undone what nobody will read, and no number shows it."""

from pathlib import Path

import numpy as np
import pytest
from zoo import exp

import desim as ds
from desim.inputs.dual import Dual
from desim.networks import Periods, Router, Shifts

MODELS = Path(__file__).parents[2] / "models"


class Onlooker(ds.Observer):
    """With a user's observer, nothing is spared."""

    def __init__(self):
        self.levels = set()

    def on_set(self, sim, level, old, new):
        self.levels.add(level.label)


class Bystander(ds.methods.Method):
    """With a user's method, no sum is dropped."""

    name = "bystander"


def emergency():
    return ds.load(MODELS / "emergency.toml")


def day_and_night():
    desk = ds.Station(
        arrivals=exp(1.5), servers=Shifts(servers=[2, 3], every=12), service=exp(1), patience=exp(0.2), routing="till"
    )
    return ds.Network({"desk": desk, "till": ds.Station(service=exp(3))}, periods=Periods(names=["am", "pm"], every=12))


def line(routing="c"):
    first = ds.Station(arrivals=exp(0.5), service=exp(ds.Param("mu", 1)), routing="b")
    second = ds.Station(service=exp(1.5), routing=routing)
    return ds.Network({"a": first, "b": second, "c": ds.Station(service=exp(2), discipline="ps")})


def run(model, until, **keywords):
    return ds.steady_state(model, until=until, seed=1, workers=1, **{"engine": "python", **keywords})


def numbers(estimate):
    return estimate.value, estimate.stderr


@pytest.mark.parametrize(
    ("make", "until", "outputs"),
    [
        (emergency, 4000, ["doctors.minor.wait", "triage.utilization", "system.urgent.jobs", "system.minor.loss"]),
        (day_and_night, 300, ["desk.pm.abandonment", "desk.am.utilization", "till.pm.sojourn"]),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_an_output_alone_is_what_it_is_among_all(make, until, outputs):
    keywords = {"method": "batch_means", "warmup": until / 10}
    whole = run(make(), until, observers=[Onlooker()], **keywords)
    for name in outputs:
        assert numbers(run(make(), until, outputs=[name], **keywords)[name]) == numbers(whole[name])


@pytest.mark.parametrize(
    ("make", "until", "warmup"), [(emergency, 150, 0), (day_and_night, 20, 0), (day_and_night, 15, 2)]
)
@pytest.mark.filterwarnings("ignore")
def test_so_is_every_output_of_a_day_and_what_the_horizon_cuts_off_it(make, until, warmup):
    def day(**keywords):
        return ds.transient(make(), until=until, warmup=warmup, replications=4, seed=1, engine="python", **keywords)

    def cut_off(result):
        return [warning for warning in result.warnings if "unfinished at the horizon" in warning]

    warned = 0
    for name in day().estimates:
        spared, whole = day(outputs=[name]), day(outputs=[name], observers=[Onlooker()], methods=[Bystander()])
        np.testing.assert_equal(numbers(spared[name]), numbers(whole[name]), err_msg=name)
        assert cut_off(spared) == cut_off(whole)
        warned += len(cut_off(spared))
    assert warned > 4


@pytest.mark.parametrize("gradient", ["ipa-unchecked", "lr"])
@pytest.mark.filterwarnings("ignore")
def test_so_is_its_derivative(gradient):
    keywords = {"outputs": ["c.jobs"], "gradient": gradient, "method": "regenerative"}
    spared, whole = run(line(), 600, **keywords), run(line(), 600, observers=[Onlooker()], **keywords)
    assert numbers(spared.gradient("c.jobs", "mu")) == numbers(whole.gradient("c.jobs", "mu"))


@pytest.mark.filterwarnings("ignore")
def test_a_users_observer_is_told_of_outputs_that_were_not_asked_for():
    onlooker = Onlooker()
    run(line(), 200, outputs=["a.wait"], observers=[onlooker], method="batch_means")
    assert {"b.queue", "c.jobs", "system.jobs"} <= onlooker.levels


@pytest.mark.filterwarnings("ignore")
def test_a_users_part_finds_stamps_and_levels():
    class Curious(Router):
        def choose(self, network, sim, job):
            assert isinstance(job.entered, Dual)
            assert sim.levels[network.system.jobs.index] == network.system.present
            return self.to[0]

    run(line(Curious(["c"])), 200, outputs=["a.wait"], method="batch_means")


@pytest.mark.filterwarnings("ignore")
def test_both_engines_take_jobs_of_equal_work_in_turn():
    sizes = ds.Categorical(p=[0.5, 0.3, 0.2], values=[1.0, 2.0, 4.0])
    model = ds.Network({"s": ds.Station(service=sizes, discipline="shortest", initial=38, routing="s")})
    keywords = {"outputs": ["s.wait"], "method": "batch_means"}
    python, compiled = (run(model, 1000, engine=engine, **keywords) for engine in ("python", "compiled"))
    assert numbers(python["s.wait"]) == numbers(compiled["s.wait"])
