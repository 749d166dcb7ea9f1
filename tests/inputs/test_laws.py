"""Each law against scipy's: its draws, density, survival, moments, score and slope."""

import math

import numpy as np
import pytest
from checks import near, slope
from scipy import stats

import desim as ds
from desim.inputs.streams import MirroredStream, Stream


def truncated(mu, sigma, low, high):
    return stats.truncnorm((low - mu) / sigma, (high - mu) / sigma, mu, sigma)


def triangular(low, mode, high):
    return stats.triang((mode - low) / (high - low), low, high - low)


def gamma(shape, scale):
    return stats.gamma(shape, scale=scale)


CASES = [
    (ds.Exponential, {"rate": 1.7}, lambda rate: stats.expon(scale=1 / rate)),
    (ds.Gamma, {"shape": 2.5, "scale": 0.4}, gamma),
    (ds.Gamma, {"shape": 0.3, "scale": 2.0}, gamma),
    (ds.Gamma, {"shape": 150.0, "scale": 2.0}, gamma),
    (ds.Weibull, {"shape": 1.6, "scale": 2.0}, lambda shape, scale: stats.weibull_min(shape, scale=scale)),
    (ds.LogNormal, {"mu": 0.3, "sigma": 0.7}, lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu))),
    (ds.Pareto, {"shape": 4.5, "scale": 2.0}, lambda shape, scale: stats.pareto(shape, scale=scale)),
    (ds.TruncatedNormal, {"mu": 1.0, "sigma": 2.0, "low": 0.2, "high": 4.0}, truncated),
    (ds.TruncatedNormal, {"mu": -3.0, "sigma": 0.5, "low": 0.1, "high": 0.6}, truncated),
    (ds.TruncatedNormal, {"mu": 5.0, "sigma": 2.0, "low": 0.1, "high": 1.0}, truncated),
    (ds.Uniform, {"low": 0.5, "high": 2.0}, lambda low, high: stats.uniform(low, high - low)),
    (ds.Triangular, {"low": 1.0, "mode": 2.0, "high": 5.0}, triangular),
    (ds.Bernoulli, {"p": 0.3}, lambda p: stats.bernoulli(p)),
    (ds.Poisson, {"mean": 0.6}, lambda mean: stats.poisson(mean)),
    (ds.Poisson, {"mean": 45.5}, lambda mean: stats.poisson(mean)),
    (ds.Geometric, {"p": 0.2}, lambda p: stats.geom(p)),
]
each_law = pytest.mark.parametrize(("cls", "arguments", "reference"), CASES, ids=[c[0].__name__ for c in CASES])


class Drawing(ds.Static):
    def __init__(self, law, count):
        self.law, self.values = self.input("law", law), np.zeros(count)

    def evaluate(self, sim):
        for i in range(len(self.values)):
            self.values[i] = sim.draw(self.law)


def draws(law, count, engine="compiled"):
    sim = ds.Simulation(Drawing(law, count), seed=5, engine=engine)
    sim.run()
    return sim.model.values


def log_density(frozen, x):
    return frozen.logpmf(x) if hasattr(frozen, "pmf") else frozen.logpdf(x)


@each_law
def test_draws_follow_the_law_on_both_engines(cls, arguments, reference):
    frozen, sample = reference(**arguments), draws(cls(**arguments), 1_000_000)
    edges = np.unique(frozen.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 50), 0.999, 0.9999]))
    expected = np.diff([0, *frozen.cdf(edges), 1]) * len(sample)
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-4
    assert draws(cls(**arguments), 2000, "python").tolist() == sample[:2000].tolist()


@each_law
def test_formulas_match_scipy(cls, arguments, reference):
    law, frozen = cls(**arguments), reference(**arguments)
    assert law.moments() == pytest.approx((frozen.mean(), frozen.var()), rel=1e-6)
    for u in (1e-4, 0.2, 0.6, 0.95, 1 - 1e-6):
        x = float(frozen.ppf(u))
        assert law.log_density(x) == pytest.approx(log_density(frozen, x), rel=1e-7, abs=1e-7)
        assert law.log_survival(x) == pytest.approx(frozen.logsf(x), rel=1e-6, abs=1e-9)
        for arg, (name, value) in enumerate(arguments.items()):

            def moved(y, name=name):
                return reference(**{**arguments, name: y})

            if law._why_no_score(arg, name) is None:
                expected = slope(lambda y, x=x: log_density(moved(y), x), value, 1e-6)
                assert law.score(x, arg) == pytest.approx(expected, rel=1e-4, abs=1e-6)
            if law._why_no_slope(arg, name) is None:
                assert law.slope(x, arg) == pytest.approx(
                    slope(lambda y, u=u: moved(y).ppf(u), value), rel=1e-4, abs=1e-6
                )


def test_the_generator_is_numpys_sfc64():
    stream, reference = Stream(1, "a"), np.random.SFC64()
    state = reference.state
    state["state"]["state"] = np.array([stream._a, stream._b, stream._c, stream._count], np.uint64)
    reference.state = state
    assert [stream.word() for _ in range(1000)] == reference.random_raw(1000).tolist()


def test_streams_differ_by_seed_name_and_replication_from_their_first_draw():
    def first(seed, name, replication):
        stream = Stream(seed, name)
        stream.restart(replication)
        return stream.uniform()

    rows = [
        [first(*key(i)) for i in range(5000)]
        for key in (lambda i: (i, "a", 0), lambda i: (7, f"a{i}", 0), lambda i: (7, "b", i))
    ]
    for row in rows:
        assert stats.kstest(row, "uniform").pvalue > 1e-3
        assert abs(np.corrcoef(row[:-1], row[1:])[0, 1]) < 4 / 5000**0.5


def test_mirrored_replications_are_antithetic():
    even, odd = MirroredStream(1, "a"), MirroredStream(1, "a")
    even.restart(6)
    odd.restart(7)
    assert even.uniform() + odd.uniform() == pytest.approx(1)
    assert even.normal() + odd.normal() == pytest.approx(0, abs=1e-9)


class Mean(ds.Static):
    def __init__(self, law):
        self.law, self.x = self.input("law", law), self.tally("x")

    def evaluate(self, sim):
        sim.record(self.x, sim.sample(self.law))


def test_a_mixture_has_a_derivative_in_its_weights_and_in_its_parts():
    p, rate = ds.Param("p", 0.3), ds.Param("rate", 2.0)
    law = ds.Mixture(laws=[ds.Exponential(rate=rate), ds.Deterministic(value=4)], p=[p, 1 - p])
    result = ds.transient(Mean(law), replications=200_000, gradient=True, seed=1)
    near(result["x"], 0.3 / 2 + 0.7 * 4)
    near(result.gradient("x", "p"), 0.5 - 4, method="lr")
    near(result.gradient("x", "rate"), -0.3 / 4, method="ipa")
    near(
        ds.transient(Mean(law), replications=400_000, gradient="lr", params="rate", seed=1).gradient("x", "rate"),
        -0.075,
        0.1,
    )


def test_other_keywords_give_the_same_laws():
    assert ds.Exponential(mean=4).rate == 0.25
    assert ds.Gamma(shape=2, rate=4).moments() == ds.Erlang(shape=2, mean=0.5).moments() == (0.5, 0.125)
    assert ds.LogNormal(mean=3, sd=2).moments() == pytest.approx((3, 4))
    law = ds.LogNormal(mean=ds.Param("m", 3), sd=2)
    near(ds.transient(Mean(law), replications=100_000, gradient=True, seed=1).gradient("x", "m"), 1.0)


def test_categorical_empirical_and_replay():
    sample = draws(ds.Categorical(p=[0.2, 0.4, 0.3, 0.1]), 100_000)
    assert stats.chisquare(np.bincount(sample.astype(int)), [20_000, 40_000, 30_000, 10_000]).pvalue > 1e-3
    assert np.mean(draws(ds.Categorical(p=[0.05] * 20, values=range(10, 30)), 100_000)) == pytest.approx(19.5, abs=0.08)
    assert np.mean(draws(ds.Empirical(data=[1, 1, 7]), 100_000) == 7) == pytest.approx(1 / 3, abs=0.006)
    assert draws(ds.Replay(data=[3, 1], then="repeat"), 5).tolist() == [3, 1, 3, 1, 3]
    with pytest.raises(ds.SimulationError, match="used up its 2 numbers"):
        draws(ds.Replay(data=[3, 1]), 3)


def test_a_frozen_scipy_distribution_is_sampled_in_compiled_code():
    frozen = stats.beta(2, 5)
    sample = draws(frozen, 50_000)
    assert stats.kstest(sample, frozen.cdf).pvalue > 1e-3
    assert draws(frozen, 100, "python").tolist() == sample[:100].tolist()


class Rayleigh(ds.Law):
    def __init__(self, scale):
        super().__init__(scale=scale)

    def sample(self, stream):
        return self.scale * math.sqrt(2 * stream.exponential())

    def score(self, x, arg):
        return (x * x / self.scale**2 - 2) / self.scale

    def slope(self, x, arg):
        return x / self.scale


class WrongScore(Rayleigh):
    def score(self, x, arg):
        return x * x / self.scale**3


@pytest.mark.parametrize("method", ["ipa", "lr", "fd"])
def test_a_users_law(method):
    result = ds.transient(
        Mean(Rayleigh(ds.Param("s", 2))), replications=100_000, gradient=method, seed=1, engine="compiled"
    )
    near(result.gradient("x", "s"), math.sqrt(math.pi / 2), method=method)
    assert not result.warnings


def test_a_wrong_score_shows_in_the_mean_score():
    result = ds.transient(Mean(WrongScore(ds.Param("s", 2))), replications=10_000, gradient="lr", seed=1)
    assert 'mean score of "s" is not 0' in result.warnings[0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ds.Exponential(rate=-1), "rate must be positive and finite, not -1"),
        (lambda: ds.Exponential(rate=math.nan), "not nan"),
        (lambda: ds.Exponential(mean=math.inf), "mean must be positive and finite"),
        (lambda: ds.Exponential(rate=1, mean=1), "exactly one of rate= and mean="),
        (lambda: ds.Exponential(rate="fast"), "a number or a Param"),
        (lambda: ds.Gamma(shape=ds.Param("k", 0), scale=1), "shape must be positive"),
        (lambda: ds.Erlang(shape=2.5, rate=1), "whole number"),
        (lambda: ds.Uniform(low=2, high=1), "low must be below high"),
        (lambda: ds.Bernoulli(p=1.2), "between 0 and 1"),
        (lambda: ds.Categorical(p=[0.5, 0.6]), "sums to 1.1"),
        (lambda: ds.Categorical(p=[ds.Param("p", 0.5), 0.5]), 'at every value of "p"'),
        (lambda: ds.Empirical(data=[1, math.nan]), r"data\[1\] is nan"),
        (lambda: ds.Model().event("e", ds.Uniform(low=-1, high=1)), 'event "e".*can be negative'),
        (lambda: ds.Model().event("e", 3.0), "needs a law"),
        (lambda: ds.Model().event("e", stats.expon(scale=-1)), "scipy.stats refuses"),
    ],
)
def test_a_bad_argument_is_refused_where_it_is_given(make, words):
    with pytest.raises(ds.ModelError, match=words):
        make()
