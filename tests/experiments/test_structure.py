"""Each derivative is judged by the part of the model that lies between its parameter and its output."""

import math

import pytest
from checks import long_run, near, slope
from zoo import Queue, exp

import desim as ds
from desim import Param, Station


def line(**behind):
    door = Station(arrivals=exp(0.6), service=exp(Param("mu1", 1)), capacity=2, routing="back")
    return ds.Network({"door": door, "back": Station(service=exp(Param("mu2", 1.5)), **behind)})


def chain(mu1=1.0, mu2=1.5, room=40):
    def moves(state):
        door, back = state
        yield (door + 1, back), 0.6 * (door < 2)
        yield (door - 1, min(back + 1, room)), mu1 * (door > 0)
        yield (door, back - 1), mu2 * (back > 0)

    return long_run(moves, (0, 0), lambda state: state[1])


def gradients(model, until=6e4, **keywords):
    return ds.steady_state(model, until=until, gradient=True, seed=1, **keywords)


def test_a_loss_at_the_door_does_not_rule_out_ipa_behind_it():
    result = gradients(line(), outputs=["door.jobs", "back.jobs"])
    near(result.gradient("back.jobs", "mu2"), slope(lambda x: chain(mu2=x), 1.5), 0.03, "ipa")
    near(result.gradient("back.jobs", "mu1"), slope(lambda x: chain(mu1=x), 1.0), 0.2, "lr")
    nothing = result.gradient("door.jobs", "mu2")
    assert (nothing.value, nothing.low, nothing.high, nothing.method) == (0, 0, 0, "exact")


def test_blocking_reaches_upstream():
    found = gradients(line(capacity=1, when_full="block"), outputs="door.jobs").gradient("door.jobs", "mu2")
    assert found.method != "exact" and found.high < 0


def test_the_shortest_queue_reaches_its_rival():
    door = Station(arrivals=exp(1), service=exp(5), routing=ds.networks.ShortestQueue(["a", "b"]))
    model = ds.Network({"door": door, "a": Station(service=exp(Param("mu", 1))), "b": Station(service=exp(1))})
    result = gradients(model, outputs=["b.jobs", "door.jobs"])

    def rival(mu):
        """The door passes on a Poisson stream (Burke)."""
        joins = lambda a, b: (min(a + 1, 15), b) if a <= b else (a, b + 1)  # noqa: E731
        moves = lambda s: [(joins(*s), 1), ((s[0] - 1, s[1]), mu * (s[0] > 0)), ((s[0], s[1] - 1), s[1] > 0)]  # noqa: E731
        return long_run(moves, (0, 0), lambda state: state[1])

    near(result.gradient("b.jobs", "mu"), slope(rival, 1.0), 0.1, "lr")
    assert result.gradient("door.jobs", "mu").method == "exact"


class Flagged(Queue):
    def __init__(self):
        super().__init__(exp(0.5), exp(Param("mu", 1)))
        self.late = self.tally("late")

    def fire(self, sim, event):
        if event == self.departure:
            stay = sim.stamp() - self.came[0]
            sim.record(self.late, 1.0 if stay > 3 else 0.0)
        super().fire(sim, event)


class Hurried(Queue):
    """Here the comparison acts on the path."""

    def __init__(self):
        super().__init__(exp(0.5), exp(Param("mu", 1)))

    def fire(self, sim, event):
        if event == self.departure:
            stay = sim.stamp() - self.came[0]
            sim.set_speed(self.departure, 2.0 if stay > 3 else 1.0)
        super().fire(sim, event)


@pytest.mark.parametrize("engine", ["auto", pytest.param("python", marks=pytest.mark.slow)])
def test_a_comparison_spoils_only_the_output_that_it_reports_to(engine):
    result = gradients(Flagged(), 1e5 if engine == "auto" else 3e4, outputs=["jobs", "late"], engine=engine)
    near(result.gradient("jobs", "mu"), -2, 0.1, "ipa")
    late = result.gradient("late", "mu")
    near(late, -3 * math.exp(-1.5), 0.25, "lr")
    assert "Flagged.fire, line" in late.reason and "compares a stamp" in late.reason


def test_a_comparison_that_acts_on_the_path_spoils_all():
    assert gradients(Hurried(), outputs="jobs").gradient("jobs", "mu").method == "lr"


class Apart(ds.Model):
    """A desk that loses jobs, and beside it one that does not."""

    def __init__(self):
        for name in ("small", "large"):
            self.event(f"{name} arrival", exp(0.5))
            self.event(f"{name} departure", exp(Param(name, 1)))
        self.jobs, self.n = [self.level("small jobs"), self.level("large jobs")], [0, 0]

    def start(self, sim):
        sim.schedule(0)
        sim.schedule(2)

    def fire(self, sim, event):
        desk = event // 2
        if event % 2:
            self.n[desk] -= 1
        else:
            sim.schedule(event)
            self.n[desk] += desk == 1 or self.n[0] < 2
        if self.n[desk] and not sim.pending(2 * desk + 1):
            sim.schedule(2 * desk + 1)
        sim.set(self.jobs[desk], self.n[desk])


def test_a_model_of_your_own_keeps_ipa_in_the_parameters_whose_events_commute():
    result = gradients(Apart(), 1e5)
    near(result.gradient("large jobs", "large"), -2, 0.04, "ipa")
    exact = slope(lambda mu: (0.5 * mu + 0.5) / (mu**2 + 0.5 * mu + 0.25), 1.0)
    near(result.gradient("small jobs", "small"), exact, 0.1, "lr")


def test_lr_in_a_replication_leaves_out_scores_that_come_too_late():
    """With many outputs as with few. Only the first hour's arrivals bear on it, among those of a long day."""
    periods = ds.networks.Periods(names=[f"h{i}" for i in range(24)], every=1)
    ward = Station(arrivals=exp(Param("lam", 20)), service=exp(1), servers=math.inf)
    model = ds.Network({"w": ward}, periods=periods)
    keywords = {"until": 24, "replications": 400, "gradient": "lr", "seed": 1}
    many, one = (ds.transient(model, outputs=x, **keywords).gradient("w.h0.jobs", "lam") for x in (None, "w.h0.jobs"))
    near(many, math.exp(-1), 0.2)
    assert many.stderr < 2 * one.stderr


class Rotating(Flagged):
    def __init__(self):
        super().__init__()
        self.first, self.second = self.late, self.tally("late too")

    def fire(self, sim, event):
        self.late = self.second if self.n > 1 else self.first
        super().fire(sim, event)


def test_an_attribute_that_comes_to_hold_another_output_spoils_all():
    found = gradients(Rotating(), 2e3, outputs=["late", "late too"], engine="python").gradient("late too", "mu")
    assert found.method == "lr" and "compares a stamp" in found.reason
