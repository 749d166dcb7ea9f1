"""`desim plan`."""

from __future__ import annotations

import math
import sys
from typing import Any

import click
import numpy as np
from click import option

from ..analysis.display import Section
from ..errors import ModelError
from ..experiments.api import transient
from ..experiments.results.storage import to_json
from ..experiments.study import check_positive
from ..inputs.fitting import doubts_about
from ..kernel.model import declared
from ..kernel.traits import traits
from ..library.networks.network import Network
from ..library.networks.traffic import Graph
from . import options
from .options import MODEL_FILE
from .run import PRECISION
from .shared import load_model, say

PILOT_EVENTS = 3e5
FEWEST = 10  # replications; an interval from fewer says little


def _bottleneck(network: Network, loads: dict[str, float]) -> str:
    return network.nodes[int(np.nan_to_num([loads[name] for name in network.plan.stations]).argmax())].name


def _replications(network: Network, precision: float, confidence: float) -> dict[str, Any]:
    """No formula covers a day that starts empty and may be overloaded, so a short pilot gives the variance."""
    check_positive("precision", precision)
    loads = Graph(network, network.plan.open_until).named_loads()
    station = _bottleneck(network, loads)
    outputs = [f"{station}.wait", f"{station}.sojourn"]
    goal = {"precision": precision, "max_events": PILOT_EVENTS, "confidence": confidence}
    pilot = transient(network, outputs=outputs, seed=0, workers=1, **goal)  # type: ignore[arg-type]
    output = next((name for name in outputs if pilot[name].value > 0 and pilot[name].half_width >= 0), None)
    if output is None:
        raise ModelError(f'nothing can be planned: a pilot run saw no wait and no sojourn that varies at "{station}"')
    done = pilot.details["replications"]
    needed = max(math.ceil(done * (pilot[output].half_width / (precision * pilot[output].value)) ** 2), FEWEST)
    found = {"station": station, "load": loads[station], "output": output, "horizon": network.horizon}
    found |= {"replications": needed, "time": pilot.time * needed / done, "events": pilot.events * needed / done}
    return found | {"loads": loads}


@click.command(epilog=MODEL_FILE)
@click.argument("file")
@option("--precision", default=PRECISION, help="The half-width wanted, as a share of the estimate.")
@options.settings
@options.confidence
@options.json
def plan(file: str, precision: float, settings: list[str] | None, confidence: float, json: bool) -> None:
    """Give each station's load, and the run length that the bottleneck needs; with a horizon, the replications."""
    network = load_model(file, settings)
    if not isinstance(network, Network):
        raise ModelError("planning needs a network; for one queue, see desim.analysis.run_length")
    is_steady = network.horizon is None and network.closing is None
    if is_steady:
        found = network.run_length(precision, confidence) | {"loads": network.loads()}
        measure, flag = "wait", f"--until {found['time']:.2g}"
    else:
        found = _replications(network, precision, confidence)
        end = "over the day" if network.horizon is None else f"up to the horizon of {network.horizon:g}"
        measure = f"{found['output'].rpartition('.')[2]} {end}"
        flag = f"--replications {found['replications']}"
    warnings = [*doubts_about(declared(network).leaves), *traits(network).check(is_steady)]
    if json:
        sys.stdout.write(to_json({"format": 1, "kind": "plan", **found, "warnings": warnings}))
    else:
        print(Section(["station", "load"], [[name, f"{load:.3f}"] for name, load in found["loads"].items()]).text())
        print(
            f"\nThe bottleneck is {found['station']!r}. For its mean {measure} to within {100 * precision:g}%, "
            f"run with {flag} (about {found['events']:.1g} events)."
        )
    for warning in warnings:
        say("warning", warning)
