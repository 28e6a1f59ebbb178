"""Covariance estimators, to pass as ``vce=``."""

from lpinf.covariance.estimators import CR1, CR2, CR3, HAC, HC0, HC1, HC2, HC3, NN
from lpinf.covariance.protocol import BaseCovariance, Covariance, WindowFit

__all__ = [
    "CR1",
    "CR2",
    "CR3",
    "HAC",
    "HC0",
    "HC1",
    "HC2",
    "HC3",
    "NN",
    "BaseCovariance",
    "Covariance",
    "WindowFit",
]
