"""The picture of a discontinuity: binned means, each side's fit, and the jump between them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lpinf._types import Floats
from lpinf.discontinuity.cutoff_design import change_name
from lpinf.discontinuity.jump import BothSides
from lpinf.discontinuity.jump_fit import JumpFit
from lpinf.discontinuity.jump_notes import anderson_rubin, jump_notes
from lpinf.discontinuity.sides import CutSample
from lpinf.plots.canvas import COLORS, LINES, MARKERS, Canvas
from lpinf.plots.legend import as_text
from lpinf.report.formatting import format_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Unless the whole range is asked for, the data are drawn to this many bandwidths from the cutoff.
_BANDWIDTHS_SHOWN = 2
_FEWEST_BINS, _MOST_BINS, _MOST_BINS_ON_A_SIDE = 3, 15, 40


def _binned_means(sample: CutSample, rows: slice, width: float, reach: float) -> Floats:
    """Return the weighted means of x and y, as two rows, in a side's bins out to `reach`.

    The bins have equal widths and begin at the cutoff. If x has few values, each is a bin.
    """
    distance = np.abs(sample.x[rows] - sample.cutoff)
    near = distance <= reach * (1 + 1e-9)
    x, y, weights = (column[rows][near] for column in (sample.x, sample.y, sample.row_weights))
    values, bins = np.unique(x, return_inverse=True)
    if len(values) > 1.5 * reach / width:
        bins = np.minimum(distance[near] / width, reach / width - 1e-6).astype(np.intp)
    totals = np.array([np.bincount(bins, weights * v) for v in (1, x, y + sample.y_origin)])
    totals = totals[:, totals[0] > 0]
    means: Floats = totals[1:] / totals[0]
    return means


def _drawn_centering(fit: JumpFit) -> str:
    """Return "us", unless the window may be too wide for it and "rbc" is a fit of degree p + 1."""
    settings, widths = fit.design.settings, fit.widths
    is_one_fit = np.array_equal(widths.h, widths.b) and not settings.smoother.extra_degrees
    return fit.centering if is_one_fit and settings.interval == "calibrated" else "us"


def _caption(fit: JumpFit, alpha: float) -> str:
    """Return the estimate and the interval that the fit's tables report, in words."""
    settings = fit.design.settings
    if fit.is_weak:
        return f"Weak first stage; {anderson_rubin(fit, alpha)}"
    word = change_name(settings.smoother.deriv) if fit.ratio is None else "effect"
    word = "scaled " * (settings.scalepar != 1) + word
    word = ("bias-corrected " * (fit.centering == "rbc") + word).capitalize()
    numbers = np.append(fit.intervals.value, fit.intervals.limits(alpha / 2))
    value, low, high = format_numbers(numbers, np.repeat(fit.intervals.se, 3), digits=3)
    kind = "calibrated " * (settings.interval == "calibrated")
    return f"{word} {value}; {kind}{100 * (1 - alpha):g}% interval {low} to {high}"


def _draw_interval(canvas: Canvas, fit: JumpFit, base: float, alpha: float, **style: Any) -> None:
    """Draw a sharp design's interval as a bar at the cutoff, measured from the height `base`."""
    from matplotlib.transforms import offset_copy

    axes, at = canvas.axes, canvas.x(np.full(2, fit.outcome.cutoff))
    bar = axes.plot(at, base + fit.intervals.limits(alpha / 2)[0], "_-", gid="interval", **style)
    centre = axes.plot(
        at[0], base + fit.intervals.value[0], "D", color=style["color"], ms=4, zorder=4
    )
    # Later results stand a little to the right, so that their bars do not hide each other.
    for line in bar + centre:
        line.set_transform(
            offset_copy(axes.transData, canvas.figure, 0.06 * ((canvas.turn - 1) % 4))
        )


def draw_jump(
    canvas: Canvas,
    fit: JumpFit,
    alpha: float,
    bins: int | None,
    data: bool,
    whole: bool,
    label: str | None,
    color: str | None,
) -> Figure:
    """Draw one result, in a style of its own. The arguments are `DiscontinuityResults.plot`'s."""
    sample, settings, widths, turn = fit.outcome, fit.design.settings, fit.widths, canvas.turn
    smoother, axes, c = settings.smoother, canvas.axes, sample.cutoff
    smoother = replace(smoother, p=smoother.degree(_drawn_centering(fit)))
    label = fit.about.label if label is None else label
    name = as_text(
        f"Local fit of degree {smoother.p}" + f" ({turn + 1})" * (turn > 0)
        if label is None
        else f"{label}: {_caption(fit, alpha)}"
    )
    color = canvas.color(color, COLORS[fit.about.group_number % len(COLORS)])
    canvas.drawn.curves.append(name)

    fits = BothSides(sample, replace(settings, smoother=replace(smoother, step=1.0)))
    coefficients = [fits.limits(widths, j) / math.factorial(j) for j in range(smoother.p + 1)]
    window = np.minimum(widths.h * min(smoother.kernel.support, 2), sample.reach)
    distances = np.linspace(-window[0], 0, 101), np.linspace(0, window[1], 101)
    for distance, polynomial in zip(distances, np.transpose(coefficients), strict=True):
        curve = np.polynomial.polynomial.polyval(distance, polynomial)
        style = {"color": color, "linestyle": LINES[turn % len(LINES)], "label": canvas.once(name)}
        axes.plot(canvas.x(c + distance), curve, linewidth=1.8, zorder=3, gid="fit", **style)
    axes.axvline(canvas.x(np.array([c]))[0], color="0.6", linewidth=0.8, linestyle=":", zorder=0)

    if data:
        shown = (
            sample.reach if whole else np.minimum(_BANDWIDTHS_SHOWN * window.max(), sample.reach)
        )
        sizes = fits.span(sample.points, widths.h).size
        width = window / (bins or np.clip(np.sqrt(sizes) // 2, _FEWEST_BINS, _MOST_BINS))
        width = width if bins else np.maximum(width, shown / _MOST_BINS_ON_A_SIDE)
        x, y = np.hstack(list(map(partial(_binned_means, sample), sample.side_rows, width, shown)))
        text = "Binned means" + ", net of covariates" * (fit.adjustment is not None)
        style = {
            "color": "0.45" if label is None else color,
            "marker": MARKERS[turn % len(MARKERS)],
        }
        axes.scatter(
            canvas.x(x), y, 16, alpha=0.7, lw=0, gid="means", label=canvas.once(text), **style
        )

    # What can be visible is the change in the outcome, which need not be the table's estimate.
    is_direct = fit.ratio is None and settings.scalepar == 1
    visible = fit if is_direct else fit.sharp(of_treatment=False)
    # Among several results, each has one line of the legend: that of its fits.
    caption, notes = _caption(visible, alpha), canvas.drawn.notes
    if not smoother.deriv:
        style = {"color": color if label or turn else COLORS[1], "linewidth": 1.2, "zorder": 4}
        style["label"] = canvas.once(as_text(caption)) if label is None else None
        _draw_interval(canvas, visible, coefficients[0][0], alpha, **style)
    if label is None:
        notes += [f"{caption}."] * (smoother.deriv > 0)
        notes += [] if is_direct else [f"{_caption(fit, alpha)}."]
    elif not (is_direct or smoother.deriv):
        notes.append(f"The bars are for jumps in {fit.about.data.names.y}.")
    # The caption tells of a weak first stage.
    canvas.add_doubts(note for note in jump_notes([fit], alpha) if note.key != "WEAK")
    canvas.label_axes(fit.about.data.names.y)
    return canvas.finish()
