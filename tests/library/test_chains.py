"""Markov chains and their conversion to discrete time, against linear algebra."""

import numpy as np
import pytest
from checks import covers, long_run, near, slope
from scipy.linalg import expm

import desim as ds
from desim import Param

AT = {"p": 0.3, "q": 0.6, "c": 2.0}
PARAMS = {name: Param(name, x) for name, x in AT.items()}
STEPS = 6


def steps(p, q, c):
    return [[1 - p, p, 0], [0.5 * p, 0.5, 0.5 - 0.5 * p], [0.6, 0.4, 0]]


def rates(p, q, c):
    return [[0, 2 * p, 1], [1, 0, p], [3, p + 1, 0]]


def initial(p, q, c):
    return [q, 1 - q, 0]


def reward(p, q, c):
    return [1, c, c * c + p]


def chain(**keywords):
    given = {name: f(**PARAMS) for name, f in keywords.items() if callable(f)}
    return ds.MarkovChain(**{"initial": initial(**PARAMS), "rewards": {"r": reward(**PARAMS)}} | keywords | given)


def generator(at):
    matrix = np.array(rates(**at), float)
    return matrix - np.diag(matrix.sum(axis=1))


def average(matrix, at):
    return long_run(lambda i: enumerate(matrix[i]), 0, reward(**at).__getitem__)


def agrees(result, name, exact, within=0.05, method=None):
    assert result.engine == "compiled"
    near(result[name], exact(AT), 0.01)
    for param, x in AT.items():
        truth = slope(lambda y, param=param: exact(AT | {param: y}), x)
        near(result.gradient(name, param), round(truth, 8), within, method if abs(truth) > 1e-8 else None)


def test_steady_state_in_discrete_time():
    result = ds.steady_state(chain(transitions=steps), 4e5, gradient=True, seed=1)
    agrees(result, "r", lambda at: average(steps(**at), at))
    assert list(result) == ["r"]


@pytest.mark.parametrize(("gradient", "discrete_time"), [(True, False), ("lr", True)])
@pytest.mark.slow
def test_steady_state_in_continuous_time(gradient, discrete_time):
    result = ds.steady_state(chain(rates=rates), 4e5, gradient=gradient, discrete_time=discrete_time, seed=2)
    agrees(result, "r", lambda at: average(rates(**at), at))


def test_transient_in_discrete_time():
    def after(n, at):
        return initial(**at) @ np.linalg.matrix_power(np.array(steps(**at)), n) @ reward(**at)

    result = ds.transient(chain(transitions=steps), STEPS, replications=200_000, gradient=True, seed=3)
    agrees(result, "r.total", lambda at: sum(after(n, at) for n in range(STEPS)))
    result = ds.transient(chain(transitions=steps), 1, replications=200_000, gradient=True, seed=3)
    agrees(result, "r.final", lambda at: after(1, at))


def test_transient_in_continuous_time():
    def moved(at):
        """The exponential of a bordered generator holds its integral too (Van Loan 1978)."""
        bordered = np.zeros((4, 4))
        bordered[:3, :3], bordered[:3, 3] = generator(at), reward(**at)
        row = [*initial(**at), 0] @ expm(0.7 * bordered)
        return row[:3] @ reward(**at), row[3]

    result = ds.transient(chain(rates=rates), 0.7, replications=400_000, gradient=True, seed=4)
    agrees(result, "r.final", lambda at: moved(at)[0])
    agrees(result, "r.total", lambda at: moved(at)[1])


def test_reward_until_absorption():
    def exact(at):
        return initial(**at)[:2] @ np.linalg.solve(-generator(at)[:2, :2], reward(**at)[:2])

    model = chain(rates=rates, stop_at=[2])
    result = ds.transient(model, replications=1_200_000, gradient="lr", discrete_time=True, seed=5)
    agrees(result, "r.total", exact)
    assert result.details["gain"]["r.total"] > 1.5


@pytest.mark.slow
def test_semi_markov():
    def exact(at):
        means = [at["q"] / 2, 0.5 * at["p"] * 4, 1 + at["c"] / 2]
        return average(np.array(steps(**at)) / np.array(means)[:, None], at)

    p, q, c = PARAMS.values()
    holding = [ds.Uniform(low=0, high=q), ds.Gamma(shape=0.5, scale=4 * p), ds.Uniform(low=1, high=1 + c)]
    model = chain(transitions=steps, holding=holding)
    near(ds.steady_state(model, 4e5, seed=6)["r"], exact(AT), 0.01)
    agrees(ds.steady_state(model, 4e5, gradient="lr", discrete_time=True, seed=6), "r", exact)


def test_conversion_draws_no_holding_time_and_reports_its_gain():
    swing = ds.MarkovChain(rates={"up": {"down": 1}, "down": {"up": 3}}, rewards={"up": {"up": 1}})
    result = ds.steady_state(swing, cycles=100, discrete_time=True, engine="python", seed=1)
    assert result["up"].value == pytest.approx(0.75, 1e-12)
    plain = ds.steady_state(chain(rates=rates), cycles=50_000, seed=7)
    converted = ds.steady_state(chain(rates=rates), cycles=50_000, discrete_time=True, gradient="lr", seed=7)
    gain = (plain["r"].stderr / converted["r"].stderr) ** 2
    assert gain > 2
    assert converted.details["gain"]["r"] == pytest.approx(gain, rel=0.4)


def test_conversion_covers():
    model = chain(rates=rates)
    runs = [ds.steady_state(model, cycles=2000, discrete_time=True, gradient="lr", seed=s) for s in range(40)]
    covers((run["r"] for run in runs), average(rates(**AT), AT))
    truth = slope(lambda p: average(rates(**AT | {"p": p}), AT | {"p": p}), AT["p"])
    covers((run.gradient("r", "p") for run in runs), truth)


def test_other_parameter_values():
    at = {"p": 0.4, "q": 0.5, "c": 3.0}
    model = chain(rates=rates)
    near(ds.steady_state(model.with_params(**at), 1e5, seed=8)["r"], average(rates(**at), at), 0.01)
    near(ds.what_if(model, [at], cycles=50_000, seed=8)[0]["r"], average(rates(**at), at), 0.01)


def test_home_need_not_be_the_start():
    model = ds.MarkovChain(
        transitions={"new": {"a": 1}, "a": {"a": 0.5, "b": 0.5}, "b": {"a": 1}}, rewards={"b": {"b": 1}}, home="a"
    )
    near(ds.steady_state(model, cycles=2000, engine="python", seed=9)["b"], 1 / 3, method="regenerative")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "give rates="),
        ({"rates": rates, "transitions": steps}, "give rates="),
        ({"transitions": [[0.5, 0.6, 0], [1, 0, 0], [1, 0, 0]]}, "state 0.*sum"),
        ({"transitions": [[0, 0.5, 0], [1, 0, 0], [1, 0, 0]]}, "state 0.*sum"),
        ({"rates": [[0, -1, 1], [1, 0, 0], [1, 0, 0]]}, "state 0.*not negative"),
        ({"rates": [[0, 1, 1, 1], [1, 0, 0], [1, 0, 0]]}, "square"),
        ({"rates": rates, "initial": 7}, "no state 7"),
        ({"rates": rates, "initial": {0: 0.5}}, "initial.*sum"),
        ({"rates": rates, "rewards": {"r": {0: "high"}}}, 'reward "r"'),
        ({"rates": rates, "rewards": {"r": {9: 0}}}, "no state 9"),
        ({"rates": {}}, "no states"),
        ({"transitions": steps, "holding": {0: ds.Exponential(rate=1)}}, "state 1.*holding"),
    ],
)
def test_bad_chains(keywords, message):
    with pytest.raises(ds.ModelError, match=message):
        chain(**keywords)


def test_conversion_says_why_it_does_not_apply():
    with pytest.raises(ds.ModelError, match="discrete time already"):
        ds.steady_state(chain(transitions=steps), 100, discrete_time=True)
    with pytest.raises(ds.ModelError, match="fixed time"):
        ds.transient(chain(rates=rates), 5, replications=100, discrete_time=True)
    with pytest.raises(ds.ModelError, match="infinite"):
        ds.steady_state(chain(transitions=steps, holding=[ds.Pareto(shape=0.9, scale=1)] * 3), 100, discrete_time=True)
    with pytest.raises(ds.ModelError, match=r"discrete_time=True.*first derivatives"):
        ds.steady_state(chain(rates=rates), 100, discrete_time=True, hessian=True)
    with pytest.raises(ds.ModelError, match=r"discrete_time=True.*first derivatives"):
        ds.what_if(chain(rates=rates), [{"p": 0.4}], until=100, discrete_time=True)


def test_steady_state_needs_a_chain_that_goes_on():
    with pytest.raises(ds.ModelError, match="stop_at"):
        ds.steady_state(chain(rates=rates, stop_at=[2]), 100)
    with pytest.raises(ds.ModelError, match="'b' has no way out"):
        ds.steady_state(ds.MarkovChain(rates={"a": {"b": 1}}, rewards={"r": {"a": 1}}), 100)
