"""The contract between a local fit and a covariance estimator."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.smoothing.fit import NEGLIGIBLE, LocalFit
from lpinf.smoothing.windows import Windows

# Nearer to 1 than this, a leverage cannot be told from 1.
FULL_LEVERAGE = 1 - 1e-10


class WindowFit:
    """What a covariance estimator sees: the local fits at several evaluation points.

    Arrays have a row per point and a column per observation in its window, in order of x. Short
    windows are padded; whatever is returned for the padding is ignored. Counts have one column,
    so that formulas broadcast. The package builds these objects.

    Attributes
    ----------
    n_params : int
        The number of coefficients in the fit.

    Examples
    --------
    >>> import numpy as np
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> class Pooled:
    ...     def adjusted_residuals(self, fit):
    ...         squares = np.sum(fit.residuals**2 * fit.inside, axis=1, keepdims=True)
    ...         return np.sqrt(squares / (fit.nobs - fit.n_params)) * fit.inside
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, h=300, vce=Pooled()).vce
    'Pooled'
    """

    def __init__(self, fit: LocalFit, degree: int) -> None:
        self._fit, self._windows = fit, fit.windows
        self.n_params = degree + 1
        self._singular: Mask = np.zeros(len(fit.windows.index), dtype=bool)

    @cached_property
    def residuals(self) -> Floats:
        """The residuals of the degree-p fit at h (US), or of the degree-q fit at b (RBC)."""
        y = self._windows.sample.y.take(self._windows.rows)
        residuals = y - self._fit.fitted(self.n_params - 1)
        return residuals * (np.abs(residuals) > NEGLIGIBLE * np.abs(y))

    @cached_property
    def leverage(self) -> Floats:
        """The leverage in that same fit; 0 where it gives a row no weight."""
        return self._fit.leverage(self.n_params - 1)

    @property
    def x(self) -> Floats:
        """The smoothed variable."""
        return self._windows.sample.x.take(self._windows.rows)

    @property
    def inside(self) -> Mask:
        """False for the padding."""
        return self._windows.is_row

    @property
    def nobs(self) -> Ints:
        """The number of observations in each window."""
        return self._windows.span.size[:, None]

    @property
    def n_clusters(self) -> Ints:
        """The number of clusters in each window; without clusters, of observations."""
        if self._windows.sample.clusters is None:
            return self.nobs
        return cluster_index(self._windows).present[:, None]


@runtime_checkable
class Covariance(Protocol):
    """A covariance estimator: a class with this one method, passed as ``vce=``.

    The package multiplies the adjusted residuals by the estimator's weights, and sums them
    within clusters if there are any. Variances and covariances are inner products of these
    scores. Summaries show the attribute ``name``, or else the class's name.

    Examples
    --------
    >>> import numpy as np
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> class HC4:
    ...     def adjusted_residuals(self, fit):
    ...         power = np.minimum(4, fit.leverage * fit.nobs / fit.n_params)
    ...         return fit.residuals / (1 - fit.leverage) ** (power / 2)
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, h=300, vce=HC4()).vce
    'HC4'
    """

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return an estimate of each row's error, shaped like ``fit.residuals``; NaN for none."""


class ClusterIndex:
    """The clusters of a batch of windows, numbered anew within each window."""

    def __init__(self, windows: Windows, clusters: Ints) -> None:
        codes = clusters.take(windows.rows)
        self.width = windows.sample.n_clusters
        if self.width > 4 * codes.shape[1]:
            # Number only those present, so that the work does not grow with the whole sample.
            order = np.argsort(codes, axis=1)
            ordered = np.take_along_axis(codes, order, axis=1)
            ranks = np.cumsum(np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0, axis=1)
            np.put_along_axis(codes, order, ranks, axis=1)
            self.width = int(ranks[:, -1].max()) + 1
        self.slots: Ints = codes + self.width * np.arange(len(codes))[:, None]
        seen = np.zeros(len(codes) * self.width, dtype=bool)
        seen[self.slots] = True
        self.present: Ints = np.count_nonzero(seen.reshape(len(codes), -1), axis=1)

    def total(self, values: Floats) -> Floats:
        """Sum values, which must be 0 in the padding, within each cluster of each window."""
        totals = np.bincount(self.slots.ravel(), values.ravel(), len(values) * self.width)
        return totals.reshape(len(values), self.width).astype(float, copy=False)


def cluster_index(windows: Windows) -> ClusterIndex:
    """Return the batch's clusters."""
    clusters = windows.sample.clusters
    assert clusters is not None
    return windows.keep("clusters", lambda: ClusterIndex(windows, clusters))


def by_unit(windows: Windows, values: Floats) -> Floats:
    """Sum values within independent units: clusters if there are any, and else rows."""
    return values if windows.sample.clusters is None else cluster_index(windows).total(values)


def ratio_or_nan(numerator: Floats | Ints, denominator: Floats | Ints) -> Floats:
    """Divide, with NaN where the denominator is not positive."""
    ratio: Floats = numerator / np.where(denominator > 0, denominator, np.nan)
    return ratio
