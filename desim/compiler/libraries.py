"""Which calls may go back to the interpreter in the midst of a compiled run, and which objects it may hold meanwhile.

The model's Python objects are out of date until the run returns. So a call is safe only if it can reach neither them
nor the user's code: a listed library, given numbers, texts, copies of containers, and objects of such libraries.
"""

import builtins
import gc
import io
import sys
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FrameType, FunctionType, ModuleType, TracebackType
from typing import Any

import numpy as np

from .authorship import is_users_code
from .classes import is_plain_exception

LIBRARIES = frozenset(
    """_bisect _csv _heapq _io _operator _random _statistics bisect calendar cmath copy csv datetime dateutil
    decimal fractions heapq io itertools json logging math matplotlib networkx ntpath numpy operator pandas
    pathlib posixpath pprint random re scipy statistics string textwrap time tqdm uuid warnings _warnings
    zoneinfo""".split()
)
BUILT_INS = frozenset(
    """abs all any ascii bin bool bytes callable chr complex dict divmod enumerate filter float format
    frozenset hasattr hex int isinstance iter len list map max min next oct open ord pow print range repr
    reversed round set sorted str sum tuple type zip""".split()
)
SHOWING = frozenset("print format str repr ascii pprint pformat __exit__".split())  # they only make text of an object
LOGGING = frozenset("debug info warning error critical log".split())
CHANGING = frozenset(  # they change an argument
    """shuffle heapify heapreplace heappushpop heappush heappop insort insort_left insort_right put copyto
    place putmask fill_diagonal put_along_axis at setitem delitem readinto""".split()
)
KEEPING = frozenset(  # they keep an argument, or give a view of it
    """iter enumerate filter map reversed zip cycle chain islice repeat tee tqdm asarray asanyarray ravel
    ascontiguousarray reshape transpose squeeze atleast_1d atleast_2d broadcast_to expand_dims flip swapaxes
    diagonal nditer""".split()
)
READING = frozenset(  # methods that leave their object as it is
    """all any argmax argmin argsort astype cdf copy count cumsum date days difference dot endswith find format
    get index intersection interval isdisjoint isf isoformat isoweekday issubset issuperset item items join
    keys logpdf logpmf lower max mean median min most_common nonzero pdf pmf ppf quantile replace round
    searchsorted sf split startswith std strftime strip sum symmetric_difference time timestamp to_numpy
    tolist total total_seconds union upper values var weekday""".split()
)
TEXT_METHODS = frozenset(  # those of a str that give one
    """capitalize center format join ljust lower lstrip removeprefix removesuffix replace rjust rstrip strip
    title upper zfill""".split()
)
UNCHANGING = frozenset("datetime decimal fractions pathlib re uuid zoneinfo".split())
_VALUES = (int, float, complex, str, bytes, range, frozenset, np.generic, np.dtype, type(None))
_NOT_ENTERED = (type, ModuleType, CodeType, FrameType, TracebackType, io.IOBase, Enum, *_VALUES[:6])


def _library_of(item: Any) -> str:
    owner = getattr(item, "__self__", None)
    module = getattr(item, "__module__", None) or (owner if isinstance(owner, type) else type(item)).__module__
    return str(module).partition(".")[0]


def is_callable_there(function: Any) -> bool:
    """Whether it is a function or a class of a listed library."""
    name = getattr(function, "__name__", "")
    if function is getattr(builtins, name, None):
        return name in BUILT_INS or (isinstance(function, type) and issubclass(function, BaseException))
    if function is sys.exit or (isinstance(function, type) and function.__module__ == "desim.errors"):
        return True
    return _library_of(function) in LIBRARIES and not is_users_code(function)


def is_held(item: Any) -> bool:
    """Whether the interpreter keeps such an object for compiled code."""
    cls = type(item)
    if is_users_code(cls) or is_plain_exception(cls):
        return False
    is_known = cls.__module__.partition(".")[0] in LIBRARIES and (cls is not np.ndarray or item.dtype != object)
    is_iterator = cls.__module__ == "builtins" and cls.__name__.endswith(("range_iterator", "str_ascii_iterator"))
    return is_known or is_iterator or isinstance(item, (*_VALUES[2:], io.IOBase, BaseException))


def may_have_instances(cls: Any) -> bool:
    """Whether an object that the interpreter holds may be of this class."""
    if not isinstance(cls, type) or cls.__module__ == "desim.errors":
        return True
    return not is_users_code(cls) and not cls.__module__.startswith("desim.")


def is_unchanging(item: Any) -> bool:
    return isinstance(item, _VALUES) or type(item).__module__.partition(".")[0] in UNCHANGING


def is_logger(item: Any) -> bool:
    return type(item).__module__ == "logging" and type(item).__name__ in ("Logger", "RootLogger")


def parts_of(root: Any) -> Iterator[Any]:
    seen, waiting = set(), [root]
    while waiting:
        item = waiting.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        yield item
        if isinstance(item, FunctionType):
            waiting += item.__closure__ or ()
        elif isinstance(item, np.ndarray):
            waiting += item.flat if item.dtype == object else ()
        elif not isinstance(item, _NOT_ENTERED) and not is_logger(item):
            waiting += gc.get_referents(item)


def _users(items: Any) -> str:
    """Names the first that is the user's, or desim's."""
    cleared: set[type] = set()
    for item in items:
        cls = type(item)
        if cls is FunctionType and is_users_code(item):
            return f"the function {item.__name__}"
        if cls not in cleared and not isinstance(item, Enum):
            if is_users_code(cls) or cls.__module__.startswith(("desim.simpy", "desim.kernel", "desim.inputs")):
                return f"a {cls.__name__}"
            cleared.add(cls)
    return ""


def users_part_of(item: Any) -> str:
    return _users(parts_of(item))


def users_part_of_output() -> str:
    """Whatever of the user's would be called by printing or logging."""
    parts: list[Any] = [sys.stdout, sys.stderr]
    if logging := sys.modules.get("logging"):
        loggers = [logging.root, *logging.root.manager.loggerDict.values()]
        handlers = [handler for logger in loggers for handler in getattr(logger, "handlers", ())]
        parts += [logging.getLogRecordFactory(), *loggers, *handlers]
        parts += [getattr(handler, name, None) for handler in handlers for name in ("formatter", "stream")]
        parts += [getattr(one, "__self__", one) for holder in parts for one in getattr(holder, "filters", ())]
    return _users(parts)
