import math
from itertools import combinations

import numpy as np
import pytest
import zoo
from checks import near, slope
from push_out import PushedOut

import desim as ds
from desim.optimization.designs import design_points

RUN = {"seed": 1, "workers": 1}


def coded(count, design, levels=(-1, 1), **keywords):
    points = design_points({f"x{i}": levels for i in range(count)}, design, **keywords)
    return np.array([list(point.values()) for point in points])


def test_a_full_design_has_every_combination():
    points = design_points({"servers": [1, 2, 3], "rule": ["fifo", "lifo"]}, "full")
    assert sorted(tuple(point.values()) for point in points) == [(c, r) for c in (1, 2, 3) for r in ("fifo", "lifo")]


@pytest.mark.parametrize("resolution", [3, 4, 5])
@pytest.mark.parametrize("count", range(1, 12))
def test_a_fractional_design_has_its_resolution_in_the_fewest_runs(count, resolution):
    """No product of fewer columns than the resolution is constant. The sizes are Box, Hunter and Hunter's."""
    x = coded(count, "fractional", resolution=resolution)
    for size in range(1, resolution):
        assert not any(x[:, columns].prod(axis=1).sum() for columns in combinations(range(count), size))
    fewest = {3: [2, 4, 4, *[8] * 4, *[16] * 4], 4: [2, 4, 8, 8, *[16] * 4, *[32] * 3]}
    assert len(x) == (fewest | {5: [2, 4, 8, 16, 16, 32, 64, 64, 128, 128, 128]})[resolution][count - 1]


@pytest.mark.parametrize("count", [1, 2, 3, 7, 8, 11, 12, 19, 23, 27, 35, 43, 50])
def test_plackett_burman_is_orthogonal_and_small(count):
    x = coded(count, "plackett_burman")
    assert (x.T @ x == len(x) * np.eye(count)).all() and not x.sum(axis=0).any()
    assert len(x) <= (count // 4 * 4 + 4 if count < 24 else 1.3 * count)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_central_composite_design_has_corners_faces_and_a_centre(count):
    away = (coded(count, "central_composite", (-1, 0, 1)) != 0).sum(axis=1)
    assert sorted(away) == ([0, 1, 1] if count == 1 else [0] + [1] * 2 * count + [count] * 2**count)


@pytest.mark.parametrize(
    ("factors", "keywords", "words"),
    [
        ({"room": [1]}, {}, "at least two levels"),
        ({"room": "12"}, {}, "at least two levels"),
        ({"room": [1, 2]}, {"design": "latin"}, "design"),
        ({"room": [1, 2]}, {"design": "central_composite"}, "middle level"),
        ({"room": [1, 2]}, {"design": "fractional", "resolution": 2}, "resolution"),
        ({"room": [1, 2]}, {"precision": 0.1}, "in step"),
        ({"room": [1, 2]}, {"what_if": [], "cycles": 100}, "list of points"),
        ({"room": [1, 2]}, {"what_if": {"mu": 2}, "cycles": 100}, "list of points"),
        ({f"x{i}": [1, 2] for i in range(20)}, {}, "plackett_burman"),
    ],
)
def test_bad_designs(factors, keywords, words):
    with pytest.raises(ds.ModelError, match=words):
        ds.sweep(lambda room: zoo.mm1(room=room), factors, **keywords)


def jobs(mu, room):
    chances = float(mu) ** -np.arange(room + 1)
    return chances @ np.arange(room + 1) / chances.sum()


def finite(room, mu=1.25):
    return zoo.mm1(1.0, mu, room)


def test_regression_errors_allow_for_common_random_numbers():
    swept = ds.sweep(finite, {"room": [5, 6]}, until=4e5, outputs=["jobs"], **RUN)
    paired = ds.compare({room: finite(room) for room in (5, 6)}, until=4e5, outputs=["jobs"], **RUN)
    metamodel = swept.metamodel(1)
    effect = metamodel.coefficients("jobs")["room"]
    near(effect, (jobs(1.25, 6) - jobs(1.25, 5)) / 2)
    assert effect.stderr == pytest.approx(paired.difference("jobs", 6, 5).stderr / 2, rel=0.3)
    assert "cannot be checked" in metamodel.warnings[0]


def test_validation_passes_a_true_model_and_fails_a_false_one():
    """The first of two clocks rings after 1 / (a + b), which is the polynomial here."""

    def race(x, y):
        rate = 1 / (3 + x + 0.5 * x * y + y * y)
        return zoo.Race().with_params(a=rate / 2, b=rate / 2)

    factors = {"x": [-1, 0, 1], "y": [-1, 0, 1]}
    swept = ds.sweep(race, factors, design="central_composite", replications=20_000, outputs=["time"], **RUN)
    right, wrong = swept.metamodel(2), swept.metamodel(1)
    for term, truth in {"1": 3, "x": 1, "y": 0, "x * x": 0, "x * y": 0.5, "y * y": 1}.items():
        near(right.coefficients("time")[term], truth, 0.02)
    near(right.predict(x=0.5, y=-0.5)["time"], 3.625, 0.02)
    assert right.validation("time")["valid"] and not right.warnings
    assert not wrong.validation("time")["valid"] and "more than noise explains" in wrong.warnings[0]
    near(wrong.predict(x=0, y=0)["time"], 3, 0.4)  # the error bar owns up to the misfit


def test_a_design_too_small_for_the_terms_is_an_error():
    factors = {"room": [2, 4], "mu": [1.0, 2.0], "idle": [0, 1]}
    swept = ds.sweep(lambda room, mu, idle: finite(room, mu), factors, design="plackett_burman", until=1e4, **RUN)
    assert len(swept.points) == 4 and "sojourn" in str(swept)
    assert list(swept.metamodel(1).coefficients("jobs")) == ["1", "room", "mu", "idle"]
    with pytest.raises(ds.ModelError, match="cannot tell 7 terms apart"):
        swept.metamodel(2)


def test_sfed_gives_the_twelve_scenarios_of_example_4_3_from_three_runs():
    rates = [{"mu": mu} for mu in (2, 1.5, 1.4, 1.25)]
    swept = ds.sweep(finite, {"room": [5, 10, 15]}, what_if=rates, cycles=10_000, outputs=["jobs", "sojourn"], **RUN)
    assert swept.runs == 3 and len(swept.points) == 12 and len({result.events for result in swept.results}) == 3
    for point, result in zip(swept.points, swept.results, strict=True):
        near(result["jobs"], jobs(**point), 0.03)
        near(result["sojourn"], (jobs(point["mu"], point["room"] - 1) + 1) / point["mu"], 0.03)
    near(swept.metamodel(3).predict(room=8, mu=1.45)["jobs"], jobs(1.45, 8), 0.1)


def lost(d):
    return 1 - 1 / (math.exp(-d) + d)


@pytest.mark.slow
def test_push_out_gives_a_constant_service_time_a_score():
    result = ds.steady_state(PushedOut(), until=5e5, gradient=True, **RUN)
    near(result["loss"], lost(0.8), 0.01)
    near(result.gradient("loss", "d"), slope(lost, 0.8), 0.02, "lr")
    near(result["throughput"], 1 - lost(0.8), 0.01)
    near(result.gradient("throughput", "d"), -slope(lost, 0.8), 0.03)
    near(ds.what_if(PushedOut(), [{"d": 0.6}], until=1e5, **RUN)[0]["loss"], lost(0.6), 0.02)


def test_a_sweep_of_a_model_names_the_function_that_it_needs():
    with pytest.raises(ds.ModelError, match=r"needs a function that builds a model, such as model\.with_params"):
        ds.sweep(zoo.mm1(), {"mu": [1.0, 2.0]}, until=100)
