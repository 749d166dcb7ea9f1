"""Models with known values and derivatives, as plain subclasses, by each method that is valid for them."""

import pytest
from checks import near
from zoo import Blocking, Counting, Machines, Priority, Queue, Race, Ring, Sharing, exp, mm1

import desim as ds
from desim import Param

# Each row: the model, its values, its derivatives, what gradient=True must use, and the other valid methods.
ROWS = {
    "M/M/1": (
        mm1,
        {"jobs": 4, "sojourn": 5},
        {("jobs", "lam"): 25, ("jobs", "mu"): -20, ("sojourn", "mu"): -25, ("throughput", "lam"): 1},
        "ipa",
        ["lr", "fd"],
    ),
    "M/M/3": (
        lambda: Counting(Param("lam", 2.4), Param("mu", 1), 3),
        {"jobs": 4.988764},
        {("jobs", "lam"): 8.562681, ("jobs", "mu"): -20.550436},
        "ipa",
        ["lr"],
    ),
    "M/Gamma/1": (
        lambda: Queue(exp(1), ds.Gamma(shape=Param("shape", 2), scale=Param("scale", 0.4))),
        {"jobs": 3.2},
        {("jobs", "shape"): 7.2, ("jobs", "scale"): 38},
        "ipa",
        ["lr"],
    ),
    "M/D/1": (
        lambda: Queue(exp(1), ds.Deterministic(value=Param("d", 0.8))),
        {"jobs": 2.4},
        {("jobs", "d"): 13},
        "ipa",
        [],
    ),
    "M/U/1": (
        lambda: Queue(exp(1), ds.Uniform(low=0, high=Param("b", 1.6))),
        {"jobs": 2.933333},
        {("jobs", "b"): 8.5},
        "ipa",
        [],
    ),
    "sharing, gamma": (
        lambda: Sharing(Param("lam", 0.7), ds.Gamma(shape=2, scale=Param("m", 1) / 2)),
        {"jobs": 2.333333},
        {("jobs", "lam"): 11.111111, ("jobs", "m"): 7.777778},
        "ipa",
        ["lr"],
    ),
    "sharing, fixed": (
        lambda: Sharing(0.7, ds.Deterministic(value=Param("m", 1))),
        {"jobs": 2.333333},
        {("jobs", "m"): 7.777778},
        "ipa",
        [],
    ),
    "feedback, rate": (
        lambda: Counting(0.5, Param("mu", 1), again=0.3),
        {"jobs": 2.5},
        {("jobs", "mu"): -8.75},
        "ipa",
        ["lr"],
    ),
    "feedback, chance": (
        lambda: Counting(0.5, 1, again=Param("p", 0.3)),
        {"jobs": 2.5},
        {("jobs", "p"): 12.5},
        "lr",
        ["fd"],
    ),
    "M/M/1/5": (
        lambda: mm1(room=5),
        {"jobs": 1.868332, "loss": 0.088819},
        {("jobs", "lam"): 3.332480, ("jobs", "mu"): -2.665984, ("loss", "mu"): -0.278153},
        "lr",
        [],
    ),
    "M/D/1/1": (
        lambda: Queue(exp(0.8), ds.Deterministic(value=Param("d", 1)), 1),
        {"jobs": 0.444444},
        {("jobs", "d"): 0.246914},
        "fd",
        [],
    ),
    "reneging": (
        lambda: Counting(Param("lam", 3), Param("mu", 1), 3, patience=Param("g", 0.5)),
        {"jobs": 3.561803},
        {("jobs", "lam"): 1.541065, ("jobs", "mu"): -3.658300, ("jobs", "g"): -1.929787},
        "lr",
        [],
    ),
    "ring": (Ring, {"first": 2.758294}, {("first", "mu1"): -1.633521, ("first", "mu2"): 1.089014}, "ipa", ["lr"]),
    "blocking": (
        Blocking,
        {"throughput": 0.735454},
        {("throughput", "mu1"): 0.193533, ("throughput", "mu2"): 0.192156},
        "lr",
        [],
    ),
    "priority": (Priority, {"urgent sojourn": 2, "routine sojourn": 6}, {("urgent sojourn", "lam1"): 1.25}, "lr", []),
}
QUICK = "M/M/1", "M/D/1", "M/M/1/5", "M/D/1/1", "ring", "priority"
CASES = [
    pytest.param(name, asked, marks=[] if name in QUICK else [pytest.mark.slow])
    for name, row in ROWS.items()
    for asked in (True, *row[4])
]


@pytest.mark.parametrize(("name", "asked"), CASES)
def test_steady_state(name, asked):
    make, values, derivatives, chosen, _ = ROWS[name]
    # A changed coin puts the streams out of step, and the error of a difference then falls only as a cube root.
    until = 1.2e7 if (name, asked) == ("feedback, chance", "fd") else 3e6
    result = ds.steady_state(make(), until=until, gradient=asked, seed=11)
    assert result.method == "regenerative"
    for output, truth in values.items():
        near(result[output], truth, 0.01)
    for (output, param), truth in derivatives.items():
        near(result.gradient(output, param), truth, 0.04, chosen if asked is True else asked)


@pytest.mark.parametrize(
    ("name", "asked"), [("M/M/1", "ipa"), ("M/M/1", "lr"), ("M/M/1/5", "lr"), ("ring", "lr"), ("ring", "ipa")]
)
def test_steady_state_without_regeneration(name, asked):
    make, values, derivatives, _, _ = ROWS[name]
    result = ds.steady_state(make(), until=1e7, method="batch_means", gradient=asked, seed=12)
    for output, truth in values.items():
        near(result[output], truth, 0.01, "batch_means")
    for (output, param), truth in derivatives.items():
        near(result.gradient(output, param), truth, 0.05, asked)
    assert not any("window" in warning for warning in result.warnings)


@pytest.mark.parametrize("asked", [True, "lr"])
def test_race(asked):
    result = ds.transient(Race(), replications=200_000, gradient=asked, seed=13)
    near(result["time"], 1 / 3, 0.01)
    near(result["a wins"], 1 / 3, 0.01)
    near(result.gradient("time", "a"), -1 / 9, 0.02, "ipa" if asked is True else "lr")
    near(result.gradient("a wins", "a"), 2 / 9, 0.02, "lr")
    near(result.gradient("wins", "a"), 1, 0.02)  # the rate of a counter up to a stopping event


@pytest.mark.parametrize("asked", [True, "lr", "fd"])
def test_machines_to_a_horizon(asked):
    result = ds.transient(Machines(), 8, replications=100_000, gradient=asked, seed=14)
    near(result["time down"], 15.662115, 0.005)
    near(result.gradient("time down", "failure"), 27.221633, 0.02)
    near(result.gradient("time down", "repair"), -7.136037, 0.02)
    if asked is True:
        assert result.gradient("down at the end", "repair").method == "lr"


def test_the_asymptotic_variance_of_mm1():
    result = ds.steady_state(mm1(), until=2e7, seed=15, controls=False)
    assert result["jobs"].stderr ** 2 * result.time == pytest.approx(1800, rel=0.3)


def test_second_derivatives():
    result = ds.steady_state(mm1(), until=6e6, hessian=True, outputs=["jobs"], seed=16)
    near(result.hessian("jobs", "mu"), 200, 0.12)
    near(result.hessian("jobs", "lam", "mu"), -225, 0.12)
    near(ds.transient(Race(), replications=400_000, hessian=True, seed=16).hessian("time", "a", "b"), 2 / 27, 0.03)
