"""Resources, by worked schedules and solved chains."""

import math

import pytest
from checks import NOT_IPA, long_run, near, slope
from shared_chains import Step, System
from stations import RANKS, fixed, times
from zoo import exp

import desim as ds
from desim import Network, Param, Station
from desim.networks import Breakdowns, Resource, Shifts, Visits


def served(network, until=100, engine="python"):
    """By station, the start, the end and the resource of each visit, in the order of the jobs."""
    sim, found = ds.Simulation(network, seed=1, engine=engine), {}
    log = sim.attach(Visits())
    sim.run(until=until)
    columns = [log.columns()[key].tolist() for key in ("job", "station", "start", "end", "resource")]
    for _, station, *rest in sorted(zip(*columns, strict=True), key=lambda row: row[0]):
        found.setdefault(station, []).append(tuple(rest))
    return found


def pools(**counts):
    return {name: x if isinstance(x, Resource) else Resource(count=x) for name, x in counts.items()}


def test_a_bed_is_kept_while_the_nurse_comes_and_goes():
    stations = {
        "admit": Station(
            arrivals=times(0, 1, 2), takes={"bed": 1}, needs={"nurse": 1}, service=fixed(2), routing="rest"
        ),
        "rest": Station(service=fixed(5), servers=math.inf, routing="out"),
        "out": Station(needs={"nurse": 1}, service=fixed(1), frees=["bed"]),
    }
    found = served(Network(stations, resources=pools(bed=2, nurse=1)))
    assert found["admit"] == [(0, 2, "nurse"), (2, 4, "nurse"), (8, 10, "nurse")]
    assert found["out"] == [(7, 8, "nurse"), (10, 11, "nurse"), (15, 16, "nurse")]


def test_a_job_holds_no_part_while_it_waits_for_the_rest():
    stations = {
        "long": Station(arrivals=times(0, 500), needs={"a": 1}, service=fixed(10)),
        "both": Station(arrivals=times(1), needs={"a": 1, "b": 1}, service=fixed(1)),
        "short": Station(arrivals=times(2), needs={"b": 1}, service=fixed(3)),
    }
    found = served(Network(stations, resources=pools(a=1, b=1)))
    assert found["short"] == [(2, 5, "b")] and found["both"] == [(10, 11, "a + b")]


def test_units_go_to_the_most_urgent_and_then_to_the_longest_wait_at_any_station():
    stations = {
        "x": Station(arrivals={"low": times(0, 3), "high": times(4)}, needs="n", service=fixed(5)),
        "y": Station(arrivals={"low": times(2)}, needs="n", service=fixed(5)),
    }
    found = served(Network(stations, classes=RANKS, resources=pools(n=1)))
    assert [start for start, *_ in found["x"]] == [0, 15, 5] and found["y"][0][0] == 10


def test_skills_and_speeds():
    needs = {"high": {"senior": 1}, "low": [{"junior": 1}, {"senior": 1}]}
    desk = Station(arrivals={"low": times(0, 1, 5), "high": times(2)}, needs=needs, service=fixed(6))
    found = served(Network({"s": desk}, classes=RANKS, resources=pools(junior=1, senior=Resource(speed=2))))
    assert found["s"] == [(0, 6, "junior"), (1, 4, "senior"), (4, 7, "senior"), (6, 12, "junior")]


@pytest.mark.parametrize(
    ("shifts", "spans"),
    [
        ({}, [(0, 6), (1, 7), (7, 13)]),
        ({"end": "resume"}, [(0, 6), (1, 9), (9, 15)]),
        ({"end": "restart"}, [(0, 6), (1, 12), (12, 18)]),
        ({"new_crew": True}, [(0, 6), (1, 7), (4, 10)]),
    ],
)
def test_shifts(shifts, spans):
    staff = Resource(count=Shifts(servers=[2, 1], starts=[0, 4], **shifts))
    desk = Station(arrivals=times(0, 1, 2), needs="n", service=fixed(6))
    assert [visit[:2] for visit in served(Network({"s": desk}, resources={"n": staff}))["s"]] == spans


def test_a_unit_that_breaks_down_hands_its_job_to_another():
    old = Resource(breakdowns=Breakdowns(uptime=fixed(3), repair=fixed(50), when="busy"))
    desk = Station(arrivals=times(1), takes="bed", needs=[{"old": 1}, {"new": 1}], service=fixed(7))
    assert served(Network({"s": desk}, resources=pools(bed=1, old=old, new=Resource(speed=2))))["s"] == [(1, 6, "new")]


def test_an_urgent_job_takes_a_resource_from_a_station_that_allows_it():
    stations = {
        "routine": Station(arrivals={"low": times(0, 500)}, needs="n", service=fixed(5), preemption="resume"),
        "urgent": Station(arrivals={"high": times(2)}, needs="n", service=fixed(4)),
    }
    found = served(Network(stations, classes=RANKS, resources=pools(n=1)))
    assert found == {"routine": [(0, 9, "n")], "urgent": [(2, 6, "n")]}


def test_a_job_that_gives_up_or_leaves_gives_back_what_it_has_taken():
    stations = {
        "in": Station(arrivals=times(0, 1, 2), takes="bed", service=fixed(1), routing="next"),
        "next": Station(service=fixed(20), patience=fixed(3)),
    }
    assert served(Network(stations, resources=pools(bed=2)))["in"] == [(0, 1, "bed"), (1, 2, "bed"), (5, 6, "bed")]


def test_the_parts_of_a_forked_job_share_its_bed():
    stations = {
        "in": Station(arrivals=times(0, 0.5), takes="bed", service=fixed(1), routing=ds.networks.Fork(["a", "b"])),
        "a": Station(service=fixed(2)),
        "b": Station(service=fixed(4)),
    }
    assert served(Network(stations, resources=pools(bed=1)))["in"][1] == (5, 6, "bed")


def test_a_batch_needs_one_operator():
    oven = Station(arrivals=times(1, 2, 3, 4), service_batch=[2, 3], needs="n", service=fixed(5))
    assert [visit[:2] for visit in served(Network({"s": oven}, resources=pools(n=1)))["s"]] == [(2, 7)] * 2 + [
        (7, 12)
    ] * 2


def test_a_deadlock_is_named():
    stations = {
        "ward": Station(arrivals=times(0, 500), takes="bed", service=fixed(2), routing="operate"),
        "operate": Station(takes="theatre", frees="bed", service=fixed(1)),
        "emergency": Station(arrivals=times(1), takes="theatre", service=fixed(2), routing="recover"),
        "recover": Station(takes="bed", frees="theatre", service=fixed(1)),
    }
    words = 'deadlock at time 3: jobs at "operate" keep "bed" and wait for "theatre", while jobs at "recover" keep'
    with pytest.raises(ds.SimulationError, match=words):
        served(Network(stations, resources=pools(bed=1, theatre=1)))
    assert served(Network(stations, resources=pools(bed=2, theatre=1)))["operate"] == [(4, 5, "theatre")]


def test_so_is_one_in_which_a_full_station_has_a_part():
    stations = {
        "a": Station(arrivals=times(0, 500), takes="cart", service=fixed(2), routing="b"),
        "b": Station(arrivals=times(1), needs="cart", service=fixed(1), capacity=1, when_full="block"),
    }
    with pytest.raises(ds.SimulationError, match='deadlock at time 2: jobs at "a" wait for room at "b"'):
        served(Network(stations, resources=pools(cart=1)))


def ward(mu):
    return System(
        [
            Step(mu, [{"nurse": 1}], {"bed": 1}, routing={1: 1.0}, patience=0.3, abandoned={2: 0.5}),
            Step(1.2, [{"nurse": 1}, {"doctor": 1}], frees=("bed",)),
            Step(0.8, routing={0: 1.0}),
        ],
        counts={"bed": 2, "nurse": 1, "doctor": 1},
        speeds={"doctor": 0.5},
        arrivals=[0.3, 0.5],
        room=4,
    )


def test_a_ward_against_its_chain():
    admit = Station(
        arrivals={"high": exp(0.3), "low": exp(0.5)},
        takes="bed",
        needs="nurse",
        service=exp(Param("mu", 1.5)),
        patience=exp(0.3),
        overflow={"abandoned": {"home": 0.5}},
        routing="out",
    )
    out = Station(needs=[{"nurse": 1}, {"doctor": 1}], service=exp(1.2), frees="bed")
    stations = {"admit": admit, "out": out, "home": Station(service=exp(0.8), servers=math.inf, routing="admit")}
    resources = pools(bed=Param("beds", 2), nurse=1, doctor=Resource(speed=0.5))
    model = Network(stations, classes=RANKS, resources=resources, capacity=4)
    outputs = ["admit.jobs", "home.jobs", "bed.busy", "bed.utilization", "doctor.utilization"]
    result, (jobs, busy) = ds.steady_state(model, 1e5, gradient=True, outputs=outputs, seed=1), ward(1.5).solved()
    for name, truth in zip(outputs, [jobs[0], jobs[2], busy["bed"], busy["bed"] / 2, busy["doctor"]], strict=True):
        near(result[name], truth, 0.02)
    near(result.gradient("admit.jobs", "mu"), slope(lambda mu: ward(mu).solved()[0][0], 1.5), 0.1, NOT_IPA)
    for change in (1, -1):
        other = ward(1.5)
        other.counts["bed"] += change
        near(result.effect("admit.jobs", "beds", change), other.solved()[0][0] - jobs[0], 0.05)
    assert result.engine == "compiled" and not result.warnings


def test_a_repairer_with_other_duties():
    """One machine that is always busy, and paperwork that is never interrupted but gives way to repairs."""
    failing = Breakdowns(uptime=exp(0.5), repair=exp(2), needs="fitter", priority=-1)
    stations = {
        "machine": Station(initial=1, service=exp(1), routing="machine", breakdowns=failing),
        "paperwork": Station(arrivals=exp(0.7), service=exp(1), needs="fitter", capacity=3),
    }

    def moves(state):
        def next_task(papers, down):
            return papers, down, "repair" if down else "paper" if papers else ""

        papers, down, task = state
        yield (min(papers + 1, 3), down, task or "paper"), 0.7
        yield (papers, True, task or "repair"), 0.5 * (not down)
        yield next_task(papers, False), 2 * (task == "repair")
        yield next_task(papers - 1, down), 1 * (task == "paper")

    result = ds.steady_state(Network(stations, resources=pools(fitter=1)), 1e5, seed=1)
    for name, reward in (("machine.down", lambda s: s[1]), ("fitter.busy", lambda s: s[2] != "")):
        near(result[name], long_run(moves, (0, False, ""), reward), 0.01)


def test_a_resource_that_cannot_keep_up_is_refused():
    stations = {
        "a": Station(arrivals=exp(1), takes="bed", service=exp(1), routing="b"),
        "b": Station(needs=[{"x": 1}, {"y": 1}], service=exp(0.5)),
    }
    loads = Network(stations, resources=pools(bed=8, x=1, y=3)).loads()
    assert loads == pytest.approx({"a": 0, "b": 0, "bed": 3 / 8, "x": 0.5, "y": 0.5})
    for counts, name in (({"bed": 3, "x": 2, "y": 2}, "bed"), ({"bed": 9, "x": 1, "y": 1}, "x")):
        with pytest.raises(ds.ModelError, match=f'resource "{name}" is unstable: its load is at least 1'):
            ds.steady_state(Network(stations, resources=pools(**counts)), 100)


FILE = """[parameters]
nurses = 2
[resources.nursing]
count = "nurses"
[resources.beds]
count = 3
[stations.admit]
arrivals = { dist = "exponential", rate = 0.1 }
needs = { nursing = 1 }
service = { dist = "exponential", mean = 5 }
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("nurses = 2", "nurses = 2.5", 4, "nurses is 2.5, but it is used as a whole number.* such as 3"),
        ("nursing = 1", "nursing = 3", 9, 'asks for 3 of "nursing" at once, and there are never more than 2.* raise'),
        ("nursing = 1", "nursin = 1", 9, 'no resource "nursin"; did you mean "nursing"'),
        ("needs = { nursing = 1 }", 'frees = ["beds"]', 9, 'no job that comes here has taken "beds"; add takes'),
        ("count = 3", "count = 3\nspeed = 0", 7, "speed: it must be at least"),
        ("needs = { nursing = 1 }", 'overflow = { lost = "admit" }', 9, "no job is ever lost here"),
        ("needs = { nursing = 1 }", 'capacity = 1\noverflow = { lost = "admit" }', 10, "in no time; for retrials"),
        ("resources.beds", "resources.admit", 5, "has the same name"),
    ],
)
def test_bad_input_gets_its_line_and_a_remedy(tmp_path, old, new, line, words):
    (tmp_path / "net.toml").write_text(FILE.replace(old, new))
    with pytest.raises(ds.ModelError, match=f"net.toml, line {line}: .*{words}"):
        ds.load(tmp_path / "net.toml")


def test_a_job_that_comes_back_keeps_its_pallet():
    """Two rounds on average, of 2 each, and 1 to unload."""
    stations = {
        "load": Station(arrivals=exp(1), takes="pallet", service=fixed(1), routing="check"),
        "check": Station(servers=math.inf, service=fixed(1), routing={"load": 0.5, "unload": 0.5}),
        "unload": Station(servers=math.inf, service=fixed(1), frees="pallet"),
    }
    network = ds.Network(stations, resources={"pallet": Resource(count=8)})
    assert network.loads()["pallet"] == pytest.approx(5 / 8)
    busy = ds.steady_state(network, until=1e5, outputs=["pallet.busy"], seed=1)["pallet.busy"]
    assert abs(busy.value - 5) < 4 * busy.stderr < 0.2
    stations["load"].takes, stations["check"].frees = {"pallet": 1, "clamp": 1}, "clamp"
    with pytest.raises(ds.ModelError, match="only some of these"):
        ds.Network(stations, resources={"pallet": Resource(count=8), "clamp": Resource(count=8)})


def test_a_list_of_names_is_neither_all_nor_any():
    with pytest.raises(ds.ModelError, match=r"\{ a = 1, b = 1 \}, and for any \[\{ a = 1 \}, \{ b = 1 \}\]"):
        ds.Network(
            {"s": Station(arrivals=exp(1), service=exp(2), needs=["a", "b"])},
            resources={"a": Resource(), "b": Resource()},
        )
