"""Quick code, the tuned code that takes its place, and the clock that leaves out the making of both."""

import math
import time
from types import SimpleNamespace

import pytest
from zoo import mm1

import desim as ds
from desim.compiler import machine, program, stopwatch, translation, tuner
from desim.compiler.machine import Machine
from desim.compiler.session import Session

TEXT = "define i64 @f() { ret i64 7 }"


@pytest.fixture
def cache(monkeypatch, tmp_path):
    program._routines().tune()
    monkeypatch.setenv("DESIM_CACHE", str(tmp_path))
    monkeypatch.setattr(program, "_programs", {})
    monkeypatch.setattr(machine, "PATIENCE", math.inf)
    return tmp_path


def kinds(cache):
    return sorted(path.suffix for path in cache.iterdir() if path.suffix != ".program")


class Walk(ds.Model):
    def __init__(self):
        self.step = self.event("step", ds.Exponential(rate=1))
        self.x, self.past = 0.0, [0.0]

    def start(self, sim):
        sim.schedule(self.step)

    def fire(self, sim, event):
        self.x = 3.9 * (self.x + sim.now) % 1.0 + math.sin(self.past[0]) / 3  # any other rounding would grow
        self.past = [self.x]
        sim.schedule(self.step)


def walked(engine="auto"):
    sim = ds.Simulation(Walk(), seed=1, engine=engine)
    sim.run(events=50_000)
    return sim.engine, sim.now, sim.model.x


def test_the_numbers_do_not_depend_on_when_tuned_code_takes_over(cache, monkeypatch):
    quick = walked()
    assert kinds(cache) == [".quick"]
    steps, step = [], Session._step

    def noted(session, count):
        steps.append(session._is_tuned)
        monkeypatch.setattr(machine, "PATIENCE", 0.0)
        return step(session, count)

    monkeypatch.setattr(Session, "_step", noted)
    assert walked() == quick == ("compiled", *walked("python")[1:])
    assert steps[:2] == [False, True] and kinds(cache) == [".code"]


class Idle:
    def run(self, count):
        return count


def test_who_is_not_in_a_hurry_gets_tuned_code(cache, monkeypatch):
    def is_tuned(key, hurried):
        return program.lay_out(Idle.run, Idle(), key, hurried)[0].is_tuned

    assert [is_tuned(1, True), is_tuned(2, False)] == [False, True]
    monkeypatch.setenv("DESIM_CACHE", str(cache / "other"))
    monkeypatch.setattr(program, "SHALLOW", 0)
    assert is_tuned(3, True)


class Stop(Exception):
    pass


@pytest.mark.parametrize(
    ("call", "hurried"),
    [
        (lambda: ds.steady_state(mm1(), precision=0.1, max_seconds=60), True),
        (lambda: ds.steady_state(mm1(), 10, engine="compiled"), False),
        (lambda: ds.steady_state(mm1(), precision=0.1, max_seconds=1), False),
        (lambda: ds.transient(mm1(), 10, seconds=60), False),
        (lambda: ds.compare({"a": mm1(), "b": mm1()}, precision=0.1, max_seconds=1), False),
        (lambda: ds.optimize(mm1(), "jobs + mu", bounds={"mu": (1.5, 3)}, max_seconds=1), False),
    ],
)
def test_a_tight_budget_of_seconds_is_not_spent_in_quick_code(call, hurried, monkeypatch):
    def stop(function, root, key, hurried, may_compile):
        raise Stop(hurried)

    monkeypatch.setattr("desim.compiler.session.lay_out", stop)
    with pytest.raises(Stop, match=str(hurried)):
        call()


def test_another_process_tunes_code_that_has_run_for_a_while(cache, monkeypatch):
    monkeypatch.setattr(machine, "WORTH_TUNING", 1.0)
    monkeypatch.setattr(translation, "tuned_code", lambda text: pytest.fail("it was tuned here"))
    first, second = Machine(TEXT, hurried=True), Machine(TEXT, hurried=True)
    first.charge(0.6)
    assert kinds(cache) == [".quick"]
    before, started = first.address("f"), len(tuner._started)
    first.charge(0.6)
    second.charge(2.0)
    assert len(tuner._started) <= started + 1
    first.tune()
    second.charge(0.0)
    assert second.is_tuned and first.address("f") != before
    assert Machine(name=first.name).is_tuned


@pytest.mark.parametrize("python", ["", "/nowhere/python"])
def test_code_is_tuned_here_where_no_process_can_be_started(cache, monkeypatch, python):
    monkeypatch.setattr(machine, "WORTH_TUNING", 0.0)
    monkeypatch.setattr(machine, "PATIENCE", 1.0)
    monkeypatch.setattr("sys.executable", python)
    code = Machine(TEXT, hurried=True)
    code.charge(2.0)
    code.catch_up(lambda: True)
    assert not code.is_tuned  # Ctrl-C ends the wait
    code.catch_up(lambda: False)
    assert code.is_tuned and kinds(cache) == [".code"]


def test_overlapping_stops_count_once(monkeypatch):
    now, clock = [0.0], stopwatch.Stopwatch()
    monkeypatch.setattr(stopwatch, "time", SimpleNamespace(monotonic=lambda: now[0]))
    with clock.stopped(), clock.stopped():
        now[0] = 5.0
        assert clock() == 0.0
    now[0] = 7.0
    assert clock() == 2.0


@pytest.mark.parametrize(
    "call",
    [
        lambda **budget: ds.steady_state(mm1(), precision=0.02, outputs="jobs", seed=1, **budget),
        lambda **budget: ds.compare({1: mm1(), 2: mm1(mu=3)}, outputs=["jobs"], precision=0.02, seed=1, **budget)[1],
        lambda **budget: ds.optimize(mm1(), "jobs + mu", bounds={"mu": (1.5, 3)}, seed=1, **budget),
    ],
    ids=["run", "compare", "optimize"],
)
def test_compiling_does_not_count_against_max_seconds(call, monkeypatch):
    unhindered, lost = call(max_seconds=1e5).events, [0.0]
    monotonic, on_disk = time.monotonic, program._on_disk

    def slowly(drawer):
        lost[0] += 1e6
        return on_disk(drawer)

    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + lost[0])
    monkeypatch.setattr(program, "_programs", {})
    monkeypatch.setattr(program, "_on_disk", slowly)
    assert call(max_seconds=1e5).events == unhindered and lost[0]
