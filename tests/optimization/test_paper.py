"""A slice of benchmarks/kleijnen_rubinstein.py: single runs of the paper's size, beside the exact optima."""

import importlib
from pathlib import Path

import pytest

# The load at the optimum, and the standard deviation of the estimated rate over runs of 10,000 cycles at load 0.8.
SPREAD = {0.6: 0.010, 0.5: 0.012, 0.2: 0.039}


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("kleijnen_rubinstein")


@pytest.mark.parametrize("load", SPREAD)
def test_table_5_1(paper, load):
    (rate,) = paper.one_run(paper.exponential(v=1.25), f"sojourn + {paper.price(load)} * v", {"v": (1.05, 20)}, 10_000)
    assert rate == pytest.approx(1 / load, abs=4 * SPREAD[load])


@pytest.mark.parametrize(("station", "load"), [(0, 0.6), (1, 0.2)])
def test_table_5_3(paper, station, load):
    name = f"v{station + 1}"
    (rate,) = paper.one_run(paper.OneOfTwo(station), f"stay + {paper.price(load)} * {name}", {name: (1.05, 20)}, 10_000)
    assert rate == pytest.approx(1 / load, abs=4 * SPREAD[load])
