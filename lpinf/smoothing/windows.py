"""Batches of windows: the one interface behind which sums over rows are taken.

A batch holds arrays of shape (points, atoms). An atom is a row, or a node that stands for part
of a block of rows (see `blocks`); short windows are padded with atoms of no mass.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy

from lpinf._types import Floats, Ints, Mask
from lpinf.smoothing.blocks import BlockTree
from lpinf.smoothing.sample import ROUNDING, Sample
from lpinf.smoothing.spans import Span

T = TypeVar("T")
# What a computation on windows returns: arrays with a row for each point, by name.
Named = dict[Any, Floats]

# Sums over nodes may cancel by this factor and still be good to 1e-10.
_MAX_CANCELLATION = 1e5


class Windows:
    """A batch of windows whose atoms are their rows.

    Attributes
    ----------
    index : (n_points,)
        The place of each window among all those of the call.
    points : (n_points,)
        The evaluation points.
    span : Span
        The rows that each window covers.
    rows, is_row : (n_points, n_row_atoms)
        The sample's row at each atom, and False where that is only padding.
    n_rows : (n_points,)
        How many atoms are rows.
    inexact : (n_points,)
        Marks the windows whose block sums lost too many digits, and must be done again by rows.
    """

    def __init__(
        self, sample: Sample, index: Ints, points: Floats, span: Span, rows: Ints, n_rows: Ints
    ) -> None:
        self.sample, self.index, self.points, self.span = sample, index, points, span
        self.rows, self.n_rows = rows, n_rows
        self.is_row: Mask = np.arange(rows.shape[1]) < n_rows[:, None]
        self.inexact: Mask = np.zeros(len(index), dtype=bool)
        self._kept: dict[Hashable, Any] = {}

    @classmethod
    def of_rows(cls, sample: Sample, index: Ints, points: Floats, span: Span) -> Windows:
        """Lay out every row of each window."""
        size = span.size
        rows = span.start[:, None] + np.arange(max(int(size.max()), 1))
        np.minimum(rows, np.maximum(span.stop - 1, 0)[:, None], out=rows)
        return cls(sample, index, points, span, rows, size)

    def keep(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once for this batch."""
        if key not in self._kept:
            self._kept[key] = compute()
        value: T = self._kept[key]
        return value

    @cached_property
    def distance(self) -> Floats:
        """Each atom's x minus the evaluation point, of shape (n_points, n_atoms)."""
        return self.sample.x.take(self.rows) - self.points[:, None]

    def within(self, span: Span) -> Mask:
        """Tell which atoms lie in a narrower window."""
        return (self.rows >= span.start[:, None]) & (self.rows < span.stop[:, None])

    def mass(self, weight_power: int, y_power: int = 0) -> Floats:
        """Return masses M, of shape (n_points, n_atoms), for the column w^weight_power y^y_power.

        The sum of that column times f(x) over a window's rows is the sum of M f(x) over its atoms.
        """
        key = ("mass", weight_power if self.sample.weights is not None else 0, y_power)

        def column(rows: Ints | slice) -> Floats:
            weights, y = self.sample.weights, self.sample.y
            values = y[rows] ** y_power if y_power > 1 else y[rows] if y_power else np.ones(1)
            return values if weights is None else values * weights[rows] ** weight_power

        return self.keep(
            key,
            lambda: self.with_nodes(
                column(self.rows) * self.is_row,
                key,
                lambda: np.broadcast_to(column(slice(None)), self.sample.n),
            ),
        )

    def with_nodes(self, row_masses: Floats, key: Hashable, column: Callable[[], Floats]) -> Floats:
        """Append, to the masses of the rows, those of the nodes for a column of the sample."""
        return row_masses

    def operator(self, values: Floats) -> scipy.sparse.csr_matrix:
        """Return the matrix that takes a column z of the sample to each window's sum of values * z.

        Parameters
        ----------
        values : (n_points, n_atoms)

        Returns
        -------
        sparse (n_points, n_rows)
        """
        values = values * self.is_row
        used = values != 0
        ends = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
        return scipy.sparse.csr_matrix(
            (values[used], self.rows[used], ends), (len(values), self.sample.n)
        )


class BlockWindows(Windows):
    """A batch of windows whose atoms are a few loose rows, then the nodes of whole blocks.

    `margin`, `cuts`, `max_width` and `block_rows` go to `BlockTree.cover`.
    """

    def __init__(
        self,
        sample: Sample,
        index: Ints,
        points: Floats,
        span: Span,
        tree: BlockTree,
        margin: int,
        cuts: list[Ints],
        max_width: Floats,
        block_rows: int | None,
    ) -> None:
        (window_of_block, blocks), (window_of_run, low, high) = tree.cover(
            span, margin, cuts, max_width, block_rows
        )
        length = high - low
        rows = np.arange(length.sum()) + np.repeat(low - (np.cumsum(length) - length), length)
        n_rows = np.bincount(window_of_run, length, len(index)).astype(np.intp)
        super().__init__(sample, index, points, span, _pad(rows, n_rows, span.start), n_rows)
        n_blocks = np.bincount(window_of_block, minlength=len(index))
        self.tree, self._blocks = tree, _pad(blocks, n_blocks, np.zeros_like(n_blocks))
        self._is_block = (np.arange(self._blocks.shape[1]) < n_blocks[:, None])[..., None]

    def places(self, block_rows: int) -> Ints:
        """Return where each of the sample's blocks of one size is among a window's, or else -1."""
        places = np.full((len(self.index), self.sample.n // block_rows), -1)
        window, place = np.nonzero(self._is_block[..., 0])
        places[window, self.tree.first_row[self._blocks[window, place]] // block_rows] = place
        return places

    def series(self, values: Floats) -> Floats:
        """Return a polynomial's Chebyshev series on each block, less terms that are rounding."""
        at_nodes = values[:, self.rows.shape[1] :].reshape(len(values), -1, self.tree.n_nodes)
        series: Floats = at_nodes @ self.tree.moments_to_masses.T
        largest = np.abs(series).max(axis=1)
        matters = (largest > 32 * ROUNDING * largest[:, :1]).any(axis=0)
        return series[..., : np.flatnonzero(matters).max(initial=0) + 1]

    def _join(self, of_rows: Floats, of_nodes: Floats) -> Floats:
        return np.concatenate([of_rows, of_nodes.reshape(len(of_rows), -1)], axis=1)

    @cached_property
    def distance(self) -> Floats:
        """Each atom's x minus the evaluation point."""
        of_rows = self.sample.x.take(self.rows) - self.points[:, None]
        anchors = self.tree.anchor[self._blocks] - self.points[:, None]
        of_nodes = anchors[..., None] + self.tree.offsets.take(self._blocks, axis=0)
        return self._join(of_rows, np.where(self._is_block, of_nodes, of_rows[:, :1, None]))

    def within(self, span: Span) -> Mask:
        """Tell which atoms lie in a narrower window, whose ends are among the cuts."""
        first = self.tree.first_row[self._blocks]
        inside = (first >= span.start[:, None]) & (first < span.stop[:, None])
        return np.hstack([super().within(span), np.repeat(inside, self.tree.n_nodes, axis=1)])

    def with_nodes(self, row_masses: Floats, key: Hashable, column: Callable[[], Floats]) -> Floats:
        """Append, to the masses of the rows, those of the nodes for a column of the sample."""
        masses = self.sample.derive(
            (self.tree, key), lambda: self.tree.compress(column()[:, None])[..., 0]
        )
        return self._join(row_masses, masses.take(self._blocks, axis=0) * self._is_block)

    def check_cancellation(self, total: Floats, mass: Floats, values: Floats) -> None:
        """Mark the windows where `total`, a sum of mass * values, is too small to be exact."""
        split, shape = self.rows.shape[1], (len(total), -1, self.tree.n_nodes)
        ones = np.full(self.tree.n_nodes, 1 / np.sqrt(self.tree.n_nodes))
        # A node's mass is rounded relative to its whole block's.
        block_mass = np.abs(mass[:, split:]).reshape(shape) @ ones
        block_values = np.abs(values[:, split:]).reshape(shape) @ ones
        self.inexact |= ~(total * _MAX_CANCELLATION >= dot(block_mass, block_values))


def dot(left: Floats, right: Floats) -> Floats:
    """Return each window's inner product, from two (n_points, n_atoms) to (n_points,)."""
    product: Floats = (left[:, None, :] @ right[:, :, None])[:, 0, 0]
    return product


def _pad(flat: Ints, counts: Ints, filler: Ints) -> Ints:
    padded = np.repeat(filler[:, None], max(int(counts.max()), 1), axis=1)
    padded[np.arange(padded.shape[1]) < counts[:, None]] = flat
    return padded


def batches(index: Ints, sizes: Ints, budget: int) -> Iterator[Ints]:
    """Group windows of like size into batches of about `budget` atoms."""
    order = np.argsort(-sizes, kind="stable")
    start = 0
    while start < len(order):
        count = max(1, budget // max(int(sizes[order[start]]), 1))
        yield index[order[start : start + count]]
        start += count


def scatter(n_points: int, parts: Sequence[tuple[Ints, Named]]) -> Named:
    """Put the batches' results back in the order of the points.

    Each part is a batch's `index` and its results. Where a point is in two, the later prevails.
    """
    results = {name: np.empty((n_points, *value.shape[1:])) for name, value in parts[0][1].items()}
    for index, values in parts:
        for name, result in results.items():
            result[index] = values[name]
    return results
