"""The one place where flags become warnings and summary notes, once for each cause."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats
from lpinf.bandwidth.selectors import Bandwidths
from lpinf.data.axis import Axis
from lpinf.report.description import Description
from lpinf.report.formatting import name_points


class LpinfWarning(UserWarning):
    """The base of all of lpinf's warnings. Each is also a note under the summary."""


class ArgumentWarning(LpinfWarning):
    """An argument was replaced or ignored, or has labels that look like one typed twice."""


class BandwidthWarning(LpinfWarning):
    """The ``bwcheck`` floor overrode a bandwidth or exceeds the rows, or outliers decided it."""


class EstimationWarning(LpinfWarning):
    """An estimate or a standard error does not exist, or is degenerate."""


class ExtrapolationWarning(LpinfWarning):
    """An evaluation point lies outside the range of x, or in a wide gap."""


class MassPointsWarning(LpinfWarning):
    """x has few distinct values, or a spike. ``masspoints="off"`` silences it."""


@dataclass(frozen=True)
class Note:
    """A sentence for the reader; it is a warning too if it has a category.

    A serious note is a reason to doubt a number, and goes wherever that number is printed.
    """

    key: str
    text: str
    category: type[LpinfWarning] | None = None
    is_serious: bool = False


_SENTENCES: dict[Cause, tuple[type[LpinfWarning] | None, str]] = {
    Cause.NOT_ESTIMABLE: (
        EstimationWarning,
        "Not estimable at {where}, so NaN: the window holds too few distinct values of {x}, or "
        "only a distant clump of them. Widen h, or evaluate where there are data.",
    ),
    Cause.EXTRAPOLATION: (
        ExtrapolationWarning,
        "Extrapolation at {where}, outside the range of the data.",
    ),
    Cause.DISTANT_ROWS: (
        ExtrapolationWarning,
        "The standard error is huge at {where}: the fit is carried across a gap in the data, or "
        "its degree is too high for them. Evaluate where there are data, or transform {x}.",
    ),
    Cause.USER_BANDWIDTH_FLOORED: (
        BandwidthWarning,
        "The given bandwidth was raised to the floor of {floor} rows at {where}. "
        "bwcheck=None turns the floor off.",
    ),
    Cause.SELECTED_BANDWIDTH_FLOORED: (
        None,
        "h is at the floor of {floor} rows (bwcheck) at {where}.",
    ),
    Cause.PILOT_VARIANCE: (
        None,
        "Some of the selector's pilot windows have one cluster or a leverage of 1; their "
        "variances come from nearest neighbours.",
    ),
    Cause.NOISE_FREE: (
        EstimationWarning,
        "{y} is constant or a noise-free polynomial in {x}: the fit is exact, with standard "
        "errors of 0.",
    ),
    Cause.NO_VARIATION: (
        EstimationWarning,
        "{y} shows no noise in the window at {where}, so a standard error is 0 and says nothing "
        "about sampling error. Widen h.",
    ),
    Cause.NO_STANDARD_ERROR: (
        EstimationWarning,
        "No standard error (NaN) at {where}: a row has a leverage of 1, or the window has too few "
        "rows. Widen h, or use vce='nn' if there are no clusters.",
    ),
    Cause.SINGLE_CLUSTER: (
        EstimationWarning,
        "No standard error (NaN) at {where}: the window holds a single cluster.",
    ),
    Cause.PSEUDO_INVERSE: (
        EstimationWarning,
        "One cluster alone determines part of the fit at {where}, so I - H is singular and its "
        "pseudo-inverse was used. The standard error may be too small.",
    ),
    Cause.ONE_WAY: (
        None,
        "The two-way variance is negative or near 0 at {where}, so the larger one-way variance "
        "was used.",
    ),
    Cause.OWN_EFFECT: (
        EstimationWarning,
        "The standard error at {where} is too small: the prediction includes the effect of one "
        "cluster, whose error the residuals cannot show. For the mean effect, leave that column "
        "out of the new rows.",
    ),
    Cause.MANY_LAGS: (
        EstimationWarning,
        "The window at {where} has too few values of {x} for the lags of HAC, so the standard "
        "error is far too small. Widen h, or take fewer lags.",
    ),
    Cause.DENSITY_BOUNDARY: (
        None,
        "The window reaches past the data at {where}. If {x} has a hard limit there, the density "
        "is underestimated.",
    ),
    Cause.DENSITY_SPIKE: (
        MassPointsWarning,
        "A spike at {where}: one value of {x} has far more rows than those around it, and a mass "
        "point has no density. Leave it out with subset=, and report its share apart.",
    ),
    Cause.DENSITY_TIES: (
        MassPointsWarning,
        "Mass points: {x} has only a few distinct values in the window at {where}, so it may have "
        "no density.",
    ),
}
_SERIOUS = (EstimationWarning, ExtrapolationWarning)
_MASS_POINT_CLAUSES = {
    Cause.FEW_DISTINCT: "the window at h has fewer than {needed} distinct values at {where}",
    Cause.SPIKE: "a spike makes the IQR 0, so the pilot bandwidth uses the standard deviation",
    Cause.WIDENED: "the selector widened windows until their fits were identified",
    Cause.LOWER_ORDER_PILOT: "the selector fell back to a pilot of lower order",
}


def _name_values(axis: Axis, values: Floats) -> str:
    # With one more value than is named, the phrase is never "every point".
    return name_points(axis, np.append(values, values[0]), np.arange(len(values) + 1) < len(values))


def flag_notes(flags: Flags, points: Floats, about: Description) -> list[Note]:
    """Return a note for each cause that was flagged."""
    data, settings = about.data, about.settings
    facts = {
        "x": data.names.x,
        "y": data.names.y,
        "floor": min(settings.bwcheck or 0, data.sample.n),
        "needed": settings.smoother.p + 5,
    }

    outside = flags.get(Cause.EXTRAPOLATION)
    if outside is not None and data.reach is not None:
        beyond = outside & ((points < data.reach[0]) | (points > data.reach[1]))
        flags = {cause: where for cause, where in flags.items() if cause is not Cause.EXTRAPOLATION}
        flags |= raised({Cause.EXTRAPOLATION: beyond})

    def fill(template: str, cause: Cause) -> str:
        return template.format(where=name_points(data.axis, points, flags[cause]), **facts)

    notes = [
        Note(cause.name, fill(template, cause), category, category in _SERIOUS)
        for cause, (category, template) in _SENTENCES.items()
        if cause in flags
    ]
    clauses = [fill(text, cause) for cause, text in _MASS_POINT_CLAUSES.items() if cause in flags]
    if clauses:
        text = f"Mass points or gaps in {data.names.x}: {'; '.join(clauses)}."
        notes.append(Note("MASS_POINTS", text, MassPointsWarning))
    return [n for n in notes if settings.check_mass_points or n.category is not MassPointsWarning]


def call_notes(flags: Flags, points: Floats, about: Description) -> list[Note]:
    """Return the notes of a whole call: on its rows, its arguments and its points."""
    data, bwcheck, notes = about.data, about.settings.bwcheck, []
    if data.n_dropped:
        rows = "1 row was" if data.n_dropped == 1 else f"{data.n_dropped:,} rows were"
        notes.append(Note("DROPPED", f"{rows} dropped for missing values."))
    if data.n_weightless:
        notes.append(Note("WEIGHTLESS", f"Rows of weight 0 are left out: {data.n_weightless:,}."))
    for name, (first, second) in data.look_alikes.items():
        text = (
            f"{name} has labels that look alike, such as {first!r} and {second!r}. They count as "
            "different; if they are not, clean them, as with .str.strip().str.lower()."
        )
        notes.append(Note(name, text, ArgumentWarning))
    notes += [Note(remark, remark, ArgumentWarning) for remark in about.remarks]
    if bwcheck is not None and bwcheck > data.sample.n:
        text = (
            f"There are only {data.sample.n} rows, fewer than bwcheck={bwcheck}, so the floor "
            "takes in all of them and no bandwidth is narrower. bwcheck=None turns the floor off."
        )
        notes.append(Note("FEW_ROWS", text, BandwidthWarning))
        floored = (Cause.USER_BANDWIDTH_FLOORED, Cause.SELECTED_BANDWIDTH_FLOORED)
        flags = {cause: where for cause, where in flags.items() if cause not in floored}
    return notes + _outlier_notes(about) + flag_notes(flags, points, about)


def _outlier_notes(about: Description) -> list[Note]:
    """Name the far values of x that decided the selector's answer."""
    outliers, axis = about.outliers, about.data.axis
    if outliers is None:
        return []
    values, count = np.unique(outliers.values), len(outliers.values)
    text = (
        f"{'1 row lies' if count == 1 else f'{count:,} rows lie'} far from the rest, at "
        f"{_name_values(axis, values)}, and widen{'s' * (count == 1)} the bandwidth from "
        f"{outliers.h_without:.3g} to {outliers.h:.3g}. If that is an error or a code for missing, "
        f"leave it out with subset=; if not, transform {axis.name}."
    )
    return [Note("OUTLIERS", text, BandwidthWarning)]


def selection_notes(selected: list[Bandwidths], points: Floats, about: Description) -> list[Note]:
    """Return the notes of a call that ran one selector or several."""
    return merge_notes((one.name, call_notes(one.flags, points, about)) for one in selected)


def merge_notes(labelled: Iterable[tuple[str, list[Note]]]) -> list[Note]:
    """Join the notes of several groups or selectors into one for each cause."""
    parts = list(labelled)
    merged = []
    for key in dict.fromkeys(note.key for _, notes in parts for note in notes):
        same = [(label, note) for label, notes in parts for note in notes if note.key == key]
        text = same[0][1].text
        if len(same) < len(parts) or any(note.text != text for _, note in same):
            text = " ".join(f"({label}) {note.text}" for label, note in same[:3])
            text += f" Likewise in {len(same) - 3} more." if len(same) > 3 else ""
        merged.append(replace(same[0][1], text=text))
    return merged


def warn(notes: Iterable[Note]) -> None:
    """Raise the notes that are warnings, at the line that called lpinf."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.category is not None:
            warnings.warn(note.text, note.category, stacklevel=level)
