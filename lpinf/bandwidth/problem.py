"""The contract between a model and a bandwidth selector."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from lpinf import _checks
from lpinf._types import Floats, Mask
from lpinf.bandwidth.plugin import ce_rot, imse_dpi, mse_dpi
from lpinf.bandwidth.rule_of_thumb import imse_rot, mse_rot
from lpinf.bandwidth.settings import Selection, Settings
from lpinf.coverage.expansion import COARSE_BINS, Bias, ErrorModel, Expansion
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import at_boundary, bandwidth_cap, bandwidth_floor, widen_to_identify
from lpinf.theory.equivalent import optimal_rho

_PLUG_INS = {
    "mse-dpi": mse_dpi,
    "imse-dpi": imse_dpi,
    "mse-rot": mse_rot,
    "imse-rot": imse_rot,
    "ce-rot": ce_rot,
}


class BandwidthProblem:
    """What a selector sees: the clean data in order of x, and what is to be estimated.

    The package builds these objects, and its own selectors use nothing else. The methods answer for
    the curve or the density that is being estimated. An `h` has a last axis that runs over the
    points, and ``problem[index]`` is the problem at some of them.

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
        """The response, net of any controls. A density has none."""
        return self._sample.y + self._sample.y_origin

    @property
    def weights(self) -> Floats:
        """The rows' weights, scaled to a mean of 1."""
        return self._sample.row_weights.copy()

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

    @cached_property
    def narrowest(self) -> Floats:
        """The least bandwidth worth trying: above the floor, and with some rows to spare."""
        sample, degree = self._sample, self.p + 1
        floor = np.maximum(self.floor, bandwidth_floor(sample, self.points, 2 * degree + 4))
        return widen_to_identify(sample, self.kernel, self.points, floor, degree)

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self._sample.n

    @property
    def is_binary(self) -> bool:
        """Whether there is a response that takes just two values."""
        return self._sample.is_binary

    @property
    def alpha(self) -> float:
        """One minus the confidence level."""
        return self._settings.alpha

    def __getitem__(self, index: slice | Mask) -> BandwidthProblem:
        b = None if self._given_b is None else self._given_b[index]
        return type(self)(self._sample, self._settings, self.points[index], b)

    def at(self, points: Floats) -> BandwidthProblem:
        """Return the problem at other points. A b that was given point by point is left out."""
        b = self._settings.b
        b = np.full(len(points), b[0]) if b is not None and np.ptp(b) == 0 else None
        return type(self)(self._sample, self._settings, np.asarray(points, dtype=float), b)

    def b_for(self, h: Floats) -> Floats:
        """Return the b that the call's ``b`` or ``rho`` puts beside h."""
        rho = self._settings.rho
        if self._given_b is not None:
            return np.broadcast_to(self._given_b, h.shape).copy()
        if rho is not None:
            return h / (rho or 1.0)
        inside, edge = (optimal_rho(self.kernel, self.p, self.deriv, end) for end in (False, True))
        return h / np.where(self._at_boundary(h), edge, inside)

    def plug_in(self, name: str) -> Selection:
        """Return the bandwidths of mse-dpi, imse-dpi, mse-rot, imse-rot or ce-rot."""
        rule = _PLUG_INS[_checks.choice("name", name, list(_PLUG_INS))]
        return rule(self._sample, self._settings, self.points)

    def bias(self, h: Floats, cautious: bool = False) -> Bias:
        """Estimate the bias at h, from a pilot curve.

        The result has the posterior ``mean``, ``variance`` and ``mean_square`` of the bias over the
        estimate's standard deviation, and that ``sd_of_estimate``. The data set the pilot's
        roughness, unless it is `cautious`, as ce-dpi's is, and always allows for a narrow feature.
        """
        bias = self._error_model(cautious).bias(*self._windows(h))
        return Bias(**{name: values.reshape(h.shape) for name, values in vars(bias).items()})

    def bias_exponent(self, h: Floats) -> Floats:
        """Return zeta at h; see `lpinf.theory.bias_exponent`."""
        return self._error_model().bias_exponent(self._at_boundary(h))

    def studentization(self, h: Floats) -> tuple[Floats, Floats]:
        """Return an unbiased normal interval's coverage error at h, and the degrees of freedom."""
        terms = self._error_model().studentization(*self._windows(h))
        return terms.error(self.alpha).reshape(h.shape), terms.dof.reshape(h.shape)

    def _error_model(self, cautious: bool = True) -> ErrorModel:
        # Bandwidths do not depend on the unit in which derivatives are reported.
        settings, smoother = self._settings, replace(self._settings.smoother, step=1.0)
        return Expansion(
            self._sample, smoother, settings.covariance, settings.centering, cautious, COARSE_BINS
        )

    def _windows(self, h: Floats) -> tuple[Floats, Floats, Floats]:
        b = np.maximum(self.b_for(h), self.narrowest)
        return np.broadcast_to(self.points, h.shape).ravel(), h.ravel(), b.ravel()

    def _at_boundary(self, h: Floats) -> Mask:
        return at_boundary(self._sample, self.kernel, self.points, h) & (
            not self._settings.interior
        )


@runtime_checkable
class Selector(Protocol):
    """A bandwidth selector: a class with this one method, passed as ``bwselect=``.

    Reports show the attribute ``name``, or else the class's name. Its attributes ``use_t``,
    ``interval`` and ``grid``, if it has them, are the defaults of those arguments.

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
