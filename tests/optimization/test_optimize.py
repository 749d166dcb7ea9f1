import json

import numpy as np
import pytest
import zoo
from checks import near
from scipy.optimize import minimize_scalar

import desim as ds

RUN = {"seed": 1, "workers": 1}
METHODS = ["approximation", "counterpart"]


def queue(objective, bounds=(1.05, 20), mu=1.25, room=10**9, **keywords):
    """M/M/1 with arrivals at rate 1, so that the sojourn is 1 / (mu - 1)."""
    return ds.optimize(zoo.mm1(1.0, mu, room), objective, bounds={"mu": bounds}, **RUN | keywords)


def loss(mu, room):
    return 1 / sum(mu**k for k in range(room + 1))


@pytest.mark.parametrize("method", METHODS)
def test_the_best_rate_comes_with_an_interval_a_fresh_objective_and_a_history(method):
    optimum = queue("sojourn + mu", method=method)
    near(optimum.intervals["mu"], 2, 0.01, method)
    mu = optimum.params["mu"]
    near(optimum.objective, 1 / (mu - 1) + mu, 0.01)
    assert optimum.feasible and not optimum.warnings and optimum.model.parameters()["mu"] == mu
    assert optimum.objective.value not in [step["objective"] for step in optimum.history]
    assert 0 < optimum.history[-1]["events"] < optimum.events
    assert optimum.stopped in str(optimum) and json.loads(optimum.to_json())["params"] == optimum.params


@pytest.mark.parametrize("load", [0.88, 0.1])
def test_the_default_solves_the_rows_of_table_5_1_that_one_run_cannot(load):
    b = (load / (1 - load)) ** 2
    mu = queue(f"sojourn + {b} * mu").params["mu"]
    assert 0 < 1 / (mu - 1) + b * mu <= 1.01 * (load / (1 - load) + b / load)


def test_one_counterpart_serves_the_costs_of_table_5_1():
    first = queue("sojourn + 16 * mu", method="counterpart", cycles=10_000)
    near(first.intervals["mu"], 1.25)
    for b in (5.444, 2.25, 0.444):
        near(first.for_objective(f"sojourn + {b} * mu").intervals["mu"], 1 + b**-0.5)


def test_the_counterpart_is_the_minimum_of_one_reweighted_run():
    first = queue("sojourn + 2.25 * mu", mu=1.6, method="counterpart", cycles=10_000)
    assert len(first.history) == 1
    assert first.for_objective("2 * sojourn + 4.5 * mu").params == pytest.approx(first.params, rel=1e-4)


def test_only_the_counterpart_can_be_reused():
    with pytest.raises(ds.ModelError, match='method="counterpart"'):
        queue("sojourn + mu", until=2000, method="approximation").for_objective("sojourn")


def test_the_reference_moves_to_a_heavier_load():
    optimum = queue("sojourn + 16 * mu", mu=4, method="counterpart")
    near(optimum.intervals["mu"], 1.25, 0.01)
    assert len(optimum.history) > 2


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("objective", "constraint", "best"),
    [
        ("mu", "sojourn <= 2", 1.5),
        ("sojourn + mu", "jobs == 2", 1.5),  # it binds from the other side than an inequality would
        ("sojourn + mu", "0.5 >= sojourn", 3),
        ("sojourn + mu", "sojourn <= 3", 2),
    ],
)
def test_constraints_on_outputs(method, objective, constraint, best):
    optimum = queue(objective, constraints=[constraint], method=method)
    near(optimum.intervals["mu"], best, 0.015)
    assert optimum.feasible and not optimum.warnings
    if best == 2:  # the constraint is slack
        near(optimum.constraints[constraint], 1 / (optimum.params["mu"] - 1) - 3, 0.01)


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_problem_is_said_in_words(method):
    optimum = queue("mu", (1.5, 3), 2.5, constraints=["sojourn <= 0.25"], method=method)
    assert not optimum.feasible and np.isnan(optimum.intervals["mu"].half_width)
    assert "infeasible" in optimum.warnings[0] and '"sojourn <= 0.25" is off by 0.2' in optimum.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_constraints_that_contradict_each_other_are_infeasible(method):
    optimum = queue("mu", (1.2, 5), 2, constraints=["sojourn <= 0.5", "sojourn >= 1"], method=method)
    assert not optimum.feasible and "infeasible" in optimum.warnings[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("bounds", "side", "best"), [((2.5, 4), "lower", 2.5), ((1.2, 1.6), "upper", 1.6)])
def test_an_optimum_on_a_bound_is_said_in_words(method, bounds, side, best):
    optimum = queue("sojourn + mu", bounds, method=method)
    assert optimum.params["mu"] == pytest.approx(best)
    assert optimum.warnings == [f'"mu" is on its {side} bound; a wider range may do better']


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_it_recovers_from_an_unstable_start_and_stays_stable(method):
    optimum = queue("sojourn + 16 * mu", (0.2, 3), 0.5, method=method)
    near(optimum.intervals["mu"], 1.25, 0.01)
    assert "looks unstable" in optimum.warnings[0]


@pytest.mark.slow
def test_bounds_that_are_unstable_throughout_are_an_error():
    with pytest.raises(ds.SimulationError, match="unstable"):
        queue("sojourn + mu", (0.2, 0.8))


def test_a_budget_that_runs_out_is_said_and_kept():
    optimum = queue("sojourn + mu", precision=1e-9, max_events=2e6)
    assert "budget" in optimum.stopped and "imprecise" in optimum.warnings[0]
    assert optimum.events <= 2e6
    near(optimum.intervals["mu"], 2, 0.02)


@pytest.mark.parametrize(("keywords", "method"), [({}, "counterpart"), ({"method": "approximation"}, "approximation")])
def test_where_ipa_fails_the_default_is_the_counterpart(keywords, method):
    best = minimize_scalar(lambda mu: 20 * loss(mu, 3) + mu, bounds=(0.5, 6)).x
    near(queue("20 * loss + mu", (0.5, 6), room=3, **keywords).intervals["mu"], best, 0.02, method)


@pytest.mark.parametrize("gradient", [True, "lr", "fd"])
def test_approximation_works_on_any_gradient_estimator(gradient):
    method = "auto" if gradient is True else "approximation"
    near(queue("sojourn + mu", gradient=gradient, method=method).intervals["mu"], 2, 0.02, "approximation")


@pytest.mark.parametrize("method", METHODS)
def test_two_parameters_with_an_equality(method):
    """The sojourn is 1 on the line mu = lam + 1, whose nearest point to (1, 2.2) is (1.1, 2.1)."""
    bounds, keywords = {"lam": (0.2, 3), "mu": (0.5, 5)}, {"method": method, **RUN}
    profit = "1 - (lam - 1) * (lam - 1) - (mu - 2.2) * (mu - 2.2)"
    optimum = ds.optimize(zoo.mm1(0.8, 1.5), maximize=profit, bounds=bounds, constraints="sojourn == 1", **keywords)
    near(optimum.intervals["lam"], 1.1, 0.02)
    near(optimum.intervals["mu"], 2.1, 0.02)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_transient_objective(method):
    """The first of two clocks rings after 1 / (a + 2)."""
    optimum = ds.optimize(
        zoo.Race(), "time + 0.04 * a", bounds={"a": (0.1, 9)}, replications=20_000, method=method, **RUN
    )
    near(optimum.intervals["a"], 3, 0.04)


@pytest.mark.parametrize("method", METHODS)
def test_a_transient_constraint(method):
    keywords = {"constraints": ["time >= 0.25"], "replications": 20_000, "method": method}
    near(ds.optimize(zoo.Race(), maximize="a", bounds={"a": (0.1, 9)}, **keywords, **RUN).intervals["a"], 2)


@pytest.mark.slow
def test_a_steep_optimum_is_not_left_on_a_wrong_curvature():
    """At load 0.88 the cost bends a hundred times more on one side of the range than on the other."""
    for seed in range(6):
        mu = queue("sojourn + 53.78 * mu", seed=seed, method="approximation").params["mu"]
        assert 1 / (mu - 1) + 53.78 * mu < 1.01 * (53.78 + 2 * 53.78**0.5)


def test_the_same_seed_gives_the_same_search():
    assert queue("sojourn + mu", until=3000).to_json() == queue("sojourn + mu", until=3000).to_json()


def test_structural_choices_with_a_rate_inside():
    def cost(mu, room):
        return 20 * loss(mu, room) + mu + 3 * loss(mu, room) * sum(k * mu ** (room - k) for k in range(room + 1))

    best = {room: minimize_scalar(cost, bounds=(0.5, 9), args=(room,)) for room in (1, 2, 5)}
    room = min(best, key=lambda room: best[room].fun)
    optimum = ds.optimize(
        lambda room: zoo.mm1(1.0, 3.0, room),
        "20 * loss + mu + 3 * jobs",
        bounds={"mu": (0.5, 9)},
        choices={"room": list(best)},
        **RUN,
    )
    assert optimum.choices == {"room": room} and f"room = {room}" in str(optimum)
    near(optimum.intervals["mu"], best[room].x, 0.02)


def test_a_structure_that_cannot_meet_the_constraint_is_passed_over():
    keywords = {"bounds": {"mu": (1.5, 3)}, "constraints": ["loss <= 0.1"], "until": 2e4, **RUN}
    optimum = ds.optimize(lambda room: zoo.mm1(1.0, 2.5, room), "mu", choices={"room": [1, 2]}, **keywords)
    assert optimum.choices == {"room": 2} and optimum.feasible
    near(optimum.intervals["mu"], (37**0.5 - 1) / 2)


def test_whole_numbers_alone_within_one_budget():
    def cost(room):
        return 20 * loss(1.25, room) + sum(k * 0.8**k for k in range(room + 1)) / sum(0.8**k for k in range(room + 1))

    def best(**keywords):
        build, rooms = lambda room: zoo.mm1(1.0, 1.25, room), {"room": [1, 2, 4, 9, 40]}
        return ds.optimize(build, "20 * loss + jobs", choices=rooms, max_events=4e6, **keywords, **RUN)

    free, bound = best(), best(constraints=["jobs <= 2"])
    assert free.choices == {"room": min([1, 2, 4, 9, 40], key=cost)} == {"room": 9} and free.params == {}
    near(free.objective, cost(9))
    assert free.events < 4.2e6 and bound.choices == {"room": 4} and bound.feasible
    assert "infeasible" in best(constraints=["jobs <= 0.1"]).warnings[0]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": {}}, "must map each parameter"),
        ({"bounds": {"mu": (3, 2)}}, "the lesser first"),
        ({"bounds": {"mu": (1, np.inf)}}, "finite"),
        ({"bounds": {"mew": (1, 2)}}, "mew"),
        ({"minimize": "sojurn"}, 'did you mean "sojourn"'),
        ({"constraints": ["sojourn"]}, "needs one of"),
        ({"constraints": ["1 <= sojourn <= 2"]}, "needs one of"),
        ({"maximize": "jobs"}, "name one output"),
        ({"method": "newton"}, "method"),
        ({"precision": -1}, "positive"),
        ({"tolerance": 0.1}, "takes no tolerance="),
        ({"choices": {"room": [1, 2]}}, "give a function"),
    ],
)
def test_bad_arguments(keywords, words):
    with pytest.raises(ds.ModelError, match=words):
        ds.optimize(zoo.mm1(), **{"minimize": "sojourn", "bounds": {"mu": (1, 2)}} | keywords)


def test_two_rates_are_found_on_short_runs():
    """Kleinrock's rule gives the two stations of a line equal shares."""
    rates = ds.Param("a", 1.15), ds.Param("b", 1.85)
    first = ds.Station(arrivals=ds.Exponential(rate=1), service=ds.Exponential(rate=rates[0]), routing="second")
    line = ds.Network({"first": first, "second": ds.Station(service=ds.Exponential(rate=rates[1]))})
    bounds = dict.fromkeys("ab", (0.5, 5))
    best = ds.optimize(line, "system.jobs", bounds=bounds, constraints=["a + b <= 3"], precision=0.005, seed=1)
    early = [step["params"] for step in best.history if step["events"] <= 75_000][-1]
    assert sum(1 / (rate - 1) for rate in early.values()) <= 4 * 1.01 and sum(early.values()) <= 3.001
    near(best.intervals["a"], 1.5, 0.01)
