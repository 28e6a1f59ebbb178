"""Estimates of a density."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar

import numpy as np

from lpinf._causes import Cause, raised
from lpinf._types import Floats, Mask
from lpinf.bandwidth.selectors import SELECTORS, Bandwidths
from lpinf.covariance.summation import summation_of
from lpinf.density.bandwidths import DensityProblem
from lpinf.density.coverage_error import DensityExpansion
from lpinf.density.summands import (
    DENSITY_SUMMAND,
    DensityKernel,
    over_density_windows,
    sample_mean,
)
from lpinf.estimation.estimator import Estimator, SampleEstimates
from lpinf.estimation.scores import WindowScores
from lpinf.estimation.shared import FewParameters
from lpinf.smoothing.centering import CENTERINGS, distinct_bandwidths
from lpinf.smoothing.kernels import UNIFORM
from lpinf.smoothing.routes import over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span, at_boundary, find_span
from lpinf.smoothing.windows import Named, Windows

# A spike has this many times the rows of the values around it, and this share of a window's.
_SPIKE_RATIO, _SPIKE_SHARE = 20, 0.3


def _holds_spike(sample: Sample, span: Span) -> Mask:
    """Tell which windows owe much of their rows to one value, unlike those of a rounded x."""
    counts = sample.counts
    cells = np.flatnonzero(counts >= _SPIKE_RATIO)
    around = counts[np.add.outer(cells, [-3, -2, -1, 1, 2, 3]) % len(counts)]
    cells = cells[counts[cells] >= _SPIKE_RATIO * np.median(around, axis=1)]
    cells = cells[np.argsort(counts[cells])[-100:], None]
    inside = (cells >= span.first_cell) & (cells < span.stop_cell)
    return np.asarray(np.any(inside & (counts[cells] >= _SPIKE_SHARE * span.size), axis=0))


class Density(Estimator):
    """The weighted mean of K(u) / h, less a correction for its bias."""

    problem = DensityProblem
    selectors: ClassVar = {
        name: SELECTORS[name] for name in ("mse-dpi", "imse-dpi", "imse-rot", "ce-rot", "ce-dpi")
    }

    @property
    def shape(self) -> DensityKernel:
        """The kernel, with its companion for the bias."""
        return DensityKernel(self.settings.smoother.kernel)

    @cached_property
    def _scale(self) -> float:
        """The factor from a row's weighted summand to its score."""
        if self.sample.clusters is None:
            return 1 / self.sample.n
        n_clusters = self.sample.n_units
        return (
            float(np.sqrt(n_clusters / (n_clusters - 1))) / self.sample.n
            if n_clusters > 1
            else np.nan
        )

    @cached_property
    def total_weight(self) -> FewParameters:
        """The estimate's denominator: through it, rows outside the window have scores too."""
        return FewParameters(summation_of(self.sample), self._scale * self.sample.row_weights[None])

    def _scores(
        self, windows: Windows, h: Floats, b: Floats, centering: str
    ) -> tuple[Floats, Floats]:
        """Return the rows' local scores, and the estimates, which are their loadings."""
        summands = self.shape.summands(windows, h[windows.index], b[windows.index], centering)
        return summands * windows.mass(1) * self._scale, sample_mean(windows, summands)[:, None]

    def values(self, points: Floats, widths: Bandwidths, centering: str, deriv: int) -> Floats:
        """Return the estimates alone."""

        def compute(windows: Windows) -> Named:
            h, b = widths.h[windows.index], widths.b[windows.index]
            values = sample_mean(windows, self.shape.summands(windows, h, b, centering))
            return {"value": np.where(windows.span.size > 0, values, np.nan)}

        both = distinct_bandwidths(widths.h, widths.b)
        return over_windows(self.sample, UNIFORM, points, both, compute, DENSITY_SUMMAND)["value"]

    def span(self, points: Floats, h: Floats) -> Span:
        """Return the rows within h, the edge included."""
        return find_span(self.sample, UNIFORM, points, h)

    def estimate(
        self, points: Floats, widths: Bandwidths, offset: Floats | None = None
    ) -> SampleEstimates:
        """Return both centerings."""
        sample, h, b = self.sample, widths.h, widths.b
        summation = summation_of(sample)

        def compute(windows: Windows) -> Named:
            found: Named = {"replaced": np.zeros(len(windows.index))}
            for centering in CENTERINGS:
                scores, value = self._scores(windows, h, b, centering)
                squares = self.total_weight.squares(windows, scores, value)
                found["value", centering] = value[:, 0]
                found["variance", centering] = summation.variance(squares)
                found["replaced"] += summation.is_replaced(squares)
            return found

        radius = np.maximum(h, b)
        found = over_density_windows(sample, points, radius, compute)
        span, narrow = self.span(points, radius), self.span(points, h)
        empty = span.size == 0
        value = {key: np.where(empty, np.nan, found["value", key]) for key in CENTERINGS}
        spread = {key: np.where(empty, np.nan, found["variance", key]) for key in CENTERINGS}
        few_values = (narrow.distinct < 6) & (narrow.size > 2 * narrow.distinct)
        flags = self.range_flags(points, value["rbc"]) | raised(
            {
                Cause.DENSITY_BOUNDARY: ~empty & at_boundary(sample, UNIFORM, points, radius),
                Cause.DENSITY_TIES: few_values,
                Cause.DENSITY_SPIKE: _holds_spike(sample, narrow) & ~few_values,
                Cause.ONE_WAY: ~empty & (found["replaced"] > 0),
                Cause.SINGLE_CLUSTER: ~empty & bool(np.isnan(self._scale)),
            }
        )
        return SampleEstimates(points, span.size, value, spread, widths.flags | flags, self, widths)

    def scores(self, found: SampleEstimates, centering: str) -> WindowScores:
        """Return the scores of its estimates, whose inner products are the covariances."""
        h, b = found.widths.h, found.widths.b
        return WindowScores(
            self.sample,
            summation_of(self.sample),
            found.points,
            self.span(found.points, np.maximum(h, b)),
            lambda windows: self._scores(windows, h, b, centering),
            self.total_weight,
        )

    def error_model(self, centering: str) -> DensityExpansion:
        """Return the coverage-error expansion of a centering's interval."""
        return DensityExpansion(self.sample, self.shape, centering)
