"""The contract between a model and a bandwidth selector."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from lpinf._causes import Flags
from lpinf._types import Floats
from lpinf.covariance.protocol import BaseCovariance
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import at_boundary, bandwidth_cap, bandwidth_floor
from lpinf.theory.equivalent import optimal_rho


@dataclass(frozen=True)
class Settings:
    """The checked arguments of a call that selectors must honour."""

    smoother: Smoother
    covariance: BaseCovariance
    centering: str
    alpha: float
    rho: float | None  # None stands for "optimal"
    bwcheck: int | None
    bwregul: float
    imsegrid: int
    interior: bool
    is_density: bool = False


class BandwidthProblem:
    """What a selector sees: the clean data in order of x, and what is to be estimated.

    The package builds these objects.

    Attributes
    ----------
    points : ndarray
        The evaluation points.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> class TwiceTheFloor:
    ...     def select(self, problem):
    ...         return 2 * problem.floor
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=TwiceTheFloor()).bwselect
    'TwiceTheFloor'
    """

    def __init__(
        self, sample: Sample, settings: Settings, points: Floats, b: Floats | None = None
    ) -> None:
        self._sample, self._settings, self._given_b = sample, settings, b
        self.points = points.copy()

    @property
    def x(self) -> Floats:
        """The smoothed variable, sorted."""
        return self._sample.x.copy()

    @property
    def y(self) -> Floats:
        """The response, net of any controls."""
        return self._sample.y + self._sample.y_origin

    @property
    def weights(self) -> Floats:
        """The rows' weights, scaled to a mean of 1."""
        weights = self._sample.weights
        return np.ones(self._sample.n) if weights is None else weights.copy()

    @property
    def p(self) -> int:
        """The degree of the polynomial."""
        return self._settings.smoother.p

    @property
    def deriv(self) -> int:
        """The order of the derivative."""
        return self._settings.smoother.deriv

    @property
    def kernel(self) -> Kernel:
        """The kernel."""
        return self._settings.smoother.kernel

    @property
    def floor(self) -> Floats:
        """The least bandwidth that ``bwcheck`` allows at each point."""
        return bandwidth_floor(self._sample, self.points, self._settings.bwcheck)

    @property
    def cap(self) -> Floats:
        """The distance from each point to the farther end of the data."""
        return bandwidth_cap(self._sample, self.points)

    def _at(self, points: Floats) -> BandwidthProblem:
        return BandwidthProblem(self._sample, self._settings, points)

    def _b_for(self, h: Floats) -> Floats:
        """Return the b that goes with h, whose last axis runs over the points."""
        settings = self._settings
        if self._given_b is not None:
            return np.broadcast_to(self._given_b, h.shape).copy()
        if settings.rho is not None:
            return h / (settings.rho or 1.0)
        inside, edge = (optimal_rho(self.kernel, self.p, self.deriv, end) for end in (False, True))
        cut = at_boundary(self._sample, self.kernel, self.points, h) & (not settings.interior)
        return h / np.where(cut, edge, inside)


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


@runtime_checkable
class Selector(Protocol):
    """A bandwidth selector: a class with this one method, passed as ``bwselect=``.

    Reports show the attribute ``name``, or else the class's name. With ``use_t = True`` on the
    class, its intervals use Student's t unless the call says otherwise.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> class Silverman:
    ...     def select(self, problem):
    ...         return 2.34 * problem.x.std() * len(problem.x) ** -0.2
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=Silverman()).bwselect
    'Silverman'
    """

    def select(self, problem: BandwidthProblem) -> Selection | Floats | float:
        """Return h, as one number or one for each point, or a `Selection`."""
