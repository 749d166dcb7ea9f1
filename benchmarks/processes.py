"""Processes beside SimPy and Cimba, on one core: `python benchmarks/processes.py`.

Each script in simpy_scripts/ is run as it is under SimPy, and with desim.simpy in its place. The simulators take
turns, and a figure is the median of the rounds.
"""

import os
import statistics
import sys
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import peers
import simpy as original
from lines import LAWS
from scripts import load
from tables import show

import desim as ds
from desim import simpy

ROUNDS, SHORT, LONG = 3, 15_000, 600_000


def run(module, engine, until):
    os.environ["DESIM_ENGINE"] = engine
    with redirect_stdout(StringIO()) as output:
        began = time.perf_counter()
        module.main(until)
    return time.perf_counter() - began, output.getvalue()


def of_script(path):
    theirs, ours = (load(path.read_text(), library, path.stem) for library in (original, simpy))
    compiling, output = run(ours, "compiled", SHORT)
    assert output == run(ours, "python", SHORT)[1] == run(theirs, "auto", SHORT)[1]
    rounds = []
    for _ in range(ROUNDS):
        seconds = run(theirs, "auto", SHORT)[0]
        rounds.append(
            (seconds / run(ours, "python", SHORT)[0], seconds * LONG / SHORT / run(ours, "compiled", LONG)[0])
        )
    return [path.stem, *map(statistics.median, zip(*rounds, strict=True)), compiling]


class Line(ds.Processes):
    """As `peers.in_simpy` has it, with a process for each job."""

    def __init__(self, stations):
        self.gap = self.input("gap", ds.Exponential(rate=0.8))
        self.works = [self.input(f"work {k}", LAWS["exponential"](1.0)) for k in range(stations)]
        self.jobs = self.level("jobs")

    def start(self, env):
        self.servers = [simpy.Resource(env, capacity=1) for _ in self.works]
        self.inside = 0
        for first in range(4 * len(self.works)):
            env.process(self.job(env, first % len(self.works)))
        env.process(self.source(env))

    def source(self, env):
        while True:
            yield env.timeout(env.sample(self.gap))
            env.process(self.job(env, 0))

    def job(self, env, first):
        self.inside += 1
        env.set(self.jobs, self.inside)
        for k in range(first, len(self.servers)):
            with self.servers[k].request() as turn:
                yield turn
                yield env.timeout(env.sample(self.works[k]))
        self.inside -= 1
        env.set(self.jobs, self.inside)


def in_desim(stations, law, until):
    began = time.perf_counter()
    result = ds.steady_state(Line(stations), until, seed=1, workers=1, controls=False, engine="compiled")
    return result.events, time.perf_counter() - began, result["jobs"].value


def of_line(stations):
    def rate(simulator, events):
        events, seconds, _ = simulator(stations, "exponential", events / (0.8 * (stations + 1)))
        return events / seconds / 1e6

    rate(in_desim, 1e6)
    rounds = [(rate(in_desim, 1e7), rate(peers.in_simpy, 1e5), rate(peers.in_cimba, 3e6)) for _ in range(ROUNDS)]
    columns = [*zip(*rounds, strict=True), [a / b for a, b, _ in rounds], [a / c for a, _, c in rounds]]
    return [stations, *map(statistics.median, columns)]


if __name__ == "__main__":
    if "lines" not in sys.argv:
        rows = [of_script(path) for path in sorted(Path(__file__).with_name("simpy_scripts").glob("*.py"))]
        rows.append(["geometric mean", *(statistics.geometric_mean(row[i] for row in rows) for i in (1, 2)), None])
        show("Scripts", ["script", "interpreted / SimPy", "compiled / SimPy", "seconds of the first run"], rows)
    if "scripts" not in sys.argv:
        heads = ["stations", "Processes", "SimPy", "Cimba", "Processes / SimPy", "Processes / Cimba"]
        show("Million events a second on a tandem line", heads, map(of_line, (1, 5, 50)))
