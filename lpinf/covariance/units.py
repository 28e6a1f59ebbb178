"""How scores are summed: within independent units, which are clusters or else rows."""

from __future__ import annotations

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.smoothing.windows import Windows


class ClusterIndex:
    """The clusters of a batch of windows, numbered anew within each window."""

    def __init__(self, windows: Windows) -> None:
        sample = windows.sample
        clusters = np.arange(sample.n) if sample.clusters is None else sample.clusters
        codes = clusters.take(windows.rows)
        self.width = sample.n_clusters or sample.n
        if self.width > 4 * codes.shape[1]:
            # Number only those present, so that the work does not grow with the whole sample.
            order = np.argsort(codes, axis=1)
            ordered = np.take_along_axis(codes, order, axis=1)
            ranks = np.cumsum(np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0, axis=1)
            np.put_along_axis(codes, order, ranks, axis=1)
            self.width = int(ranks[:, -1].max()) + 1
        self.slots: Ints = codes + self.width * np.arange(len(codes))[:, None]
        seen = np.zeros(len(codes) * self.width, dtype=bool)
        seen[self.slots] = True
        self.present: Ints = np.count_nonzero(seen.reshape(len(codes), -1), axis=1)

    def total(self, values: Floats) -> Floats:
        """Sum values, which must be 0 in the padding, within each cluster of each window."""
        totals = np.bincount(self.slots.ravel(), values.ravel(), len(values) * self.width)
        return totals.reshape(len(values), self.width).astype(float, copy=False)


def cluster_index(windows: Windows) -> ClusterIndex:
    """Return the batch's clusters; without any, each row is its own."""
    return windows.keep("clusters", lambda: ClusterIndex(windows))


def by_unit(windows: Windows, values: Floats) -> Floats:
    """Sum values within independent units: clusters if there are any, and else rows."""
    return values if windows.sample.clusters is None else cluster_index(windows).total(values)


def count_units(windows: Windows) -> Ints:
    """Return the number of independent units in each window."""
    return windows.span.size if windows.sample.clusters is None else cluster_index(windows).present
