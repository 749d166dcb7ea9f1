"""Randomised quasi-Monte Carlo: the uniforms of n replications are the n points of a scrambled Sobol net (Owen 1995).

Each point is uniform, so the mean over a net is unbiased, for outputs and for derivatives alike. Its variance falls
almost as n^-2 for a smooth output of few draws, and is never much above that of independent replications. The intervals
come from independent scramblings. Draws go by inversion, and those beyond the net's dimension are pseudo-random.
"""

from __future__ import annotations

import copy
import hashlib
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...compiler.intrinsics import host, trusted
from ...errors import ModelError
from ...inputs.continuous import Gamma, TruncatedNormal
from ...inputs.law import Law
from ...inputs.mixture import Mixture
from ...inputs.special import normal_tail, normal_tail_inverse
from ...inputs.streams import Stream
from ...kernel.observer import Observer
from ..running.bench import Bench
from ..running.plan import REPLICATIONS, Plan
from ..running.stopping import FIRST_STAGE
from .gains import from_pilot
from .protocol import Method, Setting

if TYPE_CHECKING:
    from ...kernel.simulation import Simulation
    from ..reading import Reading
    from ..running.rig import Rig
    from ..study import Study

SCRAMBLINGS = 32  # at least, and at most twice as many
MOST_POINTS, MOST_DIMENSIONS = 1 << 14, 128  # the later dimensions of a net are hardly better than chance
EDGE = 2.0**-53  # no uniform is nearer to 0 or 1
PILOT_REPLICATIONS, PILOT_EVENTS = 8, 2000  # in the interpreter, to count the draws of each input
REACH, KNOTS = 37.0, 1480  # log-odds beyond which there is no uniform, and the steps of a table over them


@host
def _scramble(points: np.ndarray, size: int, seed: int, scrambling: int) -> None:
    """Each coordinate is then shifted at random, modulo 1, and folded in the middle by the tent map.

    Unshifted, all nets may put the same number of points below a jump, and their scatter would not show its error.
    Unfolded, the shift would make a jump of its own where 1 meets 0.
    """
    from scipy.stats.qmc import Sobol

    rng, dimensions = np.random.default_rng([seed, scrambling]), len(points) // size
    shifted = (Sobol(dimensions, rng=rng).random(size) + rng.random(dimensions)) % 1
    points[:] = np.abs(2 * shifted - 1).clip(EDGE, 1 - EDGE).ravel()


class Net(Observer):
    """Gives each input its own coordinates of the replication's point, and laws that draw by inversion."""

    def __init__(self, size: int, dimensions: tuple[tuple[int, ...], ...]) -> None:
        self._size, self._dimensions, self._each = size, dimensions, max(sum(map(len, dimensions)), 1)
        self.points = np.zeros(size * self._each)
        self.first, self._scrambling = 0, -1  # the first is the place of the replication's point

    def on_attach(self, sim: Simulation) -> None:
        self._seed = int.from_bytes(hashlib.blake2b(str(sim.seed).encode(), digest_size=7).digest())
        for source, dimensions in zip(sim.sources, self._dimensions, strict=True):
            source.stream = NetStream(sim.seed, source.name, self, dimensions)
            source.law = _inverted(source.law)

    def on_start(self, sim: Simulation) -> None:
        scrambling, point = divmod(sim.replication, self._size)
        self.first = point * self._each
        if scrambling != self._scrambling:
            self._scrambling = scrambling
            _scramble(self.points[:], self._size, self._seed, scrambling)  # the host writes only through a slice


class NetStream(Stream):
    def __init__(self, seed: int, name: str, net: Net, dimensions: tuple[int, ...]) -> None:
        self.net, self.dimensions = net, np.array(dimensions, np.int64)
        super().__init__(seed, name)

    def restart(self, replication: int) -> None:
        super().restart(replication)
        self.used = 0

    @trusted
    def uniform(self) -> float:
        self.used += 1
        if self.used > len(self.dimensions):
            return super().uniform()
        return float(self.net.points[self.net.first + self.dimensions[self.used - 1]])

    def exponential(self) -> float:
        return -math.log1p(-self.uniform())

    def normal(self) -> float:
        return -normal_tail_inverse(self.uniform())


class InvertedGamma(Gamma):
    """By a cubic spline of the logarithm of the quantile in the log-odds, which is exact to about eight digits."""

    def tabulate(self) -> None:
        from scipy.special import expit, gammainccinv, gammaincinv

        odds = np.linspace(-REACH, REACH, KNOTS + 1)
        below, above = expit(odds), expit(-odds)
        logs = (np.log(below) + math.lgamma(self.shape + 1)) / self.shape  # where the quantile underflows
        quantiles = np.where(odds < 0, gammaincinv(self.shape, below), gammainccinv(self.shape, above))
        self._logs = np.log(quantiles, out=logs, where=quantiles > 1e-200)
        density = self.shape * self._logs - np.exp(self._logs) - math.lgamma(self.shape)  # of the logarithm
        self._rises = below * above / np.exp(density) * (2 * REACH / KNOTS)

    @trusted
    def sample(self, stream: Stream) -> float:
        u = stream.uniform()
        place = (max(-REACH, min(math.log(u / (1 - u)), REACH)) + REACH) * (KNOTS / (2 * REACH))
        i = min(int(place), KNOTS - 1)
        t, gap = place - i, self._logs[i + 1] - self._logs[i]
        bend = (1 - t) * (self._rises[i] - gap) - t * (self._rises[i + 1] - gap)
        return max(self.scale * math.exp(self._logs[i] + t * (gap + (1 - t) * bend)), 1e-300)


class InvertedNormal(TruncatedNormal):
    def sample(self, stream: Stream) -> float:
        if self._a > 0:
            z = normal_tail_inverse(normal_tail(self._b) + (1 - stream.uniform()) * self._mass)
        else:
            z = -normal_tail_inverse(min(normal_tail(-self._a) + stream.uniform() * self._mass, 1 - EDGE))
        return max(self.low, min(self.mu + self.sigma * z, self.high))


def _inverted(law: Law) -> Law:
    """The laws that draw by rejection, as ones that take one uniform."""
    twin = copy.copy(law)
    if type(law).sample is Gamma.sample and type(law).__module__ == Gamma.__module__:
        twin.__class__ = InvertedGamma
        twin.tabulate()  # type: ignore[attr-defined]
    elif type(law) is TruncatedNormal:
        twin.__class__ = InvertedNormal
    elif isinstance(twin, Mixture):
        twin.laws = list(map(_inverted, twin.laws))
    return twin


def _draws(study: Study) -> tuple[np.ndarray, float]:
    """Of each input in a replication, and the events in one, from a short pilot."""
    counts, events = list[list[int]](), 0
    while len(counts) < PILOT_REPLICATIONS and events < PILOT_EVENTS:
        sim = Bench(Plan(REPLICATIONS, model=study.model, seed=study.seed, engine="python"))
        Net(1, ((),) * len(sim.sources)).on_attach(sim)
        sim.replication = len(counts)
        sim.run(study.until, events=PILOT_EVENTS)
        counts.append([source.stream.used for source in sim.sources])  # type: ignore[attr-defined]
        events += sim.events
    return np.max(counts, axis=0), events / len(counts)


@dataclass(frozen=True)
class Quasi(Method):
    name = "quasi"
    shapes_draws = reduces_variance = True
    size: int = 1
    dimensions: tuple[tuple[int, ...], ...] = ()  # of the net, for each input's draws in turn

    def prepare(self, study: Study) -> Method | None:
        if not study.quasi:
            return None
        if study.antithetic or study.sample_with:
            raise ModelError("quasi=True does not go with antithetic= or sample_with=; give one of them")
        draws, events = _draws(study)
        planned = study.replications or FIRST_STAGE["compiled"] / max(events, 1)
        size = min(1 << max(int(planned // SCRAMBLINGS), 1).bit_length() - 1, MOST_POINTS)
        study.replications = study.replications and -(-study.replications // size) * size
        # The best dimensions go to the earliest draws of every input. One that the pilot never saw gets one too.
        wanted = [
            (k / max(count, 1), i) for i, count in enumerate(draws) for k in range(min(count, MOST_DIMENSIONS) or 1)
        ]
        owners = [i for _, i in sorted(wanted, key=lambda pair: (draws[pair[1]] == 0, pair))][:MOST_DIMENSIONS]
        dimensions = tuple(tuple(d for d, owner in enumerate(owners) if owner == i) for i in range(len(draws)))
        return replace(self, size=size, dimensions=dimensions)

    def arrange(self, setting: Setting, plan: Plan, channels: Any) -> Plan:
        return plan.adding(self, together=self.size)

    def observers(self, rig: Rig) -> list[Observer]:
        return [Net(self.size, self.dimensions)]

    def plain_variance(self, reading: Reading) -> np.ndarray | None:
        return from_pilot(reading, reading.study.model)
