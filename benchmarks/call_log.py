"""Make up the log of calls that the planner's tutorial reads: `python benchmarks/call_log.py > models/data/calls.csv`.

Talk is lognormal with a mean of 5 minutes, and patience is exponential with a mean of 4.
"""

from datetime import datetime, timedelta

import desim as ds
from desim.networks import Rates, Visits

CALLS = [22, 38, 56, 52, 40, 44, 30, 18]  # in each hour from 8:00
MONDAY, DAYS = datetime(2026, 3, 2, 8), (0, 1, 2, 3, 4, 7, 8, 9, 10, 11)


def rows(day):
    agents = ds.Station(
        arrivals=Rates(rates=[calls / 60 for calls in CALLS], every=60),
        servers=4,
        service=ds.LogNormal(mean=5, sd=3),
        patience=ds.Exponential(mean=4),
    )
    sim = ds.Simulation(ds.Network({"agents": agents}, closes=480), seed=day)
    visits = sim.attach(Visits())
    sim.run(until=1440)
    columns = [visits.columns()[name] for name in ("arrival", "start", "end", "outcome")]
    for came, start, end, outcome in sorted(zip(*columns, strict=True)):
        moment = f"{MONDAY + timedelta(days=day, minutes=came):%Y-%m-%d,%H:%M:%S}"
        if outcome == "served":
            yield f"{moment},answered,{start - came:.2f},{end - start:.2f}"
        else:
            yield f"{moment},hung up,{end - came:.2f},"


if __name__ == "__main__":
    print("date,time,outcome,wait,talk")
    for each in DAYS:
        print(*rows(each), sep="\n")
