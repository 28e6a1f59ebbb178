"""The data behind a curve: rows or binned means, a histogram, or a strip of the values of x."""

from __future__ import annotations

from typing import Any

import numpy as np

from lpinf._types import Floats
from lpinf.plots.canvas import Canvas
from lpinf.smoothing.sample import Sample

_MOST_ROWS, _MOST_TICKS, _MOST_STRIPS = 1500, 300, 4
_FEWEST_ROWS, _MOST_MEANS, _MOST_BARS = 150, 40, 70
# Rows that spread over this many times the height of the curve would flatten it.
_FLATTENING = 5
# The height of a strip of x values, as a share of the axes.
_STRIP = 0.05


def _rows(sample: Sample, ends: Floats) -> slice:
    return slice(np.searchsorted(sample.x, ends[0]), np.searchsorted(sample.x, ends[1], "right"))


def scatter(
    canvas: Canvas, sample: Sample, ends: Floats, height: float, suffix: str, **style: Any
) -> None:
    """Draw the rows or, where those would hide the curve, their means in bins.

    `ends` are the least and greatest x to draw, `height` is the range of y that the curve takes,
    and `suffix` follows "Data" or "Binned means" in the legend.
    """
    rows = _rows(sample, ends)
    x, y, weights = sample.x[rows], sample.y[rows] + sample.y_origin, sample.row_weights[rows]
    name, size, alpha = "Data", 9, float(np.clip(8 / np.sqrt(len(x) + 1), 0.25, 0.5))
    count, starts = min(int(len(x) ** 0.5 / 1.5), _MOST_MEANS), np.unique(x, True)[1]
    is_discrete = min(len(np.unique(y[:_MOST_ROWS])), len(starts)) <= 1.5 * count
    if len(x) > _MOST_ROWS or (
        len(x) > _FEWEST_ROWS and (is_discrete or np.ptp(y) > _FLATTENING * height)
    ):
        if len(starts) > 1.5 * count:
            # Partly by distance, so that a tail gets some means too.
            place = np.arange(len(x)) / len(x) * 0.75 + (x - x[0]) / np.ptp(x) * 0.25
            cuts = x[np.searchsorted(place, np.arange(count) / count).clip(0, len(x) - 1)]
            starts = np.unique(np.searchsorted(x, cuts))
        total = np.add.reduceat(weights, starts)
        x, y = (np.add.reduceat(weights * values, starts) / total for values in (x, y))
        name, size, alpha = "Binned means", 14, 0.7
    label = canvas.once(name + suffix)
    canvas.axes.scatter(canvas.x(x), y, size, alpha=alpha, linewidths=0, label=label, **style)


def _edges(sample: Sample, ends: Floats) -> Floats:
    """Return equal bins; for a rounded x, bins that each hold as many of its possible values."""
    rows = _rows(sample, ends)
    count = int(np.clip(2.5 * (rows.stop - rows.start) ** (1 / 3), 8, _MOST_BARS))
    width, steps = float(np.ptp(ends)) / count, np.diff(np.unique(sample.x[rows]))
    step = float(np.median(steps)) if len(steps) else 0.0
    if step < width / 20 or np.mean(np.isclose(steps, step)) < 0.5:
        return np.linspace(ends[0], ends[1], count + 1)
    width = step * max(round(width / step), 1)
    return np.arange(sample.x[rows.start] - step / 2, ends[1] + width, width)


def histogram(canvas: Canvas, sample: Sample, ends: Floats) -> None:
    """Draw a histogram, on the scale of the whole sample's density."""
    edges = _edges(sample, ends)
    heights = np.histogram(sample.x, edges, weights=sample.weights)[0] / sample.n / np.diff(edges)
    label = canvas.once("Histogram")
    canvas.axes.stairs(heights, canvas.x(edges), color="0.88", fill=True, label=label, zorder=0)


def strip(canvas: Canvas, sample: Sample, ends: Floats, color: str, label: str) -> None:
    """Draw a tick for each row along the foot of the axes or, for many, a small histogram."""
    from matplotlib.collections import LineCollection
    from matplotlib.patches import StepPatch

    axes, x = canvas.axes, sample.x[_rows(sample, ends)]
    if not len(x) or canvas.drawn.strips == _MOST_STRIPS:
        return
    foot, height = _STRIP * canvas.drawn.strips, 0.85 * _STRIP
    canvas.drawn.strips += 1
    # A margin is a share of the data's range, and is left at both ends of the axis.
    axes.set_ymargin((foot + 1.3 * _STRIP) / (1 - 2 * (foot + 1.3 * _STRIP)))
    axes.update_datalim([(place, 0) for place in canvas.x(x[[0, -1]])], updatey=False)
    style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": color}
    if len(x) <= _MOST_TICKS and len(np.unique(x)) > len(x) / 2:
        ticks = [[(place, foot), (place, foot + 0.7 * height)] for place in canvas.x(x)]
        axes.add_collection(LineCollection(ticks, linewidth=0.6, alpha=0.6, **style), False)
    else:
        edges = _edges(sample, ends)
        counts = np.histogram(x, edges)[0]
        tops = foot + height * np.maximum(counts / counts.max(), 0.12 * (counts > 0))
        style |= {"alpha": 0.45, "linewidth": 0}
        axes.add_artist(StepPatch(tops, canvas.x(edges), baseline=foot, **style))
    if label:
        axes.plot([], [], "|", color=color, label=canvas.once(label))
