"""Smooth local estimates of the errors' variance, skewness and kurtosis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.coverage import tuning
from lpinf.smoothing.neighbours import sample_residuals
from lpinf.smoothing.sample import Sample

_MATCHES = 3
_ROWS_PER_BIN = 16
_MAX_BINS = 96


@dataclass(frozen=True)
class Noise:
    """The errors' moments at a few sites. The variance is in units of `scale` squared."""

    scale: float
    sites: Floats
    variance: Floats
    skewness: Floats
    kurtosis: Floats

    def at(self, moment: Floats, x: Floats) -> Floats:
        """Interpolate one of the moments."""
        values: Floats = np.interp(x, self.sites, moment)
        return values


def estimate_noise(sample: Sample) -> Noise:
    """Return the sample's noise, from nearest-neighbour residuals averaged in bins of rank."""
    return sample.derive("noise", lambda: _estimate(sample))


def _estimate(sample: Sample) -> Noise:
    residuals = sample_residuals(sample, _MATCHES)
    size = float(np.abs(residuals).max())
    if size == 0:
        return Noise(0.0, sample.x[:1], np.ones(1), np.zeros(1), np.zeros(1))
    edges = _bin_edges(sample)
    counts = np.diff(edges).astype(float)
    sites = (
        sample.x[(edges[:-1] + edges[1:] - 1) // 2] + sample.x[(edges[:-1] + edges[1:]) // 2]
    ) / 2
    scaled = residuals / size
    squares = scaled * scaled
    second, third, fourth = (
        np.add.reduceat(power, edges[:-1]) for power in (squares, squares * scaled, squares**2)
    )
    rank = (edges[:-1] + edges[1:]) / (2 * sample.n)
    widths = np.array([tuning.SHAPE_WIDTH, *tuning.VARIANCE_WIDTHS])[:, None, None]
    closeness, *candidates = np.exp(-0.5 * ((rank[:, None] - rank) / widths) ** 2)
    variance = _smooth_variance(second, fourth, counts, np.array(candidates))
    typical = float(np.exp(counts @ np.log(variance) / sample.n))

    # A residual mixes in its neighbours' errors, which dilutes the cumulants by known factors.
    neighbours = np.maximum(counts / np.diff(sample.cell_of(edges)) - 1, _MATCHES)
    share = neighbours / (neighbours + 1)
    # A bin far noisier than its smoothed variance says little about shape: scale it by its own.
    own = np.maximum(variance, second / counts / 3)
    third = third / own**1.5 / (share**1.5 * (1 - neighbours**-2))
    fourth = (fourth / own**2 - 3 * counts) / (share**2 * (1 + neighbours**-3))
    skewness, kurtosis = (_shrink(total, counts, closeness) for total in (third, fourth))
    nearby = (closeness @ second + variance) / (closeness @ counts + 1)
    above, below = (
        _least_skewness((y - y.min()) / size, edges, closeness, nearby)
        for y in (sample.y, -sample.y)
    )
    skewness = np.clip(skewness, np.minimum(above, -below), np.maximum(above, -below))
    kurtosis = np.maximum(kurtosis, skewness**2 - 2)
    return Noise(size * typical**0.5, sites, variance / typical, skewness, kurtosis)


def _bin_edges(sample: Sample) -> Ints:
    """Return rows that split the sample evenly, but never between ties."""
    n_bins = min(max(sample.n // _ROWS_PER_BIN, 1), _MAX_BINS)
    cells = sample.cell_of(np.arange(n_bins) * sample.n // n_bins)
    return np.append(sample.starts[np.unique(cells)], sample.n)


def _smooth_variance(second: Floats, fourth: Floats, counts: Floats, closeness: Floats) -> Floats:
    """Average the candidate smoothers by how well each predicts the bins that it leaves out."""
    noisy = second > 1e-40
    raw = second / counts
    prior = tuning.PRIOR_ROWS_VARIANCE * np.median(raw[noisy])
    sums, rows = closeness @ second + prior, closeness @ counts + tuning.PRIOR_ROWS_VARIANCE
    left_out = (np.maximum(sums - second, prior)) / (rows - counts)
    # Neighbouring residuals overlap, and heavy tails make squares erratic: both cost information.
    peakedness = np.sum(fourth[noisy] / raw[noisy] ** 2) / counts[noisy].sum()
    dispersion = tuning.RESIDUAL_OVERLAP * max(peakedness - 1, 2.0)
    score = -((raw / left_out + np.log(left_out)) @ counts) / dispersion
    weights = np.exp(score - score.max())
    variance: Floats = np.exp(weights @ np.log(sums / rows) / weights.sum())
    return variance


def _shrink(totals: Floats, counts: Floats, closeness: Floats) -> Floats:
    overall = totals.sum() / (counts.sum() + tuning.PRIOR_ROWS_NORMAL)
    local: Floats = (closeness @ totals + tuning.PRIOR_ROWS_LOCAL * overall) / (
        closeness @ counts + tuning.PRIOR_ROWS_LOCAL
    )
    return local


def _least_skewness(excess: Floats, edges: Ints, closeness: Floats, variance: Floats) -> Floats:
    """Return the least skewness of a variable that is never negative: cv - 1 / cv.

    Residuals hide the skewness of rare events just where the sample holds few of them. This bound
    does not: it is exact for a binary y, and nearly so for small counts.
    """
    mean = closeness @ np.add.reduceat(excess, edges[:-1]) / (closeness @ np.diff(edges))
    variation = np.sqrt(variance) / np.maximum(mean, variance / excess.max())
    least: Floats = variation - 1 / variation
    return least
