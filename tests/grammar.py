"""Random programs in the compiled subset, and a little beyond it, with mistakes on purpose.

A rule is a list of templates, in which <name> stands for another rule. A template that begins with ! is a mistake or
is outside the subset, and is seldom chosen. The first templates of a rule, up to "|", end the recursion.
"""

import random
import re
import textwrap

RARE = 0.02  # the weight of a template with !; a program has some dozens of choices
DEPTH = 3

HEADER = """\
import abc, bisect, enum, functools, heapq, math
from collections import Counter, defaultdict, deque
from dataclasses import InitVar, dataclass, field
from typing import NamedTuple
import numpy as np
"""


def _each(text):
    return [line.strip() for line in text.replace(" ¦ ", "\n").strip().splitlines()]


EXPRESSIONS = {
    "digit": _each("0 ¦ 1 ¦ 2 ¦ 3 ¦ 5 ¦ 7"),
    "cmp": _each("< ¦ <= ¦ > ¦ >= ¦ == ¦ !="),
    "eq": _each("== ¦ !="),
    "cls": _each("A ¦ B ¦ C"),
    "index": _each("0 ¦ -1 ¦ 1 ¦ n % 2 ¦ -(n % 2) ¦ !9 ¦ !-9 ¦ !i ¦ !None ¦ !x"),
    "end": _each("!x ¦ None ¦ 0 ¦ 1 ¦ 2 ¦ -1 ¦ -2 ¦ 9 ¦ -9 ¦ n ¦ -n"),
    "int": _each("""
        <digit> ¦ -3 ¦ i ¦ n ¦ self.i ¦ o.a ¦ p.k ¦ LIMIT ¦ !self.missing ¦ !unknown ¦ !self.late ¦ !None ¦ |
        (<int> + <int>) ¦ (<int> - <int>) ¦ (<int> * <digit>) ¦ (<int> // 3) ¦ (<int> % -4) ¦ !(<int> // <int>)
        (<int> & <int>) ¦ (<int> ^ <int>) ¦ (<int> >> 1) ¦ (~<int>) ¦ (-<int>) ¦ abs(<int>) ¦ (<int> % 5) ** 2
        min(<int>, <int>) ¦ max(<ints>, default=<int>) ¦ sum(<ints>) ¦ len(<sized>) ¦ <ints>.count(<int>)
        int(<float>) ¦ round(<float>) ¦ math.floor(<float>) ¦ math.ceil(<int>) ¦ int(<bool>) ¦ divmod(<int>, 3)[1]
        (<int> if <bool> else <int>) ¦ (<int> or <int>) ¦ (<int> and <int>) ¦ self.ints[<index>] ¦ self.ring[<index>]
        <obj>.a ¦ <obj>.size() ¦ <obj>.total ¦ <obj>.scaled(<int>, by=<digit>) ¦ <obj>.KIND
        <cls>.KIND ¦ <obj>.depth()
        <cls>.make(<int>).a ¦ <pair>.k ¦ <pair>[0] ¦ <pair>.twice() ¦ <phase>.value ¦ <record>.key
        self.tally[<int>]
        fall(<int> % 6) ¦ even(<int> % 9) ¦ !fall(-1) ¦ !<maybe>.a ¦ !<obj>.extra ¦ !<obj>.size(1)
        !<ints>.index(<int>)
        next((k for k in <ints> if k <cmp> <int>), <int>) ¦ sum(k * <digit> for k in <ints> if k % 2)
        bisect.bisect_left(sorted(<ints>), <int>) ¦ int(self.grid[<index>, <index>]) ¦ int(np.argmax(<array>))
        min(self.keys, default=0) ¦ !len(<obj>) ¦ !int(<obj>) ¦ !round(<obj>) ¦ !math.floor(<obj>) ¦ !<obj>[<int>]
        !<obj>(<int>) ¦ !sum(<obj>) ¦ !len(<pair>) ¦ <used_int> ¦ <used_int> ¦ <used_int>
    """),
    "float": _each("""
        0.5 ¦ -1.25 ¦ 3.0 ¦ x ¦ self.x ¦ o.b ¦ p.w ¦ !math.inf ¦ !math.nan ¦ |
        (<float> + <float>) ¦ (<float> - <int>) ¦ (<float> * 0.75) ¦ (<int> / 4) ¦ !(<float> / <int>) ¦ (<float> % 1.5)
        (<float> // 0.5) ¦ abs(<float>) ¦ (-<float>) ¦ float(<int>) ¦ max(<float>, <float>) ¦ math.sqrt(abs(<float>))
        math.sin(<float>) ¦ !math.log(<float>) ¦ (<float> if <bool> else <float>) ¦ self.table.get(<int>, <float>)
        !self.table[<int>] ¦ <obj>.b ¦ <pair>.w ¦ float(<array>.sum()) ¦ float(<array>[<index>]) ¦ <record>.size
        float(sum(self.table.values())) ¦ !float(<obj>) ¦ !math.sqrt(<obj>) ¦ <used_float>
    """),
    "bool": _each("""
        True ¦ False ¦ n > 1 ¦ n % 2 == 0 ¦ self.flag ¦ |
        (<int> <cmp> <int>) ¦ (<float> <cmp> <int>) ¦ (<int> < <int> <= <int>) ¦ (not <bool>) ¦ (<bool> and <bool>)
        (<bool> or <bool>) ¦ (<int> in <ints>) ¦ (<int> in self.keys) ¦ (<int> not in self.table) ¦ bool(<sized>)
        (<maybe> is None) ¦ (<obj> is <maybe>) ¦ (<obj> <eq> <obj>) ¦ (<maybe> <eq> <maybe>) ¦ (<obj> in self.objects)
        bool(<obj>) ¦ (not <maybe>) ¦ isinstance(<maybe>, <cls>) ¦ (<pair> <cmp> <pair>) ¦ (<pair> <cmp> (<int>, 0.5))
        bool(<pair>) ¦ (<phase> is <phase>) ¦ (<phase> <eq> <phase>) ¦ bool(<phase>) ¦ (<record> <eq> <record>)
        (<ints> <eq> <ints>) ¦ any(k > <int> for k in <ints>) ¦ all(<ints>) ¦ (self.word <cmp> "m") ¦ (<obj> <eq> <int>)
        !(<obj> <cmp> <obj>) ¦ !(<record> <cmp> <record>) ¦ !(<int> in <obj>) ¦ !(<maybe> < <int>) ¦ <used_bool>
        <used_bool> ¦ <used_bool>
    """),
    "obj": _each("""
        o ¦ self.first ¦ self.second ¦ | ¦ <cls>(<int>) ¦ <cls>(<int>) ¦ self.objects[<index>] ¦ (<maybe> or o)
        (<obj> if <bool> else <obj>) ¦ max(self.objects, key=lambda k: k.a) ¦ !<cls>() ¦ !(<obj> + <obj>) ¦ !(-<obj>)
        !(<int> + <obj>) ¦ !min(self.objects) ¦ <used_obj> ¦ <used_obj>
    """),
    "maybe": _each("self.held ¦ o.next ¦ | ¦ <obj> ¦ <obj>.next ¦ (<obj> if <bool> else None)"),
    "pair": _each("p ¦ self.pair ¦ | ¦ Pair(<int>, <float>) ¦ Pair(k=<int>) ¦ max(<pair>, <pair>) ¦ <used_pair>"),
    "phase": _each("Phase.UP ¦ Phase.DOWN ¦ self.phase ¦ | ¦ Phase(<int> % 2) ¦ !Phase(<int>)"),
    "record": _each("self.record ¦ | ¦ Record(<int>) ¦ Record(<int>, <float>) ¦ !Record() ¦ !Record(1, sise=2.0)"),
    "ints": _each("""
        self.ints ¦ [1, 2] ¦ | ¦ [<int>, <int>, <int>] ¦ self.ints[<end>:<end>] ¦ self.ints[<end>:<end>:-1]
        sorted(<ints>) ¦ sorted(<ints>, key=lambda k: k % 3, reverse=<bool>) ¦ (<ints> + <ints>) ¦ (<ints> * 2)
        [k + <int> for k in <ints> if k != <int>] ¦ list(range(<int> % 4, 5)) ¦ list(self.ring) ¦ list(self.table)
        [k.a for k in self.objects] ¦ [j * k for j, k in enumerate(<ints>)] ¦ [j - k for j, k in zip(<ints>, <ints>)]
        list(reversed(<ints>)) ¦ sorted(self.keys) ¦ !list(<obj>)
    """),
    "array": _each("""
        self.array ¦ | ¦ (<array> * <float>) ¦ (<array> + <array>) ¦ np.maximum(<array>, 1.0) ¦ <array>[::-1]
        np.cumsum(<array>) ¦ np.where(<array> > <float>, <array>, 0.0) ¦ np.full(3, <float>) ¦ !np.zeros(<int>)
    """),
    "sized": _each("self.ring ¦ self.table ¦ self.keys ¦ self.objects ¦ self.heap ¦ | ¦ <ints>"),
    # Inside the classes' own methods.
    "own": _each("self.a ¦ self.a ¦ <digit> ¦ !self.aa ¦ | ¦ (<own> + <own>) ¦ (<own> % 3) ¦ self.size() ¦ self.KIND"),
    "decline": [
        "",
        "if not isinstance(other, <cls>): return NotImplemented",
        "if not isinstance(other, A): return False",
    ],
}

STATEMENTS = {
    "statement": [
        *_each("""
            i = <int> % 1009 ¦ x = <float> ¦ o = <obj> ¦ p = <pair> ¦ self.i = <int> % 1009 ¦ self.i += <int> % 7
            self.x = <float> ¦ self.x *= 0.5 ¦ self.flag = <bool> ¦ self.held = <maybe> ¦ self.first = <obj>
            self.pair = <pair> ¦ self.phase = <phase> ¦ self.record = <record> ¦ self.word = "z" if <bool> else "a"
            self.out.append(<int>) ¦ self.out.append(<int>) ¦ self.reals.append(<float>) ¦ self.flags.append(<bool>)
            self.flags.append(<bool>) ¦ <obj>.a = <int> % 1009 ¦ <obj>.a += 1 ¦ <obj>.next = <maybe> ¦ <obj>.bump()
            <obj>.total = <int> % 1009 ¦ i, self.i = self.i, <int> % 1009 ¦ i, x = <pair> ¦ self.ints = <ints>[:6]
            self.ints[<index>] = <int> % 1009 ¦ self.ints.append(<int> % 1009) ¦ self.ints.insert(<int>, <digit>)
            self.ints.sort() ¦ self.ints.reverse() ¦ self.ints += [<digit>] ¦ self.ring.append(<int> % 1009)
            self.ring.rotate(<int>) ¦ self.ring.appendleft(self.ring.pop()) ¦ self.table[<int>] = <float>
            self.table.pop(<int>, None) ¦ self.table.setdefault(<int>, <float>) ¦ self.keys.add(<int>)
            self.keys.discard(<int>) ¦ self.tally[<int>] += 1 ¦ self.objects.append(<obj>) ¦ self.late = <int>
            heapq.heappush(self.heap, (<float>, <int>)) ¦ if self.heap: heapq.heappop(self.heap)
            self.array += <float>
            self.array[<index>] = <float> ¦ self.array = <array>.copy() ¦ self.grid[<index>] += <digit>
            self.by_object[self.record_key] = <int> ¦ SEEN.append(<int>) ¦ <used_statement> ¦ <used_statement>
            !self.record.size += 1.0 ¦ !self.ints.remove(<int>) ¦ !self.ints.pop(<int>) ¦ !del self.table[<int>]
            !self.objects.remove(<obj>) ¦ !self.by_object[<obj>] = 1 ¦ !<obj>.extra = <int>
            !o += <obj> ¦ !i, x = <ints>
            !assert <bool>, f"at {i}" ¦ !raise LookupError(i, self.i) ¦ !self.ring.popleft(1) ¦ !p.k = 1 ¦ !self.i = "s"
            !self.objects.sort() ¦ !<obj>[<int>] = <int> ¦ !raise 5 ¦ !self.ints.apend(1) ¦ !i, n = <obj> ¦ !return
        """),
        "|",
        *["if <bool>:\n    <block>", "if <bool>:\n    <block>\nelse:\n    <block>"] * 5,
        *["for i in range(<int> % 4):\n    <block>", "for o in self.objects[:3]:\n    <block>"] * 2,
        "for i in <ints>[:3]:\n    if <bool>:\n        break\n    <block>\nelse:\n    <block>",
        "for i, x in self.table.copy().items():\n    if <bool>:\n        continue\n    <block>",
        "while self.fuel > 0 and <bool>:\n    self.fuel -= 1\n    <block>",
        "match <phase>:\n    case Phase.UP:\n        <block>\n    case _:\n        <block>",
        "match <int>:\n    case 0 | 1:\n        <block>\n    case 2 if <bool>:\n        <block>",
        "!for i in self.table:\n    self.table[i + 1] = 0.5",
        "!for i in <obj>:\n    break",
    ],
    "block": ["<statement>", "<statement>\n<statement>"],
    "setting": [
        "self.a = a\nself.b = a / 2\nself.next = None",
        "self.next, self.a = None, a\nself.b = 0.5 * self.size()",
        "self.next = None\nself.reset(a)",
        "prepare(self, a)",
        "!self.b = self.a / 2 if a > 4 else 0.0\nself.a, self.next = a, None",
        "!self.b = float(self.size()) if a > 4 else 0.0\nself.a, self.next = a, None",
        "!self.b = peek(self) if a > 4 else 0.0\nself.a, self.next = a, None",
        "!self.a, self.next = a, None\nif a < 5:\n    self.b = 1.0",
        "!self.a, self.b, self.next = a, 1.0, None\nif a > 4:\n    return a",
    ],
}

# What a class may define, and the expressions that then make use of it.
FEATURES = [
    ("def size(self):\n    return self.a + <digit>", {}),
    ("KIND = <digit>", {}),
    ("def __len__(self):\n    return <own> % 3", {"int": "len(<obj>)"}),
    ("def __bool__(self):\n    return <own> > 2", {}),
    ("def __eq__(self, other):\n    <decline>\n    return self.a % 2 == other.a % 2", {}),
    ("def __ne__(self, other):\n    return <own> > 1", {}),
    (
        "def __eq__(self, other):\n    return isinstance(other, A) and self.KIND == other.KIND\n"
        "def __hash__(self):\n    return hash(self.KIND)",
        {"statement": "self.by_object[<obj>] = <int>"},
    ),
    ("def __lt__(self, other):\n    <decline>\n    return self.a < other.a", {"bool": "(<obj> < <obj>)"}),
    ("def __gt__(self, other):\n    <decline>\n    return <own> > other.a", {"bool": "(<obj> < <obj>)"}),
    ("def __lt__(self, other):\n    return self.a < other.a", {"obj": "min(self.objects)", "bool": "(<obj> > <obj>)"}),
    ("def __le__(self, other):\n    return <own> <= other.a", {"bool": "(<obj> >= <obj>)"}),
    ("def __add__(self, other):\n    return <cls>((<own> + other.a) % 1009)", {"obj": "(<obj> + <obj>)"}),
    ("def __add__(self, other):\n    return NotImplemented", {}),
    ("def __radd__(self, other):\n    return <cls>(<own> % 1009)", {"obj": "(<int> + <obj>)"}),
    ("def __radd__(self, other):\n    return <cls>(<own> % 1009)", {"obj": "(<obj> + <obj>)"}),
    ("def __iadd__(self, other):\n    self.a += 1\n    return self", {"statement": "o += <obj>"}),
    ("def __mul__(self, other):\n    return <own> * 2", {"int": "(<obj> * <maybe>)"}),
    ("def __neg__(self):\n    return <cls>(-self.a)", {"obj": "(-<obj>)"}),
    ("def __abs__(self):\n    return <own>", {"int": "abs(<obj>)"}),
    ("def __float__(self):\n    return <own> / 2", {"float": "float(<obj>)", "int": "math.ceil(<obj>)"}),
    ("def __float__(self):\n    return <own> / 2", {"float": "math.sqrt(<obj>)", "bool": "math.isnan(<obj>)"}),
    ("def __int__(self):\n    return <own>", {"int": "int(<obj>)"}),
    ("def __index__(self):\n    return <own>", {"int": "int(<obj>)", "float": "float(<obj>)"}),
    ("def __round__(self):\n    return <own>", {"int": "round(<obj>)"}),
    ("def __floor__(self):\n    return <own>", {"int": "math.floor(<obj>)"}),
    ("def __call__(self, k):\n    return <own> + k", {"int": "<obj>(<int>)"}),
    ("def __contains__(self, k):\n    return (<own> + k) % 2", {"bool": "(<int> in <obj>)"}),
    ("def __getitem__(self, k):\n    return (self.a, 1, 2)[k % 4]", {"int": "<obj>[<int>]"}),
    ("def __setitem__(self, k, v):\n    self.a = (k + v) % 1009", {"statement": "<obj>[<int>] = <int>"}),
    (
        "def __len__(self):\n    return len(self.parts)\ndef __getitem__(self, k):\n    return self.parts[k]",
        {"int": "max(<obj>)"},
    ),
    ("def __repr__(self):\n    return 'item'", {}),
    ("def __deepcopy__(self, memo):\n    return self", {}),
    ("!def __iter__(self):\n    return iter([self.a])", {}),
    ("!def __getattr__(self, name):\n    if name[0] == '_':\n        raise AttributeError(name)\n    return 4", {}),
    ("!def __getattribute__(self, name):\n    return 4 if name == 'a' else object.__getattribute__(self, name)", {}),
    ("!def __setattr__(self, name, v):\n    object.__setattr__(self, name, v % 5 if name == 'a' else v)", {}),
    ("!def __new__(cls, *args):\n    made = object.__new__(cls)\n    made.extra = 3\n    return made", {}),
    ("!def __getstate__(self):\n    return vars(self) | {'a': self.a + 1}", {}),
    ("!def __del__(self):\n    pass", {}),
    ("!a = Capped()", {}),
    ("!@functools.cached_property\ndef extra(self):\n    return self.a", {"int": "<obj>.extra"}),
    ("!@logged\ndef size(self):\n    return self.a", {}),
    ("!@abc.abstractmethod\ndef unwritten(self):\n    pass", {}),
    ("!__hash__ = None", {}),
]
PAIR_FEATURES = [
    ("def __add__(self, other):\n    return Pair(self.k + other.k, self.w)", {"pair": "(<pair> + <pair>)"}),
    ("def __rmul__(self, other):\n    return Pair(self.k * other % 1009)", {"pair": "(<int> * <pair>)"}),
    ("def __neg__(self):\n    return Pair(-self.k)", {"pair": "(-<pair>)"}),
    ("def __bool__(self):\n    return self.k > 2", {}),
    ("def __lt__(self, other):\n    return self.w < other[1]", {}),
    ("def __eq__(self, other):\n    return self.k == other[0]", {}),
    ("@property\ndef area(self):\n    return self.k * self.w", {"float": "<pair>.area"}),
    ("!def __len__(self):\n    return 7", {}),
    ("!def __getitem__(self, k):\n    return 7", {}),
]
PHASE_FEATURES = [
    ("def __bool__(self):\n    return self.value > 0", {}),
    ("def __lt__(self, other):\n    return self.value > other.value", {"bool": "(<phase> > <phase>)"}),
    ("def __invert__(self):\n    return Phase(1 - self.value)", {"bool": "(~<phase> is Phase.UP)"}),
    ("@property\ndef cost(self):\n    return self.value + 2", {"int": "<phase>.cost"}),
    ("!@classmethod\ndef _missing_(cls, value):\n    return cls.UP", {}),
]
RECORD_FEATURES = [
    ("scale: InitVar[float] = 2.0\ndef __post_init__(self, scale):\n    SEEN.append(int(scale))", {}),
    ("steps: list = field(default_factory=list, compare=False)", {"statement": "self.record.steps.append(<int>)"}),
    ("!def __post_init__(self):\n    self.size += 1.0", {}),
]
EXPRESSIONS["base"] = _each("object ¦ object ¦ abc.ABC ¦ !metaclass=Counting")
EXPRESSIONS["options"] = _each("eq=True ¦ order=True ¦ frozen=True ¦ slots=True ¦ eq=False ¦ frozen=True, slots=True")
EXPRESSIONS["enum"] = _each("enum.Enum ¦ enum.Enum ¦ enum.IntEnum ¦ !float, enum.Enum")
EXPRESSIONS["parent"] = _each("A ¦ B")

PROGRAM = """
LIMIT, SEEN = 4, [0]
def fall(k):
    return 0 if k == 0 else k % 2 + fall(k - 1)
def even(k):
    return 1 if k == 0 else odd(k - 1)
def odd(k):
    return 0 if k == 0 else even(k - 1)
def prepare(item, a):
    item.a, item.b, item.next = a, 1.5, None
def peek(item):
    return item.a / 2
def logged(method):
    @functools.wraps(method)
    def wrapper(self):
        SEEN.append(1)
        return method(self) + 1
    return wrapper
class Capped:
    def __get__(self, item, cls=None):
        return vars(item)["a"]
    def __set__(self, item, value):
        vars(item)["a"] = min(value, 3)
class Counting(type):
    def __call__(cls, *args):
        SEEN.append(2)
        return super().__call__(*args)
class Pair(NamedTuple):
    k: int
    w: float = 0.25
    def twice(self):
        return 2 * self.k
    <pair_features>
class Phase(<enum>):
    DOWN = 0
    UP = 1
    <phase_features>
@dataclass(<options>)
class Record:
    key: int
    size: float = 1.0
    <record_features>
class Root(<base>):
    KIND, parts = 1, [2, 6]
    def size(self):
        return self.a
    def reset(self, a):
        self.a, self.b = a, 2.5
    def bump(self):
        self.a = (self.a + self.size()) % 1009
    def scaled(self, k, *, by=2):
        return (self.a + k) * by
    def depth(self):
        return 0 if self.next is None else 1 + self.next.depth()
    @classmethod
    def make(cls, a):
        return cls(a + cls.KIND)
    @property
    def total(self):
        return self.a + self.KIND
    @total.setter
    def total(self, value):
        self.a = value - self.KIND
class A(Root):
    def __init__(self, a):
        <setting>
    <common_features>
class B(A):
    def bump(self):
        super().bump()
        self.b += 1.0
    <features>
class C(<parent>):
    def __init__(self, a):
        super().__init__(a % 11)
        self.extra = <digit>
    <features>
class Key:
    pass
class Case:
    def __init__(self):
        self.n, self.i, self.x, self.flag, self.word, self.fuel = 0, 3, 1.5, False, "k", 20
        self.first, self.second, self.held = A(1), <cls>(2), None
        self.objects, self.record_key = [self.first, B(3), C(4)], Key()
        self.pair, self.phase, self.record = Pair(2, 0.5), Phase.UP, Record(1)
        self.ints, self.ring, self.heap = [4, 1, 3], deque([1, 2, 3], maxlen=5), []
        self.table, self.keys, self.tally, self.by_object = {1: 0.5, 3: 2.0}, {2, 5}, Counter(), {}
        self.array, self.grid = np.array([0.5, 2.0, -1.0]), np.zeros((2, 2), int)
        self.out, self.reals, self.flags = [], [], []
    def step(self, count):
        self.n += 1
        n, i, x, o, p = self.n, self.i, self.x, self.second, self.pair
        <block>
        <block>
        <block>
        <block>
        <block>
        <block>
        <block>
        self.out.append(i)
        self.reals.append(x)
        self.second, self.pair = o, p
"""


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.rules = EXPRESSIONS | STATEMENTS
        for kind in ("int", "float", "bool", "obj", "pair", "statement"):
            self.rules[f"used_{kind}"] = [self.rules[kind][0]]
        self.features = {
            "common_features": (FEATURES, 4, True),
            "features": (FEATURES, 2, False),
            "pair_features": (PAIR_FEATURES, 2, True),
            "phase_features": (PHASE_FEATURES, 1, True),
            "record_features": (RECORD_FEATURES, 1, True),
        }

    def _pick(self, options, rare=RARE):
        texts = [option if isinstance(option, str) else option[0] for option in options]
        return self.random.choices(options, [rare if text.startswith("!") and text != "!=" else 1 for text in texts])[0]

    def _members(self, name):
        options, most, always_there = self.features[name]
        chosen = [self._pick(options, 10 * RARE) for _ in range(self.random.randint(0, most))]
        for _, uses in chosen if always_there else ():
            for kind, use in uses.items():
                self.rules[f"used_{kind}"] += [use] * 4
        return "\n".join(text.lstrip("!") for text, _ in chosen) or "pass"

    def _template(self, name, depth):
        if name in self.features:
            return self._members(name)
        options = self.rules[name]
        if "|" in options and (depth > DEPTH or (name != "statement" and self.random.random() < 0.25)):
            options = options[: options.index("|")]
        chosen = self._pick([option for option in options if option != "|"], 4 * RARE if name == "setting" else RARE)
        return chosen if chosen == "!=" else chosen.removeprefix("!")

    def expand(self, text, depth=0):
        def replace(match):
            name = match[2]
            deeper = depth + (name != "block" and not name.startswith("used_"))
            inner = self.expand(self._template(name, depth), deeper)
            return textwrap.indent(inner, match[1]) if match[1] else inner

        return re.sub(r"(^ +)?<(\w+)>", replace, text, flags=re.MULTILINE)


def program(seed):
    """The source of a module whose class Case has a method step."""
    return HEADER + Writer(seed).expand(PROGRAM)
