"""Fitting a model once, or to each group of ``by=``, and raising the warnings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from lpinf._progress import run_tasks
from lpinf._types import Floats
from lpinf.data.dataset import Dataset
from lpinf.models.base import Model
from lpinf.models.options import FitOptions
from lpinf.report.description import Fit
from lpinf.report.fit_notes import fit_warnings, of_groups
from lpinf.report.formatting import rough_labels
from lpinf.report.notes import EstimationWarning, Note, warn
from lpinf.results.groups import GroupedResults
from lpinf.results.predicting import SampleResults
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.sample import Sample

R = TypeVar("R", bound=SampleResults)

_MAX_REASONS, _MAX_NAMES = 3, 20
# The distance to the next group is a gap if it exceeds the span of this many values at the end.
_VALUES_AT_AN_END = 15


def results_of(
    model: Model, options: FitOptions, kind: type[R], executor: Executor | None
) -> R | GroupedResults[R]:
    """Fit the model and warn.

    Returns an instance of the results class `kind` or, with ``by=``, one for each group. The
    `executor`, if any, fits the groups in parallel.
    """
    by = model.data.names.by
    check_executor(model.data, executor)
    if not by:
        fit = model.fit(options)
        warn(fit_warnings(fit))
        return kind(fit)
    fits, left_out = _fit_groups(model, options, executor)
    notes = _group_notes(model.data, left_out)
    warn(notes + of_groups(list(fits.values()), fit_warnings))
    return GroupedResults(fits, kind, ", ".join(by), model.data.n_dropped, left_out, notes)


def check_executor(data: Dataset, executor: Executor | None) -> None:
    """Refuse an executor that would have nothing to run."""
    if executor is not None and not data.names.by:
        raise ValueError("executor runs the groups of by=, which was not given. Leave it out.")


def _label(by: list[str], group: Any) -> str:
    """Return a text such as "sex = F, region = 2"."""
    # Codes that were read as floats, such as Stata's, are shown as they were typed.
    return ", ".join(
        f"{name} = {int(value) if isinstance(value, float) and value.is_integer() else value}"
        for name, value in zip(by, group if len(by) > 1 else [group], strict=True)
    )


def _fit_label(data: Dataset, group: Any, whole: Dataset) -> str:
    """Return a group's label, which for a side of a cutoff in x is its range."""
    if not data.names.by_cuts_x:
        return _label(data.names.by, group)
    return "{} from {} to {}".format(data.names.x, *rough_labels(whole, data.sample.x[[0, -1]]))


def _reach(group: Sample, whole: Sample) -> tuple[float, float]:
    """Return a group's range, out to the next row of any group unless a gap lies between."""
    ends, count = group.values[[0, -1]], min(_VALUES_AT_AN_END, len(group.values) - 1)
    places = np.searchsorted(whole.values, ends + np.array([-1, 1]) * whole.tolerance(np.abs(ends)))
    beyond = whole.values.take(places - [1, 0], mode="clip")
    is_near = np.abs(beyond - ends) <= np.abs(group.values[[count, -1 - count]] - ends)
    low, high = np.where(is_near, beyond, ends)
    return low, high


def _fit_groups(
    model: Model, options: FitOptions, executor: Executor | None
) -> tuple[dict[Any, Fit], dict[Any, str]]:
    """Return the fits of the groups that can be fitted, and why each of the others cannot."""
    whole = model.data
    parts = {
        group: replace(data, reach=_reach(data.sample, whole.sample))
        for group, data in whole.groups.items()
        if data is not None
    }
    points = model.points(options, [data.sample for data in parts.values()])
    # Raise for a bad argument now, or it would be reported as the failure of a group.
    model.prepare(options, len(points))
    reasons: dict[Any, str] = {}
    while True:
        fit = partial(_fit_model, type(model), model.smoother, model.centering, options, points)
        fits, failed = fit_each_group(whole, parts, fit, executor)
        # If leaving out a group changes the default grid, fit the others again on the new one.
        parts, previous, reasons = {group: parts[group] for group in fits}, points, reasons | failed
        points = model.points(options, [data.sample for data in parts.values()])
        if np.array_equal(points, previous):
            return fits, {group: reasons[group] for group in whole.groups if group in reasons}


def _fit_model(
    model: type[Model],
    smoother: Smoother,
    centering: str,
    options: FitOptions,
    points: Floats,
    data: Dataset,
) -> Fit:
    return model(data, smoother, centering).fit(options, points)


def fit_each_group(
    whole: Dataset,
    parts: Mapping[Any, Dataset | None],
    fit: Callable[[Dataset], Fit],
    executor: Executor | None,
) -> tuple[dict[Any, Fit], dict[Any, str]]:
    """Fit the `parts` of a dataset. Return the labelled fits, and why each other group has none."""
    tasks = {
        group: (fit, data, _fit_label(data, group, whole), number)
        for number, (group, data) in enumerate(parts.items())
        if data is not None
    }
    outcomes = run_tasks(_fit_group, list(tasks.values()), executor, "Groups")
    fits = {g: one for g, one in zip(tasks, outcomes, strict=True) if not isinstance(one, str)}
    reasons = {g: one for g, one in zip(tasks, outcomes, strict=True) if isinstance(one, str)}
    if not fits:
        first, reason = next(iter(reasons.items()))
        raise ValueError(f"No group can be fitted. In {_label(whole.names.by, first)}: {reason}")
    cause = "have missing values" + " or are singletons" * bool(whole.n_singletons)
    empty = (group for group, data in whole.groups.items() if data is None)
    return fits, reasons | dict.fromkeys(empty, f"All its rows {cause}.")


def _fit_group(task: tuple[Callable[[Dataset], Fit], Dataset, str, int]) -> Fit | str:
    function, data, label, number = task
    try:
        fit = function(data)
    except ValueError as error:
        return str(error)
    return replace(fit, about=replace(fit.about, label=label, group_number=number))


def left_out_notes(data: Dataset, left_out: dict[Any, str]) -> list[Note]:
    """Name the groups that could not be fitted, with the reasons of the first few."""
    by, explained = data.names.by, list(left_out)[:_MAX_REASONS]
    text = " ".join(f"The group {_label(by, g)} is left out: {left_out[g]}" for g in explained)
    if len(left_out) > len(explained):
        text += f" Also left out: {_listed(by, list(left_out)[len(explained) :])}."
    return [Note("LEFT_OUT", text, EstimationWarning)] if left_out else []


def _group_notes(data: Dataset, left_out: dict[Any, str]) -> list[Note]:
    by, notes = data.names.by, left_out_notes(data, left_out)
    lacking = [
        group
        for group, part in data.groups.items()
        if part is not None and part.design.lacks_levels and group not in left_out
    ]
    if lacking:
        text = (
            f"A control lacks some of its levels in {_listed(by, lacking)}. Such a curve is at the "
            "levels that its group has, so a difference includes the effect of the others."
        )
        notes.append(Note("LACKS_LEVELS", text))
    return notes


def _listed(by: list[str], groups: list[Any]) -> str:
    text = ("; " if len(by) > 1 else ", ").join(_label(by, group) for group in groups[:_MAX_NAMES])
    return text if len(groups) <= _MAX_NAMES else f"{text} and {len(groups) - _MAX_NAMES} more"
