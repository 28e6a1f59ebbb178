"""The splines in which the pilot curve is written."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.smoothing.sample import Sample

# The quantiles of x from which its scale is warped.
SHARES = np.arange(13) / 12


def even_places(quantiles: Floats, count: int) -> Floats:
    """Return places along x that are closer together where the data are denser.

    They are evenly spaced on the mean of three scales: distance itself, a smoothed rank, and the
    logarithm that puts the median in the middle.

    Parameters
    ----------
    quantiles : (13,)
        Those of x at `SHARES`, in units in which its range is 1.

    Returns
    -------
    (count,)
        In the same units, from the least x to the greatest.
    """
    share, middle = np.linspace(0, 1, 513), len(quantiles) // 2
    # An outlying x would move every value of the Bernstein polynomial, so long steps are capped.
    steps = np.diff(quantiles)
    steps = np.minimum(steps, 30 * np.median(steps[steps > 0]))
    winsorised = np.concatenate([[0], np.cumsum(steps)]) - steps[:middle].sum() + quantiles[middle]
    by_rank = scipy.interpolate.BPoly(winsorised[:, None], [0, 1])(share)
    by_rank[[0, -1]] = quantiles[[0, -1]]
    below = np.clip(quantiles[middle] - quantiles[0], 0.02, 0.98)
    growth = 2 * np.log((1 - below) / below)
    by_log = share * scipy.special.exprel(growth * share) / scipy.special.exprel(growth)
    scales = np.array([quantiles[0] + share, by_rank, quantiles[0] + by_log])
    sites = np.sort(scales.ravel())
    warped = np.mean([np.interp(sites, scale, share) for scale in scales], axis=0)
    places: Floats = np.interp(np.linspace(0, 1, count), warped, sites)
    return places


def spread_quantiles(sample: Sample) -> Floats:
    """Return the quantiles of x at `SHARES`, as if no one value had over a twelfth of the rows.

    A heap, as at 0, would draw the knots to where there are no other rows to fit them.
    """
    counts, steps = sample.counts, len(SHARES) - 1
    if not sample.has_ties or counts.max() <= sample.n / steps:
        return sample.quantile(SHARES)
    # With the k largest cells cut to c, c = (the other rows + k c) / 12.
    largest = np.sort(counts)[::-1][: steps - 1]
    cap = np.min((sample.n - np.cumsum(largest)) / (steps - 1 - np.arange(len(largest))))
    ends = np.cumsum(np.minimum(counts, max(cap, 1)))
    # The mean of both sides of a step, so that neither direction of x is favoured.
    sides = np.searchsorted(ends, ends[-1] * (SHARES + np.array([[-1e-9], [1e-9]])))
    quantiles: Floats = sample.values.take(sides, mode="clip").mean(axis=0)
    return quantiles


def even_sites(sample: Sample, count: int) -> Floats:
    """Return `even_places` in the units of x, from its least value to its greatest."""
    origin = sample.x[sample.n // 2]
    places = even_places((spread_quantiles(sample) - origin) / sample.range, count)
    return np.concatenate([sample.x[:1], origin + sample.range * places[1:-1], sample.x[-1:]])


def even_starts(sample: Sample, count: int) -> Ints:
    """Return the first cells of at most this many segments between `even_sites`."""
    # An irrational offset keeps the cuts off the values of a grid, where rounding would decide.
    sites = even_sites(sample, count + 1)
    cuts = sites[1:-1] + 1e-6 * 2**0.5 * np.diff(sites)[1:]
    return np.unique(np.append(0, np.searchsorted(sample.values[:-1], cuts)))


@dataclass(frozen=True)
class SplineBasis:
    """B-splines in (x - origin) / width, with knots that are closer where the data are denser."""

    origin: float
    width: float
    knots: Floats
    degree: int

    @classmethod
    def for_sample(cls, sample: Sample, degree: int, caps_heaps: bool = False) -> SplineBasis:
        """Return splines on 40 to 128 intervals, with `even_places` as knots.

        With `caps_heaps`, no one value of x counts for over a twelfth of the rows.
        """
        intervals = int(np.clip(round(40 * (sample.n / 500) ** 0.2), 40, 128))
        origin = float(sample.x[sample.n // 2])
        quantiles = spread_quantiles(sample) if caps_heaps else sample.quantile(SHARES)
        low, high = quantiles[[0, -1]] = sample.domain
        inner = even_places((quantiles - origin) / (high - low), intervals + 1)
        gaps = np.maximum(np.diff(inner), 1e-13)
        gaps = np.concatenate([np.full(degree, gaps[0]), gaps, np.full(degree, gaps[-1])])
        knots = np.concatenate([[0], np.cumsum(gaps)])
        return cls(origin, high - low, knots + (inner[0] - knots[degree]), degree)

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
        """Return the splines' values, of shape (len(x), n_splines), for x within the data."""
        t = np.clip((x - self.origin) / self.width, self.knots[self.degree], self.knots[self.size])
        # With extrapolate=True scipy skips a slow check of the bounds.
        return scipy.interpolate.BSpline.design_matrix(t, self.knots, self.degree, extrapolate=True)

    def weighted_sums(self, x: Floats, weights: Floats) -> Floats:
        """Return the value that each of some weighted sums takes when y is each spline.

        Parameters
        ----------
        x, weights : (n_estimates, n_atoms)

        Returns
        -------
        (n_estimates, n_splines)
        """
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

    def curve(self, coefficients: Floats, x: Floats, order: int = 0) -> Floats:
        """Return the curve with these (n_splines,) coefficients, or its derivative, at any x."""
        spline = scipy.interpolate.BSpline(self.knots, coefficients, self.degree)
        values: Floats = spline((x - self.origin) / self.width, nu=order) / self.width**order
        return values

    def derivatives(self, x: Floats, order: int) -> Floats:
        """Return each spline's derivative in x, of shape (len(x), n_splines), at any x."""
        return self.curve(np.eye(self.size), x, order)

    def line(self) -> Floats:
        """Return the coefficients of 1 and of (x - origin) / width, of shape (n_splines, 2)."""
        sites = np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")
        return np.column_stack([np.ones(self.size), sites])
