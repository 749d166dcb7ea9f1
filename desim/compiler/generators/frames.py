"""What a transformed generator is made of when it runs."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from operator import index
from types import FunctionType
from typing import Any, ClassVar

from ...errors import ModelError
from ..intrinsics import COMPILED, Unset, is_held, is_indexed

FRESH, ENDED = 0, -1  # otherwise a frame's place is the number of the `yield` at which it waits


class Frame:
    """One call of a generator function. Its variables keep their own names, so these have the package's in theirs."""

    _desim_common = ("desim_place",)
    desim_function: ClassVar[FunctionType]
    desim_cells: ClassVar[dict[str, type]] = {}  # the attributes that hold variables of the functions around it
    desim_lines: ClassVar[list[int]]  # of each yield
    desim_passed_on: ClassVar[list[str]]  # the parameters that may be generators, to be run in their turn
    desim_name: str
    desim_place: int  # it is ENDED while the frame runs, too
    desim_result: Any

    def desim_resume(self, thrown: BaseException | None) -> Any:
        """Go on to the next `yield`, and give its event. With `thrown`, the last `yield` raises that."""
        raise NotImplementedError

    def desim_position(self) -> tuple[str, int]:
        """The file and the line of the `yield` at which it waits."""
        return type(self).desim_function.__code__.co_filename, self.desim_lines[self.desim_place - 1]

    def __reduce__(self) -> tuple[Any, ...]:
        from .building import blank_frame

        held = {name: value for name, value in vars(self).items() if value is not Unset}
        return blank_frame, (type(self).desim_function,), held


class Native(Frame):
    """A generator that could not be transformed. Only the interpreter can run it, and nothing can copy it."""

    desim_obstacle: Any = None

    def __init__(self, generator: Generator[Any, Any, Any], obstacle: Any) -> None:
        self.desim_name = getattr(generator, "__name__", type(generator).__name__)
        self.desim_obstacle = obstacle
        self.desim_place = FRESH
        self._generator = generator
        self._event: Any = None

    def desim_resume(self, thrown: BaseException | None) -> Any:
        self.desim_place = ENDED
        try:
            if thrown is None:
                self._event = self._generator.send(None if self._event is None else self._event._result)
            else:
                self._event = self._generator.throw(thrown)
        except StopIteration as end:
            self.desim_result = end.value
            return None
        self.desim_place = 1
        return self._event

    def desim_position(self) -> tuple[str, int]:
        frame = getattr(self._generator, "gi_frame", None)
        return (frame.f_code.co_filename, frame.f_lineno) if frame else ("<unknown>", 0)

    def __reduce__(self) -> tuple[Any, ...]:
        raise ModelError(f"a running {self.desim_name}() cannot be copied, because of {self.desim_obstacle}")


class Cursor:
    """Stands for what a loop cannot simply go over by index."""

    def has(self, place: int) -> bool:
        raise NotImplementedError


class Entries(Cursor):
    """The keys, values or items of a dict, or the items of a deque. Neither may change its size meanwhile."""

    def __init__(self, table: Any) -> None:
        self.table = table
        self.keys = list(table)

    def has(self, place: int) -> bool:
        if len(self.table) != len(self.keys):
            raise RuntimeError("a dict or a deque changed size during iteration")
        return place < len(self.keys)

    def __getitem__(self, place: int) -> Any:
        return self.keys[place]


class Values(Entries):
    def __getitem__(self, place: int) -> Any:
        return self.table[self.keys[place]]


class Items(Entries):
    def __getitem__(self, place: int) -> Any:
        return self.keys[place], self.table[self.keys[place]]


class Pulled(Cursor):
    def __init__(self, iterator: Iterator[Any]) -> None:
        self.iterator = iterator

    def has(self, place: int) -> bool:
        try:
            self.item = next(self.iterator)
        except StopIteration:
            return False
        return True

    def __getitem__(self, place: int) -> Any:
        return self.item


def sequence(items: Any) -> Any:
    """The items, or a Cursor over them. Unlike an iterator, either can be compiled."""
    if COMPILED:
        if is_indexed(items):
            return items
        return Entries(items) if not is_held(items) and isinstance(items, (dict, deque)) else Pulled(iter(items))
    cls = type(items)
    if cls is list or cls is tuple or (cls.__name__, cls.__module__) == ("ndarray", "numpy"):
        return items
    return Entries(items) if cls is deque or _is_dict(items) else Pulled(iter(items))


def _is_dict(items: Any) -> bool:
    if COMPILED:
        return not is_held(items) and isinstance(items, dict)
    return type(items).__iter__ is dict.__iter__ if isinstance(items, dict) else False


def values_of(table: Any) -> Any:
    return Values(table) if _is_dict(table) else sequence(table.values())


def items_of(table: Any) -> Any:
    return Items(table) if _is_dict(table) else sequence(table.items())


def keys_of(table: Any) -> Any:
    return Entries(table) if _is_dict(table) else sequence(table.keys())


def has(items: Any, place: int) -> bool:
    return items.has(place) if isinstance(items, Cursor) else place < len(items)


def span(*bounds: Any) -> tuple[int, int, int]:
    """The first number, the count and the step of a range."""
    if not COMPILED:
        numbers = range(*bounds)
        return numbers.start, max(0, -((numbers.start - numbers.stop) // numbers.step)), numbers.step
    start = index(bounds[0]) if len(bounds) > 1 else 0
    stop = index(bounds[1]) if len(bounds) > 1 else index(bounds[0])
    step = index(bounds[2]) if len(bounds) > 2 else 1
    if step == 0:
        raise ValueError("range() arg 3 must not be zero")
    return start, max(0, -((start - stop) // step)), step


def leave(manager: Any, error: BaseException) -> Any:
    """End a `with` block that has raised. Compiled code keeps no traceback."""
    return manager.__exit__(type(error), error, None if COMPILED else error.__traceback__)


class Timing:
    """An environment that can make a timeout straight from one of a model's inputs."""

    def timeout_from(self, handle: int) -> Any:
        raise NotImplementedError


def timed(env: Any, handle: Any) -> Any:
    return env.timeout_from(handle) if isinstance(env, Timing) else env.timeout(env.sample(handle))
