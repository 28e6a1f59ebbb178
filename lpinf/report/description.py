"""A call and its estimates, in the user's terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from lpinf._checks import MAX_COVARIANCE_POINTS
from lpinf._types import Floats
from lpinf.bandwidth.settings import Settings
from lpinf.data.dataset import Dataset
from lpinf.estimation.checks import Outliers
from lpinf.estimation.estimates import Estimates
from lpinf.inference.calibrated import RULES
from lpinf.inference.intervals import Intervals
from lpinf.inference.verdicts import Diagnosis, diagnose

Facts = list[tuple[str, str]]
E = TypeVar("E", bound=Estimates, covariant=True)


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
    # The name of a group; or of a difference, with those of its two groups.
    label: str | None = None
    parts: tuple[str, ...] = ()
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
class Fit(Generic[E]):
    """Estimates of one centering: what a results object holds, and tables and plots show."""

    about: Description
    estimates: E
    centering: str
    # What users get as ``res.model``.
    model: Any

    @property
    def selector(self) -> str:
        """The name of the bandwidth selector."""
        return self.estimates.bandwidths[0].name

    @cached_property
    def intervals(self) -> Intervals:
        """The estimates under the call's interval rule."""
        settings = self.about.settings
        return RULES[settings.interval].of(self.estimates, self.centering, settings.use_t)

    def covariance(self) -> Floats:
        """Return the covariance matrix, unless it would be too large."""
        count = len(self.estimates.points)
        if count > MAX_COVARIANCE_POINTS:
            raise ValueError(
                f"A covariance matrix of {count:,} points is above the limit of "
                f"{MAX_COVARIANCE_POINTS:,}. Evaluate at fewer points."
            )
        return self.estimates.covariance(self.centering)

    def diagnose(self, alpha: float) -> Diagnosis:
        """Return the predicted coverage of the intervals, and the verdicts."""
        return diagnose(self.estimates, self.centering, self.intervals, alpha)
