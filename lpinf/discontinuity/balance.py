"""Whether covariates that were fixed before the treatment jump at the cutoff."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from lpinf._types import Floats, Mask
from lpinf.covariance.protocol import summation_for
from lpinf.discontinuity.check_plots import draw_balance
from lpinf.discontinuity.cutoff_design import change_name
from lpinf.discontinuity.jump_fit import JumpFit
from lpinf.discontinuity.refits import Refit, Refits
from lpinf.estimation.least_squares import LeastSquares
from lpinf.estimation.scores import Scores
from lpinf.inference.joint import wald_statistic
from lpinf.plots.canvas import Canvas
from lpinf.report import tables
from lpinf.report.formatting import p_phrase
from lpinf.report.layout import Layout
from lpinf.report.notes import EstimationWarning, Note, merge_notes, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The facts of the fit that have no part in a covariate's jump.
_NOT_USED = {"Outcome", "Treatment", "Covariates", "Dummies", "Scaled by"}


def _refit(fit: JumpFit, name: str, column: Floats) -> Refit:
    """Return the sharp design for a covariate, in the rows that have it."""
    data, present = fit.about.data, ~np.isnan(column)
    if not present.any() or np.ptp(column[present]) == 0:
        return Refit(name, None, "It is constant in the rows of the fit.")
    data = replace(
        data,
        sample=data.sample.with_response(np.where(present, column, np.nanmedian(column))),
        names=replace(data.names, y=name, treatment=None, controls=[], dummies={}, optional=[]),
        controls=None,
        control_means=None,
        treatment=None,
    )
    return Refit.of(name, data, present, replace(fit.design.settings, scalepar=1), fit.centering)


def _covariance(whole: JumpFit, fits: Sequence[JumpFit]) -> Floats:
    """Return the covariance matrix of jumps that were fitted to some of the `whole` fit's rows.

    Their scores, placed in those rows and summed within its units, give the correlations.
    """
    data, lines = whole.about.data, []
    row_at = np.empty(data.positions.max() + 1, dtype=np.intp)
    row_at[data.positions] = np.arange(data.sample.n)
    for fit in fits:
        sides = fit.part.scores().of_rows(np.arange(2))[0]
        jump = (sides[1] - sides[0]).tocoo()
        places = jump.row, row_at[fit.about.data.positions][jump.col]
        lines.append(scipy.sparse.csr_matrix((jump.data, places), (1, data.sample.n)))
    matrix = scipy.sparse.vstack(lines, format="csr")
    summation = summation_for(data.sample, whole.about.settings.covariance)
    scores = Scores(summation, matrix.getnnz(1), lambda k: (matrix[k], np.empty((len(k), 0))))
    variances = np.array([fit.estimate.variance[0] for fit in fits])
    covariance = scores.covariance(variances)
    factors = np.sqrt(variances / np.diag(covariance))
    covariance *= np.outer(factors, factors)
    return covariance


def _hotelling(fits: Sequence[JumpFit], covariance: Floats) -> tuple[float, int, float]:
    """Return F and its degrees of freedom, from Wald's W for k jumps with this covariance.

    F = W (d - k + 1) / (d k), as for Hotelling's T-squared, where d is the harmonic mean of the
    variances' degrees of freedom. Any allowances for bias count as independent errors.
    """
    total = np.array([fit.intervals.joint_covariance(fit.estimate)[0, 0] for fit in fits])
    allowances = np.hstack([fit.intervals.columns().get("bias_allowance", 0.0) for fit in fits])
    factors = np.sqrt((total - allowances**2) / np.diag(covariance))
    covariance = covariance * np.outer(factors, factors) + np.diag(allowances**2)
    jumps = np.array([fit.estimate.value[0] for fit in fits])
    wald, k = wald_statistic(jumps, 0 * jumps, covariance)
    dof = float(1 / np.mean([1 / fit.estimate.dof()[0] for fit in fits]))
    return (wald * (dof - k + 1) / (dof * k), k, dof - k + 1) if dof > k else (np.nan, k, np.nan)


class BalanceTest(Refits):
    """The jump in each covariate and their joint test, as ``balance`` returns them.

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> x, z, w, e = np.random.default_rng(0).uniform(-1, 1, (4, 2000))
    >>> data = {"x": x, "y": e, "z": z, "w": w + (x >= 0)}
    >>> test = lpinf.rdrobust("y ~ x", data).balance("z + w")
    >>> test.params.abs().round().to_dict(), test.pvalue < 0.001
    ({'z': 0.0, 'w': 1.0}, True)
    """

    _uses_controls = False

    def __init__(self, fit: JumpFit, columns: dict[str, Floats]) -> None:
        super().__init__(fit, [_refit(fit, name, column) for name, column in columns.items()])
        values = np.ma.masked_invalid(np.column_stack(list(columns.values())))
        weights = fit.about.data.sample.row_weights
        centred = values - np.ma.average(values, 0, weights)
        self._sd = np.sqrt(np.ma.filled(np.ma.average(centred**2, 0, weights), np.nan))
        self._counts = values.count(0)
        self._noisy = self.bse.to_numpy() > 0
        # A polynomial in x has a standard error, but no jump beyond rounding.
        self._jumps = np.abs(self.params.to_numpy()) > [row.rounding for row in self._rows]
        # A covariate that the others determine, as a factor's commonest level, adds no restriction.
        order = np.argsort(self._sd, kind="stable")
        candidates = centred.filled(0) * (self._noisy & self._jumps)
        self._tested = ~LeastSquares(candidates, (), weights, order).redundant
        warn(merge_notes((row.term, row.warnings) for row in self._rows) + self._joint_notes())

    def _fits(self, where: Mask) -> list[JumpFit]:
        return [row.fit for row, on in zip(self._rows, where, strict=True) if on and row.fit]

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of `params`, which is NaN for a jump that has no noise."""
        names, noisy = [row.term for row in self._rows], self._noisy
        matrix = np.full((len(names), len(names)), np.nan)
        if noisy.any():
            matrix[np.ix_(noisy, noisy)] = _covariance(self._fit, self._fits(noisy))
        return pd.DataFrame(matrix, names, names)

    @cached_property
    def _joint(self) -> tuple[float, int, float]:
        # A jump without noise, such as the treatment's own, is certain.
        certain = self._jumps & (self.bse.to_numpy() == 0)
        if certain.any():
            return np.inf, int(self._tested.sum() + certain.sum()), np.inf
        fits = self._fits(self._tested)
        return _hotelling(fits, _covariance(self._fit, fits)) if fits else (np.nan, 0, np.nan)

    @property
    def statistic(self) -> float:
        """The F statistic of the test that no covariate jumps."""
        return self._joint[0]

    @property
    def df_num(self) -> int:
        """The number of jumps that it tests, less any that the others determine."""
        return self._joint[1]

    @property
    def df_denom(self) -> float:
        """Its other degrees of freedom, which allow for the noise in the covariance matrix."""
        return self._joint[2]

    @property
    def pvalue(self) -> float:
        """The p-value of that joint test. Those of the single covariates are `pvalues`."""
        statistic, k, dof = self._joint
        return 0.0 if np.isinf(statistic) else float(scipy.special.fdtrc(k, dof, statistic))

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return a row for each covariate: its rows, its sd, and the columns of a fit's frame."""
        frame = self._frame(alpha)
        first = pd.DataFrame({"covariate": frame.index, "nobs": self._counts, "sd": self._sd})
        return first.join(frame.reset_index(drop=True))

    def _response(self) -> str:
        return "Balance"

    def _specification(self) -> dict[str, str]:
        return tables.estimand_rows(self._fit, self._word) | {"Joint p-value": f"{self.pvalue:.3f}"}

    def _notes(self) -> list[Note]:
        notes, n = super()._notes(), self.nobs
        pairs = zip(self._rows, self._counts, strict=True)
        if lacking := [f"{row.term} in {n - count:,}" for row, count in pairs if count < n]:
            text = f"Each covariate has the rows that hold it. Missing are {', '.join(lacking)}."
            notes.insert(0, Note("MISSING", text))
        return notes + self._joint_notes()

    def _joint_notes(self) -> list[Note]:
        text = (
            f"No joint test: too few rows or clusters near the cutoff carry {self.df_num} jumps. "
            "Test fewer covariates, or join rare levels."
        )
        note = Note("TOO_MANY", text, EstimationWarning, is_serious=True)
        return [note] if np.isnan(self.statistic) and self.df_num else []

    @property
    def _word(self) -> str:
        deriv = self._about.settings.smoother.deriv
        return change_name(deriv) + tables.per_period(self._about) * (deriv > 0)

    def _sentence(self) -> str:
        statistic, k, dof = self._joint
        what = change_name(self._about.settings.smoother.deriv)
        size = f"F({k}, {dof:.1f}) = {statistic:.2f}, " * bool(np.isfinite(statistic))
        text = f"Joint test that no covariate has a {what}: {size}{p_phrase(self.pvalue)}."
        return "" if np.isnan(statistic) else text

    def _layout(self, alpha: float) -> Layout:
        facts = [fact for fact in self._facts(alpha) if fact[0] not in _NOT_USED]
        caption = f"{self._word.capitalize()} in each covariate"
        grid = self._grid("Covariate", slice(None), alpha, caption)
        lines = list(filter(None, [self._sentence(), *self._lines()]))
        return Layout(self._title("Balance at the cutoff"), facts, [grid], lines)

    def plot(self, ax: Axes | None = None, *, alpha: float | None = None) -> Figure:
        """Draw each jump and its interval, in the covariate's standard deviations."""
        canvas, alpha = Canvas(ax, self._about.data, has_x=False), self._alpha(alpha)
        if ax is None:
            canvas.figure.set_figheight(1.8 + 0.3 * len(self._rows))
        numbers, names = self._drawn(alpha), [row.term for row in self._rows]
        numbers[:, :3] /= self._sd[:, None]
        canvas.drawn.notes.append(self._sentence())
        return draw_balance(canvas, names, numbers, self._word.capitalize(), self._legend(alpha))
