"""The outputs that a network declares constant are those that its structure keeps so."""

import math
import random
from collections import defaultdict

import pytest
from stations import RANKS, fixed, one
from zoo import exp

import desim as ds
from desim import Network, Param, Station
from desim.kernel.model import declared
from desim.kernel.outputs import Level
from desim.networks import Breakdowns, Fork, Periods, Shifts, ShortestQueue


def constant(network):
    return {declared(network).outputs[i].label for i in declared(network).constant}


def ring(**keys):
    return Network(
        {"a": Station(service=exp(1), initial=2, routing="b"), "b": Station(service=exp(1), routing="a", **keys)}
    )


@pytest.mark.parametrize(
    ("network", "names"),
    [
        (one(arrivals=exp(1), service=exp(2)), ""),
        (one(arrivals=exp(1), service=exp(2), servers=50), ""),
        (one(arrivals=exp(1), service=fixed(0)),
         "s.jobs s.queue s.wait s.sojourn s.utilization system.sojourn system.jobs"),
        (one(arrivals=exp(1), service=fixed(Param("x", 0))), ""),
        (one(arrivals=exp(1), service=fixed(Param("x", 2)), servers=math.inf), "s.sojourn system.sojourn"),
        (one(arrivals=exp(1), service=exp(1), servers=3, capacity=3), "s.queue s.wait"),
        (one(arrivals=fixed(2), service=fixed(3), servers=2), "s.queue s.wait s.sojourn system.sojourn"),
        (one(arrivals=fixed(Param("x", 2)), service=fixed(1)), ""),
        (ring(), "system.jobs"),
        (ring(servers=2, capacity=2), "system.jobs system.loss b.queue b.wait b.loss"),
        (ring(capacity=1), "b.queue b.wait"),
        (one(RANKS, arrivals={"high": exp(1), "low": exp(1)}, service=exp(3), patience={"low": exp(1)}),
         "s.high.abandonment system.high.loss"),
        (Network({"s": Station(arrivals=exp(1), service=exp(1), servers=Shifts(servers=[2, 2], every=1))},
                 periods=Periods(names=["all"], every=1)), "periods.all s.on_duty s.all.on_duty"),
    ],
)  # fmt: skip
def test_what_the_structure_proves(network, names):
    assert constant(network) == set(names.split())


def test_a_station_of_zero_time_gets_no_warning():
    source = Station(arrivals=exp(0.2), service=fixed(0), routing=Fork(["a", "b"]))
    network = Network({"f": source, "a": Station(service=exp(1)), "b": Station(service=exp(1))})
    result = ds.steady_state(network, 3e3, outputs=["f.wait", "f.jobs", "f.utilization"], seed=1, engine="python")
    assert not result.warnings and [estimate.high for estimate in result.values()] == [0, 0, 0]


class Values(ds.Observer):
    """Each value that a tally has been given, or that a level has held for a while."""

    def on_attach(self, sim):
        self.seen = defaultdict(set)
        self.levels = [output.index for output in declared(sim.model).outputs if isinstance(output, Level)]

    def on_advance(self, sim, dt):
        for index in self.levels if dt > 1e-9 else ():
            self.seen[index].add(round(sim.levels[index], 7))

    def on_record(self, sim, tally, value):
        self.seen[tally.index].add(round(value, 7))


def random_station(draw, names, first, closed):
    def law():
        return draw.choice([fixed(0), fixed(1), fixed(1), fixed(2), exp(1)])

    others = draw.choice([names[-1], {names[-1]: 0.5}, ShortestQueue(names), Fork(names[-1:] * 2)] if names else [None])
    options = {
        "capacity": draw.randint(2, 3),
        "when_full": "block",
        "patience": {"low": exp(1)},
        "baulking": {"low": draw.choice([[0], [0, 0.5], [1]])},
        "speed": [1, 2],
        "change": {"low": {"high": 0.5}},
        "change_waiting": {"low": {"after": exp(2), "to": "high"}},
        "arrival_batch": 2,
    }
    rules = {"discipline": "ps"}, {"service_batch": [draw.randint(1, 2), 2]}, {"preemption": "restart"}
    rules += ({"breakdowns": Breakdowns(uptime=exp(0.2), repair=exp(1))}, {}, {}, {}, {})
    shifts = Shifts(servers=[draw.randint(2, 3), 3], every=1.5, new_crew=draw.random() < 0.5)
    arrivals = {name: draw.choice([fixed(2), exp(0.7)]) for name in draw.sample(list(RANKS), draw.randint(1, 2))}
    return Station(
        service=draw.choice([law(), {"high": law(), "low": law()}]) if not (first and closed) else exp(1),
        servers=draw.choice([1, 1, 2, 3, math.inf, shifts]),
        routing=names[0] if closed else others,
        arrivals=arrivals if first and not closed else None,
        initial={"high": 1, "low": 1} if first and closed else 0,
        **{key: x for key, x in options.items() if draw.random() < 0.15} | draw.choice(rules),
    )


def test_no_output_that_is_declared_constant_moves_in_random_networks():
    draw, checked = random.Random(1), 0
    for seed in range(300):
        closed = seed % 3 == 0
        onward = {"a": ["b"], "b": ["c"], "c": ["a"] * closed}
        stations = {name: random_station(draw, names, name == "a", closed) for name, names in onward.items()}
        try:
            network = Network(stations, classes=RANKS, capacity=draw.choice([None, None, 3]))
            sim = ds.Simulation(network, seed=seed, engine="python")
            values = sim.attach(Values())
            sim.run(until=40)
        except ds.DesimError:  # features that do not combine, or a deadlock
            continue
        moved = [declared(network).outputs[i].label for i in declared(network).constant if len(values.seen[i]) > 1]
        assert not moved, (seed, stations)
        checked += len(declared(network).constant)
    assert checked > 1500
