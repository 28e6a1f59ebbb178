"""What every kind of estimate offers to inference."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from lpinf._causes import Flags
from lpinf._types import Floats, Ints, Mask
from lpinf.bandwidth.selectors import Bandwidths
from lpinf.coverage.expansion import Bias, Studentization
from lpinf.estimation.scores import Scores, score_covariance

T = TypeVar("T")


@dataclass(frozen=True)
class Estimates(ABC):
    """Weighted sums at several points: their values and variances by centering, and their rows."""

    points: Floats
    size: Ints
    value: dict[str, Floats]
    variance: dict[str, Floats]
    flags: Flags
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    @abstractmethod
    def bandwidths(self) -> list[Bandwidths]:
        """Those of each sample that is involved."""

    @property
    @abstractmethod
    def boundary(self) -> Mask:
        """Whether an end of the data cuts a window."""

    @property
    @abstractmethod
    def in_gap(self) -> Mask:
        """Whether a point lies in a wide gap between values of x."""

    @property
    @abstractmethod
    def at_heap(self) -> Mask:
        """Whether a derivative is taken at a value of x that is a case apart, as 0 often is."""

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the truth can have."""
        return -np.inf, np.inf

    @abstractmethod
    def at(self, points: Floats) -> Estimates:
        """Return the estimates at other points, under the same rule for the bandwidths."""

    @abstractmethod
    def scores(self, centering: str) -> Scores:
        """Return the scores, whose inner products are the covariances."""

    @abstractmethod
    def dof(self, centering: str) -> Floats:
        """Return each point's degrees of freedom."""

    @abstractmethod
    def studentization(self, centering: str) -> Studentization:
        """Return the terms of the coverage error that do not involve the bias."""

    @abstractmethod
    def bias(self, centering: str) -> Bias:
        """Return the estimated bias."""

    @abstractmethod
    def bias_covariance(self, centering: str) -> Floats:
        """Return the posterior covariance of the biases, in the units of the estimates."""

    @abstractmethod
    def steadied(self, centering: str) -> tuple[Floats, Floats]:
        """Return the variance, drawn towards the noise model's, and its degrees of freedom."""

    @abstractmethod
    def nearby_jumps(self, centering: str) -> Floats:
        """Return the place of a jump that biases each estimate, or NaN."""

    @abstractmethod
    def bias_exponent(self, centering: str) -> Floats:
        """Return zeta."""

    @abstractmethod
    def is_exact(self, centering: str) -> bool:
        """Tell whether a centering has no error at all."""

    def window_dof(self, centering: str) -> Floats:
        """Return the degrees of freedom without those of any sampled fixed effects."""
        return self.dof(centering)

    def covariance(self, centering: str) -> Floats:
        """Return the covariance matrix across points."""
        return self._keep(
            ("covariance", centering),
            lambda: score_covariance(self.scores(centering), self.variance[centering]),
        )

    def _keep(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = compute()
        value: T = self._kept[key]
        return value
