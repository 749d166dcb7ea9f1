import csv
import json
import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from desim.cli import main
from desim.cli.shared import progress_bar

MODELS = Path(__file__).parents[2] / "models"
TANDEM = MODELS / "tandem.toml"


@pytest.fixture
def desim(capsys):
    def call(*arguments, code=0):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert end.value.code == code, err
        return out if code == 0 else err

    return call


def test_the_main_job(desim):
    result = json.loads(desim("run", TANDEM, "--seed", 1, "--json"))
    sojourn, slope = result["estimates"]["system.sojourn"], result["gradients"]["system.sojourn"]["mu1"]
    assert (result["format"], result["engine"], result["warnings"]) == (1, "compiled", [])
    assert abs(sojourn["value"] - (5 + 1 / 0.45 + 1.25)) < 4 * sojourn["stderr"] < 0.9
    assert abs(slope["value"] + 25) < 4 * slope["stderr"] and slope["method"] == "ipa"
    table = desim("run", TANDEM, "--until", 1e4, "--set", "mu1=2", "--seed", 1)
    assert "95% interval" in table and "system.sojourn" in table and "derivative of" in table
    slopes = table.partition("derivative of")[2]
    assert "[0, 0]" not in slopes and "that came to exactly 0" in slopes  # no later station bears on the first


@pytest.mark.parametrize("path", sorted(set(MODELS.glob("*.toml")) - {TANDEM}), ids=lambda path: path.stem)
def test_every_network_runs_compiled(desim, path):
    budget = "--precision", 0.1, "--max-events", 1e5
    result = json.loads(desim("run", path, *budget, "--seed", 1, "--json"))
    assert result["engine"] == "compiled" and result["estimates"]["system.jobs"]["value"] > 0
    assert all(math.isfinite(slope["value"]) for slope in result["gradients"]["system.jobs"].values())


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.py")), ids=lambda path: path.stem)
def test_every_script_runs_compiled(path, capsys):
    runpy.run_path(str(path), run_name="__main__")  # a fall back to the interpreter would raise its warning
    out = capsys.readouterr().out
    assert any(map(str.isdigit, out)) and "python engine" not in out and "warning" not in out


def test_a_model_in_a_python_file(desim):
    assert "compiled engine" in desim("run", MODELS / "single_server.py", "--cycles", 1000)


def test_a_cluster_gives_the_numbers_of_one_core(desim):
    distributed = pytest.importorskip("distributed")
    job = "run", MODELS / "single_server.py", "--until", 6e6, "--gradient", "none", "--seed", 1, "--json"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        assert desim(*job, "--cluster", cluster.scheduler_address) == desim(*job, "--workers", 1)
        assert cluster.scheduler.n_tasks > 1


def test_visits_are_written_one_a_line(desim, tmp_path):
    path = tmp_path / "visits.csv"
    job = "run", TANDEM, "--until", 300, "--gradient", "none", "--engine", "python", "--method", "batch_means"
    result = json.loads(desim(*job, "--warmup", 0, "--seed", 1, "--visits", path, "--json"))
    rows = [row for row in csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()) if row["station"] == "saw"]
    assert len(rows) == round(300 * result["estimates"]["saw.throughput"]["value"]) > 200


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_once_a_run_is_slow(capsys, monkeypatch, terminal):
    now = [0.0]
    monkeypatch.setattr("rich.console.monotonic", lambda: now[0])
    monkeypatch.setattr("rich.console.Console.is_terminal", terminal)
    with progress_bar("running") as show:
        show(0.1)
        assert capsys.readouterr() == ("", "")
        now[0] = 11.0
        show(0.4)
    out, err = capsys.readouterr()
    assert out == "" and "running" in err and "40%" in err


def test_plan(desim):
    assert json.loads(desim("plan", TANDEM, "--json"))["loads"] == pytest.approx(
        {"saw": 0.8, "drill": 0.64, "paint": 0.5}
    )
    assert "bottleneck is 'saw'" in desim("plan", TANDEM)


def test_fit_and_analyze(desim, tmp_path):
    data = np.random.default_rng(1).lognormal(0, 0.5, 5000)
    path = tmp_path / "data.csv"
    path.write_text("row;time\n" + "".join(f"{i};{x:.5f}\n".replace(".", ",") for i, x in enumerate(data)))
    assert json.loads(desim("fit", path, "--column", "time", "--json"))["fits"][0]["dist"] == "lognormal"
    assert 'dist = "lognormal"' in desim("fit", path, "--column", "time")
    found = json.loads(desim("analyze", path, "--column", "time", "--json"))["estimate"]
    assert abs(found["value"] - math.exp(0.125)) < 4 * found["stderr"] < 0.05


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nowhere.toml"], "nowhere.toml: cannot be read"),
        (["run", TANDEM, "--set", "mu=2"], "did you mean"),
        (["run", TANDEM, "--set", "mu1=0.5"], '"saw"'),
        (["run", TANDEM, "--until", -1], "until must be positive"),
        (["run", TANDEM, "--output", "saw.job"], "did you mean"),
        (["fit", TANDEM], "tandem.toml"),
    ],
)
def test_bad_input_gets_one_line(desim, arguments, words):
    message = desim(*arguments, code=2)
    assert message.startswith("error: ") and message.count("\n") == 1 and words in message
