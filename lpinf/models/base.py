"""What regressions and densities share: the steps from a call's arguments to a fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from lpinf._types import Floats
from lpinf.bandwidth.problem import Selector
from lpinf.bandwidth.selectors import resolve_selector, wants_all
from lpinf.bandwidth.settings import Settings
from lpinf.data.dataset import Dataset
from lpinf.estimation.checks import copies_hide_noise, decisive_outliers
from lpinf.estimation.estimator import Estimator
from lpinf.models.options import FitOptions
from lpinf.report.description import Description, Fit
from lpinf.report.notes import selection_notes, warn
from lpinf.results.bandwidth_report import BandwidthReport
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.sample import Sample


@dataclass(frozen=True)
class Model(ABC):
    """A dataset, and what is to be estimated from it."""

    data: Dataset
    smoother: Smoother
    centering: str
    selectors: ClassVar[dict[str, Selector]]

    @abstractmethod
    def __post_init__(self) -> None:
        """Refuse data on which the model cannot be fitted."""

    @abstractmethod
    def grid(self, samples: list[Sample], options: FitOptions) -> Floats:
        """Return the default evaluation points, common to some samples."""

    @abstractmethod
    def estimator(self, settings: Settings) -> Estimator:
        """Return the estimator, with any controls fitted."""

    @abstractmethod
    def describe(self, settings: Settings, remarks: list[str]) -> Description:
        """Return the words for what is estimated."""

    @abstractmethod
    def public(self) -> Any:
        """Return what users get as ``res.model``."""

    def points(self, options: FitOptions, samples: list[Sample]) -> Floats:
        """Return the user's evaluation points, or the default ones."""
        points = options.given_points(self.data.axis)
        if points is None:
            return self.grid(samples, options)
        self.data.check_distance(points, "eval")
        return points

    def prepare(self, options: FitOptions, n_points: int) -> tuple[Description, Selector]:
        """Check the arguments."""
        selector = options.selector(n_points, self.selectors)
        checked = options.settings(self.smoother, self.centering, self.data, selector, n_points)
        return replace(self.describe(*checked), has_default_points=options.eval is None), selector

    def fit(self, options: FitOptions, points: Floats | None = None) -> Fit:
        """Select the bandwidths and estimate. The caller raises the warnings."""
        points = self.points(options, [self.data.sample]) if points is None else points
        about, selector = self.prepare(options, len(points))
        estimator = self.estimator(about.settings)
        estimates = estimator.estimate(points, estimator.bandwidths(selector, points))
        outliers = decisive_outliers(estimator, selector)
        about = replace(about, has_copies=copies_hide_noise(estimates["rbc"]), outliers=outliers)
        return Fit(about, estimates, self.centering, self.public())

    def report(self, options: FitOptions) -> BandwidthReport:
        """Select the bandwidths alone, and warn."""
        one = replace(options, bwselect=None) if wants_all(options.bwselect) else options
        points = self.points(one, [self.data.sample])
        about, _ = self.prepare(one, len(points))
        estimator = self.estimator(about.settings)
        bwselect = "mse-dpi" if options.bwselect is None else options.bwselect
        selections = estimator.compare(bwselect, points, self.centering)
        checked = resolve_selector("imse-dpi" if wants_all(bwselect) else bwselect, self.selectors)
        about = replace(about, outliers=decisive_outliers(estimator, checked))
        warn(selection_notes(selections, points, about))
        return BandwidthReport(about, estimator, points, selections)
