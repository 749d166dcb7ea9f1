import json
from pathlib import Path

import numpy as np
import pytest
import zoo
from checks import near

import desim as ds

RUN = {"seed": 1, "workers": 1}


@pytest.fixture(scope="module")
def fitted():
    region = {"lam": (0.4, 0.8), "mu": (1.1, 2.0)}
    return ds.Metamodel.fit(zoo.mm1(0.6, 1.5), region, until=5e4, outputs=["sojourn"], **RUN)


def test_predictions_are_within_their_error_bars_all_over_the_region(fitted):
    for lam in np.linspace(0.4, 0.8, 5):
        for mu in np.linspace(1.1, 2.0, 5):
            near(fitted.predict(lam=lam, mu=mu)["sojourn"], 1 / (mu - lam), 0.03)
    assert fitted.validation("sojourn")["error"] < 0.1 and "sojourn" in str(fitted) and not fitted.warnings


@pytest.mark.slow
def test_error_bars_cover():
    covered = []
    for seed in range(20):
        fit = ds.Metamodel.fit(zoo.mm1(1, 2), {"mu": (1.4, 3)}, until=1e4, outputs=["sojourn"], seed=seed, workers=1)
        for mu in (1.4, 1.6, 2.1, 2.9):
            estimate = fit.predict(mu=mu)["sojourn"]
            covered.append(estimate.low <= 1 / (mu - 1) <= estimate.high)
            assert estimate.stderr < 0.08 / (mu - 1)
    assert np.mean(covered) >= 0.9


def test_gradients_let_four_points_fit_more_than_four_values_could():
    fit = ds.Metamodel.fit(zoo.Race(), {"a": (0.5, 8)}, points=4, replications=50_000, outputs=["time"], **RUN)
    assert fit.validation("time")["degree"] >= 3
    near(fit.predict(a=4)["time"], 1 / 6, 0.03)


def test_a_parameter_left_out_takes_the_models_value(fitted):
    assert fitted.predict(mu=1.3) == fitted.predict(lam=0.6, mu=1.3)


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"mu": 2.1}, "outside the metamodel's region, 1.1 to 2"),
        ({"lam": float("nan")}, "outside"),
        ({"mu": "fast"}, "give a number"),
        ({"muu": 1.5}, 'did you mean "mu"'),
    ],
)
def test_a_question_it_cannot_answer_is_refused(fitted, question, words):
    with pytest.raises(ds.ModelError, match=words):
        fitted.predict(**question)


@pytest.mark.slow
def test_an_unstable_region_is_said():
    fit = ds.Metamodel.fit(zoo.mm1(1, 2), {"mu": (0.5, 2)}, points=4, until=1e4, outputs=["sojourn"], **RUN)
    assert "no steady state" in fit.warnings[0]


def test_it_is_the_same_after_saving_and_loading(fitted, tmp_path):
    fitted.save(tmp_path / "queue.json")
    loaded = ds.Metamodel.load(tmp_path / "queue.json")
    assert loaded.predict(mu=1.3) == fitted.predict(mu=1.3) and str(loaded) == str(fitted)
    assert loaded.validation("sojourn") == fitted.validation("sojourn")


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        (["format"], 3, "upgrade"),
        (["kind"], "result", "not a metamodel"),
        (["region"], {"mu": [1.1, 2]}, "damaged"),
        (["region", "mu"], [2, 2], "damaged"),
        (["defaults"], [], "damaged"),
        (["confidence"], "high", "damaged"),
        (["warnings"], None, "damaged"),
        (["outputs"], 3, "damaged"),
        (["outputs", "sojourn", "coefficients"], [1.0], "damaged"),
        (["outputs", "sojourn", "coefficients", 0], None, "damaged"),
        (["outputs", "sojourn", "powers", 0, 0], 10**30, "damaged"),
        (["outputs", "sojourn", "logarithm"], None, "damaged"),
        (["outputs", "sojourn", "error"], "small", "damaged"),
        (["outputs", "sojourn", "alias"], [[1.0]], "damaged"),
        (["outputs", "sojourn", "omitted", 0, 0], -1, "damaged"),
        (["outputs", "sojourn", "roughness"], None, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(fitted, tmp_path, keys, value, words):
    fitted.save(path := tmp_path / "queue.json")
    part = data = json.loads(path.read_text())
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    path.write_text(json.dumps(data))
    with pytest.raises(ds.ModelError, match=words):
        ds.Metamodel.load(path)


def test_a_file_of_the_first_format_gives_the_intervals_that_it_did(tmp_path):
    old = ds.Metamodel.load(Path(__file__).parents[1] / "stored" / "metamodel-1.json")
    estimate = old.predict(mu=1.3)["jobs"]
    assert (estimate.value, estimate.low, estimate.high) == pytest.approx(
        (1.58902680902, 1.56235650374, 1.61615239143), rel=1e-9
    )
    old.save(tmp_path / "again.json")
    assert ds.Metamodel.load(tmp_path / "again.json").predict(mu=1.3)["jobs"] == estimate


def test_a_cut_or_missing_file_is_refused(fitted, tmp_path):
    with pytest.raises(ds.ModelError, match="cannot be read"):
        ds.Metamodel.load(path := tmp_path / "queue.json")
    fitted.save(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ds.ModelError, match="not JSON"):
        ds.Metamodel.load(path)
