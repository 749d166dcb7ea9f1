"""The kinds of flag, and the flags that several commands have."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from click import option

PATH = click.Path(path_type=Path)
MODEL_FILE = "FILE is a .toml network, or file.py:Name for a model class, function or instance."
CSV_FILE = "FILE is a CSV file."


def integer(text: str) -> int:
    """Also as 1e6 or 20.0."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        number = float(text)
        if number.is_integer() and abs(number) < 2**53:  # beyond that, a float may be another number
            return int(number)
    raise ValueError(f"{text!r} is not a whole number, or must be written out")


def repeatable(*names: str, **keywords: Any) -> Any:
    """Its value is a list, or None if it is not given."""
    return option(*names, multiple=True, callback=lambda context, flag, given: list(given) or None, **keywords)


def switch(*names: str, help: str) -> Any:
    """As "--on/--off", it is None if neither is given."""
    return option(*names, default=None, help=help) if "/" in names[0] else option(*names, is_flag=True, help=help)


settings = repeatable("--set", "settings", metavar="NAME=VALUE", help="Change a parameter; repeatable.")
seed = option("--seed", type=integer, help="For the same numbers again. Without it, one is chosen and shown.")
json = switch("--json", help="Write JSON to standard output.")
confidence = option("--confidence", default=0.95, help="The level of the intervals.")
engine = option("--engine", default="auto", help="auto, compiled or python.")
workers = option("--workers", type=integer, help="How many cores to use; all by default.")
cluster = option("--cluster", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")


def of_runs(command: Any) -> Any:
    """The flags of every command that simulates."""
    for flag in reversed((settings, seed, confidence, engine, workers, cluster)):
        command = flag(command)
    return command
