"""Fits to data as they come: rounded, with zeros, with patterns."""

import math

import numpy as np
import pytest
from zoo import exp

import desim as ds


def rng(seed=1):
    return np.random.default_rng(seed)


def assert_near(fit, **truth):
    errors = np.sqrt(np.diag(fit.covariance))
    for found, true, error in zip(fit.params.values(), truth.values(), errors, strict=True):
        assert abs(found - true) < 4 * error < 0.2 * abs(true), fit


def daily_gaps(generator, days, each_day, swing, day=1440):
    """Of a Poisson stream whose rate swings about its mean, by thinning."""
    moments = np.sort(generator.uniform(0, days, generator.poisson(2 * each_day * days)))
    kept = generator.uniform(0, 2, len(moments)) < 1 + swing * np.sin(2 * math.pi * moments)
    return np.diff(moments[kept]) * day


@pytest.mark.parametrize("digits", [0, 1, 12])
@pytest.mark.parametrize("zeros", [1, 10])
def test_a_few_zeros_change_neither_the_family_nor_the_mean(digits, zeros):
    data = rng().lognormal(2, 0.4, 2000).round(digits)
    data[:: 2000 // zeros] = 0
    fit = ds.fit(None, data, "work")
    assert type(fit.law) is ds.LogNormal and not fit.warnings
    assert fit.law.moments()[0] == pytest.approx(data.mean(), rel=0.003)
    assert_near(fit, mu=2, sigma=0.4)


def test_one_zero_leaves_the_wait_of_a_queue_as_it_was():
    data = rng().gamma(9, 10 / 9, 2000).round(1)
    data[700] = 0
    mean, variance = ds.fit(None, data, "work").law.moments()
    wait = (variance + mean**2) / (2 * (12.5 - mean))
    assert wait == pytest.approx(np.mean(data**2) / (2 * (12.5 - data.mean())), rel=0.01)


def test_times_rounded_to_whole_minutes():
    fit = ds.fit(ds.Gamma, rng().gamma(2, 0.8, 20_000).round(), "work")
    assert_near(fit, shape=2, scale=0.8)
    assert not fit.warnings


@pytest.mark.parametrize("rate", [0.1, 1, 3])
def test_gaps_between_timestamps_in_whole_minutes(rate):
    gaps = np.diff(np.floor(rng().exponential(1 / rate, 5000).cumsum()))
    assert_near(ds.fit(ds.Exponential, gaps, "gaps"), rate=rate)
    best = ds.fit(None, gaps, "gaps")
    assert best.law.moments() == pytest.approx((1 / rate, 1 / rate**2), rel=0.15) and not best.warnings


def test_fine_rounding_leaves_the_textbook_estimate():
    data = rng().exponential(20, 500).round()
    assert ds.fit(ds.Exponential, data, "x").params == {"x.rate": 1 / data.mean()}


@pytest.mark.parametrize(
    ("family", "data", "words"),
    [
        (None, rng().gamma(9, 1, 1000) * (rng(2).random(1000) > 0.2), "zeros that no"),
        (None, rng().normal(5, 0.5, 1000) + 10 * (rng(2).random(1000) > 0.5), "poorly"),
        (ds.Exponential, rng().gamma(3, 1, 300), "poorly"),
        (ds.Gamma, np.r_[rng().gamma(9, 1, 500), 90], "poorly"),
        (ds.Poisson, rng().geometric(0.2, 300), "poorly"),
        (None, np.convolve(rng().exponential(1, 500), [1, 1], "valid"), "neighbouring"),
        (None, rng().gamma(4, 1, 1000) * np.tile([1, 1.6], 500), "neighbouring"),
        (None, rng().exponential(1, 1000) * np.repeat([1, 1.6], 500), "not independent"),
        (None, daily_gaps(rng(), 20, 100, 0.4), "gaps in minutes, follow a daily"),
        (ds.Exponential, daily_gaps(rng(), 200, 5, 0.5, day=24), "gaps in hours, follow a daily"),
        (None, daily_gaps(rng(), 1, 600, 0.6), "daily pattern"),
    ],
)
def test_what_a_law_cannot_stand_for_gets_a_warning(family, data, words):
    assert any(words in warning and '"times"' in warning for warning in ds.fit(family, data, "times").warnings)


def good_data(generator, size):
    return [
        generator.exponential(7, size),
        generator.gamma(9, 1, size).round(1),
        generator.lognormal(1, 0.8, size),
        (10 * generator.weibull(1.5, size)).round(),
        np.diff(np.floor(generator.exponential(3, size).cumsum())),
    ]


@pytest.mark.slow
def test_good_data_seldom_warn():
    fits = [ds.fit(None, x, "x") for seed in range(30) for x in good_data(rng(seed), (50, 400, 3000)[seed % 3])]
    assert sum(bool(fit.warnings) for fit in fits) <= 0.04 * len(fits)


@pytest.mark.parametrize("data", [[0, 0, 0, 0, 1], [0, 1, 0, 1, 2], [0, 0, 0, 1.5, 1.5], [1, 2, 1, 2, 2]])
def test_data_with_hardly_any_values_still_get_a_law_of_their_mean(data):
    assert ds.fit(None, data, "x").law.moments()[0] == pytest.approx(np.mean(data), rel=0.25)


def test_the_warnings_of_a_fit_outlast_its_parameters():
    fit = ds.fit(ds.Exponential, rng().gamma(3, 0.1, 300), "work")
    network = ds.Network({"s": ds.Station(arrivals=exp(1), service=fit.law)})
    for model in (network, network.with_params(**{"work.rate": 5}).with_params(**{"work.rate": 6})):
        result = ds.steady_state(model, 100, outputs=["s.jobs"], seed=1, engine="python")
        assert fit.warnings[0] in result.warnings and bool(result.overall) == (model is network)
