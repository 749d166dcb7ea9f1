"""`desim optimize`."""

from __future__ import annotations

import sys
from contextlib import ExitStack, redirect_stdout
from typing import Annotated, Any

import typer

from ..errors import ModelError
from ..kernel.traits import traits
from .progress import progress_bar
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
    show,
    tables,
    workers_for,
)

REPLICATIONS = 2000  # of the first runs, for a model that has a horizon
Option = typer.Option


def _bound(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise ModelError(f'--bound needs a name and two numbers, as in --bound mu=1.1:9, not "{text}"') from None
    return name.strip(), (low, high)


def optimize(
    file: File,
    minimize: Annotated[str | None, Option(help="An output or a formula; by default, the file's.")] = None,
    maximize: Annotated[str | None, Option(help="An output or a formula; by default, the file's.")] = None,
    bounds: Annotated[
        list[str] | None, Option("--bound", metavar="NAME=LOW:HIGH", help="A parameter to choose; repeatable.")
    ] = None,
    constraints: Annotated[
        list[str] | None, Option("--constraint", help='Such as "desk.wait <= 2"; repeatable.')
    ] = None,
    method: Annotated[str, Option(help="auto, approximation or counterpart.")] = "auto",
    until: Annotated[float | None, Option(help="The length of the first runs, or of each replication.")] = None,
    replications: Annotated[int | None, Option(help="For a transient objective: those of the first runs.")] = None,
    precision: Annotated[float | None, Option(help="The share of the objective that noise may cost.")] = None,
    max_events: Annotated[float | None, Option(help="The budget of the whole search.")] = None,
    max_seconds: Annotated[float | None, Option(help="The budget of the whole search.")] = None,
    settings: Settings = None,
    seed: Seed = None,
    confidence: Confidence = 0.95,
    engine: Engine = "auto",
    workers: Workers = None,
    cluster: Cluster = None,
    json: Json = False,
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
