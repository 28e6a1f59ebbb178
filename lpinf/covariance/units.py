"""Units: the sets of rows whose scores are added up before they are squared."""

from __future__ import annotations

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.windows import BlockWindows, Windows


class ClusterIndex:
    """The clusters of a batch of windows, numbered anew within each window."""

    def __init__(self, windows: Windows, clusters: Ints, n_clusters: int) -> None:
        codes, self.width = clusters.take(windows.rows), n_clusters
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
    sample = windows.sample
    clusters = np.arange(sample.n) if sample.clusters is None else sample.clusters
    size = sample.n_clusters or sample.n
    return windows.keep("clusters", lambda: ClusterIndex(windows, clusters, size))


def by_unit(windows: Windows, values: Floats) -> Floats:
    """Sum values within independent units: clusters if there are any, and else rows."""
    return values if windows.sample.clusters is None else cluster_index(windows).total(values)


def count_units(windows: Windows) -> Ints:
    """Return the number of independent units in each window."""
    sample = windows.sample
    if sample.clusters is None:
        return windows.span.size
    if isinstance(windows, BlockWindows):
        return windows.keep("units", lambda: _count_clusters(sample, windows))
    return cluster_index(windows).present


def _count_clusters(sample: Sample, windows: Windows) -> Ints:
    """Count in one pass: a window holds the clusters last seen, at its end, after its start."""
    assert sample.clusters is not None
    start, stop = windows.span.start, windows.span.stop
    last_seen, counts, done = np.full(sample.n_clusters, -1), np.zeros_like(start), start.min()
    for window in np.argsort(stop):
        last_seen[sample.clusters[done : stop[window]]] = np.arange(done, stop[window])
        counts[window], done = np.count_nonzero(last_seen >= start[window]), stop[window]
    return counts
