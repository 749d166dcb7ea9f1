"""A compiled program: the fixed point of lowering, its machine code, and the layouts it expects."""

import sys
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from . import context, heap
from .archive import Drawer, Lowered, keep_routines, known_routines
from .image import Image, Misfit
from .layouts import check_lifetimes, layout_table, writes_outside
from .lowering.unit import Unit
from .machine import Machine
from .stopwatch import working_time
from .types import INT, UNKNOWN, Type, Unsupported

MOST_PASSES = 60
MOST_KEPT = 8  # programs in memory for one key
SHALLOW = 5000  # objects in an image, and calls within calls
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
    from .lowering.builder import struct_of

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


def _new_unit() -> Unit:
    from .lowering.statements import lower  # a start with a warm cache never gets here

    return Unit(lower)


@cache
def _routines() -> Machine:
    if name := known_routines():
        with suppress(LookupError):
            return Machine(name=name, hurried=True)
    machine = Machine(_routines_text(), hurried=True)
    keep_routines(machine.name)
    return machine


def _routines_text() -> str:
    unit = _new_unit()

    def lower_all() -> Unsupported | None:
        functions = {name: getattr(heap, name) for name in context.ROUTINE_NAMES}
        failures = [_entry(unit, name, f, (INT,) * f.__code__.co_argcount) for name, f in functions.items()]
        return next(filter(None, failures), None)

    return _settle(unit, lower_all)


def lowered(function: Any, root: Any) -> tuple[Unit, Type, str]:
    """The unit, the root's type and the LLVM text of `function(root, count)`. Every refusal is raised from here."""
    unit = _new_unit()
    try:
        kind = unit.types.admit(root, "root")
        return unit, kind, _settle(unit, lambda: _entry(unit, "entry", function, (kind, INT)))
    except RecursionError:
        raise Unsupported(
            "the model's containers, expressions or calls are nested too deeply", "flatten them"
        ) from None


class Program:
    """Machine code for `function(root, count)`, which returns an int that is not negative."""

    def __init__(self, made: Lowered, machine: Machine) -> None:
        self.unit, self.root_type, self.classes = made.unit, made.root_type, made.classes
        self.layouts = np.array(made.layouts, np.int64)
        self.writes_outside = made.writes_outside
        self._machines = machine, _routines()

    @property
    def entry(self) -> int:
        return self._machines[0].address("entry")

    @property
    def routines(self) -> list[int]:
        return [self._machines[1].address(name) for name in context.ROUTINE_NAMES]

    @property
    def is_tuned(self) -> bool:
        """Until it is, the addresses above may change between two calls of the program."""
        return all(machine.is_tuned for machine in self._machines)

    def tune(self) -> None:
        for machine in self._machines:
            machine.tune()

    def catch_up(self, interrupted: Callable[[], bool]) -> None:
        for machine in self._machines:
            machine.catch_up(interrupted)

    def charge(self, seconds: float) -> None:
        for machine in self._machines:
            machine.charge(seconds)


def _suits_quick_code(image: Image) -> bool:
    """Its calls take more of the stack, so it is not for what may recurse deeply, as a very long line of stations."""
    return len(image.objects) <= SHALLOW and sys.getrecursionlimit() <= SHALLOW


def _in_memory(kept: list[Program], root: Any) -> tuple[Program, Image] | None:
    kept[:] = [program for program in kept if program.unit.assumptions.hold()][-MOST_KEPT:]
    for program in reversed(kept):
        try:
            image = Image(program.unit, root, program.root_type)
        except Misfit:
            continue
        if program.classes <= image.shapes:  # a program for more classes would be slower
            return program, image
    return None


def _on_disk(drawer: Drawer) -> tuple[Program, Image] | None:
    for made, image in drawer.fitting():
        with suppress(LookupError):  # its code has been pruned or damaged
            return Program(made, Machine(name=made.machine, hurried=True)), image
    return None


def _anew(function: Any, root: Any, drawer: Drawer, hurried: bool) -> tuple[Program, Image]:
    unit, root_type, text = lowered(function, root)
    classes = {shape for shape in unit.types.shapes.values() if shape.found and not shape.built}
    unit.release()
    try:
        image = Image(unit, root, root_type)
    except Misfit as misfit:
        raise Unsupported(str(misfit), "give each its own copy") from None
    machine = Machine(text, hurried and _suits_quick_code(image))
    made = Lowered(unit, root_type, classes, layout_table(unit.types).tolist(), writes_outside(unit), machine.name)
    drawer.keep(made, image)
    return Program(made, machine), image


def lay_out(
    function: Any, root: Any, key: Hashable, hurried: bool = False, may_compile: bool = True
) -> tuple[Program, Image]:
    """A program that fits these objects, and their image. `key` narrows the search among earlier ones.

    If `hurried`, the program may not be tuned yet. Unless it `may_compile`, only one that is there already serves.
    """
    with lock:
        kept = _programs.setdefault((function, key), [])
        found = _in_memory(kept, root)
        if found is None:
            with working_time.stopped():
                drawer = Drawer(function, root, key)
                found = _on_disk(drawer)
                if found is None and not may_compile:
                    raise Unsupported("no program has been compiled for these objects")
                found = found or _anew(function, root, drawer, hurried)
            kept.append(found[0])
        program, image = found
        if not (hurried and _suits_quick_code(image)):
            program.tune()
        return program, image
