"""The exceptions that processes meet."""

from typing import Any

__all__ = ["Interrupt", "SimPyException"]


class SimPyException(Exception):
    """The base of them all."""


class Interrupt(SimPyException):
    """Raised at the `yield` of a process that another has interrupted."""

    def __init__(self, cause: Any) -> None:
        super().__init__(cause)

    @property
    def cause(self) -> Any:
        """What `interrupt` was given."""
        return self.args[0]

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.cause!r})"
