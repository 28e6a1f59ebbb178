"""The search for a bandwidth along an estimated curve of coverage error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Ints

_TINY, _HUGE = 1e-30, 1e30


def bandwidth_grid(low: Floats, high: Floats, n: int) -> Floats:
    """Return log-spaced bandwidths, a column for each point; a larger sample spans more."""
    steps = int(np.clip(round(5 * np.log(n / 10)), 14, 40))
    return low * (np.maximum(high, low) / low) ** np.linspace(0, 1, steps)[:, None]


@dataclass(frozen=True)
class ErrorCurve:
    """The logs of h and of two errors on a grid, joined by straight lines; a column per point."""

    log_h: Floats
    log_studentization: Floats
    log_bias: Floats

    @classmethod
    def monotone(cls, h: Floats, studentization: Floats, bias: Floats) -> ErrorCurve:
        """Make one error fall with h and the other rise: both have chance zeros, to be avoided."""
        unusable = np.isnan(studentization + bias)
        size = np.clip(np.where(unusable, _HUGE, np.abs(studentization)), _TINY, _HUGE)
        # Only the run of failures at the narrow end says that windows are too small.
        size[unusable & ~np.logical_and.accumulate(unusable, axis=0)] = _TINY
        falling = np.maximum.accumulate(size[::-1], axis=0)[::-1]
        rising = np.maximum.accumulate(np.clip(np.nan_to_num(bias), _TINY, _HUGE), axis=0)
        return cls(np.log(h), np.log(falling), np.log(rising))

    def _total(self, segment: Ints, share: Floats) -> Floats:
        return np.exp(_between(self.log_studentization, segment, share)) + np.exp(
            _between(self.log_bias, segment, share)
        )

    def _minima(self) -> tuple[Floats, Floats]:
        """Return where on each segment the sum is least, and that sum."""
        fall, rise = -np.diff(self.log_studentization, axis=0), np.diff(self.log_bias, axis=0)
        fall, rise = np.maximum(fall, 1e-12), np.maximum(rise, 1e-12)
        balance = self.log_studentization[:-1] - self.log_bias[:-1] + np.log(fall / rise)
        share = np.clip(balance / (fall + rise), 0, 1)
        return share, self._total(np.arange(len(share))[:, None] + np.zeros_like(share, int), share)

    def largest_within(self, tolerance: float) -> Floats:
        """Return the largest h whose error is within a tolerance of the least."""
        share, total = self._minima()
        limit = total.min(axis=0) + tolerance
        last = (len(total) - 1 - (total <= limit)[::-1].argmax(axis=0))[None]
        low = np.take_along_axis(share, last, 0)
        high = np.ones_like(low)
        for _ in range(32):
            middle = (low + high) / 2
            within = self._total(last, middle) <= limit
            low, high = np.where(within, middle, low), np.where(within, high, middle)
        h: Floats = np.exp(_between(self.log_h, last, high))[0]
        return h


def _between(values: Floats, segment: Ints, share: Floats) -> Floats:
    column = np.arange(values.shape[1])
    start = values[segment, column]
    return start + share * (values[segment + 1, column] - start)
