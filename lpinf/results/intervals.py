"""Estimates beside the curve's own points: predictions, and the controls' coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats
from lpinf.estimation.controls import Controls
from lpinf.inference import joint
from lpinf.report import tables
from lpinf.report.description import Description
from lpinf.report.formatting import format_numbers
from lpinf.report.layout import Grid

CONTROLS_SHOWN = 20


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
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> res = lpinf.lprobust("foodexp ~ income", df)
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
    >>> from statsmodels.datasets import grunfeld
    >>> import lpinf
    >>> df = grunfeld.load_pandas().data
    >>> res = lpinf.lprobust("invest ~ value + capital", df, eval=[200, 600], h=900)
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
            2 * joint.upper_tail(np.abs(np.asarray(self.tvalues, float)), self._dof), self._index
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
        frame, rows = self.to_frame(alpha).head(CONTROLS_SHOWN), []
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
