"""Tests of shape, from least-squares fits on stretches of x of many lengths.

In a fit of degree k, with any positive weights, the coefficient on x^k is a weighted mean of the
curve's k-th divided differences. So it is 0 on every stretch if the curve is a polynomial of lower
degree, whatever its coefficients, and at least 0 if the curve is increasing (k = 1) or convex
(k = 2). The null leaves no bias at any length, and no bandwidth has to be chosen.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.coverage import tuning
from lpinf.coverage.noise import Noise, estimate_noise
from lpinf.coverage.splines import even_starts
from lpinf.estimation.curve import Curve
from lpinf.estimation.scores import score_covariance
from lpinf.estimation.sums import SumScores, model_covariance, pilot_residuals
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.fit import NEGLIGIBLE, whole_sample_fit
from lpinf.smoothing.kernels import UNIFORM
from lpinf.smoothing.nodes import Nodes, gauss_nodes

_MOST_SEGMENTS, _LENGTHS, _STEPS_PER_LENGTH = 64, 11, 6
_VARIANCE_DEGREE = 2
# Draws stop once this many have exceeded the statistic, which gives p to 3% of itself.
_DRAWS, _DRAWS_AT_ONCE, _ENOUGH = 40_000, 2000, 1000


@dataclass(frozen=True)
class Stretches:
    """The ends of each stretch, its share of the level, and its leading coefficient's t.

    Under the least favourable null, the statistics are `root` times independent normals.
    """

    limits: Floats
    shares: Floats
    t: Floats
    dof: float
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
    """Return the weights on the nodes' moments of each stretch's leading coefficient, to scale.

    They are the values of the stretch's orthonormal polynomial of that degree.
    """
    inside = (nodes.x >= limits[:, :1]) & (nodes.x <= limits[:, 1:])
    root = np.sqrt(nodes.mass * inside)
    u = inside * (nodes.x - limits.mean(axis=1)[:, None]) / np.ptp(limits, axis=1)[:, None]
    design = np.polynomial.chebyshev.chebvander(2 * u, order) * root[..., None]
    basis, triangle = np.linalg.qr(design)
    found: Floats = inside * basis[..., -1] * np.sign(triangle[:, -1:, -1]) / np.sqrt(nodes.mass)
    return found


def _precision(noise: Noise, x: Floats) -> Floats:
    """Return the inverse of a stiff curve through the noise model's variances.

    Weights that followed them closely would fall beside each large error, and bias a skewed y.
    """
    ranks = np.linspace(-1, 1, len(noise.sites))
    design = np.polynomial.legendre.legvander(ranks, min(_VARIANCE_DEGREE, len(ranks) - 1))
    smooth = design @ np.linalg.lstsq(design, np.log(noise.variance), rcond=None)[0]
    return noise.at(np.exp(-smooth), x)


def _skewness(noise: Noise, nodes: Nodes, on_moments: Floats) -> Floats:
    """Return the skewness of each stretch's coefficient under the noise model."""
    standard = on_moments * np.sqrt(nodes.mass)
    rows = nodes.mass * noise.at(noise.variance, nodes.x)
    third = standard**3 @ (noise.at(noise.skewness, nodes.x) / np.sqrt(rows))
    skewness: Floats = third / np.linalg.norm(standard, axis=1) ** 3
    return skewness


def _root(scores: SumScores, nodes: Nodes, on_moments: Floats) -> Floats:
    """Return R, where RR' is the covariance of combinations of the nodes' moments."""
    scale = np.sqrt(nodes.mass)
    values, vectors = np.linalg.eigh(score_covariance(scores, nodes.mass) / scale / scale[:, None])
    root: Floats = on_moments * scale @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root


def fit_stretches(curve: Curve, order: int) -> Stretches | None:
    """Fit polynomials of a degree, and return the stretches that have a standard error."""
    sample, smoother = curve.sample, Smoother(order - 1, 0, UNIFORM)
    curve = replace(curve, settings=replace(curve.settings, smoother=smoother))
    if curve.exact_degree is not None or sample.n_units <= order + 1:
        return None
    # Neighbours' residuals would take the null's own polynomial for noise.
    net = sample.with_response(whole_sample_fit(sample, order - 1).residuals(order - 1)[0])
    curve, noise = replace(curve, sample=net), estimate_noise(net)
    weights = sample.row_weights * _precision(noise, sample.x)
    count = min(round(3.2 * sample.n ** (1 / 3)), _MOST_SEGMENTS)
    few = len(sample.values) <= count
    starts = np.arange(len(sample.values)) if few else even_starts(sample, count)
    nodes = gauss_nodes(replace(sample, weights=weights), starts, order)

    ends, shares = _layout(len(starts))
    cells = np.append(starts, len(sample.values))[ends]
    long = np.diff(cells)[:, 0] > order
    limits, shares = sample.values[cells[long] - [0, 1]], shares[long]
    on_moments = _leading_weights(nodes, limits, order)
    moments = (nodes.basis.T @ scipy.sparse.diags(weights)).tocsr()
    scores = SumScores(curve, moments, pilot_residuals(curve))
    root = _root(scores, nodes, on_moments)
    se = np.linalg.norm(root, axis=1)
    usable = se > NEGLIGIBLE**0.5 * se.max()
    if not usable.any():
        return None
    # The pilot takes in the errors of clusters that have a stretch of x to themselves, and a
    # stretch that happens to lack the large errors understates its own variance.
    model = np.sum(on_moments @ model_covariance(curve, moments) * on_moments, axis=1)
    model *= tuning.SHAPE_FLOOR if curve.summation.by_row else 1
    # The model knows nothing of the controls, so it is compared with scores that leave them out.
    plain = root
    if curve.controls is not None:
        plain = _root(replace(scores, curve=replace(curve, controls=None)), nodes, on_moments)
    spread = se * np.sqrt(np.maximum(model / np.maximum(np.sum(plain**2, axis=1), 1e-300), 1))
    t, shares = (on_moments @ (moments @ net.y))[usable] / spread[usable], shares[usable]
    if curve.summation.by_row:
        # Against the skew, a stretch that lacks the large errors has too large a t.
        t /= np.sqrt(1 + np.maximum(-t * _skewness(noise, nodes, on_moments[usable]), 0))
    dof = sample.n_units - order - 1
    return Stretches(limits[usable], shares / shares.sum(), t, dof, root[usable] / se[usable, None])
