"""Whatever Python calls unasked is either called by compiled code too, or refused."""

import abc
import enum
import functools
import math
from collections import namedtuple
from dataclasses import InitVar, dataclass
from typing import NamedTuple

import numpy as np
import pytest

from desim.compiler.intrinsics import clone
from desim.compiler.program import lowered
from desim.compiler.session import Session
from desim.compiler.signatures import signature_of
from desim.compiler.types import Unsupported


def compiled(program, case=0):
    session = Session(type(program).run, program, None, lambda: False)
    session.step(case)
    session.close()


class Vec(NamedTuple):
    x: float
    y: float

    def __add__(self, other):
        return Vec(self.x + other.x, self.y + other.y)

    def __bool__(self):
        return self.x != 0


class Span(namedtuple("Span", "low high")):
    def __new__(cls, a, b):
        return super().__new__(cls, min(a, b), max(a, b) + 1)


class Money:
    def __init__(self, cents):
        self.cents = cents

    def __add__(self, other):
        return self.cents + other.cents

    def __eq__(self, other):
        if other is None:
            return self.cents == 0
        return NotImplemented

    def __lt__(self, other):
        return True

    def __int__(self):
        return self.cents // 100

    def __float__(self):
        return self.cents / 100

    def __round__(self):
        return 7


class Debt(Money):
    def __radd__(self, other):
        return other.cents - self.cents

    def __gt__(self, other):
        return False

    def __iadd__(self, other):
        return -1


@dataclass
class Scaled:
    size: float
    scale: InitVar[float] = 2.0

    def __post_init__(self, scale):
        self.size *= scale


@dataclass
class Tank:
    level: float = 0.0

    def __setattr__(self, name, value):
        object.__setattr__(self, name, min(value, 1.0))


class Single(type):
    def __call__(cls):
        return super().__call__()


class Plant(metaclass=Single):
    def __init__(self):
        self.size = 3

    @functools.cached_property
    def area(self):
        return self.size**2

    def __del__(self):
        pass


class Line:
    def __init__(self):
        self.jobs = [3, 1, 2]

    def __len__(self):
        return len(self.jobs)

    def __getitem__(self, i):
        return self.jobs[i]


class Power(enum.Enum):
    OFF = None
    ON = 1


rate = 2.0


def scaled(*, by=1.0):
    return by


class Honoured:
    def __init__(self):
        self.accounts, self.nanoseconds = [Money(400), Debt(100)], 1_700_000_000_000_000_001
        self.span, self.tank, self.plant, self.power = Span(2, 1), Tank(5.0), Plant(), None
        self.area = self.plant.area

    def run(self, case):
        money, debt = self.accounts
        self.vectors = Vec(1.0, 2.0) + Vec(10.0, 20.0), bool(Vec(0.0, 0.0))
        self.subclass_first = money + debt, debt + money, money < debt
        self.declined = Money(0) == None, money == None, money == debt, money != 1  # noqa: E711
        self.converted = int(money), math.sqrt(money), round(money), math.ceil(Money(150))
        self.exact = round(self.nanoseconds), math.floor(self.nanoseconds), self.nanoseconds > 1.7e18
        self.made_earlier, self.spans = (self.tank.level, self.plant.area), [self.span]
        self.defaults = Scaled(1.0).size, scaled(), [rate * 2 for rate in (1.0, 2.0)][0] + rate  # noqa: RUF015
        self.through = sorted(Line()), min(Line()), [job for job in Line()]
        self.power = Power.ON if case else None
        self.unset = self.power is Power.OFF


def test_special_methods_are_called_in_pythons_order(monkeypatch):
    program = Honoured()
    compiled(program)
    assert program.vectors == ((11.0, 22.0), False)
    assert program.subclass_first == (300, 500, False)
    assert program.declined == (True, False, False, True)
    assert program.converted == (4, 2.0, 7, 2)
    assert program.exact == (1_700_000_000_000_000_001, 1_700_000_000_000_000_001, True)
    assert (program.made_earlier, program.spans) == ((1.0, 9), [(1, 3)])
    assert (program.defaults, program.unset) == ((2.0, 1.0, 4.0), False)
    assert program.through == ([1, 2, 3], 1, [3, 1, 2])
    monkeypatch.setitem(scaled.__kwdefaults__, "by", 9.0)
    compiled(program := Honoured())
    assert program.defaults[1] == 9.0


class Job:
    def __init__(self, case):
        if case == 0:
            self.due = self.arrival + 1.0
        if case == 1:
            self.due = self.arival + 1.0
        self.arrival = 100.0
        if case == 2:
            self.due = self.slack()
        self.size = 1.0
        if case == 3:
            self.due = weight(self)
        self.weight = 2.0

    def slack(self):
        return self.size


def weight(job):
    return job.weight


@dataclass(frozen=True)
class Frozen:
    size: float

    def __post_init__(self):
        self.size = 1.0


class Slotted:
    __slots__ = ("size",)


class Abstract(abc.ABC):
    @abc.abstractmethod
    def serve(self): ...


class Link:
    def __init__(self, before):
        self.before = before

    def length(self):
        return 1 if self.before is None else 1 + self.before.length()


class Mistaken:
    def __init__(self):
        self.__ring = Link(None)
        self.__ring.before = self.__ring

    def run(self, case):
        if case < 4:
            Job(case)
        elif case == 4:
            Frozen(2.0)
        elif case == 5:
            Slotted().sise = 1
        elif case == 6:
            Abstract()
        elif case == 7:
            len(Money(1))
        elif case == 8:
            self.length = self.__ring.length()
        elif case == 9:
            raise LookupError(self.__ring)
        elif case == 10:
            self.table = np.zeros(2**59)
        else:
            self.order = sorted([3.0, math.nan, 1.0])


@pytest.mark.parametrize(
    ("case", "error", "words"),
    [
        (0, AttributeError, "no attribute 'arrival'"),
        (1, AttributeError, "no attribute 'arival'"),
        (2, AttributeError, "no attribute 'size'"),
        (3, AttributeError, "no attribute 'weight'"),
        (4, AttributeError, "cannot assign to field 'size'"),
        (5, AttributeError, "'sise'"),
        (6, TypeError, "abstract"),
        (7, TypeError, "len"),
        (8, RecursionError, "maximum recursion depth"),
        (9, LookupError, "Link"),
        (10, MemoryError, "array"),
    ],
)
def test_mistakes_raise_as_in_python(case, error, words):
    for run in (Mistaken.run, compiled):
        with pytest.raises(error, match=words):
            run(Mistaken(), case)


def test_a_nan_is_not_sorted_in_silence():
    with pytest.raises(ValueError, match="NaN"):
        compiled(Mistaken(), 11)


class NonNegative:
    def __get__(self, item, cls=None):
        return 0 if item is None else vars(item)["units"]

    def __set__(self, item, value):
        vars(item)["units"] = max(value, 0)


class Stock:
    units = NonNegative()

    def __init__(self):
        self.units = 1


class Euros(float):
    def __add__(self, other):
        return 0.0


class Rank(enum.IntEnum):
    LOW = 1

    def __lt__(self, other):
        return False


class Lenient(enum.Enum):
    ONLY = 1

    @classmethod
    def _missing_(cls, value):
        return cls.ONLY


class Short(NamedTuple):
    x: int

    def __len__(self):
        return 0


class Counted(type):
    def __instancecheck__(cls, item):
        return True


class Anything(metaclass=Counted):
    pass


class Ring:
    def __len__(self):
        return 1

    def __getitem__(self, i):
        return (1, 2)[i]


class Lazy(property):
    def __get__(self, item, cls=None):
        return 5


def holder(**members):
    return type("Holder", (), {"__module__": __name__, **members})()


def sets_level(item, case):
    item.level = 2.0


def sets_units(item, case):
    item.units = -1


def copies(item, case):
    clone(item)


@pytest.mark.parametrize(
    ("item", "function", "words"),
    [
        (Tank(), sets_level, "calls __setattr__"),
        (Stock(), sets_units, "Stock.units is a NonNegative"),
        (Stock(), lambda item, case: item.units, "Stock.units is a NonNegative"),
        (Stock(), lambda item, case: Stock.units, "Stock.units cannot"),
        (Plant(), lambda item, case: item.area, "Plant.area is a cached_property"),
        (holder(size=Lazy(len)), lambda item, case: item.size, "Holder.size is a Lazy"),
        (holder(__getattr__=object.__getattribute__), lambda item, case: item.size, "may come from __getattr__"),
        (holder(size=functools.cache(weight)), lambda item, case: item.size(), "_lru_cache_wrapper"),
        (holder(), lambda item, case: Span(2, 1).low, "Span needs its __new__"),
        (holder(), lambda item, case: Plant().size, r"Single\.__call__"),
        (holder(), lambda item, case: Lenient(case).value, "_missing_"),
        (holder(), lambda item, case: isinstance(item, Anything), r"Counted\.__instancecheck__"),
        (holder(), lambda item, case: isinstance(case / 2, np.floating), "isinstance"),
        (holder(), lambda item, case: len(list(Ring())), "a loop over a Ring"),
        (holder(), lambda item, case: len([1, 2][case / 2 :]), "where an integer is needed"),
        (holder(), lambda item, case: sum(range(3, step=2)), "range"),
        (holder(price=Euros(1)), lambda item, case: item.price + 1, r"Euros\.__add__"),
        (holder(rank=Rank.LOW), lambda item, case: item.rank < 2, r"Rank\.__lt__"),
        (holder(pair=Short(1)), lambda item, case: len(item.pair), r"Short\.__len__"),
        (holder(part=holder(__getattribute__=object.__getattribute__)), lambda x, case: x.part.a, "__getattribute__"),
        (holder(part=holder(__of_a_later_python__=weight)), lambda x, case: x.part.a, "__of_a_later_python__"),
        (holder(__deepcopy__=lambda self, memo: holder()), copies, "copies the model"),
        (holder(__getstate__=lambda self: {}), copies, "copies the model"),
        (holder(__reduce__=lambda self: (holder, ())), copies, "copies the model"),
        (holder(kind=type(holder(__del__=lambda self: None))), lambda x, case: bool(x.kind()), r"Holder\.__del__"),
    ],
)
def test_what_is_not_implemented_is_refused(item, function, words):
    with pytest.raises(Unsupported, match=words):
        lowered(function, item)


def doubles(item, case):
    for _ in range(case):
        item.pair = item.pair, item.pair


def test_what_nests_too_deeply_is_refused():
    item = holder()
    item.pair = item.lists = 0
    with pytest.raises(Unsupported, match="tuple"):
        lowered(doubles, item)
    for _ in range(5000):
        item.lists = [item.lists]
    with pytest.raises(Unsupported, match="nested too deeply"):
        lowered(lambda item, case: len(item.lists), item)


def test_a_signature_is_read_without_its_annotations():
    def function(a: "Unknown", /, b=1, *rest, c, d=2, **more): ...  # noqa: F821

    assert str(signature_of(function)) == "(a, /, b=1, *rest, c, d=2, **more)"
