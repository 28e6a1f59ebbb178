"""Predicted coverage, and the verdict on each interval."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from lpinf._types import Floats, Mask
from lpinf.coverage import tuning
from lpinf.estimation.estimates import LinearEstimate
from lpinf.estimation.estimator import PointEstimate
from lpinf.inference.intervals import Intervals
from lpinf.smoothing.spans import at_boundary
from lpinf.theory.edgeworth import CoverageExpansion, coverage_expansion


@dataclass(frozen=True)
class Diagnosis:
    """The predicted coverage of the intervals at several points."""

    predicted: Floats
    verdict: NDArray[np.str_]
    # Why a verdict is not ok, and the place of a jump if that is why.
    reason: NDArray[np.str_]
    jump: Floats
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


def is_boundary(part: PointEstimate) -> Mask:
    """Tell where an end of the data cuts the window."""
    sample, kernel = part.estimator.sample, part.estimator.settings.smoother.kernel
    return at_boundary(sample, kernel, part.points, part.widths.h)


def _in_gap(part: PointEstimate) -> Mask:
    """Tell which points lie in a wide gap between values of x."""
    sample, kernel = part.estimator.sample, part.estimator.settings.smoother.kernel
    values, step = sample.values, max(len(sample.values) // 1000, 1)
    after = np.clip(np.searchsorted(values, part.points), 1, len(values) - 1)
    width, spacing = values[after] - values[after - 1], np.median(np.diff(values[::step])) / step
    wide = np.minimum(tuning.GAP_SHARE * sample.range, part.widths.h * min(kernel.support, 2))
    depth = np.minimum(values[after] - part.points, part.points - values[after - 1])
    in_gap: Mask = (width > np.maximum(wide, tuning.GAP_SPACINGS * spacing)) & (depth > width / 100)
    return in_gap


def _at_heap(part: PointEstimate) -> Mask:
    """Tell where a derivative is taken at a value of x that is a case apart, as 0 often is."""
    sample, at_heap = part.estimator.sample, np.zeros(len(part.points), dtype=bool)
    if part.estimator.settings.smoother.deriv and sample.has_ties:
        for cell in np.flatnonzero(sample.counts > tuning.HEAP_SHARE * sample.n):
            around = np.median(sample.counts[max(cell - 4, 0) : cell + 5])
            if sample.counts[cell] > tuning.HEAP_RATIO * around:
                at_heap |= np.abs(part.points - sample.values[cell]) <= part.widths.h / 20
    return at_heap


def diagnose(
    estimate: LinearEstimate, parts: Sequence[PointEstimate], intervals: Intervals, alpha: float
) -> Diagnosis:
    """Predict how often the two-sided intervals of an estimate cover.

    Its `parts` are itself or, for a difference, each group's estimate.

    The series overshoots in small windows and for a large bias, so its main terms are taken
    exactly, from a noncentral t, and the parts are those of that calculation.
    """
    se = intervals.se
    if estimate.is_exact:
        zero, verdict = se * 0, np.where(np.isnan(se), "uncertain", "ok")
        errors, reason = (
            CoverageExpansion(zero + alpha, zero, zero),
            np.where(np.isnan(se), "window", ""),
        )
        return Diagnosis(zero + 1, verdict, reason, zero * np.nan, errors, zero)
    bias = estimate.bias()
    jump = np.fmin.reduce([part.error_model.nearby_jumps(*part.windows) for part in parts])
    terms, critical = intervals.as_plain(estimate.studentization(), alpha)
    # An interval of length 0 covers nothing, and one that does not exist has no coverage.
    exists = np.sign(np.add(*intervals.margins(1.0)))
    level, dof, critical = 1 - alpha, terms.dof, np.nan_to_num(critical)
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
    studentized = studentized * exists

    def with_bias(mean: Floats, spread: Floats | float) -> Floats:
        coverage = _t_coverage(effective / spread, dof, mean / spread)
        return studentized * coverage / np.maximum(unbiased, 1e-300)

    # Averaged over the posterior, an uncertain bias acts as extra noise in the estimate.
    spread = np.sqrt(1 + tuning.BIAS_VARIANCE_IN_VERDICTS * bias.variance)
    biased = with_bias(bias.mean, spread)
    predicted = np.clip(biased * (1 + rest.interaction), 0, 1)
    # That is over all samples. In this one, the standard error may be more than large enough.
    ample = se > bias.sd_of_estimate
    reach = critical * se / np.where(bias.sd_of_estimate > 0, bias.sd_of_estimate, np.nan)
    as_it_is = _t_coverage(reach / spread, np.full(len(se), np.inf), bias.mean / spread)
    fails = ~(np.fmax(predicted, as_it_is * ample) >= level - tuning.TOLERANCE)
    costs = studentized - with_bias(bias.mean, 1.0) > tuning.TOLERANCE
    is_biased = fails & costs & (bias.mean**2 > tuning.EVIDENCE**2 * bias.variance)
    reasons = {
        "jump": ~np.isnan(jump),
        "gap": np.any([_in_gap(part) for part in parts], axis=0),
        "bias": is_biased,
        "heap": np.any([_at_heap(part) for part in parts], axis=0),
        "skewness": (np.abs(bias.skewness) > intervals.most_skewness)
        & ~(se > tuning.AMPLE * bias.sd_of_estimate),
        "possible bias": fails & (studentized - biased > level - studentized),
        "window": fails,
    }
    reason = np.select(list(reasons.values()), list(reasons), "")
    verdict = np.where(is_biased, "biased", np.where(reason == "", "ok", "uncertain"))
    errors = CoverageExpansion(studentized - level, biased - studentized, predicted - biased)
    ratio = np.copysign(np.sqrt(bias.mean_square), bias.mean)
    return Diagnosis(predicted, verdict, reason, jump, errors, ratio)
