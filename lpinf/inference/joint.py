"""Inference on several points at once: sup-t and Wald statistics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats
from lpinf.inference.intervals import Intervals, critical_value, upper_tail

_DRAWS, _DRAWS_AT_ONCE = 40_000, 2_000
# Directions with less than this share of the largest variance count as singular.
_RANK_TOLERANCE = 1e-10
CONTRADICTION = "The restrictions contradict each other: no values of the curve meet them all."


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

    def _repr_html_(self) -> str:
        return (
            "<table><caption>Joint test</caption><tr><th>largest |t|</th><th>p-value</th></tr>"
            f"<tr><td>{self.statistic:.2f}</td><td>{self.pvalue:.3f}</td></tr></table>"
        )


def _correlation(covariance: Floats) -> tuple[Floats, Floats]:
    sd = np.sqrt(np.diag(covariance))
    return covariance / sd[:, None] / sd, sd


def _largest_of_normals(covariance: Floats, seed: int, sides: int = 2) -> Floats:
    """Draw the largest standardised value, absolute if two-sided, at any rank of covariance."""
    noisy = np.diag(covariance) > 0
    if not noisy.any():
        return np.zeros(1)
    values, vectors = np.linalg.eigh(_correlation(covariance[np.ix_(noisy, noisy)])[0])
    kept = values > _RANK_TOLERANCE * values[-1]
    # The symmetric root is unique, so the draws do not depend on the eigenvectors' signs.
    scaled, back = vectors[:, kept] * np.sqrt(values[kept]), vectors[:, kept].T
    generator = np.random.default_rng(seed)
    batches = (
        generator.standard_normal((_DRAWS_AT_ONCE, len(values))) @ scaled @ back
        for _ in range(_DRAWS // _DRAWS_AT_ONCE)
    )
    return np.concatenate([(np.abs(z) if sides == 2 else z).max(axis=1) for z in batches])


def band_limits(
    intervals: Intervals, covariance: Floats, alpha: float, seed: int, sides: int
) -> Floats:
    """Return the sup-t band: each point's interval at the tail of the largest of the normals."""
    draws = _largest_of_normals(covariance, seed, sides)
    tail = upper_tail(np.quantile(draws, [1 - alpha]), None)[0]
    # The band lies between the pointwise interval and Bonferroni's, whatever the draws.
    count = max(int(np.sum(intervals.se > 0)), 1)
    return intervals.limits(float(np.clip(tail, alpha / sides / count, alpha / sides)))


def sup_t_test(intervals: Intervals, covariance: Floats, seed: int) -> JointTest:
    """Return the test that rejects when the band excludes 0."""
    usable = intervals.se > 0
    if not usable.any():
        raise ValueError("No point has a positive standard error, so there is nothing to test.")
    smallest = intervals.pvalues()[usable].min()
    pvalue = np.mean(_largest_of_normals(covariance, seed) >= critical_value(smallest / 2, None))
    pvalue = np.clip(pvalue, smallest, smallest * usable.sum())
    return JointTest(float(np.abs(intervals.statistic())[usable].max()), float(pvalue))


def wald_statistic(effect: Floats, target: Floats, covariance: Floats) -> tuple[float, int]:
    """Return the quadratic form in effect - target, and its rank, less redundant restrictions."""
    correlation, sd = _correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > _RANK_TOLERANCE * values[-1]
    # Where the estimates obey an identity, as three points of one line do, so must the targets.
    in_effect, in_target = (np.linalg.norm(v / sd @ vectors[:, ~kept]) for v in (effect, target))
    if in_effect < 1e-6 and in_target > 1:
        raise ValueError(CONTRADICTION)
    return float(np.sum(((effect - target) / sd @ vectors[:, kept]) ** 2 / values[kept])), int(
        kept.sum()
    )
