"""The interface of a curve and of a density, and their estimates from one sample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats, Mask
from lpinf.bandwidth.choice import Bandwidths, Fixed, resolve_selector, select, wants_all
from lpinf.bandwidth.protocol import BandwidthProblem, Selector
from lpinf.bandwidth.settings import Selection, Settings
from lpinf.coverage.expansion import Bias, ErrorModel, Studentization
from lpinf.estimation.controls import Controls
from lpinf.estimation.estimates import Estimates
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

    def scores(self, centering: str) -> Scores:
        """Return the scores, whose inner products are the covariances."""
        return self.estimator.scores(self, centering)

    def is_exact(self, centering: str) -> bool:
        """Tell whether a centering has no error at all."""
        return self.estimator.is_exact(centering)

    def bias_exponent(self, centering: str) -> Floats:
        """Return zeta."""
        return self.estimator.error_model(centering).bias_exponent(self.boundary)

    def studentization(self, centering: str) -> Studentization:
        """Return the expansion's terms that do not involve the bias."""
        model, h, b = self.estimator.error_model(centering), self.widths.h, self.widths.b
        return self._keep(("terms", centering), lambda: model.studentization(self.points, h, b))

    def bias(self, centering: str) -> Bias:
        """Return the estimated bias."""
        model, h, b = self.estimator.error_model(centering), self.widths.h, self.widths.b
        return self._keep(("bias", centering), lambda: model.bias(self.points, h, b))

    def dof(self, centering: str) -> Floats:
        """Return Satterthwaite's degrees of freedom."""
        dof = self.studentization(centering).dof
        # Where a standard error exists, so must an interval; one degree of freedom is the fewest.
        return np.where(np.isnan(dof) & (self.variance[centering] >= 0), 1.0, dof)
