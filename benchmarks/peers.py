"""The same line in SimPy, Ciw, Cimba and C. Each function gives the events, the seconds and the mean number of jobs.

An event is an arrival or the end of a service, whatever else the simulator does inside.
"""

import functools
import random
import subprocess
import tempfile
import time
from pathlib import Path

import cimba as cb
import ciw
import simpy


@functools.cache
def _c_program(law):
    folder = tempfile.TemporaryDirectory()
    program = Path(folder.name) / "tandem"
    options = ["-O3", "-march=native", f"-DLAW={['exponential', 'gamma', 'lognormal'].index(law)}"]
    subprocess.run(["cc", *options, Path(__file__).with_name("tandem.c"), "-o", program, "-lm"], check=True)
    return folder, program


def in_c(stations, law, until):
    arguments = [_c_program(law)[1], str(stations), str(until)]
    return tuple(map(float, subprocess.run(arguments, check=True, capture_output=True, text=True).stdout.split()))


def in_simpy(stations, law, until):
    service = {
        "exponential": lambda: random.expovariate(1),
        "gamma": lambda: random.gammavariate(2.5, 1 / 2.5),
        "lognormal": lambda: random.lognormvariate(-0.125, 0.5),
    }[law]
    random.seed(1)
    env = simpy.Environment()
    servers = [simpy.Resource(env, capacity=1) for _ in range(stations)]
    totals = {"events": 0, "job time": 0.0}

    def job(first):
        totals["job time"] += until - env.now
        for k in range(first, stations):
            with servers[k].request() as turn:
                yield turn
                yield env.timeout(service())
            totals["events"] += 1
        totals["job time"] -= until - env.now

    def source():
        while True:
            yield env.timeout(random.expovariate(0.8))
            totals["events"] += 1
            env.process(job(0))

    for first in [*range(stations)] * 4:
        env.process(job(first))
    env.process(source())
    began = time.perf_counter()
    env.run(until=until)
    return totals["events"], time.perf_counter() - began, totals["job time"] / until


def in_ciw(stations, law, until):
    """Ciw has no jobs at the start, so its line is still filling, which only makes it quicker."""
    service = {
        "exponential": ciw.dists.Exponential(1),
        "gamma": ciw.dists.Gamma(2.5, 1 / 2.5),
        "lognormal": ciw.dists.Lognormal(-0.125, 0.5),
    }[law]
    ciw.seed(1)
    line = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.8)] + [None] * (stations - 1),
        service_distributions=[service] * stations,
        number_of_servers=[1] * stations,
        routing=[[float(j == i + 1) for j in range(stations)] for i in range(stations)],
    )
    sim = ciw.Simulation(line)
    began = time.perf_counter()
    sim.simulate_until_max_time(until)
    seconds, records = time.perf_counter() - began, sim.get_all_records()
    return (
        len(records) + sim.nodes[0].number_of_individuals,
        seconds,
        sum(r.exit_date - r.arrival_date for r in records) / until,
    )


class Stage(cb.Model):
    service: cb.Input[float]
    queue: cb.Container
    following: cb.Ref["Stage"] | None
    served: int = 0
    events: cb.Output[float]
    waiting: cb.Output[float]

    @cb.process
    def server(self):
        while True:
            self.queue.get(1)
            cb.hold(self.service.next())
            self.served += 1
            if self.following is not None:
                self.following.queue.put(1)

    @cb.on_end
    def measure(self):
        self.events = self.served
        self.waiting = self.queue.mean_level()


class Line(cb.Model):
    gap: cb.Input[float] = cb.inputs.dist.exponential(mean=1 / 0.8)
    stages: list[Stage]

    @cb.process
    def arrivals(self):
        while True:
            cb.hold(self.gap.next())
            self.stages[0].queue.put(1)


def in_cimba(stations, law, until):
    dist = cb.inputs.dist
    line = Line()
    line.stages = stages = [Stage() for _ in range(stations)]
    for stage, following in zip(stages, [*stages[1:], None], strict=True):
        stage.following, stage.queue = following, cb.Container(initial=4)
        stage.service = {
            "exponential": dist.exponential(mean=1),
            "gamma": dist.gamma(shape=2.5, scale=1 / 2.5),
            "lognormal": dist.lognormal(mean=-0.125, sigma=0.5),
        }[law]
    for duration in (until / 1000, until):  # the first compiles
        experiment = cb.Experiment(line, replications=1, window=cb.Window(duration=duration), seed=1)
        began = time.perf_counter()
        results = experiment.run(workers=1)
        seconds = time.perf_counter() - began
    served, waiting = (
        [float(getattr(results[stage], name).values.ravel()[0]) for stage in stages] for name in ("events", "waiting")
    )
    return sum(served) + 0.8 * until, seconds, sum(waiting) + 0.8 * stations
