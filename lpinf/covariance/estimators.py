"""The built-in covariance estimators: ways to turn a fit's residuals into estimates of errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf import _checks
from lpinf._types import Floats, Ints
from lpinf.covariance.leverage import FULL_LEVERAGE
from lpinf.covariance.protocol import BaseCovariance, WindowFit, ratio_or_nan


def _one_minus_leverage(fit: WindowFit) -> Floats:
    complement = 1 - fit.leverage
    complement[fit.leverage >= FULL_LEVERAGE] = np.nan
    return complement


@dataclass(frozen=True)
class HC0(BaseCovariance):
    """The residuals as they are.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.HC0()).vce
    'HC0'
    """

    row_by_row = True
    counts_parameters = False

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e."""
        return fit.residuals

    def common_factor(self, nobs: Ints, n_params: int) -> Floats | float:
        """Return 1."""
        return 1.0

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return CR1 for data with clusters."""
        return CR1() if clustered else self


@dataclass(frozen=True)
class HC1(BaseCovariance):
    """The residuals, scaled for the degrees of freedom that the fit used.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.HC1()).vce
    'HC1'
    """

    row_by_row = True

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e sqrt(N / (N - d))."""
        return fit.residuals * np.sqrt(ratio_or_nan(fit.nobs, fit.nobs - fit.n_params))

    def common_factor(self, nobs: Ints, n_params: int) -> Floats | float:
        """Return N / (N - d)."""
        return ratio_or_nan(nobs, nobs - n_params)

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return CR1 for data with clusters."""
        return CR1() if clustered else self


@dataclass(frozen=True)
class HC2(BaseCovariance):
    """The residuals, scaled for their leverage.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.HC2()).vce
    'HC2'
    """

    row_by_row = True
    leverage_power = 0.5

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e / sqrt(1 - leverage)."""
        return fit.residuals / np.sqrt(_one_minus_leverage(fit))

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return CR2 for data with clusters."""
        return CR2() if clustered else self


@dataclass(frozen=True)
class HC3(BaseCovariance):
    """The leave-one-out residuals.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.HC3()).vce
    'HC3'
    """

    row_by_row = True
    leverage_power = 1.0

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e / (1 - leverage)."""
        return fit.residuals / _one_minus_leverage(fit)

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return CR3 for data with clusters."""
        return CR3() if clustered else self


def _small_sample_factor(fit: WindowFit) -> Floats:
    rows = ratio_or_nan(fit.nobs - 1, fit.nobs - fit.n_params)
    return np.sqrt(rows * ratio_or_nan(fit.n_clusters, fit.n_clusters - 1))


@dataclass(frozen=True)
class CR1(BaseCovariance):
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

    row_by_row = True

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e sqrt((N - 1) / (N - d) G / (G - 1))."""
        return fit.residuals * _small_sample_factor(fit)

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return HC1 for data without clusters."""
        return self if clustered else HC1()

    def for_pilots(self) -> BaseCovariance:
        """Return HC1 with the factor of CR1, as nprobust's selectors have it."""
        return _ScaledByClusters(HC1())


@dataclass(frozen=True)
class CR2(BaseCovariance):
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

    leverage_power = 0.5
    pseudo_inverse = True

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return W^(-1/2) (I - H)^(-1/2) W^(1/2) e for each cluster."""
        return fit.cluster_residuals(0.5)

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return HC2 for data without clusters."""
        return self if clustered else HC2()

    def for_pilots(self) -> BaseCovariance:
        """Return HC2 with the factor of CR1, as nprobust's selectors have it."""
        return _ScaledByClusters(HC2())


@dataclass(frozen=True)
class CR3(BaseCovariance):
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

    leverage_power = 1.0
    pseudo_inverse = True

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return W^(-1/2) (I - H)^(-1) W^(1/2) e sqrt((G - 1) / G) for each cluster."""
        return fit.cluster_residuals(1.0) * np.sqrt(1 - 1 / fit.n_clusters)

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return HC3 for data without clusters."""
        return self if clustered else HC3()

    def for_pilots(self) -> BaseCovariance:
        """Return HC3 with the factor of CR1, as nprobust's selectors have it."""
        return _ScaledByClusters(HC3())


@dataclass(frozen=True)
class _ScaledByClusters(BaseCovariance):
    inner: BaseCovariance
    row_by_row = True

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        common = self.inner.common_factor(fit.nobs, fit.n_params)
        if common is None:
            return self.inner.adjusted_residuals(fit) * _small_sample_factor(fit)
        return fit.residuals * (np.sqrt(common) * _small_sample_factor(fit))


@dataclass(frozen=True)
class HAC(BaseCovariance):
    """For errors that are serially correlated along x, as in a time series.

    With s_t the sum of the scores at the t-th distinct value of x, this is Newey and West's
    ``V = sum over t, u of max(1 - |t - u| / (lags + 1), 0) s_t s_u``.

    Parameters
    ----------
    lags : int, optional
        By default the scores are prewhitened with the errors' first autocorrelation, and the lags
        are chosen from the correlation that is left.

    Examples
    --------
    >>> from statsmodels.datasets import macrodata
    >>> import lpinf
    >>> df = macrodata.load_pandas().data.eval("t = year + quarter / 4")
    >>> lpinf.lprobust("infl ~ t", df, eval=1985, h=15, vce=lpinf.covariance.HAC(4)).vce
    'HAC(4)'
    """

    lags: int | None = None
    row_by_row = True
    serial = True

    def __post_init__(self) -> None:
        if self.lags is not None:
            object.__setattr__(self, "lags", _checks.integer("lags", self.lags, 0))

    @property
    def name(self) -> str:
        """The name that summaries show."""
        return type(self).__name__ + ("" if self.lags is None else f"({self.lags})")

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e sqrt(T / (T - d)), for the T distinct values of x in the window."""
        return fit.residuals * np.sqrt(ratio_or_nan(fit.n_distinct, fit.n_distinct - fit.n_params))

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return CR1 for data with clusters, which allows for any correlation within them."""
        return CR1() if clustered else self


@dataclass(frozen=True)
class NN(BaseCovariance):
    """Each row's error is estimated from the mean y of its nearest neighbours in the window.

    Parameters
    ----------
    matches : int
        The least number of neighbours. Rows that are equally near are all taken.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.NN(5)).vce
    'NN(5)'
    """

    matches: int = 3

    def __post_init__(self) -> None:
        object.__setattr__(self, "matches", _checks.integer("matches", self.matches, 1))
        object.__setattr__(self, "neighbours", self.matches)

    @property
    def name(self) -> str:
        """The name that summaries show."""
        return f"{type(self).__name__}({self.matches})"

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return sqrt(J / (J + 1)) (y - the mean y of the J neighbours)."""
        return fit.neighbour_residuals(self.matches)

    def common_factor(self, nobs: Ints, n_params: int) -> Floats | float:
        """Return 1."""
        return 1.0

    def counterpart(self, clustered: bool) -> BaseCovariance:
        """Return CR1 for data with clusters."""
        return CR1() if clustered else self
