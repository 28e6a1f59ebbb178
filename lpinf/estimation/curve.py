"""Local polynomial estimates of a regression function or its derivative."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats, Mask
from lpinf.bandwidth.problem import BandwidthProblem
from lpinf.bandwidth.selectors import SELECTORS, Bandwidths
from lpinf.covariance.protocol import summation_for
from lpinf.covariance.summation import Summation
from lpinf.covariance.variance import row_scores, squares, variance_summand
from lpinf.coverage.expansion import Expansion
from lpinf.estimation.estimator import Estimator, SampleEstimates
from lpinf.estimation.scores import WindowScores
from lpinf.smoothing.centering import CENTERINGS, Smoother, WeightedSum, distinct_bandwidths
from lpinf.smoothing.fit import NEGLIGIBLE, whole_sample_fit
from lpinf.smoothing.routes import Summand, over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span, find_span, widen_to_identify
from lpinf.smoothing.windows import Named, Windows

# Noise amplified this much makes an estimate worthless; beyond the second limit there is none.
_DISTANT, _NOT_ESTIMABLE = 30.0, 3000.0
# A standard error of this many times the range of y, over one bandwidth, needs a word too.
_HUGE = 100.0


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
        if np.abs(fit.residuals(degree)).max() <= NEGLIGIBLE / 4 * size:
            return degree
    return None


class Curve(Estimator):
    """A local polynomial, of a y that is net of any controls."""

    problem = BandwidthProblem
    selectors = SELECTORS

    @property
    def summation(self) -> Summation:
        """The way in which scores are summed."""
        return summation_for(self.sample, self.settings.covariance)

    @cached_property
    def exact_degree(self) -> int | None:
        """The degree of y if it is a noise-free polynomial that the RBC fit reproduces."""
        sample = self.sample
        size = abs(sample.y_origin) + max(sample.y.max(), -sample.y.min())
        if self.controls is not None:
            size += 64 * np.abs(self.controls.fitted).max()
        return _polynomial_degree(sample, self.settings.smoother.p + 1, size)

    def is_exact(self, centering: str) -> bool:
        """Tell whether a centering has no error at all."""
        degree = self.exact_degree
        return degree is not None and degree <= self.settings.smoother.degree(centering)

    def span(self, points: Floats, h: Floats) -> Span:
        """Return the rows of positive weight."""
        return find_span(self.sample, self.settings.smoother.kernel, points, h)

    def widen(self, points: Floats, h: Floats) -> Floats:
        """Widen h and b alike for degree p + 1, so that b = h still holds at rho = 1."""
        smoother = self.settings.smoother
        return widen_to_identify(self.sample, smoother.kernel, points, h, smoother.p + 1)

    def _value(self, estimator: WeightedSum, smoother: Smoother, centering: str) -> Floats:
        """Return the estimates, with NaN in a gap that the fit cannot bridge."""
        unbridged = smoother.amplification(estimator) > _NOT_ESTIMABLE
        # Extrapolation beyond the data was asked for, and has its own flag.
        unbridged &= ~self.outside(estimator.windows.points) & (not self.is_exact(centering))
        return np.where(unbridged, np.nan, estimator.value)

    @cached_property
    def _rounding(self) -> float:
        """The size of an error that is only rounding, for a typical y."""
        sizes = np.abs(self.sample.y[:: max(1, self.sample.n // 1000)])
        return 4 * NEGLIGIBLE * float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0

    def values(self, points: Floats, widths: Bandwidths, centering: str, deriv: int) -> Floats:
        """Return the estimates alone."""
        smoother = replace(self.settings.smoother, deriv=deriv)

        def compute(windows: Windows) -> Named:
            h, b = widths.h[windows.index], widths.b[windows.index]
            (estimator,) = smoother.weighted_sums(windows, h, b, (centering,))
            return {"value": self._value(estimator, smoother, centering)}

        both = [widths.h] if centering == "us" else distinct_bandwidths(widths.h, widths.b)
        summand = Summand(2 * smoother.degree(centering))
        values = over_windows(self.sample, smoother.kernel, points, both, compute, summand)["value"]
        return values + self.sample.y_origin * (smoother.deriv == 0)

    def _scores(
        self, estimator: WeightedSum, offset: Floats | None
    ) -> tuple[Floats, Floats | None, Mask]:
        """Return the rows' scores, the loadings on gamma, and where a pseudo-inverse served."""
        scores, singular = row_scores(estimator, self.settings.covariance)
        controls, windows = self.controls, estimator.windows
        if controls is None:
            return scores, None, singular
        own = None if offset is None else offset[windows.index]
        is_level = self.settings.smoother.deriv == 0
        loading = controls.loading(windows.operator(estimator.weights), is_level, own)
        correction = estimator.weights * controls.correction[windows.rows]
        return scores * controls.inflation + correction, loading, singular

    def _squares(self, estimator: WeightedSum, offset: Floats | None) -> tuple[Floats, Mask]:
        """Return the scores' sums of squares, and where a pseudo-inverse served."""
        if self.controls is None:
            return squares(estimator, self.settings.covariance)
        scores, loading, singular = self._scores(estimator, offset)
        assert loading is not None
        return self.controls.error.squares(estimator.windows, scores, loading), singular

    def estimate(
        self, points: Floats, widths: Bandwidths, offset: Floats | None = None
    ) -> SampleEstimates:
        """Return both centerings; `offset` gives each point its own values of the controls."""
        sample, smoother, covariance = self.sample, self.settings.smoother, self.settings.covariance
        h, b, controls, summation = widths.h, widths.b, self.controls, self.summation

        def compute(windows: Windows) -> Named:
            index = windows.index
            found: Named = {
                "singular": np.zeros(len(index)),
                "replaced": np.zeros(len(index)),
                "units": summation.count(windows).astype(float),
            }
            estimators = smoother.weighted_sums(windows, h[index], b[index], CENTERINGS)
            for centering, estimator in zip(CENTERINGS, estimators, strict=True):
                of_parts, pseudo_inverse = self._squares(estimator, offset)
                spread = summation.variance(of_parts)
                found["singular"] += pseudo_inverse
                found["replaced"] += summation.is_replaced(of_parts)
                value = self._value(estimator, smoother, centering)
                exact = self.is_exact(centering) | (spread < (self._rounding * estimator.norm) ** 2)
                spread = np.where(np.isnan(value), np.nan, np.where(exact, 0, spread))
                found["value", centering], found["variance", centering] = value, spread
            return found | {"amplification": smoother.amplification(estimator)}

        summand = variance_summand(sample, covariance, smoother.p + 1) if controls is None else None
        found = over_windows(
            sample, smoother.kernel, points, distinct_bandwidths(h, b), compute, summand
        )
        level: Floats | float = sample.y_origin * (smoother.deriv == 0)
        if controls is not None and offset is not None:
            level = level + controls.shift(offset)
        value = {key: found["value", key] + level for key in CENTERINGS}
        spread = {key: found["variance", key] for key in CENTERINGS}
        flags = widths.flags | self.range_flags(points, value["rbc"])
        flags |= self._window_flags(points, h, found)
        if controls is not None and offset is not None:
            flags |= raised({Cause.OWN_EFFECT: controls.names_a_cluster(offset)})
        size = self.span(points, np.maximum(h, b)).size
        return SampleEstimates(points, size, value, spread, flags, self, widths, offset)

    def _window_flags(self, points: Floats, h: Floats, found: Named) -> Flags:
        """Flag the estimates whose windows or standard errors need a word."""
        sample, smoother = self.sample, self.settings.smoother
        us, rbc = found["variance", "us"], found["variance", "rbc"]
        estimable, exact = ~np.isnan(found["value", "rbc"]), self.exact_degree is not None
        no_error = estimable & np.isnan(us + rbc)
        lone_cluster = (found["units"] < 2) & (sample.clusters is not None)
        distinct = self.span(points, h).distinct
        reach = np.minimum(h, sample.range) ** smoother.deriv / smoother.scale
        in_units_of_y = np.sqrt(np.fmax(us, rbc)) * reach
        range_of_y = np.ptp(sample.y)
        if self.controls is not None and self.controls.drawn and not smoother.deriv:
            range_of_y += np.ptp(self.controls.fitted)
        huge = (found["amplification"] > _DISTANT) | (in_units_of_y > _HUGE * range_of_y)
        return raised(
            {
                Cause.DISTANT_ROWS: estimable & huge & ~self.outside(points) & (not exact),
                Cause.FEW_DISTINCT: estimable & (distinct < smoother.p + 5),
                Cause.NOISE_FREE: exact,
                Cause.NO_VARIATION: ((us == 0) | (rbc == 0)) & (not exact),
                Cause.SINGLE_CLUSTER: no_error & lone_cluster,
                Cause.NO_STANDARD_ERROR: no_error & ~lone_cluster,
                Cause.PSEUDO_INVERSE: estimable & ~no_error & (found["singular"] > 0),
                Cause.ONE_WAY: estimable & ~no_error & (found["replaced"] > 0),
            }
        )

    def scores(self, found: SampleEstimates, centering: str) -> WindowScores:
        """Return the scores of its estimates, whose inner products are the covariances."""
        smoother, h, b = self.settings.smoother, found.widths.h, found.widths.b
        noisy = found.variance[centering] > 0

        def compute(windows: Windows) -> tuple[Floats, Floats | None]:
            index = windows.index
            (estimator,) = smoother.weighted_sums(windows, h[index], b[index], (centering,))
            scores, loading, _ = self._scores(estimator, found.offset)
            return scores * noisy[index, None], loading

        span = self.span(found.points, np.maximum(h, b))
        shared = None if self.controls is None else self.controls.error
        return WindowScores(self.sample, self.summation, found.points, span, compute, shared)

    def error_model(self, centering: str) -> Expansion:
        """Return the coverage-error expansion of a centering's interval."""
        smoother, covariance = self.settings.smoother, self.settings.covariance
        return Expansion(self.sample, smoother, covariance, centering, events=self._events)

    @cached_property
    def _events(self) -> Sample | None:
        """A binary y as 0 and 1, if controls were taken out of it."""
        sample, (low, high) = self.sample, self.settings.bounds
        if self.controls is None or np.isinf(high - low):
            return None
        y = sample.y + sample.y_origin + self.controls.fitted
        return sample.with_response(np.round((y - low) / (high - low)))
