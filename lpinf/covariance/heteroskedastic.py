"""Heteroskedasticity-robust covariances from the fit's residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats
from lpinf.covariance.protocol import FULL_LEVERAGE, WindowFit, ratio_or_nan


def _unexplained(fit: WindowFit) -> Floats:
    return np.where(fit.leverage < FULL_LEVERAGE, 1 - fit.leverage, np.nan)


@dataclass(frozen=True)
class HC0:
    """The residuals as they are.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.HC0()).vce
    'HC0'
    """

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e."""
        return fit.residuals


@dataclass(frozen=True)
class HC1:
    """The residuals, scaled for the degrees of freedom that the fit used.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.HC1()).vce
    'HC1'
    """

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e sqrt(N / (N - d))."""
        return fit.residuals * np.sqrt(ratio_or_nan(fit.nobs, fit.nobs - fit.n_params))


@dataclass(frozen=True)
class HC2:
    """The residuals, scaled for their leverage.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.HC2()).vce
    'HC2'
    """

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e / sqrt(1 - leverage)."""
        return fit.residuals / np.sqrt(_unexplained(fit))


@dataclass(frozen=True)
class HC3:
    """The leave-one-out residuals.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.HC3()).vce
    'HC3'
    """

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return e / (1 - leverage)."""
        return fit.residuals / _unexplained(fit)
