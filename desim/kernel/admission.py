"""What a model must be like to be run, and the copy of it that a run works on."""

import inspect
import random
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from ..compiler.copying import deep_copy
from ..compiler.intrinsics import Shared
from ..compiler.signatures import signature_of
from ..errors import ModelError
from .model import Model, declared

GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
OWN_GENERATOR = (
    "the model draws from a random generator of its own, of which every replication would get the same copy; "
    "declare self.input(name, law), and draw with sim.draw"
)
CALLS = {"start": ["sim"], "fire": ["sim", "event"], "regenerates": ["sim", "event"]}


class ForeignGenerator(Shared):
    """Stands for a generator in the copy. It may have served in __init__, but must not during a run."""

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("_") else ModelError(OWN_GENERATOR)

    def __repr__(self) -> str:
        return f"<{OWN_GENERATOR}>"


@lru_cache(maxsize=256)
def _mistake(method: Any, name: str) -> str:
    if inspect.isgeneratorfunction(method):
        return (
            "has a yield, but a model does not wait: schedule an event, and go on in fire when it comes; "
            "in a ds.Processes, make the generator another method, and start it with env.process"
        )
    try:
        signature_of(method).bind("self", *CALLS[name])
    except TypeError:
        return f"must be defined as {name}(self, {', '.join(CALLS[name])})"
    return ""


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        hint = "; call the class to make one" if isinstance(model, type) else ""
        raise ModelError(f"expected an instance of ds.Model, not {model!r}{hint}")
    for name in CALLS:
        method = inspect.getattr_static(type(model), name)
        if inspect.isfunction(method) and (mistake := _mistake(method, name)):
            raise ModelError(f"{type(model).__name__}.{name} {mistake}")
    declared(model).params  # noqa: B018 (it refuses two Params of one name)


def own_copy(model: Model) -> Any:
    memo: dict[int, Any] = {}
    try:
        twin = deep_copy(model, memo)
    except (TypeError, RecursionError) as error:
        raise ModelError(f"a run needs its own copy of {type(model).__name__}, but: {error}") from None
    special = [item for item in memo.get(id(memo), ()) if isinstance(item, (np.ndarray, *GENERATORS))]  # the originals
    arrays = [item for item in special if isinstance(item, np.ndarray)]
    for view in (array for array in arrays if array.base is not None and array.flags.writeable):
        if any(other is not view and np.shares_memory(view, other) for other in arrays):
            raise ModelError(
                f"two arrays of {type(model).__name__} are views of the same memory, which a run's copy "
                "of the model would separate; keep one and index it, or use .copy()"
            )
    barred = {id(item): ForeignGenerator() for item in special if isinstance(item, GENERATORS)}
    return deep_copy(model, barred) if barred else twin
