"""Events a second on a tandem line, on one core: `python benchmarks/speed.py [PART...]`.

`limit` sets desim beside a C loop, `gradients` beside its own plain run, and `others` beside SimPy, Ciw and Cimba.
desim is timed through `steady_state` without controls, with its set-up and its analysis, after a run that compiles.
The simulators take turns, since a machine's speed drifts, and each figure is the median of the rounds.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import peers
from lines import Tandem, network
from tables import show

import desim as ds

EVENTS, ROUNDS = 2e7, 3
FEW = [(1, "exponential"), (5, "exponential"), (50, "exponential")]
OTHER_LAWS = [(5, "gamma"), (5, "lognormal")]
MANY = [(1000, "exponential"), (10_000, "exponential")]


def in_desim(model, until, **keywords):
    output = "system.jobs" if isinstance(model, ds.Network) else "jobs"
    keywords = {"engine": "compiled", "outputs": [output], **keywords}
    began = time.perf_counter()
    result = ds.steady_state(model, until=until, seed=1, workers=1, controls=False, **keywords)
    return result.events, time.perf_counter() - began, result[output].value


def measure(stations, runs):
    """Million events a second in each round, by simulator. Each run comes with its number of events."""

    def rate(run, events):
        events, seconds, _ = run(events / (0.8 * (stations + 1)))
        return events / seconds / 1e6

    for run, events in runs.values():
        rate(run, events / 8)
    rounds = [[rate(*each) for each in runs.values()] for _ in range(ROUNDS)]
    return dict(zip(runs, np.array(rounds).T, strict=True))


def compare(title, cases, runs_for, rates, ratios):
    """`rates` names the simulators to show, and `ratios` holds pairs of them by their headings."""

    def row(stations, law):
        found = measure(stations, runs_for(stations, law))
        own = [np.median(found[name]) if name in found else None for name in rates]
        relative = [np.median(found[a] / found[b]) if {a, b} <= found.keys() else None for a, b in ratios.values()]
        return [f"{stations:,} {law}", *own, *relative]

    show(title, ["line", *rates, *ratios], (row(*case) for case in cases))


def over(*pairs):
    return {f"{a} / {b}": (a, b) for a, b in pairs}


def limit():
    def runs(stations, law):
        full = network(stations, law)
        found = {
            "C": (partial(peers.in_c, stations, law), EVENTS),
            "subclass": (partial(in_desim, Tandem(stations, law)), EVENTS),
            "Network": (partial(in_desim, full), EVENTS),
        }
        if (stations, law) in FEW:
            found["all outputs"] = partial(in_desim, full, outputs=None), EVENTS / 2
        return found

    names = ["C", "subclass", "Network", "all outputs"]
    ratios = over(*((name, "C") for name in names[1:]))
    compare("Million events a second, beside C", FEW + OTHER_LAWS + MANY, runs, names, ratios)


def gradients():
    methods = {"LR": "lr", "IPA unchecked": "ipa-unchecked", "IPA": "ipa"}

    def runs(stations, law):
        model = Tandem(stations, law, params=10)
        return {
            name: (partial(in_desim, model, gradient=how), EVENTS) for name, how in {"plain": False, **methods}.items()
        }

    ratios = {name: ("plain", name) for name in methods}
    compare("Time with derivatives in up to 10 rates, over that without", FEW, runs, [], ratios)


def others():
    def runs(stations, law):
        plain = Tandem(stations, law)
        found = {
            "subclass": (partial(in_desim, plain), EVENTS),
            "Network": (partial(in_desim, network(stations, law)), EVENTS),
            "SimPy": (partial(peers.in_simpy, stations, law), 1e5),
        }
        if (stations, law) not in MANY:
            found["Cimba"] = partial(peers.in_cimba, stations, law), 2e6
            found["Ciw"] = partial(peers.in_ciw, stations, law), 1.5e4
            found["Python engine"] = partial(in_desim, plain, engine="python"), 1e5
        return found

    names = ["Cimba", "Python engine", "SimPy", "Ciw"]
    ratios = over(("subclass", "SimPy"), ("subclass", "Cimba"), ("Network", "SimPy"), ("Python engine", "SimPy"))
    compare("Million events a second, beside other simulators", FEW + OTHER_LAWS + MANY[:1], runs, names, ratios)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (limit, gradients, others)}
    for name in sys.argv[1:] or parts:
        parts[name]()
