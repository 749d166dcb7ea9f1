"""How jobs move between the stations of a running network."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...compiler.intrinsics import prefetch, seldom, trusted
from ...errors import ModelError, SimulationError
from ...kernel.model import Model
from ...kernel.verbs import bare_remaining, bare_sample, bare_stamp, next_clock
from .jobs import EXIT, SPLIT, Family, Job
from .meters import PeriodMeters, SystemMeter
from .nodes import LOST, Node
from .routers import Fork, Router

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from .backlog import Backlog
    from .claims import Dispatcher
    from .closing import Closing
    from .overflow import Overflow
    from .rows import Rows
    from .visits import Log

STATION_LINES = 9  # of the processor's cache, that a station takes with its parts


class Flow(Model):
    """The state and the events of a Network. `nodes` are its running stations."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.class_names: list[str] = []
        self.handlers: list[Any] = []  # for each event, the part whose `fire` handles it
        self.starters: list[Any] = []
        self.holders: list[Job | None] = []  # for each clock, the job that it times
        self.initial: list[tuple[int, int, int]] = []  # station, class, jobs
        self.system: SystemMeter
        self.by_class: list[SystemMeter] | None = None
        self.by_period: PeriodMeters | None = None
        self.priorities: list[int] = []  # by class
        self.dispatcher: Dispatcher | None = None
        self.overflow: Overflow | None = None
        self.backlog: Backlog | None = None
        self.closing: Closing | None = None
        self.capacity: int | None = None
        self.freed: list[Node] | None = None  # stations that may have room for a blocked job
        self.forks: bool | None = None
        self.large: bool | None = None  # whether the stations outgrow the processor's cache
        self.bare_numbers: bool | None = None  # whether jobs may hold floats for Duals, as no user's code sees them
        self.log: Log | None = None
        self.rows: Rows | None = None
        self.created = 0
        self.renewal = -1  # the arrival that regenerates when it finds the network empty; -1 if emptying does
        self.renewed = False

    def _handle(self, part: Any, name: str, law: Any = None) -> int:
        self.handlers.append(part)
        return self.event(name, law)

    def start(self, sim: Simulation) -> None:
        for part in self.starters:
            part.start(self, sim)
        if self.backlog is not None:
            self.backlog.start(self, sim)
        else:
            for station, kind, count in self.initial:
                for _ in range(count):
                    self._admit(sim, self.nodes[station], kind, None)
        self._follow_up(sim)

    def fire(self, sim: Simulation, event: int) -> None:
        self.renewed = self.system.present == 0
        if self.large is not None:
            self._look_ahead(sim)
        self.handlers[event].fire(self, sim, event)
        self._follow_up(sim)

    @trusted
    def _look_ahead(self, sim: Simulation) -> None:
        clock = next_clock(sim)
        if clock < len(self.handlers):
            prefetch(self.handlers[clock], STATION_LINES)
        if clock < len(self.holders):
            prefetch(self.holders[clock], 1)

    def _follow_up(self, sim: Simulation) -> None:
        if self.dispatcher is not None:
            self.dispatcher.run(self, sim)
        if self.closing is not None:
            self.closing.check(self, sim)

    def regenerates(self, sim: Simulation, event: int) -> bool:
        if not (self.system.present == 0 if self.renewal < 0 else self.renewed and event == self.renewal):
            return False
        return all(node.failures is None or node.failures.down == 0 for node in self.nodes)

    def _kind_of(self, job: Job) -> int:
        """With one class, the processor need not wait for the job to load before it follows the route."""
        return 0 if self.by_class is None else job.kind

    def _stamp(self, sim: Simulation) -> Any:
        return sim.stamp() if self.bare_numbers is None else bare_stamp(sim)

    def _sample(self, sim: Simulation, law: int, job: Job) -> Any:
        return sim.sample(law, key=job.key) if self.bare_numbers is None else bare_sample(sim, law, job.key)

    def _remaining(self, sim: Simulation, clock: int) -> Any:
        return sim.remaining(clock) if self.bare_numbers is None else bare_remaining(sim, clock)

    @trusted
    def _hold(self, clock: int, job: Job) -> None:
        if clock >= len(self.holders):
            self._make_room(clock)
        self.holders[clock] = job

    @seldom
    def _make_room(self, clock: int) -> None:
        while clock >= len(self.holders):
            self.holders.append(None)

    def _release(self, clock: int) -> Job:
        job, self.holders[clock] = self.holders[clock], None
        assert job is not None
        return job

    def _call_off(self, sim: Simulation, clock: int) -> int:
        sim.cancel(clock)
        self.holders[clock] = None
        return -1

    def _cue(self, sim: Simulation, job: Job, law: int) -> None:
        """Before a draw for the job: if the law replays a table, have it give the job's own row."""
        if self.rows is not None:
            self.rows.cue(sim, job, law)

    def _move(self, sim: Simulation, job: Job, change: int) -> None:
        self.system.move(sim, change)
        if self.by_class is not None:
            self.by_class[job.kind].move(sim, change)
        if self.by_period is not None:
            self.by_period.move(sim, change)

    def _change_class(self, sim: Simulation, job: Job, kind: int) -> None:
        if self.by_class is not None and kind != job.kind:
            self.by_class[job.kind].move(sim, -1)
            self.by_class[kind].move(sim, 1)
            job.kind = kind

    def _new_job(self, sim: Simulation, kind: int, came: Any) -> Job:
        self.created += 1
        job = Job(self.created, kind, came)
        self._move(sim, job, 1)
        if self.rows is not None:
            self.rows.register(job)
        if self.by_period is not None:
            job._born = self.by_period.period
        if self.dispatcher is not None:
            self.dispatcher.welcome(job)
        return job

    def _admit(self, sim: Simulation, node: Node, kind: int, key: int | None) -> None:
        job = self._new_job(sim, kind, self._stamp(sim))
        if key is not None:
            job.key = key
        if self.capacity is not None and self.system.present > self.capacity:
            if self.rows is not None:
                self.rows.deal(job, node.index)
            node.meters.come(sim, job, True, False)
            self._note(sim, node, job, LOST)
            self._depart(sim, job, False)
        else:
            node.arrive(self, sim, job)

    def _served(self, sim: Simulation, node: Node, job: Job) -> None:
        if self.dispatcher is not None:
            self.dispatcher.after_service(sim, node.index, job)

    def _turn_away(self, sim: Simulation, node: Node, job: Job, outcome: int) -> None:
        """A job that has given up is still in its line, marked as gone, so a twin goes on in its place."""
        self._note(sim, node, job, outcome)
        if self.overflow is not None:
            target = self.overflow.choose(self, sim, node.index, job, outcome)
            if not EXIT <= target < len(self.nodes):
                raise self._misrouted(node, target)
            if target != EXIT:
                self._deliver(sim, job._twin(), target)
                return
        self._depart(sim, job, False)

    def _pass_on(self, sim: Simulation, job: Job, kind: int, target: int, router: Router) -> None:
        self._change_class(sim, job, kind)
        if self.forks is not None and target == SPLIT and isinstance(router, Fork):
            job._family = Family(len(router.to), router.join, job._family)
            for station in router.to:
                self._deliver(sim, job._twin(), station)
        else:
            self._deliver(sim, job, target)

    def _deliver(self, sim: Simulation, job: Job, target: int) -> None:
        while self.forks is not None and job._family is not None and target == job._family.join != EXIT:
            if job._family.broken or job._family.left > 1:
                self._settle(sim, job, True)
                return
            job._family = job._family.outer  # the last part goes on as the whole job
        if target < 0:
            self._depart(sim, job, True)
        else:
            if self.large is not None:
                prefetch(self.nodes[target], STATION_LINES)
            self.nodes[target].arrive(self, sim, job)

    def _depart(self, sim: Simulation, job: Job, served: bool) -> None:
        """A part that leaves short of its join is lost to it."""
        if self.forks is not None and job._family is not None:
            self._settle(sim, job, served and job._family.join == EXIT)
        else:
            self._end(sim, job, served)

    def _settle(self, sim: Simulation, job: Job, served: bool) -> None:
        family = job._family
        while family is not None:
            family.left, family.broken = family.left - 1, family.broken or not served
            if family.left > 0:
                return
            served, family = not family.broken, family.outer
            served = served and (family is None or family.join == EXIT)
        self._end(sim, job, served)

    def _end(self, sim: Simulation, job: Job, served: bool) -> None:
        self._move(sim, job, -1)
        self.system.end(sim, job, served)
        if self.by_class is not None:
            self.by_class[job.kind].end(sim, job, served)
        if self.by_period is not None:
            self.by_period.end(sim, job, served)
        if self.dispatcher is not None:
            self.dispatcher.see_off(sim, job)

    def _refill(self, sim: Simulation, node: Node) -> None:
        """After a place or a server comes free: start what can start, and let blocked jobs through in turn."""
        while True:
            node.fill(self, sim)
            while self.freed is not None and node.blocked is not None and node.blocked and not node.is_full():
                job = node.blocked.popleft()
                origin = self.nodes[job._at]
                assert origin.blocking is not None
                origin.blocking.let_go(self, sim, origin, job, node.index)
                self.freed.append(origin)
            node.servers._pace(sim, node)
            if self.freed is None or not self.freed:
                return
            node = self.freed.pop()

    def _note(self, sim: Simulation, node: Node, job: Job, outcome: int) -> None:
        if self.log is not None:
            self.log.add(sim, node.index, job, outcome)

    def _unserved(self, node: Node, job: Job) -> Exception:
        return ModelError(
            f'station "{node.name}": a job of class "{self.class_names[job.kind]}" came, and it has no service for it'
        )

    def _misrouted(self, node: Node, target: int) -> Exception:
        return SimulationError(
            f'station "{node.name}": its router chose {target!r}; it must give one of self.to, or -1'
        )
