"""Which rows a bandwidth takes in, and how wide it must be to take in enough.

Points, bandwidths and results all have the shape (n_points,).
"""

from __future__ import annotations

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.smoothing.kernels import Kernel, includes_edge, reach
from lpinf.smoothing.sample import Sample


class Span:
    """The half-open ranges of rows, and of cells, that have positive weight; all (n_points,).

    Attributes
    ----------
    size, distinct
        The numbers of rows, and of distinct values of x.
    """

    def __init__(self, start: Ints, stop: Ints, first_cell: Ints, stop_cell: Ints) -> None:
        self.start, self.stop, self.first_cell, self.stop_cell = start, stop, first_cell, stop_cell
        self.size: Ints = stop - start
        self.distinct: Ints = stop_cell - first_cell

    def __getitem__(self, index: Ints | Mask) -> Span:
        return Span(
            self.start[index], self.stop[index], self.first_cell[index], self.stop_cell[index]
        )


def find_span(sample: Sample, kernel: Kernel, points: Floats, h: Floats) -> Span:
    """Return the window of each point at its bandwidth."""

    def search() -> Span:
        first, stop = sample.cells_within(points, h * kernel.support, includes_edge(kernel))
        return Span(sample.starts[first], sample.starts[stop], first, stop)

    if not sample.keeps_spans:
        return search()
    key = Span, kernel.support, includes_edge(kernel), points.tobytes(), h.tobytes()
    return sample.derive(key, search)


def kth_distance(x: Floats, points: Floats, k: int) -> Floats:
    """Return the k-th smallest distance from each point to the sorted values x."""
    k = min(k, len(x))
    position = np.searchsorted(x, points)
    low, high = np.maximum(position - k, 0), np.minimum(position, len(x) - k)
    # The k nearest values are adjacent: bisect for the first of them.
    for _ in range(k.bit_length()):
        middle = (low + high) // 2
        move_right = (points - x[middle] > x.take(middle + k, mode="clip") - points) & (low < high)
        low, high = np.where(move_right, middle + 1, low), np.where(move_right, high, middle)
    distance: Floats = np.maximum(points - x[low], x[low + k - 1] - points)
    return distance


def bandwidth_floor(sample: Sample, points: Floats, rows: int | None) -> Floats:
    """Return the `bwcheck` floor: the distance to the nearest `rows` rows."""
    return np.zeros_like(points) if rows is None else kth_distance(sample.x, points, rows)


def bandwidth_cap(sample: Sample, points: Floats) -> Floats:
    """Return the distance to the farther end of the data."""
    farther: Floats = np.maximum(points - sample.x[0], sample.x[-1] - points)
    return farther


def widen_to_identify(
    sample: Sample, kernel: Kernel, points: Floats, h: Floats, degree: int
) -> Floats:
    """Widen the bandwidths whose windows hold too few distinct x for a fit of this degree.

    If none does, the result is the array `h` itself.
    """
    share = reach(kernel) / kernel.support
    short = (find_span(sample, kernel, points, h * share).distinct <= degree) | (h <= 0)
    if not short.any():
        return h
    # A tenth beyond the last value needed, so that a kernel that ends at 0 gives it weight.
    needed = kth_distance(sample.values, points[short], max(degree + 1, 2))
    widened = h.copy()
    widened[short] = np.maximum(h[short], 1.1 * needed / min(kernel.support, 2.0))
    return widened


def at_boundary(sample: Sample, kernel: Kernel, points: Floats, h: Floats) -> Mask:
    """Tell where an end of the data cuts the window."""
    radius = h * min(kernel.support, 2.0)
    room = np.minimum(points - sample.x[0], sample.x[-1] - points)
    cut: Mask = room < radius - sample.tolerance(np.abs(points) + radius)
    return cut
