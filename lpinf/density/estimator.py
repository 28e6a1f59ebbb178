"""Estimates of a density."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats
from lpinf.bandwidth.choice import Bandwidths
from lpinf.bandwidth.protocol import Settings
from lpinf.covariance.units import by_unit
from lpinf.density.expansion import DensityExpansion
from lpinf.density.kernels import (
    DENSITY_SUMMAND,
    DensityKernel,
    over_density_windows,
    sample_mean,
)
from lpinf.estimation.estimates import Fit
from lpinf.estimation.scores import SharedError, WindowScores
from lpinf.smoothing.centering import CENTERINGS, distinct_bandwidths
from lpinf.smoothing.kernels import UNIFORM
from lpinf.smoothing.routes import over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import at_boundary, find_span
from lpinf.smoothing.windows import Named, Windows, dot


@dataclass(frozen=True)
class Density:
    """A sample, and the way its density is to be estimated."""

    sample: Sample
    settings: Settings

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
    def total_weight(self) -> SharedError:
        """The estimate's denominator: through it, rows outside the window have scores too."""
        weights = np.ones(self.sample.n) if self.sample.weights is None else self.sample.weights
        return SharedError.from_rows(self.sample, self._scale * weights[:, None])

    def scores(
        self, windows: Windows, h: Floats, b: Floats, centering: str
    ) -> tuple[Floats, Floats]:
        """Return the rows' local scores, and the estimates, which are their loadings."""
        summands = self.shape.summands(windows, h[windows.index], b[windows.index], centering)
        return summands * windows.mass(1) * self._scale, sample_mean(windows, summands)[:, None]

    def values(self, points: Floats, widths: Bandwidths, centering: str) -> Floats:
        """Return the estimates alone."""

        def compute(windows: Windows) -> Named:
            h, b = widths.h[windows.index], widths.b[windows.index]
            values = sample_mean(windows, self.shape.summands(windows, h, b, centering))
            return {"value": np.where(windows.span.size > 0, values, np.nan)}

        both = distinct_bandwidths(widths.h, widths.b)
        return over_windows(self.sample, UNIFORM, points, both, compute, DENSITY_SUMMAND)["value"]

    def range_flags(self, points: Floats, values: Floats) -> Flags:
        """Flag the points that have no estimate, and those beyond the data."""
        missing, x = np.isnan(values), self.sample.x
        outside = (points < x[0]) | (points > x[-1])
        return raised({Cause.NOT_ESTIMABLE: missing, Cause.EXTRAPOLATION: outside & ~missing})

    def estimate(self, points: Floats, widths: Bandwidths) -> DensityEstimates:
        """Return both centerings."""
        sample, h, b = self.sample, widths.h, widths.b

        def compute(windows: Windows) -> Named:
            found = {}
            for centering in CENTERINGS:
                scores, value = self.scores(windows, h, b, centering)
                local = by_unit(windows, scores)
                added = self.total_weight.added_variance(windows, scores, value)
                found["value", centering] = value[:, 0]
                found["variance", centering] = np.maximum(dot(local, local) + added, 0)
            return found

        radius = np.maximum(h, b)
        found = over_density_windows(sample, points, radius, compute)
        span, narrow = (find_span(sample, UNIFORM, points, width) for width in (radius, h))
        empty = span.size == 0
        value = {key: np.where(empty, np.nan, found["value", key]) for key in CENTERINGS}
        spread = {key: np.where(empty, np.nan, found["variance", key]) for key in CENTERINGS}
        flags = self.range_flags(points, value["rbc"]) | raised(
            {
                Cause.DENSITY_BOUNDARY: ~empty & at_boundary(sample, UNIFORM, points, radius),
                Cause.DENSITY_TIES: (narrow.distinct < 6) & (narrow.size > 2 * narrow.distinct),
                Cause.SINGLE_CLUSTER: ~empty & bool(np.isnan(self._scale)),
            }
        )
        return DensityEstimates(points, h, b, span.size, value, spread, widths.flags | flags, self)


@dataclass(frozen=True)
class DensityEstimates(Fit):
    """Estimates of a density, which can give their scores again."""

    density: Density

    def scores(self, centering: str) -> WindowScores:
        """Return the scores, whose inner products are the covariances."""
        density = self.density
        return WindowScores(
            density.sample,
            self.points,
            find_span(density.sample, UNIFORM, self.points, np.maximum(self.h, self.b)),
            lambda windows: density.scores(windows, self.h, self.b, centering),
            density.total_weight,
        )

    def error_model(self, centering: str) -> DensityExpansion:
        """Return the coverage-error expansion of a centering's interval."""
        return DensityExpansion(self.density.sample, self.density.shape, centering)
