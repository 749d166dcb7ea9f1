"""Each technique of variance reduction: no bias, intervals that cover, and a gain that is real."""

import math

import numpy as np
import pytest
from checks import covers, near
from zoo import Machines, Queue, exp, mm1

import desim as ds
from desim import Param
from desim.inputs.streams import MirroredStream

SEEDS = range(50)
TIME_DOWN = 15.662115  # of Machines over [0, 8]


class Project(ds.Static):
    """Two tasks side by side, of exponential lengths."""

    def __init__(self, a=1.0, b=1.0):
        self.a, self.b = self.input("a", exp(Param("a", a))), self.input("b", exp(Param("b", b)))
        self.longest, self.first = self.counter("longest"), self.counter("first")
        self.metric("length", self.longest.total)
        self.metric("first task", self.first.total)

    def evaluate(self, sim):
        a = sim.sample(self.a)
        sim.count(self.first, a)
        sim.count(self.longest, max(a, sim.sample(self.b)))


def length(a=1.0, b=1.0):
    return 1 / a + 1 / b - 1 / (a + b)


def project(replications, seed, **keywords):
    result = ds.transient(Project(), replications=replications, outputs=["length"], seed=seed, **keywords)
    assert result.engine == "compiled"
    return result


def projects(rates, replications, seed, **keywords):
    return ds.compare(
        {a: Project(a) for a in rates}, replications=replications, outputs=["length"], seed=seed, **keywords
    )


def queues(rates, lam=0.5, **keywords):
    return ds.compare({mu: mm1(lam, mu) for mu in rates}, outputs=["jobs"], **keywords)


def sound(result):
    assert result.engine == "compiled"
    assert not result.warnings
    return result


# Common random numbers


def test_paired_difference_in_steady_state():
    comparison = queues([1.0, 1.02], 0.8, until=1e6, seed=1)
    near(comparison.difference("jobs", 1.0, 1.02), 4 - 0.8 / 0.22, method="paired")
    near(sound(comparison[1.0])["jobs"], 4)
    assert comparison.gain("jobs", 1.0, 1.02) > 10
    assert "1.02 - 1.0" in str(comparison)


def test_paired_differences_cover():
    covers((queues([1.0, 1.25], until=3e4, seed=s).difference("jobs", 1.0, 1.25) for s in SEEDS), 1 - 2 / 3)
    covers((projects([1, 2], 500, s).difference("length", 1, 2) for s in SEEDS), length(1) - length(2))


def test_inputs_stay_in_step_when_another_input_changes():
    comparison = ds.compare({b: Project(b=b) for b in (1, 5)}, replications=1001, seed=1)
    difference = comparison.difference("first task", 1, 5)
    assert difference.value == difference.stderr == 0


def test_replications_stay_in_step_when_runs_are_cut_into_different_pieces():
    models = {"slow": Machines(failure=0.1), "usual": Machines(), "close": Machines(failure=0.501)}
    comparison = ds.compare(models, until=8, replications=400_003, outputs=["time down"], workers=1, seed=2)
    near(comparison["usual"]["time down"], TIME_DOWN)
    assert {result.details["replications"] for result in comparison.values()} == {400_003}
    assert comparison.gain("time down", "close", "usual") > 20
    assert comparison.gain("time down", "slow", "usual") > 1


def test_controls_serve_differences():
    plain, controlled = (projects([1, 2], 4000, 3, controls=c).difference("length", 1, 2) for c in (False, True))
    near(controlled, length(1) - length(2))
    assert controlled.stderr < 0.6 * plain.stderr
    found = (projects([1, 2], 2000, s, controls=True).difference("length", 1, 2) for s in SEEDS)
    covers(found, length(1) - length(2))


def test_precision_applies_to_the_difference():
    difference = queues([1.0, 1.1], precision=0.01, seed=4).difference("jobs", 1.0, 1.1)
    near(difference, 1 - 0.5 / 0.6)
    assert difference.half_width <= 0.01 * difference.value
    assert any("budget" in w for w in queues([1.0, 1.1], precision=1e-4, max_events=1e6, seed=4).warnings)


@pytest.mark.parametrize("maximize", [False, True])
def test_comparisons_with_the_best_hold_all_at_once(maximize):
    rates = {"a": (1, 1), "b": (0.8, 1.4), "c": (1.4, 0.8), "d": (2, 2)}
    exact, best, held = {name: length(*x) for name, x in rates.items()}, max if maximize else min, 0
    for seed in SEEDS:
        comparison = ds.compare({name: Project(*x) for name, x in rates.items()}, replications=256, seed=seed)
        found = comparison.with_best(**{"maximize" if maximize else "minimize": "length"})
        gaps = {name: x - best(y for other, y in exact.items() if other != name) for name, x in exact.items()}
        held += all(found[name].low <= gap <= found[name].high for name, gap in gaps.items())
        assert (found["d"].high if maximize else found["a"].low) == 0
    assert held >= 43


def test_selection_at_the_edge_of_the_indifference_zone():
    models = {"worse": Project(1, 2), "best": Project(2.05, 1.02), "as bad": Project(1, 2)}
    lead = length(1, 2) - length(2.05, 1.02)
    runs = [ds.compare(models, replications=128, minimize="length", indifference=lead, seed=s) for s in range(40)]
    assert sum(run.selected == "best" for run in runs) >= 35
    assert min(run["best"].details["replications"] for run in runs) > 1000


def test_selection_in_steady_state():
    assert queues([1.0, 1.01, 0.99], minimize="jobs", indifference=0.001, seed=5).selected == 1.01
    assert queues([1.0, 1.01, 0.99], maximize="jobs", until=1e4, seed=5).selected == 0.99


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cycles": 100}, "in step"),
        ({"until": 100, "sample_with": {"mu": 1}}, "in step"),
        ({"until": 100, "indifference": 0.1}, "name one output"),
        ({"until": 100, "minimize": "jobs", "maximize": "jobs"}, "name one output"),
        ({"until": 100, "minimize": "job"}, 'minimize= names "job"'),
        ({"until": 100, "precision": -1}, "positive"),
    ],
)
def test_bad_comparisons(keywords, message):
    with pytest.raises(ds.ModelError, match=message):
        queues([1.0, 1.1], **keywords)


# Antithetic replications


def test_mirrored_streams():
    one, other = MirroredStream(1, "x"), MirroredStream(1, "x")
    one.restart(6)
    other.restart(7)
    for _ in range(100):
        assert one.uniform() + other.uniform() == 1
        assert one.normal() == pytest.approx(-other.normal(), abs=1e-8)
        assert math.exp(-one.exponential()) + math.exp(-other.exponential()) == pytest.approx(1)


def test_antithetic():
    outputs = ["length", "first task"]
    result = sound(ds.transient(Project(), replications=100_000, outputs=outputs, antithetic=True, seed=1))
    near(result["length"], 1.5, 0.003)
    # Two exponentials from u and 1 - u have the correlation 1 - pi^2 / 6.
    assert result.details["gain"]["first task"] == pytest.approx(1 / (2 - math.pi**2 / 6), rel=0.35)
    covers((project(1000, s, antithetic=True)["length"] for s in SEEDS), 1.5)


def test_antithetic_to_a_precision_keeps_its_pairs():
    result = project(None, 2, precision=0.002, antithetic=True)
    near(result["length"], 1.5, 0.002)
    assert result.details["replications"] % 2 == 0


# Control variates


@pytest.mark.parametrize("method", ["regenerative", "batch_means"])
def test_automatic_controls_in_steady_state(method):
    def run(lam, until, seed):
        return ds.steady_state(mm1(lam), until, controls=True, method=method, outputs=["jobs"], seed=seed)

    result = sound(run(0.8, 2e6, 1))
    near(result["jobs"], 4, 0.01)
    assert result.details["gain"]["jobs"] > 1.5
    covers((run(0.5, 5e4, s)["jobs"] for s in SEEDS), 1)


@pytest.mark.parametrize("controls", [True, {"first task": 1}])
def test_controls_in_replications(controls):
    result, plain = sound(project(20_000, 1, controls=controls)), project(20_000, 1)
    near(result["length"], 1.5, 0.005)
    assert result.details["gain"]["length"] == pytest.approx((plain["length"].stderr / result["length"].stderr) ** 2)
    assert result.details["gain"]["length"] > 1.4
    covers((project(400, s, controls=controls)["length"] for s in SEEDS), 1.5)


def test_controls_with_few_replications_keep_their_degrees_of_freedom():
    class Normals(ds.Static):
        def __init__(self):
            law = ds.TruncatedNormal(mu=10, sigma=1, low=0, high=20)
            self.inputs, self.sum = [self.input(f"x{i}", law) for i in range(6)], self.counter("sum")
            self.metric("y", self.sum.total)

        def evaluate(self, sim):
            for source in self.inputs:
                sim.count(self.sum, sim.draw(source))

    covers((ds.transient(Normals(), replications=24, controls=True, seed=s)["y"] for s in range(200)), 60)


@pytest.mark.parametrize("method", ["regenerative", "batch_means"])
def test_known_means_in_steady_state(method):
    def run(seed):
        return ds.steady_state(mm1(0.5), 5e4, controls={"throughput": 0.5}, method=method, outputs=["jobs"], seed=seed)

    runs = [run(s) for s in SEEDS]
    covers((run["jobs"] for run in runs), 1)
    assert np.mean([run.details["gain"]["jobs"] for run in runs]) > 1.2


@pytest.mark.slow
@pytest.mark.parametrize("gradient", ["ipa", "lr"])
def test_controls_serve_gradients(gradient):
    def run(controls, seed):
        result = ds.steady_state(mm1(0.5), 1e5, gradient=gradient, controls=controls, outputs=["jobs"], seed=seed)
        assert result.engine == "compiled"
        return result.gradient("jobs", "mu")

    found = [run(True, s) for s in range(40)]
    covers(found, -2)
    assert gradient == "ipa" or sum(e.stderr for e in found[:5]) < sum(run(False, s).stderr for s in range(5))


def test_a_false_mean_is_reported():
    assert any("contradicts" in w for w in project(20_000, 1, controls={"first task": 1.2}).warnings)


# Strata


def test_post_stratification():
    strata = {"first task": {x: 1 - math.exp(-x) for x in (0.5, 1, 2, 3)}}
    result = sound(project(20_000, 1, strata=strata))
    near(result["length"], 1.5, 0.005)
    runs = [project(1000, s, strata=strata) for s in SEEDS]
    covers((run["length"] for run in runs), 1.5)
    # The variance is 5/4; knowing the first task would leave 2/3, and these strata leave 0.07 more.
    assert np.mean([run.details["gain"]["length"] for run in runs]) == pytest.approx(1.25 / 0.74, rel=0.1)
    near(project(20_000, 1, strata=strata, gradient=True).gradient("length", "a"), -0.75)


def test_strata_that_are_false_or_empty():
    assert any("the strata" in w for w in project(20_000, 1, strata={"first task": {1: 0.5}}).warnings)
    with pytest.raises(ds.SimulationError, match="fewer than two"):
        project(100, 1, strata={"first task": {20: 1 - math.exp(-20)}})


# Indirect estimation


def test_littles_law():
    def run(until, seed, **keywords):
        little = {"jobs": "lam * sojourn"}
        return ds.steady_state(mm1(0.5), until, indirect=little, outputs=["jobs"], seed=seed, **keywords)

    result = sound(run(2e6, 1, gradient="lr"))
    near(result["jobs"], 1, 0.01)
    near(result.gradient("jobs", "lam"), 4)
    near(result.gradient("jobs", "mu"), -2)
    assert result.details["gain"]["jobs"] > 1.2
    covers((run(3e4, s)["jobs"] for s in SEEDS), 1)


def test_a_false_relation_is_reported():
    result = ds.steady_state(mm1(0.5), 1e5, indirect={"jobs": "sojourn"}, outputs=["jobs"], seed=1)
    assert any("contradicts" in w for w in result.warnings)


# What does not apply


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"discrete_time": True}, "needs a ds.MarkovChain"),
        ({"controls": ["jobs"]}, "controls must map"),
        ({"controls": {"jobs": "4"}}, "plain number"),
        ({"controls": {"jobs": math.nan}}, "plain number"),
        ({"indirect": {"job": "sojourn"}}, "not an output"),
        ({"indirect": "little"}, "indirect must map"),
    ],
)
def test_refusals_in_steady_state(keywords, message):
    with pytest.raises(ds.ModelError, match=message):
        ds.steady_state(mm1(), 100, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"antithetic": True}, "even number"),
        ({"strata": {"first task": {1: 0.7, 2: 0.6}}}, "rise between"),
        ({"strata": {"first task": {}}}, "strata must map"),
        ({"strata": {"first task": {1: "half"}}}, "strata must map"),
        ({"strata": {"first": {1: 0.5}}}, "total or final"),
        ({"strata": {"first task": {1: 0.5}}, "sample_with": {"a": 2}}, "sample_with"),
    ],
)
def test_refusals_in_replications(keywords, message):
    with pytest.raises(ds.ModelError, match=message):
        project(101, 1, **keywords)


def test_controls_need_a_random_input():
    with pytest.raises(ds.ModelError, match="random input"):
        ds.steady_state(Queue(ds.Deterministic(value=2), ds.Deterministic(value=1)), 100, controls=True)
