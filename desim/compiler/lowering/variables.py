"""Local variables, globals and assignment."""

import ast
import builtins
import gc
from collections.abc import Iterator
from contextlib import contextmanager

from .. import prelude
from ..classes import MISSING
from ..generators.frames import leave
from ..generators.trees import PREFIX
from ..source import is_ours, mangled
from ..standins import cell_class
from ..types import INT, UNKNOWN, Foreign, Record, Type, Unsupported, Value, settled
from .builder import Dead
from .dynamic import Dynamic
from .unit import Unit, Variant

VARIES = object()  # stands for a global or an outer variable that is no constant


class Variables(Dynamic):
    """A variable has one type for the whole function, unless a scope renames it."""

    def __init__(self, unit: Unit, variant: Variant) -> None:
        super().__init__(unit, variant)
        self.assigned, self.this = set(), None
        self.early, self.exposed = set(), None
        self.only_in_comprehensions: frozenset[str] = frozenset()
        self.closure: Value | None = None  # the object that was called, if this is a nested function
        self.cells: dict[str, Value] = {}  # of the variables that it shares with functions inside it
        self.fixed: dict[str, Value] = {}  # arguments that are never assigned to
        self.renamed: dict[str, str] = {}
        self.out_of_scope: set[str] = set()
        self._slots: dict[tuple[str, Type], list[str]] = {}
        self._flags: dict[str, str] = {}
        self._read: set[str] = set()

    def is_local(self, name: str) -> bool:
        code = self.function.__code__
        # From Python 3.12 on, the code lists a comprehension's variables among its own.
        own = name in code.co_varnames or name in code.co_cellvars
        return name in self.renamed or (own and name not in self.only_in_comprehensions)

    def owner(self, node: ast.expr) -> Value:
        """The object before a dot. Naming self there does not let other code see it."""
        return self.get_name(node.id) if isinstance(node, ast.Name) else self.evaluate(node)

    def _slot(self, name: str, kind: Type) -> list[str]:
        if (name, kind) not in self._slots:
            self._slots[name, kind] = [self.fresh() for _ in kind.parts]
            self.allocas += [f"{s} = alloca {t}" for s, t in zip(self._slots[name, kind], kind.parts, strict=True)]
        return self._slots[name, kind]

    def _flag(self, name: str) -> str:
        if name not in self._flags:
            self._flags[name] = flag = self.fresh()
            self.allocas += [f"{flag} = alloca i1", f"store i1 false, ptr {flag}"]
        return self._flags[name]

    def set_variable(self, name: str, value: Value) -> None:
        self.out_of_scope.discard(name)
        key = self.renamed.get(name, name)
        if key in self.cells:
            self.set_attribute(self.cells[key], "cell_contents", value)
            return
        old = settled(self.variant.variables.get(key, UNKNOWN))
        kind = self.types.join(old, value.type)
        if isinstance(kind, Foreign):
            raise Unsupported(f"the variable '{name}' holds {kind}", "give each kind of value a name of its own")
        if kind != old:
            self.variant.variables[key] = kind
            self.widened |= old is not UNKNOWN or key in self._read
        for slot, llvm, part in zip(self._slot(key, kind), kind.parts, self.coerce(value, kind).parts, strict=True):
            self.do(f"store {llvm} {part}, ptr {slot}")
        if key not in self.assigned:
            self.do(f"store i1 true, ptr {self._flag(key)}")
            self.assigned.add(key)

    def get_variable(self, name: str) -> Value:
        key = self.renamed.get(name, name)
        if key in self.fixed:
            return self.fixed[key]
        if key in self.cells:
            return self.attribute(self.cells[key], "cell_contents")
        if name in self.out_of_scope and key == name:
            raise Unsupported(f"'{name}' is read after its loop over a tuple", "loop over a list")
        self._read.add(key)
        kind = settled(self.variant.variables.get(key, UNKNOWN))
        if key not in self.assigned:
            unset = self.op(f"xor i1 {self.op(f'load i1, ptr {self._flag(key)}')}, true")
            self.check(unset, UnboundLocalError, f"the variable '{name}' has no value yet")
        if kind is UNKNOWN:
            raise Dead
        return Value(
            kind, tuple(self.op(f"load {t}, ptr {s}") for t, s in zip(kind.parts, self._slot(key, kind), strict=True))
        )

    def _is_outer_variable(self, name: str) -> bool:
        code = self.function.__code__
        if name not in code.co_freevars:
            return False
        if self.closure or self.unit.is_written(cell_class(code, name)):
            return True
        contents = gc.get_referents((self.function.__closure__ or ())[code.co_freevars.index(name)])
        return not contents or (self.types.is_exact and self.may_vary(contents[0]))

    def _place_of(self, name: str) -> tuple[Value, str]:
        """The object and the attribute that hold a variable which is not the function's own."""
        if name in self.function.__code__.co_freevars:
            return self.cell_of(self.function, self.closure, name), "cell_contents"
        return self.variable(self.function.__globals__, name), "value"

    def set_name(self, name: str, value: Value) -> None:
        if self.is_local(name):
            self.set_variable(name, value)
        elif name in self.function.__code__.co_freevars:
            self.set_attribute(*self._place_of(name), value)
        else:
            self.set_global(self.function.__globals__, name, value)

    def look_up_name(self, name: str) -> object:
        """What a name that is not local stands for, or MISSING."""
        code = self.function.__code__
        if self._is_outer_variable(name) or (
            name not in code.co_freevars and self.is_variable(self.function.__globals__, name)
        ):
            return VARIES
        if name in code.co_freevars and self.function.__closure__:
            return self.unit.assume(self.function.__closure__[code.co_freevars.index(name)], "cell_contents")
        if name == "COMPILED" and is_ours(code):
            return True
        if name == PREFIX + "leave":
            return leave
        value = self.unit.assume(self.function.__globals__, name)
        return self.unit.assume(builtins, name) if value is MISSING else value

    def get_name(self, name: str) -> Value:
        if self.is_local(name) and (name in self.renamed or name not in self.function.__code__.co_freevars):
            return self.get_variable(name)
        if self.private(name) != name:
            raise Unsupported(f"the name '{name}' cannot be compiled", "begin it with one underscore at most")
        value = self.look_up_name(name)
        if value is VARIES:
            return self.attribute(*self._place_of(name))
        if value is MISSING:
            self.fail(NameError, f"name '{name}' is not defined")
        return self.admit(value, f"'{name}'")

    @contextmanager
    def scope(self, names: list[str], label: object) -> Iterator[None]:
        """Give these names variables of their own for a while."""
        outer = self.renamed
        self.renamed = outer | {name: f"{name} {label} {sorted(outer.values())}" for name in names}
        try:
            yield
        finally:
            self.renamed = outer

    def private(self, name: str) -> str:
        """An attribute's name as Python mangles it inside a class."""
        return mangled(name, self.function.__code__)

    def assign(self, target: ast.expr, value: Value) -> None:
        if isinstance(target, ast.Name):
            self.set_name(target.id, value)
        elif isinstance(target, ast.Attribute):
            self.set_attribute(self.owner(target.value), self.private(target.attr), value)
        elif isinstance(target, ast.Subscript):
            self.set_subscript(self.evaluate(target.value), self.evaluate(target.slice), value)
        elif isinstance(target, ast.Tuple | ast.List):
            value, count = self.in_order(self.listed_if_held(value)), len(target.elts)
            self.invoke(prelude.expect_length, [self.length(value), self.constant(count)])
            if isinstance(value.type, Record):
                items = self.unpack(value)
            else:
                items = [self.item_at(value, Value(INT, (str(i),))) for i in range(count)]
            for part, item in zip(target.elts, items, strict=False):
                self.assign(part, item)
        else:
            raise Unsupported("a starred assignment cannot be compiled", "assign item by item")


def names_in(node: ast.AST) -> list[str]:
    return list(dict.fromkeys(part.id for part in ast.walk(node) if isinstance(part, ast.Name)))
