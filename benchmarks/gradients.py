"""What `gradient=True` makes of the models built to break it: `python benchmarks/gradients.py`."""

import sys
import time
from pathlib import Path

from tables import show

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from traps import TRAPS


def row(name, trap):
    trap.run(workers=1)  # it compiles
    began = time.perf_counter()
    found = trap.run(seed=22, workers=1).gradient(trap.output, trap.param)
    cost = (found.stderr / (trap.truth or 1)) ** 2 * (time.perf_counter() - began)
    return [name, float(trap.truth), found, found.method, cost]


if __name__ == "__main__":
    header = ["model", "truth", "estimate", "method", "relative variance x seconds"]
    show("The zoo", header, (row(*item) for item in TRAPS.items()))
