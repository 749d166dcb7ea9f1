"""Methods of output analysis, warm-up, stopping, and what is kept of a run."""

import json
import math

import pytest
from checks import near
from zoo import Counting, mm1

import desim as ds

METHODS = "regenerative batch_means overlapping_batch_means standardized_area standardized_maximum replications".split()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_value_the_gradient_and_the_width(method):
    result = ds.steady_state(
        mm1(lam=0.5), until=1e6, method=method, gradient=True, outputs="jobs", seed=1, controls=False
    )
    assert result.method == method and not result.warnings
    near(result["jobs"], 1, 0.01)
    near(result.gradient("jobs", "mu"), -2, 0.02, "ipa")
    exact = math.sqrt(2 * 0.5 * 1.5 / 0.5**4 / 1e6)  # from the asymptotic variance 2 rho (1 + rho) / (1 - rho)^4
    assert 0.6 < result["jobs"].stderr / exact < 1.5


class Crowded(Counting):
    def start(self, sim):
        self.n = 1000
        super().start(sim)


@pytest.mark.parametrize("warmup", ["mser", "conway", 3000])
def test_the_warm_up_is_found_and_reported(warmup):
    result = ds.steady_state(Crowded(0.5, 1), until=1e5, method="batch_means", warmup=warmup, seed=1)
    assert 1600 < result.details["warmup"] < 2e4  # the crowd takes about 2,000 to drain
    near(result["jobs"], 1, 0.03)


def test_a_run_stops_at_its_precision_or_its_budget():
    run = lambda **how: ds.steady_state(mm1(), gradient=True, outputs="jobs", seed=1, controls=False, **how)  # noqa: E731
    half = lambda e: (e.high - e.low) / 2  # noqa: E731
    assert 0.005 < half(run(precision=0.02)["jobs"]) / 4 < 0.021
    assert 0.1 < half(run(tolerance={("jobs", "mu"): 0.5}).gradient("jobs", "mu")) <= 0.5
    result = run(precision=1e-4, max_events=3e5)
    assert result.events < 3.3e5 and "budget ran out" in result.warnings[-1]
    assert "budget ran out" in run(precision=1e-5, max_seconds=0.3).warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["ipa", "lr"])
def test_default_intervals_cover(how):
    """A slice of benchmarks/intervals.py. Fewer than 88% of 150 has a chance below 1 in 1,000 at a true 95%."""
    results = [ds.steady_state(mm1(), until=1e5, gradient=how, outputs="jobs", seed=seed) for seed in range(150)]
    for truth, estimates in ((4, [r["jobs"] for r in results]), (-20, [r.gradient("jobs", "mu") for r in results])):
        assert 0.88 <= sum(e.low <= truth <= e.high for e in estimates) / 150 < 1


def test_ctrl_c_gives_the_estimates_so_far(ctrl_c):
    ds.steady_state(mm1(), until=1e5, seed=1)
    ctrl_c(1.0)
    result = ds.steady_state(mm1(), until=1e12, seed=1, workers=1)
    assert "interrupted" in result.warnings[0]
    near(result["jobs"], 4, 0.1)


class Stop(Exception):
    pass


@pytest.mark.parametrize("method", ["regenerative", "replications"])
def test_a_checkpoint_resumes_to_the_same_numbers(tmp_path, method):
    path, keywords = tmp_path / "run.json", {"until": 7e6, "method": method, "seed": 1, "workers": 1}

    def fail(share):
        if share > 0.5:
            raise Stop

    with pytest.raises(Stop):
        ds.steady_state(mm1(), checkpoint=path, progress=fail, **keywords)
    assert json.loads(path.read_text())["pieces"] and [p.name for p in tmp_path.iterdir()] == ["run.json"]
    assert ds.steady_state(mm1(), checkpoint=path, **keywords).to_json() == ds.steady_state(mm1(), **keywords).to_json()
    with pytest.raises(ds.ModelError, match="another model"):
        ds.steady_state(mm1(room=7), checkpoint=path, **keywords)
    with pytest.raises(ds.ModelError, match="seed 1, not 2"):
        ds.steady_state(mm1(), checkpoint=path, **keywords | {"seed": 2})


def test_a_result_is_saved_whole_and_its_seed_repeats_it(tmp_path):
    result = ds.steady_state(mm1(), until=1e4, gradient=True)
    result.save(tmp_path / "r.json")
    loaded = ds.Result.load(tmp_path / "r.json")
    assert loaded.to_json() == result.to_json() and str(loaded) == str(result) and loaded.versions["desim"]
    assert ds.steady_state(mm1(), until=1e4, gradient=True, seed=loaded.seed).to_json() == result.to_json()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "r.json"),
        ("[1]", "r.json"),
        ('{"kind": "result", "format": 99}', "format"),
        ('{"kind": "result", "format": 1, "estimates": 3}', "damaged"),
    ],
)
def test_a_bad_result_file_is_named(tmp_path, text, words):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(ds.ModelError, match=words):
        ds.Result.load(tmp_path / "r.json")
