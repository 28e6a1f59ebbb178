"""One set of axes, new or begun by the user: its units of x, its labels, limits and legend."""

from __future__ import annotations

import ast
import textwrap
import weakref
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from lpinf._checks import show
from lpinf._types import Floats
from lpinf.data.dataset import Dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLORS = ("#14375a", "#d55e00", "#009e73", "#8e44ad", "#56b4e9", "#6b6b6b", "#e69f00", "#cc79a7")
LINES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
MARKERS = "os^Dv<>P"
# The height of a strip of x values, as a share of the axes.
STRIP = 0.05
_LETTERS_PER_INCH = 16


@dataclass
class Drawn:
    """What results have put on a set of axes so far."""

    curves: list[str] = field(default_factory=list)
    strips: int = 0
    labels: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    # For each sample: the rows that are left out, all its rows, and where the former lie.
    left_out: dict[object, tuple[int, int, str]] = field(default_factory=dict)
    # The range of y that holds the data, and that with room for the legend and the strips.
    room: tuple[Floats, Floats] | None = None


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


class _Plain(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        function, only = node.func, node.args[0] if len(node.args) == 1 else None
        if isinstance(function, ast.Attribute) and ast.unparse(function.value) in ("np", "numpy"):
            node.func = ast.Name(function.attr)
        if ast.unparse(function) == "Q" and isinstance(only, ast.Constant):
            return ast.Name(str(only.value))
        return only if ast.unparse(function) == "I" and only is not None else node


def plain_name(term: str) -> str:
    """Return a formula's term as a reader would write it: log(income) for np.log(income)."""
    try:
        before, after = ast.unparse(ast.parse(term)), ast.unparse(_Plain().visit(ast.parse(term)))
    except (SyntaxError, ValueError):
        return term
    return term if before == after else after


def as_text(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or hiding it for its underscore."""
    escaped = text.replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


class Canvas:
    """Axes on which the x of one dataset is drawn."""

    def __init__(self, ax: Axes | None, data: Dataset) -> None:
        self.axes, self.data = axes_for(ax), data
        if not self.axes.has_data():
            _DRAWN.pop(self.axes, None)
        self.drawn = _DRAWN.setdefault(self.axes, Drawn())
        if self.drawn.room is not None:
            # Give back the room that was made last time, unless something now stands in it.
            (needed, padded), held = self.drawn.room, self.y_range
            self.y_range = np.where(held == padded, needed, held)
        origin, xaxis = data.axis.origin, self.axes.xaxis
        if isinstance(origin, pd.Timestamp) and not xaxis.have_units():
            from matplotlib import dates

            xaxis.update_units(origin.to_pydatetime(warn=False))  # type: ignore[no-untyped-call]
            locator = xaxis.get_major_locator()
            xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, origin.tz))  # type: ignore[no-untyped-call]

    @property
    def figure(self) -> Figure:
        """The figure that holds the axes, or their subfigure."""
        figure: Any = self.axes.figure
        root: Figure = figure.figure
        return root

    @property
    def y_range(self) -> Floats:
        """The range of y that the axes show when they scale themselves."""
        return np.array(self.axes.dataLim.intervaly)

    @y_range.setter
    def y_range(self, ends: Floats) -> None:
        self.axes.dataLim.set_points(np.column_stack([self.axes.dataLim.intervalx, ends]))

    def x(self, points: Floats) -> Floats:
        """Return where values of x lie on the axes."""
        index = self.data.axis.index(points)
        if isinstance(index, pd.TimedeltaIndex):
            return np.asarray(index / self._duration_unit)
        if not isinstance(index, pd.DatetimeIndex):
            return self._among_categories(points)
        if getattr(self.axes, "freq", None) is not None:
            return self._among_periods(points)
        from matplotlib import dates

        return np.asarray(dates.date2num(index.tz_convert(None) if index.tz else index))  # type: ignore[no-untyped-call]

    def _among_categories(self, points: Floats) -> Floats:
        """Bar charts of pandas and seaborn put their values of x at 0, 1, 2 and so on."""
        axes, ticks = self.axes, self.axes.get_xticks()
        has_bars = any(type(one).__name__ == "BarContainer" for one in axes.containers)
        is_counted = len(ticks) > 1 and np.array_equal(ticks, np.arange(len(ticks)))
        if not is_counted or not (has_bars or axes.xaxis.have_units()):
            return points
        values = pd.to_numeric([text.get_text() for text in axes.get_xticklabels()], "coerce")
        if not np.all(np.diff(values) > 0):
            return points
        return np.asarray(scipy.interpolate.make_interp_spline(values, ticks, k=1)(points))

    @property
    def twins(self) -> list[Axes]:
        """Other axes in the same place, as twinx makes them."""
        axes, place = self.axes, self.axes.get_position().bounds
        shared = axes.get_shared_x_axes().get_siblings(axes)
        return [one for one in shared if one is not axes and one.get_position().bounds == place]

    @property
    def turn(self) -> int:
        """The number of curves that have been drawn in this place."""
        return sum(len(_DRAWN[one].curves) for one in [self.axes, *self.twins] if one in _DRAWN)

    @property
    def _duration_unit(self) -> pd.Timedelta:
        formatter = self.axes.xaxis.get_major_formatter()
        if type(formatter).__name__ == "TimeSeries_TimedeltaFormatter":
            return pd.Timedelta(1, getattr(formatter, "unit", "ns"))
        return pd.Timedelta(days=1)

    def _among_periods(self, points: Floats) -> Floats:
        """Pandas counts a regular series in whole periods: put each at the mean of its rows."""
        values = self.data.sample.values
        days = values[:: len(values) // 5000 + 1]
        dates: Any = self.data.axis.index(days)
        ordinals = self.axes.convert_xunits(dates.tz_localize(None))  # type: ignore[no-untyped-call]
        periods = pd.Series(days).groupby(np.asarray(ordinals)).mean()
        if len(periods) == 1:
            return np.full(len(points), float(periods.index[0]))
        line = scipy.interpolate.make_interp_spline(periods, periods.index.to_numpy(float), k=1)
        return np.asarray(line(points))

    def once(self, label: str) -> str:
        """Return a label for the legend, or one that it hides if it has that label already."""
        return "_nolegend_" if label in self.axes.get_legend_handles_labels()[1] else label

    def label_axes(self, y_label: str) -> None:
        """Name the axes, unless the user has."""
        names, is_duration = self.data.names, isinstance(self.data.axis.origin, pd.Timedelta)
        for name in sorted({names.x, names.y}, key=len, reverse=True):
            y_label = y_label.replace(name, plain_name(name))
        in_days = is_duration and self._duration_unit == pd.Timedelta(days=1)
        x_label = plain_name(names.x) + " (days)" * in_days
        for axis, text in ((self.axes.xaxis, x_label), (self.axes.yaxis, y_label)):
            if axis.get_label_text() in {"", *self.drawn.labels}:
                axis.set_label_text(text.replace("$", r"\$"), wrap="$" not in text)
                self.drawn.labels.add(axis.get_label_text())

    def _note(self) -> str:
        notes, samples = list(self.drawn.notes), list(self.drawn.left_out.values())
        count, total = sum(one[0] for one in samples), sum(one[1] for one in samples)
        if count:
            where = samples[0][2] if len(samples) == 1 else "where the data are sparse"
            notes.insert(0, f"Not shown: {count:,} of {total:,} observations, {where}.")
        letters = int(self.axes.bbox.width / self.figure.dpi * _LETTERS_PER_INCH)
        return as_text(textwrap.fill(" ".join(dict.fromkeys(notes)), max(letters, 20)))

    def finish(self) -> Figure:
        """Add the legend: under the axes if the figure will make room, or else at their top."""
        from matplotlib.transforms import offset_copy

        axes, curves = self.axes, self.drawn.curves
        entries = zip(*axes.get_legend_handles_labels(), strict=True)
        handles, labels = zip(*sorted(entries, key=lambda one: one[1] not in curves), strict=True)
        is_free = axes.get_autoscaley_on() and not axes.yaxis_inverted()
        is_outside = self.figure.get_layout_engine() is not None
        place: dict[str, Any] = {"loc": "upper left" if is_free or is_outside else "best"}
        if self.twins and not is_outside:
            place["loc"] = "lower right" if self.turn > len(curves) else place["loc"]
        if is_outside:
            below = [axes.xaxis.get_tightbbox(), *(one.get_tightbbox() for one in self.twins)]
            foot = min((box or axes.bbox).y0 for box in below)
            drop = (foot - axes.bbox.y0) / self.figure.dpi - 0.05
            under = offset_copy(axes.transAxes, self.figure, y=drop)
            place |= {"bbox_to_anchor": (0, 0), "bbox_transform": under}
        for columns in range(min(len(labels), 4), 0, -1):
            legend = axes.legend(
                handles,
                labels,
                ncols=columns,
                title=self._note() or None,
                alignment="left",
                edgecolor="none",
                fontsize="small",
                title_fontsize="small",
                columnspacing=1.2,
                borderaxespad=0.1,
                **place,
            )
            legend.get_title().set_color("0.4")
            width, height = np.divide(legend.get_window_extent().size, axes.bbox.size)
            if width < 1:
                break
        legend.set_in_layout(is_outside)
        if is_free:
            self._make_room(STRIP * self.drawn.strips, 0 if is_outside else min(height, 0.5))
        return self.figure

    def _make_room(self, below: float, above: float) -> None:
        axes, scale = self.axes, self.axes.yaxis.get_transform()
        needed = self.y_range
        low, high = scale.transform(needed)
        if np.isfinite(high - low):
            extent = (high - low) / (1 - below - above)
            padded = scale.inverted().transform(
                np.array([low - below * extent, high + above * extent])
            )
            self.y_range, self.drawn.room = padded, (needed, padded)
        axes.autoscale_view()
