"""Asking which object min(), max() or abs() has returned is a comparison, and so rules out IPA."""

import operator
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import pytest
from checks import near

import desim as ds
from desim.observers import Perturbation, Totals


class Pair(ds.Static):
    def __init__(self):
        self.a = self.input("a", ds.Exponential(rate=ds.Param("r", 1.0)))
        self.b = self.input("b", ds.Exponential(rate=1.0))
        self.cost = self.tally("cost")

    def evaluate(self, sim):
        a, b = sim.sample(self.a), sim.sample(self.b)
        sim.record(self.cost, min(a, b) + (1.0 if self.wins(a, b) else 3.0))


class Race(Pair):
    """The cost is (r + 4) / (r + 1), where r is the rate of a."""

    def wins(self, a, b):
        first = min(a, b)
        return first is a


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_the_derivative_of_a_race_is_right(engine):
    result = ds.transient(Race(), replications=5000, gradient=True, seed=1, workers=1, engine=engine)
    near(result.gradient("cost", "r"), -0.75, 0.04, "lr")


@dataclass
class Job:
    due: object


def same(x, y):
    return x is y


def earlier(x, y):
    return min(x, y)


class Kept(Pair):
    def wins(self, a, b):
        self.jobs = deque()
        line = self.jobs
        line.append(Job(earlier(a, b)))
        return same(self.jobs.pop().due, a)


class Order:
    def __init__(self, due):
        self.due = due


class Named(NamedTuple):
    due: object


class Passed(Pair):
    def first(self, *times):
        return Named(min(times))

    def wins(self, a, b):
        order = Order(self.first(a, b)[0])
        return order.due is a


class Innocent(Pair):
    """It takes the lesser of two samples, and asks for the identity of other things."""

    def wins(self, a, b):
        self.first, self.job = min(a, b), Job(max(a, b))
        job = Job(abs(a - b))
        order = Order(min(a, b))
        return self.first is not None and job is not self.job and order is not Order(a)


def asking(wins):
    return type("Asking", (Pair,), {"wins": wins, "__module__": __name__})


def leaks(model, engine):
    sim = ds.Simulation(model, seed=1, engine=engine)
    perturbation = sim.attach(Perturbation(sim.attach(Totals())))
    sim.replicate(20)
    assert sim.engine == engine
    return perturbation.tape.leaked


QUESTIONS = [
    lambda self, a, b: max(a, b) is not a,
    lambda self, a, b: abs(gap := b - a) is gap,
    lambda self, a, b: min([a, b], key=lambda x: x) == a,
    lambda self, a, b: sorted([a, b])[0] is a,
    lambda self, a, b: [a, b].index(min(a, b)) == 0,
    lambda self, a, b: min(a, b) in [a],
    lambda self, a, b: {a: True, b: False}[min(a, b)],
]
INTERPRETED = [
    lambda self, a, b: id(min(a, b)) == id(a),
    lambda self, a, b: operator.is_(min(a, b), a),
    lambda self, a, b: hash(min(a, b)) == hash(a),
    lambda self, a, b: isinstance(min(a, 1.0), float),
    lambda self, a, b: type(min(a, 1.0)) is float,
]


@pytest.mark.parametrize("cls", [Kept, Passed, *map(asking, QUESTIONS + INTERPRETED)])
def test_the_interpreter_sees_the_question(cls):
    assert leaks(cls(), "python")


@pytest.mark.slow
@pytest.mark.parametrize("cls", [Kept, *map(asking, QUESTIONS)])
def test_compiled_code_sees_the_question(cls):
    assert leaks(cls(), "compiled")


@pytest.mark.parametrize("cls", [*map(asking, INTERPRETED)])
def test_compiled_code_refuses_what_it_cannot_tell(cls):
    with pytest.raises(ds.ModelError, match="cannot be compiled"):
        leaks(cls(), "compiled")


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_the_identity_of_other_things_costs_nothing(engine):
    assert not leaks(Innocent(), engine)
