"""Objects are laid out by recipes and, where there are many, read back by columns."""

from collections import deque

import pytest
from zoo import exp

import desim as ds


class Parcel:
    def __init__(self, weight):
        self.weight = weight


class Shelf:
    last = None

    def __init__(self, number):
        self.count, self.load, self.is_odd, self.limit = number, 0.5, False, None if number % 3 else number
        self.parcels, self.recent = deque([Parcel(1.0)]), deque(maxlen=3)
        self.weights = [1.0] * (70 if number == 7 else number % 4)


class Depot(ds.Model):
    def __init__(self):
        self.call, self.weight = self.event("call", exp(1)), self.input("weight", exp(1))
        self.shelves = [Shelf(number) for number in range(150)]

    def start(self, sim):
        sim.schedule(self.call)

    def fire(self, sim, event):
        weight = sim.draw(self.weight)
        shelf = self.shelves[int(1000 * weight) % 140]
        shelf.count, shelf.load, shelf.is_odd = shelf.count + 1, shelf.load + weight, not shelf.is_odd
        shelf.limit = shelf.count if shelf.limit is None else None
        shelf.parcels.append(Parcel(weight))
        shelf.last = shelf.parcels[-1]
        if weight < 1 and len(shelf.parcels) > 1:
            self.shelves[shelf.count % 140].parcels.appendleft(shelf.parcels.popleft())
        shelf.recent.append(shelf.count)
        shelf.weights.append(weight)
        sim.schedule(self.call)


def state(shelf):
    places = [parcel is shelf.last for parcel in shelf.parcels]
    plain = [shelf.count, shelf.load, shelf.is_odd, shelf.limit, shelf.recent, shelf.weights]
    return repr([*plain, places, [parcel.weight for parcel in shelf.parcels]])


def test_both_engines_leave_the_same_state_in_the_same_objects():
    python, compiled = (ds.Simulation(Depot(), seed=1, engine=engine) for engine in ("python", "compiled"))
    lines = [shelf.parcels for shelf in compiled.model.shelves]
    for events in (20, 1000, 1000):
        python.run(events=events)
        compiled.run(events=events)
        assert list(map(state, compiled.model.shelves)) == list(map(state, python.model.shelves))
    assert all(shelf.parcels is line for shelf, line in zip(compiled.model.shelves, lines, strict=True))


@pytest.mark.parametrize("change", [lambda x: setattr(x, "count", 2**70), lambda x: delattr(x, "load")])
def test_one_odd_object_among_many_is_not_passed_over(change):
    sim = ds.Simulation(Depot(), seed=1, engine="compiled")
    sim.run(events=1)
    for shelf in sim.model.shelves[:140:2]:
        change(shelf)
    with pytest.raises((ds.ModelError, AttributeError), match=r"64 bits|load"):
        sim.run(events=100)


def test_a_large_network_that_looks_ahead_takes_the_interpreters_path():
    stations = {
        f"s{k}": ds.Station(service=exp(1), servers=1 + k % 2, initial=2, routing=f"s{(k + 1) % 520}")
        for k in range(520)
    }
    network = ds.Network(stations)
    python, compiled = (ds.Simulation(network, seed=1, engine=engine) for engine in ("python", "auto"))
    python.run(events=3000)
    compiled.run(events=3000)
    assert (compiled.engine, compiled.now, compiled.levels) == ("compiled", python.now, python.levels)
