"""What the frames of one program share: the module being written, and the tables that go with it."""

import ast
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any

from ..assumptions import Assumptions
from ..classes import class_attribute
from ..inference import Inference
from ..standins import Cell, Variable
from ..types import NONE, UNKNOWN, Box, Field, Type, Unsupported, settled, types_in
from .inlining import Function, assemble

DEEPEST = 42  # calls within calls; lowering takes about twenty of Python's thousand frames for each


@dataclass
class Site:
    """A place where compiled code raises or calls the host."""

    place: str
    error: Callable[[], BaseException] | None = None
    function: Any = None
    expression: ast.expr | None = None  # evaluated by Python, with `names` bound to the message
    names: tuple[str, ...] = ()
    types: tuple[Type, ...] = ()
    call: str = ""  # or else this, with a0, a1... bound to the message; see callbacks.py
    result: Type = NONE
    guarded: tuple[int, ...] = ()  # the arguments that are copies of the model's containers, which must not change


@dataclass(eq=False)
class Variant:
    """One function for one tuple of argument types. What it learns outlasts a pass."""

    function: FunctionType
    arguments: tuple[Type, ...]
    result: Type = UNKNOWN
    variables: dict[str, Type] = field(default_factory=dict)
    assigned: frozenset[str] = frozenset()  # attributes of self that it always sets
    early: frozenset[str] = frozenset()  # those that it may read before it has set them
    exposed: frozenset[str] | None = None  # those that are set by the time it lets other code see self, if it does
    known: Any = None  # what it always returns, if that is a constant
    symbol: str = ""
    lowered_in: int = -1
    open: bool = False
    recursive: bool = False
    failure: Unsupported | None = None
    began: int = -1  # the count of changes to types when it was last lowered
    reads: set[Any] = field(default_factory=set)  # the fields, shapes and boxes that its code then depended on
    callees: dict["Variant", tuple[Any, ...]] = field(default_factory=dict)  # each with its `summary` at the time
    hosted: set[Any] = field(default_factory=set)  # the operations that are left to the interpreter
    in_cells: set[str] = field(default_factory=set)  # the variables that it shares with nested functions

    def summary(self) -> tuple[Any, ...]:
        """All that its callers' code depends on."""
        return settled(self.result), self.known, self.assigned, self.early, self.exposed, self.open, not self.failure


class Unit:
    """The program is lowered in passes, until its types hold still.

    After a pass that has changed some, the next one only goes over what seems to depend on them. That is a guess, made
    to save time, so the last pass always goes over everything.
    """

    def __init__(self, lower: Callable[["Unit", Variant], None]) -> None:
        self.types = Inference()
        self.lower = lower
        self.variants: dict[tuple[FunctionType, tuple[Type, ...]], Variant] = {}
        self.strings: dict[str, int] = {}
        self.roots: list[tuple[Any, Type]] = []
        self.thrown = Field()  # the exceptions that are objects of compiled code
        self.catches = False  # whether there is a `try`
        self._written: set[Any] = set()  # the globals and cells that are assigned to
        self._changes = self._everything_changed = 0
        self._lowering: list[Variant] = []
        self.passes = 0
        self.begin_pass()

    def begin_pass(self) -> None:
        self.passes += 1
        self.types.lay_out()
        self._is_partial = self.passes > 1 and self.types.changes != self._changes
        self._changes = self.types.changes
        self.types.changed = self._is_partial
        self.assumptions = Assumptions()  # what an earlier pass took for a constant may be none
        self.shows_text = False  # it prints or logs
        self.draws_outside = False  # from a generator that is not desim's
        self.changes_held = ""  # the first line that may change an object of a library
        self.functions: dict[str, Function] = {}
        self.entries: dict[str, str] = {}  # the text that exports each, by its symbol
        self.declarations: dict[str, str] = {}
        self.sites: list[Site] = []
        self.cloned: list[Type] = []
        self.symbols = 0
        self._regions: dict[Any, int] = {}

    def variant(self, function: FunctionType, arguments: tuple[Type, ...]) -> Variant:
        """The lowered function; its result is UNKNOWN if it never returns."""
        variant = self.variants.get((function, arguments))
        if variant is None:
            variant = self.variants[function, arguments] = Variant(function, arguments)
        self._visit(variant)
        if self._lowering:
            self._lowering[-1].callees.setdefault(variant, variant.summary())
        return variant

    def _visit(self, variant: Variant) -> None:
        if variant.lowered_in == self.passes:
            variant.recursive |= variant.open
            return
        if len(self._lowering) > DEEPEST:
            raise Unsupported("calls nest too deeply", "write the recursion as a loop")
        variant.lowered_in, variant.open = self.passes, True
        self._lowering.append(variant)
        try:
            if not (self._is_partial and self._seems_current(variant)):
                self._lower_anew(variant)
        finally:
            variant.open = False
            self._lowering.pop()

    def _seems_current(self, variant: Variant) -> bool:
        if variant.began < self._everything_changed or any(part.changed_at > variant.began for part in variant.reads):
            return False
        for callee, summary in variant.callees.items():
            self._visit(callee)
            if callee.summary() != summary:
                return False
        return all(part.changed_at <= variant.began for part in variant.reads)

    def _lower_anew(self, variant: Variant) -> None:
        function = variant.function
        self.symbols += 1
        name = "".join(c if c.isascii() and c.isalnum() else "_" for c in function.__qualname__)
        variant.symbol, variant.began, variant.callees = f"@f{self.symbols}_{name}", self.types.changes, {}
        variant.reads = {part for kind in variant.arguments for part in types_in(kind) if isinstance(part, Box)}
        self.assume(function, "__code__")
        self.assume(function, "__defaults__")
        for keyword in (keywords := self.assume(function, "__kwdefaults__")) or ():
            self.assume(keywords, keyword)
        self.lower(self, variant)

    def assume(self, holder: Any, name: str) -> Any:
        """Read a global, a class attribute or the like, and note that the code depends on it."""
        if isinstance(holder, type) and issubclass(holder, Cell):  # nothing of the user's is in it
            return class_attribute(holder, name)
        return self.assumptions.note(holder, name)

    def note_written(self, key: Any) -> None:
        if key not in self._written:
            self._written.add(key)
            self._everything_changed = self.types.note_change()

    def is_written(self, key: Any) -> bool:
        return key in self._written

    def note_catch(self) -> None:
        if not self.catches:
            self.catches = True
            self._everything_changed = self.types.note_change()

    def variable(self, holder: Any, name: str) -> Variable:
        """The one object that stands for this global or attribute of a class."""
        return self.assume(holder, f"<variable {name}")  # type: ignore[no-any-return]

    def site(self, site: Site) -> int:
        self.sites.append(site)
        return len(self.sites) - 1

    def string(self, text: str) -> int:
        return self.strings.setdefault(text, len(self.strings))

    def root(self, value: Any, holder: Any = "root") -> tuple[int, Type]:
        """Add a global object to the graph, and give its place among the roots."""
        index = next((i for i, (item, _) in enumerate(self.roots) if item is value), len(self.roots))
        if index == len(self.roots):
            self.roots.append((value, self.types.admit(value, (holder, index))))
        return index, self.roots[index][1]

    def table(self, llvm: str, entries: list[str]) -> str:
        body = f"[{len(entries)} x {llvm}] [{', '.join(f'{llvm} {entry}' for entry in entries)}]"
        name = f"@table{len(self.declarations)}"
        return self.declarations.setdefault(body, f"{name} = private constant {body}").split()[0]

    def region(self, key: Any) -> str:
        """Tells LLVM that memory with different keys never overlaps, so values stay in registers."""
        return f", !tbaa !{10 + 2 * self._regions.setdefault(key, len(self._regions))}"

    def release(self) -> None:
        """Let go of the text and of the objects that the types were read from."""
        self.functions = {}
        self.variants.clear()
        self.types.forget_objects()

    def text(self) -> str:
        notes = ['!0 = !{!"desim"}', '!1 = !{!"branch_weights", i32 1, i32 100000}', "!2 = !{}"]
        for i in range(10, 10 + 2 * len(self._regions), 2):
            notes += [f"!{i} = !{{!{i + 1}, !{i + 1}, i64 0}}", f'!{i + 1} = !{{!"r{i}", !0, i64 0}}']
        functions = assemble(self.functions, list(self.entries))
        return "\n".join([*self.declarations.values(), *functions, *self.entries.values(), *notes])
