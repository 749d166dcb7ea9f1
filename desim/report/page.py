"""One HTML page that works offline: the answer, the network, what matters most, and sliders for what-if."""

from __future__ import annotations

import json
import os
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from ..analysis.intervals import t_quantile
from ..errors import DesimError
from ..experiments.results.result import Result
from ..experiments.results.storage import strict, write_atomically
from ..kernel.model import Model, declared
from ..library.networks.network import Network
from ..optimization.metamodels import Metamodel
from ..optimization.regression import FREEDOM
from .advice import advice
from .diagram import diagram
from .elasticities import elasticities
from .glance import glance_at, is_steady
from .periods import by_period
from .sliders import metamodel_for, ranking
from .summary import Summary

ALIAS_DIGITS, MOST_BARS = 4, 12


def _paragraphs(warnings: list[str]) -> str:
    return "".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings)


def _answer(summary: Summary) -> str:
    cards = "".join(f"<div><small>{escape(name)}</small>{escape(text)}</div>" for name, text in summary.figures().rows)
    drivers = "".join(f"<li>{escape(line)}</li>" for line in summary.drivers())
    tables = "".join(section.html() for section in summary.places() if section.rows)
    lead = f'<p class="lead">{escape(summary.bottleneck())}</p>'
    basis = f'<p class="quiet">{escape(summary.basis())}</p>'
    return f'{lead}<div class="cards">{cards}</div><ul>{drivers}</ul>{tables}{basis}'


def write_page(path: str | os.PathLike[str], title: str, model: Model, result: Result, **keywords: Any) -> None:
    glance = glance_at(model, is_steady(result))
    summary = Summary(glance, result) if {*glance.outputs} <= {*result} else None
    notes, metamodel = advice(glance, result), None
    try:
        metamodel = metamodel_for(model, result, **keywords)
    except DesimError as error:
        notes.append(f"there are no sliders, since no metamodel could be fitted: {error}")
    data = {
        "elasticities": [
            [name, [[p, e.value, e.low, e.high] for p, e in list(found.items())[:MOST_BARS]]]
            for name in ranking(model, result)
            if (found := elasticities(result, name))
        ],
        "metamodel": metamodel and _as_lists(metamodel, declared(model).whole),
        "reach": float(t_quantile((1 + result.confidence) / 2, FREEDOM)),
    }
    estimates, *others = result._sections()
    doubts = (
        [f"The runs behind the sliders: {w}" for w in metamodel.warnings if w not in result.warnings]
        if metamodel
        else []
    )
    if metamodel and not metamodel._fits:  # the sliders' part of the page stays hidden
        notes, doubts, data["metamodel"] = notes + doubts, [], None
    assets = files(__package__)
    page = Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
        title=escape(title),
        heading=escape(result._heading()).replace("\n", "<br>"),
        warnings=_paragraphs(notes),
        doubts=_paragraphs(doubts),
        answer=_answer(summary) if summary else "",
        diagram=f"<h2>The network</h2>{diagram(model, result)}" if isinstance(model, Network) else "",
        periods=by_period(model, result) if isinstance(model, Network) else "",
        estimates=estimates.html(),
        others="".join(section.html() for section in others if section.rows),
        data=json.dumps(strict(data)).replace("<", "\\u003c"),  # so that no name can end the script
        style=assets.joinpath("page.css").read_text("utf-8"),
        script=assets.joinpath("page.js").read_text("utf-8"),
    )
    write_atomically(path, page.encode(errors="replace"))


def _as_lists(metamodel: Metamodel, whole: frozenset[str]) -> dict[str, Any]:
    """JavaScript reorders keys that look like numbers."""
    region = [[name, *ends, metamodel.defaults[name], name in whole] for name, ends in metamodel.region.items()]
    outputs = metamodel._data()["outputs"]
    for fit in outputs.values():  # it is the largest part of the page, and only widens the intervals
        fit["alias"] = [[round(x, ALIAS_DIGITS) for x in row] for row in fit["alias"]]
    return {"region": region, "outputs": list(outputs.items())}
