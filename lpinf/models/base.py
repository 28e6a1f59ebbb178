"""What the regression and density models share: the steps from options to results."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from lpinf._progress import run_tasks
from lpinf._types import Floats
from lpinf.bandwidth.choice import select_each
from lpinf.bandwidth.protocol import BandwidthProblem, Selector, Settings
from lpinf.data.dataset import Dataset
from lpinf.estimation.plan import BandwidthPlan
from lpinf.models.options import FitOptions
from lpinf.report.description import Description
from lpinf.results.bandwidth_report import BandwidthReport
from lpinf.results.fitted import FittedResults
from lpinf.results.groups import GroupedResults
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.sample import Sample

M = TypeVar("M", bound="Model")

# So many ranges from the data, the distances to different rows begin to round alike.
_FARTHEST_POINT = 1e6


class Model(ABC):
    """A dataset and a smoother. Nothing here warns: callers raise the notes of what it returns."""

    _selectors: ClassVar[dict[str, Selector]]
    _is_density: ClassVar[bool] = False
    _centering: str

    def _attach(self: M, data: Dataset, smoother: Smoother) -> M:
        self._data, self._smoother = data, smoother
        self.endog_names, self.exog_names = data.names.y, [data.names.x, *data.names.controls]
        self._check_data()
        return self

    @classmethod
    def _of(cls: type[M], data: Dataset, smoother: Smoother) -> M:
        return cls.__new__(cls)._attach(data, smoother)

    @property
    def kernel(self) -> Kernel:
        """The kernel."""
        return self._smoother.kernel

    @abstractmethod
    def _check_data(self) -> None:
        """Refuse data on which the model cannot be fitted."""

    @abstractmethod
    def _grid(self, samples: list[Sample], count: int) -> Floats:
        """Return the default evaluation points, common to some samples."""

    @abstractmethod
    def _results(
        self, about: Description, plan: BandwidthPlan, points: Floats
    ) -> FittedResults: ...

    def _sample_for_selection(self, settings: Settings) -> Sample:
        return self._data.sample

    def _points(self, options: FitOptions, samples: list[Sample]) -> Floats:
        points = options.given_points(self._data.axis)
        if points is None:
            return self._grid(samples, options.n_default_points)
        whole = self._data.sample
        if np.abs(points - whole.x[0]).max() > _FARTHEST_POINT * whole.range:
            raise ValueError(
                f"eval has a point more than {_FARTHEST_POINT:,.0f} times the range of "
                f"{self._data.names.x} away from the data, which is the limit. Check its units."
            )
        return points

    def _describe(self, options: FitOptions) -> Description:
        clustered = self._data.sample.clusters is not None
        settings, remarks = options.settings(self._smoother, self._centering, clustered)
        settings = replace(settings, is_density=self._is_density)
        return Description(
            self._data, settings, self, "", False, options.check_mass_points, tuple(remarks)
        )

    def _fit(
        self, options: FitOptions, points: Floats | None = None, label: str | None = None
    ) -> Any:
        about = self._describe(options)
        points = self._points(options, [self._data.sample]) if points is None else points
        plan = options.plan(self._data.axis, len(points), self._selectors)
        return self._results(replace(about, use_t=options.wants_t(plan), label=label), plan, points)

    def _report(self, options: FitOptions) -> BandwidthReport:
        about, points = self._describe(options), self._points(options, [self._data.sample])
        problem = BandwidthProblem(
            self._sample_for_selection(about.settings), about.settings, points
        )
        bwselect = "mse-dpi" if options.bwselect is None else options.bwselect
        return BandwidthReport(about, points, select_each(bwselect, self._selectors, problem))

    def _fit_groups(self, options: FitOptions, executor: Executor | None) -> GroupedResults:
        parts, by = self._data.split(), str(self._data.names.by)
        points = self._points(options, [data.sample for data in parts.values()])
        # A bad argument is no group's fault.
        self._describe(options)
        options.plan(self._data.axis, len(points), self._selectors)
        tasks = []
        for group, data in parts.items():
            model = copy.copy(self)
            model._data = data
            # Codes that were read as floats, such as Stata's, are shown as they were typed.
            shown = int(group) if isinstance(group, float) and group.is_integer() else group
            tasks.append((model, options, points, f"{by} = {shown}"))
        results = run_tasks(_fit_group, tasks, executor, "Groups")
        return GroupedResults(dict(zip(parts, results, strict=True)), by, self._data.n_dropped)


def _fit_group(task: tuple[Model, FitOptions, Floats, str]) -> Any:
    model, options, points, label = task
    try:
        model._check_data()
        return model._fit(options, points, label)
    except ValueError as error:
        raise ValueError(f"In the group {label}: {error}") from None
