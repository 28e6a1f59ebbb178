"""Weighted least squares on dense columns and absorbed fixed effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from lpinf._types import Floats, Ints, Mask
from lpinf.estimation.effects import Dummies, Effect

# A column with less than this share of its variance left is collinear with what explains it.
COLLINEAR = 1e-10


class LeastSquares:
    """The regression on X = [Z, D], for columns Z and the dummies D of some effects.

    There is always a constant: without effects, D is a column of ones. A vector of coefficients
    has those of Z first, and then one for each level.

    Parameters
    ----------
    columns : (n_rows, n_columns)
    effects
    weights : (n_rows,)
        The diagonal of W.
    order : (n_columns,), optional
        The order in which the columns are judged; by default as they stand.

    Attributes
    ----------
    means : (columns of X,)
    redundant : (n_columns,)
        Whether the effects and the earlier columns explain a column. Its coefficient is then 0.
    """

    def __init__(
        self, columns: Floats, effects: Sequence[Effect], weights: Floats, order: Ints | None = None
    ) -> None:
        self.columns = columns = np.ascontiguousarray(columns)
        self.weights, self.k = weights, columns.shape[1]
        constant = Effect("constant", np.zeros(len(weights), np.intp), np.ones(1))
        self.dummies = dummies = Dummies(effects or [constant], weights)
        # Frisch and Waugh: the effects are taken out of the columns first.
        self._on_effects = dummies.solve(dummies.weighted @ columns)
        within = dummies.matrix @ self._on_effects
        np.subtract(columns, within, out=within)
        within *= np.sqrt(weights)[:, None]
        gram = within.T @ within
        # Each column is judged against its whole variation, so that its units do not matter.
        self.means = np.append(weights @ columns, dummies.totals) / weights.sum()
        np.subtract(columns, self.means[: self.k], out=within)
        self.size: Floats = np.sqrt(np.einsum("i,ik,ik->k", weights, within, within))
        self.size[np.ptp(columns, axis=0) == 0] = np.inf
        gram = gram / self.size / self.size[:, None]
        self.redundant = _redundant(gram, np.arange(self.k) if order is None else order)
        kept = np.ix_(~self.redundant, ~self.redundant)
        self._inverse = np.zeros(gram.shape)
        self._inverse[kept] = np.linalg.inv(gram[kept])
        self._inverse /= self.size * self.size[:, None]

    def solve(self, right: Floats) -> Floats:
        """Return a solution a of X'WX a = b, for each column b of `right`."""
        on_columns, on_levels = right[: self.k], right[self.k :]
        gamma = self._inverse @ (on_columns - self._on_effects.T @ on_levels)
        return np.vstack([gamma, self.dummies.solve(on_levels) - self._on_effects @ gamma])

    def moments(self, values: Floats) -> Floats:
        """Return X'W v for each column v of `values`, which has a row for each row of X."""
        on_columns = (values.T * self.weights) @ self.columns
        return np.vstack([on_columns.T, self.dummies.weighted @ values])

    def times(self, coefficients: Floats) -> Floats:
        """Return X a for each column a of `coefficients`."""
        product: Floats = self.dummies.matrix @ coefficients[self.k :]
        if self.k:
            product += self.columns @ coefficients[: self.k]
        return product

    def coefficients(self, values: Floats) -> Floats:
        """Return the coefficients of each column of `values`."""
        return self.solve(self.moments(values))

    def fitted(self, values: Floats) -> Floats:
        """Return the fitted values of each column of `values`."""
        return self.times(self.coefficients(values))

    def residuals(self, values: Floats) -> Floats:
        """Return the residuals of each column of `values`."""
        return values - self.fitted(values)

    def overlap(self, basis: scipy.sparse.csr_matrix) -> tuple[scipy.sparse.csr_matrix, Floats]:
        """Return F = X'WB and F'(X'WX)^+ F, the cross products of the fitted values of B."""
        on_levels = self.dummies.weighted @ basis
        on_columns = (basis.T @ scipy.sparse.diags(self.weights) @ self.columns).T
        within = on_columns - (on_levels.T @ self._on_effects).T
        products = self.dummies.quadratic(on_levels) + within.T @ self._inverse @ within
        return scipy.sparse.vstack(
            [scipy.sparse.csr_matrix(on_columns), on_levels], "csr"
        ), products


def _redundant(gram: Floats, order: Ints) -> Mask:
    """Tell which columns earlier ones explain, by Cholesky's steps on scaled cross products."""
    root, redundant = np.zeros(gram.shape), np.zeros(len(gram), dtype=bool)
    for j in order:
        unexplained = gram[:, j] - root @ root[j]
        redundant[j] = unexplained[j] <= COLLINEAR
        if not redundant[j]:
            root[:, j] = unexplained / np.sqrt(unexplained[j])
    return redundant
