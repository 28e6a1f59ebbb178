"""statsmodels' Summary, with output that escapes. Imported on first use: statsmodels is slow."""

from __future__ import annotations

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from lpinf.report import latex
from lpinf.report import layout as formats
from lpinf.report.layout import Layout


class TextSafeSummary(Summary):  # type: ignore[misc]
    """A Summary in which the user's names stay text in every format."""

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self._layout = layout
        self.tables = [SimpleTable(g.rows, g.headers, title=g.caption) for g in layout.tables]
        self.extra_txt = "\n".join(layout.notes) or None

    def __reduce__(self) -> tuple[type[TextSafeSummary], tuple[Layout]]:
        return type(self), (self._current(),)

    def __repr__(self) -> str:
        return self.as_text()

    def _current(self) -> Layout:
        """Return the layout with the notes that `add_extra_txt` may have set."""
        old, notes = self._layout, self.extra_txt
        unchanged = notes == "\n".join(old.notes)
        return (
            old
            if unchanged
            else Layout(old.title, old.facts, old.grids, (notes or "").splitlines())
        )

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return formats.as_text(self._current())

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return formats.as_html(self._current())

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for the booktabs package."""
        return latex.as_latex(self._current())

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        return formats.as_csv(self._current())
