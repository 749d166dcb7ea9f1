"""The warnings of many runs, each said once."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

NAME = r'"[^"]*"|d\(.*?\)/d\(.*?\)(?=[ ,;:]|$)'
NAMES = re.compile(rf"(?:{NAME})(?:, (?:{NAME}))*(?: and [\d,]+ more)?")
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
MOST_LISTED = 3


def _kind(warning: str) -> str:
    """What is left without the names and the numbers."""
    return NUMBER.sub("#", NAMES.sub("@", warning))


def _gravity(warning: str) -> list[float]:
    """The last number is as a rule how far the run fell short."""
    return [float(x.replace(",", "")) for x in reversed(NUMBER.findall(NAMES.sub("@", warning)))]


def _said_once(given: list[tuple[str, str]], runs: int, what: str) -> str:
    label, gravest = max(given, key=lambda pair: _gravity(pair[1]))
    alike = all(warning == gravest for _, warning in given)
    names = dict.fromkeys(name for _, warning in given for name in re.findall(NAME, warning))
    others = [name for name in names if name not in gravest]
    text = f"{gravest} (elsewhere also {', '.join(others)})" if others else gravest
    if not label or (alike and len(given) == runs):
        return text
    if len(given) == 1 or (alike and len(given) <= MOST_LISTED):
        return f"{' and '.join(label for label, _ in given)}: {text}"
    return f"{label}, and {len(given) - 1} more of the {runs} {what}: {text}"


def gathered(runs: Sequence[tuple[str, Sequence[str]]], what: str = "runs") -> list[str]:
    """From each run's label, which may be empty, and its warnings. Of those of one kind, the gravest is quoted."""
    kinds: dict[tuple[str, int], list[tuple[str, str]]] = {}
    for label, warnings in runs:
        seen: Counter[str] = Counter()  # two of a kind from one run are about different things
        for warning in dict.fromkeys(warnings):
            kind = _kind(warning)
            kinds.setdefault((kind, seen[kind]), []).append((label, warning))
            seen[kind] += 1
    return list(dict.fromkeys(_said_once(given, len(runs), what) for given in kinds.values()))
