"""Parameters and arithmetic on them, with derivatives by the chain rule."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from traceback import walk_stack
from typing import Any, NoReturn, Self

import numpy as np

from ..compiler.copying import deep_copy
from ..compiler.intrinsics import Shared, is_compiled
from ..errors import ModelError
from .running import is_running

NEW_VALUES = "desim new values"  # a key in deepcopy's memo: the copy takes these parameter values

# For each operation, its value and its partial derivatives, given the arguments (and then the value).
_RULES: dict[str, tuple[Callable[..., Any], Callable[..., Sequence[Any]]]] = {
    "+": (lambda *terms: sum(terms), lambda *terms: [1.0] * (len(terms) - 1)),
    "-": (np.subtract, lambda a, b, y: (1.0, -1.0)),
    "*": (np.multiply, lambda a, b, y: (b, a)),
    "/": (np.divide, lambda a, b, y: (np.divide(1.0, b), np.divide(-y, b))),
    "**": (np.power, lambda a, b, y: (b * np.power(a, b - 1.0), y * np.log(np.where(a == 0, 1.0, a)))),
    "exp": (np.exp, lambda a, y: (y,)),
    "log": (np.log, lambda a, y: (np.divide(1.0, a),)),
    "sqrt": (np.sqrt, lambda a, y: (np.divide(0.5, y),)),
}


def is_number(x: object) -> bool:
    return type(x) is float or type(x) is int or (isinstance(x, numbers.Real) and not isinstance(x, bool))


def as_expression(x: Any) -> Expression:
    if isinstance(x, Expression):
        return x
    if not isinstance(x, numbers.Real):
        raise ModelError(f"expected a number, a Param or an output, not {x!r}")
    return Constant(float(x))


class Expression(Shared):
    """Arithmetic on Params and outputs. It refuses to become a plain number, which would drop its derivative."""

    _args: tuple[Expression, ...] = ()

    def _apply(self, *args: Any) -> Any:
        """The value, from the values of `_args`."""
        raise ModelError(f"{self!r} has no value before a run; a law can depend on Params only")

    def _partials(self, *args_and_value: Any) -> Sequence[Any]:
        return ()

    def _binary(self, name: str, left: Any, right: Any) -> Any:
        if is_compiled() or is_running():
            self._refuse()
        if not all(isinstance(x, Expression | numbers.Real) for x in (left, right)):
            return NotImplemented
        # A long sum stays one node, so that its depth does not grow.
        first = left._args if name == "+" and type(left) is Operation and left.name == "+" else [as_expression(left)]
        return Operation(name, *first, as_expression(right))

    def __add__(self, other: Any) -> Any:
        return self._binary("+", self, other)

    def __radd__(self, other: Any) -> Any:
        return self._binary("+", other, self)

    def __sub__(self, other: Any) -> Any:
        return self._binary("-", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._binary("-", other, self)

    def __mul__(self, other: Any) -> Any:
        return self._binary("*", self, other)

    def __rmul__(self, other: Any) -> Any:
        return self._binary("*", other, self)

    def __truediv__(self, other: Any) -> Any:
        return self._binary("/", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._binary("/", other, self)

    def __pow__(self, other: Any) -> Any:
        return self._binary("**", self, other)

    def __rpow__(self, other: Any) -> Any:
        return self._binary("**", other, self)

    def __neg__(self) -> Any:
        return self._binary("*", -1.0, self)

    def __pos__(self) -> Self:
        return self

    # np.exp(x), np.log(x) and np.sqrt(x) call these.

    def exp(self) -> Expression:
        return Operation("exp", self)

    def log(self) -> Expression:
        return Operation("log", self)

    def sqrt(self) -> Expression:
        return Operation("sqrt", self)

    def _refuse(self) -> NoReturn:
        raise ModelError(
            f"{self!r} is used as a plain number, which would lose its derivative. Put it in a law or a metric "
            "(np.exp, np.log and np.sqrt work on it). For its value during a run, declare "
            "self.input(name, ds.Deterministic(value=...)) and call sim.sample()"
        )

    def _as_number(self, other: object = None) -> NoReturn:
        self._refuse()

    __float__ = __int__ = __index__ = __bool__ = __round__ = __abs__ = __floordiv__ = __mod__ = _as_number
    __lt__ = __le__ = __gt__ = __ge__ = _as_number

    def __eq__(self, other: object) -> bool:
        if isinstance(other, (int, float)):
            self._refuse()
        return self is other

    def __hash__(self) -> int:
        return id(self)


class Constant(Expression):
    def __init__(self, number: float) -> None:
        self.number = number

    def _apply(self, *args: Any) -> float:
        return self.number

    def __repr__(self) -> str:
        return f"{self.number:g}"


class Param(Expression):
    """A named number that derivatives are taken in. It goes wherever a number goes in a law or a metric."""

    _frozen_at: float | None = None  # the value that a model's constructor has taken as a plain number

    def __init__(self, name: str, value: float) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f'a Param needs a name first, as in Param("mu", 1.0); got {name!r}')
        if not is_number(value) or not math.isfinite(value):
            raise ModelError(f'parameter "{name}" must be a finite number, not {value!r}')
        self.name, self._value = name, float(value)

    @property
    def value(self) -> float:
        """The number, without its derivative. What a model works out from it does not follow the parameter."""
        if is_compiled() or is_running():
            self._refuse()
        if any(frame.f_code.co_name in ("__init__", "__post_init__") for frame, _ in walk_stack(sys._getframe())):
            self._frozen_at = self._value
        return self._value

    def _apply(self, *args: Any) -> float:
        return self._value

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        values = memo.get(NEW_VALUES, {})
        if self.name not in values:
            return self
        twin = Param(self.name, values[self.name])
        twin._frozen_at = self._frozen_at
        return twin

    def __repr__(self) -> str:
        return self.name


class Operation(Expression):
    def __init__(self, name: str, *args: Expression) -> None:
        self.name, self._args = name, args

    def _apply(self, *args: Any) -> Any:
        return _RULES[self.name][0](*args)

    def _partials(self, *args_and_value: Any) -> Sequence[Any]:
        return _RULES[self.name][1](*args_and_value)

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        if NEW_VALUES not in memo:
            return self
        return substitute(self, lambda node: node.__deepcopy__(memo) if isinstance(node, Param) else node)

    def __repr__(self) -> str:
        if len(self._args) == 1:
            return f"{self.name}({self._args[0]!r})"
        return "(" + f" {self.name} ".join(map(repr, self._args)) + ")"


def nodes(root: Expression) -> list[Expression]:
    """Every node once, each after its arguments."""
    order: dict[Expression, None] = {}
    stack = [(root, False)]
    while stack:
        node, ready = stack.pop()
        if ready or not node._args:
            order[node] = None
        elif node not in order:
            stack += [(node, True), *((arg, False) for arg in reversed(node._args))]
    return list(order)


def substitute(root: Expression, replace: Callable[[Expression], Expression]) -> Expression:
    """The expression with `replace` applied to each node, from the leaves up."""
    new: dict[Expression, Expression] = {}
    for node in nodes(root):
        args = [new[arg] for arg in node._args]
        same = all(a is b for a, b in zip(args, node._args, strict=True))
        new[node] = replace(node if same or not isinstance(node, Operation) else Operation(node.name, *args))
    return new[root]


def differentiate(
    root: Expression, leaf: Callable[[Expression], Any] = lambda node: node._apply()
) -> tuple[Any, dict[Expression, Any]]:
    """The value, and the derivative in each leaf. Leaves may be given arrays, to evaluate many points at once."""
    order, values = nodes(root), dict[Expression, Any]()
    adjoints: dict[Expression, Any] = {root: 1.0}
    with np.errstate(all="ignore"):
        for node in order:
            values[node] = node._apply(*(values[arg] for arg in node._args)) if node._args else leaf(node)
        for node in reversed(order):
            if node._args:
                adjoint = adjoints.pop(node)
                partials = node._partials(*(values[arg] for arg in node._args), values[node])
                for arg, partial in zip(node._args, partials, strict=True):
                    adjoints[arg] = adjoints.get(arg, 0.0) + adjoint * partial
    return values[root], adjoints


def value_of(x: Any) -> float:
    return float(differentiate(x)[0] if isinstance(x, Expression) else x)


def slopes_of(x: Any) -> dict[str, float]:
    """The derivative in each parameter, by name, where it is not zero."""
    slopes: dict[str, float] = {}
    for node, slope in differentiate(x)[1].items() if isinstance(x, Expression) else ():
        if isinstance(node, Param):
            slopes[node.name] = slopes.get(node.name, 0.0) + float(slope)
    return {name: slope for name, slope in slopes.items() if slope != 0}


def params_in(expressions: Iterable[Any]) -> dict[str, float]:
    """The values of the parameters, by name, in order of appearance."""
    found: dict[str, float] = {}
    for expression in expressions:
        for node in nodes(expression) if isinstance(expression, Expression) else ():
            if isinstance(node, Param) and found.setdefault(node.name, node._value) != node._value:
                raise ModelError(
                    f'two Params are named "{node.name}", with values {found[node.name]:g} and {node._value:g}; '
                    "give them different names"
                )
    return found


def with_values(item: Any, values: Mapping[str, float]) -> Any:
    """A deep copy in which the named parameters have these values."""
    return deep_copy(item, {NEW_VALUES: dict(values)})
