"""Models and options that would give a wrong number with a narrow interval, if nothing looked out for them."""

import math

import pytest
from checks import near
from zoo import Counting, Queue, exp, mm1

import desim as ds
from desim import Param


class Beside(ds.Model):
    """A busy clock beside a machine that seldom fails. With `by_hand`, the model draws the life itself."""

    def __init__(self, life, by_hand):
        self.noise, self.wear, self.repair = self.event("noise", exp(2)), self.event("wear"), self.event("repair")
        self.life, self.down, self.by_hand = self.input("life", life), self.level("down"), by_hand

    def renew(self, sim):
        if self.by_hand:
            sim.schedule(self.wear, after=sim.draw(self.life))
        else:
            sim.schedule(self.wear, self.life)

    def start(self, sim):
        sim.schedule(self.noise)
        self.renew(sim)

    def fire(self, sim, event):
        if event == self.noise:
            sim.schedule(self.noise)
            return
        sim.set(self.down, event == self.wear)
        if event == self.wear:
            sim.schedule(self.repair, after=5.0)
        else:
            self.renew(sim)


@pytest.mark.parametrize("by_hand", [False, True])
def test_the_window_spans_a_long_clock(by_hand):
    model = Beside(ds.Exponential(mean=Param("life", 500)), by_hand)
    result = ds.steady_state(model, until=6e6, gradient="lr", seed=1)
    near(result.gradient("down", "life"), -5 / 505**2, 0.15)


class Claims(ds.Static):
    def __init__(self, p):
        self.large, self.size = self.input("large", ds.Bernoulli(p=Param("p", p))), self.input("size", exp(1))
        self.paid = self.tally("paid")

    def evaluate(self, sim):
        sim.record(self.paid, sum(sim.draw(self.size) + sim.draw(self.large) for _ in range(10)))


def test_a_control_whose_rare_outcome_was_never_drawn_is_not_used():
    near(ds.transient(Claims(1e-7), replications=1000, controls=True, seed=1)["paid"], 10, 0.01)


def test_what_if_notices_weight_that_it_never_saw():
    (result,) = ds.what_if(Claims(1e-7), [{"p": 0.02}], replications=10_000, seed=1)
    assert "weights have degenerated" in result.warnings[0]


def test_a_draw_shared_by_two_cycles_is_no_missing_weight():
    (result,) = ds.what_if(Counting(0.5, 1, again=Param("p", 0.3)), [{"p": 0.2}], until=1e6, seed=1)
    near(result["jobs"], 0.625 / 0.375, 0.01)
    assert not result.warnings


@pytest.mark.parametrize(
    ("law", "sampled"),
    [
        (ds.Poisson(mean=1), ds.Geometric(p=0.4)),
        (ds.Poisson(mean=1), ds.Bernoulli(p=0.5)),
        (ds.Categorical(p=[0.5, 0.5], values=[1, 2]), ds.Categorical(p=[0.5, 0.5], values=[1, 5])),
        (exp(1), ds.Uniform(low=0, high=9)),
    ],
)
def test_a_sampling_law_must_cover_the_support(law, sampled):
    with pytest.raises(ds.GradientError, match="may not give every value"):
        ds.transient(Queue(exp(1), law), until=1, replications=10, sample_with={"departure": sampled})


class Quoting(Queue):
    """It reads each service time off the clock, in the very event that regenerates."""

    def fire(self, sim, event):
        super().fire(sim, event)
        if self.n == 1 and event == self.arrival:
            sim.record(self.loss, sim.remaining(self.departure))

    def regenerates(self, sim, event):
        return event == self.arrival and self.n == 1


def test_a_clock_that_was_read_keeps_its_weight():
    (result,) = ds.what_if(Quoting(exp(0.5), exp(Param("mu", 1))), [{"mu": 1.25}], until=5e5, outputs="jobs", seed=1)
    near(result["jobs"], 2 / 3, 0.01)
    assert not result.warnings


class Ahead(ds.Model):
    """M/M/1 that draws each service time one job early, so an empty queue is no regeneration."""

    def __init__(self):
        self.arrival, self.departure = self.event("arrival", exp(0.5)), self.event("departure")
        self.work, self.jobs, self.n, self.next = self.input("work", exp(Param("mu", 1))), self.level("jobs"), 0, 1.0

    def start(self, sim):
        sim.schedule(self.arrival)

    def fire(self, sim, event):
        self.n += 1 if event == self.arrival else -1
        if event == self.arrival:
            sim.schedule(self.arrival)
        if self.n and not sim.pending(self.departure):
            sim.schedule(self.departure, after=self.next)
            self.next = sim.draw(self.work)
        sim.set(self.jobs, self.n)

    def regenerates(self, sim, event):
        return self.n == 0


@pytest.mark.slow
def test_a_draw_kept_across_a_regeneration_is_found():
    assert "bears on the next" in ds.steady_state(Ahead(), until=3e5, gradient="lr", seed=1).warnings[0]
    near(ds.steady_state(Ahead(), until=3e5, gradient=True, seed=1).gradient("jobs", "mu"), -2, 0.05, "fd")
    result = ds.steady_state(Ahead(), until=2e6, gradient=True, method="batch_means", seed=1)
    near(result.gradient("jobs", "mu"), -2, 0.05)
    assert not ds.steady_state(Counting(0.5, 1, again=Param("p", 0.3)), until=1e6, gradient=True, seed=1).warnings


class Winner(ds.Static):
    def __init__(self):
        self.x, self.y, self.who = self.input("x", exp(1)), self.input("y", exp(Param("mu", 1))), self.tally("who")

    def evaluate(self, sim):
        sim.record(self.who, min((sim.sample(self.x), 0), (sim.sample(self.y), 1))[1])


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_an_argmin_through_tuples_rules_out_ipa(engine):
    result = ds.transient(Winner(), replications=4000, gradient=True, engine=engine, seed=1)
    near(result.gradient("who", "mu"), 0.25, 0.06, "lr")


@pytest.mark.parametrize("method", ["auto", "batch_means"])
def test_an_unstable_queue_is_called_so(method):
    result = ds.steady_state(mm1(lam=1.1), until=2e5, method=method, seed=1)
    assert any("no steady state" in warning for warning in result.warnings)


def test_an_unstable_queue_does_not_hang_the_regenerative_method():
    with pytest.raises(ds.SimulationError, match="has not regenerated"):
        ds.steady_state(mm1(lam=1.1), until=1e5, method="regenerative", seed=1)


def test_a_few_cycles_are_not_trusted():
    assert "too short" in " ".join(ds.steady_state(mm1(), cycles=12, seed=1).warnings)


def test_what_was_never_seen_has_no_interval():
    result = ds.steady_state(mm1(room=200), until=1e4, seed=1)
    assert math.isnan(result["loss"].stderr) and "never observed" in result.warnings[0]


class Bids(ds.Model):
    """Two bids come, and the earlier wins, but only thousands of events later."""

    def __init__(self):
        self.mine = self.event("mine", ds.Uniform(low=0, high=Param("a", 0.8)))
        self.theirs, self.close = self.event("theirs", ds.Uniform(low=0, high=1)), self.event("close")
        self.tick, self.won, self.order = self.event("tick", ds.Deterministic(value=3e-4)), self.tally("won"), []

    def start(self, sim):
        for event in (self.mine, self.theirs, self.tick):
            sim.schedule(event)

    def fire(self, sim, event):
        if event == self.tick:
            sim.schedule(self.tick)
        elif event == self.close:
            sim.record(self.won, self.order[0] == self.mine)
            sim.stop()
        else:
            self.order.append(event)
            if len(self.order) == 2:
                sim.schedule(self.close, after=1.0)


def test_an_order_kept_in_a_list_for_long_rules_out_ipa():
    near(ds.transient(Bids(), replications=1500, gradient=True, seed=1).gradient("won", "a"), -0.5, 0.25, "fd")
