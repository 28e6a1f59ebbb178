"""Run a computation over all windows, by block sums where they are exact and else by rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lpinf._progress import progress
from lpinf._types import Floats, Ints
from lpinf.smoothing import sweep
from lpinf.smoothing.blocks import LEAF_ROWS, block_tree
from lpinf.smoothing.kernels import GAUSSIAN, Kernel, is_like, is_polynomial
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import find_span
from lpinf.smoothing.windows import BlockWindows, Named, Windows, batches, scatter

# Atoms in a batch: enough to hide numpy's overhead, few enough for the processor's cache.
BATCH_ATOMS = 32_768
_BATCH_TOTALS = 2**22
# Blocks pay for a window of this many rows, if all the windows together have enough.
MIN_ROWS_FOR_BLOCKS, MIN_TOTAL_FOR_BLOCKS = 5 * LEAF_ROWS, 32 * LEAF_ROWS
# On a block narrower than this share of h, the Gaussian kernel is a polynomial to 1e-14.
_GAUSSIAN_BLOCK_WIDTH = 0.4
_GAUSSIAN_DEGREE = 16


@dataclass(frozen=True)
class Summand:
    """The form of the terms that a computation sums: K^kernel_power times a polynomial in x.

    Attributes
    ----------
    degree
        That of the polynomial.
    margin
        How many rows at each end of a window are needed one by one.
    swept_totals
        If the computation goes on to `sweep` the rows, how many sums it keeps for each window.
    """

    degree: int
    kernel_power: int = 1
    margin: int = 0
    swept_totals: int = 0


def over_windows(
    sample: Sample,
    kernel: Kernel,
    points: Floats,
    bandwidths: Sequence[Floats],
    compute: Callable[[Windows], Named],
    summand: Summand | None,
) -> Named:
    """Run `compute` on batches of windows, and collect its results in the order of the points.

    Parameters
    ----------
    points : (n_points,)
    bandwidths : sequence of (n_points,)
        All that `compute` uses. A point's window is that of the widest.
    compute
        From a batch, it returns a dict of arrays whose first axis runs over the batch's points.
    summand
        The form of its sums, which lets large windows use block sums; None if it needs the rows.

    Returns
    -------
    dict of (n_points, ...)
    """
    span = find_span(sample, kernel, points, reduce(np.maximum, bandwidths))
    if 0 < len(points) * span.size.max(initial=0) < min(MIN_TOTAL_FOR_BLOCKS, BATCH_ATOMS):
        # Too few rows for blocks, or for more than one batch.
        index = np.arange(len(points))
        return scatter(
            len(points), [(index, compute(Windows.of_rows(sample, index, points, span)))]
        )
    by_rows = np.ones(len(points), dtype=bool)
    parts: list[tuple[Ints, Named]] = []

    block_rows = sweep.SWEPT_BLOCK_ROWS if summand and summand.swept_totals else None
    large = np.flatnonzero(span.size >= MIN_ROWS_FOR_BLOCKS * (block_rows or LEAF_ROWS) / LEAF_ROWS)
    has_enough = len(large) and span.size[large].sum() >= MIN_TOTAL_FOR_BLOCKS
    if summand is not None and has_enough and (is_polynomial(kernel) or is_like(kernel, GAUSSIAN)):
        if kernel.degree is None or is_like(kernel, GAUSSIAN):
            degree = max(summand.degree, _GAUSSIAN_DEGREE)
            max_width = _GAUSSIAN_BLOCK_WIDTH * np.min(bandwidths, axis=0)
            n_blocks = 3 * np.minimum(sample.range / max_width, 400)
        else:
            degree = summand.degree + summand.kernel_power * kernel.degree
            max_width, n_blocks = np.full(len(points), np.inf), np.full(len(points), 16.0)
        tree = block_tree(sample, degree)
        # A polynomial in |u| is one polynomial on each side of the point.
        smooth = is_like(kernel, GAUSSIAN) or is_polynomial(kernel, even=True)
        cuts = [] if smooth else [np.searchsorted(sample.x, points)]
        for h in bandwidths if len(bandwidths) > 1 else ():
            inner = find_span(sample, kernel, points, h)
            cuts += [inner.start, inner.stop]
        if summand.swept_totals:
            # Neighbours share their blocks. With few blocks, loose rows would fill the memory.
            most = min(sweep.SWEPT_WINDOWS, 2 * sample.n // sweep.SWEPT_BLOCK_ROWS + 1)
            count = int(np.clip(_BATCH_TOTALS // summand.swept_totals, 1, most))
            work = np.array_split(large[np.argsort(points[large])], -(-len(large) // count))
        else:
            atoms = (2 * LEAF_ROWS + tree.n_nodes * n_blocks[large]).astype(np.intp)
            work = list(batches(large, atoms, 2 * BATCH_ATOMS))
        for index in progress(work, len(work), "Fitting"):
            windows: Windows = BlockWindows(
                sample,
                index,
                points[index],
                span[index],
                tree,
                summand.margin,
                [cut[index] for cut in cuts],
                max_width[index],
                block_rows,
            )
            parts.append((index, compute(windows)))
            by_rows[index] = windows.inexact

    work = list(batches(np.flatnonzero(by_rows), span.size[by_rows], BATCH_ATOMS))
    for index in progress(work, len(work), "Fitting"):
        parts.append((index, compute(Windows.of_rows(sample, index, points[index], span[index]))))
    return scatter(len(points), parts)
