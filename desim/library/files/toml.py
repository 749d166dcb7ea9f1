"""TOML as people type it, and the line on which a key stands."""

import re
import tomllib
from typing import Any

from ...errors import ModelError
from ...inputs.parsing import folded

DEEPEST = 32
_QUOTED = r'"""[\s\S]*?"""|' + r"'''[\s\S]*?'''|" + r'"(?:[^"\\\n]|\\.)*+"|' + r"'[^'\n]*+'|#[^\n]*+"
_TOKEN = re.compile(
    rf"{_QUOTED}|(?P<name>[\w-]++(?: ++[\w-]++)*+)(?P<key>(?=[ \t]*[=.\]]))?|(?P<space>[\xa0\u2007\u202f])"
)
_PART = re.compile(r"""\s*(?:"([^"\n]*)"|'([^'\n]*)'|([\w -]+))\s*(\.|=|\]|$)""")


def _mend(token: re.Match[str]) -> str:
    """TOML wants quotes around a name with accents or spaces, and people leave them out."""
    name = token["name"]
    if token["space"]:
        return " "
    if name and token["key"] is not None and (not name.isascii() or " " in name) and not re.fullmatch(r"[\d -]+", name):
        return f'"{name}"'
    return name.lower() if name and token["key"] is None and name.lower() in ("true", "false", "inf") else token[0]


def parse_toml(text: str) -> dict[str, Any]:
    bare = re.sub(_QUOTED, '""', text)
    if re.search(rf"(?:\.[^.=,\n]*+){{{DEEPEST}}}", bare):
        raise ModelError(f"a key has more than {DEEPEST} parts")
    try:
        return tomllib.loads(_TOKEN.sub(_mend, text))
    except RecursionError:
        raise ModelError("its lists or tables are nested too deeply") from None
    except ValueError as error:
        found = re.search(r" \(at line (\d+), column \d+\)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        hints = {
            "[\u201c\u201d\u2018\u2019\u201e]": "use straight quotes",
            r"=\s*-?\d+,\d": "write decimals with a point",
            r"=\s*[^\W\d]": "put names and formulas in quotes",
            r"\\": "write a path with / or in single quotes",
        }
        hint = next((f"; {advice}" for pattern, advice in hints.items() if re.search(pattern, line)), "")
        problem = str(error).replace(found[0], "") if found else str(error)[:200]
        raise ModelError(
            f"{f'line {found[1]}: ' if found else ''}this is not TOML: {problem[:1].lower()}{problem[1:200]}{hint}"
        ) from None


def _keys(line: str) -> list[str]:
    keys, place = [], 0
    while found := _PART.match(line, place):
        keys.append(loose(found[1] or found[2] or found[3] or ""))
        place = found.end()
        if found[4] != ".":
            break
    return keys


def loose(key: str) -> str:
    """The form in which two spellings of a key compare equal."""
    return re.sub("[ -]", "_", folded(key))


def line_of(text: str, keys: tuple[str, ...]) -> int | None:
    """The line whose keys go furthest along these."""
    wanted, table, best = [loose(key) for key in keys], list[str](), (0, None)
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()[:500]
        if line.startswith("["):
            table = path = _keys(line[1:])
        else:
            path = table + _keys(line)
        depth = min(len(path), len(wanted))
        if depth > best[0] and path[:depth] == wanted[:depth]:
            best = (depth, number)  # type: ignore[assignment]
    return best[1]
