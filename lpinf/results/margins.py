"""Average marginal effects, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats
from lpinf.coverage.jumps import find_jumps
from lpinf.data.axis import period_name
from lpinf.estimation.average import Average, SampleAverage, average_slope
from lpinf.estimation.curve import Curve
from lpinf.estimation.estimator import SampleEstimates
from lpinf.inference.intervals import Intervals
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.formatting import point_labels, rough_labels
from lpinf.report.layout import Layout, as_text, for_notebook
from lpinf.report.notes import EstimationWarning, Note, merge_notes, serial_notes, warn

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_MOST_GROUPS_FOR_ALL_PAIRS = 4
# A bias of this many standard errors takes a 95% interval's coverage to 0.90.
_LARGE_BIAS = 0.65
_FEW_DOF = 4
_HEAP_SHARE, _FEW_VALUES = 0.2, 12


def _average(fit: Fit[SampleEstimates], trim: float) -> SampleAverage:
    curve = fit.estimates.estimator
    if not isinstance(curve, Curve):
        raise TypeError("get_margeff is for regressions; a density has no marginal effect.")
    fit.about.data.design.check_slopes()
    return average_slope(curve, trim)


def _notes(fit: Fit[SampleEstimates], found: SampleAverage, trim: float) -> list[Note]:
    data, settings, notes = fit.about.data, fit.about.settings, []
    x, (low, high) = data.names.x, rough_labels(data, found.limits)
    if trim:
        notes.append(Note("TRIM", f"The average is over the rows with {x} from {low} to {high}."))
    if data.axis.is_time:
        notes.append(Note("PER", f"The slope is per {period_name(settings.smoother.step)}."))
    heap = int(data.sample.counts.argmax())
    share, value = data.sample.counts[heap] / data.sample.n, data.sample.values[heap : heap + 1]
    if share > _HEAP_SHARE + trim and len(data.sample.values) > _FEW_VALUES:
        text = (
            f"{share:.0%} of the rows have {x} = {point_labels(data.axis, value)[0]}, so the slope "
            "at that one value weighs heavily. If they are a case apart, use subset=."
        )
        notes.append(Note("HEAP", text))
    for jump in find_jumps(fit.estimates.estimator.sample, 1, settings.covariance.serial)[:1]:
        if found.limits[0] <= jump.place <= found.limits[1]:
            (place,) = rough_labels(data, np.array([jump.place]))
            text = f"The curve seems to jump near {x} = {place}. That counts as a steep slope."
            notes.append(Note("JUMP", text))
    if not found.variance > 0:
        text = f"No standard error: {data.names.y} has no noise, or there is a single cluster."
        notes.append(Note("NO_ERROR", text, EstimationWarning))
    elif abs(found.bias) > _LARGE_BIAS * found.variance**0.5:
        text = (
            f"The curve may bend too much between the values of {x}, or near its ends, for the "
            f"bias to be small. Try more trim, or transform {x}."
        )
        notes.append(Note("BIAS", text, EstimationWarning))
    elif found.dof < _FEW_DOF:
        text = f"The error rests on a few rows or clusters; if at the ends of {x}, try more trim."
        notes.append(Note("FEW", text))
    return notes + serial_notes(fit)


class MarginalEffects:
    """Average slopes, as ``get_margeff`` returns them. Arrays have an entry for each row.

    Intervals and p-values use Student's t, with Satterthwaite's degrees of freedom.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df).get_margeff().summary_frame().index.tolist()
    ['income']
    """

    def __init__(self, fits: Sequence[Fit[SampleEstimates]], trim: float, n_dropped: int) -> None:
        wanted = "the share left out at each end, 0 or more and below 0.5"
        self._trim = _checks.non_negative("trim", trim, wanted)
        if self._trim >= 0.5:
            raise ValueError(f"trim must be {wanted}; got {_checks.show(trim)}.")
        labels = [fit.about.label or fit.about.data.names.x for fit in fits]
        averages = [_average(fit, self._trim) for fit in fits]
        self._notes = merge_notes(
            (label, _notes(fit, found, self._trim))
            for label, fit, found in zip(labels, fits, averages, strict=True)
        )
        warn(self._notes)

        pairs = list(combinations(range(len(fits)), 2))
        pairs = pairs if len(fits) <= _MOST_GROUPS_FOR_ALL_PAIRS else pairs[: len(fits) - 1]
        rows: list[Average] = [*averages, *(averages[b].minus(averages[a]) for a, b in pairs)]
        self._labels = [*labels, *(f"{labels[b]} minus {labels[a]}" for a, b in pairs)]
        self._about = replace(fits[0].about, datasets=tuple(fit.about.data for fit in fits))
        value, variance, dof = np.array([(row.value, row.variance, row.dof) for row in rows]).T
        step = self._about.settings.smoother.step
        self._intervals = Intervals(step * value, step * np.sqrt(variance), dof)
        self._n_dropped = n_dropped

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

    @property
    def nobs(self) -> int:
        """The number of rows used, with any that are trimmed."""
        return self._about.nobs

    def _level(self, alpha: float | None) -> float:
        return self._about.settings.alpha if alpha is None else _checks.fraction("alpha", alpha)

    def conf_int(self, alpha: float | None = None) -> Floats:
        """Return lower and upper limits in two columns; by default at the fit's ``level``."""
        return self._intervals.limits(self._level(alpha) / 2)

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the table, with the columns that statsmodels gives it, as it spells them."""
        names = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        columns = self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)
        return pd.DataFrame(np.column_stack(columns), self._labels, names)

    def summary(self, alpha: float | None = None, *, title: str | None = None) -> Summary:
        """Return the table, in the formats of any summary."""
        return tables.as_summary(self._layout(alpha), title)

    def _layout(self, alpha: float | None) -> Layout:
        facts = tables.data_facts(replace(self._about, degrees=[]), self._n_dropped)
        facts.append(("Trimmed at each end", f"{100 * self._trim:g}%"))
        names = dict(enumerate(self._labels))
        grid = tables.coefficients_grid("", names, self._intervals, self._level(alpha))
        grid = replace(grid, headers=["", "dy/dx", *grid.headers[2:]])
        return Layout("Average marginal effect", facts, [grid], [note.text for note in self._notes])

    def __repr__(self) -> str:
        return as_text(self._layout(None))

    def _repr_html_(self) -> str:
        return for_notebook(self._layout(None))
