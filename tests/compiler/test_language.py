"""Compiled code must leave the objects exactly as the interpreter would."""

import bisect
import copy
import enum
import heapq
import math
import random
from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest

from desim.compiler.intrinsics import attributes, clone, difference, heap_is_full, instances
from desim.compiler.memory import ROOMY_HEAP
from desim.compiler.session import Session
from desim.compiler.types import Unsupported


def compiled(program, count=1):
    session = Session(type(program).run, program, None, lambda: False)
    answer = session.step(count)
    session.close()
    return answer


def plain(value):
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple | deque):
        return [plain(item) for item in value]
    if isinstance(value, enum.Enum) or not type(value).__module__.startswith("test"):
        return value
    return {name: plain(item) for name, item in attributes(value).items()}


def agree(program, count=1):
    twin = copy.deepcopy(program)
    twin.run(count)
    compiled(program, count)
    assert plain(program) == plain(twin)
    return program


class Colour(enum.Enum):
    RED = "r"
    GREEN = "g"


class Rank(enum.IntEnum):
    LOW = 3
    HIGH = 7


class Pair(NamedTuple):
    key: float
    tag: int = 4


@dataclass(order=True)
class Job:
    due: float
    steps: list = field(default_factory=list, compare=False)
    done: bool = False

    def finish(self):
        self.done = True


class Arithmetic:
    def __init__(self, pairs):
        self.pairs, self.out = pairs, []

    def run(self, count):
        for a, b in self.pairs:
            self.out.append((a + b, a - b, a * b, a / b, a // b, a % b, -a, abs(a), a**2, min(a, b), max(a, b, 0)))
            self.out.append((a < b, a == b, a >= b, int(a), round(a), math.floor(a), math.ceil(a), bool(a), 0, 0, 0))


@pytest.mark.parametrize("kind", [int, float])
def test_arithmetic_has_pythons_signs_and_rounding(kind):
    draw = random.Random(1)
    pairs = [(kind(draw.uniform(-50, 50)), kind(draw.choice([-1, 1]) * draw.uniform(1, 9))) for _ in range(500)]
    agree(Arithmetic([*pairs, (kind(2.5), kind(-2.5)), (kind(0), kind(3))]))


class Maths:
    def __init__(self):
        self.out = []

    def run(self, count):
        for i in range(1, 200):
            x = i / 7
            self.out += [math.log(x), math.exp(-x), math.sqrt(x), x**0.5, x**1.7, math.sin(x), math.log(x, 3)]
            self.out += [math.erfc(x), math.log1p(x), math.expm1(-x), (i << 3) ^ (i >> 1) | 5 & ~i]


def test_math_functions_agree_to_the_bit():
    agree(Maths())


class Widening:
    rate = 2

    def __init__(self):
        self.total, self.best, self.flag = 0, None, False
        self.table = np.arange(4)

    def run(self, count):
        index = 1
        self.picked = self.table[index]
        index = 0.25
        self.total += 0.5 + index
        self.rate += 1
        if self.best is None or self.best < 3:
            self.best = 2.5
        self.flag = not self.flag


def test_an_int_attribute_widens_instead_of_truncating():
    assert agree(Widening()).total == 0.75
    assert Widening.rate == 2


class Containers:
    def __init__(self):
        self.items, self.ring, self.heap, self.out = [], deque([1, 2]), [], []
        self.nested = [[], [1.5]]

    def run(self, count):
        for i in range(100):
            self.items.append(i * 7 % 31)
            self.ring.appendleft(i) if i % 3 else self.ring.append(self.ring.popleft() + i)
            heapq.heappush(self.heap, (i * 13 % 17, -i))
            self.nested[i % 2].append(i / 10)
        self.items.insert(-3, 99)
        self.items.remove(7)
        del self.items[4]
        self.ring.rotate(-5)
        self.out += [self.items.pop(), self.items.pop(0), self.items.index(14), self.items.count(3), self.ring.pop()]
        self.out += [heapq.heappop(self.heap)[1] for _ in range(60)]
        self.out += [sum(x for x in self.items if x > 4), max(self.items), 5 in self.ring, self.items[-2]]
        self.out += [any(x > 98 for x in self.items), all(x > 0 for x in self.items), sum(self.nested[0])]
        self.out.append(min(range(len(self.items)), key=lambda k: (self.items[k] - 9) ** 2))
        self.out.append(next((x for x in reversed(self.items) if x > 500), -1))
        self.out.extend(sorted(self.items[5:40], key=lambda x: x % 5, reverse=True))
        self.items.sort()
        bisect.insort(self.items, 12)
        self.out += [i * x + y for i, (x, y) in enumerate(zip(self.items, self.ring, strict=False), 1)] + [0] * 3


def test_lists_deques_heaps_and_comprehensions():
    agree(Containers())


class Arrays:
    def __init__(self):
        self.x = np.random.default_rng(1).random(300)
        self.grid = np.zeros((3, 4), np.int32)
        self.busy = np.zeros(5, bool)
        self.out = []

    def run(self, count):
        self.grid[1, -1] = 7
        self.grid[2][0] += 2.9
        self.grid[0] = 3
        self.busy[2] = True
        self.x[:10] *= 2
        self.x[1:20] = self.x[:19]
        self.y = self.x[5:9] * 2 + 1
        self.z = np.zeros(3, int)
        self.out += [self.x.sum(), self.x[:7].sum(), self.x[:100].mean(), np.argmax(self.x), self.grid.max()]
        self.out += [self.busy.any(), np.argmin(self.busy), (self.x > 0.5).sum(), self.grid.shape[1], self.grid.size]
        for row in self.grid:
            self.out.append(row.sum())


def test_arrays():
    agree(Arrays())


class Base:
    __slots__ = ("__hidden", "size")

    def __init__(self, size):
        self.size = size

    def area(self):
        return self.size

    @property
    def double(self):
        return 2 * self.area()


class Square(Base):
    __slots__ = ()

    def area(self):
        return super().area() ** 2


def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)


class Objects:
    def __init__(self):
        self.shapes = [Base(2), Square(3.0)]
        self.jobs, self.current, self.colour, self.rank = deque(), None, Colour.RED, Rank.LOW
        self.out, self.name, self.__secret = [], "idle", 1

    @staticmethod
    def scaled(x, *, by=2):
        return x * by

    def run(self, count):
        self.shapes.append(Square(5))
        self.out += [shape.double for shape in self.shapes] + [isinstance(s, Square) for s in self.shapes]
        for i in range(5):
            self.jobs.append(Job(due=i / 2))
        self.current = self.jobs.popleft()
        self.current.finish()
        self.current.steps.append(Pair(1.0).tag)
        self.colour = Colour.GREEN if self.colour is Colour.RED else Colour.RED
        self.rank = Rank(self.rank + 4)
        match self.colour:
            case Colour.RED:
                self.name = "stop"
            case _:
                self.name = self.colour.value
        self.out += [self.jobs[0] < self.jobs[1], self.jobs[0] == Job(0.5), fibonacci(12), self.scaled(2, by=5)]
        while self.__secret < 100:
            self.__secret *= 3
        else:
            self.out.append(1 < self.__secret <= 243)


def test_objects_inheritance_enums_and_dataclasses():
    done = agree(Objects())
    assert done.rank is Rank.HIGH and type(done.current) is Job


class Churn:
    def __init__(self):
        self.jobs, self.made, self.total = deque(), 0, 0.0

    def run(self, count):
        while self.made < count and not heap_is_full():
            self.made += 1
            self.jobs.append(Job(self.made / 2, [self.made]))
            if len(self.jobs) > 100:
                job = self.jobs.popleft()
                self.total += job.due + job.steps[0]
        return self.made


def test_garbage_is_collected_and_live_objects_survive():
    program, count = Churn(), 1_000_000
    session = Session(Churn.run, program, None, lambda: False)
    while session.step(count) < count:
        assert sum(chunk.nbytes for chunk in session.memory.chunks) < 2.1 * ROOMY_HEAP
    session.close()
    assert program.total == 1.5 * (count - 100) * (count - 99) / 2
    assert [job.steps for job in program.jobs] == [[i] for i in range(count - 99, count + 1)]


class Copying:
    def __init__(self):
        self.state, self.out = Churn(), []
        self.state.jobs.append(Job(1.0))
        self.state.notes = {"kept": 1}

    def run(self, count):
        self.twin = clone(self.state)
        self.out.append(difference(self.twin, self.state))
        self.twin.jobs[0].due += 1
        self.out.append(difference(self.twin, self.state))
        self.twin.made += 1
        self.out += [difference(self.twin, self.state), len(instances(self, Job))]


def test_graphs_are_copied_compared_and_searched():
    assert agree(Copying()).out == [0, 1, 2, 2]


class Overdue(Exception):
    pass


class Failing:
    def __init__(self):
        self.array, self.items, self.nothing, self.reached = np.zeros(3), [1], None, 0
        self.names = {7: "seven"}

    def run(self, case):
        self.reached = 1
        if case == 0:
            self.array[case + 3] = 1
        elif case == 1:
            self.reached = self.items[-2]
        elif case == 2:
            self.reached = 1 // (case - 2)
        elif case == 3:
            self.reached = int(1.0 / (case - 3))
        elif case == 4:
            self.reached = self.nothing.size
        elif case == 5:
            self.reached = int(math.log(5 - case))
        elif case == 6:
            self.reached = self.misspelt
        elif case == 7:
            raise Overdue(f"job {self.names[case]} at {self.reached}")
        elif case == 8:
            deque().popleft()
        elif case == 9:
            if case > 9:
                late = 1
            self.reached = late
        else:
            assert case < 10, "too far"


@pytest.mark.parametrize("case", range(11))
def test_errors_are_pythons_and_leave_the_state_readable(case):
    with pytest.raises(Exception) as expected:
        Failing().run(case)
    program = Failing()
    with pytest.raises(expected.type) as got:
        compiled(program, case)
    assert program.reached == 1
    assert "test_language.py, line" in got.value.__notes__[0]
    if case == 7:
        assert str(got.value) == "job seven at 1"


class Growing:
    def __init__(self):
        self.n = 1

    def run(self, count):
        for _ in range(count):
            self.n *= 2


def test_an_integer_never_wraps():
    with pytest.raises(OverflowError, match="64 bits"):
        compiled(Growing(), 70)


class WithDict:
    def __init__(self):
        self.seen = OrderedDict()

    def run(self, count):
        self.seen[count] = 1


class WithStar:
    def run(self, count):
        self.x, *self.rest = [1, 2]


class WithIdentity:
    def run(self, count):
        self.x = id(self)


@pytest.mark.parametrize(
    ("program", "words"),
    [
        (WithDict(), "WithDict.seen is an OrderedDict; use a plain dict"),
        (WithStar(), "starred"),
        (WithIdentity(), "id"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(program, words):
    with pytest.raises(Unsupported, match=words) as refusal:
        compiled(program)
    assert "test_language.py, line" in str(refusal.value)
