"""Drawing, with matplotlib imported on first use. Line styles and markers carry what colours do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lpinf._checks import show
from lpinf._types import Floats
from lpinf.coverage.tuning import TOLERANCE
from lpinf.data.axis import Axis
from lpinf.smoothing.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLORS = ("#14375a", "#d55e00", "#009e73", "#8e44ad", "#56b4e9", "#6b6b6b", "#e69f00", "#cc79a7")
_LINES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>P"
_CURVE = "lpinf-curve"
_MOST_ROWS_DRAWN, _BINS = 2000, 60
# With fewer points than this, a line through them would show a shape that was not estimated.
_FEWEST_FOR_A_LINE = 6


@dataclass(frozen=True)
class CurveView:
    """Estimates, their limits, and what kind of limits those are."""

    points: Floats
    values: Floats
    limits: Floats
    kind: str


@dataclass(frozen=True)
class Backdrop:
    """The data behind a curve: points, or a histogram whose `x` are its edges."""

    x: Floats
    y: Floats
    label: str


def _shown_range(sample: Sample, points: Floats, margin: float) -> tuple[float, float]:
    if np.ptp(points) == 0:
        return float(sample.x[0]), float(sample.x[-1])
    room = margin * np.ptp(points)
    return float(max(points.min() - room, sample.x[0])), float(
        min(points.max() + room, sample.x[-1])
    )


def scatter(sample: Sample, points: Floats, net_of_controls: bool) -> Backdrop:
    """Return the rows near the points or, if they are many, their means in bins."""
    low, high = _shown_range(sample, points, 0.05)
    rows = slice(np.searchsorted(sample.x, low), np.searchsorted(sample.x, high, "right"))
    x, y = sample.x[rows], sample.y[rows] + sample.y_origin
    suffix = ", net of controls" if net_of_controls else ""
    if len(x) <= _MOST_ROWS_DRAWN:
        return Backdrop(x, y, "Data" + suffix)
    weights = np.ones(len(x)) if sample.weights is None else sample.weights[rows]
    starts = np.unique(np.searchsorted(x, np.linspace(low, high, _BINS, endpoint=False)))
    starts = starts[starts < len(x)]
    x, y = (np.add.reduceat(weights * v, starts) / np.add.reduceat(weights, starts) for v in (x, y))
    return Backdrop(x, y, "Binned means" + suffix)


def histogram(sample: Sample, points: Floats) -> Backdrop | None:
    """Return a histogram around the points, on the scale of the whole sample's density."""
    low, high = _shown_range(sample, points, 0.25)
    if low >= high:
        return None
    bins = int(np.clip(2 * sample.n ** (1 / 3), 8, _BINS))
    mass, edges = np.histogram(sample.x, bins, (low, high), weights=sample.weights)
    return Backdrop(edges, mass / (sample.n * np.diff(edges)), "Histogram")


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

    axes: Axes = pyplot.subplots(figsize=(6.4, 4.0), layout="constrained")[1]
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _figure_of(axes: Axes) -> Figure:
    figure: Any = axes.figure
    root: Figure = figure.figure
    return root


def _as_text(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or hiding it for its underscore."""
    escaped = text.replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def _positions(axis: Axis, points: Floats) -> Any:
    index = axis.index(points)
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return (
        index / pd.Timedelta(days=1) if isinstance(index, pd.TimedeltaIndex) else index
    ).to_numpy()


def count_curves(axes: Axes) -> int:
    """Return the number of results that are drawn on the axes."""
    return sum(line.get_gid() == _CURVE for line in axes.lines)


def draw_curve(
    axes: Axes,
    axis: Axis,
    curve: CurveView,
    backdrop: Backdrop | None,
    label: str | None,
    color: str | None,
) -> None:
    """Draw one result, in a style that no earlier one on the axes has."""
    turn = count_curves(axes)
    color, style = color or _COLORS[turn % len(_COLORS)], _LINES[turn % len(_LINES)]
    marker, taken = _MARKERS[turn % len(_MARKERS)], axes.get_legend_handles_labels()[1]

    def once(text: str) -> str:
        return "_nolegend_" if text in taken else text

    if backdrop is not None:
        x, name = _positions(axis, backdrop.x), once(backdrop.label)
        if len(backdrop.x) > len(backdrop.y):
            axes.stairs(backdrop.y, x, color="0.6", linewidth=0.8, label=name, zorder=1)
        else:
            shade = "0.45" if label is None else color
            axes.scatter(
                x,
                backdrop.y,
                9,
                shade,
                marker=marker,
                alpha=0.5,
                linewidths=0,
                label=name,
                zorder=1,
            )
    order = np.argsort(curve.points)
    x, values, (lower, upper) = (
        _positions(axis, curve.points[order]),
        curve.values[order],
        curve.limits[order].T,
    )
    name = (
        _as_text(str(label))
        if label is not None
        else f"Estimate {turn + 1}"
        if turn
        else "Estimate"
    )
    if len(x) < _FEWEST_FOR_A_LINE:
        from matplotlib.transforms import offset_copy

        (dots,) = axes.plot(x, values, marker, color=color, label=name, gid=_CURVE, zorder=3)
        bars = axes.vlines(x, lower, upper, color, style, label=once(curve.kind))
        # Later results stand a little to the right, so that their bars do not hide each other.
        for artist in (dots, bars):
            artist.set_transform(offset_copy(axes.transData, _figure_of(axes), 0.07 * (turn % 4)))
        return
    axes.plot(
        x, values, color=color, linestyle=style, linewidth=1.7, label=name, gid=_CURVE, zorder=3
    )
    axes.fill_between(x, lower, upper, color=color, alpha=0.16, linewidth=0, label=once(curve.kind))
    for limit in (lower, upper):
        axes.plot(x, limit, color=color, linestyle=style, linewidth=0.5, alpha=0.7)


def finish(axes: Axes, axis: Axis, y_label: str, zero_line: bool = False, **legend: Any) -> Figure:
    """Label the axes, add the legend, and return the Figure."""
    if zero_line:
        axes.axhline(0, color="0.5", linewidth=0.7, zorder=0)
    if isinstance(axis.origin, pd.Timestamp):
        from matplotlib.dates import ConciseDateFormatter

        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    unit = " (days)" if isinstance(axis.origin, pd.Timedelta) else ""
    axes.set_xlabel(axis.name.replace("$", r"\$") + unit)
    axes.set_ylabel(y_label.replace("$", r"\$"), wrap="$" not in y_label)
    # Curves come first, then what they share.
    entries = sorted(
        zip(*axes.get_legend_handles_labels(), strict=True), key=lambda e: e[0].get_gid() != _CURVE
    )
    axes.legend(*zip(*entries, strict=True), frameon=False, fontsize="small", **legend)
    return _figure_of(axes)


def draw_coverage(
    axes: Axes,
    axis: Axis,
    points: Floats,
    predicted: Floats,
    verdict: NDArray[np.str_],
    level: float,
) -> Figure:
    """Draw predicted coverage by point, with a marker for each verdict."""
    x, order = _positions(axis, points), np.argsort(points)
    axes.axhline(level, color="0.3", linewidth=0.8, label=f"Nominal {100 * level:g}%")
    axes.axhline(level - TOLERANCE, color="0.5", linewidth=0.8, linestyle=":")
    axes.plot(x[order], predicted[order], color="0.75", linewidth=0.8, zorder=1)
    for word, marker, edge, face in (
        ("ok", "o", _COLORS[0], _COLORS[0]),
        ("uncertain", "s", _COLORS[0], "white"),
        ("biased", "X", _COLORS[1], _COLORS[1]),
    ):
        where = (verdict == word) & ~np.isnan(predicted)
        if where.any():
            axes.plot(
                x[where], predicted[where], marker, color=edge, markerfacecolor=face, label=word
            )
    lowest = np.nanmin(predicted, initial=level - 2 * TOLERANCE)
    axes.set_ylim(float(lowest) - 0.03, 1.01)
    return finish(axes, axis, "Predicted coverage")


def draw_bandwidths(
    axes: Axes,
    axis: Axis,
    points: Floats,
    widths: dict[str, Floats],
    used: tuple[str, Floats] | None = None,
) -> Figure:
    """Draw each selector's h by point, on a log scale."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    order = np.argsort(points)
    x = _positions(axis, points[order])
    if used is not None:
        axes.plot(x, used[1][order], color="0.85", linewidth=7, marker="o", label=_as_text(used[0]))
    for turn, (name, h) in enumerate(widths.items()):
        axes.plot(
            x,
            h[order],
            color=_COLORS[turn % len(_COLORS)],
            linestyle=_LINES[turn % len(_LINES)],
            linewidth=1.1,
            marker=_MARKERS[turn % len(_MARKERS)],
            markersize=4,
            markevery=max(len(x) // 10, 1),
            label=_as_text(name),
        )
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    title = "Bandwidth h (days)" if axis.is_time else "Bandwidth h"
    return finish(axes, axis, title, loc="center left", bbox_to_anchor=(1, 0.5))
