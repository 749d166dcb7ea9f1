"""Random programs on both engines: `python benchmarks/programs.py [PROGRAMS [FIRST_SEED]]`.

Each must give the same state, raise the same exception from the same state, or be refused. Whatever else happens,
a crash and a hang included, is printed with its seed, and the exit status is then 1. With PROGRAMS = 1 the program is
printed too. It needs Unix.
"""

import os
import signal
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from tables import show

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from engines import AGREED, DIFFERED, LISTED, RAISED, REFUSED, compare
from grammar import program

TOGETHER = 16  # programs in one compilation
ALONE = 4  # more in each lot, which are compiled one by one and so are replicated too
SECONDS = 120  # of the processor, for one lot
CRASHED = "crashed or hung"


def lot(seeds):
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)  # with no handler, it ends the process
    verdicts = compare(seeds[:TOGETHER])
    for seed in seeds[TOGETHER:]:
        verdicts |= compare([seed])
    return verdicts


def survive(seeds):
    with ProcessPoolExecutor(1) as pool:
        try:
            return pool.submit(lot, seeds).result()
        except BrokenProcessPool:
            if len(seeds) == 1:
                return {seeds[0]: (CRASHED, "")}
    alone = {seed: verdict for one in seeds for seed, verdict in survive([one]).items()}
    return alone | {seeds[0]: (CRASHED, "its lot did")} if CRASHED not in dict(alone.values()) else alone


def main(count=1000, first=0):
    if count == 1:
        print(program(first))
    seeds, found = range(first, first + count), []
    for start in range(0, count, TOGETHER + ALONE):
        for seed, (verdict, reason) in survive(seeds[start : start + TOGETHER + ALONE]).items():
            found.append((verdict, reason))
            if verdict in (DIFFERED, CRASHED):
                print(f"seed {seed} {verdict}: {reason}", flush=True)
    counts = Counter(verdict for verdict, _ in found)
    verdicts = [AGREED, RAISED, REFUSED, LISTED, DIFFERED, CRASHED]
    show("Random programs on both engines", ["programs", *verdicts], [[len(found), *(counts[v] for v in verdicts)]])
    for verdict in (RAISED, REFUSED):
        reasons = Counter(reason for one, reason in found if one == verdict)
        show(f"The commonest that {verdict}", ["reason", "programs"], reasons.most_common(12))
    return counts[DIFFERED] + counts[CRASHED] > 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:  # these programs must not crowd others out of the real one
        os.environ["DESIM_CACHE"] = cache
        sys.exit(main(*map(int, sys.argv[1:])))
