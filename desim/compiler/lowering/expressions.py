"""Expressions."""

import ast
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from types import FunctionType, ModuleType
from typing import Any

from .. import libraries, prelude
from ..classes import PLAIN_EXCEPTIONS, is_descriptor, is_generated, is_property
from ..sorted_lists import SORTED
from ..source import codes_in, definition
from ..types import (
    BOOL,
    FLOAT,
    KEY,
    MIXED,
    Box,
    Record,
    Ref,
    Shape,
    Static,
    Union,
    Unsupported,
    Value,
    is_keyed,
)
from .builder import NOTHING, Block
from .calls import SPREAD
from .loops import is_stretch
from .nested import Nested
from .operators import ARITHMETIC, COMPARISONS

REFUSED: dict[type, tuple[str, str]] = {
    ast.Yield: ("`yield`", "return a list; to wait for a while, schedule an event"),
    ast.YieldFrom: ("`yield`", "return a list"),
}


MOST_SPREAD = 8
GATHERING = (
    "all_of",
    "any_of",
    "AllOf",
    "AnyOf",
    "join",
    "mean",
    "fmean",
    "median",
)  # they use up a generator expression


def refusal(node: ast.AST) -> Unsupported:
    what, remedy = REFUSED.get(type(node), (f"`{ast.unparse(node).splitlines()[0][:40]}`", "write it more plainly"))
    return Unsupported(f"{what} cannot be compiled", remedy)


def _has_whole_keys(items: Value) -> bool:
    entry = items.type.root.item if isinstance(items.type, Box) and is_keyed(items.type) else None
    return isinstance(entry, Record) and entry.items[KEY] not in (FLOAT, MIXED)


def _parameter(function: ast.Lambda) -> str:
    given = function.args
    if len(given.args) != 1 or given.kwonlyargs or given.posonlyargs or given.vararg or given.kwarg:
        raise Unsupported("a lambda of more than one parameter cannot be compiled", "it may use local variables")
    return given.args[0].arg


@lru_cache(maxsize=1024)
def _function_for(node: ast.Lambda, around: FunctionType) -> FunctionType:
    """The function that Python would make of a lambda, for a key that outlives the call which gave it."""
    lambdas = [(c, definition(c, c.co_filename)) for c in codes_in(around.__code__) if c.co_name == "<lambda>"]
    code = next((c for c, tree in lambdas if (tree.lineno, tree.col_offset) == (node.lineno, node.col_offset)), None)
    if code is None or code.co_freevars or node.args.defaults:
        raise Unsupported("the key of a sorted list uses a local variable", "keep what it needs in the items")
    return FunctionType(code, around.__globals__)


class Expressions(Nested):
    def evaluate(self, node: ast.expr) -> Value:
        handler = getattr(self, "_" + type(node).__name__, None)
        outer, self.node = self.node, node
        if handler is None:
            raise refusal(node)
        value: Value = handler(node)
        self.node = outer
        return value

    def test(self, node: ast.expr) -> Value:
        """The truth of an expression; `and` and `or` may then mix any types."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node, node.values, self.test)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self.negate(self.test(node.operand))
        return self.truth(self.evaluate(node))

    def maybe(self, action: Any, *args: Any) -> Value:
        """Lower something that may not run, so that what it assigns is not sure afterwards."""
        before = set(self.assigned)
        try:
            return action(*args)
        finally:
            self.assigned = before

    def _short_circuit(self, node: ast.BoolOp, operands: list[ast.expr], lower: Any) -> Value:
        first: Value = lower(operands[0])
        if len(operands) == 1:
            return first
        rest = partial(self.maybe, self._short_circuit, node, operands[1:], lower)
        if isinstance(node.op, ast.And):
            return self.choose(self.truth(first), rest, lambda: self.constant(False) if first.type is BOOL else first)
        return self.choose(
            self.truth(first), lambda: self.constant(True) if first.type is BOOL else self.inside(first), rest
        )

    def _Constant(self, node: ast.Constant) -> Value:
        return self.admit(node.value, "this constant")

    def _Name(self, node: ast.Name) -> Value:
        value = self.get_name(node.id)
        if value.parts == (self.this,):
            self.expose()
        return value

    def _Attribute(self, node: ast.Attribute) -> Value:
        if self.called(node.value) is super:
            return self._inherited(node, self._super_attribute)
        return self.attribute(self.owner(node.value), self.private(node.attr))

    def _Subscript(self, node: ast.Subscript) -> Value:
        return self.subscript(self.evaluate(node.value), self.evaluate(node.slice))

    def _Slice(self, node: ast.Slice) -> Value:
        return self.pack([self.evaluate(end) if end else NOTHING for end in (node.lower, node.upper, node.step)], slice)

    def _BinOp(self, node: ast.BinOp) -> Value:
        return self.binary(ARITHMETIC[type(node.op)], self.evaluate(node.left), self.evaluate(node.right))

    def _UnaryOp(self, node: ast.UnaryOp) -> Value:
        return self.test(node) if isinstance(node.op, ast.Not) else self.unary(node.op, self.evaluate(node.operand))

    def _BoolOp(self, node: ast.BoolOp) -> Value:
        return self._short_circuit(node, node.values, self.evaluate)

    def _IfExp(self, node: ast.IfExp) -> Value:
        yes, no = (partial(self.maybe, self.evaluate, arm) for arm in (node.body, node.orelse))
        return self.choose(self.test(node.test), yes, no)

    def _NamedExpr(self, node: ast.NamedExpr) -> Value:
        value = self.evaluate(node.value)
        self.assign(node.target, value)
        return replace(value, is_fresh=False)

    def _Compare(self, node: ast.Compare) -> Value:
        return self._chain(self.evaluate(node.left), node.ops, node.comparators)

    def _chain(self, left: Value, ops: list[ast.cmpop], operands: list[ast.expr]) -> Value:
        op, operand = ops[0], operands[0]
        if isinstance(op, ast.In | ast.NotIn):
            literal = isinstance(operand, ast.Set | ast.List)
            right = self.pack(self.spread(operand.elts)) if literal else self.evaluate(operand)  # type: ignore[attr-defined]
            outcome = self.contains(right, left)
        elif isinstance(op, ast.Is | ast.IsNot):
            outcome = self.ask_identity(left, right := self.evaluate(operand))
        else:
            outcome = self.compare(COMPARISONS[type(op)], left, right := self.evaluate(operand))
        if isinstance(op, ast.NotIn | ast.IsNot):
            outcome = self.negate(outcome)
        if len(ops) == 1:
            return outcome
        return self.choose(
            self.truth(outcome),
            partial(self.maybe, self._chain, right, ops[1:], operands[1:]),
            lambda: self.constant(False) if outcome.type is BOOL else outcome,
        )

    def _Tuple(self, node: ast.Tuple) -> Value:
        return self.pack(self.spread(node.elts))

    def _List(self, node: ast.List) -> Value:
        items = self.spread(node.elts)
        return replace(self.new_sequence(self.box_here(list), items), is_fresh=True)

    def _ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> Value:
        made = self.new_sequence(self.box_here(list))
        self.comprehend(node.generators, lambda: self.invoke(prelude.append, [made, self.evaluate(node.elt)]))
        return replace(made, is_fresh=True)

    def _Dict(self, node: ast.Dict) -> Value:
        names = [key.value for key in node.keys if isinstance(key, ast.Constant) and type(key.value) is str]
        if names and len(set(names)) == len(node.keys):
            values = [self.evaluate(value) for value in node.values]
            return self.as_dict(names, values)
        made = replace(self.invoke(dict, []), is_fresh=True)
        for key, value in zip(node.keys, node.values, strict=True):
            if key is None:
                self.invoke(prelude.keyed.update, [made, self.evaluate(value)])
            else:
                self.set_subscript(made, self.evaluate(key), self.evaluate(value))
        return made

    def _DictComp(self, node: ast.DictComp) -> Value:
        made = self.invoke(dict, [])
        self.comprehend(
            node.generators, lambda: self.set_subscript(made, self.evaluate(node.key), self.evaluate(node.value))
        )
        return made

    def _Set(self, node: ast.Set) -> Value:
        return self.invoke(set, [self.pack(self.spread(node.elts))])

    def _SetComp(self, node: ast.SetComp) -> Value:
        made = self.invoke(set, [])
        self.comprehend(node.generators, lambda: self.method(made, "add", [self.evaluate(node.elt)]))
        return made

    def _as_generator(self, node: ast.expr) -> ast.expr:
        """map(), filter() and iter() as the generator expressions that they stand for. Anything else is left."""
        if is_stretch(node):
            clause = ast.comprehension(ast.Name("each item", ast.Store()), node, [], 0)
            generator = ast.GeneratorExp(ast.Name("each item", ast.Load()), [clause])
            return ast.fix_missing_locations(ast.copy_location(generator, node))
        function = self.called(node)
        if not isinstance(node, ast.Call) or len(node.args) != (1 if function is iter else 2):
            return node
        if not any(function is f for f in (map, filter, iter)):
            return node
        first = node.args[0]
        name = _parameter(first) if isinstance(first, ast.Lambda) else "each item"
        item = ast.Name(name, ast.Load())
        applied = first.body if isinstance(first, ast.Lambda) else ast.Call(first, [item], [])
        tests: list[ast.expr] = [item if isinstance(first, ast.Constant) else applied] if function is filter else []
        clause = ast.comprehension(ast.Name(name, ast.Store()), node.args[-1], tests, 0)
        generator = ast.GeneratorExp(applied if function is map else item, [clause])
        return ast.fix_missing_locations(ast.copy_location(generator, node))

    def _listed(self, node: ast.expr) -> Value:
        """An argument that is consumed whole, so that a generator or a range can be a list."""
        node = self._as_generator(node)
        if isinstance(node, ast.GeneratorExp):
            outer, self.node = self.node, node
            made, self.node = self._ListComp(node), outer
            return made
        if not any(self.called(node) is f for f in (range, enumerate, zip, reversed)):
            return self.evaluate(node)
        self.site_suffix = "listed"
        cursor, made = self.cursor(node), self.new_sequence(self.box_here(list))
        self.site_suffix = ""
        self.repeat(
            lambda i: self.compare("lt", i, cursor.length()),
            lambda i: self.invoke(prelude.append, [made, cursor.item(i)]),
            lambda: None,
        )
        return made

    def _first_match(self, function: object, node: ast.Call, generator: ast.GeneratorExp) -> Value:
        """any(), all() and next() stop their generator early."""
        ends: list[tuple[Block, Value]] = []
        if node.keywords or len(node.args) > 1 + (function is next):
            raise refusal(node)
        default = self.evaluate(node.args[1]) if node.args[1:] else None

        def each() -> None:
            if function is next:
                item = self.evaluate(generator.elt)
                ends.append((self.block, item))
                self.block = self.new_block()
            else:
                yes, no = self.branch(self.test(generator.elt).ir)
                ends.append((yes if function is any else no, self.constant(function is any)))
                self.block = no if function is any else yes

        def exhausted() -> Value:
            if function is not next:
                return self.constant(function is all)
            return default if default else self.fail(StopIteration, "nothing matched")

        self.comprehend(generator.generators, each, any_order=function is not next)
        last = self.attempt(exhausted)
        return self.join(ends + ([(self.block, last)] if last else []))

    def _keys(self, items: Value, key: ast.expr) -> Value:
        self.site_suffix = "keys"
        keys, self.site_suffix = self.new_sequence(self.box_here(list)), ""

        def key_of(i: Value) -> Value:
            item = self.item_at(items, i)
            if isinstance(key, ast.Attribute):
                return self.method(self.evaluate(key.value), self.private(key.attr), [item])
            if isinstance(key, ast.Constant) and key.value is None:
                return item
            if not isinstance(key, ast.Lambda):
                return self.call(self.evaluate(key), [item])
            name = _parameter(key)
            with self.scope([name], (key.lineno, key.col_offset)):
                self.set_variable(name, item)
                return self.evaluate(key.body)

        self.repeat(
            lambda i: self.compare("lt", i, self.length(items)),
            lambda i: self.invoke(prelude.append, [keys, key_of(i)]),
            lambda: None,
        )
        return keys

    def _ordering(self, function: object, items: Value, node: ast.Call) -> Value:
        """min(), max(), sorted() and .sort(), whose key may be a lambda over local variables."""
        options = {keyword.arg: keyword.value for keyword in node.keywords}
        if "key" not in options:
            items = self.in_any_order(items)
        if function is sorted:
            items = self.invoke(list, [items])
        keys = self._keys(items, options.pop("key")) if "key" in options else items
        rest = {str(name): self.evaluate(value) for name, value in options.items()}
        if function is min or function is max:
            default = rest.pop("default", None)
            best = partial(
                self.invoke, prelude.least_by if function is min else prelude.greatest_by, [items, keys], rest
            )
            return best() if default is None else self.choose(self.truth(self.length(items)), best, lambda: default)
        self.invoke(prelude.sort_by, [items, keys], rest)
        return items if function is sorted else NOTHING

    def _as_attribute(self, node: ast.expr) -> ast.expr:
        """getattr(x, "name") as x.name, so that a method can be called through it. Anything else is left."""
        if self.called(node) is not getattr or not isinstance(node, ast.Call) or len(node.args) != 2 or node.keywords:
            return node
        target, given = node.args
        name = self.evaluate(given).known if isinstance(given, ast.Constant | ast.Name) else None
        if not isinstance(name, str) or self.private(name) != name:
            return node
        return ast.copy_location(ast.Attribute(target, name, ast.Load()), node)

    def _Call(self, node: ast.Call) -> Value:
        function, callee = self.called(node), self._as_attribute(node.func)
        if sum(keyword.arg is None for keyword in node.keywords) > 1:
            raise refusal(node)
        if any(function is f for f in (any, all, next)):
            first = self._as_generator(node.args[0])
            if isinstance(first, ast.GeneratorExp):
                return self._first_match(function, node, first)
        if function is sorted or ((function is min or function is max) and node.keywords):
            items = self._listed(node.args[0]) if len(node.args) == 1 else self.pack(self.spread(node.args))
            return self._ordering(function, items, node)
        consumes = any(function is f for f in (sum, min, max, list, tuple, deque, dict, set, Counter))
        if isinstance(callee, ast.Attribute) and self.called(callee.value) is super:
            return self._super_call(callee, self.spread(node.args), self._keywords(node))
        target = self.owner(callee.value) if isinstance(callee, ast.Attribute) else self.evaluate(callee)
        if cls := self._sorted_class(target, callee):
            return self._new_sorted(cls, node)
        if isinstance(callee, ast.Attribute) and self.classes_of(self.inside(target).type)[0] in (list, deque):
            if callee.attr == "sort":
                return self._ordering(None, target, node)
            consumes = callee.attr == "extend"
        elif isinstance(callee, ast.Attribute):
            consumes = callee.attr in ("update", "fromkeys") and not isinstance(self.inside(target).type, Ref)
        if any(isinstance(arg, ast.Starred) for arg in node.args):
            return self._starred_call(node, target, callee)
        is_gathering = getattr(callee, "attr", getattr(callee, "id", "")) in GATHERING
        args = [
            self._listed(arg) if is_gathering or (consumes and not i) else self.evaluate(arg)
            for i, arg in enumerate(node.args)
        ]
        if len(args) == 1 and (function is min or function is max or (function is sum and _has_whole_keys(args[0]))):
            args = [self.in_any_order(args[0])]
        return self._complete(target, callee, args, self._keywords(node))

    def _complete(self, target: Value, callee: ast.expr, args: list[Value], keywords: dict[str, Value]) -> Value:
        if isinstance(callee, ast.Attribute):
            return self.method(target, self.private(callee.attr), args, keywords)
        return self.call(target, args, keywords)

    def _starred_call(self, node: ast.Call, target: Value, callee: ast.expr) -> Value:
        stars = [i for i, arg in enumerate(node.args) if isinstance(arg, ast.Starred)]
        given = [self.evaluate(arg.value if isinstance(arg, ast.Starred) else arg) for arg in node.args]
        keywords = self._keywords(node)
        if isinstance(target.type, Static) and any(not isinstance(given[i].type, Record) for i in stars):
            function = self.attribute(target, callee.attr) if isinstance(callee, ast.Attribute) else target
            if isinstance(function.type, Static) and libraries.is_callable_there(function.type.item):
                return self.host_call(function, given, keywords, stars)

        def from_position(i: int, args: list[Value]) -> Value:
            if i == len(given):
                return self._complete(target, callee, args, keywords)
            if i not in stars:
                return from_position(i + 1, [*args, given[i]])
            return self._by_length(given[i], lambda items: from_position(i + 1, [*args, *items]))

        return from_position(0, [])

    def _by_length(self, items: Value, action: Callable[[list[Value]], Value]) -> Value:
        """Lower the action for each number of items that there may be."""
        if isinstance(items.type, Record):
            return action(self.unpack(items))
        if isinstance(self.inside(items).type, Union):
            return self.each([items], lambda one: self._by_length(one, action))
        items = self.listed_if_held(items)
        length = self.length(self.in_order(items))
        message = f"compiled code spreads at most {MOST_SPREAD} items with *; pass the list, or use engine='python'"
        self.check(self.compare("gt", length, self.constant(MOST_SPREAD)).ir, OverflowError, message)

        def with_count(count: int) -> Value:
            return action([self.item_at(items, self.constant(i)) for i in range(count)])

        return self.switch(length.ir, [partial(with_count, count) for count in range(MOST_SPREAD + 1)])

    def _sorted_class(self, target: Value, callee: ast.expr) -> type | None:
        """The class of sorted list that is being called, if one is."""
        item = target.type.item if isinstance(target.type, Static) else None
        if isinstance(callee, ast.Attribute):
            item = self.unit.assume(item, callee.attr) if isinstance(item, ModuleType) else None
        return next((cls for cls in SORTED if cls is item), None)

    def _new_sorted(self, cls: type, node: ast.Call) -> Value:
        def argument(given: ast.expr) -> Value:
            if isinstance(given, ast.Lambda):
                return self.constant(_function_for(given, self.function))
            return self._listed(given)

        args = [argument(given) for given in node.args]
        return self.invoke(cls, args, {str(keyword.arg): argument(keyword.value) for keyword in node.keywords})

    def _keywords(self, node: ast.Call) -> dict[str, Value]:
        return {keyword.arg or SPREAD: self.evaluate(keyword.value) for keyword in node.keywords}

    def _inherited(self, node: ast.Attribute, use: Callable[[Any, type, Value, Shape], Value]) -> Value:
        """Lower `use` on what super() finds under this name, and the class that has it."""
        given, name = node.value.args, self.private(node.attr)  # type: ignore[attr-defined]
        after = (
            self.static(self.evaluate(given[0]), "the class in super()") if given else self.look_up_name("__class__")
        )
        target = self.evaluate(given[1]) if given[1:] else self.get_name(self.function.__code__.co_varnames[0])
        if not isinstance(target.type, Ref):
            raise Unsupported("super() outside an ordinary method cannot be compiled", "name the base class")

        def find(one: Value, shape: Shape) -> Value:
            bases = shape.cls.__mro__
            if after not in bases:
                self.fail(TypeError, "super(type, obj): obj must be an instance or subtype of type")
            for base in bases[bases.index(after) + 1 : -1]:
                self.unit.assume(base, name)
                if name in vars(base):
                    return use(vars(base)[name], base, one, shape)
            if name != "__init__" and hasattr(object, name):
                raise Unsupported(f"object's own {name} cannot be compiled", "write out what it does")
            if name != "__init__":
                self.fail(AttributeError, f"super() has no attribute '{name}'")
            return use(object.__init__, object, one, shape)

        return self.dispatch(target, find)

    def _super_call(self, callee: ast.Attribute, args: list[Value], keywords: dict[str, Value]) -> Value:
        def call(found: Any, base: type, one: Value, shape: Shape) -> Value:
            if found is object.__init__:
                return self.fail(TypeError, "object.__init__() takes no arguments") if args or keywords else NOTHING
            if callee.attr == "__init__" and base in PLAIN_EXCEPTIONS:
                return self.set_field(one, shape, "args", self.pack(args), True)
            if callee.attr == "__init__" and is_generated(found):
                self.fill_dataclass(
                    one, shape, base, args, keywords, {name[1:] for name in self.assigned if name[0] == "."}
                )
                return NOTHING
            return self.call_found(found, one, shape.cls, args, keywords)

        return self._inherited(callee, call)

    def _super_attribute(self, found: Any, base: type, one: Value, shape: Shape) -> Value:
        if is_property(found):
            return self.invoke(found.fget, [one])
        if is_descriptor(found):
            raise Unsupported(f"a {type(found).__name__} of {base.__name__} is used as a value", "use a property")
        return self.admit(found, f"an attribute of {base.__name__}")
