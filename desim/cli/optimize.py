"""`desim optimize`."""

from __future__ import annotations

import sys
from contextlib import ExitStack, redirect_stdout
from typing import Any

import click
from click import option

from ..errors import ModelError
from ..kernel.traits import traits
from . import options
from .options import MODEL_FILE, integer, repeatable
from .progress import progress_bar
from .shared import (
    load_model,
    show,
    tables,
    workers_for,
)

REPLICATIONS = 2000  # of the first runs, for a model that has a horizon


def _bound(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise ModelError(f'--bound needs a name and two numbers, as in --bound mu=1.1:9, not "{text}"') from None
    return name.strip(), (low, high)


@click.command(epilog=MODEL_FILE)
@click.argument("file")
@option("--minimize", help="An output or a formula; by default, the file's.")
@option("--maximize", help="An output or a formula; by default, the file's.")
@repeatable("--bound", "bounds", metavar="NAME=LOW:HIGH", help="A parameter to choose; repeatable.")
@repeatable("--constraint", "constraints", help='Such as "desk.wait <= 2"; repeatable.')
@option("--method", default="auto", help="auto, approximation or counterpart.")
@option("--until", type=float, help="The length of the first runs, or of each replication.")
@option("--replications", type=integer, help="For a transient objective: those of the first runs.")
@option("--precision", type=float, help="The share of the objective that noise may cost.")
@option("--max-events", type=float, help="The budget of the whole search.")
@option("--max-seconds", type=float, help="The budget of the whole search.")
@options.of_runs
@options.json
def optimize(
    file: str,
    minimize: str | None,
    maximize: str | None,
    bounds: list[str] | None,
    constraints: list[str] | None,
    method: str,
    until: float | None,
    replications: int | None,
    precision: float | None,
    max_events: float | None,
    max_seconds: float | None,
    settings: list[str] | None,
    seed: int | None,
    confidence: float,
    engine: str,
    workers: int | None,
    cluster: str | None,
    json: bool,
) -> None:
    """Find the best values of parameters. The problem is the file's [optimize] table, with what the flags add."""
    from ..optimization import api

    with ExitStack() as stack:
        stack.enter_context(redirect_stdout(sys.stderr))
        model = load_model(file, settings)
        problem: dict[str, Any] = getattr(model, "problem", {})
        if minimize is None and maximize is None:
            minimize, maximize = problem.get("minimize"), problem.get("maximize")
        if (minimize is None) == (maximize is None):
            raise ModelError(
                "name one objective, with minimize or maximize, in the file's [optimize] table or as a flag"
            )
        bounded = problem.get("bounds", {}) | dict(map(_bound, bounds or ()))
        horizon = traits(model).horizon() or getattr(model, "horizon", None)
        if horizon is not None or traits(model).closes():
            until, replications = until or horizon, replications or REPLICATIONS
        optimum = api.optimize(
            model,
            minimize,
            maximize=maximize,
            bounds=bounded,
            constraints=[*problem.get("constraints", ()), *(constraints or ())],
            method=method,
            until=until,
            replications=replications,
            precision=precision,
            max_events=max_events,
            max_seconds=max_seconds,
            seed=seed,
            confidence=confidence,
            engine=engine,
            workers=workers_for(stack, workers, cluster),
            progress=stack.enter_context(progress_bar("share of the budget")),
        )
    show(optimum.to_json() if json else tables(optimum), optimum.warnings)
