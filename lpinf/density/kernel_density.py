"""Estimates of a density."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar

import numpy as np

from lpinf._causes import Cause, raised
from lpinf._types import Floats, Mask
from lpinf.bandwidth.selectors import SELECTORS, Bandwidths
from lpinf.covariance.summation import Summation, summation_of
from lpinf.density.bandwidths import DensityProblem
from lpinf.density.coverage_error import DensityExpansion
from lpinf.density.summands import (
    DENSITY_SUMMAND,
    DensityKernel,
    sample_mean,
)
from lpinf.estimation.estimator import Estimator, PointEstimate
from lpinf.estimation.linear_part import Covariates
from lpinf.estimation.scores import RowScores, Scores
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
        self, points: Floats, widths: Bandwidths, at: Covariates | None = None
    ) -> dict[str, PointEstimate]:
        """Return the estimates of each centering."""
        sample, summation = self.sample, summation_of(self.sample)
        radius = np.maximum(widths.h, widths.b)
        span, narrow = self.span(points, radius), self.span(points, widths.h)
        exists = span.size > 0
        values, squares = {}, {}
        for centering in CENTERINGS:
            values[centering] = self.values(points, widths, centering, 0)
            scores = self.scores(points, widths, centering, None, exists)
            squares[centering] = np.where(exists, scores.squares(np.arange(len(points))), np.nan)
        few_values = (narrow.distinct < 6) & (narrow.size > 2 * narrow.distinct)
        flags = widths.flags | self.range_flags(points, values["rbc"])
        flags |= raised(
            {
                Cause.DENSITY_BOUNDARY: exists & at_boundary(sample, UNIFORM, points, radius),
                Cause.DENSITY_TIES: few_values,
                Cause.DENSITY_SPIKE: _holds_spike(sample, narrow) & ~few_values,
                Cause.ONE_WAY: np.any([*map(summation.is_replaced, squares.values())], axis=0),
                Cause.SINGLE_CLUSTER: exists & bool(np.isnan(self._scale)),
            }
        )
        where = points, widths, span.size
        return {
            key: PointEstimate(
                values[key], summation.variance(sums), flags, False, self, key, *where
            )
            for key, sums in squares.items()
        }

    def scores(
        self, points: Floats, widths: Bandwidths, centering: str, at: Covariates | None, noisy: Mask
    ) -> Scores:
        """Return the scores of a weighted mean. Through its denominator, all rows have some."""
        sample, scaled_weights = self.sample, self._scale * self.sample.row_weights

        def compute(windows: Windows) -> RowScores:
            h, b = widths.h[windows.index], widths.b[windows.index]
            summands = self.shape.summands(windows, h, b, centering)
            inside = windows.operator(summands * windows.mass(1) * self._scale)
            return inside, -sample_mean(windows, summands)[:, None]

        def influence(loadings: Floats, summation: Summation) -> list[Floats]:
            return [loadings * part.total(scaled_weights[None]) for part in summation.parts]

        span = self.span(points, np.maximum(widths.h, widths.b))
        return Scores.in_windows(sample, summation_of(sample), points, span, compute, influence)

    def error_model(self, centering: str) -> DensityExpansion:
        """Return the coverage-error expansion of a centering's interval."""
        return DensityExpansion(self.sample, self.shape, centering)
