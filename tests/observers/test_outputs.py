"""An observer's outputs stand beside the model's: with intervals and safe derivatives, on any number of workers."""

import math
from collections import deque

import numpy as np
import pytest
from checks import near, slope
from zoo import Counting, exp, mm1

import desim as ds
from desim import Param
from desim.observers import Totals


class Crowding(ds.Observer):
    def __init__(self, least=3):
        self.crowded, self.least = self.level("crowded"), least
        self.metric("fine", Param("rate", 5.0) * self.crowded)

    def on_event(self, sim, event):
        sim.set(self.crowded, 1.0 if sim.model.n >= self.least else 0.0)


def run(*observers, model=None, until=1e6, **keywords):
    keywords = {"gradient": True, "seed": 1, **keywords}
    return ds.steady_state(model or mm1(0.5), until, observers=observers, **keywords)


def test_a_level_and_a_metric_get_intervals_and_derivatives():
    result = run(Crowding())
    assert result.engine == "compiled" and result.method == "regenerative"
    near(result["crowded"], 0.125, 0.01)
    near(result.gradient("crowded", "mu"), -0.375, 0.02, "ipa")
    near(result.gradient("fine", "mu"), -1.875, 0.02, "ipa")
    near(result.gradient("fine", "rate"), 0.125, 0.01)
    near(result.gradient("jobs", "mu"), -2, 0.02, "ipa")


def test_the_path_and_the_model_are_left_alone():
    model, watcher = mm1(0.5), Crowding()
    watched, alone = run(watcher, model=model, outputs="jobs"), run(model=model, outputs="jobs")
    assert watched["jobs"].value == pytest.approx(alone["jobs"].value, rel=1e-3)
    assert "crowded" not in alone and model.parameters() == {"lam": 0.5, "mu": 1.0}
    near(run(watcher, model=mm1(0.8), gradient=False)["crowded"], 0.512, 0.01)


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_the_numbers_are_the_same_on_any_workers(engine, monkeypatch):
    monkeypatch.setattr("desim.experiments.running.runs.HEAD", 1 << 10)
    monkeypatch.setattr("desim.experiments.running.runs.FIRST_LOOK", 1 << 9)
    one, two = (run(Crowding(), until=1e4, gradient=False, workers=n, engine=engine) for n in (1, 2))
    assert one.estimates == two.estimates
    near(one["crowded"], 0.125, 0.1)


class Starts(ds.Observer):
    """Counts busy periods, which two events that swap do change."""

    def __init__(self):
        self.starts = self.counter("starts")

    def on_event(self, sim, event):
        if event == sim.model.arrival and sim.model.n == 1:
            sim.count(self.starts)


@pytest.mark.slow
def test_an_output_that_does_not_commute_loses_ipa_and_no_other_does():
    result = run(Starts())
    near(result.gradient("starts", "mu"), 0.25, 0.03, "lr")
    near(result.gradient("jobs", "mu"), -2, 0.02, "ipa")


class IdleStarts(ds.Observer):
    def __init__(self):
        self.starts, self.before = self.counter("starts"), 0

    def on_event(self, sim, event):
        present = sim.model.nodes[0].present
        sim.count(self.starts, self.before == 0 and present == 1)
        self.before = present


@pytest.mark.slow
def test_a_theorem_about_a_network_does_not_cover_its_observers():
    net = ds.Network({"q": ds.Station(arrivals=exp(0.5), service=exp(Param("mu", 1)))})
    result = run(IdleStarts(), model=net, outputs=["starts", "q.jobs"])
    near(result.gradient("starts", "mu"), 0.25, 0.03, "lr")
    near(result.gradient("q.jobs", "mu"), -2, 0.02, "ipa")


class Stays(ds.Observer):
    def __init__(self):
        self.stay, self.came = self.tally("stay"), deque()
        self.metric("slow", self.stay.quantile(0.9))
        self.metric("quick", self.stay.at_most(1))

    def on_event(self, sim, event):
        if event == sim.model.arrival:
            self.came.append(sim.stamp())
        else:
            sim.record_since(self.stay, self.came.popleft())


class StaysByTheClock(Stays):
    def on_event(self, sim, event):
        if event == sim.model.arrival:
            self.came.append(sim.now)
        else:
            sim.record(self.stay, sim.now - self.came.popleft())


class Doubled(ds.Observer):
    def __init__(self):
        self.stay = self.tally("stay")

    def on_record(self, sim, tally, value):
        if tally.label != "loss":
            sim.record(self.stay, value)


@pytest.mark.slow
def test_stamps_carry_their_derivative_and_a_tally_has_quantiles():
    result = run(Stays(), model=Counting(0.5, Param("mu", 1)), outputs=["stay"])
    near(result.gradient("stay", "mu"), -4, 0.02)
    result = run(Stays(), outputs=["stay", "slow", "quick", "stay.quantile(0.5)"], params="mu")
    near(result.gradient("stay", "mu"), -4, 0.02, "ipa")
    near(result["slow"], 2 * math.log(10), 0.01)
    near(result["stay.quantile(0.5)"], 2 * math.log(2), 0.01)
    near(result.gradient("quick", "mu"), math.exp(-0.5), 0.03, "lr")


@pytest.mark.slow
@pytest.mark.parametrize("make", [StaysByTheClock, Doubled], ids=["now", "on_record"])
def test_plain_numbers_rule_out_ipa_for_the_observer_alone(make):
    result = run(make(), outputs=["stay", "jobs"], params="mu")
    near(result.gradient("stay", "mu"), -4, 0.05, "lr")
    near(result.gradient("jobs", "mu"), -2, 0.02, "ipa")


class Late(ds.Observer):
    """Counts each arrival only when 300 more have come, which no regeneration of the model knows of."""

    def __init__(self):
        self.late, self.found = self.tally("late"), deque([0.0] * 300)

    def on_event(self, sim, event):
        if event == sim.model.arrival:
            self.found.append(float(sim.model.n == 1))
            sim.record(self.late, self.found.popleft())


@pytest.mark.slow
def test_an_observer_with_a_memory_has_no_cycles_and_a_long_window():
    result = run(Late(), until=4e6, outputs="late", params="mu", gradient="lr")
    assert result.method == "batch_means" and "keeps something" in result.reason
    near(result.gradient("late", "mu"), 0.5, 0.15, "lr")
    assert not result.warnings and run(Late(), until=1e4, gradient=False).method == "batch_means"


@pytest.mark.slow
def test_replications_differences_and_what_if():
    def crowded(mu):  # the time with a job present up to time 2, in a queue with room for one
        rate = 0.5 + mu
        return 0.5 / rate * (2 + math.expm1(-2 * rate) / rate)

    asked = {"replications": 40_000, "observers": [Crowding(1)], "outputs": "crowded.total", "seed": 1}
    for gradient in (True, "fd"):
        result = ds.transient(mm1(0.5, room=1), 2, gradient=gradient, params="mu", **asked)
        near(result.gradient("crowded.total", "mu"), slope(crowded, 1.0), 0.05)
    (result,) = ds.what_if(mm1(0.5, room=1), [{"mu": 1.2}], until=2, **asked)
    near(result["crowded.total"], crowded(1.2), 0.01)


def test_comparisons_and_optima():
    both = ds.compare({"slow": mm1(0.5), "fast": mm1(0.5, 2)}, until=2e5, observers=[Crowding()], seed=1)
    near(both.difference("crowded", "slow", "fast"), 0.125 - 0.25**3, 0.02)
    best = ds.optimize(mm1(0.5), "crowded + 0.0234375 * mu", bounds={"mu": (0.8, 4)}, observers=[Crowding()], seed=1)
    assert best.params["mu"] == pytest.approx(2, abs=0.08)


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_in_a_simulation_of_your_own(engine):
    sim = ds.Simulation(mm1(0.5), seed=1, engine=engine)
    sim.attach(Crowding())
    totals = sim.attach(Totals())
    sim.run(until=2e4)
    assert totals["crowded"] == pytest.approx(0.125, abs=0.015) and totals["fine"] == pytest.approx(
        5 * totals["crowded"]
    )
    with pytest.raises(ds.ModelError, match="attach Starts before Totals"):
        sim.attach(Starts())


class Tallying(ds.Observer):
    def __init__(self):
        self.events, self.found = 0, np.zeros(4)

    def on_event(self, sim, event):
        self.events += 1
        self.found[min(sim.model.n, 3)] += 1

    def on_merge(self, other):
        self.events += other.events
        self.found += other.found


def test_copies_that_merge_run_on_all_workers_and_come_back():
    one, two = Tallying(), Tallying()
    results = [run(x, until=9e6, gradient=False, workers=n) for x, n in ((one, 1), (two, 2))]
    assert one.events == two.events == results[0].events == one.found.sum() and list(one.found) == list(two.found)
    more = run(two, until=1e3, gradient=False)
    assert two.events == one.events + more.events
    two.events = 0
    with pytest.raises(ds.ModelError, match="changed since its last experiment"):
        run(two)


def test_data_that_it_holds_already_is_not_counted_for_each_copy():
    sim = ds.Simulation(mm1(0.5), seed=1, engine="python")
    used = sim.attach(Tallying())
    sim.run(until=10)
    sim.detach(used)
    with pytest.raises(ds.ModelError, match="already holds data"):
        run(used)


def test_a_checkpoint_is_not_taken_for_that_of_another_observer(tmp_path):
    asked = {"until": 3e3, "gradient": False, "method": "replications", "checkpoint": tmp_path / "c.json"}
    first = run(Crowding(2), engine="python", workers=1, **asked)
    assert run(Crowding(2), engine="python", workers=1, **asked).estimates == first.estimates
    with pytest.raises(ds.ModelError, match="written for another model"):
        run(Crowding(4), engine="python", workers=1, **asked)


class OfTheFirstRelease(ds.Observer):
    counter = 0

    def __init__(self):
        self.level, self.tally = 2, [0.0]

    def merge(self):
        return self.counter

    def metric(self, n):
        return n * self.level

    def on_event(self, sim, event):
        self.counter += 1
        self.tally[0] += self.metric(1)


def test_an_observer_may_still_use_those_names_for_itself():
    result = run(watcher := OfTheFirstRelease(), until=1e3, gradient=False, engine="compiled")
    assert watcher.merge() == result.events == watcher.tally[0] / 2


class Twice(ds.Observer):
    def __init__(self, *names):
        self.levels = [self.level(name) for name in names]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Twice("a", "a"), '"a" is declared twice'),
        (lambda: run(Twice("jobs")), 'Twice declares "jobs", and so does the model'),
        (lambda: run(Crowding(), Crowding()), 'two observers declare "crowded"'),
        (lambda: run(Crowding(), discrete_time=True), "those of Crowding would be wrong"),
        (lambda: run(Crowding(), model=ds.Repairable({"a": ds.Component(failure=1, repair=2)})), "would be wrong"),
        (lambda: run(Tallying(), checkpoint="never written"), "not what Tallying merges"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(ds.ModelError, match=words):
        call()


class Notes(ds.Observer):
    def __init__(self):
        self._own, self._reports, self.last = {"mine": 1}, True, 0.0

    def on_event(self, sim, event):
        self.last = sim.now


def test_an_observers_own_attributes_are_not_taken_for_outputs():
    notes = Notes()
    result = run(notes, until=2e3, engine="python")
    assert notes.last >= 2e3 and result.gradient("jobs", "mu").method == "ipa"
