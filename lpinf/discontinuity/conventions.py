"""CR2 and CR3 as rdrobust defines them, which is not quite as nprobust does."""

from __future__ import annotations

from lpinf._types import Floats
from lpinf.covariance.estimators import CR2, CR3
from lpinf.covariance.protocol import BaseCovariance, WindowFit


class _ClusterLeverage(BaseCovariance):
    """A cluster's leverage is undone in all its rows, and CR3 has no factor (G - 1) / G."""

    pseudo_inverse = True

    def __init__(self, like: BaseCovariance) -> None:
        self.name, self.leverage_power = type(like).__name__, like.leverage_power

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        return fit.cluster_residuals(self.leverage_power, extrapolate=True)


def as_in_rdrobust(covariance: BaseCovariance) -> BaseCovariance:
    """Return rdrobust's form of CR2 or CR3, and any other estimator as it is."""
    return _ClusterLeverage(covariance) if type(covariance) in (CR2, CR3) else covariance
