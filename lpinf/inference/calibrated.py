"""The calibrated interval, which allows for the remaining bias and for skewed errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lpinf._types import Floats
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Studentization
from lpinf.estimation.estimates import Estimates
from lpinf.inference.intervals import Intervals, critical_value


@dataclass(frozen=True)
class Calibrated(Intervals):
    """At the critical value c, the margins are c sqrt(s^2 t^2 + A^2).

    s is the steadied standard error, and A the allowance for bias. t is 1 on the side away from
    the skew. Towards it, t = sqrt(1 + k^2) + k for k = c |skewness| / 2, as in Wilson's interval
    for a proportion: a window that lacks the large errors has a low estimate and a low se at once.
    """

    steadied: Floats
    skewness: Floats
    # The posterior of the bias, in the units of the estimate, and its covariance across points.
    bias_mean: Floats
    bias_variance: Floats
    bias_covariance: Callable[[], Floats]
    bounds: tuple[float, float]

    @classmethod
    def of(cls, estimates: Estimates, centering: str, use_t: bool) -> Calibrated:
        """Return the intervals of one centering."""
        (variance, dof), bias = estimates.steadied(centering), estimates.bias(centering)
        sd = bias.sd_of_estimate * (not estimates.is_exact(centering))
        return cls(
            value=estimates.value[centering],
            se=np.sqrt(estimates.variance[centering]),
            dof=dof if use_t else None,
            steadied=np.sqrt(variance),
            skewness=tuning.SKEWNESS_WEIGHT * bias.skewness,
            bias_mean=bias.mean * sd,
            bias_variance=bias.variance * sd**2,
            bias_covariance=partial(estimates.bias_covariance, centering),
            bounds=estimates.bounds,
        )

    @property
    def allowance(self) -> Floats:
        """For the bias's posterior mean m and variance v, A^2 = a v + m^2 + b m^2 v / (m^2 + v)."""
        shown, doubt = self.bias_mean**2, self.bias_variance
        shrunk = doubt * (shown / np.where(shown + doubt > 0, shown + doubt, 1))
        return np.sqrt(tuning.DOUBT_WEIGHT * doubt + shown + tuning.SHRINKAGE_WEIGHT * shrunk)

    @property
    def most_skewness(self) -> float:
        """The skewness of an estimate beyond which this rule is not to be trusted."""
        return tuning.CALIBRATED_SKEWNESS

    @property
    def _centre(self) -> Floats:
        return np.clip(self.value, *self.bounds)

    def margins(self, critical: Floats | float) -> tuple[Floats, Floats]:
        """Return how far the limits lie below and above the estimate."""
        allowance = self.allowance

        def margin(side: int) -> Floats:
            k = np.maximum(side * critical * self.skewness / 2, 0)
            spread: Floats = np.hypot(self.steadied * (np.hypot(1, k) + k), allowance)
            return critical * spread

        return margin(-1), margin(1)

    def limits(self, tail: float) -> Floats:
        """Return lower and upper limits, within the values that the truth can have."""
        below, above = self.margins(critical_value(tail, self.dof))
        return np.clip(np.column_stack([self._centre - below, self._centre + above]), *self.bounds)

    def statistic(self, null: Floats | float = 0.0) -> Floats:
        """Return the critical value at which a limit meets `null`, with the sign of the gap."""
        gap = self._centre - null
        with np.errstate(divide="ignore", invalid="ignore"):
            widest = np.abs(gap) / np.hypot(self.steadied, self.allowance)
        low, high = np.zeros(len(gap)), np.where(np.isfinite(widest), widest, 0)
        for _ in range(80):
            middle = (low + high) / 2
            short = np.where(gap > 0, *self.margins(middle)) < np.abs(gap)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.copysign(np.where(np.isfinite(widest), high, widest), gap)

    def combine(self, matrix: Floats, covariance: Floats) -> tuple[Calibrated, Floats]:
        """Return the intervals of matrix @ estimates, and the covariance for their joint test."""
        plain, _ = super().combine(matrix, covariance)
        own, steadied = (matrix * np.nan_to_num(sd) for sd in (self.se, self.steadied))
        # The variance and the skewness move as they would if the points were independent.
        spread = np.linalg.norm(steadied, axis=1)
        ratio = spread / np.linalg.norm(own, axis=1)
        doubt = matrix @ np.nan_to_num(self.bias_covariance()) @ matrix.T
        # One point alone keeps its bounds.
        is_point = bool(
            np.all(np.sum(matrix != 0, axis=1) == 1) and np.all(matrix.sum(axis=1) == 1)
        )
        found = Calibrated(
            value=plain.value,
            se=plain.se,
            dof=plain.dof,
            steadied=plain.se * ratio,
            skewness=(steadied / spread[:, None]) ** 3 @ np.nan_to_num(self.skewness),
            bias_mean=matrix @ np.nan_to_num(self.bias_mean),
            bias_variance=np.maximum(np.diag(doubt), 0),
            bias_covariance=doubt.copy,
            bounds=self.bounds if is_point else (-np.inf, np.inf),
        )
        second = doubt + np.outer(found.bias_mean, found.bias_mean)
        size = np.sqrt(np.maximum(np.diag(second), 0))
        scale = found.allowance / np.where(size > 0, size, 1)
        return found, covariance * np.outer(ratio, ratio) + second * np.outer(scale, scale)

    def columns(self) -> dict[str, Floats]:
        """Return the allowance for bias, and the skewness that is allowed for."""
        missing = self.se * 0
        return {"bias_allowance": self.allowance + missing, "skewness": self.skewness + missing}

    def as_plain(self, terms: Studentization, alpha: float) -> tuple[Studentization, Floats]:
        """Return the terms and the critical value of a plain interval that would cover alike."""
        zero, dof = np.zeros(len(self.se)), terms.dof if self.dof is None else self.dof
        # The skewness has been allowed for, and the steadied variance is taken to be unbiased.
        left = replace(terms, trace=zero + 1, c=zero, t2=1 / dof, skewness=zero, kurtosis=zero)
        ratio = self.allowance / np.where(self.steadied > 0, self.steadied, np.nan)
        return left, critical_value(alpha / 2, self.dof) * np.hypot(1, ratio)


RULES: dict[str, type[Intervals]] = {"plain": Intervals, "calibrated": Calibrated}
