"""A resource that holds an amount, such as fuel."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ...compiler.intrinsics import unheld
from .base import BaseResource, Get, Put

if TYPE_CHECKING:
    from ..core import Environment

__all__ = ["Container", "ContainerAmount", "ContainerGet", "ContainerPut"]

ContainerAmount = int | float


def _positive(amount: Any) -> Any:
    amount = unheld(amount)
    if amount <= 0:
        raise ValueError(f"amount(={amount}) must be > 0.")
    return amount


class ContainerPut(Put["Container"]):
    """Waits until there is room for the amount."""

    def __init__(self, container: Container, amount: Any) -> None:
        self.amount = _positive(amount)
        super().__init__(container)


class ContainerGet(Get["Container"]):
    """Waits until the amount is there."""

    def __init__(self, container: Container, amount: Any) -> None:
        self.amount = _positive(amount)
        super().__init__(container)


class Container(BaseResource[ContainerPut, ContainerGet]):
    """Holds up to `capacity`, and `init` at first."""

    def __init__(self, env: Environment, capacity: Any = math.inf, init: Any = 0, *, name: str | None = None) -> None:
        if capacity <= 0:
            raise ValueError('"capacity" must be > 0.')
        if init < 0:
            raise ValueError('"init" must be >= 0.')
        if init > capacity:
            raise ValueError('"init" must be <= "capacity".')
        super().__init__(env, capacity, name=name)
        self._level = init
        self._report()

    @property
    def level(self) -> Any:
        """The amount that it holds."""
        return self._level

    def put(self, amount: Any) -> ContainerPut:  # type: ignore[override]
        """Add the amount."""
        return ContainerPut(self, amount)

    def get(self, amount: Any) -> ContainerGet:  # type: ignore[override]
        """Take the amount."""
        return ContainerGet(self, amount)

    def _amount(self) -> Any:
        return self._level

    def _do_put(self, event: ContainerPut) -> bool:
        fits: bool = self._capacity - self._level >= event.amount
        if fits:
            self._level += event.amount
            event.succeed()
        return fits

    def _do_get(self, event: ContainerGet) -> bool:
        is_there: bool = self._level >= event.amount
        if is_there:
            self._level -= event.amount
            event.succeed()
        return is_there
