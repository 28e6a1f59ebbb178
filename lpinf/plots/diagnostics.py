"""The figures of predicted coverage and of bandwidths."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lpinf._types import Floats
from lpinf.coverage.tuning import TOLERANCE
from lpinf.plots.canvas import COLORS, LINES, MARKERS, Canvas
from lpinf.plots.legend import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_coverage(
    canvas: Canvas,
    points: Floats,
    predicted: Floats,
    verdict: NDArray[np.str_],
    level: float,
) -> Figure:
    """Draw predicted coverage by point, with a marker for each verdict."""
    axes, x, order = canvas.axes, canvas.x(points), np.argsort(points)
    nominal = canvas.once(as_text(f"Nominal {100 * level:g}%"))
    axes.axhline(level, color="0.3", linewidth=0.8, label=nominal)
    axes.axhline(level - TOLERANCE, color="0.5", linewidth=0.8, linestyle=":")
    axes.plot(x[order], predicted[order], color="0.75", linewidth=0.8, zorder=1)
    for word, marker, edge, face in (
        ("ok", "o", COLORS[0], COLORS[0]),
        ("uncertain", "s", COLORS[0], "white"),
        ("biased", "X", COLORS[1], COLORS[1]),
    ):
        where = (verdict == word) & ~np.isnan(predicted)
        if where.any():
            axes.plot(
                x[where],
                predicted[where],
                marker,
                color=edge,
                markerfacecolor=face,
                label=canvas.once(word),
            )
    lowest = np.nanmin(predicted, initial=level - 2 * TOLERANCE)
    axes.set_ylim(float(lowest) - 0.03, 1.01)
    canvas.label_axes("Predicted coverage")
    return canvas.finish()


def draw_bandwidths(
    canvas: Canvas,
    points: Floats,
    widths: dict[str, Floats],
    used: tuple[str, Floats] | None = None,
) -> Figure:
    """Draw each selector's h by point, on a log scale."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    axes, order = canvas.axes, np.argsort(points)
    x = canvas.x(points[order])
    if used is not None:
        axes.plot(x, used[1][order], color="0.85", linewidth=7, marker="o", label=as_text(used[0]))
    for turn, (name, h) in enumerate(widths.items()):
        axes.plot(
            x,
            h[order],
            color=COLORS[turn % len(COLORS)],
            linestyle=LINES[turn % len(LINES)],
            linewidth=1.1,
            marker=MARKERS[turn % len(MARKERS)],
            markersize=4,
            markevery=max(len(x) // 10, 1),
            label=as_text(name),
        )
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    canvas.label_axes("Bandwidth h (days)" if canvas.data.axis.is_time else "Bandwidth h")
    return canvas.finish()
