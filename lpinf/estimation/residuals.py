"""Adjusted residuals of a fit to the whole sample, under any covariance estimator.

The coefficients of controls, average slopes and tests of shape rest on one fit to all rows, and not
on a fit in each window. It is shown to the covariance estimator as a single window, so that every
``vce``, a user's own too, applies to them as it does to points.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.covariance.choice import name_of
from lpinf.covariance.estimators import HC1
from lpinf.covariance.leverage import FULL_LEVERAGE
from lpinf.covariance.protocol import BaseCovariance, WindowFit
from lpinf.covariance.variance import adjust
from lpinf.estimation.effects import Dummies
from lpinf.estimation.least_squares import LeastSquares
from lpinf.estimation.nesting import SINGULAR, cohesion
from lpinf.smoothing.nodes import Nodes
from lpinf.smoothing.sample import Sample

_MOST_DUMMY_VALUES = 50_000_000
# The curve's share of a cluster's leverage is that of at most this many polynomial pieces.
MOST_PIECES = 12
# A smoother's leverage is known only roughly, so it may take at most this share of a variance.
MOST_LEVERAGE = 0.75


class WholeSampleFit(WindowFit):
    """A curve and a linear part that were fitted to all rows.

    Parameters
    ----------
    residuals : (n_rows,)
    n_params
        The degrees of freedom that the fit used.
    leverage
        Returns each row's leverage, which not every covariance needs.
    pieces
        Returns piecewise polynomials that stand for the curve in a cluster's leverage.
    regression
        The controls and effects, if they count in a cluster's leverage.
    is_least_squares
        Whether the curve is just those pieces, so that their leverage is exact.

    Attributes
    ----------
    asked_for_leverage
        Whether the covariance estimator has used the leverage of rows or clusters. A user's own
        estimator tells that in no other way.
    """

    def __init__(
        self,
        sample: Sample,
        residuals: Floats,
        n_params: float,
        leverage: Callable[[], Floats],
        pieces: Callable[[], Nodes],
        regression: LeastSquares | None,
        is_least_squares: bool = False,
    ) -> None:
        self._most_leverage = 1.0 if is_least_squares else MOST_LEVERAGE
        self._sample, self._regression = sample, regression
        self._leverage, self._pieces = leverage, pieces
        self.residuals, self.n_params = residuals[None], min(n_params, sample.n - 1)  # type: ignore[assignment]
        # Rows that share an x all bear on this fit, so the factor of HAC counts them all.
        self.nobs = self.n_distinct = np.array([[sample.n]])
        self.n_clusters = np.array([[sample.n_units]])
        self.asked_for_leverage = False

    def adjusted(self, covariance: BaseCovariance) -> Floats:
        """Return the covariance estimator's residuals, of shape (n_rows,)."""
        adjusted: Floats = adjust(covariance, self)[0]
        if covariance.leverage_power and not self.asked_for_leverage:
            adjusted = (
                adjusted / np.maximum(1 - self.leverage[0], 1e-14) ** covariance.leverage_power
            )
        if "leverage" in vars(self):
            # A row that has a dummy to itself has no residual, and no say in any other estimate.
            adjusted = np.where(self.leverage[0] < FULL_LEVERAGE, adjusted, 0)
        return adjusted if self._sample.n_units > 1 else adjusted * np.nan

    @cached_property
    def leverage(self) -> Floats:
        """Each row's leverage."""
        self.asked_for_leverage = True
        return self._leverage()[None]

    @property
    def x(self) -> Floats:
        """The smoothed variable."""
        return self._sample.x[None].copy()

    @property
    def inside(self) -> Mask:
        """True throughout, as there is no padding."""
        return np.broadcast_to(True, self.residuals.shape)

    def neighbour_residuals(self, matches: int) -> Floats:
        """Return the residuals of HC1. Those from neighbours would not be this fit's."""
        return HC1().adjusted_residuals(self)

    def cluster_residuals(self, power: float, extrapolate: bool = False) -> Floats:
        """Return W^(-1/2) (I - H)^(-power) W^(1/2) e, for each cluster's block H of the hat matrix.

        H projects on the curve's pieces, the controls and the effects. An effect that is nested in
        the clusters has a leverage of 1, which the pseudo-inverse leaves out, so it is swept out.
        All rows have weight, so there is nowhere to `extrapolate`.
        """
        self.asked_for_leverage = True
        sample, weights, regression = self._sample, self._sample.row_weights, self._regression
        curve = self._pieces().basis.toarray()
        columns, nested = [curve, np.ones(sample.n)], []
        if regression is not None:
            columns.append(regression.columns[:, ~regression.redundant])
            for effect in (effect for effect in regression.dummies.effects if effect.count > 1):
                if cohesion(effect.codes, sample) == 1:
                    nested.append(effect)
                elif sample.n * effect.count <= _MOST_DUMMY_VALUES:
                    columns.append(effect.codes[:, None] == np.arange(effect.count))
                else:
                    raise ValueError(
                        f"CR2 and CR3 need the leverage of each level of {effect.name!r}, which is "
                        "not nested in the clusters, and there are too many levels and rows. Use "
                        "vce='cr1'."
                    )
        table, root = np.column_stack([*columns, self.residuals[0]]), np.sqrt(weights)
        size = np.sqrt(weights @ table[:, :-1] ** 2)
        table = (Dummies(nested, weights).within(table) if nested else table) * root[:, None]
        clusters = np.arange(sample.n) if sample.clusters is None else sample.clusters
        design = table[:, :-1] / size
        bases = orthonormal(design), orthonormal(design[:, curve.shape[1] :])
        scaled = _scale_within_clusters(*bases, table[:, -1], clusters, power, self._most_leverage)
        return (scaled / root)[None]


def whole_sample_name(covariance: BaseCovariance) -> str:
    """Return the name of the estimator that a `WholeSampleFit` gets."""
    return f"HC1, for {name_of(covariance)}" if covariance.neighbours else name_of(covariance)


def orthonormal(design: Floats) -> Floats:
    """Return an orthonormal basis of the span of columns whose lengths are at most about 1."""
    values, vectors = np.linalg.eigh(design.T @ design)
    basis: Floats = design @ (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]))
    return basis


def _scale_within_clusters(
    basis: Floats, linear: Floats, residuals: Floats, clusters: Ints, power: float, most: float
) -> Floats:
    """Apply (I - QQ')^(-power) within each cluster, taking clusters of one size together.

    Parameters
    ----------
    basis, linear : (n_rows, n_columns)
        Orthonormal bases: Q, and that of the linear part alone.
    most
        Of what the linear part leaves of a variance, the curve takes at most this share.
    """
    sizes, adjusted = np.bincount(clusters)[clusters], np.empty(len(residuals))
    order = np.lexsort((clusters, sizes))
    for alike in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        rows = alike.reshape(-1, sizes[alike[0]])
        blocks, errors = basis[rows], residuals[rows][..., None]
        if blocks.shape[1] <= blocks.shape[2]:
            leverage, axes = np.linalg.eigh(blocks @ blocks.swapaxes(1, 2))
        else:
            leverage, turn = np.linalg.eigh(blocks.swapaxes(1, 2) @ blocks)
            axes = blocks @ turn / np.sqrt(np.maximum(leverage, 1e-14))[:, None]
        of_linear = np.sum((linear[rows].swapaxes(1, 2) @ axes) ** 2, axis=1)
        leverage = np.minimum(leverage, of_linear + most * (1 - of_linear))
        gain = np.where(leverage < SINGULAR, 1 - leverage, np.inf) ** -power - 1
        change = axes @ (gain[..., None] * (axes.swapaxes(1, 2) @ errors))
        adjusted[rows] = (errors + change)[..., 0]
    return adjusted
