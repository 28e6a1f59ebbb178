"""Results of a local polynomial regression."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpinf._causes import Cause
from lpinf._types import Floats, Mask
from lpinf.bandwidth.choice import Bandwidths
from lpinf.estimation.curve import CurveEstimates
from lpinf.estimation.plan import BandwidthPlan
from lpinf.results import plots
from lpinf.results.description import Description
from lpinf.results.fitted import FittedResults
from lpinf.results.intervals import CONTROLS_SHOWN, ControlResults, Prediction
from lpinf.results.layout import Grid
from lpinf.results.notes import Note, flag_notes, warn
from lpinf.smoothing.sample import Sample


class LocalPolyResults(FittedResults):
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

    def __init__(
        self, estimates: CurveEstimates, about: Description, widths: Bandwidths, plan: BandwidthPlan
    ) -> None:
        super().__init__(estimates, about, widths)
        self._plan, self._curve = plan, estimates.curve

    @property
    def _sample(self) -> Sample:
        return self._curve.sample

    @property
    def controls(self) -> ControlResults | None:
        """The coefficients of the linear controls, or None if there are none."""
        controls = self._curve.controls
        return None if controls is None else ControlResults(controls, self._about)

    def _bandwidths_at(self, points: Floats) -> Bandwidths:
        if not self._plan.extends_to_new_points:
            raise ValueError(
                "h or b was given point by point, so there is none for other points. Fit again "
                "with one bandwidth or a selector, or with the new points as eval."
            )
        return self._plan.resolve(self._sample, self._curve.settings, points)[0]

    def _values_at(self, points: Floats, deriv: int) -> Floats:
        """Return the curve at distinct, sorted points."""
        smoother = replace(self._curve.settings.smoother, deriv=deriv)
        values = self._curve.values(smoother, points, self._bandwidths_at(points), self._centering)
        warn(flag_notes(self._curve.range_flags(points, values), points, self._about))
        return values

    def _read_new(self, new: Any) -> tuple[Floats, Floats | None, Mask, pd.Index[Any]]:
        """Return x and the controls of the complete rows, which rows those are, and all labels."""
        data = self._about.data
        if new is None:
            order = np.argsort(data.positions)
            x, index = data.sample.x[order], data.index[data.positions[order]]
            controls = None if data.controls is None else data.controls[order]
        else:
            x, controls, index = data.read_new(new)
        # Linear controls do not move a derivative.
        controls = None if self._curve.settings.smoother.deriv else controls
        complete = ~np.isnan(x if controls is None else x + controls.sum(axis=1))
        x, controls = x[complete], None if controls is None else controls[complete]
        infinite = np.isinf(
            x if controls is None else np.abs(x) + np.abs(controls).sum(axis=1)
        ).sum()
        if infinite:
            raise ValueError(f"new has an infinite (inf) value in {infinite:,} of its rows.")
        return x, controls, complete, index

    def predict(self, new: Any = None) -> pd.Series[float]:
        """Return the estimate at new values of x.

        Parameters
        ----------
        new : DataFrame, mapping or array_like, optional
            A table passes through the formula's transforms. Bare values are in the units of the
            smoothed term, like ``eval``. By default, the rows of the fit. A missing value gives
            NaN. If the table has the controls, their effect is added; if it has none of them, they
            stay at their means.

        Notes
        -----
        A global bandwidth is kept; a local selector selects again at each new point.
        """
        x, controls, complete, index = self._read_new(new)
        values = np.full(len(index), np.nan)
        if len(x):
            points, back = np.unique(x, return_inverse=True)
            values[complete] = self._values_at(points, self._curve.settings.smoother.deriv)[back]
        if controls is not None and self._curve.controls is not None:
            values[complete] += controls @ self._curve.controls.gamma
        return pd.Series(values, index)

    def get_prediction(self, new: Any = None) -> Prediction:
        """Return the estimate at new values of x, with its standard error; see `predict`."""
        x, controls, complete, index = self._read_new(new)
        value, se, dof = np.full((3, len(index)), np.nan)
        if len(x):
            points, back = (
                np.unique(x, return_inverse=True) if controls is None else (x, np.arange(len(x)))
            )
            found = self._curve.estimate(points, self._bandwidths_at(points), controls)
            flags = {cause: where for cause, where in found.flags.items() if where is not None}
            flags.pop(Cause.USER_BANDWIDTH_FLOORED, None)
            warn(flag_notes(dict(flags), points, self._about))
            value[complete] = found.value[self._centering][back]
            se[complete] = np.sqrt(found.variance[self._centering])[back]
            if self.use_t:
                dof[complete] = found.dof(self._centering)[back]
        return Prediction(index, value, se, dof if self.use_t else None, self._alpha(None))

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
