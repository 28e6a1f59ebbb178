"""The second-order coverage error of a symmetric interval."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from lpinf import _checks
from lpinf._types import Floats


@dataclass(frozen=True)
class CoverageExpansion:
    """The three parts of a coverage error, as `coverage_expansion` returns them.

    Attributes
    ----------
    studentization : ndarray
        From estimating the variance, and from errors that are not normal.
    bias : ndarray
        From the squared bias; never positive.
    interaction : ndarray
        From bias and skewness together.

    Examples
    --------
    >>> import lpinf
    >>> round(float(lpinf.theory.coverage_expansion(bias_ratio=0.3).total), 4)
    -0.0103
    """

    studentization: Floats
    bias: Floats
    interaction: Floats

    @property
    def total(self) -> Floats:
        """The coverage minus the nominal level."""
        return self.studentization + self.bias + self.interaction


def normal_quantile(alpha: float) -> float:
    """Return the critical value of a two-sided normal interval."""
    return -NormalDist().inv_cdf(alpha / 2)


def coverage_expansion(
    *,
    d0: ArrayLike = 0.0,
    c: ArrayLike = 0.0,
    t2: ArrayLike = 0.0,
    skewness: ArrayLike = 0.0,
    kurtosis: ArrayLike = 0.0,
    bias_ratio: ArrayLike = 0.0,
    alpha: float = 0.05,
) -> CoverageExpansion:
    """Return the Edgeworth terms of the coverage error of estimate +- z se, given the x values.

    The variance estimate over the true variance is a quadratic form, with matrix A, in the
    standardised errors; a holds the estimator's standardised weights. The error is phi(z) z times
    the sum of ::

        d0 + c (z^2 - 1) - t2 (z^2 + 1) / 2
           + kurtosis (z^2 - 3) / 6 - skewness^2 (z^4 + 2 z^2 - 3) / 9,
        - bias_ratio^2,
        2 bias_ratio skewness z^2 / 3,

    which are the terms in omega_4, omega_5 and omega_6 of the paper's Corollary 1.

    Parameters
    ----------
    d0, c, t2 : array_like
        tr(A) - 1, a'Aa and tr(A^2).
    skewness, kurtosis : array_like
        The skewness and excess kurtosis of the estimator.
    bias_ratio : array_like
        Its bias over its standard deviation.
    alpha : float
        One minus the nominal level.

    Examples
    --------
    The mean of 60 exponential draws, with the variance's divisor n:

    >>> import lpinf
    >>> n = 60
    >>> terms = lpinf.theory.coverage_expansion(
    ...     d0=-1 / n, t2=1 / n, skewness=2 / n**0.5, kurtosis=6 / n
    ... )
    >>> round(float(terms.total), 3)
    -0.021
    """
    z = normal_quantile(_checks.fraction("alpha", alpha))
    d0, c, t2, skew, kurt, delta = np.broadcast_arrays(
        *(np.asarray(term, dtype=float) for term in (d0, c, t2, skewness, kurtosis, bias_ratio))
    )
    slope = NormalDist().pdf(z) * z
    variance = d0 + c * (z**2 - 1) - t2 * (z**2 + 1) / 2
    shape = kurt * (z**2 - 3) / 6 - skew**2 * (z**4 + 2 * z**2 - 3) / 9
    return CoverageExpansion(
        slope * (variance + shape), -slope * delta**2, slope * delta * skew * 2 * z**2 / 3
    )
