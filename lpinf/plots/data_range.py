"""Where the data are: the part of the range of x on which a curve is drawn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.smoothing.sample import Sample

_POINTS = 120
# A tail is thin where its density is below this share of that of the middle 90% of the rows. That
# is at 300 rows, and falls as n^(-1/4).
THIN_FOR_CURVES, THIN_FOR_DENSITIES = 0.1, 0.012
# Among so few values of x, one with this many rows is not thin.
_FEW_VALUES, _ROWS_FOR_A_VALUE = 30, 20
# A gap is this share of the range, and this many times the median distance between values.
_GAP_SHARE, _GAP_SPACINGS = 0.12, 10


class DataRange(NamedTuple):
    """A range of x, and the ends of each gap within it."""

    low: float
    high: float
    gaps: Floats = np.empty((0, 2))

    def contains(self, points: Floats) -> Mask:
        """Tell which points lie in the range, and in no gap."""
        in_gap = (points[:, None] > self.gaps[:, 0]) & (points[:, None] < self.gaps[:, 1])
        inside: Mask = (points >= self.low) & (points <= self.high) & ~in_gap.any(axis=1)
        return inside


def range_without_tails(sample: Sample, thin: float) -> DataRange:
    """Return the range whose share of the rows most exceeds what a thin density would put there.

    Parameters
    ----------
    sample : Sample
    thin : float
        A tail is left out where its density is below this share of that of the middle 90% of the
        rows, at 300 rows.
    """
    values, starts, tail = sample.values, sample.starts, sample.n // 20
    first, last = sample.cell_of(np.array([tail, sample.n - 1 - tail]))
    if last - first < min(5, len(values) - 1):
        # A heap holds nearly all rows, and says nothing of the scale of the others.
        first, last = len(values) // 20, len(values) - 1 - len(values) // 20
    density = thin * 300**0.25 * sample.n**0.75 / (values[last] - values[first])
    if len(values) <= _FEW_VALUES:
        density = min(density, _ROWS_FOR_A_VALUE / np.median(np.diff(values)))
    expected = (values - values[first]) * density
    first = np.argmin((starts[:-1] - expected)[: first + 1])
    last += np.argmax((starts[1:] - expected)[last:])
    inside = values[first : last + 1]
    steps = np.diff(inside)
    wide = steps > max(_GAP_SHARE * np.ptp(inside), _GAP_SPACINGS * np.median(steps))
    return DataRange(inside[0], inside[-1], np.column_stack([inside[:-1][wide], inside[1:][wide]]))


def fine_grid(samples: list[Sample], span: DataRange) -> Floats:
    """Return points for a smooth line, closer where rows are; or the values of a discrete x."""
    within = [
        s.x[np.searchsorted(s.x, span.low) : np.searchsorted(s.x, span.high, "right")]
        for s in samples
    ]
    x = np.sort(np.concatenate([rows[:: len(rows) // 20_000 + 1] for rows in within]))
    values = np.unique(np.append(x, [span.low, span.high]))
    if len(values) <= min(_POINTS, len(x) / 3) and np.diff(values).max() < np.ptp(values) / 2:
        return values
    steps = np.linspace(0, 1, _POINTS)
    even = np.linspace(span.low, span.high, _POINTS)
    points = (2 * even + np.quantile(values, steps)) / 3
    return np.union1d(points[1:-1], [span.low, span.high, *span.gaps.ravel()])
