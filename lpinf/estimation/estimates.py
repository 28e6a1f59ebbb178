"""The linear estimate: what every estimand hands to inference.

A point of a curve, an average slope and a stretch in a test of shape are all weighted sums of y,
and so are their differences and contrasts. Intervals, bands and tests know this class alone.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpinf._causes import Flags
from lpinf._types import Floats
from lpinf.coverage.expansion import Bias, Studentization
from lpinf.estimation.scores import Scores


@dataclass(frozen=True, eq=False)
class LinearEstimate(ABC):
    """Several weighted sums of y. Every array has an entry for each of them.

    Attributes
    ----------
    value, variance : (n_estimates,)
        The sums, and their variances as estimated from the `scores`.
    flags
        What a reader must be told of them.
    is_exact
        Whether they have no error at all, as when y is a noise-free polynomial.
    """

    value: Floats
    variance: Floats
    flags: Flags
    is_exact: bool

    @abstractmethod
    def scores(self) -> Scores:
        """Return each row's share in the errors, from which the covariances follow."""

    @abstractmethod
    def dof(self) -> Floats:
        """Return the degrees of freedom of each `variance`."""

    @abstractmethod
    def shrunk_variance(self) -> tuple[Floats, Floats]:
        """Return the variances after `shrink_variance`, and their degrees of freedom."""

    @abstractmethod
    def bias(self) -> Bias:
        """Return the posterior of each bias under the pilot curve."""

    def bias_covariance(self) -> Floats:
        """Return the posterior covariance matrix of the biases; by default they are independent."""
        bias = self.bias()
        return np.diag(bias.variance * bias.sd_of_estimate**2)

    def studentization(self) -> Studentization:
        """Return the terms of the coverage error other than bias; by default, Student's."""
        dof = self.dof()
        return Studentization(0 * dof + 1, 0 * dof, 1 / dof, self.bias().skewness, 0 * dof, dof)

    def dof_within(self) -> Floats:
        """Return the degrees of freedom that are left once the mean of fixed effects cancels."""
        return self.dof()

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the truth can have."""
        return -np.inf, np.inf

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of the estimates."""
        return self.scores().covariance(self.variance)


def shrink_variance(
    variance: Floats, model_variance: Floats, share: Floats | float, upwards_only: bool
) -> Floats:
    """Move estimated variances by a share of the way towards those of the noise model.

    Rows that happen to lack the large errors understate their own variance, whereas the noise
    model borrows from all rows. Where it knows only a part of the errors, as with clusters or
    controls, it may move a variance `upwards_only`.
    """
    change = share * np.nan_to_num(model_variance - variance)
    return variance + (np.maximum(change, 0) if upwards_only else change)
