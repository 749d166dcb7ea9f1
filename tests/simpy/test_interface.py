"""What a script can see of desim.simpy besides its trace."""

import copy
import importlib
import inspect
import pkgutil
import sys
import traceback

import cloudpickle
import pytest
import simpy as original

from desim import simpy
from desim.simpy.core import BoundClass, EmptySchedule
from desim.simpy.resources.store import StoreGet

both = pytest.mark.parametrize("library", [original, simpy], ids=["simpy", "desim"])


def test_every_public_name_is_there_with_its_parameters():
    for found in pkgutil.walk_packages(original.__path__, "simpy."):
        theirs, ours = importlib.import_module(found.name), importlib.import_module("desim." + found.name)
        for name, item in vars(theirs).items():
            is_own = getattr(item, "__module__", "") == found.name and (
                inspect.isclass(item) or inspect.isfunction(item)
            )
            if is_own and name[0] != "_" and name != "RealtimeEnvironment":
                mine = getattr(ours, name)
                assert {key for key in dir(item) if key[0] != "_"} <= set(dir(mine)), name
                if inspect.isfunction(getattr(item, "__init__", None)):
                    given = inspect.signature(mine).parameters.values()
                    assert [x.name for x in given if x.kind != x.KEYWORD_ONLY] == [*inspect.signature(item).parameters]
    assert set(original.__all__) <= set(simpy.__all__)


def test_real_time_is_refused():
    with pytest.raises(NotImplementedError, match="use SimPy's own"):
        simpy.rt.RealtimeEnvironment(factor=0.1)


def sleeper(env, delay, value=None):
    yield env.timeout(delay)
    return value


@both
def test_runs_end_and_go_on_as_documented(library):
    env, seen = library.Environment(initial_time=2), []
    event = env.timeout(3, "rung")

    def late():
        yield env.timeout(1)
        seen.append((yield event))

    env.process(late())
    assert env.run(event) == "rung" and (env.now, seen) == (5, [])
    env.run()
    assert seen == ["rung"] and env.peek() == float("inf") and env.run(event) == "rung"
    with pytest.raises(ValueError, match="must be greater"):
        env.run(5)
    with pytest.raises(RuntimeError, match="No scheduled events left"):
        env.run(env.event())
    with pytest.raises(library.core.EmptySchedule):
        env.step()


@both
def test_the_helpers(library):
    util, env, seen = importlib.import_module(library.__name__ + ".util"), library.Environment(), []

    def watcher():
        child = yield util.start_delayed(env, sleeper(env, 2, "done"), 3)
        util.subscribe_at(child)
        try:
            yield env.timeout(9)
        except library.Interrupt as interrupt:
            seen.append((env.now, interrupt.cause[1], str(interrupt)[:11]))

    env.run(env.process(watcher()))
    assert seen == [(5, "done", "Interrupt((")]


@both
def test_mistakes_are_named(library):
    env = library.Environment()

    def confused():
        yield 3

    for act, error, words in [
        (lambda: env.process(sleeper), ValueError, "not a generator"),
        (lambda: env.timeout(-1), ValueError, "Negative delay"),
        (lambda: env.event().succeed().succeed(), RuntimeError, "already been triggered"),
        (lambda: env.event().value, AttributeError, "not yet available"),
        (lambda: env.event() | library.Environment().event(), ValueError, "different environments"),
        (lambda: library.Container(env, 1, 2), ValueError, "init"),
        (
            lambda: env.run(env.process(confused())),
            RuntimeError,
            r'(?s)in confused\n +yield 3.*Invalid yield value "3"',
        ),
    ]:
        with pytest.raises(error, match=words):
            act()


class Pair(StoreGet):
    pass


class Pairs(simpy.Store):
    get = BoundClass(Pair)

    def _do_get(self, event):
        if len(self.items) >= 2:
            event.succeed((self.items.pop(0), self.items.pop(0)))


class Alarm(simpy.Event):
    def __init__(self, env, delay):
        self.env, self.callbacks, self._ok, self._value = env, [], True, "alarm"
        env.schedule(self, delay=delay)


def pairing(env, store, seen):
    for item in "abc":
        yield store.put(item)
    seen.append((yield store.get()))
    seen.append((yield Alarm(env, 2)))


@pytest.mark.parametrize("engine", ["python", pytest.param("compiled", marks=pytest.mark.slow)])
def test_resources_and_events_can_be_subclassed(engine):
    env, seen = simpy.Environment(engine=engine), []
    env.process(pairing(env, Pairs(env), seen))
    env.run()
    assert seen == [("a", "b"), "alarm"] and env.now == 2
    with pytest.raises(EmptySchedule):
        env.step()


def failing(env, share):
    yield env.timeout(1)
    yield env.timeout(1 / share)


def delegating(env):
    yield from failing(env, 0)


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_traceback_shows_the_users_own_line(engine):
    env = simpy.Environment(engine=engine)
    env.process(delegating(env))
    with pytest.raises(ZeroDivisionError) as raised:
        env.run()
    last = traceback.extract_tb(raised.value.__cause__.__traceback__)[-1]
    assert (last.filename, last.name, last.line) == (__file__, "failing", "yield env.timeout(1 / share)")
    assert env.now == 1


def counting(env, seen):
    total = 0
    for step in range(2):
        yield env.timeout(1)
        total += step
    seen.append(total)


def test_a_debugger_steps_through_the_users_own_lines():
    lines, env, before = [], simpy.Environment(), sys.gettrace()
    env.process(counting(env, []))

    def tracer(frame, event, argument):
        if event == "line" and frame.f_code.co_name == "counting":
            lines.append(frame.f_lineno - counting.__code__.co_firstlineno)
        return tracer

    sys.settrace(tracer)
    try:
        env.run()
    finally:
        sys.settrace(before)
    assert set(lines) - {0} == {1, 2, 3, 4, 5} and lines[-1] == 5


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda item: cloudpickle.loads(cloudpickle.dumps(item))])
def test_a_running_environment_can_be_copied_and_sent(duplicate):
    env, seen = simpy.Environment(), []
    env.process(counting(env, seen))
    env.run(1.5)
    twin, twins_seen = duplicate((env, seen))
    twin.run()
    assert (twins_seen, twin.now, seen, env.now) == ([1], 2, [], 1.5)


def unbound(env):
    if env.now:
        late = 1
    yield env.timeout(1)
    yield env.timeout(late)


def test_a_variable_without_a_value_is_an_error_of_its_usual_kind():
    env = simpy.Environment()
    env.process(unbound(env))
    with pytest.raises(UnboundLocalError, match="'late'"):
        env.run()
