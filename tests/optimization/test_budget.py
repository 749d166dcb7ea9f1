"""Every run counts against the budget, and the precision is met or else a warning says so."""

import math
import time
from pathlib import Path

import numpy as np
import pytest
import zoo
from checks import near
from scipy.optimize import minimize_scalar

import desim as ds
from desim.experiments import spending

RUN = {"seed": 1, "workers": 1}
METHODS = ["auto", "approximation", "counterpart"]
WORK = [0]


class Newsvendor(ds.Static):
    """The best stock for a demand of Exp(1) is ln 2. Only finite differences give its gradient."""

    def __init__(self, price=8):
        self.stock = self.input("stock", ds.Deterministic(value=ds.Param("q", 3.0)))
        self.demand, self.profit = self.input("demand", ds.Exponential(rate=1)), self.tally("profit")
        self.price = price

    def evaluate(self, sim):
        stock = sim.sample(self.stock)
        sim.record(self.profit, self.price * min(stock, sim.sample(self.demand)) - 4 * stock)


class Counted(Newsvendor):
    def evaluate(self, sim):
        WORK[0] += 1
        super().evaluate(sim)


def stock(model, **keywords):
    return ds.optimize(model, maximize="profit", bounds={"q": (0, 5)}, replications=200, **RUN | keywords)


def queue(objective="20 * loss + mu", room=3, **keywords):
    return ds.optimize(zoo.mm1(1.0, 1.25, room), objective, bounds={"mu": (1.05, 6)}, **RUN | keywords)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("budget", [1e4, 5e4])
def test_a_small_budget_is_kept_and_is_enough_for_the_newsvendor(method, budget):
    optimum = stock(Newsvendor(), max_events=budget, method=method)
    assert optimum.events <= budget and optimum.params["q"] == pytest.approx(math.log(2), abs=0.1)


@pytest.mark.parametrize("choices", [None, pytest.param({"price": [8, 8.01]}, marks=pytest.mark.slow)])
def test_the_events_are_those_that_the_model_itself_counts(choices):
    WORK[0] = 0
    optimum = stock(Counted if choices else Counted(), choices=choices, max_events=2e4, engine="python")
    assert 1e4 < WORK[0] <= optimum.events <= min(2e4, 1.1 * WORK[0])


@pytest.mark.parametrize("keywords", [*({"method": m} for m in METHODS), {"gradient": "fd"}, {"until": 1e7}])
@pytest.mark.parametrize("budget", [3e4, pytest.param(3e5, marks=pytest.mark.slow)])
def test_a_steady_state_keeps_to_its_budget(keywords, budget):
    optimum = queue(max_events=budget, precision=1e-7, **keywords)
    assert 0.4 * budget < optimum.events <= budget
    assert "the budget of events ran out" in optimum.warnings[0]


@pytest.mark.slow
def test_the_pilots_of_a_quantile_keep_to_the_budget(monkeypatch):
    events, run = [], ds.Simulation.run

    def counted(sim, *arguments, **keywords):
        before = sim.events
        run(sim, *arguments, **keywords)
        events.append(sim.events - before)

    monkeypatch.setattr(ds.Simulation, "run", counted)
    optimum = queue("sojourn.quantile(0.9) + mu", 10**9, max_events=2e5)
    assert 1e5 < sum(events) <= 2e5 and optimum.events == pytest.approx(sum(events), rel=0.1)
    assert optimum.params["mu"] == pytest.approx(1 + math.log(10) ** 0.5, rel=0.15)


def test_a_warm_up_needs_no_length():
    optimum = queue("sojourn + mu", 10**9, warmup=2e4, max_events=4e6)
    near(optimum.intervals["mu"], 2)
    assert optimum.events <= 4e6


def test_a_budget_too_small_for_any_run_is_said():
    optimum = queue(max_events=100)
    assert optimum.events < 1e4 and f"too small for the runs that were needed, which took {optimum.events:,}" in str(
        optimum
    )


def test_a_search_that_is_cut_short_is_not_called_feasible():
    optimum = queue("mu", 10**9, constraints=["sojourn <= 0.25"], max_events=1e4)
    assert not optimum.feasible and '"sojourn <= 0.25" is off by' in optimum.warnings[0]


@pytest.mark.parametrize("method", METHODS[1:])
def test_seconds_are_a_budget_too(method, monkeypatch):
    """On a clock by which a million events take a second."""
    events, charge = [0], spending.Budget.charge

    def timed(budget, count, since=None):
        events[0] += count
        charge(budget, count, since)

    monkeypatch.setattr(spending.Budget, "charge", timed)
    monkeypatch.setattr(time, "monotonic", lambda: events[0] / 1e6)
    optimum = queue(precision=1e-9, max_seconds=2, method=method)
    assert 8e5 < optimum.events <= 2e6 and "the budget of seconds ran out" in optimum.warnings[0]


class Customers(ds.Static):
    """The mean sojourn of customers 21 to 70 of an M/M/1 queue."""

    def __init__(self):
        mu = ds.Param("mu", 5.0)
        self.gap, self.work = self.input("gap", ds.Exponential(rate=1.5)), self.input("work", ds.Exponential(rate=mu))
        self.sojourn, self.waited = self.tally("sojourn"), self.tally("waited")
        self.metric("cost", self.sojourn + 0.1 * mu**2)

    def evaluate(self, sim):
        stay = 0.0
        for i in range(70):
            wait = max(0.0, stay - sim.sample(self.gap))
            stay = wait + sim.sample(self.work)
            if i >= 20:
                sim.record(self.sojourn, stay)
                sim.record(self.waited, float(wait > 0))


def exact_cost(mu):
    """From the chain of the numbers that arrivals find."""
    arrives, moves = 1.5 / (1.5 + mu), np.zeros((80, 80))
    for n in range(79):
        moves[n, 1 : n + 2] = arrives * (1 - arrives) ** np.arange(n, -1, -1)
        moves[n, 0] = (1 - arrives) ** (n + 1)
    found = np.array([np.linalg.matrix_power(moves, i)[0] for i in range(20, 70)]).mean(axis=0)
    return found @ np.arange(1, 81) / mu + 0.1 * mu**2


def excesses(seeds, **keywords):
    least = minimize_scalar(exact_cost, bounds=(2, 4)).fun
    keywords |= {"bounds": {"mu": (0.001, 20)}, "replications": 200, "workers": 1}
    optima = [ds.optimize(Customers(), "cost", seed=seed, **keywords) for seed in seeds]
    return np.array([exact_cost(optimum.params["mu"]) / least - 1 for optimum in optima]), optima


@pytest.mark.slow
def test_short_runs_are_lengthened_to_the_precision():
    (excess,), (optimum,) = excesses([2])
    assert excess < 5e-4 and not optimum.warnings
    assert optimum.for_objective("2 * cost").params["mu"] == pytest.approx(2.823, rel=0.03)
    near(optimum.intervals["mu"], 2.823, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "precision"), [("auto", 5e-4), ("approximation", 1e-4), ("counterpart", 2e-3)])
def test_the_precision_holds_at_its_confidence(method, precision):
    excess, optima = excesses(range(20), method=method, precision=precision)
    assert (excess > precision).sum() <= 3 and excess.max() < 3 * precision
    assert sum(bool(optimum.warnings) for optimum in optima) <= 2


@pytest.mark.slow
def test_the_default_gives_up_weights_that_hold_over_too_short_a_way():
    clinic = ds.load(Path(__file__).parents[2] / "models" / "clinic.toml")
    keywords = {"bounds": {"consultation": (6, 17)}, "max_events": 2e7, **RUN}
    optimum = ds.optimize(clinic, "system.sojourn + 600 / consultation", **keywords)
    assert optimum.method == "approximation" and "under 0.05%" in optimum.stopped


def test_a_counterpart_of_a_given_length_says_what_precision_it_reached():
    _, (optimum,) = excesses([2], method="counterpart")
    assert "the length that was given" in optimum.warnings[0] and "its noise may cost" in optimum.warnings[0]


def test_the_precision_covers_the_noise_in_a_binding_constraint():
    """The objective is mu itself, so its error is that of the solution and not the square of it."""
    optimum = queue("mu", 10**9, constraints=["sojourn <= 2"], precision=3e-3)
    near(optimum.intervals["mu"], 1.5, 3e-3 / 1.9)
    assert "under 0.3%" in optimum.stopped and not optimum.warnings


@pytest.mark.parametrize(
    "keywords", [{}, {"until": 1e7}, pytest.param({"bounds": {"mu": (1.1, 3)}}, marks=pytest.mark.slow)]
)
def test_choices_share_one_budget(keywords):
    rooms = {"room": [8, 9, 10]}
    optimum = ds.optimize(
        lambda room: zoo.mm1(1.0, 1.25, room), "20 * loss + jobs + mu", choices=rooms, max_events=6e5, **keywords, **RUN
    )
    assert 2e5 < optimum.events <= 6e5
