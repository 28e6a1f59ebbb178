"""Windows whose rows are gathered in a few bins, for the expansion alone.

Small windows are left as they are. Estimates never take this route.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.smoothing.kernels import Kernel, reach
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span, find_span
from lpinf.smoothing.windows import Windows

# Windows with more distinct x than this are binned.
MOST_UNBINNED = 512


def weight_sums(sample: Sample, power: int) -> Floats:
    """Return each cell's sum of the weights raised to a power, of shape (n_cells,)."""
    weights = sample.weights
    if weights is None:
        return sample.derive("cell sizes", lambda: sample.counts.astype(float))
    return sample.derive(("cell weights", power), lambda: sample.cell_sums(weights**power))


class BinnedWindows(Windows):
    """A batch of windows whose atoms are runs of cells, placed at their mean x.

    Parameters
    ----------
    sample, index, points, span
        As in `Windows`.
    bandwidths : sequence of (n_points,)
        The bandwidths that the estimate involves. The window of each gets a share of the bins.
    n_bins
        About how many bins a large window gets.

    Attributes
    ----------
    is_exact : bool
        Whether all the windows are small, so that each bin is one cell.
    edges : (n_points, n_atoms + 1)
        The cell at which each bin begins, and then the end of the last.
    """

    def __init__(
        self,
        sample: Sample,
        kernel: Kernel,
        index: Ints,
        points: Floats,
        span: Span,
        bandwidths: Sequence[Floats],
        n_bins: int,
    ) -> None:
        self.is_exact = bool(span.distinct.max() <= MOST_UNBINNED)
        if self.is_exact:
            steps = np.arange(max(int(span.distinct.max()), 1) + 1)
            self.edges = span.first_cell[:, None] + np.minimum(steps, span.distinct[:, None])
        else:
            self.edges = _mixed_edges(sample, kernel, points, span, bandwidths, n_bins)
        self.cells = np.minimum(self.edges[:, :-1], np.maximum(span.stop_cell - 1, 0)[:, None])
        super().__init__(sample, index, points, span, sample.starts[self.cells], span.distinct)
        self.is_row = self.edges[:, 1:] > self.edges[:, :-1]

    def total(self, key: Hashable, of_cells: Callable[[], Floats]) -> Floats:
        """Sum a non-negative quantity of the cells within each bin.

        Parameters
        ----------
        key
            Names the quantity, so that its running sum is computed once for the sample.
        of_cells
            Returns the quantity, of shape (n_cells,).

        Returns
        -------
        (n_points, n_atoms)
        """
        if self.is_exact:
            return of_cells()[self.cells] * self.is_row
        return np.maximum(self._bin_sums(key, of_cells), 0)

    def _bin_sums(self, key: Hashable, of_cells: Callable[[], Floats]) -> Floats:
        running = self.sample.derive(
            ("running", key), lambda: np.concatenate([[0.0], np.cumsum(of_cells())])
        )
        return np.diff(running[self.edges], axis=1)

    def mass(self, weight_power: int, y_power: int = 0) -> Floats:
        """Return each bin's sum of the weights raised to a power."""
        assert y_power == 0
        power = weight_power if self.sample.weights is not None else 1
        key = ("weights", power)
        return self.keep(key, lambda: self.total(key, lambda: weight_sums(self.sample, power)))

    @cached_property
    def distance(self) -> Floats:
        """Each bin's mean x minus the evaluation point."""
        sample, points = self.sample, self.points[:, None]
        lowest = sample.values[self.cells]
        if self.is_exact:
            return lowest - points
        origin = sample.x[sample.n // 2]
        moment = self._bin_sums("x", lambda: weight_sums(sample, 1) * (sample.values - origin))
        mean = moment / np.where(self.mass(1) > 0, self.mass(1), 1) + (origin - points)
        highest = sample.values[np.maximum(self.edges[:, 1:] - 1, self.cells)]
        distance: Floats = np.clip(mean, lowest - points, highest - points)
        return distance


def _mixed_edges(
    sample: Sample,
    kernel: Kernel,
    points: Floats,
    span: Span,
    bandwidths: Sequence[Floats],
    n_bins: int,
) -> Ints:
    """Cut evenly in rank and evenly in x, so that no bin is either crowded or wide."""
    first, stop = span.first_cell[:, None], span.stop_cell[:, None]
    share = reach(kernel) / kernel.support
    # At an end of the data a few rows may carry much of the weight: take them nearly one by one.
    near_end = np.array([0, 1, 2, 3, 4, 6, 9, 13, 20, 30])
    parts = [first + near_end, stop - near_end]
    for h in bandwidths:
        steps = n_bins // (2 * len(bandwidths))
        inner = find_span(sample, kernel, points, h * share)
        parts.append(
            inner.first_cell[:, None] + inner.distinct[:, None] * np.arange(steps + 1) // steps
        )
        low = sample.values.take(inner.first_cell, mode="clip")[:, None]
        high = sample.values.take(inner.stop_cell - 1, mode="clip")[:, None]
        # An irrational offset keeps the cuts off the values of a grid, where rounding would decide.
        cuts = low + (high - low) * ((np.arange(steps) + 0.5**0.5 - 0.2) / steps)
        parts.append(np.searchsorted(sample.values, cuts))
    return np.sort(np.clip(np.hstack(parts), first, stop), axis=1)
