"""Results of a local polynomial regression."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from lpinf._types import Floats
from lpinf.results.labelled import ControlResults
from lpinf.results.margins import MarginalEffects
from lpinf.results.predicting import SampleResults
from lpinf.results.shape import ShapeTest, shape_test


class LocalPolyResults(SampleResults):
    """A local polynomial regression, as `lprobust` returns it.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> res = lpinf.lprobust("foodexp ~ income", df, eval=[600, 900], deriv=1)
    >>> res.conf_int().shape
    (2, 2)
    >>> bool((res.conf_band()[0] < res.conf_int()[0]).all())
    True
    """

    @property
    def controls(self) -> ControlResults | None:
        """The coefficients of the linear controls, or None if there are none."""
        part = self._estimator.linear_part
        return ControlResults(self._fit, part) if part and len(part.gamma) else None

    @cached_property
    def _fitted_and_residuals(self) -> tuple[Floats, Floats]:
        sample, part = self._estimator.sample, self._estimator.linear_part
        curve = np.repeat(self._values_at(sample.values, 0), sample.counts)
        fitted = curve + (0 if part is None else part.fitted)
        possible = self._fit.intervals.possible(fitted)
        return possible, sample.y - (curve - sample.y_origin) + (fitted - possible)

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """The fitted y of each row used: the curve, whatever ``deriv``, plus the linear part."""
        return self._about.data.by_row(self._fitted_and_residuals[0], "fittedvalues")

    @property
    def resid(self) -> pd.Series[float]:
        """The response minus `fittedvalues`."""
        return self._about.data.by_row(self._fitted_and_residuals[1], "resid")

    def get_margeff(self, trim: float = 0.0) -> MarginalEffects:
        """Return the mean slope over the rows, from a fit of any ``deriv`` and ``eval``.

        Parameters
        ----------
        trim : float
            The share of the rows, or of their weight, to leave out at each end of x.

        Notes
        -----
        The bandwidth is chosen for the average. The standard error includes the sampling of x,
        unless under ``vce="hac"``, and follows the fit's ``vce``, weights, clusters and controls.
        Its variance is moved halfway to that of a model of the noise; with clusters or controls,
        only upwards. Intervals use Student's t, whatever the fit's ``use_t``.
        """
        return MarginalEffects([self._fit], [0], trim, self.n_dropped)

    def shape_test(self, shape: str | int, seed: int = 0) -> ShapeTest:
        """Test that the curve has a shape, from a fit of any ``deriv`` and ``eval``.

        Parameters
        ----------
        shape : str or int
            ``"constant"``, ``"linear"``, the degree of a polynomial, ``"increasing"``,
            ``"decreasing"``, ``"convex"`` or ``"concave"``. The last four allow for flat or
            straight parts.
        seed : int
            For the normal draws from which the p-value is taken.

        Notes
        -----
        The test looks for a slope, a bend or a higher term that the shape forbids, by least
        squares on stretches of x of many lengths. It follows the fit's ``vce``, weights, clusters
        and controls.
        """
        return shape_test(self._fit, shape, seed)
