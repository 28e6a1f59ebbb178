"""The direct plug-in selectors for mean squared error, and ce-rot, which rescales them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats
from lpinf.bandwidth.pilot_fits import PilotFits
from lpinf.bandwidth.settings import Selection, Settings
from lpinf.bandwidth.stage import Stage, finite_bandwidth, reference_bandwidth
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import bandwidth_cap, bandwidth_floor


class _Chain(PilotFits):
    """The chain of pilots g, b, h at some points; h is the h_MSE of the paper's section 4.1.

    A stage(o, j, h_B) finds the bandwidth for coefficient j of a fit of degree o. With w that
    coefficient's weights at the reference bandwidth h_V, and beta that of degree o + 1 at h_B,

        V = n h_V^(2j + 1) Var(sum w_i y_i),    C = h_V^(j - o - 1) sum w_i (x_i - c)^(o + 1),
        B = C beta_(o + 1),                     R = 3 bwregul C^2 Var(beta_(o + 1)),
        stage = [(2j + 1) V / (2 (o + 1 - j) n (B^2 + R))]^(1 / (2o + 3)).

    Then g = stage(q + 1, q + 1, range), with R = 0; b = stage(q, p + 1, g); h = stage(p, deriv, b).
    For even p - deriv, C vanishes in the interior, and each stage takes the next term of B too.
    """

    def __init__(self, sample: Sample, settings: Settings, points: Floats) -> None:
        super().__init__(sample, settings.smoother.kernel, settings.covariance.for_pilots(), points)
        p, deriv = settings.smoother.p, settings.smoother.deriv
        self.floor = bandwidth_floor(sample, points, settings.bwcheck)
        self.cap = bandwidth_cap(sample, points)
        self.two_terms = (p - deriv) % 2 == 0 and not settings.interior
        self.causes |= {Cause.SPIKE} if self.sample.iqr == 0 else set()
        self.h_variance = self._clip(reference_bandwidth(self.sample, self.kernel.pilot_constant))

        q, whole = p + 1, np.full(len(self.points), self.unit)
        targets = [(q + 2, q + 2)] * self.two_terms + [(q + 1, q + 1), (q, p + 1), (p, deriv)]
        # The stages share the fits of highest degree; they come first, and size the block sums.
        degrees = range(q + 2, q + 3 + 2 * self.two_terms)
        self._leading_at_range = self.coefficients([(degree, degree) for degree in degrees], whole)
        usable = [target for target in targets if target[0] <= self.top_degree]
        self._pilots = self.constants(usable, self.h_variance, self.two_terms)
        g2 = self._solve(self._stage(q + 2, q + 2, None, None, 0)) if self.two_terms else None
        g = self._solve(self._stage(q + 1, q + 1, None, None, 0))
        self.b_stage = self._stage(q, p + 1, g, g2, settings.bwregul)
        self.b = self._solve(self.b_stage)
        self.h_stage = self._stage(p, deriv, self.b, g, settings.bwregul)
        self.h = self._solve(self.h_stage)

    @property
    def flags(self) -> Flags:
        return raised(dict.fromkeys(self.causes, True))

    def _clip(self, h: Floats | float) -> Floats:
        return np.maximum(np.minimum(h, self.cap), self.floor)

    def _solve(self, stage: Stage) -> Floats:
        """Return the stage's bandwidth at each point, between the floor and the cap."""
        h = self._clip(stage.bandwidth(self.h_variance))
        return np.where(h > 0, h, self.h_variance)

    def _stage(
        self, degree: int, power: int, h_bias: Floats | None, h_next: Floats | None, regul: float
    ) -> Stage:
        """Estimate the mean squared error of coefficient `power` in a fit of this degree.

        The two leading bias terms come from fits at `h_bias` and `h_next`, where None stands for
        the range of x. `regul` is the weight of R.
        """
        zero = np.zeros(len(self.points))
        if degree >= self.top_degree:
            # Too few distinct x to see this bias: take none, so the next pilot is a global fit.
            self.causes.add(Cause.LOWER_ORDER_PILOT)
            return Stage(degree, power, self.unit, zero + 1, zero)

        def leading(h: Floats | None, order: int, with_variance: bool) -> tuple[Floats, Floats]:
            if h is None:
                return self._leading_at_range.get(order, zero), zero
            return self.coefficient(order, order, h, with_variance)

        scaled_variance, constant = self._pilots["variance", degree], self._pilots["bias", degree]
        coefficient, coefficient_variance = leading(h_bias, degree + 1, regul > 0)
        next_bias = None
        if self.two_terms:
            next_bias = self._pilots["next bias", degree] * leading(h_next, degree + 2, False)[0]
        penalty = regul * 3 * constant**2 * coefficient_variance
        return Stage(
            degree, power, self.unit, scaled_variance, constant * coefficient, penalty, next_bias
        )


def mse_dpi(sample: Sample, settings: Settings, points: Floats) -> Selection:
    """Return, at each point, the h and b of least estimated mean squared error."""
    chain = _Chain(sample, settings, points)
    constants = chain.h_stage.constants(sample.n, chain.h)
    return Selection(chain.h, chain.b, *constants, _flags=chain.flags)


def imse_dpi(sample: Sample, settings: Settings, points: Floats) -> Selection:
    """Return one h and one b, from mse-dpi's V and B^2 averaged over the range of x."""
    chain = _Chain(sample, settings, np.linspace(sample.x[0], sample.x[-1], settings.imsegrid))
    stages = chain.h_stage.integrated(chain.h), chain.b_stage.integrated(chain.b)
    return global_selection(sample, chain.kernel, stages, chain.flags)


def global_selection(
    sample: Sample, kernel: Kernel, stages: tuple[Stage, Stage], flags: Flags
) -> Selection:
    """Return one h and one b for all points, from their two `Stage.integrated`, in that order."""
    h, b = (finite_bandwidth(stage, sample, kernel) for stage in stages)
    bias_constant, variance_constant = stages[0].constants(sample.n, h)
    return Selection(
        float(h[0]), float(b[0]), float(bias_constant[0]), float(variance_constant[0]), _flags=flags
    )


def ce_rot(sample: Sample, settings: Settings, points: Floats) -> Selection:
    """Rescale mse-dpi towards the rate that is best for coverage (the paper's section 4.1).

    For a fit of degree o, the factor is n^(-o / ((2o + 3)(o + 3))) where o - deriv is odd, and
    n^(-(o + 2) / ((2o + 5)(o + 3))) where it is even. b takes o = p + 1, and the other case.
    """
    p, mse = settings.smoother.p, mse_dpi(sample, settings, points)
    assert mse.b is not None

    def factor(degree: int, even: bool) -> float:
        shift = 2 if even else 0
        return float(sample.n ** (-(degree + shift) / ((2 * degree + 3 + shift) * (degree + 3))))

    even = (p - settings.smoother.deriv) % 2 == 0
    return replace(mse, h=mse.h * factor(p, even), b=mse.b * factor(p + 1, not even))
