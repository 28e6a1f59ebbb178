"""Tests of shape, from least-squares fits on stretches of x of many lengths.

In a fit of degree k, with any positive weights, the coefficient on x^k is a weighted mean of the
curve's k-th divided differences. So it is 0 on every stretch if the curve is a polynomial of lower
degree, whatever its coefficients, and at least 0 if the curve is increasing (k = 1) or convex
(k = 2). The null leaves no bias at any length, and no bandwidth has to be chosen.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Bias
from lpinf.coverage.noise import estimate_noise
from lpinf.coverage.splines import even_starts
from lpinf.estimation.curve import Curve
from lpinf.estimation.difference import Difference
from lpinf.estimation.estimates import LinearEstimate, shrink_variance
from lpinf.estimation.sums import WeightedSums, pilot_of
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.fit import NEGLIGIBLE, whole_sample_fit
from lpinf.smoothing.kernels import UNIFORM
from lpinf.smoothing.nodes import Nodes, gauss_nodes
from lpinf.smoothing.sample import Sample

_MOST_SEGMENTS, _LENGTHS, _STEPS_PER_LENGTH = 64, 11, 6
_VARIANCE_DEGREE = 2
# Draws stop once this many have exceeded the statistic, which gives p to 3% of itself.
_DRAWS, _DRAWS_AT_ONCE, _ENOUGH = 40_000, 2000, 1000


@dataclass(frozen=True)
class StretchTests:
    """The t test of the leading coefficient on each stretch.

    Attributes
    ----------
    limits : (n_stretches, 2)
        The ends of each stretch.
    shares : (n_stretches,)
        Its share of the test's level.
    t, dof : (n_stretches,)
    root : (n_stretches, rank)
        Under the least favourable null, the statistics are this times independent normals.
    """

    limits: Floats
    shares: Floats
    t: Floats
    dof: Floats
    root: Floats

    def weigh(self, sign: int, seed: int) -> tuple[int, float]:
        """Return the stretch that speaks most against a sign, or against 0, and the p-value.

        That stretch has the least p-value for its share. The test's p-value is the chance of one
        as small anywhere.
        """
        against, sides = (-sign * self.t, 1) if sign else (np.abs(self.t), 2)
        tails = scipy.special.stdtr(self.dof, -against) / self.shares
        best = int(np.lexsort((-against, tails))[0])
        tails = np.minimum(tails[best] * self.shares, 1)
        least, most = sides * tails.max(), min(sides * tails.sum(), 1)
        if most < 10 / _DRAWS:
            return best, float(most)
        critical, generator = -scipy.special.ndtri(tails), np.random.default_rng(seed)
        exceed: list[int] = []
        while len(exceed) < _DRAWS // _DRAWS_AT_ONCE and sum(exceed) < _ENOUGH:
            z = generator.standard_normal((_DRAWS_AT_ONCE, self.root.shape[1])) @ self.root.T
            exceed.append(np.any((-sign * z if sign else np.abs(z)) >= critical, axis=1).sum())
        return best, float(np.clip(np.mean(exceed) / _DRAWS_AT_ONCE, min(least, 1), most))


@dataclass(frozen=True, eq=False)
class _LeadingCoefficients(WeightedSums):
    """Each stretch's coefficient. Of many, one is sure to have too small a variance by chance."""

    order: int = 1

    def dof(self) -> Floats:
        """Return the number of units, less the polynomial's coefficients."""
        return np.full(len(self.value), self.curve.sample.n_units - self.order - 1.0)

    def shrunk_variance(self) -> tuple[Floats, Floats]:
        """Return the variances, with the noise model's as a floor, and their degrees of freedom.

        The pilot takes in the errors of clusters that have a stretch of x to themselves, and a
        stretch that happens to lack the large errors understates its own variance.
        """
        floor = self.model_variance() * (tuning.SHAPE_FLOOR if self.curve.summation.by_row else 1)
        if self.curve.linear_part is not None:
            # The model knows nothing of the linear part, so it is scaled as that scales the rest.
            plain = replace(self, curve=replace(self.curve, linear_part=None)).with_variance()
            floor *= self.variance / np.maximum(plain.variance, 1e-300)
        return shrink_variance(self.variance, floor, 1.0, upwards_only=True), self.dof()


def _layout(count: int) -> tuple[Ints, Floats]:
    """Return each stretch's first segment and the one after its last, and its share."""
    ends, shares = [], []
    for length in np.unique(np.round(np.geomspace(min(2, count), count, _LENGTHS)).astype(int)):
        room = count - length
        steps = np.round(np.linspace(0, room, _STEPS_PER_LENGTH * room // length + 2)).astype(int)
        first = np.union1d(steps, room - steps)
        ends.append(np.column_stack([first, first + length]))
        shares.append(np.full(len(first), length**tuning.SHAPE_LENGTH_POWER / len(first)))
    return np.vstack(ends), np.concatenate(shares)


def _leading_weights(nodes: Nodes, limits: Floats, order: int) -> Floats:
    """Return the weights on the nodes' moments of each stretch's leading coefficient.

    They are the values of the stretch's orthogonal polynomial of that degree, over its squared
    length. x is measured in lengths of the stretch.
    """
    inside = (nodes.x >= limits[:, :1]) & (nodes.x <= limits[:, 1:])
    root = np.sqrt(nodes.mass * inside)
    u = inside * (nodes.x - limits.mean(axis=1)[:, None]) / np.ptp(limits, axis=1)[:, None]
    design = np.polynomial.chebyshev.chebvander(2 * u, order) * root[..., None]
    basis, triangle = np.linalg.qr(design)
    weights: Floats = inside * basis[..., -1] / triangle[:, -1:, -1] / np.sqrt(nodes.mass)
    return weights


def _precision(sample: Sample) -> Floats:
    """Return the inverse of a stiff curve through the noise model's variances, at each row.

    Weights that followed them closely would fall beside each large error, and bias a skewed y.
    """
    noise = estimate_noise(sample)
    ranks = np.linspace(-1, 1, len(noise.sites))
    design = np.polynomial.legendre.legvander(ranks, min(_VARIANCE_DEGREE, len(ranks) - 1))
    smooth = design @ np.linalg.lstsq(design, np.log(noise.variance), rcond=None)[0]
    return noise.at(np.exp(-smooth), sample.x)


def _coefficients(
    curve: Curve, weights: Floats, cuts: Floats, limits: Floats, order: int
) -> _LeadingCoefficients:
    """Fit the stretches by weighted least squares, from segments that begin at the `cuts`."""
    rows, noise = np.flatnonzero(weights), estimate_noise(curve.sample)
    used = curve.sample if len(rows) == len(weights) else curve.sample.take(rows)
    starts = np.unique(np.searchsorted(used.values, cuts[cuts <= used.values[-1]]))
    nodes = gauss_nodes(replace(used, weights=weights[rows]), starts, order)
    on_moments = _leading_weights(nodes, limits, order)
    moments = nodes.basis.T @ scipy.sparse.diags(weights, format="csr")[rows]
    standard = on_moments * np.sqrt(nodes.mass)
    standard /= np.linalg.norm(standard, axis=1, keepdims=True)
    n_rows = nodes.mass * noise.at(noise.variance, nodes.x)
    skewness = standard**3 @ (noise.at(noise.skewness, nodes.x) / np.sqrt(n_rows))
    sums = _LeadingCoefficients.of(curve, moments.tocsr(), on_moments)
    zero = np.zeros(len(limits))
    return replace(sums, order=order, posterior=Bias(zero, zero, sums.variance**0.5, skewness))


def _net_of_null(curves: Sequence[Curve], order: int) -> list[Curve]:
    """Take from y what the null leaves free: a polynomial, and a curve that two groups share.

    Neighbours' residuals would take the polynomial for noise. The shared curve would not quite
    cancel between groups whose x differ.
    """
    net = []
    for curve in curves:
        sample, settings = curve.sample, curve.settings
        for other in curves if len(curves) > 1 else ():
            pilot, x = pilot_of(other), sample.x.clip(*other.sample.x[[0, -1]])
            half = estimate_noise(other.sample).scale * pilot.basis.curve(pilot.mean, x) / 2
            sample = sample.with_response(sample.y - half)
        y = whole_sample_fit(sample, order - 1).residuals(order - 1)[0]
        settings = replace(settings, smoother=Smoother(order - 1, 0, UNIFORM))
        net.append(replace(curve, sample=sample.with_response(y), settings=settings))
    return net


def _common_segments(samples: Sequence[Sample]) -> tuple[Sample, Ints]:
    """Return the x that lie in every sample's range, and the first cell of each segment."""
    pooled = samples[0]
    if len(samples) > 1:
        x = np.sort(np.concatenate([sample.x for sample in samples]))
        x = x[(x >= max(s.x[0] for s in samples)) & (x <= min(s.x[-1] for s in samples))]
        if len(x) < 2 or x[0] == x[-1]:
            raise ValueError("The two groups have no range of x in common, so no shape to test.")
        pooled = Sample.from_sorted(x, None)
    count = min(round(3.2 * min(pooled.n, *(s.n for s in samples)) ** (1 / 3)), _MOST_SEGMENTS)
    few = len(pooled.values) <= count
    return pooled, np.arange(len(pooled.values)) if few else even_starts(pooled, count)


def _matched(samples: Sequence[Sample], weights: list[Floats], edges: Floats) -> list[Floats]:
    """Rescale two groups' weights to the same total in each segment, so that their x compare."""
    segments = [np.searchsorted(edges, sample.x, "right") for sample in samples]
    totals = [np.bincount(s, w, len(edges) + 1) for s, w in zip(segments, weights, strict=True)]
    shares = np.array(totals[::-1]) / np.maximum(totals[0] + totals[1], 1e-300)
    shares[:, [0, -1]] = 0
    return [w * share[s] for w, share, s in zip(weights, shares, segments, strict=True)]


def _root(estimate: LinearEstimate) -> Floats:
    """Return R, where RR' is the covariance matrix, from as few terms as there are."""
    covariance, scale = estimate.covariance, np.sqrt(np.maximum(estimate.variance, 1e-300))
    combinations = np.eye(len(scale))
    if isinstance(estimate, WeightedSums):
        covariance, combinations = estimate.term_covariance, estimate.combinations
        scale = np.sqrt(np.ravel(estimate.weights.sum(axis=1)))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    root: Floats = combinations * scale @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root


def fit_stretches(curves: Sequence[Curve], order: int) -> StretchTests | None:
    """Test the coefficient on x^order of one curve, or of the first of two minus the second.

    Only stretches that have a standard error are kept. If there is none, the answer is None.
    """
    null = Smoother(order - 1, 0, UNIFORM)
    for curve in (replace(one, settings=replace(one.settings, smoother=null)) for one in curves):
        if curve.exact_degree is not None or curve.sample.n_units <= order + 1:
            return None
    curves = _net_of_null(curves, order)
    samples = [curve.sample for curve in curves]
    pooled, starts = _common_segments(samples)
    cuts, weights = pooled.values[starts], [s.row_weights * _precision(s) for s in samples]
    if len(curves) > 1:
        weights = _matched(samples, weights, np.append(cuts, np.nextafter(pooled.x[-1], np.inf)))
    ends, shares = _layout(len(starts))
    limits = pooled.values[np.append(starts, len(pooled.values))[ends] - [0, 1]]
    for sample, of_rows in zip(samples, weights, strict=True):
        values = sample.values[sample.cell_sums(of_rows) > 0]
        count = np.searchsorted(values, limits[:, 1], "right") - np.searchsorted(
            values, limits[:, 0]
        )
        limits, shares = limits[count > order], shares[count > order]
    if not len(limits):
        return None
    each = [_coefficients(*pair, cuts, limits, order) for pair in zip(curves, weights, strict=True)]
    estimate: LinearEstimate = each[0] if len(each) == 1 else Difference.of(each[0], each[1])
    se = np.sqrt(estimate.variance)
    usable = se > NEGLIGIBLE**0.5 * se.max()
    if not usable.any():
        return None
    variance, dof = estimate.shrunk_variance()
    t, shares = estimate.value[usable] / np.sqrt(variance[usable]), shares[usable]
    if curves[0].summation.by_row:
        # Against the skew, a stretch that lacks the large errors has too large a t.
        t /= np.sqrt(1 + np.maximum(-t * estimate.bias().skewness[usable], 0))
    root = _root(estimate)[usable] / se[usable, None]
    return StretchTests(limits[usable], shares / shares.sum(), t, dof[usable], root)
