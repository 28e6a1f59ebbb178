"""What a call asks for, and what a selector answers."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lpinf._causes import Flags
from lpinf._types import Floats
from lpinf.covariance.protocol import BaseCovariance
from lpinf.smoothing.centering import Smoother


@dataclass(frozen=True)
class Settings:
    """The checked arguments of a call. The user's own h and b are one value, or one per point."""

    smoother: Smoother
    covariance: BaseCovariance
    centering: str
    alpha: float
    h: Floats | None
    b: Floats | None
    rho: float | None  # None stands for "optimal"
    bwcheck: int | None
    bwregul: float
    imsegrid: int
    interior: bool
    use_t: bool
    interval: str
    # The values that a calibrated interval may reach.
    bounds: tuple[float, float]
    check_mass_points: bool


@dataclass(frozen=True)
class Selection:
    """A selector's answer, when it has more to say than h.

    Parameters
    ----------
    h : float or ndarray
        One number for a global bandwidth, which ``predict`` keeps, or one for each point.
    b : float or ndarray, optional
        The bandwidth of the bias correction, used with ``rho=0``. By default it is h.
    bias_constant, variance_constant : float or ndarray
        B and V in the mean squared error B^2 h^(2a) + V / (n h^(2 deriv + 1)) behind the choice,
        for the bandwidth report.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> class Fixed:
    ...     def select(self, problem):
    ...         return lpinf.bandwidth.Selection(h=300, b=500)
    >>> res = lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=Fixed(), rho=0)
    >>> res.to_frame()[["h", "b"]].values.tolist()
    [[300.0, 500.0]]
    """

    h: Floats | float
    b: Floats | float | None = None
    bias_constant: Floats | float = np.nan
    variance_constant: Floats | float = np.nan
    _flags: Flags = field(default_factory=dict, repr=False, kw_only=True)
