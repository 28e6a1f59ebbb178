"""Dummies and clusters: what a fit absorbs of a cluster's error, its residuals cannot show.

Effects whose levels lie within clusters take up the clusters' mean errors. So they count as drawn
with the clusters, and their spread joins the variance of the curve's level. Like the clusters' own
errors, they then cost no degrees of freedom.
"""

from __future__ import annotations

import numpy as np
import scipy

from lpinf._types import Floats, Ints, Mask
from lpinf.covariance.units import Units
from lpinf.smoothing.sample import Sample

# Nearer to 1 than this, the leverage of a row or a cluster among the controls is 1.
SINGULAR = 1 - 1e-8


def dummy_sets(columns: Floats) -> list[tuple[slice, Ints]]:
    """Return the runs of columns that code a category with three levels or more, and the levels.

    They are told by their values, so that dummies made by hand count as those of C() do: each
    column is largest on one level, and takes at most three values, as under sum coding.
    """
    n, k = columns.shape
    last_marked, first, marks = np.full(n, -1), np.zeros(k, np.intp), []
    for j, column in enumerate(columns.T):
        marks.append(np.flatnonzero(column == column.max()))
        between = column[(column > column.min()) & (column < column.max())]
        is_dummy = np.all(between == between[:1])
        clash = last_marked[marks[j]].max() if is_dummy else j
        first[j], last_marked[marks[j]] = max(first[j - 1] if j else 0, clash + 1), j
    found, lengths = [], np.arange(1, k + 1) - first
    # The longest run first, since a neighbouring column may fit either of two by chance.
    while lengths.max(initial=0) >= 2:
        stop = int(lengths.argmax()) + 1
        start, codes = stop - lengths[stop - 1], np.zeros(n, np.intp)
        for level, rows in enumerate(marks[start:stop], 1):
            codes[rows] = level
        found.append((slice(start, stop), codes))
        lengths[start:] = np.minimum(lengths[start:], np.arange(start + 1, k + 1) - stop)
    return found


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
            own = np.insert(basis[units.codes == unit], k, n**-0.5, axis=1)
            _, singular, directions = np.linalg.svd(own, full_matrices=False)
            change = np.abs(directions[singular**2 > SINGULAR, :k] @ to_coefficients.T)
            lone |= np.any(change > 1e-3 * change.max(axis=1, keepdims=True), axis=0)
    return lone
