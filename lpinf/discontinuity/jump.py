"""The jump in one column at the cutoff: the difference of its two boundary estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpinf._causes import Cause, raised
from lpinf._types import Floats
from lpinf.bandwidth.selectors import Bandwidths
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.protocol import summation_for
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Bias, Studentization
from lpinf.discontinuity.side_pilots import side_curves
from lpinf.discontinuity.sides import CutSample
from lpinf.estimation.curve import Curve
from lpinf.estimation.difference import Difference
from lpinf.estimation.estimates import LinearEstimate
from lpinf.estimation.estimator import PointEstimate
from lpinf.estimation.scores import Scores


class BothSides(Curve):
    """The two boundary fits as one batch, which halves the cost of a small sample."""

    sample: CutSample
    # No one polynomial is fitted to both sides, so none can be exact.
    exact_degree = None

    def limits(self, widths: Bandwidths, deriv: int, centering: str = "us") -> Floats:
        """Return each side's estimate of a derivative at the cutoff."""
        return self.values(self.sample.points, widths, centering, deriv)

    def jump(self, widths: Bandwidths, centering: str) -> float:
        """Return the estimate alone."""
        left, right = self.limits(widths, self.settings.smoother.deriv, centering)
        return float(right - left)


def _one_side(both: PointEstimate, side: int, curve: Curve) -> PointEstimate:
    """Return a side's estimate as that of its own curve, whose noise model and pilot it takes."""
    pick = slice(side, side + 1)
    arrays: dict[str, Any] = {
        name: value[pick]
        for name, value in vars(both.widths).items()
        if isinstance(value, np.ndarray)
    }
    return replace(
        both,
        value=both.value[pick],
        variance=both.variance[pick],
        flags=raised({cause: at is None or at[pick] for cause, at in both.flags.items()}),
        estimator=curve,
        points=both.points[1:],
        widths=replace(both.widths, **arrays),
        size=both.size[pick],
    )


@dataclass(frozen=True, eq=False)
class Jump(Difference):
    """The right side's estimate, `first`, minus the left's. `both` holds them as one batch."""

    first: PointEstimate
    second: PointEstimate
    both: PointEstimate

    @classmethod
    def between(cls, both: PointEstimate, curves: Sequence[Curve]) -> Jump:
        """Subtract the two estimates of a batch, allowing for units that span the cutoff."""
        left, right = (_one_side(both, side, curve) for side, curve in enumerate(curves))
        value, variance = right.value - left.value, right.variance + left.variance
        sample, covariance = both.estimator.sample, both.estimator.settings.covariance
        summation = summation_for(sample, covariance)
        jump = cls(value, variance, {}, False, right, left, not summation.by_row, both)
        if summation.by_row or not np.all(both.variance >= 0):
            return jump
        squares = jump.scores().squares(np.arange(1))
        flags = raised({Cause.ONE_WAY: summation.is_replaced(squares)})
        return replace(jump, variance=summation.variance(squares), flags=flags)

    @property
    def _inflation(self) -> float:
        """The factor by which fitted covariates make `variance` too small."""
        sample = self.both.estimator.sample
        assert isinstance(sample, CutSample)
        return sample.inflation**2

    def shrunk_variance(self) -> tuple[Floats, Floats]:
        """Return the variance of a difference, with what fitting any covariates adds to it."""
        variance, dof = super().shrunk_variance()
        return variance * self._inflation, dof

    def studentization(self) -> Studentization:
        """Return the terms of a difference, whose variance any covariates make too small."""
        terms, factor = super().studentization(), self._inflation
        return replace(terms, trace=terms.trace / factor, t2=terms.t2 / factor**2)

    def bias(self) -> Bias:
        """Return the difference of the sides' biases, with a share for what no pilot can see."""
        bias = super().bias()
        bias = bias.beside_normal(bias.sd_of_estimate**2 * (self._inflation - 1))
        most = tuning.BINARY_SKEWNESS if self.both.estimator.sample.is_binary else np.inf
        skewness = np.clip(bias.skewness, -most, most)
        return replace(bias, variance=bias.variance + tuning.UNSEEN_BIAS, skewness=skewness)

    def bias_covariance(self) -> Floats:
        """Return the posterior variance of the bias, as a matrix."""
        return LinearEstimate.bias_covariance(self)

    def scores(self) -> Scores:
        """Return the scores on the whole sample, so that two groups' jumps can be subtracted."""
        return replace(self.both.scores(), combinations=np.array([[-1.0, 1.0]]))


def estimate_jump(sample: CutSample, settings: Settings, widths: Bandwidths) -> dict[str, Jump]:
    """Return the jump in the sample's y, or in a derivative, under each centering.

    `widths` has the left side's h and b, and then the right's.
    """
    curves = side_curves(sample, settings)
    estimates = BothSides(sample, settings).estimate(sample.points, widths)
    return {centering: Jump.between(both, curves) for centering, both in estimates.items()}
