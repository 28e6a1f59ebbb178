"""The posterior of a spline under a mixture prior, from a regression with unit noise."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.coverage.priors import Prior, prior_roots
from lpinf.coverage.splines import SplineBasis


class Posterior:
    """Gaussian-process fits, averaged over components and amplitudes by marginal likelihood.

    The data are y = design @ coefficients + standard normal noise. `ones` and `x` are the columns
    of the straight line, whose prior is flat. Along each eigenvector of the data's information I
    about a component of variance a^2, with score s, the posterior has the variance
    v = a^2 / (1 + a^2 I) and the mean v s, and the log evidence is (v s^2 - log(1 + a^2 I)) / 2.
    """

    def __init__(
        self, basis: SplineBasis, design: Any, ones: Floats, x: Floats, y: Floats, prior: Prior
    ) -> None:
        centre = (ones @ x) / (ones @ ones)
        line, straight = basis.line() - [0, centre], np.column_stack([ones, x - centre * ones])
        line_variance = 1 / np.sum(straight**2, axis=0)
        trend = line_variance * (y @ straight)
        y = y - straight @ trend
        gram = design.T @ design
        gram, moments = gram.toarray() if scipy.sparse.issparse(gram) else gram, design.T @ y
        to_line = (line * line_variance) @ line.T
        detrend = np.eye(basis.size) - to_line @ gram
        gram = detrend.T @ gram @ detrend

        signal = np.sqrt((y @ y) / (ones @ ones))
        steps = np.ceil(np.log2(max(100.0, 10 * signal) / prior.least_amplitude) * 2)
        prior_variance = (prior.least_amplitude**2 * 2.0 ** np.arange(steps + 1))[:, None]
        fits, evidence = [], []
        for log_weight, root in prior_roots(prior, basis.size, basis.size - basis.degree):
            information, axes = np.linalg.eigh(root.T @ gram @ root)
            directions = root @ axes
            seen = information > 1e-14 * information[-1]
            score, information = seen * (moments @ directions), seen * information
            variance = prior_variance / (1 + prior_variance * information)
            complexity = np.log1p(prior_variance * information).sum(axis=1)
            evidence.append(log_weight + (variance @ score**2 - complexity) / 2)
            fits.append((directions, variance, variance * score))

        log_weights = np.array(evidence) - np.max(evidence)
        log_weights -= np.log(np.exp(log_weights).sum())
        means = np.array([along @ directions.T for directions, _, along in fits])
        weights = np.exp(log_weights)
        mean = np.einsum("ca,cak->k", weights, means)
        spread = (means - mean).reshape(-1, basis.size)
        covariance = spread.T @ (spread * weights.reshape(-1, 1))
        for share, (directions, variance, _) in zip(weights, fits, strict=True):
            covariance += (directions * (share @ variance)) @ directions.T
        self.mean: Floats = detrend @ mean + line @ trend
        self.covariance: Floats = detrend @ covariance @ detrend.T + to_line
        self._fits, self._log_weights = fits, log_weights
        self._detrend, self._to_line, self._trend = detrend, to_line, line @ trend

    def weigh_columns(
        self, with_design: Floats, with_y: Floats, squares: Floats, variance: float
    ) -> tuple[Floats, Floats]:
        """Return the log Bayes factor for adding each of some columns, and its coefficient.

        The arguments are their inner products with the design, with y and with themselves, and the
        coefficient's prior variance. The roughness is weighed anew with each column in the model.
        """
        with_y = with_y - with_design @ self._trend
        squares = squares - np.sum((with_design @ self._to_line) * with_design, axis=1)
        with_design = with_design @ self._detrend
        evidence, coefficients = [], []
        for log_weight, (directions, spread, along) in zip(
            self._log_weights, self._fits, strict=True
        ):
            overlap = (with_design @ directions).T
            score = with_y - along @ overlap
            information = np.maximum(squares - spread @ overlap**2, 1e-9 * np.abs(squares))
            coefficients.append(score * variance / (1 + variance * information))
            gain = (score * coefficients[-1] - np.log1p(variance * information)) / 2
            evidence.append(log_weight[:, None] + gain)
        stacked = np.concatenate(evidence)
        weights = np.exp(stacked - stacked.max(axis=0))
        total = weights.sum(axis=0)
        return stacked.max(axis=0) + np.log(total), np.sum(
            weights * np.concatenate(coefficients), axis=0
        ) / total
