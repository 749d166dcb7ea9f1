"""Normal, beta, PERT and phase-type laws."""

import numpy as np
import pytest
from checks import near, slope
from scipy import stats
from zoo import Queue, exp

import desim as ds
from desim.inputs.streams import Stream


@pytest.mark.parametrize(("alpha", "beta"), [(0.4, 0.7), (2, 5), (80, 30)])
def test_beta_against_scipy(alpha, beta):
    law, theirs, stream = ds.Beta(alpha=alpha, beta=beta, low=1, high=5), stats.beta(alpha, beta, 1, 4), Stream(1, "x")
    for x in theirs.ppf([0.001, 0.3, 0.7, 0.999]):
        assert (law.log_density(x), law.log_survival(x)) == pytest.approx((theirs.logpdf(x), theirs.logsf(x)), rel=1e-6)
        assert law.score(x, 0) == pytest.approx(
            slope(lambda a, x=x: stats.beta(a, beta, 1, 4).logpdf(x), alpha), rel=1e-5
        )
    assert stats.kstest([law.sample(stream) for _ in range(3000)], theirs.cdf).pvalue > 1e-3


def sojourn(mean, variance):
    return mean + 0.3 * (variance + mean**2) / (2 * (1 - 0.3 * mean))


def test_pert_in_a_queue():
    def exact(low=0.5, mode=1.0, high=4.0):
        mean = (low + 4 * mode + high) / 6
        return sojourn(mean, (mean - low) * (high - mean) / 7)

    law = ds.Pert(low=0.5, mode=ds.Param("mode", 1), high=ds.Param("high", 4))
    result = ds.steady_state(Queue(exp(0.3), law), 3e5, gradient=True, outputs="sojourn", seed=1)
    near(result["sojourn"], exact(), 0.005)
    near(result.gradient("sojourn", "mode"), slope(lambda x: exact(mode=x), 1.0), 0.05)
    near(result.gradient("sojourn", "high"), slope(lambda x: exact(high=x), 4.0), 0.05)


@pytest.mark.parametrize("how", ["ipa", "lr"])
def test_a_coxian_law_in_a_queue(how):
    def exact(rate):
        return sojourn(1 + 0.4 / rate, 1 + (0.8 - 0.16) / rate**2)

    law = ds.PhaseType(rates=[1, ds.Param("rate", 0.8)], moves=[[0, 0.4], [0, 0]])
    result = ds.steady_state(Queue(exp(0.3), law), 3e5, gradient=how, outputs="sojourn", seed=1)
    assert law.moments() == pytest.approx((1.5, 2))
    near(result["sojourn"], exact(0.8), 0.015)
    near(result.gradient("sojourn", "rate"), slope(exact, 0.8), 0.08, how)


def test_a_normal_law_says_when_its_truncation_matters():
    def warnings(sd):
        return ds.transient(
            Queue(exp(1), ds.Normal(mean=1, sd=sd)), 5, replications=30, outputs="jobs", engine="python", seed=1
        ).warnings

    mean = stats.truncnorm(-1, np.inf, 1, 1).mean()
    assert f"truncated at 0, which raises its mean from 1 to {mean:.4g}" in warnings(1)[0] and not warnings(0.2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ds.Pert(low=1, mode=5, high=3), "must rise"),
        (lambda: ds.PhaseType(rates=[1, 1], moves=[[0, 1], [1, 0]]), "never ends"),
        (lambda: ds.PhaseType(rates=[1, 1], start=[1]), "start must have 2"),
        (lambda: ds.Normal(mean=-1, sd=1), "mean must be positive"),
    ],
)
def test_bad_arguments(make, words):
    with pytest.raises(ds.ModelError, match=words):
        make()
