"""Every example in the README and the manual runs, and prints what is shown.

After a change of output on purpose, run this file to write the shown outputs again.
"""

import inspect
import io
import os
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from importlib import import_module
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
QUICK = {"README.md", "tutorial.md", "networks.md"}
REFERENCE, NAMES = ROOT / "docs" / "reference.md", "say more.\n"


def blocks(page, language):
    return [block for block in BLOCK.finditer(page.read_text("utf-8")) if block[1] == language]


def commands(block):
    parts = (part.strip() for part in re.split(r"&&|\n", block[2]))
    return [shlex.split(part, comments=True)[1:] for part in parts if part.startswith("desim ")]


def each_page(wanted):
    pages = [pytest.param(page, marks=[pytest.mark.slow] * (page.name not in QUICK)) for page in PAGES if wanted(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    """The examples read models/ and write where they stand."""
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr(import_module("desim.cli.run"), "PATIENCE", 1e4)  # so that a slow machine prints the same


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


def answered(page):
    """Loads the page's networks and runs its commands. Gives each `text` block after those, with what they printed."""
    for block in blocks(page, "toml"):
        named = re.match(r"# (\S+\.toml)\n", block[2])  # a first line that names the file, for the page's commands
        path = Path(named[1] if named else "network.toml")
        path.write_text(block[2], "utf-8")
        ds.load(path)
    shown, outputs = {block.start(): block for block in blocks(page, "text")}, []
    for block in blocks(page, "sh"):
        with redirect_stdout(io.StringIO()) as out:
            for arguments in commands(block):
                with pytest.raises(SystemExit) as stopped:
                    main(arguments)
                assert not stopped.value.code, arguments
        outputs += [(shown[block.end() + 2], out.getvalue())] if block.end() + 2 in shown else []
    return outputs


def agree(outputs):
    for block, text in outputs:
        words, numbers = words_and_numbers(text)
        assert words_and_numbers(block[2]) == (words, pytest.approx(numbers, rel=0.01))  # C libraries round differently


def table_of_names():
    """Each public name under its heading in api.md, with its arguments and the start of its docstring."""
    text, listed = "", (ROOT / "docs" / "api.md").read_text("utf-8")
    for heading, name in re.findall(r"^## (.+)|^::: desim\.(\w+)", listed, re.MULTILINE):
        if heading:
            text += f"\n### {heading}\n\n| Name | What it is |\n|---|---|\n"
            continue
        item = getattr(ds, name)
        summary = " ".join(inspect.getdoc(item).split("\n\n")[0].split()).replace("|", "\\|")
        text += f"| `{name}{'' if summary.startswith(name + '(') else arguments_of(item)}` | {summary} |\n"
    return text


def arguments_of(item):
    if not callable(item) or (isinstance(item, type) and issubclass(item, BaseException)):
        return ""
    names = [x.name for x in inspect.signature(item).parameters.values() if x.kind is not x.VAR_KEYWORD]
    names = [name for name in names if not name.startswith("_")]
    return f"({', '.join(names)})" if names else ""


@each_page(lambda page: blocks(page, "python"))
def test_python_runs_compiled_and_prints_what_the_page_shows(page, tmp_path):
    names, outputs = printed(page, tmp_path)
    assert all(x.engine == "compiled" for x in names.values() if isinstance(x, ds.Result))
    agree(outputs)


@each_page(lambda page: blocks(page, "toml") or any(map(commands, blocks(page, "sh"))))
def test_networks_load_and_commands_print_what_the_page_shows(page):
    agree(answered(page))


def test_the_reference_has_every_public_name_and_keyword():
    text = REFERENCE.read_text("utf-8")
    assert text.partition(NAMES)[2] == table_of_names()
    assert [name for name in ds.__all__ if not re.search(rf"^\| `{name}[`(]", text, re.MULTILINE)] == []
    assert [name for name in Common.__annotations__ if f"`{name}`" not in text] == []


if __name__ == "__main__":
    REFERENCE.write_text(REFERENCE.read_text("utf-8").partition(NAMES)[0] + NAMES + table_of_names(), "utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(ROOT / "models", Path(scratch) / "models")
        os.chdir(scratch)
        for each in (page for page in PAGES if page.name in sys.argv or not sys.argv[1:]):
            content, found = each.read_text("utf-8"), printed(each, scratch)[1] + answered(each)
            for old, new in sorted(found, key=lambda pair: -pair[0].start()):
                content = content[: old.start(2)] + new + content[old.end(2) :]
            each.write_text(content, "utf-8")
        os.chdir(ROOT)
