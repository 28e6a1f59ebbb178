"""One group's estimates minus another's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.bandwidth.selectors import Bandwidths
from lpinf.coverage.expansion import Bias, Studentization
from lpinf.estimation.estimates import Estimates
from lpinf.estimation.scores import ScoreDifference, Scores, score_variances


@dataclass(frozen=True)
class Difference(Estimates):
    """The groups' rows are independent, but clusters may span both."""

    first: Estimates
    second: Estimates
    clustered: bool

    @classmethod
    def of(cls, first: Estimates, second: Estimates, clustered: bool) -> Difference:
        """Subtract estimates that share their points."""
        value = {key: first.value[key] - second.value[key] for key in first.value}
        variance = {key: first.variance[key] + second.variance[key] for key in value}
        size = first.size + second.size
        found = cls(first.points, size, value, variance, {}, first, second, clustered)
        for key in value if clustered else ():
            both = np.flatnonzero((first.variance[key] > 0) & (second.variance[key] > 0))
            variance[key][both] = score_variances(found.scores(key), both, len(size))[both]
        return found

    @property
    def bandwidths(self) -> list[Bandwidths]:
        """Those of each group."""
        return self.first.bandwidths + self.second.bandwidths

    @property
    def boundary(self) -> Mask:
        """Whether an end of the data cuts either group's window."""
        return self.first.boundary | self.second.boundary

    @property
    def in_gap(self) -> Mask:
        """Whether a point lies in a wide gap of either group."""
        return self.first.in_gap | self.second.in_gap

    @property
    def at_heap(self) -> Mask:
        """Whether a derivative is taken at a heap of either group."""
        return self.first.at_heap | self.second.at_heap

    def at(self, points: Floats) -> Difference:
        """Return the difference at other points."""
        return self.of(self.first.at(points), self.second.at(points), self.clustered)

    def scores(self, centering: str) -> Scores:
        """Return the scores on the clusters that the groups share."""
        assert self.clustered
        return ScoreDifference(self.first.scores(centering), self.second.scores(centering))

    def covariance(self, centering: str) -> Floats:
        """Return the covariance matrix across points."""
        if self.clustered:
            return super().covariance(centering)
        return self.first.covariance(centering) + self.second.covariance(centering)

    def dof(self, centering: str) -> Floats:
        """Return each point's degrees of freedom."""
        one, two = self.first, self.second
        if not self.clustered:
            return self._welch(
                one.variance[centering],
                one.dof(centering),
                two.variance[centering],
                two.dof(centering),
            )
        # Shared clusters add no degrees of freedom; the fewer of the two is the safe count. Those
        # that fixed effects added go with the square of the variance that does not cancel.
        left = np.minimum(self._unshared(centering), 1) ** 2
        fewer = np.minimum(one.dof(centering), two.dof(centering))
        dof: Floats = np.maximum(self.window_dof(centering), fewer * left)
        return dof

    def window_dof(self, centering: str) -> Floats:
        """Return the degrees of freedom without those of any sampled fixed effects."""
        if not self.clustered:
            return self.dof(centering)
        return np.minimum(self.first.window_dof(centering), self.second.window_dof(centering))

    @staticmethod
    def _welch(one: Floats, dof_one: Floats, two: Floats, dof_two: Floats) -> Floats:
        """Return Welch's 1 / (s^2 / dof_1 + (1 - s)^2 / dof_2), for the first's share s."""
        share = one / np.where(one + two > 0, one + two, 1)
        return 1 / (share**2 / dof_one + (1 - share) ** 2 / dof_two)

    def _unshared(self, centering: str) -> Floats:
        """Return the variance over the sum of the groups': errors that they share cancel."""
        apart, joint = (
            self.first.variance[centering] + self.second.variance[centering],
            self.variance[centering],
        )
        ratio: Floats = np.divide(joint, apart, out=np.ones(len(joint)), where=joint > 0)
        return ratio

    def is_exact(self, centering: str) -> bool:
        """Tell whether neither group has any error."""
        return self.first.is_exact(centering) and self.second.is_exact(centering)

    def bias_exponent(self, centering: str) -> Floats:
        """Return the zeta of the bias that vanishes more slowly."""
        return np.minimum(self.first.bias_exponent(centering), self.second.bias_exponent(centering))

    def _loadings(self, centering: str) -> tuple[Floats, Floats, Floats]:
        """Return a_1, a_2 and s, for a difference s (a_1 Z_1 + a_2 Z_2) of standardised errors."""
        one, two = (
            part.bias(centering).sd_of_estimate * (not part.is_exact(centering))
            for part in (self.first, self.second)
        )
        sd = np.hypot(one, two)
        divisor = np.where(sd > 0, sd, 1)
        return one / divisor, -two / divisor, sd

    def studentization(self, centering: str) -> Studentization:
        """Return each term as a sum over the groups, with the power of a_k that its order has."""
        one, two = self.first.studentization(centering), self.second.studentization(centering)
        a, b, _ = self._loadings(centering)
        trace = a**2 * one.trace + b**2 * two.trace
        t2 = a**4 * one.t2 + b**4 * two.t2
        return Studentization(
            trace=trace,
            c=a**4 * one.c + b**4 * two.c,
            t2=trace**2 / self.dof(centering) if self.clustered else t2,
            skewness=a**3 * one.skewness + b**3 * two.skewness,
            kurtosis=a**4 * one.kurtosis + b**4 * two.kurtosis,
            n_eff=1 / np.maximum(a**4 / one.n_eff + b**4 / two.n_eff, 1e-300),
        )

    def bias(self, centering: str) -> Bias:
        """Return the difference of the biases, whose posteriors are independent."""
        one, two = self.first.bias(centering), self.second.bias(centering)
        a, b, sd = self._loadings(centering)
        left = np.sqrt(self._unshared(centering))
        mean, variance = a * one.mean + b * two.mean, a**2 * one.variance + b**2 * two.variance
        return Bias(
            mean / left, variance / left**2, sd * left, a**3 * one.skewness + b**3 * two.skewness
        )

    def bias_covariance(self, centering: str) -> Floats:
        """Return the posterior covariance of the biases, in the units of the estimates."""
        return self.first.bias_covariance(centering) + self.second.bias_covariance(centering)

    def nearby_jumps(self, centering: str) -> Floats:
        """Return the place of a jump that biases either group's estimate, or NaN."""
        return np.fmin(self.first.nearby_jumps(centering), self.second.nearby_jumps(centering))

    def steadied(self, centering: str) -> tuple[Floats, Floats]:
        """Return the variance, moved in proportion to the groups', and its degrees of freedom."""
        (one, dof_one), (two, dof_two) = (
            self.first.steadied(centering),
            self.second.steadied(centering),
        )
        dof = self.dof(centering) if self.clustered else self._welch(one, dof_one, two, dof_two)
        return (one + two) * self._unshared(centering), dof
