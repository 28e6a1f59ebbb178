"""The calibrated interval, which allows for the remaining bias and for skewed errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpinf._types import Floats
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Studentization
from lpinf.estimation.estimates import LinearEstimate
from lpinf.inference.intervals import Intervals, critical_value


@dataclass(frozen=True)
class Calibrated(Intervals):
    """At the critical value c, the margins are c sqrt(s^2 t^2 + A^2).

    s is the shrunk standard error, and A the allowance for bias. t is 1 on the side away from
    the skew. Towards it, t = sqrt(1 + k^2) + k for k = c |skewness| / 2, as in Wilson's interval
    for a proportion: a window that lacks the large errors has a low estimate and a low se at once.
    """

    shrunk_se: Floats
    skewness: Floats
    # The posterior mean and variance of the bias, in the units of the estimate.
    bias_mean: Floats
    bias_variance: Floats
    bounds: tuple[float, float]

    @classmethod
    def of(cls, estimate: LinearEstimate, use_t: bool) -> Calibrated:
        """Return the intervals of any linear estimate."""
        (variance, dof), bias = estimate.shrunk_variance(), estimate.bias()
        sd = bias.sd_of_estimate * (not estimate.is_exact)
        return cls(
            value=estimate.value,
            se=np.sqrt(estimate.variance),
            dof=dof if use_t else None,
            shrunk_se=np.sqrt(variance),
            skewness=tuning.SKEWNESS_WEIGHT * bias.skewness,
            bias_mean=bias.mean * sd,
            bias_variance=bias.variance * sd**2,
            bounds=estimate.bounds,
        )

    @property
    def allowance(self) -> Floats:
        """For the bias's posterior mean m and variance v, A^2 = a v + m^2 + b m^2 v / (m^2 + v)."""
        squared, variance = self.bias_mean**2, self.bias_variance
        shrinkage = variance * (squared / np.where(squared + variance > 0, squared + variance, 1))
        return np.sqrt(
            tuning.BIAS_VARIANCE_WEIGHT * variance + squared + tuning.SHRINKAGE_WEIGHT * shrinkage
        )

    @property
    def most_skewness(self) -> float:
        """The skewness of an estimate beyond which this rule is not to be trusted."""
        return tuning.CALIBRATED_SKEWNESS

    def possible(self, values: Floats) -> Floats:
        """Return the nearest values that the truth can have."""
        return np.clip(values, *self.bounds)

    def margins(self, critical: Floats | float) -> tuple[Floats, Floats]:
        """Return how far the limits lie below and above the estimate."""
        allowance = self.allowance

        def margin(side: int) -> Floats:
            k = np.maximum(side * critical * self.skewness / 2, 0)
            spread: Floats = np.hypot(self.shrunk_se * (np.hypot(1, k) + k), allowance)
            return critical * spread

        return margin(-1), margin(1)

    def limits(self, tail: float) -> Floats:
        """Return lower and upper limits, within the values that the truth can have."""
        below, above = self.margins(critical_value(tail, self.dof))
        return self.possible(self.possible(self.value)[:, None] + np.column_stack([-below, above]))

    def statistic(self, null: Floats | float = 0.0) -> Floats:
        """Return the critical value at which a limit meets `null`, with the sign of the gap."""
        gap = self.possible(self.value) - null
        with np.errstate(divide="ignore", invalid="ignore"):
            widest = np.abs(gap) / np.hypot(self.shrunk_se, self.allowance)
        low, high = np.zeros(len(gap)), np.where(np.isfinite(widest), widest, 0)
        for _ in range(80):
            middle = (low + high) / 2
            short = np.where(gap > 0, *self.margins(middle)) < np.abs(gap)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.copysign(np.where(np.isfinite(widest), high, widest), gap)

    def joint_covariance(self, estimate: LinearEstimate) -> Floats:
        """Return the covariance matrix with s^2 + A^2 on its diagonal, for a Wald test."""
        moments = estimate.bias_covariance() + np.outer(self.bias_mean, self.bias_mean)
        size = np.sqrt(np.maximum(np.diag(moments), 0))
        of_noise, of_bias = self.shrunk_se / self.se, self.allowance / np.where(size > 0, size, 1)
        noise = estimate.covariance * np.outer(of_noise, of_noise)
        return noise + moments * np.outer(of_bias, of_bias)

    def columns(self) -> dict[str, Floats]:
        """Return the allowance for bias, and the skewness that is allowed for."""
        missing = self.se * 0
        return {"bias_allowance": self.allowance + missing, "skewness": self.skewness + missing}

    def as_plain(self, terms: Studentization, alpha: float) -> tuple[Studentization, Floats]:
        """Return the terms and the critical value of a plain interval that would cover alike."""
        zero, dof = np.zeros(len(self.se)), terms.dof if self.dof is None else self.dof
        # The skewness has been allowed for, and the shrunk variance is taken to be unbiased.
        plain = replace(terms, trace=zero + 1, c=zero, t2=1 / dof, skewness=zero, kurtosis=zero)
        ratio = self.allowance / np.where(self.shrunk_se > 0, self.shrunk_se, np.nan)
        return plain, critical_value(alpha / 2, self.dof) * np.hypot(1, ratio)


RULES: dict[str, type[Intervals]] = {"plain": Intervals, "calibrated": Calibrated}
