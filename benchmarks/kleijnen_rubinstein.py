"""The tables, examples and figures of Kleijnen and Rubinstein (1995), beside the exact answers.

`python benchmarks/kleijnen_rubinstein.py figures.png`. Each table solves its rows in three ways: from one run at
the paper's reference and sample size; by the counterpart with runs of that size, whose reference may move (not
in Table 5.3); and by the default method.
"Excess" is how far the exact cost of a solution is above the least.
"""

import argparse
import itertools
from collections import deque

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from tables import show

import desim as ds

RUN = {"seed": 1, "workers": 1}
# The load at the optimum, and the paper's estimate.
TABLE_1 = {0.88: 1.278, 0.85: 1.208, 0.8: 1.261, 0.7: 1.433, 0.6: 1.654}
TABLE_1 |= {0.5: 1.971, 0.4: 2.467, 0.3: 3.324, 0.2: 4.947, 0.1: 9.741}
# The price of p, and the paper's estimate.
TABLE_2 = {10.32: 0.559, 4.978: 0.716, 3.843: 0.804, 3.106: 0.868, 2.601: 0.951, 2.24: 1.0}
# The loads at the optimum, and the paper's relative distance from it.
TABLE_3 = {(0.6, 0.88): 0.2, (0.6, 0.8): 0.01, (0.6, 0.6): 0.004, (0.6, 0.4): 0.004, (0.6, 0.2): 0.002}
TABLE_3 |= {(0.6, 0.1): 0.003, (0.88, 0.6): 0.154, (0.8, 0.6): 0.008, (0.4, 0.6): 0.002, (0.2, 0.6): 0.013}
TABLE_3 |= {(0.1, 0.6): 0.007}


class Line(ds.Model):
    """Single servers in a row, fed at rate 1. A job that finds no room at a station is lost."""

    def __init__(self, services, rooms=None):
        for i, law in enumerate(services):
            self.event(f"service {i}", law)
        self.arrival = self.event("arrival", ds.Exponential(rate=1))
        self.sojourn, self.wait = self.tally("sojourn"), self.tally("wait")  # the wait is at the first station
        self.lines, self.rooms, self.jobs = [deque() for _ in services], list(rooms or [10**9] * len(services)), 0

    def start(self, sim):
        sim.schedule(self.arrival)

    def serve(self, sim, station):
        if self.lines[station] and not sim.pending(station):
            sim.schedule(station)
            if station == 0:
                sim.record_since(self.wait, self.lines[0][0])

    def join(self, sim, station, came):
        if station == len(self.lines):
            sim.record_since(self.sojourn, came)
        elif len(self.lines[station]) < self.rooms[station]:
            self.lines[station].append(came)
            self.jobs += 1
            self.serve(sim, station)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            self.join(sim, 0, sim.stamp())
        else:
            self.jobs -= 1
            self.join(sim, event + 1, self.lines[event].popleft())
            self.serve(sim, event)

    def regenerates(self, sim, event):
        return self.jobs == 0


def exponential(rooms=None, **rates):
    return Line([ds.Exponential(rate=ds.Param(name, rate)) for name, rate in rates.items()], rooms)


def price(load):
    """The b for which 1 / (v - 1) + b v is least at this load."""
    return (load / (1 - load)) ** 2


def one_run(model, cost, bounds, cycles):
    """Algorithm 5.1 as it is printed. The seed is fixed, so every evaluation reweights the same run."""

    def estimate(x):
        point = dict(zip(bounds, x.tolist(), strict=True))
        (result,) = ds.what_if(model, [point], cycles=cycles, outputs=[cost], gradient=True, **RUN)
        return result[cost].value, np.array([result.gradient(cost, name).value for name in bounds])

    start = [model.parameters()[name] for name in bounds]
    lighter = [(x, high) for x, (_, high) in zip(start, bounds.values(), strict=True)]  # their (5.7) and Remark 5.1
    return minimize(estimate, start, jac=True, method="L-BFGS-B", bounds=lighter, tol=1e-7).x


def solved(model, prices, bounds, cycles, exact, best, moving=True):
    """The solution and its excess in each way."""
    cost = " + ".join(["sojourn", *(f"{b} * {name}" for b, name in zip(prices, bounds, strict=True))])
    ways = [{"method": "counterpart", "cycles": cycles}] * moving + [{}]
    optima = [ds.optimize(model, cost, bounds=bounds, **way, **RUN) for way in ways]
    found = [one_run(model, cost, bounds, cycles), *(np.array(list(o.params.values())) for o in optima)]
    words = [", ".join(f"{x:.3f}" for x in found[0]), *(", ".join(map(str, o.intervals.values())) for o in optima)]
    excess = [f"{(exact(x) + x @ prices) / (exact(best) + best @ prices) - 1:.2%}" for x in found]
    return list(itertools.chain(*zip(words, excess, strict=True)))


WAYS = ["one run", "excess", "counterpart", "excess", "default", "excess"]


def through(rates):
    return (1 / (rates - 1)).sum()


def table_1():
    rows = []
    for load, paper in TABLE_1.items():
        best = np.array([1 / load])
        cells = solved(exponential(v=1.25), [price(load)], {"v": (1.05, 20)}, 10_000, through, best)
        rows.append([load, f"{price(load):.4g}", f"{1 / load:.3f}", f"{paper:.3f}", *cells])
    show("Table 5.1: M/M/1, 10,000 cycles at load 0.8", ["load", "b", "exact v", "paper", *WAYS], rows)


def table_2():
    """The paper's figures fit an arrival rate of 1, not the 0.6 that it states."""

    def sojourn(x):
        mean, square = (x[0] * 0.5**k + (1 - x[0]) * 1.2**k for k in (1, 2))
        return mean + square / (2 * (1 - mean))

    p, rows = ds.Param("p", 0.5), []
    model = Line([ds.Mixture(laws=[ds.Deterministic(value=0.5), ds.Deterministic(value=1.2)], p=[p, 1 - p])])
    for b, paper in TABLE_2.items():
        best = minimize_scalar(lambda x, b=b: sojourn([x]) + b * x, bounds=(0.35, 1)).x
        cells = solved(model, [b], {"p": (0.35, 0.999)}, 15_000, sojourn, np.array([best]))
        rows.append([f"{b:.4g}", f"{best:.3f}", f"{paper:.3f}", *cells])
    show("Table 5.2: M/G/1 with two service times, 15,000 cycles at load 0.85", ["b", "exact p", "paper", *WAYS], rows)


class OneOfTwo(Line):
    """The same tandem on the same streams, cut into the cycles of one station, whose sojourn it reports.

    By Burke's theorem either station, seen alone, is an M/M/1 queue, so it regenerates whenever it is empty.
    """

    def __init__(self, station):
        super().__init__([ds.Exponential(rate=ds.Param(name, 1.25)) for name in ("v1", "v2")])
        self.station, self.stay, self.entered = station, self.tally("stay"), deque()

    def join(self, sim, station, came):
        if station == self.station:
            self.entered.append(sim.stamp())
        elif station == self.station + 1:
            sim.record_since(self.stay, self.entered.popleft())
        super().join(sim, station, came)

    def regenerates(self, sim, event):
        return event == self.station and not self.entered


def table_3():
    """The paper's text has a reference load of 0.6 at the second station, and most of its rows 0.8.

    Its 10,000 cycles hold 50,000 customers, so they are those of one station: the tandem's own would hold 250,000.
    Over those longer cycles the weights degenerate, which the first two columns of results show.
    """
    model, bounds, rows = exponential(v1=1.25, v2=1.25), dict.fromkeys(("v1", "v2"), (1.05, 20)), []
    for loads, paper in TABLE_3.items():
        best, prices = 1 / np.array(loads), price(np.array(loads))
        cells = solved(model, prices.tolist(), bounds, 10_000, through, best, moving=False)
        apart = np.concatenate(
            [
                one_run(OneOfTwo(k), f"stay + {prices[k]} * {name}", {name: ends}, 10_000)
                for k, (name, ends) in enumerate(bounds.items())
            ]
        )
        least, distance = through(best) + best @ prices, np.linalg.norm(apart - best) / np.linalg.norm(best)
        own = [", ".join(f"{x:.3f}" for x in apart), f"{(through(apart) + apart @ prices) / least - 1:.2%}", distance]
        rows.append([loads, ", ".join(f"{x:.3f}" for x in best), *cells[:2], *own, f"{paper:.3f}", *cells[2:]])
    header = ["loads", "exact v", *WAYS[:2], "by station", "excess", "gamma", "paper's gamma", *WAYS[4:]]
    show("Table 5.3: two M/M/1 in tandem, 10,000 cycles at loads 0.8", header, rows)


def tandem_sojourn(rates, rooms):
    """Of the jobs that get through: the chain of the queue lengths, and then one job's way through it."""
    (first, second), (m1, m2) = rates, rooms
    states = {state: i for i, state in enumerate(itertools.product(range(m1 + 1), range(m2 + 1)))}
    generator = np.zeros((len(states),) * 2)
    for (a, b), i in states.items():
        for other, rate in (((a + 1, b), 1), ((a - 1, min(b + 1, m2)), first), ((a, b - 1), second)):
            if other in states:
                generator[i, states[other]] += rate
                generator[i, i] -= rate
    generator[:, 0] = 1
    chances = np.linalg.solve(generator.T, np.eye(len(states))[0])
    passes, times = np.zeros((2, m1 + 1, m2 + 1))  # by the job's place in the first line and the length of the second
    for a, b in itertools.product(range(1, m1 + 1), range(m2 + 1)):
        rate, on = first + second * (b > 0), (a - 1, min(b + 1, m2))
        after = (passes[on], times[on]) if a > 1 else (b < m2, (b < m2) * (b + 1) / second)
        passes[a, b] = (first * after[0] + (rate - first) * passes[a, b - 1]) / rate
        times[a, b] = (passes[a, b] + first * after[1] + (rate - first) * times[a, b - 1]) / rate
    seen = chances.reshape(m1 + 1, m2 + 1)[:-1]
    return (seen * times[1:]).sum() / (seen * passes[1:]).sum()


def finite_wait(rates, rooms):
    seen = rates[0] ** -np.arange(rooms[0], dtype=float)
    return seen @ np.arange(rooms[0]) / seen.sum() / rates[0]


def example(title, rooms, rates, output, exact, cycles=10_000):
    """SFED beside a plain run of as many cycles for each scenario. The paper gives neither a size nor figures."""
    slowest = {name: min(levels) for name, levels in rates.items()}
    points = [dict(zip(rates, values, strict=True)) for values in itertools.product(*rates.values())]
    keywords, rows, events = {"cycles": cycles, "outputs": [output], **RUN}, [], 0
    swept = ds.sweep(lambda **m: exponential(m.values(), **slowest), rooms, what_if=points, **keywords)
    for point, result in zip(swept.points, swept.results, strict=True):
        m, v = [point[name] for name in rooms], {name: point[name] for name in rates}
        plain = ds.steady_state(exponential(m, **v), **keywords)
        rows.append([*point.values(), f"{exact(list(v.values()), m):.3f}", result[output], plain[output]])
        events += plain.events
    own = sum(result.events for result in swept.results) // len(points)
    title += f": {swept.runs} runs and {own:,} events, for {len(rows)} runs and {events:,} events"
    show(title, [*rooms, *rates, f"exact {output}", "SFED", "a run of its own"], rows)


def examples():
    example("Example 4.3, M/M/1/m", {"m": [5, 10, 15]}, {"v": [2, 1.5, 1.4, 1.25]}, "wait", finite_wait)
    rooms, rates = dict.fromkeys(("m1", "m2"), (5, 10)), dict.fromkeys(("v1", "v2"), (1.25, 1.5))
    example("Example 4.4, two in tandem", rooms, rates, "sojourn", tandem_sojourn)


def figures(path):
    """The gamma law's parameter is its scale here, so the load is twice that.

    A squared weight grows with each customer faster than long cycles grow rare once the load is below about 0.5.
    There the estimator has no finite variance, so the table says how often 200 runs' intervals hold.
    """
    from matplotlib.figure import Figure

    loads, fine = np.linspace(0.2, 0.8, 7), np.linspace(0.2, 0.8, 100)
    model, points = Line([ds.Gamma(shape=2, scale=ds.Param("scale", 0.4))]), [{"scale": x / 2} for x in loads]
    runs = [ds.what_if(model, points, until=10_000, outputs=["wait"], gradient=True, seed=k) for k in range(1, 201)]
    curves = {
        "Figure 3.1: mean wait": (lambda r: r["wait"], lambda x: 0.75 * x**2 / (1 - x)),
        "Figure 3.2: its derivative in the scale": (
            lambda r: r.gradient("wait", "scale"),
            lambda x: 1.5 * x * (2 - x) / (1 - x) ** 2,
        ),
    }
    figure = Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle("M/G/1 from one run of 10,000 customers at load 0.8")
    for axes, (title, (pick, exact)) in zip(figure.subplots(1, 2), curves.items(), strict=True):
        estimates = list(map(pick, runs[0]))
        axes.fill_between(loads, [e.low for e in estimates], [e.high for e in estimates], alpha=0.25, label="95%")
        axes.plot(loads, [e.value for e in estimates], "o-", label="reweighted")
        axes.plot(fine, exact(fine), "k--", label="exact")
        axes.set(title=title, xlabel="load")
        axes.legend()
        rows = []
        for x, results in zip(loads, zip(*runs, strict=True), strict=True):
            covered = np.mean([e.low <= exact(x) <= e.high for e in map(pick, results)])
            doubted = np.mean([any("weights" in warning for warning in r.warnings) for r in results])
            rows.append([x, exact(x), pick(results[0]), f"{covered:.0%}", f"{doubted:.0%}"])
        show(title, ["load", "exact", "reweighted", "covered", "warned of the weights"], rows)
    figure.savefig(path)


def coverage(runs=200):
    def row(method, load, **size):
        cost, keywords = f"sojourn + {price(load)} * v", {"bounds": {"v": (1.05, 20)}, "workers": 1, **size}
        found = [ds.optimize(exponential(v=1.25), cost, method=method, seed=k, **keywords) for k in range(runs)]
        estimates, least = [optimum.intervals["v"] for optimum in found], load / (1 - load) + price(load) / load
        covered = np.mean([e.low <= 1 / load <= e.high for e in estimates])
        excess = max((1 / (e.value - 1) + price(load) * e.value) / least - 1 for e in estimates)
        return method, load, f"{covered:.1%}", float(np.median([e.half_width for e in estimates])), f"{excess:.2%}"

    cases = [("auto", 0.1, {}), ("auto", 0.7, {}), ("auto", 0.88, {}), ("counterpart", 0.7, {"cycles": 10_000})]
    header = ["method", "load at the optimum", "covered", "median half-width", "greatest excess"]
    show(f"95% intervals for the best v in M/M/1, {runs} runs", header, (row(m, x, **size) for m, x, size in cases))


if __name__ == "__main__":
    parts = {
        "5.1": table_1,
        "5.2": table_2,
        "5.3": table_3,
        "examples": examples,
        "figures": lambda: figures(arguments.figures),
        "coverage": coverage,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", help="the image file to write")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name]()
