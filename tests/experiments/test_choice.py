"""gradient=True is right on models that it has never seen, and says why it chose as it did."""

import random
from collections import deque

import numpy as np
import pytest
from checks import NOT_IPA, long_run, near, slope
from traps import TRAPS, Births
from zoo import Counting, Queue, exp, mm1

import desim as ds
from desim import Param


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.slow] * (i % 6 > 0)) for i, x in enumerate(TRAPS)])
def test_traps(name):
    trap = TRAPS[name]
    near(trap.run().gradient(trap.output, trap.param), trap.truth, 0.1, trap.method)


def test_the_reason_names_the_events_and_the_state():
    found = ds.steady_state(mm1(room=5), until=1e4, gradient=True, seed=1).gradient("jobs", "mu")
    assert found.reason == "not IPA: arrival and departure do not commute at n = 5"
    found = ds.steady_state(Queue(exp(0.8), ds.Deterministic(value=Param("d", 1)), 1), until=1e4, gradient=True, seed=1)
    assert found.gradient("jobs", "d").reason.startswith("central difference with step 0.0")


@pytest.mark.parametrize(
    ("model", "asked", "words"),
    [
        (mm1(room=5), "ipa", "do not commute at n = 5"),
        (Counting(0.5, 1, again=Param("p", 0.3)), "ipa", "Bernoulli jumps in p"),
        (Queue(exp(1), ds.Deterministic(value=Param("d", 0.8))), "lr", "moves the support of Deterministic"),
        (Queue(exp(1), ds.Uniform(low=0, high=Param("b", 1.6))), "lr", "moves the support of Uniform through high"),
        (Counting(0.5, 1, again=Param("p", 0.0)), "lr", "a probability that is at 0"),
    ],
)
def test_an_invalid_method_is_refused_with_the_reason(model, asked, words):
    with pytest.raises(ds.GradientError, match=words):
        ds.steady_state(model, until=1e4, gradient=asked, seed=1)


def test_the_override_shows_the_bias_of_ipa():
    found = ds.steady_state(mm1(room=5), until=2e6, gradient="ipa-unchecked", seed=1).gradient("jobs", "mu")
    assert found.value == pytest.approx(-5.25, abs=0.05) and "may be biased" in found.reason


class Stalled(ds.Model):
    """A job of size 3.5 runs at speed 1 until time 1, is paused until time 2, and then runs at a Param's speed."""

    def __init__(self):
        self.done = self.event("done", ds.Deterministic(value=Param("work", 3.5)))
        self.tick = self.event("tick", ds.Deterministic(value=Param("tick", 1.0)))
        self.speed = self.input("speed", ds.Deterministic(value=Param("speed", 2.0)))
        self.time, self.ticks = self.tally("time"), 0

    def start(self, sim):
        sim.schedule(self.done)
        sim.schedule(self.tick)

    def fire(self, sim, event):
        self.ticks += 1
        if event == self.done:
            sim.record_since(self.time, 0.0)
        elif self.ticks == 1:
            sim.set_speed(self.done, 0)
            sim.schedule(self.tick)
        else:
            sim.set_speed(self.done, sim.sample(self.speed))


@pytest.mark.parametrize("engine", ["compiled", "python"])
def test_derivatives_pass_through_pauses_and_changes_of_speed(engine):
    result = ds.transient(Stalled(), replications=2, gradient="ipa-unchecked", engine=engine)
    assert result["time"].value == 2 + 2.5 / 2  # 2 tick + (work - tick) / speed
    assert {p: e.value for p, e in result.gradients["time"].items()} == pytest.approx(
        {"work": 0.5, "tick": 1.5, "speed": -0.625}
    )


class Fragile(Births):
    """It fails in an order of events that its own path never takes."""

    def __init__(self):
        super().__init__(mu=Param("mu", 1.0))
        self.last = -1.0

    def fire(self, sim, event):
        if sim._now == self.last:
            raise RuntimeError("two events at once")
        self.last = sim._now
        super().fire(sim, event)


def test_an_error_in_a_trial_is_a_doubt_and_not_a_failure():
    found = ds.steady_state(Fragile(), until=3e5, gradient=True, seed=1).gradient("jobs", "mu")
    near(found, -3.75, 0.1, "lr")
    assert "raised RuntimeError" in found.reason


class Lying(ds.Exponential):
    def slope(self, x, arg):
        return -2 * x / self.rate


def test_lr_overrules_an_ipa_that_it_clearly_contradicts():
    found = ds.steady_state(Queue(exp(0.5), Lying(rate=Param("mu", 1))), until=5e5, gradient=True, seed=1)
    near(found.gradient("jobs", "mu"), -2, 0.05, NOT_IPA)
    assert "a check by LR" in found.gradient("jobs", "mu").reason


def test_the_interpreter_makes_the_same_choices():
    for model, method in ((mm1(), "ipa"), (mm1(room=3), "lr")):
        fast, slow = (
            ds.steady_state(model, until=1500, gradient=True, seed=2, engine=e) for e in ("compiled", "python")
        )
        assert slow.gradient("jobs", "mu").method == fast.gradient("jobs", "mu").method == method
        assert slow.gradient("jobs", "mu").value == pytest.approx(fast.gradient("jobs", "mu").value, rel=1e-9)


class RandomGSMP(ds.GSMP):
    """A few states with random active sets, speeds (some 0) and transitions, the first of which moves with `theta`."""

    def __init__(self, seed):
        draw, states, events = random.Random(seed), 4, 3
        self.theta = theta = Param("theta", 0.4)
        self.rates = [1.0 + draw.random() for _ in range(events)]
        for e, rate in enumerate(self.rates):
            self.event(f"e{e}", exp(rate * (theta + 0.6) if e < 2 else rate))
        self.speeds = np.array([[draw.choice([-1, 0, 0.5, 1, 2]) for _ in range(events)] for _ in range(states)], float)
        self.speeds[:, 0] = np.abs(self.speeds[:, 0]) + 0.5
        self.targets = np.array(
            [
                [
                    [(s + 1) % states if e == 0 else draw.randrange(states), draw.randrange(states)]
                    for e in range(events)
                ]
                for s in range(states)
            ]
        )
        self.fixed = seed % 2 == 1
        self.coin = self.input("coin", ds.Bernoulli(p=0.3 if self.fixed else theta))
        self.x, self.state = self.level("x"), 0

    def active(self, state):
        return [e for e in range(3) if self.speeds[state, e] >= 0]

    def speed(self, state, event):
        return self.speeds[state, event]

    def transition(self, sim, state, event):
        return self.targets[state, event, sim.draw(self.coin)]

    def observe(self, sim, state):
        sim.set(self.x, state**2)

    def regenerates(self, sim, event):
        return self.state == 0

    def exact(self, theta):
        def moves(s):
            p = 0.3 if self.fixed else theta
            for e, rate in enumerate(self.rates):
                rate *= max(self.speeds[s, e], 0) * (theta + 0.6 if e < 2 else 1)
                yield from ((self.targets[s, e, 0], rate * (1 - p)), (self.targets[s, e, 1], rate * p))

        return long_run(moves, 0, lambda s: s**2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_random_markovian_gsmps_match_their_solved_chains(seed):
    model = RandomGSMP(seed)
    result = ds.steady_state(model, until=1e5, gradient=True, seed=seed, method=("auto", "batch_means")[seed % 3 == 0])
    found = result.gradient("x", "theta")
    near(result["x"], model.exact(0.4), 0.02)
    assert abs(found.value - slope(model.exact, 0.4)) < 4 * found.stderr < 1.5


class Line(ds.Model):
    def __init__(self, stations):
        self.event("arrival", exp(0.5))
        for k in range(stations):
            self.event(f"departure {k}", exp(Param(f"mu{k}", 1.0)))
        self.jobs, self.sojourn = self.level("jobs"), self.tally("sojourn")
        self.at, self.came = np.zeros(stations + 2, int), deque()

    def start(self, sim):
        sim.schedule(0)

    def fire(self, sim, event):
        self.at[event] -= 1
        self.at[event + 1] += 1
        if event == 0:
            self.came.append(sim.stamp())
        if event == 0 or self.at[event] > 0:
            sim.schedule(event)
        if event + 2 == len(self.at):
            sim.record_since(self.sojourn, self.came.popleft())
        elif self.at[event + 1] == 1:
            sim.schedule(event + 1)
        sim.set(self.jobs, len(self.came))


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "within"), [(True, 0.02), ("lr", 0.5)])
def test_many_parameters_without_regeneration(asked, within):
    result = ds.steady_state(Line(60), until=4e5, gradient=asked, seed=3)
    near(result["sojourn"], 120, 0.01, "batch_means")
    found = [result.gradient("sojourn", f"mu{k}") for k in range(60)]
    assert {e.method for e in found} == {"ipa" if asked is True else "lr"}
    assert np.mean([e.low <= -4 <= e.high for e in found]) > 0.8
    assert np.mean([e.value for e in found]) == pytest.approx(-4, rel=within)
    assert asked is True or set(result.mean_scores) == set(result.params)


def test_outputs_and_params_can_be_named():
    result = ds.steady_state(mm1(), until=1e4, gradient=True, outputs=["jobs / lam"], params=["mu"], seed=1)
    assert list(result) == ["jobs / lam"] and list(result.gradients["jobs / lam"]) == ["mu"]
    with pytest.raises(ds.ModelError, match='did you mean "mu"'):
        ds.steady_state(mm1(), until=10, gradient=True, params=["mue"])


def test_lr_in_the_interpreter_follows_some_outputs_of_many():
    model = mm1(room=5)
    for bound in range(1, 9):
        model.metric(f"within {bound}", model.sojourn.at_most(bound))
    model.level("unused"), model.tally("idle"), model.tally("spare")
    outputs = ["jobs", "within 1", "within 2", "within 3"]
    a, b = (
        ds.transient(model, 5, replications=200, gradient="lr", outputs=outputs, engine=engine, seed=1)
        for engine in ("python", "compiled")
    )
    assert a.gradient("jobs", "mu").value == pytest.approx(b.gradient("jobs", "mu").value)
