"""A network's horizon ends its replications, and what it cuts off is told."""

import csv
import math
import re

import numpy as np
import pytest
from stations import RANKS, fixed, one, times, visits
from zoo import exp

import desim as ds
from desim import Network, Param, Station
from desim.networks import Periods, Visits

QUICK = {"replications": 20, "seed": 1, "engine": "python", "workers": 1}


def day(horizon=60, servers=1):
    return Network({"s": Station(arrivals=exp(1), service=exp(Param("mu", 2)), servers=servers)}, horizon=horizon)


def left_out(network, *outputs, **keywords):
    """The share that the warning gives for each output that it names."""
    result = ds.transient(network, outputs=outputs or None, **QUICK | keywords)
    return {name: int(share) for name, share in re.findall(r'"([^"]+)" \(about (\d+)%', " ".join(result.warnings))}


def test_experiments_keep_to_the_horizon():
    expected = ds.transient(day(None), 60, **QUICK)["s.jobs"].value
    found = [
        ds.transient(day(), **QUICK),
        ds.compare({"one": day(), "two": day(servers=2)}, **QUICK)["one"],
        ds.what_if(day(), [{"mu": 2}], outputs=["s.jobs", "s.wait"], **QUICK)[0],
        ds.sweep(day, {"servers": [1, 2]}, **QUICK).results[0],
    ]
    assert [result["s.jobs"].value for result in found] == pytest.approx([expected] * 4)
    assert ds.transient(day(), 5, **QUICK).time == 100


def test_a_steady_state_says_that_it_ignores_the_horizon():
    assert "horizon of 60" in ds.steady_state(day(), 200, seed=1, engine="python").warnings[0]


def test_the_share_that_is_cut_off_is_given():
    # By time 100.5, 100 have come, 50 have started and 49 have left.
    network = Network({"s": Station(arrivals=fixed(1), service=fixed(2), quantiles=[0.9])}, horizon=100.5)
    assert left_out(network, replications=2) == {"s.wait": 50, "s.sojourn": 51, "system.sojourn": 51}
    assert left_out(network, "s.wait_p90", replications=2) == {"s.wait": 50}
    assert not left_out(network, "s.jobs", "s.throughput", replications=2)


def test_a_few_unfinished_jobs_are_ordinary():
    assert not ds.transient(day(200), **QUICK).warnings


def test_only_the_station_class_or_period_that_is_cut_off_is_named():
    stations = {
        "a": Station(arrivals=exp(1), service=exp(3), routing={"b": 0.2}),
        "b": Station(service=exp(0.1)),
    }
    line = left_out(Network(stations, horizon=300), "a.wait", "a.sojourn", "b.sojourn")
    assert line == {"b.sojourn": pytest.approx(52, abs=6)}
    ranked = one(RANKS, arrivals={"high": exp(0.4), "low": exp(1)}, service=exp(1))
    assert list(left_out(ranked, "s.high.wait", "s.low.wait", until=300)) == ["s.low.wait"]
    halves = Network({"s": Station(arrivals=exp(1), service=exp(0.9))}, periods=Periods(names=["am", "pm"], every=150))
    assert list(left_out(halves, "s.am.wait", "s.pm.wait", until=300)) == ["s.pm.wait"]


def test_unfinished_visits_are_listed_wherever_the_jobs_are():
    a = Station(arrivals=times(1, 2, 3, 4), service=fixed(1), routing="b", discipline="shortest")
    records, _ = visits(Network({"a": a, "b": Station(service=fixed(50), capacity=1, when_full="block")}), 10)
    unfinished = sorted(record[:4] for record in records if record[5] == "unfinished" and math.isnan(record[4]))
    np.testing.assert_equal(unfinished, [(1, "b", 2, 2), (2, "a", 2, 2), (3, "a", 3, math.nan), (4, "a", 4, math.nan)])


@pytest.mark.parametrize("in_file", [False, True])
def test_a_run_that_goes_on_lists_each_visit_once(tmp_path, in_file):
    sim = ds.Simulation(one(arrivals=fixed(1), service=fixed(2)), engine="python")
    log = sim.attach(Visits(tmp_path / "v.csv" if in_file else None))
    for until in (3.5, 3.6, 6.5):
        sim.run(until=until)
    if in_file:
        outcomes = [row["outcome"] for row in csv.DictReader(log.path.read_text("utf-8-sig").splitlines())]
    else:
        outcomes = log.columns()["outcome"].tolist()
    assert outcomes == ["served"] * 2 + ["unfinished"] * 4


def test_each_replication_lists_its_own_unfinished_visits():
    log = Visits()
    ds.transient(one(arrivals=fixed(1), service=fixed(2)), 6.5, observers=[log], **QUICK | {"replications": 3})
    columns = log.columns()
    assert columns["replication"][columns["outcome"] == "unfinished"].tolist() == [0] * 4 + [1] * 4 + [2] * 4


class Untried(Network):
    def start(self, sim):  # no theorem covers a subclass
        super().start(sim)


def test_trials_of_other_orders_leave_no_records():
    plain, tried = Visits(), Visits()
    network = Untried({"s": Station(arrivals=exp(1), service=exp(Param("mu", 2)))})
    keywords = QUICK | {"replications": 1, "outputs": ["s.jobs"]}
    ds.transient(network, 10, observers=[plain], **keywords)
    assert (
        "trials"
        in ds.transient(network, 10, observers=[tried], gradient=True, **keywords).gradient("s.jobs", "mu").reason
    )
    np.testing.assert_equal(tried.columns(), plain.columns())
