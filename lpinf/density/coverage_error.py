"""The ingredients of the coverage error of a density's interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.coverage.bins import weight_sums
from lpinf.coverage.expansion import Bias, Studentization
from lpinf.coverage.pilot import Means, PilotCurve
from lpinf.coverage.posterior import Posterior
from lpinf.coverage.priors import Prior, choose_prior
from lpinf.coverage.splines import SplineBasis
from lpinf.density.summands import DensityKernel
from lpinf.smoothing.sample import Sample, once_per_sample

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def _design_effect(sample: Sample, power: int) -> float:
    """Return the mean of the weights to a power, which scales that cumulant of a weighted mean."""
    return float(weight_sums(sample, power).sum() / sample.n)


@once_per_sample
def _density_pilot(sample: Sample, prior: Prior) -> PilotCurve:
    """Fit the pilot curve to a fine histogram, in units of 1 / range."""
    basis = SplineBasis.for_sample(sample, 5)
    edges = basis.bin_edges(4)
    running = np.concatenate([[0], np.cumsum(weight_sums(sample, 1))])
    below = running[np.searchsorted(sample.values, edges)]
    below[0], below[-1] = 0, running[-1]
    counts, widths = np.diff(below), np.maximum(np.diff(edges) / sample.range, 1e-15)
    # Poisson variances, from counts smoothed enough not to follow their own noise.
    smoother = np.exp(-0.5 * ((np.arange(len(counts))[:, None] - np.arange(len(counts))) / 6) ** 2)
    expected = (smoother @ counts + 0.5) / smoother.sum(axis=1)
    # The prior's amplitudes are in units of one row's noise; a typical height plays that part.
    unit = float(np.average(counts / (sample.n * widths), weights=counts))
    exposure = sample.n * widths * unit
    precision = exposure**2 / (expected * _design_effect(sample, 2))
    means = Means(basis, (edges[:-1] + edges[1:]) / 2, counts / exposure, precision)
    posterior = Posterior(basis, *means.whitened, prior)
    return PilotCurve(basis, posterior.mean * unit, posterior.covariance * unit**2)


@dataclass(frozen=True)
class DensityExpansion:
    """The `ErrorModel` of a density estimate, which is a Studentized sample mean.

    The summand's moments are integrals against a pilot density, in which the range of x is 1.
    """

    sample: Sample
    shape: DensityKernel
    centering: str
    cautious: bool = False

    def _pilot(self) -> PilotCurve:
        return _density_pilot(self.sample, choose_prior(self.cautious))

    def _quadrature(self, points: Floats, h: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a Gauss rule for the part of each window with data, and the summand on it.

        Returns
        -------
        x, weights, summand : (n_points, n_nodes)
            The summand is that of `DensityKernel.summands`. It and the weights take the range of x
            as 1.
        """
        sample, inner, outer = self.sample, np.minimum(h, b), np.maximum(h, b)
        cuts = points[:, None] + np.column_stack([-outer, -inner, inner, outer])
        cuts = np.clip(cuts, sample.x[0], sample.x[-1])
        half = np.diff(cuts, axis=1)[..., None] / 2
        x = (cuts[:, :-1, None] + half * (_NODES + 1)).reshape(len(h), -1)
        distance, h, b = np.abs(x - points[:, None]), h[:, None], b[:, None]
        summand = self.shape.kernel(distance / h) / h
        if self.centering == "rbc":
            curvature = self.shape.curvature(np.minimum(distance / b, 1)) * (distance <= b) / b
            summand = summand - (h / b) ** 2 * self.shape.second_moment / 2 * curvature
        return x, (half * _WEIGHTS).reshape(len(h), -1) / sample.range, summand * sample.range

    def _moments(self, points: Floats, h: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the estimate's variance, skewness and excess kurtosis, each (n_points,).

        With m_k the summand's k-th central moment under the pilot, times the mean of w^k, they are
        m_2 / n, m_3 / (m_2^1.5 sqrt(n)) and (m_4 / m_2^2 - 3) / n.
        """
        sample, (x, weights, summand) = self.sample, self._quadrature(points, h, b)
        pilot = self._pilot()
        height = (pilot.basis.design(x.ravel()) @ pilot.mean).reshape(x.shape)
        # Where the pilot dips to 0, take the density of one row in the window.
        least = sample.range / (2 * sample.n * np.maximum(h, b))
        mass = weights * np.maximum(height, least[:, None])
        mean = np.sum(mass * summand, axis=1)
        outside = np.maximum(1 - mass.sum(axis=1), 0)
        second, third, fourth = (
            (np.sum(mass * (summand - mean[:, None]) ** k, axis=1) + outside * (-mean) ** k)
            * _design_effect(sample, k)
            for k in (2, 3, 4)
        )
        second = np.where(second > 1e-12, second, np.nan)
        return (
            second / sample.n,
            third / second**1.5 / sample.n**0.5,
            (fourth / second**2 - 3) / sample.n,
        )

    def studentization(self, points: Floats, h: Floats, b: Floats) -> Studentization:
        """Return the terms that do not involve the bias."""
        _, skewness, kurtosis = self._moments(points, h, b)
        clusters = self.sample.clusters
        share = np.full(len(points), 1 / self.sample.n_units)
        trace = 1 - share * (clusters is None)
        return Studentization(
            trace, 0 * share, share * trace, skewness, kurtosis, 1 / (kurtosis + 3 * share)
        )

    def _spline_errors(self, points: Floats, h: Floats, b: Floats) -> Floats:
        """Return the estimator's bias when the density is each spline, as (n_points, n_splines)."""
        (x, weights, summand), basis = self._quadrature(points, h, b), self._pilot().basis
        truth = basis.derivatives(np.clip(points, self.sample.x[0], self.sample.x[-1]), 0)
        return basis.weighted_sums(x, weights * summand) - truth

    def bias(self, points: Floats, h: Floats, b: Floats) -> Bias:
        """Return the bias under the pilot curve."""
        variance, skewness, _ = self._moments(points, h, b)
        sd = np.sqrt(variance)
        mean, posterior_variance = self._pilot().moments(
            self._spline_errors(points, h, b) / sd[:, None]
        )
        return Bias(mean, posterior_variance, sd / self.sample.range, skewness)

    def bias_covariance(self, points: Floats, h: Floats, b: Floats) -> Floats:
        """Return the posterior covariance of the biases at different points."""
        errors = self._spline_errors(points, h, b) / self.sample.range
        return errors @ self._pilot().covariance @ errors.T

    def nearby_jumps(self, points: Floats, h: Floats, b: Floats) -> Floats:
        """Return NaN: a density is not searched for jumps."""
        return np.full(len(points), np.nan)

    def bias_exponent(self, boundary: Mask) -> Floats:
        """Return zeta. At a hard limit, a kernel density's bias does not vanish at all."""
        return np.where(boundary, 0.0, 4.0 if self.centering == "rbc" else 2.0)
