"""Classes that stand, in compiled code, for objects whose state is not in their attributes.

The compiler treats a stand-in as any other class. Only reading an object into the image, writing it back and making a
new one go through the functions here.
"""

import ast
import gc
import itertools
import sys
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache, partial
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, ClassVar, NamedTuple

from .classes import MISSING, is_standard_file

MOST_KEPT = 1 << 16  # of each kind; far more than one program has
Read = Callable[[str], Any]  # gives an attribute of the object in the heap


class StandIn:
    desim_real: ClassVar[Any]  # the class that `isinstance` sees
    desim_cells: ClassVar[dict[str, type]] = {}  # the stand-in of each attribute that holds a cell
    desim_is_outside: ClassVar[bool] = False  # its state stays in the Python object, which is therefore never copied

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return getattr(item, name, default)

    @staticmethod
    def desim_write(item: Any, name: str, value: Any) -> None:
        setattr(item, name, value)

    @classmethod
    def desim_new(cls, read: Read) -> Any:
        """An object whose attributes are written next."""
        raise NotImplementedError


class Cell(StandIn):
    """A variable that nested functions share."""

    desim_real = CellType
    desim_key: ClassVar[tuple[str, str, str]]  # for `named_cell`

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return next(iter(gc.get_referents(item)), default)

    @classmethod
    def desim_new(cls, read: Read) -> Any:
        return CellType()


@lru_cache(maxsize=MOST_KEPT)
def named_cell(file: str, outermost: str, name: str) -> type[Cell]:
    return type(f"the variable '{name}'", (Cell,), {"desim_key": (file, outermost, name)})


def cell_class(code: CodeType, name: str) -> type[Cell]:
    """One for each name within an outermost function, so that each variable has a type of its own."""
    outermost = code.co_qualname.partition(".<locals>")[0].partition(".<lambda>")[0]
    return named_cell(code.co_filename, outermost, name)


class Closure(StandIn):
    """A nested function or a lambda. It has an attribute for each of its cells, and for its defaults."""

    desim_real = FunctionType
    desim_template: ClassVar[FunctionType]  # has the code and the globals

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        names = item.__code__.co_freevars
        return item.__closure__[names.index(name)] if name in names else getattr(item, name, default)

    @staticmethod
    def desim_write(item: Any, name: str, value: Any) -> None:
        if name not in item.__code__.co_freevars:
            setattr(item, name, value)

    @classmethod
    def desim_new(cls, read: Read) -> Any:
        code = cls.desim_template.__code__
        return FunctionType(code, cls.desim_template.__globals__, closure=tuple(map(read, code.co_freevars)))


_closures: dict[Hashable, type[Closure]] = {}


class Default(NamedTuple):
    """Stands in a template for the default that each closure holds."""

    attribute: str
    key: int | str


def known_closure(function: FunctionType) -> type[Closure] | None:
    return _closures.get((id(function.__code__), id(function.__globals__)))


def closure_class(code: CodeType, names: dict[str, Any], defaults: int, named: Iterable[str]) -> type[Closure]:
    """For a function with these globals, so many defaults, and these keyword-only parameters that have one."""
    key = (id(code), id(names))
    if key not in _closures:
        template = FunctionType(code, names, closure=tuple(CellType() for _ in code.co_freevars))
        template.__defaults__ = tuple(Default("__defaults__", i) for i in range(defaults))
        template.__kwdefaults__ = {name: Default("__kwdefaults__", name) for name in named}
        cells = {name: cell_class(code, name) for name in code.co_freevars}
        _closures[key] = type(code.co_name, (Closure,), {"desim_template": template, "desim_cells": cells})
        vars(template)["desim_closure"] = _closures[key]
    return _closures[key]


class Variable(StandIn):
    """A global, or an attribute of a class, that may have another value in the next run or later in this one."""

    def __init__(self, holder: Any, name: str) -> None:
        self.holder, self.name = holder, name

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return (item.holder if isinstance(item.holder, dict) else vars(item.holder)).get(item.name, default)

    @staticmethod
    def desim_write(item: Any, name: str, value: Any) -> None:
        if isinstance(item.holder, dict):
            item.holder[item.name] = value
        else:
            setattr(item.holder, item.name, value)


_variables: dict[tuple[int, str], Variable] = {}


def variable(holder: Any, name: str) -> Variable:
    """The one object that stands for it. It has a class of its own, and so its value has a type of its own."""
    if len(_variables) > MOST_KEPT:
        _variables.clear()
    if (id(holder), name) not in _variables:
        _variables[id(holder), name] = type(f"the variable '{name}'", (Variable,), {})(holder, name)
    return _variables[id(holder), name]


class Count(StandIn):
    """An itertools.count by whole steps."""

    desim_real = itertools.count

    def __init__(self, start: int = 0, step: int = 1) -> None:
        self.value, self.step = start | 0, step | 0

    def __next__(self) -> int:
        value = self.value
        self.value = value + self.step
        return value

    @staticmethod
    def state(item: Any) -> tuple[Any, ...]:
        """Only its repr tells."""
        try:
            return (*ast.literal_eval(repr(item).removeprefix("count")[:-1] + ",)"), 1)[:2]
        except ValueError:
            return MISSING, MISSING

    @staticmethod
    def desim_read(item: Any, name: str, default: Any) -> Any:
        return dict(zip(("value", "step"), Count.state(item), strict=True)).get(name, default)

    @staticmethod
    def desim_write(item: Any, name: str, value: Any) -> None:
        old, step = Count.state(item)
        if name == "value" and step:
            deque(itertools.islice(item, (value - old) // step), 0)

    @classmethod
    def desim_new(cls, read: Read) -> Any:
        return itertools.count(read("value"), read("step"))


def callable_parts(value: Any) -> tuple[type, tuple[Any, ...]] | None:
    """The class and the items of the Record that holds a bound method or a partial; None for anything else."""
    if type(value) is partial:
        return partial, (value.func, value.args, value.keywords)
    owner = getattr(value, "__self__", None) if type(value) in (MethodType, BuiltinMethodType) else None
    if owner is None or isinstance(owner, ModuleType):
        return None
    function = getattr(value, "__func__", None)
    is_own = isinstance(function, FunctionType) and not is_standard_file(function.__code__.co_filename)
    if is_own or isinstance(function, type):
        return MethodType, (function, owner)
    return None if isinstance(owner, type) else (MethodType, (sys.intern(value.__name__), owner))
