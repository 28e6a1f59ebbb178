"""Selected bandwidths, as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpinf._types import Floats
from lpinf.bandwidth.selectors import Bandwidths
from lpinf.covariance.choice import name_of
from lpinf.estimation.estimator import Estimator
from lpinf.plots.canvas import Canvas
from lpinf.plots.diagnostics import draw_bandwidths
from lpinf.report import layout, tables
from lpinf.report.description import Description
from lpinf.report.formatting import format_numbers, point_labels
from lpinf.report.notes import selection_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class BandwidthReport:
    """The bandwidths of one selector or several. It prints as a table.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> report = lpinf.lpbwselect("foodexp ~ income", df, eval=[600, 900])
    >>> report.to_frame().columns[:6].tolist()
    ['eval', 'h', 'b', 'selector', 'N', 'bound']
    """

    def __init__(
        self, about: Description, estimator: Estimator, points: Floats, selections: list[Bandwidths]
    ) -> None:
        self._about, self._points, self._selections = about, points, selections
        self._estimator = estimator

    def _frame(self, widths: Bandwidths) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "eval": self._about.data.axis.index(self._points),
                "h": widths.h,
                "b": widths.b,
                "selector": widths.name,
                "N": self._estimator.span(self._points, widths.h).size,
                "bound": np.where(widths.at_floor, "floor", np.where(widths.at_cap, "cap", "")),
                "bias_constant": widths.bias_constant,
                "variance_constant": widths.variance_constant,
            }
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each selector and point.

        The columns are ``eval``, ``h``, ``b``, ``selector``; ``N``, the rows in the window at h;
        ``bound``, which is ``"floor"`` or ``"cap"`` where one of those decided h; and the
        ``bias_constant`` and ``variance_constant`` behind h.
        """
        return pd.concat([self._frame(widths) for widths in self._selections], ignore_index=True)

    def _layout(self) -> layout.Layout:
        about, data = self._about, self._about.data
        facts = tables.data_facts(about, data.n_dropped)
        facts += [
            ("Kernel", about.settings.smoother.kernel.name),
            ("Covariance", name_of(about.settings.covariance)),
        ]
        if data.axis.is_time:
            facts.append(("Unit of h and b", "days"))
        if len(self._selections) == 1:
            frame = self.to_frame()
            facts.append(("Bandwidth selector", self._selections[0].name))
            columns = {name: format_numbers(frame[name].to_numpy()) for name in ("h", "b")}
            columns |= {"N": [str(size) for size in frame["N"]], "Bound": list(frame["bound"])}
            for name in ("bias_constant", "variance_constant"):
                if frame[name].notna().any():
                    columns[name.replace("_", " ").capitalize()] = format_numbers(
                        frame[name].to_numpy()
                    )
            parts = [("", list(columns.items()))]
        else:
            parts = [
                (
                    f"Bandwidth {name}",
                    [(w.name, format_numbers(getattr(w, name))) for w in self._selections],
                )
                for name in ("h", "b")
            ]
        points = tables.x_header(about), point_labels(data.axis, self._points)
        grids = [layout.Grid.of_columns([points, *part], caption) for caption, part in parts]
        notes = [note.text for note in selection_notes(self._selections, self._points, about)]
        return layout.Layout("Bandwidth selection", facts, grids, notes)

    def summary(self, *, title: str | None = None) -> Summary:
        """Return the table, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""
        return tables.as_summary(self._layout(), title)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw each selector's h against x, and return the Figure. Needs matplotlib."""
        widths = {one.name: one.h for one in self._selections}
        return draw_bandwidths(Canvas(ax, self._about.data), self._points, widths)

    def __repr__(self) -> str:
        return layout.as_text(self._layout())

    def _repr_html_(self) -> str:
        return layout.for_notebook(self._layout())
