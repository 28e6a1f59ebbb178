"""Results of a local polynomial regression: predictions and controls."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._causes import Cause
from lpinf._types import Floats, Mask
from lpinf.bandwidth.choice import Bandwidths
from lpinf.estimation.controls import Controls
from lpinf.estimation.curve import CurveEstimates
from lpinf.estimation.plan import BandwidthPlan
from lpinf.results import joint, plots, tables
from lpinf.results.description import Description
from lpinf.results.fitted import FittedResults
from lpinf.results.formatting import format_numbers
from lpinf.results.layout import Grid
from lpinf.results.notes import Note, flag_notes, warn
from lpinf.smoothing.sample import Sample

_CONTROLS_SHOWN = 20


class _Intervals:
    """Estimates with standard errors, under any labels."""

    def __init__(
        self, index: pd.Index[Any], value: Floats, se: Floats, dof: Floats | None, alpha: float
    ) -> None:
        self._index, self._value, self._se, self._dof, self._level = index, value, se, dof, alpha

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Return confidence intervals in columns 0 and 1; by default at the fit's ``level``."""
        alpha = self._level if alpha is None else _checks.fraction("alpha", alpha)
        margin = joint.critical_value(alpha / 2, self._dof) * self._se
        return pd.DataFrame({0: self._value - margin, 1: self._value + margin}, self._index)


class Prediction(_Intervals):
    """The curve at new points, as ``get_prediction`` returns it.

    Examples
    --------
    >>> res = lpinf.lprobust("foodexp ~ income", engel)
    >>> res.get_prediction({"income": [700, 900]}).summary_frame().columns.tolist()
    ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
    """

    @property
    def predicted_mean(self) -> pd.Series[float]:
        """The estimates."""
        return pd.Series(self._value, self._index, copy=True)

    @property
    def se_mean(self) -> pd.Series[float]:
        """Their standard errors."""
        return pd.Series(self._se, self._index, copy=True)

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the estimates, standard errors and intervals, under statsmodels' names."""
        lower, upper = self.conf_int(alpha).to_numpy().T
        columns = {
            "mean": self._value,
            "mean_se": self._se,
            "mean_ci_lower": lower,
            "mean_ci_upper": upper,
        }
        return pd.DataFrame(columns, self._index)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


class ControlResults(_Intervals):
    """The coefficients of the linear controls, as ``res.controls``.

    Examples
    --------
    >>> res = lpinf.lprobust("invest ~ value + capital", firms, eval=[200, 600], h=900)
    >>> res.controls.params.index.tolist()
    ['capital']
    """

    def __init__(self, controls: Controls, about: Description) -> None:
        self._covariance = controls.error.covariance
        dof = np.full(len(controls.gamma), controls.dof) if about.use_t else None
        se = np.sqrt(np.diag(self._covariance))
        super().__init__(
            pd.Index(about.data.names.controls), controls.gamma, se, dof, about.settings.alpha
        )

    @property
    def params(self) -> pd.Series[float]:
        """The coefficients, by name."""
        return pd.Series(self._value, self._index, copy=True)

    @property
    def bse(self) -> pd.Series[float]:
        """Their standard errors, robust to heteroskedasticity and to any clusters."""
        return pd.Series(self._se, self._index, copy=True)

    @property
    def tvalues(self) -> pd.Series[float]:
        """`params` over `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series[float]:
        """Two-sided p-values against a true value of 0."""
        return pd.Series(
            2 * joint.upper_tail(self.tvalues.abs().to_numpy(), self._dof), self._index
        )

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        return pd.DataFrame(self._covariance, self._index, self._index, copy=True)

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return a row per control: ``coef, se, t, pvalue, ci_lower, ci_upper``."""
        limits = self.conf_int(alpha)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, limits[0], limits[1]]
        return pd.concat(
            columns, axis=1, keys=["coef", "se", "t", "pvalue", "ci_lower", "ci_upper"]
        )

    def _grid(self, alpha: float) -> Grid:
        frame, rows = self.to_frame(alpha).head(_CONTROLS_SHOWN), []
        for name, (coef, se, t, pvalue, lower, upper) in zip(
            frame.index, frame.to_numpy(), strict=True
        ):
            levels = format_numbers(np.array([coef, lower, upper]), np.full(3, se))
            error = format_numbers(np.array([se]), digits=3)
            rows.append([name, levels[0], *error, f"{t:.2f}", f"{pvalue:.3f}", *levels[1:]])
        letter = "z" if self._dof is None else "t"
        headers = [
            "Control",
            "Coef.",
            "Std. err.",
            letter,
            f"P>|{letter}|",
            *tables.interval_headers(alpha),
        ]
        return Grid(headers, rows)

    def __repr__(self) -> str:
        return repr(self.to_frame())


class LocalPolyResults(FittedResults):
    """A local polynomial regression, as `lprobust` returns it.

    Examples
    --------
    >>> res = lpinf.lprobust("foodexp ~ income", engel, eval=[600, 900], deriv=1)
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
                "h or b was given point by point, so there is none for other points. Fit again with "
                "one bandwidth or a selector, or with the new points as eval."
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
        """The fitted y of each row used: the curve itself, whatever ``deriv``, plus any controls."""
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
            hidden = len(data.names.controls) - _CONTROLS_SHOWN
            text = "The curve is at the sample mean of the controls."
            notes.insert(
                0, Note("CONTROLS", text + f" {hidden} more are in .controls." * (hidden > 0))
            )
        return grids, notes

    def _backdrop(self) -> plots.Backdrop | None:
        if self._curve.settings.smoother.deriv:
            return None
        return plots.scatter(self._sample, self._estimates.points, self._curve.controls is not None)
