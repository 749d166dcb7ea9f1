import gc
import math
import os
import random
import tracemalloc

import numpy as np
import pytest
from zoo import Blocking, Priority, Sharing, exp, mm1

import desim as ds
from desim.compiler.intrinsics import without_cycle_collection
from desim.compiler.memory import Memory
from desim.observers import Totals, Trace

both = pytest.mark.parametrize("engine", ["compiled", "python"])
SCHEDULE, CANCEL, SPEED = range(3)


class Scripted(ds.Model):
    """After each event it does the next three things on its list. Lifetimes are in halves, so ties are common."""

    def __init__(self, clocks, script):
        for i in range(clocks):
            self.event(f"e{i}")
        self.script, self.done, self.log = script, 0, []

    def start(self, sim):
        self.act(sim, 30)

    def act(self, sim, count):
        for verb, event, x in self.script[self.done : self.done + count]:
            if verb == CANCEL:
                sim.cancel(event)
            elif verb == SPEED:
                sim.set_speed(event, x)
            elif not sim.pending(event):
                sim.schedule(event, after=x)
        self.done += count

    def fire(self, sim, event):
        self.log.append((sim.now, event))
        self.act(sim, 3)


class Naive:
    """The textbook GSMP: every clock is run down at every step."""

    def __init__(self, model, clocks):
        self.now, self.left, self.speed = 0.0, {}, [1.0] * clocks
        model.start(self)
        while running := [(left / self.speed[e], e) for e, left in self.left.items() if self.speed[e] > 0]:
            wait, event = min(running, key=lambda pair: pair[0])  # a dict keeps the order of scheduling
            self.now += wait
            self.left = {e: left - wait * self.speed[e] for e, left in self.left.items() if e != event}
            model.fire(self, event)

    def pending(self, event):
        return event in self.left

    def schedule(self, event, after):
        self.left[event] = after

    def cancel(self, event):
        self.left.pop(event, None)

    def set_speed(self, event, speed):
        self.speed[event] = speed


@both
def test_random_scripts_agree_with_a_naive_kernel(engine):
    fired = 0
    for seed in range(60):
        draw = random.Random(seed)
        clocks = draw.choice([1, 2, 3, 8, 21])
        verbs = draw.choices([SCHEDULE, CANCEL, SPEED], [8, 1, 2], k=240)
        script = [
            (v, draw.randrange(clocks), draw.choice([0.0, 0.5, 1.0, 2.0]) if v == SPEED else draw.randrange(8) / 2)
            for v in verbs
        ]
        sim, reference = ds.Simulation(Scripted(clocks, script), engine=engine), Scripted(clocks, script)
        Naive(reference, clocks)
        sim.run(events=draw.randrange(20))
        sim.run()
        assert sim.model.log == reference.log, seed
        fired += len(reference.log)
    assert fired > 1500


class Looking(ds.Observer):
    def __init__(self, reports):
        self._desim_reports, self.first = reports, []

    def on_event(self, sim, event):
        coming = sim.upcoming()
        if coming and coming[0].time < math.inf:
            self.first.append((coming[0].time, coming[0].event))


@both
@pytest.mark.parametrize("reports", [False, True])
def test_the_first_in_view_is_the_next_to_fire(engine, reports):
    draw = random.Random(1)
    verbs = draw.choices([SCHEDULE, CANCEL, SPEED], [8, 1, 2], k=900)
    script = [(v, draw.randrange(30), draw.choice([0.0, 0.5, 1.0, 2.0])) for v in verbs]
    sim = ds.Simulation(Scripted(30, script), engine=engine)
    looking = sim.attach(Looking(reports))
    sim.run()
    assert looking.first == sim.model.log[1:] and len(looking.first) > 200
    assert sim.reporter_read_now == reports


@pytest.mark.parametrize("make", [mm1, Priority, Blocking, lambda: Sharing(0.7, ds.LogNormal(mean=1, sd=1), 40)])
def test_neither_engine_nor_watching_nor_cutting_changes_the_path(make):
    whole = ds.Simulation(make(), seed=4, engine="python")
    expected = whole.attach(Trace(10**6))
    whole.run(until=400)
    cut = ds.Simulation(make(), seed=4, engine="compiled")
    trace = cut.attach(Trace(10**6))
    cut.run(until=10)
    totals = cut.attach(Totals())
    cut.run(events=77)
    cut.detach(totals)
    cut.run(until=400)
    assert (cut.engine, whole.engine, cut.now) == ("compiled", "python", 400)
    assert trace.events == expected.events and len(trace.events) == cut.events > 300


class Ticks(ds.Model):
    def __init__(self, period=1.0, stop_at=-1):
        self.tick = self.event("tick", ds.Deterministic(value=period))
        self.level_, self.n, self.stop_at = self.level("level"), 0, stop_at

    def start(self, sim):
        sim.schedule(self.tick)

    def fire(self, sim, event):
        self.n += 1
        sim.set(self.level_, self.n % 2)
        sim.schedule(self.tick)
        if self.n == self.stop_at:
            sim.stop()


class Stretches(ds.Observer):
    def __init__(self):
        self.seen = []

    def on_advance(self, sim, dt):
        self.seen.append((sim.now, dt))


@both
def test_stopping_by_time_count_and_stop_and_running_on(engine):
    model = Ticks(stop_at=7)
    sim = ds.Simulation(model, engine=engine)
    sim.run(until=3)
    assert (sim.now, sim.model.n) == (3, 3)  # what is due at exactly `until` fires
    stretches = sim.attach(Stretches())
    sim.run(until=4.5)
    assert stretches.seen == [(3, 1), (4, 0.5)]
    sim.run(events=1)
    sim.run(until=100)
    assert (sim.now, sim.stopped) == (7, True)
    sim.run(until=9)
    assert (sim.events, sim.stopped, model.n) == (9, False, 0)  # the user's own model is untouched
    with pytest.raises(ds.ModelError, match="until must be a time from 9 on"):
        sim.run(until=5)


def test_periodic_times_do_not_drift():
    sim = ds.Simulation(Ticks(0.1))
    sim.run(events=10**7)
    assert sim.now == 10**7 * 0.1


def test_a_time_of_1e9_does_not_wreck_the_sums():
    found = ds.steady_state(Ticks(250.25), until=1e9, method="batch_means")["level"]
    assert found.value == pytest.approx(0.5, abs=1e-6)


class Wrong(ds.Model):
    def __init__(self, case):
        self.a, self.b = self.event("a", exp(1)), self.event("b")
        self.x, self.case = self.level("x"), case

    def start(self, sim):
        sim.schedule(self.b, after=2)

    def fire(self, sim, event):
        match self.case:
            case 0:
                sim.schedule(self.a, after=-1)
            case 1:
                sim.schedule(self.a, after=math.nan)
            case 2:
                sim.set_speed(self.a, -0.5)
            case 3:
                sim.schedule(self.a)
                sim.schedule(self.a)
            case 4:
                sim.schedule(self.b)
            case 5:
                sim.set(self.x, math.inf)
            case 6:
                sim.draw(self.a)
            case 7:
                sim.count(self.x)
            case 8:
                sim.schedule(5)
            case 9:
                sim.schedule(self.b, after=0)


WRONG = [
    'event "a" at time 2: its lifetime is -1',
    "its lifetime is nan",
    'event "a" at time 2: its speed is -0.5',
    "already running",
    'event "b" at time 2: it has no law',
    'output "x" at time 2: its value is inf',
    "0 is not an input",
    "sim.count needs a counter, and x is not one",
    "5 is not an event",
]


@both
def test_misuse_is_an_error_that_names_the_event_and_the_time(engine):
    for case, words in enumerate(WRONG):
        with pytest.raises(ds.DesimError, match=words):
            ds.Simulation(Wrong(case), engine=engine).run(until=10)


def test_endless_events_at_one_instant_are_an_error_and_an_empty_list_is_not():
    with pytest.raises(ds.SimulationError, match='event "b" at time 2: events go on without end'):
        ds.Simulation(Wrong(9)).run(until=10)
    sim = ds.Simulation(Wrong(-1))
    sim.run(until=10)
    assert (sim.now, sim.events) == (10, 1)


class UsesParam(Ticks):
    def __init__(self, use):
        super().__init__()
        self.mu, self.use = ds.Param("mu", 2.0), use

    def fire(self, sim, event):
        self.use(sim, self.mu)


@pytest.mark.parametrize(
    "use",
    [
        lambda sim, mu: float(mu),
        lambda sim, mu: math.exp(mu),
        lambda sim, mu: mu > 1,
        lambda sim, mu: mu == 2,
        lambda sim, mu: mu.value,
        lambda sim, mu: sim.set_speed(0, 2 * mu),
        lambda sim, mu: sim.schedule(0, after=mu),
    ],
)
@pytest.mark.filterwarnings("ignore:running in the interpreter")
def test_a_param_never_becomes_a_plain_number_in_silence(use):
    with pytest.raises(ds.ModelError, match="would lose its derivative"):
        ds.Simulation(UsesParam(use)).run(until=2)


def test_with_params_is_a_copy():
    model = mm1()
    model.metric("cost", model.jobs + np.sqrt(2 * ds.Param("mu", 1.0)))
    faster = model.with_params(mu=2)
    assert (model.parameters(), faster.parameters()) == ({"lam": 0.8, "mu": 1}, {"lam": 0.8, "mu": 2})
    result = ds.steady_state(faster, until=2e5, seed=1)
    assert result["cost"].value == pytest.approx(result["jobs"].value + 2) == pytest.approx(2 / 3 + 2, rel=0.01)
    with pytest.raises(ds.ModelError, match='"departure": Exponential: rate must be positive'):
        model.with_params(mu=-1)
    with pytest.raises(ds.ModelError, match='two Params are named "mu"'):
        model.metric("other", ds.Param("mu", 3.0))
        ds.Simulation(model)


class WithSet(Ticks):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def fire(self, sim, event):
        self.seen = {n for n in self.seen} | {self.n}
        super().fire(sim, event)


def test_what_cannot_compile_is_interpreted_with_one_warning():
    sim = ds.Simulation(WithSet())
    with pytest.warns(
        ds.DesimWarning, match=r"test_kernel.py, line \d+, in WithSet.fire: the order of a set is Python.s own; loop"
    ) as seen:
        sim.run(until=2)
        sim.run(until=3)
    assert seen[0].filename == __file__
    assert (len(seen), sim.engine, sim.model.seen) == (1, "python", {0, 1, 2})
    with pytest.raises(ds.ModelError, match="the compiled engine cannot run this"):
        ds.Simulation(WithSet(), engine="compiled").run(until=1)


class Endless(Ticks):
    def fire(self, sim, event):
        while self.stop_at < 0:
            self.n += 1


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("model", "engine"), [(Ticks(), "compiled"), (Ticks(), "python"), (Endless(), "compiled")])
def test_ctrl_c_stops_a_run_and_leaves_it_readable(model, engine, ctrl_c):
    sim = ds.Simulation(model, engine=engine)
    totals = sim.attach(Totals())
    assert sim.engine == engine
    ctrl_c(0.2)
    with pytest.raises(KeyboardInterrupt):
        sim.run()
    assert sim.model.n > 100
    assert isinstance(model, Endless) or (totals.time == sim.now == sim.model.n)


def test_a_compiled_run_frees_its_heap_without_the_cycle_collector():
    def heaps():
        return sum(type(item) is Memory for item in gc.get_objects())

    ds.steady_state(mm1(), until=1e4, engine="compiled", seed=1)  # it compiles
    gc.collect()
    with without_cycle_collection():
        before = heaps()
        ds.steady_state(mm1(), until=1e4, engine="compiled", seed=1)
        assert heaps() == before


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run(monkeypatch):
    monkeypatch.setattr("desim.compiler.memory.SHORTEST_STEP", 0)  # or the machine's speed decides the heap's size
    peaks = []
    ds.steady_state(mm1(), until=1e5, gradient="ipa", seed=1)  # it compiles
    for until in (2e6, 2e7):
        tracemalloc.start()
        ds.steady_state(mm1(), until=until, gradient="ipa", seed=1, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2e6
