"""Visit every row of large windows, for sums whose terms are not polynomials in x.

Weights, fitted values and leverage are polynomials on a block, so their values at its nodes give
those at its rows: one matrix product serves all the windows that share the block.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.smoothing.blocks import chebyshev
from lpinf.smoothing.windows import BlockWindows

# Swept blocks have one size. One of them, in this many windows, fits the processor's cache.
SWEPT_BLOCK_ROWS, SWEPT_WINDOWS = 2048, 32
# Terms are handed on in stretches, long enough to be worth a pass over a total for each cluster.
STRETCH_BLOCKS = 64
Terms = Callable[[Ints, "Ints | slice", Callable[[int], Floats]], Floats]


def sweep(
    windows: BlockWindows, polynomials: list[Floats], terms: Terms
) -> Iterator[tuple[int, slice, Floats]]:
    """Yield a window's number, a stretch of its rows, and their terms, until all are covered.

    The next stretch overwrites what was yielded.

    Parameters
    ----------
    polynomials : list of (n_points, n_atoms)
        The values at the atoms of functions that are polynomials on each block.
    terms
        ``terms(window_numbers, rows, evaluate)`` returns a term for each of those windows and rows;
        ``evaluate(k)`` gives the k-th polynomial there.
    """
    span, split, x = windows.span, windows.rows.shape[1], windows.sample.x
    all_windows, size = np.arange(len(windows.index)), SWEPT_BLOCK_ROWS
    loose = terms(all_windows, windows.rows, lambda k: polynomials[k][:, :split].copy())
    series = [windows.series(values) for values in polynomials]
    places = windows.places(size)

    def in_blocks(sharing: Ints, blocks: slice) -> Floats:
        rows, their_places = slice(blocks.start * size, blocks.stop * size), places[sharing, blocks]
        by_block = x[rows].reshape(-1, size)
        position = by_block - by_block[:, :1]
        basis = chebyshev(position, position[:, -1:], max(one.shape[2] for one in series))

        def at_rows(k: int) -> Floats:
            values, count = np.empty((*their_places.shape, size)), series[k].shape[2]
            coefficients = series[k][sharing, their_places.T]
            np.matmul(coefficients, basis[:count].swapaxes(0, 1), out=values.swapaxes(0, 1))
            return values.reshape(len(sharing), -1)

        return terms(sharing, rows, at_rows)

    first, last = int(span.start.min()) // size, int(span.stop.max()) // size + 1
    buffer = np.empty((len(all_windows), min(STRETCH_BLOCKS, last - first) * size))
    for begin in range(first, last, STRETCH_BLOCKS):
        low, high = begin * size, (begin + STRETCH_BLOCKS) * size
        for sharing, start, stop in _runs(places[:, begin : begin + STRETCH_BLOCKS] >= 0):
            blocks = slice(begin + start, begin + stop)
            buffer[sharing, start * size : stop * size] = in_blocks(sharing, blocks)
        here = windows.is_row & (windows.rows >= low) & (windows.rows < high)
        buffer[np.nonzero(here)[0], windows.rows[here] - low] = loose[here]
        for window in np.flatnonzero((span.start < high) & (span.stop > low)).tolist():
            start, stop = max(span.start[window], low), min(span.stop[window], high)
            yield window, slice(start, stop), buffer[window, start - low : stop - low]


def _runs(holds: Mask) -> Iterator[tuple[Ints, int, int]]:
    """Yield some windows, and a range of blocks that just they hold and that fits the cache."""
    changes = np.flatnonzero(np.diff(holds, axis=1, prepend=False, append=False).any(axis=0))
    for start, stop in pairwise(changes.tolist()):
        sharing = np.flatnonzero(holds[:, start])
        step = max(SWEPT_WINDOWS // (len(sharing) + 4), 1)
        for begin in range(start, stop, step) if len(sharing) else ():
            yield sharing, begin, min(begin + step, stop)
