"""Every example in the README and the manual runs, and prints what is shown.

After a change of output on purpose, run this file to write the shown outputs again.
"""

import io
import os
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import desim as ds
from desim.cli import main
from desim.experiments.study import Common

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?")
BREAK = "\0"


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


def printed(page, folder):
    """Runs the page's Python. Gives its names, and each `text` block that follows a block with what that printed."""
    script, shown = "", {block.start(): block for block in blocks(page, "text")}
    for block in blocks(page, "python"):  # each line keeps the number that it has in the page
        script += "\n" * (block.string.count("\n", 0, block.start(2)) - script.count("\n")) + block[2]
        script += f"print(end={BREAK!r})"
    path = Path(folder) / f"{page.stem}_page.py"
    path.write_text(script, "utf-8")
    with redirect_stdout(io.StringIO()) as out:
        names = runpy.run_path(str(path), run_name="__main__")
    outputs = zip(blocks(page, "python"), out.getvalue().split(BREAK)[:-1], strict=True)
    return names, [(shown[block.end() + 2], text) for block, text in outputs if block.end() + 2 in shown]


def words_and_numbers(text):
    numbers = [float(x.replace(",", "")) for x in NUMBER.findall(text)]
    return re.sub("-+", "-", NUMBER.sub("#", text)).split(), numbers


@each_page(lambda page: blocks(page, "python"))
def test_python_runs_compiled_and_prints_what_the_page_shows(page, tmp_path):
    names, outputs = printed(page, tmp_path)
    assert all(x.engine == "compiled" for x in names.values() if isinstance(x, ds.Result))
    for block, text in outputs:
        words, numbers = words_and_numbers(text)
        assert words_and_numbers(block[2]) == (words, pytest.approx(numbers, rel=0.01))  # C libraries round differently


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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(ROOT / "models", Path(scratch) / "models")
        os.chdir(scratch)
        for each in (page for page in PAGES if page.name in sys.argv or not sys.argv[1:]):
            content = each.read_text("utf-8")
            for old, new in reversed(printed(each, scratch)[1]):
                content = content[: old.start(2)] + new + content[old.end(2) :]
            each.write_text(content, "utf-8")
        os.chdir(ROOT)
