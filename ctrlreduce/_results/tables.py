"""Tables of results, as text, HTML, CSV, Markdown, LaTeX and records.

Every format escapes its cells, so that a user's name for a system stays text.
"""

import csv
import html
import io
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

WIDTH = 100

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's closing \\, a bare [ or * would be read as its option
    "*": "{*}",
}


@dataclass(frozen=True)
class Column:
    """A displayed column: the record's key, its heading, and a format for numbers."""

    key: str
    heading: str
    format: str | None = None  # None marks a text column, aligned left


class Table(ABC):
    """Gives a result its printed form and exports, from its records, columns and notes."""

    @abstractmethod
    def to_records(self) -> list[dict[str, Any]]:
        """Return one dict of plain values per row, as ``pandas.DataFrame`` takes them."""

    @abstractmethod
    def _columns(self) -> Sequence[Column]: ...

    @abstractmethod
    def _title(self) -> str: ...

    def _notes(self) -> Sequence[str]:
        return ()

    def _displayed(self) -> list[dict[str, Any]]:
        """Return the records as the columns show them."""
        return self.to_records()

    def to_csv(self, path: str | PathLike[str] | None = None) -> str:
        """Return all records as CSV at full precision, and write them to `path` if given.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        records = self.to_records()
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerows([list(record) for record in records[:1]])
        writer.writerows([map(_csv_cell, record.values()) for record in records])
        return save(buffer.getvalue(), path)

    def to_markdown(self, path: str | PathLike[str] | None = None) -> str:
        """Return the table as Markdown, and write it to `path` if given."""
        heading, *body = [[_markdown(cell) for cell in row] for row in self._cells()]
        rule = ["---" if column.format is None else "---:" for column in self._columns()]
        table = "\n".join(f"| {' | '.join(row)} |" for row in [heading, rule, *body])
        blocks = [_markdown(self._title()), table, *map(_markdown, self._notes())]
        return save("\n\n".join(blocks) + "\n", path)

    def to_latex(self, path: str | PathLike[str] | None = None) -> str:
        """Return a LaTeX ``tabular`` that needs no package, and write it to `path` if given."""
        heading, *body = [" & ".join(map(_latex, row)) + r" \\" for row in self._cells()]
        columns = self._columns()
        alignment = "".join("l" if column.format is None else "r" for column in columns)
        title, *notes = [
            rf"\multicolumn{{{len(columns)}}}{{l}}{{{_latex(line)}}} \\"
            for line in [_one_line(self._title()), *_wrapped(self._notes())]
        ]
        lines = [title, r"\hline", heading, r"\hline", *body, r"\hline", *notes]
        text = "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *lines, "\\end{tabular}\n"])
        return save(text, path)

    def _repr_html_(self) -> str:
        sides = ["left" if column.format is None else "right" for column in self._columns()]

        def row(tag: str, cells: list[str]) -> str:
            return "".join(
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )

        heading, *body = self._cells()
        rows = "".join(f"<tr>{row('td', cells)}</tr>" for cells in body)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        # The two classes stop MathJax from reading the text between two $ as a formula.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><caption>{html.escape(self._title())}</caption>"
            f"<thead><tr>{row('th', heading)}</tr></thead><tbody>{rows}</tbody></table>"
            f"{notes}</div>"
        )

    def __repr__(self) -> str:
        cells = self._cells()
        is_text = [column.format is None for column in self._columns()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else " "
        for _ in range(sum(widths) + len(gap) * (len(widths) - 1) - WIDTH):
            widest = max(range(len(widths)), key=lambda i: (is_text[i], widths[i]))
            widths[widest] = max(widths[widest] - 1, 8)
        lines = [
            gap.join(
                _shorten(cell, width).ljust(width) if text else cell.rjust(width)
                for cell, width, text in zip(row, widths, is_text, strict=True)
            ).rstrip()
            for row in cells
        ]
        return "\n".join([*_wrapped([self._title()]), *lines, *_wrapped(self._notes())])

    def _cells(self) -> list[list[str]]:
        columns = self._columns()
        body = [
            [_format(record[column.key], column.format) for column in columns]
            for record in self._displayed()
        ]
        return [[column.heading for column in columns], *body]


def _format(value: Any, number_format: str | None) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return _one_line(value) if isinstance(value, str) else format(value, number_format or "")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _wrapped(paragraphs: Sequence[str]) -> list[str]:
    return [
        line
        for paragraph in paragraphs
        for line in textwrap.wrap(
            _one_line(paragraph), WIDTH, subsequent_indent="  ", break_on_hyphens=False
        )
    ]


def _shorten(text: str, width: int) -> str:
    """Cut from the middle, since names that differ mostly do so at their ends."""
    if len(text) <= width:
        return text
    tail = (width - 2) // 2
    return f"{text[: width - 2 - tail]}..{text[-tail:]}"


def _csv_cell(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + value if is_formula else value


def _markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", _one_line(text))
    return html.escape(escaped, quote=False)


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def save(text: str, path: str | PathLike[str] | None) -> str:
    if path is not None:
        Path(path).write_text(text, encoding="utf-8")
    return text
