"""Whole-number parameters: changing them, their effects, and the search for them."""

import functools
import math
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from checks import near
from scipy.optimize import minimize_scalar
from zoo import exp

import desim as ds
from desim import Network, Param, Station
from desim.networks import Breakdowns, Shifts
from desim.optimization.lattice import Effects, best_step, groups


def wait(servers, mu=1.0, lam=7.5):
    load = lam / mu
    blocking = functools.reduce(lambda b, n: load * b / (n + load * b), range(1, servers + 1), 1.0)
    return blocking / (1 - load / servers * (1 - blocking)) / (servers * mu - lam) if load < servers else math.inf


def desk(servers=9):
    station = Station(arrivals=exp(7.5), service=exp(Param("mu", 1)), servers=Param("n", servers))
    return Network({"s": station}, metrics={"cost": "n + 20 * s.wait"})


def test_other_values_give_the_network_that_would_be_built_with_them():
    def build(n, room, late):
        shifts, failing = Shifts(servers=[n, n + late], every=5), Breakdowns(uptime=exp(0.1), repair=exp(1))
        return Network(
            {
                "s": Station(
                    arrivals=exp(2), service=exp(1), servers=shifts, capacity=room, breakdowns=failing, initial=late
                )
            }
        )

    moved = build(Param("n", 1), Param("room", 3), Param("late", 1)).with_params(n=2, room=6).with_params(late=2)
    results = [ds.transient(x, 50, replications=3, engine="python", seed=1) for x in (moved, build(2, 6, 2))]
    assert results[0].estimates == results[1].estimates and moved.parameters() == {"n": 2, "room": 6, "late": 2}
    with pytest.raises(ds.ModelError, match=r"n is 2\.5, but it is used as a whole number"):
        moved.with_params(n=2.5)
    with pytest.raises(ds.ModelError, match="whole number, which reweighting cannot change"):
        ds.what_if(desk(), [{"n": 10}], until=10)


def test_one_more_and_one_fewer(tmp_path):
    result = ds.steady_state(desk(8), 3e4, gradient=True, outputs=["s.wait", "cost"], seed=1)
    near(result.effect("cost", "n"), 1 + 20 * (wait(9) - wait(8)), 0.1)
    assert result.effect("s.wait", "n", -1).reason == "the system would have no steady state"
    assert result.gradient("s.wait", "mu").method == "ipa" and "one more of n" in str(result)
    with pytest.raises(ds.GradientError, match="whole number"):
        result.gradient("s.wait", "n")
    result.save(tmp_path / "r.json")
    assert ds.Result.load(tmp_path / "r.json").effect("cost", "n") == result.effect("cost", "n")


def test_sweeps_and_metamodels():
    sweep = ds.sweep(desk().with_params, {"n": [9, 11]}, until=2e4, outputs=["s.wait"], seed=1)
    assert sweep.to_frame().set_index("n").value[11] == pytest.approx(wait(11), rel=0.15)
    meta = ds.Metamodel.fit(desk(), {"n": (9, 12), "mu": (1, 1.1)}, until=1e4, outputs=["s.wait"], seed=1)
    near(meta.predict(n=10, mu=1.05)["s.wait"], wait(10, 1.05), 0.1)


def test_the_fewest_servers_for_a_wait_from_an_unstable_start():
    best = ds.optimize(desk(2), "n", bounds={"n": (1, 400)}, constraints=["s.wait <= 0.02"], seed=1)
    assert (
        best.params == {"n": next(n for n in range(8, 30) if wait(n) <= 0.02)} and best.feasible and not best.warnings
    )
    assert len(best.history) < 10 and "every constraint holds" in best.stopped
    assert best.to_frame().kind.tolist() == ["parameter", "objective", "constraint"]


def test_a_cost_that_must_be_simulated_and_bounds_that_are_too_tight():
    assert ds.optimize(desk(), "cost", bounds={"n": (1, 40)}, seed=1).params["n"] == min(
        range(8, 30), key=lambda n: n + 20 * wait(n)
    )
    tight = ds.optimize(desk(), "n", bounds={"n": (8, 10)}, constraints=["s.wait <= 0.02"], seed=1)
    assert not tight.feasible and tight.params == {"n": 10} and "infeasible" in tight.warnings[0]


@pytest.mark.slow
def test_whole_numbers_mixed_with_a_rate():
    def least(n):
        return minimize_scalar(lambda mu: n + 6 * mu + 20 * wait(n, mu), bounds=(7.6 / n, 4), method="bounded").fun

    best = ds.optimize(desk(14), "cost + 6 * mu", bounds={"n": (2, 20), "mu": (0.6, 4)}, seed=1)
    n, mu = best.params["n"], best.params["mu"]
    assert n + 6 * mu + 20 * wait(n, mu) <= 1.005 * min(map(least, range(3, 21)))


def test_the_step_trades_one_head_for_two():
    up = np.array([[1.0, 1, 1], [-0.1, -0.1, 0], [0, -0.1, -0.1]])
    effects = Effects(np.array([up, -up]), np.zeros((2, 3, 3)), np.ones((2, 3), bool))
    step = best_step(effects, np.full(2, -0.01), np.zeros(2, bool), np.ones((2, 3)), 3)
    assert step.tolist() == [-1, 1, -1] and groups(effects.felt()[1:]) == [[0, 2], [1]]


@pytest.mark.slow
def test_a_day_of_hourly_levels_against_its_chain(monkeypatch):
    folder = Path(__file__).parents[2] / "benchmarks"
    monkeypatch.setattr(sys, "path", [str(folder), *sys.path])
    study = runpy.run_path(str(folder / "staffing.py"))
    calls = study["DAYS"]["small"]
    found = study["by_desim"](calls, 1)
    plan = list(found.params.values())
    assert study["levels"](calls, plan).min() >= 0.8 - found.tolerance >= 0.785
    assert sum(plan) <= 1.02 * sum(study["best_on_the_chain"](calls))
