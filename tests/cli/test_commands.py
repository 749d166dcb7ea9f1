import csv
import json
import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from desim.cli import main
from desim.cli.progress import progress_bar

MODELS = Path(__file__).parents[2] / "models"
TANDEM = MODELS / "tandem.toml"


def test_the_main_job(desim):
    result = json.loads(desim("run", TANDEM, "--seed", 1, "--json"))
    sojourn, slope = result["estimates"]["system.sojourn"], result["gradients"]["system.sojourn"]["mu1"]
    assert (result["format"], result["engine"], result["warnings"]) == (1, "compiled", [])
    assert abs(sojourn["value"] - (5 + 1 / 0.45 + 1.25)) < 4 * sojourn["stderr"] < 0.9
    assert abs(slope["value"] + 25) < 4 * slope["stderr"] and slope["method"] == "ipa"
    table = desim("run", TANDEM, "--until", 1e4, "--set", "mu1=2", "--seed", 1, "--all")
    assert "95% interval" in table and "system.sojourn" in table and "derivative of" in table
    slopes = table.partition("derivative of")[2]
    assert "[0, 0]" not in slopes and "that came to exactly 0" in slopes  # no later station bears on the first


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(set(MODELS.glob("*.toml")) - {TANDEM}), ids=lambda path: path.stem)
def test_every_network_runs_compiled(desim, path):
    budget = "--precision", 0.1, "--max-events", 1e5
    result = json.loads(desim("run", path, *budget, "--seed", 1, "--json"))
    assert result["engine"] == "compiled" and result["estimates"]["system.jobs"]["value"] > 0
    assert all(math.isfinite(slope["value"]) for slope in result["gradients"]["system.jobs"].values())


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(MODELS.glob("*.py")), ids=lambda path: path.stem)
def test_every_script_runs_compiled(path, capsys):
    runpy.run_path(str(path), run_name="__main__")  # a fall back to the interpreter would raise its warning
    out = capsys.readouterr().out
    assert any(map(str.isdigit, out)) and "python engine" not in out and "warning" not in out


def test_a_count_may_be_written_as_a_float_that_is_whole(desim):
    day = "run", TANDEM, "--until", 5, "--gradient", "none", "--engine", "python", "--json", "--seed"
    assert desim(*day, 2, "--replications", "3e1") == desim(*day, "2.0", "--replications", 30)
    assert "'2.5' is not a whole number" in desim(*day, 2.5, code=2)
    assert "must be written out" in desim(*day, "1e23", code=2)


def test_ctrl_c_before_any_result_has_the_shells_status(desim, monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("desim.cli.run.load_model", press)
    assert desim("run", TANDEM, code=130) == ""


def test_a_model_in_a_python_file(desim):
    assert "compiled engine" in desim("run", MODELS / "single_server.py", "--cycles", 1000)


@pytest.mark.slow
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
    served = sum(row["outcome"] == "served" for row in rows)
    assert served == round(300 * result["estimates"]["saw.throughput"]["value"]) > 200
    assert len(rows) - served == result["details"]["unfinished"].get("saw", 0)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_once_a_run_is_slow(capsys, monkeypatch, terminal):
    now = [0.0]
    monkeypatch.setattr("desim.cli.progress.monotonic", lambda: now[0])
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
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


DAY = """horizon = 100
[stations.desk]
servers = inf
arrivals = { rates = [2, 0.5, 90], starts = [0, 50, 100] }
service = { dist = "exponential", mean = 2 }
"""


def test_plan_counts_replications_up_to_the_horizon(desim, tmp_path):
    (tmp_path / "day.toml").write_text(DAY)
    found = json.loads(desim("plan", tmp_path / "day.toml", "--precision", 0.002, "--json"))
    assert found["replications"] == pytest.approx((1.96 / 0.002) ** 2 / 124, rel=0.2)  # 124 sojourns a day, of scv 1
    assert found["time"] == pytest.approx(100 * found["replications"])
    (tmp_path / "day.toml").write_text(DAY.replace("inf", "2"))
    table = desim("plan", tmp_path / "day.toml")
    assert "1.250" in table and "--replications" in table


def test_a_replayed_log_runs_to_its_end(desim, tmp_path):
    (tmp_path / "log.csv").write_text("came,minutes\n09:00,30\n09:10,1\n10:00,1\n10:05,1\n")
    (tmp_path / "log.toml").write_text(
        '[stations.desk]\nservice = { dist = "replay", file = "log.csv", column = "minutes" }\narrivals = '
        '{ dist = "replay", file = "log.csv", column = "came", gaps = true, unit = "minutes", then = "stop" }'
    )
    result = json.loads(desim("run", tmp_path / "log.toml", "--engine", "python", "--max-events", 500, "--json"))
    assert result["estimates"]["desk.wait"]["value"] == pytest.approx(5)


def test_the_doubts_of_a_fit_reach_every_command(capsys, tmp_path):
    data = np.sort(np.random.default_rng(1).exponential(1, 300))
    (tmp_path / "work.csv").write_text("work\n" + "\n".join(map(str, data)))
    (tmp_path / "net.toml").write_text(
        '[stations.s]\narrivals = { dist = "exponential", mean = 3 }\n'
        'service = { dist = "exponential", file = "work.csv" }'
    )
    network = str(tmp_path / "net.toml"), "--set", "s.service.rate=2"
    for arguments in (
        ["fit", str(tmp_path / "work.csv")],
        ["plan", *network],
        ["run", *network, "--until", "300", "--engine", "python", "--gradient", "none"],
    ):
        with pytest.raises(SystemExit):
            main(arguments)
        assert capsys.readouterr().err.count("are not independent") == 1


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
