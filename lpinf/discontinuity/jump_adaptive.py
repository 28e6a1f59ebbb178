"""The adaptive selector of a discontinuity: one h, from the pilot curves of the two sides."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpinf._types import Floats
from lpinf.bandwidth.adaptive import WIDEST, best_log_h
from lpinf.bandwidth.problem import BandwidthProblem
from lpinf.bandwidth.selectors import Fixed, select
from lpinf.bandwidth.settings import Selection
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Bias
from lpinf.discontinuity.covariates import NO_VARIATION, Variables
from lpinf.discontinuity.jump import BothSides
from lpinf.discontinuity.sides import CutSample, JumpSettings
from lpinf.smoothing.spans import widen_to_identify


def _best_h(sample: CutSample, settings: JumpSettings) -> float:
    """Return the h that balances the variance of the jump in the sample's y against its bias."""
    smoother, cutoff = settings.smoother, sample.points[1:]
    given_b = [None, None] if settings.b is None else np.resize(settings.b, (2, 1))
    left, right = (BandwidthProblem(sample.side(k), settings, cutoff, given_b[k]) for k in (0, 1))
    narrowest = np.maximum(left.narrowest, right.narrowest)
    if settings.pilot_floor is not None:
        narrowest = np.maximum(narrowest, 1.001 * sample.distance_to(settings.pilot_floor).max())
    for k in (0, 1):
        narrowest = widen_to_identify(
            sample.side(k), smoother.kernel, cutoff, narrowest, smoother.q
        )
    widest = sample.reach.max() * (1 if settings.bwrestrict else WIDEST)

    def bias(h: Floats) -> Bias:
        return right.bias(h).minus(left.bias(h))

    weight = tuning.BIAS_WEIGHT_FOR_KINKS if smoother.deriv else tuning.BIAS_WEIGHT_FOR_JUMPS
    return float(np.exp(best_log_h(bias, narrowest, widest, sample.n, weight)[0]))


def adaptive_h(variables: Variables, settings: JumpSettings) -> float:
    """Return the bandwidth of both sides, for the bias-corrected estimate.

    Covariates are first taken out by a regression on all rows. A fuzzy design's error is the jump
    in y - effect t, so its h is chosen for that column, with the effect estimated at y's own h.
    """
    sample, smoother, responses = variables.sample, settings.smoother, variables.responses
    if variables.has_covariates:
        everywhere = np.full(2, WIDEST * sample.reach.max())
        responses = variables.adjust(replace(smoother, p=smoother.q + 1), everywhere).net
        sample = sample.with_response(responses[:, 0])
    h = _best_h(sample, settings)
    if variables.treatment is None or settings.sharpbw:
        return h
    y, t = responses.T
    widths = select(
        Fixed("manual", Selection(h)), BandwidthProblem(sample, settings, sample.points)
    )
    of_y, of_t = (
        BothSides(one, settings).jump(widths, "rbc") for one in (sample, sample.with_response(t))
    )
    if not abs(of_t) * (h / smoother.step) ** smoother.deriv > NO_VARIATION * np.ptp(t):
        return h
    return _best_h(sample.with_response(y - of_y / of_t * t), settings)
