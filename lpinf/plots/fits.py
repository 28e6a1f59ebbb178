"""The figure of a curve, a derivative, a density or a difference."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from lpinf._types import Floats, Mask
from lpinf.inference.joint import band_limits
from lpinf.plots import observations
from lpinf.plots.canvas import COLORS, LINES, MARKERS, Canvas
from lpinf.plots.data_range import (
    THIN_FOR_CURVES,
    THIN_FOR_DENSITIES,
    DataRange,
    fine_grid,
    range_without_tails,
)
from lpinf.plots.legend import as_text
from lpinf.report.description import Fit
from lpinf.report.fit_notes import sample_notes
from lpinf.report.formatting import rough_labels
from lpinf.report.verdict_notes import verdict_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With fewer points than this, a line through them would show a shape that was not estimated.
_FEWEST_FOR_A_LINE = 6
# An interval this many times as long as is usual where the rows are does not set the axis.
_TOO_LONG = 3.0


def _usual_color(fit: Fit) -> str:
    """Return a colour that a group has in every figure; a difference has none of theirs."""
    return "#000000" if fit.groups else COLORS[fit.about.group_number % len(COLORS)]


def _is_density(fit: Fit) -> bool:
    return not len(fit.about.data.sample.y)


def _common_range(fit: Fit, whole: bool) -> DataRange:
    """Return where all of a fit's samples have data; if nowhere, the place where they meet."""
    samples = [data.sample for data in fit.about.datasets]
    if whole:
        return DataRange(min(s.x[0] for s in samples), max(s.x[-1] for s in samples))
    thin = THIN_FOR_DENSITIES if _is_density(fit) else THIN_FOR_CURVES
    lows, highs, gaps = zip(*(range_without_tails(sample, thin) for sample in samples), strict=True)
    low, high = max(lows), min(highs)
    if low >= high:
        low = high = max(s.x[0] for s in samples) / 2 + min(s.x[-1] for s in samples) / 2
    every = np.vstack(gaps)
    return DataRange(low, high, np.zeros((0, 2)) if _is_density(fit) else every.clip(low, high))


def _note_what_is_left_out(canvas: Canvas, fit: Fit, span: DataRange) -> None:
    name, (low, high) = canvas.x_name, rough_labels(canvas.data, np.r_[span[:2]])
    if span.low == span.high:
        canvas.drawn.notes.append(f"The groups share no range of {name}, and meet at {low}.")
        return
    words = ("before", "after") if canvas.data.axis.is_time else ("below", "above")
    for sample in (data.sample for data in fit.about.datasets):
        counts = int(np.sum(sample.x < span.low)), int(np.sum(sample.x > span.high))
        sides = [f"{w} {end}" for w, end, n in zip(words, (low, high), counts, strict=True) if n]
        # The same rows, drawn twice, count once.
        key = sample.n, sample.x.sum()
        canvas.drawn.left_out[key] = sum(counts), sample.n, f"with {name} {' or '.join(sides)}"
    for gap in span.gaps[span.gaps[:, 0] < span.gaps[:, 1]]:
        canvas.drawn.notes.append("No data from {} to {}.".format(*rough_labels(canvas.data, gap)))


def _estimates_to_draw(canvas: Canvas, fit: Fit, whole: bool) -> tuple[Fit, Mask]:
    """Return the estimates to draw, and which of them are drawn."""
    about, points = fit.about, fit.points
    if about.has_default_points:
        span = _common_range(fit, whole)
        _note_what_is_left_out(canvas, fit, span)
        samples = [data.sample for data in about.datasets]
        grid = fine_grid(samples, span) if span.low < span.high else np.array([span.low])
        try:
            return fit.at(grid), span.contains(grid)
        except ValueError:
            # Bandwidths that were given point by point exist for no others.
            return fit, span.contains(points)
    if about.label is None or whole:
        return fit, np.ones(len(points), dtype=bool)
    # A group is not drawn across the range of another.
    inside = _within_data(fit)
    if inside.any() and not inside.all():
        canvas.drawn.notes.append("Not shown: points beyond a group's own data.")
    elif not inside.any():
        canvas.drawn.notes.append(f"All points of {about.label} lie beyond its data.")
    return fit, inside | ~inside.any()


def _within_data(fit: Fit) -> Mask:
    reaches = np.array([data.reach or data.sample.x[[0, -1]] for data in fit.about.datasets])
    return DataRange(reaches[:, 0].max(), reaches[:, 1].min()).contains(fit.points)


def _doubtful_points(fit: Fit, alpha: float) -> tuple[Mask, bool]:
    """Return the points that the summary marks, and whether it has a word on the rest too."""
    diagnosis = fit.diagnose(alpha)
    marks = np.array(verdict_notes(fit, diagnosis)[0])
    marked: Mask = marks != ""
    if fit.about.has_default_points and len(marks) > 60:
        # On so fine a grid, a verdict that is near its threshold flickers.
        steady = scipy.ndimage.median_filter(marked, 7, mode="nearest")
        marked = steady | np.isin(diagnosis.reason, ["jump", "gap", "heap"])
    unsure = (diagnosis.verdict != "ok") & ~np.isnan(fit.intervals.se)
    if not fit.about.has_default_points and not _is_density(fit):
        marked |= ~_within_data(fit)
    return marked, bool(np.any(unsure & (marks == "")))


def _extent(fit: Fit, points: Floats, values: Floats, limits: Floats) -> Floats:
    """Return the range of y that holds the curve, and the intervals of a usual length."""
    known, length = ~np.isnan(values), np.ptp(limits, axis=1)
    if not np.isfinite(length).any():
        return values[known]
    ranks = np.searchsorted(fit.about.data.sample.x, points)
    rows = np.gradient(ranks) * np.isfinite(length) + 1e-9
    order = np.argsort(length)
    usual = length[order][np.searchsorted(np.cumsum(rows[order]), 0.7 * rows.sum())]
    core = limits[length <= _TOO_LONG * usual]
    # Beside a curve that rises far, even a long interval takes little room.
    height = np.ptp(np.append(core, values[length <= np.ptp(core)]))
    return np.concatenate(
        [core.ravel(), values[length <= height], limits[length <= height / 2].ravel()]
    )


def _draw_line(
    canvas: Canvas,
    x: Floats,
    values: Floats,
    limits: Floats,
    doubtful: Mask,
    kind: str,
    **style: Any,
) -> None:
    from matplotlib.collections import LineCollection

    axes, color = canvas.axes, style["color"]
    axes.plot(x, values, linewidth=1.7, zorder=3, **style)
    # Each point answers for the half of the way to its neighbours.
    fine, lower, upper = (np.repeat(v, 2) for v in (x, *limits.T))
    fine, lower, upper = ((v[:-1] + v[1:]) / 2 for v in (fine, lower, upper))
    unsure, sure = (
        np.convolve(np.repeat(side, 2), [1, 1], "valid") > 0 for side in (doubtful, ~doubtful)
    )
    shade: dict[str, Any] = {"linewidth": 0, "facecolor": color, "alpha": 0.18}
    axes.fill_between(fine, lower, upper, where=sure.tolist(), label=canvas.once(kind), **shade)
    if np.any(doubtful & np.isfinite(limits[:, 0])):
        shade |= {"facecolor": "none", "edgecolor": color, "hatch": "////", "alpha": 0.35}
        label = canvas.once("Coverage in doubt")
        axes.fill_between(fine, lower, upper, where=unsure.tolist(), label=label, **shade)
        # A narrow interval has no room for hatching, so the line is paler too.
        middle = np.where(unsure, np.interp(fine, x, values), np.nan)
        veil = LineCollection([np.column_stack([fine, middle])], color="white", alpha=0.5)
        veil.set(linewidth=2, zorder=3)
        axes.add_collection(veil, autolim=False)
    for limit in limits.T:
        axes.plot(x, limit, color=color, linestyle=style["linestyle"], linewidth=0.5, alpha=0.7)


def _draw_dots(
    canvas: Canvas,
    x: Floats,
    values: Floats,
    limits: Floats,
    doubtful: Mask,
    kind: str,
    **style: Any,
) -> None:
    from matplotlib.transforms import offset_copy

    axes, color, line = canvas.axes, style["color"], style.pop("linestyle")
    turn = canvas.turn - 1
    marker = MARKERS[turn % len(MARKERS)]
    artists: list[Any] = [
        *axes.plot(x, values, marker, zorder=3, **style),
        axes.vlines(x, limits[:, 0], limits[:, 1], color, line, label=canvas.once(kind)),
    ]
    if doubtful.any():
        hollow: dict[str, Any] = {"color": color, "markerfacecolor": "white", "zorder": 4}
        label = canvas.once("Coverage in doubt")
        artists += axes.plot(x[doubtful], values[doubtful], marker, label=label, **hollow)
    # Later results stand a little to the right, so that their bars do not hide each other.
    for artist in artists:
        artist.set_transform(offset_copy(axes.transData, canvas.figure, 0.04 * (turn % 4)))


def _draw_data(canvas: Canvas, fit: Fit, ends: Floats, height: float, color: str) -> None:
    about, estimate, turn = fit.about, fit.part, canvas.turn - 1
    if fit.groups:
        for group in fit.groups:
            label = as_text(str(group.about.label))
            observations.strip(canvas, group.about.data.sample, ends, _usual_color(group), label)
    elif _is_density(fit):
        observations.histogram(canvas, about.data.sample, ends)
    elif about.settings.smoother.deriv:
        observations.strip(canvas, about.data.sample, ends, color, "")
    else:
        suffix = "" if estimate.estimator.linear_part is None else ", net of controls"
        style = {"color": color, "marker": MARKERS[turn % len(MARKERS)], "zorder": 1}
        observations.scatter(canvas, estimate.estimator.sample, ends, height, suffix, **style)


def _data_ends(fit: Fit, points: Floats) -> Floats:
    """Return the range of x in which the data are drawn."""
    if np.ptp(points) == 0:
        ranges = np.array(
            [range_without_tails(data.sample, THIN_FOR_CURVES)[:2] for data in fit.about.datasets]
        )
        return np.array([ranges.min(), ranges.max()])
    room = 0 if fit.about.has_default_points else (0.25 if _is_density(fit) else 0.05)
    return np.array([points[0] - room * np.ptp(points), points[-1] + room * np.ptp(points)])


def draw_fit(
    fit: Fit,
    ax: Axes | None,
    alpha: float,
    band: bool,
    data: bool | None,
    whole: bool,
    label: str | None,
    color: str | None,
) -> Figure:
    """Draw one result, in a style that no earlier one on the axes has."""
    about, canvas = fit.about, Canvas(ax, fit.about.data)
    axes, turn = canvas.axes, canvas.turn
    fit, drawn = _estimates_to_draw(canvas, fit, whole)
    intervals, (doubtful, may_be_short) = fit.intervals, _doubtful_points(fit, alpha)
    limits = (
        band_limits(intervals, fit.covariance(), alpha, 0, 2)
        if band
        else intervals.limits(alpha / 2)
    )
    order = np.argsort(fit.points)
    points, blank = fit.points[order], np.where(drawn[order], 0, np.nan)
    values, limits = intervals.value[order] + blank, limits[order] + blank[:, None]

    name = about.label if label is None else label
    word = "Bias-corrected" if fit.centering == "rbc" else "Estimate"
    word += f" ({turn + 1})" * (word in canvas.drawn.curves or turn > len(canvas.drawn.curves))
    canvas.drawn.curves.append(word if name is None else as_text(str(name)))
    color = canvas.color(color, _usual_color(fit))
    kind = f"{100 * (1 - alpha):g}% " + ("simultaneous band" if band else "pointwise interval")
    canvas.add_doubts(sample_notes(fit))
    if may_be_short:
        canvas.drawn.notes.append("Most intervals may be somewhat short.")
    low, high = fit.estimate.bounds
    if about.settings.interval == "calibrated" and np.any((values < low) | (values > high)):
        canvas.drawn.notes.append("Intervals keep to the possible values; the curve need not.")
    is_line, before = len(points) >= _FEWEST_FOR_A_LINE, tuple(axes.dataLim.intervaly)
    style = {
        "color": color,
        "linestyle": LINES[turn % len(LINES)],
        "label": canvas.drawn.curves[-1],
    }
    draw = _draw_line if is_line else _draw_dots
    draw(canvas, canvas.x(points), values, limits, doubtful[order] & drawn[order], kind, **style)

    extent = _extent(fit, points, values, limits) if is_line else np.append(values, limits)
    extent = extent[np.isfinite(extent)]
    is_contrast = about.settings.smoother.deriv > 0 or len(about.datasets) > 1
    if len(extent):
        extent = np.append(extent, 0).clip(0) if _is_density(fit) else extent
        # 0 is worth showing if that leaves the curve at least a third of the axis.
        if is_contrast and np.abs(extent).max() < 3 * np.ptp(extent):
            extent = np.append(extent, 0)
        ends = min(before[0], extent.min()), max(before[1], extent.max())
        axes.dataLim.set_points(np.column_stack([axes.dataLim.intervalx, ends]))
    if is_contrast and len(canvas.drawn.curves) == 1:
        from matplotlib.lines import Line2D

        across = axes.get_yaxis_transform()
        axes.add_artist(
            Line2D([0, 1], [0, 0], linewidth=0.7, color="0.5", zorder=0, transform=across)
        )
    if data or (data is None and not turn):
        height = float(np.ptp(extent)) if len(extent) else np.inf
        shade = "0.45" if name is None else color
        _draw_data(canvas, fit, _data_ends(fit, points[drawn[order]]), height, shade)
    canvas.label_axes(about.quantity)
    return canvas.finish()
