"""Smooth local estimates of the errors' variance, skewness and kurtosis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.coverage import tuning
from lpinf.smoothing.neighbours import sample_residuals
from lpinf.smoothing.sample import Sample, once_per_sample

_MATCHES = 3
_ROWS_PER_BIN = 16
_MAX_BINS = 96


@dataclass(frozen=True)
class Noise:
    """The noise model: the errors' moments at a few values of x, and linear between them.

    Attributes
    ----------
    scale
        The errors' typical standard deviation in units of y: a geometric mean over the rows. It is
        0 if y has no noise.
    sites : (n_sites,)
        Rising values of x.
    variance, skewness, kurtosis : (n_sites,)
        The variance is in units of `scale` squared, and the kurtosis is the excess.
    """

    scale: float
    sites: Floats
    variance: Floats
    skewness: Floats
    kurtosis: Floats

    def at(self, moment: Floats, x: Floats) -> Floats:
        """Interpolate `variance`, `skewness` or `kurtosis` at an array x of any shape."""
        return np.interp(x, self.sites, moment)


@once_per_sample
def estimate_noise(sample: Sample) -> Noise:
    """Return the sample's noise model, which ignores its weights and clusters.

    Powers of the nearest-neighbour residuals are summed in bins of equal count, and smoothed over
    the bins' ranks with Gaussian kernels. The variance's smoother is chosen by cross-validation;
    skewness and kurtosis are shrunk towards those of the whole sample, and these towards 0.
    """
    residuals = sample_residuals(sample, _MATCHES)
    largest = float(np.abs(residuals).max())
    if largest == 0:
        return Noise(0.0, sample.x[:1], np.ones(1), np.zeros(1), np.zeros(1))
    edges = _bin_edges(sample, min(max(sample.n // _ROWS_PER_BIN, 1), _MAX_BINS))
    counts = np.diff(edges).astype(float)
    sites = (
        sample.x[(edges[:-1] + edges[1:] - 1) // 2] + sample.x[(edges[:-1] + edges[1:]) // 2]
    ) / 2
    scaled = residuals / largest
    squares = scaled * scaled
    second, third, fourth = (
        np.add.reduceat(power, edges[:-1]) for power in (squares, squares * scaled, squares**2)
    )
    rank = (edges[:-1] + edges[1:]) / (2 * sample.n)
    widths = np.array([tuning.SHAPE_WIDTH, *tuning.VARIANCE_WIDTHS])[:, None, None]
    kernel, *candidates = np.exp(-0.5 * ((rank[:, None] - rank) / widths) ** 2)
    variance = _smooth_variance(second, fourth, counts, np.array(candidates))
    typical = float(np.exp(counts @ np.log(variance) / sample.n))

    # A residual mixes in its neighbours' errors, which dilutes the cumulants by known factors.
    neighbours = np.maximum(counts / np.diff(sample.cell_of(edges)) - 1, _MATCHES)
    share = neighbours / (neighbours + 1)
    # A bin far noisier than its smoothed variance says little about shape, so it is scaled down.
    bin_variance = np.maximum(variance, second / counts / 3)
    third = third / bin_variance**1.5 / (share**1.5 * (1 - neighbours**-2))
    fourth = (fourth / bin_variance**2 - 3 * counts) / (share**2 * (1 + neighbours**-3))
    skewness, kurtosis = (_shrink(total, counts, kernel) for total in (third, fourth))
    wide_variance = (kernel @ second + variance) / (kernel @ counts + 1)
    lower_bound, mirrored_bound = (
        _least_skewness((y - y.min()) / largest, edges, kernel, wide_variance)
        for y in (sample.y, -sample.y)
    )
    skewness = np.clip(
        skewness, np.minimum(lower_bound, -mirrored_bound), np.maximum(lower_bound, -mirrored_bound)
    )
    kurtosis = np.maximum(kurtosis, skewness**2 - 2)
    return Noise(largest * typical**0.5, sites, variance / typical, skewness, kurtosis)


def outlier_variance(sample: Sample, knots: Floats) -> Floats:
    """Return the variance that each row has beyond the noise model's: 0, except for outliers.

    It is max(e^2 - t, 0), for the row's nearest-neighbour residual e. The threshold t is a multiple
    of the noise model's variance or, if that is more, of one of the largest e^2 in the row's third
    of the sample.

    No row is an outlier unless the tails are heavy enough to mislead the pilot: some e^2 must
    exceed both `HEAVY_TAIL_SD`^2 times its variance and the total variance of the rows between its
    two knots. The result is phased in as that e^2 goes from this mark to twice it.

    Parameters
    ----------
    knots : (n_intervals + 1,)
        Those of the pilot curve, in units of x.

    Returns
    -------
    (n_rows,)
        In units of the noise's `scale` squared.
    """
    noise = estimate_noise(sample)
    squares = (sample_residuals(sample, _MATCHES) / (noise.scale or np.inf)) ** 2
    # y is measured from its median. With rare events, the few rows off it bear all the variance.
    off_median = max(int(np.count_nonzero(sample.y)), 1) / sample.n
    variance = noise.at(noise.variance, sample.x) / off_median
    between_knots = np.diff(np.r_[0, np.searchsorted(sample.x, knots[1:-1]), sample.n])
    heavy_tail = variance * np.maximum(tuning.HEAVY_TAIL_SD**2, between_knots.repeat(between_knots))
    if len(sample.values) < 3 or np.all(squares <= heavy_tail):
        return np.zeros(sample.n)
    # Where x is sparse, a steep curve makes large residuals too, but not about a local line.
    squares = np.minimum(squares, (_distance_from_line(sample) / noise.scale) ** 2)
    edges = _bin_edges(sample, 3)
    ranked = [np.sort(part)[-tuning.OUTLIER_RANK :][0] for part in np.split(squares, edges[1:-1])]
    isolated = tuning.OUTLIER_MULTIPLE * np.repeat(ranked, np.diff(edges))
    phase = np.clip(np.max(squares / np.maximum(heavy_tail, isolated)) - 1, 0, 1)
    threshold = np.maximum(tuning.OUTLIER_SD**2 * variance, isolated)
    excess: Floats = phase * np.maximum(squares - threshold, 0)
    return excess


def _distance_from_line(sample: Sample) -> Floats:
    """Return y less the line through the means of the two adjacent cells.

    At an end the line is extrapolated, and the distance is divided by the gain in its noise.
    """
    x, means = sample.values, sample.cell_sums(sample.y) / sample.counts
    cells = np.arange(len(x))
    below, above = np.r_[2, cells[:-1]], np.r_[cells[1:], len(x) - 3]
    share = (x - x[below]) / (x[above] - x[below])
    line, gain = means[below] + share * (means[above] - means[below]), abs(share) + abs(1 - share)
    return (sample.y - np.repeat(line, sample.counts)) / np.repeat(gain, sample.counts)


def _bin_edges(sample: Sample, n_bins: int) -> Ints:
    """Return rows that split the sample evenly, but never between ties."""
    cells = sample.cell_of(np.arange(n_bins) * sample.n // n_bins)
    return np.append(sample.starts[np.unique(cells)], sample.n)


def _smooth_variance(second: Floats, fourth: Floats, counts: Floats, kernels: Floats) -> Floats:
    """Average the candidate smoothers' log variances by their leave-one-bin-out likelihoods.

    Parameters
    ----------
    second, fourth, counts : (n_bins,)
        Each bin's sums of e^2 and of e^4, and its number of rows.
    kernels : (n_candidates, n_bins, n_bins)
        The weight of each bin at each other.
    """
    noisy = second > 1e-40
    mean_square = second / counts
    prior = tuning.PRIOR_ROWS_VARIANCE * np.median(mean_square[noisy])
    sums, rows = kernels @ second + prior, kernels @ counts + tuning.PRIOR_ROWS_VARIANCE
    left_out = (np.maximum(sums - second, prior)) / (rows - counts)
    # Neighbouring residuals overlap, and heavy tails make squares erratic: both cost information.
    kurtosis = np.sum(fourth[noisy] / mean_square[noisy] ** 2) / counts[noisy].sum()
    dispersion = tuning.RESIDUAL_OVERLAP * max(kurtosis - 1, 2.0)
    log_likelihood = -((mean_square / left_out + np.log(left_out)) @ counts) / dispersion
    variance: Floats = np.exp(scipy.special.softmax(log_likelihood) @ np.log(sums / rows))
    return variance


def _shrink(totals: Floats, counts: Floats, kernel: Floats) -> Floats:
    """Return kernel-weighted means, shrunk towards the overall mean, which is shrunk towards 0.

    Parameters
    ----------
    totals, counts : (n_bins,)
        Each bin's sum of some quantity, and its number of rows.
    kernel : (n_bins, n_bins)
        The weight of each bin at each other.
    """
    overall = totals.sum() / (counts.sum() + tuning.PRIOR_ROWS_NORMAL)
    local: Floats = (kernel @ totals + tuning.PRIOR_ROWS_LOCAL * overall) / (
        kernel @ counts + tuning.PRIOR_ROWS_LOCAL
    )
    return local


def _least_skewness(excess: Floats, edges: Ints, kernel: Floats, variance: Floats) -> Floats:
    """Return the least skewness of a variable that is never negative: cv - 1 / cv.

    Residuals hide the skewness of rare events just where the sample holds few of them. This bound
    does not: it is exact for a binary y, and nearly so for small counts.

    Parameters
    ----------
    excess : (n_rows,)
        The variable: y less its least value.
    edges : (n_bins + 1,)
        The row at which each bin begins, and then n_rows.
    kernel : (n_bins, n_bins)
    variance : (n_bins,)
        With the smoothed mean, it gives each bin's coefficient of variation, cv.
    """
    mean = kernel @ np.add.reduceat(excess, edges[:-1]) / (kernel @ np.diff(edges))
    variation = np.sqrt(variance) / np.maximum(mean, variance / excess.max())
    least: Floats = variation - 1 / variation
    return least
