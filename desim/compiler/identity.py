"""Whether interpreted code may ask which object a call of min(), max() or abs() has returned.

These return one of their arguments, so `min(a, b) is a` compares two Duals, and Python has no hook for `is`. The
user's source is read instead. Variables, attributes and results between which an object may pass are joined into
groups (Steensgaard 1996), with attributes and functions told apart by name alone. A call is suspect if its result
is in a group with an operand of `is`, `id()` or a test of type. In doubt it is suspect, which costs only IPA.
"""

import ast
import dis
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from types import CodeType, FrameType, FunctionType
from typing import Any

from .classes import class_attribute, is_generated, is_standard_file
from .source import Definition, codes_in, definition, is_ours
from .types import Unsupported

EXTREMES = ("min", "max", "np.minimum", "np.maximum")
# Calls that keep no argument and return none: built-ins, and the verbs of a Simulation.
KEEP_NOTHING = frozenset(
    """len range float int bool round isinstance print str repr exp log sqrt index count
    schedule spawn cancel pending set set_speed record record_since remaining draw sample stamp""".split()
)
CONTAINER_METHODS = frozenset(name for cls in (list, dict, set, deque) for name in dir(cls) if name[0] != "_")
TESTS = frozenset({"id", "type", "is_", "is_not", "hasattr"})
NUMBER_CLASSES = frozenset({"float", "int", "Dual", "Number", "Real"})
BY_NAME = frozenset({"getattr", "setattr", "vars", "__dict__", "attrgetter", "astuple", "asdict"})
IMPLICIT = ("__getitem__", "__setitem__", "__call__", "__iter__", "__next__")
MOST_ARGUMENTS = 32  # that are followed into a *parameter
TESTED = "tested"  # the group of all that is asked for its identity


def _last_name(node: ast.AST) -> str:
    return node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""


def _end(node: ast.expr, filename: str) -> Hashable:
    return filename, node.end_lineno, node.end_col_offset


@lru_cache(maxsize=1024)
def _call_at(code: CodeType, filename: str, offset: int) -> ast.Call | None:
    """The call that this instruction makes."""
    _, line, _, column = list(code.co_positions())[offset // 2]
    if dis.opname[code.co_code[offset]] == "COMPARE_OP":
        return None
    try:
        nodes = ast.walk(definition(code, filename))
    except Unsupported:
        return None
    return next((n for n in nodes if isinstance(n, ast.Call) and _end(n, "") == ("", line, column)), None)


@lru_cache(maxsize=1024)
def _is_extreme(call: ast.Call | None) -> bool:
    return call is not None and ast.unparse(call.func) in EXTREMES and not call.keywords


def calls_min_or_max(frame: FrameType) -> bool:
    return _is_extreme(_call_at(frame.f_code, frame.f_code.co_filename, frame.f_lasti))


@lru_cache(maxsize=1024)
def _may_test(code: CodeType) -> bool:
    """For code whose flows cannot be followed."""
    steps = (step for part in codes_in(code) for step in dis.get_instructions(part))
    return any(step.opname == "IS_OP" or (step.opname == "LOAD_GLOBAL" and step.argval in TESTS) for step in steps)


class Groups:
    """The groups of one model's code. An attribute, a global and a function's result are all known as ".name"."""

    def __init__(self, code: Iterable[Any]) -> None:
        self._parents: dict[Hashable, Hashable] = {}
        self._parameters: defaultdict[str, list[list[Hashable]]] = defaultdict(list)  # by the name that is called
        self._stored: set[str] = set()  # attributes that are assigned to, which may hold any function
        self._seen: set[Hashable] = set()  # the calls
        self._blind = False  # some code that tests identities cannot be read
        self._by_name = False  # attributes are reached by getattr() or the like, so they cannot be told apart
        trees = {f: tree for f in code if isinstance(f, FunctionType) and (tree := self._tree(f))}
        places = {function: self._declare(function.__code__, tree) for function, tree in trees.items()}
        for cls in (item for item in code if isinstance(item, type)):
            self._declare_class(cls, places.get(class_attribute(cls, "__init__"), []))
        for function, tree in trees.items():
            self._read(function.__code__, tree)
        if self._by_name:
            named = [place for pair in self._parents.items() for place in pair if isinstance(place, str)]
            self._join(*(place for place in named if place[0] == "."))

    def is_suspect(self, call: ast.Call | None, code: CodeType) -> bool:
        if self._blind:
            return True
        if call is None or _end(call, code.co_filename) not in self._seen:  # the model was not seen to lead here
            return _may_test(code) or TESTED in self._parents or TESTED in self._parents.values()
        return self._find(_end(call, code.co_filename)) == self._find(TESTED)

    def _tree(self, function: FunctionType) -> Definition | None:
        if is_generated(function) or is_standard_file(function.__code__.co_filename):  # such as a dataclass's __repr__
            return None
        try:
            return definition(function.__code__, function.__code__.co_filename)
        except Unsupported:
            self._blind |= _may_test(function.__code__)
            return None

    def _find(self, place: Hashable) -> Hashable:
        while (parent := self._parents.get(place, place)) != place:
            self._parents[place] = place = self._parents.get(parent, parent)
        return place

    def _join(self, *places: Hashable) -> None:
        roots = [self._find(place) for place in places if place is not None]
        for root in roots if len(roots) > 1 else ():
            self._parents[root] = roots[0]

    def _declare(self, code: CodeType, tree: Definition) -> list[list[Hashable]]:
        """Note the places of the function's parameters, as they line up with the arguments of a call."""
        names = [arg.arg for arg in (*tree.args.posonlyargs, *tree.args.args, *tree.args.kwonlyargs)]
        places: list[Hashable] = [(code, name) for name in names]
        starred: list[Hashable] = [(code, arg.arg) for arg in (tree.args.vararg, tree.args.kwarg) if arg]
        forms = [places[1:]] if names[:1] in (["self"], ["cls"]) else [places]
        if "." in code.co_qualname and forms == [places]:  # it may be a method all the same
            forms.append(places[1:])
        forms = [form + starred[:1] * MOST_ARGUMENTS for form in forms]
        self._parameters[code.co_name] += forms
        for name in names:
            self._join((code, name), name + "=")
        decorators = [_last_name(node) for node in getattr(tree, "decorator_list", ())]
        if starred or code.co_name in (*IMPLICIT, "<lambda>") or "setter" in decorators:
            self._join("." + code.co_name, *forms[0], *starred)
        self._stored |= {n.attr for n in ast.walk(tree) if isinstance(n, ast.Attribute) and type(n.ctx) is ast.Store}
        return forms

    def _declare_class(self, cls: type, forms: list[list[Hashable]]) -> None:
        initialiser = class_attribute(cls, "__init__")
        if is_generated(initialiser):
            names = initialiser.__code__.co_varnames[1:]
            forms = [["." + name for name in names]]
            for name in names:  # __post_init__ may take it
                self._join("." + name, name + "=")
        elif issubclass(cls, tuple):  # its fields can be read by position, too
            self._join("." + cls.__name__, *("." + name for name in getattr(cls, "_fields", ())))
            self._stored.add(cls.__name__)
        self._parameters[cls.__name__] += forms

    def _read(self, code: CodeType, tree: Definition) -> None:
        own = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        own |= {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}
        own -= {name for n in ast.walk(tree) if isinstance(n, ast.Global | ast.Nonlocal) for name in n.names}
        self._code, self._own = code, own
        if isinstance(tree, ast.Lambda):
            self._join("." + code.co_name, self._value(tree.body))
        for statement in tree.body if isinstance(tree, ast.FunctionDef) else ():
            self._value(statement)

    def _value(self, node: ast.AST | None) -> Hashable:
        """The place that stands for this expression's value and all that it holds; None for a new number."""
        if isinstance(node, ast.Name | ast.Attribute):
            return self._named(node)
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.Assign):
            for target in node.targets:
                self._assign(target, node.value)
            return None
        if isinstance(node, ast.Compare):
            self._compare(node)
            return None
        if isinstance(node, ast.For | ast.comprehension):
            self._assign(node.target, node.iter)
        parts = {child: self._value(child) for child in ast.iter_child_nodes(node)} if node else {}
        if isinstance(node, ast.Subscript):
            self._join(parts[node.value], *("." + name for name in IMPLICIT if self._parameters[name]))
            return parts[node.value]
        if isinstance(node, ast.Return | ast.Yield | ast.YieldFrom):
            self._join("." + self._code.co_name, *parts.values())
        elif isinstance(node, ast.Match) and any(isinstance(n, ast.MatchClass | ast.MatchAs) for n in ast.walk(node)):
            self._join(TESTED, parts[node.subject])
        elif isinstance(node, ast.FunctionDef | ast.Lambda):  # a nested one: all that it is given or returns is one
            inner = [(self._code, n.arg) for n in ast.walk(node.args) if isinstance(n, ast.arg)]
            self._join(node, "." + self._code.co_name, "." + getattr(node, "name", ""), *inner, *parts.values())
            return node
        elif isinstance(node, ast.BinOp | ast.AugAssign) and not isinstance(node.op, ast.Add | ast.Mult | ast.BitOr):
            return None  # those three may also join containers
        elif isinstance(node, ast.expr | ast.AugAssign | ast.AnnAssign | ast.keyword | ast.withitem):
            passed = [place for child, place in parts.items() if child is not getattr(node, "test", None)]
            self._join(node, *passed)
            return node
        return None

    def _named(self, node: ast.Name | ast.Attribute) -> Hashable:
        name = _last_name(node)
        if isinstance(node, ast.Name) and name in self._own:
            return self._code, name
        if isinstance(node, ast.Attribute):
            self._value(node.value)
        if name in BY_NAME and self._code.co_name != "__init__":
            self._by_name = True
            return "."
        if name in TESTS and (isinstance(node, ast.Name) or name.startswith("is_")):
            return TESTED
        return "." + name

    def _assign(self, target: ast.expr, value: ast.expr) -> None:
        both = [node.elts for node in (target, value) if isinstance(node, ast.Tuple)]
        starred = any(isinstance(item, ast.Starred) for items in both for item in items)
        if len(both) == 2 and len(both[0]) == len(both[1]) and not starred:
            for pair in zip(*both, strict=True):
                self._assign(*pair)
        else:
            self._join(self._value(target), self._passed(value))

    def _passed(self, node: ast.expr) -> Hashable:
        """As `_value`. A function that is passed on may be called under any name."""
        place = self._value(node)
        for parameters in self._parameters.get(_last_name(node), ()) if isinstance(place, str) else ():
            self._join(place, *parameters)
        return place

    def _compare(self, node: ast.Compare) -> None:
        operands = [node.left, *node.comparators]
        places = [self._value(operand) for operand in operands]
        for i, op in enumerate(node.ops):
            if isinstance(op, ast.Is | ast.IsNot) and not any(isinstance(x, ast.Constant) for x in operands[i : i + 2]):
                self._join(TESTED, *places[i : i + 2])

    def _call(self, node: ast.Call) -> Hashable:
        name, result = _last_name(node.func), _end(node, self._code.co_filename)
        self._seen.add(result)
        callee = self._value(node.func)
        args = [self._passed(arg) for arg in node.args]
        keywords = {f"{keyword.arg}=": self._passed(keyword.value) for keyword in node.keywords}
        known = self._parameters.get(name) if isinstance(callee, str) else None
        for parameters in known or ():
            spread = any(isinstance(arg, ast.Starred) for arg in node.args)
            for pair in [(*args, *parameters, callee)] if spread else zip(args, parameters, strict=False):
                self._join(*pair)
        for keyword, place in keywords.items():
            self._join(keyword, "." + keyword[:-1], place)
        if name == "isinstance" and NUMBER_CLASSES & {_last_name(n) for arg in node.args[1:] for n in ast.walk(arg)}:
            self._join(TESTED, args[0])
        is_method = isinstance(node.func, ast.Attribute)
        if known:
            self._join(result, callee)
        if name in KEEP_NOTHING and (is_method or name != "set"):
            return result
        if not known or name in CONTAINER_METHODS:
            receiver = self._value(node.func.value) if isinstance(node.func, ast.Attribute) else None
            variable = callee != "." + name or name in self._stored  # else every append() would be in one group
            self._join(result, receiver, callee if variable else None, *args, *keywords.values())
        return result


_groups = lru_cache(maxsize=16)(Groups)
_thread = threading.local()


@contextmanager
def looking_at(code: Callable[[], Iterable[Any]]) -> Iterator[None]:
    """Name the classes and functions of the model that this thread runs. They are read only if the need arises."""
    before = getattr(_thread, "groups", None)
    _thread.groups = cache(lambda: _groups(frozenset(code())))
    try:
        yield
    finally:
        _thread.groups = before


def identity_is_tested(frame: FrameType) -> bool:
    """Whether the result of the call that this frame is making may be asked for its identity."""
    code, groups = frame.f_code, getattr(_thread, "groups", None)
    if is_ours(code):
        return False
    return groups().is_suspect(_call_at(code, code.co_filename, frame.f_lasti), code) if groups else _may_test(code)
