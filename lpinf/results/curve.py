"""Results of a local polynomial regression."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from lpinf import plots
from lpinf._types import Floats
from lpinf.estimation.curve import Curve, CurveEstimates
from lpinf.report.layout import Grid
from lpinf.report.notes import Note, flag_notes, warn
from lpinf.results.intervals import CONTROLS_SHOWN, ControlResults
from lpinf.results.predicting import PredictingResults
from lpinf.smoothing.sample import Sample


class LocalPolyResults(PredictingResults):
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

    _estimates: CurveEstimates
    _title = "Local polynomial regression"

    @property
    def _curve(self) -> Curve:
        return self._estimates.curve

    @property
    def _sample(self) -> Sample:
        return self._curve.sample

    @property
    def controls(self) -> ControlResults | None:
        """The coefficients of the linear controls, or None if there are none."""
        controls = self._curve.controls
        return None if controls is None else ControlResults(controls, self._about)

    def _values_at(self, points: Floats, deriv: int) -> Floats:
        smoother = replace(self._curve.settings.smoother, deriv=deriv)
        values = self._curve.values(smoother, points, self._bandwidths_at(points), self._centering)
        warn(flag_notes(self._curve.range_flags(points, values), points, self._about))
        return values

    def _estimates_at(self, points: Floats, controls: Floats | None) -> CurveEstimates:
        return self._curve.estimate(points, self._bandwidths_at(points), controls)

    def _effect_of(self, controls: Floats) -> Floats:
        assert self._curve.controls is not None
        return controls @ self._curve.controls.gamma

    @cached_property
    def _levels(self) -> dict[str, Floats]:
        return {}

    def _curve_at_rows(self) -> Floats:
        if self._centering not in self._levels:
            values = self._values_at(self._sample.values, 0)
            self._levels[self._centering] = np.repeat(values, self._sample.counts)
        return self._levels[self._centering]

    @property
    def fittedvalues(self) -> pd.Series[float]:
        """The fitted y of each row used: the curve, whatever ``deriv``, plus any controls."""
        fitted, controls = self._curve_at_rows(), self._curve.controls
        if controls is not None:
            fitted = fitted + controls.columns @ controls.gamma
        return self._about.data.by_row(fitted, "fittedvalues")

    @property
    def resid(self) -> pd.Series[float]:
        """The response minus `fittedvalues`."""
        sample = self._sample
        return self._about.data.by_row(
            sample.y - (self._curve_at_rows() - sample.y_origin), "resid"
        )

    def _table(self, alpha: float) -> tuple[list[Grid], list[Note]]:
        grids, notes = super()._table(alpha)
        data, deriv = self._about.data, self._curve.settings.smoother.deriv
        if data.axis.is_time and deriv:
            notes.insert(0, Note("DAYS", "Derivatives are per day."))
        if self.controls is not None:
            grids.append(self.controls._grid(alpha))
            hidden = len(data.names.controls) - CONTROLS_SHOWN
            text = "The curve is at the sample mean of the controls."
            notes.insert(
                0, Note("CONTROLS", text + f" {hidden} more are in .controls." * (hidden > 0))
            )
        return grids, notes

    def _backdrop(self) -> plots.Backdrop | None:
        if self._curve.settings.smoother.deriv:
            return None
        return plots.scatter(self._sample, self._estimates.points, self._curve.controls is not None)
