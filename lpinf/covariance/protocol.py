"""The contract between a local fit and a covariance estimator."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.covariance.leverage import undo_leverage
from lpinf.covariance.serial import stretches
from lpinf.covariance.summation import Summation, summation_of
from lpinf.smoothing.fit import LocalFit
from lpinf.smoothing.neighbours import neighbour_residuals
from lpinf.smoothing.sample import Sample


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
        return self._fit.residuals(self.n_params - 1)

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

    @cached_property
    def nobs(self) -> Ints:
        """The number of observations in each window."""
        return self._windows.span.size[:, None]

    @cached_property
    def n_clusters(self) -> Ints:
        """The number of clusters in each window, or else of rows; of two kinds, the fewer."""
        return summation_of(self._windows.sample).count(self._windows)[:, None]

    @cached_property
    def n_distinct(self) -> Ints:
        """The number of distinct values of x in each window."""
        return self._windows.span.distinct[:, None]

    def neighbour_residuals(self, matches: int) -> Floats:
        """Return sqrt(J / (J + 1)) (y - the mean y of the J >= `matches` nearest other rows)."""
        return neighbour_residuals(self._windows, matches)

    def cluster_residuals(self, power: float, extrapolate: bool = False) -> Floats:
        """Return W^(-1/2) (I - H)^(-power) W^(1/2) e, for each cluster's block H of the hat matrix.

        W holds the fit's weights. Where I - H is singular, the call warns of its pseudo-inverse.
        Rows of no weight keep e; with `extrapolate`, the change in the fit reaches them too.
        """
        # Averages, tests of shape and controls use `estimation.residuals.WholeSampleFit` instead.
        adjusted, self._singular = undo_leverage(
            self._fit, self.n_params, self.residuals, power, extrapolate
        )
        return adjusted


class PieceOfFit(WindowFit):
    """Some rows of some of a batch's windows, for a covariance that works row by row."""

    def __init__(
        self,
        whole: WindowFit,
        owners: Ints,
        x: Floats,
        residuals: Floats,
        leverage: Callable[[], Floats],
    ) -> None:
        self._x, self._leverage = x, leverage
        self.nobs, self.n_clusters = whole.nobs[owners], whole.n_clusters[owners]
        self.n_distinct = whole.n_distinct[owners]
        self.n_params, self.residuals = whole.n_params, residuals

    @cached_property
    def leverage(self) -> Floats:
        """The leverage, which not every covariance needs."""
        return self._leverage()

    @property
    def x(self) -> Floats:
        """The smoothed variable."""
        return np.broadcast_to(self._x, self.residuals.shape)

    @property
    def inside(self) -> Mask:
        """True throughout, since the caller leaves out any padding."""
        return np.broadcast_to(True, self.residuals.shape)


@runtime_checkable
class Covariance(Protocol):
    """A covariance estimator: a class with this one method, passed as ``vce=``.

    The package multiplies the adjusted residuals by the estimator's weights, and sums them
    within clusters if there are any. Variances and covariances are inner products of these
    scores. Summaries show the attribute ``name``, or else the class's name. To say more, such
    as that large samples can be summed in blocks, subclass `BaseCovariance`.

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


class BaseCovariance(ABC):
    """The whole contract of a covariance estimator. The built-in ones use no other.

    Only `adjusted_residuals` is required: a class with that method alone gets these defaults. A
    subclass that changes it gets them again for the other methods, `row_by_row` and
    `counts_parameters`, since its parent's describe other residuals.

    Attributes
    ----------
    neighbours : int or None
        If the residuals are ``fit.neighbour_residuals``, their `matches`; else None, and the
        degrees of freedom take them to be linear in ``fit.residuals``.
    row_by_row : bool
        Whether a row's adjusted residual depends on other rows through the counts alone. Large
        windows are then passed in pieces, which is several times faster.
    pseudo_inverse : bool
        Whether a standard error survives a leverage of 1, as under ``fit.cluster_residuals``.
    counts_parameters : bool
        Whether residuals are scaled up for the degrees of freedom that controls use.
    leverage_power : float
        If `adjusted_residuals` makes no use of leverage, the residuals of controls, average slopes
        and tests of shape are divided by this power of 1 - leverage.
    serial : bool
        Whether scores at nearby values of x are taken to be correlated, as under `HAC`.
    lags : int or None
        If so, over how many steps; None leaves that to the data.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> class Doubled(lpinf.covariance.BaseCovariance):
    ...     def adjusted_residuals(self, fit):
    ...         return 2 * fit.residuals
    ...
    ...     def common_factor(self, nobs, n_params):
    ...         return 4.0
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, h=300, vce=Doubled()).vce
    'Doubled'
    """

    neighbours: int | None = None
    row_by_row = False
    pseudo_inverse = False
    counts_parameters = True
    leverage_power = 0.0
    serial = False
    lags: int | None = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()

        def depth(name: str) -> int:
            return next(k for k, parent in enumerate(cls.__mro__) if name in vars(parent))

        for name in (
            "common_factor",
            "counterpart",
            "for_pilots",
            "row_by_row",
            "counts_parameters",
        ):
            if depth(name) > depth("adjusted_residuals"):
                setattr(cls, name, vars(BaseCovariance)[name])

    @abstractmethod
    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return an estimate of each row's error, shaped like ``fit.residuals``; NaN for none."""

    def common_factor(self, nobs: Ints, n_params: int) -> Floats | float | None:
        """Return the adjustment to the variance, if it is one factor for all rows of a window.

        The variance then comes from block sums, at a cost that hardly grows with the sample.
        """
        return None

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return the estimator that serves for data with clusters, or without."""
        return self

    def for_pilots(self) -> BaseCovariance:
        """Return the estimator that the plug-in selectors use in their pilot fits."""
        return self


def summation_for(sample: Sample, covariance: BaseCovariance) -> Summation:
    """Return the way in which a covariance estimator sums a sample's scores."""
    if covariance.serial:
        return Summation((stretches(sample, covariance.lags),))
    return summation_of(sample)


def ratio_or_nan(numerator: Floats | Ints, denominator: Floats | Ints) -> Floats:
    """Divide, with NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)
