"""Selectors that work from the estimated coverage error of the interval itself."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from lpinf import _checks
from lpinf._progress import progress
from lpinf._types import Floats
from lpinf.bandwidth.error_curve import bandwidth_grid, largest_within
from lpinf.bandwidth.problem import BandwidthProblem
from lpinf.bandwidth.settings import Selection
from lpinf.coverage import tuning
from lpinf.theory.edgeworth import coverage_expansion, normal_quantile

_POINTS_AT_ONCE = 512
# The search widens h by stages, until the bias alone costs this much more than the best so far.
_STOPPING_MARGIN = 0.03
_FIRST_STAGE, _LATER_STAGES = 10, 4


def _caution(problem: BandwidthProblem) -> tuning.Caution:
    if problem.deriv:
        return tuning.FOR_DERIVATIVES
    return tuning.FOR_PROBABILITIES if problem.is_binary else tuning.FOR_LEVELS


def _studentization_cost(problem: BandwidthProblem, h: Floats) -> Floats:
    """Return the studentization error, made safe to minimise.

    Its terms can cancel, so it is never taken below that of Student's t alone.
    """
    error, dof = problem.studentization(h)
    students = coverage_expansion(t2=1 / dof, alpha=problem.alpha).studentization
    return np.maximum(np.abs(error), -students) * (1 + (tuning.FEW_DOF / dof) ** 3)


def _error_curve(problem: BandwidthProblem, margin: float) -> tuple[Floats, Floats, Floats]:
    """Return a grid of h, and the first two terms of the coverage error in the paper's section 4.

    They are 2 omega_4 / (nh) and 2 nh^(1 + 2 zeta) psi^2 omega_5, here |S| and phi(z) z E[delta^2],
    for the studentization term S and the bias over the sd, delta. Each is (n_widths, n_points).
    Once the bias alone costs `margin` more than the least total, wider h get an infinite bias.
    """
    caution, z = _caution(problem), normal_quantile(problem.alpha)
    h = bandwidth_grid(problem.narrowest, problem.cap, problem.nobs)
    studentization, bias = np.zeros((2, *h.shape))
    searching = np.ones(h.shape[1], dtype=bool)
    for start, stop in pairwise([0, *range(_FIRST_STAGE, len(h), _LATER_STAGES), len(h)]):
        # Where the search has ended, nothing wider can be chosen.
        studentization[start:stop], bias[start:stop] = studentization[start - 1], np.inf
        if not searching.any():
            continue
        stage, remaining = np.s_[start:stop, searching], problem[searching]
        studentization[stage] = caution.studentization * _studentization_cost(remaining, h[stage])
        ratio = remaining.bias(h[stage], cautious=True)
        squared = (caution.mean_bias * ratio.mean) ** 2 + ratio.variance
        bias[stage] = NormalDist().pdf(z) * z * squared
        rising_bias = np.fmax.accumulate(bias[:stop], axis=0)
        searching &= ~(
            rising_bias[-1] > np.fmin.reduce(studentization[:stop] + rising_bias, axis=0) + margin
        )
    return h, studentization, bias


def _search(problem: BandwidthProblem, tolerance: float = 0.0) -> Floats:
    """Return each point's largest bandwidth whose error is within a tolerance of the least."""
    starts = range(0, len(problem.points), _POINTS_AT_ONCE)
    within, bandwidths = (
        max(tolerance, _caution(problem).indifference * min(problem.alpha, 0.05)),
        [],
    )
    for start in progress(starts, len(starts), "Selecting bandwidths"):
        curve = _error_curve(problem[start : start + _POINTS_AT_ONCE], tolerance + _STOPPING_MARGIN)
        bandwidths.append(largest_within(within, *curve))
    return np.concatenate(bandwidths)


def with_constants(problem: BandwidthProblem, h: Floats, cautious: bool = True) -> Selection:
    """Return h with the constants of bias and variance that the pilot curve gives there.

    They are B and V in the mean squared error B^2 h^(2 (zeta - deriv)) + V / (n h^(2 deriv + 1)).

    Parameters
    ----------
    h : (n_points,)
    cautious
        Whether the pilot curve has the cautious prior.
    """
    bias, deriv = problem.bias(h, cautious), problem.deriv
    size = np.copysign(np.sqrt(bias.mean_square), bias.mean) * bias.sd_of_estimate
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        bias_constant = size / h ** (problem.bias_exponent(h) - deriv)
    variance_constant = problem.nobs * h * (bias.sd_of_estimate * h**deriv) ** 2
    return Selection(h, problem.b_for(h), bias_constant, variance_constant)


@dataclass(frozen=True)
class CoveragePlugIn:
    """``"ce-dpi"``: at each point, the h of least estimated coverage error.

    This is the paper's h_RBC, or its h_US on the US model. Its intervals use Student's t.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.CoveragePlugIn()
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).use_t
    True
    """

    name: ClassVar[str] = "ce-dpi"
    use_t: ClassVar[bool] = True

    def select(self, problem: BandwidthProblem) -> Selection:
        """Return h for each point."""
        return with_constants(problem, _search(problem))


@dataclass(frozen=True)
class CoverageLength:
    """``"ce-length"``: the shortest interval for a stated price in coverage.

    Parameters
    ----------
    tolerance : float
        h is the largest whose estimated coverage error is within this of the least.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.CoverageLength(tolerance=0.02)
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'ce-length'
    """

    tolerance: float = 0.01
    name: ClassVar[str] = "ce-length"
    use_t: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if _checks.non_negative("tolerance", self.tolerance) > 0.5:
            raise ValueError(
                f"tolerance must be a share of at most 0.5, such as 0.01; got {self.tolerance}."
            )

    def select(self, problem: BandwidthProblem) -> Selection:
        """Return h for each point."""
        return with_constants(problem, _search(problem, self.tolerance))


@dataclass(frozen=True)
class Tradeoff:
    """``"tradeoff"``: the paper's h_TO = H n^(-eta), on standardised x and y.

    H minimises `weight` times the bias term of the coverage error, plus 1 - `weight` times the
    interval's squared length. Its constants are estimated at the ce-dpi bandwidth. The
    formula is that of the paper's section 4.1, to the power 1 / (2 + 2 zeta + 2 deriv).

    Parameters
    ----------
    weight : float
        Between 0 and 1; a larger one favours coverage.
    eta : float, optional
        Above 1 / (1 + 2 zeta) and at most 1 / (1 + zeta), with each point's own zeta. The default
        is midway.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.Tradeoff(weight=0.7)
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'tradeoff'
    """

    weight: float = 0.5
    eta: float | None = None
    name: ClassVar[str] = "tradeoff"

    def __post_init__(self) -> None:
        _checks.fraction("weight", self.weight)
        if self.eta is not None:
            _checks.fraction("eta", self.eta)

    def _exponent(self, zeta: Floats) -> Floats:
        slowest, fastest = 1 / (1 + 2 * zeta), 1 / (1 + zeta)
        if self.eta is None:
            return (slowest + fastest) / 2
        if not slowest.max() < self.eta <= fastest.min() + 1e-12:
            raise ValueError(
                f"eta must be above {slowest.max():.4g} and at most {fastest.min():.4g} for this "
                f"p, deriv and these points; got {self.eta}."
            )
        return np.full(len(zeta), self.eta)

    def select(self, problem: BandwidthProblem) -> Selection:
        """Return h for each point."""
        sd_x, sd_y, deriv = np.std(problem.x, ddof=1), np.std(problem.y, ddof=1), problem.deriv
        pilot = _search(problem)
        bias, zeta, n = (
            problem.bias(pilot, cautious=True),
            problem.bias_exponent(pilot),
            problem.nobs,
        )
        z = normal_quantile(problem.alpha)
        # Both costs at the pilot bandwidth, less their powers of n; each is a power of H.
        error = NormalDist().pdf(z) * z * bias.mean_square / n
        standard_sd = bias.sd_of_estimate * sd_x**deriv / (sd_y or 1.0)
        length = 4 * z**2 * n * standard_sd**2
        gain, cost = (
            (1 - self.weight) * (1 + 2 * deriv) * length,
            self.weight * (1 + 2 * zeta) * error,
        )
        ratio = np.where(cost > 0, gain / np.where(cost > 0, cost, 1), np.inf)
        h = pilot * ratio ** (1 / (2 + 2 * zeta + 2 * deriv)) * n ** -self._exponent(zeta)
        return with_constants(problem, np.maximum(np.minimum(h, problem.cap), problem.narrowest))
