"""Scores and variances of a batch of estimators."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.covariance.choice import name_of
from lpinf.covariance.leverage import FULL_LEVERAGE
from lpinf.covariance.protocol import BaseCovariance, PieceOfFit, WindowFit, summation_for
from lpinf.smoothing.centering import WeightedSum
from lpinf.smoothing.neighbours import neighbour_residuals, sample_residuals
from lpinf.smoothing.routes import Summand
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.sweep import sweep
from lpinf.smoothing.windows import BlockWindows, dot

# Residuals smaller than this share of the fitted values would lose digits to their interpolation.
_LEAST_NOISE = 1e-5


def _is_polynomial(sample: Sample, covariance: BaseCovariance, degree: int) -> bool:
    """Tell whether a variance is a sum over rows of polynomials in x and y."""
    factor = covariance.common_factor(np.ones(1, dtype=np.intp), degree + 1)
    return factor is not None and sample.clusters is None and not covariance.serial


def variance_summand(sample: Sample, covariance: BaseCovariance, degree: int) -> Summand | None:
    """Return the form of a variance's terms, or None if it needs each window's rows at once."""
    if _is_polynomial(sample, covariance, degree):
        matches = covariance.neighbours
        return Summand(2 * degree, 2, matches) if matches else Summand(4 * degree, 2)
    if covariance.row_by_row:
        summation = summation_for(sample, covariance)
        totals = 1 if summation.by_row else sum(part.count for part in summation.parts)
        return Summand(2 * degree, swept_totals=totals)
    return None


def adjust(covariance: BaseCovariance, fit: WindowFit) -> Floats:
    """Return a covariance estimator's residuals, with 0 in the padding."""
    with np.errstate(divide="ignore", invalid="ignore"):
        residuals = np.asarray(covariance.adjusted_residuals(fit), dtype=float)
    if residuals.shape != fit.inside.shape:
        raise ValueError(
            f"{name_of(covariance)}.adjusted_residuals must return an array shaped like "
            f"fit.residuals, {fit.inside.shape}; got the shape {residuals.shape}."
        )
    if not np.isfinite(residuals).all():
        residuals = np.where(np.isinf(residuals), np.nan, residuals)
    return residuals if fit.inside.all() else np.where(fit.inside, residuals, 0)


def row_scores(estimator: WeightedSum, covariance: BaseCovariance) -> tuple[Floats, Mask]:
    """Return each row's score w_i e_i: its weight in the estimate times its adjusted residual.

    Parameters
    ----------
    estimator
        On windows of rows, not of blocks.

    Returns
    -------
    scores : (n_points, n_atoms)
        NaN throughout a window that has no estimate, or whose residuals are 0 by construction.
    is_singular : (n_points,)
        Whether the adjustment used a pseudo-inverse.
    """
    fit = WindowFit(estimator.fit, estimator.degree)
    scores = estimator.weights * adjust(covariance, fit)
    scores[~estimator.identified | _is_degenerate(estimator, covariance, fit)] = np.nan
    return scores, fit._singular  # noqa: SLF001


def _is_degenerate(estimator: WeightedSum, covariance: BaseCovariance, fit: WindowFit) -> Mask:
    """Tell where the residuals are 0 by construction, and so say nothing about the errors."""
    degenerate = fit.n_clusters[:, 0] < 2
    if covariance.neighbours:
        return degenerate
    span = estimator.fit.span
    if covariance.pseudo_inverse:
        degenerate |= span.size <= fit.n_params
    may_interpolate = _one_row_dominates(estimator)
    if not covariance.pseudo_inverse:
        may_interpolate |= span.distinct == fit.n_params
    if may_interpolate.any():
        degenerate |= may_interpolate & np.any(fit.leverage >= FULL_LEVERAGE, axis=1)
    return degenerate


def _one_row_dominates(estimator: WeightedSum) -> Mask:
    """Tell where one row has about half of the sum of squared weights, or more."""
    rows = estimator.weights[:, : estimator.windows.rows.shape[1]]
    dominates: Mask = np.abs(rows).max(axis=1) > 0.7 * estimator.norm
    return dominates


def squares(estimator: WeightedSum, covariance: BaseCovariance) -> tuple[Floats, Mask]:
    """Return the sums of squares for each part of the summation, and where a pseudo-inverse served.

    V = sum over units of (sum of w_i e_i)^2, for adjusted residuals e: the paper's equation (10).

    Returns
    -------
    squares : (n_parts, n_points)
        One part, or three under two-way clusters. `Summation.variance` combines them.
    is_singular : (n_points,)
        As in `row_scores`.
    """
    windows = estimator.windows
    regular = np.zeros(len(windows.index), dtype=bool)
    if not isinstance(windows, BlockWindows):
        if covariance.neighbours and _is_polynomial(windows.sample, covariance, estimator.degree):
            # Neighbours need no `WindowFit`, whose checks are much of a small call's time.
            scores = estimator.weights * neighbour_residuals(windows, covariance.neighbours)
            factor = covariance.common_factor(windows.span.size, estimator.degree + 1)
            assert factor is not None
            total = np.where(estimator.identified, factor * dot(scores, scores), np.nan)
            return total[None], regular
        scores, singular = row_scores(estimator, covariance)
        return summation_for(windows.sample, covariance).squares(windows, scores), singular
    if not _is_polynomial(windows.sample, covariance, estimator.degree):
        return _squares_by_sweep(estimator, covariance, windows), regular
    factor = covariance.common_factor(windows.span.size, estimator.degree + 1)
    assert factor is not None
    return (factor * _variance_from_blocks(estimator, covariance, windows))[None], regular


def variance(estimator: WeightedSum, covariance: BaseCovariance) -> Floats:
    """Return the estimated variance of each window's weighted sum, of shape (n_points,)."""
    summation = summation_for(estimator.windows.sample, covariance)
    return summation.variance(squares(estimator, covariance)[0])


def _variance_from_blocks(
    estimator: WeightedSum, covariance: BaseCovariance, windows: BlockWindows
) -> Floats:
    """Return sum w_i^2 e_i^2 from block sums, and mark the windows where that loses digits."""
    sample, squared = windows.sample, estimator.equivalent_kernel**2
    if covariance.neighbours:
        matches, weights = covariance.neighbours, sample.weights

        def column() -> Floats:
            residuals = sample_residuals(sample, matches)
            return (residuals if weights is None else residuals * weights) ** 2

        loose = neighbour_residuals(windows, matches) * windows.is_row
        loose = loose if weights is None else loose * weights.take(windows.rows)
        mass = windows.with_nodes(loose**2, ("nn", matches), column)
        total = dot(squared, mass)
        windows.check_cancellation(total, mass, squared)
        return total
    windows.inexact |= _one_row_dominates(estimator)
    # The squared residual, expanded: y^2 - 2 y m + m^2.
    fitted = estimator.fit.fitted(estimator.degree)
    mass = windows.mass(2, 2) - fitted * (2 * windows.mass(2, 1) - fitted * windows.mass(2))
    total = dot(squared, mass)
    windows.check_cancellation(total, windows.mass(2, 2), squared)
    windows.check_cancellation(total, windows.mass(2), squared * fitted**2)
    return total


def _squares_by_sweep(
    estimator: WeightedSum, covariance: BaseCovariance, windows: BlockWindows
) -> Floats:
    """Return `squares` by one pass over the rows, with the fit itself made from block sums."""
    sample, fit, degree = windows.sample, estimator.fit, estimator.degree
    whole, fitted = WindowFit(fit, degree), fit.fitted(degree)
    polynomials = [estimator.equivalent_kernel, fitted, fit.leverage_per_weight(degree)]

    def scores(owners: Ints, rows: Ints | slice, at_rows: Callable[[int], Floats]) -> Floats:
        def weighted(k: int) -> Floats:
            return at_rows(k) if sample.weights is None else at_rows(k) * sample.weights[rows]

        residuals = at_rows(1)
        np.subtract(sample.y[rows], residuals, out=residuals)
        piece = PieceOfFit(whole, owners, sample.x[rows], residuals, lambda: weighted(2))
        adjusted, weights = covariance.adjusted_residuals(piece), weighted(0)
        weights *= adjusted
        return weights

    summation, count = summation_for(sample, covariance), len(windows.index)
    with np.errstate(divide="ignore", invalid="ignore"):
        sums = summation.squares_of_stretches(count, sweep(windows, polynomials, scores))
    # The rows tell apart what is degenerate, and what is only the rounding of the fitted values.
    rounding = estimator.norm * np.abs(fitted).max(axis=1)
    windows.inexact |= ~np.all(np.isfinite(sums) & (sums > (_LEAST_NOISE * rounding) ** 2), 0)
    windows.inexact |= _one_row_dominates(estimator) | (whole.n_clusters[:, 0] < 2)
    return sums
