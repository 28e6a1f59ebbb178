"""Predicted coverage, and the verdict on each interval."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from lpinf._types import Floats
from lpinf.coverage import tuning
from lpinf.estimation.estimates import Estimates
from lpinf.inference.intervals import Intervals, critical_value
from lpinf.theory.edgeworth import CoverageExpansion, coverage_expansion


@dataclass(frozen=True)
class Diagnosis:
    """The predicted coverage of the intervals at several points."""

    predicted: Floats
    verdict: NDArray[np.str_]
    parts: CoverageExpansion
    bias_ratio: Floats


def _t_coverage(critical: Floats, dof: Floats, shift: Floats) -> Floats:
    """Return P(|T| <= critical) for a noncentral t, by quadrature over its denominator."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    half = np.minimum(dof, 1e9)[:, None] / 2
    shares = np.minimum(scipy.special.ndtr(nodes), 1 - 1e-16)
    limit = critical[:, None] * np.sqrt(scipy.special.gammaincinv(half, shares) / half)
    shift = np.abs(shift)[:, None]
    inside = scipy.special.ndtr(limit - shift) - scipy.special.ndtr(-limit - shift)
    coverage: Floats = inside @ weights / weights.sum()
    return coverage


def diagnose(
    estimates: Estimates, centering: str, intervals: Intervals, alpha: float, deriv: int
) -> Diagnosis:
    """Predict how often two-sided intervals cover.

    The series overshoots in small windows and for a large bias, so its main terms are taken
    exactly, from a noncentral t, and the parts are those of that calculation.
    """
    se = intervals.se
    if estimates.is_exact(centering):
        zero = se * 0
        parts = CoverageExpansion(zero + alpha, zero, zero)
        return Diagnosis(zero + 1, np.where(np.isnan(se), "uncertain", "ok"), parts, zero)
    terms, bias = estimates.studentization(centering), estimates.bias(centering)
    level, dof = 1 - alpha, terms.dof
    critical = np.add(*intervals.margins(critical_value(alpha / 2, intervals.dof))) / np.where(
        se > 0, 2 * se, np.inf
    )
    effective = critical * np.sqrt(np.maximum(terms.trace, 0))
    rest = coverage_expansion(
        c=terms.c,
        skewness=terms.skewness,
        kurtosis=terms.kurtosis,
        bias_ratio=np.clip(bias.mean, -1, 1),
        alpha=alpha,
    )
    unbiased = _t_coverage(effective, dof, np.zeros_like(dof))
    studentized = np.clip(unbiased + rest.studentization, 0, (1 + unbiased) / 2)
    # An interval of length 0 covers nothing, and one that does not exist has no coverage.
    studentized = studentized * np.sign(se)

    def with_bias(mean: Floats, spread: Floats | float) -> Floats:
        coverage = _t_coverage(effective / spread, dof, mean / spread)
        return studentized * coverage / np.maximum(unbiased, 1e-300)

    # Averaged over the posterior, an uncertain bias acts as extra noise in the estimate.
    biased = with_bias(bias.mean, np.sqrt(1 + bias.variance))
    predicted = np.clip(biased * (1 + rest.interaction), 0, 1)
    evidence = tuning.EVIDENCE
    shown = (studentized - with_bias(bias.mean, 1.0) > tuning.TOLERANCE) & (
        bias.mean**2 > evidence**2 * bias.variance
    )
    verdict = np.where(
        predicted >= level - tuning.TOLERANCE, "ok", np.where(shown, "biased", "uncertain")
    )
    parts = CoverageExpansion(studentized - level, biased - studentized, predicted - biased)
    return Diagnosis(predicted, verdict, parts, np.copysign(np.sqrt(bias.mean_square), bias.mean))
