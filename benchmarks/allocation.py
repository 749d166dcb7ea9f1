"""Capacity allocation in a Jackson network: the events that desim, SPSA and Nelder-Mead need to come within 1%.

`python benchmarks/allocation.py` compares them; `--alone` times desim on 100 rates and does nothing else.
Every point is judged by its exact cost, against Kleinrock's square-root rule. The rivals' settings
come from a grid, which `--tune` goes over in full.
"""

import argparse
import itertools
import sys
import time
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize
from tables import show

import desim as ds

LOAD, ONWARD, CLOSE = 0.7, 0.4, 0.01
SEEDS = 1, 2, 3  # for desim; each rival has the one that it was tuned on
BUDGETS = {2: 2e6, 10: 2e7, 100: 1e8}  # the rivals' events, by the number of rates
LENGTHS = {2: (2e3, 2e4), 10: (2e4, 1e5), 100: (2.5e4, 1e5, 4e5)}  # the events of a run, for --tune to try


class Ring(ds.Model):
    """A job that is served goes on to the next station, or leaves.

    This is lighter to set up than a Network, which matters to the rivals, with their thousands of runs.
    """

    def __init__(self, outside, rates):
        self.count = len(rates)
        for i, rate in enumerate(rates):
            self.event(f"departure {i}", ds.Exponential(rate=rate))
        for i, rate in enumerate(outside):
            self.event(f"arrival {i}", ds.Exponential(rate=rate))
        self.onward = [self.input(f"onward {i}", ds.Bernoulli(p=ONWARD)) for i in range(self.count)]
        self.jobs, self.present, self.total = self.level("system.jobs"), [0] * self.count, 0

    def start(self, sim):
        for station in range(self.count):
            sim.schedule(self.count + station)

    def join(self, sim, station):
        self.present[station] += 1
        self.total += 1
        if self.present[station] == 1:
            sim.schedule(station)

    def fire(self, sim, event):
        if event >= self.count:
            sim.schedule(event)
            self.join(sim, event - self.count)
        else:
            self.present[event] -= 1
            self.total -= 1
            if self.present[event]:
                sim.schedule(event)
            if sim.draw(self.onward[event]):
                self.join(sim, (event + 1) % self.count)
        sim.set(self.jobs, self.total)


def network(outside, rates):
    """The same as Ring."""
    stations = {
        f"s{i}": ds.Station(
            arrivals=ds.Exponential(rate=outside[i]),
            service=ds.Exponential(rate=rate),
            routing={f"s{(i + 1) % len(rates)}": ONWARD},
        )
        for i, rate in enumerate(rates)
    }
    return ds.Network(stations)


class Allocation:
    """Stations share a total service rate. The cost is the mean number of jobs."""

    def __init__(self, count, build=Ring):
        outside = 0.2 * 10 ** np.random.default_rng(count).permutation(np.linspace(0, 1, count))
        self.flows = np.linalg.solve(np.eye(count) - ONWARD * np.roll(np.eye(count), 1, axis=0), outside)
        self.total, self.names = self.flows.sum() / LOAD, [f"mu{i}" for i in range(count)]
        self.spare = self.total - self.flows.sum()
        self.least = np.sqrt(self.flows).sum() ** 2 / self.spare  # with spare rates as the roots of the flows
        self.start = np.log(np.resize([1.0, 8.0], count))  # every other station is starved
        self.model = build(outside, list(map(ds.Param, self.names, self.rates(self.start))))

    def rates(self, logs):
        """The rivals search over the logarithms of the spare rates, where all is stable and within the budget."""
        shares = np.exp(logs - logs.max())
        return self.flows + self.spare * (shares / shares.sum() + 1e-9)

    def excess(self, rates):
        """The share of the cost above the least. Rates are scaled to the budget, so overspending is no gain."""
        spare = rates * self.total / rates.sum() - self.flows
        return float((self.flows / spare).sum() / self.least - 1) if spare.min() > 0 else np.inf


def by_desim(problem, seed):
    """The events after which the search stays within 1%, those of the whole search, and its final excess."""
    optimum = ds.optimize(
        problem.model,
        "system.jobs",
        bounds=dict.fromkeys(problem.names, (0.1, 10)),
        constraints=[f"{' + '.join(problem.names)} <= {problem.total}"],
        seed=seed,
        workers=1,
    )
    steps = [*optimum.history, {"params": optimum.params, "events": optimum.events}]
    excesses = [problem.excess(np.array(list(step["params"].values()))) for step in steps]
    last_far = max(k for k, excess in enumerate(excesses) if excess > CLOSE)
    reached = steps[last_far + 1]["events"] if excesses[-1] <= CLOSE else None
    return reached, optimum.events, excesses[-1]


class Over(Exception):
    pass


class Trial:
    """A rival's search, which is stopped the first time that it is within 1%, though it could not know that."""

    def __init__(self, problem, length, budget):
        self.problem, self.length, self.budget = problem, length, budget
        self.events, self.nearest = 0, np.inf

    def cost(self, logs, seed=0):
        """The logarithm of a run's cost, so that one gain suits both the poor start and the end."""
        if self.events >= self.budget:
            raise Over
        problem = self.problem
        model = problem.model.with_params(**dict(zip(problem.names, problem.rates(logs).tolist(), strict=True)))
        until = self.length / ((2 - ONWARD) * problem.flows.sum())
        result = ds.steady_state(model, until, method="batch_means", seed=seed, workers=1)
        self.events += result.events
        return np.log(result["system.jobs"].value)

    def judge(self, logs):
        self.nearest = min(self.nearest, self.problem.excess(self.problem.rates(logs)))
        if self.nearest <= CLOSE:
            raise Over


def spsa(trial, seed, gain, spread):
    """Spall (1998), with his exponents and common random numbers within each pair of runs."""
    logs, random, delay = trial.problem.start, np.random.default_rng(seed), trial.budget / trial.length / 20
    for k in itertools.count():
        step = random.choice([-1.0, 1.0], len(logs)) * spread / (k + 1) ** 0.101
        change = trial.cost(logs + step, (seed << 20) + k) - trial.cost(logs - step, (seed << 20) + k)
        logs = logs - np.clip(gain / (1 + k / delay) ** 0.602 * change / (2 * step), -0.5, 0.5)
        trial.judge(logs)


def nelder_mead(trial, seed, size):
    """On common random numbers, with Gao and Han's coefficients, and begun afresh on others if it collapses."""
    logs = trial.problem.start
    for k in itertools.count():
        simplex = np.vstack([logs, logs + size * np.eye(len(logs))])
        options = {"initial_simplex": simplex, "adaptive": True, "xatol": 0.05, "fatol": 1e-3}
        logs = minimize(trial.cost, logs, ((seed << 20) + k,), "Nelder-Mead", callback=trial.judge, options=options).x


GRIDS = {spsa: list(itertools.product((0.1, 0.3, 1.0, 3.0), (0.15, 0.4))), nelder_mead: [(0.7,), (2.0,)]}
TUNED = {  # the length of a run, and then the rival's own settings
    2: {spsa: (2e3, 3.0, 0.4), nelder_mead: (2e3, 0.7)},
    10: {spsa: (2e4, 0.3, 0.15), nelder_mead: (2e4, 2.0)},
    100: {spsa: (2.5e4, 0.3, 0.4), nelder_mead: (2.5e4, 2.0)},
}


def attempt(problem, rival, settings, seed):
    """The events that the rival needed, or infinity, and the least excess that it came to."""
    trial = Trial(problem, settings[0], BUDGETS[len(problem.names)])
    with suppress(Over):
        rival(trial, seed, *settings[1:])
    return trial.events if trial.nearest <= CLOSE else np.inf, trial.nearest


def tune(problem, rival):
    grid = [(length, *rest) for length in LENGTHS[len(problem.names)] for rest in GRIDS[rival]]
    found = {settings: attempt(problem, rival, settings, seed=1) for settings in grid}
    show(
        f"{rival.__name__}, {len(problem.names)} rates",
        ["settings", "events", "excess"],
        [[s, *x] for s, x in found.items()],
    )
    return min(found, key=found.get)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alone", action="store_true", help="time desim on 100 rates, as a ds.Network")
    parser.add_argument("--tune", action="store_true", help="search for the rivals' settings, in half an hour")
    arguments, rows = parser.parse_args(), []
    for count in [100] if arguments.alone else BUDGETS:
        problem, began = Allocation(count, network if arguments.alone else Ring), time.perf_counter()
        reached, events, excess = zip(*(by_desim(problem, seed) for seed in SEEDS), strict=True)
        start, seconds = problem.excess(problem.rates(problem.start)), (time.perf_counter() - began) / len(SEEDS)
        each = ", ".join(f"{x / 1e6:.1f}M" if x else "not reached" for x in reached)
        row = [count, f"{start:.0%}", each, f"{np.mean(events) / 1e6:.0f}M", f"{max(excess):.2%}", seconds]
        for rival in () if arguments.alone else GRIDS:
            settings = tune(problem, rival) if arguments.tune else TUNED[count][rival]
            events, nearest = attempt(problem, rival, settings, seed=1)
            row.append(
                f"{events:,}" if nearest <= CLOSE else f"not reached within {BUDGETS[count]:,.0f} ({nearest:.1%} off)"
            )
        rows.append(row)
        print(*row, sep="; ", file=sys.stderr, flush=True)  # the table comes only at the end
    header = ["rates", "excess at the start", "desim to 1%", "desim until it stops", "greatest excess then", "seconds"]
    show("Events to come within 1% of the least cost", header + ["SPSA", "Nelder-Mead"] * (not arguments.alone), rows)


if __name__ == "__main__":
    main()
