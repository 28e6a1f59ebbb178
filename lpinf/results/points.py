"""What every result offers: estimates by point, intervals, bands, tests and diagnostics."""

from __future__ import annotations

import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats
from lpinf.covariance.choice import name_of
from lpinf.inference.joint import JointTest, band_limits, sup_t_test
from lpinf.plots.canvas import Canvas
from lpinf.plots.diagnostics import draw_coverage
from lpinf.plots.fits import draw_fit
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.formatting import point_labels
from lpinf.report.layout import Layout, for_notebook
from lpinf.report.notes import Note
from lpinf.report.tables import Rename
from lpinf.results.coverage_table import coverage_table
from lpinf.results.tidy import TidyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary
    from statsmodels.stats.contrast import ContrastResults
    from typing_extensions import Self

# For each alternative, the column of limits that it leaves open.
_UNBOUNDED = {"two-sided": {}, "larger": {1: np.inf}, "smaller": {0: -np.inf}}


class PointResults(TidyResults):
    """Estimates at several points, of one centering."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._about = fit, fit.about

    @property
    def us(self) -> Self:
        """The result without bias correction, at the same bandwidths."""
        return type(self)(self._fit.with_centering("us"))

    @property
    def rbc(self) -> Self:
        """The result with robust bias correction, at the same bandwidths."""
        return type(self)(self._fit.with_centering("rbc"))

    @property
    def centering(self) -> str:
        """``"rbc"`` or ``"us"``."""
        return self._fit.centering

    @cached_property
    def model(self) -> Any:
        """The model, whose ``exog_names`` label the points, as ``summary_col`` expects."""
        model, axis = copy.copy(self._fit.model), self._about.data.axis
        names = pd.Series(
            [f"{axis.name} = {text}" for text in point_labels(axis, self._fit.points)]
        )
        repeats = names.groupby(names).cumcount()
        model.exog_names = [
            f"{name} ({count + 1})" if count else name
            for name, count in zip(names, repeats, strict=True)
        ]
        return model

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._about.n_dropped

    @property
    def use_t(self) -> bool:
        """Whether inference uses Student's t, with each point's own degrees of freedom."""
        return self._about.settings.use_t

    @property
    def interval(self) -> str:
        """``"plain"`` or ``"calibrated"``: the rule behind intervals, bands and p-values."""
        return self._about.settings.interval

    @property
    def vce(self) -> str:
        """The name of the covariance estimator."""
        return name_of(self._about.settings.covariance)

    @property
    def bwselect(self) -> str:
        """The name of the bandwidth selector, or ``"manual"``."""
        return self._fit.selector

    @property
    def _index(self) -> pd.Index[Any]:
        return self._about.data.axis.index(self._fit.points)

    def _series(self, values: Floats) -> pd.Series[float]:
        return pd.Series(values, self._index, copy=True)

    @property
    def params(self) -> pd.Series[float]:
        """The estimates, by evaluation point. Under RBC they are bias-corrected."""
        return self._series(self._fit.intervals.value)

    @property
    def bse(self) -> pd.Series[float]:
        """The standard errors of `params`."""
        return self._series(self._fit.intervals.se)

    @property
    def tvalues(self) -> pd.Series[float]:
        """`params` over `bse`."""
        return self.params / self.bse

    def _statistics(self) -> Floats:
        return self._fit.intervals.statistic()

    @property
    def pvalues(self) -> pd.Series[float]:
        """Two-sided p-values against 0: the least alpha at which `conf_int` excludes it."""
        return self._series(self._fit.intervals.pvalues())

    def conf_int(self, alpha: float | None = None, alternative: str = "two-sided") -> pd.DataFrame:
        """Return pointwise confidence intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level; by default that of the fit's ``level``.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` gives a lower bound, and ``"smaller"`` an upper one.
        """
        unbounded = _checks.choice("alternative", alternative, _UNBOUNDED)
        limits = self._fit.intervals.limits(self._alpha(alpha) / (2 - len(unbounded)))
        return self._limits_frame(limits, unbounded)

    def _limits_frame(self, limits: Floats, unbounded: dict[int, float]) -> pd.DataFrame:
        for column, bound in unbounded.items():
            limits[~np.isnan(limits[:, column]), column] = bound
        return pd.DataFrame(limits, self._index, [0, 1])

    def to_frame(self) -> pd.DataFrame:
        """Return a row per point, with nprobust's columns and this centering's interval.

        A calibrated interval adds its ``bias_allowance``, which joins the standard error in
        squares, and the estimate's ``skewness``, towards which it is longer.
        """
        fit, limits = self._fit, self._fit.intervals.limits(self._alpha(None) / 2)
        us, rbc = fit.estimates["us"], fit.estimates["rbc"]
        return pd.DataFrame(
            {
                "eval": self._index,
                "h": np.nan if fit.groups else fit.part.widths.h,
                "b": np.nan if fit.groups else fit.part.widths.b,
                "N": fit.size,
                "tau_us": us.value,
                "tau_bc": rbc.value,
                "se_us": np.sqrt(us.variance),
                "se_rb": np.sqrt(rbc.variance),
                "ci_lower": limits[:, 0],
                "ci_upper": limits[:, 1],
                **self._fit.intervals.columns(),
            }
        )

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`."""
        return pd.DataFrame(self._fit.covariance(), self._index, self._index, copy=True)

    def conf_band(
        self, alpha: float | None = None, seed: int = 0, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """Return a band that covers the curve at all evaluation points at once.

        Parameters
        ----------
        alpha : float, optional
            As in `conf_int`.
        seed : int
            For the 40,000 normal draws from which the critical value is taken.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` gives a lower bound for the whole curve, and ``"smaller"`` an upper one.

        Notes
        -----
        This is the sup-t band. With ``use_t``, each point takes the t quantile whose tail
        probability is that of the normal critical value.
        """
        alpha, seed = self._alpha(alpha), _checks.integer("seed", seed, 0)
        unbounded = _checks.choice("alternative", alternative, _UNBOUNDED)
        intervals, sides = self._fit.intervals, 2 - len(unbounded)
        limits = band_limits(intervals, self._fit.covariance(), alpha, seed, sides)
        return self._limits_frame(limits, unbounded)

    def joint_test(self, seed: int = 0) -> JointTest:
        """Test that the curve is 0 at every point, by the largest absolute t statistic.

        It rejects when `conf_band` excludes 0 somewhere, and suits a fine grid or few clusters
        better than `wald_test` does. Points with no standard error are left out.
        """
        seed = _checks.integer("seed", seed, 0)
        return sup_t_test(self._fit.intervals, self._fit.covariance(), seed)

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear restrictions on `params`, each by itself.

        Parameters
        ----------
        r_matrix : array_like, tuple or str
            R, with a column per point, for R params = 0; a tuple (R, q); or a string such as
            ``"p0 = p2"``, in which the points are ``p0``, ``p1``, ... in their order.

        Notes
        -----
        With ``use_t``, each restriction has the fewest degrees of freedom among its own points.
        """
        from lpinf.results.contrasts import t_test

        return t_test(self._fit, r_matrix)

    def wald_test(
        self, r_matrix: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear restrictions on `params` jointly; by default, that all are 0.

        `r_matrix` is as in `t_test`. Redundant restrictions are left out, and contradictory ones
        refused. The statistic is chi-squared, or F with `use_f`, which by default is ``use_t``.
        Without `scalar` it is a 1 by 1 array. For many points or few clusters, prefer `joint_test`.
        """
        from lpinf.results.contrasts import wald_test

        return wald_test(self._fit, r_matrix, use_f, scalar)

    def f_test(self, r_matrix: Any = None) -> ContrastResults:
        """Return `wald_test` as an F test.

        Without ``use_t``, ``df_denom`` is infinite, and the p-value is that of chi-squared.
        """
        return self.wald_test(r_matrix, use_f=True)

    def coverage_error(self, tau: float = 0.5) -> pd.DataFrame:
        """Estimate how often each interval of `conf_int` covers the truth.

        Parameters
        ----------
        tau : float
            The weight of over-coverage in ``loss``; under-coverage has weight 1 - tau.

        Returns
        -------
        DataFrame
            A row for each point, with these columns.

            ``predicted_coverage``
                An estimate: the manual's page on coverage says how good.
            ``verdict``
                ``"biased"`` if that is over 5 points short and the data show the bias. Otherwise
                ``"uncertain"`` if there is a ``reason`` for doubt, and else ``"ok"``.
            ``coverage_error``, ``studentization``, ``bias``, ``interaction``
                Predicted minus nominal coverage, and the three parts that sum to it.
            ``bias_ratio``
                The bias over the standard error: its root mean square, with its sign.
            ``n_eff``, ``dof``
                The number of equally weighted rows that would be as informative about the
                variance, and Satterthwaite's degrees of freedom.
            ``boundary``, ``zeta``, ``rate``
                Whether an end of the data cuts the window; the bias exponent there; and the a of
                the best attainable coverage error, n^(-a).
            ``loss``
                The check loss of the coverage error.
            ``reason``
                The first that holds of a ``"jump"`` nearby, a ``"gap"`` in x, ``"bias"``, a
                ``"heap"`` in x under a derivative, too much ``"skewness"``, ``"possible bias"``
                and too small a ``"window"``; or empty.
            ``bias_allowance``, ``skewness``
                For a calibrated interval, as in `to_frame`.
        """
        table = coverage_table(self._fit, self._fit.parts, self._alpha(None), tau)
        return table.set_axis(self._index)

    def _specification(self) -> dict[str, str]:
        deriv = self._about.settings.smoother.deriv
        word = {0: "level", 1: "slope"}.get(deriv, f"derivative {deriv}")
        word += tables.per_period(self._about) * (deriv > 0)
        return tables.estimand_rows(self._fit, word)

    def _notes(self) -> list[Note]:
        """Return all that the summary says under its table."""
        return tables.sample_tables(self._fit, self._alpha(None))[1]

    def _layout(self, alpha: float, rename: Rename) -> Layout:
        """Return the summary's content, under the names that `rename` gives the fit."""
        fit = rename(self._fit)
        facts = tables.data_facts(fit.about, self.n_dropped) + tables.method_facts(fit, alpha)
        grids, notes = tables.sample_tables(fit, alpha)
        return Layout(fit.about.title, facts, grids, [note.text for note in notes])

    def summary(
        self,
        alpha: float | None = None,
        *,
        title: str | None = None,
        yname: str | None = None,
        xname: tables.XNames = None,
    ) -> Summary:
        """Return the table, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Parameters
        ----------
        alpha : float, optional
            As in `conf_int`.
        title : str, optional
        yname : str, optional
            What to call the dependent variable.
        xname : str, list of str or mapping, optional
            What to call the smoothed variable. A list goes on to the controls in the table. A
            mapping renames any of them.
        """
        rename = partial(tables.renamed, yname=yname, xname=xname)
        return tables.as_summary(self._layout(self._alpha(alpha), rename), title)

    def plot_coverage(self, ax: Axes | None = None) -> Figure:
        """Draw each point's predicted coverage and verdict, and return the Figure."""
        alpha, points = self._alpha(None), self._fit.points
        canvas, diagnosis = Canvas(ax, self._about.data), self._fit.diagnose(alpha)
        return draw_coverage(canvas, points, diagnosis.predicted, diagnosis.verdict, 1 - alpha)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        band: bool = False,
        data: bool | None = None,
        label: str | None = None,
        color: str | None = None,
        whole: bool = False,
    ) -> Figure:
        """Draw the curve with its intervals, and return the Figure. Needs matplotlib.

        If the fit had no ``eval``, the curve is estimated on a fine grid where the data are, and
        the figure says what it leaves out. Intervals that the summary would mark are hatched, and
        very long ones may run off the axes.

        Parameters
        ----------
        ax : Axes, optional
            To add the curve to other results; each gets its own colour and line style. Pandas'
            axes for a regular series forget its time zone, so give both the same one.
        alpha : float, optional
            As in `conf_int`.
        band : bool
            Whether to draw `conf_band` in place of the pointwise intervals.
        data : bool, optional
            Whether to draw the data too: rows or binned means, a histogram for a density, and a
            strip of the values of x for derivatives and differences. By default they are drawn for
            the first curve on the axes.
        label : str, optional
            The curve's name in the legend.
        color : str, optional
        whole : bool
            Whether to draw the whole range of x, with its thin tails and its gaps.
        """
        alpha, band = self._alpha(alpha), _checks.flag("band", band)
        data = None if data is None else _checks.flag("data", data)
        return draw_fit(
            self._fit, ax, alpha, band, data, _checks.flag("whole", whole), label, color
        )

    def __repr__(self) -> str:
        count = len(self._fit.points)
        points = "1 point" if count == 1 else f"{count} points"
        return (
            f"<{type(self).__name__}: {self._about.quantity}, {points} of "
            f"{self._about.data.names.x}, n={self.nobs}, {self.centering.upper()}, "
            f"{self.bwselect}, {self.vce}; see .summary()>"
        )

    def _repr_html_(self) -> str:
        return for_notebook(self._layout(self._alpha(None), lambda fit: fit))
