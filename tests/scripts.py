"""Random SimPy programs, and the running of a script under SimPy and under desim. Shared with benchmarks/."""

import contextlib
import gc
import io
import linecache
import os
import random
import sys
import types
from unittest import mock

import simpy

import desim.simpy
from desim.compiler.intrinsics import without_cycle_collection

PRELUDE = """
import random
import simpy

class Trouble(Exception):
    pass

class Guard:
    def __init__(self, w, swallows):
        self.w, self.swallows = w, swallows
    def __enter__(self):
        self.w.note("enter", 0)
        return 7
    def __exit__(self, kind, error, trace):
        if not self.w.is_over:
            self.w.note("exit", error is None)
        return self.swallows and isinstance(error, Trouble)

class World:
    def __init__(self, seed):
        self.env = env = simpy.Environment()
        self.rng, self.log, self.is_over = random.Random(seed), [], False
        self.desk = simpy.Resource(env, 2)
        self.ranked = simpy.PriorityResource(env, 1)
        self.rude = simpy.PreemptiveResource(env, 2)
        self.tank = simpy.Container(env, 10, init=4)
        self.shelf = simpy.Store(env, 2)
        self.sieve = simpy.FilterStore(env, 3)
        self.heap = simpy.PriorityStore(env, 3)
        self.signal = env.event()
        self.running = []
    def note(self, what, value):
        if not self.is_over:
            self.log.append((self.env.now, what, value))
    def heard(self, event):
        self.note("heard", event.ok)
    def delay(self):
        return self.rng.choice([0, 1, 1, 2, 3]) if self.rng.random() < 0.8 else self.rng.choice([0.0, 0.5, 1.0])
    def maybe(self):
        return self.rng.random() < 0.5
    def poke(self):
        victim = self.rng.choice(self.running)
        if victim.is_alive and victim is not self.env.active_process:
            victim.interrupt(len(self.log))
    def ring(self, fails):
        signal, self.signal = self.signal, self.env.event()
        signal.defused = True
        if fails:
            signal.fail(Trouble(1))
        else:
            signal.succeed("rung")

def keeper(env, w, generator):
    try:
        w.note("result", (yield from generator))
    except (simpy.Interrupt, Trouble) as error:
        w.note("ended", isinstance(error, Trouble))
"""

MAIN = """
def door(env, w):
    while True:
{starts}
        yield env.timeout(2)
        w.running = [one for one in w.running if one.is_alive] + [env.process(keeper(env, w, g0(env, w, 1)))]

def main(until=40):
    for seed in range(3):
        w = World(seed)
        w.env.process(door(w.env, w))
        try:
            w.env.run(until=until / 2)
            w.env.run(until=w.env.timeout(until / 2))
        except Trouble as error:
            print("crashed at", w.env.now, error)
        w.is_over = True
        print(w.log, w.tank.level, w.shelf.items, w.sieve.items, w.desk.count, len(w.ranked.queue), w.rng.random())
"""

WAITS = [
    "yield env.timeout(w.delay())",
    "{v} = yield env.timeout(w.delay(), value={u} + 1)",
    "{v} += (yield env.timeout(1, 2)) * {u} % 5",
    "w.note({n}, ({u}, (yield env.timeout(w.delay(), 'text')), {v}))",
    "{v} = w.maybe() and (yield env.timeout(1, 3)) or 2",
    "yield w.tank.put(w.rng.randint(1, 4)) | env.timeout(3)",
    "with w.tank.get(w.rng.randint(1, 5)) as claim:\n    w.note({n}, claim in (yield claim | env.timeout(2)))",
    "yield w.shelf.put({u})",
    "w.note({n}, (yield w.shelf.get()))",
    "yield w.sieve.put({u} % 3) | env.timeout(2)",
    "w.note({n}, list((yield w.sieve.get(lambda item: item == {u} % 3) | env.timeout(3, -1)).values()))",
    "yield w.heap.put(simpy.PriorityItem({u} % 4, 'item {n}')) | env.timeout(1)",
    "w.note({n}, (yield w.heap.get()).item)",
    "w.note({n}, (yield w.signal))",
    "w.note({n}, len((yield env.timeout(w.delay()) & (w.signal | env.timeout(2))).events))",
    "w.note({n}, list((yield env.all_of([env.timeout(w.delay(), k) for k in range({u} % 3)])).values()))",
    "w.note({n}, list((yield env.any_of(env.timeout(w.delay(), k) for k in range(3))).values()))",
]
STEPS = [
    "w.note({n}, {u})",
    "w.note({n}, f'{{{u}}} at {{env.now}}')",
    "{v} = ({u} + {n}) % 7",
    "w.poke()",
    "w.ring(w.rng.random() < 0.3)",
    "w.signal.callbacks.append(w.heard)",
    "if w.rng.random() < 0.2:\n    raise Trouble({n})",
    "if w.rng.random() < 0.2:\n    return {u}",
]
CALLS = ["{v} = (yield from {g}(env, w, {u})) or 0", "yield env.process(keeper(env, w, {g}(env, w, {u})))"]
BLOCKS = [
    "if w.maybe():\n{a}",
    "if (yield env.timeout(1, w.maybe())):\n{a}\nelse:\n{b}",
    "match {u} % 3:\n    case 0:\n{aa}\n    case 1:\n{bb}",
    "with w.desk.request() as turn{n}:\n    yield turn{n}\n{a}",
    "with w.ranked.request(priority={u} % 3) as turn{n}, Guard(w, True) as {v}:\n    yield turn{n}\n{a}",
    "with w.rude.request({u} % 3, w.maybe()) as turn{n}:\n    yield turn{n} | env.timeout(2)\n{a}",
    "with Guard(w, w.maybe()):\n{a}",
    "try:\n{a}\nexcept simpy.Interrupt as e{n}:\n{b}\n    w.note({n}, isinstance(e{n}.cause, int))",
    "try:\n{a}\nexcept Trouble:\n{b}\n    if w.maybe():\n        raise\nelse:\n{c}",
    "try:\n{a}\nfinally:\n    w.note({n}, 'finally')",
    "try:\n{a}\nexcept Trouble:\n    w.note({n}, 'caught')\nfinally:\n    if not w.is_over:\n{bb}",
]
LOOPS = [
    "for {v} in range({u} % 3):\n{a}",
    "for i{n}, {v} in enumerate([{u}, 4], 1):\n{a}\n    w.note({n}, i{n})\nelse:\n{b}",
    "for {v}, k{n} in zip((1, 2, 3), range(5, 0, -3)):\n{a}",
    "for k{n}, {v} in {{'p': 1, 'q': {u}}}.items():\n{a}\n    w.note({n}, k{n})",
    "while w.maybe():\n{a}",
    "while (yield env.timeout(1, w.maybe())):\n{a}\nelse:\n{b}",
]
JUMPS = ["if w.maybe():\n    break", "if w.maybe():\n    continue"]


class Writer:
    def __init__(self, seed):
        self.rng, self.count = random.Random(seed), 0

    def statement(self, number, depth, in_loop):
        rng = self.rng
        kinds = [WAITS, WAITS, STEPS, STEPS, *[CALLS] * (number > 0), *[JUMPS] * in_loop]
        group = rng.choice(kinds + [BLOCKS, BLOCKS, BLOCKS, LOOPS] * (depth < 3))
        text = rng.choice(group)
        self.count += 1
        parts = {"n": self.count, "u": rng.choice("xyz"), "v": rng.choice("xyz"), "g": f"g{rng.randrange(number or 1)}"}
        for name in ("a", "b", "c", "aa", "bb"):
            if "{" + name + "}" in text:
                inside = in_loop or (group is LOOPS and name == "a")
                parts[name] = indented(self.block(number, depth + 1, inside), len(name))
        return text.format(**parts)

    def block(self, number, depth, in_loop):
        return "\n".join(self.statement(number, depth, in_loop) for _ in range(self.rng.randint(1, 3 - (depth > 0))))


def indented(text, levels=1):
    return "\n".join("    " * levels + line for line in text.splitlines())


def program(seed, generators=4):
    writer, functions = Writer(seed), []
    for number in range(generators):
        body = f"y = z = {number}\n{writer.block(number, 0, False)}\nyield env.timeout(1)\nreturn x + y"
        functions.append(f"def g{number}(env, w, x):\n{indented(body)}\n")
    starts = (f"        w.running.append(env.process(keeper(env, w, g{k}(env, w, {k}))))" for k in range(generators))
    return PRELUDE + "\n" + "\n".join(functions) + MAIN.format(starts="\n".join(starts))


def load(source, library, name="script"):
    """The script as a module in which `import simpy` has given this library."""
    name = f"{name}_{library.__name__.replace('.', '_')}"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = filename = f"<{name}>"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    sys.modules["simpy"] = library
    try:
        exec(compile(source, filename, "exec"), vars(module))
    finally:
        sys.modules["simpy"] = simpy
    return module


def printed(source, engine, *args):
    """What the script's `main` prints, under SimPy itself if the engine is "simpy"."""
    module, output = load(source, simpy if engine == "simpy" else desim.simpy), io.StringIO()
    uncollected = without_cycle_collection()  # under SimPy, it would run the `finally` blocks of stuck processes
    with mock.patch.dict(os.environ, DESIM_ENGINE=engine), contextlib.redirect_stdout(output), uncollected:
        module.main(*args)
    with mock.patch("sys.unraisablehook", lambda _: None):  # those that wait there object to being cleared away
        del sys.modules[module.__name__], module
        gc.collect(1)
    return output.getvalue()
