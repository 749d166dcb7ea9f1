"""What grows with size: `python benchmarks/scaling.py [PART...]`.

Once compiled, a ratio is the median of three, and a time the best of two. No run uses controls.
"""

import sys
import time
import tracemalloc
from statistics import median

from lines import Tandem, network
from scipy import stats
from tables import show

import desim as ds

PLAIN = {"seed": 1, "controls": False}


def timed(run):
    times = []
    for _ in range(2):
        began = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - began)
    return min(times), result


def line(model, stations, events, workers=1, **keywords):
    output = "system.jobs" if isinstance(model, ds.Network) else "jobs"
    until = events / (0.8 * (stations + 1))
    return lambda: ds.steady_state(model, until=until, outputs=output, workers=workers, **PLAIN, **keywords)


def short(replications):
    return lambda: ds.transient(Tandem(1), until=11.2, replications=replications, workers=1, **PLAIN)


def sharing(jobs):
    station = ds.Station(service=ds.Exponential(rate=1), discipline="ps", initial=jobs, routing="s")
    return lambda: ds.steady_state(ds.Network({"s": station}), until=2e7, outputs="s.sojourn", workers=1, **PLAIN)


def served_by(law):
    desk = ds.Network({"s": ds.Station(arrivals=ds.Exponential(rate=0.8), service=law)})
    return lambda: ds.transient(desk, until=11.2, replications=20_000, workers=1, **PLAIN)


def each(run):
    began = time.perf_counter()
    events = run().events
    return (time.perf_counter() - began) / events


def ratio(run, base):
    """The two take turns, since a machine's speed drifts. The first round compiles."""
    return median([each(run) / each(base) for _ in range(4)][1:])


def large():
    def rows():
        for make in (Tandem, network):
            many = make(1000, params=1000)
            for how, target in (("lr", "at most 3"), ("ipa", "at most 2.5")):
                label = f"{how} in 1,000 rates / plain, {make.__name__}"
                yield label, ratio(line(many, 1000, 1e7, gradient=how), line(many, 1000, 1e7)), target
        yield "processor sharing, 10,000 jobs / 100", ratio(sharing(10_000), sharing(100)), "at most 2"
        frozen, own = stats.gamma(2, scale=0.5), ds.Gamma(shape=2, scale=0.5)
        yield "replications of 16 events, SciPy's gamma / desim's", ratio(served_by(frozen), served_by(own)), None

    show("Time for an event", ["case", "ratio", "target"], rows())


def setup():
    """A run of 100 events for each station, which is nearly all set-up."""

    def row(make, stations):
        building, model = timed(lambda: make(stations))
        run = line(model, stations, 100 * stations, method="batch_means")
        return make.__name__, f"{stations:,}", building, timed(run)[0]

    rows = (row(make, stations) for make in (Tandem, network) for stations in (1000, 10_000))
    show("Seconds of set-up", ["model", "stations", "to make it", "for a short run"], rows)


def ratios():
    def rows():
        five = Tandem(5, params=5)
        checked = ratio(line(five, 5, 1e7, gradient="ipa"), line(five, 5, 1e7, gradient="ipa-unchecked"))
        yield "IPA checked / unchecked, 1e7 events", checked, "at most 1.1"
        yield "one core / two", ratio(line(Tandem(1), 1, 1e8), line(Tandem(1), 1, 1e8, 2)), "at least 1.7"
        yield "1e6 replications of 20 events / one run", ratio(short(1_000_000), line(Tandem(1), 1, 2e7)), "at most 2"

    show("Time for an event", ["case", "ratio", "target"], rows())


def sizes():
    cases = {
        "events, 1e7": lambda k: line(Tandem(5), 5, 1e7 * k),
        "stations, 300": lambda k: line(Tandem(300 * k), 300 * k, 1e7),
        "parameters, 100": lambda k: line(Tandem(1000, params=100 * k), 1000, 5e6, gradient="lr"),
        "replications, 2e5": lambda k: short(200_000 * k),
    }

    def measure(run):
        seconds = timed(run)[0]
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, peak / 1e6

    rows = ([name, *measure(make(1)), *measure(make(10))] for name, make in cases.items())
    show("Ten times the size", ["usual size", "seconds", "peak MB", "seconds at 10 times", "peak MB at 10 times"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (large, setup, ratios, sizes)}
    for name in sys.argv[1:] or parts:
        parts[name]()
