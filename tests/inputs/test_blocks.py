"""Frozen SciPy laws: many replications' draws in one call, and the same numbers as from a call for each."""

import numpy as np
import pytest
from scipy import stats

import desim as ds
from desim.inputs import blocks
from desim.inputs.foreign import as_law
from desim.inputs.streams import MirroredStream, Stream

SEPARABLE = [stats.gamma(2, scale=0.4), stats.weibull_min(2), stats.poisson(3), stats.skewnorm(2)]
OTHERS = [stats.geninvgauss(1, 2), stats.betabinom(5, 2, 3), stats.nchypergeom_fisher(14, 8, 6, 0.5)]


def expected(frozen, stream, replication):
    stream.restart(replication)
    generators = [(size, np.random.Generator(np.random.SFC64(stream.word()))) for size in (16, 64)]
    return np.concatenate([frozen.rvs(size=size, random_state=each) for size, each in generators])[:20].tolist()


@pytest.mark.parametrize("kind", [Stream, MirroredStream])
@pytest.mark.parametrize("frozen", SEPARABLE + OTHERS, ids=lambda frozen: frozen.dist.name)
def test_a_replication_draws_the_same_whichever_came_before(frozen, kind):
    law, stream = as_law(frozen, "x"), kind(1, "x")
    for replication in [*range(12), 40, 41, 3, 3]:
        stream.restart(replication)
        law.restart()
        assert [law.sample(stream) for _ in range(20)] == expected(frozen, kind(1, "x"), replication)


@pytest.mark.parametrize("frozen", SEPARABLE + OTHERS, ids=lambda frozen: frozen.dist.name)
def test_a_sampler_that_mixes_its_random_numbers_is_found_out(frozen):
    assert (blocks.together(frozen, [1, 2, 3], 16) is None) == (frozen in OTHERS)


class Draw(ds.Model):
    def __init__(self, law):
        self.x, self.drawn = self.input("x", law), self.tally("drawn")

    def start(self, sim):
        sim.record(self.drawn, sim.draw(self.x))


def test_a_thousand_replications_take_few_calls():
    frozen, calls, totals = stats.gamma(2), [], []
    rvs = frozen.rvs
    frozen.rvs = lambda **keywords: calls.append(keywords) or rvs(**keywords)
    for engine in ("python", "compiled"):
        calls.clear()
        sim = ds.Simulation(Draw(frozen), seed=1, engine=engine)
        totals.append(sim.attach(ds.observers.Totals()))
        sim.replicate(1000)
        assert len(calls) < 20
    assert totals[0]["drawn"] == totals[1]["drawn"]
