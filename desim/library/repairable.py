"""Highly reliable Markovian systems, with failure biasing (Shahabuddin 1994)."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import ModelError
from ..inputs.continuous import Deterministic, Exponential, Uniform
from ..inputs.dual import Dual, plain
from ..kernel.model import Model, declared, hidden
from ..kernel.outputs import Counter
from ..kernel.simulation import check_count
from ..kernel.traits import Traits

if TYPE_CHECKING:
    from ..kernel.simulation import Simulation

PLAIN, SIMPLE, BALANCED = range(3)
BIAS = 0.5  # the chance of a failure rather than a repair, while biasing is on
LOPSIDED = 0.01  # a ratio of failure rates below which the system counts as unbalanced


@dataclass(kw_only=True)
class Component:
    """A type of unit: `count` are in use and fail at the rate `failure`; `spares` stand by and do not fail."""

    failure: Any
    repair: Any
    count: int = 1
    spares: int = 0
    needed: int = 1  # to be working, if the system has no rule of its own


class RepairableTraits(Traits["Repairable"]):
    orderly = self_weighted = True

    def sampling(self, name: str) -> Any:
        if name not in ("simple", "balanced"):
            return super().sampling(name)
        twin = copy.deepcopy(self.model)
        twin.biasing = SIMPLE if name == "simple" else BALANCED
        return twin

    def check(self, steady: bool, reweighted: bool = False) -> list[str]:
        if not steady or reweighted:
            raise ModelError(
                'a Repairable system is for ds.steady_state, with sample_with="balanced" or "simple" if '
                "failures are rare"
            )
        laws = list(declared(self.model).inputs.values())
        rates = [count * laws[2 * i].moments()[0] for i, count in enumerate(self.model.counts)]
        if self.model.biasing == SIMPLE and min(rates) < LOPSIDED * max(rates):
            return [
                "simple biasing seldom picks the types that fail least, so the estimates and their intervals may "
                'miss what those cause; use sample_with="balanced"'
            ]
        return []

    def in_discrete_time(self) -> Model:
        raise ModelError("a Repairable system runs in discrete time already")


class Repairable(Model):
    """Its outputs, from `steady_state`, are "unavailability" and "mttf", the mean time to failure from all up.

    The `repairers` serve the types in their order. `down(failed)` says whether the system is down, given the
    number failed of each type; you may override `is_down` instead. Use `sample_with="balanced"`, or "simple".

    The jump chain is simulated, with each holding time replaced by its mean. Under biasing, a unit is one
    plain cycle, for the lengths, and one biased cycle, for the failures; biasing stops once the system is
    down. The likelihood ratio is kept as a Dual, so its path derivative is the LR gradient.
    """

    _traits = RepairableTraits

    def __init__(
        self,
        components: Mapping[str, Component],
        *,
        repairers: int = 1,
        down: Callable[[list[int]], bool] | None = None,
    ) -> None:
        if not isinstance(components, Mapping) or {isinstance(x, Component) for x in components.values()} != {True}:
            raise ModelError("components must map each name to a Component")
        self.repairers, self.rule = check_count("repairers", repairers, 1), down
        self.counts, self.units, self.needed, self.rates = list[int](), list[int](), list[int](), list[int]()
        for name, component in components.items():
            try:
                self.counts.append(check_count("count", component.count, 1))
                self.units.append(self.counts[-1] + check_count("spares", component.spares))
                self.needed.append(check_count("needed", component.needed))
                for verb in ("failure", "repair"):
                    rate = Exponential(rate=getattr(component, verb))._arguments["rate"]
                    self.rates.append(self.input(f"{name}.{verb}", Deterministic(value=rate)))
                    declared(self).direct.add(f"{name}.{verb}")
            except ModelError as error:
                raise ModelError(f'component "{name}": {error}') from None
        self.jump, self.pick = self.event("jump", Deterministic(value=1)), self.input("pick", Uniform(low=0, high=1))
        self.failed = [0] * len(self.counts)
        if self.is_down(self.failed) or not self.is_down(self.units):
            raise ModelError("the system must be up when no unit has failed, and down when all have")
        self.length, self.up_length, self.downtime, self.failures, self.squares, self.cycles = (
            hidden(self, name, Counter) for name in ("length", "up length", "downtime", "failures", "squares", "cycles")
        )
        self.metric("unavailability", self.downtime / self.length)
        self.metric("mttf", self.up_length / self.failures)
        plain_spread = {
            "mttf": self.cycles / self.failures - 1,
            "unavailability": self.squares * self.cycles / self.downtime**2 - 1,
        }
        declared(self).plain_variance = plain_spread
        self.biasing, self.biased, self.reached, self.renewed = PLAIN, False, False, False
        self.weight: Any = 1.0
        self.down_so_far = 0.0

    def is_down(self, failed: list[int]) -> bool:
        if self.rule is not None:
            return bool(self.rule(failed))
        return any(self.units[i] - failed[i] < self.needed[i] for i in range(len(failed)))

    def start(self, sim: Simulation) -> None:
        sim.schedule(self.jump)

    def _rates(self, sim: Simulation) -> list[Dual]:
        """Of the next failure and the next repair of each type, in turn."""
        rates, free = [], self.repairers
        for i in range(len(self.failed)):
            working = min(free, self.failed[i])
            rates.append(sim.sample(self.rates[2 * i]) * min(self.counts[i], self.units[i] - self.failed[i]))
            rates.append(sim.sample(self.rates[2 * i + 1]) * working)
            free -= working
        return rates

    def _chances(self, rates: list[Dual]) -> list[float]:
        """What the next jump is drawn from, up to a factor."""
        chances = [plain(rate) for rate in rates]
        if self.biased and not self.reached:
            failing = repairing = 0.0
            for k in range(0, len(chances), 2):
                chances[k] = float(chances[k] > 0) if self.biasing == BALANCED else chances[k]
                failing, repairing = failing + chances[k], repairing + chances[k + 1]
            for k in range(0, len(chances) if failing > 0 and repairing > 0 else 0, 2):
                chances[k], chances[k + 1] = chances[k] * BIAS / failing, chances[k + 1] * (1 - BIAS) / repairing
        return chances

    def fire(self, sim: Simulation, event: int) -> None:
        rates, down = self._rates(sim), self.is_down(self.failed)
        total, chances = sum(rates), self._chances(rates)
        stay = self.weight / total
        if not self.biased:
            sim.count(self.length, stay)
            sim.count(self.up_length, stay * (not self.reached))
        if down and (self.biased or self.biasing == PLAIN):
            sim.count(self.downtime, stay)
            self.down_so_far += 1 / plain(total)
        whole = sum(chances)
        left, k = sim.draw(self.pick) * whole, -1
        for i in range(len(chances)):
            if left > 0 and chances[i] > 0:
                left, k = left - chances[i], i
        self.weight = stay * rates[k] * (whole / chances[k])
        self.failed[k >> 1] += -1 if k & 1 else 1
        self._arrive(sim)
        sim.schedule(self.jump)

    def _arrive(self, sim: Simulation) -> None:
        if not self.reached and self.is_down(self.failed):
            self.reached = True
            sim.count(self.failures, self.weight * (self.biased or self.biasing == PLAIN))
        self.renewed = False
        if not any(self.failed):
            self.renewed = self.biased or self.biasing == PLAIN
            sim.count(self.squares, plain(self.weight) * self.down_so_far**2)
            sim.count(self.cycles, self.renewed)
            self.biased, self.reached, self.weight, self.down_so_far = not self.renewed, False, 1.0, 0.0

    def regenerates(self, sim: Simulation, event: int) -> bool:
        return self.renewed
