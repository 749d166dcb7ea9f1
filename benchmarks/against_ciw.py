"""Ten networks that have no formula, in desim and in Ciw: `python benchmarks/against_ciw.py`.

The answer compared is the mean sojourn of a completed service at the last station. Ciw's interval is by
batch means on its records. Speed is simulated time a second, of Ciw's run alone and of all of `steady_state`.
"""

import math
import time

import ciw
import numpy as np
from tables import show

import desim as ds
from desim import Network, Station
from desim.networks import JobClass, Shifts, ShortestQueue

D = ciw.dists


def poisson(rate):
    return ds.Exponential(rate=rate)


def gamma(mean):
    return ds.Gamma(shape=2, scale=mean / 2)


def peer(mean):
    return D.Gamma(2, mean / 2)


def single(mine, theirs, rate=0.7, mean=1.0, servers=1, **classes):
    keys = {"arrivals": poisson(rate), "service": gamma(mean), "servers": servers, **mine}
    given = {
        "arrival_distributions": [D.Exponential(rate)],
        "service_distributions": [peer(mean)],
        "number_of_servers": [servers],
    }
    return Network({"last": Station(**keys)}, **classes), given | theirs


def pair(first, last, theirs):
    stations = {
        "first": Station(**{"arrivals": poisson(0.5), "service": gamma(1), "routing": "last", **first}),
        "last": Station(**{"service": gamma(1.2), **last}),
    }
    given = {
        "arrival_distributions": [D.Exponential(0.5), None],
        "service_distributions": [peer(1), peer(1.2)],
        "number_of_servers": [1, 1],
        "routing": [[0.0, 1.0], [0.0, 0.0]],
    }
    return Network(stations), given | theirs


def priorities():
    mine = {"arrivals": {"a": poisson(0.5), "b": poisson(0.5)}, "service": {"a": gamma(1), "b": gamma(2)}}
    theirs = {
        "arrival_distributions": {"a": [D.Exponential(0.5)], "b": [D.Exponential(0.5)]},
        "service_distributions": {"a": [peer(1)], "b": [peer(2)]},
        "priority_classes": {"a": 0, "b": 1},
    }
    return single(mine, theirs, servers=2, classes={"a": JobClass(priority=0), "b": JobClass(priority=1)})


def shortest_queue():
    stations = {
        "first": Station(arrivals=poisson(1.4), service=gamma(0.4), routing=ShortestQueue(["other", "last"])),
        "other": Station(service=gamma(1)),
        "last": Station(service=gamma(1)),
    }

    class Fewest(ciw.routing.NodeRouting):
        def next_node(self, individual):
            return min(self.simulation.nodes[2:4], key=lambda node: node.number_of_individuals)

    return Network(stations), {
        "arrival_distributions": [D.Exponential(1.4), None, None],
        "service_distributions": [peer(0.4), peer(1), peer(1)],
        "number_of_servers": [1, 1, 1],
        "routing": ciw.routing.NetworkRouting(routers=[Fewest(), ciw.routing.Leave(), ciw.routing.Leave()]),
    }


NETWORKS = {
    "Weibull arrivals, three servers": single(
        {"arrivals": ds.Weibull(shape=0.8, scale=0.4)}, {"arrival_distributions": [D.Weibull(0.4, 0.8)]}, servers=3
    ),
    "feedback": pair({}, {"routing": {"first": 0.2}}, {"routing": [[0.0, 1.0], [0.2, 0.0]]}),
    "blocking": pair({}, {"capacity": 2, "when_full": "block"}, {"queue_capacities": [math.inf, 1]}),
    "loss, then a queue": pair({"capacity": 2}, {}, {"queue_capacities": [1, math.inf]}),
    "priorities, two servers": priorities(),
    "reneging": single({"patience": gamma(3)}, {"reneging_time_distributions": [peer(3)]}, rate=2.0, servers=2),
    "baulking": single(
        {"baulking": [0, 0, 0.3, 0.6]},
        {"baulking_functions": [lambda n, **_: [0, 0, 0.3, 0.6][min(n, 3)]]},
        rate=1.2,
    ),
    "batch arrivals, two servers": single(
        {"arrival_batch": ds.Categorical(p=[0.5, 0.5], values=[1, 3])},
        {"batching_distributions": [D.Pmf([1, 3], [0.5, 0.5])]},
        servers=2,
    ),
    "shifts with overtime": single(
        {"servers": Shifts(servers=[3, 1], every=10, new_crew=True)},
        {"number_of_servers": [ciw.Schedule(numbers_of_servers=[3, 1], shift_end_dates=[10, 20])]},
        rate=1.4,
    ),
    "shortest queue": shortest_queue(),
}


def row(name, mine, given, until=6e4):
    ciw.seed(1)
    sim = ciw.Simulation(ciw.create_network(**given))
    began = time.perf_counter()
    sim.simulate_until_max_time(until)
    pace = until / (time.perf_counter() - began)
    served = [r for r in sim.get_all_records(only=["service"]) if r.node == len(given["number_of_servers"])]
    stays = np.array([r.exit_date - r.arrival_date for r in sorted(served, key=lambda r: r.arrival_date)])
    means = [batch.mean() for batch in np.array_split(stays[len(stays) // 50 :], 30)]
    theirs, error = float(np.mean(means)), float(np.std(means, ddof=1) / 30**0.5)

    ds.steady_state(mine, until=until, outputs="last.sojourn", engine="compiled", seed=1)  # it compiles
    began = time.perf_counter()
    found = ds.steady_state(mine, until=50 * until, outputs="last.sojourn", seed=1, workers=1)["last.sojourn"]
    speed = 50 * until / (time.perf_counter() - began) / pace
    return [
        name,
        found,
        f"{theirs:.3f} ± {2.045 * error:.3f}",
        (found.value - theirs) / math.hypot(error, found.stderr),
        speed,
    ]


if __name__ == "__main__":
    header = ["network", "desim", "Ciw", "gap in standard errors", "times as fast"]
    show("Against Ciw", header, (row(name, *pair) for name, pair in NETWORKS.items()))
