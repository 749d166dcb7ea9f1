"""Systems whose long-run mean, and its derivative in one parameter, are known exactly."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from checks import long_run
from checks import slope as slope
from zoo import Counting, Queue, exp

import desim as ds
from desim import Param


class Inventory(ds.Model):
    """(s, S) = (3, 10) with unit demands, lost sales, and an exponential lead time after which stock is S."""

    def __init__(self):
        self.demand, self.delivery = self.event("demand", exp(1)), self.event("delivery", exp(Param("x", 0.3)))
        self.stock, self.n = self.level("stock"), 10

    def start(self, sim):
        sim.schedule(self.demand)
        sim.set(self.stock, self.n)

    def fire(self, sim, event):
        if event == self.delivery:
            self.n = 10
        else:
            sim.schedule(self.demand)
            self.n = max(self.n - 1, 0)
            if self.n == 3:
                sim.schedule(self.delivery)
        sim.set(self.stock, self.n)

    def regenerates(self, sim, event):
        return event == self.delivery


def births(up, down):
    return long_run(lambda n: [(n + 1, up(n)), (n - 1, down(n))], 0, float)


def line(again):
    first = ds.Station(arrivals=exp(0.5), service=exp(Param("x", 1)), routing="second")
    return ds.Network(
        {"first": first, "second": ds.Station(service=exp(1.25), routing={"first": again} if again else None)}
    )


def pollaczek_khinchine(load, scv):
    return load + load**2 * (1 + scv) / (2 * (1 - load))


X = Param("x", 1)
# The model, its output, the value of the parameter "x", and the output as a function of it.
SYSTEMS = {
    **{f"M/M/1, load {a}": (Queue(exp(a), exp(X)), "jobs", 1, lambda x, a=a: a / (x - a)) for a in (0.5, 0.8, 0.9)},
    "M/D/1, load 0.8": (
        Queue(exp(0.8), ds.Deterministic(value=X)),
        "jobs",
        1,
        lambda x: pollaczek_khinchine(0.8 * x, 0),
    ),
    "M/gamma/1, load 0.5, scv 4": (
        Queue(exp(0.5), ds.Gamma(shape=0.25, scale=4 * X)),
        "jobs",
        1,
        lambda x: pollaczek_khinchine(0.5 * x, 4),
    ),
    "M/M/1/5": (
        Queue(exp(0.8), exp(X), 5),
        "jobs",
        1,
        lambda x: births(lambda n: 0.8 * (n < 5), lambda n: x * (n > 0)),
    ),
    "M/M/2, load 0.8": (Counting(1.6, X, 2), "jobs", 1, lambda x: 2 * 0.8 / x / (1 - (0.8 / x) ** 2)),
    "tandem": (line(0), "system.jobs", 1, lambda x: 0.5 / (x - 0.5) + 0.5 / 0.75),
    "Jackson with feedback": (line(0.2), "system.jobs", 1, lambda x: 0.625 / (x - 0.625) + 1),
    "(s, S) inventory": (
        Inventory(),
        "stock",
        0.3,
        lambda x: long_run(lambda n: [(max(n - 1, 0), 1), (10, x * (n <= 3))], 10, float),
    ),
}
