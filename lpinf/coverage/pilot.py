"""The pilot curve: a posterior over splines, from which any smoother's bias follows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.coverage.bins import weight_sums
from lpinf.coverage.dependence import Dependence, estimate_dependence
from lpinf.coverage.noise import estimate_noise, outlier_variance
from lpinf.coverage.posterior import Posterior
from lpinf.coverage.priors import Prior
from lpinf.coverage.splines import SplineBasis
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.windows import dot

_BINS_PER_INTERVAL = 256
_CLUSTERS_AT_ONCE = 4096


@dataclass(frozen=True)
class PilotCurve:
    """A normal approximation to the posterior of the curve, in units of the noise's `scale`.

    Attributes
    ----------
    mean : (n_splines,)
    covariance : (n_splines, n_splines)
        The posterior moments of the coefficients on the splines of `basis`.
    variance_factor : float
    excess : (n_splines, n_splines), optional
        What `design_effect` needs: the variance factor of `Dependence`, and the clusters' part.
    posterior
        The mixture that has those moments, if y has any noise.
    """

    basis: SplineBasis
    mean: Floats
    covariance: Floats
    variance_factor: float = 1.0
    excess: Floats | None = None
    posterior: Posterior | None = None

    def moments(self, functionals: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and variance of linear functions of the coefficients.

        Parameters
        ----------
        functionals : (n_estimates, n_splines)
            For a bias: the estimator's value on each spline, less the estimand's.

        Returns
        -------
        mean, variance : (n_estimates,)
        """
        variance = dot(functionals @ self.covariance, functionals)
        return functionals @ self.mean, np.maximum(variance, 0)

    def design_effect(self, sums: Floats) -> Floats:
        """Return the true variances of weighted sums, over those under the noise model.

        It is `variance_factor` + f' `excess` f, for a row f of `sums`.

        Parameters
        ----------
        sums : (n_estimates, n_splines)
            Each estimator's value on each spline, over its sd under the noise model.

        Returns
        -------
        (n_estimates,)
        """
        if self.excess is None:
            return np.full(len(sums), self.variance_factor)
        return self.variance_factor + np.maximum(dot(sums @ self.excess, sums), 0)


@dataclass(frozen=True)
class Means:
    """The data to which the pilot is fitted: means of y in cells or in fine bins.

    Attributes
    ----------
    x, y, precision : (n_means,)
        y is in units of the noise. The precisions hold for independent rows.
    """

    basis: SplineBasis
    x: Floats
    y: Floats
    precision: Floats

    @cached_property
    def whitened(self) -> tuple[Any, Floats, Floats, Floats]:
        """The splines, the columns 1 and x, and y, each scaled to noise of variance 1."""
        root, basis = np.sqrt(self.precision), self.basis
        design = basis.design(self.x).multiply(root[:, None]).tocsr()
        return design, root, root * (self.x - basis.origin) / basis.width, root * self.y


def regression_means(sample: Sample, p: int, is_robust: bool = True) -> tuple[Means, Ints]:
    """Return the weighted means of y in cells or, in a large sample, in fine bins of cells.

    A mean's precision is sum(w) / (v mean(w^2)), for the noise model's variance v. Outliers lower
    it: they add sum(w^2 `outlier_variance`) / sum(w)^2 to its inverse.

    Parameters
    ----------
    p
        The degree of the fit whose bias is wanted.
    is_robust
        Whether to allow for heaps in x and for outliers, as the flexible prior does.

    Returns
    -------
    means : Means
    rows : (n_means,)
        The row at which each mean begins.
    """

    def compute() -> tuple[Means, Ints]:
        # The splines must be smooth enough to carry the bias of a fit of degree p.
        basis = SplineBasis.for_sample(sample, max(5, p + 3), is_robust)
        noise = estimate_noise(sample)
        mass, x, rows = weight_sums(sample, 1), sample.values, sample.starts[:-1]
        total = sample.cell_sums(sample.y if sample.weights is None else sample.y * sample.weights)
        edges = basis.bin_edges(_BINS_PER_INTERVAL)
        if len(x) > 2 * len(edges):
            starts = np.unique(np.append(0, np.searchsorted(x, edges[1:-1])))
            starts = starts[starts < len(x)]
            moment = np.add.reduceat(mass * (x - basis.origin), starts)
            mass, total = np.add.reduceat(mass, starts), np.add.reduceat(total, starts)
            x, rows = basis.origin + moment / mass, rows[starts]
        precision = mass / (noise.at(noise.variance, x) * weight_sums(sample, 2).sum() / sample.n)
        if is_robust and (of_rows := outlier_variance(sample, basis.bin_edges(1))).any():
            excess = np.add.reduceat(sample.row_weights**2 * of_rows, rows)
            precision /= 1 + precision * excess / mass**2
        return Means(basis, x, total / mass / (noise.scale or np.inf), precision), rows

    return sample.derive(("means", max(5, p + 3), is_robust), compute)


def independent_posterior(
    sample: Sample, p: int, prior: Prior, variance_factor: float
) -> Posterior:
    """Return the posterior for independent rows, with `variance_factor` times the model's v."""
    means, _ = regression_means(sample, p, prior.is_robust)
    design, ones, x, y = (part / variance_factor**0.5 for part in means.whitened)
    key = "posterior", means.basis.degree, prior, variance_factor
    return sample.derive(key, lambda: Posterior(means.basis, design, ones, x, y, prior))


def regression_pilot(sample: Sample, p: int, prior: Prior, serial: bool) -> PilotCurve:
    """Return the pilot for E[y | x], which is computed once for each sample and prior.

    Parameters
    ----------
    p
        The degree of the fit whose bias is wanted.
    serial
        Whether the errors may be serially correlated.
    """
    basis = regression_means(sample, p, prior.is_robust)[0].basis
    if estimate_noise(sample).scale == 0:
        return PilotCurve(basis, np.zeros(basis.size), np.zeros((basis.size, basis.size)))
    dependence = estimate_dependence(sample, prior.is_robust, serial)
    if dependence.cluster_factor:
        key = "clustered pilot", basis.degree, prior
        return sample.derive(key, lambda: _clustered_pilot(sample, p, prior, dependence))
    posterior = independent_posterior(sample, p, prior, dependence.variance_factor)
    moments = posterior.mean, posterior.covariance
    return PilotCurve(basis, *moments, dependence.variance_factor, None, posterior)


def cluster_loadings(sample: Sample, p: int) -> scipy.sparse.csr_matrix:
    """Return the effect on each whitened mean of a shock of one sd to each cluster.

    Returns
    -------
    sparse (n_clusters, n_means)
    """
    _, rows = regression_means(sample, p)
    weights = sample.row_weights
    mean_of_row = np.repeat(np.arange(len(rows)), np.diff(rows, append=sample.n))
    scale = np.sqrt(np.add.reduceat(weights, rows) * np.mean(weights**2))
    shape = sample.n_clusters, len(rows)
    return scipy.sparse.csr_matrix(
        (weights / scale[mean_of_row], (sample.clusters, mean_of_row)), shape
    )


def _clustered_pilot(sample: Sample, p: int, prior: Prior, dependence: Dependence) -> PilotCurve:
    """Return the pilot by generalised least squares, with a random effect for each cluster.

    The means are reduced to orthonormal combinations of the splines, which are then whitened. Their
    covariance is `variance_factor` I + `cluster_factor` (U'U - I), where U has the clusters'
    loadings on them.
    """
    means, (variance_factor, cluster_factor) = regression_means(sample, p)[0], dependence
    design, *columns = means.whitened
    eigenvalues, eigenvectors = np.linalg.eigh((design.T @ design).toarray())
    retained = eigenvalues > 1e-12 * eigenvalues[-1]
    eigenvalues, eigenvectors = eigenvalues[retained], eigenvectors[:, retained]
    to_orthonormal, loadings = eigenvectors / np.sqrt(eigenvalues), cluster_loadings(sample, p)
    overlap = -np.eye(len(eigenvalues))
    for start in range(0, sample.n_clusters, _CLUSTERS_AT_ONCE):
        part = (loadings[start : start + _CLUSTERS_AT_ONCE] @ design).toarray() @ to_orthonormal
        overlap += part.T @ part
    variances, directions = np.linalg.eigh(
        variance_factor * np.eye(len(eigenvalues)) + cluster_factor * overlap
    )
    whiten = (directions / np.sqrt(variances)).T
    ones, x, y = (whiten @ (column @ design @ to_orthonormal) for column in columns)
    posterior = Posterior(
        means.basis, whiten @ (eigenvectors * np.sqrt(eigenvalues)).T, ones, x, y, prior
    )
    excess = cluster_factor * to_orthonormal @ overlap @ to_orthonormal.T
    moments = posterior.mean, posterior.covariance
    return PilotCurve(means.basis, *moments, variance_factor, excess, posterior)
