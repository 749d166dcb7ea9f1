"""Machine instructions for each event, which do not vary with the load: `python benchmarks/instructions.py [engine]`.

It needs Valgrind and a C compiler. Each figure is the difference between a run and one of twice its length.
"""

import ctypes
import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

SWITCH = """#include <valgrind/callgrind.h>
void begin(void) { CALLGRIND_START_INSTRUMENTATION; CALLGRIND_ZERO_STATS; }
void end(char *name) { CALLGRIND_DUMP_STATS_AT(name); CALLGRIND_STOP_INSTRUMENTATION; }
"""
EVENTS = {"compiled": 400_000, "python": 3000}


def simulations(engine):
    from lines import Tandem, network

    import desim as ds

    def impatient():
        """Every caller who waits has a clock for hanging up, and most of these are cancelled."""
        patience, service = ds.Gamma(shape=2, mean=3), ds.Gamma(shape=2, mean=1)
        agents = ds.Station(arrivals=ds.Exponential(rate=21), servers=20, service=service, patience=patience)
        return ds.Network({"agents": agents})

    models = {f"tandem of {n}": partial(Tandem, n) for n in (1, 5, 50)}
    models |= {"network of 5": partial(network, 5), "call centre": impatient}
    for name, make in models.items():
        sim = ds.Simulation(make(), seed=1, engine=engine)
        sim.attach(ds.observers.Totals())
        yield name, sim
    for observer in (ds.observers.Score, ds.observers.Perturbation):
        sim = ds.Simulation(Tandem(5, params=5), seed=1, engine=engine)
        sim.attach(observer(sim.attach(ds.observers.Totals())))
        yield f"tandem of 5, {observer.__name__}", sim


def run_all(engine, library):
    switch = ctypes.CDLL(library)
    for name, sim in simulations(engine):
        sim.run(events=1000)
        for length in (1, 2):
            switch.begin()
            sim.run(events=length * EVENTS[engine])
            switch.end(name.encode())


def count(engine):
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/switch.so"
        subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=SWITCH, text=True, check=True)
        valgrind = ["valgrind", "-q", "--tool=callgrind", "--instr-atstart=no", f"--callgrind-out-file={folder}/out"]
        environment = os.environ | {"PYTHONHASHSEED": "0"}
        subprocess.run([*valgrind, sys.executable, __file__, engine, library], env=environment, check=True)
        totals = {}
        for path in sorted(Path(folder).glob("out.*"), key=lambda path: int(path.suffix[1:])):
            text = path.read_text()
            name = re.search(r"Client Request: (.*)", text)[1]
            totals.setdefault(name, []).append(int(re.search(r"totals: (\d+)", text)[1]))
    for name, (short, long) in totals.items():
        print(f"{engine:10}{name:28}{(long - short) / EVENTS[engine]:10,.1f}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        run_all(*sys.argv[1:])
    else:
        for chosen in sys.argv[1:] or EVENTS:
            count(chosen)
