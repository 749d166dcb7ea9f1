"""The view of the pending events."""

import math

import pytest
from checks import near

import desim as ds
from desim.observers.sandbox import Sandbox

both = pytest.mark.parametrize("engine", ["compiled", "python"])


class Diary(ds.Model):
    def __init__(self, look="never"):
        self.a, self.b, self.c, self.d = (self.event(name) for name in "abcd")
        self.look, self.seen = look, []

    def start(self, sim):
        sim.schedule(self.d, after=1.0)
        sim.set_speed(self.d, 0)
        sim.schedule(self.b, after=2.0)
        sim.spawn(self.a, after=2.0)
        sim.schedule(self.c, after=8.0)
        sim.schedule(self.a, after=0.5)
        sim.cancel(sim.spawn(self.b, after=0.1))
        sim.set_speed(self.c, 4)
        if self.look == "start":
            self.seen = sim.upcoming()

    def fire(self, sim, event):
        if self.look == "fire":
            self.seen = sim.upcoming()


LATER = [(2.0, 1, 1), (2.0, 0, 4), (2.0, 2, 2), (math.inf, 3, 3)]


@both
@pytest.mark.parametrize("look", ["never", "start", "fire"])
def test_ties_pauses_and_spawned_clocks_are_in_order(engine, look):
    sim = ds.Simulation(Diary(look), engine=engine)
    assert sim.upcoming() == []
    sim.run(until=1)
    assert sim.upcoming() == LATER and sim.upcoming()[1].clock == 4
    assert sim.model.seen == {"never": [], "start": [(0.5, 0, 0), *LATER], "fire": LATER}[look]
    assert (sim.model_read_now, sim.reporter_read_now) == (look != "never", False)


def test_a_sandbox_has_the_view_without_an_event_list():
    sim = ds.Simulation(Diary("fire"), engine="python")
    sim.run(until=0.1)
    box = Sandbox(sim, None)
    box.load(sim, 0, False)
    box.step(0, 0.5)
    assert box.model.seen == LATER and not sim.model_read_now


class Race(ds.Model):
    """It bets on the first of two clocks before either has run. `a` wins with probability rate / (rate + 1)."""

    def __init__(self):
        self.a = self.event("a", ds.Exponential(rate=ds.Param("rate", 2.0)))
        self.b = self.event("b", ds.Exponential(rate=1.0))
        self.call, self.won = self.event("call"), self.tally("won")

    def start(self, sim):
        sim.schedule(self.a)
        sim.schedule(self.b)
        sim.schedule(self.call, after=0.0)

    def fire(self, sim, event):
        sim.record(self.won, sim.upcoming()[0].event == self.a)
        sim.stop()


@pytest.mark.parametrize("engine", [pytest.param("compiled", marks=pytest.mark.slow), "python"])
def test_estimators_know_that_the_model_has_seen_the_clocks(engine):
    asked = {"replications": 4000, "seed": 1, "engine": engine, "workers": 1}
    near(ds.transient(Race(), gradient=True, **asked).gradient("won", "rate"), 1 / 9, 0.1, "lr")
    (other,) = ds.what_if(Race(), [{"rate": 3.0}], **asked)
    near(other["won"], 0.75)


class Peek(Race):
    def fire(self, sim, event):
        sim.record(self.won, sim.clocks[self.a].due < sim.clocks[self.b].due)
        sim.stop()


def test_so_they_do_if_it_reads_the_clocks_themselves():
    result = ds.transient(Peek(), gradient=True, replications=4000, seed=1, engine="python", workers=1)
    near(result.gradient("won", "rate"), 1 / 9, 0.1, "lr")
