"""The choice between LR and differences."""

import numpy as np
import pytest
from chains import Stage, solved
from checks import NOT_IPA, near, slope
from zoo import exp, mm1

import desim as ds
from desim.analysis import allocation
from desim.networks import Rates


def work(ratios, served=None, most=4.0):
    ratios = np.array([ratios], float)
    return allocation.for_a_length(ratios, np.ones_like(ratios), served or ratios.size, (0.1, 2.5), most)


def test_work_goes_only_where_it_pays():
    assert work([0.2]).tolist() == work([1.2]).tolist() == [0] and work([100]) == pytest.approx([2.5])
    much, none = work([1000, 0.1])
    assert much > 0.5 and none == 0


def test_one_run_that_serves_many_parameters_counts_for_all():
    assert work([5])[0] > 0 and not work([5] * 20).any()
    assert work([1e4] * 20).sum() == pytest.approx(4.0)


def test_for_a_precision_the_laggards_get_runs_of_their_own():
    chosen = allocation.for_a_precision(np.array([1.0, 50.0, 2.0, 400.0]), np.array([3.0, 3.0, 3.0, 3.0]), 2.5)
    assert chosen.tolist() == [False, True, False, True]


def steady_machine():
    """M/G/1/1, so the share that is lost is Erlang's, whatever the law. The score of so narrow a law is huge."""
    service = ds.Gamma(shape=2000, mean=ds.Param("mean", 1))
    return ds.Network({"m": ds.Station(arrivals=exp(1), service=service, capacity=1)})


@pytest.mark.slow
def test_differences_win_where_times_hardly_vary_and_the_reason_says_so():
    keywords = {"until": 5e5, "outputs": "m.loss", "seed": 1}
    result, again = (ds.steady_state(steady_machine(), gradient=True, **keywords) for _ in range(2))
    chosen = result.gradient("m.loss", "mean")
    near(chosen, 0.25, 0.01, "fd")
    assert "times the variance of differences for the same work" in chosen.reason and not result.warnings
    assert (
        chosen.stderr
        < ds.steady_state(steady_machine(), gradient="lr", **keywords).gradient("m.loss", "mean").stderr / 3
    )
    assert again.gradient("m.loss", "mean") == chosen
    assert result.details["difference_events"] <= 6 * result.events


def test_a_run_to_a_precision_spends_where_it_is_lacking():
    result = ds.steady_state(
        steady_machine(), precision={("m.loss", "mean"): 0.01}, gradient=True, outputs="m.loss", seed=1
    )
    found = result.gradient("m.loss", "mean")
    near(found, 0.25, 0.006, "fd")
    assert result.details["difference_events"] > result.events and not result.warnings


def test_lr_stays_where_it_is_better():
    result = ds.steady_state(mm1(room=2), until=5e5, gradient=True, outputs="loss", seed=1)
    near(result.gradient("loss", "mu"), slope(lambda mu: 0.64 / (mu**2 + 0.8 * mu + 0.64), 1.0), 0.01, "lr")
    assert "difference_events" not in result.details


def test_a_short_run_has_no_pilot():
    result = ds.steady_state(steady_machine(), until=2e4, gradient=True, outputs="m.loss", seed=1)
    assert result.gradient("m.loss", "mean").method == "lr" and "pilot_events" not in result.details


@pytest.mark.slow
def test_a_timetable():
    def jobs(day=3.0, mu=1.0):
        return solved([Stage([mu], 12, 2, [[day, 0.5]], patience=0.05)], 12)[0][0]

    arrivals = Rates(rates=[ds.Param("day", 3), 0.5], every=12)
    desk = ds.Station(arrivals=arrivals, service=exp(ds.Param("mu", 1)), servers=2, capacity=12, patience=exp(0.05))
    result = ds.steady_state(ds.Network({"q": desk}), until=6e5, gradient=True, outputs="q.jobs", seed=1)
    near(result["q.jobs"], jobs(), 0.001)
    near(result.gradient("q.jobs", "day"), slope(lambda x: jobs(day=x), 3.0), 0.01, NOT_IPA)
    near(result.gradient("q.jobs", "mu"), slope(lambda x: jobs(mu=x), 1.0), 0.01, NOT_IPA)


def test_no_step_makes_a_time_negative():
    """Hardly a job is lost, so this is M/D/1, and the loss does not feel the step."""
    desk = ds.Station(arrivals=exp(0.6), service=ds.Deterministic(value=ds.Param("t", 0.5)), capacity=8)
    found = ds.steady_state(ds.Network({"b": desk}), until=1e5, gradient=True, seed=1).gradient("b.wait", "t")
    near(found, slope(lambda t: 0.3 * t**2 / (1 - 0.6 * t), 0.5), 0.02, "fd")
