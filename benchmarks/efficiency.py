"""Variance times processor time, beside another commit: `python benchmarks/efficiency.py [COMMIT] [--named]`.

Each system has one output. Runs have default keywords and one core, and are timed once compiled, with their pilots
and further runs. `--named` sets the default against each method that can be asked for by name instead.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from tables import show

import desim as ds
from desim.networks import Breakdowns, Periods, Rates, Shifts

ROOT = Path(__file__).resolve().parent.parent
FIRST_RELEASE, SEEDS, NAMED = "866a14b", (1, 2), ("ipa", "lr", "fd")


def agents():
    talk = ds.Param("talk", 5)
    pool = ds.Station(
        servers=100,
        arrivals=ds.Exponential(rate=ds.Param("calls", 20)),
        service=ds.LogNormal(mean=talk, sd=0.6 * talk),
        patience=ds.Exponential(mean=ds.Param("patience", 4)),
    )
    return ds.Network({"agents": pool})


def day_and_night():
    desk = ds.Station(
        arrivals=Rates(rates=[ds.Param("day", 3), 0.5], every=12),
        servers=Shifts(servers=[2, 3], every=12, end="resume"),
        service=ds.Exponential(rate=ds.Param("mu", 1)),
        patience=ds.Exponential(rate=0.05),
    )
    return ds.Network({"desk": desk}, periods=Periods(names=["am", "pm"], every=12))


def line(count, first, machine):
    """`machine` gives a station's keywords from its mean time, and `first` holds those that differ at the door."""
    specs = [machine(ds.Param(f"t{i + 1}", 1)) for i in range(count)]
    for i, spec in enumerate(specs[:-1]):
        spec["routing"] = f"m{i + 2}"
    specs[0] |= first
    return ds.Network({f"m{i + 1}": ds.Station(**spec) for i, spec in enumerate(specs)})


def steady_machines():
    breakdowns = Breakdowns(uptime=ds.Exponential(mean=100), repair=ds.Exponential(mean=4), when="busy")
    shared = {"capacity": 4, "when_full": "block", "breakdowns": breakdowns}
    door = {"arrivals": ds.Exponential(rate=0.75), "capacity": 8, "when_full": "lose"}
    return line(10, door, lambda mean: {"service": ds.Gamma(shape=25, mean=mean), **shared})


def long_line():
    door = {"arrivals": ds.Exponential(rate=0.6), "capacity": 6}
    return line(25, door, lambda mean: {"service": ds.Exponential(mean=mean)})


def example(name):
    return lambda: ds.load(ROOT / "models" / f"{name}.toml")


SYSTEMS = {
    "clinic": (example("clinic"), "doctors.wait", {"until": 2e7}),
    "emergency": (example("emergency"), "doctors.minor.wait", {"until": 2e7}),
    "production line": (example("production_line"), "system.sojourn", {"until": 6e6}),
    "call centre": (example("call_centre"), "agents.abandonment", {"until": 720, "replications": 2500}),
    "100 agents": (agents, "agents.abandonment", {"until": 2.5e5}),
    "day and night": (day_and_night, "desk.jobs", {"until": 2.5e6}),
    "10 steady machines": (steady_machines, "system.sojourn", {"until": 1.2e6}),
    "25 stations": (long_line, "system.sojourn", {"until": 7e5}),
}


def costs(name, gradient, seeds=SEEDS):
    """The variance times seconds of the value, or of each derivative; and the methods."""
    make, output, length = SYSTEMS[name]
    model, run = make(), ds.transient if "replications" in length else ds.steady_state
    found, methods = [], set()
    for seed in (seeds[0], *seeds):
        began = time.process_time()
        result = run(model, outputs=[output], gradient=gradient, seed=seed, workers=1, **length)
        seconds = time.process_time() - began
        estimates = [result.gradient(output, p) for p in model.parameters()] if gradient else [result[output]]
        found.append([estimate.stderr**2 * seconds for estimate in estimates])
        methods |= {estimate.method for estimate in estimates}
    return np.mean(found[1:], axis=0).tolist(), sorted(methods)


def measured_at(folder, name):
    command = [sys.executable, __file__, "--measure", name]
    found = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(folder)}, stdout=subprocess.PIPE, check=True)
    return json.loads(found.stdout)


def geometric_mean(numbers):
    return float(np.exp(np.mean(np.log(numbers))))


def ratios(above, below):
    """A derivative that is proved to be 0 has no variance, and is left out."""
    return [x / y for x, y in zip(above, below, strict=True) if y > 0]


def against(commit):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit, "desim"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name in SYSTEMS:
            (old_value, old_slopes), (value, slopes) = measured_at(folder, name), measured_at(ROOT, name)
            gains, methods = ratios(old_slopes[0], slopes[0]), ", ".join(slopes[1])
            rows.append([name, *ratios(old_value[0], value[0]), geometric_mean(gains), min(gains), max(gains), methods])
            print(*rows[-1], file=sys.stderr, flush=True)
    rows.append(["geometric mean", *(geometric_mean([row[k] for row in rows]) for k in (1, 2)), None, None, None])
    show(f"Times better than {commit}", ["system", "value", "derivatives", "least", "greatest", "methods"], rows)


def behind_the_named(name):
    default, cells = costs(name, True, SEEDS[:1])[0], []
    for method in NAMED:
        cells.append(None)
        with suppress(ds.GradientError):
            named = costs(name, method, SEEDS[:1])[0]
            cells[-1] = min(ratios(named, default))
    return [name, *cells]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=FIRST_RELEASE)
    parser.add_argument("--named", action="store_true")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.measure:
        print(json.dumps([costs(arguments.measure, gradient) for gradient in (False, True)]))
    elif arguments.named:
        title = "Times better than each named method, for the derivative where that is least"
        show(title, ["system", *NAMED], map(behind_the_named, SYSTEMS))
    else:
        against(arguments.commit)


if __name__ == "__main__":
    main()
