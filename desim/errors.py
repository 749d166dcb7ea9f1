"""The errors and the warning that desim raises."""

import sys
import warnings
from collections.abc import Hashable, Iterable
from difflib import get_close_matches
from itertools import takewhile
from traceback import walk_stack
from typing import Any

USUALLY_MEANS = {"normal": "truncatednormal", "constant": "deterministic", "fixed": "deterministic"}


class DesimError(Exception):
    """Base of every error that desim raises."""


class ModelError(DesimError, ValueError):
    """A model, a law, a file or an argument is wrong."""


class SimulationError(DesimError):
    """A run could not go on, or gave nothing to estimate from."""


class GradientError(DesimError):
    """The gradient method that was asked for is not valid here."""


class UnknownName(ModelError, KeyError):
    """A lookup by name failed. It is a KeyError too, as mappings require."""

    def __str__(self) -> str:
        return str(self.args[0])


class WrongArguments(ModelError, TypeError):
    """A call does not fit the signature."""


class DesimWarning(UserWarning):
    """Something that the user should know, such as a fall back to the interpreter."""


def warn(message: str) -> None:
    """Give a DesimWarning, placed at the line outside desim that led to it."""
    frames = (frame for frame, _ in walk_stack(sys._getframe()))
    inside = takewhile(lambda frame: frame.f_globals.get("__name__", "").startswith("desim."), frames)
    warnings.warn(message, DesimWarning, stacklevel=1 + len(list(inside)))


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    known = list(known)
    usual = [other for other in known[:5000] if other.lower().replace("_", "") == USUALLY_MEANS.get(str(name).lower())]
    close = usual or get_close_matches(str(name)[:100], known[:5000], n=1)
    if close:
        return f'did you mean "{close[0]}"?'
    if not known:
        return "there are none"
    return "choose from " + ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")


def check_choice(name: str, given: Any, choices: Any) -> None:
    if not isinstance(given, Hashable) or given not in choices:
        known = (str(choice) for choice in choices if choice is not None)
        raise ModelError(f"{name} cannot be {given!r:.60}; {suggest(given, known)}")
