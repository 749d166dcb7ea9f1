"""Which classes compiled code can stand for.

Python calls special methods unasked, so each one that a class defines has to be on a list here. Anything else is
refused, including whatever a later Python adds.
"""

import ast
import copy
import copyreg
import inspect
import os
import re
import sys
from abc import ABCMeta
from enum import Enum, EnumType
from types import FunctionType, MemberDescriptorType
from typing import Any, Protocol

from .source import definition, is_ours
from .types import Unsupported

MISSING: Any = object()
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
STANDARD = os.path.dirname(os.__file__)


def _special(names: str) -> frozenset[str]:
    return frozenset(f"__{name}__" for name in names.split())


_ARITHMETIC = "add sub mul truediv floordiv mod pow and or xor lshift rshift matmul"
OPERATORS = _special(" ".join(side + name for name in _ARITHMETIC.split() for side in ("", "r", "i")))
OPERATORS |= _special("eq ne lt le gt ge hash bool neg pos invert abs call")
# These run before or after a compiled run, or only by syntax and functions that are refused.
INERT = _special(
    """init new post_init init_subclass set_name class_getitem subclasshook annotate annotate_func prepare
    repr str format bytes dir sizeof fspath copy replace enter exit aenter aexit await aiter anext delattr delitem
    signature complex length_hint rich rich_repr rich_console rich_measure attrs_post_init attrs_pre_init"""
)
COPYING = _special("deepcopy reduce reduce_ex getstate setstate getnewargs getnewargs_ex")  # see `copying_hook`
CONVERSIONS = _special("float int index round floor ceil trunc divmod rdivmod")
CONTAINERS = _special("len getitem setitem contains missing iter next reversed")
# Each of these is refused at the lines, or in the programs, where Python would call it.
GUARDED = _special("getattr setattr del get set delete array array_ufunc array_function array_wrap")

FOR_OBJECTS = INERT | COPYING | OPERATORS | CONVERSIONS | CONTAINERS | GUARDED
FOR_VALUES = INERT | COPYING | OPERATORS  # named tuples and enums
FOR_NUMBERS = INERT | COPYING  # subclasses of int, float and str, which are held as those
FOR_METACLASSES = INERT | _special("call")  # making an object is then refused
FAITHFUL = ("dataclasses", "attr._make")  # the modules whose copying hooks only fill in slots
PLAIN_EXCEPTIONS = (
    BaseException, Exception, ArithmeticError, AssertionError, IndexError, KeyError, LookupError, NotImplementedError,
    RuntimeError, TypeError, ValueError,
)  # fmt: skip
KNOWN_METACLASSES = (type, ABCMeta, EnumType, type(Protocol))


def class_attribute(cls: type, name: str, default: Any = MISSING) -> Any:
    for base in cls.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return default


def is_standard(item: Any) -> bool:
    """Whether it comes with Python or NumPy. A user's file may be named like one of their modules."""
    module = str(getattr(item, "__module__", ""))
    if module.partition(".")[0] == "numpy":
        return True
    path = getattr(sys.modules.get(module), "__file__", None) or STANDARD
    return module.partition(".")[0] in sys.stdlib_module_names and is_standard_file(path)


def is_standard_file(path: str) -> bool:
    return path.startswith(STANDARD) and "-packages" not in path


def is_generated(method: Any) -> bool:
    """Whether @dataclass wrote it."""
    code = getattr(method, "__code__", None)
    return code is not None and code.co_filename == "<string>" and code.co_qualname.startswith("__create_fn__")


def _is_method(value: Any) -> bool:
    is_storage = isinstance(value, type | MemberDescriptorType) or inspect.isgetsetdescriptor(value)
    return (callable(value) or hasattr(type(value), "__get__")) and not is_storage


def _unlisted(cls: type, allowed: frozenset[str]) -> str:
    for base in (base for base in cls.__mro__ if not is_standard(base)):
        for name, value in vars(base).items():
            special = name.startswith("__") and name.endswith("__")
            if special and name not in allowed and _is_method(value):
                return f"{base.__name__}.{name}"
    return ""


def unlisted_in_metaclass(cls: type) -> str:
    return "" if type(cls) in KNOWN_METACLASSES else _unlisted(type(cls), FOR_METACLASSES)


def unlisted_hook(cls: type) -> str:
    """The first special method of this class that compiled code would pass over; empty if there is none."""
    if hook := unlisted_in_metaclass(cls):
        return hook
    if issubclass(cls, Enum):
        return _unlisted(cls, FOR_NUMBERS | _special("bool") if issubclass(cls, int) else FOR_VALUES)
    if issubclass(cls, int | float | str):
        return _unlisted(cls, FOR_NUMBERS)
    return _unlisted(cls, FOR_VALUES if issubclass(cls, tuple) else FOR_OBJECTS)


def is_plain(cls: type) -> bool:
    """Whether an object of this class is nothing but its attributes."""
    for base in cls.__mro__[:-1]:
        if base.__module__ not in ("abc", "typing") and is_standard(base):
            return False
        if base.__flags__ & _IMMUTABLE_TYPE or not base.__flags__ & _HEAP_TYPE:
            return False
    return True


def is_slot(value: Any) -> bool:
    """Whether this attribute of a class only gives access to what each object holds."""
    return isinstance(value, MemberDescriptorType) or value is vars(BaseException)["args"]


def is_plain_exception(cls: type) -> bool:
    """Whether compiled code can make, raise and catch its objects without the interpreter."""
    if not issubclass(cls, BaseException) or is_standard(cls) or cls.__module__ == "desim.errors":
        return False
    return all(base in PLAIN_EXCEPTIONS or not is_standard(base) for base in cls.__mro__[:-1])


def is_list(cls: type) -> bool:
    """Whether it is one of desim's subclasses of list, which compiled code holds as a list with other methods."""
    return vars(cls).get("_desim_is_list") is True


def holds_processes(cls: type) -> bool:
    """Whether functions that its objects lead to are part of their state, with the variables that they capture."""
    return getattr(cls, "_desim_holds_processes", False) is True


def is_nested(function: FunctionType) -> bool:
    """Whether the user's code may make this function again and again."""
    code = function.__code__
    is_library = is_ours(code) or is_standard_file(code.co_filename) or "-packages" in code.co_filename
    return not is_library and ("<locals>" in code.co_qualname or code.co_name == "<lambda>")


def own_attribute(item: Any, name: str, default: Any) -> Any:
    """What the object itself holds, read without running any of its class's code."""
    slot = class_attribute(type(item), name)
    try:
        if is_slot(slot):
            return slot.__get__(item)
        return object.__getattribute__(item, "__dict__")[name]
    except (AttributeError, KeyError):
        return default if slot is MISSING or is_descriptor(slot) else slot


def is_descriptor(value: Any) -> bool:
    return class_attribute(type(value), "__get__") is not MISSING


def takes_writes(value: Any) -> bool:
    """Whether this attribute of a class comes before what an object holds under its name."""
    return any(class_attribute(type(value), name) is not MISSING for name in ("__set__", "__delete__"))


def is_property(value: Any) -> bool:
    return isinstance(value, property) and not _unlisted(type(value), INERT)


def copying_hook(cls: type) -> Any:
    """The method by which the class has a say in its deep copies, or None."""
    if cls in copyreg.dispatch_table:  # type: ignore[attr-defined]
        return copyreg.dispatch_table[cls]  # type: ignore[attr-defined]
    for name in [*sorted(COPYING), "__new__"]:  # __deepcopy__ is first, as it overrules the others
        hook = class_attribute(cls, name)
        if hook is not class_attribute(object, name) and getattr(hook, "__module__", "") not in FAITHFUL:
            return getattr(hook, "__func__", hook)
    return None


def _steps(method: Any) -> list[str]:
    """The statements of a short method, with its parameters called a, b and so on; empty if they cannot be read."""
    if not isinstance(method, FunctionType):
        return []
    try:
        tree = copy.deepcopy(definition(method.__code__, method.__code__.co_filename))
    except Unsupported:
        return []
    letters = dict(zip(method.__code__.co_varnames[: method.__code__.co_argcount], "abc", strict=False))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = letters.get(node.id, node.id.upper() if len(node.id) == 1 else node.id)
    if isinstance(tree, ast.Lambda):
        return ["return " + ast.unparse(tree.body)]
    return [ast.unparse(step) for step in tree.body[ast.get_docstring(tree) is not None :]]


def is_own_copy(cls: type) -> bool:
    """Whether its __deepcopy__ is just `return self`."""
    return _steps(class_attribute(cls, "__deepcopy__")) in (["return a"], ["b[id(a)] = a", "return a"])


def wrapped_sequence(cls: type) -> str | None:
    """The attribute that a loop over the object goes over, where __getitem__ only passes its index on to that."""
    if any(class_attribute(cls, name) is not MISSING for name in ("__iter__", "__reversed__")):
        return None
    found = re.fullmatch(r"return a\.(_?[^\W_]\w*)\[b\]", "\n".join(_steps(class_attribute(cls, "__getitem__"))))
    same_length = found and _steps(class_attribute(cls, "__len__")) == [f"return len(a.{found[1]})"]
    return found[1] if found and same_length else None


def is_copied_plainly(cls: type) -> bool:
    """Whether compiled code copies its objects as Python does. desim's own hooks only save time during a run."""
    hook = copying_hook(cls)
    return hook is None or is_own_copy(cls) or (isinstance(hook, FunctionType) and is_ours(hook.__code__))
