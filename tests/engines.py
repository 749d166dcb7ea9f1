"""Run random programs on both engines and compare. Shared by the tests and by benchmarks/programs.py."""

import enum
import linecache
import sys
import types
import warnings
from collections import deque

import numpy as np
from grammar import program

import desim as ds
from desim.compiler.intrinsics import attributes
from desim.compiler.program import lowered
from desim.compiler.types import Unsupported

AGREED, RAISED, REFUSED, LISTED, DIFFERED = "agreed", "raised alike", "refused", "a listed difference", "differed"
LISTED_ERRORS = ("64 bits", "does not fit in an integer", "a NaN has no place")  # as in docs/compiler.md

PACK = """
import desim as ds
class Pack(ds.Model):
    def __init__(self, cases, chosen):
        self.tick, self.chosen = self.event("tick", ds.Deterministic(value=1)), chosen
        for k, case in enumerate(cases):
            setattr(self, f"case{k}", case)
    def start(self, sim):
        sim.schedule(self.tick)
    def fire(self, sim, event):
        sim.schedule(self.tick)
"""


def load(name, source):
    module = sys.modules[name] = types.ModuleType(name)
    filename = f"<{name}>"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SyntaxWarning)
        exec(compile(source, filename, "exec"), vars(module))
    return module


def snapshot(value, seen):
    """Plain data that are equal for equal states, with the same objects shared in the same way."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, int | float | str | np.generic | None):
        return "nan" if value != value else value
    if isinstance(value, tuple):
        return type(value).__name__, [snapshot(item, seen) for item in tuple.__iter__(value)]
    if id(value) in seen:
        return "again", seen[id(value)]
    seen[id(value)] = len(seen)
    if isinstance(value, np.ndarray):
        return value.dtype.kind, value.shape, [snapshot(item, seen) for item in value.flat]
    if isinstance(value, set):
        return sorted(value, key=repr)
    if isinstance(value, list | deque):
        return [snapshot(item, seen) for item in value]
    pairs = value.items() if isinstance(value, dict) else sorted(attributes(value).items())
    return type(value).__name__, [(snapshot(key, seen), snapshot(item, seen)) for key, item in pairs]


def outcome(pack, modules, chosen, engine):
    """The error, if any, and the state, after a path in two runs, and then what replications leave in a global."""
    module, error = modules[chosen], None
    model, again = (pack([one.Case() for one in modules], chosen) for _ in range(2))
    sim, replications = (ds.Simulation(one, seed=1, engine=engine) for one in (model, again))
    module.SEEN[:] = [0]
    try:
        with np.errstate(all="ignore"):
            sim.run(events=2)
            sim.run(events=2)
            if len(modules) == 1:
                replications.replicate(2, until=2.5)
    except ds.ModelError:
        raise
    except Exception as raised:
        error = raised
    return error, snapshot([getattr(sim.model, f"case{chosen}"), module.SEEN], {})


def _verdict(python, compiled):
    (expected, state), (error, compiled_state) = python, compiled
    if error and any(words in str(error) for words in LISTED_ERRORS):
        return LISTED, str(error)
    if type(error) is not type(expected):
        return DIFFERED, f"Python: {expected!r}; compiled: {error!r} {getattr(error, '__notes__', '')}"
    if state != compiled_state and not isinstance(error, RecursionError):  # which comes at another depth
        mine, theirs = ([*case[1], ("SEEN", seen)] for case, seen in (state, compiled_state))
        apart = next((pair for pair in zip(mine, theirs, strict=False) if pair[0] != pair[1]), "an attribute")
        return DIFFERED, f"after {expected!r}, Python and compiled code leave {apart}"
    return (RAISED, type(error).__name__) if error else (AGREED, "")


def _together(modules):
    """One compilation serves them all, unless their types clash."""
    calls = "".join(f"        if self.chosen == {k}: self.case{k}.step(0)\n" for k in range(len(modules)))
    pack = load("pack_of_" + "_".join(module.__name__ for module in modules), PACK + calls).Pack
    try:
        return [
            _verdict(*(outcome(pack, modules, k, engine) for engine in ("python", "compiled")))
            for k in range(len(modules))
        ]
    except ds.ModelError as refusal:
        if len(modules) == 1:
            return [(DIFFERED if "a fault in" in str(refusal) else REFUSED, str(refusal))]
        half = len(modules) // 2
        return _together(modules[:half]) + _together(modules[half:])


def compare(seeds):
    """A verdict and its reason for each seed. A program that fails before any run is left out."""
    verdicts, accepted = {}, {}
    for seed in seeds:
        try:
            module = load(f"program_{seed}", program(seed))
            case = module.Case()
        except (AttributeError, TypeError, RecursionError):
            continue
        try:
            lowered(module.Case.step, case)
            accepted[seed] = module
        except Unsupported as refusal:
            verdicts[seed] = REFUSED, refusal.what
    return verdicts | dict(zip(accepted, _together(list(accepted.values())) if accepted else [], strict=True))
