"""The pilot curves of a discontinuity's two sides, which learn their roughness together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpinf.bandwidth.settings import Settings
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Expansion
from lpinf.coverage.pilot import PilotCurve, regression_pilot
from lpinf.coverage.priors import Prior, cutoff_prior
from lpinf.discontinuity.sides import CutSample
from lpinf.estimation.curve import Curve
from lpinf.smoothing.sample import Sample


@dataclass(frozen=True, kw_only=True)
class _SideExpansion(Expansion):
    other: Sample
    prior: Prior

    def _pilot(self) -> PilotCurve:
        arguments = self.smoother.p, self.prior, self.covariance.serial

        def compute() -> PilotCurve:
            own, other = (regression_pilot(side, *arguments) for side in (self.sample, self.other))
            if own.posterior is None or other.posterior is None:
                return own
            mean, covariance = own.posterior.pooled(other.posterior, tuning.UNLIKE_SIDES)
            return replace(own, mean=mean, covariance=covariance)

        return self.sample.derive(("pooled pilot", *arguments), compute)


@dataclass(frozen=True, kw_only=True)
class SideCurve(Curve):
    """The curve on one side of a cutoff. `whole` is the sample of which its own is a side."""

    whole: CutSample
    other: Sample

    def error_model(self, centering: str) -> Expansion:
        """Return the expansion of a centering's interval, under the prior for a cutoff."""
        whole = self.whole
        distances = np.abs(whole.values[:: len(whole.values) // 10_000 + 1] - whole.cutoff)
        # A few far rows must not make the curve seem smooth among the others.
        reach = min(whole.reach.max(), tuning.CUTOFF_REACH * np.quantile(distances, 0.9))
        prior = cutoff_prior(whole.cutoff, float(reach))
        return _SideExpansion(**vars(super().error_model(centering)), other=self.other, prior=prior)


def side_curves(sample: CutSample, settings: Settings) -> list[SideCurve]:
    """Return the left side's curve and the right's."""
    return [
        SideCurve(sample.side(k), settings, whole=sample, other=sample.side(1 - k)) for k in (0, 1)
    ]
