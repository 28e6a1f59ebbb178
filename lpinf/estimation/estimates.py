"""What every kind of estimate offers to the results classes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from lpinf._causes import Flags
from lpinf._types import Floats, Ints
from lpinf.coverage.expansion import Bias, ErrorModel, Studentization
from lpinf.estimation.scores import ScoreDifference, Scores, score_covariance, score_variances

T = TypeVar("T")


@dataclass(frozen=True)
class Estimates(ABC):
    """Values and variances at several points, by centering."""

    points: Floats
    h: Floats
    b: Floats
    size: Ints
    value: dict[str, Floats]
    variance: dict[str, Floats]
    flags: Flags
    _kept: dict[tuple[str, str], Any] = field(default_factory=dict, init=False, repr=False)

    @abstractmethod
    def scores(self, centering: str) -> Scores:
        """Return the scores, whose inner products are the covariances."""

    @abstractmethod
    def _degrees_of_freedom(self, centering: str) -> Floats: ...

    def _covariance(self, centering: str) -> Floats:
        return score_covariance(self.scores(centering), self.variance[centering])

    def _keep(self, what: str, centering: str, compute: Callable[[str], T]) -> T:
        if (what, centering) not in self._kept:
            self._kept[what, centering] = compute(centering)
        value: T = self._kept[what, centering]
        return value

    def dof(self, centering: str) -> Floats:
        """Return each point's degrees of freedom."""
        return self._keep("dof", centering, self._degrees_of_freedom)

    def covariance(self, centering: str) -> Floats:
        """Return the covariance matrix across points."""
        return self._keep("covariance", centering, self._covariance)


@dataclass(frozen=True)
class Fit(Estimates):
    """Estimates from one sample, whose coverage error can be estimated too."""

    @abstractmethod
    def error_model(self, centering: str) -> ErrorModel:
        """Return the coverage-error expansion of a centering's interval."""

    def studentization(self, centering: str) -> Studentization:
        """Return the expansion's terms that do not involve the bias."""
        model = self.error_model(centering)
        return self._keep(
            "terms", centering, lambda _: model.studentization(self.points, self.h, self.b)
        )

    def bias(self, centering: str) -> Bias:
        """Return the estimated bias."""
        model = self.error_model(centering)
        return self._keep("bias", centering, lambda _: model.bias(self.points, self.h, self.b))

    def is_exact(self, centering: str) -> bool:
        """Tell whether a centering has no error at all."""
        return False

    def _degrees_of_freedom(self, centering: str) -> Floats:
        dof = self.studentization(centering).dof
        # Where a standard error exists, so must an interval; one degree of freedom is the fewest.
        return np.where(np.isnan(dof) & (self.variance[centering] >= 0), 1.0, dof)


@dataclass(frozen=True)
class Difference(Estimates):
    """One group's estimates minus another's. Rows are independent; clusters may span both."""

    first: Estimates
    second: Estimates
    clustered: bool

    @classmethod
    def of(cls, first: Estimates, second: Estimates, clustered: bool) -> Difference:
        """Subtract estimates that share their points."""
        value = {key: first.value[key] - second.value[key] for key in first.value}
        variance = {key: first.variance[key] + second.variance[key] for key in value}
        unknown = np.full(len(first.points), np.nan)
        size = first.size + second.size
        found = cls(
            first.points, unknown, unknown, size, value, variance, {}, first, second, clustered
        )
        for key in value if clustered else ():
            both = np.flatnonzero((first.variance[key] > 0) & (second.variance[key] > 0))
            variance[key][both] = score_variances(found.scores(key), both, len(size))[both]
        return found

    def scores(self, centering: str) -> Scores:
        """Return the scores on the clusters that the groups share."""
        assert self.clustered
        return ScoreDifference(self.first.scores(centering), self.second.scores(centering))

    def _covariance(self, centering: str) -> Floats:
        if self.clustered:
            return super()._covariance(centering)
        return self.first.covariance(centering) + self.second.covariance(centering)

    def _degrees_of_freedom(self, centering: str) -> Floats:
        one, two = self.first.dof(centering), self.second.dof(centering)
        if self.clustered:
            # Shared clusters add no degrees of freedom; the fewer of the two is the safe count.
            return np.minimum(one, two)
        total = self.variance[centering]
        share = self.first.variance[centering] / np.where(total > 0, total, 1)
        return 1 / (share**2 / one + (1 - share) ** 2 / two)
