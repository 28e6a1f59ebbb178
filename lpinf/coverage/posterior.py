"""The posterior of a spline under a mixture prior, from a regression with unit noise."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.coverage.priors import Prior
from lpinf.coverage.splines import SplineBasis


class Posterior:
    """Gaussian-process fits, averaged over components and amplitudes by marginal likelihood.

    The data are y = design @ coefficients + standard normal noise. `ones` and `x` are the columns
    of the straight line, whose prior is flat. Along each eigenvector of the data's information I
    about a component of variance a^2, with score s, the posterior has the variance
    v = a^2 / (1 + a^2 I) and the mean v s, and the log evidence is (v s^2 - log(1 + a^2 I)) / 2.

    Parameters
    ----------
    design : (n_obs, n_splines), dense or sparse
    ones, x, y : (n_obs,)
        All whitened, as by `Means.whitened`.

    Attributes
    ----------
    mean : (n_splines,)
    covariance : (n_splines, n_splines)
        The moments of the whole mixture, the straight line included.
    """

    def __init__(
        self, basis: SplineBasis, design: Any, ones: Floats, x: Floats, y: Floats, prior: Prior
    ) -> None:
        centre = (ones @ x) / (ones @ ones)
        line, line_columns = basis.line() - [0, centre], np.column_stack([ones, x - centre * ones])
        line_variance = 1 / np.sum(line_columns**2, axis=0)
        trend = line_variance * (y @ line_columns)
        y = y - line_columns @ trend
        gram = design.T @ design
        gram, moments = gram.toarray() if scipy.sparse.issparse(gram) else gram, design.T @ y
        line_covariance = (line * line_variance) @ line.T
        detrend = np.eye(basis.size) - line_covariance @ gram
        gram = detrend.T @ gram @ detrend

        residual_rms = np.sqrt((y @ y) / (ones @ ones))
        steps = np.ceil(np.log2(max(100.0, 10 * residual_rms) / prior.least_amplitude) * 2)
        prior_variance = (prior.least_amplitude**2 * 2.0 ** np.arange(steps + 1))[:, None]
        fits, log_evidence, roots = [], [], prior.roots(basis)
        for log_weight, root in roots:
            information, eigenvectors = np.linalg.eigh(root.T @ gram @ root)
            directions = root @ eigenvectors
            retained = information > 1e-14 * information[-1]
            score, information = retained * (moments @ directions), retained * information
            variance = prior_variance / (1 + prior_variance * information)
            log_determinant = np.log1p(prior_variance * information).sum(axis=1)
            log_evidence.append(log_weight + (variance @ score**2 - log_determinant) / 2)
            fits.append((directions, variance, variance * score))

        self._fits, self._log_weights = fits, scipy.special.log_softmax(log_evidence)
        self._log_prior = scipy.special.log_softmax([[weight] for weight, _ in roots]) - np.log(
            steps + 1
        )
        self._detrend, self._line_covariance, self._trend = detrend, line_covariance, line @ trend
        self.mean, self.covariance = self._moments(np.exp(self._log_weights))

    def _moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the mixture's mean and covariance, for weights of (n_components, n_amplitudes)."""
        fits, detrend = self._fits, self._detrend
        means = np.array([coordinates @ directions.T for directions, _, coordinates in fits])
        mean = np.einsum("ca,cak->k", weights, means)
        deviations = (means - mean).reshape(-1, len(mean))
        covariance = deviations.T @ (deviations * weights.reshape(-1, 1))
        for share, (directions, variance, _) in zip(weights, fits, strict=True):
            covariance += (directions * (share @ variance)) @ directions.T
        covariance = detrend @ covariance @ detrend.T + self._line_covariance
        return detrend @ mean + self._trend, covariance

    def pooled(self, other: Posterior, unlike: float) -> tuple[Floats, Floats]:
        """Return `mean` and `covariance`, given the data of another curve under the same prior.

        The curves are independent draws from one component at one amplitude or, with the prior
        probability `unlike`, each from its own.
        """
        log_factor = np.full_like(self._log_weights, np.log(unlike))
        shared = min(log_factor.shape[1], other._log_weights.shape[1])
        if_alike = np.log1p(-unlike) + (other._log_weights - other._log_prior)[:, :shared]
        log_factor[:, :shared] = np.logaddexp(log_factor[:, :shared], if_alike)
        return self._moments(scipy.special.softmax(self._log_weights + log_factor))

    def weigh_columns(
        self, with_design: Floats, with_y: Floats, squares: Floats, prior_variance: float
    ) -> tuple[Floats, Floats]:
        """Return the log Bayes factor for adding each of some columns alone, and its coefficient.

        The mixture's components are weighed anew with each column in the model.

        Parameters
        ----------
        with_design : (n_columns, n_splines)
        with_y, squares : (n_columns,)
            The whitened columns' inner products with the design, with y and with themselves.
        prior_variance
            That of a column's coefficient, whose prior is normal about 0.

        Returns
        -------
        log_bayes_factor, coefficient : (n_columns,)
            The coefficient is a posterior mean.
        """
        with_y = with_y - with_design @ self._trend
        squares = squares - np.sum((with_design @ self._line_covariance) * with_design, axis=1)
        with_design = with_design @ self._detrend
        by_component = []
        for log_weight, (directions, variances, coordinates) in zip(
            self._log_weights, self._fits, strict=True
        ):
            overlap = (with_design @ directions).T
            score = with_y - coordinates @ overlap
            information = np.maximum(squares - variances @ overlap**2, 1e-9 * np.abs(squares))
            coefficient = score * prior_variance / (1 + prior_variance * information)
            log_bayes_factor = (score * coefficient - np.log1p(prior_variance * information)) / 2
            by_component.append(_mixed(log_weight[:, None] + log_bayes_factor, coefficient))
        return _mixed(*np.stack(by_component, axis=1))


def _mixed(log_evidence: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Return the log evidence and the posterior mean of a mixture of the models along axis 0."""
    largest = log_evidence.max(axis=0)
    weights = np.exp(log_evidence - largest)
    return largest + np.log(weights.sum(axis=0)), np.average(means, 0, weights)
