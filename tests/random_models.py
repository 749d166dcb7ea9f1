"""Random models with known answers, shared by the tests and by benchmarks/models_at_random.py.

A case is made from a seed. The seed picks a family and a set of features, of which there are few so that compiled
programs are shared, and then every number and route at random.
"""

import math
import random
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from chains import CLASSES, Stage, solved
from shared_chains import Step, System
from zoo import exp

import desim as ds
from desim import Param, Station
from desim.networks import Breakdowns, Fork, JobClass, Modulated, Periods, Rates, Resource, Shifts, Slots

EVENTS = 2e6  # about so many make an adequately long run: the longest delay is a thousandth of it


class Case(NamedTuple):
    name: str
    model: ds.Model
    outputs: list
    exact: Callable | None  # from the parameters' values to each output's


def spread(draw, low, high):
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def law_of(draw, mean):
    """Of any shape. The first two leave the mean to LR, and the others to IPA or differences."""
    kind = draw.choice(["exponential", "gamma", "gamma", "uniform", "fixed"])
    if kind == "exponential":
        return ds.Exponential(mean=mean)
    if kind == "gamma":
        shape = draw.choice([0.7, 2, 9, 30])
        return ds.Gamma(shape=shape, scale=mean / shape)
    return ds.Uniform(low=0.5 * mean, high=1.5 * mean) if kind == "uniform" else ds.Deterministic(value=mean)


def steady_law(draw, mean):
    shape = draw.choice([1, 2, 9, 30])
    return ds.Gamma(shape=shape, scale=mean / shape)


# Networks whose chain can be solved, with a delay of any length and law behind them.

MARKOVIAN = [
    {"patience", "speeds"},
    {"classes", "blocking", "patience"},
    {"classes", "preemption", "speeds", "timetable"},
    {"breakdowns", "blocking", "timetable"},
    {"classes", "preemption", "blocking", "speeds", "breakdowns", "timetable", "patience"},
]


def markovian(draw, features):
    classes = CLASSES[: 1 + ("classes" in features)]
    count = 2 if len(classes) > 1 else 3
    values = {"lam": draw.uniform(0.5, 1.2), "mu": draw.uniform(0.9, 1.6), "p": draw.uniform(0.1, 0.6)}
    values["delay"] = spread(draw, 0.5, 300)
    every = spread(draw, 2, 40) if "timetable" in features else None
    tide = [draw.uniform(1.2, 1.8), draw.uniform(0.2, 0.8)] if every else [1.0]
    shares = [draw.uniform(0.3, 0.7) for _ in classes] if len(classes) > 1 else [1.0]
    rates = [[draw.uniform(0.8, 1.4) for _ in classes] for _ in range(count)]
    capacities = [draw.randint(2, 5 if len(classes) > 1 else 7) for _ in range(count)]
    scored, servers = draw.randrange(count), draw.randint(1, 2)
    speeds = (1.0, draw.uniform(0.6, 1.5), draw.uniform(0.5, 1.8)) if "speeds" in features else (1.0,)
    patience = spread(draw, 0.02, 1) if "patience" in features else 0.0
    repair = spread(draw, 0.5, 30)
    breakdowns = (draw.uniform(0.05, 0.25) / repair, 1 / repair) if "breakdowns" in features else None
    back = 0.0 if "blocking" in features else draw.uniform(0, 0.3)
    delay = law_of(draw, Param("delay", values["delay"]))

    def stages(lam, mu, p):
        made = [
            Stage([r * (mu if i == scored else 1.0) for r in rates[i]], capacities[i], routing={i + 1: 1.0})
            for i in range(count)
        ]
        first, last = made[0], made[-1]
        first.arrivals = [[lam * share * x for x in tide] for share in shares]
        first.patience, first.speeds = patience, speeds
        first.routing = {1: 1 - 0.5 * p}
        last.blocks, last.breakdowns = "blocking" in features, breakdowns
        last.preempts, last.servers = "preemption" in features, 1 if breakdowns else servers
        last.routing = {0: back} if back else {}
        return made

    def by_class(items):
        return dict(zip(classes, items, strict=True)) if len(classes) > 1 else items[0]

    def station(stage, is_last):
        routing = {f"s{j}": chance for j, chance in stage.routing.items()}
        arrivals = [Rates(rates=r, every=every) if every else exp(r[0]) for r in stage.arrivals]
        failing = stage.breakdowns and Breakdowns(uptime=exp(stage.breakdowns[0]), repair=exp(stage.breakdowns[1]))
        return Station(
            service=by_class([exp(rate) for rate in stage.service]),
            servers=stage.servers,
            arrivals=by_class(arrivals) if arrivals else None,
            routing=routing | ({"away": 1 - back} if is_last else {}),
            capacity=stage.capacity,
            when_full="block" if stage.blocks else "lose",
            preemption="resume" if stage.preempts else None,
            patience=exp(stage.patience) if stage.patience else None,
            speed=list(stage.speeds) if len(stage.speeds) > 1 else None,
            breakdowns=failing,
        )

    def exact(lam, mu, p, delay):
        jobs, throughput = solved(stages(lam, mu, p), every)
        leaving = throughput[-1] * (1 - back)
        found = {"s0.jobs": jobs[0], "away.jobs": leaving * delay, "away.throughput": leaving}
        return found | {"s1.jobs": jobs[1], "system.jobs": jobs.sum() + leaving * delay}

    built = stages(*(Param(name, values[name]) for name in ("lam", "mu", "p")))
    stations = {f"s{i}": station(stage, i == count - 1) for i, stage in enumerate(built)}
    stations["away"] = Station(service=delay, servers=math.inf)
    named = {name: JobClass(priority=k) for k, name in enumerate(classes)} if len(classes) > 1 else None
    outputs = draw.sample(["s0.jobs", "s1.jobs", "away.jobs", "away.throughput", "system.jobs"], 2)
    return ds.Network(stations, classes=named), outputs, exact


# Networks that share resources, whose chain can be solved too.

SHARED = [{"classes", "overflow"}, {"speeds", "two takes"}]


def shared(draw, features):
    classes = CLASSES[: 1 + ("classes" in features)]
    values = {"lam": draw.uniform(0.6, 1.4), "mu": draw.uniform(0.9, 2), "p": draw.uniform(0.1, 0.6)}
    counts = {"bed": draw.randint(2, 3), "nurse": draw.randint(1, 2), "doctor": 1}
    speeds = {"doctor": draw.uniform(0.5, 2), "bed": draw.uniform(0.8, 1.3)} if "speeds" in features else {}
    rates, patience = [draw.uniform(0.8, 2) for _ in range(2)], spread(draw, 0.1, 1) * ("overflow" in features)
    either = draw.sample([{"nurse": 1}, {"doctor": 1}], 2)
    room = 4 if len(classes) > 1 else 5

    def steps(mu, p):
        first = Step(mu, [{"nurse": 1}], {"bed": 1}, routing={1: 1 - p, 2: p}, patience=patience)
        first.abandoned = {2: 0.6} if patience else {}
        second = Step(rates[0], either, frees=("bed",), routing={2: 0.3})
        last = (
            Step(rates[1], takes={"doctor": 1})
            if "two takes" in features
            else Step(rates[1], [{"nurse": 1, "doctor": 1}])
        )
        return [first, second, last]

    def exact(lam, mu, p):
        jobs, busy = System(steps(mu, p), counts, speeds, [lam / len(classes)] * len(classes), room).solved()
        return {f"s{i}.jobs": x for i, x in enumerate(jobs)} | {f"{name}.busy": x for name, x in busy.items()}

    def station(step):
        onward, abandoned = ({f"s{j}": x for j, x in own.items()} for own in (step.routing, step.abandoned))
        leaving = {"patience": exp(step.patience), "overflow": {"abandoned": abandoned}} if step.patience else {}
        keys = {"needs": step.needs, "takes": step.takes or None, "frees": step.frees or None}
        return Station(service=exp(step.rate), routing=onward, **keys, **leaving)

    lam, mu, p = (Param(name, x) for name, x in values.items())
    stations = {f"s{i}": station(step) for i, step in enumerate(steps(mu, p))}
    stations["s0"].arrivals = {name: exp(lam / 2) for name in classes} if len(classes) > 1 else exp(lam)
    named = {name: JobClass(priority=k) for k, name in enumerate(classes)} if len(classes) > 1 else None
    resources = {name: Resource(count=count, speed=speeds.get(name, 1)) for name, count in counts.items()}
    outputs = draw.sample(["s0.jobs", "s1.jobs", "s2.jobs", "bed.busy", "nurse.busy", "doctor.busy"], 2)
    return ds.Network(stations, classes=named, resources=resources, capacity=room), outputs, exact


# Networks with forks, shifts and laws of any shape, which only longer runs can judge.

GENERAL = [
    set(),
    {"fork"},
    {"fork", "background", "speeds"},
    {"classes", "patience", "shifts"},
    {"fork", "classes", "blocking", "speeds", "patience", "breakdowns", "shifts"},
]
EQUIPPED = [{"classes", "setups", "weights", "modulated"}, {"patience", "slots", "periods", "overflow", "resources"}]


def general(draw, features):
    lam, work = Param("lam", draw.uniform(0.3, 0.55)), Param("work", draw.uniform(0.5, 1.0))
    again = Param("p", draw.uniform(0.05, 0.25))
    classes = {"a": JobClass(priority=0), "b": JobClass(priority=1)} if "classes" in features else None
    arrivals = {"a": exp(0.4 * lam), "b": exp(0.6 * lam)} if classes else exp(lam)
    every, repair = spread(draw, 2, 40), spread(draw, 0.5, 20)
    failing = Breakdowns(uptime=steady_law(draw, 12 * repair), repair=steady_law(draw, repair), when="busy")
    stations = {
        "door": Station(
            arrivals=arrivals,
            service=steady_law(draw, draw.uniform(0.4, 1.0)),
            servers=Shifts(servers=[1, 2], every=every) if "shifts" in features else draw.randint(1, 2),
            patience=steady_law(draw, spread(draw, 2, 20)) if "patience" in features else None,
            routing=Fork(["left", "right"], "away") if "fork" in features else {"left": 0.5, "right": 0.5},
        ),
        "left": Station(
            arrivals=exp(0.15) if "background" in features else None,
            service=law_of(draw, work),
            speed=[1, draw.uniform(0.9, 1.4), draw.uniform(0.9, 1.6)] if "speeds" in features else None,
            routing="away",
        ),
        "right": Station(
            service=steady_law(draw, draw.uniform(0.4, 0.9)),
            breakdowns=failing if "breakdowns" in features else None,
            routing="away",
        ),
        "away": Station(service=steady_law(draw, spread(draw, 0.5, 300)), servers=math.inf, routing={"left": again}),
    }
    if "fork" in features:
        stations["away"].routing = {"last": 1 - again}
        room = draw.randint(2, 6) if "blocking" in features else None
        stations["last"] = Station(service=steady_law(draw, draw.uniform(0.5, 1.2)), capacity=room, when_full="block")
    outputs = draw.sample(["system.sojourn", "left.jobs", "right.sojourn", "away.throughput", "away.jobs"], 2)
    return ds.Network(stations, classes=classes, **equip(draw, features, stations, lam)), outputs, None


def equip(draw, features, stations, lam):
    """Gives the network's further keywords."""
    door, left, right, keywords = stations["door"], stations["left"], stations["right"], {}
    if "setups" in features:
        right.setup = ds.Pert(low=0, mode=0.1, high=draw.uniform(0.2, 0.8))
    if "weights" in features:
        left.discipline, left.weights = "ps", {"a": draw.uniform(1, 4)}
    if "modulated" in features:
        calm = spread(draw, 0.02, 0.5)
        door.arrivals["a"] = Modulated(rates=[0.2 * lam, 0.8 * lam], switching=[[0, calm / 2], [calm, 0]])
    if "slots" in features:
        right.slots, right.servers = Slots(jobs=[2, 3], every=draw.uniform(1, 3)), 2
    if "periods" in features:
        keywords["periods"] = Periods(names=["day", "night"], every=spread(draw, 2, 40))
        door.service = {"day": door.service, "night": ds.PhaseType(rates=[2, draw.uniform(2, 4)])}
    if "overflow" in features:
        door.overflow = {"abandoned": {"away": draw.uniform(0.2, 0.9)}}
    if "resources" in features:
        failing = Breakdowns(uptime=exp(0.02), repair=steady_law(draw, 2))
        keywords["resources"] = {"staff": Resource(count=Shifts(servers=[2, 3], every=7), breakdowns=failing)}
        door.needs = left.needs = "staff"
    return keywords


# Users' models in which a sale comes back after a delay, kept in every way that a user might keep it.


class Shop(ds.Model):
    def __init__(self, lam, p, now):
        self.sale, self.bad = self.event("sale", exp(lam)), self.input("bad", ds.Bernoulli(p=p))
        self.returns, self.cost, self.now = self.counter("returns"), self.counter("cost"), now
        self.sold = 0  # a statistic of its own, which never settles

    def start(self, sim):
        sim.schedule(self.sale)

    def fire(self, sim, event):
        if event != self.sale:
            self.go_on(sim, event)
            return
        sim.schedule(self.sale)
        self.sold += 1
        if sim.draw(self.bad):
            sim.count(self.cost, self.now)
            self.send(sim)

    def come_back(self, sim, count):
        sim.count(self.returns, count)
        sim.count(self.cost, count)


class Stages(Shop):
    """A clock for each stage that an item goes through."""

    def __init__(self, lam, p, now, laws):
        super().__init__(lam, p, now)
        self.stages = [self.event(f"stage {k}", law) for k, law in enumerate(laws)]

    def send(self, sim):
        sim.spawn(self.stages[0])

    def go_on(self, sim, event):
        if event == self.stages[-1]:
            self.come_back(sim, 1)
        else:
            sim.spawn(event + 1)


class Belt(Shop):
    """A list that moves on by one place each day. No clock and no level shows what is on it."""

    def __init__(self, lam, p, now, days, day):
        super().__init__(lam, p, now)
        self.tick, self.belt = self.event("day", ds.Deterministic(value=day)), deque([0] * days)

    def start(self, sim):
        super().start(sim)
        sim.schedule(self.tick)

    def send(self, sim):
        self.belt[-1] += 1

    def go_on(self, sim, event):
        sim.schedule(self.tick)
        self.belt.append(0)
        self.come_back(sim, self.belt.popleft())


class Lots(Shop):
    """Items wait in a count until there is a full lot, which goes at once."""

    def __init__(self, lam, p, now, lot):
        super().__init__(lam, p, now)
        self.lot, self.waiting = lot, 0

    def send(self, sim):
        self.waiting += 1
        if self.waiting == self.lot:
            self.come_back(sim, self.lot)
            self.waiting = 0

    def go_on(self, sim, event):
        pass


def delayed(draw, kind):
    lam, p = Param("lam", spread(draw, 1, 10)), Param("p", draw.uniform(0.05, 0.5))
    now, delay = draw.choice([0.0, 1.0, 5.0]), spread(draw, 1, 1000) / lam.value
    if kind == "stages":
        count = draw.choice([1, 1, 3, 12])
        model = Stages(lam, p, now, [law_of(draw, delay / count)] * count)
    elif kind == "belt":
        days = draw.randint(2, 120)
        model = Belt(lam, p, now, days, max(delay / days, 1 / lam.value))
    else:
        model = Lots(lam, p, now, draw.randint(2, 12))
    outputs = draw.choice([["returns"], ["cost"], ["returns", "cost"]])
    return model, outputs, lambda lam, p: {"returns": lam * p, "cost": lam * p * (1 + now)}


FAMILIES = [
    *((markovian, features) for features in MARKOVIAN),
    *((general, features) for features in GENERAL),
    *((delayed, kind) for kind in ("stages", "belt", "stages", "belt", "lots")),
    *((markovian, features) for features in MARKOVIAN),
    *((shared, features) for features in SHARED),
    *((general, features) for features in EQUIPPED),
]


def case(seed):
    family, features = FAMILIES[seed % len(FAMILIES)]
    name = features if isinstance(features, str) else ", ".join(sorted(features)) or "plain"
    return Case(f"{family.__name__}: {name}", *family(random.Random(seed), features))


class Truth(NamedTuple):
    value: float
    stderr: float = 0.0


def _solved_truths(one):
    values = one.model.parameters()
    truths = {(name, None): Truth(x) for name, x in one.exact(**values).items()}
    for param, value in values.items():
        above, below = (one.exact(**values | {param: value * (1 + sign * 1e-4)}) for sign in (1, -1))
        truths |= {(name, param): Truth((above[name] - below[name]) / (2e-4 * value)) for name in above}
    return truths


def _simulated_truths(one, until, seed, runs=16):
    """Long central differences over two steps, from plain runs whose scatter gives the error."""

    def outputs(seed, **values):
        model = one.model.with_params(**values)
        result = ds.steady_state(model, until, outputs=one.outputs, seed=seed, method="batch_means", workers=1)
        return np.array([result[name].value for name in one.outputs])

    def truths(param, found):
        means, errors = np.mean(found, axis=0), np.std(found, axis=0, ddof=1) / runs**0.5
        return {(name, param): Truth(x, error) for name, x, error in zip(one.outputs, means, errors, strict=True)}

    seeds = range((seed + 1) * 1000, (seed + 1) * 1000 + runs)
    found = truths(None, [outputs(s) for s in seeds])
    for param, value in one.model.parameters().items():
        step = 0.04 * value
        weights = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
        slopes = [sum(w * outputs(s, **{param: value + k * step}) for k, w in weights.items()) / step for s in seeds]
        found |= truths(param, slopes)
    return found


class Verdict(NamedTuple):
    target: tuple
    method: str
    errors: float  # how many standard errors from the truth
    covers: bool


def judged(seed, events=EVENTS, reference=0.25):
    """The case, its result, and a verdict on each estimate. Each run of a simulated truth is `reference` as long."""
    one = case(seed)
    pilot = ds.Simulation(one.model, seed=seed)
    pilot.run(events=20_000)
    until = pilot.now * events / 20_000
    result = ds.steady_state(one.model, until, outputs=one.outputs, gradient=True, seed=seed, workers=1)
    truths = _solved_truths(one) if one.exact else _simulated_truths(one, until * reference, seed)
    verdicts = []
    for (name, param), truth in truths.items():
        if name in one.outputs:
            found = result.gradient(name, param) if param else result[name]
            rounding = 1e-6 * abs(truths[name, None].value / (result.params[param] if param else 1))
            doubt, off = math.hypot(truth.stderr, rounding), truth.value - found.value
            side = found.high - found.value if off > 0 else found.value - found.low
            covers = abs(off) <= math.hypot(side, 2.13 * doubt)  # Student's t for 16 runs
            verdicts.append(Verdict((name, param), found.method, off / math.hypot(found.stderr, doubt), covers))
    return one, result, verdicts
