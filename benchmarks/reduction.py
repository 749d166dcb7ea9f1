"""What each technique of variance reduction gains: variance times time of the plain run, over its own."""

import math
import sys
import time
from functools import partial
from pathlib import Path

from tables import show

import desim as ds

sys.path.insert(0, str(Path(__file__).parents[1] / "models"))
import pert
from overflow import BusyPeriod

SEEDS = (1, 2, 3)
PLAIN = {"workers": 1, "controls": False}


class Queue(ds.Model):
    """M/M/1."""

    def __init__(self, lam=0.8, mu=1.0):
        self.arrival = self.event("arrival", ds.Exponential(rate=ds.Param("lam", lam)))
        self.departure = self.event("departure", ds.Exponential(rate=ds.Param("mu", mu)))
        self.jobs, self.busy, self.n = self.level("jobs"), self.level("busy"), 0

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        self.n += 1 if event == self.arrival else -1
        if event == self.arrival:
            sim.schedule(self.arrival)
        if self.n > 0 and not sim.pending(self.departure):
            sim.schedule(self.departure)
        sim.set(self.jobs, self.n)
        sim.set(self.busy, self.n > 0)

    def regenerates(self, sim, event):
        return self.n == 0


class Project(ds.Static):
    """A long task beside two short ones in a row."""

    def __init__(self):
        self.a, self.b, self.c = (self.input(x, ds.Exponential(mean=m)) for x, m in (("a", 3), ("b", 1), ("c", 1)))
        self.longest, self.first = self.counter("longest"), self.counter("first")
        self.metric("length", self.longest.total)

    def evaluate(self, sim):
        a = sim.draw(self.a)
        sim.count(self.first, a)
        sim.count(self.longest, max(a, sim.draw(self.b) + sim.draw(self.c)))


def timed(run):
    """The mean seconds of a run, after one that compiles, and what the runs gave."""
    run(seed=0)
    began = time.process_time()
    found = [run(seed=seed) for seed in SEEDS]
    return (time.process_time() - began) / len(SEEDS), found


def cost(run, estimate):
    seconds, found = timed(run)
    return sum(estimate(result).stderr ** 2 for result in found) / len(found), seconds


def row(technique, problem, plain, reduced, target=None):
    variance, seconds = (a / b for a, b in zip(plain, reduced, strict=True))
    gain = variance * seconds
    return [technique, problem, variance, 1 / seconds, gain, target, target and ("met" if gain >= target else "MISSED")]


def against_plain(problem, run, output, techniques):
    def measure(**keywords):
        return cost(partial(run, outputs=[output], **PLAIN | keywords), lambda result: result[output])

    plain = measure()
    return [row(name, problem, plain, measure(**keywords), target) for name, keywords, target in techniques]


def common_numbers():
    models, keywords = {mu: Queue(mu=mu) for mu in (1.0, 1.02)}, {"until": 4e6, "outputs": ["jobs"], **PLAIN}
    apart = [cost(partial(ds.steady_state, m, **keywords), lambda result: result["jobs"]) for m in models.values()]
    paired = cost(partial(ds.compare, models, **keywords), lambda found: found.difference("jobs", *models))
    plain = [sum(column) for column in zip(*apart, strict=True)]
    return [row("common random numbers", "M/M/1, load 0.8, rates 2% apart", plain, paired, 10)]


def queue():
    run = partial(ds.steady_state, Queue(), 6e6)
    techniques = [
        ("learned controls, the default", {"controls": None}, None),
        ("every control", {"controls": True}, 1.5),
        ("a known mean", {"controls": {"busy": 0.8}}, None),
    ]
    return against_plain("M/M/1, load 0.8", run, "jobs", techniques)


def littles_law():
    station = ds.Station(arrivals=ds.Exponential(rate=0.5), service=ds.Exponential(rate=1))
    run = partial(ds.steady_state, ds.Network({"q": station}), 2e6)
    techniques = [("Little's law", {"indirect": {"q.jobs": "0.5 * q.sojourn"}}, None)]
    return against_plain("M/M/1, load 0.5", run, "q.jobs", techniques)


def project():
    strata = {"first.total": {x: 1 - math.exp(-x / 3) for x in (1, 2, 4, 6, 9, 13)}}
    techniques = [("antithetic", {"antithetic": True}, None), ("post-stratification", {"strata": strata}, None)]
    return against_plain("three tasks", partial(ds.transient, Project(), replications=10**6), "length", techniques)


def quasi():
    run = partial(ds.transient, pert.Project(), replications=2**19)
    return against_plain("pert.py", run, "length", [("quasi-Monte Carlo", {"quasi": True}, 100)])


def chain():
    rates = {n: {n + 1: 0.5 * (3 - n)} | ({n - 1: 1.5} if n else {}) for n in range(3)} | {3: {2: 1.5}}
    run = partial(ds.steady_state, ds.MarkovChain(rates=rates, rewards={"down": range(4)}), 3e6)
    return against_plain("three machines", run, "down", [("discrete time", {"discrete_time": True}, None)])


def rare(problem, run, length, output, value, relative_variance, plain_units, techniques):
    """No plain run sees the event, so its variance is the known one; only its time is measured."""
    run = partial(run, outputs=[output], **PLAIN)
    plain = value**2 * relative_variance / plain_units, timed(partial(run, **{length: plain_units}))[0]
    return [
        row(name, problem, plain, cost(partial(run, **{length: 50_000}, **keywords), lambda r: r[output]), 10_000)
        for name, keywords in techniques.items()
    ]


def overflow():
    p = 1 / (2**30 - 1)
    techniques = {
        "swapped rates": {"sample_with": {"lam": 1.0, "mu": 0.5}},
        "cross-entropy, with its search": {"sample_with": "cross_entropy", "rare_set": {"jobs": 30}},
    }
    run = partial(ds.transient, BusyPeriod())
    return rare("a busy period reaches 30, 9e-10", run, "replications", "overflow", p, 1 / p - 1, 300_000, techniques)


def waiting_tail():
    model, p = (
        ds.WaitingTail(arrivals=ds.Exponential(rate=0.5), service=ds.Exponential(rate=1), x=40),
        math.exp(-20) / 2,
    )
    techniques = {"conjugate process": {"sample_with": "conjugate"}}
    run = partial(ds.transient, model)
    return rare("a wait beyond 40, 1e-9", run, "replications", "tail", p, 1 / p - 1, 50_000, techniques)


def reliability():
    e = 2e-5
    model = ds.Repairable({"unit": ds.Component(count=3, failure=e, repair=1)})
    p = 2 * e * e / (1 + e + 2 * e * e)  # that a cycle ends in failure
    mttf = 11 / (6 * e) + 2 / (3 * e**2) + 1 / (6 * e**3)
    techniques = {f"{name} failure biasing": {"sample_with": name} for name in ("simple", "balanced")}
    run = partial(ds.steady_state, model)
    return rare("MTTF of three units, 8e-10 a cycle", run, "cycles", "mttf", mttf, 1 / p - 1, 200_000, techniques)


if __name__ == "__main__":
    parts = (common_numbers, queue, littles_law, project, quasi, chain, overflow, waiting_tail, reliability)
    show(
        "Variance reduction, on one core",
        ["technique", "problem", "variance, times less", "time, times more", "gain", "target", ""],
        [line for part in parts for line in part()],
    )
