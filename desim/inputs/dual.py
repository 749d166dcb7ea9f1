"""Numbers that carry their derivative through a model's own arithmetic."""

from __future__ import annotations

import math
from typing import Any

from ..compiler.intrinsics import Shared, is_continuous, may_be_identified, seldom, users_line


class Tape(Shared):
    """Keeps the derivatives of Duals, each in a numbered slot. Slot 0 is the zero vector."""

    tied = False  # two values with different derivatives were equal, so the derivative may not exist

    def __init__(self) -> None:
        self.leaks: list[int] = []  # the marks of the lines that have compared a Dual, or made a plain number of one

    @property
    def leaked(self) -> bool:
        return len(self.leaks) > 0

    @seldom
    def note_leak(self) -> None:
        line = users_line()
        if line not in self.leaks:
            self.leaks.append(line)

    def combine(self, a: float, left: int, b: float, right: int) -> int:
        """The slot of a * left + b * right."""
        raise NotImplementedError


def plain(x: Any) -> Any:
    """The value of a number or a Dual, for code that takes care of the derivative itself."""
    return x._value if isinstance(x, Dual) else x


class Dual:
    """A stamp or a sample: a number whose derivative follows it through +, -, *, /, **, min and max.

    Comparing one, even by `is` or as a key, or calling float() on it, is allowed, but rules out IPA.
    """

    __slots__ = ("_value", "slot", "tape")

    def __init__(self, value: float, slot: int = 0, tape: Tape | None = None) -> None:
        self._value, self.slot, self.tape = float(value), slot, tape

    @staticmethod
    def _wrap_number(x: float) -> Dual:
        return Dual(x)

    def _chain(self, value: float, mine: float, other: Any = None, theirs: float = 0.0) -> Dual:
        """The result of an operation, given its partial derivatives."""
        tape = self.tape
        if isinstance(other, Dual) and other.tape is not None and (tape is None or tape is other.tape):
            return Dual(value, other.tape.combine(mine, self.slot, theirs, other.slot), other.tape)
        if tape is None or self.slot == 0:
            return Dual(value)
        return Dual(value, self.slot if mine == 1.0 else tape.combine(mine, self.slot, 0.0, 0), tape)

    def __add__(self, other: Any) -> Dual:
        return self._chain(self._value + plain(other), 1.0, other, 1.0)

    def __sub__(self, other: Any) -> Dual:
        return self._chain(self._value - plain(other), 1.0, other, -1.0)

    def __rsub__(self, other: float) -> Dual:
        return self._chain(other - self._value, -1.0)

    def __mul__(self, other: Any) -> Dual:
        return self._chain(self._value * plain(other), float(plain(other)), other, self._value)

    def __truediv__(self, other: Any) -> Dual:
        ratio = self._value / plain(other)
        return self._chain(ratio, 1.0 / plain(other), other, -ratio / plain(other))

    def __rtruediv__(self, other: float) -> Dual:
        return self._chain(other / self._value, -other / self._value**2)

    def __pow__(self, power: Any) -> Dual:
        if isinstance(power, Dual):
            return (power * self.log()).exp()
        slope = power * self._value ** (power - 1.0) if self._value != 0 or power >= 1 else 0.0
        return self._chain(self._value**power, slope)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Dual:
        return self._chain(-self._value, -1.0)

    def __abs__(self) -> Dual:
        if may_be_identified(1):
            float(self)
        return -self if self._value < 0 else self

    def exp(self) -> Dual:
        value = math.exp(self._value)
        return self._chain(value, value)

    def log(self) -> Dual:
        return self._chain(math.log(self._value), 1.0 / self._value)

    def sqrt(self) -> Dual:
        value = math.sqrt(self._value)
        return self._chain(value, 0.5 / value if value > 0 else 0.0)

    def __float__(self) -> float:
        if self.tape is not None and self.slot != 0:
            self.tape.note_leak()
        return self._value

    def __int__(self) -> int:
        return int(float(self))

    __trunc__ = __int__

    def __round__(self, digits: int | None = None) -> Any:
        return round(float(self)) if digits is None else round(float(self), digits)

    def _against(self, other: Any) -> Any:
        """The other's value, for min() and max(): they are continuous, so they lose no derivative."""
        if self._value == plain(other) and self.slot != (other.slot if isinstance(other, Dual) else 0):
            if self.tape is not None:
                self.tape.tied = True
            elif isinstance(other, Dual) and other.tape is not None:
                other.tape.tied = True
        return plain(other)

    def _compared(self, other: Any) -> Any:
        if is_continuous(2):
            return self._against(other)
        float(self)
        return float(other)

    def __lt__(self, other: Any) -> bool:
        return bool(self._value < self._compared(other))

    def __le__(self, other: Any) -> bool:
        return bool(self._value <= self._compared(other))

    def __gt__(self, other: Any) -> bool:
        return bool(self._value > self._compared(other))

    def __ge__(self, other: Any) -> bool:
        return bool(self._value >= self._compared(other))

    def __eq__(self, other: object) -> bool:
        # Tuples are compared through this, and min() over tuples does lose a derivative.
        return isinstance(other, (Dual, int, float)) and float(self) == float(other)

    def __hash__(self) -> int:
        return hash(float(self))

    def __bool__(self) -> bool:
        return float(self) != 0

    def __repr__(self) -> str:
        return f"Dual({self._value!r})"
