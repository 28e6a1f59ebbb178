"""A discontinuity's selected bandwidths, as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from lpinf import _checks
from lpinf.bandwidth.selectors import Bandwidths, wants_all
from lpinf.discontinuity.cutoff_design import CutoffDesign
from lpinf.discontinuity.jump_bandwidths import JUMP_SELECTORS, PLUG_INS
from lpinf.discontinuity.jump_notes import design_notes
from lpinf.discontinuity.jump_tables import design_facts, window_columns, windows_grid
from lpinf.report import layout, tables
from lpinf.report.description import Description
from lpinf.report.notes import Note, merge_notes

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


def selector_names(bwselect: str) -> list[str]:
    """Return the one selector that is named, or all ten of rdrobust."""
    if wants_all(bwselect):
        return PLUG_INS
    return [_checks.choice("bwselect", bwselect, JUMP_SELECTORS)]


class DiscontinuityBandwidths:
    """The bandwidths of one selector or several, as `rdbwselect` returns them.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.rdbwselect("foodexp ~ income", df, c=900).to_frame().columns.tolist()
    ['selector', 'h_left', 'h_right', 'b_left', 'b_right', 'n_left', 'n_right']
    """

    def __init__(self, about: Description, design: CutoffDesign, chosen: list[Bandwidths]) -> None:
        self._about, self._design, self._chosen = about, design, chosen

    def _notes(self) -> list[Note]:
        about, design = self._about, self._design
        return merge_notes((one.name, design_notes(about, design, one)) for one in self._chosen)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each selector, with each side's h, its b, and its rows within h."""
        return pd.DataFrame(
            {"selector": one.name, **window_columns(self._design, one)} for one in self._chosen
        )

    def _layout(self) -> layout.Layout:
        windows = [window_columns(self._design, one) for one in self._chosen]
        return layout.Layout(
            f"Bandwidth selection: {self._about.title.lower()}",
            design_facts(self._about, self._design, self._about.n_dropped),
            [windows_grid("Selector", [one.name for one in self._chosen], windows)],
            [note.text for note in self._notes()],
        )

    def summary(self, *, title: str | None = None) -> Summary:
        """Return the table, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""
        return tables.as_summary(self._layout(), title)

    def __repr__(self) -> str:
        return layout.as_text(self._layout())

    def _repr_html_(self) -> str:
        return layout.for_notebook(self._layout())
