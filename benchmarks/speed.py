"""Events a second on a tandem line, on one core, beside SimPy, Ciw, Cimba and a C loop: `python benchmarks/speed.py`.

desim is timed through `steady_state`, with its set-up and its analysis, after one short run that compiles.
Each figure up to 50 stations is the best of three. Pass numbers of stations to time only those.
"""

import sys
import time
import warnings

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


def rate(run, stations, events):
    """Million events a second."""
    until = events / (0.8 * (stations + 1))
    run(until / 20)
    return max(events / seconds for events, seconds, _ in (run(until) for _ in range(3 if stations <= 50 else 1))) / 1e6


def measure(stations, law):
    plain, full = Tandem(stations, law), network(stations, law)
    small, many = stations <= 50, 3e7
    rates = {
        "C": rate(lambda t: peers.in_c(stations, law, t), stations, many),
        "subclass": rate(lambda t: in_desim(plain, t), stations, many),
        "Network": rate(lambda t: in_desim(full, t), stations, many),
        "SimPy": rate(lambda t: peers.in_simpy(stations, law, t), stations, 1e5),
    }
    if small:
        moving = Tandem(stations, law, params=10)
        rates["Cimba"] = rate(lambda t: peers.in_cimba(stations, law, t), stations, 2e6)
        rates["Ciw"] = rate(lambda t: peers.in_ciw(stations, law, t), stations, 3e4)
        rates["Python engine"] = rate(lambda t: in_desim(plain, t, engine="python"), stations, 1.5e5)
        for method in ("lr", "ipa-unchecked", "ipa"):
            rates[method] = rate(lambda t, method=method: in_desim(moving, t, gradient=method), stations, many)
    return rates


def main():
    warnings.simplefilter("ignore")
    chosen = {int(argument) for argument in sys.argv[1:]}
    found = {f"{n:,} {law}": measure(n, law) for n, law in CASES if not chosen or n in chosen}
    names = ["C", "subclass", "Network", "Cimba", "Python engine", "SimPy", "Ciw"]
    show("Million events a second", ["line", *names], [[case, *(r.get(n) for n in names)] for case, r in found.items()])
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
        [case, *(r[a] / r[b] if a in r and b in r else None for a, b in pairs.values())] for case, r in found.items()
    ]
    show("Ratios", ["line", *pairs], rows)


if __name__ == "__main__":
    main()
