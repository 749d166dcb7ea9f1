"""What a run cannot know, it says; and neither noise nor stillness narrows an interval."""

import math
from pathlib import Path

import numpy as np
import pytest
from checks import covers, long_run, near, slope
from scipy import stats
from zoo import Queue, exp, mm1

import desim as ds
from desim import Param, Station
from desim.library.networks.theorems import theorem
from desim.networks import Fork


def quiet(results):
    return [result for result in results if not result.warnings]


def spare(outage, **rewards):
    rates = {"2 up": {"1 up": 2 * Param("f", 1e-3)}, "1 up": {"2 up": 1, "0 up": outage}, "0 up": {"1 up": 0.01}}
    return ds.MarkovChain(rates=rates, rewards=rewards)


def test_an_output_that_never_moved_has_no_interval():
    model = spare(1e-6, available={"2 up": 1, "1 up": 1}, power={"2 up": 7, "1 up": 7})
    result = ds.steady_state(model, 1e6, gradient=True, seed=1)
    assert [result[name].value for name in result] == pytest.approx([1, 7])
    assert all(math.isnan(e.stderr) for name in result for e in (result[name], result.gradient(name, "f")))
    assert '"available", "power"' in result.warnings[0]


def test_unless_the_structure_says_so():
    result = ds.steady_state(spare(1e-6, rent=dict.fromkeys(["2 up", "1 up", "0 up"], 7)), 1e6, seed=1)
    assert result["rent"].value == pytest.approx(7) and result["rent"].stderr < 1e-9 and not result.warnings
    fixed = Queue(ds.Deterministic(value=1), ds.Deterministic(value=0.5))
    result = ds.transient(fixed, 10.75, replications=3, engine="python")
    assert (result["sojourn"].value, result["sojourn"].stderr, result["loss"].stderr) == (0.5, 0, 0)
    assert not result.warnings


def test_the_doubt_reaches_a_formula():
    model = spare(1e-6, available={"2 up": 1, "1 up": 1}, repairing={"1 up": 1, "0 up": 1})
    result = ds.steady_state(model, 1e6, outputs="repairing + 1e4 * (1 - available)", seed=1)
    assert 'leaves out what "available" would add' in result.warnings[0]


def test_a_law_that_was_never_drawn_from_gives_no_derivative():
    rates = {"a": {"b": 1, "c": 1e-9}, "b": {"a": 1}, "c": {"a": Param("r", 1e-9)}}
    result = ds.steady_state(ds.MarkovChain(rates=rates, rewards={"x": {"a": 1}}), 1e4, gradient=True, seed=1)
    assert math.isnan(result.gradient("x", "r").value) and 'a law that "r" enters' in result.warnings[0]


@pytest.mark.parametrize(
    ("law", "heavy"),
    [
        (ds.Pareto(shape=2.5, scale=0.6), True),
        (ds.Mixture(laws=[exp(2), ds.Pareto(shape=3.5, scale=1)], p=[0.9, 0.1]), True),
        (stats.lomax(3, scale=2), True),
        (ds.Pareto(shape=7, scale=0.6), False),
        (stats.gamma(2, scale=0.4), False),
    ],
    ids=["pareto", "mixture", "scipy", "light pareto", "light scipy"],
)
def test_a_law_with_infinite_moments_is_named(law, heavy):
    result = ds.steady_state(Queue(exp(0.5), law), 300, outputs="jobs", seed=1, engine="python")
    assert any('the law of "departure" has so heavy a tail' in warning for warning in result.warnings) == heavy


@pytest.mark.slow
def test_the_derivative_of_a_quantile_covers():
    name = "sojourn.quantile(0.9)"
    runs = (ds.steady_state(mm1(0.5), 5e4, outputs=name, gradient=True, params="mu", seed=s) for s in range(120))
    covers((result.gradient(name, "mu") for result in runs), math.log(0.1) / 0.25)


def test_weights_that_favour_long_cycles_are_not_trusted_early():
    asked = {"until": 3e4, "outputs": "jobs", "gradient": True, "params": "lam"}
    runs = [ds.what_if(mm1(0.7), [{"lam": 0.75}], seed=seed, **asked)[0] for seed in range(60)]
    found = [result.gradient("jobs", "lam") for result in quiet(runs)]
    assert sum(not e.low <= 16 <= e.high for e in found) <= 1
    (long,) = ds.what_if(mm1(0.7), [{"lam": 0.72}], seed=1, **asked | {"until": 3e6})
    near(long.gradient("jobs", "lam"), 1 / 0.28**2, 0.03)
    assert not long.warnings


@pytest.mark.slow
def test_input_uncertainty_follows_a_queue_towards_saturation():
    def run(seed):
        fit = ds.fit(ds.Exponential, np.random.default_rng(seed).exponential(1, 100), "work")
        return ds.steady_state(Queue(exp(0.8), fit.law), 1e5, outputs="sojourn", seed=seed, workers=1)

    runs = [run(seed) for seed in range(80)]
    found = [result.overall["sojourn"] for result in quiet(runs)]
    assert len(found) >= 25 and np.mean([e.low <= 5 <= e.high for e in found]) >= 0.9
    assert all(e.high - e.value > 1.5 * (e.value - e.low) for e in found)
    assert any("the data leave open that the system is unstable" in w for result in runs for w in result.warnings)


def test_a_noisy_gradient_does_not_hide_the_data():
    def jobs(rate):
        return long_run(lambda n: [(min(n + 1, 30), 0.8), (max(n - 1, 0), rate)], 0, float)

    fit = ds.fit(ds.Exponential, np.random.default_rng(1).exponential(1, 4000), "work")
    rate = fit.params["work.rate"]
    truth = abs(slope(jobs, rate)) * rate / 4000**0.5
    for seed in (1, 2, 3):
        result = ds.steady_state(Queue(exp(0.8), fit.law, 30), 3e5, outputs="jobs", gradient=True, seed=seed)
        from_data = result.overall["jobs"].stderr * result.details["variance_shares"]["jobs"]["work"] ** 0.5
        assert 0.8 * truth < from_data < 1.3 * truth


@pytest.mark.slow
@pytest.mark.parametrize("gradient", [False, True])
def test_the_share_of_the_data_on_the_production_line(gradient):
    """Runs at the two ends of the interval of the mean milling time lie 1.94 apart."""
    line = ds.load(Path(__file__).parents[2] / "models" / "production_line.toml")
    result = ds.steady_state(line, 3e6, outputs="system.sojourn", gradient=gradient, params="press", seed=1)
    overall, share = result.overall["system.sojourn"], result.details["variance_shares"]["system.sojourn"]
    assert overall.half_width == pytest.approx(1.0, abs=0.15)
    assert share["milling.service"] == pytest.approx(1 - (result["system.sojourn"].stderr / overall.stderr) ** 2)


def forked(**branch):
    split = Station(arrivals=exp(0.3), service=exp(Param("m0", 0.6)), routing=Fork(["a", "b"]))
    return {"split": split, "a": Station(service=exp(1), **branch), "b": Station(service=exp(0.5))}


def test_only_listed_structures_are_proved():
    def one(**keys):
        return {"q": Station(arrivals=exp(0.3), service=exp(1), **keys)}

    proved = [one(), one(servers=3, routing={"q": 0.2}), one(discipline="lifo"), forked()]
    meeting = forked(routing="c") | {"b": Station(service=exp(1), routing="c"), "c": Station(service=exp(2))}
    others = [one(speed=[1, 0.5]), one(discipline="ps"), one(arrival_batch=2), one(capacity=3), one(patience=exp(1))]
    others += [forked(arrivals=exp(0.5)), forked(discipline="lifo"), forked(servers=2), meeting]
    assert all(theorem(ds.Network(stations)) for stations in proved)
    assert not any(theorem(ds.Network(stations)) for stations in others)


@pytest.mark.slow
def test_parts_of_forked_jobs_that_meet_other_jobs():
    """The output of `split` is Poisson whatever its rate (Burke 1956), so only its own jobs depend on that."""
    result = ds.steady_state(ds.Network(forked(arrivals=exp(0.5))), 8e6, gradient=True, outputs="system.jobs", seed=1)
    near(result.gradient("system.jobs", "m0"), -0.3 / 0.3**2, 0.1)


class Tiring(Queue):
    """A server whose speed depends on the number present. `spare` more parameters call for the backward sweep."""

    def __init__(self, lam, speeds, spare=0):
        super().__init__(exp(lam), exp(Param("mu", 1.0) + sum(Param(f"x{k}", 0.0) for k in range(spare))))
        self.speeds = [float(x) for x in speeds]

    def fire(self, sim, event):
        super().fire(sim, event)
        sim.set_speed(self.departure, self.speeds[min(max(self.n, 1), len(self.speeds)) - 1])


def tired(lam, speeds):
    def jobs(mu):
        weights = np.cumprod([1] + [lam / mu / speeds[min(n, len(speeds)) - 1] for n in range(1, 900)])
        return weights @ np.arange(900) / weights.sum()

    return slope(jobs, 1.0)


@pytest.mark.parametrize(
    ("lam", "speeds", "spare", "method"),
    [
        (0.4, [3, 3, 0.55], 0, "lr"),
        (0.9, [1, 1.2, 1.5], 0, "ipa"),
        pytest.param(0.4, [3, 3, 0.55], 60, "lr", marks=pytest.mark.slow),
    ],
)
def test_speeds_that_fall_rule_out_ipa(lam, speeds, spare, method):
    result = ds.steady_state(Tiring(lam, speeds, spare), 4e6, gradient=True, outputs="jobs", seed=1)
    near(result.gradient("jobs", "mu"), tired(lam, speeds), 0.1, method)


@pytest.mark.slow
def test_a_network_whose_speeds_fall_covers():
    net = ds.Network({"q": Station(arrivals=exp(0.4), service=exp(Param("mu", 1)), speed=[3, 3, 0.55])})
    runs = (ds.steady_state(net, 2e6, gradient=True, outputs="q.jobs", seed=seed) for seed in range(60))
    found, truth = [result.gradient("q.jobs", "mu") for result in runs], tired(0.4, [3, 3, 0.55])
    assert sum(e.low <= truth <= e.high for e in found) >= 54


def test_a_run_that_wanders_is_too_short():
    runs = [ds.steady_state(mm1(0.98), 3e3, outputs="jobs", method="batch_means", seed=seed) for seed in range(1, 41)]
    assert sum(not result["jobs"].low <= 49 <= result["jobs"].high for result in quiet(runs)) <= 2
