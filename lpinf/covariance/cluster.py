"""Cluster-robust covariances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats
from lpinf.covariance.protocol import (
    FULL_LEVERAGE,
    Covariance,
    WindowFit,
    cluster_index,
    ratio_or_nan,
)

# Where a cluster's leverage is below this, four terms of a power series are exact to 1e-12.
_SMALL_LEVERAGE = 1e-3


def _small_sample_factor(fit: WindowFit) -> Floats:
    rows = ratio_or_nan(fit.nobs - 1, fit.nobs - fit.n_params)
    return np.sqrt(rows * ratio_or_nan(fit.n_clusters, fit.n_clusters - 1))


@dataclass(frozen=True)
class CR1:
    """Cluster sums of the residuals, with Stata's small-sample factor.

    Examples
    --------
    >>> from statsmodels.datasets import grunfeld
    >>> import lpinf
    >>> df = grunfeld.load_pandas().data
    >>> vce = lpinf.covariance.CR1()
    >>> lpinf.lprobust("invest ~ value", df, eval=500, h=900, cluster="firm", vce=vce).vce
    'CR1'
    """

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e sqrt((N - 1) / (N - d) G / (G - 1))."""
        return fit.residuals * _small_sample_factor(fit)


@dataclass(frozen=True)
class CR2:
    """Bell and McCaffrey's adjustment for each cluster's leverage.

    Examples
    --------
    >>> from statsmodels.datasets import grunfeld
    >>> import lpinf
    >>> df = grunfeld.load_pandas().data
    >>> vce = lpinf.covariance.CR2()
    >>> lpinf.lprobust("invest ~ value", df, eval=500, h=900, cluster="firm", vce=vce).vce
    'CR2'
    """

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return W^(-1/2) (I - H)^(-1/2) W^(1/2) e for each cluster."""
        return _undo_leverage(fit, 0.5)


@dataclass(frozen=True)
class CR3:
    """The cluster jackknife.

    Examples
    --------
    >>> from statsmodels.datasets import grunfeld
    >>> import lpinf
    >>> df = grunfeld.load_pandas().data
    >>> vce = lpinf.covariance.CR3()
    >>> lpinf.lprobust("invest ~ value", df, eval=500, h=900, cluster="firm", vce=vce).vce
    'CR3'
    """

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return W^(-1/2) (I - H)^(-1) W^(1/2) e sqrt((G - 1) / G) for each cluster."""
        return _undo_leverage(fit, 1.0) * np.sqrt(1 - 1 / fit.n_clusters)


@dataclass(frozen=True)
class ScaledByClusters:
    """The CR1 factor on top of another estimator's residuals: the form that pilots use."""

    inner: Covariance

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return the inner estimator's residuals times the CR1 factor."""
        return self.inner.adjusted_residuals(fit) * _small_sample_factor(fit)


def _undo_leverage(fit: WindowFit, power: float) -> Floats:
    """Apply (I - H)^(-power) to each cluster's residuals.

    With Z the cluster's rows of the weighted orthonormal basis, H = ZZ', and
    f(H) = I + Z g(Z'Z) Z' for g(t) = (f(t) - 1) / t. So only d x d matrices are needed.
    """
    clusters, size = cluster_index(fit._windows), fit.n_params
    basis, mass = fit._fit.basis[:, :size], fit._fit.mass
    gram = np.empty((size, size, len(mass) * clusters.width))
    moments = np.empty(gram.shape[1:])
    for j in range(size):
        weighted = mass * basis[:, j]
        moments[j] = clusters.total(weighted * fit.residuals).ravel()
        for k in range(j + 1):
            gram[j, k] = gram[k, j] = clusters.total(weighted * basis[:, k]).ravel()

    term = power * moments
    shift = term.copy()
    for order in range(1, 4):
        term = np.einsum("jkg,kg->jg", gram, term) * (power + order) / (order + 1)
        shift += term
    large = np.flatnonzero(np.einsum("jjg->g", gram) > _SMALL_LEVERAGE)
    leverage, axes = np.linalg.eigh(gram[..., large].transpose(2, 0, 1))
    singular = leverage >= FULL_LEVERAGE
    regular = np.clip(leverage, 1e-300, FULL_LEVERAGE)
    gain = np.where(singular, -1, np.expm1(-power * np.log1p(-regular)) / regular)
    along = gain * np.einsum("gjk,jg->gk", axes, moments[:, large])
    shift[:, large] = np.einsum("gjk,gk->jg", axes, along)
    fit._singular[large[singular.any(axis=1)] // clusters.width] = True

    change = sum(basis[:, j] * shift[j].take(clusters.slots) for j in range(size))
    return fit.residuals + change * (mass > 0)
