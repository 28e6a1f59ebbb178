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
from lpinf.coverage.expansion import COARSE_BINS, Bias
from lpinf.discontinuity.covariates import NO_VARIATION, Variables
from lpinf.discontinuity.jump import BothSides
from lpinf.discontinuity.side_pilots import side_curves
from lpinf.discontinuity.sides import CutSample, JumpSettings
from lpinf.smoothing.spans import widen_to_identify


def _narrowest(sample: CutSample, settings: JumpSettings) -> Floats:
    """Return the least h worth trying, which leaves each side some rows to spare."""
    smoother, cutoff = settings.smoother, sample.points[1:]
    h: Floats = 1.001 * sample.distance_to(settings.pilot_floor or 1).max(keepdims=True)
    for side in map(sample.side, (0, 1)):
        h = np.maximum(h, BandwidthProblem(side, settings, cutoff).narrowest)
        h = widen_to_identify(side, smoother.kernel, cutoff, h, smoother.q)
    return h


def _best_h(sample: CutSample, settings: JumpSettings) -> float:
    """Return the h that balances the variance of the jump in the sample's y against its bias."""
    curves, narrowest = side_curves(sample, settings), _narrowest(sample, settings)

    def side_bias(k: int, h: Floats) -> Bias:
        b = h / (settings.rho or 1) if settings.b is None else 0 * h + np.resize(settings.b, 2)[k]
        model = replace(curves[k].error_model("rbc"), bias_bins=COARSE_BINS)
        bias = model.bias(0 * h + sample.cutoff, h, np.maximum(b, narrowest))
        return Bias(**{name: values[:, None] for name, values in vars(bias).items()})

    def bias(h: Floats) -> Bias:
        return side_bias(1, h[:, 0]).minus(side_bias(0, h[:, 0]))

    widest = sample.reach.max() * (1 if settings.bwrestrict else WIDEST)
    is_kink = settings.smoother.deriv > 0
    weight = tuning.BIAS_WEIGHT_FOR_KINKS if is_kink else tuning.BIAS_WEIGHT_FOR_JUMPS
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
