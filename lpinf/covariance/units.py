"""Units: the sets of rows whose scores are added up before they are squared.

Each kind is a matrix U, with a row for each unit and a column for each row of the sample, so that
the scores s have the variance s'U'Us. Values have a row for each estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.smoothing.windows import BlockWindows, Windows


def sum_by(codes: Ints, values: Floats, count: int) -> Floats:
    """Sum each row of values by their codes, which run from 0 to `count`."""
    if codes.ndim == 1 and len(codes) > 1000:
        return np.array([np.bincount(codes, row, count) for row in values], float).reshape(
            -1, count
        )
    slots = codes + count * np.arange(len(values))[:, None]
    totals = np.bincount(slots.ravel(), values.ravel(), len(values) * count)
    return totals.reshape(len(values), count).astype(float, copy=False)


class ClusterIndex:
    """The clusters of a batch of windows, numbered anew within each window."""

    def __init__(self, windows: Windows, clusters: Ints, count: int) -> None:
        codes, self.width = clusters.take(windows.rows), count
        if self.width > 4 * codes.shape[1]:
            # Number only those present, so that the work does not grow with the whole sample.
            order = np.argsort(codes, axis=1)
            ordered = np.take_along_axis(codes, order, axis=1)
            ranks = np.cumsum(np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0, axis=1)
            np.put_along_axis(codes, order, ranks, axis=1)
            self.width = int(ranks[:, -1].max()) + 1
        self.slots: Ints = codes + self.width * np.arange(len(codes))[:, None]
        occurs = np.zeros(len(codes) * self.width, dtype=bool)
        occurs[self.slots] = True
        self.present: Ints = np.count_nonzero(occurs.reshape(len(codes), -1), axis=1)

    def total(self, values: Floats) -> Floats:
        """Sum values, which must be 0 in the padding, within each cluster of each window."""
        totals = np.bincount(self.slots.ravel(), values.ravel(), len(values) * self.width)
        return totals.reshape(len(values), self.width).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Units:
    """Clusters: row i belongs to the unit `codes[i]`, one of `count`. They have no `lags`."""

    codes: Ints
    count: int
    lags: int = field(default=0, kw_only=True)

    @property
    def blocks(self) -> Ints:
        """Codes for sets of rows whose scores are about independent of each other's."""
        return self.codes

    def total(self, scores: Floats | scipy.sparse.csr_matrix) -> Floats:
        """Return U s: the units' totals, from scores with a column for each row of the sample."""
        if isinstance(scores, np.ndarray):
            return self.mix(sum_by(self.codes, scores, self.count))
        layout = scores.data, self.codes[scores.indices], scores.indptr
        return self.mix(scipy.sparse.csr_matrix(layout, (scores.shape[0], self.count)).toarray())

    def with_own_filter(self, sums: Floats) -> Floats:
        """Prepare for `mix` the sums of scores whose serial correlation is not the errors'."""
        return sums

    def mix(self, sums: Floats) -> Floats:
        """Return the units' totals, from the sums for each code."""
        return sums

    def index(self, windows: Windows) -> ClusterIndex:
        """Return the codes of a batch's rows."""
        return windows.keep(self, lambda: ClusterIndex(windows, self.codes, self.count))

    def in_windows(self, windows: Windows, values: Floats) -> Floats:
        """Return U v in each window, without the units that it does not reach."""
        return self.index(windows).total(values)

    def partners(self, windows: Windows, values: Floats, power: int) -> Floats:
        """Return M v in each window, where M is U'U with each element raised to a power."""
        return self.in_windows(windows, values).take(self.index(windows).slots)

    def present(self, windows: Windows) -> Ints:
        """Return the number of units in each window."""
        if not isinstance(windows, BlockWindows):
            return self.index(windows).present
        # In one pass: a window holds the clusters last seen, at its end, after its start.
        start, stop = windows.span.start, windows.span.stop
        last_row, counts, done = np.full(self.count, -1), np.zeros_like(start), start.min()
        for window in np.argsort(stop):
            last_row[self.codes[done : stop[window]]] = np.arange(done, stop[window])
            counts[window], done = np.count_nonzero(last_row >= start[window]), stop[window]
        return counts

    def shared_with(self, other: Units) -> tuple[Units, Units]:
        """Return two groups' units, numbered together. Clusters are so already."""
        return self, other


class Rows(Units):
    """Independent rows, for which U is the identity."""

    def total(self, scores: Floats | scipy.sparse.csr_matrix) -> Floats:
        """Return the scores."""
        return scores if isinstance(scores, np.ndarray) else scores.toarray()

    def in_windows(self, windows: Windows, values: Floats) -> Floats:
        """Return the values."""
        return values

    def partners(self, windows: Windows, values: Floats, power: int) -> Floats:
        """Return the values."""
        return values

    def present(self, windows: Windows) -> Ints:
        """Return the number of rows in each window."""
        return windows.span.size
