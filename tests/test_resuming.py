"""A checkpoint of the first release resumes to the numbers that the first release gave."""

import json
import shutil
from pathlib import Path

import pytest
from checks import near
from resumed import CALLS, CORRECTED

import desim as ds
from desim.experiments.running.checkpoints import Checkpoint

STORED = Path(__file__).parent / "stored" / "checkpoints-1"


def numbers(result):
    slopes = [estimate for row in result.gradients.values() for estimate in row.values()]
    return [x for e in [*result.values(), *slopes] for x in (e.value, e.stderr, e.low, e.high)]


@pytest.mark.parametrize("finished", ["all", "one"])
@pytest.mark.parametrize("name", CALLS)
def test_the_numbers_are_the_same(name, finished, tmp_path, monkeypatch):
    stem = name.replace(" ", "-")
    path = Path(shutil.copy(STORED / f"{stem}.json", tmp_path))
    data = json.loads(path.read_text())
    if finished == "one":
        data["pieces"] = dict(list(data["pieces"].items())[:1])
        path.write_text(json.dumps(data))
    used, find = [], Checkpoint.find
    monkeypatch.setattr(Checkpoint, "find", lambda self, piece: used.append(find(self, piece)) or used[-1])
    result, then = CALLS[name](path), ds.Result.load(STORED / f"{stem}.result.json")
    assert numbers(result) == pytest.approx(numbers(then), rel=1e-9)
    assert (result.events, result.method) == (then.events, then.method)
    assert sum(outcome is not None for outcome in used) >= len(data["pieces"])
    assert json.loads(path.read_text()).get("begun_as", 1) == 1


@pytest.mark.slow
def test_a_corrected_output_is_worked_out_again_on_the_same_path(tmp_path):
    result = CORRECTED(shutil.copy(STORED / "workshop.json", tmp_path))
    then = ds.Result.load(STORED / "workshop.result.json")
    assert result["mill.jobs"].value == pytest.approx(then["mill.jobs"].value, rel=1e-9)
    assert result["mill.down"].value == pytest.approx(2 * then["mill.down"].value, rel=1e-9)
    near(result["mill.down"], 2 * 0.1 / (0.1 + 0.4))
