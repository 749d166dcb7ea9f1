"""A log that is replayed gives each job the numbers of its own row."""

import math

import numpy as np
import pytest
from stations import fixed, one, spans, times, visits

import desim as ds
from desim import Network, Station

CAME = 'arrivals = { dist = "replay", file = "log.csv", column = "came", gaps = true, unit = "minutes", then = "stop" }'


def column(key, name, more=""):
    return f'{key} = {{ dist = "replay", file = "log.csv", column = "{name}"{more} }}'


@pytest.fixture
def logged(tmp_path):
    def load(header, rows, *lines):
        cells = (f"2025-03-03 {9 + row[0] // 60}:{row[0] % 60:02}," + ",".join(map(str, row[1:])) for row in rows)
        (tmp_path / "log.csv").write_text("\n".join([header, *cells]))
        (tmp_path / "net.toml").write_text("\n".join(["[stations.desk]", *lines]))
        return ds.load(tmp_path / "net.toml")

    return load


VISITS = [(0, 30), (10, 1), (60, 2), (65, 3)]


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)])
def test_each_row_is_a_job_however_the_rows_are_sorted(logged, order):
    network = logged("came,work", [VISITS[i] for i in order], CAME, column("service", "work"))
    assert spans(network) == [(0, 30), (30, 31), (60, 62), (65, 68)]


def test_arrivals_alone_lose_no_row(logged):
    network = logged("came,work", VISITS, CAME, 'service = { dist = "deterministic", value = 1 }')
    assert [start for start, _ in spans(network)] == [0, 10, 60, 65]


def test_a_log_that_repeats_stays_in_step(logged):
    repeated = CAME.replace("stop", "repeat"), column("service", "work", ', then = "repeat"'), "servers = inf"
    done = [end - start for start, end in spans(logged("came,work", VISITS, *repeated), 400)]
    assert done[:12] == pytest.approx([30, 1, 2, 3] * 3)


@pytest.mark.parametrize(
    "rule",
    ['discipline = "lifo"', 'discipline = "random"', 'discipline = "shortest"', "capacity = 3", "baulking = [0, 0.4]"],
)
def test_work_and_patience_stay_with_their_row(logged, rule, engine="python"):
    rng = np.random.default_rng(1)
    came, work, patience = rng.integers(0, 6, 80).cumsum(), rng.integers(1, 9, 80), rng.integers(1, 30, 80) + 0.5
    laws = CAME, column("service", "work"), column("patience", "patience")
    records, _ = visits(logged("came,work,patience", zip(came, work, patience, strict=True), *laws, rule), 1e3, engine)
    assert len(records) == 80 and {"served", "reneged"} <= {record[5] for record in records}
    for job, _, arrival, start, end, outcome in records:
        assert arrival == came[job - 1] - came[0]
        if outcome in ("served", "reneged"):
            assert end == (start + work[job - 1] if outcome == "served" else arrival + patience[job - 1])


def test_rows_are_kept_in_compiled_code(logged):
    test_work_and_patience_stay_with_their_row(logged, 'discipline = "lifo"', "compiled")


@pytest.mark.parametrize("arrivals", [CAME, 'arrivals = { dist = "replay", data = [0, 1], then = "stop" }'])
def test_a_job_keeps_its_row_from_station_to_station(logged, arrivals):
    first = arrivals, column("service", "first"), "servers = 2", 'routing = "next"'
    network = logged("came,first,then", [(0, 10, 3), (1, 1, 5)], *first, "[stations.next]", column("service", "then"))
    assert spans(network) == [(10, 13), (2, 7)]


def test_columns_that_no_job_meets_together_are_separate_lists(logged):
    first = 'service = { dist = "deterministic", value = 0 }', "initial = 4", 'routing = { round_robin = ["a", "b"] }'
    rooms = "[stations.a]", column("service", "a"), "[stations.b]", column("service", "b")
    assert spans(logged("came,a,b", [(0, 1, 2), (1, 3, 4)], *first, *rooms)) == [(0, 1), (0, 2), (1, 4), (2, 6)]


def test_a_row_with_an_empty_cell_is_left_out_of_every_column(logged):
    rows = [(0, 30), (10, ""), (60, 2), (65, 3)]
    network = logged("came,work", rows, CAME, column("service", "work", ", skip_blank = true"))
    assert spans(network) == [(0, 30), (60, 62), (65, 68)]
    assert any("1 of its jobs" in x for x in ds.transient(network, replications=2, engine="python").warnings)


def test_a_column_that_is_mostly_empty_costs_no_arrival(logged):
    rows = [(0, ""), (10, ""), (60, 2), (65, "")]
    network = logged("came,work", rows, CAME, column("service", "work", ', skip_blank = true, then = "repeat"'))
    assert len(spans(network)) == 4
    assert any("in their own order" in x for x in ds.transient(network, replications=2, engine="python").warnings)


def test_a_job_that_is_served_at_once_uses_up_its_patience():
    network = one(arrivals=times(1, 2), service=fixed(10), patience=ds.Replay(data=[100, 3]))
    assert visits(network, 30)[0][0][4:] == (5, "reneged")


def test_lists_as_long_as_the_arrivals_are_columns_of_one_log():
    first = Station(arrivals=times(0, 1, 2), service=ds.Replay(data=[10, 1, 20]), servers=math.inf, routing="b")
    network = Network({"a": first, "b": Station(service=ds.Replay(data=[3, 5, 7]))}, capacity=2)
    assert visits(network, 50)[0][-1] == (1, "b", 10, 10, 13, "served")


def test_one_gap_too_few_is_pointed_out():
    network = one(arrivals=times(10, 60, 65), service=ds.Replay(data=[30, 1, 1, 1]))
    assert "put a 0 first" in ds.transient(network, replications=2, engine="python").warnings[0]
