"""Weighted sums of y that reach over the whole sample, and so share one set of residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.covariance.summation import Summation
from lpinf.coverage.dependence import estimate_dependence, slow_variance
from lpinf.coverage.noise import estimate_noise
from lpinf.coverage.pilot import PilotCurve, regression_means, regression_pilot
from lpinf.coverage.priors import choose_prior
from lpinf.estimation.curve import Curve

# A row's leverage in the pilot is only estimated, so its residual is at most doubled.
_MOST_LEVERAGE = 0.75


def pilot_of(curve: Curve) -> PilotCurve:
    """Return the pilot curve, whatever the degree of the fit."""
    return regression_pilot(curve.sample, 1, choose_prior(False), curve.settings.covariance.serial)


def pilot_residuals(curve: Curve) -> Floats:
    """Return y less the pilot curve, over sqrt(1 - leverage) and scaled for clusters and controls.

    The pilot bends only where the data show that it must. So these residuals hold little of the
    curve, and yet nearly all of the errors that neighbours share.
    """
    sample, pilot, noise = curve.sample, pilot_of(curve), estimate_noise(curve.sample)
    if noise.scale == 0:
        return np.zeros(sample.n)
    basis, (means, rows) = pilot.basis, regression_means(sample, 1)
    fitted = noise.scale * basis.curve(pilot.mean, sample.values)
    design = basis.design(means.x)
    doubt = np.asarray(design.multiply(design @ pilot.covariance).sum(axis=1)).ravel()
    leverage = np.repeat(doubt / noise.at(noise.variance, means.x), np.diff(rows, append=sample.n))
    leverage = np.minimum(leverage / pilot.own, _MOST_LEVERAGE)
    residuals: Floats = (sample.y - np.repeat(fitted, sample.counts)) / np.sqrt(1 - leverage)
    if curve.controls is not None:
        residuals = residuals * curve.controls.inflation + curve.controls.correction
    units = sample.n_units
    return residuals * (np.sqrt(units / (units - 1)) if units > 1 else np.nan)


def model_errors(curve: Curve) -> tuple[Floats, Floats]:
    """Return the noise model's sd of each row's own error, and of that which its cluster shares."""
    sample, noise = curve.sample, estimate_noise(curve.sample)
    own, shared = estimate_dependence(sample, True, curve.settings.covariance.serial)
    if curve.settings.covariance.serial and noise.scale:
        own = max(own, sample.derive("slow variance", lambda: slow_variance(sample)))
    sd = noise.scale * np.sqrt(noise.at(noise.variance, sample.x))
    return sd * (own - shared) ** 0.5, sd * shared**0.5


def model_covariance(curve: Curve, weights: scipy.sparse.csr_matrix) -> Floats:
    """Return the noise model's covariance of sums with a row of `weights` each."""
    (own, shared), rows = model_errors(curve), np.arange(curve.sample.n)
    clusters = scipy.sparse.csr_matrix((shared, (rows, curve.summation.parts[0].blocks)))
    parts = weights @ scipy.sparse.diags(own), weights @ clusters
    return np.asarray(sum((part @ part.T).toarray() for part in parts))


@dataclass(frozen=True)
class SumScores:
    """The scores of sums with a row of `weights` each, for contrasts that leave out the level."""

    curve: Curve
    weights: scipy.sparse.csr_matrix
    residuals: Floats

    @property
    def summation(self) -> Summation:
        """The units, and the way from their inner products to covariances."""
        return self.curve.summation

    def of_rows(self, k: int) -> tuple[Ints, Floats]:
        """Return the rows on which one sum has scores, and those scores."""
        own, controls = self.weights[k], self.curve.controls
        rows, scores = own.indices, own.data * self.residuals[own.indices]
        if controls is None:
            return rows, scores
        every = -controls.error.of_rows(controls.loading(own, False, None))[0]
        every[rows] += scores
        return np.arange(len(every)), every

    def extent(self) -> tuple[Ints, Ints]:
        """Return, for each sum, the range of units outside which its scores are 0."""
        rows, starts = self.weights.indices, self.weights.indptr[:-1]
        if self.summation.by_row and self.curve.controls is None:
            return np.minimum.reduceat(rows, starts), np.maximum.reduceat(rows, starts) + 1
        return starts * 0, starts * 0 + sum(part.count for part in self.summation.parts)

    def block(self, index: Ints, start: int, stop: int) -> list[Floats]:
        """Return, for each part, some sums' scores on a range that holds their extents."""
        found = map(self.of_rows, index.tolist())
        if self.summation.by_row:
            return [np.array([np.bincount(rows - start, s, stop - start) for rows, s in found])]
        parts = self.summation.parts
        totals = [[part.total(s[None], rows)[0] for part in parts] for rows, s in found]
        return [np.array(of_part) for of_part in zip(*totals, strict=True)]
