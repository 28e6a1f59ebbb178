"""Linear combinations of linear estimates, such as the rise of a curve between two points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpinf._types import Floats
from lpinf.coverage.expansion import Bias
from lpinf.estimation.estimates import LinearEstimate
from lpinf.estimation.scores import Scores


def _combined(matrix: Floats, covariance: Floats) -> Floats:
    """Return R V R'. The estimates that R leaves out may be NaN."""
    combined: Floats = matrix @ np.nan_to_num(covariance) @ matrix.T
    return combined


@dataclass(frozen=True, eq=False)
class Contrast(LinearEstimate):
    """R theta, for a `matrix` R with a row for each combination of the `estimates` theta."""

    estimates: LinearEstimate
    matrix: Floats
    # Whether the combinations are tested together, so that each involves the estimates of all.
    jointly: bool

    @classmethod
    def of(cls, estimates: LinearEstimate, matrix: Floats, jointly: bool = False) -> Contrast:
        """Combine estimates, of which those that the matrix involves must exist."""
        value = matrix @ np.nan_to_num(estimates.value)
        variance = np.diag(_combined(matrix, estimates.covariance))
        return cls(value, variance, {}, estimates.is_exact, estimates, matrix, jointly)

    def scores(self) -> Scores:
        """Return the same combinations of the estimates' scores."""
        return replace(self.estimates.scores(), combinations=self.matrix)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of the combinations."""
        return _combined(self.matrix, self.estimates.covariance)

    @property
    def bounds(self) -> tuple[float, float]:
        """Those of the estimates, if each combination just picks one of them."""
        picks = (np.count_nonzero(self.matrix, axis=1) == 1) & (self.matrix.sum(axis=1) == 1)
        return self.estimates.bounds if picks.all() else (-np.inf, np.inf)

    def _fewest(self, dof: Floats) -> Floats:
        """Return, for each combination, the fewest degrees of freedom among its estimates."""
        involved = self.matrix != 0
        several = involved.any(axis=0).sum() > 1 if self.jointly else involved.sum(axis=1) > 1
        # Between points, the mean of fixed effects cancels and takes its degrees of freedom along.
        within = dof * np.minimum(self.estimates.dof_within() / self.estimates.dof(), 1)
        each = np.where(np.reshape(several, (-1, 1)), within, dof)
        fewest: Floats = np.where(involved, each, np.inf).min(axis=1)
        return fewest

    def dof(self) -> Floats:
        """Return the fewest degrees of freedom among each combination's estimates."""
        return self._fewest(self.estimates.dof())

    def _loadings(self, variance: Floats) -> Floats:
        return self.matrix * np.sqrt(np.nan_to_num(variance))

    def shrunk_variance(self) -> tuple[Floats, Floats]:
        """Return the variances, moved as they would be if the estimates were independent."""
        shrunk, dof = self.estimates.shrunk_variance()
        after, before = (
            np.sum(self._loadings(variance) ** 2, axis=1)
            for variance in (shrunk, self.estimates.variance)
        )
        return self.variance * after / before, self._fewest(dof)

    def bias(self) -> Bias:
        """Return the posterior of the combined biases, and the skewness under independence."""
        bias, sd = self.estimates.bias(), np.sqrt(self.variance)
        loadings = self._loadings(self.estimates.shrunk_variance()[0])
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        return Bias(
            self.matrix @ np.nan_to_num(bias.mean * bias.sd_of_estimate) / sd,
            np.maximum(np.diag(self.bias_covariance()), 0) / self.variance,
            sd,
            loadings**3 @ np.nan_to_num(bias.skewness),
        )

    def bias_covariance(self) -> Floats:
        """Return the posterior covariance matrix of the combined biases."""
        return _combined(self.matrix, self.estimates.bias_covariance())
