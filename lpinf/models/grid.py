"""Default evaluation points that lie where the data are, on round numbers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lpinf._types import Floats
from lpinf.data.axis import Axis
from lpinf.smoothing.sample import Sample

# The share of the rows, and their least number, that is left beyond the last point at each end.
_TAIL_SHARE, _TAIL_ROWS = 0.01, 4


def quantile_grid(sample: Sample, low: float, high: float, count: int, axis: Axis) -> Floats:
    """Return distinct points near evenly spaced quantiles of the rows from `low` to `high`."""
    x = sample.x[np.searchsorted(sample.x, low) : np.searchsorted(sample.x, high, "right")]
    values = sample.values[(sample.values >= low) & (sample.values <= high)]
    if len(values) <= count:
        return values
    tail = min(max(int(_TAIL_SHARE * len(x)), _TAIL_ROWS), (len(x) - count) // 2)
    first, last = np.searchsorted(values, x[[tail, -1 - tail]])
    if last - first + 1 < count:
        first, last = 0, len(values) - 1
    ranks = np.linspace(tail, len(x) - 1 - tail, count) if count > 1 else np.array([len(x) // 2])
    # Where ties would repeat a point, it moves on to the next value of x.
    places, steps = np.searchsorted(values, x[np.round(ranks).astype(np.intp)]), np.arange(count)
    places = np.minimum(np.maximum.accumulate(places - steps), last + 1 - count) + steps
    points = values[places]

    # A point may move halfway to its neighbours, but not into a gap between two values of x.
    gaps = np.diff(points) if count > 1 else np.array([sample.iqr / 4])
    room = 0.49 * np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
    spacing = np.diff(values)
    below, above = spacing[np.maximum(places - 1, 0)], spacing[np.minimum(places, len(spacing) - 1)]
    is_heap = np.searchsorted(x, points, "right") - np.searchsorted(x, points) > len(x) / (
        2 * count
    )
    room = np.where(is_heap, np.minimum(room, np.minimum(below, above) / 20), room)
    pending = room > 0
    for rounded in _roundings(points, room[pending], axis):
        fits = pending & (np.abs(rounded - points) <= room) & (rounded >= low) & (rounded <= high)
        points, pending = np.where(fits, rounded, points), pending & ~fits
    found: Floats = points
    return found


def _roundings(points: Floats, room: Floats, axis: Axis) -> Iterator[Floats]:
    """Yield the points rounded, ever more finely."""
    if not len(room):
        return
    if axis.is_time:
        times = axis.index(points)
        if isinstance(times, pd.DatetimeIndex):
            local = times.tz_localize(None)
            for period in ("Y", "M", "D", "h", "min", "s"):
                starts = local.to_period(period).start_time
                yield axis.values(starts, "eval")
            return
    for power in range(int(np.ceil(np.log10(room.max()))) + 1, int(np.log10(room.min())) - 2, -1):
        for multiple in (10, 5):
            step = multiple * 10.0 ** (power - 1)
            # Through text, so that the result is the double that a user would type.
            yield np.array(
                [float(f"{k * multiple:.0f}e{power - 1}") + 0.0 for k in np.round(points / step)]
            )
