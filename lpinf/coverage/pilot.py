"""The pilot curve: a posterior over splines, from which any smoother's bias follows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lpinf._types import Floats
from lpinf.coverage import tuning
from lpinf.coverage.bins import weight_sums
from lpinf.coverage.noise import estimate_noise
from lpinf.coverage.splines import SplineBasis
from lpinf.smoothing.sample import Sample

_BINS_PER_INTERVAL = 256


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
