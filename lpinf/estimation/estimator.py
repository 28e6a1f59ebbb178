"""The interface of a curve and of a density, and their estimates from one sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats, Mask
from lpinf.bandwidth.problem import BandwidthProblem, Selector
from lpinf.bandwidth.selectors import Bandwidths, Fixed, resolve_selector, select, wants_all
from lpinf.bandwidth.settings import Selection, Settings
from lpinf.coverage import tuning
from lpinf.coverage.expansion import Bias, ErrorModel, Studentization
from lpinf.estimation.controls import Controls
from lpinf.estimation.estimates import Estimates
from lpinf.estimation.nesting import dof_of_mean
from lpinf.estimation.scores import Scores
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span, at_boundary


@dataclass(frozen=True)
class Estimator(ABC):
    """A sample and the way it is smoothed, which give estimates at any points."""

    sample: Sample
    settings: Settings
    controls: Controls | None = None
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
        self, points: Floats, widths: Bandwidths, offset: Floats | None = None
    ) -> SampleEstimates:
        """Return both centerings; `offset` gives each point its own values of the controls."""

    @abstractmethod
    def scores(self, found: SampleEstimates, centering: str) -> Scores:
        """Return the scores of its estimates, whose inner products are the covariances."""

    @abstractmethod
    def error_model(self, centering: str) -> ErrorModel:
        """Return the coverage-error expansion of a centering's interval."""

    def is_exact(self, centering: str) -> bool:
        """Tell whether a centering has no error at all."""
        return False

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
        h, b = (None if own is None else np.resize(own, len(points)) for own in (asked.h, asked.b))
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


@dataclass(frozen=True)
class SampleEstimates(Estimates):
    """An estimator's values at some points and bandwidths."""

    estimator: Estimator
    widths: Bandwidths
    offset: Floats | None = None

    @property
    def bandwidths(self) -> list[Bandwidths]:
        """Those of the one sample."""
        return [self.widths]

    @property
    def boundary(self) -> Mask:
        """Whether an end of the data cuts the window."""
        sample, kernel = self.estimator.sample, self.estimator.settings.smoother.kernel
        return at_boundary(sample, kernel, self.points, self.widths.h)

    @property
    def in_gap(self) -> Mask:
        """Whether a point lies in a wide gap between values of x."""
        sample, kernel = self.estimator.sample, self.estimator.settings.smoother.kernel
        values = sample.values
        after = np.clip(np.searchsorted(values, self.points), 1, len(values) - 1)
        width = values[after] - values[after - 1]
        spacing = np.median(np.diff(values[:: max(len(values) // 1000, 1)])) / max(
            len(values) // 1000, 1
        )
        wide = np.minimum(tuning.GAP_SHARE * sample.range, self.widths.h * min(kernel.support, 2))
        depth = np.minimum(values[after] - self.points, self.points - values[after - 1])
        found: Mask = (width > np.maximum(wide, tuning.GAP_SPACINGS * spacing)) & (
            depth > width / 100
        )
        return found

    @property
    def at_heap(self) -> Mask:
        """Whether a derivative is taken at a value of x that is a case apart, as 0 often is."""
        sample, found = self.estimator.sample, np.zeros(len(self.points), dtype=bool)
        if self.estimator.settings.smoother.deriv and sample.has_ties:
            for cell in np.flatnonzero(sample.counts > tuning.HEAP_SHARE * sample.n):
                around = np.median(sample.counts[max(cell - 4, 0) : cell + 5])
                if sample.counts[cell] > tuning.HEAP_RATIO * around:
                    found |= np.abs(self.points - sample.values[cell]) <= self.widths.h / 20
        return found

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the truth can have."""
        return self.estimator.settings.bounds

    def widths_at(self, points: Floats) -> Bandwidths:
        """Return the bandwidths that the same rule gives at other points."""
        settings = self.estimator.settings
        if any(own is not None and np.ptp(own) > 0 for own in (settings.h, settings.b)):
            raise ValueError(
                "h or b was given point by point, so there is none for other points. Fit again "
                "with one bandwidth or a selector, or with the new points as eval."
            )
        return self.estimator.bandwidths(self.widths.selector, points)

    def at(self, points: Floats, offset: Floats | None = None) -> SampleEstimates:
        """Return the estimates at other points, each perhaps with its own controls."""
        return self.estimator.estimate(points, self.widths_at(points), offset)

    def scores(self, centering: str) -> Scores:
        """Return the scores, whose inner products are the covariances."""
        return self.estimator.scores(self, centering)

    def is_exact(self, centering: str) -> bool:
        """Tell whether a centering has no error at all."""
        return self.estimator.is_exact(centering)

    def bias_exponent(self, centering: str) -> Floats:
        """Return zeta."""
        return self.estimator.error_model(centering).bias_exponent(self.boundary)

    def _window_terms(self, centering: str) -> Studentization:
        model, h, b = self.estimator.error_model(centering), self.widths.h, self.widths.b
        return self._keep(("terms", centering), lambda: model.studentization(self.points, h, b))

    def studentization(self, centering: str) -> Studentization:
        """Return the expansion's terms that do not involve the bias."""
        terms, added = self._window_terms(centering), self._of_effects
        if added is None:
            return terms
        # By chance, what is left of the estimated variance may be far too small.
        own = np.fmax(
            self.variance[centering] - added, self._window_bias(centering).sd_of_estimate ** 2
        )
        share = np.divide(own, own + added, out=np.ones(len(own)), where=own + added > 0)
        return terms.beside_normal(share, dof_of_mean(self.estimator.sample))

    def bias(self, centering: str) -> Bias:
        """Return the estimated bias."""
        bias, added = self._window_bias(centering), self._of_effects
        return bias if added is None else bias.beside_normal(added)

    @property
    def _of_effects(self) -> Floats | None:
        """The variance that sampled fixed effects add, of which the error model knows nothing."""
        controls = self.estimator.controls
        if controls is None or not controls.drawn or self.estimator.settings.smoother.deriv:
            return None
        return controls.variance_of_means(self.offset)

    def _window_bias(self, centering: str) -> Bias:
        model, h, b = self.estimator.error_model(centering), self.widths.h, self.widths.b
        return self._keep(("bias", centering), lambda: model.bias(self.points, h, b))

    def bias_covariance(self, centering: str) -> Floats:
        """Return the posterior covariance of the biases, in the units of the estimates."""
        model, h, b = self.estimator.error_model(centering), self.widths.h, self.widths.b
        return model.bias_covariance(self.points, h, b) * (not self.is_exact(centering))

    def nearby_jumps(self, centering: str) -> Floats:
        """Return the place of a jump that biases each estimate, or NaN."""
        model, h, b = self.estimator.error_model(centering), self.widths.h, self.widths.b
        return self._keep(("jumps", centering), lambda: model.nearby_jumps(self.points, h, b))

    def steadied(self, centering: str) -> tuple[Floats, Floats]:
        """Return the variance, drawn towards the noise model's, and its degrees of freedom.

        A window that happens to lack the large errors understates its own variance. The model's
        share falls with the relative variance of the window's own estimate, 2 / dof + kurtosis.
        """
        own, dof, estimator = self.variance[centering], self.dof(centering), self.estimator
        if self.is_exact(centering):
            return own, dof
        kurtosis = np.fmax(self.studentization(centering).kurtosis, 0)
        share = np.minimum(tuning.MODEL_DOF / (tuning.MODEL_DOF + 2 / (2 / dof + kurtosis)), 0.5)
        change = share * np.nan_to_num(self.bias(centering).sd_of_estimate ** 2 - own)
        dependent = estimator.sample.clusters is not None or estimator.settings.covariance.serial
        if dependent or estimator.controls is not None:
            # The model knows only part of these errors, so it may raise the variance alone.
            return own + np.maximum(change, 0), dof
        return own + change, dof / (1 - share) ** 2

    def dof(self, centering: str) -> Floats:
        """Return Satterthwaite's degrees of freedom."""
        return self._dof(self.studentization(centering), centering)

    def window_dof(self, centering: str) -> Floats:
        """Return the degrees of freedom without those of any sampled fixed effects."""
        return self._dof(self._window_terms(centering), centering)

    def _dof(self, terms: Studentization, centering: str) -> Floats:
        # Where a standard error exists, so must an interval; one degree of freedom is the fewest.
        return np.where(np.isnan(terms.dof) & (self.variance[centering] >= 0), 1.0, terms.dof)
