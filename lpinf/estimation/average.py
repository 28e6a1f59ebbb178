"""The mean of the curve's slope over the rows, as one weighted sum of y.

theta = sum_i a_i mu'(x_i), where a_i is a row's share of the weight that trimming keeps. The
estimate puts local quadratic slopes in the place of mu', and so is sum_i W_i y_i. This module finds
the weights W. The standard error is that of any `WeightedSums`, in which row i has the score

    s_i = W_i e_i  +  (w_i / n) (mu'(x_i) - the mean slope) / (1 - 2 trim)  -  (W X) b_i.

The first term is for its error: e_i is its residual from the pilot curve, adjusted as ``vce`` says
(`sums.pilot_residuals`). The second is for the sampling of x, with w_i the user's weight and x_i
drawn in to the ends of what is kept, as for any trimmed mean. The third is for any controls and
effects X, where b_i is the row's score in their coefficients (`LinearPart.influence`).

The variance V is the sum over clusters of the square of their total score (`Scores.covariance`).
What is reported moves V halfway to the variance under the noise model, and with clusters only
upwards (`WeightedSums.shrunk_variance`).
"""

from __future__ import annotations

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.bandwidth.adaptive import width_shares
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Bias
from lpinf.coverage.noise import estimate_noise
from lpinf.coverage.splines import even_sites, even_starts
from lpinf.estimation.curve import Curve
from lpinf.estimation.sums import WeightedSums, pilot_of
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import EPANECHNIKOV
from lpinf.smoothing.nodes import Nodes, gauss_nodes, node_weights
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import bandwidth_floor

_MOST_SEGMENTS, _WIDTHS, _WIDEST, _FEWEST_ROWS = 200, 12, 2.0, 21


def _kept_shares(sample: Sample, trim: float) -> Floats:
    """Return the share of each cell's weight that lies between the two cuts."""
    if not trim:
        return np.ones(len(sample.values))
    mass = sample.cell_sums(sample.row_weights)
    edges = np.clip(np.append(0, np.cumsum(mass)), trim * sample.n, (1 - trim) * sample.n)
    kept: Floats = np.diff(edges) / mass
    return np.where(kept > 1e-6 * kept.max(), kept, 0)


def kept_range(sample: Sample, trim: float) -> Floats:
    """Return the least and the greatest x that trimming keeps."""
    return sample.values[np.flatnonzero(_kept_shares(sample, trim))[[0, -1]]]


def _slopes(sample: Sample, nodes: Nodes, width: float) -> Floats:
    """Return the matrix that takes the nodes' y to their local slopes.

    The bandwidth is `width` times a spacing that is narrow where the data are dense.
    """
    sites = even_sites(sample, 17)
    spacing = np.interp(nodes.x, sites, np.gradient(sites, 1 / 16))
    h = np.maximum(width * spacing, bandwidth_floor(sample, nodes.x, _FEWEST_ROWS))
    return node_weights(nodes, Smoother(min(2, len(nodes.x) - 1), 1, EPANECHNIKOV), h)


def _bias(curve: Curve, nodes: Nodes, shares: Floats, weights: Floats) -> Bias:
    """Return the bias under the pilot curve of some estimates of the average.

    Parameters
    ----------
    shares : (n_nodes,)
        Each node's share in the true average.
    weights : (n_estimates, n_nodes)
        Each estimate's weights on the nodes' y.
    """
    sample, pilot, noise = curve.sample, pilot_of(curve), estimate_noise(curve.sample)
    on_splines = weights @ pilot.basis.design(nodes.x)
    per_node = noise.at(noise.variance, nodes.x) * np.mean(sample.row_weights**2) / nodes.mass
    variance = weights**2 @ per_node
    sd = np.sqrt(variance * pilot.design_effect(on_splines / np.sqrt(variance)[:, None]))
    errors = (on_splines - shares @ pilot.basis.derivatives(nodes.x, 1)) / sd[:, None]
    return Bias(*pilot.moments(errors), noise.scale * sd, 0 * sd)


def _best_weights(curve: Curve, nodes: Nodes, shares: Floats, narrowest: float) -> Floats:
    """Return the (n_nodes,) weights on y of least variance plus a multiple of the squared bias."""
    widths = np.geomspace(narrowest, _WIDEST, _WIDTHS)
    weights = np.array([shares @ _slopes(curve.sample, nodes, width) for width in widths])
    if estimate_noise(curve.sample).scale == 0:
        return np.asarray(weights[0])
    bias = Bias(*(term[:, None] for term in vars(_bias(curve, nodes, shares, weights)).values()))
    return width_shares(bias, tuning.BIAS_WEIGHT_FOR_AVERAGES)[:, 0] @ weights


def _x_scores(curve: Curve, nodes: Nodes, trim: float) -> Floats:
    """Return each row's score for the sampling of x."""
    sample, weights, noise = curve.sample, curve.sample.row_weights, estimate_noise(curve.sample)
    if noise.scale:
        # The spread of the slopes comes from the pilot, since that of local slopes is mostly noise.
        at_nodes = noise.scale * pilot_of(curve).basis.curve(pilot_of(curve).mean, nodes.x, 1)
    else:
        at_nodes = _slopes(sample, nodes, 0) @ (nodes.basis.T @ (weights * sample.y) / nodes.mass)
    slopes = np.interp(np.clip(sample.x, *kept_range(sample, trim)), nodes.x, at_nodes)
    scores: Floats = weights * (slopes - weights @ slopes / sample.n) / ((1 - 2 * trim) * sample.n)
    return scores


def average_slope(curve: Curve, trim: float) -> WeightedSums:
    """Return the mean slope per unit of x, without the share `trim` of the rows at each end."""
    sample, weights = curve.sample, curve.sample.row_weights
    count = min(round(6 * sample.n ** (1 / 3)), _MOST_SEGMENTS)
    few = len(sample.values) <= 3 * count
    # The slopes are taken at a few hundred nodes, which stand for the rows.
    nodes = gauss_nodes(
        sample, np.arange(len(sample.values)) if few else even_starts(sample, count), 2
    )
    shares = nodes.basis.T @ (weights * np.repeat(_kept_shares(sample, trim), sample.counts))
    shares /= shares.sum()
    on_nodes = _best_weights(curve, nodes, shares, 1.5 / count)
    on_rows = scipy.sparse.csr_matrix(weights * (nodes.basis @ (on_nodes / nodes.mass)))
    # The dates of a time series are not drawn at random.
    x_scores = 0.0 if curve.settings.covariance.serial else _x_scores(curve, nodes, trim)
    bias = _bias(curve, nodes, shares, on_nodes[None])
    return WeightedSums.of(curve, on_rows, np.ones((1, 1)), x_scores, bias)
