"""Importance sampling, against ruin probabilities, closed forms and solved chains."""

import math

import numpy as np
import pytest
from checks import covers, near, slope, stationary
from overflow import BusyPeriod
from scipy.optimize import brentq
from zoo import exp, mm1

import desim as ds
from desim import Param

SEEDS = range(50)
SWAPPED = {"lam": 1.0, "mu": 0.5}


def sound(result):
    assert result.engine == "compiled"
    assert not result.warnings
    return result


def to_one_percent(estimate, truth):
    near(estimate, truth)
    assert estimate.half_width <= 0.01 * estimate.value


def ruin(lam=0.5, mu=1.0, room=30):
    return (mu / lam - 1) / ((mu / lam) ** room - 1)


def overflow(replications, seed, **keywords):
    return ds.transient(BusyPeriod(), replications=replications, outputs=["overflow"], seed=seed, **keywords)


def loss(lam=0.5, mu=1.0, room=25):
    return (1 - lam / mu) * (lam / mu) ** room / (1 - (lam / mu) ** (room + 1))


def losses(cycles, seed, sample_with=SWAPPED, **keywords):
    keywords = {"outputs": ["loss"], "rare_set": {"jobs": 25}} | keywords
    return ds.steady_state(mm1(0.5, room=25), cycles=cycles, sample_with=sample_with, seed=seed, **keywords)


# Other values and laws to sample with


def test_overflow_of_a_busy_period():
    result = sound(overflow(None, 1, precision=0.01, sample_with=SWAPPED))
    to_one_percent(result["overflow"], 9.313226e-10)
    plain = ruin() / result.details["replications"]
    assert result.details["gain"]["overflow"] == pytest.approx(plain / result["overflow"].stderr ** 2, rel=0.05)
    covers((overflow(1000, s, sample_with=SWAPPED)["overflow"] for s in SEEDS), ruin())


def test_gradients_of_a_rare_event():
    result = sound(overflow(20_000, 2, sample_with=SWAPPED, gradient=True))
    near(result.gradient("overflow", "lam"), slope(ruin, 0.5), method="lr")
    near(result.gradient("overflow", "mu"), slope(lambda mu: ruin(mu=mu), 1.0), method="lr")


def test_laws_to_sample_with():
    near(sound(overflow(20_000, 3, sample_with={"arrival": exp(1), "departure": exp(0.5)}))["overflow"], ruin())
    laws = {"arrival": ds.Gamma(shape=0.9, rate=0.9), "mu": 0.5}
    near(sound(overflow(50_000, 3, sample_with=laws))["overflow"], ruin())


def test_controls_go_with_importance_sampling():
    near(overflow(20_000, 4, sample_with=SWAPPED, controls=True)["overflow"], ruin())


def test_steady_state_with_a_rare_set():
    result = sound(losses(40_000, 1, outputs=["loss", "jobs"], gradient=True))
    near(result["loss"], loss())
    near(result["jobs"], 1)
    near(result.gradient("loss", "mu"), slope(lambda mu: loss(mu=mu), 1.0))
    near(result.gradient("jobs", "mu"), -2, 0.1)
    assert result.details["gain"]["loss"] > 1e4
    found = [losses(3000, s)["loss"] for s in SEEDS]
    covers(found, loss())
    assert max(e.stderr for e in found) < 2 * min(e.stderr for e in found)  # no heavy tail from the idle period


@pytest.mark.slow
def test_steady_state_where_a_draw_decides_the_regeneration():
    """The draw that ends one cycle weighs on the next too, and by another factor in the plain cycles."""
    rates = {n: {min(n + 1, 25): Param("lam", 0.5), max(n - 1, 0): Param("mu", 1.0)} for n in range(26)}
    chain = ds.MarkovChain(rates=rates, rewards={"jobs": range(26), "full": {25: 1}})
    keywords = {"sample_with": SWAPPED, "rare_set": {"jobs": 25}, "gradient": True}
    result = sound(ds.steady_state(chain, cycles=40_000, seed=1, **keywords))
    near(result["full"], loss())
    near(result["jobs"], 1)
    near(result.gradient("full", "lam"), slope(loss, 0.5))
    near(result.gradient("jobs", "lam"), 4, 0.1)
    covers((ds.steady_state(chain, cycles=2000, seed=s, **keywords)["full"] for s in SEEDS), loss())


def test_steady_state_to_a_precision():
    to_one_percent(losses(None, 2, precision=0.01)["loss"], loss())


def test_steady_state_without_a_rare_set():
    model, truth = mm1(0.5, room=4), loss(room=4)
    near(sound(ds.steady_state(model, cycles=50_000, sample_with={"lam": 0.7}, seed=3))["loss"], truth)


def test_bad_weights_are_diagnosed():
    result = overflow(5000, 5, sample_with={"lam": 10.0, "mu": 0.1})
    assert any("weights" in w for w in result.warnings)


def test_a_run_that_never_saw_the_event_says_so():
    system = repairable(BALANCED, 1e-6)
    for result, name in [
        (overflow(200, 1, engine="python"), "overflow"),
        (overflow(1000, 1, sample_with={"lam": 0.51}), "overflow"),
        (ds.transient(tail(), replications=20, engine="python", seed=1), "tail"),
        (ds.steady_state(system, cycles=1000, seed=1), "unavailability"),
        (ds.steady_state(system, cycles=1000, seed=1), "mttf"),
    ]:
        assert math.isnan(result[name].half_width)
        assert any("never observed" in w and name in w for w in result.warnings)


# The cross-entropy method


def test_cross_entropy_finds_the_swap():
    result = sound(overflow(60_000, 1, sample_with="cross_entropy", rare_set={"jobs": 30}))
    to_one_percent(result["overflow"], ruin())
    assert result.details["sampled_with"] == pytest.approx(SWAPPED, rel=0.1)


def test_cross_entropy_covers():
    found = (overflow(1000, s, sample_with="cross_entropy", rare_set={"jobs": 30})["overflow"] for s in range(12))
    covers(found, ruin())


def test_cross_entropy_in_steady_state():
    result = sound(losses(40_000, 2, "cross_entropy"))
    near(result["loss"], loss())
    assert result.details["sampled_with"] == pytest.approx(SWAPPED, rel=0.15)


class Sum(ds.Static):
    """The parameters are a mean and a probability, not rates."""

    def __init__(self):
        self.x = self.input("x", ds.Exponential(mean=Param("mean", 1.0)))
        self.coin = self.input("coin", ds.Bernoulli(p=Param("p", 0.2)))
        self.level_, self.hit = self.level("sum"), self.counter("hit")
        self.metric("tail", self.hit.total)

    def evaluate(self, sim):
        total = 0.0
        for _ in range(5):
            total += sim.draw(self.x) + 2 * sim.draw(self.coin)
        sim.set(self.level_, total)
        sim.count(self.hit, total >= 35)


def test_cross_entropy_on_a_static_model():
    from scipy.stats import binom, gamma

    truth = sum(binom.pmf(k, 5, 0.2) * gamma.sf(35 - 2 * k, 5) for k in range(6))
    keywords = {"sample_with": "cross_entropy", "rare_set": {"sum": 35}, "outputs": ["tail"]}
    near(sound(ds.transient(Sum(), replications=50_000, seed=3, **keywords))["tail"], truth)


def test_cross_entropy_gives_up_on_a_set_out_of_reach():
    with pytest.raises(ds.SimulationError, match="to 30 and no further"):
        overflow(100, 1, sample_with="cross_entropy", rare_set={"jobs": 31})


# The conjugate process


def tail(arrivals=None, service=None, x=40):
    return ds.WaitingTail(arrivals=arrivals or exp(Param("lam", 0.5)), service=service or exp(Param("mu", 1.0)), x=x)


def conjugate(model, replications, seed, **keywords):
    return ds.transient(model, replications=replications, sample_with="conjugate", seed=seed, **keywords)


def test_waiting_tail():
    result = sound(conjugate(tail(), 20_000, 1, gradient=True))
    to_one_percent(result["tail"], 1.030577e-9)
    near(result.gradient("tail", "lam"), slope(lambda lam: lam * math.exp(-40 * (1 - lam)), 0.5))
    assert result.details["gain"]["tail"] > 1e8
    covers((conjugate(tail(), 300, s)["tail"] for s in SEEDS), 1.030577e-9)


MIXTURE = ds.Mixture(
    laws=[exp(0.25), ds.Erlang(shape=3, rate=2), ds.TruncatedNormal(mu=2, sigma=0.25, low=0)], p=[0.2, 0.5, 0.3]
)


@pytest.mark.parametrize(
    ("arrivals", "transform"),
    [
        (ds.Categorical(p=[0.5, 0.5], values=[1, 3]), lambda s: (math.exp(-s) + math.exp(-3 * s)) / 2),
        (MIXTURE, lambda s: 0.05 / (0.25 + s) + 0.5 * (2 / (2 + s)) ** 3 + 0.3 * math.exp(s * s / 32 - 2 * s)),
    ],
    ids=["categorical", "mixture"],
)
def test_waiting_tail_of_gi_m_1(arrivals, transform):
    waits = brentq(lambda z: transform(1 - z) - z, 1e-9, 1 - 1e-6)
    near(sound(conjugate(tail(arrivals), 20_000, 2))["tail"], waits * math.exp(-40 * (1 - waits)), 0.02)


def test_waiting_tail_of_m_d_1():
    """Erlang's formula."""
    truth = 1 - 0.5 * sum((0.5 * (k - 6)) ** k / math.factorial(k) * math.exp(0.5 * (6 - k)) for k in range(7))
    near(sound(conjugate(tail(service=ds.Deterministic(value=1), x=6), 20_000, 3))["tail"], truth, 0.01)


def test_tails_that_have_no_conjugate():
    with pytest.raises(ds.ModelError, match="unstable"):
        tail(exp(1))
    with pytest.raises(ds.ModelError, match="no exponential tilt"):
        tail(service=ds.LogNormal(mu=-1, sigma=1))
    with pytest.raises(ds.ModelError, match="nobody ever waits"):
        tail(ds.Deterministic(value=2), ds.Deterministic(value=1))
    with pytest.raises(ds.ModelError, match="transient"):
        ds.steady_state(tail(), 100, sample_with="conjugate")


# Highly reliable systems. A type is (count, spares, needed, failure rate as a function of e, repair rate).

BALANCED = [(3, 0, 1, lambda e: e, 1.0)]
MIXED = [(2, 1, 2, lambda e: e, 1.0), (3, 0, 2, lambda e: 0.5 * e, 0.5)]
# The likeliest way down is the failure that simple biasing almost never picks.
UNBALANCED = [(3, 0, 1, lambda e: e, 1.0), (1, 0, 1, lambda e: e**2, 2.0)]


def values_of(types, e):
    return {f"{verb}{i}": x for i, kind in enumerate(types) for verb, x in (("f", kind[3](e)), ("r", kind[4]))}


def repairable(types, e, **keywords):
    params = {name: Param(name, x) for name, x in values_of(types, e).items()}
    parts = {
        f"type {i}": ds.Component(
            count=n, spares=spares, needed=needed, failure=params[f"f{i}"], repair=params[f"r{i}"]
        )
        for i, (n, spares, needed, _, _) in enumerate(types)
    }
    return ds.Repairable(parts, **keywords)


def solved(types, values, repairers=1, down=None):
    """The mean time to failure and the unavailability, by an elimination of states that never subtracts."""

    def moves(state):
        free = repairers
        for i, (count, spares, *_) in enumerate(types):
            busy = min(free, state[i])
            free -= busy
            for step, rate in (
                (1, min(count, count + spares - state[i]) * values[f"f{i}"]),
                (-1, busy * values[f"r{i}"]),
            ):
                if rate:
                    yield (*state[:i], state[i] + step, *state[i + 1 :]), rate

    def is_down(state):
        return down(state) if down else any(t[0] + t[1] - n < t[2] for t, n in zip(types, state, strict=True))

    def share_down(moves):
        states = list(stationary(moves, start))
        rates = np.array([[dict(moves(a)).get(b, 0.0) for b in states] for a in states])
        for k in range(len(states) - 1, 0, -1):  # Grassmann, Taksar and Heyman (1985)
            rates[:k, k] /= rates[k, :k].sum()
            rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
        p = [1.0]
        for k in range(1, len(states)):
            p.append(p @ rates[:k, k])
        return sum(x for x, state in zip(p, states, strict=True) if is_down(state)) / sum(p)

    start = (0,) * len(types)
    renewed = share_down(lambda state: [(start, 1.0)] if is_down(state) else moves(state))
    return {"mttf": 1 / renewed - 1, "unavailability": share_down(moves)}


def test_three_units():
    result = sound(ds.steady_state(repairable(BALANCED, 1e-3), precision=0.01, sample_with="balanced", seed=1))
    to_one_percent(result["mttf"], 1.673352e8)
    to_one_percent(result["unavailability"], 5.982018e-9)
    assert min(result.details["gain"].values()) > 1e4


@pytest.mark.parametrize(("sample_with", "e"), [(None, 0.1), ("simple", 1e-3), ("balanced", 1e-3), ("balanced", 0.1)])
def test_spares_and_repairers_with_gradients(sample_with, e):
    model, values = repairable(MIXED, e, repairers=2), values_of(MIXED, e)
    result = sound(ds.steady_state(model, cycles=100_000, sample_with=sample_with, gradient=True, seed=2))
    for name, truth in solved(MIXED, values, 2).items():
        near(result[name], truth)
        for param, x in values.items():
            exact = slope(lambda y, name=name, param=param: solved(MIXED, values | {param: y}, 2)[name], x)
            near(result.gradient(name, param), exact, 0.05, "lr")


def both_types_hit(failed):
    return failed[0] >= 1 and failed[1] >= 2


def test_a_rule_for_being_down():
    model = (lambda: repairable(MIXED, 1e-4, down=lambda failed: both_types_hit(failed)))()  # nested on one line
    result = sound(ds.steady_state(model, cycles=100_000, sample_with="balanced", seed=3))
    for name, truth in solved(MIXED, values_of(MIXED, 1e-4), down=both_types_hit).items():
        near(result[name], truth)


@pytest.mark.parametrize("sample_with", ["simple", "balanced"])
def test_failure_biasing_covers(sample_with):
    model, values = repairable(MIXED, 1e-3), values_of(MIXED, 1e-3)
    runs = [ds.steady_state(model, cycles=2000, sample_with=sample_with, gradient=True, seed=s) for s in range(40)]
    for name, truth in solved(MIXED, values).items():
        covers((run[name] for run in runs), truth)
    exact = slope(lambda x: solved(MIXED, values | {"f0": x})["mttf"], values["f0"])
    covers((run.gradient("mttf", "f0") for run in runs), exact)


@pytest.mark.parametrize("types", [BALANCED, UNBALANCED], ids=["balanced", "unbalanced"])
def test_relative_error_is_bounded(types):
    for e in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        result = sound(ds.steady_state(repairable(types, e), cycles=50_000, sample_with="balanced", seed=4))
        for name, truth in solved(types, values_of(types, e)).items():
            near(result[name], truth, 0.01)


def test_simple_biasing_warns_on_an_unbalanced_system():
    result = ds.steady_state(repairable(UNBALANCED, 1e-6), cycles=20_000, sample_with="simple", seed=5)
    assert any('use sample_with="balanced"' in w for w in result.warnings)


def test_bad_systems():
    with pytest.raises(ds.ModelError, match="up when no unit has failed"):
        ds.Repairable({"a": ds.Component(failure=1, repair=1, needed=2)})
    with pytest.raises(ds.ModelError, match='component "a"'):
        ds.Repairable({"a": ds.Component(failure=-1, repair=1)})
    with pytest.raises(ds.ModelError, match="each name to a Component"):
        ds.Repairable([ds.Component(failure=1, repair=1)])
    with pytest.raises(ds.ModelError, match="steady_state"):
        ds.transient(repairable(BALANCED, 0.1), 10, replications=10)
    with pytest.raises(ds.ModelError, match="already"):
        ds.steady_state(repairable(BALANCED, 0.1), cycles=10, discrete_time=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sample_with": "conjugate"}, "it is for ds.WaitingTail"),
        ({"sample_with": "balanced"}, "it is for ds.Repairable"),
        ({"sample_with": "cross_entropy"}, "rare_set"),
        ({"sample_with": {"lambda": 1}}, 'no parameter "lambda"'),
        ({"sample_with": {"arrivals": exp(1)}}, "no event or input"),
        ({"sample_with": 0.5}, "must map"),
        ({"rare_set": {"jobs": 5}}, "goes with sample_with"),
        ({"sample_with": SWAPPED, "rare_set": {"loss": 1}}, "needs a level"),
        ({"sample_with": SWAPPED, "rare_set": {"jobs": 5}, "controls": True}, "keep one mean"),
        ({"sample_with": SWAPPED, "method": "batch_means"}, "needs cycles"),
        ({"sample_with": SWAPPED, "gradient": "ipa"}, "LR only"),
        ({"sample_with": {"arrival": ds.Deterministic(value=1)}}, "cannot be reweighted"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ds.DesimError, match=message):
        ds.steady_state(mm1(), 100, **keywords)
