"""Results of a difference between two groups."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpinf._checks import MAX_COVARIANCE_POINTS
from lpinf.estimation.difference import Difference
from lpinf.estimation.estimator import SampleEstimates
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.layout import Layout
from lpinf.report.notes import EstimationWarning, Note, merge_notes
from lpinf.results.points import PointResults


def level_notes(first: Fit[SampleEstimates], second: Fit[SampleEstimates]) -> list[Note]:
    """Say if two curves stand at different levels of a factor or of an absorbed effect."""
    one, two = (
        {code: set(levels) for code, levels in data.design.levels.items()}
        | {effect.name: set(effect.levels) for effect in data.absorbed}
        for data in (first.about.data, second.about.data)
    )
    unlike = [name for name in one if one[name] != two[name]]
    if not unlike or first.about.settings.smoother.deriv:
        return []
    text = (
        f"The two groups take different levels of {', '.join(unlike)}, so their difference "
        "includes the effects of those levels. If both can have the same ones, as with years, "
        "keep those with subset=."
    )
    return [Note("LACKS_LEVELS", text, EstimationWarning)]


class DifferenceResults(PointResults):
    """One group's curve minus another's, as ``GroupedResults.difference`` returns it.

    It has the estimates, intervals, bands, tests, diagnostics, summary and plot of a curve.
    ``N`` counts both groups' rows. Each group has its own bandwidths, so ``h`` and ``b`` are NaN.

    Examples
    --------
    >>> from statsmodels.datasets import grunfeld
    >>> import lpinf
    >>> df = grunfeld.load_pandas().data
    >>> groups = lpinf.lprobust("invest ~ value", df, eval=[200, 600], h=900, by=df.year > 1944)
    >>> 0 <= groups.difference(True, False).joint_test().pvalue <= 1
    True
    """

    def __init__(self, first: Fit[SampleEstimates], second: Fit[SampleEstimates]) -> None:
        one, two = first.about, second.about
        about = replace(
            one,
            quantity=f"Difference: {one.quantity}",
            datasets=(one.data, two.data),
            label=f"{one.label} minus {two.label}",
            parts=(str(one.label), str(two.label)),
        )
        # Groups on one time axis share their stretches of it, as they would clusters.
        clustered = one.data.sample.clusters is not None or one.settings.covariance.serial
        estimates = Difference.of(first.estimates, second.estimates, clustered)
        super().__init__(Fit(about, estimates, first.centering, first.model))
        self._groups = first, second

    def _with_centering(self, centering: str) -> DifferenceResults:
        return DifferenceResults(*(replace(fit, centering=centering) for fit in self._groups))

    def _layout(self, alpha: float, rename: tables.Rename) -> Layout:
        fit = rename(self._fit)
        facts = tables.data_facts(fit.about, self.n_dropped) + tables.method_facts(fit, alpha)
        grid, doubts = tables.points_table(fit, alpha)
        notes = merge_notes(
            (str(one.about.label), tables.sample_notes(rename(one))) for one in self._groups
        )
        lines = [note.text for note in level_notes(*self._groups) + notes + doubts]
        if np.any(self.bse > 0) and len(self.bse) <= MAX_COVARIANCE_POINTS:
            test = self.joint_test()
            p = "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.3f}"
            outcome = f"largest |t| = {test.statistic:.2f}, {p}"
            lines.insert(0, f"Joint test of no difference at any point: {outcome}.")
        return Layout(f"Difference: {fit.about.label}", facts, [grid], lines)
