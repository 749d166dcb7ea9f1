"""The calls that wrote the files in stored/checkpoints-1, one for each way in which the first release estimated."""

from zoo import Counting, Queue, exp, mm1

import desim as ds
from desim import Param

MEASURED = [0.31, 0.52, 0.44, 0.9, 0.27, 0.61, 0.38, 0.75, 0.49, 0.56, 0.33, 1.1] * 5


def desk(service, **keys):
    return ds.Network({"desk": ds.Station(arrivals=exp(Param("lam", 0.8)), service=service, **keys)})


def fixed_work():
    return Queue(exp(0.8), ds.Deterministic(value=Param("d", 1.0)), 3)


def fitted():
    return Queue(exp(1), ds.fit(ds.Gamma, MEASURED, "work").law, 4)


def steady(make, until, **keywords):
    return lambda path: ds.steady_state(make(), until, checkpoint=path, workers=1, **keywords)


def transient(make, until, **keywords):
    return lambda path: ds.transient(make(), until, checkpoint=path, workers=1, **keywords)


JOBS = {"outputs": "jobs", "gradient": True, "params": "mu"}
CALLS = {
    "ipa": steady(mm1, 4.2e6, **JOBS),
    "lr": steady(lambda: Counting(3, Param("mu", 1), 3, patience=0.5), 1.2e6, **JOBS),
    "windows": steady(lambda: mm1(room=5), 2e5, method="replications", **JOBS),
    "differences": steady(fixed_work, 2e5, outputs="loss", gradient=True),
    "fitted": steady(fitted, 3.3e6, outputs="jobs"),
    "transient": transient(mm1, 20, replications=240_000, **JOBS),
    "two servers": steady(lambda: desk(exp(Param("mu", 0.6)), servers=2), 4.2e6, **JOBS | {"outputs": "desk.wait"}),
}


def workshop():
    """Its `down` was then a share of the servers, and it has since gained outputs by class."""
    breakdowns = ds.networks.Breakdowns(uptime=exp(0.1), repair=exp(0.4))
    station = ds.Station(arrivals={"a": exp(0.5), "b": exp(0.5)}, service=exp(1), servers=2, breakdowns=breakdowns)
    return ds.Network({"mill": station}, classes={"a": ds.networks.JobClass(), "b": ds.networks.JobClass()})


CORRECTED = steady(workshop, 2e5, method="replications", outputs=["mill.jobs", "mill.down"])
