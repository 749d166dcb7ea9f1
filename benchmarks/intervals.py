"""How often 95% intervals hold the truth, after Law and Kelton: `python benchmarks/intervals.py [RUNS [PART...]]`.

Parts: `defaults` stops each run at 5% precision, `gradients` is d(jobs)/d(mu) in M/M/1 at load 0.8, `tuned`
has runs just long enough for pilots, `methods` gives each method of output analysis the same horizon, and `plans`
tries `run_length`. Widths are mean half-widths over the truth.
"""

import sys

import numpy as np
from systems import SYSTEMS, Queue, exp, slope
from tables import show

import desim as ds

METHODS = "regenerative batch_means overlapping_batch_means standardized_area standardized_maximum replications".split()
COLUMNS = ["value covered", "width", "gradient covered", "width", "warned", "events"]
TUNED_EVENTS = 600_000


def study(name, runs, **keywords):
    model, output, x, exact = SYSTEMS[name]
    results = [ds.steady_state(model, outputs=output, seed=seed, workers=1, **keywords) for seed in range(runs)]
    cells = []
    for truth, pick in ((exact(x), lambda r: r[output]), (slope(exact, x), lambda r: r.gradient(output, "x"))):
        found = [pick(r) for r in results] if not cells or keywords.get("gradient") else []
        cells += [
            f"{np.mean([e.low <= truth <= e.high for e in found]):.1%}" if found else None,
            f"{np.mean([e.high - e.low for e in found]) / 2 / abs(truth):.1%}" if found else None,
        ]
    return [*cells, f"{np.mean([bool(r.warnings) for r in results]):.0%}", np.mean([r.events for r in results])]


def defaults(runs):
    show(
        "Stopped at 5% precision",
        ["system", *COLUMNS],
        ([name, *study(name, runs, precision=0.05)] for name in SYSTEMS),
    )


def gradients(runs):
    rows = (
        [f"{until:.0e}", how, *study("M/M/1, load 0.8", runs, until=until, gradient=how)]
        for until in (1e5, 1e6)
        for how in ("lr", "ipa")
    )
    show("M/M/1 at load 0.8", ["horizon", "estimator", *COLUMNS], rows)


def tuned(runs):
    """The shortest runs that learn controls, which have the least to learn them from."""

    def row(name):
        pilot = ds.Simulation(SYSTEMS[name][0], seed=0)
        pilot.run(events=TUNED_EVENTS // 10)
        return [name, *study(name, runs, until=10 * pilot.now, gradient=True)]

    show(f"About {TUNED_EVENTS:,} events", ["system", *COLUMNS], map(row, SYSTEMS))


def methods(runs):
    rows = (
        [name, method, *study(name, runs, until=1e5, method=method, gradient=True)]
        for name in SYSTEMS
        for method in METHODS
    )
    show("Each method at horizon 1e5", ["system", "method", *COLUMNS], rows)


def plans(runs):
    """The length that is needed follows from how far a fifth as many runs of the planned length scatter."""

    def rows():
        for load in (0.8, 0.95):
            model = Queue(exp(load), exp(1))
            planned = ds.analysis.run_length(load, arrival_rate=load, precision=0.1)
            plain = {"outputs": "jobs", "controls": False}
            found = [ds.steady_state(model, planned, seed=seed, **plain) for seed in range(runs // 5)]
            reached = 1.96 * np.std([r["jobs"].value for r in found], ddof=1) / (load / (1 - load))
            yield load, planned, planned * (reached / 0.1) ** 2, (0.1 / reached) ** 2

    show("Whitt's plan for 10% precision in M/M/1", ["load", "planned time", "needed", "planned / needed"], rows())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (defaults, gradients, tuned, methods, plans)}
    for name in sys.argv[2:] or parts:
        parts[name](int(sys.argv[1]) if sys.argv[1:] else 1000)
