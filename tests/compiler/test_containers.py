"""Dicts, sets and whole-array operations leave the state that the interpreter would."""

import copy
import enum
import heapq
import random
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from functools import total_ordering

import numpy as np
import pytest

from desim.compiler.intrinsics import (
    ATTRIBUTES_DIFFER,
    CONTENTS_DIFFER,
    SAME,
    attributes,
    clone,
    difference,
    heap_is_full,
)
from desim.compiler.session import Session
from desim.compiler.types import Unsupported


def plain(value):
    if isinstance(value, np.ndarray):
        return value.dtype.kind, value.shape, value.tolist()
    if isinstance(value, dict):
        return type(value), [(plain(key), plain(item)) for key, item in value.items()]
    if isinstance(value, list | tuple | deque):
        return type(value), getattr(value, "maxlen", None), [plain(item) for item in value]
    if isinstance(value, enum.Enum) or type(value).__module__ != __name__:
        return value
    return {name: plain(item) for name, item in attributes(value).items()}


def compiled(program, *counts):
    session = Session(type(program).run, program, None, lambda: False)
    for count in counts:
        session.step(count)
    session.close()


def agree(program, *counts):
    twin = copy.deepcopy(program)
    for count in counts or [1]:
        twin.run(count)
    compiled(program, *counts or [1])
    ours, theirs = plain(program), plain(twin)
    assert ours == theirs


class Phase(enum.Enum):
    UP = "up"
    DOWN = "down"


@dataclass(frozen=True)
class Place:
    row: int
    name: str


class Job:
    def __init__(self, number):
        self.number = number


PRICES = {"small": 1, "large": 2.5}


class Dicts:
    def __init__(self):
        self.stock, self.queues, self.tally = {"a": 1, "b": 2}, defaultdict(deque), Counter(x=2)
        self.by_phase, self.by_pair, self.by_place, self.by_time = (
            dict.fromkeys(Phase, 0),
            {},
            {Place(0, "a"): 1},
            {0: 1},
        )
        self.idle, self.alias = {3, 1}, self.stock

    def run(self, count):
        self.stock["c"] = self.stock.get("c", 0) + self.stock.pop("a") + self.stock.pop("z", 10)
        self.stock["a"] = self.stock.setdefault("b", 7) + self.stock.setdefault("d", 9)
        for name, amount in self.stock.items():
            self.stock["a"] += amount
            self.queues[name].append(amount)
        del self.stock["c"]
        self.tally["y"] += self.tally["nothing"] + self.tally["x"]
        self.by_phase[Phase.DOWN] += PRICES["large"]
        self.by_pair[1, "a"], self.by_pair[1, "b"], self.by_pair[1, "a"] = 1, 2, 3
        self.by_place[Place(0, "a")] += 1
        self.by_place[Place(count, "a")] = 5
        self.by_time[-0.0] += 1
        self.by_time[0.5] = 4
        self.idle.add(2)
        self.idle.discard(9)
        self.idle.remove(3)
        self.made = (
            {k: k * k for k in range(4) if k != 2},
            {"p": 1, **self.stock},
            dict(zip((1, 2), (3, 4), strict=True)),
        )
        self.sets = {1, 2}, {k % 3 for k in range(7)}, set(self.stock), self.idle.copy()
        self.views = list(self.stock), sum(self.stock.values()), sorted(self.stock.items()), sorted(self.idle)
        self.picks = max(self.stock, key=self.stock.get), min(self.idle), next(iter(self.stock)), min(self.stock)
        self.tests = "b" in self.stock, "q" in self.stock, 2 in self.stock.values(), bool(self.idle), len(self.tally)
        self.twin = self.stock.copy()
        self.last = self.twin.popitem(), self.stock.get("q"), [k for k, _ in enumerate(reversed(self.stock))]
        self.made[0].clear()
        return 0


def test_dicts_and_sets():
    program = Dicts()
    agree(program)
    assert program.alias is program.stock and program.queues.default_factory is deque


class Churn:
    """Random insertions and removals, with garbage enough that keys move."""

    def __init__(self):
        self.script = [random.Random(k).randrange(40 if k % 2000 < 1000 else 600) for k in range(8000)]
        self.table, self.ages, self.jobs, self.step, self.check = {}, {}, deque(), 0, 0

    def run(self, count):
        for _ in range(count):
            key, self.step = self.script[self.step % len(self.script)], self.step + 1
            if key in self.table:
                self.check = (3 * self.check + self.table.pop(key)[0]) % 1000003
            else:
                self.table[key] = [self.step] * 20
            self.jobs.append(Job(self.step))
            self.ages[self.jobs[-1]] = self.step
            if len(self.jobs) > key:
                self.check += self.ages.pop(self.jobs.popleft())
            if self.step % 997 == 0:
                twin = clone(self)
                self.check += sum(twin.ages[job] for job in twin.jobs) + next(iter(twin.table), 0)
            self.collected = heap_is_full() and False
        return 0


def test_a_dict_keeps_its_order_and_its_keys_through_churn():
    agree(Churn(), *[2000] * 12)


@total_ordering
class Due:
    def __init__(self, time):
        self.time = time

    def __eq__(self, other):
        return self.time == other.time

    def __le__(self, other):
        return self.time <= other.time

    @property
    def slack(self):
        return self.time - 1


class Late(Due):
    @property
    def slack(self):
        return super().slack - 1


@dataclass
class Lot:
    size: int
    marks: list = field(default_factory=list)


class Pallet(Lot):
    def __init__(self, size):
        super().__init__(2 * size)
        self.height = size


class Sequences:
    def __init__(self):
        self.window, self.heap, self.path, self.items = deque([1], maxlen=3), [(1.0, "zebra")], (), [3, -1, 4, -1, 5]

    def run(self, count):
        for k in range(4):
            self.window.append(k)
            self.path += (k,)
        self.window.appendleft(9)
        self.window.extend(self.window)
        for name in ("pear", "apple", "zoo"):
            heapq.heappush(self.heap, (1.0, name))
        self.first, self.fresh = heapq.heappop(self.heap), deque(self.items, 2)
        items = self.items
        self.slices = [items[::-1], items[1::2], items[3:0:-2], items[-9:9:3], items[:-9:-1], items[0:3:-1]]
        self.mapped = sum(map(abs, items)), list(filter(lambda x: x > 0, items)), any(map(lambda x: x > 4, items))
        self.small = len(Phase), (1, "a", 2.5)[1:], tuple(items), self.path == (0, 1, 2, 3), self.window.maxlen
        self.orders = [(a < b, a > b, a >= b) for a, b in [(Due(1), Due(k)) for k in range(3)]]
        self.objects = Late(5).slack, Pallet(2), type(Due(1)) is Due
        return 0


def test_sequences_and_classes():
    agree(Sequences())


class Arrays:
    def __init__(self):
        self.m, self.v, self.n = np.arange(12.0).reshape(3, 4), np.array([2.0, -1.0, 0.5, 4.0]), np.array([3, 0, 2])

    def run(self, count):
        m, v, n = self.m, self.v, self.n
        first, _, _, last = m.T
        m[0, 0] = 7
        last[1] = -3
        m[:, 1] += n
        m[::2, 2:] = 0.25
        self.columns = first.copy(), first.sum(), v[::-1].copy(), m.T.copy(), m.T.argmax(), m[1:, ::-2].size
        self.products = m @ v, n @ m, m.T @ m, v @ v, np.dot(m, v), n.dot(n), np.prod(v)
        self.broadcast = m * v, n[:, None] - v, v + [1, 2, 3, 4], np.maximum(m, v)  # noqa: RUF005
        self.each = -v, abs(v), np.sqrt(v * v), ~(v > 0), np.floor(v), np.exp(0 * v)
        self.axes = m.sum(0), m.sum(axis=1), m.max(axis=-1), m.argmin(0), (m > 3).any(1), (m > 3).sum(0), m.mean(1)
        self.picked = v[v > 0], v[n], m[n > 0], v[[1, 1]], np.flatnonzero(n), np.where(v > 0, v, 0)
        self.others = np.cumsum(n), np.roll(v, -1), np.clip(v, 0, 2), np.clip(5, None, 2), np.arange(1, 7, 2)
        self.made = v.astype(int), m.tolist(), np.array([[1, 2], [3, count]]), np.zeros_like(n), np.ones(2, bool)
        v[v < 0] = 0
        n[n > 0] -= 1
        return 0


def test_arrays():
    agree(Arrays())


@dataclass(order=True)
class Ticket:
    priority: int
    number: int = field(compare=False)

    def __hash__(self):
        return hash((self.number, "ticket"))


@dataclass(frozen=True)
class Chain:
    link: "Chain | None"


class Size(enum.IntEnum):
    S = 0
    L = 1


class Keys:
    def __init__(self):
        self.tickets, self.by_size = {Ticket(1, k): k for k in range(9)}, {Size.S: 1, Size.L: 2}
        self.counts, self.times, self.chains, self.state = defaultdict(int), defaultdict(float), {}, [0, 1]

    def run(self, count):
        first = next(iter(self.tickets))
        first.priority += 1
        self.found = first in self.tickets, Ticket(1, 99) in self.tickets, self.tickets[Ticket(1, 4)]
        self.price = self.by_size[count]
        self.by_size[Size.L] += 1
        self.members = [isinstance(size, Size) for size in self.by_size]
        for k in range(30):
            self.state[k % 2] += k % 3 - 1
            self.counts[tuple(self.state)] += 1
            self.times[k % 4] += 0.5
        self.chains[Chain(Chain(None))] = self.chains.get(Chain(None), 5)
        self.made = Counter(k % 3 for k in range(8)), dict(a=1), dict.fromkeys(range(2), 0.5), set({3, 1})
        self.made[0].update([1, 7])
        self.made[1].update((name, 2) for name in ("a", "b"))
        self.free = sum(self.made[3]), any(k > 2 for k in self.made[3])
        return 0


def test_keys_hash_as_in_python():
    agree(Keys())


class ArrayCorners:
    def __init__(self):
        self.m, self.n, self.amounts, self.caps = np.zeros((2, 2), int), np.array([0, 1]), [1, 2.5], [None, 1]

    def run(self, count):
        self.m[tuple(self.n)] += 3
        self.n[[i for i in range(2) if self.n[i] > 5]] = 9
        self.n += self.amounts[0]
        self.n **= 2
        self.clipped = [np.clip(self.n, 0, cap).tolist() for cap in self.caps]
        self.nested = np.any([[0, 0], [0, 0]]), np.max([(1, 9), (2, 3)]), np.sum([[1, 2], [3, 4]])
        self.others = np.where(self.n > 1)[0], np.array([1, 2], dtype=float), self.n[abs(self.n > 1)], self.n**count
        self.n[:] = self.m[0:1]
        return 0


def test_corners_of_arrays():
    agree(ArrayCorners())


class Orders:
    def __init__(self):
        self.seen, self.held = set(), {1: 2}

    def run(self, count):
        one, other = clone(self), clone(self)
        one.seen.update((5, 6))
        other.seen.update((6, 5))
        one.held[3] = 4
        del one.held[3]
        same = difference(one, other)
        one.held[1] = 3
        contents = difference(one, other)
        one.seen.clear()
        self.grades = same, contents, difference(one, other)
        return 0


def test_the_commuting_test_sees_contents_and_not_how_they_are_stored():
    program = Orders()
    agree(program)
    assert program.grades == (SAME, CONTENTS_DIFFER, ATTRIBUTES_DIFFER)


class Failing:
    def __init__(self):
        self.table, self.v = {1: 2, 3: 4}, np.zeros(3)

    def run(self, case):
        if case == 0:
            return self.table[case]
        if case == 1:
            for key in self.table:
                self.table[key + 10] = 0
        if case == 2:
            del self.table[case]
        if case == 3:
            self.other = {Lot(1): 1}
        if case == 4:
            self.v += np.zeros(2)
        if case == 5:
            return len(self.v[np.zeros(2) > 0])
        if case == 6:
            return len(np.array([[1, 2], [3]]))
        return deque([1]).pop(0)


@pytest.mark.parametrize("case", range(8))
def test_errors_are_pythons(case):
    with pytest.raises(Exception) as expected:
        Failing().run(case)
    with pytest.raises(expected.type):
        compiled(Failing(), case)


class LoopsOverSet:
    def run(self, count):
        self.first = [k for k in {8, count}]


class Mixed:
    def __init__(self):
        self.settings = {"rate": 1.0, "rule": "gated"}

    def run(self, count):
        self.rate = self.settings["rate"]
        return 0


def test_a_dict_may_mix_numbers_and_strings():
    compiled(program := Mixed(), 1)
    assert program.rate == 1.0


class LambdaDefault:
    def run(self, count):
        self.best = max([1, 2], key=lambda x, count=-1: x * count)


class Misuses:
    def run(self, count):
        self.pairs = list(zip())


@pytest.mark.parametrize(
    ("program", "words"),
    [
        (LoopsOverSet(), "order of a set"),
        (Misuses(), "cannot be compiled"),
        (LambdaDefault(), "lambda of more"),
    ],
)
def test_what_would_differ_is_refused(program, words):
    with pytest.raises(Unsupported, match=rf"test_containers.py, line.*{words}"):
        compiled(program, 1)


class ByName:
    def __init__(self, name="due"):
        self.due, self.size, self.name, self.out = 2.5, 3, name, []

    def grow(self, by, times):
        self.size += by * times

    def twice(self, name, *args):
        for _ in range(2):
            getattr(self, name)(*args)

    def read(self, name):
        return getattr(self, name)

    def run(self, count):
        self.twice("grow", count, 2)
        self.out += [self.read("due"), self.read("size"), getattr(self, "size")]  # noqa: B009
        return 0


class ByVariable(ByName):
    def run(self, count):
        return int(self.read(self.name))


def test_getattr_takes_a_name_that_is_known_while_compiling():
    agree(program := ByName(), 1)
    assert program.out == [2.5, 7, 7]
    with pytest.raises(Unsupported, match="not a constant"):
        compiled(ByVariable(), 1)
