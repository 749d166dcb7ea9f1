"""The cache on disk, and sources that are not in a file."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import desim as ds
from desim.compiler.machine import Machine

PROGRAM = """
import desim as ds
SCALE = {scale}
def helper(x):
    return x + {helper}
class Once(ds.Model):
    OFFSET = {offset}
    def __init__(self):
        self.event("e", ds.Deterministic(value={time}))
        self.x = {start}
    def start(self, sim):
        sim.schedule(0)
    def fire(self, sim, event):
        self.x = helper(self.x * SCALE) + self.OFFSET + {method}
sim = ds.Simulation(Once(), engine="compiled")
sim.run()
print(sim.model.x)
"""
FIRST = {"scale": 2, "helper": 10, "offset": 100, "method": 1000, "start": 1, "time": 1.0}


def launch(cache, *arguments):
    return subprocess.Popen(
        [sys.executable, "-B", *arguments], env=os.environ | {"DESIM_CACHE": str(cache)}, stdout=subprocess.PIPE
    )


def answer(process):
    return int(process.communicate(timeout=120)[0])


def test_every_edit_misses_and_other_numbers_hit(tmp_path):
    def run(**edits):
        (tmp_path / "model.py").write_text(PROGRAM.format(**FIRST | edits))
        return answer(launch(tmp_path / "cache", tmp_path / "model.py")), len(list(tmp_path.glob("cache/*.code")))

    assert run() == (1112, 2)  # the program, and the heap's routines
    assert run(start=5, time=2.5) == (1120, 2)
    assert [run(scale=3), run(helper=20), run(offset=200), run(method=2000)] == [
        (1113, 3),
        (1122, 4),
        (1212, 5),
        (2112, 6),
    ]


@pytest.mark.slow
def test_a_corrupt_unwritable_or_crowded_cache_does_no_harm(tmp_path):
    program = ("-c", PROGRAM.format(**FIRST))
    assert [answer(process) for process in [launch(tmp_path, *program) for _ in range(2)]] == [1112, 1112]
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:-40] + b"junk")
    (tmp_path / "file").write_text("")
    assert [answer(launch(cache, *program)) for cache in (tmp_path, tmp_path / "file" / "below")] == [1112, 1112]


STEP = 1


class Stepping(ds.Model):
    size = 1

    def __init__(self):
        self.event("e", ds.Deterministic(value=1))
        self.x = 0

    def start(self, sim):
        sim.schedule(0)

    def fire(self, sim, event):
        self.x += STEP * self.size


def stepped(model):
    sim = ds.Simulation(model, engine="compiled")
    sim.run()
    return sim.model.x


def test_edits_within_one_process_are_seen(monkeypatch):
    assert stepped(Stepping()) == 1
    monkeypatch.setitem(globals(), "STEP", 2)
    assert stepped(Stepping()) == 2
    monkeypatch.setattr(Stepping, "size", 3)
    assert stepped(Stepping()) == 6
    own = Stepping()
    own.size = 0.25
    assert stepped(own) == 0.5


def test_a_notebook_cell_compiles(monkeypatch):
    import linecache

    cell, name = PROGRAM.format(**FIRST), "<ipython-input-1-abcdef>"
    monkeypatch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(keepends=True), name))
    exec(compile(cell, name, "exec"), space := {"__name__": "__main__"})
    assert (space["sim"].engine, space["sim"].model.x) == ("compiled", 1112)


def test_a_file_edited_after_loading_is_not_compiled_in_its_place(tmp_path):
    path, text = tmp_path / "stale.py", PROGRAM.format(**FIRST).partition("sim = ")[0]
    exec(compile(text, str(path), "exec"), space := {"__name__": "stale"})
    path.write_text(text.replace("+ 1000", "+ 2000"))
    sim = ds.Simulation(space["Once"]())
    with pytest.warns(ds.DesimWarning, match="has changed since it was loaded"):
        sim.run()
    assert sim.model.x == 1112


def test_a_cell_under_a_time_magic_compiles(monkeypatch):
    cell = PROGRAM.format(**FIRST | {"method": 3000})
    history = SimpleNamespace(input_hist_raw=["", "%%time\n" + cell, "x = 1"])
    shell = SimpleNamespace(history_manager=history, transform_cell=str)
    with pytest.raises(ds.ModelError, match=r"hidden by %%time.*cell of its own"):
        exec(compile(cell, "<timed exec>", "exec"), {"__name__": "__main__"})
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    exec(compile(cell, "<timed exec>", "exec"), space := {"__name__": "__main__"})
    assert space["sim"].model.x == 3112


def test_a_failed_write_leaves_nothing_in_the_cache(tmp_path, monkeypatch):
    def full(*paths):
        raise OSError("no space left")

    monkeypatch.setenv("DESIM_CACHE", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert Machine("define void @f() { ret void }").address("f")
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "killed.part").touch()
    os.utime(tmp_path / "killed.part", (0, 0))
    Machine("define void @f() { ret void }")
    assert [entry.suffix for entry in tmp_path.iterdir()] == [".code"]


@pytest.mark.slow
def test_asserts_are_left_out_where_python_leaves_them_out(tmp_path):
    program = PROGRAM.format(**FIRST | {"method": "1000; assert self.x < 0"})
    assert answer(launch(tmp_path, "-O", "-c", program)) == 1112
