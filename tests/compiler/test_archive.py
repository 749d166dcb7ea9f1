"""Whole programs on disk. A start is acted out by loading a module afresh and forgetting the programs in memory."""

import linecache
import os
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

import desim as ds
from desim.compiler import archive, program, records
from desim.compiler.lowering.unit import Unit
from desim.compiler.session import Session
from desim.compiler.types import Unsupported

SOURCE = """
import abc, dataclasses, enum, math, typing
from math import floor as rounded
SCALE, STEPS, TABLE = 2, (1, 2.5), [10, 20]
class Colour(enum.Enum):
    RED, BLUE = 1, 2
class Pair(typing.NamedTuple):
    left: int = 3
    right: int = 4
@dataclasses.dataclass
class Job:
    size: int = dataclasses.field(default_factory=lambda: 5)
    mark: int = dataclasses.field(default=0, compare=True)
class Urgent(abc.ABC):
    pass
def helper(x, by=6, *, more=7):
    return x + by + more
def adder(amount):
    return lambda x: x + amount
add = adder(8)
class Base:
    OFFSET = 9
    def bonus(self):
        return 11
class Other:
    OFFSET = 90
    def bonus(self):
        return 110
class Root(Base):
    def __init__(self):
        self.x, self.held, self.job, self.rule = 0.0, [1.0], Job(), lambda x: x + 12
    @property
    def extra(self):
        return 13
    def run(self, count):
        if count:
            raise KeyError(f"count {count}")
        x = helper(SCALE) + STEPS[1] + TABLE[0] + self.OFFSET + super().bonus() + self.extra + rounded(1.5)
        x += Colour.BLUE.value + Pair().left + Job().size + add(0) + self.rule(0) + abs(-14)
        x += isinstance(self.job, Urgent) + (Job(mark=1) == Job(mark=2)) + (not self.job)
        self.x = x + isinstance(self.held[0], int)
        return 0
"""
EDITS = {
    "a method": ("abs(-14)", "abs(-15)"),
    "a helper": ("x + by + more", "x + by - more"),
    "a global": ("= 2, (1", "= 3, (1"),
    "a global tuple": ("2.5", "3.5"),
    "a default": ("by=6", "by=60"),
    "a keyword's default": ("more=7", "more=70"),
    "a closure": ("adder(8)", "adder(80)"),
    "a class constant": ("OFFSET = 9\n", "OFFSET = 19\n"),
    "a base's method": ("return 11\n", "return 21\n"),
    "the base": ("Root(Base)", "Root(Other)"),
    "a property": ("return 13", "return 23"),
    "an import": ("import floor", "import ceil"),
    "a shadowed built-in": ("import abc,", "abs = int; import abc,"),
    "an enum": ("= 1, 2\n", "= 1, 20\n"),
    "a named tuple": ("left: int = 3", "left: int = 30"),
    "a factory": ("lambda: 5", "lambda: 50"),
    "a dataclass's option": ("compare=True", "compare=False"),
    "a registration": ("add = adder(8)", "add = adder(8); Urgent.register(Job)"),
    "a new special method": ("add = adder(8)", "add = adder(8); Job.__bool__ = lambda self: False"),
    "a function that is held": ("x + 12", "x + 22"),
    "an int for a float": ("[1.0]", "[1]"),
}


class Starts:
    def __init__(self, monkeypatch, cache):
        self.cache, self.lowerings, self._patch = cache, 0, monkeypatch
        lowered = program.lowered

        def counted(*arguments):
            self.lowerings += 1
            return lowered(*arguments)

        monkeypatch.setattr(program, "lowered", counted)
        monkeypatch.setenv("DESIM_CACHE", str(cache))

    def load(self, source):
        module = types.ModuleType("edited")
        self._patch.setitem(sys.modules, "edited", module)
        self._patch.setitem(linecache.cache, "<edited>", (len(source), None, source.splitlines(True), "<edited>"))
        self._patch.setattr(program, "_programs", {})
        exec(compile(source, "<edited>", "exec"), vars(module))
        return module.Root()

    def lowers(self, source=SOURCE, count=0):
        """Whether this start has to. Either way it must give Python's answer."""
        root, before = self.load(source), self.lowerings
        session = Session(type(root).run, root, None, lambda: False, hurried=True)
        session.step(count)
        session.close()
        compiled = root.x
        root.run(count)
        assert compiled == root.x
        return self.lowerings > before


@pytest.fixture
def starts(monkeypatch, tmp_path):
    made = Starts(monkeypatch, tmp_path)
    assert made.lowers()
    return made


def test_a_second_start_does_not_lower_and_other_numbers_do_not_matter(starts):
    assert not starts.lowers()
    assert not starts.lowers(SOURCE.replace("[1.0]", "[2.5]").replace("[10, 20]", "[30]"))
    with pytest.raises(KeyError, match="count 3") as caught:
        starts.lowers(count=3)
    assert "<edited>, line" in caught.value.__notes__[0] and starts.lowerings == 1


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_misses(starts, edit):
    assert SOURCE.count(EDITS[edit][0]) == 1
    assert starts.lowers(SOURCE.replace(*EDITS[edit]))
    assert not starts.lowers()


def test_a_hook_that_is_added_is_still_refused(starts):
    with pytest.raises(Unsupported, match="__getattribute__"):
        starts.lowers(SOURCE + "Job.__getattribute__ = lambda self, name: 0")


def test_a_program_from_disk_sees_edits_within_its_process(starts):
    root = starts.load(SOURCE)
    found = []
    for scale in (2, 3):
        sys.modules["edited"].SCALE = scale
        session = Session(type(root).run, root, None, lambda: False, hurried=True)
        session.step(0)
        session.close()
        found.append(root.x)
    assert (found[1] - found[0], starts.lowerings) == (1, 2)


def test_what_is_not_listed_is_not_stored(starts, monkeypatch):
    strange = SOURCE.replace("by=6", "by=Exception()").replace("helper(SCALE)", "helper(SCALE, 6)")
    assert starts.lowers(strange) and starts.lowers(strange)
    monkeypatch.setattr(records, "RECORDS", records.RECORDS - {records.Site})
    other = SOURCE.replace("more=7", "more=8")
    assert starts.lowers(other) and starts.lowers(other)


def test_a_new_plain_attribute_is_stored(starts, monkeypatch):
    release, other = Unit.release, SOURCE.replace("more=7", "more=8")
    monkeypatch.setattr(Unit, "release", lambda unit: vars(unit).update(novel={1: [unit.types]}) or release(unit))
    assert starts.lowers(other) and not starts.lowers(other)
    [[found]] = program._programs.values()
    assert found.unit.novel == {1: [found.unit.types]}


@pytest.mark.parametrize("kind", ["program", "quick"])
@pytest.mark.parametrize("harm", ["cut", "foreign", "gone", "folder"])
def test_a_damaged_entry_is_passed_over(starts, kind, harm):
    for path in starts.cache.glob(f"*.{kind}"):
        stored = path.read_bytes()
        path.unlink()
        if harm == "folder":
            path.mkdir()
        elif harm != "gone":
            path.write_bytes(stored[:-9] if harm == "cut" else b"not ours")
    assert starts.lowers()
    assert starts.lowers() == (harm == "folder")  # nothing can be written there


def test_entries_for_one_set_of_classes_are_bounded(starts, monkeypatch):
    monkeypatch.setattr(archive, "MOST_ALIKE", 2)
    for more in (70, 71, 72):
        starts.lowers(SOURCE.replace("more=7", f"more={more}"))
    assert len(list(starts.cache.glob("*-*.program"))) == 2


def test_nothing_is_stored_once_desim_has_changed_under_a_process(starts, monkeypatch):
    monkeypatch.setattr(archive, "IMPORTED", 0.0)
    other = SOURCE.replace("more=7", "more=8")
    assert starts.lowers(other) and starts.lowers(other)


COMMAND = """
import sys
from desim.cli import main
try:
    main(["run", sys.argv[1], "--until", "500", "--seed", "1", "--gradient", "none", "--output", "system.jobs"])
finally:
    print(sorted({"desim.compiler.lowering.builder", "desim.optimization", "rich", "scipy"} & set(sys.modules)))
"""


def test_a_warm_command_imports_little_and_an_edit_to_desim_misses(tmp_path):
    def command():
        arguments = [sys.executable, "-c", COMMAND, Path(__file__).parents[2] / "models" / "tandem.toml"]
        environment = os.environ | {"DESIM_CACHE": str(tmp_path / "cache")}
        done = subprocess.run(arguments, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True)
        return done.stdout.splitlines()

    shutil.copytree(Path(ds.__file__).parent, tmp_path / "desim")
    cold, warm = command(), command()
    with open(tmp_path / "desim" / "compiler" / "lowering" / "loops.py", "a") as file:
        file.write("# edited\n")
    assert (warm[:-1], warm[-1]) == (cold[:-1], "[]")
    assert command() == cold and "lowering" in cold[-1]
