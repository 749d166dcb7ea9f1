"""Where a run spends its time, by function: `python benchmarks/hot_spots.py CASE...`.

A case is an example, as `clinic:all` or `clinic:one`, or a tandem line, as `network:1000` or `subclass+ipa:50`.
It needs Linux `perf` and `llvm-symbolizer`. The event loop is one function of machine code, so each instruction is
marked with the function that it came from.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import examples
import speed
from lines import Tandem, network
from tables import show

from desim.compiler import translation

SHOWN = 20  # rows of a table
RATE = 5000  # samples a second
FIRST_NOTE = 100_000  # beyond the compiler's own metadata
OF_OUTPUTS = re.compile(r"Meter|Portions|Totals|Cuts|Ladder|Verbs_(set|record|record_since|count)$")
HEAD = re.compile(r"define .*?@(?:f\d+_)?(\w+)\(")


def marked(text):
    """The same program, with the debugging information that names each instruction's function."""
    unit, lines, notes, place = FIRST_NOTE, [], [], None
    for line in text.split("\n"):
        if head := HEAD.match(line):
            scope = unit + 3 + len(notes)
            place = scope + 1
            about = f'name: "{head[1]}", file: !{unit + 1}, type: !DISubroutineType(types: !{{}}), unit: !{unit}'
            notes.append(f"!{scope} = distinct !DISubprogram({about}, spFlags: DISPFlagDefinition)")
            notes.append(f"!{place} = !DILocation(line: 1, scope: !{scope})")
            line = f"{line.removesuffix('{')}!dbg !{scope} {{"
        elif line == "}":
            place = None
        elif place and line and not line.endswith(":"):
            line = f"{line}, !dbg !{place}"
        lines.append(line)
    notes += [
        f"!{unit} = distinct !DICompileUnit(language: DW_LANG_C, file: !{unit + 1}, emissionKind: LineTablesOnly)",
        f'!{unit + 1} = !DIFile(filename: "desim", directory: "")',
        f'!{unit + 2} = !{{i32 2, !"Debug Info Version", i32 3}}',
        f"!llvm.dbg.cu = !{{!{unit}}}",
        f"!llvm.module.flags = !{{!{unit + 2}}}",
    ]
    return "\n".join(lines + notes)


def output_of(*command, given=None):
    return subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout


def share_of_outputs(found):
    return sum(any(map(OF_OUTPUTS.search, stack)) for stack in found) / len(found)


def keep_code(folder):
    """Have all tuned code marked. The list that is returned gains the file and the addresses of each that is loaded."""
    loaded, tune, load = [], translation.tuned_code, translation.load

    def load_and_keep(code):
        engine, path = load(code), folder / f"{len(loaded)}.o"
        path.write_bytes(code)
        symbols = [line.split() for line in output_of("nm", "-S", "--defined-only", path).splitlines()]
        functions = [symbol for symbol in symbols if symbol[-2] in "tT" and symbol[-1] != "ask_host"]  # it lies apart
        offset, _, _, name = next(symbol for symbol in functions if symbol[-2] == "T")
        base = engine.get_function_address(name) - int(offset, 16)
        end = max(int(offset, 16) + int(size, 16) for offset, size, _, _ in functions)
        loaded.append((path, range(base, base + end)))
        return engine

    translation.tuned_code, translation.load = lambda text: tune(marked(text)), load_and_keep
    return loaded


def sampled(run, folder):
    """The address and the library of each sample."""
    data = folder / "perf.data"
    command = ["perf", "record", "-q", "-e", "cpu-clock", "-F", str(RATE), "-o", data, "-p", str(os.getpid())]
    with subprocess.Popen(command) as perf:
        time.sleep(0.5)
        try:
            run()
        finally:
            perf.send_signal(signal.SIGINT)
    rows = (line.split() for line in output_of("perf", "script", "-i", data, "-F", "ip,dso").splitlines())
    return [(int(row[0], 16), Path(row[1].strip("()")).name) for row in rows]


def stacks(samples, loaded):
    """For each sample, the functions that were inlined at its address, innermost first; or else its library."""
    names = {}
    for path, span in loaded:
        inside = sorted({address for address, _ in samples if address in span})
        offsets = "".join(f"{address - span.start:#x}\n" for address in inside)
        answers = output_of("llvm-symbolizer", f"--obj={path}", "--functions=linkage", given=offsets).split("\n\n")
        names |= {
            address: re.sub(r"(?m)^f\d+_", "", answer).splitlines()[::2]
            for address, answer in zip(inside, answers, strict=False)
        }
    return [names.get(address, [library]) for address, library in samples]


def run_for(case):
    kind, size = case.split(":")
    if kind in examples.EXAMPLES:
        return partial(examples.run, kind, size)
    stations, (form, _, gradient) = int(size), kind.partition("+")
    rates = 0 if not gradient else stations if stations >= 1000 else 10
    model = {"network": network, "subclass": Tandem}[form](stations, params=rates)
    return partial(speed.in_desim, model, speed.EVENTS / (0.8 * (stations + 1)), gradient=gradient or False)


def main(cases, folder):
    loaded = keep_code(folder)
    for case in cases:
        run = run_for(case)
        run()
        found = stacks(sampled(run, folder), loaded)
        own = Counter(stack[0] for stack in found)
        whole = Counter(name for stack in found for name in set(stack))
        rows = [
            [name, 100 * count / len(found), 100 * whole[name] / len(found)] for name, count in own.most_common(SHOWN)
        ]
        title = f"{case}: {len(found) / RATE:.2f} s, {share_of_outputs(found):.0%} of it on outputs"
        show(title, ["function", "itself, %", "with what it inlines, %"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:  # marked code must not get into the real cache
        os.environ["DESIM_CACHE"] = f"{temporary}/cache"
        main(sys.argv[1:] or sys.exit(__doc__), Path(temporary))
