"""Benchmarks print Markdown, as docs/benchmarks.md holds it."""

from itertools import chain

from desim.compiler import machine

machine.PATIENCE = 0.0  # whatever is timed for a table runs in tuned code from its first event


def _cell(x):
    return (
        ""
        if x is None
        else (f"{x:.3g}" if abs(x) < 1000 or abs(x) >= 1e6 else f"{x:,.0f}")
        if isinstance(x, float)
        else str(x)
    )


def show(title, header, rows):
    print(f"\n{title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
