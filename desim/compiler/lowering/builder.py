"""Blocks, instructions, branches and errors."""

import ast
import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from .. import context
from ..inference import scalar_type
from ..types import BOOL, FLOAT, INT, NONE, STR, UNKNOWN, WORD, Foreign, Member, Numpy, Type, Unsupported, Value
from .unit import Site, Unit, Variant

ZERO = {"i1": "false", "i64": "0", "double": "0.0", "ptr": "null"}
MISHAPS = (ArithmeticError, AssertionError, AttributeError, LookupError, StopIteration, TypeError, ValueError)
ASK_HOST = f"""define i64 @ask_host(ptr %context, i64 %request, i64 %argument) cold noinline nounwind {{
%request_word = getelementptr i64, ptr %context, i64 {context.REQUEST}
store i64 %request, ptr %request_word
%argument_word = getelementptr i64, ptr %context, i64 {context.ARGUMENT}
store i64 %argument, ptr %argument_word
%host_word = getelementptr i64, ptr %context, i64 {context.HOST}
%host = load ptr, ptr %host_word
%answer = call i64 %host()
ret i64 %answer
}}"""


class Dead(Exception):
    """Control cannot get past this point, as far as the types are known."""


@dataclass
class Block:
    label: str
    lines: list[str] = field(default_factory=list)
    closed: bool = False
    is_reached: bool = False  # of a landing


def double(x: float) -> str:
    return "0x" + struct.pack(">d", x).hex()


def blank(kind: Type) -> Value:
    """A value of this type whose parts are all zero."""
    return Value(kind, tuple(ZERO[part] for part in kind.parts))


def struct_of(parts: Iterable[str]) -> str:
    """A function returns a flag for failure, then the parts of its result."""
    return "{" + ", ".join(["i1", *parts]) + "}"


class Builder:
    def __init__(self, unit: Unit, variant: Variant) -> None:
        self.unit, self.types, self.variant = unit, unit.types, variant
        self.function = variant.function
        self.trusted = "desim_trusted" in self.function.__dict__
        self.failure: Unsupported | None = None
        self.refusals = 0
        self.landings: list[Block] = []
        self.node: Any = None
        self.names = 0
        self.allocas: list[str] = []
        self.blocks: list[Block] = []
        self.block = self.new_block()

    # The layers above provide these.

    def evaluate(self, node: ast.expr) -> Value:
        raise NotImplementedError

    def execute(self, statements: Sequence[ast.stmt]) -> None:
        raise NotImplementedError

    def invoke(self, function: Any, args: Sequence[Value], keywords: dict[str, Value] | None = None) -> Value:
        raise NotImplementedError

    def method(self, target: Value, name: str, args: Sequence[Value] = (), keywords: Any = None) -> Value:
        raise NotImplementedError

    def attribute(self, target: Value, name: str) -> Value:
        raise NotImplementedError

    def coerce(self, value: Value, kind: Type) -> Value:
        raise NotImplementedError

    @property
    def place(self) -> str:
        code = self.function.__code__
        return f"{code.co_filename}, line {getattr(self.node, 'lineno', code.co_firstlineno)}, in {code.co_qualname}"

    def fresh(self) -> str:
        self.names += 1
        return f"%v{self.names}"

    def new_block(self) -> Block:
        self.blocks.append(Block(f"b{len(self.blocks)}"))
        return self.blocks[-1]

    def do(self, instruction: str) -> None:
        self.block.lines.append(instruction)

    def op(self, instruction: str) -> str:
        name = self.fresh()
        self.block.lines.append(f"{name} = {instruction}")
        return name

    def close(self, instruction: str) -> None:
        if not self.block.closed:
            self.do(instruction)
            self.block.closed = True

    def jump(self, target: Block) -> None:
        self.close(f"br label %{target.label}")

    def branch(self, condition: str, rare: bool = False) -> tuple[Block, Block]:
        yes, no = self.new_block(), self.new_block()
        self.close(f"br i1 {condition}, label %{yes.label}, label %{no.label}" + (", !prof !1" if rare else ""))
        return yes, no

    def external(self, result: str, name: str, *args: tuple[str, str], pure: bool = False) -> str:
        """Call a function of LLVM or of the C library."""
        # LLVM must not rewrite the C library's calls, or the engines would round differently.
        traits = " nobuiltin nounwind willreturn memory(none)" if pure else ""
        self.unit.declarations[name] = f"declare {result} @{name}({', '.join(t for t, _ in args)}){traits}"
        call = f"call {result} @{name}({', '.join(f'{t} {v}' for t, v in args)})"
        if result == "void":
            self.do(call)
            return ""
        return self.op(call)

    def word(self, pointer: str, index: int | str) -> str:
        return self.op(f"getelementptr inbounds i64, ptr {pointer}, i64 {index}")

    def read_context(self, index: int, llvm: str = "i64") -> str:
        return self.op(f"load {llvm}, ptr {self.word('%context', index)}{self.unit.region(('context', index))}")

    def write_context(self, index: int, value: int | str, llvm: str = "i64") -> None:
        self.do(f"store {llvm} {value}, ptr {self.word('%context', index)}{self.unit.region(('context', index))}")

    def read_signal(self, index: int) -> str:
        """A word of the context that another thread may set at any moment."""
        return self.op(f"load volatile i64, ptr {self.word('%context', index)}{self.unit.region(('context', index))}")

    def ask_host(self, request: int, argument: int | str = 0, traits: str = "") -> None:
        self.unit.declarations["ask_host"] = ASK_HOST
        answer = self.op(f"call i64 @ask_host(ptr %context, i64 {request}, i64 {argument}){traits}")
        self.leave_if(self.op(f"icmp ne i64 {answer}, 0"))

    def poll(self) -> None:
        """Let the host handle signals, and stop the program, if it has asked to."""
        self.block, rest = self.branch(self.op(f"icmp ne i64 {self.read_signal(context.KNOCK)}, 0"), rare=True)
        # It changes nothing that the program holds in registers.
        self.ask_host(context.POLL, traits=" memory(inaccessiblemem: readwrite)")
        self.jump(rest)
        self.block = rest

    def escape(self) -> None:
        """Take a failure to the `try` around this point, or else to the caller."""
        if self.landings and not self.block.closed:
            self.landings[-1].is_reached = True
        self.close(f"br label %{self.landings[-1].label if self.landings else 'failed'}")

    def leave_if(self, condition: str, before: Callable[[], None] = lambda: None) -> None:
        self.block, rest = self.branch(condition, rare=True)
        before()
        self.escape()
        self.block = rest

    def _record(self, error: type[BaseException], message: str) -> None:
        self.write_context(context.SITE, self.unit.site(Site(self.place, partial(error, message))))

    def check(self, wrong: str, error: type[BaseException], message: str) -> None:
        """Raise where Python would."""
        self.leave_if(wrong, partial(self._record, error, message))

    def fail(self, error: type[BaseException], message: str) -> NoReturn:
        self._record(error, message)
        self.escape()
        raise Dead

    def constant(self, value: Any) -> Value:
        kind = scalar_type(value)
        assert kind is not None
        if isinstance(value, np.generic) and isinstance(numpy := self.types.scalar(value), Numpy):
            return Value(numpy, self.constant(value.item()).parts)
        if isinstance(kind, Foreign):
            raise Unsupported(f"{kind} cannot be compiled", kind.remedy)
        if kind is BOOL:
            return Value(BOOL, ("true" if value else "false",), bool(value))
        if kind is INT or kind is WORD:
            return Value(kind, (str((int(value) + 2**63) % 2**64 - 2**63),), int(value))
        if kind is FLOAT:
            return Value(FLOAT, (double(value),), float(value))
        if kind is STR:
            return Value(STR, (str(self.unit.string(value)),), value)
        if isinstance(kind, Member):
            return Value(kind, (str(kind.encode(value)),), value)
        return Value(kind)

    def attempt(self, action: Callable[[], Any]) -> Any:
        """Lower one arm of a branch. An arm that fails must not hide the types in the others."""
        try:
            return action()
        except Dead:
            pass
        except Unsupported as error:
            self.refuse(error)
        except MISHAPS:  # Python may know what is wrong
            self.refuse(Unsupported("this line cannot be compiled", "check its arguments, or write it more plainly"))
        self.close("unreachable")
        return None

    def refuse(self, error: Unsupported) -> None:
        raise NotImplementedError

    def merge(self, arms: Iterable[tuple[Block, Callable[[], Value]]]) -> Value:
        """Lower each arm in its block, and join their values."""
        ends = []
        for block, action in arms:
            self.block = block
            value = self.attempt(action)
            if value is not None:
                ends.append((self.block, value))
        return self.join(ends)

    def join(self, ends: list[tuple[Block, Value]], kind: Type = UNKNOWN) -> Value:
        if not ends:
            raise Dead
        kind = reduce(self.types.join, (value.type for _, value in ends), kind)
        if isinstance(kind, Foreign):
            raise Unsupported(f"this can be {kind}", "make it one kind of value")
        if len(ends) == 1:
            self.block = ends[0][0]
            return self.coerce(ends[0][1], kind)
        after, incoming = self.new_block(), []
        for block, value in ends:
            self.block = block
            parts = self.coerce(value, kind).parts
            incoming.append((self.block.label, parts))
            self.jump(after)
        self.block = after
        known = ends[0][1].known
        if known is not None and all(v.type == kind and v.parts == ends[0][1].parts for _, v in ends):
            return ends[0][1]
        phis = [
            self.op(f"phi {llvm} " + ", ".join(f"[{parts[i]}, %{label}]" for label, parts in incoming))
            for i, llvm in enumerate(kind.parts)
        ]
        return Value(kind, tuple(phis))

    def choose(self, condition: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        if condition.known is not None:
            return yes() if condition.known else no()
        return self.merge(zip(self.branch(condition.ir), (yes, no), strict=True))


NOTHING = Value(NONE)
