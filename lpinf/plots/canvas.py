"""One set of axes, new or begun by the user: its units of x, its labels, limits and legend."""

from __future__ import annotations

import re
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from lpinf._checks import show
from lpinf._types import Floats
from lpinf.data.dataset import Dataset
from lpinf.plots.legend import as_text, draw_legend, twins, wrapped
from lpinf.plots.x_positions import DAY, duration_unit, x_positions
from lpinf.report.formatting import without_advice
from lpinf.report.notes import Note

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLORS = ("#14375a", "#d55e00", "#009e73", "#8e44ad", "#56b4e9", "#6b6b6b", "#e69f00", "#cc79a7")
LINES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
MARKERS = "os^Dv<>P"
# Doubts that a figure shows without words: by hatching, or by an interval that is absent or huge.
_PLAIN_TO_SEE = {
    "EXTRAPOLATION",
    "DISTANT_ROWS",
    "NOT_ESTIMABLE",
    "NO_STANDARD_ERROR",
    "SINGLE_CLUSTER",
}


@dataclass
class Drawn:
    """What results have put on a set of axes so far."""

    curves: list[str] = field(default_factory=list)
    strips: int = 0
    # The texts that are lpinf's, on the axes and in the legend.
    labels: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    # A note for each kind of serious doubt, however many curves have it.
    doubts: dict[str, str] = field(default_factory=dict)
    # For each sample: the rows that are left out, all its rows, and where the former lie.
    left_out: dict[object, tuple[int, int, str]] = field(default_factory=dict)


_DRAWN: weakref.WeakKeyDictionary[Axes, Drawn] = weakref.WeakKeyDictionary()


def axes_for(ax: Axes | None) -> Axes:
    """Return the user's axes, or new ones."""
    try:
        import matplotlib.axes
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib`, or install lpinf "
            "with its plot extra, lpinf[plot]."
        ) from None
    if ax is not None:
        if not isinstance(ax, matplotlib.axes.Axes):
            raise TypeError(f"ax must be one matplotlib Axes, such as fig.axes[0]; got {show(ax)}.")
        return ax
    from matplotlib import pyplot

    axes: Axes = pyplot.subplots(figsize=(6.4, 4.4), layout="constrained")[1]
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def plain_name(term: str) -> str:
    """Return a formula's term as a reader would write it: log(income) for np.log(income)."""
    term = re.sub(r"^I\((.*)\)$", r"\1", term)
    return re.sub(r"""\bQ\((['"])(.*?)\1\)|\b(?:np|numpy)\.(?=\w+\()""", r"\2", term)


class Canvas:
    """Axes on which the x of one dataset is drawn or, unless `has_x`, something else across."""

    def __init__(self, ax: Axes | None, data: Dataset, has_x: bool = True) -> None:
        self.axes, self.data = axes_for(ax), data
        # The axes may be in a subfigure.
        self.figure: Figure = self.axes.figure.figure
        if not self.axes.has_data():
            _DRAWN.pop(self.axes, None)
        self.drawn = _DRAWN.setdefault(self.axes, Drawn())
        origin, xaxis = data.axis.origin, self.axes.xaxis
        if has_x and isinstance(origin, pd.Timestamp) and not xaxis.have_units():
            from matplotlib import dates

            xaxis.update_units(origin.to_pydatetime(warn=False))  # type: ignore[no-untyped-call]
            locator = xaxis.get_major_locator()
            xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, origin.tz))  # type: ignore[no-untyped-call]

    def x(self, points: Floats) -> Floats:
        """Return where values of x lie on the axes."""
        return x_positions(self.axes, self.data, points)

    @property
    def x_name(self) -> str:
        """What a note calls x: the user's label of the axis, unless that holds mathematics."""
        label = self.axes.get_xlabel()
        is_users = label and label not in self.drawn.labels and "$" not in label
        return label if is_users else plain_name(self.data.names.x)

    @property
    def turn(self) -> int:
        """The number of curves that have been drawn in this place."""
        return sum(
            len(_DRAWN[one].curves) for one in [self.axes, *twins(self.axes)] if one in _DRAWN
        )

    def color(self, given: Any, preferred: str = COLORS[0]) -> str:
        """Return the user's colour as text, or else the first that no line in this place has."""
        from matplotlib.colors import is_color_like, to_hex

        if given is not None:
            if not is_color_like(given):
                raise ValueError(f"color must be one of matplotlib's colours; got {show(given)}.")
            return to_hex(given, keep_alpha=True)
        lines = (line for axes in (self.axes, *twins(self.axes)) for line in axes.lines)
        taken = {to_hex(line.get_color()) for line in lines}
        free = (color for color in (preferred, *COLORS) if color not in taken)
        return next(free, COLORS[self.turn % len(COLORS)])

    def once(self, label: str) -> str:
        """Return a label for the legend, or one that it hides if it has that label already."""
        self.drawn.labels.add(label)
        return "_nolegend_" if label in self.axes.get_legend_handles_labels()[1] else label

    def label_axes(self, y_label: str, x_label: str = "") -> None:
        """Name the axes, unless the user has."""
        names, is_duration = self.data.names, isinstance(self.data.axis.origin, pd.Timedelta)
        for name in sorted({names.x, names.y}, key=len, reverse=True):
            y_label = y_label.replace(name, plain_name(name))
        in_days = is_duration and duration_unit(self.axes) == DAY
        x_label = x_label or plain_name(names.x) + " (days)" * in_days
        # matplotlib would wrap it only when drawing, and then onto the note.
        x_label = wrapped(x_label, self.axes, float(self.axes.xaxis.label.get_fontsize()))
        for axis, text in ((self.axes.xaxis, x_label), (self.axes.yaxis, y_label)):
            # Above a subplot with the same x, the ticks have no labels, and x needs no name.
            is_inner = axis is self.axes.xaxis and not axis.get_ticklabels()
            if not is_inner and axis.get_label_text() in {"", *self.drawn.labels}:
                axis.set_label_text(as_text(text), wrap=axis is self.axes.yaxis and "$" not in text)
                self.drawn.labels.add(axis.get_label_text())

    def add_doubts(self, notes: Iterable[Note]) -> None:
        """Put each serious note under the axes."""
        for note in notes:
            if note.is_serious and note.key not in _PLAIN_TO_SEE:
                self.drawn.doubts.setdefault(note.key, without_advice(note.text))

    def _note(self) -> str:
        notes = [*self.drawn.notes, *self.drawn.doubts.values()]
        samples = list(self.drawn.left_out.values())
        count, total = sum(one[0] for one in samples), sum(one[1] for one in samples)
        if count:
            where = samples[0][2] if len(samples) == 1 else "where the data are sparse"
            notes.insert(0, f"Not shown: {count:,} of {total:,} observations, {where}.")
        return " ".join(dict.fromkeys(notes))

    def finish(self) -> Figure:
        """Scale the axes, add the note and the legend, and return the figure."""
        self.axes.autoscale_view()
        draw_legend(self.axes, self._note(), self.drawn.curves, self.drawn.labels)
        return self.figure
