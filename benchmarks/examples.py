"""The speed of four example networks, beside another checkout: `python benchmarks/examples.py FOLDER`.

Both use the plain estimator on one core, and are timed once compiled, with their set-up and analysis. Each has a
process of its own. They take turns, since a machine's speed drifts, and each figure is the median of the rounds.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
from tables import show

import desim as ds

ROOT = Path(__file__).resolve().parent.parent
ROUNDS = 3
EXAMPLES = {  # each with one output, and a length of about 8 million events
    "clinic": ("doctors.wait", {"until": 1.5e7}),
    "emergency": ("doctors.minor.wait", {"until": 2.5e7}),
    "production_line": ("system.sojourn", {"until": 5.5e6}),
    "call_centre": ("agents.abandonment", {"until": 720, "replications": 2000}),
}


@cache
def load(name):
    """A fitted law is fixed at its estimates, since versions differ in the runs that they spend on its uncertainty."""
    path = ROOT / "models" / f"{name}.toml"
    model = ds.load(path)
    fitted = [f"{param.split('.')[-1]} = {x}" for param, x in model.parameters().items() if ".service." in param]
    if not fitted:
        return model
    with tempfile.TemporaryDirectory() as folder:
        fixed = Path(folder) / path.name
        fixed.write_text(re.sub(r'file = "[^"]*", column = "[^"]*"', ", ".join(fitted), path.read_text()))
        return ds.load(fixed)


def run(name, which):
    """Million events a second, and the output's estimate."""
    model, (output, length) = load(name), EXAMPLES[name]
    experiment = ds.transient if "replications" in length else ds.steady_state
    outputs = [output] if which == "one" else None
    began = time.perf_counter()
    result = experiment(model, outputs=outputs, controls=False, engine="compiled", seed=1, workers=1, **length)
    return result.events / (time.perf_counter() - began) / 1e6, result[output].value


def serve():
    """Answer each line of input with a run."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(*run(*line.split()), flush=True)


def ask(server, name, which):
    print(name, which, file=server.stdin, flush=True)
    return [float(x) for x in server.stdout.readline().split()]


def row(servers, name, which):
    rounds = np.array([[ask(server, name, which) for server in servers] for _ in range(1 + ROUNDS)])[1:]
    (ours, theirs), (our_value, their_value) = rounds[:, :, 0].T, rounds[0, :, 1]
    is_same = np.isclose(our_value, their_value, rtol=1e-9)
    return [name, which, np.median(ours), np.median(theirs), np.median(ours / theirs), "yes" if is_same else "no"]


def against(folder):
    command, pipes = [sys.executable, __file__, "--serve"], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as stack:
        environments = (os.environ | {"PYTHONPATH": str(path)} for path in (ROOT, folder))
        servers = [stack.enter_context(subprocess.Popen(command, env=env, text=True, **pipes)) for env in environments]
        rows = (row(servers, name, which) for name in EXAMPLES for which in ("all", "one"))
        show("Million events a second", ["model", "outputs", "here", "there", "ratio", "same estimate"], rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif len(sys.argv) == 2 and (Path(sys.argv[1]) / "desim").is_dir():
        against(Path(sys.argv[1]).resolve())
    else:
        sys.exit(__doc__)
