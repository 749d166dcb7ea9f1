"""Random networks and delayed effects: `python benchmarks/models_at_random.py [COUNT [FIRST SEED]]`.

tests/random_models.py makes the models. Each run has about 2 million events. The truth is a solved chain, a formula,
or else central differences over 16 plain runs at each point.
"""

import runpy
import sys
from collections import defaultdict
from pathlib import Path

from tables import show

TESTS = Path(__file__).resolve().parent.parent / "tests"
COLUMNS = ["models", "warned", "values", "covered", "derivatives", "covered", "beyond 5 errors"]


def summary(runs):
    """Estimates are counted only in the runs that carry no warning."""
    verdicts = [verdict for warned, found in runs if not warned for verdict in found]
    cells = [len(runs), f"{sum(warned for warned, _ in runs) / len(runs):.1%}"]
    for is_derivative in (False, True):
        covers = [verdict.covers for verdict in verdicts if bool(verdict.target[1]) == is_derivative]
        cells += [len(covers), f"{sum(covers) / max(len(covers), 1):.1%}"]
    return [*cells, sum(not abs(verdict.errors) <= 5 for verdict in verdicts)]


def main(count=500, first=0):
    sys.path.insert(0, str(TESTS))
    judged = runpy.run_path(str(TESTS / "random_models.py"))["judged"]
    families = defaultdict(list)
    for seed in range(first, first + count):
        case, result, verdicts = judged(seed, reference=0.15)
        families[case.name.split(":")[0]].append((bool(result.warnings), verdicts))
        missed = [f"{v.target} by {v.method}: {v.errors:+.1f}" for v in verdicts if not v.covers]
        print(seed, case.name, *missed, *result.warnings, sep="; ", file=sys.stderr, flush=True)
    families["all"] = [run for runs in families.values() for run in runs]
    show("Random models", ["family", *COLUMNS], ([name, *summary(runs)] for name, runs in families.items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
