"""One HTML page that works offline: the network, the estimates, what matters most, and sliders for what-if."""

from __future__ import annotations

import itertools
import json
import os
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from ..analysis.intervals import t_quantile
from ..errors import DesimError, ModelError
from ..experiments.results.result import Result
from ..experiments.results.storage import strict, write_atomically
from ..kernel.model import Model
from ..kernel.traits import traits
from ..library.networks.network import Network
from ..optimization.metamodels import Metamodel
from ..optimization.regression import FREEDOM
from .diagram import diagram
from .elasticities import elasticities

MOST_SLIDERS, MOST_SHOWN, REACH = 5, 40, 0.25  # the last as a share of a parameter's value
ALIAS_DIGITS = 4
BUDGET = 2e7  # events, for all the runs behind the sliders


def _ranking(result: Result) -> list[str]:
    """The outputs that vary, with those first that a reader most likely came for."""
    varied = [name for name, estimate in result.items() if estimate.stderr > 0]
    return sorted(varied, key=lambda name: ("." in name, name != "system.sojourn", not name.startswith("system.")))[
        :MOST_SHOWN
    ]


def _region(model: Model, result: Result, steady: bool) -> dict[str, tuple[float, float]]:
    """The parameters that matter most, each as far as the model stays valid and well short of unstable."""
    weights = [elasticities(result, name) for name in _ranking(result)]
    params = sorted(
        (p for p, x in result.params.items() if x), key=lambda p: -sum(abs(w[p].value) for w in weights if p in w)
    )
    values = {p: result.params[p] for p in params[:MOST_SLIDERS]}

    def highest_load(network: Any) -> float:
        loads = network.loads().items() if steady and isinstance(network, Network) else ()
        return max((load for _, load in loads if load < 1), default=0.0)

    def allowed(changes: dict[str, float]) -> bool:
        try:
            moved = model.with_params(**changes)
            traits(moved).check(steady)
        except ModelError:
            return False
        return highest_load(moved) <= (1 + highest_load(model)) / 2 + 0.05

    ends = {
        p: [
            next((x * (1 + sign * REACH / 2**k) for k in range(6) if allowed({p: x * (1 + sign * REACH / 2**k)})), x)
            for sign in (-1, 1)
        ]
        for p, x in values.items()
    }
    for _ in range(12):
        if all(allowed(dict(zip(ends, corner, strict=True))) for corner in itertools.product(*ends.values())):
            break
        ends = {p: [values[p] + 0.75 * (end - values[p]) for end in pair] for p, pair in ends.items()}
    return {p: (min(pair), max(pair)) for p, pair in ends.items() if pair[0] != pair[1]}


def metamodel_for(model: Model, result: Result, **keywords: Any) -> Metamodel | None:
    """A metamodel around the result's parameters. `keywords` may give `until`, for a transient one, and `workers`."""
    steady = "warmup" in result.details or "cycles" in result.details
    region, outputs = _region(model, result, steady), _ranking(result)
    if not region or not outputs:
        return None
    share = min(
        1.0, (BUDGET if result.engine == "compiled" else BUDGET / 100) / (5 + 4 * len(region)) / max(result.events, 1)
    )
    if steady:
        keywords |= {"until": result.time * share, "method": "auto"}  # a steady state, even if there is a horizon
    else:
        keywords["replications"] = max(int(result.details["replications"] * share), 64)
    return Metamodel.fit(
        model, region, outputs=outputs, seed=result.seed, engine=result.engine, confidence=result.confidence, **keywords
    )


def _paragraphs(warnings: list[str]) -> str:
    return "".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings)


def write_page(path: str | os.PathLike[str], title: str, model: Model, result: Result, **keywords: Any) -> None:
    notes, metamodel = list(result.warnings), None
    try:
        metamodel = metamodel_for(model, result, **keywords)
    except DesimError as error:
        notes.append(f"there are no sliders, since no metamodel could be fitted: {error}")
    data = {
        "elasticities": [
            [name, [[p, e.value, e.low, e.high] for p, e in list(found.items())[:MOST_SHOWN]]]
            for name in _ranking(result)
            if (found := elasticities(result, name))
        ],
        "metamodel": metamodel and _as_lists(metamodel),
        "reach": float(t_quantile((1 + result.confidence) / 2, FREEDOM)),
    }
    estimates, *others = result._sections()
    doubts = [f"The runs behind the sliders: {w}" for w in metamodel.warnings if w not in notes] if metamodel else []
    if metamodel and not metamodel._fits:  # the sliders' part of the page stays hidden
        notes, doubts, data["metamodel"] = notes + doubts, [], None
    assets = files(__package__)
    page = Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
        title=escape(title),
        heading=escape(result._heading()).replace("\n", "<br>"),
        warnings=_paragraphs(notes),
        doubts=_paragraphs(doubts),
        diagram=f'<h2>The network</h2><div class="wide">{diagram(model, result)}</div>'
        if isinstance(model, Network)
        else "",
        estimates=estimates.html(),
        others="".join(section.html() for section in others if section.rows),
        data=json.dumps(strict(data)).replace("<", "\\u003c"),  # so that no name can end the script
        style=assets.joinpath("page.css").read_text("utf-8"),
        script=assets.joinpath("page.js").read_text("utf-8"),
    )
    write_atomically(path, page.encode(errors="replace"))


def _as_lists(metamodel: Metamodel) -> dict[str, Any]:
    """JavaScript reorders keys that look like numbers."""
    region = [[name, *ends, metamodel.defaults[name]] for name, ends in metamodel.region.items()]
    outputs = metamodel._data()["outputs"]
    for fit in outputs.values():  # it is the largest part of the page, and only widens the intervals
        fit["alias"] = [[round(x, ALIAS_DIGITS) for x in row] for row in fit["alias"]]
    return {"region": region, "outputs": list(outputs.items())}
