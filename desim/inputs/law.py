"""The base of all probability laws."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from types import MappingProxyType
from typing import Any, ClassVar, Self

from ..compiler.signatures import signature_of
from ..errors import ModelError, WrongArguments
from .expressions import NEW_VALUES, Expression, is_number, value_of
from .streams import Stream


def _naming_keywords(init: Callable[..., None]) -> Callable[..., None]:
    """Python's own error for a wrong call would not say what a law takes."""

    @wraps(init)
    def checked(self: Law, *args: Any, **keywords: Any) -> None:
        try:
            init(self, *args, **keywords)
        except TypeError:
            try:
                signature_of(init).bind(self, *args, **keywords)
            except TypeError as error:
                names = ", ".join(f"{name}=" for name in list(signature_of(init).parameters)[1:])
                problem = "its arguments must be named" if args else str(error)
                raise WrongArguments(f"{type(self).__name__}: {problem}; it takes {names}") from None
            raise

    return checked


class Law:
    """A probability law whose arguments may be Params. Subclass it to add your own.

    Pass the arguments by keyword to `Law.__init__`; each becomes an attribute that holds its number.
    Only `sample` is required. `score` enables LR gradients, `slope` enables IPA, and `log_density`
    with `log_survival` enable what_if. `arg` counts the keywords from 0, and the items of a list one by one.
    """

    moves_support: ClassVar[tuple[str, ...]] = ()  # arguments that change which values are possible
    discrete = False  # log_density is then the logarithm of a probability
    memoryless = False
    fixed = False  # every draw is the same
    independent = True  # of earlier draws
    _arguments: Mapping[str, Any] = MappingProxyType({})

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls) and cls.__module__.startswith("desim."):
            cls.__init__ = _naming_keywords(cls.__init__)  # type: ignore[method-assign]

    def __init__(self, **arguments: Any) -> None:
        self._arguments = {
            name: list(x) if isinstance(x, Iterable) and not isinstance(x, str) else x for name, x in arguments.items()
        }
        self._settle()

    def _settle(self) -> None:
        for name, given in self._arguments.items():
            for x in given if isinstance(given, list) else [given]:
                self._check_kind(name, x)
            setattr(self, name, [value_of(x) for x in given] if isinstance(given, list) else value_of(given))
        self.prepare()

    def prepare(self) -> None:
        """Check the arguments and work out constants. Called again whenever a Param gets a new value."""

    def restart(self) -> None:
        """Forget earlier draws. Called at the start of each replication."""

    def sample(self, stream: Stream) -> float:
        raise NotImplementedError(f"{type(self).__name__} must define sample(self, stream)")

    def score(self, x: float, arg: int) -> float:
        """The derivative of log_density(x) in the argument."""
        raise NotImplementedError(f"{type(self).__name__} has no score")

    def slope(self, x: float, arg: int) -> float:
        """The derivative of the draw x in the argument, at a fixed quantile."""
        raise NotImplementedError(f"{type(self).__name__} has no slope")

    def log_density(self, x: float) -> float:
        raise NotImplementedError(f"{type(self).__name__} has no log_density")

    def log_survival(self, x: float) -> float:
        """log P(X > x)."""
        raise NotImplementedError(f"{type(self).__name__} has no log_survival")

    def moments(self) -> tuple[float, float]:
        """The mean and the variance; NaN where they are unknown."""
        return math.nan, math.nan

    def lowest(self) -> float:
        """A bound below which no draw falls; NaN where it is unknown."""
        return math.nan

    def _doubt(self) -> str:
        """What a result should say of it, to follow its name."""
        return ""

    def _tail(self) -> float:
        """The order from which the moments are infinite, as far as is known."""
        return 2.0 if self.moments()[1] == math.inf else math.inf

    def require(self, holds: bool, message: str) -> None:
        """Refuse the arguments unless the condition holds."""
        if not holds:
            raise ModelError(f"{type(self).__name__}: {message}")

    def _check(self, test: Callable[[float], bool], wording: str, **given: Any) -> None:
        for name, x in given.items():
            self._check_kind(name, x)
            if not test(value_of(x)):
                self.require(False, f"{name} must be {wording}, not {value_of(x):g}")

    def _check_kind(self, name: str, x: Any) -> None:
        if not (is_number(x) or isinstance(x, Expression)):
            self.require(False, f"{name} must be a number or a Param, not {x!r}")

    def _positive(self, **given: Any) -> None:
        self._check(lambda x: 0 < x < math.inf, "positive and finite", **given)
        self._check(lambda x: 1e-150 < x < 1e150, "between 1e-150 and 1e150", **given)  # so that its square is a float

    def _finite(self, **given: Any) -> None:
        self._check(math.isfinite, "finite", **given)

    def _one_of(self, **given: Any) -> str:
        """Which of several ways to give a positive argument was used."""
        used = {name: x for name, x in given.items() if x is not None}
        self.require(
            len(used) == 1, "give exactly one of " + "=, ".join(list(given)[:-1]) + f"= and {list(given)[-1]}="
        )
        self._positive(**used)
        return next(iter(used))

    def _flat(self) -> list[tuple[str, Any]]:
        """The name and the expression of each argument, in the order that `arg` counts them."""
        return [
            (name, x)
            for name, given in self._arguments.items()
            for x in (given if isinstance(given, list) else [given])
        ]

    def _numbers(self) -> list[float]:
        return [value_of(x) for _, x in self._flat()]

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Law, method)

    def _why_no_score(self, arg: int, name: str) -> str | None:
        if name in self.moves_support:
            return f"it moves the support of {type(self).__name__} through {name}"
        return None if self._defines("score") else f"{type(self).__name__} defines no score"

    def _why_no_slope(self, arg: int, name: str) -> str | None:
        if self._defines("slope"):
            return None
        return f"a draw of {type(self).__name__} " + ("jumps" if self.discrete else "has no slope") + f" in {name}"

    def _signature(self) -> Any:
        """Equal for laws that are known to be the same at every value of the parameters."""
        state = [
            x if is_number(x) or isinstance(x, str | list) else id(x)
            for n, x in vars(self).items()
            if n != "_arguments"
        ]
        return type(self), repr(self._flat()), repr(state)

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        for name, x in vars(self).items():
            read_only = not getattr(getattr(x, "flags", None), "writeable", True)
            shared = read_only or type(x) is float or (name == "_arguments" and NEW_VALUES not in memo)
            setattr(twin, name, x if shared else copy.deepcopy(x, memo))
        if NEW_VALUES in memo:
            twin._settle()
        return twin

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={x!r}' for name, x in self._arguments.items())})"
