"""A method of the user's own plugs in as desim's do, and the three parts of an experiment keep to themselves."""

import ast
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from checks import near
from zoo import exp, mm1

import desim as ds
from desim import Param
from desim.experiments.methods.catalogue import METHODS
from desim.methods import Claim, Collector, Method, Sums

PACKAGE = Path(ds.__file__).parent / "experiments"


class Products(Collector):
    def __init__(self, totals, channels, columns):
        super().__init__(columns * len(channels))
        self.totals, self.columns, self.scores = totals, columns, np.zeros(len(channels))
        self.links = [(i, x.source, x.arg, x.coefficient) for i, channel in enumerate(channels) for x in channel.links]

    def on_draw(self, sim, source, value):
        for i, index, arg, coefficient in self.links:
            if index == source.index:
                self.scores[i] += coefficient * source.law.score(value, arg)

    def end_unit(self, sim):
        for column in range(self.columns):
            for i in range(len(self.scores)):
                self.sums[column * len(self.scores) + i] += self.totals.unit[column] * self.scores[i]
        self.scores[:] = 0.0


@dataclass(frozen=True)
class ProductSums(Sums):
    products: np.ndarray


@dataclass(frozen=True)
class Textbook(Method):
    """The output of a replication times its score."""

    name = title = "textbook"
    sums = ProductSums
    channels: tuple = ()

    def claim(self, setting, param, links, obstacle):
        if not setting.study.allows(self.name):
            return None
        refused = {link: "it has no score" for link in links if link.no_score or setting.study.steady}
        return Claim(tuple(link for link in links if link not in refused), refused)

    def arrange(self, setting, plan, channels):
        return plan.adding(replace(self, channels=channels)) if channels else plan

    def width(self):
        return len(self.channels)

    def observers(self, rig):
        return [Products(rig.totals, self.channels, len(rig.plan.followed) + 1)]

    def collect(self, rig, products):
        return ProductSums(rig.rows(products).reshape(-1, products.columns, len(self.channels)))

    def differentiate(self, reading, gradient):
        products = reading.table.of(ProductSums).products
        gradient.series += gradient.through(products, gradient.columns(self, self.channels))


class Total(ds.Static):
    def __init__(self):
        rate = Param("rate", 2.0)
        self.one, self.other = self.input("one", exp(rate)), self.input("other", ds.Uniform(low=0, high=Param("b", 1)))
        self.total = self.tally("total")
        self.metric("scaled", self.total * rate)

    def evaluate(self, sim):
        sim.record(self.total, sim.sample(self.one) + sim.sample(self.other))


@pytest.mark.slow
def test_a_method_for_derivatives_shares_them_with_ours(tmp_path):
    asked = {"replications": 7_000_000, "gradient": True, "methods": [Textbook()], "seed": 1, "engine": "compiled"}
    result = ds.transient(Total(), checkpoint=tmp_path / "c.json", workers=2, **asked)
    near(result.gradient("total", "rate"), -0.25, 0.005, "textbook")
    near(result.gradient("scaled", "rate"), 0.5, 0.005, "textbook")
    near(result.gradient("total", "b"), 0.5, 0.005, "ipa")
    assert result.gradient("total", "b").reason == "not textbook: it has no score"
    assert "ProductSums" in (tmp_path / "c.json").read_text()
    assert ds.transient(Total(), checkpoint=tmp_path / "c.json", workers=1, **asked).gradients == result.gradients


class Forgetful(Textbook):
    differentiate = Method.differentiate


class Careless(Method):
    name = "careless"

    def controls(self, reading):
        return np.zeros(1)


@pytest.mark.parametrize(("method", "words"), [(Forgetful(), "must define differentiate"), (Careless(), "must give")])
def test_a_step_that_is_missing_or_wrong_is_named(method, words):
    with pytest.raises(ds.DesimError, match=words):
        ds.transient(Total(), replications=100, gradient=True, methods=[method], engine="python")


def test_it_can_be_asked_for_by_name():
    with pytest.raises(ds.GradientError, match='textbook is not valid for "lam": it has no score'):
        ds.steady_state(mm1(), 10, gradient="textbook", methods=[Textbook()])
    with pytest.raises(ds.ModelError, match="methods= takes instances"):
        ds.steady_state(mm1(), 10, methods=[Textbook])


def imports(path):
    nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
    return {"." * node.level + (node.module or "") for node in nodes}


def test_running_knows_no_statistics_and_results_no_running():
    running, results = (
        {x for path in (PACKAGE / name).glob("*.py") for x in imports(path)} for name in ("running", "results")
    )
    assert {x for x in running if re.match(r"\.\.\w|\.\.\.analysis", x)} == {
        "..results.storage",
        "...analysis.table",
        "...analysis.parallel",  # which replications a budget of time must finish
    }
    assert not {x for x in results if re.match(r"\.\.\w|\.\.\.(kernel|observers)", x)}


def test_the_driver_names_no_method():
    modules = {type(method).__module__.rpartition(".")[2] for method in METHODS}
    for path in PACKAGE.glob("*.py"):
        assert not {x for x in imports(path) if x.removeprefix(".methods.") in modules}, path.name


def test_experiments_leave_private_attributes_alone():
    """Those of their own module aside, and the steps that a subclass of Grouping takes with its accumulators."""
    found = [
        f"{path.name}: {ast.unparse(node)}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and node.attr != "_replace"
        if ast.unparse(node.value) not in ("self", "super()", "accumulator")
        if f"def {node.attr}(" not in path.read_text("utf-8")
    ]
    assert not found
