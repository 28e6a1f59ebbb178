"""What the noise model misses: clusters, serial correlation, and weights that tell of variance.

The noise model's variances v come from nearest neighbours, as if rows were independent. Here the
errors have the variances `variance_factor` v, and within a cluster the covariances
`cluster_factor` sqrt(v_i v_j).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.covariance.serial import choose_filter
from lpinf.coverage.noise import estimate_noise
from lpinf.smoothing.sample import Sample, once_per_sample

_MOST_COEFFICIENTS, _CLUSTERS_PER_COEFFICIENT = 8, 5
_MOST_CLUSTER_CORRELATION = 0.98
_LEAST_CAPTURED, _MOST_AUTOCORRELATION, _MOST_FREQUENCIES = 0.25, 0.99, 4000
_MOST_ROWS_FOR_WEIGHTS = 20_000


class Dependence(NamedTuple):
    """The factors by which the noise model's variances give the errors' covariance.

    Attributes
    ----------
    variance_factor
        Var(e_i) / v_i. Under serial correlation, the long-run variance stands for Var(e_i).
    cluster_factor
        Cov(e_i, e_j) / sqrt(v_i v_j), for two rows of one cluster.
    """

    variance_factor: float = 1.0
    cluster_factor: float = 0.0


@once_per_sample
def estimate_dependence(sample: Sample, design: bool, serial: bool) -> Dependence:
    """Estimate both factors, by moments of the residuals from a low-degree polynomial.

    Parameters
    ----------
    design
        Whether to allow for the sample's clusters and weights.
    serial
        Whether to allow for serial correlation along x, in the place of clusters.
    """
    clustered = design and 1 < sample.n_units < sample.n
    weighted = design and sample.weights is not None
    if not (clustered or weighted or serial) or estimate_noise(sample).scale == 0:
        return Dependence()

    # So few terms cannot absorb the clusters' effects, even if each has an x to itself.
    n_terms = min(
        _MOST_COEFFICIENTS, 1 + sample.n_units // _CLUSTERS_PER_COEFFICIENT, len(sample.values)
    )
    residuals, variance_factor, cluster_factor = _polynomial_residuals(sample, n_terms), 1.0, 0.0
    if serial:
        variance_factor = _long_run_variance(sample, residuals)
    elif clustered:
        cluster_factor = _cluster_covariance(sample, residuals) / (1 - n_terms / sample.n_units)
        # v misses a cluster's effect where neighbours share it. More than that is lack of fit.
        variance_factor = float(np.clip(np.mean(residuals**2), 1, 1 + cluster_factor))
    variance_factor *= _weight_effect(sample, residuals) if weighted else 1
    return Dependence(
        variance_factor, min(cluster_factor, _MOST_CLUSTER_CORRELATION * variance_factor)
    )


def _polynomial_residuals(sample: Sample, n_terms: int) -> Floats:
    """Return standardised residuals from a polynomial in a mixture of x and its rank."""
    noise = estimate_noise(sample)
    sd = noise.scale * np.sqrt(noise.at(noise.variance, sample.x))
    rank = np.repeat((sample.starts[:-1] + sample.starts[1:]) / (2 * sample.n), sample.counts)
    position = rank + (sample.x - sample.x[0]) / sample.range - 1
    design, y = np.polynomial.legendre.legvander(position, n_terms - 1) / sd[:, None], sample.y / sd
    return y - design @ np.linalg.lstsq(design.T @ design, y @ design, rcond=1e-12)[0]


def _cluster_covariance(sample: Sample, residuals: Floats) -> float:
    """Return sum w_i w_j e_i e_j / sum w_i w_j, over the pairs i != j of rows in one cluster.

    The `residuals` e have the shape (n_rows,), and are in units of the noise model's sd.
    """
    assert sample.clusters is not None
    weights = sample.row_weights
    products, pairs = (
        np.sum(np.bincount(sample.clusters, values) ** 2) - values @ values
        for values in (weights * residuals, weights)
    )
    return max(float(products / pairs), 0.0) if pairs > 1e-9 * (weights @ weights) else 0.0


def _cell_totals(sample: Sample, residuals: Floats) -> tuple[Floats, float]:
    """Return a series with a value for each cell, and its variance if rows are independent."""
    return sample.cell_sums(residuals), sample.n / len(sample.values)


def _long_run_variance(sample: Sample, residuals: Floats) -> float:
    """Return the long-run variance over the noise model's, by differences of batch sums.

    The series is cut into blocks of about sqrt(n) cells. A smooth lack of fit nearly cancels in the
    difference between the sums of adjacent blocks, whose variance is twice that of one sum.
    """
    series, independent_variance = _cell_totals(sample, residuals)
    block_length = max(int(len(series) ** 0.5 / 1.5), 1)
    differences = np.diff(
        series[: len(series) // block_length * block_length].reshape(-1, block_length).sum(axis=1)
    )
    # The share of an autoregression's long-run variance that such differences capture.
    r = max(choose_filter(sample)[0], 0)
    captured = 1 - r * (3 - 4 * r**block_length + r ** (2 * block_length)) / (
        block_length * (1 - r * r)
    )
    return max(
        float(np.mean(differences**2))
        / (2 * block_length * independent_variance * max(captured, _LEAST_CAPTURED)),
        0.05,
    )


def slow_variance(sample: Sample) -> float:
    """Return the long-run variance, over the noise model's, for sums over long stretches of time.

    It is the spectrum at frequency 0 of an AR(1) process plus white noise. The autocorrelation and
    the process's share of the variance are averaged over a grid by Whittle's likelihood, so that
    cycles too slow for the sample to rule out still count.
    """
    n_terms = min(_MOST_COEFFICIENTS // 2, len(sample.values) - 1)
    series, independent_variance = _cell_totals(sample, _polynomial_residuals(sample, n_terms))
    periodogram = (
        scipy.fft.dct(series, norm="ortho")[n_terms:_MOST_FREQUENCIES] ** 2 / independent_variance
    )
    cosines = np.cos(np.pi * np.append(0, n_terms + np.arange(len(periodogram))) / len(series))
    r = 1 - np.geomspace(1, max(1 - _MOST_AUTOCORRELATION, 4 / len(series)), 40)[:, None, None]
    autoregressive_share = 1 - np.linspace(0, 0.97, 20)[:, None] ** 2
    spectra = (
        1
        - autoregressive_share
        + autoregressive_share * (1 - r * r) / (1 + r * r - 2 * r * cosines)
    )
    spectra = spectra.reshape(-1, len(cosines))
    scale = np.mean(periodogram / spectra[:, 1:], axis=1) + 1e-300
    log_likelihood = -(len(periodogram) * np.log(scale) + np.log(spectra[:, 1:]).sum(axis=1)) / 2
    return float(scipy.special.softmax(log_likelihood) @ (scale * spectra[:, 0]))


def _weight_effect(sample: Sample, residuals: Floats) -> float:
    """Return the effect on a weighted mean's variance, if a row's variance is w^(-power).

    The power is near 0 for sampling weights, and 1 for the sizes of cells of which y is the mean.
    """
    assert sample.weights is not None
    step = max(sample.n // _MOST_ROWS_FOR_WEIGHTS, 1)
    log_w, squares = np.log(sample.weights[::step]), residuals[::step] ** 2
    variances = np.exp(-np.linspace(-0.5, 1, 13)[:, None] * (log_w - log_w.mean()))
    best = variances[np.argmin(np.mean(squares / variances, axis=1))]
    return float(np.average(best, weights=np.exp(2 * log_w)) / best.mean())
