"""A summary's content, and its text, HTML and CSV. Every cell is plain text until here."""

from __future__ import annotations

import csv
import html
import io
import itertools
import re
import textwrap
import unicodedata
from dataclasses import dataclass, field, replace
from typing import Literal

_LEAST_WIDTH, _MOST_WIDTH = 80, 100
_MOST_IN_NOTEBOOK, _EACH_END = 60, 10
_NUMBER = re.compile(r"[+-]?[\d.]+(e[+-]?\d+)?")
_WORD = re.compile(r"^[^\W\d]|^[^\d]*[^\W\d]{2}")


@dataclass(frozen=True)
class Grid:
    """A table, with one row of headers or none."""

    headers: list[str]
    rows: list[list[str]]
    caption: str = ""
    # Facts are labels and values in turn, under the title. Models stand side by side.
    kind: Literal["plain", "facts", "models"] = "plain"
    # The number of last rows that are about the columns, such as their observations.
    n_footer: int = 0

    @classmethod
    def of_columns(cls, columns: list[tuple[str, list[str]]], caption: str = "") -> Grid:
        """Build a table from its columns, each a header and its cells."""
        rows = zip(*(cells for _, cells in columns), strict=True)
        return cls([header for header, _ in columns], [list(row) for row in rows], caption)

    @property
    def n_columns(self) -> int:
        """The number of columns."""
        return len(self.headers or self.rows[0])

    @property
    def aligns(self) -> str:
        """Each column's alignment, as l, c or r. A first column of names stands on the left."""
        if self.kind == "facts":
            return ("lr" * self.n_columns)[: self.n_columns]
        first = "l" if any(_WORD.match(row[0]) for row in self.rows) else "r"
        return first + ("c" if self.kind == "models" else "r") * (self.n_columns - 1)


@dataclass(frozen=True)
class Layout:
    """A title, labelled facts, tables and notes."""

    title: str
    facts: list[tuple[str, str]]
    grids: list[Grid]
    notes: list[str] = field(default_factory=list)

    @property
    def tables(self) -> list[Grid]:
        """All tables, with the facts in two halves as the first. The first bears the title."""
        if self.facts:
            half = (len(self.facts) + 1) // 2
            cells = [[f"{label}:", value] for label, value in self.facts] + [["", ""]]
            rows = [cells[row] + cells[half + row] for row in range(half)]
            return [Grid([], rows, self.title, "facts"), *self.grids]
        if self.title:
            first, *others = self.grids
            caption = ": ".join(filter(None, [self.title, first.caption]))
            return [replace(first, caption=caption), *others]
        return self.grids


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]", " ", text)


def _length(text: str) -> int:
    """Return the columns that a text takes in a terminal."""
    if text.isascii():
        return len(text)
    spacing = (char for char in text if not unicodedata.combining(char))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in spacing)


def _padded(text: str, width: int, align: str = "r") -> str:
    spaces = " " * (width - _length(text))
    return text + spaces if align == "l" else spaces + text


def _column_widths(grid: Grid) -> list[int]:
    rows = filter(None, [grid.headers, *grid.rows])
    return [max(map(_length, column)) for column in zip(*rows, strict=True)]


def _fact_lines(grid: Grid, width: int) -> list[str]:
    lines, half = [], (width - 3) // 2
    for left, left_value, right, right_value in grid.rows:
        halves = [
            f"{label} {_padded(value, room - _length(label) - 1)}"
            for label, value, room in (
                (left, left_value, half),
                (right, right_value, width - 3 - half),
            )
        ]
        joined = "   ".join(halves).rstrip()
        lines += [joined] if _length(joined) <= width else [one for one in halves if one.strip()]
    return lines


def _grid_lines(grid: Grid, width: int) -> list[str]:
    widths, aligns = _column_widths(grid), grid.aligns
    spare, extra = divmod(width - sum(widths), max(len(widths) - 1, 1))
    rooms = [widths[0]] + [w + spare + (k < extra) for k, w in enumerate(widths[1:])]
    aligns = aligns[0] + "r" * (len(widths) - 1)
    header, *lines = (
        "".join(map(_padded, row, rooms, aligns)) for row in (grid.headers, *grid.rows)
    )
    return [header, "-" * width, *lines] if grid.headers else lines


def as_text(layout: Layout) -> str:
    """Render a layout for a terminal."""
    grids = layout.tables
    widths = [_column_widths(grid) for grid in grids if grid.kind != "facts"]
    natural = [sum(w) + len(w) * (2 if sum(w) + 2 * len(w) <= _MOST_WIDTH else 1) for w in widths]
    width, lines = max([_LEAST_WIDTH if len(widths) < len(grids) else 0, *natural]), []
    for grid in grids:
        caption = [grid.caption] if grid.caption else []
        if grid.kind == "facts":
            lines += [*(title.center(width) for title in caption), "=" * width]
            lines += _fact_lines(grid, width)
        else:
            lines += ["=" * width, *caption, *_grid_lines(grid, width)]
    lines += ["=" * width] if grids else []
    for note in layout.notes:
        lines += textwrap.wrap(
            _one_line(note),
            max(width, _LEAST_WIDTH),
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
    return "\n".join(_one_line(line).rstrip() for line in lines)


def _html_text(text: str) -> str:
    # Notebooks typeset what stands between dollar signs or after a backslash, unless told not to.
    if "$" in text or "\\" in text:
        return f'<span class="tex2jax_ignore mathjax_ignore">{html.escape(text)}</span>'
    return html.escape(text)


def _html_table(grid: Grid) -> list[str]:
    styles = [{"l": ' style="text-align: left"'}.get(align, "") for align in grid.aligns]

    def line(row: list[str], tags: tuple[str, ...]) -> str:
        cells = zip(row, styles, itertools.cycle(tags))
        return "<tr>" + "".join(f"<{t}{s}>{_html_text(c)}</{t}>" for c, s, t in cells) + "</tr>"

    lines = ['<table class="simpletable">']
    if grid.caption:
        lines.append(f'<caption style="caption-side: top">{_html_text(grid.caption)}</caption>')
    if grid.headers:
        lines.append(f"<thead>{line(grid.headers, ('th',))}</thead>")
    tags = ("th", "td") if grid.kind == "facts" else ("td",)
    return [*lines, "<tbody>", *(line(row, tags) for row in grid.rows), "</tbody>", "</table>"]


def as_html(layout: Layout) -> str:
    """Render a layout for a web page or a notebook."""
    lines = [line for grid in layout.tables for line in _html_table(grid)]
    return "\n".join(lines + [f"<p>{_html_text(note)}</p>" for note in layout.notes])


def for_notebook(layout: Layout) -> str:
    """Render a layout as HTML, without the middle of any long table."""

    def abridged(grid: Grid) -> Grid:
        if len(grid.rows) <= _MOST_IN_NOTEBOOK:
            return grid
        dots = ["\N{VERTICAL ELLIPSIS}"] * grid.n_columns
        return replace(grid, rows=[*grid.rows[:_EACH_END], dots, *grid.rows[-_EACH_END:]])

    grids = [abridged(grid) for grid in layout.grids]
    notes = [] if grids == layout.grids else ["Rows are left out here; .summary() has them all."]
    return as_html(replace(layout, grids=grids, notes=notes + layout.notes))


def as_csv(layout: Layout) -> str:
    """Render a layout for a spreadsheet."""

    def text(value: str) -> str:
        # After a line break or a tab, some spreadsheets would start another cell.
        value = _one_line(value)
        # A spreadsheet would run such a cell as a formula; the apostrophe marks it as text.
        is_formula = value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula and not _NUMBER.fullmatch(value.rstrip("*")) else value

    sections = []
    for grid in layout.tables:
        caption = [[grid.caption]] if grid.caption else []
        sections.append([*caption, *filter(None, [grid.headers]), *grid.rows])
    sections.append([[note] for note in layout.notes])
    # An empty row parts the sections.
    rows = [row for section in sections if section for row in ([], *section)][1:]
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([list(map(text, row)) for row in rows])
    return buffer.getvalue()
