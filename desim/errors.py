"""The errors and the warning that desim raises."""

from collections.abc import Iterable
from difflib import get_close_matches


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


class DesimWarning(UserWarning):
    """Something that the user should know, such as a fall back to the interpreter."""


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    known = list(known)
    close = get_close_matches(str(name)[:100], known[:5000], n=1)
    if close:
        return f'did you mean "{close[0]}"?'
    if not known:
        return "there are none"
    return "choose from " + ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
