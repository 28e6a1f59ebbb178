"""Tables as LaTeX that fits the page of the `article` class, and needs booktabs alone.

A table that is too wide takes smaller type, then wraps its text, and then continues below with its
other columns. One that is too long continues in further tabulars, each under the headers. Unlike a
longtable, those also work in a float, in a box and in a document that does not load that package.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lpinf._types import Floats
from lpinf.report.latex_text import DEFINE_FALLBACK, FALLBACK, escape, width
from lpinf.report.layout import Grid, Layout

# The ems in a line of each size, and the lines on a page: the least of article's 10, 11 and 12 pt.
_LINE = {"small": 35.6, "footnotesize": 38.9, "scriptsize": 42.3}
_SMALL_PAGE, _PAGE, _TIGHT_PAGE = 36, 42, 50
# In ems: the least space between columns, and what is ample.
_GAP, _AMPLE_GAP = 0.7, 1.6
# In ems: the widest header's word, cell and word of a note that are never broken.
_HEADER_WORD, _CELL, _NOTE_WORD = 7.0, 11.0, 22.0
# What follows a part that the page may end after, and one that stays with the next.
_PART, _STAY = r"\par\medskip", r"\par\nopagebreak\smallskip"
_HALVES = r"{@{}p{0.47\linewidth}@{\hspace{0.06\linewidth}}p{0.47\linewidth}@{}}"
_NUMBER = re.compile(r"(-?)([\d.]+(?:e[+-]?\d+)?)(\*{0,3})")


def _cell_width(text: str) -> float:
    return width(re.sub("^-", "\N{MINUS SIGN}", text))


def _widths(grid: Grid) -> tuple[Floats, Floats]:
    """Return each column's width with its text wrapped, and without."""
    least, full = [], []
    for header, *cells in zip(grid.headers or [""] * grid.n_columns, *grid.rows, strict=True):
        word = max(map(width, header.split()), default=0.0)
        body = max(map(_cell_width, cells), default=0.0)
        # A long header would make a tower in the width of its longest word.
        word = max(word, width(header) / 3)
        least.append(max(min(word, _HEADER_WORD), min(body, _CELL)))
        full.append(max(_cell_width(header), body))
    return np.array(least), np.array(full)


def _fits(widths: Floats, size: str, gap: float = _GAP) -> bool:
    return bool(widths.sum() + gap * (len(widths) - 1) <= _LINE[size])


def _size(grids: list[Grid]) -> str:
    """Return the largest type that suits all the tables."""
    widths = [_widths(grid) for grid in grids if grid.kind != "facts"]
    is_short = sum(len(grid.rows) + 3 for grid in grids) <= _SMALL_PAGE
    if is_short and all(_fits(full, "small", 1.5 * _GAP) for _, full in widths):
        return "small"
    too_wide = [least for least, _ in widths if not _fits(least, "footnotesize")]
    helps = too_wide and all(_fits(least, "scriptsize") for least in too_wide)
    return "scriptsize" if helps else "footnotesize"


def _panels(grid: Grid, size: str) -> Iterator[tuple[Grid, Floats]]:
    """Yield parts of a table that fit the line, each with the first column, and their widths."""
    least, full = _widths(grid)
    # Marks, which have no header, stay beside the column before them.
    starts = [k for k in range(2, grid.n_columns) if not grid.headers or grid.headers[k]]
    for count in range(1, len(starts) + 2):
        cuts = [starts[(len(starts) + 1) * k // count - 1] for k in range(1, count)]
        parts = [[0, *range(*ends)] for ends in pairwise([1, *cuts, grid.n_columns])]
        if all(_fits(least[part], size) for part in parts):
            break
    for part in parts:
        # The widest columns wrap first.
        caps = [math.inf, *np.arange(_LINE[size], 0, -0.5)]
        choices = (np.clip(cap, least[part], full[part]) for cap in caps)
        widths = next((one for one in choices if _fits(one, size)), least[part])
        headers, *rows = (
            [row[k] for k in part] if row else [] for row in (grid.headers, *grid.rows)
        )
        yield replace(grid, headers=headers, rows=rows), widths


def _height(row: list[str], widths: Floats) -> int:
    """Return the lines that a row may take; wrapped lines are seldom full."""
    shares = [_cell_width(cell) / room for cell, room in zip(row, widths, strict=False) if room]
    return max([1, *(math.ceil(1.4 * share) for share in shares if share > 1)])


def _pages(grid: Grid, widths: Floats, used: int) -> Iterator[tuple[range, int]]:
    """Yield the rows of each tabular, and its lines. The first shares a page with `used` lines."""
    head = _height(grid.headers, widths) + math.ceil(width(grid.caption) / _NOTE_WORD)
    heights = [_height(row, widths) for row in grid.rows]
    # A row with no label, as of standard errors, stays with the row above.
    starts = [k for k, row in enumerate(grid.rows) if grid.kind != "models" or row[0] or not k]
    first, room = 0, _PAGE - head
    left = room - used if sum(heights) > room > 2 * used else room
    for start, stop in pairwise([*starts, len(heights)]):
        if sum(heights[first:stop]) > left and start > first:
            yield range(first, start), head + sum(heights[first:start])
            first, left = start, room
    yield range(first, len(heights)), head + sum(heights[first:])


def _cell(text: str, room: float, align: str, anchor: str) -> str:
    if _cell_width(text) > room:
        ragged = {"l": "raggedright", "c": "centering", "r": "raggedleft"}[align]
        return rf"\parbox[{anchor}]{{{room:.2f}em}}{{\{ragged}\strut {escape(text, room)}\strut}}"
    if number := _NUMBER.fullmatch(text):
        sign, digits, stars = number.groups()
        return ("$-$" if sign else "") + digits + (f"$^{{{stars}}}$" if stars else "")
    return escape(text)


def _tabular(grid: Grid, rows: range, widths: Floats, stretch: bool) -> list[str]:
    aligns = grid.aligns

    def line(row: list[str], anchor: str) -> str:
        cells = (_cell(*cell, anchor) for cell in zip(row, widths, aligns, strict=True))
        return " & ".join(cells) + r" \\"

    body = [line(grid.headers, "b"), r"\midrule"] if grid.headers else []
    for k in rows:
        if k == len(grid.rows) - grid.n_footer and k != rows[0]:
            body.append(r"\midrule")
        body.append(line(grid.rows[k], "t"))
    if not stretch:
        begin, end = rf"\begin{{tabular}}{{{aligns}}}", r"\end{tabular}"
    else:
        begin = rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{aligns}@{{}}}}"
        end = r"\end{tabular*}"
    return [begin, r"\toprule", *body, r"\bottomrule", end]


def _facts(grid: Grid, size: str) -> list[str]:
    """Return the rows of the facts, two to a row, but for those that need the whole line."""
    facts = [row[k : k + 2] for k in (0, 2) for row in grid.rows if any(row[k : k + 2])]
    texts = [
        rf"{escape(label, _CELL)}\hfill{{}} {escape(value, _NOTE_WORD)}" for label, value in facts
    ]
    long = [k for k, fact in enumerate(facts) if width(" ".join(fact)) > 0.46 * _LINE[size]]
    short = [text for k, text in enumerate(texts) if k not in long]
    half = (len(short) + 1) // 2
    pairs = [" & ".join(short[k::half]) for k in range(half)]
    whole = [
        rf"\multicolumn{{2}}{{@{{}}p{{\linewidth}}@{{}}}}{{\raggedleft {texts[k]}}}" for k in long
    ]
    # The variables' names come first.
    first = sum(k < 2 for k in long)
    return [row + r" \\" for row in (*whole[:first], *pairs, *whole[first:])]


def _finished(lines: list[str], place: int) -> str:
    if any(FALLBACK in line for line in lines):
        lines.insert(place, DEFINE_FALLBACK)
    return "\n".join(lines)


def as_tabular(grid: Grid) -> str:
    """Render one table as a bare tabular, whose size is the user's affair."""
    widths = np.full(grid.n_columns, math.inf)
    return _finished(_tabular(grid, range(len(grid.rows)), widths, stretch=False), 0)


def as_latex(layout: Layout) -> str:
    """Render a layout for LaTeX with the booktabs package."""
    grids = layout.tables
    size = _size(grids)
    # A narrow table that stands alone keeps its own width.
    is_alone = len(grids) == 1 and grids[0].kind != "facts"
    stretch = not is_alone or not _fits(_widths(grids[0])[1], size, 2 * _AMPLE_GAP)
    padding = "1.5pt" if stretch else f"{_AMPLE_GAP / 2}em"
    lines = [r"\begin{center}", rf"\{size}\frenchspacing\setlength{{\tabcolsep}}{{{padding}}}"]
    if _SMALL_PAGE < sum(len(grid.rows) + 3 for grid in grids) <= _TIGHT_PAGE:
        # The default 30 points then fit a float.
        lines[-1] += r"\renewcommand{\arraystretch}{0.86}"
    used = 0
    for grid in grids:
        heading = caption = escape(grid.caption, _NOTE_WORD)
        if grid.kind == "facts":
            rows = _facts(grid, size)
            lines += [rf"\textbf{{{caption}}}{_STAY}"] if caption else []
            lines += [r"\begin{tabular}" + _HALVES, r"\toprule", *rows, r"\bottomrule"]
            lines += [r"\end{tabular}", _PART]
            used = (
                len(rows) + 3 + int(sum(width(" ".join(row)) // _LINE[size] for row in grid.rows))
            )
            continue
        for panel, widths in _panels(grid, size):
            for page, height in _pages(panel, widths, used):
                if used and used + height <= _PAGE:
                    lines[-1] = _STAY
                lines += [heading + _STAY] if heading else []
                lines += [*_tabular(panel, page, widths, stretch), _PART]
                heading, used = rf"{caption} \textit{{(continued)}}".lstrip(), 0
    if layout.notes:
        # Notes may go on to the next page, but would rather not start there.
        lines[-1] = lines[-1].replace(_PART, r"\par\nopagebreak[3]\smallskip")
        style = (r"\footnotesize" if size == "small" else "") + (r"\raggedright" if stretch else "")
        lines.append(style + r"\setlength{\parskip}{2pt}")
        lines += [rf"{escape(note, _NOTE_WORD)}\par" for note in layout.notes]
    return _finished([*lines, r"\end{center}"], 1)
