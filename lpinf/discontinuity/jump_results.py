"""Results of a regression discontinuity."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats
from lpinf.covariance.choice import name_of
from lpinf.data.further import read_terms
from lpinf.data.terms import caller_namespace
from lpinf.discontinuity import jump_tables
from lpinf.discontinuity.balance import BalanceTest
from lpinf.discontinuity.confidence_set import AndersonRubinSet
from lpinf.discontinuity.jump_fit import JumpFit, jumps_of
from lpinf.discontinuity.jump_notes import anderson_rubin, result_notes
from lpinf.discontinuity.jump_plot import draw_jump
from lpinf.discontinuity.jump_report import DiscontinuityBandwidths, selector_names
from lpinf.discontinuity.jump_verdicts import sides_of
from lpinf.discontinuity.manipulation import ManipulationTest
from lpinf.discontinuity.sensitivity import SensitivityResults
from lpinf.plots.canvas import Canvas
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.layout import for_notebook
from lpinf.report.notes import Note
from lpinf.results.coverage_table import coverage_table
from lpinf.results.tidy import TidyResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary
    from typing_extensions import Self


class JumpResults(TidyResults):
    """One estimate under one centering: a discontinuity, or the difference of two."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._about, self._jumps = fit, fit.about, jumps_of(fit)

    @property
    def centering(self) -> str:
        """``"rbc"``, or ``"us"`` for the conventional result."""
        return self._fit.centering

    @property
    def us(self) -> Self:
        """The conventional result, without bias correction, at the same bandwidths."""
        return type(self)(self._fit.with_centering("us"))

    @property
    def rbc(self) -> Self:
        """The result with robust bias correction, at the same bandwidths."""
        return type(self)(self._fit.with_centering("rbc"))

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return self._about.n_dropped

    @property
    def use_t(self) -> bool:
        """Whether inference uses Student's t."""
        return self._about.settings.use_t

    @property
    def vce(self) -> str:
        """The name of the covariance estimator."""
        return name_of(self._about.settings.covariance)

    @property
    def bwselect(self) -> str:
        """The name of the bandwidth selector, or ``"manual"``."""
        return self._jumps[0].selector

    @property
    def params(self) -> pd.Series[float]:
        """The estimate on which `conf_int` is centred: bias-corrected, except under `us`."""
        return pd.Series(self._fit.intervals.value, ["RD effect"], copy=True)

    @property
    def bse(self) -> pd.Series[float]:
        """Its standard error."""
        return pd.Series(self._fit.intervals.se, self.params.index, copy=True)

    @property
    def tvalues(self) -> pd.Series[float]:
        """`params` over `bse`."""
        return self.params / self.bse

    def _statistics(self) -> Floats:
        return self._fit.intervals.statistic()

    @property
    def pvalues(self) -> pd.Series[float]:
        """The two-sided p-value against 0."""
        return pd.Series(self._fit.intervals.pvalues(), self.params.index)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the confidence interval in columns 0 and 1; by default at the fit's ``level``."""
        return pd.DataFrame(self._fit.intervals.limits(self._alpha(alpha) / 2), self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """Return the variance of `params`, as a matrix of one entry."""
        return pd.DataFrame([self.bse**2], self.params.index)

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return one row: each side's h, b and rows within h; the estimates; and `conf_int`.

        A calibrated interval adds its ``bias_allowance`` and ``skewness``, as for a curve.
        """
        windows, *others = (jump_tables.window_columns(j.design, j.widths) for j in self._jumps)
        for other in others:
            windows = {k: v + other[k] if k[0] == "n" else np.nan for k, v in windows.items()}
        us, rbc = self._fit.estimates["us"], self._fit.estimates["rbc"]
        low, high = self._fit.intervals.limits(self._alpha(alpha) / 2).T
        estimates = {"tau_us": us.value, "tau_bc": rbc.value}
        errors = {"se_us": np.sqrt(us.variance), "se_rb": np.sqrt(rbc.variance)}
        interval = {"ci_lower": low, "ci_upper": high} | self._fit.intervals.columns()
        return pd.DataFrame(windows | estimates | errors | interval)

    def coverage_error(self, tau: float = 0.5) -> pd.DataFrame:
        """Estimate how often `conf_int` covers the truth, under any selector.

        It returns one row, with the ``predicted_coverage``, the ``verdict`` and the other columns
        of a curve's ``coverage_error``. The prediction takes a first stage to be strong, so under
        a weak one the verdict is not ``ok``.

        Parameters
        ----------
        tau : float
            The weight of over-coverage in ``loss``; under-coverage has weight 1 - tau.
        """
        table = coverage_table(self._fit, sides_of(self._fit), self._alpha(None), tau)
        if table.verdict[0] == "ok" and any(jump.is_weak for jump in jumps_of(self._fit)):
            table = table.assign(verdict="uncertain", reason="weak first stage")
        return table.set_axis(self.params.index)

    def summary(
        self,
        alpha: float | None = None,
        *,
        title: str | None = None,
        yname: str | None = None,
        xname: tables.XNames = None,
    ) -> Summary:
        """Return the table, in the formats and with the arguments of a curve's summary."""
        fit = tables.renamed(self._fit, yname, xname)
        return tables.as_summary(jump_tables.fit_layout(fit, self._alpha(alpha)), title)

    def _specification(self) -> dict[str, str]:
        return jump_tables.specification(self._fit)

    def _notes(self) -> list[Note]:
        """Return all that the summary says under its table."""
        return result_notes(self._fit, self._alpha(None))

    def _repr_html_(self) -> str:
        return for_notebook(jump_tables.fit_layout(self._fit, self._alpha(None)))

    def __repr__(self) -> str:
        what = ", ".join(filter(None, [self._about.quantity, self._about.label]))
        return (
            f"<{type(self).__name__}: {what}, n={self.nobs}, {self.centering.upper()}, "
            f"{self.bwselect}, {self.vce}; see .summary()>"
        )


class DiscontinuityResults(JumpResults):
    """A regression discontinuity or kink, as `rdrobust` returns it.

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> x, e = np.random.default_rng(0).uniform(-1, 1, (2, 5000))
    >>> res = lpinf.rdrobust("y ~ x", {"x": x, "y": x + 3 * (x >= 0) + e}, h=0.5)
    >>> res.conf_int().round().values.tolist()
    [[3.0, 3.0]]
    """

    _fit: JumpFit

    @property
    def first_stage(self) -> DiscontinuityResults | None:
        """The sharp result for a fuzzy design's treatment, at the same bandwidths; else None."""
        if self._fit.ratio is None:
            return None
        return DiscontinuityResults(self._fit.sharp(of_treatment=True))

    def anderson_rubin(self, alpha: float | None = None) -> AndersonRubinSet:
        """Return a fuzzy design's confidence set that is valid under a weak first stage.

        It holds each effect for which the sharp interval of outcome - effect * treatment, at the
        same bandwidths, holds 0. It is unbounded when the first stage is not significant.
        A calibrated set allows for the bias in both columns, but not for skewness.

        Parameters
        ----------
        alpha : float, optional
            As in `conf_int`.
        """
        if self._fit.ratio is None:
            raise ValueError(
                "anderson_rubin is for a fit with fuzzy=. A sharp design has no first stage to be "
                "weak, so use conf_int()."
            )
        return anderson_rubin(self._fit, self._alpha(alpha))

    def manipulation_test(self, h: Any = None) -> ManipulationTest:
        """Test whether the density of the running variable jumps at the cutoff.

        The rows are folded at the cutoff. If the density is continuous, half of those nearest to
        it are on each side. That share is estimated as `lprobust` estimates a curve at a boundary,
        with ``bwselect="adaptive"``, the triangular kernel and the calibrated interval.

        The test follows the fit's rows, weights, clusters, ``vce`` and ``level``. It is the same
        for sharp, fuzzy and kink designs, and the outcome and covariates have no part in it.

        Parameters
        ----------
        h : number, optional
            The test's own bandwidth; for dates, days or a Timedelta. By default it is selected.
        """
        return ManipulationTest(self._fit, h)

    def balance(self, covariates: str, data: Any = None) -> BalanceTest:
        """Estimate the jump in each covariate, and test jointly that there is none.

        Each covariate is the outcome of a sharp design, in the fit's rows where it is not missing.
        That has the fit's options and absorbed effects, but not its covariates or ``scalepar``. So
        each gets its own bandwidths, unless the fit was given h.

        Parameters
        ----------
        covariates : str
            The right side of a formula, such as ``"age + np.log(income) + C(region)"``. They need
            not be in the fit's formula. A factor has a row for each level, or one if it has two.
        data : DataFrame or mapping of arrays, optional
            The table to read them from, with the same rows as the fit's. By default it is the
            fit's own, as it is now. A pickled result does not carry that along.
        """
        data = self._fit.table.data if data is None else data
        if data is None:
            raise ValueError("A result that was pickled has left its data behind. Give data=.")
        columns = read_terms(covariates, data, self._about.data, caller_namespace(1))
        return BalanceTest(self._fit, columns)

    def sensitivity(
        self, *, h: Any = None, donut: Any = None, placebo: Any = None
    ) -> SensitivityResults:
        """Fit again at other bandwidths, without the rows nearest the cutoff, and at false cutoffs.

        All else is as in the fit. Each argument takes one value or several, or ``[]`` to leave its
        check out. If x is a date, so are the cutoffs, and distances are days or Timedeltas.

        Parameters
        ----------
        h : array_like, optional
            Bandwidths, with which b keeps in proportion. By default, from half to twice the fit's.
        donut : array_like, optional
            Radii. The rows at most so far from the cutoff are left out, so 0 leaves out those at
            it. h and b stay the fit's. By default, about 2%, 5% and 10% of h.
        placebo : array_like, optional
            False cutoffs; by default the quartiles of each side. Each uses only the rows on its
            side of the true cutoff, and selects its own bandwidths unless the fit was given h. A
            fuzzy design has no first stage there, so its rows hold the jump in the outcome.
        """
        return SensitivityResults(self._fit, h, donut, placebo)

    def bandwidth_report(self, bwselect: str | None = None) -> DiscontinuityBandwidths:
        """Return this fit's bandwidths, or those of another selector, or of ``"all"``."""
        design, chosen = self._fit.design, [self._fit.widths]
        if bwselect is not None:
            design = replace(design, settings=replace(design.settings, h=None, b=None, rho=0))
            chosen = design.bandwidths(selector_names(bwselect))
        return DiscontinuityBandwidths(self._about, design, chosen)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        bins: int | None = None,
        data: bool = True,
        label: str | None = None,
        color: str | None = None,
        whole: bool = False,
    ) -> Figure:
        """Draw binned means, each side's fit and the jump, and return the Figure.

        The gap between the fits is the conventional estimate or, under ``"adaptive"``, the
        corrected one. The bar is `conf_int`, measured from the left side's fit. With covariates,
        the means and the fits are both net of them. A fuzzy design shows the jump in its outcome,
        and ``first_stage.plot()`` that in its treatment. Needs matplotlib.

        Parameters
        ----------
        ax : Axes, optional
        alpha : float, optional
            As in `conf_int`.
        bins : int, optional
            The number of equal bins within h on each side. By default it grows with the rows.
        data : bool
            Whether to draw the binned means.
        label : str, optional
            The result's name in the legend, which its estimate follows.
        color : str, optional
        whole : bool
            Whether to draw the means over the whole range of x, and not just out to 2h.
        """
        bins = None if bins is None else _checks.integer("bins", bins, 1, _checks.MAX_POINTS)
        flags = _checks.flag("data", data), _checks.flag("whole", whole)
        canvas = Canvas(ax, self._about.data)
        return draw_jump(canvas, self._fit, self._alpha(alpha), bins, *flags, label, color)
