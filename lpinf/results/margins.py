"""Average marginal effects, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats
from lpinf.coverage.jumps import find_jumps
from lpinf.data.axis import period_name
from lpinf.estimation.average import average_slope, kept_range
from lpinf.estimation.curve import Curve
from lpinf.estimation.difference import Difference
from lpinf.estimation.estimates import LinearEstimate
from lpinf.estimation.residuals import whole_sample_name
from lpinf.inference.intervals import Intervals
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.fit_notes import model_notes
from lpinf.report.formatting import point_labels, rough_labels
from lpinf.report.layout import Layout, as_text, for_notebook
from lpinf.report.notes import EstimationWarning, Note, merge_notes, warn
from lpinf.results.tidy import TidyResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

# A bias of this many standard errors takes a 95% interval's coverage to 0.90.
_LARGE_BIAS = 0.65
_FEW_DOF = 4
_HEAP_SHARE, _FEW_VALUES = 0.2, 12


def _average(fit: Fit, trim: float) -> LinearEstimate:
    curve = fit.part.estimator
    if not isinstance(curve, Curve):
        raise TypeError("get_margeff is for regressions; a density has no marginal effect.")
    fit.about.data.design.check_slopes()
    return average_slope(curve, trim)


def _average_notes(fit: Fit, average: LinearEstimate, trim: float) -> list[Note]:
    data, settings, notes = fit.about.data, fit.about.settings, []
    limits, intervals, bias = (
        kept_range(data.sample, trim),
        Intervals.shrunk(average),
        average.bias(),
    )
    x, (low, high) = data.names.x, rough_labels(data, limits)
    if trim:
        notes.append(
            Note(
                "TRIM",
                f"The average is over the rows with {x} from {low} to {high}.",
                is_serious=True,
            )
        )
    if data.axis.is_time:
        notes.append(Note("PER", f"The slope is per {period_name(settings.smoother.step)}."))
    heap = int(data.sample.counts.argmax())
    share, value = data.sample.counts[heap] / data.sample.n, data.sample.values[heap : heap + 1]
    if share > _HEAP_SHARE + trim and len(data.sample.values) > _FEW_VALUES:
        text = (
            f"{share:.0%} of the rows have {x} = {point_labels(data.axis, value)[0]}, so the slope "
            "at that one value weighs heavily. If they are a case apart, use subset=."
        )
        notes.append(Note("HEAP", text, is_serious=True))
    for jump in find_jumps(fit.part.estimator.sample, 1, settings.covariance.serial)[:1]:
        if limits[0] <= jump.place <= limits[1]:
            (place,) = rough_labels(data, np.array([jump.place]))
            text = f"The curve seems to jump near {x} = {place}. That counts as a steep slope."
            notes.append(Note("JUMP", text, is_serious=True))
    if not intervals.se > 0:
        text = f"No standard error: {data.names.y} has no noise, or there is a single cluster."
        notes.append(Note("NO_ERROR", text, EstimationWarning, is_serious=True))
    elif abs(bias.mean * bias.sd_of_estimate) > _LARGE_BIAS * intervals.se:
        text = (
            f"The curve may bend too much between the values of {x}, or near its ends, for the "
            f"bias to be small. Try more trim, or transform {x}."
        )
        notes.append(Note("BIAS", text, EstimationWarning, is_serious=True))
    elif intervals.dof is not None and intervals.dof < _FEW_DOF:
        text = (
            "The standard error rests on a few rows or clusters. If they are at the ends of "
            f"{x}, try more trim."
        )
        notes.append(Note("FEW", text, is_serious=True))
    return notes + model_notes(fit)


class MarginalEffects(TidyResults):
    """Average slopes, as ``get_margeff`` returns them. Arrays have an entry for each row.

    Intervals and p-values use Student's t, with Satterthwaite's degrees of freedom under a model of
    the noise. They are fewer than the clusters.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df).get_margeff().summary_frame().index.tolist()
    ['income']
    """

    def __init__(
        self,
        fits: Sequence[Fit],
        rows: Sequence[int | tuple[int, int]],
        trim: float,
        n_dropped: int,
    ) -> None:
        # A row is the number of a fit, or those of two whose difference it is.
        wanted = "the share left out at each end, 0 or more and below 0.5"
        self._trim = _checks.non_negative("trim", trim, wanted)
        if self._trim >= 0.5:
            raise ValueError(f"trim must be {wanted}; got {_checks.show(trim)}.")
        self._fits, self._members = fits, [[row] if isinstance(row, int) else row for row in rows]
        self._averages = [_average(fit, self._trim) for fit in fits]
        self._labels, self._remarks = self._words(fits)
        warn(self._remarks)
        each = [
            Intervals.shrunk(Difference.of(first, second[0], rescale=True) if second else first)
            for first, *second in ([self._averages[k] for k in row] for row in self._members)
        ]
        self._about = replace(fits[0].about, datasets=tuple(fit.about.data for fit in fits))
        value, se, dof = np.hstack([np.array([row.value, row.se, row.dof]) for row in each])
        step = self._about.settings.smoother.step
        self._intervals, self._n_dropped = Intervals(step * value, step * se, dof), n_dropped

    def _words(self, fits: Sequence[Fit]) -> tuple[list[str], list[Note]]:
        """Return the rows' labels and the notes, under the names that `fits` have."""
        labels = [fit.about.label or fit.about.data.names.x for fit in fits]
        notes = merge_notes(
            (label, _average_notes(fit, average, self._trim))
            for label, fit, average in zip(labels, fits, self._averages, strict=True)
        )
        return [" minus ".join(labels[k] for k in row) for row in self._members], notes

    def _specification(self) -> dict[str, str]:
        return {"Estimate of": "average slope" + tables.per_period(self._about)}

    def _needs_interval(self) -> bool:
        return False

    def _notes(self) -> list[Note]:
        return self._remarks

    @property
    def margeff(self) -> Floats:
        """The average slopes."""
        return self._intervals.value.copy()

    @property
    def margeff_se(self) -> Floats:
        """Their standard errors."""
        return self._intervals.se.copy()

    @property
    def tvalues(self) -> Floats:
        """`margeff` over `margeff_se`."""
        return self._intervals.statistic()

    @property
    def pvalues(self) -> Floats:
        """Two-sided p-values against a true value of 0."""
        return self._intervals.pvalues()

    @property
    def params(self) -> pd.Series[float]:
        """`margeff` with its labels, by which `summary_col` takes this result."""
        return pd.Series(self.margeff, self._labels)

    @property
    def bse(self) -> pd.Series[float]:
        """`margeff_se` with its labels."""
        return pd.Series(self.margeff_se, self._labels)

    def conf_int(self, alpha: float | None = None) -> Floats:
        """Return lower and upper limits in two columns; by default at the fit's ``level``."""
        return self._intervals.limits(self._alpha(alpha) / 2)

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the table, with the columns that statsmodels gives it, as it spells them."""
        names = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        columns = self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)
        return pd.DataFrame(np.column_stack(columns), self._labels, names)

    def summary(
        self,
        alpha: float | None = None,
        *,
        title: str | None = None,
        yname: str | None = None,
        xname: tables.XNames = None,
    ) -> Summary:
        """Return the table, in the formats and with the arguments of a curve's summary."""
        fits = [tables.renamed(fit, yname, xname) for fit in self._fits]
        return tables.as_summary(self._layout(alpha, fits), title)

    def _layout(self, alpha: float | None, fits: Sequence[Fit]) -> Layout:
        about = replace(fits[0].about, datasets=tuple(fit.about.data for fit in fits), degrees=[])
        facts, (labels, notes) = tables.data_facts(about, self._n_dropped), self._words(fits)
        facts.append(("Trimmed at each end", f"{100 * self._trim:g}%"))
        facts.append(("Covariance", whole_sample_name(self._about.settings.covariance)))
        names = dict(enumerate(labels))
        grid = tables.coefficients_grid("", names, self._intervals, self._alpha(alpha))
        grid = replace(grid, headers=["", "dy/dx", *grid.headers[2:]])
        return Layout("Average marginal effect", facts, [grid], [note.text for note in notes])

    def __repr__(self) -> str:
        return as_text(self._layout(None, self._fits))

    def _repr_html_(self) -> str:
        return for_notebook(self._layout(None, self._fits))
