"""Scores and variances of a batch of estimators."""

from __future__ import annotations

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.covariance.choice import name_of
from lpinf.covariance.cluster import CR2, CR3
from lpinf.covariance.heteroskedastic import HC0, HC1
from lpinf.covariance.neighbour import NN, neighbour_residuals
from lpinf.covariance.protocol import (
    FULL_LEVERAGE,
    Covariance,
    WindowFit,
    by_unit,
    ratio_or_nan,
)
from lpinf.smoothing.centering import WeightedSum
from lpinf.smoothing.neighbours import sample_residuals
from lpinf.smoothing.routes import Summand
from lpinf.smoothing.windows import BlockWindows, dot


def variance_summand(covariance: Covariance, degree: int) -> Summand | None:
    """Return the form of a variance's terms, or None if it needs the rows themselves."""
    # Exact types: a user's subclass may adjust the residuals in any way.
    if type(covariance) is NN:
        return Summand(2 * degree, 2, covariance.matches)
    return Summand(4 * degree, 2) if type(covariance) in (HC0, HC1) else None


def adjust(covariance: Covariance, fit: WindowFit) -> Floats:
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


def row_scores(estimator: WeightedSum, covariance: Covariance) -> tuple[Floats, Mask]:
    """Return weight times adjusted residual for every row, and where a pseudo-inverse served."""
    fit = WindowFit(estimator.fit, estimator.degree)
    scores = estimator.weights * adjust(covariance, fit)
    scores[~estimator.identified | _is_degenerate(estimator, covariance, fit)] = np.nan
    return scores, fit._singular


def _is_degenerate(estimator: WeightedSum, covariance: Covariance, fit: WindowFit) -> Mask:
    """Tell where the residuals are 0 by construction, and so say nothing about the errors."""
    degenerate = fit.n_clusters[:, 0] < 2
    if isinstance(covariance, NN):
        return degenerate
    span = estimator.fit.span
    if isinstance(covariance, CR2 | CR3):
        degenerate |= span.size <= fit.n_params
    suspect = _one_row_dominates(estimator)
    if not isinstance(covariance, CR2 | CR3):
        suspect |= span.distinct == fit.n_params
    if suspect.any():
        degenerate |= suspect & np.any(fit.leverage >= FULL_LEVERAGE, axis=1)
    return degenerate


def _one_row_dominates(estimator: WeightedSum) -> Mask:
    rows = estimator.weights[:, : estimator.windows.rows.shape[1]]
    dominates: Mask = np.abs(rows).max(axis=1) > 0.7 * estimator.norm
    return dominates


def variance(estimator: WeightedSum, covariance: Covariance) -> tuple[Floats, Mask]:
    """Return the estimated variances, and where a pseudo-inverse served."""
    windows = estimator.windows
    if isinstance(windows, BlockWindows):
        regular = np.zeros(len(windows.index), dtype=bool)
        return _variance_from_blocks(estimator, covariance, windows), regular
    scores, singular = row_scores(estimator, covariance)
    scores = by_unit(windows, scores)
    return dot(scores, scores), singular


def _variance_from_blocks(
    estimator: WeightedSum, covariance: Covariance, windows: BlockWindows
) -> Floats:
    sample, squared = windows.sample, estimator.equivalent_kernel**2
    if isinstance(covariance, NN):
        matches, weights = covariance.matches, sample.weights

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
    if isinstance(covariance, HC1):
        total *= ratio_or_nan(windows.span.size, windows.span.size - estimator.degree - 1)
    return total
