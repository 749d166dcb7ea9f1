"""Common random numbers that stay in step: each draw belongs to its job, so a job that one run loses shifts no other.

Two such runs that have parted meet again, and their difference has the variance of the stretches in between alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...inputs import continuous, discrete
from ...inputs.keyed import KeyedStream
from ...inputs.measured import Empirical
from ...kernel.observer import Observer
from ...kernel.traits import traits
from .protocol import Method, Setting

if TYPE_CHECKING:
    from ...kernel.clocks import Source
    from ...kernel.simulation import Simulation
    from ..running.plan import Plan
    from ..running.rig import Rig
    from ..study import Study

MOST_SLOTS, FEWEST_SLOTS, ALL_SLOTS = 1024, 16, 1 << 18  # for the keys of one input, and of all inputs together
IN_STEP = frozenset(  # laws that take the same random numbers whatever their parameters are
    {continuous.Exponential, continuous.Weibull, continuous.LogNormal, continuous.Pareto, continuous.Uniform}
    | {continuous.Triangular, continuous.Deterministic, discrete.Bernoulli, discrete.Categorical, discrete.Poisson}
    | {discrete.Geometric, Empirical}
)


class Keying(Observer):
    def __init__(self, by_job: bool) -> None:
        self._by_job = by_job

    def on_attach(self, sim: Simulation) -> None:
        affordable = ALL_SLOTS >> len(sim.sources).bit_length()
        slots = min(max(affordable, FEWEST_SLOTS), MOST_SLOTS)
        for source in sim.sources:
            source.stream = KeyedStream(sim.seed, source.name, slots, type(source.law) not in IN_STEP)
        if self._by_job:
            traits(sim.model).key_draws()

    def _desim_reads(self) -> tuple[()]:
        return ()

    def on_draw(self, sim: Simulation, source: Source, value: float) -> None:
        stream = source.stream
        if isinstance(stream, KeyedStream):
            stream.end_draw()


@dataclass(frozen=True)
class Keys(Method):
    """It serves runs that are to be set against each other. A plain run keeps its streams, and so its path."""

    name = "keys"
    shapes_draws = True
    by_job: bool = True  # whether a library model is to name keys; see Traits.pairs_in_order

    def prepare(self, study: Study) -> Method | None:
        return None if study.keys_by_job is None else Keys(study.keys_by_job)

    def arrange(self, setting: Setting, plan: Plan, channels: Any) -> Plan:
        return self.added_to(plan)

    def added_to(self, plan: Plan) -> Plan:
        return plan if any(method.shapes_draws for method in plan.methods) else plan.adding(self)

    def observers(self, rig: Rig) -> list[Observer]:
        return [Keying(self.by_job)]
