"""Every example in the README and the manual runs."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import desim as ds
from desim.cli import main
from desim.experiments.study import Common

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [block for block in BLOCK.finditer(page.read_text("utf-8")) if block[1] == language]


def commands(page):
    parts = (part.strip() for block in blocks(page, "sh") for part in re.split(r"&&|\n", block[2]))
    return [shlex.split(part, comments=True)[1:] for part in parts if part.startswith("desim ")]


def each_page(wanted):
    return pytest.mark.parametrize("page", [page for page in PAGES if wanted(page)], ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    """The examples read models/ and write where they stand."""
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


@each_page(lambda page: blocks(page, "python"))
def test_python_runs_compiled_and_without_warnings(page, tmp_path):
    script = ""
    for block in blocks(page, "python"):  # each line keeps the number that it has in the page
        script += "\n" * (block.string.count("\n", 0, block.start(2)) - script.count("\n")) + block[2]
    path = tmp_path / f"{page.stem}_page.py"
    path.write_text(script, "utf-8")
    names = runpy.run_path(str(path), run_name="__main__")
    assert all(x.engine == "compiled" for x in names.values() if isinstance(x, ds.Result))


@each_page(lambda page: blocks(page, "toml") or commands(page))
def test_networks_load_and_commands_run(page):
    for block in blocks(page, "toml"):
        named = re.match(r"# (\S+\.toml)\n", block[2])  # a first line that names the file, for the page's commands
        path = Path(named[1] if named else "network.toml")
        path.write_text(block[2], "utf-8")
        ds.load(path)
    for arguments in commands(page):
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        assert not stopped.value.code, arguments


def test_the_reference_has_every_public_name_and_keyword():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in ds.__all__ if f"::: desim.{name}\n" not in text] == []
    assert [name for name in Common.__annotations__ if f"`{name}`" not in text] == []
