"""The search for a bandwidth along an estimated curve of coverage error."""

from __future__ import annotations

import numpy as np

from lpinf._types import Floats, Ints

_TINY, _HUGE = 1e-30, 1e30


def bandwidth_grid(low: Floats, high: Floats, n: int) -> Floats:
    """Return log-spaced bandwidths, of shape (n_widths, n_points); a larger sample gets more."""
    steps = int(np.clip(round(5 * np.log(n / 10)), 14, 40))
    return low * (np.maximum(high, low) / low) ** np.linspace(0, 1, steps)[:, None]


def largest_within(tolerance: float, h: Floats, studentization: Floats, bias: Floats) -> Floats:
    """Return each point's largest h whose total error is within a tolerance of the least.

    One error is first made to fall with h and the other to rise, since both have chance zeros.
    Between the grid's bandwidths, the log of each error is linear in log h.

    Parameters
    ----------
    h, studentization, bias : (n_widths, n_points)
        Rising bandwidths, and the two parts of the coverage error there; NaN where no fit exists.

    Returns
    -------
    (n_points,)
    """
    unusable = np.isnan(studentization + bias)
    size = np.clip(np.where(unusable, _HUGE, np.abs(studentization)), _TINY, _HUGE)
    # Only the run of failures at the narrow end says that windows are too small.
    size[unusable & ~np.logical_and.accumulate(unusable, axis=0)] = _TINY
    falling = np.log(np.maximum.accumulate(size[::-1], axis=0)[::-1])
    rising = np.log(np.maximum.accumulate(np.clip(np.nan_to_num(bias), _TINY, _HUGE), axis=0))

    def total(segment: Ints, share: Floats) -> Floats:
        return np.exp(_between(falling, segment, share)) + np.exp(_between(rising, segment, share))

    # On each segment the total is a sum of two exponentials, whose minimum has a closed form.
    fall, rise = (np.maximum(np.diff(logs, axis=0), 1e-12) for logs in (-falling, rising))
    share = np.clip((falling[:-1] - rising[:-1] + np.log(fall / rise)) / (fall + rise), 0, 1)
    minima = total(np.arange(len(share))[:, None], share)
    limit = minima.min(axis=0) + tolerance
    last = len(minima) - 1 - (minima <= limit)[::-1].argmax(axis=0)
    low, high = share[last, np.arange(len(last))], np.ones(len(last))
    for _ in range(32):
        middle = (low + high) / 2
        within = total(last, middle) <= limit
        low, high = np.where(within, middle, low), np.where(within, high, middle)
    return np.exp(_between(np.log(h), last, high))


def _between(values: Floats, segment: Ints, share: Floats) -> Floats:
    """Interpolate each column, at a share of the way from row `segment` to the next."""
    column = np.arange(values.shape[1])
    start = values[segment, column]
    return start + share * (values[segment + 1, column] - start)
