"""When a script is compiled, when it is not, and what the user hears of it."""

import itertools
import logging
import random
import weakref

import numpy as np
import pytest

import desim as ds
from desim import simpy
from desim.compiler import session
from desim.simpy import takeover

RATE = 1.0


def visitor(env, name, desk, stays):
    came = env.now
    with desk.request() as turn:
        yield turn
        yield env.timeout(random.expovariate(2 * RATE))
    stays.append((name, env.now - came))


def door(env, desk, stays):
    for number in itertools.count():
        yield env.timeout(random.expovariate(RATE))
        env.process(visitor(env, f"visitor {number}", desk, stays))


def stays_until(until, engine):
    random.seed(1)
    env, stays = simpy.Environment(engine=engine), []
    env.process(door(env, simpy.Resource(env), stays))
    env.run(until)
    return stays, env


@pytest.fixture
def hasty(monkeypatch):
    """A clock that gains a second at every look."""
    monkeypatch.setattr(takeover, "TRIAL", 1e9)
    ticks = itertools.count()
    monkeypatch.setattr(takeover, "_accounts", {})
    monkeypatch.setattr(takeover, "clock", lambda: float(next(ticks)))


@pytest.fixture
def sessions(monkeypatch):
    made, make = [], session.Session
    monkeypatch.setattr(session, "Session", lambda *args: made.append(make(*args)) or made[-1])
    return made


def test_a_short_run_does_not_wait_for_the_compiler(monkeypatch, sessions):
    ticks = itertools.count()
    monkeypatch.setattr(takeover, "_accounts", {})
    monkeypatch.setattr(takeover, "clock", lambda: 0.001 * next(ticks))
    assert len(stays_until(3000, "auto")[0]) > 2000
    assert next(ticks) > 50 and not sessions


def test_a_long_run_is_taken_over_on_its_way_and_other_numbers_need_no_new_program(hasty, sessions, monkeypatch):
    for rate in (1.0, 3.0):
        monkeypatch.setitem(globals(), "RATE", rate)
        stays, env = stays_until(2000, "auto")
        assert stays == stays_until(2000, "python")[0]
        assert 0 < env._compiled_events < next(env._eid)
    assert len({one.program for one in sessions}) == 1


def spender(env, number, seen):
    table = np.interp(np.arange(200.0), [0, 200], [0, number])
    seen(table)
    yield env.timeout(1)


def spawner(env, seen):
    for number in itertools.count():
        env.process(spender(env, number, seen))
        yield env.timeout(1)


def test_memory_does_not_grow_with_the_processes_that_have_ended(sessions):
    def ignore(table):
        return f"{table[0]}"

    env = simpy.Environment(engine="compiled")
    env.process(spawner(env, ignore))
    env.run(30_000)
    assert len(sessions[0].image.held.items) < 15_000 and sum(chunk.nbytes for chunk in sessions[0].memory.chunks) < 1e7
    env = simpy.Environment(engine="python")
    ended = weakref.ref(env.process(spender(env, 1, ignore)))
    env.run()
    assert ended() is None


def peeking(env):
    while True:
        yield env.timeout(locals()["env"].now * 0 + 1)


def test_a_generator_that_cannot_be_transformed_runs_with_one_warning(hasty):
    with pytest.warns(
        ds.DesimWarning, match=r"test_takeover.py, line \d+, in peeking: a generator uses locals"
    ) as told:
        for _ in range(3):
            env = simpy.Environment()
            env.process(peeking(env))
            env.run(5000)
    assert len(told) == 1 and env.now == 5000


def hindered(env, names):
    yield env.timeout(1)
    _, *_ = [1, 2]
    for name in names:
        yield env.timeout(1)
        print(name)
    sorted(vars(env))


def also_hindered(env):
    yield env.timeout(id(env))


def test_all_obstacles_are_reported_at_once():
    env = simpy.Environment(engine="compiled")
    env.process(hindered(env, ["a"]))
    env.process(also_hindered(env))
    with pytest.raises(ds.ModelError) as raised:
        env.run()
    assert all(words in str(raised.value) for words in ("a starred assignment", "vars()", "id()"))
    assert env.now == 0 and len(env._queue) == 2


def logged(env):
    yield env.timeout(1)
    logging.getLogger("stamped").warning("here")


def test_a_filter_that_reads_the_time_keeps_the_run_in_the_interpreter(monkeypatch):
    env = simpy.Environment(engine="compiled")
    monkeypatch.setattr(logging.getLogger("stamped"), "filters", [lambda record: env.now > 0])
    env.process(logged(env))
    with pytest.raises(ds.ModelError, match="output goes through the function <lambda>"):
        env.run()


def shuffler(env, rng, cards):
    yield env.timeout(1)
    rng.permuted(cards, out=cards)


def test_a_call_that_would_change_a_copy_is_refused():
    env = simpy.Environment(engine="compiled")
    env.process(shuffler(env, np.random.default_rng(1), np.arange(5)))
    with pytest.raises(ds.ModelError, match="of a container of the model"):
        env.run()


def test_a_wrong_engine_is_named(monkeypatch):
    monkeypatch.setenv("DESIM_ENGINE", "pyton")
    with pytest.raises(ds.ModelError, match=r'DESIM_ENGINE cannot be .*did you mean "python"'):
        simpy.Environment()


class Visit:
    def __init__(self, number):
        self.number, self.notes, self.later = number, [number], None


def archivist(env, visits, rows):
    """Old visits get young notes, and point to young visits."""
    for number in itertools.count():
        visits.append(Visit(number))
        earlier = visits[number * 7919 % len(visits) // 2]
        earlier.later = visits[-1]
        visits[-1].first = earlier.second = number
        earlier.notes.append(f"seen at {env.now}" if number % 3 else number / 2)
        rows.append({"number": number, "visit": earlier, "kind": "odd" if number % 2 else None})
        yield env.timeout(1)


def test_many_records_survive_collections_and_come_back_as_they_were():
    outcomes = []
    for engine in ("python", "compiled"):
        env, visits, rows = simpy.Environment(engine=engine), [], []
        env.process(archivist(env, visits, rows))
        env.run(80_000)
        assert all(row["visit"] is visits[row["visit"].number] for row in rows)
        held = [(list(vars(visit)), visit.notes, visit.later and visit.later.number) for visit in visits]
        outcomes.append((held, [(row["number"], row["visit"].number, row["kind"]) for row in rows]))
    assert outcomes[0] == outcomes[1]


def napper(env):
    while True:
        yield env.timeout(1.5)


def test_a_short_run_takes_a_program_that_is_there_and_waits_for_no_other(monkeypatch, sessions):
    ticks = itertools.count()
    monkeypatch.setattr(takeover, "_accounts", {})
    stays_until(10, "compiled")
    monkeypatch.setattr(takeover, "clock", lambda: 0.001 * next(ticks))
    monkeypatch.setattr("desim.compiler.program.lowered", None)
    takeover._accounts[__file__].handover = 0.002
    assert stays_until(3000, "auto")[1]._compiled_events > 0
    env = simpy.Environment()
    env.process(napper(env))
    env.run(20_000)
    assert env._compiled_events == 0 and env.now == 20_000
