"""The first screen, --vary, whole numbers and the report, on M/M/c and on the examples."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import desim as ds
from desim.cli import main
from desim.report.diagram import diagram

MODELS = Path(__file__).parents[2] / "models"
DESK = """time_unit = "minutes"
[parameters]
clerks = 2
work = 1.5
[stations.desk]
arrivals = { dist = "exponential", rate = 1 }
service = { dist = "exponential", mean = "work" }
servers = "clerks"
"""


def sojourn(clerks, work=1.5):
    """By Erlang's C formula."""
    last = work**clerks / math.factorial(clerks) / (1 - work / clerks)
    return work + last / (last + sum(work**k / math.factorial(k) for k in range(clerks))) * work / (clerks - work)


@pytest.fixture
def desk(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text(DESK)
    return path


def holds(pattern, text, truth):
    value, error = map(float, re.search(pattern + r" +([-+.\d]+) ± ([.\d]+)", text).groups())
    assert abs(value - truth) <= 2 * error < 0.2 * abs(truth)


def test_the_first_screen(desim, desk):
    text = desim("run", desk, "--seed", 1)
    holds("time in the system", text, sojourn(2))
    holds("One more of clerks changes time in the system by", text, sojourn(3) - sojourn(2))
    assert "The bottleneck is desk, with a load of 75%." in text and "no steady state" in text
    elasticity = float(re.search(r"1% more work gives ([.\d]+)% more time", text)[1])
    assert elasticity == pytest.approx(math.log(sojourn(2, 1.5015) / sojourn(2)) / 0.001, rel=0.2)


@pytest.mark.slow
def test_a_fitted_law_is_stretched_as_a_whole(desim, tmp_path):
    """With no waiting, the time in the system is the service."""
    np.savetxt(tmp_path / "log.csv", np.random.default_rng(1).lognormal(3, 0.5, 500), header="minutes", comments="")
    (path := tmp_path / "shop.toml").write_text(
        '[stations.a]\nservers = inf\narrivals = { dist = "exponential", rate = 1 }\n'
        'service = { dist = "lognormal", file = "log.csv" }'
    )
    assert "1% longer a.service gives 1.0" in desim("run", path, "--seed", 1)


def test_vary_gives_paired_differences(desim, desk):
    rows = desim("run", desk, "--vary", "clerks=2:4", "--until", 2e5, "--seed", 1)
    holds(r"\n3", rows, sojourn(3))
    holds(r"\n4 .*?minutes", rows, sojourn(4) - sojourn(3))
    assert json.loads(desim("run", desk, "--vary", "work=1,1.2", "--until", 1e4, "--json"))["format"] == 1


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--set", "clerks=2.5"], "whole number"),
        (["--vary", "clerks=2:3:0.5"], "cannot be 2.5"),
        (["--vary", "clerks"], "as in nurses=2:6"),
        (["--vary", "clerk=2:3"], "clerks"),
    ],
)
def test_mistakes_in_whole_numbers(desim, desk, flags, words):
    assert words in desim("run", desk, *flags, code=2)


def test_effects_are_stored(desk, tmp_path):
    result = ds.steady_state(ds.load(desk).with_params(clerks=3), until=1e5, gradient=True, seed=1)
    result.save(tmp_path / "result.json")
    again = ds.Result.load(tmp_path / "result.json")
    for change in (1, -1):
        effect = again.effect("desk.sojourn", "clerks", change)
        assert effect == result.effect("desk.sojourn", "clerks", change)
        assert abs(effect.value - (sojourn(3 + change) - sojourn(3))) < 4 * effect.stderr


def test_each_replication_has_its_value():
    """Arrivals in a time of 10 are Poisson."""
    station = ds.Station(arrivals=ds.Exponential(rate=1), service=ds.Deterministic(value=0), servers=math.inf)
    result = ds.transient(ds.Network({"a": station}), until=10, replications=5000, each=True, seed=1)
    counts = 10 * result.each("a.throughput")
    assert len(counts) == 5000 and np.allclose(counts, counts.round())
    assert counts.mean() == pytest.approx(10 * result["a.throughput"].value)
    assert counts.var() == pytest.approx(10, rel=0.08)


def test_frames(desk):
    build, keywords = ds.load(desk).with_params, {"until": 1e4, "outputs": ["desk.sojourn"], "seed": 1}
    sweep = ds.sweep(build, {"clerks": [3, 4]}, **keywords)
    assert list(sweep.to_frame()["value"]) == [result["desk.sojourn"].value for result in sweep.results]
    comparison = ds.compare({"three": build(clerks=3), "four": build(clerks=4)}, **keywords)
    assert comparison.results["four"]["desk.sojourn"].value in list(comparison.to_frame()["value"])


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_fits_a_screen_with_no_warning(path, capsys):
    with pytest.raises(SystemExit):
        main(["run", str(path), "--seed", "1", "--max-seconds", "300"])
    out, err = capsys.readouterr()
    assert "The bottleneck is" in out and out.count("\n") <= 40 and "warning" not in err


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_the_diagram_has_every_station_and_resource(path):
    network = ds.load(path)
    picture = diagram(network, ds.transient(network, until=50, replications=4, engine="python", seed=1))
    assert [name for name in network.loads() if f">{name}<" not in picture] == []
