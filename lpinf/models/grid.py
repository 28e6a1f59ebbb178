"""Default evaluation points that lie where the data are, on round numbers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lpinf._types import Floats, Ints
from lpinf.data.axis import Axis
from lpinf.smoothing.sample import Sample

# The grid leaves out this share of the rows at each end, and at least this many.
_TAIL_SHARE, _TAIL_ROWS = 0.01, 4


def quantile_grid(sample: Sample, low: float, high: float, count: int, axis: Axis) -> Floats:
    """Return distinct round numbers near evenly spaced quantiles of x.

    Parameters
    ----------
    low, high
        Only rows with x in this range count, and all points lie in it.
    count
        The number of points. If x has no more distinct values than this, those are returned.
    axis
        Dates are rounded to the start of a year, a month, a day and so on.

    Returns
    -------
    (n_points,)
    """
    inside = (sample.values >= low) & (sample.values <= high)
    values, counts = sample.values[inside], sample.counts[inside]
    if len(values) <= count:
        return values
    places = _even_places(counts, count)
    points: Floats = values[places]

    # A point may move nearly halfway to its neighbours, unless many rows share its very value.
    gaps = np.diff(points, prepend=-np.inf, append=np.inf)
    slack = np.minimum(0.49 * np.minimum(gaps[:-1], gaps[1:]), (sample.iqr or sample.sd) / 8)
    spacing = np.diff(values, prepend=-np.inf, append=np.inf)
    is_heap = counts[places] > max(counts.sum() / (2 * count), 1)
    slack = np.where(
        is_heap, np.minimum(slack, np.minimum(spacing[places], spacing[places + 1]) / 20), slack
    )
    pending = slack > 0
    for rounded in _roundings(points, slack[pending], axis):
        is_close = (
            pending & (np.abs(rounded - points) <= slack) & (rounded >= low) & (rounded <= high)
        )
        points, pending = np.where(is_close, rounded, points), pending & ~is_close
    return points


def _even_places(counts: Ints, count: int) -> Ints:
    """Choose `count` of the distinct values of x, evenly spaced in rank, from their `counts`."""
    ends = np.cumsum(counts)
    tail = max(int(_TAIL_SHARE * ends[-1]), _TAIL_ROWS)
    first, last = np.searchsorted(ends, [tail, ends[-1] - 1 - tail], "right")
    if last - first + 1 < count:
        first, last = 0, len(counts) - 1
    # A heap of ties takes one point, and leaves its other steps to the rest.
    sizes = counts[first : last + 1].astype(float)
    for _ in range(20):
        sizes = np.minimum(sizes, sizes.sum() / count)
    middles = np.cumsum(sizes) - sizes / 2
    ranks = np.linspace(middles[0], middles[-1], count) if count > 1 else [sizes.sum() / 2]
    places = first + np.round(np.interp(ranks, middles, np.arange(len(sizes))) + 1e-6).astype(
        np.intp
    )
    steps = np.arange(count)
    distinct: Ints = np.minimum(np.maximum.accumulate(places - steps), last + 1 - count) + steps
    return distinct


def _roundings(points: Floats, slack: Floats, axis: Axis) -> Iterator[Floats]:
    """Yield the points rounded, ever more finely."""
    if not len(slack):
        return
    if axis.is_time:
        times = axis.index(points)
        if isinstance(times, pd.DatetimeIndex):
            local = times.tz_localize(None)
            for period in ("Y", "M", "D", "h", "min", "s"):
                yield axis.values(local.to_period(period).start_time, "eval")
            return
    for power in range(int(np.ceil(np.log10(slack.max()))) + 1, int(np.log10(slack.min())) - 2, -1):
        for multiple in (10, 5):
            step = multiple * 10.0 ** (power - 1)
            # Through text, so that the result is the double that a user would type.
            yield np.array(
                [float(f"{k * multiple:.0f}e{power - 1}") + 0.0 for k in np.round(points / step)]
            )
