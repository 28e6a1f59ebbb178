"""The mean of the curve's slope over the rows, as one weighted sum of y.

theta = sum_i a_i mu'(x_i), where a_i is a row's share of the weight that trimming keeps. The
estimate puts local quadratic slopes in the place of mu', and so is sum_i W_i y_i. Row i has the
score W_i e_i for its error, plus (w_i / n) (mu'(x_i) - mean) / (1 - 2 trim) for the sampling of x,
with x_i drawn in to the ends of what is kept, as for any trimmed mean.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.covariance.summation import Summation
from lpinf.coverage import tuning
from lpinf.coverage.noise import estimate_noise
from lpinf.coverage.splines import even_sites, even_starts
from lpinf.estimation.curve import Curve
from lpinf.estimation.sums import (
    SumScores,
    model_covariance,
    model_errors,
    pilot_of,
    pilot_residuals,
)
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import EPANECHNIKOV
from lpinf.smoothing.nodes import Nodes, gauss_nodes
from lpinf.smoothing.routes import over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import bandwidth_floor, widen_to_identify
from lpinf.smoothing.windows import Named, Windows

_MOST_SEGMENTS, _WIDTHS, _WIDEST, _FEWEST_ROWS = 200, 12, 2.0, 21
# The widths are mixed in proportion to (least loss / loss)^this, so that none wins by a hair.
_SHARPNESS = 40


@dataclass(frozen=True)
class Average:
    """An average slope per unit of x, or a difference of two."""

    value: float
    variance: float
    dof: float


@dataclass(frozen=True)
class SampleAverage(Average):
    """The average in one sample, with what a difference needs, and what its notes do."""

    scores: Floats
    summation: Summation
    # The least and the greatest x that count, and the bias that the pilot shows.
    limits: Floats
    bias: float

    def minus(self, other: SampleAverage) -> Average:
        """Subtract another group's average; the two may share clusters, or stretches of time."""
        variance, value = self.variance + other.variance, self.value - other.value
        share = self.variance / variance if variance > 0 else 0.5
        if self.summation.by_row:
            return Average(
                value, variance, 1 / (share**2 / self.dof + (1 - share) ** 2 / other.dof)
            )
        first, second = self.summation.shared_with(other.summation)
        one, two = _totals(first, self.scores), _totals(second, other.scores)
        joint = _variance(first, [a - b for a, b in zip(one, two, strict=True)])
        apart = _variance(first, one) + _variance(second, two)
        return Average(value, variance * (joint / apart if apart else 1), min(self.dof, other.dof))


def _totals(summation: Summation, scores: Floats) -> list[Floats]:
    return [part.total(scores[None])[0] for part in summation.parts]


def _variance(summation: Summation, totals: list[Floats]) -> float:
    return float(summation.variance(np.array([[total @ total] for total in totals]))[0])


def _kept_shares(sample: Sample, trim: float) -> Floats:
    """Return the share of each cell's weight that lies between the two cuts."""
    if not trim:
        return np.ones(len(sample.values))
    mass = sample.cell_sums(sample.row_weights)
    edges = np.clip(np.append(0, np.cumsum(mass)), trim * sample.n, (1 - trim) * sample.n)
    kept: Floats = np.diff(edges) / mass
    return np.where(kept > 1e-6 * kept.max(), kept, 0)


@dataclass(frozen=True)
class _Averager:
    """The weights of the average on the nodes' y, for local slopes at any width."""

    curve: Curve
    nodes: Nodes
    # a, moved from the rows to the nodes.
    shares: Floats

    @cached_property
    def _spacing(self) -> Floats:
        """The bandwidth at a width of 1, which is narrow where the data are dense."""
        sites = even_sites(self.curve.sample, 17)
        spacing: Floats = np.interp(self.nodes.x, sites, np.gradient(sites, 1 / 16))
        return spacing

    def slopes(self, width: float) -> Floats:
        """Return the matrix that takes the nodes' y to their slopes."""
        x = self.nodes.x
        among, degree = Sample.from_sorted(x, None, self.nodes.mass), min(2, len(x) - 1)
        h = np.maximum(width * self._spacing, bandwidth_floor(self.curve.sample, x, _FEWEST_ROWS))
        h = widen_to_identify(among, EPANECHNIKOV, x, h, degree)

        def compute(windows: Windows) -> Named:
            own = h[windows.index]
            (slope,) = Smoother(degree, 1, EPANECHNIKOV).weighted_sums(windows, own, own, ("us",))
            return {"weights": windows.operator(slope.weights).toarray()}

        return over_windows(among, EPANECHNIKOV, x, [h], compute, None)["weights"]

    def errors(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row of weights' variance, and its bias's posterior mean and variance."""
        sample, x, pilot = self.curve.sample, self.nodes.x, pilot_of(self.curve)
        noise, sums = estimate_noise(sample), weights @ pilot.basis.design(x)
        per_node = noise.at(noise.variance, x) * np.mean(sample.row_weights**2) / self.nodes.mass
        variance = weights**2 @ per_node
        variance *= pilot.design_effect(sums / np.sqrt(variance)[:, None])
        return variance, *pilot.moments(sums - self.shares @ pilot.basis.derivatives(x, 1))

    def best(self, narrowest: float) -> Floats:
        """Return the weights that minimise the variance plus a multiple of the squared bias."""
        widths = np.geomspace(narrowest, _WIDEST, _WIDTHS)
        weights = np.array([self.shares @ self.slopes(width) for width in widths])
        if estimate_noise(self.curve.sample).scale == 0:
            return np.asarray(weights[0])
        variance, mean, doubt = self.errors(weights)
        # A bias has chance zeros along the widths, which must not be chosen.
        squared = np.maximum.accumulate(tuning.SHOWN_BIAS_WEIGHT * mean**2 + doubt)
        loss = variance + tuning.BIAS_WEIGHT_FOR_AVERAGES * squared
        mixed: Floats = np.average(weights, axis=0, weights=(loss.min() / loss) ** _SHARPNESS)
        return mixed


def _dof(curve: Curve, on_rows: Floats, of_x: Floats) -> float:
    """Return Satterthwaite's degrees of freedom under the noise model."""
    (own, shared), found = (sd * on_rows for sd in model_errors(curve)), []
    for units in curve.summation.dimensions:
        blocks = units.blocks
        variances = np.bincount(blocks, own**2 + of_x**2) + np.bincount(blocks, shared) ** 2
        shares = variances / (variances.sum() or 1)
        # For independent rows the model's half of the variance is steady, which is worth 4 times.
        dof = (4 if curve.summation.by_row else 1) / (shares @ shares or 1)
        found.append(min(dof, np.count_nonzero(np.bincount(blocks)) - 1))
    return float(max(min(found), 1))


def _steadied(
    curve: Curve, scores: Floats, weights: scipy.sparse.csr_matrix, of_x: Floats
) -> float:
    """Return the scores' variance, moved halfway to the noise model's.

    A few rows or clusters at the ends of x may bear most of the error, and say little of its size.
    """
    summation = curve.summation
    variance = _variance(summation, _totals(summation, scores))
    model = model_covariance(curve, weights).item() + _variance(summation, _totals(summation, of_x))
    if not summation.by_row or curve.controls is not None:
        # The model knows only part of these errors, so it may raise the variance alone.
        model = max(model, variance)
    return (variance + model) / 2


def average_slope(curve: Curve, trim: float) -> SampleAverage:
    """Return the mean slope over the rows, without the share `trim` at each end of x."""
    sample, summation, noise = curve.sample, curve.summation, estimate_noise(curve.sample)
    weights, kept = sample.row_weights, _kept_shares(sample, trim)
    count = min(round(6 * sample.n ** (1 / 3)), _MOST_SEGMENTS)
    few = len(sample.values) <= 3 * count
    starts = np.arange(len(sample.values)) if few else even_starts(sample, count)
    nodes = gauss_nodes(sample, starts, 2)
    shares = nodes.basis.T @ (weights * np.repeat(kept, sample.counts))
    averager = _Averager(curve, nodes, shares / shares.sum())
    on_nodes = averager.best(1.5 / count)
    on_rows = weights * (nodes.basis @ (on_nodes / nodes.mass))

    # The spread of the slopes comes from the pilot, since that of local slopes is mostly noise.
    pilot, limits = pilot_of(curve), sample.values[np.flatnonzero(kept)[[0, -1]]]
    at_nodes = noise.scale * pilot.basis.curve(pilot.mean, nodes.x, 1)
    if noise.scale == 0:
        at_nodes = averager.slopes(0) @ (nodes.basis.T @ (weights * sample.y) / nodes.mass)
    slopes = np.interp(np.clip(sample.x, *limits), nodes.x, at_nodes)
    of_x = weights * (slopes - weights @ slopes / sample.n) / ((1 - 2 * trim) * sample.n)
    # The dates of a time series are not drawn at random.
    of_x *= not curve.settings.covariance.serial

    matrix = scipy.sparse.csr_matrix(on_rows[None])
    rows, of_errors = SumScores(curve, matrix, pilot_residuals(curve)).of_rows(0)
    scores = np.bincount(rows, of_errors, sample.n) + of_x
    variance, dof = _steadied(curve, scores, matrix, of_x), _dof(curve, on_rows, of_x)
    bias = noise.scale * float(averager.errors(on_nodes[None])[1][0])
    return SampleAverage(float(on_rows @ sample.y), variance, dof, scores, summation, limits, bias)
