"""Results of a difference between two groups."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpinf._checks import MAX_COVARIANCE_POINTS
from lpinf.report import tables
from lpinf.report.layout import Layout
from lpinf.results.margins import MarginalEffects
from lpinf.results.points import PointResults
from lpinf.results.shape import ShapeTest, shape_test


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

    def get_margeff(self, trim: float = 0.0) -> MarginalEffects:
        """Return the first group's mean slope less the second's, each over its own rows."""
        return MarginalEffects(self._fit.groups, [(0, 1)], trim, self.n_dropped)

    def shape_test(self, shape: str | int, seed: int = 0) -> ShapeTest:
        """Test the shape of the difference, where both groups have data.

        ``"constant"`` says that the curves are parallel. See ``LocalPolyResults.shape_test``.
        """
        return shape_test(self._fit, shape, seed)

    def _layout(self, alpha: float, rename: tables.Rename) -> Layout:
        layout, lines = super()._layout(alpha, rename), []
        if np.any(self.bse > 0) and len(self.bse) <= MAX_COVARIANCE_POINTS:
            test = self.joint_test()
            p = "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.3f}"
            outcome = f"largest |t| = {test.statistic:.2f}, {p}"
            lines.append(f"Joint test of no difference at any point: {outcome}.")
        return replace(layout, title=f"Difference: {self._about.label}", notes=lines + layout.notes)
