"""`desim run`."""

from __future__ import annotations

import sys
from contextlib import ExitStack, redirect_stdout
from itertools import product
from pathlib import Path
from typing import Any

import click
from click import option

from ..errors import ModelError
from ..experiments.driver import Driver
from ..experiments.reporting import results
from ..experiments.results.result import Result
from ..experiments.study import Study
from ..kernel.model import Model
from ..kernel.traits import traits
from ..library.networks.network import Network
from ..library.networks.traits import NetworkTraits
from ..library.networks.visits import Visits
from ..report.advice import advice
from ..report.glance import Glance, glance_at
from ..report.summary import Summary
from . import options
from .options import MODEL_FILE, PATH, integer, repeatable, switch
from .progress import progress_bar
from .shared import (
    load_model,
    say,
    show,
    tables,
    workers_for,
)

PRECISION, BUDGET, PATIENCE = 0.05, 4e7, 20.0  # with no flags: the half-width, and the events and seconds to get it in
ANY_WIDTH = 1e6


@click.command(epilog=MODEL_FILE)
@click.argument("file")
@option("--until", type=float, help="The length of the run, or of each replication.")
@option("--cycles", type=integer, help="Run for this many regenerative cycles.")
@option("--replications", type=integer, help="Estimate transient means from this many replications.")
@option("--precision", type=float, help="Run until half-widths are this share of the estimates.")
@option("--tolerance", type=float, help="Run until half-widths are this small.")
@option("--max-events", type=float, help="The budget of a run to a precision.")
@option("--max-seconds", type=float, help="The budget of a run to a precision.")
@switch("--transient/--steady", "is_transient", help="By default, transient if the model has a horizon, or ends.")
@option("--method", help="For a steady state: regenerative, batch_means and so on.")
@option("--warmup", type=float, help="The time to leave out; a steady state finds it by itself.")
@option("--gradient", default="auto", help="auto, ipa, lr, fd or none.")
@repeatable("--output", "outputs", help="An output or a formula to estimate; repeatable.")
@repeatable("--param", "params", help="A parameter to differentiate in; repeatable.")
@switch("--controls/--no-controls", help="Use every control variate, or none.")
@options.of_runs
@option("--checkpoint", type=PATH, help="Keep finished pieces in this file, and resume from it.")
@option("--visits", type=PATH, help="Write a record of each visit to this CSV file.")
@option("--report", type=PATH, help="Write an HTML page with the results and what-if sliders.")
@options.json
@switch("--all", "everything", help="Give every output and derivative, not the summary.")
@repeatable("--vary", "varied", metavar="NAME=LOW:HIGH", help="Compare a parameter's values; repeatable.")
def run(
    file: str,
    until: float | None,
    cycles: int | None,
    replications: int | None,
    precision: float | None,
    tolerance: float | None,
    max_events: float | None,
    max_seconds: float | None,
    is_transient: bool | None,
    method: str | None,
    warmup: float | None,
    gradient: str,
    outputs: list[str] | None,
    params: list[str] | None,
    controls: bool | None,
    settings: list[str] | None,
    seed: int | None,
    confidence: float,
    engine: str,
    workers: int | None,
    cluster: str | None,
    checkpoint: Path | None,
    visits: Path | None,
    report: Path | None,
    json: bool,
    everything: bool,
    varied: list[str] | None,
) -> None:
    """Give the loads, waits and losses, the bottleneck and the parameters that matter most, with intervals."""
    out = sys.stdout
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))  # a model's own printing must not spoil the result
        bar = stack.enter_context(ExitStack())
        progress = bar.enter_context(progress_bar("running"))
        model = load_model(file, settings)
        if is_transient is None:
            is_transient = replications is not None or (_ends(model, until) and cycles is None and method is None)
        steady, glance = not is_transient, glance_at(model, not is_transient)
        given = {"cycles": cycles, "replications": replications, "method": method, "warmup": warmup, "seed": seed}
        given |= {"precision": precision, "tolerance": tolerance, "max_events": max_events, "max_seconds": max_seconds}
        keywords: dict[str, Any] = {name: x for name, x in given.items() if x is not None}
        keywords |= {"until": getattr(model, "horizon", None) if is_transient and until is None else until}
        keywords |= {"outputs": outputs, "confidence": confidence, "engine": engine, "progress": progress}
        keywords["workers"] = workers_for(stack, workers, cluster)
        length = replications if is_transient else until if cycles is None else cycles
        is_unsized = length is None and precision is None and tolerance is None
        if is_unsized:
            keywords = {"precision": PRECISION, "max_events": BUDGET, "max_seconds": PATIENCE} | keywords
        if varied:
            from .vary import vary

            if checkpoint or visits or report:
                raise ModelError("--vary makes many runs, so it takes no --checkpoint, --visits or --report")
            keywords |= _aims(glance, [], None) if is_unsized and not outputs else {}
            table = vary(model, varied, glance, steady, keywords)
            bar.close()
            with redirect_stdout(out):
                return show(table.to_json() if json else table.text(), table.comparison.warnings)
        keywords |= {"gradient": False if gradient == "none" else gradient, "params": params, "controls": controls}
        keywords |= {"checkpoint": checkpoint, "observers": [Visits(visits)] if visits else []}
        is_brief = not (everything or json or outputs or params)
        result = _result(model, steady, keywords, glance, is_unsized, is_brief and not (report or checkpoint))
        bar.close()
        try:
            if report:
                from ..report.page import write_page

                further = {"until": keywords["until"], "warmup": warmup} if is_transient else {}
                with progress_bar("fitting the report's sliders") as progress:
                    further |= {"workers": keywords["workers"], "progress": progress}
                    write_page(report, Path(file).name, model, result, **further)
                say("report", report)
        finally:  # a page that cannot be written must not cost the result
            with redirect_stdout(out):
                if is_brief:
                    show(Summary(glance, result).text(), advice(glance, result))
                else:
                    show(result.to_json() if json else tables(result), result.warnings)


def _ends(model: Model, until: float | None) -> bool:
    if getattr(model, "horizon", None) is not None or traits(model).closes():
        return True
    return isinstance(model, Network) and until is None and NetworkTraits(model).ends()


def _aims(glance: Glance, params: list[str], study: Study | None) -> dict[str, Any]:
    """The default precision is for what the summary shows. Of the rest of a study, only a sound interval is asked."""
    relative, absolute = glance.aims(PRECISION, params)
    others = [*study.wanted, *product(study.headlines or (), params)] if study else []
    return {"precision": dict.fromkeys(others, ANY_WIDTH) | relative, "tolerance": absolute}


def _result(
    model: Model, steady: bool, keywords: dict[str, Any], glance: Glance, is_unsized: bool, is_brief: bool
) -> Result:
    """A brief run estimates only what the summary shows."""
    study = Study.of(model, steady, keywords | ({"outputs": glance.outputs} if is_brief and glance.outputs else {}))
    if is_brief or (is_unsized and not keywords["outputs"]):
        study.headlines = [figure.output for figure in glance.headlines] if is_brief else list(study.wanted)
    if is_unsized and not keywords["outputs"]:
        aims = _aims(glance, study.wanted_params, study)
        study.precision, study.tolerance = aims["precision"], aims["tolerance"]
    return results(Driver(study).find())[0]
