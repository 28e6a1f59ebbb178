"""Local polynomial estimates of a regression function or its derivative."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats
from lpinf.bandwidth.choice import Bandwidths
from lpinf.bandwidth.protocol import Settings
from lpinf.covariance.protocol import WindowFit
from lpinf.covariance.variance import row_scores, variance, variance_summand
from lpinf.coverage.expansion import Expansion
from lpinf.estimation.controls import Controls
from lpinf.estimation.estimates import Fit
from lpinf.estimation.scores import WindowScores
from lpinf.smoothing.centering import CENTERINGS, Estimator, Smoother
from lpinf.smoothing.fit import NEGLIGIBLE, whole_sample_fit
from lpinf.smoothing.routes import Summand, over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import find_span
from lpinf.smoothing.windows import Windows


def _polynomial_degree(sample: Sample, limit: int, size_of_y: float) -> int | None:
    """Return the degree of y, if it is a polynomial in x of at most this degree, to rounding."""
    if sample.n > 256:
        # Nearly always, a few rows settle it.
        rows = np.linspace(0, sample.n - 1, 128).astype(np.intp)
        few = Sample.from_sorted(sample.x[rows], sample.y[rows])
        if _polynomial_degree(few, limit, size_of_y) is None:
            return None
    fit = whole_sample_fit(sample, limit)
    # A rounded x moves y too.
    size = size_of_y + np.ptp(sample.y) * np.abs(sample.x[[0, -1]]).max() / sample.range
    for degree in range(min(limit, sample.n - 2) + 1):
        if np.abs(WindowFit(fit, degree).residuals).max() <= NEGLIGIBLE / 4 * size:
            return degree
    return None


@dataclass(frozen=True)
class Curve:
    """A sample, with y net of any controls, and the way it is to be smoothed."""

    sample: Sample
    settings: Settings
    controls: Controls | None

    @cached_property
    def exact_degree(self) -> int | None:
        """The degree of y if it is a noise-free polynomial that the RBC fit reproduces."""
        sample = self.sample
        size = abs(sample.y_origin) + max(sample.y.max(), -sample.y.min())
        if self.controls is not None:
            size += 64 * np.abs(self.controls.columns @ self.controls.gamma).max()
        return _polynomial_degree(sample, self.settings.smoother.p + 1, size)

    def is_exact(self, centering: str) -> bool:
        """Tell whether a centering has no error at all."""
        degree = self.exact_degree
        return degree is not None and degree <= self.settings.smoother.degree(centering)

    def values(
        self, smoother: Smoother, points: Floats, widths: Bandwidths, centering: str
    ) -> Floats:
        """Return the estimates alone."""

        def compute(windows: Windows) -> list[Floats]:
            h, b = widths.h[windows.index], widths.b[windows.index]
            return [smoother.estimators(windows, h, b, (centering,))[0].value]

        both = [widths.h] if centering == "us" else _distinct(widths.h, widths.b)
        summand = Summand(2 * smoother.degree(centering))
        (values,) = over_windows(self.sample, smoother.kernel, points, both, compute, summand)
        return values + self.sample.y_origin * (smoother.deriv == 0)

    def _scores(self, estimator: Estimator, offset: Floats | None) -> tuple[Floats, Floats | None]:
        """Return the rows' scores, and the estimator's loadings on gamma."""
        scores, _ = row_scores(estimator, self.settings.covariance)
        if self.controls is None:
            return scores, None
        windows = estimator.windows
        loading = windows.operator(estimator.weights) @ self.controls.columns
        if offset is not None:
            loading = loading - offset[windows.index]
        return scores * self.controls.inflation, loading

    def estimate(
        self, points: Floats, widths: Bandwidths, offset: Floats | None = None
    ) -> CurveEstimates:
        """Return both centerings; `offset` gives each point its own values of the controls."""
        sample, smoother, covariance = self.sample, self.settings.smoother, self.settings.covariance
        h, b, controls = widths.h, widths.b, self.controls

        def compute(windows: Windows) -> list[Floats]:
            found: list[Floats] = []
            singular = np.zeros(len(windows.index))
            for estimator in smoother.estimators(
                windows, h[windows.index], b[windows.index], CENTERINGS
            ):
                spread, pseudo_inverse = variance(estimator, covariance)
                singular += pseudo_inverse
                if controls is not None:
                    scores, loading = self._scores(estimator, offset)
                    assert loading is not None
                    added = controls.error.added_variance(windows, scores, loading)
                    spread = np.maximum(spread * controls.inflation**2 + added, 0)
                found += [estimator.value, np.where(estimator.identified, spread, np.nan)]
            if sample.clusters is None:
                return [*found, singular, np.full(len(singular), np.inf)]
            return [*found, singular, WindowFit(estimator.fit, 0).n_clusters[:, 0].astype(float)]

        by_sums = controls is None and sample.clusters is None
        summand = variance_summand(covariance, smoother.p + 1) if by_sums else None
        *found, singular, n_clusters = over_windows(
            sample, smoother.kernel, points, _distinct(h, b), compute, summand
        )
        level = sample.y_origin * (smoother.deriv == 0)
        if controls is not None and offset is not None:
            level = level + offset @ controls.gamma
        value = {key: found[2 * i] + level for i, key in enumerate(CENTERINGS)}
        spread = {
            key: value[key] * 0 + 0.0 if self.is_exact(key) else found[2 * i + 1]
            for i, key in enumerate(CENTERINGS)
        }
        flags = widths.flags | self._flags(points, h, value["rbc"], spread, singular, n_clusters)
        size = find_span(sample, smoother.kernel, points, np.maximum(h, b)).size
        return CurveEstimates(points, h, b, size, value, spread, flags, self, offset)

    def range_flags(self, points: Floats, values: Floats) -> Flags:
        """Flag the points that have no estimate, and those beyond the data."""
        x, slack = self.sample.x, self.sample.tolerance(np.abs(points))
        outside = (points < x[0] - slack) | (points > x[-1] + slack)
        missing = np.isnan(values)
        return raised({Cause.NOT_ESTIMABLE: missing, Cause.EXTRAPOLATION: outside & ~missing})

    def _flags(
        self,
        points: Floats,
        h: Floats,
        values: Floats,
        spread: dict[str, Floats],
        singular: Floats,
        n_clusters: Floats,
    ) -> Flags:
        smoother, estimable = self.settings.smoother, ~np.isnan(values)
        distinct = find_span(self.sample, smoother.kernel, points, h).distinct
        no_error = estimable & np.isnan(spread["us"] + spread["rbc"])
        exact = self.exact_degree is not None
        return self.range_flags(points, values) | raised(
            {
                Cause.FEW_DISTINCT: estimable & (distinct < smoother.p + 5),
                Cause.NOISE_FREE: exact,
                Cause.NO_VARIATION: ((spread["us"] == 0) | (spread["rbc"] == 0)) & (not exact),
                Cause.SINGLE_CLUSTER: no_error & (n_clusters < 2),
                Cause.NO_STANDARD_ERROR: no_error & (n_clusters >= 2),
                Cause.PSEUDO_INVERSE: estimable & ~no_error & (singular > 0),
            }
        )


def _distinct(h: Floats, b: Floats) -> list[Floats]:
    return [h] if np.array_equal(h, b) else [h, b]


@dataclass(frozen=True)
class CurveEstimates(Fit):
    """Estimates of a curve, which can give their scores again."""

    curve: Curve
    offset: Floats | None

    def scores(self, centering: str) -> WindowScores:
        """Return the scores, whose inner products are the covariances."""
        curve, smoother = self.curve, self.curve.settings.smoother
        noisy = self.variance[centering] > 0

        def compute(windows: Windows) -> tuple[Floats, Floats | None]:
            h, b = self.h[windows.index], self.b[windows.index]
            (estimator,) = smoother.estimators(windows, h, b, (centering,))
            scores, loading = curve._scores(estimator, self.offset)
            return scores * noisy[windows.index, None], loading

        span = find_span(curve.sample, smoother.kernel, self.points, np.maximum(self.h, self.b))
        shared = None if curve.controls is None else curve.controls.error
        return WindowScores(curve.sample, self.points, span, compute, shared)

    def error_model(self, centering: str) -> Expansion:
        """Return the coverage-error expansion of a centering's interval."""
        settings = self.curve.settings
        return Expansion(self.curve.sample, settings.smoother, settings.covariance, centering)

    def is_exact(self, centering: str) -> bool:
        """Tell whether a centering has no error at all."""
        return self.curve.is_exact(centering)
