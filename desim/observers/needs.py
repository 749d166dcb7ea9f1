"""What the observers of a run need of its model, which may leave the rest undone."""

from __future__ import annotations

from collections.abc import Sequence

from ..kernel.model import Model
from ..kernel.observer import Observer
from ..kernel.traits import traits


def _outputs_read(observers: Sequence[Observer]) -> set[int] | None:
    read = set[int]()
    for observer in observers:
        own = observer._desim_reads()
        if own is None:
            return None
        read.update(own)
    return read


def spare(model: Model, observers: Sequence[Observer]) -> None:
    """`model` is a run's own copy, and `observers` are all that will ever watch it.

    A user's observer may look at anything, so with one of those the model does all its work.
    """
    if all(type(observer).__module__.startswith("desim.") for observer in observers):
        traits(model).spare(_outputs_read(observers))
