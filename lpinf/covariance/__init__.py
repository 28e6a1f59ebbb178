"""Covariance estimators, to pass as ``vce=``."""

from lpinf.covariance.cluster import CR1, CR2, CR3
from lpinf.covariance.heteroskedastic import HC0, HC1, HC2, HC3
from lpinf.covariance.neighbour import NN
from lpinf.covariance.protocol import Covariance, WindowFit

__all__ = ["CR1", "CR2", "CR3", "HC0", "HC1", "HC2", "HC3", "NN", "Covariance", "WindowFit"]
