"""The exact long-run outputs of a small Markovian network, from its solved chain. It shares no code with desim.

A station is a `Stage`. Its state is the classes of its waiting jobs by count, those in service, the finished jobs that
it holds for a full station, and whether its server is down.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, expm_multiply, gmres, spsolve

CLASSES = "ab"  # the first is the more urgent


@dataclass
class Stage:
    service: list  # rates, by class
    capacity: int
    servers: int = 1
    arrivals: list = field(default_factory=list)  # rates by class, and then by stretch of the timetable
    routing: dict = field(default_factory=dict)  # chances, by the index of the station
    blocks: bool = False
    preempts: bool = False
    patience: float = 0.0  # a rate
    speeds: tuple = (1.0,)
    breakdowns: tuple | None = None  # the rates of failure and repair of a single server


class Local(NamedTuple):
    waiting: tuple
    serving: tuple
    held: tuple = ()  # (class, target) of the finished job on its single server
    down: bool = False

    @property
    def present(self):
        return sum(self.waiting) + sum(self.serving) + bool(self.held)


def _add(counts, kind, change):
    return tuple(n + change * (k == kind) for k, n in enumerate(counts))


def _filled(stage, local):
    waiting, serving = local.waiting, local.serving
    if stage.preempts or local.down:
        waiting, serving = tuple(map(sum, zip(waiting, serving, strict=True))), (0,) * len(serving)
    while any(waiting) and sum(serving) + bool(local.held) < stage.servers and not local.down:
        kind = next(k for k, n in enumerate(waiting) if n)
        waiting, serving = _add(waiting, kind, -1), _add(serving, kind, 1)
    return local._replace(waiting=waiting, serving=serving)


def _settled(stages, state):
    """Start what can start, and let held jobs through. Each station that blocks has one feeder."""
    state = [_filled(stage, local) for stage, local in zip(stages, state, strict=True)]
    for i, local in enumerate(state):
        if local.held and state[local.held[1]].present < stages[local.held[1]].capacity:
            kind, j = local.held
            state[i], state[j] = local._replace(held=()), state[j]._replace(waiting=_add(state[j].waiting, kind, 1))
            return _settled(stages, state)
    return tuple(state)


def _with(state, i, **changes):
    return (*state[:i], state[i]._replace(**changes), *state[i + 1 :])


def _entering(stages, state, j, kind):
    full = state[j].present >= stages[j].capacity
    return state if full else _with(state, j, waiting=_add(state[j].waiting, kind, 1))


def _moves(stages, state, stretch):
    """(next state, rate, the station that has finished a service or None)."""
    for i, (stage, local) in enumerate(zip(stages, state, strict=True)):
        for kind, rates in enumerate(stage.arrivals):
            yield _entering(stages, state, i, kind), rates[stretch % len(rates)], None
        speed = stage.speeds[min(max(local.present, 1), len(stage.speeds)) - 1]
        for kind in range(len(local.waiting)):
            if local.waiting[kind] and stage.patience:
                yield _with(state, i, waiting=_add(local.waiting, kind, -1)), local.waiting[kind] * stage.patience, None
            if not local.serving[kind]:
                continue
            rate = local.serving[kind] * stage.service[kind] * speed
            done = _with(state, i, serving=_add(local.serving, kind, -1))
            yield done, rate * (1 - sum(stage.routing.values())), i
            for j, chance in stage.routing.items():
                if stages[j].blocks and done[j].present >= stages[j].capacity:
                    yield _with(done, i, held=(kind, j)), rate * chance, i
                else:
                    yield _entering(stages, done, j, kind), rate * chance, i
        if stage.breakdowns:
            yield _with(state, i, down=not local.down), stage.breakdowns[local.down], None


def _generators(stages, stretches):
    classes = len(stages[0].service)
    order = [tuple(Local((0,) * classes, (0,) * classes) for _ in stages)]
    index, entries, finishing = {order[0]: 0}, [[] for _ in range(stretches)], []
    for state in order:
        finishing.append([0.0] * len(stages))
        for stretch in range(stretches):
            for other, rate, finished in _moves(stages, state, stretch):
                if rate <= 1e-15:
                    continue
                other = _settled(stages, other)
                if other not in index:
                    index[other] = len(order)
                    order.append(other)
                entries[stretch] += [(index[other], index[state], rate), (index[state], index[state], -rate)]
                if finished is not None and stretch == 0:
                    finishing[-1][finished] += rate
    shape = len(order), len(order)
    flows = [sparse.csc_matrix((e[2], (e[0], e[1])), shape) for e in (list(zip(*x, strict=True)) for x in entries)]
    return order, flows, np.array(finishing)


def stationary_of(flow):
    size = flow.shape[0]
    rest = spsolve(flow[1:, 1:], -flow[1:, [0]].toarray().ravel())
    return np.append(1.0, rest) / (1 + rest.sum()) if size > 1 else np.ones(1)


def _periodic(flows, every):
    """The time average over a cycle, from the distribution that a cycle maps to itself."""
    size = flows[0].shape[0]

    def cycle(p):
        for flow in flows:
            p = expm_multiply(flow * every, p)
        return p

    guess = stationary_of(sum(flows) / len(flows))
    fixed = LinearOperator((size, size), lambda p: p - cycle(p) + guess * p.sum())
    p, failed = gmres(fixed, guess, x0=guess, rtol=1e-11, restart=60)
    assert not failed
    total = np.zeros(size)
    for flow in flows:  # the second half of the longer vector gathers the integral of the first
        both = sparse.bmat([[flow, None], [sparse.identity(size), sparse.csc_matrix((size, size))]], "csc")
        p, integral = np.split(expm_multiply(both * every, np.append(p, np.zeros(size))), 2)
        total += integral
    return total / total.sum()


def solved(stages, every=None):
    """The jobs and the throughput of each station. With `every`, rates of arrival change after so long."""
    stretches = max(len(rates) for stage in stages for rates in stage.arrivals)
    states, flows, finishing = _generators(stages, stretches)
    p = stationary_of(flows[0]) if stretches == 1 else _periodic(flows, every)
    jobs = p @ np.array([[local.present for local in state] for state in states])
    return jobs, p @ finishing
