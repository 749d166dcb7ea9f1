"""Learned controls."""

import numpy as np
import pytest
from checks import covers, near, slope
from scipy import integrate
from zoo import Counting, Queue, exp, mm1

import desim as ds
from desim.analysis.controls import less_noise
from desim.analysis.ridge import ridge
from desim.analysis.series import Series
from desim.experiments.methods.features import EXACT_MOMENTS
from desim.inputs.streams import Stream


def test_values_and_both_kinds_of_derivative_gain_on_the_same_path():
    for how in ("ipa", "lr"):
        plain, quiet = (
            ds.steady_state(mm1(), until=1e6, gradient=how, outputs="jobs", params="mu", controls=controls, seed=1)
            for controls in (False, None)
        )
        near(quiet["jobs"], 4, 0.003)
        near(quiet.gradient("jobs", "mu"), -20, 0.012, how)
        assert quiet["jobs"].stderr < plain["jobs"].stderr / 4
        assert quiet.gradient("jobs", "mu").stderr < plain.gradient("jobs", "mu").stderr / 4
        assert quiet.events == plain.events and "pilot_events" in quiet.details and "pilot_events" not in plain.details


def test_a_law_that_is_not_exponential():
    """Pollaczek and Khinchine."""
    model = Queue(exp(0.7), ds.LogNormal(mean=ds.Param("mean", 1), sd=0.8))
    result = ds.steady_state(model, until=2e6, gradient="lr", outputs="sojourn", seed=1)
    sojourn = lambda mean: mean + 0.7 * (mean**2 + 0.64) / (2 * (1 - 0.7 * mean))  # noqa: E731
    near(result["sojourn"], sojourn(1), 0.002)
    near(result.gradient("sojourn", "mean"), slope(sojourn, 1.0), 0.015)


def test_replications():
    ward = Counting(3.0, 0.1, servers=10**6)
    plain, quiet = (ds.transient(ward, 20, replications=20_000, controls=x, seed=1)["jobs"] for x in (False, None))
    near(quiet, 30 * (1 - (1 - np.exp(-2)) / 2), 0.001)
    assert quiet.stderr < plain.stderr / 1.3


def test_the_numbers_do_not_depend_on_the_workers():
    one, two = (ds.steady_state(mm1(), until=6e6, outputs="jobs", workers=n, seed=1)["jobs"] for n in (1, 2))
    assert one == two


class Misstated(ds.Exponential):
    def moments(self):
        return 1.01, 1.0


def test_a_law_of_your_own_is_not_trusted():
    near(ds.steady_state(Queue(exp(0.8), Misstated(rate=1)), until=3e6, outputs="jobs", seed=1)["jobs"], 4, 0.006)


LAWS = [
    ds.Exponential(rate=2),
    ds.Gamma(shape=0.7, mean=2),
    ds.Erlang(shape=3, mean=2),
    ds.Weibull(shape=1.7, scale=2),
    ds.LogNormal(mean=2, sd=1),
    ds.Pareto(shape=9, scale=2),
    ds.TruncatedNormal(mu=1, sigma=2, low=0.5, high=4),
    ds.Uniform(low=1, high=4),
    ds.Triangular(low=1, mode=2, high=6),
    ds.Normal(mean=2, sd=1.5),
    ds.Beta(alpha=2, beta=3, low=1, high=6),
    ds.Pert(low=1, mode=2, high=6),
    ds.Empirical(data=[1, 2, 2, 7]),
    ds.Deterministic(value=3),
    ds.Bernoulli(p=0.3),
    ds.Categorical(p=[0.2, 0.5, 0.3]),
    ds.Poisson(mean=3.5),
    ds.Geometric(p=0.3),
]


def test_every_trusted_law_is_tried():
    assert {type(law) for law in LAWS} == EXACT_MOMENTS


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_trusted_moments_are_those_of_the_density_and_of_the_draws(law):
    (mean, variance), stream = law.moments(), Stream(1, "x")
    draws = np.array([law.sample(stream) for _ in range(20_000)], float)
    for terms in (draws - mean, (draws - mean) ** 2 - variance):
        assert abs(terms.mean()) <= 4 * terms.std() / len(terms) ** 0.5 + 1e-12
    if isinstance(law, ds.Empirical):
        assert (mean, variance) == pytest.approx((3, 5.5))
    elif law.discrete and variance:
        values = np.arange(int(draws.min()), 3 if isinstance(law, ds.Categorical) else 2 if mean < 1 else 150)
        chances = np.exp([law.log_density(float(k)) for k in values])
        assert (chances @ values, chances @ (values - mean) ** 2) == pytest.approx((mean, variance), rel=1e-9)
    elif variance:
        ends = [np.nan_to_num(law.lowest()), mean, 4, 6, np.inf]
        parts = [(a, b) for a, b in zip(ends, ends[1:], strict=False)]  # noqa: RUF007
        moment = lambda f: sum(integrate.quad(lambda x: f(x) * np.exp(law.log_density(x)), *p)[0] for p in parts)  # noqa: E731
        assert (moment(lambda x: x), moment(lambda x: (x - mean) ** 2)) == pytest.approx((mean, variance), rel=1e-6)


def test_the_ridge_finds_true_weights_and_claims_no_gain_from_noise():
    random = np.random.default_rng(1)
    terms, noise = random.normal(size=(400, 30)), random.normal(size=(400, 2))
    fit = ridge(terms, noise + np.outer(terms[:, 0], [3, 0]), False)
    assert fit.weights[0, 0] == pytest.approx(3, abs=0.2)
    assert fit.left[0] == pytest.approx(0.1, abs=0.03) and fit.left[1] > 0.98


def test_a_control_that_has_gone_wrong_is_left_out():
    errors = np.random.default_rng(1).normal(size=(50, 1)) / 50**0.5 * np.ones(3)
    noise = Series(np.array([0.5, 50.0, 0.5]), errors * [0.9, 0.9, -3], np.zeros(3))
    assert less_noise(Series(np.full(3, 7.0), errors, np.zeros(3)), noise).value.tolist() == [6.5, 7, 7]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["ipa", "lr"])
def test_controlled_intervals_cover(how):
    keywords = {"until": 4e5, "gradient": how, "outputs": "jobs", "params": "mu"}
    results = [ds.steady_state(mm1(), seed=seed, **keywords) for seed in range(60)]
    covers((result["jobs"] for result in results), 4)
    covers((result.gradient("jobs", "mu") for result in results), -20)


class Later(ds.Static):
    """A task, and a delivery that is nearly always there first."""

    def __init__(self):
        self.task, self.van = self.input("task", ds.Uniform(low=8, high=12)), self.input("van", exp(1.4))
        self.length = self.tally("length")

    def evaluate(self, sim):
        sim.record(self.length, max(sim.sample(self.task), sim.sample(self.van)))


def test_a_control_that_explains_all_leaves_room_for_a_rare_branch():
    for seed in range(4):
        found = ds.transient(Later(), replications=600_000, seed=seed)["length"]
        near(found, 10 + (np.exp(-8 * 1.4) - np.exp(-12 * 1.4)) / (4 * 1.4**2), 1e-5)
