"""Dummies and clusters: what a fit absorbs of a cluster's error, its residuals cannot show.

Effects whose levels lie within clusters take up the clusters' mean errors. So they count as sampled
with the clusters, and their spread joins the variance of the curve's level. Like the clusters' own
errors, they then cost no degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from lpinf._types import Floats, Ints, Mask
from lpinf.covariance.units import Units
from lpinf.smoothing.sample import Sample

# Nearer to 1 than this, the leverage of a row or a cluster among the controls is 1.
SINGULAR = 1 - 1e-8


def _saturated_runs(codes: list[Ints | None]) -> Iterator[tuple[int, int, Ints]]:
    """Yield runs of m columns whose rows take just m + 1 patterns, with each row's pattern."""
    start = 0
    while start < len(codes):
        patterns, longest = np.intp(0), None
        for j in range(start, len(codes)):
            column = codes[j]
            if column is None:
                break
            pairs = patterns * (column.max() + 1) + column
            number = np.cumsum(np.bincount(pairs) > 0)
            patterns = number[pairs] - 1
            if number[-1] > len(codes) - start + 1:
                break
            if number[-1] == j - start + 2 > 2:
                longest = start, j + 1, patterns
        if longest is not None:
            yield longest
        start = start + 1 if longest is None else longest[1]


def factors_among(columns: Floats) -> list[tuple[slice, Ints]]:
    """Return the runs of columns that code a factor of three levels or more, and each row's level.

    With the constant, m columns span the dummies of a factor just when their rows take m + 1
    patterns. That holds in every coding, and for dummies that were made by hand.
    """
    k, codes = columns.shape[1], list["Ints | None"]()
    for column in columns.T:
        is_discrete = len(np.unique(column[: 4 * k + 8])) <= k + 1
        values = np.unique(column) if is_discrete else column
        codes.append(np.searchsorted(values, column) if len(values) <= k + 1 else None)
    # A neighbouring column may fit a factor's first or last dummies by chance, so the search runs
    # both ways, and the longest runs prevail.
    runs = list(_saturated_runs(codes))
    runs += [(k - stop, k - start, levels) for start, stop, levels in _saturated_runs(codes[::-1])]
    factors, taken = [], np.zeros(k, dtype=bool)
    for start, stop, levels in sorted(runs, key=lambda run: run[0] - run[1]):
        if not taken[start:stop].any():
            factors.append((slice(start, stop), levels))
            taken[start:stop] = True
    return factors


def cohesion(levels: Ints, sample: Sample) -> float:
    """Return how much a level's rows share a cluster: 0 if as by chance, and 1 if all do."""
    best = 0.0
    for clusters in (sample.clusters, sample.second_clusters):
        if clusters is None or sample.n_units < 2:
            continue
        table = scipy.sparse.coo_matrix((np.ones(sample.n), (levels, clusters))).tocsr().tocoo()
        sizes = np.bincount(levels)
        if table.nnz == np.count_nonzero(sizes):
            return 1.0
        others = np.maximum(sizes[table.row] - 1, 1)
        together = np.sum(table.data * (table.data - 1) / others) / sizes[sizes > 1].sum()
        chance = np.sum((np.bincount(clusters) / sample.n) ** 2)
        best = max(best, float((together - chance) / (1 - chance)))
    return best


def dof_of_mean(sample: Sample) -> float:
    """Return the degrees of freedom of a mean of the clusters' effects: G - 1 for equal sizes."""
    assert sample.clusters is not None
    squares = np.bincount(sample.clusters, sample.row_weights) ** 2
    return max(float(squares.sum() ** 2 / (squares @ squares)) - 1, 1.0)


def lone_coefficients(columns: Floats, dimensions: tuple[Units, ...]) -> Mask:
    """Tell which coefficients of these columns would be lost with a single unit's rows.

    That unit has a leverage of 1 in their direction, so its residuals say nothing of its error.
    """
    (n, k), columns = columns.shape, columns - columns.mean(axis=0)
    gram = columns.T @ columns
    size = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / size / size[:, None])
    to_coefficients = vectors / np.sqrt(np.maximum(values, 1e-14))
    basis = columns @ (to_coefficients / size[:, None])
    leverage, lone = 1 / n + np.einsum("ik,ik->i", basis, basis), np.zeros(k, dtype=bool)
    for units in dimensions:
        for unit in np.flatnonzero(np.bincount(units.codes, leverage) > SINGULAR):
            block = np.insert(basis[units.codes == unit], k, n**-0.5, axis=1)
            _, singular, directions = np.linalg.svd(block, full_matrices=False)
            change = np.abs(directions[singular**2 > SINGULAR, :k] @ to_coefficients.T)
            lone |= np.any(change > 1e-3 * change.max(axis=1, keepdims=True), axis=0)
    return lone
