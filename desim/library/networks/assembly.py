"""Build a running station from its description, refusing what does not make sense."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ...errors import ModelError, check_choice
from ...inputs.continuous import Deterministic, Exponential
from ...inputs.discrete import Bernoulli, Poisson
from ...inputs.expressions import Expression, is_number
from ...kernel.model import declared
from .backlog import add_backlog
from .calendar import Arrivals, Staffing, Tide
from .claims import Claiming, Mended
from .disciplines import DISCIPLINES, Discipline
from .equipped import Equipped
from .extras import add_equipment, add_weights, follow_periods, services
from .failures import Failures
from .impatience import ALWAYS, NEVER, Baulking, Patience, Promotion
from .meters import Meter, Meters, Wanted
from .modulation import Phases
from .nodes import RESTART, Node, policy
from .overflow import add_overflow
from .pools import Servers, Sharing
from .routers import Itinerary, bound, index_of, lottery
from .spec import (
    ENDLESS,
    Breakdowns,
    Default,
    Modulated,
    Rates,
    Shifts,
    Station,
    amount,
    duration,
    inside,
    items,
    key,
    whole,
)
from .staff import Staff, timers
from .weighted import WeightedSharing

if TYPE_CHECKING:
    from .network import Network

MOST_AT_ONCE = 1_000_000  # jobs; each takes some hundreds of bytes
POISSON_GAPS = (
    '"{name}" is the law of the gaps between arrivals, and a Poisson law makes them whole numbers around its mean. '
    'A Poisson stream has exponential gaps: give {{ dist = "exponential", rate = ARRIVALS PER UNIT TIME }}'
)


class Assembly:
    def __init__(self, net: Network, name: str, spec: Station, staff: Staff) -> None:
        self.net, self.name, self.spec, self.plan = net, name, spec, net.plan
        self.classes = list(self.plan.classes)
        self.sharing = isinstance(spec.discipline, str) and spec.discipline == "ps"
        self.shifts = spec.servers if isinstance(spec.servers, Shifts) else None
        self.staff, self.is_claiming = staff, spec.needs is not None or spec.takes is not None
        self.is_interrupted = False  # by anything of its own

    def _is_by_class(self, field: str, given: Any) -> bool:
        if not isinstance(given, Mapping):
            return False
        if field == "service":
            return not any(name in self.plan.periods for name in given)
        return field not in ("routing", "needs", "takes") or any(name in self.plan.classes for name in given)

    def by_class(self, field: str, build: Callable[[str, Any], Any], missing: Any, shared: bool = True) -> list[Any]:
        """What `build` makes of the field for each class. Given once, it serves all classes, or else there is one."""
        given = getattr(self.spec, field)
        with key(field):
            if not self._is_by_class(field, given):
                if (isinstance(given, Expression) or given) and not shared and len(self.classes) > 1:
                    raise ModelError(f"say which class it is for, as in {field}.{self.classes[0]} = ...")
                one = missing if given is None else build(f"{self.name}.{field}", given)
                return [one] * len(self.classes)
            made = [missing] * len(self.classes)
            for name, value in given.items():
                with inside("", name):
                    kind = index_of(name, self.plan.class_index, "class")
                with inside(f'class "{name}"', name):
                    made[kind] = build(f"{self.name}.{name}.{field}", value)
            return made

    def timer(self, name: str, given: Any) -> int:
        return self.net.input(name, duration(given))

    def _counts(self) -> list[int]:
        given = self.spec.servers
        if self.shifts:
            return [self.plan.count(x, endless=True) for x in items(self.shifts.servers)]
        if isinstance(given, Default) and (self.is_claiming or self.spec.slots is not None):
            return [ENDLESS]
        return [given.count if isinstance(given, Servers) else self.plan.count(given, endless=True)]

    def _servers(self) -> tuple[Servers, list[int]]:
        spec, given = self.spec, self.spec.servers
        with key("servers"):
            counts = self._counts()
            if self.sharing and isinstance(given, Servers):
                raise ModelError('a pool of your own cannot be combined with the discipline "ps"')
        for field, meaning in (
            ("limit", "is the most jobs that share the servers"),
            ("weights", "divides the servers"),
        ):
            with key(field):
                if getattr(spec, field) is not None and not self.sharing:
                    raise ModelError(f'it {meaning}, so it needs the discipline "ps"')
        with key("limit"):
            limit = self.plan.count(spec.limit, 1, endless=True)
        count = float("inf") if counts[0] == ENDLESS else counts[0]
        equipment = [field for field in ("needs", "takes", "setup", "slots") if getattr(spec, field) is not None]
        if equipment and (self.sharing or isinstance(given, Servers)):
            with key(equipment[0]):
                raise ModelError('it cannot be combined with the discipline "ps", or with a pool of your own')
        if self.sharing:
            pool: Servers = (Sharing if spec.weights is None else WeightedSharing)(count, limit, len(self.net.handlers))
        elif isinstance(given, Servers):
            pool = copy.deepcopy(given)
        else:
            pool = Equipped(count) if equipment or self.staff.keeps_speed else Servers(count)
        pool.declare(self.net, self.name)
        return pool, counts

    def _meters(self, pool: Servers, counts: list[int]) -> Meters:
        spec, net = self.spec, self.net
        with key("service_levels"):
            levels = [float(amount(x)) for x in (items(spec.service_levels) if spec.service_levels else ())]
        with key("quantiles"):
            quantiles = [float(amount(x, 1e-9, 1 - 1e-9)) for x in (items(spec.quantiles) if spec.quantiles else ())]
        is_plain = type(pool) in (Servers, Equipped) and not self.is_claiming and spec.slots is None
        roomy = pool.limit == ENDLESS if isinstance(pool, Sharing) else is_plain and counts[0] == ENDLESS
        unannounced = spec.arrivals is not None or self.name in self.plan.overflowed  # these cannot be blocked
        wanted = Wanted(
            servers=None if self.shifts and min(counts) < ENDLESS else counts[0],
            waits=bool(not roomy or self.shifts or spec.service_batch is not None or spec.waited is not None),
            loses=(spec.capacity is not None and (spec.when_full == "lose" or unannounced))
            or (net.capacity is not None and spec.arrivals is not None),
            baulks=spec.baulking is not None,
            reneges=spec.patience is not None,
            service_levels=levels,
            quantiles=quantiles,
        )
        one_each = not self.sharing and spec.service_batch is None  # only then is a server's time one class's
        whole_station = Meter(net, self.name, wanted)
        by_class = (
            [Meter(net, f"{self.name}.{c}", wanted, busy=one_each) for c in self.classes] if self.plan.named else None
        )
        by_period = [Meter(net, f"{self.name}.{p}", wanted, during) for p, during in self.plan.periods.items()] or None
        return Meters(whole_station, by_class, by_period)

    def build(self) -> Node:
        spec, net = self.spec, self.net
        if spec.service is None:
            raise ModelError('it has no service; give one, such as { dist = "exponential", rate = 1 }')
        pool, counts = self._servers()
        laws, kind = services(self), Claiming if self.is_claiming else Node
        self.node = node = kind(self.name, len(net.nodes), len(net.handlers), laws[0], pool, self._meters(pool, counts))
        net._handle(node, f"{self.name}.departure")
        self.plan.most_servers.append(pool.limit if isinstance(pool, Sharing) else max(counts))
        for step in (
            self._lines,
            self._room,
            self._routers,
            self._impatience,
            self._changes,
            self._pace,
            self._arrivals,
        ):
            step()
        self._interruptions(counts)
        for add in (add_equipment, add_weights, add_overflow, add_backlog, self.staff.add_frees):
            add(self)
        follow_periods(self, laws)
        if isinstance(node, Claiming):
            self._allow_for(self.staff.add_claims(self, node), False)
        return node

    def _lines(self) -> None:
        node, given = self.node, self.spec.discipline
        with key("discipline"):
            if not isinstance(given, Discipline):
                check_choice("it", given, DISCIPLINES)
        line = copy.deepcopy(given) if isinstance(given, Discipline) else DISCIPLINES[given]()
        line.jobs = deque()
        line.declare(self.net, self.name)
        priorities = [job_class.priority for job_class in self.plan.classes.values()]
        ranks = sorted(set(priorities))
        node.lines, node.in_line = [line, *(copy.deepcopy(line) for _ in ranks[1:])], [0] * len(ranks)
        node.ranks = [ranks.index(priority) for priority in priorities] if len(ranks) > 1 else None
        node.sized = True if line.needs_size else None if type(node.servers).work is Servers.work else False

    def _room(self) -> None:
        node, spec = self.node, self.spec
        with key("when_full"):
            check_choice("it", spec.when_full, ("lose", "block"))
        with key("capacity"):
            capacity = self.plan.count(spec.capacity, 1, endless=True)
        node.capacity = None if capacity == ENDLESS else capacity
        node.blocks = spec.when_full == "block" and node.capacity is not None
        node.blocked = deque() if node.blocks else None
        initial = self.by_class("initial", lambda _, x: self.plan.count(x), 0, shared=False)
        with key("initial"):
            if sum(initial) > capacity:
                raise ModelError(f"{sum(initial)} jobs do not fit in a capacity of {capacity}")
        self.net.initial += [(node.index, kind, count) for kind, count in enumerate(initial) if count]
        if spec.service_batch is not None:
            with key("service_batch"):
                is_one = is_number(spec.service_batch) or isinstance(spec.service_batch, Expression)
                given = [spec.service_batch] * 2 if is_one else items(spec.service_batch)
                sizes = [self.plan.count(x, 1, endless=i > 0) for i, x in enumerate(given)]
                if len(sizes) != 2 or not sizes[0] <= min(sizes[1], capacity):
                    raise ModelError(
                        "it must be a size, or the least and the most as in [1, 8], and fit in the capacity"
                    )
                node.batch = sizes[0], sizes[1]

    def _routers(self) -> None:
        def bind(name: str, given: Any) -> Any:
            return bound(given, self.net, name, self.plan.station_index)

        self.node.routers = self.by_class("routing", bind, None)
        for kind, (name, job_class) in enumerate(self.plan.classes.items()):
            if job_class.route is not None:
                self.node.routers[kind] = self.plan.itineraries.setdefault(name, Itinerary(job_class.route))
            elif self.node.routers[kind] is None:
                self.node.routers[kind] = bind("", None)

    def _impatience(self) -> None:
        node, spec, net = self.node, self.spec, self.net

        def chances(name: str, given: Any) -> list[int]:
            plain = {0: NEVER, 1: ALWAYS}
            checked = enumerate(amount(p, 0.0, 1.0) for p in items(given))
            return [
                plain[p] if is_number(p) and p in plain else net.input(f"{name} {n}", Bernoulli(p=p))
                for n, p in checked
            ]

        if spec.baulking is not None:
            node.baulking = Baulking(self.by_class("baulking", chances, [NEVER]))
        if spec.patience is not None:
            node.patience = Patience(node, self.by_class("patience", self.timer, -1))
            node.patience.event = net._handle(node.patience, f"{self.name}.renege")

    def _kind(self, name: Any) -> int:
        kind = index_of(name, self.plan.class_index, "class")
        if self.plan.classes[name].route is not None:
            raise ModelError(f'class "{name}" has a route, so no job can change into it')
        return kind

    def _changes(self) -> None:
        node, spec, net = self.node, self.spec, self.net

        def after_service(name: str, given: Any) -> tuple[int | None, list[int], list[Any]]:
            if not isinstance(given, Mapping) or not given:
                raise ModelError(f"it must map classes to probabilities, not {given!r}")
            chances = [amount(p, 0.0, 1.0) for p in given.values()]
            return lottery(net, name, chances, "it"), [self._kind(other) for other in given], chances

        def in_line(name: str, given: Any) -> tuple[int, int]:
            if not isinstance(given, Mapping) or given.keys() != {"after", "to"}:
                raise ModelError('it needs "after", a law, and "to", a class')
            return self.timer(name, given["after"]), self._kind(given["to"])

        for field in ("change", "change_waiting"):
            with key(field):
                if getattr(spec, field) is not None and not (
                    self.plan.named and isinstance(getattr(spec, field), Mapping)
                ):
                    raise ModelError("it must be given by class, in a network that has classes")
        if spec.change is not None:
            made = self.by_class("change", after_service, (None, [], []))
            node.changes = [(chance, [*kinds, kind]) for kind, (chance, kinds, _) in enumerate(made)]
        if spec.change_waiting is not None:
            laws, into = zip(*self.by_class("change_waiting", in_line, (-1, -1)), strict=True)
            node.promotion = Promotion(node, list(laws), list(into))
            node.promotion.event = net._handle(node.promotion, f"{self.name}.change")

    def _pace(self) -> None:
        if self.spec.speed is not None:
            with key("speed"):
                speeds = [amount(x, 1e-300) for x in items(self.spec.speed)]
            self.node.speeds = [
                self.net.input(f"{self.name}.speed {n + 1}", Deterministic(value=x)) for n, x in enumerate(speeds)
            ]
            self.node.served = []

    def _arrivals(self) -> None:
        net, node = self.net, self.node

        def batch(name: str, given: Any) -> int:
            if isinstance(given, Expression):
                self.plan.count(given, 1)
                return net.input(name, Deterministic(value=given))
            law = Deterministic(value=whole(given, 1)) if is_number(given) else duration(given)
            if law.moments()[0] > MOST_AT_ONCE:
                raise ModelError(f"a batch may have {MOST_AT_ONCE:,} jobs at most")
            return net.input(name, law)

        batches = self.by_class("arrival_batch", batch, None)

        def stream(name: str, given: Any) -> Arrivals:
            arrivals = Arrivals(node, 0, None)
            if not isinstance(given, Rates | Modulated):
                if (law := duration(given)).moments()[0] == 0:
                    raise ModelError("the gaps between them are all 0")
                if isinstance(law, Poisson):
                    self.plan.notes.append(POISSON_GAPS.format(name=name))
                arrivals.event = net._handle(arrivals, name, law)
                net.starters.append(arrivals)
                return arrivals
            arrivals.event = net._handle(arrivals, name)
            with key("rates"):
                rates = [amount(x) for x in items(given.rates)]
                laws = [
                    -1 if is_number(x) and x == 0 else net.input(f"{name}.rate {i}", Exponential(rate=x))
                    for i, x in enumerate(rates)
                ]
            if isinstance(given, Rates):
                Tide(net, f"{name}.change", given, arrivals, laws)
            else:
                Phases(net, name, given, arrivals, laws)
            return arrivals

        for kind, arrivals in enumerate(self.by_class("arrivals", stream, None, shared=False)):
            if arrivals is not None:
                arrivals.kind, arrivals.batch = kind, batches[kind]
                self.plan.arrivals.append(arrivals)

    def _interruptions(self, counts: list[int]) -> None:
        node, spec, net = self.node, self.spec, self.net
        node.preemption = None if spec.preemption is None else policy("preemption", spec.preemption)
        policies = [node.preemption]
        if self.shifts:
            with key("servers"):
                policies.append(policy("end", self.shifts.end, "overtime"))
                check_choice("new_crew", self.shifts.new_crew, (False, True))
                node.staffing = Staffing(net, node, self.shifts, counts, policies[-1], self.shifts.new_crew)
        if spec.breakdowns is not None:
            with key("breakdowns"):
                policies.append(self._breakdowns(spec.breakdowns, max(counts)))
        self._allow_for([x for x in policies if x is not None], bool(self.shifts and self.shifts.new_crew))

    def _breakdowns(self, given: Breakdowns, servers: int) -> int:
        node, net = self.node, self.net
        uptime, repair, then = timers(net, self.name, given, servers)
        kind = Failures if given.needs is None else Mended
        node.failures = failures = kind(node, servers, uptime, repair, given.when == "busy", then)
        failures.uptime_is_memoryless = duration(given.uptime).memoryless
        failures.level = net.level(f"{self.name}.down")
        if servers > 1:  # it was a share of the servers
            declared(net).revised.add(failures.level.index)
        failures.event = net._handle(failures, f"{self.name}.failure")
        net.starters.insert(0, failures)
        if isinstance(failures, Mended) and (repairs := self.staff.repairs(given, failures.event, repair)):
            failures.repairs = repairs
        return then

    def _allow_for(self, policies: list[int], new_crew: bool) -> None:
        """These ways of interrupting a job."""
        node = self.node
        self.is_interrupted |= bool(policies) or new_crew
        if (self.sharing and (self.is_interrupted or node.batch)) or (node.batch and self.is_interrupted):
            raise ModelError(
                '"ps", service_batch and interruptions (pre-emption, breakdowns, shifts that take jobs '
                "away) do not combine"
            )
        node.served = [] if self.is_interrupted else node.served
        node.sized = False if node.sized is None and RESTART in policies else node.sized
