"""A call and its estimates, in the user's terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpinf._checks import MAX_COVARIANCE_POINTS
from lpinf._types import Floats, Ints
from lpinf.bandwidth.settings import Settings
from lpinf.data.dataset import Dataset
from lpinf.estimation.checks import Outliers
from lpinf.estimation.difference import Difference
from lpinf.estimation.estimates import LinearEstimate
from lpinf.estimation.estimator import PointEstimate
from lpinf.estimation.linear_part import Covariates
from lpinf.inference.calibrated import RULES
from lpinf.inference.intervals import Intervals
from lpinf.inference.verdicts import Diagnosis, diagnose

Facts = list[tuple[str, str]]


@dataclass(frozen=True)
class Description:
    """What was asked for, and the words for it."""

    title: str
    quantity: str
    # A summary's facts on the variables, and on the polynomial.
    variables: Facts
    degrees: Facts
    # One, or that of each group involved.
    datasets: tuple[Dataset, ...]
    settings: Settings
    # Sentences on arguments that were replaced or ignored.
    remarks: list[str]
    # The selector that notes advise where an interval is in doubt.
    safe_selector: str
    # The place of a group among all, by which figures colour it.
    group_number: int = 0
    # The name of a group, or of a difference.
    label: str | None = None
    has_default_points: bool = False
    # What the checks of the data found.
    has_copies: bool = False
    outliers: Outliers | None = None

    @property
    def data(self) -> Dataset:
        """The first dataset, whose names and axis are those of all."""
        return self.datasets[0]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return sum(data.sample.n for data in self.datasets)

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values."""
        return sum(data.n_dropped for data in self.datasets)


@dataclass(frozen=True)
class Fit:
    """Estimates at some points: what a results object holds, and tables and plots show."""

    about: Description
    # By centering, of which the next attribute names the one that is reported.
    estimates: Mapping[str, LinearEstimate]
    centering: str
    # What users get as ``res.model``.
    model: Any
    # For a difference, the fits of its two groups.
    groups: tuple[Fit, ...] = ()

    def minus(self, other: Fit) -> Fit:
        """Return the difference from another group's fit at the same points."""
        first, second = self.about, other.about
        about = replace(
            first,
            quantity=f"Difference: {first.quantity}",
            datasets=(first.data, second.data),
            label=f"{first.label} minus {second.label}",
        )
        estimates = {k: Difference.of(one, other.estimates[k]) for k, one in self.estimates.items()}
        return Fit(about, estimates, self.centering, self.model, (self, other))

    def with_centering(self, centering: str) -> Fit:
        """Return the same fit, with another centering reported."""
        groups = tuple(group.with_centering(centering) for group in self.groups)
        return replace(self, centering=centering, groups=groups)

    def at(self, points: Floats, covariates: Covariates | None = None) -> Fit:
        """Return the fit at other points, under the same rule for the bandwidths."""
        if self.groups:
            first, second = (group.at(points) for group in self.groups)
            return replace(first.minus(second), about=self.about)
        widths = self.part.widths_at(points)
        return replace(self, estimates=self.part.estimator.estimate(points, widths, covariates))

    @property
    def estimate(self) -> LinearEstimate:
        """The estimate that is reported."""
        return self.estimates[self.centering]

    @property
    def parts(self) -> list[PointEstimate]:
        """That estimate or, for a difference, each group's."""
        estimate = self.estimate
        each = [estimate.first, estimate.second] if isinstance(estimate, Difference) else [estimate]
        return [part for part in each if isinstance(part, PointEstimate)]

    @property
    def part(self) -> PointEstimate:
        """The first of the `parts`, which outside a difference is the only one."""
        return self.parts[0]

    @property
    def points(self) -> Floats:
        """The evaluation points."""
        return self.part.points

    @property
    def size(self) -> Ints:
        """The number of rows in each point's windows."""
        size: Ints = np.sum([part.size for part in self.parts], axis=0)
        return size

    @property
    def selector(self) -> str:
        """The name of the bandwidth selector."""
        return self.part.widths.name

    def rule(self, estimate: LinearEstimate) -> Intervals:
        """Return the intervals of any estimate under the call's interval rule."""
        return RULES[self.about.settings.interval].of(estimate, self.about.settings.use_t)

    @cached_property
    def intervals(self) -> Intervals:
        """The intervals of the estimate that is reported."""
        return self.rule(self.estimate)

    def covariance(self) -> Floats:
        """Return the covariance matrix, unless it would be too large."""
        if len(self.points) > MAX_COVARIANCE_POINTS:
            raise ValueError(
                f"A covariance matrix of {len(self.points):,} points is above the limit of "
                f"{MAX_COVARIANCE_POINTS:,}. Evaluate at fewer points."
            )
        return self.estimate.covariance

    def diagnose(self, alpha: float) -> Diagnosis:
        """Return the predicted coverage of the intervals, and the verdicts."""
        return diagnose(self.estimate, self.parts, self.intervals, alpha)
