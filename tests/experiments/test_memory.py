"""Steady-state LR spans the time from a draw to its effects, wherever the model keeps them, or says that it cannot."""

import math

import numpy as np
import pytest
from chains import Stage, solved
from checks import near, slope
from random_models import Belt, Stages
from zoo import exp

import desim as ds
from desim import Param, Station
from desim.analysis.memory import memory
from desim.experiments.methods import contents, twins, window_length
from desim.networks import Rates

LAM, P = Param("lam", 10.0), Param("p", 0.2)


def warranty(*laws):
    return Stages(LAM, P, 0.0, laws)


def returns(model, until=1e5, outputs="returns", gradient="lr", **keywords):
    return ds.steady_state(model, until, gradient=gradient, outputs=outputs, seed=1, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high"), [(60, 120), (10, 20)])
def test_a_pure_delay(low, high):
    near(returns(warranty(ds.Uniform(low=low, high=high)), params="p").gradient("returns", "p"), 10, 0.15, "lr")
    result = returns(warranty(ds.Uniform(low=low, high=high)), gradient=True)
    near(result.gradient("returns", "p"), 10, 0.1)
    near(result.gradient("returns", "lam"), 0.2, 0.01, "ipa")
    assert not result.warnings


def test_a_delay_in_many_short_stages():
    near(returns(warranty(*[ds.Uniform(low=4, high=6)] * 12), params="p").gradient("returns", "p"), 10, 0.15)


@pytest.mark.parametrize("now", [0.0, 2.0])
def test_a_delay_that_only_a_list_holds(now):
    result = returns(Belt(LAM, P, now, 60, 1.0), 3e5, "cost", params="p")
    near(result.gradient("cost", "p"), 10 * (1 + now), 0.1)
    assert not result.warnings


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (Belt(LAM, P, 5.0, 100, 150.0), "a draw lives on in"),
        (Stages(LAM, P, 5.0, [ds.Deterministic(value=6e3)]), "stage 0"),
    ],
    ids=["list", "clock"],
)
@pytest.mark.slow
def test_a_delay_that_the_run_cannot_span_is_named(model, cause):
    said = [w for w in returns(model, outputs="cost", params="p").warnings if "window of LR" in w]
    assert said and cause in said[0]


def test_differences_take_over_where_the_window_would_be_too_short():
    result = returns(Stages(LAM, P, 5.0, [ds.Deterministic(value=6e3)]), outputs="cost", params="p", gradient=True)
    near(result.gradient("cost", "p"), 60, 0.02, "fd")
    assert not result.warnings


def test_a_delay_longer_than_the_run_casts_doubt_on_the_value_too():
    result = ds.steady_state(Stages(LAM, P, 5.0, [ds.Deterministic(value=1e6)]), 1e4, outputs="cost", seed=1)
    assert 'a clock of "stage 0" has been running for 100% of the run' in result.warnings[0]


def test_a_longer_window_overrules_where_the_state_is_too_large_to_read(monkeypatch):
    monkeypatch.setattr(contents, "LARGEST", 3)
    near(returns(Belt(LAM, P, 0.0, 60, 1.0), 3e5, params="p").gradient("returns", "p"), 10, 0.15)


@pytest.mark.slow
def test_a_blind_check_by_lr_does_not_overrule_ipa(monkeypatch):
    monkeypatch.setattr(twins.Twins, "longest", lambda self: twins.Span(1.0, "", 1.0))
    monkeypatch.setattr(window_length.Window, "ladder", lambda self, first: range(first, first + 2))
    result = returns(warranty(ds.Uniform(low=60, high=120)), gradient=True)
    near(result.gradient("returns", "lam"), 0.2, 0.01, "ipa")
    near(result.gradient("returns", "p"), 10, 0.03, "fd")


@pytest.mark.slow
@pytest.mark.parametrize("outputs", [["back.throughput"], ["back.throughput", "away.jobs"]])
@pytest.mark.parametrize("order", [1, -1])
def test_neither_the_outputs_nor_the_order_of_stations_matter(outputs, order):
    stations = {
        "door": Station(arrivals=exp(2), service=exp(10), routing={"away": P}),
        "away": Station(service=ds.Deterministic(value=300), servers=math.inf, routing="back"),
        "back": Station(service=exp(5)),
    }
    result = returns(ds.Network(dict(list(stations.items())[::order])), 1e6, outputs)
    near(result.gradient("back.throughput", "p"), 2, 0.15, "lr")
    assert not result.warnings


def test_a_timetable_does_not_lengthen_the_window():
    def jobs(mu):
        return solved([Stage([mu], 12, 2, [[3.0, 0.5]], patience=0.05)], 12)[0][0]

    desk = Station(
        arrivals=Rates(rates=[3.0, 0.5], every=12),
        service=exp(Param("mu", 1)),
        servers=2,
        capacity=12,
        patience=exp(0.05),
    )
    result = returns(ds.Network({"q": desk}), 5e5, "q.jobs")
    near(result.gradient("q.jobs", "mu"), slope(jobs, 1.0), 0.08, "lr")
    assert result.details["window"] <= 640 and not result.warnings


def test_the_memory_of_known_series():
    noise = np.random.default_rng(1).standard_normal((40_000, 3))
    delayed = np.convolve(noise[:, 1], np.ones(100), "same")
    swinging = np.sin(np.arange(40_000) / 2) + noise[:, 2]
    white, box, wave = memory(np.column_stack([noise[:, 0], delayed, swinging]))
    assert white == 0 and 70 <= box <= 140 and wave < 60
