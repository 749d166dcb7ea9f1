"""Random numbers that belong to jobs."""

from collections import deque

import numpy as np
import pytest
from checks import long_run, near, slope
from scipy import stats
from zoo import exp, mm1

import desim as ds
from desim.inputs.keyed import KeyedStream
from desim.inputs.streams import Stream


def draws(keys, by_turn=False, slots=16):
    stream, found = KeyedStream(1, "work", slots, by_turn), []
    for key in keys:
        if key is not None:
            stream.belongs_to(key)
        found.append(stream.uniform())
        stream.end_draw()
    return found


def test_a_key_keeps_its_number_whatever_else_is_drawn():
    all_of_them, some = draws([0, 1, 2, 3, 3]), draws([None, 3, 0, 3, None, 2])
    assert [some[2], some[5], some[1], some[3]] == [all_of_them[k] for k in (0, 2, 3, 4)]


def test_draws_without_a_key_are_those_of_a_plain_run():
    plain = Stream(1, "work")
    assert draws([None, 5, None])[::2] == [plain.uniform(), plain.uniform()]


@pytest.mark.parametrize("by_turn", [False, True])
@pytest.mark.parametrize("keys", [[7] * 3000, range(3000, 0, -1), [k % 40 for k in range(3000)], [-1, 1 << 60] * 1500])
def test_no_keys_make_a_number_come_twice(keys, by_turn):
    found = np.array(draws(keys, by_turn))
    assert len(set(found)) == len(found) and stats.kstest(found, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 4 / len(found) ** 0.5


class Door(ds.Model):
    """M/M/1/12, in which each service may belong to its job."""

    def __init__(self, mu, keyed):
        self.arrival, self.departure = self.event("arrival", exp(0.95)), self.event("departure", exp(mu))
        self.jobs, self.line, self.came, self.keyed = self.level("jobs"), deque(), 0, keyed

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        if event == self.arrival:
            sim.schedule(self.arrival)
            self.came += 1
            if len(self.line) < 12:
                self.line.append(self.came)
        else:
            self.line.popleft()
        if self.line and not sim.pending(self.departure):
            if self.keyed:
                sim.schedule(self.departure, key=self.line[0])
            else:
                sim.schedule(self.departure)
        sim.set(self.jobs, len(self.line))


def jobs(mu):
    return long_run(lambda n: [(n + 1, 0.95 * (n < 12)), (n - 1, mu * (n > 0))], 0, lambda n: n)


def door(mu):
    return ds.Network({"q": ds.Station(arrivals=exp(0.95), service=exp(mu), capacity=12)}, metrics={"jobs": "q.jobs"})


def test_keys_sharpen_a_comparison_and_leave_a_plain_run_alone():
    found = []
    for build in (lambda mu: Door(mu, False), lambda mu: Door(mu, True), door):
        both = ds.compare({"slow": build(1.0), "fast": build(1.02)}, until=3e5, outputs="jobs", seed=1)
        found.append(both.difference("jobs", "slow", "fast"))
        near(found[-1], jobs(1.0) - jobs(1.02), 0.3)
    assert max(found[1].stderr, found[2].stderr) < found[0].stderr / 2
    plain, keyed = (ds.steady_state(Door(1.0, keyed), until=1e4, seed=1)["jobs"] for keyed in (False, True))
    assert plain == keyed


def test_keys_sharpen_differences():
    models = (Door(ds.Param("mu", 1), keyed) for keyed in (False, True))
    plain, keyed = (ds.steady_state(x, until=1e5, gradient="fd", seed=1).gradient("jobs", "mu") for x in models)
    near(keyed, slope(jobs, 1.0), 0.03)
    assert keyed.stderr < plain.stderr


def test_an_alternative_that_names_no_key_has_the_path_of_a_plain_run():
    keywords = {"until": 20, "replications": 200, "outputs": "jobs", "seed": 1}
    alone = ds.transient(mm1(), **keywords)["jobs"].value
    assert ds.compare({"a": mm1(), "b": mm1(mu=2)}, **keywords)["a"]["jobs"].value == pytest.approx(alone)


def test_a_key_must_be_a_whole_number():
    class Named(Door):
        def start(self, sim):
            sim.schedule(self.arrival, key="first")

    with pytest.raises(ds.DesimError, match='key of a draw from "arrival" must be a whole number'):
        ds.Simulation(Named(1.0, True), engine="python").run(1)
