"""The commands, and what becomes of their errors."""

from __future__ import annotations

import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

import click

from .._version import __version__
from ..compiler.source import PACKAGE
from ..errors import DesimError, DesimWarning, SimulationError
from . import data, optimize, planning, run
from .shared import say

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order of their use, not of the alphabet."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # Click would report it as a failure
            sys.exit(INTERRUPTED)


@click.group(
    cls=Commands,
    commands=[run.run, planning.plan, optimize.optimize, data.fit, data.analyze],
    context_settings={"show_default": True},
)
@click.version_option(__version__, message="desim %(version)s")
def app() -> None:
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
            libraries = (PACKAGE, os.path.dirname(click.__file__))
            own = [frame for frame in report.stack if not frame.filename.startswith(libraries)]
            if own or hasattr(error, "__notes__"):
                report.stack[:] = own
            sys.stderr.writelines(report.format())
            sys.exit(FAILED)
