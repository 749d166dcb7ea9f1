"""Hourly staffing for a day of a call centre, judged by its exact chain: `python benchmarks/staffing.py [SEED...]`.

Calls come at a rate that changes each hour, talk is exponential, and an agent whose shift ends hands the
call back. In each hour, 80% of those who call must be answered within 20 seconds.
"""

import functools
import math
import sys
import time

import numpy as np
from scipy.linalg import expm
from tables import show

import desim as ds
from desim.networks import Periods, Rates, Shifts

TALK, LEVEL, WITHIN, ROOM = 5.0, 0.8, 1 / 3, 90  # minutes, but for the level and the most calls
HOURS = range(24)
DAYS = {  # calls in each hour
    "small": [round(35 + 25 * math.sin((hour - 8) * math.pi / 12)) for hour in HOURS],
    "large": [round(150 + 110 * math.sin((hour - 8) * math.pi / 12) + 40 * (hour in (10, 11))) for hour in HOURS],
}
NAMES = [f"n{hour}" for hour in HOURS]
STEPS = round(60 / WITHIN)  # of an hour


def network(calls):
    """The agents of the last hour stay until every call is done."""
    starts, heads = [60 * hour for hour in HOURS], [ds.Param(name, 10) for name in NAMES]
    agents = ds.Station(
        arrivals=Rates(rates=[rate / 60 for rate in calls], starts=starts),
        servers=Shifts(servers=heads, starts=starts, end="resume"),
        service=ds.Exponential(mean=TALK),
        capacity=ROOM,
        service_levels=[WITHIN],
    )
    return ds.Network({"agents": agents}, periods=Periods(names=[f"h{h}" for h in HOURS], starts=starts), closes=1440)


@functools.cache
def step_matrix(rate, agents):
    flow = np.diag(np.full(ROOM, rate / 60), 1) + np.diag(np.minimum(np.arange(1, ROOM + 1), agents) / TALK, -1)
    return expm((flow - np.diag(flow.sum(axis=1))) * WITHIN / 2)


@functools.cache
def answered(agents, later, before):
    """By the calls that it finds, the chance that a call is answered in time; `later` agents serve after `before`."""

    def still_waiting(count, time):
        ahead = np.arange(ROOM + 1)
        flow = np.diag(np.full(ROOM, count / TALK), -1) - np.eye(ROOM + 1) * count / TALK
        return np.diag(ahead >= count) @ expm(flow * time) @ np.diag(ahead >= count)

    return 1 - still_waiting(agents, before) @ still_waiting(later, WITHIN - before).sum(axis=1)


def levels(calls, plan):
    """Each hour's service level, by the midpoint rule over steps of 20 seconds."""
    chances, found = np.eye(ROOM + 1)[0], []
    for hour in HOURS:
        agents, later = plan[hour], plan[min(hour + 1, 23)]
        half, total = step_matrix(calls[hour], agents), 0.0
        for step in range(STEPS):
            chances = chances @ half
            total += chances @ (
                answered(agents, later, WITHIN / 2) if step == STEPS - 1 else answered(agents, agents, 0)
            )
            chances = chances @ half
        found.append(total / STEPS)
    return np.array(found)


def erlang_c(calls):
    def level(load, agents):
        blocking = functools.reduce(lambda b, n: load * b / (n + load * b), range(1, agents + 1), 1.0)
        waiting = blocking / (1 - load / agents * (1 - blocking))
        return 1 - waiting * math.exp(-(agents - load) * WITHIN / TALK)

    loads = [rate / 60 * TALK for rate in calls]
    return [next(n for n in range(int(load) + 1, ROOM) if level(load, n) >= LEVEL) for load in loads]


def best_on_the_chain(calls):
    """From a plan that is ample, take agents away, and move one to a neighbouring hour where that frees another."""
    plan = np.array(erlang_c(calls)) + 2
    units = np.eye(24, dtype=int)
    moves = [-unit for unit in units]
    moves += [units[h] - units[h - 1] - units[h + 1] for h in range(1, 23)]
    moves += [units[h] - units[h + 1] - units[h + 2] for h in range(22)]
    while better := [move for move in moves if (plan + move).min() > 0 and levels(calls, plan + move).min() >= LEVEL]:
        for move in better:
            plan = plan + move if levels(calls, plan + move).min() >= LEVEL else plan
    return plan.tolist()


def by_desim(calls, seed, **keywords):
    constraints = [f"agents.h{hour}.wait_under_{WITHIN:g} >= {LEVEL}" for hour in HOURS]
    bounds = dict.fromkeys(NAMES, (1, 60))
    return ds.optimize(network(calls), " + ".join(NAMES), bounds=bounds, constraints=constraints, seed=seed, **keywords)


def main(seeds):
    rows = []
    for name, calls in DAYS.items():
        best = best_on_the_chain(calls)
        plans = [("search on the chain", best, None, None), ("Erlang C, hour by hour", erlang_c(calls), None, None)]
        for seed in seeds:
            began = time.perf_counter()
            found = by_desim(calls, seed)
            plans.append(
                (f"desim, seed {seed}", list(found.params.values()), found.tolerance, time.perf_counter() - began)
            )
        for label, plan, tolerance, seconds in plans:
            exact, dearer = levels(calls, plan), f"{sum(plan) / sum(best) - 1:+.1%}"
            rows.append(
                [name, label, sum(plan), dearer, f"{exact.min():.3f}", (exact < LEVEL).sum(), tolerance, seconds]
            )
            print(*rows[-1], file=sys.stderr, flush=True)
    header = ["day", "plan", "agent hours", "dearer", "worst level", "hours missed", "stated tolerance", "seconds"]
    show("Staffing for 80% within 20 seconds in each hour", header, rows)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [1, 2, 3])
