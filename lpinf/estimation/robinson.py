"""Robinson's (1988) estimator of beta in y = mu(x) + X beta + error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.bandwidth.plugin import imse_dpi
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.estimators import NN
from lpinf.coverage import tuning
from lpinf.estimation.least_squares import COLLINEAR, LeastSquares
from lpinf.smoothing.nodes import Nodes, gauss_nodes, local_smoother, smoothing_nodes
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.windows import dot

# If the curve inflates the variance of beta this much, X explains a function of x.
_CONFOUNDED = 1e9
_MOST_STEPS, _MANY_ROWS, _FEWEST_WINDOWS = 50, 50_000, 10
# With more levels than this, a row's leverage takes a solve of its own, and so few rows can.
_FEW_LEVELS, MOST_ROWS_FOR_LEVERAGE = 500, 30_000
_VALUES_AT_ONCE = 2**22


class Robinson:
    """The regression of (I - S) y on (I - S) X, for a smoother S along x.

    S = Q H Q'W, where the few columns of Q are orthonormal functions of x. So the equations are
    those of least squares, less a term of low rank: G = X'WX - F T F', with F = X'WQ and
    T = H + H' - H'H. With A = (X'WX)^+, Woodbury's identity gives
    G^+ = A + A F (I - T F'AF)^(-1) T F'A. The constant, which S and X share, is left out of T.

    Parameters
    ----------
    regression
        Least squares on X.
    nodes
        Q holds their interpolating functions, scaled to length 1.

    Notes
    -----
    H is given afterwards, to `smooth_by`, since F'AF is costly and serves every H.
    """

    def __init__(self, regression: LeastSquares, nodes: Nodes) -> None:
        self.regression, self._root_mass = regression, np.sqrt(nodes.mass)
        self._basis = nodes.basis @ scipy.sparse.diags(1 / self._root_mass)
        self._moments, self._overlap = regression.overlap(self._basis)

    def _twiced(self, smoother: Floats) -> tuple[Floats, Floats]:
        """Return H and T, from the matrix that smooths values at the nodes."""
        hat = smoother * self._root_mass[:, None] / self._root_mass
        return hat, hat + hat.T - hat.T @ hat

    def leakage(self, rough: Floats, fine: Floats) -> float:
        """Return the share that X explains of the curves that only the finer smoother fits."""
        missed = self._twiced(fine)[1] - self._twiced(rough)[1]
        return float(np.sum(missed * (self._overlap @ missed)) / (np.sum(missed**2) + 1e-12))

    def smooth_by(self, smoother: Floats) -> Robinson:
        """Set S, from the matrix that smooths values at the nodes."""
        self._hat, self._twice = self._twiced(smoother)
        constant = self._root_mass / np.linalg.norm(self._root_mass)
        centred = self._twice - np.outer(constant, constant)
        try:
            self._core = np.linalg.solve(np.eye(len(centred)) - centred @ self._overlap, centred)
        except np.linalg.LinAlgError:
            self._core = np.full(centred.shape, _CONFOUNDED)
        return self

    @property
    def is_identified(self) -> bool:
        """Whether X beta can be told from the curve."""
        return bool(np.abs(self._core).max() * len(self._core) ** 0.5 < _CONFOUNDED)

    @property
    def curve_dof(self) -> float:
        """The degrees of freedom that the smoother uses: its trace."""
        return float(np.trace(self._hat))

    def solve(self, right: Floats) -> Floats:
        """Return G^+ b for each column b of `right`, which has a row for each column of X."""
        plain = self.regression.solve(right)
        of_curve = self._core @ (self._moments.T @ plain)
        return plain + self.regression.solve(self._moments @ of_curve)

    def fit(self, y: Floats) -> tuple[Floats, Floats]:
        """Return beta, and the residuals (I - S)(y - X beta)."""
        on_nodes = self._basis.T @ (self.regression.weights * y)[:, None]
        right = self.regression.moments(y[:, None]) - self._moments @ (self._twice @ on_nodes)
        beta = self.solve(right)
        smoothed = self._basis @ (self._hat @ (on_nodes - self._moments.T @ beta))
        return beta[:, 0], y - (smoothed + self.regression.times(beta))[:, 0]

    def summed_design(self, sums: scipy.sparse.csr_matrix) -> Callable[[Floats], Floats]:
        """Return the function that takes columns a to C (I - S) X a.

        C is `sums`, of shape (n_sums, n_rows). It is multiplied by X just once.
        """
        regression, k = self.regression, self.regression.k
        columns, dummies = sums @ regression.columns, sums @ regression.dummies.matrix
        basis = sums @ self._basis

        def times(coefficients: Floats) -> Floats:
            product: Floats = columns @ coefficients[:k] + dummies @ coefficients[k:]
            product -= basis @ (self._hat @ (self._moments.T @ coefficients))
            return product

        return times

    def leverage(self) -> Floats:
        """Return each row's leverage in the smoother and in X together."""
        regression, size = self.regression, self._moments.shape[0]
        n, is_small = len(regression.weights), regression.dummies.starts[-1] <= _FEW_LEVELS
        if n > MOST_ROWS_FOR_LEVERAGE and not is_small:
            raise ValueError(
                f"This vce needs each row's leverage in the absorbed effects, which is limited to "
                f"{MOST_ROWS_FOR_LEVERAGE:,} rows or {_FEW_LEVELS} levels. Use vce='hc1', or 'cr1'."
            )
        solve = self.solve(np.eye(size)).dot if is_small else self.solve
        smoothed, leverage = (self._moments @ self._hat.T).T, np.empty(n)
        step = max(_VALUES_AT_ONCE // max(self._moments.shape), 1)
        for rows in (slice(start, start + step) for start in range(0, n, step)):
            basis = self._basis[rows]
            design = np.hstack(
                [regression.columns[rows], regression.dummies.matrix[rows].toarray()]
            )
            design -= basis @ smoothed
            in_smoother = np.ravel(basis.multiply(basis @ self._hat).sum(axis=1))
            leverage[rows] = in_smoother + dot(design, solve(design.T).T)
        return leverage * regression.weights


def robinson_bandwidth(sample: Sample, settings: Settings, regression: LeastSquares) -> float:
    """Return the median of the user's h, or else imse-dpi's h for y net of a rough X beta."""
    if settings.h is not None:
        return float(np.median(settings.h))
    count = int(np.clip(int(sample.n**0.5) // 2, 1, _MOST_STEPS))
    steps = gauss_nodes(sample, np.unique(sample.cell_of(np.arange(count) * sample.n // count)), 0)
    # Steps may be confounded with X where a smooth curve is not, so they are shrunk a little.
    rough = Robinson(regression, steps).smooth_by(np.eye(len(steps.x)) * (1 - COLLINEAR**0.5))
    net = sample.y - regression.times(rough.fit(sample.y)[0][:, None])[:, 0]
    if sample.n > _MANY_ROWS:
        # Beta then hardly depends on h, and dependent errors would make the selector slow.
        sample = Sample.from_sorted(sample.x, None, sample.weights)
        settings = replace(settings, covariance=NN())
    return float(imse_dpi(sample.with_response(net), settings, sample.x[:1]).h)


def local_robinson(
    sample: Sample, settings: Settings, regression: LeastSquares, h: float, corrects_bias: bool
) -> Robinson:
    """Return the estimator whose S is the local polynomial at h.

    What S misses of the curve passes into X beta, as far as X can explain it. A few controls
    explain next to none, but unit effects explain most where x moves little within units. Then, if
    `corrects_bias`, S has the degree p + 1 of the bias correction; in between, it mixes the two.
    """
    kernel, p = settings.smoother.kernel, settings.smoother.p
    nodes = smoothing_nodes(sample, h, p + 1)
    estimator, floor = Robinson(regression, nodes), settings.bwcheck
    while True:
        rough, fine = (local_smoother(sample, nodes, kernel, q, h, floor) for q in (p, p + 1))
        share = corrects_bias * np.interp(estimator.leakage(rough, fine), tuning.LEAKAGE, (0, 1))
        if estimator.smooth_by(share * fine + (1 - share) * rough).is_identified:
            return estimator
        if not floor or floor > sample.n / _FEWEST_WINDOWS:
            return estimator.smooth_by(rough)
        # A unit may have an outlying stretch of x to itself, until its windows reach other units.
        floor *= 2
