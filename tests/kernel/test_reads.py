"""Whose reads of the time count."""

import pytest

import desim as ds

both = pytest.mark.parametrize("engine", ["compiled", "python"])
PLACES = ["start", "fire", "after the hooks", "reporter", "after its verbs", "watcher", "nowhere"]


class Reading(ds.Model):
    def __init__(self, place):
        self.tick, self.place = self.event("tick", ds.Deterministic(value=1)), place
        self.jobs, self.done, self.wait = self.level("jobs"), self.counter("done"), self.tally("wait")
        self.seen = 0.0

    def look(self, sim, place):
        if place == self.place:
            self.seen = sim.now

    def start(self, sim):
        self.look(sim, "start")
        sim.schedule(self.tick)

    def fire(self, sim, event):
        self.look(sim, "fire")
        sim.schedule(self.tick)
        sim.set(self.jobs, 1)
        self.look(sim, "after the hooks")


class Nesting(ds.Observer):
    """A reporter if it is told so. Its hooks call verbs, and so the hooks of those that are not reporters."""

    def __init__(self, reports):
        self.sets = self.records = 0
        if reports:
            self._desim_reports = True

    def on_set(self, sim, level, old, new):
        self.sets += 1
        sim.model.look(sim, "reporter" if self._desim_reports else "watcher")
        if self._desim_reports and new == 1:
            sim.set(level, 2)
            sim.count(sim.model.done)
            sim.record(sim.model.wait, 0.5)
            sim.record_since(sim.model.wait, sim.stamp())
            sim.model.look(sim, "after its verbs")

    def on_record(self, sim, tally, value):
        self.records += 1
        sim.model.look(sim, "watcher")


@both
@pytest.mark.parametrize("place", PLACES)
def test_a_read_counts_for_the_code_that_made_it(engine, place):
    sim = ds.Simulation(Reading(place), engine=engine)
    observers = [sim.attach(Nesting(reports)) for reports in (False, True, False)]
    totals = sim.attach(ds.observers.Totals())
    sim.run(until=2.5)
    assert sim.now == 2.5
    sim.run(until=3.5)
    assert sim.now == 3.5 and sim.model.seen == (0 if place in ("start", "nowhere") else 3)
    assert sim.model_read_now == (place in ("fire", "after the hooks"))
    assert sim.reporter_read_now == (place in ("reporter", "after its verbs"))
    assert [(one.sets, one.records) for one in observers] == [(6, 6), (3, 0), (6, 6)] and totals["wait"] == 0.25


class Failing(ds.Observer):
    _desim_reports = True

    def on_event(self, sim, event):
        raise ValueError("on purpose")


@both
def test_an_error_in_a_hook_does_not_make_later_reads_count(engine):
    sim = ds.Simulation(Reading("nowhere"), engine=engine)
    sim.attach(Failing())
    with pytest.raises(ValueError, match="on purpose"):
        sim.run(until=5)
    assert (sim.now, sim.model_read_now, sim.reporter_read_now) == (1, False, False)
