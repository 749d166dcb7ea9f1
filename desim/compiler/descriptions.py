"""The kinds of thing that a cached program may depend on, and all that lowering can learn from each.

A describer gives plain facts, and the further things that are part of this one. Two things whose descriptions are
equal must lead to the same program. To add a kind, write its describer and list it in KINDS.
"""

import copyreg
import dataclasses
import sys
import types
from collections import Counter, defaultdict, deque, namedtuple
from collections.abc import Callable, Sequence
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .classes import MISSING, is_plain, is_standard
from .primitives import Primitive
from .sorted_lists import GETTERS, getter_arguments

Description = tuple[Any, Sequence[Any]]
PLAIN = frozenset({type(None), bool, int, float, str, bytes, type(...)})  # these describe themselves
VALUES = (tuple, types.CodeType, int, float, str, np.generic)  # it does not matter which of two equal ones is used
_CONTAINERS = (list, dict, set, deque, defaultdict, Counter, np.ndarray)
_LAID_OUT = ("random", "logging", "itertools", "datetime")  # whose objects are stood in for or held
_HEAP_TYPE = 1 << 9
_ADDED_LATER = {"__slotnames__", "__annotations__", "__annotations_cache__"}  # by Python, to a class that is in use


class Unknown(Exception):
    """The cache does not know how to store or check this, so the program is lowered at every start."""


def _constant(value: Any) -> Any:
    if isinstance(value, types.CodeType):
        return _code_facts(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def _code_facts(code: types.CodeType) -> Any:
    place = code.co_filename, code.co_qualname, code.co_firstlineno, code.co_linetable
    counts = code.co_flags, code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return place, counts, names, code.co_code, code.co_exceptiontable, [_constant(x) for x in code.co_consts]


def _code(code: types.CodeType) -> Description:
    if "@pytest_ar" in code.co_names:  # nothing proves that the source which was lowered is this code's
        raise Unknown(code.co_qualname)
    return _code_facts(code), ()


def _function(function: types.FunctionType) -> Description:
    """What its globals and cells hold is among the assumptions, where it is read."""
    facts = function.__module__, function.__name__, function.__qualname__, sorted(function.__dict__)
    keywords = function.__kwdefaults__
    defaults = function.__defaults__, keywords, tuple((keywords or {}).items())
    return facts, (function.__code__, function.__globals__, function.__closure__, *defaults)


def _entry(name: str, value: Any) -> Any:
    """Special methods are looked at though nothing calls them. The value of any other entry is an assumption."""
    method = value.__func__ if isinstance(value, staticmethod | classmethod) else value
    if name.startswith("__") and name != "__init__" and isinstance(method, types.FunctionType):
        return name, type(value).__name__, method.__module__, _code_facts(method.__code__)
    return name, type(value).__name__


def _comes_with_python(cls: type) -> bool:
    """Or with NumPy. A class made by `exec` may give a standard module as its own, but is not found there."""
    is_found = getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls
    return is_standard(cls) and (is_found or not cls.__flags__ & _HEAP_TYPE)


def _class(cls: type) -> Description:
    name = str(cls.__module__), cls.__qualname__, cls.__name__
    if _comes_with_python(cls):
        return name, ()
    entries = [_entry(key, value) for key, value in vars(cls).items() if key not in _ADDED_LATER]
    abstract = sorted(getattr(cls, "__abstractmethods__", ()))
    has_reducer = cls in copyreg.dispatch_table  # type: ignore[attr-defined]
    parts = [type(cls), cls.__mro__[1:], vars(cls).get("_fields") if issubclass(cls, tuple) else None]
    parts += vars(cls).get("__dataclass_fields__", {}).values()
    if issubclass(cls, Enum):
        parts += cls.__members__.items()
    return (name, entries, abstract, has_reducer, cls.__dictoffset__), parts


def _field(field: dataclasses.Field[Any]) -> Description:
    role = repr(field._field_type)  # type: ignore[attr-defined]
    return (field.name, role), (field.init, field.hash, field.compare, field.default, field.default_factory)


def _member(member: Enum) -> Description:
    return member._name_, (type(member), member._value_)


def _scalar(value: Any) -> Description:
    """Of a subclass, or of NumPy's."""
    if isinstance(value, np.generic):
        return (value.dtype.str, value.tobytes()), (type(value),)
    base = next(base for base in (int, float, str) if isinstance(value, base))
    return base.__repr__(value), (type(value),)  # type: ignore[arg-type]


def _tuple(items: tuple[Any, ...]) -> Description:
    return None, (type(items), *tuple.__iter__(items))


def _module(module: types.ModuleType) -> Description:
    return module.__name__, (type(module),)


def _built_in(function: Any) -> Description:
    """It is known by where it is found, or by its owner."""
    name: str = function.__name__
    owner = getattr(function, "__self__", None)
    if owner is not None and not isinstance(owner, types.ModuleType):
        return name, (owner,)
    home = getattr(function, "__module__", None) or "numpy"  # a ufunc may name none
    if getattr(sys.modules.get(home), name, None) is not function:
        raise Unknown(name)
    return (home, name), ()


def _compiled_function(function: Any) -> Description:
    return (function.__module__, function.__qualname__), ()


def _slot(descriptor: Any) -> Description:
    return descriptor.__name__, (type(descriptor), descriptor.__objclass__)


def _tuple_field(descriptor: Any) -> Description:
    return descriptor.__reduce__()[1][0], ()


def _wrapper(method: Any) -> Description:
    return None, (type(method), method.__func__)


def _bound(method: types.MethodType) -> Description:
    return None, (method.__func__, method.__self__)


def _property(attribute: property) -> Description:
    return None, (type(attribute), attribute.fget, attribute.fset)


def _getter(getter: Any) -> Description:
    return None, (type(getter), getter_arguments(getter))


def _dtype(dtype: np.dtype[Any]) -> Description:
    return repr(dtype), ()


def _primitive(primitive: Primitive) -> Description:
    return primitive.meaning, ()


def _by_class(item: Any) -> Description:
    """Lowering does not look inside it. If the program uses its contents, they are laid out anew for each run."""
    return item is MISSING, (type(item),)


_DATACLASS_MARKS = type(dataclasses.MISSING), type(vars(dataclasses)["_HAS_DEFAULT_FACTORY"])
_SLOTS = (
    types.MemberDescriptorType,
    types.GetSetDescriptorType,
    types.WrapperDescriptorType,
    types.MethodDescriptorType,
)

# The first that fits is taken. Each serves subclasses too.
KINDS: list[tuple[Any, Callable[[Any], Description]]] = [
    (types.CodeType, _code),
    (types.FunctionType, _function),
    (type, _class),
    (dataclasses.Field, _field),
    (Enum, _member),
    ((int, float, str, np.number, np.bool_), _scalar),
    (tuple, _tuple),
    (types.ModuleType, _module),
    ((types.BuiltinFunctionType, np.ufunc, type(np.sum)), _built_in),
    (_SLOTS, _slot),
    (type(vars(namedtuple("Any", "field"))["field"]), _tuple_field),
    ((staticmethod, classmethod), _wrapper),
    (types.MethodType, _bound),
    (property, _property),
    (GETTERS, _getter),
    (np.dtype, _dtype),
    (Primitive, _primitive),
    ((cached_property, types.DynamicClassAttribute), _by_class),  # compiled code never calls these
    ((types.CellType, type(NotImplemented), *_DATACLASS_MARKS), _by_class),
]


@lru_cache(maxsize=1024)
def describer(cls: type) -> Callable[[Any], Description]:
    for kind, describe in KINDS:
        if issubclass(cls, kind):
            return describe
    if cls.__module__.startswith("numpy.random"):
        return _by_class
    if cls.__name__ == "cython_function_or_method":
        return _compiled_function
    if cls in _CONTAINERS or is_plain(cls) or cls.__module__.partition(".")[0] in _LAID_OUT:
        return _by_class
    raise Unknown(cls.__qualname__)
