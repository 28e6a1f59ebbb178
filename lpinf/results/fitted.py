"""Results of one fit on one sample: their diagnostics, bandwidths and summary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpinf import _checks, plots
from lpinf._types import Floats
from lpinf.bandwidth.choice import SELECTORS, Bandwidths, select_each
from lpinf.bandwidth.protocol import BandwidthProblem, Selector
from lpinf.density.bandwidths import DENSITY_SELECTORS
from lpinf.estimation.estimates import Fit
from lpinf.inference import joint
from lpinf.inference.verdicts import Diagnosis, diagnose, exact_diagnosis
from lpinf.report import tables
from lpinf.report.description import Description
from lpinf.report.layout import Grid, Layout
from lpinf.report.notes import Note, call_notes
from lpinf.results.bandwidth_report import BandwidthReport
from lpinf.results.points import PointResults
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import at_boundary
from lpinf.theory.rates import bias_exponent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FittedResults(PointResults):
    """What regressions and densities share."""

    _estimates: Fit
    _title: str

    def __init__(self, estimates: Fit, about: Description, widths: Bandwidths) -> None:
        super().__init__(estimates, about, about.settings.centering)
        self._widths = widths

    @property
    def _sample(self) -> Sample:
        return self._about.data.sample

    def _notes(self) -> list[Note]:
        return call_notes(self._estimates.flags, self._estimates.points, self._about)

    def _diagnose(self, alpha: float) -> Diagnosis:
        found, centering = self._estimates, self._centering
        if found.is_exact(centering):
            return exact_diagnosis(np.isnan(self._se), alpha)
        critical = np.broadcast_to(joint.critical_value(alpha / 2, self._dof), len(found.points))
        terms, bias = found.studentization(centering), found.bias(centering)
        return diagnose(terms, bias, critical, alpha, self._se, self._about.settings.smoother.deriv)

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
                ``"ok"`` if that is within 5 points of the level. Otherwise ``"biased"`` if the
                data show the bias, and ``"uncertain"`` if not.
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
        """
        tau, alpha = _checks.fraction("tau", tau), self._alpha(None)
        found, smoother = self._estimates, self._about.settings.smoother
        diagnosis = self._diagnose(alpha)
        error = diagnosis.predicted - (1 - alpha)
        boundary = at_boundary(self._sample, smoother.kernel, found.points, found.h)
        inside, edge = (
            bias_exponent(smoother.p, smoother.deriv, end, centering=self._centering)
            for end in (False, True)
        )
        # At a hard limit, a kernel density's bias does not vanish at all.
        zeta = np.where(boundary, 0.0 if self._about.is_density else edge, inside)
        return pd.DataFrame(
            {
                "predicted_coverage": diagnosis.predicted,
                "verdict": diagnosis.verdict,
                "coverage_error": error,
                "studentization": diagnosis.parts.studentization,
                "bias": diagnosis.parts.bias,
                "interaction": diagnosis.parts.interaction,
                "bias_ratio": diagnosis.bias_ratio,
                "n_eff": found.studentization(self._centering).n_eff,
                "dof": found.dof(self._centering),
                "boundary": boundary,
                "zeta": zeta,
                "rate": zeta / (zeta + 1),
                "loss": error * (tau - (error < 0)),
            },
            self._index,
        )

    def bandwidth_report(self, bwselect: str | Selector | None = None) -> BandwidthReport:
        """Return this fit's bandwidths, or those of another selector, or of ``"all"``."""
        about, points = self._about, self._estimates.points
        if bwselect is None:
            return BandwidthReport(about, points, [self._widths])
        problem = BandwidthProblem(self._sample, about.settings, points)
        known = DENSITY_SELECTORS if about.is_density else SELECTORS
        return BandwidthReport(about, points, select_each(bwselect, known, problem))

    def plot_bandwidths(self, ax: Axes | None = None) -> Figure:
        """Draw the h of every selector against x, and return the Figure. Needs matplotlib."""
        axes = plots.axes_for(ax)
        widths: dict[str, Floats] = {w.selector: w.h for w in self.bandwidth_report("all")._found}
        used = f"{self.bwselect} (used)"
        return plots.draw_bandwidths(
            axes, self._about.data.axis, self._estimates.points, widths, (used, self._estimates.h)
        )

    def plot_coverage(self, ax: Axes | None = None) -> Figure:
        """Draw each point's predicted coverage and verdict, and return the Figure."""
        axes, alpha = plots.axes_for(ax), self._alpha(None)
        found = self._diagnose(alpha)
        return plots.draw_coverage(
            axes,
            self._about.data.axis,
            self._estimates.points,
            found.predicted,
            found.verdict,
            1 - alpha,
        )

    def _table(self, alpha: float) -> tuple[list[Grid], list[Note]]:
        found, diagnosis = self._estimates, self._diagnose(alpha)
        # A point with no interval has its own note.
        verdict = np.where(np.isnan(self._se), "ok", diagnosis.verdict)
        grid = tables.points_grid(
            self._about, found, self._centering, self._limits(alpha / 2), alpha, verdict
        )
        doubts = tables.coverage_notes(self._about, found.points, verdict, diagnosis.predicted)
        return [grid], self._notes() + doubts

    def _layout(self, alpha: float) -> Layout:
        facts = tables.data_facts(self._about, self.nobs, self.n_dropped)
        facts += tables.method_facts(self._about, self._estimates, self._centering, alpha)
        grids, notes = self._table(alpha)
        return Layout(self._title, facts, grids, [note.text for note in notes])
