import numpy as np
import pytest
from checks import near
from scipy.signal import lfilter

import desim as ds
from desim import analysis


def autoregression(seed, count=20_000):
    """Mean 5, and an asymptotic variance of 100."""
    return 5 + lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(count))


@pytest.mark.parametrize(
    "method", ["batch_means", "overlapping_batch_means", "standardized_area", "standardized_maximum"]
)
@pytest.mark.filterwarnings("ignore::desim.DesimWarning")
def test_intervals_cover_for_a_correlated_series(method):
    found = [analysis.mean(autoregression(seed), method=method) for seed in range(300)]
    assert 0.91 <= np.mean([e.low <= 5 <= e.high for e in found]) <= 0.99
    assert np.mean([e.stderr**2 for e in found]) == pytest.approx(100 / 20_000, rel=0.15)


@pytest.mark.filterwarnings("ignore::desim.DesimWarning")
def test_the_coverage_function_tells_a_valid_procedure_from_a_naive_one():
    samples = [autoregression(seed, 10_000) for seed in range(100)]
    valid = analysis.coverage(lambda x, level: analysis.mean(x, confidence=level), samples, 5)
    naive = analysis.coverage(
        lambda x, level: analysis.mean(x, method="replications", confidence=level), [x[:1000] for x in samples], 5
    )
    assert not valid.warnings and "too seldom" in naive.warnings[0] and "95%" in str(valid)


def test_a_ratio_of_cycles():
    rng = np.random.default_rng(1)
    lengths = rng.exponential(1, 20_000)
    near(analysis.ratio(lengths**2, lengths), 2, 0.02)


def test_the_warm_up_of_a_series():
    series = autoregression(1) + 100 * 0.995 ** np.arange(20_000)
    assert 500 < analysis.warmup_length(series) < 3000
    near(analysis.mean(series), 5, 0.02)
    with pytest.warns(ds.DesimWarning) as caught:
        analysis.mean(np.arange(5000.0))
    assert "kept drifting" in str(caught[0].message)


def test_only_the_truncated_estimator_is_biased_towards_short_replications():
    costs = np.random.default_rng(1).exponential(1, (20_000, 25))  # each value is its own cost, so the mean is 1
    for estimator in ("unbiased", "completed"):
        near(analysis.within_budget(costs, costs, 1.5, estimator), 1, 0.01)
    assert analysis.within_budget(costs, costs, 1.5, "truncated").high < 0.6


@pytest.mark.parametrize("load", [0.8, 0.95])
def test_the_planned_length_is_near_the_length_that_is_needed(load):
    variance = 2 * load * (1 + load) / (1 - load) ** 4  # of the number in an M/M/1 queue with service rate 1
    needed = variance * (1.96 / (0.05 * load / (1 - load))) ** 2
    assert 1 / 1.5 < analysis.run_length(load, arrival_rate=load) / needed < 1.5


@pytest.mark.parametrize(
    ("data", "words"), [([1], "at least two"), ([1, np.nan, 2], r"data\[1\]"), (["a", "b"], "numbers")]
)
def test_bad_data(data, words):
    with pytest.raises(ds.ModelError, match=words):
        analysis.mean(data)
