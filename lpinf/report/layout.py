"""A summary's content, and its four output formats. Every cell is plain text until here."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from dataclasses import dataclass, field

_LEAST_WIDTH, _MOST_WIDTH = 80, 100
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break, a bracket or a star would be read as its argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
_NUMBER = re.compile(r"[+-]?[\d.]+(e[+-]?\d+)?")


@dataclass(frozen=True)
class Grid:
    """A table with one row of headers."""

    headers: list[str]
    rows: list[list[str]]
    caption: str = ""

    @classmethod
    def of_columns(cls, columns: list[tuple[str, list[str]]], caption: str = "") -> Grid:
        """Build a table from its columns, each a header and its cells."""
        rows = zip(*(cells for _, cells in columns), strict=True)
        return cls([header for header, _ in columns], [list(row) for row in rows], caption)


@dataclass(frozen=True)
class Layout:
    """A title, labelled facts, tables and notes."""

    title: str
    facts: list[tuple[str, str]]
    grids: list[Grid]
    notes: list[str] = field(default_factory=list)

    def fact_rows(self) -> list[list[str]]:
        """Return the facts in two columns, each a label and a value."""
        half = (len(self.facts) + 1) // 2
        cells = [[f"{label}:", value] for label, value in self.facts] + [["", ""]]
        return [cells[row] + cells[half + row] for row in range(half)]


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _aligned(grid: Grid) -> tuple[list[list[str]], list[int]]:
    rows = [[_one_line(cell) for cell in row] for row in (grid.headers, *grid.rows)]
    return rows, [max(map(len, column)) for column in zip(*rows, strict=True)]


def as_text(layout: Layout) -> str:
    """Render a layout for a terminal."""
    tables = [_aligned(grid) for grid in layout.grids]
    natural = [
        sum(w) + len(w) * (2 if sum(w) + 2 * len(w) <= _MOST_WIDTH else 1) for _, w in tables
    ]
    width = max([_LEAST_WIDTH if layout.facts else 0, *natural])
    lines = [_one_line(layout.title).center(width).rstrip()] if layout.title else []
    if layout.facts:
        lines.append("=" * width)
    for row in layout.fact_rows():
        left, left_value, right, right_value = map(_one_line, row)
        half = (width - 3) // 2
        halves = [
            f"{label} {value:>{max(room - len(label) - 1, 0)}}"
            for label, value, room in (
                (left, left_value, half),
                (right, right_value, width - 3 - half),
            )
        ]
        joined = "   ".join(halves).rstrip()
        lines += [joined] if len(joined) <= width else [part for part in halves if part.strip()]
    for grid, (rows, widths) in zip(layout.grids, tables, strict=True):
        spare, extra = divmod(width - sum(widths), max(len(widths) - 1, 1))
        gaps = [0] + [spare + (k < extra) for k in range(len(widths) - 1)]
        text = [
            "".join(
                cell.rjust(w + gap) for cell, w, gap in zip(row, widths, gaps, strict=True)
            ).rstrip()
            for row in rows
        ]
        lines += [
            "=" * width,
            *filter(None, [_one_line(grid.caption)]),
            text[0],
            "-" * width,
            *text[1:],
        ]
    lines.append("=" * width)
    for note in layout.notes:
        lines += textwrap.wrap(
            _one_line(note),
            max(width, _LEAST_WIDTH),
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
    return "\n".join(lines)


def as_html(layout: Layout) -> str:
    """Render a layout for a web page or a notebook."""

    def text(value: str) -> str:
        # Notebooks typeset what stands between dollar signs, unless an element interrupts it.
        escaped = html.escape(value)
        return (
            f'<span class="tex2jax_ignore mathjax_ignore">{escaped}</span>'
            if "$" in value
            else escaped
        )

    def table(caption: str, rows: list[str]) -> str:
        head = f"<caption>{text(caption)}</caption>\n" if caption else ""
        return (
            f'<table class="simpletable">\n{head}'
            + "".join(f"<tr>{row}</tr>\n" for row in rows)
            + "</table>"
        )

    facts = [
        "".join(f"<th>{text(row[k])}</th><td>{text(row[k + 1])}</td>" for k in (0, 2))
        for row in layout.fact_rows()
    ]
    parts = [table(layout.title, facts)] if facts else []
    for grid in layout.grids:
        rows = ["".join(f"<th>{text(cell)}</th>" for cell in grid.headers)]
        rows += ["".join(f"<td>{text(cell)}</td>" for cell in row) for row in grid.rows]
        parts.append(table(grid.caption, rows))
    return "\n".join(parts + [f"<p>{text(note)}</p>" for note in layout.notes])


def as_latex(layout: Layout) -> str:
    """Render a layout for LaTeX with the booktabs package."""

    def text(value: str) -> str:
        if _NUMBER.fullmatch(value):
            return re.sub("^-", "$-$", value)
        return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(char, char) for char in value))

    def line(cells: list[str]) -> str:
        return " & ".join(map(text, cells)) + r" \\"

    def tabular(columns: str, body: list[str]) -> list[str]:
        return [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            r"\par\medskip",
        ]

    lines = [r"\begin{center}", r"\small\setlength{\tabcolsep}{4pt}"]
    if layout.title:
        lines.append(rf"\textbf{{{text(layout.title)}}}\par\medskip")
    if layout.facts:
        lines += tabular(r"lr@{\qquad}lr", [line(row) for row in layout.fact_rows()])
    for grid in layout.grids:
        if grid.caption:
            lines.append(rf"{text(grid.caption)}\par\nopagebreak\smallskip")
        lines += tabular(
            "r" * len(grid.headers), [line(grid.headers), r"\midrule", *map(line, grid.rows)]
        )
    if layout.notes:
        notes = [rf"{text(note)}\par" for note in layout.notes]
        lines += [r"\begin{minipage}{\linewidth}\footnotesize", *notes, r"\end{minipage}"]
    return "\n".join([*lines, r"\end{center}"])


def as_csv(layout: Layout) -> str:
    """Render a layout for a spreadsheet."""

    def text(value: str) -> str:
        # A spreadsheet would run such a cell as a formula; the apostrophe marks it as text.
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(
            value.rstrip("*")
        )
        return f"'{value}" if is_formula else value

    head = [[layout.title], *layout.fact_rows()] if layout.title else layout.fact_rows()
    sections = [head]
    for grid in layout.grids:
        caption = [[grid.caption]] if grid.caption else []
        sections.append([*caption, grid.headers, *grid.rows])
    sections.append([[note] for note in layout.notes])
    # An empty row parts the sections.
    rows = [row for section in sections if section for row in ([], *section)][1:]
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([list(map(text, row)) for row in rows])
    return buffer.getvalue()
