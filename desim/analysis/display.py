"""Tables as text for a terminal and as HTML for a notebook."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

from ..errors import ModelError

NUMERIC = ("estimate", "times", "difference", "value", "gain")  # headings of columns that align on the right


@dataclass
class Section:
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(len(row[i]) for row in rows) for i in range(len(self.header))]
        aligned = [
            "  ".join(
                c.rjust(w) if h in NUMERIC else c.ljust(w) for c, w, h in zip(row, widths, self.header, strict=True)
            )
            for row in [rows[0], ["-" * width for width in widths], *rows[1:]]
        ]
        return "\n".join(line.rstrip() for line in [*aligned, *map(printable, self.notes)])

    def html(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            sides = ("right" if name in NUMERIC else "left" for name in self.header)
            return "".join(
                f'<{tag} style="text-align:{s}">{escape(c)}</{tag}>' for c, s in zip(cells, sides, strict=True)
            )

        body = "".join(f"<tr>{line('td', row)}</tr>" for row in self.rows)
        notes = "".join(f"<p><small>{escape(note)}</small></p>" for note in self.notes)
        return f"<table><thead><tr>{line('th', self.header)}</tr></thead><tbody>{body}</tbody></table>{notes}"


def frame(rows: list[dict[str, Any]]) -> Any:
    try:
        import pandas
    except ImportError:
        raise ModelError('a data frame needs pandas: install desim with the extra "plot"') from None
    return pandas.DataFrame(rows)


def printable(text: str) -> str:
    """Names come from files, and must not be able to steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Shown:
    """Gives `str` and a notebook's display to a class that can describe itself as tables."""

    warnings: list[str]

    def _heading(self) -> str:
        return ""

    def _sections(self) -> list[Section]:
        return []

    def _tables(self) -> str:
        return "\n\n".join(filter(None, [self._heading(), *(s.text() for s in self._sections() if s.rows)]))

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [self._tables(), "\n".join(f"warning: {printable(w)}" for w in self.warnings)]))

    def _repr_html_(self) -> str:
        heading = escape(self._heading()).replace("\n", "<br>")
        warnings = "".join(f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in self.warnings)
        return f"<div><p>{heading}</p>{''.join(s.html() for s in self._sections() if s.rows)}{warnings}</div>"
