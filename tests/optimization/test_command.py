import json
from pathlib import Path

import pytest
from checks import near

import desim as ds
from desim.cli import main

TANDEM = Path(__file__).parents[2] / "models" / "tandem.toml"


def optimize(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["optimize", *map(str, arguments), "--seed", "1", "--workers", "1"])
    return stop.value.code, *capsys.readouterr()


def test_the_problem_in_a_file_is_solved_and_given_as_json(capsys):
    code, out, _ = optimize(capsys, TANDEM, "--json")
    found = json.loads(out)
    assert code == 0 and found["feasible"] and found["history"] and not found["warnings"]
    for name in ("mu1", "mu2", "mu3"):
        near(ds.Estimate(**found["intervals"][name]), 1.8, 0.01)
    near(ds.Estimate(**found["objective"]), 8.4, 0.01)


def test_a_budget_in_the_file_gives_the_square_root_rule(capsys, tmp_path):
    """Equal flows share what is spare in proportion to the roots of their weights."""
    file = tmp_path / "budget.toml"
    file.write_text(TANDEM.read_text() + 'constraints = ["mu1 + mu2 + mu3 <= 4.8"]\n')
    _, out, _ = optimize(capsys, file, "--minimize", "4 * saw.sojourn + drill.sojourn + paint.sojourn", "--json")
    for name, best in {"mu1": 2.0, "mu2": 1.4, "mu3": 1.4}.items():
        near(ds.Estimate(**json.loads(out)["intervals"][name]), best, 0.01)


def test_flags_add_to_the_file_and_a_bound_is_said_in_words(capsys):
    code, out, err = optimize(capsys, TANDEM, "--bound", "mu1=2.5:3", "--constraint", "mu2 >= 2", "--until", 2e4)
    assert code == 0 and "stopped: " in out and "mu2 >= 2" in out
    assert '"mu1" is on its lower bound' in out + err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--bound", "mu1=2"], "--bound needs a name and two numbers"),
        (["--minimize", "cost", "--maximize", "cost"], "name one objective"),
        (["--constraint", "cost"], "a constraint needs"),
        (["--method", "best"], "method"),
    ],
)
def test_bad_flags(capsys, flags, words):
    code, out, err = optimize(capsys, TANDEM, *flags)
    assert code == 2 and not out and words in err
