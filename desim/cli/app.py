"""The commands, and what becomes of their errors."""

from __future__ import annotations

import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from .._version import __version__
from ..compiler.source import PACKAGE
from ..errors import DesimError, DesimWarning, SimulationError
from . import data, optimize, planning, run
from .shared import say

BAD_INPUT, FAILED = 2, 1

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (run.run, planning.plan, optimize.optimize, data.fit, data.analyze):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"desim {__version__}")
        raise typer.Exit


@app.callback()
def _root(version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False) -> None:
    """Discrete-event simulation, with every derivative from one run."""


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name must not end the run in a terminal that cannot show it
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", DesimWarning)
        warnings.filterwarnings("ignore", "running in the interpreter")  # the result says so itself
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            app(arguments, prog_name="desim")
        except DesimError as error:
            say(
                "error",
                "; ".join([str(error), *getattr(error, "__notes__", ())[:1]])
                .partition(f"; raised in compiled code at {PACKAGE}")[0]
                .replace("ds.transient", "--transient"),
            )
            sys.exit(FAILED if isinstance(error, SimulationError) else BAD_INPUT)
        except MemoryError:
            say("error", "the memory ran out; is there a queue or a list that grows without end?")
            sys.exit(FAILED)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(FAILED)
        except Exception as error:  # the model's own code has failed, and its author needs to see where
            report = traceback.TracebackException.from_exception(error)
            libraries = (PACKAGE, os.path.dirname(typer.__file__))
            own = [frame for frame in report.stack if not frame.filename.startswith(libraries)]
            if own or hasattr(error, "__notes__"):
                report.stack[:] = own
            sys.stderr.writelines(report.format())
            sys.exit(FAILED)
