"""The outputs of a resource that has a name."""

import math
from typing import Any, NamedTuple

from ...errors import ModelError
from ...kernel.model import Model, declared
from ...kernel.outputs import Level, Output, Tally


class Outputs(NamedTuple):
    wait: Tally  # of the requests that are granted
    queue: Level
    amount: Level
    utilization: Level | None


def _output(model: Model, name: str, kind: type[Output]) -> Any:
    """The model may have declared it already, to use it in a metric."""
    found = declared(model).reported.get(name)
    if found is None:
        return model.tally(name) if kind is Tally else model.level(name)
    if type(found) is not kind:
        raise ModelError(f'"{name}" is an output of a resource, so it must be declared as a {kind.__name__.lower()}')
    return found


def declare(model: Model, name: str, has_places: bool, capacity: float) -> Outputs:
    wait = _output(model, f"{name}.wait", Tally)
    queue = _output(model, f"{name}.queue", Level)
    amount = _output(model, f"{name}.busy" if has_places else f"{name}.level", Level)
    utilization = _output(model, f"{name}.utilization", Level) if capacity < math.inf else None
    return Outputs(wait, queue, amount, utilization)


class Meter:
    def __init__(self, env: Any, outputs: Outputs) -> None:
        self._env, self._outputs = env, outputs

    def stamp(self) -> Any:
        return self._env.stamp()

    def served(self, came: Any) -> None:
        self._env.record_since(self._outputs.wait, came)

    def update(self, waiting: int, amount: Any, capacity: Any) -> None:
        if not self._env.is_in_use():  # Python is clearing away a generator that was left unfinished
            return
        self._env.set(self._outputs.queue, waiting)
        self._env.set(self._outputs.amount, amount)
        if self._outputs.utilization is not None:
            self._env.set(self._outputs.utilization, amount / capacity)
