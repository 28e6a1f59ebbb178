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
from lpinf.estimation.estimator import Estimator, PointEstimate
from lpinf.estimation.linear_part import Covariates
from lpinf.estimation.scores import RowScores, Scores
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
    """A local polynomial, of a y that is net of any linear part."""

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
        if self.linear_part is not None:
            size += 64 * np.abs(self.linear_part.fitted).max()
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
        sizes = np.sort(sizes[sizes > 0])
        return 4 * NEGLIGIBLE * float(sizes[len(sizes) // 2]) if len(sizes) else 0.0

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

    def estimate(
        self, points: Floats, widths: Bandwidths, at: Covariates | None = None
    ) -> dict[str, PointEstimate]:
        """Return the estimates of each centering; `at` gives each point its own covariates."""
        sample, smoother, part = self.sample, self.settings.smoother, self.linear_part
        local, summation = self._in_windows(points, widths), self.summation
        level: Floats | float = sample.y_origin * (smoother.deriv == 0)
        flags = widths.flags | self.range_flags(points, local["value", "rbc"])
        if part is not None and at is not None:
            level = level + part.shift(at)
            flags |= raised({Cause.OWN_EFFECT: np.asarray(~part.at_mean_effect(at).all(axis=1))})
        # Both centerings share it, since its sums over all rows are costly.
        influence = part.influence() if part else None
        for centering in CENTERINGS:
            exists, sums = ~np.isnan(local["value", centering]), local["squares", centering].T
            if part is not None:
                # A window's own rows are then only a part of the error.
                index = np.flatnonzero(exists & ~np.isnan(sums[0]))
                scores = self.scores(points, widths, centering, at, exists)
                sums[:, index] = replace(scores, influence=influence).squares(index)
            variance = summation.variance(sums)
            is_rounding = variance < (self._rounding * local["norm", centering]) ** 2
            variance = np.where(self.is_exact(centering) | is_rounding, 0, variance)
            local["variance", centering] = np.where(exists, variance, np.nan)
            local["replaced"] += summation.is_replaced(sums)
        flags |= self._window_flags(points, widths.h, local)
        size = self.span(points, np.maximum(widths.h, widths.b)).size
        return {
            centering: PointEstimate(
                value=local["value", centering] + level,
                variance=local["variance", centering],
                flags=flags,
                is_exact=self.is_exact(centering),
                estimator=self,
                centering=centering,
                points=points,
                widths=widths,
                size=size,
                at=at,
            )
            for centering in CENTERINGS
        }

    def _in_windows(self, points: Floats, widths: Bandwidths) -> Named:
        """Return both centerings' values and sums of squared scores, and what the flags need."""
        sample, smoother, covariance = self.sample, self.settings.smoother, self.settings.covariance

        def compute(windows: Windows) -> Named:
            h, b = widths.h[windows.index], widths.b[windows.index]
            local: Named = {name: np.zeros(len(h)) for name in ("singular", "replaced")}
            local["units"] = self.summation.count(windows).astype(float)
            estimators = smoother.weighted_sums(windows, h, b, CENTERINGS)
            for centering, estimator in zip(CENTERINGS, estimators, strict=True):
                sums, singular = squares(estimator, covariance)
                local["value", centering] = self._value(estimator, smoother, centering)
                local["squares", centering], local["norm", centering] = sums.T, estimator.norm
                local["singular"] += singular
            return local | {"amplification": smoother.amplification(estimator)}

        both = distinct_bandwidths(widths.h, widths.b)
        summand = variance_summand(sample, covariance, smoother.p + 1)
        return over_windows(sample, smoother.kernel, points, both, compute, summand)

    def _window_flags(self, points: Floats, h: Floats, local: Named) -> Flags:
        """Flag the estimates whose windows or standard errors need a word."""
        sample, smoother = self.sample, self.settings.smoother
        us, rbc = local["variance", "us"], local["variance", "rbc"]
        estimable, exact = ~np.isnan(local["value", "rbc"]), self.exact_degree is not None
        no_error = estimable & np.isnan(us + rbc)
        lone_cluster = (local["units"] < 2) & (sample.clusters is not None)
        distinct = self.span(points, h).distinct
        # Residuals sum to 0 against the fit's polynomials, and so do long stretches of them.
        lags = self.summation.parts[0].lags
        reach = np.minimum(h, sample.range) ** smoother.deriv / smoother.scale
        in_units_of_y = np.sqrt(np.fmax(us, rbc)) * reach
        range_of_y = np.ptp(sample.y)
        if self.linear_part is not None and self.linear_part.sampled and not smoother.deriv:
            range_of_y += np.ptp(self.linear_part.fitted)
        huge = (local["amplification"] > _DISTANT) | (in_units_of_y > _HUGE * range_of_y)
        return raised(
            {
                Cause.DISTANT_ROWS: estimable & huge & ~self.outside(points) & (not exact),
                Cause.FEW_DISTINCT: estimable & (distinct < smoother.p + 5),
                Cause.NOISE_FREE: exact,
                Cause.NO_VARIATION: ((us == 0) | (rbc == 0)) & (not exact),
                Cause.SINGLE_CLUSTER: no_error & lone_cluster,
                Cause.NO_STANDARD_ERROR: no_error & ~lone_cluster,
                Cause.PSEUDO_INVERSE: estimable & ~no_error & (local["singular"] > 0),
                Cause.MANY_LAGS: estimable
                & (distinct < (lags + 1) * (smoother.p + 3) * (lags > 0)),
                Cause.ONE_WAY: estimable & ~no_error & (local["replaced"] > 0),
            }
        )

    def scores(
        self, points: Floats, widths: Bandwidths, centering: str, at: Covariates | None, noisy: Mask
    ) -> Scores:
        """Return the scores of a centering's estimates; they are 0 at points that are not noisy."""
        smoother, part, h, b = self.settings.smoother, self.linear_part, widths.h, widths.b

        def compute(windows: Windows) -> RowScores:
            index = windows.index
            (estimator,) = smoother.weighted_sums(windows, h[index], b[index], (centering,))
            scores = row_scores(estimator, self.settings.covariance)[0] * noisy[index, None]
            if part is None:
                return windows.operator(scores), np.empty((len(index), 0))
            scores = scores * part.inflation + estimator.weights * part.correction[windows.rows]
            weights = windows.operator(estimator.weights)
            loadings = part.loadings(weights, smoother.deriv == 0, at and at[index])
            return windows.operator(scores), loadings

        span = self.span(points, np.maximum(h, b))
        through_part = (part.influence(), part.n_loadings) if part else (None, 0)
        return Scores.in_windows(self.sample, self.summation, points, span, compute, *through_part)

    def error_model(self, centering: str) -> Expansion:
        """Return the coverage-error expansion of a centering's interval."""
        smoother, covariance = self.settings.smoother, self.settings.covariance
        return Expansion(self.sample, smoother, covariance, centering, events=self._events)

    @cached_property
    def _events(self) -> Sample | None:
        """A binary y as 0 and 1, if controls were taken out of it."""
        sample, (low, high) = self.sample, self.settings.bounds
        if self.linear_part is None or np.isinf(high - low):
            return None
        y = sample.y + sample.y_origin + self.linear_part.fitted
        return sample.with_response(np.round((y - low) / (high - low)))
