"""Short ways to build small networks, and to read what became of their jobs."""

import numpy as np

import desim as ds
from desim import Network, Station
from desim.networks import JobClass, Visits

RANKS = {"high": JobClass(priority=0), "low": JobClass(priority=1)}


def fixed(value):
    return ds.Deterministic(value=value)


def one(classes=None, **keys):
    return Network({"s": Station(**keys)}, classes=classes)


def visits(network, until, engine="python"):
    """The records as (job, station, arrival, start, end, outcome), and the simulation."""
    sim, log = ds.Simulation(network, seed=1, engine=engine), Visits()
    sim.attach(log)
    sim.run(until=until)
    columns = log.columns()
    return list(
        zip(*(columns[k].tolist() for k in ("job", "station", "arrival", "start", "end", "outcome")), strict=True)
    ), sim


def times(*moments):
    return ds.Replay(data=np.diff([0, *moments]), then="stop")


def spans(network, until=100, engine="python"):
    """The start and the end of each job's last visit, by the job's number."""
    return [record[3:5] for _, record in sorted({r[0]: r for r in visits(network, until, engine)[0]}.items())]
