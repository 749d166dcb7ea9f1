"""The hooks through which anything watches a run."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from ..inputs.expressions import Expression, as_expression
from .model import check_new_name
from .outputs import Counter, Level, Output, Tally

if TYPE_CHECKING:
    from ..inputs.dual import Dual
    from .clocks import Clock, Source
    from .simulation import Simulation

FIRST_OWN = 1 << 40  # an observer's outputs are numbered from here, until they are declared beside a model's


class Observer:
    """Watches a run without changing it. Override the hooks that you need; the others cost nothing."""

    # A subclass may use any plain name for its own attributes, so these have the package's in theirs.
    _desim_outputs: dict[str, Expression] | None = None  # and metrics, by name
    _desim_reports = False  # whether there are any, in a form that compiled code can read

    def _declare(self, name: str, make: Callable[[int], Any]) -> Any:
        own = self._desim_outputs = self._desim_outputs or {}
        check_new_name(name, own)
        own[name] = make(FIRST_OWN + sum(isinstance(x, Output) and x.label == label for label, x in own.items()))
        self._desim_reports = True
        return own[name]

    def level(self, name: str) -> Level:
        """Declare an output, in `__init__`, that hooks change with `sim.set`. It starts at 0."""
        return self._declare(name, partial(Level, name))

    def counter(self, name: str) -> Counter:
        """Declare an output that hooks add to with `sim.count`."""
        return self._declare(name, partial(Counter, name))

    def tally(self, name: str) -> Tally:
        """Declare an output that hooks give observations to, with `sim.record` and `sim.record_since`."""
        return self._declare(name, partial(Tally, name))

    def metric(self, name: str, expression: Any) -> Expression:
        """Declare an output that is a smooth function of other outputs and of Params."""
        return self._declare(name, lambda _: as_expression(expression))

    def on_merge(self, other: Self) -> None:
        """Add what another copy has collected. With this, an experiment may run copies on all its workers."""

    def _desim_reads(self) -> Iterable[int] | None:
        """The outputs that it needs to be told of or finds in `sim.levels`, by index. None stands for all."""
        return None

    def on_attach(self, sim: Simulation) -> None:
        """Once, in the interpreter, when attached: the place to size arrays and look up names."""

    def on_detach(self, sim: Simulation) -> None:
        """Once, in the interpreter, when detached."""

    def on_start(self, sim: Simulation) -> None:
        """At time 0 of each replication, before the model starts."""

    def on_ready(self, sim: Simulation) -> None:
        """At time 0 of each replication, after the model has started."""

    def on_stop(self, sim: Simulation) -> None:
        """When `run` returns, or a replication ends."""

    def on_advance(self, sim: Simulation, dt: float) -> None:
        """Before time moves on by dt, the last stretch up to `until` included."""

    def on_fire(self, sim: Simulation, event: int) -> None:
        """When a clock has run down, before the model handles it. `sim.clock` is the clock's number."""

    def on_event(self, sim: Simulation, event: int) -> None:
        """After the model has handled the event."""

    def on_regenerate(self, sim: Simulation) -> None:
        """After an event at which an attached detector has found a regeneration."""

    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        """For every random number, lifetimes included."""

    def on_schedule(self, sim: Simulation, clock: Clock) -> None:
        """After a clock is set."""

    def on_cancel(self, sim: Simulation, clock: Clock) -> None:
        """Before a pending clock is cancelled."""

    def on_speed(self, sim: Simulation, clock: Clock, old: float) -> None:
        """After a clock's speed is set."""

    def on_set(self, sim: Simulation, level: Level, old: float, new: float) -> None:
        """When a level is set."""

    def on_count(self, sim: Simulation, counter: Counter, amount: float) -> None:
        """When a counter is added to."""

    def on_record(self, sim: Simulation, tally: Tally, value: float) -> None:
        """When a tally gets an observation."""

    # These four follow Duals, for observers that keep derivatives.

    def on_stamp(self, sim: Simulation, stamp: Dual) -> None:
        """When the present moment becomes a Dual."""

    def on_sample(self, sim: Simulation, source: Source, sample: Dual) -> None:
        """When a draw becomes a Dual."""

    def on_remaining(self, sim: Simulation, clock: Clock, work: Dual) -> None:
        """When a clock's remaining work becomes a Dual."""

    def on_carry(self, sim: Simulation, value: Dual) -> None:
        """When a Dual is given to the kernel, just before the hook of what it was given for."""


HOOKS = [
    name for name in vars(Observer) if name.startswith("on_") and name not in ("on_attach", "on_detach", "on_merge")
]
