"""What a program was built from, in a form that another process can check.

A ledger asks questions: what has this name, and what does that thing hold under that name? It describes each answer
and numbers the things that it meets. If another process gets the same descriptions for the same questions, then its
things can stand for these, number by number.
"""

import marshal
import sys
from abc import ABCMeta
from collections.abc import Iterable
from enum import Enum
from importlib import import_module
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

from . import shelf
from .assumptions import Assumptions
from .classes import MISSING
from .descriptions import PLAIN, VALUES, Unknown, describer
from .survey import Name, name_of

Question = Name | tuple[int, str]  # the second has the number of a holder


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "desim"


class Ledger:
    def __init__(self, function: Any, definitions: dict[Name, Any]) -> None:
        """`definitions` are the classes and functions among the objects of the run."""
        self.things: list[Any] = []
        self.questions: list[Question] = []
        self.assumptions = Assumptions()  # the same questions, to be asked again within this process
        self._definitions = definitions
        self._numbers: dict[int, int] = {}
        self._descriptions: list[Any] = []
        self._enter(function)

    def ask(self, question: Question) -> None:
        self.questions.append(question)
        if len(question) == 2:
            self._enter(self.assumptions.note(self.things[question[0]], question[1]))
        else:
            self._enter(self._find(question))

    def number(self, thing: Any) -> int | None:
        return self._numbers.get(id(thing))

    def name(self, thing: Any) -> int | None:
        """Its number. If it has none yet, it is asked for by name; None if that would not lead to it."""
        if self.number(thing) is None and isinstance(thing, type | FunctionType | BuiltinFunctionType | ModuleType):
            name = (thing.__name__, "", 0) if isinstance(thing, ModuleType) else name_of(thing)
            if self._find(name) is thing:
                self.ask(name)
        return self.number(thing)

    def copy(self, assumed: Iterable[tuple[Any, str, Any]]) -> None:
        """Ask all that a program has assumed. A holder may have no name, and be met only in a later answer."""
        waiting = list(assumed)
        while waiting:
            later = []
            for holder, name, value in waiting:
                if (number := self.name(holder)) is None:
                    later.append((holder, name, value))
                    continue
                self.ask((number, name))
                if self.assumptions.note(holder, name) is not value:
                    raise Unknown(f"{name}, which has changed")
            if len(later) == len(waiting):
                raise Unknown(f"{later[0][0]!r:.80}, which has no name")
            waiting = later

    def digest(self) -> str:
        # Later formats of marshal show which objects are shared or interned, which differs between processes.
        return shelf.digest(marshal.dumps([self._descriptions, self._registrations()], 2))

    def _registrations(self) -> list[bool]:
        """A class may be the subclass of an abstract one by registration, which neither of them shows."""
        classes = [thing for thing in self.things if isinstance(thing, type)]
        abstract = [cls for cls in classes if isinstance(cls, ABCMeta) and not _is_ours(cls.__module__)]
        checked = [cls for cls in abstract if not getattr(cls, "_is_protocol", False) or _is_checkable(cls)]
        return [issubclass(cls, base) for base in checked for cls in (*classes, int, float, str)]

    def _find(self, name: Name) -> Any:
        """Only desim's own modules are imported for this."""
        if name in self._definitions:
            return self._definitions[name]
        module, path, _ = name
        found = import_module(module) if _is_ours(module) else sys.modules.get(module, MISSING)
        for part in filter(None, path.split(".")):
            found = getattr(found, "__dict__", {}).get(part, MISSING)
        return found.__func__ if isinstance(found, staticmethod | classmethod) else found

    def _enter(self, thing: Any) -> None:
        cls: Any = type(thing)
        if cls in PLAIN:
            self._descriptions.append(thing)
        elif id(thing) in self._numbers:
            self._descriptions.append([self._numbers[id(thing)]])
        else:
            if not issubclass(cls, VALUES) or issubclass(cls, Enum):
                self._numbers[id(thing)] = len(self.things)
                self.things.append(thing)
            describe = describer(cls)
            facts, parts = describe(thing)
            self._descriptions.append((describe.__name__, facts, len(parts)))
            for part in parts:
                self._enter(part)


def _is_checkable(protocol: type) -> bool:
    try:
        issubclass(object, protocol)
    except TypeError:
        return False
    return True
