"""Statements, and the function around them."""

import ast
import inspect
from collections.abc import Sequence
from functools import lru_cache, partial

from .. import context, prelude
from ..source import definition, is_ours
from ..types import (
    INT,
    MIXED,
    UNKNOWN,
    Box,
    Record,
    Ref,
    Static,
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
from .expressions import Expressions, refusal
from .inlining import Function
from .operators import ARITHMETIC
from .unit import Site, Unit, Variant
from .variables import names_in


@lru_cache(maxsize=4096)
def _stored_names(tree: ast.AST) -> frozenset[str]:
    return frozenset(n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))


@lru_cache(maxsize=4096)
def _comprehension_names(tree: ast.AST) -> frozenset[str]:
    """The names that comprehensions bind, and nothing else does."""
    clauses = [node for node in ast.walk(tree) if isinstance(node, ast.comprehension)]
    inside = {node for clause in clauses for node in ast.walk(clause.target)}
    bound = [n for n in ast.walk(tree) if isinstance(n, ast.Name) and not isinstance(n.ctx, ast.Load)]
    return frozenset({n.id for n in bound if n in inside} - {n.id for n in bound if n not in inside})


class Frame(Expressions):
    def __init__(self, unit: Unit, variant: Variant) -> None:
        super().__init__(unit, variant)
        self.returns: list[tuple[Block, Value]] = []
        self.always_assigned: set[str] | None = None

    def refuse(self, error: Unsupported) -> None:
        """Keep the first refusal, placed at the innermost line that the user wrote."""
        if not error.in_user_code:
            code = self.function.__code__
            library = is_ours(code) or "site-packages" in code.co_filename or "/lib/python" in code.co_filename
            if not (library and error.place):
                error = Unsupported(error.what, error.remedy)
                error.place, error.in_user_code = self.place, not library
        self.failure = self.failure or error

    def execute(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            self.node = statement
            handler = getattr(self, "_" + type(statement).__name__, None)
            if handler is None:
                raise refusal(statement)
            handler(statement)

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
        name, operand = ARITHMETIC[type(node.op)], self.evaluate(node.value)
        if self.may_define(self.inside(old), f"__i{name}__"):
            return self.operate_in_place(name, self.present(old), operand, lambda one: self.binary(name, one, operand))
        if not isinstance(self.inside(old).type, Box | View):
            return self.binary(name, old, operand)
        old = self.present(old)
        if is_array(old.type):
            if operand.type is MIXED and self.item_type(old) is INT:
                operand = Value(INT, (self.as_index(operand),))
            self.invoke(prelude.update_all, [self.array_operator(name, old, operand), old, operand])
            return old
        if is_sequence(old.type) and isinstance(old.type, Box) and old.type.kind is not tuple:
            if name != "add" or is_array(self.inside(operand).type):  # numpy's __radd__ would take over
                raise refusal(node)
            self.invoke(prelude.extend, [old, operand])
            return old
        return self.binary(name, old, operand)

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
        self.loops[-1].broken = True
        self.jump(self.loops[-1].after)
        raise Dead

    def _Continue(self, node: ast.Continue) -> None:
        self.jump(self.loops[-1].again)
        raise Dead

    def _Return(self, node: ast.Return) -> None:
        self._leave(self.evaluate(node.value) if node.value else NOTHING)

    def _leave(self, value: Value) -> None:
        self.returns.append((self.block, value))
        self.always_assigned = self.assigned & (self.assigned if self.always_assigned is None else self.always_assigned)
        self.block = self.new_block()
        raise Dead

    def _Raise(self, node: ast.Raise) -> None:
        if node.exc is None:
            raise refusal(node)
        self._raise(node.exc)

    def _raise(self, error: ast.expr) -> None:
        """Python builds the exception after the run, so the expression need not compile."""
        own = {name for n in ast.walk(error) if isinstance(n, ast.comprehension) for name in names_in(n.target)}
        names = [name for name in names_in(error) if self.is_local(name) and name not in own]
        names = [n for n in names if n in self.fixed or self.renamed.get(n, n) in self.variant.variables]
        site = Site(self.place, function=self.function, expression=error, names=tuple(names))
        self.write_context(context.SITE, self.send(site, [self.get_variable(name) for name in names]))
        self.close("br label %failed")
        raise Dead

    def _Assert(self, node: ast.Assert) -> None:
        if not __debug__:
            return
        error = ast.Call(ast.Name("AssertionError", ast.Load()), [node.msg] if node.msg else [], [])
        located = ast.fix_missing_locations(ast.copy_location(error, node))
        self.choose(self.test(node.test), lambda: NOTHING, lambda: self._raise(located) or NOTHING)  # type: ignore[func-returns-value]

    def _enter(self, tree: ast.FunctionDef | ast.Lambda) -> None:
        if inspect.isgeneratorfunction(self.function):  # even where no `yield` can be reached
            raise refusal(ast.Yield())
        a = tree.args
        names = [arg.arg for arg in [*a.posonlyargs, *a.args, *([a.vararg] if a.vararg else []), *a.kwonlyargs]]
        stored = _stored_names(tree)
        self.only_in_comprehensions = _comprehension_names(tree).difference(names)
        arguments = Record(tuple(map(settled, self.variant.arguments)))
        values = self.unpack(Value(arguments, tuple(f"%a{i}" for i in range(len(arguments.parts)))))
        if values and isinstance(values[0].type, Ref):
            self.this = values[0].ir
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
        self.types.changed |= variant.recursive and value.type != old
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
