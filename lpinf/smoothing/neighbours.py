"""Nearest neighbours in x, and the residuals from their mean.

A row's residual is sqrt(J / (J + 1)) (y - the mean y of its J neighbours), whose square estimates
its error's variance. J is at least `matches`, and more where rows are equally near.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lpinf._types import Floats, Ints, Mask
from lpinf.smoothing.sample import ROUNDING, Sample, once_per_sample
from lpinf.smoothing.windows import Windows

_CHUNK = 16_384


def find_neighbours(
    sample: Sample, cells: Ints, first_cell: Ints | int, stop_cell: Ints | int, matches: int
) -> tuple[Ints, Ints, Ints, Floats]:
    """Grow a run of cells around each of some cells, until a row there has enough neighbours.

    Parameters
    ----------
    cells
        An array of any shape, which the results share.
    first_cell, stop_cell
        The half-open range of cells in which to search; they broadcast against `cells`.

    Returns
    -------
    first, last
        The run's first and last cell.
    count
        J: the run's number of rows, less the row itself.
    y_total
        The sum of y over the run, the row itself included.
    """
    values, counts = sample.values, sample.counts
    y_totals = sample.derive("cell y", lambda: sample.cell_sums(sample.y))
    centre, first, last = values[cells], cells, cells
    count, y_total = counts[cells] - 1, y_totals[cells]
    for _ in range(matches):
        short = count < matches
        can_left, can_right = short & (first > first_cell), short & (last + 1 < stop_cell)
        if not (can_left.any() or can_right.any()):
            break
        left, right = first - can_left, last + can_right
        below, above = values[left], values[right]
        lead = (above - centre) - (centre - below)
        slack = sample.tolerance(np.maximum(-below, above))
        if sample.equally_near:
            slack = np.maximum(slack, sample.equally_near * (above - below) / 2)
        go_left = can_left & (~can_right | (lead >= -slack))
        go_right = can_right & (~can_left | (lead <= slack))
        count = count + go_left * counts[left] + go_right * counts[right]
        y_total = y_total + go_left * y_totals[left] + go_right * y_totals[right]
        first, last = first - go_left, last + go_right
    return first, last, count, y_total


def _residual(y: Floats, y_total: Floats, count: Ints | int) -> Floats:
    gap = (count + 1) * y - y_total
    # Equal responses must give exactly 0, or selectors would work on rounding error.
    gap *= np.abs(gap) > 4 * ROUNDING * np.abs(y_total)
    return gap / np.sqrt(np.maximum(count * (count + 1.0), 1))


def _residuals_within(
    sample: Sample, rows: Ints, first_cell: Ints | int, stop_cell: Ints | int, matches: int
) -> Floats:
    """Return the residuals of some rows, with neighbours sought in the given cells alone."""
    if not sample.has_ties and np.subtract(stop_cell, first_cell).min() > matches:
        around = np.add.outer(np.arange(-matches, matches + 1), rows)
        x = sample.x.take(around, mode="clip")
        x[around < first_cell], x[around >= stop_cell] = -np.inf, np.inf
        residuals, near_tie = _untied_residuals(sample, x, sample.y.take(around, mode="clip"))
        if not near_tie.any():
            return residuals
    _, _, count, y_total = find_neighbours(
        sample, sample.cell_of(rows), first_cell, stop_cell, matches
    )
    return _residual(sample.y[rows], y_total, count)


@once_per_sample
def sample_residuals(sample: Sample, matches: int) -> Floats:
    """Return every row's residual, with neighbours sought in the whole sample."""
    n, n_cells = sample.n, len(sample.values)
    residuals, pending = np.empty(n), np.ones(n, dtype=bool)
    if n > 1000 and n_cells > n // 2:
        for start in range(matches + 1, n - matches - 1, _CHUNK):
            chunk = slice(start, min(start + _CHUNK, n - matches - 1))
            x, y = (
                sliding_window_view(column[start - matches - 1 :], chunk.stop - start)[
                    : 2 * matches + 3
                ]
                for column in (sample.x, sample.y)
            )
            residuals[chunk], pending[chunk] = _untied_residuals(sample, x[1:-1], y[1:-1])
            if sample.has_ties:
                pending[chunk] |= np.any(x[1:] == x[:-1], axis=0)
    if n_cells <= n // 2:
        _, _, count, y_total = find_neighbours(sample, np.arange(n_cells), 0, n_cells, matches)
        return _residual(
            sample.y, np.repeat(y_total, sample.counts), np.repeat(count, sample.counts)
        )
    remaining = np.flatnonzero(pending)
    for start in range(0, len(remaining), _CHUNK):
        rows = remaining[start : start + _CHUNK]
        residuals[rows] = _residuals_within(sample, rows, 0, n_cells, matches)
    return residuals


def _untied_residuals(sample: Sample, x: Floats, y: Floats) -> tuple[Floats, Mask]:
    """Return residuals without a search, and which of them equal distances may have made wrong.

    The k-th row to the left is a neighbour just when it is nearer than the (matches + 1 - k)-th
    to the right.

    Parameters
    ----------
    x, y : (2 matches + 1, ...)
        Those of the rows around each row, which is in the middle. Where there is none, x is +-inf.
    """
    matches = len(x) // 2
    lead = x[:matches] + x[matches + 1 :] - 2 * x[matches]
    # Products are exact here, and faster than np.where on a mask with no pattern.
    is_left = lead > 0
    y_total = y[matches] + (is_left * y[:matches] + ~is_left * y[matches + 1 :]).sum(axis=0)
    slack = sample.tolerance(max(-sample.x[0], sample.x[-1]))
    if sample.equally_near:
        slack = slack + sample.equally_near * np.minimum(x[matches] - x[0], x[-1] - x[matches])
    near_tie = np.abs(lead).min(axis=0) <= 2 * slack
    return _residual(y[matches], y_total, matches), near_tie


def neighbour_residuals(windows: Windows, matches: int) -> Floats:
    """Return the residuals, of shape (n_points, n_row_atoms), with neighbours inside each window.

    They are the whole sample's, except at the windows' ends. A window of one row gives NaN.
    """

    def compute() -> Floats:
        sample, span = windows.sample, windows.span
        residuals = sample_residuals(sample, matches).take(windows.rows)
        steps = np.arange(min(matches, residuals.shape[1]))
        last = np.maximum(windows.n_rows - 1, 0)[:, None]
        ends = np.concatenate([np.minimum(steps, last), np.maximum(last - steps, 0)], axis=1)
        window = np.arange(len(ends))[:, None]
        rows = windows.rows[window, ends]
        residuals[window, ends] = _residuals_within(
            sample, rows, span.first_cell[:, None], span.stop_cell[:, None], matches
        )
        residuals[span.size < 2] = np.nan
        return residuals

    return windows.keep(("nn", matches), compute)
