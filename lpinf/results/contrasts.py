"""Tests of linear restrictions, as statsmodels' objects. Imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from lpinf import _checks
from lpinf._types import Floats
from lpinf.data.restrictions import read_restrictions
from lpinf.estimation.estimates import Estimates
from lpinf.inference.intervals import Intervals
from lpinf.inference.joint import CONTRADICTION, wald_statistic
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.formatting import name_points
from lpinf.report.layout import Grid
from lpinf.report.summary import TextSafeTable


class _TTest(ContrastResults):  # type: ignore[misc]
    """statsmodels' results of t tests, with the limits and statistics of the fit's own rule."""

    def __init__(self, found: Intervals, target: Floats) -> None:
        self._intervals, effect, t = found, found.value, found.statistic(target)
        self._target = target
        if found.dof is None:
            super().__init__(effect=effect, statistic=t, sd=found.se, distribution="norm")
        else:
            dof = found.dof if np.ptp(found.dof) else float(found.dof[0])
            super().__init__(effect=effect, t=t, sd=found.se, df_denom=dof)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the limits of each effect, in two columns."""
        return self._intervals.limits(alpha / 2)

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


def _contrasts(fit: Fit[Estimates], matrix: Floats, jointly: bool) -> tuple[Intervals, Floats]:
    """Return the intervals of R theta, and its covariance."""
    points, used = fit.intervals, (matrix != 0).any(axis=0)
    lacking = used & np.isnan(points.se)
    if lacking.any():
        where = name_points(fit.about.data.axis, fit.estimates.points, lacking)
        raise ValueError(f"The test involves {where}, where there is no standard error.")
    weights = matrix[:, used]
    covariance = weights @ fit.covariance()[np.ix_(used, used)] @ weights.T
    if np.any(np.diag(covariance) <= 1e-14 * (np.abs(weights) @ points.se[used]) ** 2):
        raise ValueError("A restriction has a standard error of 0, so it cannot be tested.")
    found, covariance = points.combine(matrix, covariance)
    if points.dof is None or found.dof is None:
        return found, covariance
    # Between points the mean of any fixed effects cancels, and takes its degrees of freedom along.
    estimates, centering = fit.estimates, fit.centering
    left = points.dof * np.minimum(estimates.window_dof(centering) / estimates.dof(centering), 1)
    involved = matrix != 0
    several = used.sum() > 1 if jointly else involved.sum(axis=1) > 1
    dof = np.where(several, np.where(involved, left, np.inf).min(axis=1), found.dof)
    return replace(found, dof=dof), covariance


def t_test(fit: Fit[Estimates], r_matrix: Any) -> ContrastResults:
    """Test each restriction by itself."""
    matrix, target = read_restrictions(r_matrix, len(fit.covariance()))
    return _TTest(_contrasts(fit, matrix, jointly=False)[0], target)


def wald_test(
    fit: Fit[Estimates], r_matrix: Any, use_f: bool | None, scalar: bool
) -> ContrastResults:
    """Test the restrictions jointly."""
    use_f = fit.about.settings.use_t if use_f is None else _checks.flag("use_f", use_f)
    count, lacking = len(fit.covariance()), np.isnan(fit.intervals.se)
    given = np.eye(count)[~lacking | lacking.all()] if r_matrix is None else r_matrix
    matrix, target = read_restrictions(given, count)
    found, covariance = _contrasts(fit, matrix, jointly=True)
    if target.any():
        # A point that is given twice has one value.
        _, distinct = np.unique(fit.estimates.points, return_inverse=True)
        size = np.abs(matrix).max(axis=1)
        rows, wanted = matrix @ np.eye(count)[distinct] / size[:, None], target / size
        nearest = rows @ np.linalg.lstsq(rows, wanted, rcond=None)[0]
        if np.abs(nearest - wanted).max() > 1e-9 * np.abs(wanted).max():
            raise ValueError(CONTRADICTION)
    statistic, rank = wald_statistic(found.value, target, covariance)
    if rank == 1:
        # One restriction is a t test, which can allow for skewness too.
        statistic = float(found.statistic(target)[0] ** 2)
    dof = np.inf if found.dof is None else float(found.dof.min())
    return _WaldTest(statistic, rank, dof if use_f else None, _checks.flag("scalar", scalar))
