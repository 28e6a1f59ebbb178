"""The search for jumps, which a smooth pilot curve cannot show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from lpinf.coverage import tuning
from lpinf.coverage.dependence import estimate_dependence
from lpinf.coverage.noise import estimate_noise
from lpinf.coverage.pilot import cluster_loadings, independent_posterior, regression_means
from lpinf.coverage.priors import choose_prior
from lpinf.smoothing.sample import Sample, once_per_sample

_MOST_PLACES, _MOST_JUMPS = 400, 3
# Places whose log odds are within this of the best may be the jump's too.
_PLAUSIBLE = 3.0


class Jump(NamedTuple):
    """Its likeliest place, the range in which it may lie, and its size in the units of y."""

    place: float
    low: float
    high: float
    size: float


@once_per_sample
def find_jumps(sample: Sample, p: int, serial: bool) -> list[Jump]:
    """Return up to three places at which the curve has a step, the likeliest first.

    A step is added to the flexible pilot at each of up to 400 places. It is reported if its Bayes
    factor exceeds `JUMP_ODDS` times their number; outliers and clusters raise that threshold.

    Parameters
    ----------
    p, serial
        As in `regression_pilot`.
    """
    (means, rows), noise = regression_means(sample, p), estimate_noise(sample)
    # A step begins at one of the means. With few of them, any curve is a staircase.
    places = np.flatnonzero((rows >= tuning.JUMP_ROWS) & (rows <= sample.n - tuning.JUMP_ROWS))
    if noise.scale == 0 or len(places) < tuning.JUMP_ROWS // 2:
        return []
    if len(places) > _MOST_PLACES:
        evenly = np.linspace(rows[places[0]], rows[places[-1]], _MOST_PLACES)
        places = np.unique(np.searchsorted(rows, evenly))
    variance_factor, cluster_factor = estimate_dependence(sample, True, serial)
    design, ones, _, y = (part / variance_factor**0.5 for part in means.whitened)
    stretches = scipy.sparse.csr_matrix(
        (ones, np.arange(len(ones)), np.r_[0, places, len(ones)]), (len(places) + 1, len(ones))
    )[1:]
    with_design, with_y, squares = (
        np.cumsum(sums[::-1], axis=0)[::-1]
        for sums in ((stretches @ design).toarray(), stretches @ y, stretches @ ones)
    )
    posterior = independent_posterior(sample, p, choose_prior(cautious=False), variance_factor)
    prior_variance = max(4.0, float(np.var(means.y)))
    log_odds, sizes = posterior.weigh_columns(with_design, with_y, squares, prior_variance)

    jumps: list[Jump] = []
    threshold = np.log(tuning.JUMP_ODDS * len(places))
    while len(jumps) < _MOST_JUMPS and log_odds.max() > threshold:
        best = int(log_odds.argmax())
        # The step's own weights, net of the splines, show what outliers and clusters add.
        step = ones * (np.arange(len(ones)) >= places[best])
        step -= design @ (posterior.covariance @ with_design[best])
        residuals = y - design @ posterior.mean - sizes[best] * step
        step /= np.linalg.norm(step)
        inflation = max(step**2 @ residuals**2, 1)
        if cluster_factor:
            loadings = cluster_loadings(sample, p) @ step
            inflation += cluster_factor / variance_factor * max(np.sum(loadings**2) - 1, 0)
        if log_odds[best] <= threshold * inflation:
            break
        # The splines ring beside a jump, and a step there has some odds too.
        near = np.abs(rows[places] - rows[places[best]]) < sample.n / 8
        plausible = np.flatnonzero(near & (log_odds > log_odds[best] - _PLAUSIBLE))
        before = np.append(np.maximum(2 * places[0] - places[1], 0), places[:-1])
        low, high = (
            means.x[before[plausible[0]]],
            means.x[np.append(places[1:] - 1, places[-1])[plausible[-1]]],
        )
        place = (means.x[places[best] - 1] + means.x[places[best]]) / 2
        jumps.append(Jump(place, low, high, sizes[best] * noise.scale))
        log_odds[near] = -np.inf
    return jumps
