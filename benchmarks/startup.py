"""The wait for a first answer: `python benchmarks/startup.py [all]`. It takes under three minutes.

With `all` it takes a minute more, and times the models in Python too, where `desim run` needs no flag for them.

Commands are timed from start to exit, as multiples of `python -c "import numpy"`, which is timed before each.
A cold start has an empty cache. Python's own bytecode is there in every case, as it is after an installation.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import show

MODELS = Path(__file__).parent.parent / "models"
SHORT, COLD_RUNS, WARM_RUNS = ("tandem.toml", "emergency.toml"), 2, 5
IN_PYTHON = "inventory lindley machine_repair polling processor_sharing push_out single_server"
REPEATED = """
import statistics, sys, time
import desim as ds
model = ds.load(sys.argv[1])
for until in (1000, 100):
    times = []
    for seed in range(40):
        began = time.perf_counter()
        ds.steady_state(model, until=until, outputs="system.sojourn", seed=seed)
        times.append(time.perf_counter() - began)
    print(1000 * statistics.median(times))
"""


def python(cache, *arguments):
    """Its seconds, and what it printed."""
    began, environment = time.perf_counter(), os.environ | {"DESIM_CACHE": str(cache)}
    done = subprocess.run([sys.executable, *map(str, arguments)], env=environment, capture_output=True, check=True)
    return time.perf_counter() - began, done.stdout


def settle(cache):
    """Wait for the processes that tune code, so that they take nothing from the next command."""
    deadline = time.monotonic() + 60
    while any(cache.glob("*.claim.part")) and time.monotonic() < deadline:
        time.sleep(0.05)


def command(cache, name, *flags):
    seconds = python(cache, "-m", "desim", "run", MODELS / name, "--seed", 1, *flags)[0]
    settle(cache)
    return seconds


def short_runs(folder, name):
    units, cold, warm = [], [], []
    for k in range(COLD_RUNS + WARM_RUNS):
        cache = folder / f"{name}-{min(k, COLD_RUNS - 1)}"
        units.append(python(cache, "-c", "import numpy")[0])
        (cold if k < COLD_RUNS else warm).append(command(cache, name, "--until", "1e5"))
    unit, cold, warm = map(statistics.median, (units, cold, warm))
    return [name, unit, warm, warm / unit, cold, cold / unit]


def repeated(cache):
    python(cache, "-c", REPEATED, MODELS / SHORT[0])
    settle(cache)
    return [SHORT[0], *map(float, python(cache, "-c", REPEATED, MODELS / SHORT[0])[1].split())]


def examples(cache, names):
    """The first runs are not timed, so they need not wait for the tuners of those before."""
    for name in names:
        python(cache, "-m", "desim", "run", MODELS / name, "--seed", 1)
    settle(cache)
    return ([name, command(cache, name)] for name in names)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(folder / "bytecode"))
        command(folder / "first", SHORT[0], "--until", 100)
        header = ["model", "import numpy, s", "warm, s", "warm / numpy", "cold, s", "cold / numpy"]
        show("desim run --until 1e5", header, (short_runs(folder, name) for name in SHORT))
        header = ["model", "until=1000, ms", "until=100, which plans again, ms"]
        show("A repeated ds.steady_state", header, [repeated(folder / "examples")])
        names = sorted(path.name for path in MODELS.glob("*.toml"))
        names += [f"{name}.py" for name in IN_PYTHON.split() if "all" in sys.argv[1:]]
        show("desim run, with no flags but the seed", ["model", "warm, s"], examples(folder / "examples", names))


if __name__ == "__main__":
    main()
