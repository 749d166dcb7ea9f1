"""Overflow, set-ups, slots, weights, modulated arrivals, and the parts of a day."""

import math

import pytest
from checks import NOT_IPA, long_run, near, slope
from stations import RANKS, fixed, one, spans, times, visits
from zoo import exp

import desim as ds
from desim import Network, Param, Station
from desim.networks import Breakdowns, Fork, JobClass, Modulated, Periods, Rates, Resource, Shifts, Slots

KINDS = {"a": JobClass(), "b": JobClass()}


def once(network, **keywords):
    result = ds.transient(network, replications=2, engine="python", seed=1, **keywords)
    return {name: estimate.value for name, estimate in result.items()}


def test_overflow_by_outcome_and_class():
    door = Station(
        arrivals={"high": times(0, 1, 2), "low": times(3)},
        service=fixed(10),
        capacity=2,
        patience=fixed(4),
        overflow={"abandoned": "other", "lost": {"high": "other"}},
    )
    net = Network({"door": door, "other": Station(service=fixed(1))}, classes=RANKS)
    outcomes = [(job, station, end, outcome) for job, station, _, _, end, outcome in sorted(visits(net, 50)[0])]
    assert outcomes == [
        (1, "door", 10, "served"),
        *[(2, "door", 5, "reneged"), (2, "other", 6, "served")],
        *[(3, "door", 2, "lost"), (3, "other", 3, "served")],
        (4, "door", 3, "lost"),
    ]
    found = once(net, until=50)
    assert (found["system.loss"], found["system.sojourn"]) == pytest.approx((1 / 4, (10 + 5 + 1) / 3))


@pytest.mark.slow
def test_retrials():
    """Falin's mean size of the orbit of M/M/1/1."""
    desk = Station(arrivals=exp(0.5), service=exp(1), capacity=1, overflow={"lost": "orbit"})
    orbit = Station(service=exp(Param("nu", 2)), servers=math.inf, routing="desk")
    result = ds.steady_state(Network({"desk": desk, "orbit": orbit}), 1e6, gradient=True, seed=1)
    near(result["orbit.jobs"], 0.5 + 0.5 / 2, 0.03)
    near(result.gradient("orbit.jobs", "nu"), -0.5 / 4, 0.3, NOT_IPA)
    assert result["system.loss"].high == 0 and not any("never" in warning for warning in result.warnings)


def test_set_ups():
    arrivals = {"a": times(0, 1, 20), "b": times(2, 21)}
    setup = {"a": fixed(1), "b": fixed(3)}
    assert spans(one(KINDS, arrivals=arrivals, service=fixed(2), setup=setup)) == [
        (0, 2),
        (2, 4),
        (4, 9),
        (20, 23),
        (23, 28),
    ]
    two = one(KINDS, arrivals={"a": times(0, 11), "b": times(5, 10)}, service=fixed(2), setup=setup, servers=2)
    assert spans(two) == [(0, 2), (5, 7), (10, 12), (11, 13)]  # each class keeps to its server


def test_the_server_of_a_set_up_is_the_unit_that_is_needed():
    stations = {
        "s": Station(arrivals={"a": times(0, 10)}, service=fixed(2), setup=fixed(1), needs="n"),
        "other": Station(arrivals={"b": times(5)}, service=fixed(2), needs="n"),
    }
    assert spans(Network(stations, classes=KINDS, resources={"n": Resource()})) == [(0, 2), (5, 7), (10, 13)]


def test_slots():
    slots = Slots(jobs=[2, 1], starts=[5, 8], cycle=10)
    assert spans(one(arrivals=times(0, 1, 2, 3, 30), service=fixed(1), slots=slots)) == [
        (5, 6),
        (5, 6),
        (8, 9),
        (15, 16),
        (35, 36),
    ]
    assert spans(one(initial=3, service=fixed(1), slots=Slots(jobs=[2], every=4))) == [(0, 1), (0, 1), (4, 5)]
    assert one(arrivals=exp(0.24), service=fixed(1), slots=slots).loads()["s"] == pytest.approx(0.8)


def test_weighted_sharing_gives_no_job_more_than_a_server():
    keys = {"service": fixed(6), "discipline": "ps", "weights": {"a": 3}}
    assert spans(one(KINDS, initial={"a": 1, "b": 1}, **keys)) == [(0, 8), (0, 12)]
    assert spans(one(KINDS, initial={"a": 1, "b": 2}, servers=2, **keys)) == [(0, 6), (0, 9), (0, 9)]


def test_weighted_sharing_against_its_formula():
    """Fayolle, Mitrani and Iasnogorodski (1980)."""

    def sojourn(weight):
        return (1 + 0.3 * (1 - weight) / (weight * 0.6 + 2 * 0.7)) / 0.3

    keys = {"arrivals": {"a": exp(0.4), "b": exp(0.6)}, "service": {"a": exp(1), "b": exp(2)}, "discipline": "ps"}
    model = one(KINDS, weights={"a": Param("weight", 3)}, **keys)
    result = ds.steady_state(model, 1e5, gradient=True, outputs="s.a.sojourn", seed=1)
    near(result["s.a.sojourn"], sojourn(3), 0.025)
    near(result.gradient("s.a.sojourn", "weight"), slope(sojourn, 3.0), 0.08, "fd")


def test_modulated_arrivals():
    rates, switching = [0.2, 1.5, 0], [[0, 0.1, 0.05], [0.3, 0, 0], [0.2, 0.2, 0]]

    def jobs(calm):
        def moves(state):
            n, phase = state
            yield from (((min(n + 1, 6), phase), rates[phase]), ((n - 1, phase), n > 0))
            yield from (((n, j), calm if (phase, j) == (1, 0) else rate) for j, rate in enumerate(switching[phase]))

        return long_run(moves, (0, 0), lambda state: state[0])

    given = [switching[0], [Param("calm", 0.3), 0, 0], switching[2]]
    model = one(arrivals=Modulated(rates=rates, switching=given), service=exp(1), capacity=6)
    result = ds.steady_state(model, 2e5, gradient=True, outputs="s.jobs", seed=1)
    near(result["s.jobs"], jobs(0.3), 0.02)
    near(result.gradient("s.jobs", "calm"), slope(jobs, 0.3), 0.15, NOT_IPA)
    assert model.loads()["s"] == pytest.approx((24 * 0.2 + 10 * 1.5) / 37)


def test_closing_counts_everyone_who_came():
    net = Network({"s": Station(arrivals=fixed(2), service=fixed(3))}, closes=6)
    found = once(net)
    assert (found["s.wait"], found["system.overtime"], found["system.unfinished"]) == (1, 5, 0)
    assert once(Network({"s": Station(arrivals=times(1), service=fixed(3))}, closes=6))["system.overtime"] == 0
    with pytest.raises(ds.ModelError, match="closes has no steady state"):
        ds.steady_state(net, 100)


def test_a_last_batch_is_served_as_it_is_and_stranded_jobs_are_named():
    oven = Station(arrivals=fixed(2), service=fixed(1), service_batch=2)
    assert once(Network({"s": oven}, closes=7))["system.overtime"] == 1
    desk = Station(arrivals=fixed(1), service=fixed(3), servers=Shifts(servers=[1, 0], starts=[0, 5]))
    with pytest.raises(ds.SimulationError, match='after closing, jobs wait at "s" and nobody will ever serve them'):
        once(Network({"s": desk}, closes=5, periods=Periods(names=["x", "y"], every=1)))


def test_overtime_against_its_formula():
    """M/M/inf holds a Poisson number at closing, and the last of n leaves after the harmonic number over mu."""

    def overtime(mu):
        mean = 2 / mu * (1 - math.exp(-3 * mu))
        return (
            sum(math.exp(-mean) * mean**n / math.factorial(n) * sum(1 / k for k in range(1, n + 1)) for n in range(40))
            / mu
        )

    ward = Station(arrivals=Rates(rates=[2, 2], every=1), service=exp(Param("mu", 1)), servers=math.inf)
    result = ds.transient(
        Network({"s": ward}, closes=3), replications=15_000, gradient=True, outputs="system.overtime", seed=1
    )
    near(result["system.overtime"], overtime(1), 0.01)
    near(result.gradient("system.overtime", "mu"), slope(overtime, 1.0), 0.05, "lr")


def test_a_warm_up_within_a_horizon():
    def jobs(mu):
        return 2 / mu * (1 - (math.exp(-mu) - math.exp(-3 * mu)) / (2 * mu))

    ward = {"s": Station(arrivals=exp(2), service=exp(Param("mu", 1)), servers=math.inf)}
    keywords = {"replications": 15_000, "gradient": True, "outputs": ["s.jobs", "s.throughput"], "seed": 1}
    result = ds.transient(Network(ward, horizon=3, warmup=1), **keywords)
    near(result["s.jobs"], jobs(1), 0.01)
    near(result["s.throughput"], jobs(1), 0.01)
    near(result.gradient("s.jobs", "mu"), slope(jobs, 1.0), 0.05, "lr")
    assert ds.transient(Network(ward), 3, warmup=1, **keywords)["s.jobs"] == result["s.jobs"]


def test_a_backlog_that_has_waited():
    net = one(initial=3, waited=[2, 9, 4], service=fixed(1))
    assert [(came, start) for _, _, came, start, _, _ in visits(net, 10)[0]] == [(-9, 0), (-4, 1), (-2, 2)]
    assert once(net, until=10)["system.sojourn"] == 7
    assert once(one(initial=2, waited=5, service=fixed(1), servers=math.inf), until=10)["s.wait"] == 5
    with pytest.raises(ds.ModelError, match="2 times for 3 initial jobs"):
        one(initial=3, waited=[2, 9], service=fixed(1))


@pytest.mark.parametrize("count", [1, 2])
def test_service_and_the_system_by_period(count):
    first = Station(arrivals=times(1, 9, 9.5, 12), service={"day": fixed(2), "night": fixed(5)}, capacity=1)
    stations = {"s": first, "t": Station(service=fixed(0))}
    first.routing = "t" if count == 2 else None
    periods = Periods(names=["day", "night"], every=10)
    found = once(Network(dict(list(stations.items())[:count]), periods=periods), until=20)
    names = [
        f"system.{period}.{name}" for name in ("sojourn", "throughput", "jobs", "loss") for period in periods.names
    ]
    assert [found[name] for name in names] == pytest.approx([2, 5, 0.1, 0.2, 0.3, 0.6, 1 / 3, 0])
    with pytest.raises(ds.ModelError, match='no law for the period "night"'):
        Network({"s": Station(arrivals=exp(1), service={"day": fixed(1)})}, periods=periods)


def everything():
    failing = Breakdowns(uptime=exp(0.05), repair=ds.Pert(low=1, mode=2, high=5), needs="nurse")
    stations = {
        "door": Station(
            arrivals={"high": Modulated(rates=[0.1, 0.4], switching=[[0, 0.1], [0.2, 0]]), "low": exp(0.3)},
            initial={"low": 2},
            waited=ds.Uniform(low=0, high=9),
            takes="bed",
            needs={"high": "doctor", "low": [{"nurse": 1}, {"doctor": 1}]},
            service={"am": ds.Normal(mean=2, sd=0.5), "pm": ds.PhaseType(rates=[2, 1])},
            setup=fixed(0.3),
            preemption="restart",
            patience=exp(0.1),
            capacity=8,
            overflow={"abandoned": {"scan": 0.5}, "lost": "scan"},
            routing=Fork(["scan", "lab"], "out"),
        ),
        "scan": Station(service=exp(1), slots=Slots(jobs=[3], every=2), servers=2, breakdowns=failing, routing="out"),
        "lab": Station(service=exp(1), discipline="ps", weights={"high": 2}, routing="out"),
        "out": Station(needs="nurse", takes="cart", frees="bed", service=exp(2), discipline="random"),
    }
    resources = {
        "bed": Resource(count=5, breakdowns=Breakdowns(uptime=exp(0.01), repair=exp(0.3))),
        "nurse": Resource(count=Shifts(servers=[2, 1], every=25, end="resume")),
        "doctor": Resource(
            speed=1.5, breakdowns=Breakdowns(uptime=exp(0.05), repair=exp(1), when="busy", needs="cart")
        ),
        "cart": Resource(count=2),
    }
    return Network(
        stations, classes=RANKS, resources=resources, periods=Periods(names=["am", "pm"], every=30), closes=120
    )


@pytest.mark.slow
def test_all_parts_together_run_alike_on_both_engines():
    python, compiled = (ds.transient(everything(), replications=30, seed=1, engine=x) for x in ("python", "compiled"))
    assert python.events == compiled.events > 5000
    assert [x.value for x in python.values()] == pytest.approx([x.value for x in compiled.values()], nan_ok=True)


def test_a_machine_is_changed_over_whoever_works_it():
    needs = {"a": "ann", "b": "bob"}
    press = Station(arrivals={"a": times(1), "b": times(5)}, service=fixed(2), setup=fixed(10), servers=1, needs=needs)
    network = ds.Network({"s": press}, classes=KINDS, resources={"ann": Resource(), "bob": Resource()})
    assert spans(network) == [(1, 3), (5, 17)]


def test_a_slot_starts_no_more_jobs_than_there_are_servers():
    clinic = Station(arrivals=exp(0.04), servers=1, slots=Slots(jobs=[4], every=60), service=fixed(10))
    assert ds.Network({"s": clinic}).loads()["s"] == pytest.approx(0.04 * 60)
