"""Who is served next, in small cases worked out by hand; and loads and outputs against formulas."""

import math

import pytest
from checks import long_run, near
from stations import RANKS, fixed, one, spans, times, visits
from zoo import exp

import desim as ds
from desim import Network, Param, Station
from desim.networks import Breakdowns, JobClass, Periods, Servers, Shifts, ShortestQueue

PEERS = {"a": JobClass(), "b": JobClass()}


def averages(network, until):
    sim = ds.Simulation(network, seed=1, engine="python")
    totals = sim.attach(ds.observers.Totals())
    sim.run(until=until)
    return totals


def ward(servers, starts, urgent, routine=2):
    return one(
        RANKS,
        servers=Shifts(servers=servers, starts=starts),
        preemption="resume",
        initial={"low": routine},
        arrivals={"high": times(*urgent)},
        service={"high": fixed(2), "low": fixed(10)},
    )


def test_an_urgent_job_preempts_while_another_server_is_in_overtime():
    assert spans(ward([2, 1], [0, 4], [5, 5.5])) == [(0, 10), (0, 14), (5, 7), (7, 9)]


def test_a_server_in_overtime_takes_no_urgent_job():
    assert spans(ward([2, 0, 1], [0, 4, 20], [5])) == [(0, 10), (0, 10), (20, 22)]


def test_a_server_in_overtime_belongs_to_the_next_shift_that_has_room_for_it():
    assert spans(ward([2, 1, 2], [0, 4, 6], [5])) == [(0, 10), (0, 12), (5, 7)]


@pytest.mark.parametrize("policy", ["resume", "restart", "resample"])
def test_a_job_with_no_work_left_is_not_interrupted(policy):
    low = {"arrivals": {"low": times(0.1)}, "service": fixed(0.2)}  # its end is a rounding error after 0.3
    urgent = one(RANKS, **low | {"arrivals": {"low": times(0.1), "high": times(0.3)}}, preemption=policy)
    shift = one(RANKS, **low, servers=Shifts(servers=[1, 0, 1], starts=[0, 0.3, 5], end=policy))
    crew = one(RANKS, **low, servers=Shifts(servers=[1, 1], starts=[0, 0.3], end=policy, new_crew=True))
    failure = one(RANKS, **low, breakdowns=Breakdowns(uptime=fixed(0.3), repair=fixed(5), then=policy))
    for network in (urgent, shift, crew, failure):
        assert spans(network, 20)[0] == pytest.approx((0.1, 0.3))


def hall(**rooms):
    first = Station(servers=math.inf, initial=4, service=fixed(0), routing=ShortestQueue(list(rooms)))
    return Network({"hall": first} | {name: Station(**{"capacity": 1, **keys}) for name, keys in rooms.items()})


@pytest.mark.parametrize("when_full", ["block", "lose"])
def test_a_blocked_job_takes_the_first_room_that_comes_free(when_full):
    network = hall(a={"service": fixed(10), "when_full": "block"}, b={"service": fixed(1), "when_full": when_full})
    assert spans(network) == [(0, 10), (0, 1), (1, 2), (2, 3)]


def test_no_job_is_blocked_while_a_longer_queue_has_room():
    a, b = {"service": fixed(10), "when_full": "block"}, {"service": fixed(20), "when_full": "block", "capacity": 3}
    assert [record[4] for record in visits(hall(a=a, b=b), 100)[0] if record[1] == "hall"] == [0] * 4


def test_rooms_behind_a_hall_are_one_pool_of_servers():
    rooms = {name: Station(service=exp(1), capacity=1, when_full="block") for name in "ab"}
    first = Station(arrivals=exp(1.4), servers=math.inf, service=fixed(0), routing=ShortestQueue(["a", "b"]))
    result = ds.steady_state(Network({"hall": first, **rooms}), 3e5, seed=1, workers=1)
    near(result["system.jobs"], 2 * 0.7 / (1 - 0.7**2), 0.015)


def test_there_is_no_deadlock_while_any_of_the_shortest_queues_can_move():
    stuck = {"capacity": 1, "when_full": "block", "initial": 1}
    stations = {
        "s": Station(service=fixed(1), routing=ShortestQueue(["a", "b"]), **stuck),
        "a": Station(service=fixed(1), routing="s", **stuck),
        "b": Station(service=fixed(5), **stuck),
    }
    assert visits(Network(stations), 5.5)[0][:2] == [(3, "b", 0, 0, 5, "served"), (1, "s", 0, 0, 5, "served")]
    stations["b"].routing = "s"
    with pytest.raises(ds.SimulationError, match="deadlock at time 5"):
        visits(Network(stations), 10)


@pytest.mark.parametrize(("discipline", "starts"), [("fifo", [1, 11, 21]), ("lifo", [1, 21, 11])])
def test_a_change_of_class_within_one_priority_keeps_the_place(discipline, starts):
    change = {"a": {"after": fixed(8), "to": "b"}}
    network = one(
        PEERS, arrivals={"a": times(1, 2, 9)}, service=fixed(10), change_waiting=change, discipline=discipline
    )
    assert [start for start, _ in spans(network)] == starts


@pytest.mark.parametrize(("policy", "end"), [("resume", 21), ("restart", 22), ("resample", 19)])
def test_a_preempted_job_is_promoted_with_its_work(policy, end):
    network = one(
        RANKS,
        arrivals={"low": times(1), "high": times(2, 6)},
        service={"low": fixed(10), "high": fixed(8.5 if policy == "resample" else 10)},
        preemption=policy,
        change_waiting={"low": {"after": fixed(3), "to": "high"}},
    )
    assert spans(network)[0] == (1, end)
    assert averages(network, 100).total("s.wait") == end - 6  # the job of time 6 alone has waited to start


class Changeover(Servers):
    def work(self, sim, station, job):
        return job.size + 1.5


class ChangeoverAtEachStart(Servers):
    def work(self, sim, station, job):
        return super().work(sim, station, job) + 1.5


@pytest.mark.parametrize(("pool", "end"), [(Changeover, 12), (ChangeoverAtEachStart, 13.5)])
def test_a_pool_of_your_own_is_given_the_drawn_work(pool, end):
    arrivals = {"low": times(1), "high": times(2)}
    network = one(RANKS, arrivals=arrivals, service=fixed(4), servers=pool(1), preemption="resume")
    assert spans(network) == [(1, end), (2, 7.5)]


def test_down_counts_servers():
    breakdowns = Breakdowns(uptime=fixed(8), repair=fixed(1))
    network = one(arrivals=times(1), service=fixed(1), servers=3, breakdowns=breakdowns)
    assert averages(network, 90)["s.down"] == pytest.approx(3 / 9)


@pytest.mark.parametrize(
    ("keys", "load"),
    [
        ({"servers": Shifts(servers=[1, 0], starts=[0, 0.001], cycle=10), "service_batch": [1, 100]}, 0.1),
        ({"servers": Shifts(servers=[0, 2, 0], starts=[0, 3, 5.5], cycle=10)}, 10 / 6),
        ({"servers": Shifts(servers=[0, 2, 0], starts=[0, 3, 5.5], cycle=10, end="resume")}, 2),
        ({"servers": Shifts(servers=[2, 0], every=4), "service": exp(1)}, 8 / 10),
        ({"servers": Shifts(servers=[1, 0], starts=[0, 1.5], cycle=1.75)}, 1),
        ({"servers": Shifts(servers=[1], every=0.5, new_crew=True)}, 0.5),
        ({"servers": Shifts(servers=[1, math.inf], every=5)}, 0),
    ],
)
def test_the_load_under_shifts_counts_what_is_finished_in_overtime(keys, load):
    assert one(**{"arrivals": exp(1), "service": fixed(1)} | keys).loads()["s"] == pytest.approx(load)


def test_a_shift_may_have_endless_servers():
    shifts = Shifts(servers=[2, math.inf], starts=[0, 4])
    network = one(initial=1, arrivals=times(3, 3, 3), service=fixed(9), servers=shifts)
    assert spans(network) == [(0, 9), (3, 12), (4, 13), (4, 13)]
    assert averages(network, 20)["s.utilization"] == 5 / 8  # of the time with two servers


def test_a_station_may_have_no_servers():
    assert averages(one(arrivals=times(1, 2), service=exp(1), servers=0, patience=fixed(3)), 10)["s.queue"] == 0.6
    with pytest.raises(ds.ModelError, match='"s" is unstable: in the long run it has no server at work'):
        ds.steady_state(one(arrivals=exp(1), service=exp(1), servers=0), 100)


def test_a_service_level_of_zero_is_the_share_that_does_not_wait():
    network = one(arrivals=times(1, 2, 9, 20), service=fixed(3), service_levels=[0, 2])
    assert [averages(network, 30)[f"s.wait_under_{x}"] for x in (0, 2)] == [0.75, 0.75]


def test_jobs_that_cannot_leave_get_a_message_of_their_own():
    with pytest.raises(ds.ModelError, match=r"can never leave the network\. Give the routing a way out, or run"):
        ds.steady_state(one(arrivals=exp(0.5), service=exp(1), routing="s"), 100)


def test_a_poisson_law_of_gaps_gets_a_hint():
    result = ds.steady_state(one(arrivals=ds.Poisson(mean=23), service=exp(1)), 2e3, seed=1, engine="python")
    assert "A Poisson stream has exponential gaps" in result.warnings[0]


def terminals(**keys):
    think = Station(service=exp(1), servers=math.inf, initial={"a": 2, "b": 1}, routing="cpu")
    cpu = Station(service={"a": exp(3), "b": exp(Param("mu", 2))}, discipline="ps", routing="think")
    return Network({"think": think, "cpu": cpu}, classes=PEERS, **keys)


def test_a_closed_network_with_shared_servers_against_its_chain():
    def moves(state):
        a, b = state
        served = [((a - 1, b), 3 * a / (a + b)), ((a, b - 1), 2 * b / (a + b))] if a + b else []
        return [((a + 1, b), 2 - a), ((a, b + 1), 1 - b), *served]

    busy_a, busy_b = (long_run(moves, (0, 0), lambda state, k=k: state[k] / max(sum(state), 1)) for k in (0, 1))
    result = ds.steady_state(terminals(), 1e5, seed=1, workers=1)
    near(result["cpu.a.utilization"], busy_a, 0.01)
    near(result["cpu.b.utilization"], busy_b, 0.01)
    near(result["system.throughput"], 3 * busy_a + 2 * busy_b, 0.01)
    near(result["system.sojourn"], 3 / (3 * busy_a + 2 * busy_b), 0.01)
    near(result["system.b.sojourn"], 1 / (2 * busy_b), 0.01)
    assert not result.warnings


def test_shared_servers_are_divided_among_classes_in_shifts():
    shifts = Shifts(servers=[1, 4], starts=[0, 3])
    network = one(PEERS, initial={"a": 2, "b": 1}, service=fixed(9), discipline="ps", servers=shifts)
    totals = averages(network, 5)
    assert [totals[f"s.{name}.utilization"] for name in "ab"] == pytest.approx([6 / 11, 3 / 11])


def test_a_metric_may_have_the_name_of_a_closed_networks_output():
    assert (
        averages(terminals(metrics={"system.throughput": "7", "cpu.a.utilization": "8"}), 5)["system.throughput"] == 7
    )


def test_rounds_are_counted_where_the_jobs_come_back():
    stations = {
        "store": Station(service=fixed(0), initial=1, routing="a"),
        "a": Station(service=fixed(1), routing="b"),
        "b": Station(service=fixed(1), initial=1, routing="a"),
    }
    network = Network(stations, periods=Periods(names=["all"], every=10))
    assert averages(network, 100)["system.sojourn"] == pytest.approx(2)
