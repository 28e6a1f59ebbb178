"""The adaptive selector: a smooth bandwidth that balances variance against the pilot's bias."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.bandwidth.coverage_optimal import with_constants
from lpinf.bandwidth.problem import BandwidthProblem
from lpinf.bandwidth.settings import Selection
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Bias
from lpinf.coverage.splines import SHARES, even_places

# Beyond the farther end of the data a wider window still weighs the rows more evenly.
WIDEST = 1.5
# The minimum is flat, so the widths are mixed in proportion to (least loss / loss)^this.
_SHARPNESS = 40


def _refined(values: Floats, steps: int) -> Floats:
    """Interpolate positive values geometrically, in `steps` between each row and the next."""
    logs, share = np.log(np.maximum(values, 1e-30)), np.arange(steps) / steps
    between = logs[:-1, None] + share[:, None] * np.diff(logs, axis=0)[:, None]
    refined: Floats = np.exp(np.vstack([between.reshape(-1, logs.shape[1]), logs[-1:]]))
    return refined


def width_shares(bias: Bias, bias_weight: float, steps: int = 1) -> Floats:
    """Weigh ever wider windows by how near they come to the least loss.

    For an estimate of variance V, whose bias has the posterior mean m and variance v, the loss is
    V + bias_weight (a m^2 + v), where a makes up for the pilot's flattening what it sees.

    Parameters
    ----------
    bias
        With arrays of shape (n_widths, n_estimates).
    steps
        Into how many steps each one between two widths is divided.

    Returns
    -------
    ((n_widths - 1) steps + 1, n_estimates)
        Shares that sum to 1 for each estimate.
    """
    least = np.fmin.reduce(bias.sd_of_estimate, axis=0)
    variance = (bias.sd_of_estimate / np.where(least > 0, least, np.nan)) ** 2
    # A bias has chance zeros along the widths, which must not be chosen.
    squared = variance * (tuning.MEAN_BIAS_WEIGHT * bias.mean**2 + bias.variance)
    squared = np.fmax.accumulate(squared, axis=0)
    loss = _refined(variance, steps) + bias_weight * _refined(squared, steps)
    shares: Floats = np.nan_to_num((np.fmin.reduce(loss, axis=0) / loss) ** _SHARPNESS)
    # Where there is no noise to weigh, the widest window serves.
    shares[-1] += 1e-12
    shares /= shares.sum(axis=0)
    return shares


def best_log_h(
    bias: Callable[[Floats], Bias],
    narrowest: Floats,
    widest: Floats | float,
    nobs: int,
    bias_weight: float,
) -> Floats:
    """Return, for each estimate, the log of the h that minimises the loss of `width_shares`.

    Parameters
    ----------
    bias
        Gives the `Bias` at bandwidths of shape (n_widths, n_estimates).
    narrowest, widest : (n_estimates,)
        The ends of the search.
    """
    count, steps = int(np.clip(round(2.6 * np.log(nobs / 10)), 10, 30)), 6
    h = np.geomspace(narrowest, np.maximum(widest, narrowest), count)
    shares = width_shares(bias(h), bias_weight, steps)
    log_h: Floats = np.log(narrowest) + np.sum(shares * np.log(_refined(h / narrowest, steps)), 0)
    return log_h


def _local_line(places: Floats, values: Floats, at: Floats, width: float) -> Floats:
    """Smooth values by local lines, with Gaussian weights."""
    distance = places - at[:, None]
    kernel = np.exp(-0.5 * (distance / width) ** 2)
    first, second = (np.sum(kernel * distance**k, axis=1, keepdims=True) for k in (1, 2))
    weights = kernel * (second - distance * first)
    smoothed: Floats = weights @ values / weights.sum(axis=1)
    return smoothed


@dataclass(frozen=True)
class Adaptive:
    """``"adaptive"``: a bandwidth that varies smoothly with x, for short intervals that cover.

    At sites that depend on the sample alone, h minimises the estimate's variance plus a multiple
    of its squared bias, under a pilot curve whose roughness the data set. log h is then smoothed
    along x. Some bias remains, so its defaults are ``interval="calibrated"``, which allows for it,
    with ``use_t=True`` and ``grid="quantiles"``.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.Adaptive()
    >>> lpinf.lprobust("foodexp ~ income", df, deriv=1, bwselect=selector).interval
    'calibrated'
    """

    name: ClassVar[str] = "adaptive"
    use_t: ClassVar[bool] = True
    interval: ClassVar[str] = "calibrated"
    grid: ClassVar[str] = "quantiles"

    def select(self, problem: BandwidthProblem) -> Selection:
        """Return h for each point."""
        x, points = problem.x, problem.points
        width = float(np.clip(tuning.BANDWIDTH_SMOOTHING * (len(x) / 1000) ** -0.2, 0.04, 0.16))
        origin, extent = x[len(x) // 2], x[-1] - x[0]
        quantiles = (x[np.round(SHARES * (len(x) - 1)).astype(np.intp)] - origin) / extent
        sites = even_places(quantiles, int(np.ceil(1.5 / width)) + 1)
        sites[[0, -1]] = quantiles[[0, -1]]
        places = np.linspace(0, 1, len(sites))
        there = problem.at(np.clip(origin + extent * sites, x[0], x[-1]))
        weight = (
            tuning.BIAS_WEIGHT_FOR_DERIVATIVES if there.deriv else tuning.BIAS_WEIGHT_FOR_LEVELS
        )
        log_h = best_log_h(there.bias, there.narrowest, WIDEST * there.cap, len(x), weight)

        inside, (sites, distinct) = (
            np.clip(points, x[0], x[-1]),
            np.unique(sites, return_index=True),
        )
        at = scipy.interpolate.PchipInterpolator(sites, places[distinct])(
            (inside - origin) / extent
        )
        # Beyond the data, the window keeps the rows that it has at their end.
        h = np.exp(_local_line(places, log_h, at, width)) + np.abs(points - inside)
        return with_constants(problem, np.maximum(h, problem.narrowest), cautious=False)
