"""Inference on several points at once: sup-t and Wald statistics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from lpinf._types import Floats

_DRAWS, _DRAWS_AT_ONCE = 40_000, 2_000
# Directions with less than this share of the largest variance count as singular.
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class JointTest:
    """The sup-t test that a curve is 0 at every point, as ``joint_test`` returns it.

    Attributes
    ----------
    statistic : float
        The largest absolute t statistic.
    pvalue : float

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, deriv=1).joint_test().pvalue < 0.001
    True
    """

    statistic: float
    pvalue: float


def critical_value(tail: float, dof: Floats | None) -> Floats | float:
    """Return the value that a normal or t variable exceeds with the given probability."""
    quantile: Floats = (
        scipy.special.ndtri(tail) if dof is None else scipy.special.stdtrit(dof, tail)
    )
    return -quantile


def upper_tail(statistic: Floats, dof: Floats | None) -> Floats:
    """Return the probability that a normal or t variable exceeds a value."""
    tail: Floats = (
        scipy.special.ndtr(-statistic) if dof is None else scipy.special.stdtr(dof, -statistic)
    )
    return tail


def _correlation(covariance: Floats) -> tuple[Floats, Floats]:
    sd = np.sqrt(np.diag(covariance))
    return covariance / sd[:, None] / sd, sd


def largest_of_normals(covariance: Floats, seed: int) -> Floats:
    """Draw the largest absolute standardised value; the covariance may be singular."""
    noisy = np.diag(covariance) > 0
    if not noisy.any():
        return np.zeros(1)
    values, vectors = np.linalg.eigh(_correlation(covariance[np.ix_(noisy, noisy)])[0])
    kept = values > _RANK_TOLERANCE * values[-1]
    # The symmetric root is unique, so the draws do not depend on the eigenvectors' signs.
    scaled, back = vectors[:, kept] * np.sqrt(values[kept]), vectors[:, kept].T
    generator = np.random.default_rng(seed)
    return np.concatenate(
        [
            np.abs(generator.standard_normal((_DRAWS_AT_ONCE, len(values))) @ scaled @ back).max(
                axis=1
            )
            for _ in range(_DRAWS // _DRAWS_AT_ONCE)
        ]
    )


def wald_statistic(effect: Floats, covariance: Floats) -> tuple[float, int]:
    """Return the quadratic form and its rank, leaving out redundant restrictions."""
    correlation, sd = _correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > _RANK_TOLERANCE * values[-1]
    return float(np.sum(((effect / sd) @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())
