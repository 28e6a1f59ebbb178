"""Tests of linear restrictions, as statsmodels' objects. Imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from lpinf import _checks
from lpinf._types import Floats
from lpinf.data.restrictions import read_restrictions
from lpinf.estimation.contrast import Contrast
from lpinf.inference.intervals import Intervals
from lpinf.inference.joint import CONTRADICTION, wald_statistic
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.formatting import name_points
from lpinf.report.layout import Grid
from lpinf.report.summary import TextSafeTable
from lpinf.results.tidy import tidy_frame


class _TTest(ContrastResults):  # type: ignore[misc]
    """statsmodels' results of t tests, with the limits and statistics of the fit's own rule."""

    def __init__(self, intervals: Intervals, target: Floats) -> None:
        self._intervals, effect, t = intervals, intervals.value, intervals.statistic(target)
        self._target = target
        if intervals.dof is None:
            super().__init__(effect=effect, statistic=t, sd=intervals.se, distribution="norm")
        else:
            dof = intervals.dof if np.ptp(intervals.dof) else float(intervals.dof[0])
            super().__init__(effect=effect, t=t, sd=intervals.se, df_denom=dof)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the limits of each effect, in two columns."""
        return self._intervals.limits(alpha / 2)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each restriction, with the columns of R's broom."""
        t, p = self._intervals.statistic(self._target), self._intervals.pvalues(self._target)
        return tidy_frame(self.c_names, self.effect, self.sd, t, p, self.conf_int(alpha))

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> TextSafeTable:
        """Return the table, in which `xname` names the restrictions."""
        names = self.c_names if xname is None else [xname] if isinstance(xname, str) else xname
        if len(names) != len(self.effect):
            raise ValueError(
                f"xname must name the {len(self.effect)} restrictions; got {len(names)} names."
            )
        alpha, rows = _checks.fraction("alpha", alpha), dict(enumerate(map(str, names)))
        grid = tables.coefficients_grid("", rows, self._intervals, alpha, self._target)
        # The headers are statsmodels', by which programs may read the table.
        headers = ["", "coef", "std err", *grid.headers[3:]]
        usual = "Test for Constraints"
        if self._intervals.columns():
            usual += f" ({headers[3]} and the limits allow for bias; std err does not)"
        return TextSafeTable(Grid(headers, grid.rows, usual if title is None else title))

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class _WaldTest(ContrastResults):  # type: ignore[misc]
    """statsmodels' results of a chi-squared test or, given `dof`, of an F test."""

    def __init__(self, chi2: float, rank: int, dof: float | None, scalar: bool) -> None:
        value = chi2 if scalar else np.array([[chi2]])
        if dof is None:
            super().__init__(statistic=value, df_denom=rank, distribution="chi2")
        else:
            super().__init__(F=value / rank, df_denom=dof, df_num=rank)
        if dof == np.inf:
            self.pvalue = stats.chi2.sf(chi2, rank)
        self._df = str(rank) if dof is None else f"{rank}, {dof:.3g}"

    def _repr_html_(self) -> str:
        row = [f"{np.squeeze(self.statistic):.2f}", self._df, f"{self.pvalue:.3f}"]
        grid = Grid([self.distribution, "df", "p-value"], [row], "Wald test")
        return TextSafeTable(grid).as_html()


def _contrast(fit: Fit, matrix: Floats, jointly: bool) -> Contrast:
    """Return R theta, unless it has no standard error."""
    se = fit.intervals.se
    lacking = (matrix != 0).any(axis=0) & np.isnan(se)
    if lacking.any():
        where = name_points(fit.about.data.axis, fit.points, lacking)
        raise ValueError(f"The test involves {where}, where there is no standard error.")
    contrast = Contrast.of(fit.estimate, matrix, jointly)
    if np.any(contrast.variance <= 1e-14 * (np.abs(matrix) @ np.nan_to_num(se)) ** 2):
        raise ValueError("A restriction has a standard error of 0, so it cannot be tested.")
    return contrast


def t_test(fit: Fit, r_matrix: Any) -> ContrastResults:
    """Test each restriction by itself."""
    matrix, target = read_restrictions(r_matrix, len(fit.covariance()))
    return _TTest(fit.rule(_contrast(fit, matrix, jointly=False)), target)


def wald_test(fit: Fit, r_matrix: Any, use_f: bool | None, scalar: bool) -> ContrastResults:
    """Test the restrictions jointly."""
    use_f = fit.about.settings.use_t if use_f is None else _checks.flag("use_f", use_f)
    count, lacking = len(fit.covariance()), np.isnan(fit.intervals.se)
    given = np.eye(count)[~lacking | lacking.all()] if r_matrix is None else r_matrix
    matrix, target = read_restrictions(given, count)
    contrast = _contrast(fit, matrix, jointly=True)
    intervals = fit.rule(contrast)
    if target.any():
        # A point that is given twice has one value.
        _, distinct = np.unique(fit.points, return_inverse=True)
        size = np.abs(matrix).max(axis=1)
        rows, wanted = matrix @ np.eye(count)[distinct] / size[:, None], target / size
        nearest = rows @ np.linalg.lstsq(rows, wanted, rcond=None)[0]
        if np.abs(nearest - wanted).max() > 1e-9 * np.abs(wanted).max():
            raise ValueError(CONTRADICTION)
    statistic, rank = wald_statistic(intervals.value, target, intervals.joint_covariance(contrast))
    if rank == 1:
        # One restriction is a t test, which can allow for skewness too.
        statistic = float(intervals.statistic(target)[0] ** 2)
    dof = np.inf if intervals.dof is None else float(intervals.dof.min())
    return _WaldTest(statistic, rank, dof if use_f else None, _checks.flag("scalar", scalar))
