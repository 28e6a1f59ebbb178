"""Weighted sums of y that reach over the whole sample, and so share one set of residuals.

An average slope and the stretches of a test of shape are such sums. Each supplies its weights.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.coverage.dependence import estimate_dependence, slow_variance
from lpinf.coverage.expansion import Bias
from lpinf.coverage.noise import estimate_noise
from lpinf.coverage.pilot import PilotCurve, regression_means, regression_pilot
from lpinf.coverage.priors import choose_prior
from lpinf.coverage.splines import even_starts
from lpinf.estimation.curve import Curve
from lpinf.estimation.estimates import LinearEstimate, shrink_variance
from lpinf.estimation.residuals import MOST_LEVERAGE, MOST_PIECES, WholeSampleFit
from lpinf.estimation.scores import RowScores, Scores
from lpinf.smoothing.nodes import gauss_nodes
from lpinf.smoothing.spans import Span

S = TypeVar("S", bound="WeightedSums")


def pilot_of(curve: Curve) -> PilotCurve:
    """Return the pilot curve, whatever the degree of the fit."""
    return regression_pilot(curve.sample, 1, choose_prior(False), curve.settings.covariance.serial)


def _pilot_leverage(curve: Curve) -> Floats:
    """Return each row's leverage in the pilot: its posterior variance over the noise's."""
    sample, pilot, noise = curve.sample, pilot_of(curve), estimate_noise(curve.sample)
    means, rows = regression_means(sample, 1)
    design = pilot.basis.design(means.x)
    variance = np.ravel(design.multiply(design @ pilot.covariance).sum(axis=1))
    leverage = np.repeat(
        variance / noise.at(noise.variance, means.x), np.diff(rows, append=sample.n)
    )
    return np.minimum(leverage / pilot.variance_factor, MOST_LEVERAGE)


def pilot_residuals(curve: Curve) -> tuple[Floats, float]:
    """Return y less the pilot curve, adjusted by the call's covariance estimator.

    The pilot bends only where the data show that it must. So its residuals hold little of the
    curve, and yet nearly all of the errors that neighbours share.

    Returns
    -------
    residuals : (n_rows,)
    scale : float
        Their mean square over that under CR1 with HC2's leverage. The noise model is scaled by it,
        so that it follows the covariance estimator too.
    """
    sample, pilot, noise = curve.sample, pilot_of(curve), estimate_noise(curve.sample)
    if noise.scale == 0:
        return np.zeros(sample.n), 1.0
    fitted = noise.scale * pilot.basis.curve(pilot.mean, sample.values)
    raw, leverage = sample.y - np.repeat(fitted, sample.counts), _pilot_leverage(curve)
    n_params, linear_part = float(leverage.sum()), curve.linear_part
    pieces = int(np.clip(round(n_params / 3), 1, MOST_PIECES))
    fit = WholeSampleFit(
        sample,
        raw,
        n_params,
        lambda: leverage,
        lambda: gauss_nodes(sample, even_starts(sample, pieces), 2),
        linear_part.regression if linear_part else None,
    )
    residuals = fit.adjusted(curve.settings.covariance)
    if not fit.asked_for_leverage:
        # Rows at the ends of x have large weights and small residuals, so all are made alike.
        residuals = residuals * np.sqrt((sample.n - n_params) / (sample.n - 1) / (1 - leverage))
    default = np.sum(raw**2 / (1 - leverage)) * sample.n_units / max(sample.n_units - 1, 1)
    scale = float(residuals @ residuals / (default or 1))
    return residuals * (linear_part.inflation if linear_part else 1), scale


@dataclass(frozen=True, eq=False)
class WeightedSums(LinearEstimate):
    """The sums C W y. None of them depends on the level of y.

    Attributes
    ----------
    weights : sparse (n_terms, n_rows)
        W.
    combinations : (n_sums, n_terms)
        C. Many sums over overlapping stretches of x can share a few terms.
    x_scores : (n_rows,)
        What each row adds to the error by where its x happens to fall, or 0. For one term only.
    residuals, model_scale
        See `pilot_residuals`.
    posterior
        That of the sums' biases, if they have any.
    term_covariance : (n_terms, n_terms)
        The covariance matrix of W y.
    """

    curve: Curve
    weights: scipy.sparse.csr_matrix
    combinations: Floats
    x_scores: Floats | float
    residuals: Floats
    model_scale: float
    posterior: Bias | None
    term_covariance: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def of(
        cls: type[S],
        curve: Curve,
        weights: scipy.sparse.csr_matrix,
        combinations: Floats,
        x_scores: Floats | float = 0.0,
        bias: Bias | None = None,
    ) -> S:
        """Return the sums with their variances. Without a `bias`, they have none."""
        value = combinations @ (weights @ curve.sample.y)
        residuals, model_scale = pilot_residuals(curve)
        return cls(
            value=value,
            variance=np.full(len(value), np.nan),
            flags={},
            is_exact=False,
            curve=curve,
            weights=weights,
            combinations=combinations,
            x_scores=x_scores,
            residuals=residuals,
            model_scale=model_scale,
            posterior=bias,
        ).with_variance()

    def with_variance(self: S) -> S:
        """Return the sums with the variances that their scores give."""
        scores = replace(self.scores(), combinations=None)
        of_terms = scores.covariance(exists=np.ones(self.weights.shape[0]))
        variance = np.sum(self.combinations @ of_terms * self.combinations, axis=1)
        return replace(self, variance=np.maximum(variance, 0), term_covariance=of_terms)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of the sums."""
        return self.combinations @ self.term_covariance @ self.combinations.T

    def scores(self) -> Scores:
        """Return each row's weight times its residual, plus its influence in other ways."""
        weights, linear_part, summation = self.weights, self.curve.linear_part, self.curve.summation

        def of_rows(index: Ints) -> RowScores:
            scores = weights[index].multiply(self.residuals).tocsr()
            if np.any(self.x_scores):
                scores += scipy.sparse.csr_matrix(self.x_scores)
            if linear_part is None:
                return scores, np.empty((len(index), 0))
            return scores, linear_part.loadings(weights[index], is_level=False)

        is_local, span = linear_part is None and not np.any(self.x_scores), None
        if is_local and summation.by_row:
            first, last = (
                extreme.reduceat(weights.indices, weights.indptr[:-1])
                for extreme in (np.minimum, np.maximum)
            )
            span = Span(first, last + 1, first, last + 1)
        influence, count = (
            (linear_part.influence(), linear_part.n_loadings) if linear_part else (None, 0)
        )
        sizes = np.diff(weights.indptr)
        return Scores(summation, sizes, of_rows, influence, count, span, self.combinations)

    @cached_property
    def _model_errors(self) -> tuple[scipy.sparse.csr_matrix, scipy.sparse.csr_matrix]:
        """W times the noise model's sd of each row's idiosyncratic error, and of its cluster's."""
        sample, serial = self.curve.sample, self.curve.settings.covariance.serial
        noise = estimate_noise(sample)
        variance_factor, cluster_factor = estimate_dependence(sample, design=True, serial=serial)
        if serial and noise.scale:
            slow = sample.derive("slow variance", lambda: slow_variance(sample))
            variance_factor = max(variance_factor, slow)
        sd = noise.scale * np.sqrt(self.model_scale * noise.at(noise.variance, sample.x))
        errors = self.weights.multiply(sd).tocsr()
        return errors * (variance_factor - cluster_factor) ** 0.5, errors * cluster_factor**0.5

    def _by_block(self, values: scipy.sparse.csr_matrix, blocks: Ints) -> scipy.sparse.csr_matrix:
        layout = values.data, blocks[values.indices], values.indptr
        totals = scipy.sparse.csr_matrix(layout, (values.shape[0], blocks.max() + 1), copy=True)
        totals.sum_duplicates()
        return totals

    def model_variance(self) -> Floats:
        """Return the variances under the noise model, which knows nothing of a linear part."""
        (idiosyncratic, shared), summation = self._model_errors, self.curve.summation
        shared = self._by_block(shared, summation.parts[0].blocks)
        of_terms = (idiosyncratic @ idiosyncratic.T + shared @ shared.T).toarray()
        variance: Floats = np.sum(self.combinations @ of_terms * self.combinations, axis=1)
        if np.any(self.x_scores):
            totals = (units.total(np.atleast_2d(self.x_scores)) for units in summation.parts)
            variance += summation.variance(np.array([np.sum(t**2, axis=1) for t in totals]))
        return variance

    def dof(self) -> Floats:
        """Return the degrees of freedom under the noise model, at most the units less 1."""
        return self._dof(1.0)

    def _dof(self, multiplier: float) -> Floats:
        """Return a multiple of Satterthwaite's (sum v_g)^2 / sum v_g^2; of two ways, the fewer.

        v_g is the variance of unit g's total score under the noise model, which leaves out leverage
        and the linear part. The scores for x count row by row: the square of their total would be
        too noisy a stand-in for its variance.
        """
        (idiosyncratic, shared), each = self._model_errors, []
        for units in self.curve.summation.dimensions:
            blocks = units.blocks
            variances = self.combinations**2 @ self._by_block(idiosyncratic.power(2), blocks)
            variances += (self.combinations @ self._by_block(shared, blocks)) ** 2
            variances += np.bincount(blocks, np.broadcast_to(self.x_scores, len(blocks)) ** 2)
            shares = variances / np.maximum(variances.sum(axis=1, keepdims=True), 1e-300)
            dof = multiplier / np.maximum(np.sum(shares**2, axis=1), 1e-300)
            each.append(np.minimum(dof, np.count_nonzero(np.bincount(blocks)) - 1))
        fewest: Floats = np.maximum(np.min(each, axis=0), 1)
        return fewest

    def shrunk_variance(self) -> tuple[Floats, Floats]:
        """Return the variances, moved halfway to the noise model's, and their degrees of freedom.

        A few rows or clusters at the ends of x may bear most of the error, and say little of its
        size.
        """
        upwards_only = not self.curve.has_independent_errors
        shrunk = shrink_variance(self.variance, self.model_variance(), 0.5, upwards_only)
        # For independent rows the model's half is steady, which quadruples the degrees of freedom.
        return shrunk, self._dof(4.0 if self.curve.summation.by_row else 1.0)

    def bias(self) -> Bias:
        """Return the posterior of each bias."""
        zero = np.zeros(len(self.value))
        return self.posterior or Bias(zero, zero, np.sqrt(self.variance), zero)
