"""Randomised quasi-Monte Carlo: unbiased, with intervals that cover, and far more precise where it can be."""

import math

import numpy as np
import pytest
from checks import covers, near, slope
from pert import Project
from scipy import integrate, stats
from zoo import exp, mm1

import desim as ds
from desim import Param
from desim.experiments.methods.quasi import _inverted


class Longer(ds.Static):
    def __init__(self, law, other):
        self.one, self.other = self.input("one", law), self.input("other", other)
        self.longer = self.tally("longer")

    def evaluate(self, sim):
        sim.record(self.longer, max(sim.sample(self.one), sim.sample(self.other)))


def longer(cdf):
    """The mean of the longer of such a time and one that is Exp(1)."""
    return integrate.quad(lambda x: 1 - cdf(x) * -math.expm1(-x), 0, 80, points=[1, 2, 5])[0]


def gamma(shape=2.0, scale=0.7):
    return Longer(ds.Gamma(shape=Param("shape", shape), scale=Param("scale", scale)), exp(1))


def exact(shape=2.0, scale=0.7):
    return longer(stats.gamma(shape, scale=scale).cdf)


@pytest.mark.parametrize("method", ["ipa", "lr", "fd"])
def test_values_and_derivatives_are_exact_to_a_tiny_error(method):
    result = ds.transient(gamma(), replications=1 << 17, quasi=True, gradient=method, seed=1, engine="compiled")
    near(result["longer"], exact(), 1e-4)
    near(result.gradient("longer", "scale"), slope(lambda x: exact(scale=x), 0.7), 3e-3, method)
    near(result.gradient("longer", "shape"), slope(exact, 2.0), 3e-3, method)


@pytest.mark.slow
def test_the_intervals_cover():
    results = [ds.transient(gamma(), replications=2048, quasi=True, gradient=True, seed=seed) for seed in range(100)]
    covers((result["longer"] for result in results), exact())
    covers((result.gradient("longer", "shape") for result in results), slope(exact, 2.0))


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (ds.TruncatedNormal(mu=1, sigma=1), stats.truncnorm(-1, np.inf, 1).cdf),
        (ds.Erlang(shape=3, rate=2), stats.gamma(3, scale=0.5).cdf),
        (ds.LogNormal(mu=0, sigma=0.5), stats.lognorm(0.5).cdf),
        (
            ds.Mixture(laws=[ds.Gamma(shape=0.3, scale=1), exp(2)], p=[0.5, 0.5]),
            lambda x: (stats.gamma(0.3).cdf(x) - math.expm1(-2 * x)) / 2,
        ),
    ],
    ids=["normal", "erlang", "lognormal", "mixture"],
)
def test_laws_are_drawn_by_inversion(law, cdf):
    result = ds.transient(Longer(law, exp(1)), replications=8192, quasi=True, seed=1, engine="python")
    near(result["longer"], longer(cdf), 2e-3)


class Job(ds.Static):
    def __init__(self, p):
        self.work, self.accident = self.input("work", exp(0.1)), self.input("accident", ds.Bernoulli(p=p))
        self.cost = self.tally("cost")

    def evaluate(self, sim):
        sim.record(self.cost, sim.sample(self.work) + 1000 * sim.draw(self.accident))


@pytest.mark.parametrize("p", [1.01 / 64, 0.25])
def test_a_jump_near_the_edge_of_a_stratum_shows_in_the_interval(p):
    results = [ds.transient(Job(p), replications=32 * 64, quasi=True, seed=seed) for seed in range(20)]
    for result in results:
        near(result["cost"], 10 + 1000 * p, 0.1)


@pytest.mark.parametrize("shape", [0.02, 0.5, 4, 1e4])
def test_the_quantiles_of_the_gamma_law(shape):
    class Given:
        def uniform(self):
            return u

    law = _inverted(ds.Gamma(shape=shape, scale=2))
    for u in (1e-4, 0.013, 0.5, 0.77, 1 - 1e-9):
        assert law.sample(Given()) == pytest.approx(stats.gamma(shape, scale=2).ppf(u), rel=1e-6)


def test_the_project_network_gains_a_thousand_times():
    result = ds.transient(Project(), replications=200_000, quasi=True, outputs="length", seed=1)
    assert result.details["gain"]["length"] > 1000 and result.details["replications"] == 49 * 4096


def test_draws_beyond_the_net_are_pseudo_random_and_workers_do_not_matter(monkeypatch):
    monkeypatch.setattr("desim.experiments.running.runs.HEAD", 1 << 18)
    asked = {"replications": 4096, "quasi": True, "outputs": "throughput.total", "seed": 1}
    one, two = (ds.transient(mm1(1, 1e9), 300, workers=n, **asked) for n in (1, 2))
    near(one["throughput.total"], 300, 0.001)
    assert one.estimates == two.estimates


def test_to_a_precision():
    result = ds.transient(gamma(), precision=5e-5, quasi=True, max_events=1e7, seed=1)
    near(result["longer"], exact(), 2.6e-5)
    assert not result.warnings


def test_what_it_does_not_go_with():
    with pytest.raises(ds.ModelError, match="quasi= is for transient"):
        ds.steady_state(mm1(), 10, quasi=True)
    with pytest.raises(ds.ModelError, match="does not go with antithetic"):
        ds.transient(gamma(), replications=10, quasi=True, antithetic=True)
