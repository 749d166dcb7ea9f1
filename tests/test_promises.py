"""What users rely on stays as it is: the public surface, stored files, and a light import.

After adding to the surface on purpose, run this file to add the new lines to tests/stored/surface.txt.
"""

import ast
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from checks import near
from zoo import mm1

import desim as ds
from desim.analysis.coverage import Coverage
from desim.cli.app import app
from desim.experiments.comparison import Comparison
from desim.experiments.running.pieces import Piece
from desim.experiments.study import Common
from desim.inputs.dual import Dual
from desim.inputs.fitting import Fit
from desim.inputs.streams import Stream
from desim.kernel.outputs import Counter, Level, Tally
from desim.optimization.designs import Sweep
from desim.optimization.optimum import Optimum

RETURNED = Comparison, Optimum, Sweep, Fit, Coverage, Level, Counter, Tally, Dual, Stream  # users get them unasked
UNPROMISED = r"\.(__init__|slot|tape|restart|word|belongs_to)\b"
STORED, PACKAGE = Path(__file__).parent / "stored", Path(ds.__file__).parent


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return re.sub(r" at 0x\w+", "", str(found.replace(parameters=bare, return_annotation=found.empty)))


def members(name, cls):
    for attribute in sorted({*dir(cls), *getattr(cls, "__dataclass_fields__", ())}):
        member = inspect.getattr_static(cls, attribute, None)
        member = getattr(member, "__func__", member)
        owner = next((base for base in cls.__mro__ if attribute in vars(base)), cls)
        inherited = owner is not cls and (hasattr(ds, owner.__name__) or not owner.__module__.startswith("desim"))
        if not inherited and (attribute == "__init__" or not attribute.startswith("_")):
            yield f"{name}.{attribute}" + (signature(member) if inspect.isfunction(member) else "")


def surface(module=ds):
    for name in module.__all__:
        item, name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(item):
            yield from surface(item)
        elif inspect.isclass(item):
            yield name
            yield from members(name, item)
        else:
            yield name + signature(item)
    if module is ds:
        yield from surface(ds.simpy)
        for cls in RETURNED:
            yield from (line for line in members(cls.__name__, cls) if not re.search(UNPROMISED, line))
        yield from (f"keyword {name}" for name in Common.__annotations__)
        for name, command in app.commands.items():
            yield from (f"desim {name} {flag}" for p in command.params for flag in [*p.opts, *p.secondary_opts])


def test_the_public_surface():
    stored, present = (STORED / "surface.txt").read_text().splitlines(), list(surface())
    assert [line for line in present if line not in stored] == []
    gone = [line for line in stored if line not in present]
    assert [old for old in gone if not any(widens(new, old) for new in present)] == []


def arguments_in(line):
    listed = line.partition("(")[2].replace("<factory>", "factory")  # how a dataclass shows a default list
    given = ast.parse(f"def f({listed}: pass").body[0].args
    defaults = [None] * (len(given.posonlyargs + given.args) - len(given.defaults)) + given.defaults
    placed = zip(given.posonlyargs + given.args, defaults, strict=True)
    named = zip(given.kwonlyargs, given.kw_defaults, strict=True)
    return ([(x.arg, default and ast.unparse(default)) for x, default in pairs] for pairs in (placed, named))


def widens(new, old):
    """Whether every call of the old signature means the same in the new one."""
    if "(" not in old or new.partition("(")[0] != old.partition("(")[0]:
        return False
    (placed, named), (old_placed, old_named) = arguments_in(new), arguments_in(old)
    added = placed[len(old_placed) :] + [x for x in named if x not in old_named]
    return placed[: len(old_placed)] == old_placed and {*old_named} <= {*named} and all(x[1] for x in added)


def test_only_optional_arguments_widen_a_signature():
    assert widens("f(a, b=1, *, c=2, d=None)", "f(a, *, c=2)")
    assert not any(widens(new, "f(a, *, c=2)") for new in ("f(a)", "f(a, b, *, c=2)", "f(a, *, c=3)", "f(b=1, *, c=2)"))


def test_a_stored_network_opens():
    assert ds.load(STORED / "network-1.toml").loads()["saw"] == pytest.approx(0.8)


def test_a_stored_result_opens_whole():
    result = ds.Result.load(STORED / "result-1.json")
    near(result.gradient("jobs", "mu"), -20, 0.1)
    assert result.to_json() == (STORED / "result-1.json").read_text()


def test_a_stored_metamodel_answers():
    assert ds.Metamodel.load(STORED / "metamodel-1.json").predict(mu=1.3)["jobs"].value == pytest.approx(1.6, rel=0.03)


def test_a_stored_checkpoint_saves_its_work(tmp_path, monkeypatch):
    shutil.copy(STORED / "checkpoint-1.json", tmp_path / "c.json")
    monkeypatch.setattr(Piece, "__call__", lambda *_: pytest.fail("a finished piece was run again"))
    near(ds.steady_state(mm1(), until=5e6, outputs="jobs", checkpoint=tmp_path / "c.json", workers=1)["jobs"], 4, 0.01)


BELOW = {
    "compiler": "",
    "analysis": "",
    "inputs": "compiler",
    "kernel": "compiler inputs",
    "observers": "compiler inputs kernel",
    "simpy": "compiler kernel",
    "library": "compiler inputs kernel observers analysis simpy",
    "experiments": "compiler inputs kernel observers analysis library",
    "optimization": "compiler inputs kernel observers analysis library experiments",
    "report": "compiler inputs kernel observers analysis library experiments optimization",
}


@pytest.mark.parametrize("layer", BELOW)
def test_imports_point_one_way(layer):
    used = set()
    for path in (PACKAGE / layer).rglob("*.py"):
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                used |= {node.module.split(".")[0]} if node.module else {alias.name for alias in node.names}
    assert used and used <= {*BELOW[layer].split(), "errors", "_lazy", "_version"}


def modules_after(code):
    code += "; import sys; print(*sys.modules)"
    return set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split())


def test_importing_loads_nothing_heavy():
    loaded = modules_after("import desim; assert set(desim.__all__) <= set(dir(desim))")
    assert {name for name in loaded if name.startswith(("desim.", "numpy"))} == {"desim._lazy", "desim._version"}
    paths = "desim.library.networks.spec.Station, desim.errors.UnknownName, desim.analysis.coverage.__call__"
    assert not {"scipy", "pandas", "matplotlib"} & modules_after(f"import desim; {paths}; from desim import *")
    assert (PACKAGE / "py.typed").exists()


def test_type_checkers_see_the_names_that_are_imported_on_use():
    imports = [n for n in ast.walk(ast.parse((PACKAGE / "__init__.py").read_text())) if isinstance(n, ast.ImportFrom)]
    seen = {alias.name: node.module for node in imports for alias in node.names if alias.name in ds.__all__}
    assert seen == dict.fromkeys(ds.__all__) | ds._HOMES


if __name__ == "__main__":
    known = (STORED / "surface.txt").read_text().splitlines()
    (STORED / "surface.txt").write_text("".join(f"{line}\n" for line in dict.fromkeys([*known, *surface()])))
