"""`desim run`."""

from __future__ import annotations

import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from ..experiments.api import steady_state, transient
from ..library.networks.network import Network
from ..library.networks.traits import NetworkTraits
from ..library.networks.visits import Visits
from ..report.page import write_page
from .shared import (
    Cluster,
    Confidence,
    Engine,
    File,
    Json,
    Seed,
    Settings,
    Workers,
    load_model,
    progress_bar,
    say,
    show,
    workers_for,
)

PRECISION, BUDGET, PATIENCE = 0.05, 4e7, 20.0  # with no flags: the half-width, and the events and seconds to get it in
Option = typer.Option


def run(
    file: File,
    until: Annotated[float | None, Option(help="The length of the run, or of each replication.")] = None,
    cycles: Annotated[int | None, Option(help="Run for this many regenerative cycles.")] = None,
    replications: Annotated[int | None, Option(help="Estimate transient means from this many replications.")] = None,
    precision: Annotated[float | None, Option(help="Run until half-widths are this share of the estimates.")] = None,
    tolerance: Annotated[float | None, Option(help="Run until half-widths are this small.")] = None,
    max_events: Annotated[float | None, Option(help="The budget of a run to a precision.")] = None,
    max_seconds: Annotated[float | None, Option(help="The budget of a run to a precision.")] = None,
    is_transient: Annotated[
        bool | None, Option("--transient/--steady", help="By default, transient if the model has a horizon, or ends.")
    ] = None,
    method: Annotated[str | None, Option(help="For a steady state: regenerative, batch_means and so on.")] = None,
    warmup: Annotated[float | None, Option(help="The time to leave out; found automatically by default.")] = None,
    gradient: Annotated[str, Option(help="auto, ipa, lr, fd or none.")] = "auto",
    outputs: Annotated[
        list[str] | None, Option("--output", help="An output or a formula to estimate; repeatable.")
    ] = None,
    params: Annotated[list[str] | None, Option("--param", help="A parameter to differentiate in; repeatable.")] = None,
    controls: Annotated[
        bool | None, Option("--controls/--no-controls", help="Use every control variate, or none.")
    ] = None,
    settings: Settings = None,
    seed: Seed = None,
    confidence: Confidence = 0.95,
    engine: Engine = "auto",
    workers: Workers = None,
    cluster: Cluster = None,
    checkpoint: Annotated[Path | None, Option(help="Keep finished pieces in this file, and resume from it.")] = None,
    visits: Annotated[Path | None, Option(help="Write a record of each visit to this CSV file.")] = None,
    report: Annotated[Path | None, Option(help="Write an HTML page with the results and what-if sliders.")] = None,
    json: Json = False,
) -> None:
    """Estimate every output, and its derivative in every parameter, with intervals."""
    out = sys.stdout
    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))  # a model's own printing must not spoil the result
        model = load_model(file, settings)
        horizon = getattr(model, "horizon", None)
        if is_transient is None:
            ends = horizon is not None or (isinstance(model, Network) and until is None and NetworkTraits(model).ends())
            is_transient = replications is not None or (ends and cycles is None and method is None)
        length = replications if is_transient else until if cycles is None else cycles
        if length is None and precision is None and tolerance is None:
            precision, max_events, max_seconds = PRECISION, max_events or BUDGET, max_seconds or PATIENCE
        options: dict[str, Any] = {"cycles": cycles, "replications": replications, "method": method, "warmup": warmup}
        options = {name: x for name, x in options.items() if x is not None}
        until, pool = horizon if is_transient and until is None else until, workers_for(stack, workers, cluster)
        bar = stack.enter_context(ExitStack())
        result = (transient if is_transient else steady_state)(
            model,
            until,
            gradient=False if gradient == "none" else gradient,
            outputs=outputs,
            params=params,
            precision=precision,
            tolerance=tolerance,
            max_events=max_events,
            max_seconds=max_seconds,
            controls=controls,
            seed=seed,
            confidence=confidence,
            engine=engine,
            workers=pool,
            checkpoint=checkpoint,
            observers=[Visits(visits)] if visits else [],
            progress=bar.enter_context(progress_bar("running")),
            **options,
        )
        bar.close()
        try:
            if report:
                write_page(
                    report, Path(file).name, model, result, workers=pool, **({"until": until} if is_transient else {})
                )
                say("report", report)
        finally:  # a page that cannot be written must not cost the result
            with redirect_stdout(out):
                show(result, result.to_json() if json else None)
