"""The figures of a discontinuity's checks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import Polynomial

from lpinf._types import Floats
from lpinf.discontinuity.folding import Fold
from lpinf.plots.canvas import COLORS, Canvas, axes_for, plain_name
from lpinf.plots.legend import as_text
from lpinf.smoothing.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "linestyle": ":", "zorder": 0}
_BARS: dict[str, Any] = {"markersize": 4, "elinewidth": 1.2, "capsize": 2}
_FEWEST_BINS, _MOST_BINS = 5, 20


def panels(ax: Axes | None, count: int) -> list[Axes]:
    """Return the user's axes, or new ones side by side."""
    first = axes_for(ax)
    if count == 1:
        return [first]
    figure: Any = first.figure
    first.remove()
    figure.set_size_inches(3.4 * count, 3.8)
    row = list(figure.subplots(1, count))
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
    return row


def _draw_bars(
    canvas: Canvas, places: Floats, numbers: Floats, label: str, upright: bool, **style: Any
) -> None:
    """Draw rows of an estimate, its two limits and whether it is in doubt, which is then hollow."""
    style = {"fmt": "o", "color": COLORS[0], **_BARS} | style
    for in_doubt in np.unique(numbers[:, 3]):
        rows = numbers[:, 3] == in_doubt
        at, value = places[rows], numbers[rows, 0]
        margins = np.abs(numbers[rows, 1:3].T - value)
        where = (at, value, margins, None) if upright else (value, at, None, margins)
        name, face = canvas.once(as_text(label)), "white" if in_doubt else None
        canvas.axes.errorbar(*where, markerfacecolor=face, label=name, **style)
        canvas.drawn.notes += ["Hollow: in doubt; see the summary."] * bool(in_doubt)


def draw_estimates(
    canvas: Canvas, x: Floats, numbers: Floats, x_name: str, y_name: str, label: str
) -> Figure:
    """Draw estimates against x, of which the first is the fit's own."""
    canvas.axes.axhline(0, **_GUIDE)
    _draw_bars(canvas, x[1:], numbers[1:], label, upright=True)
    _draw_bars(canvas, x[:1], numbers[:1], "The fit", upright=True, fmt="D", color=COLORS[1])
    canvas.label_axes(y_name, x_name)
    return canvas.finish()


def draw_balance(
    canvas: Canvas, names: list[str], numbers: Floats, word: str, label: str
) -> Figure:
    """Draw a line for each covariate."""
    axes, places = canvas.axes, np.arange(len(names), dtype=float)
    axes.axvline(0, **_GUIDE)
    _draw_bars(canvas, places, numbers, label, upright=False)
    axes.set_yticks(places, [as_text(plain_name(name)) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    canvas.label_axes("", f"{word} at the cutoff, in standard deviations")
    return canvas.finish()


def _local_quadratic(u: Floats, values: Floats, weights: Floats | float, h: float) -> Polynomial:
    within = u < h
    roots = np.sqrt(weights * np.maximum(1 - u / h, 0))
    degree = min(2, len(np.unique(u[within])) - 1)
    return Polynomial.fit(u[within], values[within], degree, w=roots[within])


def draw_densities(
    canvas: Canvas, fold: Fold, folded: Sample, h: float, limits: Floats, label: str
) -> Figure:
    """Draw a histogram whose bins begin at the fold, and each side's density.

    That is its fitted share of the `folded` rows, times a quadratic through both sides' bins.
    """
    sample, axes, window = fold.sample, canvas.axes, min(h, fold.reach)
    count = np.clip(np.sqrt(np.sum(folded.x < h)) // 3, _FEWEST_BINS, _MOST_BINS)
    width, step = window / count, fold.step or 0.0
    if step:
        width = step * max(round(width / step), 1)
    # On a lattice, the edges lie between its places.
    start = (fold.places[sample.first_right] - step / 2) % step if step else 0.0
    edges = start + width * np.arange(max(1.5 * window // width, 2 * _FEWEST_BINS) + 2)

    def x(places: Floats) -> Floats:
        known = np.r_[fold.places[0] - step, fold.places, fold.places[-1] + step]
        values = np.r_[sample.values[0] - step, sample.values, sample.values[-1] + step]
        return canvas.x(np.interp(places, known, values))

    heights = []
    for rows, sign, end in zip(sample.side_rows, (-1, 1), fold.places[[0, -1]], strict=True):
        totals = np.histogram(fold.distances[rows], edges, weights=sample.row_weights[rows])[0]
        heights.append(totals / sample.n / width)
        # A bin that the data end in would look too low.
        whole = np.sum(edges[1:] <= abs(end) + 0.51 * step)
        ends, name = x(sign * edges[: whole + 1]), canvas.once("Histogram")
        style: dict[str, Any] = {"color": "0.85", "edgecolor": "white", "label": name}
        axes.bar(ends[:-1], heights[-1][:whole], np.diff(ends), align="edge", lw=0.5, **style)

    both = _local_quadratic(edges[1:] - width / 2, np.sum(heights, axis=0), 1.0, window)
    share = _local_quadratic(folded.x, folded.y + folded.y_origin, folded.row_weights, h)
    u = np.linspace(0, window, 101)
    left, right = np.maximum(both(u) * [1 - share(u), share(u)], 0)
    for places, density in ((-u, left), (u, right)):
        name = canvas.once("Local fit")
        axes.plot(x(places), density, color=COLORS[0], linewidth=1.8, gid="fit", label=name)
    centre, name = x(np.zeros(2)), canvas.once(as_text(label))
    axes.axvline(centre[0], **_GUIDE)
    bar = left[0] * np.where(np.isfinite(limits), limits, np.nan)
    axes.plot(centre, bar, "_-", color=COLORS[1], linewidth=1.2, gid="interval", label=name)
    canvas.label_axes("Density" + " (per day)" * canvas.data.axis.is_time)
    return canvas.finish()
