"""A discontinuity fitted again in several ways, and the table that has a row for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpinf._types import Floats, Mask
from lpinf.data.dataset import Dataset
from lpinf.discontinuity.covariates import NO_VARIATION
from lpinf.discontinuity.jump_fit import JumpFit, fit_jump
from lpinf.discontinuity.jump_notes import jump_notes, jump_warnings
from lpinf.discontinuity.jump_tables import fit_facts, window_columns
from lpinf.discontinuity.sides import JumpSettings
from lpinf.estimation.singletons import singletons
from lpinf.report import tables
from lpinf.report.description import Facts
from lpinf.report.formatting import format_numbers
from lpinf.report.layout import Grid, Layout, as_text, for_notebook
from lpinf.report.notes import EstimationWarning, Note, merge_notes
from lpinf.results.tidy import TidyResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_WINDOWS = ["h_left", "h_right", "b_left", "b_right", "n_left", "n_right"]


def take_rows(data: Dataset, keep: Mask) -> Dataset:
    """Return some rows, less the singletons that they leave, as ``subset=`` would."""

    def take(keep: Mask) -> Dataset:
        rows = np.flatnonzero(keep)
        if not len(rows):
            raise ValueError("No rows are left.")
        return replace(
            data,
            sample=data.sample.take(rows),
            controls=None if data.controls is None else data.controls[rows],
            treatment=None if data.treatment is None else data.treatment[rows],
            clusters=[ids.take(rows) for ids in data.clusters],
            absorbed=[ids.take(rows) for ids in data.absorbed],
            effects=[ids.effect(data.sample.row_weights, rows) for ids in data.absorbed],
            positions=data.positions[rows],
        )

    if keep.all():
        return data
    part, keep = take(keep), keep.copy()
    if not part.has_linear_part:
        return part
    keep[keep] = ~singletons(part.columns, part.effects)
    return take(keep)


@dataclass(frozen=True)
class Refit:
    """One row of a check: its name, and its fit or else the reason why there is none."""

    term: str
    fit: JumpFit | None
    reason: str = ""

    @classmethod
    def of(
        cls, term: str, data: Dataset, keep: Mask, settings: JumpSettings, centering: str
    ) -> Refit:
        """Fit the rows to `keep`."""
        try:
            fit = fit_jump(take_rows(data, keep), settings, [])
        except ValueError as error:
            return cls(term, None, str(error))
        return cls(term, replace(fit, centering=centering))

    @property
    def rounding(self) -> float:
        """The size of an estimate, or of its standard error, that is only rounding."""
        if self.fit is None:
            return np.nan
        smoother, sample = self.fit.about.settings.smoother, self.fit.part.estimator.sample
        h = min(self.fit.widths.h.max(), sample.range) / smoother.step
        return float(NO_VARIATION * np.ptp(sample.y) / h**smoother.deriv)

    def numbers(self, alpha: float) -> dict[str, float]:
        """Return the columns of a discontinuity's frame, and the p-value."""
        names = [*_WINDOWS, "tau_us", "tau_bc", "se_us", "se_rb", "ci_lower", "ci_upper", "pvalue"]
        if (fit := self.fit) is None:
            return dict.fromkeys(names, np.nan)
        us, rbc = fit.estimates["us"], fit.estimates["rbc"]
        errors = np.sqrt([us.variance[0], rbc.variance[0]])
        values = np.r_[
            list(window_columns(fit.design, fit.widths).values()),
            us.value,
            rbc.value,
            np.where(errors <= self.rounding, 0, errors),
            fit.intervals.limits(alpha / 2)[0],
            fit.intervals.pvalues(),
        ]
        if max(abs(fit.estimate.value[0]), fit.intervals.se[0]) <= self.rounding:
            values[-1] = np.nan
        return dict(zip(names, values.tolist(), strict=True))

    @property
    def warnings(self) -> list[Note]:
        """The reasons to doubt this row that are known without a verdict, which takes time."""
        if self.fit is None:
            return [Note("FAILED", f"No estimate: {self.reason}", EstimationWarning, True)]
        return [n for n in jump_warnings(self.fit, self.fit.about.settings.alpha) if n.is_serious]

    @cached_property
    def notes(self) -> list[Note]:
        """All the reasons to doubt this row."""
        if self.fit is None:
            return self.warnings
        return [n for n in jump_notes([self.fit], self.fit.about.settings.alpha) if n.is_serious]


class Check(TidyResults, ABC):
    """A check of a discontinuity. It prints as its summary."""

    def __init__(self, fit: JumpFit) -> None:
        self._fit, self._about = fit, fit.about

    @abstractmethod
    def _layout(self, alpha: float) -> Layout:
        """Return the summary's content."""

    def _title(self, text: str) -> str:
        return ": ".join(filter(None, [text, self._about.label]))

    def summary(self, alpha: float | None = None, *, title: str | None = None) -> Summary:
        """Return the table, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""
        return tables.as_summary(self._layout(self._alpha(alpha)), title)

    def __repr__(self) -> str:
        return as_text(self._layout(self._alpha(None)))

    def _repr_html_(self) -> str:
        return for_notebook(self._layout(self._alpha(None)))


class Refits(Check):
    """A check that has a discontinuity in each row."""

    def __init__(self, fit: JumpFit, rows: Sequence[Refit]) -> None:
        super().__init__(fit)
        self._rows = rows

    def _frame(self, alpha: float | None = None) -> pd.DataFrame:
        numbers = [row.numbers(self._alpha(alpha)) for row in self._rows]
        return pd.DataFrame(numbers, [row.term for row in self._rows])

    def _notes(self) -> list[Note]:
        return merge_notes((row.term, row.notes) for row in self._rows)

    @property
    def _in_doubt(self) -> Mask:
        return np.array([bool(row.notes) for row in self._rows])

    def _drawn(self, alpha: float) -> Floats:
        """Return each row's estimate, its two limits, and whether it is in doubt."""
        return np.column_stack([self.params, self.conf_int(alpha), self._in_doubt])

    @property
    def params(self) -> pd.Series[float]:
        """Each row's estimate on which `conf_int` is centred: bias-corrected, unless from `us`."""
        return self._frame()["tau_us" if self._fit.centering == "us" else "tau_bc"].rename(None)

    @property
    def bse(self) -> pd.Series[float]:
        """Their standard errors."""
        return self._frame()["se_us" if self._fit.centering == "us" else "se_rb"].rename(None)

    @property
    def tvalues(self) -> pd.Series[float]:
        """`params` over `bse`."""
        return self.params / self.bse

    def _statistics(self) -> Floats:
        found = [row.fit.intervals.statistic()[0] if row.fit else np.nan for row in self._rows]
        return np.where(self.pvalues.isna(), np.nan, found)

    @property
    def pvalues(self) -> pd.Series[float]:
        """Each row's two-sided p-value against 0."""
        return self._frame()["pvalue"].rename(None)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Return confidence intervals in columns 0 and 1; by default at the fit's ``level``."""
        return self._frame(alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)

    def _facts(self, alpha: float) -> Facts:
        return fit_facts([self._fit], self._about.n_dropped, alpha)

    def _grid(self, header: str, shown: Mask | slice, alpha: float, caption: str) -> Grid:
        """Return the table of some rows."""
        frame, marks = self._frame(alpha)[shown], np.where(self._in_doubt[shown], "?", "")
        is_robust, rows = self._fit.centering == "rbc", []
        for mark, (name, row) in zip(marks.tolist(), frame.iterrows(), strict=True):
            se = row.se_rb if is_robust else row.se_us
            values = np.array([row.tau_us, row.tau_bc, row.ci_lower, row.ci_upper])
            us, rbc, low, high = format_numbers(values, np.full(4, se), digits=3)
            cells = [width_label(np.array([row.h_left, row.h_right]))]
            cells += [f"{row.n_left + row.n_right:,.0f}", us, *[rbc] * is_robust]
            cells += [*format_numbers(np.array([se]), digits=3), f"{row.pvalue:.3f}", low, high]
            rows.append([str(name), *cells, *[mark] * any(marks)])
        errors = ["Corrected", "SE"] if is_robust else ["SE"]
        headers = [header, "h", "N", "Estimate", *errors, "p"]
        return Grid([*headers, *tables.interval_headers(alpha), *[""] * any(marks)], rows, caption)

    def _legend(self, alpha: float) -> str:
        kind = "robust" if self._fit.centering == "rbc" else "conventional"
        kind = "calibrated" if self._about.settings.interval == "calibrated" else kind
        return f"Estimate and {kind} {100 * (1 - alpha):g}% interval"

    def _lines(self) -> list[str]:
        """Return the last lines under the summary."""
        rest = " SE, p and the interval are those of the corrected estimate."
        lines = ["N counts the rows within h." + rest * (self._fit.centering == "rbc")]
        lines += ["? marks a row that a note below puts in doubt."] * bool(self._in_doubt.any())
        return lines + [note.text for note in self._notes()]


def width_label(h: Floats) -> str:
    """Return the two sides' bandwidths as text. One that they share stands once."""
    return ", ".join(dict.fromkeys(format_numbers(h, digits=3)))
