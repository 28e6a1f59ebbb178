"""Results of a density estimate."""

from __future__ import annotations

from lpinf import plots
from lpinf._types import Floats
from lpinf.density.estimator import DensityEstimates
from lpinf.report import tables
from lpinf.report.notes import flag_notes, warn
from lpinf.results.predicting import PredictingResults


class DensityResults(PredictingResults):
    """A density estimate, as `kdrobust` returns it.

    It offers all that `LocalPolyResults` does, but for fitted values and controls.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> res = lpinf.kdrobust("income", df, eval=[600, 900])
    >>> res.conf_int().shape
    (2, 2)
    """

    _estimates: DensityEstimates
    _title = "Kernel density estimate"

    @property
    def vce(self) -> str:
        """The name of the covariance estimator."""
        return tables.covariance_name(self._about)

    def _values_at(self, points: Floats, deriv: int) -> Floats:
        density = self._estimates.density
        values = density.values(points, self._bandwidths_at(points), self._centering)
        warn(flag_notes(density.range_flags(points, values), points, self._about))
        return values

    def _estimates_at(self, points: Floats, controls: Floats | None) -> DensityEstimates:
        return self._estimates.density.estimate(points, self._bandwidths_at(points))

    def _backdrop(self) -> plots.Backdrop | None:
        return plots.histogram(self._sample, self._estimates.points)
