"""The ingredients of an interval's coverage error, estimated for any points and bandwidths."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.covariance.protocol import BaseCovariance
from lpinf.coverage import bins
from lpinf.coverage.bins import BinnedWindows
from lpinf.coverage.forms import neighbour_form, residual_form
from lpinf.coverage.jumps import find_jumps
from lpinf.coverage.noise import Noise, estimate_noise
from lpinf.coverage.pilot import PilotCurve, regression_pilot
from lpinf.coverage.priors import choose_prior
from lpinf.smoothing.centering import Smoother, WeightedSum, distinct_bandwidths
from lpinf.smoothing.routes import BATCH_ATOMS, over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import find_span
from lpinf.smoothing.windows import Named, Windows, batches, dot, scatter
from lpinf.theory.edgeworth import coverage_expansion
from lpinf.theory.rates import bias_exponent

# The number of bins into which a large window's rows are gathered: coarsely for the
# studentization and in a search, finely for the bias that is reported.
COARSE_BINS, FINE_BINS = 128, 2048


@dataclass(frozen=True)
class Studentization:
    """What the variance estimate and the errors' shape contribute; see `coverage_expansion`.

    The variance estimate over the true variance is a quadratic form, with matrix A, in the
    standardised errors, and a holds the estimator's standardised weights.

    Attributes
    ----------
    trace, c, t2 : (n_points,)
        tr(A), a'Aa and tr(A^2).
    skewness, kurtosis : (n_points,)
        The estimate's skewness and excess kurtosis.
    n_eff : (n_points,)
        The effective number of rows, 1 / sum(a^4).
    """

    trace: Floats
    c: Floats
    t2: Floats
    skewness: Floats
    kurtosis: Floats
    n_eff: Floats

    @property
    def dof(self) -> Floats:
        """Satterthwaite's degrees of freedom, tr(A)^2 / tr(A^2)."""
        return np.maximum(self.trace**2 / np.where(self.t2 > 1e-20, self.t2, np.nan), 1)

    def beside_normal(self, share: Floats, dof: float) -> Studentization:
        """Return the terms for the estimate plus an independent normal error.

        Parameters
        ----------
        share : (n_points,)
            The estimate's share of the variance of that sum.
        dof
            The degrees of freedom with which the normal error's variance is estimated.
        """
        return replace(
            self,
            trace=share * self.trace + 1 - share,
            c=share**2 * self.c,
            t2=share**2 * self.t2 + (1 - share) ** 2 / dof,
            skewness=share**1.5 * self.skewness,
            kurtosis=share**2 * self.kurtosis,
        )

    def error(self, alpha: float) -> Floats:
        """Return the coverage error of an unbiased normal-quantile interval."""
        return coverage_expansion(
            d0=self.trace - 1,
            c=self.c,
            t2=self.t2,
            skewness=self.skewness,
            kurtosis=self.kurtosis,
            alpha=alpha,
        ).studentization


@dataclass(frozen=True)
class Bias:
    """What the pilot curve says of some estimates. All four arrays have one shape.

    Attributes
    ----------
    mean, variance : ndarray
        The posterior moments of the bias over `sd_of_estimate`.
    sd_of_estimate : ndarray
        The estimate's standard deviation under the noise model, in the estimate's units.
    skewness : ndarray
        The estimate's skewness.
    """

    mean: Floats
    variance: Floats
    sd_of_estimate: Floats
    skewness: Floats

    @property
    def mean_square(self) -> Floats:
        """The expected square, in which a bias that is poorly known does not count as zero."""
        return self.mean**2 + self.variance

    def minus(self, other: Bias) -> Bias:
        """Return the bias of the difference from an independent estimate."""
        sd = np.hypot(self.sd_of_estimate, other.sd_of_estimate)
        a, b = (one.sd_of_estimate / np.where(sd > 0, sd, 1) for one in (self, other))
        return Bias(
            a * self.mean - b * other.mean,
            a**2 * self.variance + b**2 * other.variance,
            sd,
            a**3 * self.skewness - b**3 * other.skewness,
        )

    def beside_normal(self, variance: Floats) -> Bias:
        """Return the same bias, when an independent normal error joins the estimate's."""
        sd = np.sqrt(self.sd_of_estimate**2 + variance)
        ratio = np.divide(self.sd_of_estimate, sd, out=np.ones(len(sd)), where=sd > 0)
        return Bias(self.mean * ratio, self.variance * ratio**2, sd, self.skewness * ratio**3)


class ErrorModel(Protocol):
    """The coverage error of one kind of interval, at any points and bandwidths.

    `points`, `h` and `b` have the shape (n_points,), and so has each result but `bias_covariance`,
    which is (n_points, n_points).
    """

    def studentization(self, points: Floats, h: Floats, b: Floats) -> Studentization:
        """Return the terms that do not involve the bias."""

    def bias(self, points: Floats, h: Floats, b: Floats) -> Bias:
        """Return the bias."""

    def bias_covariance(self, points: Floats, h: Floats, b: Floats) -> Floats:
        """Return the posterior covariance of the biases at different points, in units of y."""

    def nearby_jumps(self, points: Floats, h: Floats, b: Floats) -> Floats:
        """Return the place of a jump that biases each estimate, or NaN."""

    def bias_exponent(self, boundary: Mask) -> Floats:
        """Return zeta, for windows that an end of the data cuts and for the others."""


@dataclass(frozen=True)
class Expansion:
    """The `ErrorModel` of a local polynomial's interval.

    Attributes
    ----------
    centering : {"rbc", "us"}
    cautious
        Whether the pilot curve has the cautious prior.
    bias_bins
        Into how many bins a large window is gathered for the bias.
    events
        A binary y itself, where `sample` is net of controls, which hide how rare its events are.
    """

    sample: Sample
    smoother: Smoother
    covariance: BaseCovariance
    centering: str
    cautious: bool = False
    bias_bins: int = FINE_BINS
    events: Sample | None = None

    def studentization(self, points: Floats, h: Floats, b: Floats) -> Studentization:
        """Return the terms that do not involve the bias.

        For the standardised weights a, the skewness is sum a_i^3 skew(x_i), the excess kurtosis is
        sum a_i^4 kurt(x_i), and the moments of the errors are those of the noise model. The
        invariants of A are from `neighbour_form` or `residual_form`.
        """
        noise, covariance = estimate_noise(self.sample), self.covariance

        def compute(windows: Windows) -> Named:
            estimator, variance, sd = self._standardised(windows, noise, h, b)
            kernel = estimator.equivalent_kernel
            if isinstance(windows, BinnedWindows):
                assert covariance.neighbours
                trace, c, t2 = neighbour_form(windows, kernel, covariance.neighbours, variance)
            else:
                trace, c, t2 = residual_form(estimator, covariance, variance)
            x = windows.distance + windows.points[:, None]
            standard_weights = kernel * np.sqrt(variance)
            cubed = standard_weights * standard_weights * standard_weights
            skewness = dot(cubed * windows.mass(3), noise.at(noise.skewness, x))
            quartic = cubed * standard_weights * windows.mass(4)
            kurtosis = dot(quartic, noise.at(noise.kurtosis, x))
            # How the errors of a cluster combine is unknown, so their shape is left out.
            independent = self.sample.clusters is None
            n_eff = 1 / np.maximum(quartic.sum(axis=1), 1e-300)
            terms = Studentization(
                trace, c, t2, skewness * independent, kurtosis * independent, n_eff
            )
            return {
                name: np.where(np.isnan(sd), np.nan, term) for name, term in vars(terms).items()
            }

        if covariance.neighbours:
            return Studentization(**self._over_bins(points, h, b, COARSE_BINS, compute))
        widths = distinct_bandwidths(h, b)
        return Studentization(
            **over_windows(self.sample, self.smoother.kernel, points, widths, compute, None)
        )

    def bias(self, points: Floats, h: Floats, b: Floats) -> Bias:
        """Return the bias under the pilot curve: no Taylor series, so no case for boundaries.

        It is sum w_i m(x_i) - m^(deriv)(c), of which the paper's section 3.1 has the leading term.
        """
        noise, pilot = estimate_noise(self.sample), self._pilot()
        shape_noise = estimate_noise(self.events or self.sample)

        def compute(windows: Windows) -> Named:
            estimator, variance, sd = self._standardised(windows, noise, h, b)
            sums, errors = self._spline_errors(estimator, pilot, sd)
            (mean, posterior_variance), design_effect = (
                pilot.moments(errors),
                pilot.design_effect(sums),
            )
            standard_weights = estimator.equivalent_kernel * np.sqrt(variance)
            error_skewness = shape_noise.at(
                shape_noise.skewness, windows.distance + windows.points[:, None]
            )
            skewness = dot(
                standard_weights * standard_weights * standard_weights * windows.mass(3),
                error_skewness,
            )
            root = np.sqrt(design_effect)
            return vars(
                Bias(
                    mean / root,
                    posterior_variance / design_effect,
                    sd * noise.scale * root,
                    skewness,
                )
            )

        return Bias(**self._over_bins(points, h, b, self.bias_bins, compute))

    def bias_covariance(self, points: Floats, h: Floats, b: Floats) -> Floats:
        """Return the posterior covariance of the biases at different points, in units of y.

        It is E S E', where S is the posterior covariance of the pilot's coefficients, and E has
        each estimator's error on each spline, as (n_points, n_splines).
        """
        noise, pilot = estimate_noise(self.sample), self._pilot()

        def compute(windows: Windows) -> Named:
            estimator, _, sd = self._standardised(windows, noise, h, b)
            return {"errors": self._spline_errors(estimator, pilot, sd)[1] * sd[:, None]}

        errors = self._over_bins(points, h, b, self.bias_bins, compute)["errors"] * noise.scale
        return errors @ pilot.covariance @ errors.T

    def nearby_jumps(self, points: Floats, h: Floats, b: Floats) -> Floats:
        """Return the place of a jump that biases each estimate by half its sd, or NaN."""
        noise, places = estimate_noise(self.sample), np.full(len(points), np.nan)
        jumps = find_jumps(self.sample, self.smoother.p, self.covariance.serial)

        def compute(windows: Windows) -> Named:
            estimator, _, sd = self._standardised(windows, noise, h, b)
            nearby, points_column = places[windows.index], windows.points[:, None]
            for jump in jumps[::-1]:
                for place in (jump.low, jump.place, jump.high):
                    across = (windows.distance + points_column > place) != (points_column > place)
                    shift = jump.size / noise.scale * dot(estimator.weights, across)
                    nearby[np.abs(shift) > 0.5] = jump.place
                nearby[(jump.low <= windows.points) & (windows.points <= jump.high) & (sd > 0)] = (
                    jump.place
                )
            return {"place": nearby}

        return self._over_bins(points, h, b, self.bias_bins, compute)["place"] if jumps else places

    def bias_exponent(self, boundary: Mask) -> Floats:
        """Return zeta, for windows that an end of the data cuts and for the others."""
        p, deriv, centering = self.smoother.p, self.smoother.deriv, self.centering
        inside, edge = (bias_exponent(p, deriv, end, centering=centering) for end in (False, True))
        return np.where(boundary, edge, inside)

    def _pilot(self) -> PilotCurve:
        prior = choose_prior(self.cautious)
        return regression_pilot(self.sample, self.smoother.p, prior, self.covariance.serial)

    def _spline_errors(
        self, estimator: WeightedSum, pilot: PilotCurve, sd: Floats
    ) -> tuple[Floats, Floats]:
        """Return the estimator's value on each spline, and its error, as (n_points, n_splines)."""
        points = estimator.windows.points
        sums = pilot.basis.weighted_sums(
            estimator.windows.distance + points[:, None], estimator.weights
        )
        truth = pilot.basis.derivatives(points, self.smoother.deriv) * self.smoother.scale
        return sums, sums - truth / sd[:, None]

    def _standardised(
        self, windows: Windows, noise: Noise, h: Floats, b: Floats
    ) -> tuple[WeightedSum, Floats, Floats]:
        """Return the estimator scaled to variance 1 under the noise model.

        Returns
        -------
        estimator : WeightedSum
        variance : (n_points, n_atoms)
            The errors' variances.
        sd : (n_points,)
            What the estimator was divided by, in units of the noise; NaN where there is no fit.
        """
        index = windows.index
        (estimator,) = self.smoother.weighted_sums(windows, h[index], b[index], (self.centering,))
        variance = noise.at(noise.variance, windows.distance + windows.points[:, None])
        kernel = estimator.equivalent_kernel
        sd = np.sqrt(dot(kernel * kernel, windows.mass(2) * variance))
        usable = estimator.identified & (sd > 0)
        scaled = kernel * (usable / np.where(usable, sd, 1))[:, None]
        return replace(estimator, equivalent_kernel=scaled), variance, np.where(usable, sd, np.nan)

    def _over_bins(
        self,
        points: Floats,
        h: Floats,
        b: Floats,
        n_bins: int,
        compute: Callable[[Windows], Named],
    ) -> Named:
        """Collect per-point results of `compute`, with large windows gathered into bins."""
        sample, kernel, widths = self.sample, self.smoother.kernel, distinct_bandwidths(h, b)
        span = find_span(sample, kernel, points, np.max(widths, axis=0))
        parts = []
        small = span.distinct <= bins.MOST_UNBINNED
        for in_group in (small, ~small):
            sizes = np.where(small, span.distinct, n_bins)[in_group]
            for index in batches(np.flatnonzero(in_group), sizes, BATCH_ATOMS // 2):
                batch_widths = [width[index] for width in widths]
                windows = BinnedWindows(
                    sample, kernel, index, points[index], span[index], batch_widths, n_bins
                )
                parts.append((index, compute(windows)))
        return scatter(len(points), parts)
