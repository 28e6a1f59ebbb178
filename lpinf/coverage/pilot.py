"""The pilot curve: a posterior over splines, from which any smoother's bias follows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.coverage import tuning
from lpinf.coverage.bins import weight_sums
from lpinf.coverage.noise import estimate_noise
from lpinf.smoothing.sample import Sample

_BINS_PER_INTERVAL = 256
_QUANTILE_DEGREE = 12


def _warp(quantiles: Floats) -> tuple[Floats, Floats]:
    """Map a range of length 1 onto [0, 1], by the mean of three smooth scales.

    They are distance itself, a smoothed rank, and the logarithm that centres the median.
    """
    share, middle = np.linspace(0, 1, 513), len(quantiles) // 2
    # Outliers would leak into every value of the Bernstein polynomial: draw them in.
    steps = np.diff(quantiles)
    steps = np.minimum(steps, 30 * np.median(steps[steps > 0]))
    drawn_in = np.concatenate([[0], np.cumsum(steps)]) - steps[:middle].sum() + quantiles[middle]
    by_rank = scipy.interpolate.BPoly(drawn_in[:, None], [0, 1])(share)
    by_rank[[0, -1]] = quantiles[[0, -1]]
    below = np.clip(quantiles[middle] - quantiles[0], 0.02, 0.98)
    growth = 2 * np.log((1 - below) / below)
    stretch = share * scipy.special.exprel(growth * share) / scipy.special.exprel(growth)
    scales = np.array([quantiles[0] + share, by_rank, quantiles[0] + stretch])
    sites = np.sort(scales.ravel())
    return sites, np.mean([np.interp(sites, scale, share) for scale in scales], axis=0)


@dataclass(frozen=True)
class SplineBasis:
    """B-splines in (x - origin) / width, with knots that are closer where the data are denser."""

    origin: float
    width: float
    knots: Floats
    degree: int

    @classmethod
    def for_sample(cls, sample: Sample, degree: int) -> SplineBasis:
        """Space the knots evenly on a scale that suits skewed x too."""
        intervals = int(np.clip(round(40 * (sample.n / 500) ** 0.2), 40, 128))
        origin = float(sample.x[sample.n // 2])
        orders = np.arange(_QUANTILE_DEGREE + 1)
        sites, warped = _warp((sample.quantile(orders / _QUANTILE_DEGREE) - origin) / sample.range)
        inner = np.interp(np.linspace(0, 1, intervals + 1), warped, sites)
        gaps = np.maximum(np.diff(inner), 1e-13)
        gaps = np.concatenate([np.full(degree, gaps[0]), gaps, np.full(degree, gaps[-1])])
        knots = np.concatenate([[0], np.cumsum(gaps)])
        return cls(origin, sample.range, knots + (inner[0] - knots[degree]), degree)

    @property
    def size(self) -> int:
        """The number of splines."""
        return len(self.knots) - self.degree - 1

    def bin_edges(self, per_interval: int) -> Floats:
        """Return the edges, in x, of equal bins between each pair of knots."""
        inner = self.knots[self.degree : self.size + 1]
        places = np.linspace(0, len(inner) - 1, (len(inner) - 1) * per_interval + 1)
        return self.origin + self.width * np.interp(places, np.arange(len(inner)), inner)

    def design(self, x: Floats) -> scipy.sparse.csr_matrix:
        """Return the splines' values, a row for each x within the data."""
        t = np.clip((x - self.origin) / self.width, self.knots[self.degree], self.knots[self.size])
        # With extrapolate=True scipy skips a slow check of the bounds.
        return scipy.interpolate.BSpline.design_matrix(t, self.knots, self.degree, extrapolate=True)

    def weighted_sums(self, x: Floats, weights: Floats) -> Floats:
        """Return, for each row of the arrays, the weighted sum of the splines' values."""
        used = weights != 0
        if not used.any():
            return np.zeros((len(x), self.size))
        design = self.design(x[used])
        ends = np.concatenate([[0], np.cumsum(used.sum(axis=1))]) * (self.degree + 1)
        values = design.data * np.repeat(weights[used], self.degree + 1)
        sums: Floats = scipy.sparse.csr_matrix(
            (values, design.indices, ends), (len(x), self.size)
        ).toarray()
        return sums

    def derivatives(self, x: Floats, order: int) -> Floats:
        """Return the splines' derivatives with respect to x, at any x."""
        splines = scipy.interpolate.BSpline(self.knots, np.eye(self.size), self.degree)
        values: Floats = splines((x - self.origin) / self.width, nu=order) / self.width**order
        return values

    def line(self) -> Floats:
        """Return the coefficients of 1 and of x."""
        sites = np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")
        return np.column_stack([np.ones(self.size), sites])


@dataclass(frozen=True)
class PilotCurve:
    """The posterior mean and covariance of the spline coefficients, in units of the noise."""

    basis: SplineBasis
    mean: Floats
    covariance: Floats

    def moments(self, functionals: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and variance of linear functions of the coefficients."""
        variance = np.einsum("pk,pk->p", functionals @ self.covariance, functionals)
        return functionals @ self.mean, np.maximum(variance, 0)


def regression_pilot(sample: Sample, p: int) -> PilotCurve:
    """Return the pilot for E[y | x], smooth enough to carry the bias of a degree-p fit."""
    degree = max(5, p + 3)
    return sample.derive(("pilot", degree), lambda: _regression_pilot(sample, degree))


def _regression_pilot(sample: Sample, degree: int) -> PilotCurve:
    basis, noise = SplineBasis.for_sample(sample, degree), estimate_noise(sample)
    if noise.scale == 0:
        return PilotCurve(basis, np.zeros(basis.size), np.zeros((basis.size, basis.size)))
    mass, x = weight_sums(sample, 1), sample.values
    total = sample.cell_sums(sample.y if sample.weights is None else sample.y * sample.weights)
    edges = basis.bin_edges(_BINS_PER_INTERVAL)
    if len(x) > 2 * len(edges):
        starts = np.unique(np.append(0, np.searchsorted(x, edges[1:-1])))
        starts = starts[starts < len(x)]
        moment = np.add.reduceat(mass * (x - basis.origin), starts)
        mass, total = np.add.reduceat(mass, starts), np.add.reduceat(total, starts)
        x = basis.origin + moment / mass
    design_effect = weight_sums(sample, 2).sum() / sample.n
    precision = mass / (noise.at(noise.variance, x) * design_effect)
    return fit_pilot(basis, x, total / mass / noise.scale, precision)


@lru_cache(maxsize=32)
def _priors(size: int, intervals: int) -> tuple[tuple[float, Floats], ...]:
    """Return each length scale's log weight, and a square root of its prior correlation."""
    step = 2 / intervals
    distance = step * (np.arange(size)[:, None] - np.arange(size))
    priors = []
    for scale in np.geomspace(
        step, tuning.LONGEST_SCALE, round(2 * np.log2(tuning.LONGEST_SCALE / step)) + 1
    ):
        coarse = np.exp(-0.5 * (distance / scale) ** 2)
        values, vectors = np.linalg.eigh(
            coarse + tuning.FINE_SHARE * coarse ** (tuning.FINE_RATIO**2)
        )
        kept = values > 1e-11 * values[-1]
        priors.append((np.log(scale) / 2, vectors[:, kept] * np.sqrt(values[kept])))
    return tuple(priors)


def fit_pilot(basis: SplineBasis, x: Floats, y: Floats, precision: Floats) -> PilotCurve:
    """Average Gaussian-process fits over length scales and amplitudes, by marginal likelihood.

    y is in units of the noise. A straight line has a flat prior. Along each eigenvector of the
    data's information I about a prior of variance a^2, with score s, the posterior has the variance
    v = a^2 / (1 + a^2 I) and the mean v s, and the log evidence is (v s^2 - log(1 + a^2 I)) / 2.
    """
    centre = np.average(x - basis.origin, weights=precision) / basis.width
    t = (x - basis.origin) / basis.width - centre
    line = basis.line() - [0, centre]
    line_variance = 1 / np.array([precision.sum(), precision @ t**2])
    trend = line_variance * [precision @ y, (precision * t) @ y]
    y = y - trend[0] - trend[1] * t

    design = basis.design(x)
    gram = (design.T @ design.multiply(precision[:, None])).toarray()
    moments = design.T @ (precision * y)
    to_line = (line * line_variance) @ line.T
    detrend = np.eye(basis.size) - to_line @ gram
    gram = detrend.T @ gram @ detrend

    signal = np.sqrt(np.average(y**2, weights=precision))
    steps = np.ceil(np.log2(max(100.0, 10 * signal) / tuning.LEAST_AMPLITUDE) * 2)
    prior_variance = (tuning.LEAST_AMPLITUDE**2 * 2.0 ** np.arange(steps + 1))[:, None]
    fits, evidence = [], []
    for log_weight, factor in _priors(basis.size, basis.size - basis.degree):
        information, axes = np.linalg.eigh(factor.T @ gram @ factor)
        directions = factor @ axes
        seen = information > 1e-14 * information[-1]
        score, information = seen * (moments @ directions), seen * information
        variance = prior_variance / (1 + prior_variance * information)
        complexity = np.log1p(prior_variance * information).sum(axis=1)
        evidence.append(log_weight + (variance @ score**2 - complexity) / 2)
        fits.append((directions, variance, (variance * score) @ directions.T))

    weights = np.exp(np.array(evidence) - np.max(evidence))
    weights /= weights.sum()
    mean = sum(share @ means for share, (_, _, means) in zip(weights, fits, strict=True))
    covariance = np.zeros_like(gram)
    for share, (directions, variance, means) in zip(weights, fits, strict=True):
        covariance += (directions * (share @ variance)) @ directions.T
        covariance += (means - mean).T @ ((means - mean) * share[:, None])
    return PilotCurve(
        basis, detrend @ mean + line @ trend, detrend @ covariance @ detrend.T + to_line
    )
