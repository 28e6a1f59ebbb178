"""Features of the data that mislead a standard error or a selector. They change no number."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.bandwidth.problem import Selector
from lpinf.covariance.estimators import HC1
from lpinf.estimation.estimator import Estimator, PointEstimate
from lpinf.smoothing.sample import Sample

_ROWS_COMPARED = 20_000
# Copies that take this share off the variance are worth a word, if this many sd above chance.
_COPIED_SHARE, _COPIED_Z = 0.15, 5.0
# Outliers are at most this share of the rows, and matter if they move h by this factor.
_OUTLYING_SHARE, _OUTLYING_FACTOR = 0.05, 3.0


def copies_hide_noise(rbc: PointEstimate) -> bool:
    """Tell whether there are copied rows, and the standard errors are well below HC1's."""
    estimator, matches = rbc.estimator, rbc.estimator.settings.covariance.neighbours
    if not matches or rbc.is_exact or not _has_copies(estimator.sample, matches):
        return False
    by_residuals = replace(estimator, settings=replace(estimator.settings, covariance=HC1()))
    other = by_residuals.estimate(rbc.points, rbc.widths)["rbc"].variance
    ratios = rbc.variance[other > 0] / other[other > 0]
    return bool(len(ratios) and np.median(ratios) < 1 - _COPIED_SHARE)


def _has_copies(sample: Sample, matches: int) -> bool:
    """Tell whether a typical cell's nearest neighbours are often copies of its rows.

    A discrete y repeats by chance. How often is seen between one cell and the next.
    """
    if not sample.has_ties:
        return False
    n_cells = len(sample.values)
    cells = np.arange(0, n_cells - 1, sample.n // _ROWS_COMPARED + 1)

    def rows_of(chosen: Ints) -> tuple[Ints, Floats]:
        sizes = sample.counts[chosen]
        place = np.repeat(np.arange(len(chosen)), sizes)
        rows = np.arange(len(place)) + (sample.starts[chosen] - np.cumsum(sizes) + sizes)[place]
        return place, sample.y[rows]

    (place, y), (next_place, next_y) = rows_of(cells), rows_of(cells + 1)
    outcome = np.unique(np.concatenate([y, next_y]), return_inverse=True)[1]
    pair = np.unique(outcome * n_cells + np.append(place, next_place), return_inverse=True)[1]
    same, following = (
        np.bincount(side, minlength=len(pair))[pair[: len(y)]] for side in np.split(pair, [len(y)])
    )
    others, chance = sample.counts[cells][place] - 1, following / sample.counts[cells + 1][place]
    # Each cell counts once, so that a spike at (0, 0) does not pass for copying.
    share = 1 / (others + 1)
    tied = share * np.minimum(others / matches, 1)
    excess = tied @ ((same - 1) / np.maximum(others, 1) - chance)
    noise = np.sqrt(2 * tied @ tied * chance.mean() * (1 - chance.mean()))
    return bool(excess > max(_COPIED_SHARE * share @ (1 - chance), _COPIED_Z * noise))


class Outliers(NamedTuple):
    """Values of x far from the rest, and the bandwidth in the middle with and without them."""

    values: Floats
    h: float
    h_without: float


def decisive_outliers(estimator: Estimator, selector: Selector) -> Outliers | None:
    """Return the far values of x, if the selector would answer quite otherwise without them."""
    x = estimator.sample.x
    most = max(int(_OUTLYING_SHARE * len(x)), 1)
    width = x[-1 - most] - x[most]
    # They lie beyond a gap that is wider than all the rest.
    below = np.flatnonzero(np.diff(x[: most + 1]) > 2 * width)
    above = np.flatnonzero(np.diff(x[-1 - most :]) > 2 * width)
    if estimator.settings.h is not None or width <= 0 or not len(below) + len(above):
        return None
    start = below[-1] + 1 if len(below) else 0
    stop = len(x) - most + above[0] if len(above) else len(x)
    rest = estimator.sample.take(np.arange(start, stop))
    if len(rest.values) < estimator.settings.smoother.p + 5:
        return None
    points, settings = (
        rest.quantile(np.array([0.25, 0.5, 0.75])),
        replace(estimator.settings, b=None),
    )

    def typical_h(sample: Sample) -> float:
        again = replace(estimator, sample=sample, settings=settings, linear_part=None)
        return float(np.median(again.bandwidths(selector, points).h))

    try:
        h, h_without = typical_h(estimator.sample), typical_h(rest)
    except ValueError:
        # A user's selector need not answer for other points than the user's.
        return None
    if h < _OUTLYING_FACTOR * h_without:
        return None
    return Outliers(np.concatenate([x[:start], x[stop:]]), h, h_without)
