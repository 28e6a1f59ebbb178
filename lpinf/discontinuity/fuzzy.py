"""A fuzzy design: the jump in the outcome over the jump in the treatment."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpinf.discontinuity.jump import BothSides, Jump, estimate_jump
from lpinf.discontinuity.sides import CutSample
from lpinf.inference.calibrated import Calibrated
from lpinf.inference.intervals import Intervals, critical_value
from lpinf.smoothing.centering import CENTERINGS

# Below this first-stage F, the delta method is not to be trusted: Staiger and Stock's rule.
WEAK_F = 10.0


@dataclass(frozen=True)
class Ratio:
    """The effect theta = Dy / Dt, where D is the conventional jump.

    To first order its error is the jump in the column a = (y - theta t) / Dt. So its standard
    errors are those of that jump, and the corrected estimate is theta plus a's corrected jump.

    A calibrated interval may have a window so wide that the conventional jumps are far off. There
    each centering's estimate is the ratio of its own jumps.

    Attributes
    ----------
    outcome, treatment
        Samples of y and of t, both net of any covariates.
    first_stage
        The jump in t, under each centering.
    """

    outcome: CutSample
    treatment: CutSample
    first_stage: dict[str, Jump]

    def base(self, centering: str) -> str:
        """Return the centering whose jumps are Dy and Dt, for the estimate of this one."""
        is_calibrated = self.first_stage["us"].both.estimator.settings.interval == "calibrated"
        return centering if is_calibrated else "us"

    def _jump_at(self, effect: float, base: str) -> dict[str, Jump]:
        """Return the jump in (y - effect t) / Dt."""
        first_stage = self.first_stage[base]
        column = (self.outcome.y - effect * self.treatment.y) / first_stage.value[0]
        both = first_stage.both
        return estimate_jump(
            self.outcome.with_response(column), both.estimator.settings, both.widths
        )

    @cached_property
    def _thetas(self) -> dict[str, float]:
        """Dy / Dt for each base."""
        both = self.first_stage["us"].both
        outcome = BothSides(self.outcome, both.estimator.settings)
        return {
            base: outcome.jump(both.widths, base) / float(self.first_stage[base].value[0])
            for base in set(map(self.base, CENTERINGS))
        }

    @cached_property
    def estimates(self) -> dict[str, Jump]:
        """The effect, under each centering."""
        jumps = {base: self._jump_at(theta, base) for base, theta in self._thetas.items()}
        estimates = {}
        for centering in CENTERINGS:
            base = self.base(centering)
            jump = jumps[base][centering]
            estimates[centering] = replace(jump, value=jump.value + self._thetas[base])
        return estimates

    @property
    def first_stage_f(self) -> float:
        """The square of the first stage's robust z."""
        jump = self.first_stage["rbc"]
        return math.inf if jump.variance[0] == 0 else float(jump.value[0] ** 2 / jump.variance[0])

    def anderson_rubin(
        self, centering: str, alpha: float, rule: Callable[[Jump], Intervals]
    ) -> list[tuple[float, float]]:
        """Return the effects for which the sharp interval of y - effect t holds 0.

        With d = effect - theta and s = t / Dt, they solve the quadratic inequality

            (Da - d Ds)^2 <= critical^2 (Var Da - 2 d Cov(Da, Ds) + d^2 Var Ds).

        So they are an interval, two rays or the whole line: Anderson and Rubin (1949), and for a
        discontinuity Noack and Rothe (2024). `rule` gives an estimate's intervals.

        A calibrated interval adds the bias's second moments to the variances. theta is then first
        moved to where Da and Ds are uncorrelated, so that their pilots are independent too.
        """
        base = self.base(centering)
        effect, first_stage = self.estimates[centering], self.first_stage[centering]
        theta, divisor = self._thetas[base], self.first_stage[base].value[0]
        a, var_a = effect.value[0] - theta, effect.variance[0]
        s, var_s = first_stage.value[0] / divisor, first_stage.variance[0] / divisor**2
        covariance, intervals = 0.0, rule(effect)
        if var_a > 0 and var_s > 0:
            # The variance at one more d, where its three terms are of a size, gives the middle one.
            d = math.sqrt(var_a / var_s)
            further = self._jump_at(theta + d, base)[centering]
            covariance = (2 * var_a - further.variance[0]) / (2 * d)
        if isinstance(intervals, Calibrated):
            theta += covariance / var_s if covariance else 0
            of_a, of_t = rule(self._jump_at(theta, base)[centering]), rule(first_stage)
            assert isinstance(of_a, Calibrated)
            assert isinstance(of_t, Calibrated)
            var_a, var_t = (one.shrunk_se[0] ** 2 + one.allowance[0] ** 2 for one in (of_a, of_t))
            a, var_s = of_a.value[0], var_t / divisor**2
            covariance = of_a.bias_mean[0] * of_t.bias_mean[0] / divisor
        square = float(np.squeeze(critical_value(alpha / 2, intervals.dof))) ** 2
        terms = s**2 - square * var_s, a * s - square * covariance, a**2 - square * var_a
        return [(theta + low, theta + high) for low, high in _not_positive(*terms)]


def _not_positive(a: float, b: float, c: float) -> list[tuple[float, float]]:
    """Return where a d^2 - 2 b d + c <= 0, given that this holds somewhere."""
    discriminant = b * b - a * c
    if a <= 0 and discriminant <= 0:
        return [(-math.inf, math.inf)]
    # This form of the roots loses no digits where a is near 0.
    far = float(b + math.copysign(math.sqrt(max(discriminant, 0)), b))
    low, high = sorted([far / float(a) if a else -far * math.inf, float(c) / far if far else 0.0])
    return [(-math.inf, low), (high, math.inf)] if a <= 0 else [(low, high)]
