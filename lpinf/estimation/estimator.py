"""The interface of a curve and of a density, and their estimates from one sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats, Ints, Mask
from lpinf.bandwidth.problem import BandwidthProblem, Selector
from lpinf.bandwidth.selectors import Bandwidths, Fixed, resolve_selector, select, wants_all
from lpinf.bandwidth.settings import Selection, Settings
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Bias, ErrorModel, Studentization
from lpinf.estimation.estimates import LinearEstimate, shrink_variance
from lpinf.estimation.linear_part import Covariates, LinearPart
from lpinf.estimation.nesting import dof_of_mean
from lpinf.estimation.scores import Scores
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span


@dataclass(frozen=True)
class Estimator(ABC):
    """A sample and the way it is smoothed, which give estimates at any points."""

    sample: Sample
    settings: Settings
    linear_part: LinearPart | None = None
    problem: ClassVar[type[BandwidthProblem]]
    selectors: ClassVar[dict[str, Selector]]

    @abstractmethod
    def span(self, points: Floats, h: Floats) -> Span:
        """Return the rows that count at a bandwidth."""

    @abstractmethod
    def values(self, points: Floats, widths: Bandwidths, centering: str, deriv: int) -> Floats:
        """Return the estimates alone."""

    @abstractmethod
    def estimate(
        self, points: Floats, widths: Bandwidths, at: Covariates | None = None
    ) -> dict[str, PointEstimate]:
        """Return the estimates of each centering; `at` gives each point its own covariates."""

    @abstractmethod
    def scores(
        self, points: Floats, widths: Bandwidths, centering: str, at: Covariates | None, noisy: Mask
    ) -> Scores:
        """Return the scores of a centering's estimates; they are 0 at points that are not noisy."""

    @abstractmethod
    def error_model(self, centering: str) -> ErrorModel:
        """Return the coverage-error expansion of a centering's interval."""

    @property
    def has_independent_errors(self) -> bool:
        """Whether the noise model, which takes each row by itself, knows all of the errors."""
        dependent = self.sample.clusters is not None or self.settings.covariance.serial
        return not dependent and self.linear_part is None

    def widen(self, points: Floats, h: Floats) -> Floats:
        """Widen the bandwidths at which there would be no estimate."""
        return h

    def outside(self, points: Floats) -> Mask:
        """Tell which points lie beyond the data."""
        x, slack = self.sample.x, self.sample.tolerance(np.abs(points))
        outside: Mask = (points < x[0] - slack) | (points > x[-1] + slack)
        return outside

    def range_flags(self, points: Floats, values: Floats) -> Flags:
        """Flag the points that have no estimate, and those beyond the data."""
        missing = np.isnan(values)
        return raised(
            {Cause.NOT_ESTIMABLE: missing, Cause.EXTRAPOLATION: self.outside(points) & ~missing}
        )

    def compare(self, bwselect: str | Selector, points: Floats, centering: str) -> list[Bandwidths]:
        """Return the answer of the one selector that is named, or of all of them."""
        problem = self.problem(self.sample, replace(self.settings, centering=centering), points)
        if wants_all(bwselect):
            return [select(selector, problem) for selector in self.selectors.values()]
        return [select(resolve_selector(bwselect, self.selectors), problem)]

    def bandwidths(self, selector: Selector, points: Floats) -> Bandwidths:
        """Return the user's h or the selector's, and the b that goes with it, above the floor."""
        asked = self.settings
        h, b = (None if one is None else np.resize(one, len(points)) for one in (asked.h, asked.b))
        problem = self.problem(self.sample, asked, points, b)
        selected, keeps_b = h is None, asked.rho == 0 and b is None
        if h is None:
            chosen = select(selector, problem)
        else:
            chosen = select(Fixed("manual", Selection(h)), problem)
            chosen = replace(chosen, at_floor=h < 0, at_cap=h < 0)
            if keeps_b:
                for_b = select(selector, problem)
                chosen = replace(chosen, selector=for_b.selector, b=for_b.b, flags=for_b.flags)

        h, b, floor = chosen.h, chosen.b if keeps_b else problem.b_for(chosen.h), problem.floor
        least = floor - self.sample.tolerance(np.abs(points) + floor) - 1e-8 * floor
        h_raised, b_raised = h < least, b < least
        h, b = wide_h, wide_b = np.maximum(h, floor), np.maximum(b, floor)
        if selected and asked.bwcheck is not None:
            wide_h, wide_b = self.widen(points, h), self.widen(points, b) if asked.b is None else b
        at_floor = chosen.at_floor | h_raised
        overruled = b_raised & (asked.b is not None) if selected else h_raised | b_raised
        flags = chosen.flags | raised(
            {
                Cause.USER_BANDWIDTH_FLOORED: overruled,
                Cause.SELECTED_BANDWIDTH_FLOORED: at_floor & selected,
                Cause.WIDENED: (wide_h > h) | (wide_b > b),
            }
        )
        return replace(chosen, h=wide_h, b=wide_b, at_floor=at_floor, flags=flags)


@dataclass(frozen=True, eq=False)
class PointEstimate(LinearEstimate):
    """An estimator's values of one centering, at some points and bandwidths.

    Attributes
    ----------
    size : (n_points,)
        The number of rows in each window.
    at
        The covariates of each point, if it is not at their means.
    """

    estimator: Estimator
    centering: str
    points: Floats
    widths: Bandwidths
    size: Ints
    at: Covariates | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the truth can have."""
        return self.estimator.settings.bounds

    def widths_at(self, points: Floats) -> Bandwidths:
        """Return the bandwidths that the same rule gives at other points."""
        settings = self.estimator.settings
        if any(given is not None and np.ptp(given) > 0 for given in (settings.h, settings.b)):
            raise ValueError(
                "h or b was given point by point, so there is none for other points. Fit again "
                "with one bandwidth or a selector, or with the new points as eval."
            )
        return self.estimator.bandwidths(self.widths.selector, points)

    def scores(self) -> Scores:
        """Return each row's share in the errors."""
        noisy = self.variance > 0
        return self.estimator.scores(self.points, self.widths, self.centering, self.at, noisy)

    @property
    def error_model(self) -> ErrorModel:
        """The expansion of the coverage error, whose methods take the `windows`."""
        return self.estimator.error_model(self.centering)

    @property
    def windows(self) -> tuple[Floats, Floats, Floats]:
        """The points, and h and b at each."""
        return self.points, self.widths.h, self.widths.b

    @cached_property
    def _window_terms(self) -> Studentization:
        return self.error_model.studentization(*self.windows)

    @cached_property
    def _window_bias(self) -> Bias:
        return self.error_model.bias(*self.windows)

    @cached_property
    def _variance_of_effects(self) -> Floats | None:
        """The variance that sampled fixed effects add, of which the error model knows nothing."""
        part = self.estimator.linear_part
        if part is None or not part.sampled or self.estimator.settings.smoother.deriv:
            return None
        return part.variance_of_means(self.at)

    def studentization(self) -> Studentization:
        """Return the terms of the coverage error other than bias."""
        added = self._variance_of_effects
        if added is None:
            return self._window_terms
        # By chance, what is left of the estimated variance may be far too small.
        rest = np.fmax(self.variance - added, self._window_bias.sd_of_estimate**2)
        share = np.divide(rest, rest + added, out=np.ones(len(rest)), where=rest + added > 0)
        return self._window_terms.beside_normal(share, dof_of_mean(self.estimator.sample))

    def bias(self) -> Bias:
        """Return the posterior of each bias under the pilot curve."""
        added = self._variance_of_effects
        return self._window_bias if added is None else self._window_bias.beside_normal(added)

    def bias_covariance(self) -> Floats:
        """Return the posterior covariance matrix of the biases."""
        return self.error_model.bias_covariance(*self.windows) * (not self.is_exact)

    def shrunk_variance(self) -> tuple[Floats, Floats]:
        """Return the variances, moved towards the noise model's, and their degrees of freedom.

        The model's share grows with the relative variance of the window's own estimate, which is
        2 / dof + kurtosis.
        """
        dof, is_complete = self.dof(), self.estimator.has_independent_errors
        if self.is_exact:
            return self.variance, dof
        kurtosis = np.fmax(self.studentization().kurtosis, 0)
        share = np.minimum(tuning.MODEL_DOF / (tuning.MODEL_DOF + 2 / (2 / dof + kurtosis)), 0.5)
        model = self.bias().sd_of_estimate ** 2
        shrunk = shrink_variance(self.variance, model, share, upwards_only=not is_complete)
        return shrunk, dof / (1 - share) ** 2 if is_complete else dof

    def dof(self) -> Floats:
        """Return Satterthwaite's degrees of freedom."""
        return self._dof(self.studentization())

    def dof_within(self) -> Floats:
        """Return the degrees of freedom without those of any sampled fixed effects."""
        return self._dof(self._window_terms)

    def _dof(self, terms: Studentization) -> Floats:
        # Where a standard error exists, so must an interval; one degree of freedom is the fewest.
        return np.where(np.isnan(terms.dof) & (self.variance >= 0), 1.0, terms.dof)
