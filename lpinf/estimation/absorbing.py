"""Robinson's estimator of fixed effects, from sparse matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.covariance.units import sum_by
from lpinf.estimation.effects import Dummies
from lpinf.estimation.shared import FewParameters, SharedError
from lpinf.smoothing.nodes import NodeSmoother
from lpinf.smoothing.windows import Windows, dot

# If the curve inflates the variance of the effects this much, they explain a function of x.
_CONFOUNDED = 1e8
# Values at every row of the sample are held for this many at once.
_VALUES_AT_ONCE = 2**22


class Absorber:
    """The regression of (I - S) v on (I - S) D, for a smoother S = B H B'W and dummies D.

    Its equations are G = D'WD - F T F', with F = D'WB and T = H + H' - H' B'WB H. T also carries
    the condition that the effects have a mean of 0. With A = (D'WD)^+, the solution is
    G^+ = (I - A F T F')^(-1) A, which inverts a matrix with a row for each level. Where there are
    fewer nodes than levels, Woodbury's identity serves: G^+ = A + A F (I - T F'AF)^(-1) T F'A.
    """

    def __init__(self, dummies: Dummies, smoother: NodeSmoother, ridge: float = 0.0) -> None:
        self.dummies, self.smoother, self._ridge = dummies, smoother, ridge
        self._moments = moments = dummies.weighted @ smoother.basis
        self._by_levels = moments.shape[0] < moments.shape[1]
        if self._by_levels:
            overlap = dummies.solve(moments @ self._centred(moments.T.toarray()))
        else:
            overlap = self._centred(dummies.quadratic(moments))
        try:
            self._inverse = np.linalg.inv(np.eye(len(overlap)) - overlap)
        except np.linalg.LinAlgError:
            self._inverse = np.full(overlap.shape, np.inf)

    def _smoothed(self, of_nodes: Floats) -> Floats:
        """Return T v, without the condition on the mean."""
        hat, mass = self.smoother.hat, self.smoother.mass[:, None]
        fitted = hat @ of_nodes
        return (fitted + hat.T @ (of_nodes - mass * fitted)) * (1 - self._ridge)

    def _centred(self, of_nodes: Floats) -> Floats:
        """Return T v."""
        found: Floats = self._smoothed(of_nodes) - of_nodes.sum(axis=0) / self.smoother.mass.sum()
        return found

    @property
    def is_identified(self) -> bool:
        """Whether the effects can be told from the curve."""
        return bool(abs(np.trace(self._inverse)) < _CONFOUNDED)

    def solve(self, right: Floats) -> Floats:
        """Return G^+ b for each column b."""
        plain = self.dummies.solve(right)
        if self._by_levels:
            return self._inverse @ plain
        of_curve = self._inverse @ self._centred(self._moments.T @ plain)
        return plain + self.dummies.solve(self._moments @ of_curve)

    def effects_in(self, columns: Floats) -> Floats:
        """Return the coefficients of each column on the dummies."""
        explained = self._moments @ self._smoothed(self.smoother.moments(columns))
        return self.solve(self.dummies.weighted @ columns - explained)

    def leverage(self) -> Floats:
        """Return each row's leverage in the smoother and the effects. It takes a solve for each."""
        basis, hat, weights = self.smoother.basis, self.smoother.hat, self.smoother.weights
        found, step = np.empty(len(weights)), _VALUES_AT_ONCE // max(self._moments.shape)
        for start in range(0, len(found), step):
            rows = slice(start, start + step)
            smoothed = basis[rows] @ hat
            left = self.dummies.matrix[rows].T.toarray() - self._moments @ smoothed.T
            own = dot(basis[rows].toarray(), smoothed)
            found[rows] = weights[rows] * (own + dot(left.T, self.solve(left).T))
        return found


@dataclass(frozen=True)
class AbsorbedError(SharedError):
    """The error of the effects, beside that of a `few` other parameters.

    A loading is sparse: first on the few, then on every level. The influence on a combination d of
    the effects is W (I - S) D G^+ d times the residual, less what passes through the controls.
    """

    few: FewParameters
    absorber: Absorber
    residuals: Floats
    # The effects in y net of the controls, less their means, and those in each control.
    values: Floats
    in_controls: Floats

    def at(self, levels: Ints) -> Floats:
        """Return the sum of the effects of some levels."""
        dummies = self.absorber.dummies
        combinations = dummies.of_levels(levels)
        dummies.check_linked(combinations)
        found: Floats = combinations @ self.values
        return found

    def of_rows(self, loading: scipy.sparse.csr_matrix) -> Floats:
        """Return l'f, for each point and each row of the sample."""
        absorber, dummies, split = self.absorber, self.absorber.dummies, len(self.few.influence)
        on_few, on_levels = loading[:, :split].toarray(), loading[:, split:].toarray()
        for block, shares in zip(dummies.split(on_levels), dummies.shares, strict=True):
            block -= block.sum(axis=1, keepdims=True) * shares
        on_few[:, : self.in_controls.shape[1]] -= on_levels @ self.in_controls
        left = absorber.smoother.residuals(dummies.matrix @ absorber.solve(on_levels.T))
        return self.few.of_rows(on_few) + left.T * (dummies.weights * self.residuals)

    def squares(self, windows: Windows, scores: Floats, loading: scipy.sparse.csr_matrix) -> Floats:
        """Return the sums of squares of s - l'f, with a row for each part of the summation."""
        n, parts = windows.sample.n, self.summation.parts
        found, step = np.empty((len(parts), len(scores))), max(_VALUES_AT_ONCE // n, 1)
        for start in range(0, len(scores), step):
            some = slice(start, start + step)
            of_rows = sum_by(windows.rows[some], scores[some], n) - self.of_rows(loading[some])
            found[:, some] = [
                dot(total, total) for total in (part.total(of_rows) for part in parts)
            ]
        return found
