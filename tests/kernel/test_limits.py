"""No model may crash a run, fill the memory or outlast Ctrl-C."""

import os
import signal
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from zoo import mm1

import desim as ds
from desim.compiler import memory, session
from desim.experiments.running.workers import run_all

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


class Job:
    def __init__(self, before):
        self.before = before

    def backlog(self):
        return 1.0 if self.before is None else 1.0 + 0.5 * self.before.backlog()


def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)


class Runaway(ds.Model):
    """One program for every way of not ending."""

    def __init__(self, way, size=0):
        self.tick, self.ticks = self.event("tick", ds.Exponential(rate=1.0)), self.counter("ticks")
        self.way, self.size, self.n, self.x = way, size, 0, 0.5
        self.last, self.load, self.stock = None, [1.0] * 5000, np.ones(50_000)
        self.begun = np.zeros(1, bool)  # an array, so that other threads see it during a compiled run

    def start(self, sim):
        sim.schedule(self.tick)

    def fire(self, sim, event):
        for _ in range(self.size if self.way == "hoarding" else 0):
            self.last = Job(self.last)
        self.begun[0] = True
        sim.schedule(self.tick)
        self.n += 1
        if self.way == "nested":
            for _ in range(500_000):
                for _ in range(500_000):
                    self.x = 3.9 * self.x * (1 - self.x)
        elif self.way == "scan":
            while sum(self.load) > 0:
                self.load[0] += 1.0
        elif self.way == "branching":
            self.n = fibonacci(80 + self.size)
        elif self.way == "library":
            self.x = (np.ones((2000, 2000)) @ np.ones((2000, 2000)))[0, 0]
        elif self.way == "hoarding":
            while True:
                self.last = Job(self.last)
        elif self.way == "deep":
            for _ in range(self.size):
                self.last = Job(self.last)
            self.x = self.last.backlog()
        elif self.way == "garbage":
            for _ in range(self.size):
                self.stock = self.stock * 0.5 + 1.0
        elif self.way == "slow":
            self.x = float(fibonacci(22 + self.size))
        sim.count(self.ticks)


def ready(way, size=0, engine="compiled"):
    sim = ds.Simulation(Runaway(way, size), seed=1, engine=engine)
    assert sim.engine == engine
    return sim


def wait_for(sim):
    while not sim.model.begun[0]:
        time.sleep(0.01)


def once_running(sim, action, *args):
    threading.Thread(target=lambda: (wait_for(sim), action(*args)), daemon=True).start()


@posix
@pytest.mark.parametrize(
    ("way", "engine"), [*((way, "compiled") for way in ("nested", "scan", "branching", "library")), ("scan", "python")]
)
def test_one_ctrl_c_ends_an_event_that_does_not_end(way, engine, ctrl_c):
    sim = ready(way, engine=engine)
    once_running(sim, ctrl_c, 0.01)
    with pytest.raises(KeyboardInterrupt):
        sim.run(events=1)
    assert (sim.model.n, sim.events) == (1, 1)


class Asleep(Runaway):
    def fire(self, sim, event):
        self.begun[0] = True
        time.sleep(600)


@posix
def test_one_ctrl_c_wakes_a_model_that_sleeps(ctrl_c):
    sim = ds.Simulation(Asleep(""), engine="python")
    once_running(sim, ctrl_c, 0.01)
    with pytest.raises(KeyboardInterrupt):
        sim.run(events=1)


@posix
def test_one_ctrl_c_ends_python_code_that_a_compiled_run_has_called(ctrl_c):
    def progress(share):
        ctrl_c(0.01)
        while True:
            pass

    with pytest.raises(KeyboardInterrupt):
        ds.steady_state(mm1(), until=1e5, seed=1, progress=progress, engine="compiled")


@posix
@pytest.mark.parametrize("looks_up", [True, False])
def test_ctrl_c_does_not_wait_for_millions_of_objects_to_be_copied_back(ctrl_c, monkeypatch, looks_up):
    """On a busy machine, the copy may not look up in time to see that it is to stop."""
    if not looks_up:
        monkeypatch.setattr(session.Session, "_check_reading", lambda self: None)
    sim = ready("hoarding", 5_000_000)
    once_running(sim, ctrl_c, 0.01)
    with pytest.raises(KeyboardInterrupt) as stopped:
        sim.run(events=1)
    assert "lost" in stopped.value.__notes__[0]
    with pytest.raises(ds.SimulationError, match="lost its state"):
        sim.run(events=1)


@posix
@pytest.mark.parametrize("way", ["slow", "garbage", "scan"])
def test_what_a_signal_handler_raises_comes_through(way):
    def late(number, frame):
        raise TimeoutError

    sim, before = ready(way, 1), signal.signal(signal.SIGUSR1, late)
    totals = sim.attach(ds.observers.Totals())
    assert sim.engine == "compiled"
    once_running(sim, os.kill, os.getpid(), signal.SIGUSR1)
    try:
        with pytest.raises(TimeoutError):
            sim.run()
        assert signal.getsignal(signal.SIGUSR1) is late
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert way == "scan" or (sim.model.n == sim.events > 0 and totals.time == sim.now)


def test_threads_stop_when_one_of_them_fails():
    def fail():
        wait_for(sim)
        raise LookupError

    sim = ready("scan")
    with pytest.raises(LookupError):
        list(run_all([sim.run, fail], sim.model, 2, True))
    assert sim.model.load[0] > 1  # it has run, and has been copied back


def test_recursion_keeps_to_pythons_limit_and_to_the_stack():
    def backlog(depth):
        sim = ready("deep", depth)
        sim.run(events=1)
        return sim.model.x

    limit = sys.getrecursionlimit()
    assert backlog(limit - 100) == 2.0
    with pytest.raises(RecursionError, match="maximum recursion depth"):
        backlog(limit + 100)
    sys.setrecursionlimit(10**7)
    threading.stack_size(1 << 20)
    try:
        assert backlog(5000) == 2.0
        with ThreadPoolExecutor(1) as pool, pytest.raises(RecursionError, match="filled the stack"):
            pool.submit(backlog, 100_000).result()
    finally:
        threading.stack_size(0)
        sys.setrecursionlimit(limit)


def test_garbage_does_not_wait_for_many_events():
    sim = ready("garbage", 1)
    tracemalloc.start()
    sim.run(events=300)  # they make 240 MB of arrays
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7
    assert sim.model.stock[0] == 2.0


def test_an_event_that_would_fill_the_memory_raises(monkeypatch):
    monkeypatch.setattr(memory, "spare_memory", lambda: 1000)
    with pytest.raises(MemoryError, match="only between events"):
        ready("garbage", 1000).run(events=1)
