"""One group's linear estimates minus another's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpinf._types import Floats
from lpinf.coverage.expansion import Bias, Studentization
from lpinf.estimation.estimates import LinearEstimate
from lpinf.estimation.scores import Scores


def _welch_dof(first: Floats, first_dof: Floats, second: Floats, second_dof: Floats) -> Floats:
    """Return Welch's (1947) degrees of freedom of a sum of two independent variances."""
    share = first / np.where(first + second > 0, first + second, 1)
    return 1 / (share**2 / first_dof + (1 - share) ** 2 / second_dof)


@dataclass(frozen=True, eq=False)
class Difference(LinearEstimate):
    """The groups have different rows, but may share clusters or stretches of time."""

    first: LinearEstimate
    second: LinearEstimate
    shares_units: bool

    @classmethod
    def of(cls, first: LinearEstimate, second: LinearEstimate, rescale: bool = False) -> Difference:
        """Subtract two groups' estimates of the same things.

        Where the groups share units, the variance is that of the difference of their scores. With
        `rescale`, the scores only say by what factor to multiply the sum of the groups' variances.
        The two differ under HAC alone, where the groups' common lags may exceed their own.
        """
        variance, scores = first.variance + second.variance, first.scores()
        shares_units = not scores.summation.by_row
        if shares_units:
            both = np.flatnonzero((first.variance > 0) & (second.variance > 0))
            scores, add_up = scores.minus(second.scores()), scores.summation.variance
            joint = add_up(scores.squares(both))
            if rescale and scores.subtracted is not None:
                each = replace(scores, subtracted=None), scores.subtracted
                joint *= variance[both] / sum(add_up(group.squares(both)) for group in each)
            variance[both] = joint
        is_exact = first.is_exact and second.is_exact
        return cls(first.value - second.value, variance, {}, is_exact, first, second, shares_units)

    def scores(self) -> Scores:
        """Return the scores on the units that the groups share."""
        assert self.shares_units
        return self.first.scores().minus(self.second.scores())

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of the differences."""
        if self.shares_units:
            return self.scores().covariance(self.variance)
        return self.first.covariance + self.second.covariance

    @property
    def _variance_ratio(self) -> Floats:
        """The variance over the sum of the groups'. It is under 1 where shared errors cancel."""
        ones, separate = np.ones(len(self.value)), self.first.variance + self.second.variance
        ratio: Floats = np.divide(self.variance, separate, out=ones, where=self.variance > 0)
        return ratio

    def dof(self) -> Floats:
        """Return Welch's degrees of freedom or, if units are shared, the fewer of the groups'."""
        first, second = self.first, self.second
        if not self.shares_units:
            return _welch_dof(first.variance, first.dof(), second.variance, second.dof())
        # Those that fixed effects added go with the square of the variance that does not cancel.
        fewer = np.minimum(first.dof(), second.dof()) * np.minimum(self._variance_ratio, 1) ** 2
        dof: Floats = np.maximum(self.dof_within(), fewer)
        return dof

    def dof_within(self) -> Floats:
        """Return the degrees of freedom that are left once the mean of fixed effects cancels."""
        if not self.shares_units:
            return self.dof()
        return np.minimum(self.first.dof_within(), self.second.dof_within())

    def shrunk_variance(self) -> tuple[Floats, Floats]:
        """Return the variances, moved in proportion to the groups', and their dof."""
        first, second = self.first.shrunk_variance(), self.second.shrunk_variance()
        dof = self.dof() if self.shares_units else _welch_dof(*first, *second)
        return (first[0] + second[0]) * self._variance_ratio, dof

    def _biases(self) -> list[Bias]:
        """Return the groups' biases. An exact estimate has no noise."""
        both = [(group.bias(), not group.is_exact) for group in (self.first, self.second)]
        return [replace(one, sd_of_estimate=one.sd_of_estimate * noisy) for one, noisy in both]

    def _loadings(self) -> tuple[Floats, Floats]:
        """Return a and b, where the standardised error is a Z_1 + b Z_2 in those of the groups."""
        first, second = (bias.sd_of_estimate for bias in self._biases())
        sd = np.hypot(first, second)
        divisor = np.where(sd > 0, sd, 1)
        return first / divisor, -second / divisor

    def studentization(self) -> Studentization:
        """Return each term as a sum over the groups, with the power of its loading that it has."""
        first, second = self.first.studentization(), self.second.studentization()
        a, b = self._loadings()
        trace = a**2 * first.trace + b**2 * second.trace
        return Studentization(
            trace=trace,
            c=a**4 * first.c + b**4 * second.c,
            t2=trace**2 / self.dof() if self.shares_units else a**4 * first.t2 + b**4 * second.t2,
            skewness=a**3 * first.skewness + b**3 * second.skewness,
            kurtosis=a**4 * first.kurtosis + b**4 * second.kurtosis,
            n_eff=1 / np.maximum(a**4 / first.n_eff + b**4 / second.n_eff, 1e-300),
        )

    def bias(self) -> Bias:
        """Return the difference of the biases, whose posteriors are independent."""
        first, second = self._biases()
        bias, root = first.minus(second), np.sqrt(self._variance_ratio)
        sd = bias.sd_of_estimate * root
        return Bias(bias.mean / root, bias.variance / root**2, sd, bias.skewness)

    def bias_covariance(self) -> Floats:
        """Return the posterior covariance matrix of the biases."""
        return self.first.bias_covariance() + self.second.bias_covariance()
