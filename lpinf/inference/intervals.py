"""The interval rule: the one place where estimates become limits and p-values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Studentization
from lpinf.estimation.estimates import LinearEstimate
from lpinf.estimation.linear_part import LinearPart


def critical_value(tail: float, dof: Floats | None) -> Floats | float:
    """Return the value that a normal or t variable exceeds with the given probability."""
    quantile: Floats = (
        scipy.special.ndtri(tail) if dof is None else scipy.special.stdtrit(dof, tail)
    )
    return -quantile


def upper_tail(statistic: Floats, dof: Floats | None) -> Floats:
    """Return the probability that a normal or t variable exceeds a value."""
    tail: Floats = (
        scipy.special.ndtr(-statistic) if dof is None else scipy.special.stdtr(dof, -statistic)
    )
    return tail


@dataclass(frozen=True)
class Intervals:
    """The plain rule, estimate +- critical value x se: the paper's equation (12).

    `dof` is None for normal critical values.
    """

    value: Floats
    se: Floats
    dof: Floats | None

    @classmethod
    def of(cls, estimate: LinearEstimate, use_t: bool) -> Intervals:
        """Return the intervals of any linear estimate."""
        return cls(estimate.value, np.sqrt(estimate.variance), estimate.dof() if use_t else None)

    @staticmethod
    def shrunk(estimate: LinearEstimate) -> Intervals:
        """Return Student's intervals, from the variances shrunk towards the noise model's."""
        variance, dof = estimate.shrunk_variance()
        return Intervals(estimate.value, np.sqrt(variance), dof)

    @staticmethod
    def of_controls(part: LinearPart, use_t: bool) -> Intervals:
        """Return the intervals of the controls' coefficients."""
        se = np.sqrt(np.diag(part.covariance))
        return Intervals(part.gamma, se, np.full(len(se), part.dof) if use_t else None)

    @property
    def most_skewness(self) -> float:
        """The skewness of an estimate beyond which this rule is not to be trusted."""
        return tuning.PLAIN_SKEWNESS

    def possible(self, values: Floats) -> Floats:
        """Return the nearest values that the limits can take."""
        return values

    def margins(self, critical: Floats | float) -> tuple[Floats, Floats]:
        """Return how far the limits lie below and above the estimate."""
        return critical * self.se, critical * self.se

    def statistic(self, null: Floats | float = 0.0) -> Floats:
        """Return the critical value at which a limit meets `null`, with the sign of the gap."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.value - null) / self.se

    def joint_covariance(self, estimate: LinearEstimate) -> Floats:
        """Return the covariance matrix for a Wald test of the estimate behind these intervals."""
        return estimate.covariance

    def columns(self) -> dict[str, Floats]:
        """Return what tables should show beside the standard error."""
        return {}

    def as_plain(self, terms: Studentization, alpha: float) -> tuple[Studentization, Floats]:
        """Return the terms and the critical value of a plain interval that would cover alike."""
        below, above = self.margins(critical_value(alpha / 2, self.dof))
        return terms, (below + above) / np.where(self.se > 0, 2 * self.se, np.nan)

    def limits(self, tail: float) -> Floats:
        """Return lower and upper limits, in two columns, each of which misses this often."""
        below, above = self.margins(critical_value(tail, self.dof))
        return np.column_stack([self.value - below, self.value + above])

    def pvalues(self, null: Floats | float = 0.0) -> Floats:
        """Return the least alpha at which a two-sided interval excludes `null`."""
        return 2 * upper_tail(np.abs(self.statistic(null)), self.dof)
