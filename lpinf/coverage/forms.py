"""The variance estimate as a quadratic form in the errors: its three invariants, in O(window).

Adjusted residuals are M e for some matrix M. With weights w, error variances v, D = diag(v)^(1/2),
sigma^2 = sum w^2 v, and U the matrix that sums rows within units, the variance estimate over
sigma^2 is a quadratic form in the standardised errors, with the matrix

    A = D M' diag(w) U'U diag(w) M D / sigma^2.

Each function takes weights scaled to sigma = 1 and returns tr(A), a'Aa and tr(A^2), for a = Dw.
They take the place of the kernel moments in the paper's omega_4 (Theorem 1, and its appendix).
"""

from __future__ import annotations

from functools import partial

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.covariance.protocol import BaseCovariance, WindowFit, summation_for
from lpinf.covariance.variance import adjust
from lpinf.coverage.bins import BinnedWindows, weight_sums
from lpinf.smoothing.centering import WeightedSum
from lpinf.smoothing.neighbours import find_neighbours
from lpinf.smoothing.sample import Sample, once_per_sample
from lpinf.smoothing.windows import dot

_CHUNK = 16_384


def residual_form(
    estimator: WeightedSum, covariance: BaseCovariance, variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the invariants for a covariance that is linear in the fit's residuals.

    With Q the fit's orthonormal basis, W its weights and g the adjusted weights, the rows' scores
    have the covariance S = diag(g^2 v) - P L' - L P', which is diagonal plus low rank: here
    L = diag(g) Q, and P = diag(g W v) Q - L Q'W^2 diag(v) Q / 2. tr(A^k) is tr((U'U S)^k), and
    U'U has 1 on its diagonal. Two-way clusters have a sum of three such matrices in its place.
    Under HAC, v is the long-run variance.

    Parameters
    ----------
    estimator
        On windows of rows, and scaled to variance 1.
    variance : (n_points, n_atoms)
        The errors' variances v.

    Returns
    -------
    trace, c, t2 : (n_points,)
        tr(A), a'Aa and tr(A^2).
    """
    windows, mass, weights = estimator.windows, estimator.fit.mass, estimator.weights
    basis = estimator.fit.basis[:, : estimator.degree + 1]
    # The adjustments are self-adjoint in the fit's inner product, so applying one to the weights
    # gives the weights that the scores put on the raw residuals.
    metric = np.where(mass > 1e-150, mass, 1.0)
    probe = WindowFit(estimator.fit, estimator.degree)
    probe.residuals = np.where((mass > 0) & (metric != mass), 0, weights / metric)
    adjusted = metric * adjust(covariance, probe)

    partners = partial(summation_for(windows.sample, covariance).partners, windows)

    def with_partners(vectors: Floats) -> Floats:
        return np.stack([partners(vector) for vector in vectors.swapaxes(0, 1)], axis=1)

    weighted_variance, diagonal = mass * variance, adjusted**2 * variance
    leverage_factor = adjusted[:, None] * basis
    fit_covariance = (basis * (mass * weighted_variance)[:, None]) @ basis.swapaxes(1, 2)
    error_factor = (
        weighted_variance[:, None] * leverage_factor - fit_covariance @ leverage_factor / 2
    )
    summed_error, summed_leverage = with_partners(error_factor), with_partners(leverage_factor)
    mixed = summed_error @ leverage_factor.swapaxes(1, 2)
    low_rank = 2 * np.sum(
        (summed_error @ error_factor.swapaxes(1, 2))
        * (summed_leverage @ leverage_factor.swapaxes(1, 2))
        + mixed * mixed.swapaxes(1, 2),
        axis=(1, 2),
    )
    crossed = np.einsum("pka,pka->pa", summed_error, summed_leverage)
    with_fit = (basis @ (weighted_variance * weights)[..., None]).swapaxes(1, 2)
    with_estimate = adjusted * weights * variance - (with_fit @ leverage_factor)[:, 0]
    return (
        diagonal.sum(axis=1) - 2 * np.einsum("pkk->p", mixed),
        dot(with_estimate, partners(with_estimate)),
        dot(diagonal, partners(diagonal, 2) - 4 * crossed) + low_rank,
    )


def neighbour_form(
    windows: BinnedWindows, kernel: Floats, matches: int, variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the invariants for the nearest-neighbour covariance.

    Parameters
    ----------
    kernel : (n_points, n_atoms)
        The estimator's equivalent kernel, scaled to variance 1.
    matches
        The number of neighbours.
    variance : (n_points, n_atoms)
        The errors' variances v.

    Returns
    -------
    trace, c, t2 : (n_points,)
        tr(A), a'Aa and tr(A^2).
    """
    sample, span = windows.sample, windows.span
    if windows.is_exact:
        parts = _neighbour_parts(
            sample,
            windows.cells,
            (span.first_cell[:, None], span.stop_cell[:, None]),
            matches,
            kernel * windows.is_row,
            variance,
        )
        return parts[0].sum(axis=1), parts[1].sum(axis=1), parts[2].sum(axis=1)
    # In a large window, kernel and variance hardly change among neighbours, and factor out.
    factor = (kernel**2 * variance) ** 2

    def total(part: int) -> Floats:
        return dot(
            factor,
            windows.total(("nn form", matches, part), lambda: _flat_parts(sample, matches)[part]),
        )

    return np.ones(len(kernel)), total(0), total(1)


@once_per_sample
def _flat_parts(sample: Sample, matches: int) -> Floats:
    """Return each cell's part of a'Aa and of tr(A^2), for a flat kernel and unit variance."""
    n_cells, overlap = len(sample.values), 3 * matches
    parts = np.empty((2, n_cells))
    for start in range(0, n_cells, _CHUNK):
        low, stop = max(start - overlap, 0), min(start + _CHUNK, n_cells)
        cells = np.arange(low, min(stop + overlap, n_cells))[None]
        ones = np.ones(cells.shape)
        of_chunk = _neighbour_parts(sample, cells, (0, n_cells), matches, ones, ones)
        for part, values in zip(parts, of_chunk[1:], strict=True):
            part[start:stop] = values[0, start - low : stop - low]
    return parts


def _neighbour_parts(
    sample: Sample,
    cells: Ints,
    bounds: tuple[Ints | int, Ints | int],
    matches: int,
    kernel: Floats,
    variance: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Return each cell's part of the invariants; `cells` has a run of adjacent cells per row.

    A residual is on_row * y_i - on_sum * (the sum of y over the row's whole neighbourhood), so
    the residuals' covariance is constant within each pair of cells, and 0 for distant pairs.

    Parameters
    ----------
    cells, kernel, variance : (n_points, n_cells)
        The cells' numbers, the equivalent kernel there, and the errors' variances.
    bounds
        The first cell and the end of each window, beyond which no neighbour is taken.

    Returns
    -------
    trace, c, t2 : (n_points, n_cells)
        Their sums along a row are tr(A), a'Aa and tr(A^2).
    """
    first_cell, last_cell, count, _ = find_neighbours(sample, cells, *bounds, matches)
    on_sum = 1 / np.sqrt(np.maximum(count * (count + 1.0), 1))
    on_row = (count + 1) * on_sum
    width = cells.shape[1]
    first = np.maximum(first_cell - cells[:, :1], 0)
    stop = np.clip(last_cell + 1 - cells[:, :1], 0, width)
    sums = {power: weight_sums(sample, power)[cells] for power in (1, 2, 3, 4)}
    offsets = np.arange(len(cells))[:, None] * (width + 1)

    def cumulative_ends(values: Floats) -> tuple[Floats, Floats]:
        running = np.zeros((len(cells), width + 1))
        np.cumsum(values, axis=1, out=running[:, 1:])
        return running.take(first + offsets), running.take(stop + offsets)

    before, through = cumulative_ends(sample.counts[cells] * variance)
    row_covariance, squared = on_row * variance, kernel * kernel
    between = on_sum * (on_sum * (through - before) - 2 * row_covariance)
    within = between + on_row * row_covariance
    mass = squared * sums[2]
    trace_of_square = mass**2 * between**2 + squared**2 * sums[4] * (within**2 - between**2)
    place = np.arange(width)
    for gap in range(1, min(2 * matches, width - 1) + 1):
        left, right = np.s_[:, :-gap], np.s_[:, gap:]
        overlap = np.minimum(through[left], through[right]) - np.maximum(
            before[left], before[right]
        )
        covariance = (
            on_sum[left] * on_sum[right] * np.maximum(overlap, 0)
            - row_covariance[left] * on_sum[right] * (first[right] <= place[:-gap])
            - row_covariance[right] * on_sum[left] * (stop[left] > place[gap:])
        )
        of_pair = mass[left] * mass[right] * covariance**2
        trace_of_square[left] += of_pair
        trace_of_square[right] += of_pair

    before, through = cumulative_ends(kernel * variance * sums[1])
    direct, through_sum = kernel * row_covariance, on_sum * (through - before)
    with_estimate = squared * (
        direct**2 * sums[4] - 2 * direct * through_sum * sums[3] + through_sum**2 * sums[2]
    )
    return mass * within, with_estimate, trace_of_square
