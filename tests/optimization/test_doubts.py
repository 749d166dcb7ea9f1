"""The warnings of runs reach whatever is built on them, and a model's horizon is kept."""

import itertools
import math

import numpy as np
import pytest
import zoo
from checks import near

import desim as ds
from desim.experiments import reporting
from desim.experiments.results.gathering import gathered

RUN = {"seed": 1, "workers": 1}
RATE = {"mu": (1.5, 3)}
BUILT = {
    "approximation": lambda: ds.optimize(zoo.mm1(1, 2), "sojourn + mu", bounds=RATE, until=5e3, **RUN),
    "counterpart": lambda: ds.optimize(zoo.mm1(1, 2), "sojourn + mu", bounds=RATE, method="counterpart", **RUN),
    "choices": lambda: ds.optimize(lambda mu: zoo.mm1(1, mu), "sojourn + mu", choices={"mu": [1.9, 2.1]}, **RUN),
    "compare": lambda: ds.compare({mu: zoo.mm1(1, mu) for mu in (2, 3, 4)}, until=1e4, outputs=["sojourn"], **RUN),
    "sweep": lambda: swept(),
    "regression": lambda: swept().metamodel(2),
    "metamodel": lambda: ds.Metamodel.fit(zoo.mm1(1, 2), RATE, until=1e4, outputs=["sojourn"], **RUN),
}


def swept():
    return ds.sweep(zoo.mm1(1, 2).with_params, {"mu": [2, 2.5, 3, 3.5]}, until=1e4, outputs=["sojourn"], **RUN)


def doubt_where(monkeypatch, applies):
    """Add a check to every report on a run."""
    made = reporting.Result

    def doubting(**fields):
        found = made(**fields)
        found.warnings.extend([f"a doubt after {found.events:,} events"] * applies(found))
        return found

    monkeypatch.setattr(reporting, "Result", doubting)


@pytest.mark.parametrize("name", BUILT)
def test_any_warning_of_the_runs_arrives_once(name, monkeypatch):
    doubt_where(monkeypatch, lambda result: True)
    built = BUILT[name]()
    assert str(built).count("a doubt after") == 1


@pytest.mark.parametrize("name", ["approximation", "counterpart", "metamodel"])
def test_a_warning_about_a_gradient_arrives(name, monkeypatch):
    doubt_where(monkeypatch, lambda result: bool(result.gradients))
    assert sum("a doubt after" in warning for warning in BUILT[name]().warnings) == 1


def test_a_doubt_about_a_structure_that_lost_is_kept(monkeypatch):
    doubt_where(monkeypatch, lambda result: result.params["mu"] == 9)
    optimum = ds.optimize(lambda mu: zoo.mm1(1, mu), "sojourn + mu", choices={"mu": [2, 9]}, **RUN)
    assert optimum.choices == {"mu": 2} and optimum.warnings[0].startswith("mu = 9: a doubt after")


def test_warnings_of_a_kind_are_said_once_with_the_gravest_and_every_name():
    short = "the run is too short for {}; make it about {} times longer"
    runs = [(f"at x = {k}", [short.format('"a"', k), "the data are odd"]) for k in range(2, 31)]
    runs.append(("at x = 1", [short.format('"b", d(a)/d(x)', 3), "the data are odd", "it stalled"]))
    assert gathered(runs, "points") == [
        'at x = 30, and 29 more of the 30 points: the run is too short for "a"; make it about 30 times longer '
        '(elsewhere also "b", d(a)/d(x))',
        "the data are odd",
        "at x = 1: it stalled",
    ]


def test_two_warnings_of_a_kind_from_one_run_are_both_kept():
    both = ['"a" left out 10% of its jobs', '"b" left out 30% of its jobs']
    assert gathered([("one", both), ("other", both)]) == both


def test_a_constraint_that_was_never_put_to_the_test_is_said():
    optimum = ds.optimize(zoo.mm1(1, 2, 60), "sojourn + mu", bounds=RATE, constraints="loss <= 1e-30", until=5e3, **RUN)
    assert any("never observed" in warning and '"loss <= 1e-30"' in warning for warning in optimum.warnings)


def test_a_metamodel_near_saturation_warns_and_keeps_its_warnings(tmp_path):
    fit = ds.Metamodel.fit(zoo.mm1(1, 2), {"mu": (1.05, 3)}, until=2e4, outputs=["jobs"], **RUN)
    assert 1 <= len(fit.warnings) <= 3 and any(w.startswith("at mu = 1.") and "too short" in w for w in fit.warnings)
    fit.save(tmp_path / "queue.json")
    assert ds.Metamodel.load(tmp_path / "queue.json").warnings == fit.warnings


def test_a_warning_about_a_fit_arrives():
    times = np.sort(np.random.default_rng(1).exponential(0.5, 2000))  # sorted, so far from independent
    fit = ds.fit(ds.Exponential, times, "service")
    model = zoo.Queue(zoo.exp(ds.Param("lam", 0.5)), fit.law)
    keywords = {"until": 5e3, **RUN}
    optimum = ds.optimize(model, "sojourn - lam", bounds={"lam": (0.2, 1.2)}, max_events=1e6, **keywords)
    metamodel = ds.Metamodel.fit(model, {"lam": (0.4, 0.6)}, points=4, outputs=["sojourn"], **keywords)
    assert fit.warnings and "with input uncertainty" in str(optimum) and optimum.events <= 1e6
    assert all(built.warnings.count(warning) == 1 for built in (optimum, metamodel) for warning in fit.warnings)


@pytest.mark.slow
def test_a_metamodel_covers_or_warns_near_saturation():
    fits = [
        ds.Metamodel.fit(zoo.mm1(1, 2), {"mu": (1.1, 3)}, until=2e4, outputs=["jobs"], seed=seed, workers=1)
        for seed in range(60)
    ]
    unwarned = [fit.predict(mu=1.1)["jobs"] for fit in fits if not fit.warnings]
    assert sum(not e.low <= 10 <= e.high for e in unwarned) <= 3


class Bottleneck(ds.Static):
    """Nearly without noise, so that a metamodel's error is its misfit."""

    def __init__(self):
        self.x = [self.input(f"x{i}", ds.Deterministic(value=ds.Param(f"x{i}", 0.5))) for i in range(5)]
        self.noise, self.y = self.input("noise", ds.Uniform(low=0.999, high=1.001)), self.tally("y")

    def evaluate(self, sim):
        load = 0.0
        for x in self.x:
            load += sim.sample(x) / 7
        sim.record(self.y, sim.sample(self.noise) * (1 + load * load / (1 - load)))


def test_a_misfit_is_inside_the_intervals_in_the_corners():
    fit = ds.Metamodel.fit(Bottleneck(), {f"x{i}": (0, 1) for i in range(5)}, replications=100, **RUN)
    covered = []
    for corner in itertools.product((0, 1), repeat=5):
        load, e = sum(corner) / 7, fit.predict(**{f"x{i}": x for i, x in enumerate(corner)})["y"]
        covered.append(e.low <= 1 + load * load / (1 - load) <= e.high)
        assert e.half_width < 0.1 * e.value
    assert covered[-1] and np.mean(covered) >= 0.9


@pytest.mark.slow
def test_a_corner_where_the_model_is_unstable_is_said():
    stations = {"q": ds.Station(arrivals=zoo.exp(ds.Param("lam", 1)), service=zoo.exp(ds.Param("mu", 2)))}
    fit = ds.Metamodel.fit(
        ds.Network(stations), {"lam": (0.5, 1.5), "mu": (1.49, 3)}, until=5e3, outputs=["q.jobs"], **RUN
    )
    assert any(warning.startswith("at lam = 1.5, mu = 1.49") for warning in fit.warnings)


def test_a_constraint_shows_its_value_its_bound_and_its_margin():
    """With four servers, Erlang's C is 4 / 23, and a wait is over 1 with chance C exp(-2)."""

    def desk(n):
        station = ds.Station(servers=n, arrivals=zoo.exp(2), service=zoo.exp(1), service_levels=[1])
        return ds.Network({"desk": station}, metrics={"staff": str(n)})

    level = 1 - 4 / 23 * math.exp(-2)
    for text, sign in (("desk.wait_under_1 >= 0.9", 1), ("0.9 <= desk.wait_under_1", -1)):
        optimum = ds.optimize(desk, "staff", choices={"n": [3, 4, 5]}, constraints=[text], **RUN)
        value, _, _, *bound, margin, _, _ = str(optimum).splitlines()[-1].removeprefix(text).split()
        assert optimum.choices == {"n": 4} and bound == ["at", "least", "0.9"]
        assert (float(value), float(margin)) == pytest.approx((level, level - 0.9), abs=0.004)
        near(optimum.constraints[text], sign * (level - 0.9))


def day(mu=1.0, horizon=2):
    """Jobs do not wait for each other, so at time t there are (1 - exp(-mu t)) / mu of them."""
    station = ds.Station(servers=math.inf, arrivals=zoo.exp(1), service=zoo.exp(ds.Param("mu", mu)))
    return ds.Network({"desk": station}, horizon=horizon)


def jobs(mu):
    return (1 - (1 - math.exp(-2 * mu)) / (2 * mu)) / mu


@pytest.mark.slow
@pytest.mark.parametrize("length", [{}, {"replications": 1000}])
def test_an_optimum_keeps_to_the_horizon(length):
    price = (jobs(0.999) - jobs(1.001)) / 0.002
    optimum = ds.optimize(
        day(2), f"desk.jobs + {price} * mu", bounds={"mu": (0.3, 4)}, precision=0.003, **length, **RUN
    )
    near(optimum.intervals["mu"], 1)


def test_choices_keep_to_the_horizon():
    optimum = ds.optimize(day, "desk.jobs", choices={"mu": [1, 1.01]}, max_events=1e6, **RUN)
    assert optimum.choices == {"mu": 1.01}
    near(optimum.objective, jobs(1.01))


def test_sweeps_metamodels_and_comparisons_keep_to_the_horizon():
    keywords = {"outputs": ["desk.jobs"], **RUN}
    near(ds.sweep(day, {"mu": [1, 2]}, replications=4000, **keywords).results[0]["desk.jobs"], jobs(1))
    near(
        ds.Metamodel.fit(day(), {"mu": (1, 2)}, points=4, precision=0.05, **keywords).predict(mu=1)["desk.jobs"],
        jobs(1),
    )
    comparison = ds.compare({mu: day(mu) for mu in (1, 2)}, precision=0.02, **keywords)
    near(comparison.difference("desk.jobs", 1, 2), jobs(1) - jobs(2), 0.0105)
    with pytest.raises(ds.ModelError, match="give one of replications="):
        ds.sweep(day, {"mu": [1, 2]})


@pytest.mark.slow
def test_a_horizon_that_is_set_aside_is_said():
    keywords = {"until": 5e3, "outputs": ["desk.jobs"], **RUN}
    built = [
        ds.sweep(day, {"mu": [1, 2]}, **keywords),
        ds.compare({mu: day(mu) for mu in (1, 2)}, **keywords),
        ds.Metamodel.fit(day(), {"mu": (1, 2)}, points=3, **keywords),
        ds.optimize(day(), "desk.jobs + mu", bounds={"mu": (0.5, 2)}, until=5e3, max_events=1e5, **RUN),
    ]
    assert all(str(x).count("the horizon of 2 was set aside") == 1 for x in built)
    with pytest.raises(ds.ModelError, match="only some of the models have a horizon"):
        ds.compare({"day": day(), "for ever": day(horizon=None)}, precision=0.1)
