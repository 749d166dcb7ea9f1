"""Antithetic replications (Hammersley and Morton 1956): the second of each pair has 1 - u wherever the first has u.

A pair's mean has the variance (1 + r) / 2 of one replication's, with r the correlation within it. That is negative if
the output is monotone in each uniform.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ModelError
from ...inputs.streams import MirroredStream
from ...kernel.observer import Observer
from .gains import from_pilot
from .protocol import Method, Setting

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from ..reading import Reading
    from ..running.plan import Plan
    from ..running.rig import Rig
    from ..study import Study


class Mirror(Observer):
    def on_attach(self, sim: Simulation) -> None:
        for source in sim.sources:
            source.stream = MirroredStream(sim.seed, source.name)


@dataclass(frozen=True)
class Antithetic(Method):
    name = "antithetic"
    shapes_draws = reduces_variance = True

    def prepare(self, study: Study) -> Method | None:
        if study.antithetic and (study.replications or 0) % 2:
            raise ModelError("antithetic replications come in pairs; give an even number")
        return self if study.antithetic else None

    def arrange(self, setting: Setting, plan: Plan, channels: Any) -> Plan:
        return plan.adding(self, together=2)

    def observers(self, rig: Rig) -> list[Observer]:
        return [Mirror()]

    def plain_variance(self, reading: Reading) -> np.ndarray | None:
        return from_pilot(reading, reading.study.model)
