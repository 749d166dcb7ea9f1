"""Networks against queueing theory, and the small cases that trip simulators."""

import csv
import math
import random

import numpy as np
import pytest
from checks import NOT_IPA, long_run, near, slope
from stations import RANKS, fixed, one, times, visits
from zoo import exp

import desim as ds
from desim import Network, Param, Station
from desim.networks import (
    Breakdowns,
    Discipline,
    Fork,
    JobClass,
    Periods,
    Rates,
    RoundRobin,
    Router,
    Servers,
    Shifts,
    ShortestQueue,
    Visits,
)


def steady(network, until=1e6, **keywords):
    return ds.steady_state(network, until=until, **{"seed": 31, "gradient": True, **keywords})


def births(up, down, reward=lambda n: n, top=300):
    return long_run(lambda n: [(min(n + 1, top), up(n)), (max(n - 1, 0), down(n))], 0, reward)


def test_jackson():
    result = steady(ds.load("models/jackson.toml"), 3e6)

    def jobs(lam=0.5, mu=1.0, p=0.2):
        rate = lam / (1 - p)
        return rate / (mu - rate) + births(lambda n: rate, lambda n: min(n, 2) / 2)

    near(result["system.sojourn"], jobs() / 0.5, 0.01)
    near(result["check.utilization"], 0.625, 0.01)
    near(result.gradient("system.jobs", "lam"), slope(lambda x: jobs(lam=x), 0.5), 0.02, "ipa")
    near(result.gradient("cost", "mu"), slope(lambda x: jobs(mu=x) / 0.5 + 3 * x, 1.0), 0.03, "ipa")
    near(result.gradient("system.jobs", "rework"), slope(lambda x: jobs(p=x), 0.2), 0.08, "lr")


@pytest.mark.slow
def test_closed_bcmp_network_against_mean_value_analysis():
    def throughput(think=10.0, cpu=20.0, disk=12.0):
        demands, jobs = np.array([5 / cpu, 4 / disk]), np.zeros(2)
        for n in range(1, 21):
            stays = demands * (1 + jobs)
            rate = n / (think + stays.sum())
            jobs = rate * stays
        return rate

    result = steady(ds.load("models/closed.toml"), 4e5, outputs=["users.throughput", "response"])
    near(result["users.throughput"], throughput(), 0.003)
    near(result["response"], 20 / throughput() - 10, 0.01)
    near(result.gradient("users.throughput", "think"), slope(lambda x: throughput(think=x), 10.0), 0.1, NOT_IPA)
    near(result.gradient("response", "disk"), slope(lambda x: 20 / throughput(disk=x), 12.0), 0.1)


def test_closed_ring_by_ipa():
    stations = {
        "a": Station(service=exp(Param("mu1", 1)), routing="b", initial=4),
        "b": Station(service=exp(Param("mu2", 1.5)), routing="a"),
    }
    result = steady(Network(stations))
    near(result["a.jobs"], 2.758294, 0.005)
    near(result.gradient("a.jobs", "mu2"), 1.089014, 0.02, "ipa")


def test_erlang_b_is_insensitive_to_the_law():
    def blocking(load):
        return load**3 / 6 / sum(load**k / math.factorial(k) for k in range(4))

    result = steady(
        one(arrivals=exp(Param("lam", 2)), service=ds.LogNormal(mean=Param("m", 1), sd=1), servers=3, capacity=3)
    )
    near(result["s.loss"], blocking(2), 0.005)
    near(result.gradient("s.loss", "m"), 2 * slope(blocking, 2.0), 0.03, "lr")


@pytest.mark.slow
def test_erlang_c_with_a_service_level_and_a_quantile():
    def waits(mu):
        return births(lambda n: 2.4, lambda n: mu * min(n, 3), lambda n: n >= 3)

    def quantile(mu):
        return math.log(waits(mu) / 0.1) / (3 * mu - 2.4)

    result = steady(
        one(arrivals=exp(2.4), service=exp(Param("mu", 1)), servers=3, service_levels=[1], quantiles=[0.9]), 2e6
    )
    near(result["s.jobs"], 4.988764, 0.01)
    near(result.gradient("s.jobs", "mu"), -20.550436, 0.02, "ipa")
    near(result["s.wait_under_1"], 1 - waits(1) * math.exp(-0.6), 0.005)
    near(
        result.gradient("s.wait_under_1", "mu"), slope(lambda mu: -waits(mu) * math.exp(2.4 - 3 * mu), 1.0), 0.03, "lr"
    )
    near(result["s.wait_p90"], quantile(1), 0.015)
    near(result.gradient("s.wait_p90", "mu"), slope(quantile, 1.0), 0.08, "lr")


@pytest.mark.slow
def test_erlang_a():
    result = steady(one(arrivals=exp(Param("lam", 3)), service=exp(1), servers=3, patience=exp(Param("g", 0.5))))
    queue = births(lambda n: 3, lambda n: min(n, 3) + 0.5 * max(n - 3, 0), lambda n: max(n - 3, 0))
    near(result["s.jobs"], 3.561803, 0.005)
    near(result["s.abandonment"], 0.5 * queue / 3, 0.005)
    near(result.gradient("s.jobs", "g"), -1.929787, 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("discipline", ["fifo", "lifo", "random"])
def test_pollaczek_khinchine_whatever_the_order(discipline):
    service = ds.Gamma(shape=Param("shape", 2), scale=Param("scale", 0.4))
    result = steady(one(arrivals=exp(1), service=service, discipline=discipline), 2e6)
    near(result["s.wait"], 2.4, 0.015)
    near(result.gradient("s.wait", "scale"), 36, 0.03, "ipa")
    near(result.gradient("s.jobs", "shape"), 7.2, 0.03)


def test_shortest_job_first():
    service = ds.Categorical(p=[0.5, 0.5], values=[0.4, 1.2])
    result = steady(one(arrivals=exp(1), service=service, discipline="shortest"), gradient=False)
    near(result["s.wait"], 0.5 * 0.4 / 0.8 + 0.5 * 0.4 / (0.8 * 0.2), 0.015)


@pytest.mark.slow
def test_processor_sharing_plain_and_limited():
    result = steady(
        one(arrivals=exp(Param("lam", 0.7)), service=ds.Uniform(low=0, high=2 * Param("m", 1)), discipline="ps"), 2e6
    )
    near(result["s.jobs"], 2.333333, 0.01)
    near(result.gradient("s.jobs", "m"), 7.777778, 0.02, "ipa")
    near(result.gradient("s.jobs", "lam"), 11.111111, 0.02, "ipa")
    result = steady(one(arrivals=exp(0.7), service=exp(1), discipline="ps", limit=2), gradient=False)
    near(result["s.queue"], 0.7**3 / 0.3, 0.02)


@pytest.mark.slow
def test_infinite_servers():
    result = steady(one(arrivals=exp(50), service=ds.Weibull(shape=2, scale=Param("scale", 2)), servers=math.inf), 1e4)
    near(result["s.jobs"], 100 * math.gamma(1.5), 0.005)
    near(result.gradient("s.jobs", "scale"), 50 * math.gamma(1.5), 0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preemption", "sojourns"), [(None, (2, 6)), ("resume", (1.25, 6.25)), ("resample", (1.25, 6.25))]
)
def test_priorities(preemption, sojourns):
    arrivals = {"high": exp(Param("lam", 0.2)), "low": exp(0.6)}
    result = steady(one(RANKS, arrivals=arrivals, service=exp(1), preemption=preemption), 2e6)
    near(result["s.high.sojourn"], sojourns[0], 0.01)
    near(result["system.low.sojourn"], sojourns[1], 0.015)
    near(result.gradient("s.high.sojourn", "lam"), 2.5 if preemption is None else 1 / 0.64, 0.08, "lr")


@pytest.mark.parametrize(("preemption", "end"), [("resume", 7), ("restart", 9)])
def test_what_becomes_of_an_interrupted_job(preemption, end):
    network = one(
        RANKS,
        arrivals={"high": times(3), "low": times(1)},
        service={"high": fixed(1), "low": fixed(5)},
        preemption=preemption,
    )
    assert visits(network, 20)[0] == [(2, "s", 3, 3, 4, "served"), (1, "s", 1, 1, end, "served")]


def test_blocking_after_service():
    first = Station(arrivals=exp(1), service=exp(Param("mu1", 1.2)), capacity=3, routing="b")
    result = steady(Network({"a": first, "b": Station(service=exp(Param("mu2", 1.1)), capacity=2, when_full="block")}))
    near(result["system.throughput"], 0.735454, 0.003)
    near(result.gradient("system.throughput", "mu1"), 0.193533, 0.04, "lr")
    near(result.gradient("system.throughput", "mu2"), 0.192156, 0.04)


def test_blocking_without_loss_keeps_ipa():
    def jobs(mu):
        def moves(state):
            a, b = state  # b == 2 means that a finished job is held at the first station
            return [((min(a + 1, 90), b), 0.4), ((a - 1, b + 1), mu * (a > 0 and b < 2)), ((a, b - 1), 1.0 * (b > 0))]

        return long_run(moves, (0, 0), sum)

    first = Station(arrivals=exp(0.4), service=exp(Param("mu", 1.2)), routing="b")
    result = steady(Network({"a": first, "b": Station(service=exp(1), capacity=1, when_full="block")}), 2e6)
    near(result.gradient("system.jobs", "mu"), slope(jobs, 1.2), 0.02, "ipa")


def test_deadlock_is_reported_with_its_cycle():
    stations = {
        name: Station(service=exp(1), capacity=1, when_full="block", routing={to: 0.5})
        for name, to in ("ab", "bc", "ca")
    }
    stations["a"].arrivals = exp(1)
    with pytest.raises(ds.SimulationError, match=r'deadlock at time .*"a" -> "b"'):
        ds.Simulation(Network(stations), seed=1).run(until=1e5)


@pytest.mark.slow
def test_baulking_speeds_and_the_capacity_of_the_system():
    def jobs(p=0.4, fast=2.0):
        return births(lambda n: 1.5 * (1, 1, 1 - p)[min(n, 2)], lambda n: (0, 1, 1.5, fast)[min(n, 3)], top=6)

    station = Station(
        arrivals=exp(1.5), service=exp(1), baulking=[0, 0, Param("p", 0.4)], speed=[1, 1.5, Param("fast", 2)]
    )
    result = steady(Network({"s": station}, capacity=6))
    near(result["s.jobs"], jobs(), 0.005)
    near(result.gradient("s.jobs", "p"), slope(lambda p: jobs(p=p), 0.4), 0.03, "lr")
    near(result.gradient("s.jobs", "fast"), slope(lambda x: jobs(fast=x), 2.0), 0.06, "fd")


@pytest.mark.slow
def test_batch_arrivals_and_batch_service():
    def jobs(mu):
        def moves(state):
            waiting, served = state
            start = lambda w: (w - min(w, 3), min(w, 3)) if w >= 2 else (w, 0)  # noqa: E731
            come = [((min(waiting + k, 120), served) if served else start(waiting + k), 0.4) for k in (1, 3)]
            return [*come, (start(waiting), mu * (served > 0))]

        return long_run(moves, (0, 0), sum)

    sizes = ds.Categorical(p=[0.5, 0.5], values=[1, 3])
    result = steady(one(arrivals=exp(0.8), arrival_batch=sizes, service=exp(Param("mu", 1)), service_batch=[2, 3]))
    near(result["s.jobs"], jobs(1), 0.01)
    near(result.gradient("s.jobs", "mu"), slope(jobs, 1.0), 0.05)


@pytest.mark.parametrize("when", ["always", "busy"])
@pytest.mark.slow
def test_breakdowns(when):
    def jobs(repair):
        def moves(state):
            n, up = state
            fails = 0.1 * min(up, n if when == "busy" else 2)
            return [
                ((min(n + 1, 150), up), 1.0),
                ((n - 1, up), min(n, up)),
                ((n, up - 1), fails),
                ((n, up + 1), repair * (2 - up)),
            ]

        return long_run(moves, (0, 2), lambda state: state[0])

    breakdowns = Breakdowns(uptime=exp(0.1), repair=exp(Param("repair", 0.5)), when=when)
    result = steady(one(arrivals=exp(1), service=exp(1), servers=2, breakdowns=breakdowns), 2e6)
    near(result["s.jobs"], jobs(0.5), 0.01)
    near(result.gradient("s.jobs", "repair"), slope(jobs, 0.5), 0.06)


def test_rates_that_vary_with_the_time_and_values_by_period():
    rates = Rates(rates=[Param("day", 4), 0, 1], starts=[0, 2, 3], cycle=5)
    network = Network(
        {"s": Station(arrivals=rates, service=exp(1), servers=math.inf)},
        periods=Periods(names=["day", "night"], starts=[0, 2]),
    )
    result = ds.transient(network, 3, replications=100_000, gradient=True, seed=1)
    near(result["system.unfinished"], 4 * -math.expm1(-2) / math.e, 0.005)
    near(result["s.day.jobs"], 4 * (1 + math.expm1(-2) / 2), 0.005)
    near(result["s.night.throughput"], 4 * math.expm1(-2) * math.expm1(-1), 0.005)
    near(result.gradient("s.day.jobs", "day"), 1 + math.expm1(-2) / 2, 0.02, "lr")


def test_fork_and_join():
    def stations(join):
        after = {"routing": "j"} if join else {}
        source = Station(arrivals=exp(0.5), service=fixed(0), routing=Fork(["a", "b"], join))
        forked = {name: Station(service=exp(Param("mu", 1)), **after) for name in "ab"}
        return {"in": source, **forked, **({"j": Station(service=fixed(0))} if join else {})}

    for join in ("j", None):  # Flatto and Hahn (1984); Nelson and Tantawi (1988)
        result = steady(Network(stations(join)))
        near(result["system.sojourn"], (12 - 0.5) / 8 / 0.5, 0.01)
        near(result["system.throughput"], 0.5, 0.005)
        near(
            result.gradient("system.sojourn", "mu"),
            slope(lambda mu: (12 - 0.5 / mu) / 8 / (mu - 0.5), 1.0),
            0.02,
            "ipa",
        )


@pytest.mark.slow
def test_shortest_queue_and_round_robin():
    def moves(state):
        a, b = state
        return [((min(a + 1, 25), b) if a <= b else (a, b + 1), 1.2), ((a - 1, b), a > 0), ((a, b - 1), b > 0)]

    sigma = (1 + 2 * 1.2 - math.sqrt(1 + 4 * 1.2)) / 2  # the root for gaps of two exponential phases
    for router, truth in ((ShortestQueue, long_run(moves, (0, 0), sum)), (RoundRobin, 1.2 / (1 - sigma))):
        source = Station(arrivals=exp(1.2), service=fixed(0), routing=router(["a", "b"]))
        network = Network({"in": source, "a": Station(service=exp(1)), "b": Station(service=exp(1))})
        near(steady(network, 5e5, gradient=False)["system.jobs"], truth, 0.01)


@pytest.mark.slow
def test_routes_class_changes_and_a_mixed_population():
    classes = {"tour": JobClass(route=["a", "b", "a"]), "new": JobClass(), "old": JobClass(), "resident": JobClass()}
    a = Station(
        arrivals={"tour": exp(0.1), "new": exp(0.2)},
        service={"tour": exp(1), "new": fixed(1), "old": exp(2), "resident": exp(1)},
        discipline="ps",
        change={"new": {"old": Param("p", 0.5)}},
        routing={"old": {"a": 0.5}, "resident": "b"},
        initial={"resident": 1},
    )
    network = Network(
        {"a": a, "b": Station(service=exp(1), servers=math.inf, routing={"resident": "a"})}, classes=classes
    )
    result = steady(
        network, outputs=["a.tour.throughput", "b.tour.throughput", "a.old.throughput", "a.resident.throughput"]
    )
    near(result["a.tour.throughput"], 0.2, 0.01)
    near(result["b.tour.throughput"], 0.1, 0.01)
    near(result.gradient("a.old.throughput", "p"), 0.2, 0.1)
    near(result["a.resident.throughput"], 1 / (1 + 1 / (1 - 0.45)), 0.01)


def test_a_change_of_class_while_waiting():
    arrivals, change = {"high": times(4), "low": times(1, 2)}, {"low": {"after": fixed(1), "to": "high"}}
    records, _ = visits(one(RANKS, arrivals=arrivals, service=fixed(5), change_waiting=change), 30)
    assert [(job, start) for job, _, _, start, _, _ in records] == [(1, 1), (2, 6), (3, 11)]


class Newest(Discipline):
    def take(self, sim):
        return self.jobs.pop()


class Alternate(Router):
    def choose(self, network, sim, job):
        return self.to[0] if job.number % 2 else -1


class WithSetUp(Servers):
    def work(self, sim, station, job):
        return 1.0 + (station.present == 1)


def test_parts_of_your_own_compile():
    a = Station(
        arrivals=times(1, 1.5, 2), service=fixed(9), discipline=Newest(), servers=WithSetUp(1), routing=Alternate(["b"])
    )
    records, _ = visits(Network({"a": a, "b": Station(service=fixed(0.25))}), 20, "compiled")
    assert [(job, station, end) for job, station, _, _, end, _ in records] == [
        (1, "a", 3),
        (1, "b", 3.25),
        (3, "a", 4),
        (3, "b", 4.25),
        (2, "a", 6),
    ]


def test_twenty_three_departures_and_one_in_service():
    result = ds.transient(
        one(arrivals=fixed(1), service=fixed(1)),
        24,
        replications=2,
        outputs=["s.throughput.total", "s.utilization", "system.unfinished"],
    )
    assert [e.value for e in result.values()] == [23, 23 / 24, 1]


def test_two_services_end_together_in_front_of_a_full_station():
    a = Station(arrivals=times(1, 1), service=fixed(1), servers=2, routing="b")
    records, _ = visits(Network({"a": a, "b": Station(service=fixed(5), capacity=1, when_full="block", initial=1)}), 30)
    assert [(job, end) for job, station, _, _, end, _ in records if station == "a"] == [(2, 5), (3, 10)]


@pytest.mark.parametrize("discipline", ["fifo", "ps"])
def test_an_urgent_job_waits_through_a_shift_with_no_servers(discipline):
    keys = {"preemption": "resume"} if discipline == "fifo" else {}
    network = one(
        RANKS,
        arrivals={"high": times(1)},
        service=fixed(1),
        servers=Shifts(servers=[0, 1], starts=[0, 4]),
        discipline=discipline,
        **keys,
    )
    assert visits(network, 10)[0] == [(1, "s", 1, 4, 5, "served")]


@pytest.mark.parametrize(
    ("keys", "ends"), [({}, [4, 7]), ({"new_crew": True}, [4, 5]), ({"end": "restart", "new_crew": True}, [5, 8])]
)
def test_the_end_of_a_shift(keys, ends):
    network = one(arrivals=times(1, 1.5), service=fixed(3), servers=Shifts(servers=[1, 1], starts=[0, 2], **keys))
    assert [record[4] for record in visits(network, 20)[0]] == ends


@pytest.mark.parametrize("end", ["overtime", "resume", "restart"])
def test_a_preemption_a_reneging_and_a_shift_change_at_one_instant(end):
    keys = {
        "patience": {"low": fixed(1)},
        "preemption": "resume",
        "servers": Shifts(servers=[1, 0, 2], starts=[0, 3, 6], end=end),
    }
    records, sim = visits(one(RANKS, arrivals={"high": times(3), "low": times(1, 2)}, service=fixed(4), **keys), 40)
    assert sorted((record[0], record[5]) for record in records) == [(1, "served"), (2, "reneged"), (3, "served")]
    assert [record[4] for record in records] == sorted(
        record[4] for record in records
    ) and sim.model.system.present == 0


def test_a_million_short_shifts_do_not_drift():
    sim = ds.Simulation(
        one(arrivals=times(1e9), service=fixed(1), servers=Shifts(servers=[1, 2], starts=[0, 0.1], cycle=0.2))
    )
    sim.run(until=1e5 + 0.05)
    assert sim.events == 10**6
    sim.run(events=1)
    assert sim.now == pytest.approx(1e5 + 0.1, abs=1e-10)


def test_the_first_arrival_comes_after_the_horizon():
    result = ds.transient(one(arrivals=fixed(50), service=fixed(1)), 10, replications=3)
    assert result.time == 30 and str(result["s.wait"]) == "not observed" and "never observed" in result.warnings[0]


def random_network(seed):
    draw, names = random.Random(seed), ["a", "b", "c"]
    stations = {}
    for i, name in enumerate(names):
        kind = draw.choice(["plain", "ps", "batch", "interrupted"])
        keys = {"discipline": draw.choice(["fifo", "lifo", "random", "shortest"]), "servers": draw.randint(1, 3)}
        if kind == "ps":
            keys |= {"discipline": "ps", "limit": draw.choice([2, None])}
        elif kind == "batch":
            keys |= {"service_batch": [1, 3]}
        elif kind == "interrupted":
            policy = draw.choice(["resume", "restart", "resample"])
            shifts = Shifts(
                servers=[2, 0, 3], every=2.5, end=draw.choice(["overtime", policy]), new_crew=draw.random() < 0.5
            )
            keys |= {
                "preemption": policy,
                "servers": draw.choice([2, shifts]),
                "breakdowns": Breakdowns(uptime=exp(0.2), repair=fixed(1), then=policy),
            }
        options = {"patience": fixed(2), "baulking": [0, 0.2], "speed": [1, 2], "change": {"high": {"low": 0.5}}}
        options["change_waiting"] = {"low": {"after": fixed(1), "to": "high"}}
        keys |= {key: x for key, x in options.items() if draw.random() < 0.4}
        stations[name] = Station(
            arrivals={"high": exp(0.3), "low": fixed(2)} if i == 0 else None,
            service=draw.choice([fixed(1), exp(1)]),
            capacity=draw.choice([3, 5]),
            when_full=draw.choice(["lose", "block"]),
            routing={name: 0.1} | {later: 0.4 for later in names[i + 1 :]},
            **keys,
        )
    return Network(stations, classes=RANKS)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_random_networks_conserve_jobs_and_obey_littles_law(seed):
    engine = "compiled" if seed < 2 else "python"
    sim, log = ds.Simulation(random_network(seed), seed=seed, engine=engine), Visits()
    totals = sim.attach(ds.observers.Totals())
    sim.attach(log)
    sim.run(until=300)
    for arrivals in sim.model.starters:  # close the doors, and let it drain
        if hasattr(arrivals, "kind"):
            sim.cancel(arrivals.event)
    sim.run(until=700)
    records, net = log.columns(), sim.model
    assert net.system.present == 0 and all(
        node.present == node.waiting == node.serving == node.servers.held == 0 for node in net.nodes
    )
    assert set(records["job"]) == set(range(1, net.created + 1)) and net.created > 200
    for name in "abc":
        here = records["station"] == name
        assert totals.total(f"{name}.jobs") == pytest.approx((records["end"] - records["arrival"])[here].sum())
        assert totals[f"{name}.jobs"] == pytest.approx(totals[f"{name}.high.jobs"] + totals[f"{name}.low.jobs"])
        assert totals[f"{name}.utilization"] <= 1
    assert totals.total("system.jobs") == pytest.approx((records["end"] - records["arrival"]).sum())
    if engine == "compiled":
        slow = ds.Simulation(random_network(seed), seed=seed, engine="python")
        slow.attach(again := Visits())
        slow.run(until=300)
        ends = again.columns()["end"]
        assert ends[~np.isnan(ends)].tolist() == records["end"][records["end"] <= 300].tolist()


def test_records_stream_to_csv_with_names_that_stay_text(tmp_path):
    names = ["=1+1", "007", "3 Mar", "caf\u00e9 2"]
    stations = {name: Station(service=fixed(0.1), initial=1500) for name in names}
    ds.transient(Network(stations), 1000, replications=1, observers=[Visits(tmp_path / "v.csv")])
    with open(tmp_path / "v.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 6000 and {row["station"] for row in rows} == {"'=1+1", "'007", "'3 Mar", "caf\u00e9 2"}


def test_loads_are_checked_before_the_run():
    network = ds.load("models/jackson.toml")
    assert network.loads() == pytest.approx({"cut": 0.625, "check": 0.625})
    with pytest.raises(ds.ModelError, match=r'station "cut" is unstable: its load is 1\.25'):
        ds.steady_state(network.with_params(mu=0.5), until=1e12)
    with pytest.raises(ds.ModelError, match="can never leave"):
        ds.steady_state(one(arrivals=exp(1), service=exp(9), routing="s"), until=1e12)
    with pytest.raises(ds.ModelError, match='station "b": no job can reach it'):
        Network({"a": Station(arrivals=exp(1), service=exp(2)), "b": Station(service=exp(1))})
