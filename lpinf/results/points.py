"""What every result offers: estimates by point, intervals, bands and tests."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from lpinf import _checks, plots
from lpinf._types import Floats, Mask
from lpinf.covariance.choice import name_of
from lpinf.data.restrictions import read_restrictions
from lpinf.estimation.estimates import Estimates
from lpinf.inference import joint
from lpinf.report.description import Description
from lpinf.report.formatting import name_points, point_labels
from lpinf.report.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary
    from statsmodels.stats.contrast import ContrastResults

Result = TypeVar("Result", bound="PointResults")


class PointResults(ABC):
    """Estimates at several points, of one centering."""

    def __init__(self, estimates: Estimates, about: Description, centering: str) -> None:
        self._estimates, self._about, self._centering = estimates, about, centering

    def _with_centering(self: Result, centering: str) -> Result:
        other = copy.copy(self)
        other._centering = centering
        return other

    @property
    def us(self: Result) -> Result:
        """The result without bias correction, at the same bandwidths."""
        return self._with_centering("us")

    @property
    def rbc(self: Result) -> Result:
        """The result with robust bias correction, at the same bandwidths."""
        return self._with_centering("rbc")

    @property
    def centering(self) -> str:
        """``"rbc"`` or ``"us"``."""
        return self._centering

    @cached_property
    def model(self) -> Any:
        """The model, whose ``exog_names`` label the points, as ``summary_col`` expects."""
        model, axis = copy.copy(self._about.model), self._about.data.axis
        names = pd.Series(
            [f"{axis.name} = {text}" for text in point_labels(axis, self._estimates.points)]
        )
        repeats = names.groupby(names).cumcount()
        model.exog_names = [
            f"{name} ({count + 1})" if count else name
            for name, count in zip(names, repeats, strict=True)
        ]
        return model

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._about.data.sample.n

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._about.data.n_dropped

    @property
    def use_t(self) -> bool:
        """Whether inference uses Student's t, with each point's own degrees of freedom."""
        return self._about.use_t

    @property
    def vce(self) -> str:
        """The name of the covariance estimator."""
        return name_of(self._about.settings.covariance)

    @property
    def bwselect(self) -> str:
        """The name of the bandwidth selector, or ``"manual"``."""
        return self._about.selector

    @property
    def _index(self) -> pd.Index[Any]:
        return self._about.data.axis.index(self._estimates.points)

    @property
    def _value(self) -> Floats:
        return self._estimates.value[self._centering]

    @property
    def _se(self) -> Floats:
        return np.sqrt(self._estimates.variance[self._centering])

    @property
    def _dof(self) -> Floats | None:
        return self._estimates.dof(self._centering) if self.use_t else None

    @property
    def _t(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._value / self._se

    def _series(self, values: Floats) -> pd.Series[float]:
        return pd.Series(values, self._index, copy=True)

    @property
    def params(self) -> pd.Series[float]:
        """The estimates, by evaluation point. Under RBC they are bias-corrected."""
        return self._series(self._value)

    @property
    def bse(self) -> pd.Series[float]:
        """The standard errors of `params`."""
        return self._series(self._se)

    @property
    def tvalues(self) -> pd.Series[float]:
        """`params` over `bse`."""
        return self._series(self._t)

    @property
    def pvalues(self) -> pd.Series[float]:
        """Two-sided p-values against a true value of 0."""
        return self._series(2 * joint.upper_tail(np.abs(self._t), self._dof))

    def _alpha(self, alpha: float | None) -> float:
        return self._about.settings.alpha if alpha is None else _checks.fraction("alpha", alpha)

    def _limits(self, tail: float) -> Floats:
        margin = joint.critical_value(tail, self._dof) * self._se
        return np.column_stack([self._value - margin, self._value + margin])

    def conf_int(self, alpha: float | None = None, alternative: str = "two-sided") -> pd.DataFrame:
        """Return pointwise confidence intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level; by default that of the fit's ``level``.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` gives a lower bound, and ``"smaller"`` an upper one.
        """
        side = _checks.choice("alternative", alternative, ("two-sided", "larger", "smaller"))
        limits = self._limits(self._alpha(alpha) / (2 if side == "two-sided" else 1))
        if side != "two-sided":
            column, bound = (1, np.inf) if side == "larger" else (0, -np.inf)
            limits[~np.isnan(limits[:, column]), column] = bound
        return pd.DataFrame(limits, self._index, [0, 1])

    def to_frame(self) -> pd.DataFrame:
        """Return a row per point, with nprobust's columns and this centering's interval."""
        found, limits = self._estimates, self._limits(self._alpha(None) / 2)
        return pd.DataFrame(
            {
                "eval": self._index,
                "h": found.h,
                "b": found.b,
                "N": found.size,
                "tau_us": found.value["us"],
                "tau_bc": found.value["rbc"],
                "se_us": np.sqrt(found.variance["us"]),
                "se_rb": np.sqrt(found.variance["rbc"]),
                "ci_lower": limits[:, 0],
                "ci_upper": limits[:, 1],
            }
        )

    def _check_matrix_size(self) -> None:
        count = len(self._estimates.points)
        if count > _checks.MAX_COVARIANCE_POINTS:
            raise ValueError(
                f"A covariance matrix of {count:,} points is above the limit of "
                f"{_checks.MAX_COVARIANCE_POINTS:,}. Evaluate at fewer points."
            )

    def _covariance(self) -> Floats:
        self._check_matrix_size()
        return self._estimates.covariance(self._centering)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        return pd.DataFrame(self._covariance(), self._index, self._index, copy=True)

    def _largest_draws(self, seed: int) -> Floats:
        return joint.largest_of_normals(self._covariance(), _checks.integer("seed", seed, 0))

    def conf_band(self, alpha: float | None = None, seed: int = 0) -> pd.DataFrame:
        """Return a band that covers the curve at all evaluation points at once.

        Parameters
        ----------
        alpha : float, optional
            As in `conf_int`.
        seed : int
            For the 40,000 normal draws from which the critical value is taken.

        Notes
        -----
        This is the sup-t band. With ``use_t``, each point takes the t quantile whose tail
        probability is that of the normal critical value.
        """
        alpha = self._alpha(alpha)
        draws = self._largest_draws(seed)
        tail = float(joint.upper_tail(np.quantile(draws, [1 - alpha]), None)[0])
        # The band lies between the pointwise interval and Bonferroni's, whatever the draws.
        tail = float(np.clip(tail, alpha / 2 / max(int(np.sum(self._se > 0)), 1), alpha / 2))
        return pd.DataFrame(self._limits(tail), self._index, [0, 1])

    def joint_test(self, seed: int = 0) -> joint.JointTest:
        """Test that the curve is 0 at every point, by the largest absolute t statistic.

        It rejects when `conf_band` excludes 0 somewhere, and suits a fine grid or few clusters
        better than `wald_test` does. Points with no standard error are left out.
        """
        usable = self._se > 0
        if not usable.any():
            raise ValueError("No point has a positive standard error, so there is nothing to test.")
        size = np.abs(self._t)
        smallest_tail = joint.upper_tail(size, self._dof)[usable].min()
        pvalue = np.mean(self._largest_draws(seed) >= joint.critical_value(smallest_tail, None))
        pvalue = np.clip(pvalue, 2 * smallest_tail, 2 * smallest_tail * usable.sum())
        return joint.JointTest(float(size[usable].max()), float(pvalue))

    def _contrast(self, r_matrix: Any) -> tuple[Floats, Floats, Floats, Mask]:
        """Return R theta, q, the covariance of R theta, and which points each row involves."""
        self._check_matrix_size()
        matrix, target = read_restrictions(r_matrix, len(self._value))
        used = (matrix != 0).any(axis=0)
        lacking = used & np.isnan(self._se)
        if lacking.any():
            where = name_points(self._about.data.axis, self._estimates.points, lacking)
            raise ValueError(f"The test involves {where}, where there is no standard error.")
        weights = matrix[:, used]
        covariance = weights @ self._covariance()[np.ix_(used, used)] @ weights.T
        if np.any(np.diag(covariance) <= 1e-14 * (np.abs(weights) @ self._se[used]) ** 2):
            raise ValueError("A restriction has a standard error of 0, so it cannot be tested.")
        return weights @ self._value[used], target, covariance, matrix != 0

    def _least_dof(self, involved: Mask) -> float | None:
        return None if self._dof is None else float(self._dof[involved.any(axis=0)].min())

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear restrictions on `params`, each by itself.

        Parameters
        ----------
        r_matrix : array_like, tuple or str
            R, with a column per point, for R params = 0; a tuple (R, q); or a string such as
            ``"p0 = p2"``, in which the points are ``p0``, ``p1``, ... in their order.

        Notes
        -----
        With ``use_t``, the degrees of freedom are the fewest among the points involved.
        """
        from statsmodels.stats.contrast import ContrastResults

        effect, target, covariance, involved = self._contrast(r_matrix)
        sd, dof = np.sqrt(np.diag(covariance)), self._least_dof(involved)
        if dof is None:
            return ContrastResults(
                effect=effect, statistic=(effect - target) / sd, sd=sd, distribution="norm"
            )
        return ContrastResults(effect=effect, t=(effect - target) / sd, sd=sd, df_denom=dof)

    def wald_test(self, r_matrix: Any = None) -> ContrastResults:
        """Test linear restrictions on `params` jointly; by default, that all are 0.

        `r_matrix` is as in `t_test`. Redundant restrictions are left out. The statistic is
        chi-squared, or F with ``use_t``. For many points or few clusters, prefer `joint_test`.
        """
        from statsmodels.stats.contrast import ContrastResults

        self._check_matrix_size()
        every = (
            np.eye(len(self._value))[~np.isnan(self._se) | np.isnan(self._se).all()]
            if r_matrix is None
            else r_matrix
        )
        effect, target, covariance, involved = self._contrast(every)
        (statistic, rank), dof = (
            joint.wald_statistic(effect - target, covariance),
            self._least_dof(involved),
        )
        if dof is None:
            return ContrastResults(
                chi2=statistic,
                statistic=statistic,
                df_denom=rank,
                distribution="chi2",
                distargs=(rank,),
            )
        return ContrastResults(F=statistic / rank, df_denom=dof, df_num=rank)

    @abstractmethod
    def _layout(self, alpha: float) -> Layout: ...

    def summary(self, alpha: float | None = None) -> Summary:
        """Return the table, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""
        return self._layout(self._alpha(alpha)).as_summary()

    def _backdrop(self) -> plots.Backdrop | None:
        """Return the data to draw behind the curve."""
        return None

    def _quantity(self) -> str:
        return self._about.quantity

    def _compared_with_zero(self) -> bool:
        return self._about.settings.smoother.deriv > 0

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        band: bool = False,
        data: bool | None = None,
        label: str | None = None,
        color: str | None = None,
    ) -> Figure:
        """Draw the curve with its intervals, and return the Figure. Needs matplotlib.

        Parameters
        ----------
        ax : Axes, optional
            To add the curve to other results; each gets its own colour and line style.
        alpha : float, optional
            As in `conf_int`.
        band : bool
            Whether to draw `conf_band` in place of the pointwise intervals.
        data : bool, optional
            Whether to draw the data too, as binned means in a large sample. By default they are
            drawn for the first curve on the axes. Derivatives and differences have none.
        label : str, optional
            The curve's name in the legend.
        color : str, optional
        """
        alpha, band = self._alpha(alpha), _checks.flag("band", band)
        axes = plots.axes_for(ax)
        with_data = not plots.count_curves(axes) if data is None else _checks.flag("data", data)
        limits = self.conf_band(alpha) if band else self.conf_int(alpha)
        kind = f"{100 * (1 - alpha):g}% " + ("simultaneous band" if band else "pointwise interval")
        curve = plots.CurveView(self._estimates.points, self._value, limits.to_numpy(), kind)
        plots.draw_curve(
            axes,
            self._about.data.axis,
            curve,
            self._backdrop() if with_data else None,
            self._about.label if label is None else label,
            color,
        )
        return plots.finish(
            axes, self._about.data.axis, self._quantity(), self._compared_with_zero()
        )

    def __repr__(self) -> str:
        count = len(self._estimates.points)
        return (
            f"<{type(self).__name__}: {self._quantity()}, {count} point{'s' * (count != 1)} of "
            f"{self._about.data.names.x}, n={self.nobs}, {self._centering.upper()}, "
            f"{self.bwselect}, {self.vce}; see .summary()>"
        )
