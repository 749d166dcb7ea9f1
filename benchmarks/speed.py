"""Events a second on a tandem line, on one core, beside SimPy, Ciw, Cimba and a C loop: `python benchmarks/speed.py`.

desim is timed through `steady_state`, with its set-up and its analysis, after one short run that compiles.
The simulators take turns, since a machine's speed drifts, and each figure is the median of five rounds (of one, at
10,000 stations). Pass numbers of stations to time only those.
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

CASES = [
    (1, "exponential"),
    (5, "exponential"),
    (50, "exponential"),
    (5, "gamma"),
    (5, "lognormal"),
    (1000, "exponential"),
    (10_000, "exponential"),
]


def in_desim(model, until, **keywords):
    output = "system.jobs" if isinstance(model, ds.Network) else "jobs"
    began = time.perf_counter()
    result = ds.steady_state(
        model, until=until, seed=1, workers=1, outputs=[output], **{"engine": "compiled", **keywords}
    )
    return result.events, time.perf_counter() - began, result[output].value


def measure(stations, law):
    """Million events a second in each round, by simulator."""
    plain, full, moving = Tandem(stations, law), network(stations, law), Tandem(stations, law, params=10)
    runs = {  # each with its number of events
        "C": (partial(peers.in_c, stations, law), 2e7),
        "Network": (partial(in_desim, full), 2e7),
        "SimPy": (partial(peers.in_simpy, stations, law), 1e5),
        "subclass": (partial(in_desim, plain), 2e7),
    }
    if stations <= 50:
        runs |= {how: (partial(in_desim, moving, gradient=how), 2e7) for how in ("lr", "ipa-unchecked", "ipa")}
        runs["Cimba"] = partial(peers.in_cimba, stations, law), 2e6
        runs["Ciw"] = partial(peers.in_ciw, stations, law), 1.5e4
        runs["Python engine"] = partial(in_desim, plain, engine="python"), 1e5

    def rate(run, events):
        events, seconds, _ = run(events / (0.8 * (stations + 1)))
        return events / seconds / 1e6

    for run, events in runs.values():
        rate(run, events / 20)
    rounds = [[rate(*each) for each in runs.values()] for _ in range(5 if stations <= 1000 else 1)]
    return dict(zip(runs, np.array(rounds).T, strict=True))


def main():
    warnings.simplefilter("ignore")
    chosen = {int(argument) for argument in sys.argv[1:]}
    found = {f"{n:,} {law}": measure(n, law) for n, law in CASES if not chosen or n in chosen}
    names = ["C", "subclass", "Network", "Cimba", "Python engine", "SimPy", "Ciw"]
    show(
        "Million events a second",
        ["line", *names],
        [[case, *(np.median(r[n]) if n in r else None for n in names)] for case, r in found.items()],
    )
    pairs = {
        "subclass / C": ("subclass", "C"),
        "subclass / SimPy": ("subclass", "SimPy"),
        "subclass / Cimba": ("subclass", "Cimba"),
        "Network / C": ("Network", "C"),
        "Network / SimPy": ("Network", "SimPy"),
        "Python engine / SimPy": ("Python engine", "SimPy"),
        "time of LR / plain": ("subclass", "lr"),
        "time of IPA unchecked / plain": ("subclass", "ipa-unchecked"),
        "time of IPA / plain": ("subclass", "ipa"),
    }
    rows = [
        [case, *(np.median(r[a] / r[b]) if a in r and b in r else None for a, b in pairs.values())]
        for case, r in found.items()
    ]
    show("Ratios", ["line", *pairs], rows)


if __name__ == "__main__":
    main()
