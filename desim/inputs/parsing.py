"""Expressions from text: arithmetic, a few functions, and names. Nothing is passed to eval."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NoReturn

from ..errors import ModelError, suggest
from .expressions import Constant, Expression, Operation

LONGEST, DEEPEST = 1_000_000, 100
FUNCTIONS = ("exp", "log", "sqrt")
PARTS = {"total": 0, "final": 0, "at_most": 1, "quantile": 1}  # what may follow an output, and its arguments
_NUMBER = re.compile(r"(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.])")
_WORD = re.compile(r"\w+(?:\.\w+)*")
_SPACE = re.compile(r"\s*")


def folded(name: str) -> str:
    """The form in which two spellings of a name compare equal."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


class Names:
    """Names that may hold spaces, dots and accents. The longest that fits is taken."""

    def __init__(self, known: Mapping[str, Any]) -> None:
        self.known: dict[str, Any] = {}
        self._loose: dict[str, str | None] = {}  # None where names differ only in their case
        self._lengths: set[int] = set()
        for name, value in known.items():
            self.add(name, value)

    def add(self, name: str, value: Any) -> None:
        name = unicodedata.normalize("NFC", name)
        self.known[name] = value
        self._loose[folded(name)] = None if folded(name) in self._loose else name
        self._lengths.add(len(name))

    def find(self, name: str) -> str | None:
        return name if name in self.known else self._loose.get(folded(name))

    def at(self, text: str, start: int) -> tuple[str, int] | None:
        for end in (
            start + length for length in sorted(self._lengths, reverse=True) if 0 < length <= len(text) - start
        ):
            whole = end == len(text) or not (text[end].isalnum() or text[end] == "_")
            if whole and not text[end - 1].isspace() and (name := self.find(text[start:end])) is not None:
                return name, end
        return None


class _Parser:
    def __init__(self, text: str, names: Names) -> None:
        self.text, self.names, self.place, self.depth = text, names, 0, 0

    def fail(self, problem: str) -> NoReturn:
        shown = (
            self.text if len(self.text) <= 60 else "..." + self.text[max(self.place - 30, 0) : self.place + 30] + "..."
        )
        raise ModelError(f'in "{shown}": {problem}')

    def take(self, *symbols: str) -> str | None:
        self.place = _SPACE.match(self.text, self.place).end()  # type: ignore[union-attr]
        symbol = next((s for s in symbols if self.text.startswith(s, self.place)), None)
        self.place += len(symbol or "")
        return symbol

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            self.stumble(f'"{symbol}"')

    def stumble(self, wanted: str) -> NoReturn:
        rest = self.text[self.place :]
        hint = "; write decimals with a point" if re.match(r",[0-9]", rest) else ""
        self.fail(f"expected {wanted}, but " + (f'found "{rest[:12]}"' if rest else "it ends") + hint)

    def nest(self, levels: int) -> None:
        self.depth += levels
        if self.depth > DEEPEST:
            self.fail(f"it is nested more than {DEEPEST} deep")

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return terms[0] if len(terms) == 1 else Operation("+", *terms)

    def product(self) -> Expression:
        left, factors = self.signed(), 0
        while symbol := self.take("*", "/"):
            factors += 1
            self.nest(1)
            left = Operation(symbol, left, self.signed())
        self.nest(-factors)
        return left

    def signed(self) -> Expression:
        self.nest(1)
        if sign := self.take("-", "+"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("**", "^"):
                value = Operation("**", value, self.signed())
        self.nest(-1)
        return value

    def number(self) -> float | None:
        self.take()
        if not (match := _NUMBER.match(self.text, self.place)):
            return None
        self.place = match.end()
        if not math.isfinite(number := float(match[0].replace("_", ""))):
            self.fail(f"{match[0][:20]} is too large")
        return number

    def atom(self) -> Expression:
        if self.take("("):
            inner = self.sum()
            self.expect(")")
            return inner
        word, found = _WORD.match(self.text, self.place), self.names.at(self.text, self.place)
        if word and word[0].lower() in FUNCTIONS and self.text[word.end() :].lstrip().startswith("("):
            self.place = word.end()
            return Operation(word[0].lower(), self.atom())
        digits = _NUMBER.match(self.text, self.place)
        if found and not (digits and digits.end() >= found[1]):
            self.place = found[1]
            return self.parts(self.names.known[found[0]])
        if (number := self.number()) is not None:
            return Constant(number)
        if word:
            self.fail(f'nothing is named "{word[0][:60]}"; {suggest(word[0], self.names.known)}')
        self.stumble("a number or a name")

    def parts(self, value: Any) -> Expression:
        while self.take("."):
            word = re.match(r"\w*", self.text[self.place : self.place + 60])[0].lower()  # type: ignore[index]
            offered = [part for part in PARTS if hasattr(value, part)]
            if word not in offered:
                hint = (
                    suggest(word, offered) if offered else "a formula, such as an average over a period, has no parts"
                )
                self.fail(f'{value!r} has no ".{word}"; {hint}')
            self.place += len(word)
            value = getattr(value, word)
            if PARTS[word]:
                self.expect("(")
                sign, number = -1 if self.take("-") else 1, self.number()
                value = self.stumble("a number") if number is None else value(sign * number)
                self.expect(")")
        return value


def parse(text: str, names: Names) -> Expression:
    if len(text) > LONGEST:
        raise ModelError(f"an expression has {len(text):,} characters, and the limit is {LONGEST:,}")
    parser = _Parser(unicodedata.normalize("NFC", text).replace("\N{MINUS SIGN}", "-"), names)
    expression = parser.sum()
    parser.take()
    if parser.place < len(parser.text):
        parser.stumble("an operator")
    return expression
