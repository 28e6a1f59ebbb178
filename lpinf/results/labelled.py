"""Estimates beside the curve's own points: predictions, and the controls' coefficients."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats, Ints
from lpinf.estimation.linear_part import LinearPart
from lpinf.inference.intervals import Intervals
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.fit_notes import model_notes
from lpinf.report.layout import Layout, for_notebook
from lpinf.report.notes import Note
from lpinf.results.tidy import TidyResults, tidy_frame

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class _Labelled:
    """Intervals under the user's labels. `rows` gives each label's interval, or -1 for none."""

    def __init__(
        self, intervals: Intervals, rows: Ints, index: pd.Index[Any], alpha: float
    ) -> None:
        self._intervals, self._rows, self._index = intervals, rows, index
        self._default_alpha = alpha

    def _series(self, values: Floats) -> pd.Series[float]:
        return pd.Series(np.append(values, np.nan)[self._rows], self._index)

    def _level(self, alpha: float | None) -> float:
        return self._default_alpha if alpha is None else _checks.fraction("alpha", alpha)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Return confidence intervals in columns 0 and 1; by default at the fit's ``level``."""
        lower, upper = self._intervals.limits(self._level(alpha) / 2).T
        return pd.DataFrame({0: self._series(lower), 1: self._series(upper)})


class Prediction(_Labelled):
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
        """The estimates. Like calibrated intervals, they keep to the values that y can take."""
        return self._series(self._intervals.possible(self._intervals.value))

    @property
    def se_mean(self) -> pd.Series[float]:
        """Their standard errors."""
        return self._series(self._intervals.se)

    # The names in statsmodels' newer models.
    predicted, se = predicted_mean, se_mean

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the estimates, standard errors and intervals, under statsmodels' names."""
        limits = self.conf_int(alpha).set_axis(["mean_ci_lower", "mean_ci_upper"], axis=1)
        return pd.DataFrame({"mean": self.predicted_mean, "mean_se": self.se_mean, **limits})

    def tidy(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the columns of R's broom, with each new row's label as its ``term``."""
        tests = map(self._series, (self._intervals.statistic(), self._intervals.pvalues()))
        return tidy_frame(self._index, self.predicted, self.se, *tests, self.conf_int(alpha))

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str:
        return self.summary_frame().to_html(max_rows=20, show_dimensions=len(self._index) > 20)


class ControlResults(_Labelled, TidyResults):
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

    def __init__(self, fit: Fit, part: LinearPart) -> None:
        self._fit, self._about, kept = fit, fit.about, np.flatnonzero(~part.regression.redundant)
        self._part, self._covariance = part, part.covariance[np.ix_(kept, kept)]
        intervals = Intervals.of_controls(part, fit.about.settings.use_t)
        names = pd.Index(fit.about.data.names.controls)[kept]
        super().__init__(intervals, kept, names, fit.about.settings.alpha)

    def _needs_interval(self) -> bool:
        return False

    def _notes(self) -> list[Note]:
        return model_notes(self._fit, of_slopes=False)

    @property
    def params(self) -> pd.Series[float]:
        """The coefficients, by name."""
        return self._series(self._intervals.value)

    @property
    def bse(self) -> pd.Series[float]:
        """Their standard errors, robust to heteroskedasticity and to any clusters."""
        return self._series(self._intervals.se)

    @property
    def tvalues(self) -> pd.Series[float]:
        """`params` over `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series[float]:
        """Two-sided p-values against a true value of 0."""
        return self._series(self._intervals.pvalues())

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

    def summary(
        self, alpha: float | None = None, *, title: str | None = None, xname: tables.XNames = None
    ) -> Summary:
        """Return the table of all coefficients, dummies included; `xname` is as for the curve."""
        renamed = ControlResults(tables.renamed(self._fit, None, xname), self._part)
        return tables.as_summary(renamed._layout(alpha), title)

    def _layout(self, alpha: float | None) -> Layout:
        names = dict(zip(self._rows.tolist(), self._index, strict=True))
        grid = tables.coefficients_grid("Control", names, self._intervals, self._level(alpha))
        return Layout("", [], [grid], [note.text for note in self._notes()])

    def _repr_html_(self) -> str:
        return for_notebook(self._layout(None))

    def __repr__(self) -> str:
        return repr(self.to_frame())
