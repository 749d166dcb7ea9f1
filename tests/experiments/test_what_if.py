import math

import numpy as np
import pytest
from checks import near, slope
from zoo import Queue, exp, mm1

import desim as ds
from desim import Param


def test_values_and_gradients_at_other_points_of_a_steady_state():
    results = ds.what_if(mm1(), [{"mu": 1.0}, {"mu": 1.2}, {"lam": 0.6}], until=1e6, gradient=True, seed=1)
    for result in results:
        lam, mu = result.params["lam"], result.params["mu"]
        near(result["jobs"], lam / (mu - lam), 0.02)
        near(result["sojourn"], 1 / (mu - lam), 0.02)
        near(result.gradient("jobs", "mu"), -lam / (mu - lam) ** 2, 0.06)
        assert result.engine == "compiled"
    sizes = [result.details["effective_sample_size"] for result in results]
    assert sizes[0] == pytest.approx(results[0].details["cycles"]) and sizes[1] < sizes[0]


def test_a_heavier_load_loses_its_weights():
    (result,) = ds.what_if(mm1(lam=0.3), [{"lam": 0.95}], until=1e5, seed=1)
    assert any("degenerated" in warning for warning in result.warnings)


def test_a_point_that_moves_a_support_is_refused():
    with pytest.raises(ds.GradientError, match="moves the support"):
        ds.what_if(Queue(exp(1), ds.Uniform(low=0, high=Param("b", 1))), [{"b": 1.2}], until=100)


class Timed(Queue):
    def __init__(self):
        super().__init__(exp(0.5), exp(Param("mu", 1)))
        self.metric("soon", self.sojourn.at_most(3))
        self.metric("q90", self.sojourn.quantile(0.9))


def test_gradients_of_a_share_and_of_a_quantile():
    result = ds.steady_state(Timed(), until=2e6, gradient="lr", outputs=["soon", "q90"], seed=1)
    near(result["soon"], 1 - math.exp(-1.5), 0.005)
    near(result.gradient("soon", "mu"), 3 * math.exp(-1.5), 0.02, "lr")
    near(result["q90"], 2 * math.log(10), 0.01)
    near(result.gradient("q90", "mu"), -4 * math.log(10), 0.04, "lr")


class Pair(ds.Static):
    def __init__(self, law):
        self.x, self.longest = self.input("x", law), self.tally("longest")

    def evaluate(self, sim):
        sim.record(self.longest, max(sim.sample(self.x), sim.sample(self.x)))


def test_a_static_system_at_another_point_and_its_second_derivative():
    model = Pair(exp(Param("mu", 1)))
    near(ds.transient(model, replications=20_000, gradient=True, seed=1).gradient("longest", "mu"), -1.5, 0.01, "ipa")
    (result,) = ds.what_if(model, [{"mu": 1.5}], replications=200_000, gradient=True, hessian=True, seed=1)
    near(result["longest"], 1, 0.01)
    near(result.gradient("longest", "mu"), -1.5 / 1.5**2, 0.02)
    near(result.hessian("longest", "mu"), 3 / 1.5**3, 0.05)


def test_input_uncertainty_is_added_and_split():
    rng = np.random.default_rng(1)
    gaps, work = (
        ds.fit(ds.Exponential, rng.exponential(2, 400), "gaps"),
        ds.fit(ds.Exponential, rng.exponential(1, 1600), "work"),
    )
    result = ds.steady_state(Queue(gaps.law, work.law), until=1e6, outputs="jobs", seed=1)
    load = work.law.moments()[0] / gaps.law.moments()[0]
    by_log_load = load / (1 - load) ** 2
    assert result.overall["jobs"].stderr == pytest.approx(by_log_load * math.sqrt(1 / 400 + 1 / 1600), rel=0.05)
    shares = result.details["variance_shares"]["jobs"]
    assert shares["gaps"] == pytest.approx(0.8, abs=0.02) and sum(shares.values()) == pytest.approx(1)


class Lindley(ds.Recursion):
    """Waits in M/M/1 at load 0.5."""

    def __init__(self):
        mu = Param("mu", 1)
        super().__init__(0.0, [mu])
        self.work, self.gap, self.wait = self.input("work", exp(mu)), self.input("gap", exp(0.5)), self.level("wait")

    def step(self, sim, w):
        return max(w + sim.sample(self.work) - sim.sample(self.gap), 0.0)

    def observe(self, sim, w):
        sim.set(self.wait, w)

    def restarts(self, w):
        return w == 0


class WithDensity(Lindley):
    def log_density(self, before, after, p):
        mu = p[0]
        if after == 0:
            return math.log(mu / (mu + 0.5)) - 0.5 * before
        return math.log(0.5 * mu / (mu + 0.5)) - (mu * (after - before) if after > before else 0.5 * (before - after))


class WithSojourn(WithDensity):
    def __init__(self):
        super().__init__()
        self.sojourn = self.tally("sojourn")

    def step(self, sim, w):
        through = w + sim.sample(self.work)
        sim.record(self.sojourn, through)
        return max(through - sim.sample(self.gap), 0.0)


def test_a_recursion_by_each_kind_of_derivative():
    run = lambda model, how: ds.steady_state(model, until=1e6, gradient=how, controls=False, seed=1)  # noqa: E731
    near(run(Lindley(), True).gradient("wait", "mu"), -3, 0.02, "ipa")
    by_inputs, by_density = (run(model, "lr").gradient("wait", "mu") for model in (Lindley(), WithDensity()))
    near(by_inputs, -3, 0.04, "lr")
    near(by_density, -3, 0.04, "lr")
    assert "transition density" in by_density.reason and by_density.stderr < by_inputs.stderr


def test_the_density_is_not_used_for_an_output_that_depends_on_the_inputs():
    near(ds.steady_state(WithSojourn(), until=1e6, gradient="lr", seed=1).gradient("sojourn", "mu"), -4, 0.04)


class Autoregression(ds.Recursion):
    """W' = W / 2 + Exponential(mu). It never returns to a state, so it regenerates only by splitting."""

    def __init__(self):
        mu = Param("mu", 1)
        super().__init__(2.0, [mu])
        self.shock, self.size = self.input("shock", exp(mu)), self.level("size")

    def step(self, sim, w):
        return w / 2 + sim.sample(self.shock)

    def observe(self, sim, w):
        sim.set(self.size, w)

    def log_density(self, before, after, p):
        return math.log(p[0]) - p[0] * (after - before / 2)

    def minorant(self, before, after):
        return math.exp(before / 2 - after) if before <= 2 and after >= 1 else 0.0


@pytest.mark.parametrize("how", ["lr", "ipa"])
def test_a_harris_chain_regenerates_by_splitting(how):
    result = ds.steady_state(Autoregression(), until=5e5, gradient=how, seed=1)
    assert result.method == "regenerative"
    near(result["size"], 2, 0.003)
    near(result.gradient("size", "mu"), -2, 0.02, how)
    assert how == "lr" or "carries over" in result.gradient("size", "mu").reason


class Tandem(ds.Recursion):
    """The sojourn times of successive jobs at two stations in a row."""

    def __init__(self):
        super().__init__((0.0, 0.0))
        self.gap, self.through = self.input("gap", exp(0.5)), self.level("through")
        self.first, self.second = self.input("first", exp(Param("a", 1))), self.input("second", exp(Param("b", 1.5)))

    def step(self, sim, state):
        gap = sim.sample(self.gap)
        one = max(state[0] - gap, 0.0) + sim.sample(self.first)
        return one, max(state[1] - gap, one) + sim.sample(self.second)

    def observe(self, sim, state):
        sim.set(self.through, state[1])


def test_a_recursion_with_vector_state():
    result = ds.steady_state(Tandem(), until=5e5, gradient=True, seed=1)
    near(result["through"], 3, 0.01)
    near(result.gradient("through", "b"), slope(lambda b: 1 / (b - 0.5), 1.5), 0.02, "ipa")
