"""Blocks of rows, compressed without loss for sums of polynomials.

For a column m and any polynomial f of degree below D, the sum of m_i f(x_i) over a block of rows
equals the sum of M_k f(t_k) over D Chebyshev nodes t_k that span the block. The masses M_k hold
the block's power sums about its own centre, so no digits are lost, and the code that works on
rows works on nodes unchanged. Blocks nest, so a window of any size needs a few hundred nodes.
"""

from __future__ import annotations

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span

LEAF_ROWS = 128
_BRANCHES = 4
_CHUNK_VALUES = 8192


def chebyshev(position: Floats, width: Floats, count: int) -> Floats:
    """Return the first Chebyshev polynomials on the range from 0 to `width`.

    The result has the shape (max(count, 2), *position.shape).
    """
    twice_t = position * (4 / np.where(width > 0, width, 1))
    twice_t -= 2
    basis = np.empty((max(count, 2), *position.shape))
    basis[0] = 1
    np.multiply(twice_t, 0.5, out=basis[1])
    for k in range(2, count):
        np.multiply(twice_t, basis[k - 1], out=basis[k])
        basis[k] -= basis[k - 2]
    return basis


class BlockTree:
    """The nested blocks of a sample, numbered level by level from the leaves.

    Attributes
    ----------
    n_nodes : int
        D, the number of nodes in each block.
    first_row, anchor, width : (n_blocks,)
        Each block's first row, that row's x, and the distance to its last row's.
    offsets : (n_blocks, n_nodes)
        Each node's distance from its block's anchor.
    moments_to_masses : (n_nodes, n_nodes)
        The cosine transform from a block's Chebyshev moments to its masses. Its transpose takes a
        polynomial's values at the nodes to its Chebyshev series.
    """

    def __init__(self, x: Floats, n_nodes: int) -> None:
        self.x, self.n_nodes = x, n_nodes
        sizes = [LEAF_ROWS]
        while len(x) // (sizes[-1] * _BRANCHES) >= 2:
            sizes.append(sizes[-1] * _BRANCHES)
        self._sizes = sizes
        self._counts = [len(x) // size for size in sizes]
        self._level_starts = np.cumsum([0, *self._counts])
        self.first_row = np.concatenate([np.arange(len(x) // size) * size for size in sizes])
        size = np.repeat(sizes, self._counts)
        # Nodes are kept as offsets from a row's x: adding the two would round them.
        self.anchor = x[self.first_row]
        self.width = x[self.first_row + size - 1] - self.anchor
        angles = np.pi * (np.arange(n_nodes) + 0.5) / n_nodes
        self.offsets = self.width[:, None] * (1 + np.cos(angles)) / 2
        self.moments_to_masses = 2 / n_nodes * np.cos(np.outer(np.arange(n_nodes), angles))
        self.moments_to_masses[0] /= 2
        # Nodes far from all rows, as in a long tail, would make the sums cancel.
        middle = x[self.first_row + size // 2] - self.anchor
        self._is_even = np.abs(middle - self.width / 2) <= 0.3 * self.width

    def compress(self, columns: Floats) -> Floats:
        """Turn columns of shape (rows, k) into masses of shape (blocks, nodes, k)."""
        masses = np.empty((len(self.anchor), self.n_nodes, columns.shape[1]))
        anchors, offsets, members, per_block = self.x, None, columns, LEAF_ROWS
        for begin, count in zip(self._level_starts, self._counts, strict=False):
            level, used = slice(begin, begin + count), count * per_block
            anchors = anchors[:used].reshape(count, per_block)
            members = members[:used].reshape(count, -1, columns.shape[1])
            step = max(1, _CHUNK_VALUES // members.shape[1])
            for start in range(0, count, step):
                part = slice(start, start + step)
                position = anchors[part] - self.anchor[level][part, None]
                if offsets is not None:
                    position = np.repeat(position, self.n_nodes, axis=1)
                    position += offsets[:used].reshape(count, -1)[part]
                basis = chebyshev(position, self.width[level][part, None], self.n_nodes)
                moments = basis.transpose(1, 0, 2) @ members[part]
                masses[level][part] = self.moments_to_masses.T @ moments
            anchors, offsets, members = self.anchor[level], self.offsets[level], masses[level]
            per_block = _BRANCHES
        return masses

    def cover(
        self, span: Span, margin: int, cuts: list[Ints], max_width: Floats, size: int | None
    ) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints, Ints]]:
        """Split windows into whole blocks, all of one `size` if that is given, and loose rows.

        No block lies within `margin` rows of a window's end, straddles one of its `cuts`, or is
        wider than its `max_width`. Returns (window, block) pairs, and (window, start, stop) runs
        of loose rows in order.
        """
        start, stop = span.start, span.stop
        top = -(-len(self.x) // self._sizes[-1])
        window, place = np.divmod(np.arange(len(start) * top), top)
        windows, blocks = [], []
        for level in reversed(range(len(self._sizes))):
            low, high = place * self._sizes[level], (place + 1) * self._sizes[level]
            begin, end = start[window], stop[window]
            block = self._level_starts[level] + np.minimum(place, self._counts[level] - 1)
            whole = (low >= begin + margin) & (high <= end - margin) & self._is_even[block]
            whole &= (self.width[block] <= max_width[window]) & (size in (None, self._sizes[level]))
            for cut in cuts:
                whole &= (cut[window] <= low) | (cut[window] >= high)
            windows.append(window[whole])
            blocks.append(block[whole])
            split = ~whole & (low < end) & (high > begin)
            window, place = window[split], place[split]
            if level:
                window = np.repeat(window, _BRANCHES)
                place = (place[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
        runs = window, np.maximum(low, begin)[split], np.minimum(high, end)[split]
        window_of_block = np.concatenate(windows)
        order = np.argsort(window_of_block, kind="stable")
        return (window_of_block[order], np.concatenate(blocks)[order]), runs


def block_tree(sample: Sample, degree: int) -> BlockTree:
    """Return a tree of the sample that is exact for polynomials of this degree."""
    trees: list[BlockTree] = sample.derive("block trees", list)
    for tree in trees:
        if tree.n_nodes > degree:
            return tree
    trees.append(BlockTree(sample.x, max(degree + 1, 6)))
    return trees[-1]
