"""Statements, and the function around them."""

import ast
import inspect
from collections.abc import Sequence
from functools import lru_cache, partial

from .. import prelude
from ..generators.resuming import is_suspension
from ..source import definition, is_ours
from ..standins import cell_class
from ..types import (
    INT,
    MIXED,
    OBJECT,
    UNKNOWN,
    Box,
    Record,
    Ref,
    Static,
    Union,
    Unsupported,
    Value,
    View,
    is_array,
    is_keyed,
    is_sequence,
    is_sorted,
    settled,
)
from . import builtins as builtins  # these four register the functions that are lowered by hand
from . import keyed as keyed
from . import ordered as ordered
from . import special as special
from .builder import NOTHING, Block, Dead, struct_of
from .catching import Catching
from .expressions import refusal
from .inlining import Function
from .operators import ARITHMETIC, python_operator
from .unit import Unit, Variant


@lru_cache(maxsize=4096)
def _stored_names(tree: ast.AST) -> frozenset[str]:
    return frozenset(n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))


@lru_cache(maxsize=4096)
def _comprehension_names(tree: ast.AST) -> frozenset[str]:
    """The names that comprehensions bind, and nothing else does."""
    clauses = [node for node in ast.walk(tree) if isinstance(node, ast.comprehension)]
    if not clauses:
        return frozenset()
    inside = {node for clause in clauses for node in ast.walk(clause.target)}
    bound = [n for n in ast.walk(tree) if isinstance(n, ast.Name) and not isinstance(n.ctx, ast.Load)]
    return frozenset({n.id for n in bound if n in inside} - {n.id for n in bound if n not in inside})


MOST_OBSTACLES = 20
RESULT = "the result"  # the variable that holds it while `finally` blocks run


class Frame(Catching):
    def __init__(self, unit: Unit, variant: Variant) -> None:
        super().__init__(unit, variant)
        self.returns: list[tuple[Block, Value]] = []
        self.always_assigned: set[str] | None = None

    def refuse(self, error: Unsupported) -> None:
        """Keep every refusal, each placed at the innermost line that the user wrote."""
        self.refusals += 1
        for obstacle in map(self._placed, [error, *error.others]):
            if self.failure is None:
                self.failure = obstacle
                continue
            places = [known.place for known in [self.failure, *self.failure.others]]
            if obstacle.in_user_code and obstacle.place not in places and len(places) < MOST_OBSTACLES:
                self.failure.others.append(obstacle)

    def _placed(self, error: Unsupported) -> Unsupported:
        code = self.function.__code__
        library = is_ours(code) or "site-packages" in code.co_filename or "/lib/python" in code.co_filename
        placed = Unsupported(error.what, error.remedy)
        if error.in_user_code or (library and error.place):
            placed.place, placed.in_user_code = error.place, error.in_user_code
        else:
            placed.place, placed.in_user_code = self.place, not library
        return placed

    def execute(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            self.node = statement
            if is_ours(self.function.__code__) or isinstance(
                statement, ast.Return | ast.Raise | ast.Break | ast.Continue
            ):
                self._execute_one(statement)
            else:
                self._look_beyond(statement)

    def _execute_one(self, statement: ast.stmt) -> None:
        handler = getattr(self, "_" + type(statement).__name__, None)
        if handler is None:
            raise refusal(statement)
        handler(statement)

    def _look_beyond(self, statement: ast.stmt) -> None:
        """Go on after a statement that is refused, so that the user hears of all obstacles at once."""
        is_simple = isinstance(statement, ast.Expr | ast.Assign | ast.AugAssign | ast.AnnAssign)
        try:
            self._execute_one(statement)
            return
        except Unsupported as error:
            self.refuse(error)
        except Dead:
            if not (is_simple and self.failure):
                raise
        self.close("unreachable")
        self.block = self.new_block()

    def _Expr(self, node: ast.Expr) -> None:
        if not isinstance(node.value, ast.Constant):
            self.evaluate(node.value)

    def _Pass(self, node: ast.Pass) -> None:
        pass

    def _Assign(self, node: ast.Assign) -> None:
        value = self.evaluate(node.value)
        for target in node.targets:
            self.assign(target, value)

    def _AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self.assign(node.target, self.evaluate(node.value))

    def _AugAssign(self, node: ast.AugAssign) -> None:
        target = node.target
        if isinstance(target, ast.Name):
            self.assign(target, self._update(node, self.get_name(target.id)))
        elif isinstance(target, ast.Attribute):
            owner, name = self.owner(target.value), self.private(target.attr)
            self.set_attribute(owner, name, self._update(node, self.attribute(owner, name)))
        else:
            owner, index = self.evaluate(target.value), self.evaluate(target.slice)
            old = self.subscript(owner, index)
            new = self._update(node, old)
            if not (new is old and isinstance(old.type, View)):  # a view has been changed in place
                self.set_subscript(owner, index, new)

    def _update(self, node: ast.AugAssign, old: Value) -> Value:
        operand = self.evaluate(node.value)
        return self.each([old], lambda one: self._in_place(node, one, operand))

    def _in_place(self, node: ast.AugAssign, old: Value, operand: Value) -> Value:
        name = ARITHMETIC[type(node.op)]
        if self.inside(old).type is OBJECT and not isinstance(self.inside(operand).type, Ref):
            self.note_change_if_any()
            return self.host("a0(a1, a2)", [Value(Static(python_operator("i" + name))), old, operand])
        if self.may_define(self.inside(old), f"__i{name}__"):
            return self.operate_in_place(name, self.present(old), operand, lambda one: self.binary(name, one, operand))
        if not isinstance(self.inside(old).type, Box | View):
            return self.binary(name, old, operand)
        old = self.present(old)
        if is_array(old.type):
            if isinstance(operand.type, Union):
                return self.each([operand], partial(self._in_place, node, old))
            operand = self.plain(operand)
            if operand.type is MIXED and self.item_type(old) is INT:
                operand = Value(INT, (self.as_index(operand),))
            self.invoke(prelude.update_all, [self.array_operator(name, old, operand), old, operand])
            return old
        if is_sequence(old.type) and isinstance(old.type, Box) and old.type.kind is not tuple:
            self.expect_attribute(old, f"__i{name}__")
            if name != "add" or is_array(self.inside(operand).type):  # numpy's __radd__ would take over
                raise refusal(node)
            self.each([operand], partial(self._extend, old))
            return old
        return self.binary(name, old, operand)

    def _extend(self, items: Value, more: Value) -> Value:
        self.expect_attribute(more, "__iter__")
        return self.invoke(prelude.extend, [items, self.listed_if_held(more)])

    def _Delete(self, node: ast.Delete) -> None:
        for target in node.targets:
            if not isinstance(target, ast.Subscript) or isinstance(target.slice, ast.Slice):
                raise refusal(node)
            owner = self.present(self.evaluate(target.value))
            if is_sorted(owner.type):
                self.invoke(prelude.ordered.pop, [owner, self.evaluate(target.slice)])
                continue
            if not is_sequence(owner.type) and not is_keyed(owner.type):
                raise refusal(node)
            self.expect_mutable(owner)
            remove = prelude.keyed.remove if is_keyed(owner.type) else prelude.pop
            self.invoke(remove, [owner, self.evaluate(target.slice)])

    def _If(self, node: ast.If) -> None:
        condition = self.test(node.test)
        before, outcomes = set(self.assigned), []

        def arm(statements: list[ast.stmt]) -> Value:
            self.assigned = set(before)
            self.execute(statements)
            outcomes.append(self.assigned)
            return NOTHING

        self.choose(condition, partial(arm, node.body), partial(arm, node.orelse))
        self.assigned = set.intersection(*outcomes)

    def _Match(self, node: ast.Match) -> None:
        name, rest = f"subject{node.lineno}", list[ast.stmt]()
        self.renamed[name] = name
        self.set_variable(name, self.evaluate(node.subject))
        for case in reversed(node.cases):
            tests = [self._pattern(case.pattern, ast.Name(name, ast.Load())), *([case.guard] if case.guard else [])]
            branch = ast.If(ast.BoolOp(ast.And(), tests), case.body, rest)
            rest = [ast.fix_missing_locations(ast.copy_location(branch, case.pattern))]
        self.execute(rest)

    def _pattern(self, pattern: ast.pattern, subject: ast.expr) -> ast.expr:
        if isinstance(pattern, ast.MatchValue):
            return ast.Compare(subject, [ast.Eq()], [pattern.value])
        if isinstance(pattern, ast.MatchSingleton):
            return ast.Compare(subject, [ast.Is()], [ast.Constant(pattern.value)])
        if isinstance(pattern, ast.MatchOr):
            return ast.BoolOp(ast.Or(), [self._pattern(one, subject) for one in pattern.patterns])
        if isinstance(pattern, ast.MatchAs) and not pattern.name:
            return ast.Constant(True)
        raise refusal(pattern)

    def _While(self, node: ast.While) -> None:
        self.repeat(
            lambda _: self.test(node.test), lambda _: self.execute(node.body), partial(self.execute, node.orelse)
        )

    def _For(self, node: ast.For) -> None:
        self.iterate(node.target, node.iter, partial(self.execute, node.body), partial(self.execute, node.orelse))

    def _Break(self, node: ast.Break) -> None:
        self.detour(partial(self._Break, node), len(self.loops))
        self.loops[-1].broken = True
        self.jump(self.loops[-1].after)
        raise Dead

    def _Continue(self, node: ast.Continue) -> None:
        self.detour(partial(self._Continue, node), len(self.loops))
        self.jump(self.loops[-1].again)
        raise Dead

    def _Return(self, node: ast.Return) -> None:
        value = self.evaluate(node.value) if node.value else NOTHING
        if is_suspension(node) or not self.finals:
            self._leave(value)
        self.set_variable(RESULT, value)
        self._return_kept()

    def _return_kept(self) -> None:
        self.detour(self._return_kept)
        self._leave(self.get_variable(RESULT))

    def _leave(self, value: Value) -> None:
        self.returns.append((self.block, value))
        self.always_assigned = self.assigned & (self.assigned if self.always_assigned is None else self.always_assigned)
        self.block = self.new_block()
        raise Dead

    def _Assert(self, node: ast.Assert) -> None:
        if not __debug__:
            return
        error = ast.Call(ast.Name("AssertionError", ast.Load()), [node.msg] if node.msg else [], [])
        located = ast.fix_missing_locations(ast.copy_location(error, node))
        self.choose(self.test(node.test), lambda: NOTHING, lambda: self.raise_from(located) or NOTHING)  # type: ignore[func-returns-value]

    def _enter(self, tree: ast.FunctionDef | ast.Lambda) -> None:
        if inspect.isgeneratorfunction(self.function):  # even where no `yield` can be reached
            raise refusal(ast.Yield())
        a = tree.args
        names = [arg.arg for arg in [*a.posonlyargs, *a.args, *([a.vararg] if a.vararg else []), *a.kwonlyargs]]
        names += [a.kwarg.arg] if a.kwarg else []
        stored = _stored_names(tree)
        self.only_in_comprehensions = _comprehension_names(tree).difference(names)
        arguments = Record(tuple(map(settled, self.variant.arguments)))
        values = self.unpack(Value(arguments, tuple(f"%a{i}" for i in range(len(arguments.parts)))))
        if "desim_closure" in self.function.__dict__:
            self.closure = values.pop(0)
        elif values and isinstance(values[0].type, Ref):
            self.this = values[0].ir
        for name in sorted(self.variant.in_cells):
            self.cells[name] = self.new_filled(cell_class(self.function.__code__, name), {})
        for name, value in zip(names, values, strict=True):
            if isinstance(value.type, Static) and type(value.type.item) is str:
                value = self.constant(value.type.item)
            if name in stored:
                if value.parts == (self.this,):
                    self.expose()
                self.set_variable(name, value)
            else:
                self.fixed[name] = value
        if isinstance(tree, ast.Lambda):
            self._leave(self.evaluate(tree.body))
        else:
            self.execute(tree.body)
            self._leave(NOTHING)

    def _exit(self) -> None:
        variant = self.variant
        old = settled(variant.result)
        value = self.join(self.returns, old)
        variant.result, variant.known = value.type, value.known
        variant.assigned = frozenset(name for name in self.always_assigned or () if name[0] == ".")
        if variant.recursive and value.type != old:
            self.types.note_change()
        # Each part has its own phi. LLVM cannot see through a phi of whole structs, and would test for failure again
        # after every call that it has inlined.
        good, self.block = self.block, self.new_block()
        self.on_failure = f"br label %{self.block.label}"
        good.lines.append(self.on_failure)
        good.closed = True
        kinds, returns, packed = ("i1", *value.type.parts), struct_of(value.type.parts), "undef"
        parts = [self.op(f"phi i1 [false, %{good.label}], [true, %failed]")]
        for llvm, part in zip(value.type.parts, value.parts, strict=True):
            parts.append(self.op(f"phi {llvm} [{part}, %{good.label}], [undef, %failed]"))
        for i, (llvm, part) in enumerate(zip(kinds, parts, strict=True)):
            packed = self.op(f"insertvalue {returns} {packed}, {llvm} {part}, {i}")
        self.close(f"ret {returns} {packed}")

    def write(self) -> Function:
        variant, code = self.variant, self.function.__code__
        self.attempt(lambda: self._enter(definition(code, code.co_filename)))
        variant.early = frozenset(self.early)
        variant.exposed = None if self.exposed is None else frozenset(n for n in self.exposed if n[0] == ".")
        self.on_failure = ""
        self.attempt(self._exit)
        returns = struct_of(() if variant.result is UNKNOWN else variant.result.parts)
        lines = ["entry:", *self.allocas, "br label %b0"]
        for block in self.blocks:
            lines += [f"{block.label}:", *block.lines, *([] if block.closed else ["unreachable"])]
        failure = f"%failure = insertvalue {returns} undef, i1 true, 0\nret {returns} %failure"
        lines += ["failed:", self.on_failure or failure]
        arguments = [f"{part} %a{i}" for i, part in enumerate(p for kind in variant.arguments for p in kind.parts)]
        head = f"define internal {returns} {variant.symbol}({', '.join(['ptr %context', *arguments])})"
        seldom = "desim_seldom" in self.function.__dict__
        return Function(variant.symbol, head, "\n".join(lines), seldom, self.trusted, variant.recursive)


def lower(unit: Unit, variant: Variant) -> None:
    """Add the function to the module, going over it again until its variables' types hold still."""
    for _ in range(50):
        frame = Frame(unit, variant)
        function = frame.write()
        if not frame.widened:
            break
    else:
        frame.refuse(Unsupported("a variable's type keeps growing", "do not nest a tuple in itself"))
    variant.failure = frame.failure
    unit.functions[variant.symbol] = function
