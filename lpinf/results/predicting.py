"""Results from one sample, which can be evaluated again at new values of x."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpinf._causes import Cause
from lpinf._types import Floats, Mask
from lpinf.bandwidth.problem import Selector
from lpinf.estimation.estimator import Estimator
from lpinf.estimation.linear_part import Covariates
from lpinf.inference.intervals import Intervals
from lpinf.plots.canvas import Canvas
from lpinf.plots.diagnostics import draw_bandwidths
from lpinf.report.notes import EstimationWarning, Note, flag_notes, warn
from lpinf.results.bandwidth_report import BandwidthReport
from lpinf.results.labelled import Prediction
from lpinf.results.points import PointResults
from lpinf.smoothing.interpolation import at_many_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SampleResults(PointResults):
    """What curves and densities share."""

    @property
    def _estimator(self) -> Estimator:
        return self._fit.part.estimator

    def bandwidth_report(self, bwselect: str | Selector | None = None) -> BandwidthReport:
        """Return this fit's bandwidths, or those of another selector, or of ``"all"``."""
        points, widths = self._fit.points, [self._fit.part.widths]
        if bwselect is not None:
            widths = self._estimator.compare(bwselect, points, self.centering)
        return BandwidthReport(self._about, self._estimator, points, widths)

    def plot_bandwidths(self, ax: Axes | None = None) -> Figure:
        """Draw the h of every selector against x, and return the Figure. Needs matplotlib."""
        canvas, points = Canvas(ax, self._about.data), self._fit.points
        widths = {one.name: one.h for one in self._estimator.compare("all", points, self.centering)}
        used = f"{self.bwselect} (used)", self._fit.part.widths.h
        return draw_bandwidths(canvas, points, widths, used)

    def _values_at(self, points: Floats, deriv: int) -> Floats:
        def curve(some: Floats) -> Floats:
            widths = self._fit.part.widths_at(some)
            return self._estimator.values(some, widths, self.centering, deriv)

        values = at_many_points(curve, points)
        warn(flag_notes(self._estimator.range_flags(points, values), points, self._about))
        return values

    def _read_new(
        self, new: Any, exog: Any
    ) -> tuple[Floats, Covariates | None, Mask, pd.Index[Any]]:
        """Return x and the controls of the complete rows, which rows those are, and all labels."""
        if new is not None and exog is not None:
            raise TypeError("exog is another name for new; give only one of them.")
        data = self._about.data
        x, controls, index = data.read_new(exog if new is None else new)
        # Linear controls do not move a derivative.
        controls = controls[:, :0] if self._about.settings.smoother.deriv else controls
        complete = ~np.isnan(x + controls.sum(axis=1))
        if data.n_singletons and (count := np.sum(~complete & ~np.isnan(x))):
            text = (
                f"No prediction (NaN) for {count:,} rows. They lack a control, or have a level "
                "that the fit lacks, such as that of a singleton."
            )
            warn([Note("SINGLETONS", text, EstimationWarning)])
        x, controls = x[complete], controls[complete]
        if infinite := np.isinf(np.abs(x) + np.abs(controls).sum(axis=1)).sum():
            raise ValueError(f"new has an infinite (inf) value in {infinite:,} of its rows.")
        k = len(data.names.controls)
        at = Covariates(controls[:, :k], controls[:, k:].astype(int)) if controls.shape[1] else None
        return x, at, complete, index

    def predict(self, new: Any = None, *, exog: Any = None) -> pd.Series[float]:
        """Return the estimate at new values of x.

        Parameters
        ----------
        new : DataFrame, mapping or array_like, optional
            A table passes through the formula's transforms. Bare values are in the units of the
            smoothed term, like ``eval``. By default, the rows of the fit. A missing value gives
            NaN. If the table has the controls, their effect is added; if it has none of them, they
            stay at their means. So it is with each column of ``absorb``.
            A Series is one row if its labels are the formula's columns. A
            model built from arrays also takes the columns of its ``exog``.
        exog : optional
            statsmodels' name for `new`.

        Notes
        -----
        A global bandwidth is kept; a local selector selects again at each new point. A term
        whose value depends on the other rows, such as ``x.rank()``, is refused for new rows.
        """
        x, controls, complete, index = self._read_new(new, exog)
        values = np.full(len(index), np.nan)
        if len(x):
            points, back = np.unique(x, return_inverse=True)
            values[complete] = self._values_at(points, self._about.settings.smoother.deriv)[back]
        if controls is not None and self._estimator.linear_part is not None:
            values[complete] += self._estimator.linear_part.shift(controls)
        return pd.Series(self._fit.intervals.possible(values), index)

    def get_prediction(self, new: Any = None, *, exog: Any = None) -> Prediction:
        """Return the estimate at new values of x, with its standard error; see `predict`."""
        x, controls, complete, index = self._read_new(new, exog)
        rows, intervals = np.full(len(index), -1), Intervals(x, x, None)
        if len(x):
            points, rows[complete] = (
                np.unique(x, return_inverse=True) if controls is None else (x, np.arange(len(x)))
            )
            fit = self._fit.at(points, controls)
            flags = {cause: where for cause, where in fit.part.flags.items() if where is not None}
            flags.pop(Cause.USER_BANDWIDTH_FLOORED, None)
            warn(flag_notes(dict(flags), points, self._about))
            intervals = fit.intervals
        return Prediction(intervals, rows, index, self._alpha(None))
