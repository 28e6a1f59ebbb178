"""CR2 and CR3 as rdrobust defines them, which is not quite as nprobust does."""

from __future__ import annotations

from lpinf._types import Floats
from lpinf.covariance.choice import name_of
from lpinf.covariance.estimators import CR2, CR3
from lpinf.covariance.protocol import BaseCovariance, WindowFit


class _ClusterLeverage(BaseCovariance):
    """A cluster's leverage is undone in all its rows, and CR3 has no factor (G - 1) / G."""

    pseudo_inverse = True

    def __init__(self, like: BaseCovariance) -> None:
        self.name, self.leverage_power = name_of(like), like.leverage_power

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        return fit.cluster_residuals(self.leverage_power, extrapolate=True)


def as_in_rdrobust(covariance: BaseCovariance) -> BaseCovariance:
    """Return rdrobust's form of CR2 or CR3, and any other estimator as it is."""
    is_built_in = type(covariance).adjusted_residuals in (
        CR2.adjusted_residuals,
        CR3.adjusted_residuals,
    )
    return _ClusterLeverage(covariance) if is_built_in else covariance
