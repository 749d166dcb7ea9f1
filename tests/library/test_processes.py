"""Models of processes, against solved chains."""

import copy
import math
import random
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from bed_and_nurse import DayWard
from checks import NOT_IPA, long_run, near, slope
from machine_shop import Shop
from scipy import stats
from stock import Stock

import desim as ds
from desim import simpy

slow = pytest.mark.slow


class Desk(ds.Processes):
    def __init__(self, work=None):
        self.gap = self.input("gap", ds.Exponential(rate=ds.Param("lam", 1.5)))
        self.work = self.input("work", work or ds.Exponential(rate=ds.Param("mu", 1.0)))
        self.stay = self.tally("stay")

    def start(self, env):
        self.clerks = simpy.Resource(env, capacity=2, name="clerks")
        env.process(self.door(env))

    def door(self, env):
        while True:
            yield env.timeout(env.sample(self.gap))
            env.process(self.visitor(env))

    def visitor(self, env):
        came = env.stamp()
        ahead = len(self.clerks.queue)  # it depends on the order of events, and is dead at the next yield
        assert ahead >= 0
        with self.clerks.request() as turn:
            yield turn
            yield env.timeout(env.sample(self.work))
        env.record_since(self.stay, came)


def stay(mu=1.0, lam=1.5):
    return 4 * mu / (4 * mu**2 - lam**2)


def test_two_clerks_get_ipa():
    result = ds.steady_state(Desk(), until=4e5, gradient=True, seed=1)
    near(result["stay"], stay())
    near(result["clerks.wait"], stay() - 1)
    near(result["clerks.queue"], 1.5 * (stay() - 1))
    near(result["clerks.utilization"], 0.75)
    near(result.gradient("stay", "mu"), slope(stay, 1.0), method="ipa")
    near(result.gradient("clerks.busy", "lam"), 1.0, method="ipa")


@pytest.mark.filterwarnings("ignore:the run is too short")
def test_neither_a_clocks_number_nor_a_dead_local_is_a_difference():
    """LR cannot check this parameter, so IPA is refused for it if any mark of the order of events is left."""
    model = Desk(ds.Uniform(low=0, high=ds.Param("most", 1.6)))
    result = ds.steady_state(model, until=2500, gradient=True, seed=1, engine="python", workers=1)
    near(result.gradient("clerks.busy", "most"), 0.75, method="ipa")


class Impatient(Desk):
    def __init__(self):
        super().__init__()
        self.patience = self.input("patience", ds.Exponential(rate=0.5))

    def visitor(self, env):
        with self.clerks.request() as turn:
            if turn in (yield turn | env.timeout(env.sample(self.patience))):
                came = env.stamp()
                yield env.timeout(env.sample(self.work))
                env.record_since(self.stay, came)


def impatient_queue(mu):
    def moves(n):
        return [(min(n + 1, 60), 1.5), (max(n - 1, 0), min(n, 2) * mu + max(n - 2, 0) * 0.5)]

    return long_run(moves, 0, lambda n: max(n - 2, 0))


class Buffered(ds.Processes):
    """A press that waits while the store is full, and a packer."""

    def __init__(self):
        self.press = self.input("press", ds.Exponential(rate=1.0))
        self.pack = self.input("pack", ds.Exponential(rate=ds.Param("mu", 1.2)))
        self.packed = self.counter("packed")

    def start(self, env):
        self.store = simpy.Store(env, capacity=3, name="store")
        env.process(self.pressing(env))
        env.process(self.packing(env))

    def pressing(self, env):
        while True:
            yield env.timeout(env.sample(self.press))
            if len(self.store.items) < self.store.capacity:
                yield self.store.put("part")

    def packing(self, env):
        while True:
            yield self.store.get()
            yield env.timeout(env.sample(self.pack))
            env.count(self.packed)


def stored(mu):
    return long_run(lambda n: [(min(n + 1, 4), 1.0), (max(n - 1, 0), mu)], 0, lambda n: max(n - 1, 0))


def down(repair):
    return long_run(lambda n: [(min(n + 1, 4), (4 - n) / 200), (max(n - 1, 0), 1 / repair)], 0, lambda n: n)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "until", "output", "param", "exact"),
    [
        (Impatient, 3e5, "clerks.queue", "mu", impatient_queue),
        pytest.param(Buffered, 3e5, "store.level", "mu", stored, marks=slow),
        pytest.param(Shop, 4e6, "down", "repair_minutes", down, marks=slow),
    ],
)
def test_reneging_a_finite_store_and_pre_emption_get_another_method(model, until, output, param, exact):
    result = ds.steady_state(model(), until, gradient=True, seed=1)
    value = model().parameters()[param]
    near(result[output], exact(value))
    near(result.gradient(output, param), slope(exact, value), method=NOT_IPA)


def stock_cost(lead):
    """What is on order is Poisson, whatever the law of the lead time (Palm 1938)."""
    on_order = np.arange(80)
    return stats.poisson.pmf(on_order, 2 * lead) @ (np.maximum(8 - on_order, 0) + 9 * np.maximum(on_order - 8, 0))


@slow
def test_the_stock():
    result = ds.steady_state(Stock(), 2e5, gradient=True, seed=1)
    near(result["cost"], stock_cost(3.0))
    near(result.gradient("cost", "lead_days"), slope(stock_cost, 3.0), within=0.05)


@slow
def test_the_ward():
    def moves(state):
        """With one nurse, her line says who is settled and who is discharged next."""
        outside, line, resting = state
        is_full = len(line) + resting == 2
        yield ((min(outside + 1, 40), line, resting) if is_full else (0, line + "s", resting)), 0.3
        yield (outside, line + "d", resting - 1), resting / 3
        if line:
            admitted = line[0] == "d" and outside > 0
            yield (outside - admitted, line[1:] + "s" * admitted, resting + (line[0] == "s")), 1 / 0.4

    present = long_run(moves, (0, "", 0), lambda state: state[0] + len(state[1]) + state[2])
    result = ds.steady_state(DayWard(beds=2, nurses=1).with_params(patients_per_hour=0.3), 1e6, seed=1)
    near(result["stay"], present / 0.3)
    near(result["nurses.utilization"], 0.3 * 0.8)


class Busy(ds.Observer):
    def __init__(self):
        self.full = self.level("full")

    def on_event(self, sim, event):
        sim.set(self.full, sim.model.clerks.count == 2)


@slow
def test_what_if_observers_and_the_optimiser():
    class Priced(Desk):
        def __init__(self):
            mu = ds.Param("mu", 1.2)
            super().__init__(ds.Exponential(rate=mu))
            self.metric("cost", self.stay + mu)

    near(ds.steady_state(Desk(), 1e5, observers=[Busy()], seed=1)["full"], 2 * 0.75**2 / 1.75)
    short = ds.what_if(Desk(), [{"mu": 1.02}], until=20, replications=20_000, seed=1)[0]["clerks.busy"]
    plain = ds.transient(Desk().with_params(mu=1.02), until=20, replications=20_000, seed=2)["clerks.busy"]
    assert abs(short.value - plain.value) < 4 * math.hypot(short.stderr, plain.stderr) < 0.03
    best = ds.optimize(Priced(), "cost", bounds={"mu": (0.9, 3)}, seed=1)
    assert stay(best.params["mu"]) + best.params["mu"] < 1.01 * min(stay(x) + x for x in np.arange(0.9, 3, 0.01))


def path_of(sim):
    return sim.now, sim.events, len(sim.model.clerks.queue), sim.levels


@pytest.mark.parametrize("engine", ["python", pytest.param("compiled", marks=slow)])
def test_a_running_model_can_be_copied_and_both_engines_take_one_path(engine):
    sim, whole = ds.Simulation(Impatient(), seed=1, engine=engine), ds.Simulation(Impatient(), seed=1, engine="python")
    sim.run(until=100)
    twin = copy.deepcopy(sim)
    for one in (sim, twin, whole):
        one.run(until=300)
    assert path_of(sim) == path_of(twin) == path_of(whole)


@slow
def test_workers_in_other_processes_give_the_same_numbers():
    options = {"until": 50, "replications": 400, "seed": 1, "engine": "python"}
    with ProcessPoolExecutor(2) as pool:
        assert ds.transient(Desk(), workers=pool, **options)["stay"].value == pytest.approx(
            ds.transient(Desk(), workers=1, **options)["stay"].value
        )


def tied(env, name, delay, desk, seen):
    while True:
        yield env.timeout(delay())
        with desk.request() as turn:
            seen.append((env.now, name, "asks"))
            yield turn
            seen.append((env.now, name, "has"))
            yield env.timeout(0)
        yield env.timeout(1)


class Ties(ds.Processes):
    def __init__(self):
        self.none = self.input("none", ds.Deterministic(value=0))
        self.seen = []

    def start(self, env):
        desk = simpy.Resource(env)
        for name, delay in (("a", lambda: 1), ("b", lambda: env.sample(self.none)), ("c", lambda: 0), ("d", lambda: 1)):
            env.process(tied(env, name, delay, desk, self.seen))


def test_events_at_one_instant_go_in_simpys_order():
    import simpy as original

    env, seen = original.Environment(), []
    desk = original.Resource(env)
    for name, delay in zip("abcd", (1, 0, 0, 1), strict=True):
        env.process(tied(env, name, lambda delay=delay: delay, desk, seen))
    env.run(6.5)
    sim = ds.Simulation(Ties(), engine="python")
    sim.run(6.5)
    assert sim.model.seen == seen and len(seen) > 30


class Choosy(Desk):
    """With `picky`, it turns the third visitor away before any draw."""

    def __init__(self, picky):
        super().__init__()
        self.picky, self.came, self.works = picky, 0, {}

    def visitor(self, env):
        number = self.came = self.came + 1
        if not (self.picky and number == 3):
            self.works[number] = env.draw(self.work)
            yield env.timeout(0)


def test_random_numbers_belong_to_the_process():
    from desim.experiments.methods.keys import Keying

    works = []
    for picky in (False, True):
        sim = ds.Simulation(Choosy(picky), seed=1, engine="python")
        sim.attach(Keying(by_job=True))
        sim.run(until=20)
        works.append(sim.model.works)
    assert len(works[0]) > 10 and works[1] == {number: work for number, work in works[0].items() if number != 3}


class Seeded(Desk):
    def start(self, env):
        random.seed(42)
        super().start(env)


class Owning(Desk):
    def __init__(self):
        super().__init__()
        self.rng = np.random.default_rng(1)

    def visitor(self, env):
        yield env.timeout(self.rng.exponential())


class Twice(Desk):
    def start(self, env):
        super().start(env)
        simpy.Store(env, name="clerks")


class Spread(ds.Processes):
    def start(self, env):
        options = {"name": "tills"}
        simpy.Resource(env, **options)


@pytest.mark.filterwarnings("ignore::desim.DesimWarning")
def test_a_resource_may_get_its_name_from_a_dict():
    result = ds.transient(Spread(), until=1, replications=2, outputs="tills.queue", seed=1, engine="python")
    assert result["tills.queue"].value == 0


class Running(Desk):
    def start(self, env):
        env.run(10)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Seeded, r"Seeded.start, line \d+, seeds a generator"),
        (Owning, "a random generator of its own"),
        (Twice, 'two resources are named "clerks"'),
        (Running, "does not run its environment"),
    ],
)
def test_mistakes_are_named(model, words):
    with pytest.raises(ds.ModelError, match=words):
        ds.transient(model(), until=10, replications=5, engine="python", workers=1)


class Peeking(Desk):
    def visitor(self, env):
        assert "env" in locals()
        yield from super().visitor(env)


@slow
@pytest.mark.filterwarnings("ignore:the run is too short")
def test_a_generator_that_cannot_be_transformed_still_gives_a_derivative():
    with pytest.warns(ds.DesimWarning, match="running in the interpreter.*a generator uses locals"):
        result = ds.steady_state(Peeking(), 4000, gradient=True, seed=1, workers=1)
    near(result.gradient("clerks.busy", "mu"), -1.5, within=0.1, method="fd")
