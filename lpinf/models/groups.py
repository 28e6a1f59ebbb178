"""Fitting a model once, or to each group of ``by=``, and warning of what was found."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import TypeVar

from lpinf._progress import run_tasks
from lpinf._types import Floats
from lpinf.data.dataset import Dataset
from lpinf.estimation.estimator import SampleEstimates
from lpinf.models.base import Model
from lpinf.models.options import FitOptions
from lpinf.report.description import Fit
from lpinf.report.notes import fit_notes, merge_notes, warn
from lpinf.results.groups import GroupedResults
from lpinf.results.predicting import SampleResults
from lpinf.smoothing.centering import Smoother

R = TypeVar("R", bound=SampleResults)


def results_of(
    model: Model, options: FitOptions, kind: type[R], executor: Executor | None
) -> R | GroupedResults[R]:
    """Return results of the given kind, or one for each group if the data have groups."""
    by = model.data.names.by
    if by is None:
        if executor is not None:
            raise ValueError("executor runs the groups of by=, which was not given. Leave it out.")
        fit = model.fit(options)
        warn(fit_notes(fit))
        return kind(fit)
    parts = {group: data for group, data in model.data.groups.items() if data is not None}
    points = model.points(options, [data.sample for data in parts.values()])
    # A bad argument is no group's fault.
    model.prepare(options, len(points))
    tasks = []
    for group, data in parts.items():
        # Codes that were read as floats, such as Stata's, are shown as they were typed.
        shown = int(group) if isinstance(group, float) and group.is_integer() else group
        tasks.append(
            (type(model), data, model.smoother, model.centering, options, points, f"{by} = {shown}")
        )
    fits = run_tasks(_fit_group, tasks, executor, "Groups")
    warn(merge_notes((str(fit.about.label), fit_notes(fit)) for fit in fits))
    return GroupedResults(dict(zip(parts, fits, strict=True)), kind, by, model.data.n_dropped)


def _fit_group(
    task: tuple[type[Model], Dataset, Smoother, str, FitOptions, Floats, str],
) -> Fit[SampleEstimates]:
    model, data, smoother, centering, options, points, label = task
    try:
        fit = model(data, smoother, centering).fit(options, points)
    except ValueError as error:
        raise ValueError(f"In the group {label}: {error}") from None
    return replace(fit, about=replace(fit.about, label=label))
