"""Tables as LaTeX that fits the page of the `article` class, and needs booktabs alone.

A table that is too wide takes smaller type, and then continues below with its other columns. One
that is too long continues in further tabulars, each under the headers. Unlike a longtable, those
also work in a float and in a document that does not load that package. Widths are in ems.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpinf.report.latex_text import DEFINE_FALLBACK, FALLBACK, escape, width
from lpinf.report.layout import Grid, Layout

# The width of a line in each size of type, and the lines on a page: the least at 10, 11 and 12 pt.
_LINE_WIDTH = {"small": 35.6, "footnotesize": 38.9, "scriptsize": 42.3}
_PAGE_LINES = 40
# The least space between columns, and the widths beyond which a header and a cell wrap.
_GAP, _HEADER_WIDTH, _CELL_WIDTH, _TIGHT_WIDTH = 0.7, 7.0, 16.0, 10.0
# What follows a part that the page may end after, and one that stays with the next.
_MAY_BREAK, _NO_BREAK = r"\par\medskip", r"\par\nopagebreak\smallskip"
_HALVES = r"{@{}p{0.47\linewidth}@{\hspace{0.06\linewidth}}p{0.47\linewidth}@{}}"


def _column_widths(grid: Grid) -> list[float]:
    """Return the columns' widths. Long cells wrap sooner if the table then fits the line."""
    columns = list(zip(grid.headers or [""] * grid.n_columns, *grid.rows, strict=True))
    usual, tight = (
        [
            max([min(width(header), _HEADER_WIDTH), *(min(width(cell), most) for cell in cells)])
            for header, *cells in columns
        ]
        for most in (_CELL_WIDTH, _TIGHT_WIDTH)
    )
    return tight if _fits(tight, "scriptsize") and not _fits(usual, "scriptsize") else usual


def _fits(widths: list[float], size: str, gap: float = _GAP) -> bool:
    return sum(widths) + gap * (len(widths) - 1) <= _LINE_WIDTH[size]


def _split_columns(grid: Grid, size: str) -> Iterator[Grid]:
    """Yield parts of a table that fit the line, each with the first column."""
    widths, others = _column_widths(grid), np.arange(1, grid.n_columns)
    for count in range(1, grid.n_columns + 1):
        parts = [[0, *part] for part in np.array_split(others, count)]
        if all(_fits([widths[k] for k in part], size) for part in parts):
            break
    for part in parts:
        headers = [grid.headers[k] for k in part if grid.headers]
        rows = [[row[k] for k in part] for row in grid.rows]
        # Side by side, an estimate that only the other parts have needs no row in this one.
        kept = [k for k, row in enumerate(rows) if any(row[1:]) or count == 1]
        n_footer = sum(k >= len(rows) - grid.n_footer for k in kept)
        yield replace(grid, headers=headers, rows=[rows[k] for k in kept], n_footer=n_footer)


def _height(row: list[str], room: float = _CELL_WIDTH) -> int:
    """Return the lines that a row may take; wrapped lines are seldom full."""
    share = max(map(width, row), default=0) / room
    return 1 if share <= 1 else math.ceil(1.4 * share)


def _split_rows(grid: Grid, room: float, lines_above: int) -> Iterator[range]:
    """Yield the rows of each page. The first page has some lines above the table."""
    header_lines = _height(grid.headers, _HEADER_WIDTH)
    start, lines = 0, lines_above + header_lines
    for k, row in enumerate(grid.rows):
        # A row with no label, as of standard errors, stays with the row above.
        if lines >= _PAGE_LINES and k > start and row[0]:
            yield range(start, k)
            start, lines = k, header_lines
        lines += _height(row, room)
    yield range(start, len(grid.rows))


def _cell(text: str, room: float, align: str) -> str:
    if width(text) > room:
        ragged = {"l": "raggedright", "c": "centering", "r": "raggedleft"}[align]
        return rf"\parbox[b]{{{room:.2f}em}}{{\{ragged}\strut {escape(text, room)}\strut}}"
    if starred := re.fullmatch(r"([-+\d.e]+)(\*+)", text):
        return f"{escape(starred[1])}$^{{{starred[2]}}}$"
    return escape(text)


def _tabular(grid: Grid, rows: range, widths: list[float], is_full_width: bool) -> list[str]:
    aligns = grid.aligns

    def line(row: list[str]) -> str:
        return " & ".join(map(_cell, row, widths, aligns)) + r" \\"

    lines = [line(grid.headers), r"\midrule"] if grid.headers else []
    for k in rows:
        if k == len(grid.rows) - grid.n_footer and k != rows[0]:
            lines.append(r"\midrule")
        lines.append(line(grid.rows[k]))
    name = "tabular*" if is_full_width else "tabular"
    columns = rf"\linewidth}}{{@{{\extracolsep{{\fill}}}}{aligns}@{{}}" if is_full_width else aligns
    return [
        rf"\begin{{{name}}}{{{columns}}}",
        r"\toprule",
        *lines,
        r"\bottomrule",
        rf"\end{{{name}}}",
    ]


def _facts_tabular(grid: Grid) -> list[str]:
    """Return the facts in two columns, in each of which a long value wraps."""
    texts = ([escape(cell, _CELL_WIDTH) for cell in row] for row in grid.rows)
    rows = [r"{}\hfill{{}} {} & {}\hfill{{}} {} \\".format(*row) for row in texts]
    return [r"\begin{tabular}" + _HALVES, r"\toprule", *rows, r"\bottomrule", r"\end{tabular}"]


def _joined(lines: list[str]) -> str:
    needs_fallback = any(FALLBACK in line for line in lines)
    return "\n".join([DEFINE_FALLBACK, *lines] if needs_fallback else lines)


def as_tabular(grid: Grid) -> str:
    """Render one table as a bare tabular, whose size is the user's affair."""
    widths = [math.inf] * grid.n_columns
    return _joined(_tabular(grid, range(len(grid.rows)), widths, is_full_width=False))


def as_latex(layout: Layout) -> str:
    """Render a layout for LaTeX with the booktabs package."""
    grids = layout.tables
    widths = [_column_widths(grid) for grid in grids if grid.kind != "facts"]
    is_long = sum(len(grid.rows) + 3 for grid in grids) > _PAGE_LINES - 4
    sizes = [size for size in _LINE_WIDTH if all(_fits(one, size) for one in widths)]
    size = next((size for size in sizes if size != "small" or not is_long), "footnotesize")
    # A narrow table that stands alone, over short notes, keeps its own width.
    is_narrow = len(grids) == len(widths) == 1 and _fits(widths[0], size, 4 * _GAP)
    is_narrow &= all(_fits([width(note)], size) for note in layout.notes)
    padding = "0.8em" if is_narrow else "1.5pt"
    lines = [r"\begin{center}", rf"\{size}\frenchspacing\setlength{{\tabcolsep}}{{{padding}}}"]
    if is_long:
        # The default 30 points then fit a float.
        lines.append(r"\renewcommand{\arraystretch}{0.86}")
    lines_above = 0
    for grid in grids:
        heading = caption = escape(grid.caption, _CELL_WIDTH)
        if grid.kind == "facts":
            lines += [rf"\textbf{{{caption}}}{_NO_BREAK}"] if caption else []
            lines_above = sum(map(_height, grid.rows))
            lines += [*_facts_tabular(grid), _NO_BREAK if lines_above < 20 else _MAY_BREAK]
            continue
        for part in _split_columns(grid, size):
            part_widths = _column_widths(part)
            for rows in _split_rows(part, max(part_widths), lines_above):
                lines += [heading + _NO_BREAK] if heading else []
                lines += [*_tabular(part, rows, part_widths, not is_narrow), _MAY_BREAK]
                heading, lines_above = rf"{caption} \textit{{(continued)}}".lstrip(), 0
    if layout.notes:
        # Notes may go on to the next page, but would rather not start there.
        lines[-1] = lines[-1].replace(_MAY_BREAK, r"\par\nopagebreak[3]\smallskip")
        style = r"\footnotesize" * (size == "small") + r"\raggedright" * (not is_narrow)
        lines.append(style + r"\setlength{\parskip}{2pt}")
        lines += [rf"{escape(note, _CELL_WIDTH)}\par" for note in layout.notes]
    return _joined([*lines, r"\end{center}"])
