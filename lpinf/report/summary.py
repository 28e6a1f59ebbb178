"""statsmodels' Summary, with output that escapes. Imported on first use: statsmodels is slow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import Cell, SimpleTable

from lpinf.report import latex
from lpinf.report import layout as formats
from lpinf.report.layout import Grid, Layout


def _text(cell: Any) -> str:
    if not isinstance(cell, Cell):
        return str(cell)
    return str(cell.data if isinstance(cell.data, str) else cell.format(0, "txt")).strip()


def _read(table: Any) -> list[Grid]:
    """Return what one of statsmodels' tables holds now, unless that is nothing."""
    if not isinstance(table, list) or not all(isinstance(row, list | tuple) for row in table):
        raise TypeError(
            "A summary's tables must be statsmodels' SimpleTable, or lists of rows; got "
            f"{type(table).__name__}. For a DataFrame, use SimpleTable(df.values, list(df))."
        )
    count = max(map(len, table), default=0)
    if not count:
        return []
    rows = [[*map(_text, row), *[""] * (count - len(row))] for row in table]
    is_header = [getattr(row, "datatype", "") == "header" for row in table]
    depth = [*is_header, False].index(False)
    headers = [" ".join(filter(None, column)) for column in zip(*rows[:depth], strict=True)]
    grid = Grid(headers, rows[depth:], str(getattr(table, "title", None) or ""))
    if isinstance(table, TextSafeTable) and (table.kind != "facts" or (count, depth) == (4, 0)):
        grid = replace(grid, kind=table.kind, n_footer=table.n_footer)
    return [grid]


class _Formats:
    """The formats in which names stay text. Given statsmodels' options, they are statsmodels'."""

    _layout: Callable[[], Layout]

    def _render(self, render: Callable[[Layout], str], options: dict[str, Any]) -> str:
        if options:
            return str(getattr(super(), render.__name__)(**options))
        return render(self._layout())

    def as_text(self, **options: Any) -> str:
        """Return plain text."""
        return self._render(formats.as_text, options)

    def as_html(self, **options: Any) -> str:
        """Return HTML."""
        return self._render(formats.as_html, options)

    def as_csv(self, **options: Any) -> str:
        """Return CSV."""
        return self._render(formats.as_csv, options)

    def as_latex(self) -> str:
        """Return LaTeX, for the booktabs package."""
        return latex.as_latex(self._layout())

    def __repr__(self) -> str:
        return self.as_text()


class TextSafeTable(_Formats, SimpleTable):  # type: ignore[misc]
    """A SimpleTable in which names stay text."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid.rows, grid.headers, title=grid.caption)
        self.kind, self.n_footer = grid.kind, grid.n_footer

    def __reduce__(self) -> tuple[type[TextSafeTable], tuple[Grid, ...]]:
        return type(self), tuple(_read(self) or [Grid([], [])])

    def _layout(self) -> Layout:
        return Layout("", [], _read(self))

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        """Return `as_latex` or, without `center`, one bare tabular."""
        if options:
            return str(super().as_latex_tabular(center, **options))
        return self.as_latex() if center else "".join(map(latex.as_tabular, _read(self)))


class TextSafeSummary(_Formats, Summary):  # type: ignore[misc]
    """A Summary in which names stay text. Each format shows `tables` and `extra_txt` as edited."""

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.tables = [TextSafeTable(grid) for grid in layout.tables]
        self.extra_txt = "\n".join(" ".join(note.splitlines()) for note in layout.notes) or None

    def __reduce__(self) -> tuple[type[TextSafeSummary], tuple[Layout]]:
        return type(self), (self._layout(),)

    def _layout(self) -> Layout:
        grids = [grid for table in self.tables for grid in _read(table)]
        return Layout("", [], grids, (self.extra_txt or "").splitlines())
