"""Damaged networks, formulas and CSV files, under caps on time and memory.

`python benchmarks/fuzz.py [SECONDS [SEED]]`
Each input must give a result, or one of desim's errors on one line. A network that loads is also run for a hundred
events, one in ten with gradients. Whatever else happens is printed with its input, and the exit status is then 1.
It needs Unix.
"""

import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from tables import show

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from damage import formula, mutated
from zoo import mm1

import desim as ds

SECONDS, BYTES = 120, 4 << 30  # of the processor and of memory, for one input
MODELS = Path(__file__).parents[1] / "models"
NETWORKS = [
    re.sub(r"(?m)^#.*\n", "", path.read_text("utf-8")).replace('"data/', f'"{MODELS.as_posix()}/data/')
    for path in sorted(MODELS.glob("*.toml"))
]
EXTREMES = "0 -1 1 2 3 0.5 1e-9 1e-300 1e9 1e300 10000 999999 9999999 1e-149 1e149 inf nan".split()
TABLES = [
    ("id, time\n1, 1.5\n2, 2.25\n3, 10\n", {}),
    ('Title\nid; time\n"a b"; 1.234,5\nc; 2,25\nd; 10\n', {}),
    ("id, time\n1, 2026-01-05 08:00\n2, 2026-01-05 08:07:30\n3, 2026-01-06 09:00\n", {"gaps": True, "unit": "hours"}),
    ("id\t time\n1\t 13/01/26 8:00 am\n2\t 14/01/26 1:07 pm\n", {"gaps": True, "unit": "days"}),
    ("time\n0:05:30\n1:07:00\n", {"unit": "minutes"}),
]


class TooSlow(BaseException):
    pass


def too_slow(*_):
    raise TooSlow


def briefly(model, fully, engine):
    """A whole experiment takes fifty times as long as a bare run."""
    if not fully:
        return model.loads(), ds.Simulation(model, engine=engine, seed=1).run(events=100)
    result = ds.steady_state(model, precision=0.1, max_events=100, gradient=True, engine=engine, seed=1)
    return str(result), result.to_json()


def encoded(text, rng):
    data = text.encode(rng.choice(["utf-8"] * 6 + ["utf-8-sig", "utf-16", "cp1252"]), "replace")
    place = rng.randrange(len(data) + 1)
    return data if rng.random() < 0.9 else data[:place] + rng.randbytes(2) + data[place + rng.choice([0, 1, 10**6]) :]


def network(rng, path):
    text = rng.choice(NETWORKS)
    if rng.random() < 0.5:  # still well formed, so that it gets further
        found = rng.choice(list(re.finditer(r"(?<=[ \[])[0-9.]+(?=[ ,\]\n])", text)))
        text = text[: found.start()] + rng.choice(EXTREMES) + text[found.end() :]
    else:
        text = mutated(text, rng)
    path.write_bytes(encoded(text, rng))
    fully = rng.random() < 0.1
    return path.read_bytes(), lambda engine: briefly(ds.load(path), fully, engine)


def expression(rng, path):
    text = formula(rng, ["lam", "mu", "jobs", "sojourn", "loss", "throughput"])
    keywords = {"outputs": [text], "gradient": "lr", "seed": 1}
    if rng.random() < 0.5:
        return text, lambda engine: str(ds.transient(mm1(), until=3, replications=5, engine=engine, **keywords))
    return text, lambda engine: str(ds.steady_state(mm1(), cycles=5, engine=engine, **keywords))


def table(rng, path):
    text, keywords = rng.choice(TABLES)
    path.write_bytes(encoded(mutated(text, rng), rng))
    return path.read_bytes(), lambda _: ds.read_column(path, rng.choice(["time", "time", None]), **keywords)


def outcome(given, read, engine="python"):
    """The interpreter starts sooner. An input that is too much for it, such as a million jobs at once, is compiled."""
    signal.setitimer(signal.ITIMER_PROF, 3 if engine == "python" else SECONDS)
    try:
        read(engine)
        return "a result"
    except (Exception, TooSlow) as error:
        if isinstance(error, TooSlow) and engine == "python":
            return outcome(given, read, "compiled")
        if isinstance(error, ds.DesimError) and len(str(error)) < 1000:
            return "one message"
        print(given, "".join(traceback.format_exception(error, limit=-4)), sep="\n", file=sys.stderr, flush=True)
        return "anything else"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main(seconds=60, seed=1):
    resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    signal.signal(signal.SIGPROF, too_slow)
    warnings.simplefilter("error")  # a stray warning from numpy is no clear message
    warnings.simplefilter("ignore", ds.DesimWarning)
    header, rows = ["a result", "one message", "anything else"], []
    with tempfile.TemporaryDirectory() as folder:
        for make, share in ((network, 0.7), (expression, 0.2), (table, 0.1)):
            rng, end, counts = random.Random(seed), time.process_time() + share * seconds, Counter()
            while time.process_time() < end and counts[header[-1]] < 10:
                counts[outcome(*make(rng, Path(folder) / "input"))] += 1
            rows.append([make.__name__, *(f"{counts[name]:,}" for name in header)])
    show("Inputs, by what they gave", ["reader", *header], rows)
    return any(row[-1] != "0" for row in rows)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
