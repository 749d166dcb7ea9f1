"""A compiled program: the fixed point of lowering, its machine code, and the layouts it expects."""

import threading
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

from . import context, heap
from .image import Image, Misfit
from .layouts import check_lifetimes, layout_table, writes_outside
from .lowering.builder import struct_of
from .lowering.statements import lower
from .lowering.unit import Unit
from .machine import Machine
from .stopwatch import working_time
from .types import INT, UNKNOWN, Type, Unsupported

MOST_PASSES = 60
MOST_KEPT = 8  # programs in memory for one key
SAFE_STACK = 400_000  # bytes; where the size of the stack is not known, every system gives a thread more
_FIND_FLOOR = f"""%floor_word = getelementptr i64, ptr %context, i64 {context.STACK_FLOOR}
%given = load i64, ptr %floor_word
%top = call ptr @llvm.stacksave.p0()
%top_address = ptrtoint ptr %top to i64
%guess = sub i64 %top_address, {SAFE_STACK}
%unknown = icmp eq i64 %given, 0
%floor = select i1 %unknown, i64 %guess, i64 %given
store i64 %floor, ptr %floor_word"""

lock = threading.RLock()  # LLVM's context is not thread-safe, and an image reads objects that threads share
_programs: dict[Hashable, list["Program"]] = {}


def _entry(unit: Unit, symbol: str, function: Any, arguments: tuple[Type, ...]) -> Unsupported | None:
    """Add a C function that returns the function's int, or -1 where it failed."""
    variant = unit.variant(function, arguments)
    returns = struct_of(() if variant.result is UNKNOWN else variant.result.parts)
    words = ", ".join(["ptr %context", *(f"{kind.parts[0]} %a{i}" for i, kind in enumerate(arguments))])
    value = f"extractvalue {returns} %r, 1" if variant.result is INT else "add i64 0, 0"
    unit.declarations["llvm.stacksave.p0"] = "declare ptr @llvm.stacksave.p0()"
    unit.entries[variant.symbol] = (
        f"define i64 @{symbol}({words}) {{\n{_FIND_FLOOR}\n%r = call {returns} {variant.symbol}({words})\n"
        f"%failed = extractvalue {returns} %r, 0\n%value = {value}\n"
        "%answer = select i1 %failed, i64 -1, i64 %value\nret i64 %answer\n}"
    )
    return variant.failure


def _settle(unit: Unit, lower_all: Callable[[], Unsupported | None]) -> str:
    for _ in range(MOST_PASSES):
        unit.begin_pass()
        failure = lower_all()
        if not unit.types.changed:
            if failure:
                raise failure
            check_lifetimes(unit)
            return unit.text()
    raise failure or Unsupported(
        "the types of the model's attributes do not settle", "do not nest a container in itself"
    )


@cache
def _routines() -> Machine:
    unit = Unit(lower)

    def lower_all() -> Unsupported | None:
        functions = {name: getattr(heap, name) for name in context.ROUTINE_NAMES}
        failures = [_entry(unit, name, f, (INT,) * f.__code__.co_argcount) for name, f in functions.items()]
        return next(filter(None, failures), None)

    return Machine(_settle(unit, lower_all))


def lowered(function: Any, root: Any) -> tuple[Unit, Type, str]:
    """The unit, the root's type and the LLVM text of `function(root, count)`. Every refusal is raised from here."""
    unit = Unit(lower)
    try:
        kind = unit.types.admit(root, "root")
        return unit, kind, _settle(unit, lambda: _entry(unit, "entry", function, (kind, INT)))
    except RecursionError:
        raise Unsupported(
            "the model's containers, expressions or calls are nested too deeply", "flatten them"
        ) from None


class Program:
    """Machine code for `function(root, count)`, which returns an int that is not negative."""

    def __init__(self, function: Any, root: Any) -> None:
        unit, self.root_type, text = lowered(function, root)
        self.unit, self._machine = unit, Machine(text)
        self.entry = self._machine.address("entry")
        self.routines = [_routines().address(name) for name in context.ROUTINE_NAMES]
        self.layouts = layout_table(unit.types)
        self.writes_outside = writes_outside(unit)
        self.classes = {shape for shape in unit.types.shapes.values() if shape.found and not shape.built}
        unit.release()


def lay_out(function: Any, root: Any, key: Hashable) -> tuple[Program, Image]:
    """A program that fits these objects, and their image. `key` narrows the search among earlier ones."""
    with lock:
        kept = _programs.setdefault((function, key), [])
        kept[:] = [program for program in kept if program.unit.assumptions.hold()][-MOST_KEPT:]
        for program in reversed(kept):
            try:
                image = Image(program.unit, root, program.root_type)
            except Misfit:
                continue
            if program.classes <= image.shapes:  # a program for more classes would be slower
                return program, image
        with working_time.stopped():
            kept.append(Program(function, root))
        try:
            return kept[-1], Image(kept[-1].unit, root, kept[-1].root_type)
        except Misfit as misfit:
            raise Unsupported(str(misfit), "give each its own copy") from None
