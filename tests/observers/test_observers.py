"""The observers, put together by hand."""

import numpy as np
import pytest
from checks import near
from zoo import Blocking, Machines, Queue, Ring, Sharing, exp, mm1

import desim as ds
from desim.observers import Batches, Cycles, Histogram, Perturbation, Regeneration, Replications, Score, Totals, Trace


@pytest.mark.parametrize("algorithm", ["A", "B"])
def test_glynns_algorithms_by_hand_on_clocks_that_cross_regenerations(algorithm):
    sim = ds.Simulation(Ring(), seed=1, engine="compiled")
    totals = sim.attach(Totals())
    score = sim.attach(Score(totals, ["mu1"], algorithm))
    sim.attach(Regeneration(state={"first": 2}))
    cycles = sim.attach(Cycles(totals, score))
    sim.run(until=2e6)
    sums, products = cycles.table(), cycles.table(score)
    mean = sums[:, totals.column("first")].sum() / sums[:, 0].sum()
    centred = products[:, score.column("first", "mu1")] - mean * products[:, score.column(None, "mu1")]
    near(ds.analysis.ratio(centred, sums[:, 0]), -1.633521, 0.01)
    assert 128 <= len(sums) <= 256 and abs(score["mu1"]) < 4 * 2e6**0.5


def test_path_derivatives_equal_differences_on_the_same_path():
    def total(mu, watch=False):
        sim = ds.Simulation(Sharing(0.7, exp(ds.Param("mu", mu))), seed=2)
        totals = sim.attach(Totals())
        path = sim.attach(Perturbation(totals)) if watch else None
        sim.run(until=300)
        return path.derivative("jobs", "mu") if watch else totals.total("jobs")

    assert total(1.0, True) == pytest.approx((total(1 + 1e-9) - total(1 - 1e-9)) / 2e-9, rel=1e-4)


@pytest.mark.parametrize("engine", ["compiled", "python"])
@pytest.mark.parametrize("model", [mm1(), Sharing(ds.Param("lam", 0.7), exp(ds.Param("mu", 1)))])
def test_the_backward_sweep_equals_the_forward_one(model, engine):
    found = []
    for backward in (False, True):
        sim = ds.Simulation(model, seed=3, engine=engine)
        totals = sim.attach(Totals())
        path = Perturbation(totals)
        path._backward = backward
        sim.attach(path)
        batches = sim.attach(Batches(totals, path, events=700, rows=8))
        sim.run(events=200_000 if engine == "compiled" else 3000)
        found.append([path.derivative(output.label, p) for output in sim._declared.outputs for p in ("lam", "mu")])
        found[-1] += batches.table(path)[:, path.column("jobs", "mu")].tolist()
    assert found[1] == pytest.approx(found[0], rel=1e-7, abs=1e-4)


def test_detectors_agree():
    sim = ds.Simulation(Blocking(), seed=1, engine="compiled")
    own, by_state, by_rule = (
        sim.attach(Regeneration(**how))
        for how in ({}, {"state": (1, 1, False)}, {"when": lambda sim, event: sim.model.state == (1, 1, False)})
    )
    sim.run(until=1000)
    assert own.count == by_state.count == by_rule.count > 100


def test_a_clock_with_memory_part_way_through_is_no_regeneration():
    model = Queue(ds.Gamma(shape=2, scale=1), exp(1))  # it claims the moments at which it empties
    with pytest.raises(ds.SimulationError, match='"arrival" is not exponential and is part-way through'):
        ds.steady_state(model, until=1e5, method="regenerative", seed=1)
    result = ds.steady_state(model, until=1e5, seed=1, outputs=["jobs"])
    assert result.method == "batch_means" and "claimed regenerations are none" in result.warnings[0]


def test_totals_and_histograms():
    sim = ds.Simulation(mm1(0.5), seed=1)
    sim.run(until=100)
    totals, jobs = sim.attach(Totals()), sim.attach(Histogram("jobs", [0, 1, 2]))
    sojourns = sim.attach(Histogram("sojourn", np.linspace(0, 30, 601)))
    sim.run(until=1e6)
    assert totals.time == pytest.approx(1e6 - 100) == pytest.approx(jobs.weights.sum())
    assert [totals[name] for name in ("jobs", "sojourn", "throughput")] == pytest.approx([1, 2, 0.5], rel=0.02)
    assert jobs.weights / jobs.weights.sum() == pytest.approx([0.5, 0.25, 0.125, 0.125], abs=0.004)
    assert sojourns.quantile(0.9) == pytest.approx(2 * np.log(10), rel=0.02)
    assert totals["jobs"] == totals["jobs"]


def test_replications_start_afresh_on_their_own_streams():
    def rows(engine, first, count):
        sim = ds.Simulation(Machines(), seed=1, engine=engine)
        sim.replication = first
        totals = sim.attach(Totals())
        replications = sim.attach(Replications(totals))
        sim.replicate(count, until=8)
        return replications.table()[:, totals.column("down")].tolist()

    assert rows("compiled", 0, 20) == rows("python", 0, 20)
    assert rows("compiled", 0, 20)[15:] == rows("compiled", 15, 5) and len(set(rows("compiled", 0, 20))) == 20


def test_the_trace_reads_as_a_story():
    sim = ds.Simulation(Queue(ds.Deterministic(value=2), ds.Deterministic(value=0.5)))
    trace = sim.attach(Trace(limit=2))
    sim.run(until=5)
    assert str(trace).splitlines() == [
        "           0  start      arrival due 2",
        "           2  arrival    arrival due 4, loss got 0, departure due 2.5, jobs = 1",
        "         2.5  departure  sojourn got 0.5, throughput + 1, jobs = 0",
        "... and 2 more events",
    ]


class Misspelt(ds.Observer):
    def on_events(self, sim, event):
        pass


class Counting(ds.Observer):
    events = 0

    def on_event(self, sim, event):
        self.events += 1


def test_a_misspelt_hook_is_refused():
    with pytest.raises(ds.ModelError, match='on_events is not a hook; did you mean "on_event"'):
        ds.Simulation(mm1()).attach(Misspelt())


def test_an_experiments_observers_see_its_run_once_and_do_not_change_it():
    watched = ds.steady_state(mm1(room=5), until=1e5, gradient=True, seed=1, observers=[counting := Counting()])
    alone = ds.steady_state(mm1(room=5), until=1e5, gradient=True, seed=1)
    assert counting.events == watched.events and watched.gradients == alone.gradients
