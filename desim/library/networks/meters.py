"""The outputs of stations: for all jobs, and again by class and by period."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from ...compiler.intrinsics import trusted
from ...kernel.model import Model, declared, hidden
from ...kernel.outputs import Counter, Level, Tally
from .jobs import Job
from .spec import ENDLESS

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation


@dataclass
class Wanted:
    """Which outputs a station can give anything to. The others are exactly 0, or are left out."""

    servers: int | None  # None where it changes with the time
    waits: bool
    loses: bool
    baulks: bool
    reneges: bool
    service_levels: list[float]
    quantiles: list[float]


def add_quantiles(model: Model, tally: Tally | None, levels: list[float]) -> None:
    for p in levels if tally is not None else ():
        model.metric(f"{tally.label}_p{100 * p:g}", tally.quantile(p))  # type: ignore[union-attr]


class Meter:
    def __init__(
        self, model: Model, prefix: str, wanted: Wanted, during: Level | None = None, busy: bool = True
    ) -> None:
        self.present = self.waiting = self.working = 0
        self._model, self._prefix, self._during = model, prefix, during
        before = len(declared(model).reported)
        self.jobs = self._level("jobs")
        self.queue = self._level("queue") if wanted.waits else self._zero("queue")
        self.wait = model.tally(f"{prefix}.wait") if wanted.waits else self._zero("wait")
        self.sojourn = model.tally(f"{prefix}.sojourn")
        self.busy, self.on_duty, self.scale = None, None, 1.0
        if wanted.servers == ENDLESS:
            self._zero("utilization")
        elif busy and wanted.servers is None:
            self.busy, self.on_duty = hidden(model, f"{prefix}.busy"), hidden(model, f"{prefix}.on_duty")
            model.metric(f"{prefix}.utilization", self.busy / self.on_duty)
        elif busy and wanted.servers is not None:
            self.busy, self.scale = self._level("utilization"), 1 / max(wanted.servers, 1)
        self.throughput = model.counter(f"{prefix}.throughput")
        self._scale_to_period(self.throughput)
        self.loss = model.tally(f"{prefix}.loss") if wanted.loses else self._zero("loss")
        self.baulking = model.tally(f"{prefix}.baulking") if wanted.baulks else None
        self.abandonment = model.tally(f"{prefix}.abandonment") if wanted.reneges else None
        for x in wanted.service_levels:  # of all who joined the line, so those who gave up count against it
            longest = math.nextafter(x, 0.0)  # for a level of 0, the share that does not wait at all
            share = 1.0 if self.wait is None else self.wait.at_most(longest)
            model.metric(
                f"{prefix}.wait_under_{x:g}", share if self.abandonment is None else share * (1 - self.abandonment)
            )
        for tally in (self.wait, self.sojourn):
            add_quantiles(model, tally, wanted.quantiles)
        reported = declared(model).reported
        self.names = tuple(islice(reversed(reported), len(reported) - before))
        del self._model, self._during

    def _zero(self, name: str) -> Any:
        self._model.metric(f"{self._prefix}.{name}", 0.0)
        return None

    def _level(self, name: str) -> Level:
        level = self._model.level(f"{self._prefix}.{name}")
        self._scale_to_period(level)
        return level

    def _scale_to_period(self, output: Any) -> None:
        if self._during is not None:
            declared(self._model).reported[output.label] = output / self._during

    @trusted
    def move(self, sim: Simulation, present: int, waiting: int) -> None:
        if present != 0:
            self.present += present
            sim.set(self.jobs, self.present)
        if waiting != 0:
            self.waiting += waiting
            if self.queue is not None:
                sim.set(self.queue, self.waiting)

    def work(self, sim: Simulation, working: int, on_duty: int) -> None:
        if self.busy is not None:
            sim.set(self.busy, 0.0 if self.on_duty is not None and on_duty == 0 else working * self.scale)
        if self.on_duty is not None:
            sim.set(self.on_duty, on_duty)

    def come(self, sim: Simulation, lost: bool, baulked: bool) -> None:
        if self.loss is not None:
            sim.record(self.loss, lost)
        if self.baulking is not None:
            sim.record(self.baulking, baulked)

    def stop_waiting(self, sim: Simulation, job: Job, queued: bool, gave_up: bool) -> None:
        if self.abandonment is not None:
            sim.record(self.abandonment, gave_up)
        if self.wait is not None and queued and not gave_up:
            sim.record_since(self.wait, job.entered)
        elif self.wait is not None and not gave_up:
            sim.record(self.wait, 0.0)


class Portions:
    """The utilization of shared servers by class: each job in service has an equal part of those that work."""

    def __init__(self, meters: list[Meter], levels: list[Level], scale: float) -> None:
        self.meters, self.levels, self.scale = meters, levels, scale

    def show(self, sim: Simulation, working: int, serving: int) -> None:
        each = working * self.scale / max(serving, 1)
        for i in range(len(self.meters)):
            sim.set(self.levels[i], self.meters[i].working * each)


class Shown(NamedTuple):
    """Which kinds of output to report. The switches are not types, so one program serves every choice of them."""

    counts: bool  # jobs and queue
    work: bool  # utilization
    waits: bool  # wait, loss, baulking and abandonment
    stays: bool  # sojourn and throughput


EVERYTHING = Shown(True, True, True, True)


class Meters:
    """A wait or a sojourn belongs to the period in which the job came; the rest to the period in which it happens."""

    def __init__(self, whole: Meter, by_class: list[Meter] | None, by_period: list[Meter] | None) -> None:
        self.whole, self.by_class, self.by_period = whole, by_class, by_period
        self.period = self.working = self.on_duty = 0
        self.portions: Portions | None = None
        self.show(EVERYTHING, EVERYTHING)

    def parts(self) -> list[Meter]:
        return [*(self.by_class or ()), *(self.by_period or ())]

    def show(self, whole: Shown, parts: Shown) -> None:
        """Before a run. A period takes over the counts of the whole."""
        self.whole_counts = whole.counts or (parts.counts and self.by_period is not None)
        self.whole_work, self.whole_waits, self.whole_stays = whole.work, whole.waits, whole.stays
        self.parts_counts, self.parts_work, self.parts_waits, self.parts_stays = parts

    def move(self, sim: Simulation, job: Job, present: int, waiting: int) -> None:
        if self.whole_counts:
            self.whole.move(sim, present, waiting)
        if self.by_class is not None and self.parts_counts:
            self.by_class[job.kind].move(sim, present, waiting)
        if self.by_period is not None and self.parts_counts:
            self.by_period[self.period].move(sim, present, waiting)

    def work(self, sim: Simulation, working: int, on_duty: int, serving: int) -> None:
        if self.whole_work:
            self.whole.work(sim, working, on_duty)
        if (self.by_class is None and self.by_period is None) or not self.parts_work:
            return
        if self.portions is not None:
            self.portions.show(sim, working, serving)
        if self.by_class is not None and self.whole.on_duty is not None and on_duty != self.on_duty:
            for meter in self.by_class:
                meter.work(sim, meter.working, on_duty)
        if self.by_period is not None:
            self.by_period[self.period].work(sim, working, on_duty)
        self.working, self.on_duty = working, on_duty

    def serve(self, sim: Simulation, job: Job, change: int) -> None:
        if self.by_class is not None and self.parts_work:
            meter = self.by_class[job.kind]
            meter.working += change
            meter.work(sim, meter.working, self.on_duty)

    def come(self, sim: Simulation, job: Job, lost: bool, baulked: bool) -> None:
        if self.whole_waits:
            self.whole.come(sim, lost, baulked)
        if self.by_class is not None and self.parts_waits:
            self.by_class[job.kind].come(sim, lost, baulked)
        if self.by_period is not None:
            job._period = self.period
            if self.parts_waits:
                self.by_period[self.period].come(sim, lost, baulked)

    def stop_waiting(self, sim: Simulation, job: Job, queued: bool, gave_up: bool) -> None:
        if self.whole_waits:
            self.whole.stop_waiting(sim, job, queued, gave_up)
        if self.by_class is not None and self.parts_waits:
            self.by_class[job.kind].stop_waiting(sim, job, queued, gave_up)
        if self.by_period is not None and self.parts_waits:
            self.by_period[job._period].stop_waiting(sim, job, queued, gave_up)

    def leave(self, sim: Simulation, job: Job) -> None:
        self.move(sim, job, -1, 0)
        if self.whole_stays:
            sim.record_since(self.whole.sojourn, job.entered)
            sim.count(self.whole.throughput)
        if self.by_class is not None and self.parts_stays:
            sim.record_since(self.by_class[job.kind].sojourn, job.entered)
            sim.count(self.by_class[job.kind].throughput)
        if self.by_period is not None and self.parts_stays:
            sim.record_since(self.by_period[job._period].sojourn, job.entered)
            sim.count(self.by_period[self.period].throughput)

    def turn_to(self, sim: Simulation, period: int) -> None:
        if self.by_period is None:
            return
        old, new, self.period = self.by_period[self.period], self.by_period[period], period
        if self.parts_counts:
            old.move(sim, -old.present, -old.waiting)
        if self.parts_work:
            old.work(sim, 0, 0)
        if self.parts_counts:
            new.move(sim, self.whole.present, self.whole.waiting)
        if self.parts_work:
            new.work(sim, self.working, self.on_duty)


class SystemMeter:
    def __init__(self, model: Model, prefix: str, leaves: bool, loses: bool) -> None:
        self.present = 0
        self.jobs = model.level(f"{prefix}.jobs")
        self.sojourn = model.tally(f"{prefix}.sojourn") if leaves else None
        self.throughput = model.counter(f"{prefix}.throughput") if leaves else None
        self.loss = model.tally(f"{prefix}.loss") if loses else None
        self.show(True, True)

    def show(self, levels: bool, jobs: bool) -> None:
        """Before a run: whether to report the level, and the tallies and the count of jobs."""
        self.shows_levels, self.shows_jobs = levels, jobs

    def move(self, sim: Simulation, change: int) -> None:
        self.present += change
        if self.shows_levels:
            sim.set(self.jobs, self.present)

    def end(self, sim: Simulation, job: Job, served: bool) -> None:
        if not self.shows_jobs:
            return
        if self.loss is not None:
            sim.record(self.loss, not served)
        if served and self.sojourn is not None and self.throughput is not None:
            sim.record_since(self.sojourn, job.arrived)
            sim.count(self.throughput)


class PeriodMeters:
    """Of the whole network. A sojourn or a loss belongs to the period in which the job came."""

    def __init__(self, model: Model, periods: list[str], like: SystemMeter) -> None:
        def each(name: str, kind: type, wanted: Any) -> list[Any] | None:
            return None if wanted is None else [hidden(model, f"system.{x}.{name}", kind) for x in periods]

        self.period = self.present = 0
        self.jobs = [hidden(model, f"system.{period}.jobs") for period in periods]
        self.sojourn = each("sojourn", Tally, like.sojourn)
        self.throughput = each("throughput", Counter, like.throughput)
        self.loss = each("loss", Tally, like.loss)
        self.shows_levels = self.shows_jobs = True

    def move(self, sim: Simulation, change: int) -> None:
        self.present += change
        if self.shows_levels:
            sim.set(self.jobs[self.period], self.present)

    def turn_to(self, sim: Simulation, period: int) -> None:
        if self.shows_levels:
            sim.set(self.jobs[self.period], 0)
        self.period = period
        self.move(sim, 0)

    def end(self, sim: Simulation, job: Job, served: bool) -> None:
        if not self.shows_jobs:
            return
        if self.loss is not None:
            sim.record(self.loss[job._born], not served)
        if served and self.sojourn is not None and self.throughput is not None:
            sim.record_since(self.sojourn[job._born], job.arrived)
            sim.count(self.throughput[self.period])
