"""The verdicts on a table's intervals, as marks and as sentences with advice."""

from __future__ import annotations

import numpy as np

from lpinf._types import Mask
from lpinf.inference.verdicts import Diagnosis
from lpinf.report.description import Fit
from lpinf.report.formatting import name_points, rough_labels
from lpinf.report.notes import Note

_MARKS = {"ok": "", "uncertain": "?", "biased": "!"}
REASONS = {
    "possible bias": "a bias cannot be ruled out",
    "skewness": "the errors are too skewed for so few rows",
    "window": "few rows or clusters decide the standard error",
}
CALIBRATED = (
    "Intervals and p-values add the allowance for bias to the standard error, in squares, and "
    "allow for skewed errors."
)


def advice(fit: Fit, reasons: set[str]) -> str:
    """Return the change of arguments that removes these doubts, if there is one."""
    settings, safe = fit.about.settings, fit.about.safe_selector
    if settings.interval == "calibrated":
        return " Try use_t=True." if "window" in reasons and not settings.use_t else ""
    if safe == "adaptive" and fit.selector in ("manual", "adaptive", "ce-dpi"):
        # Keep the bandwidth that the user chose, and mend the interval.
        return " Try interval='calibrated'" + ("." if settings.use_t else ", with use_t=True.")
    if fit.selector == safe:
        return ""
    return f" Try bwselect={safe!r}" + (" in place of h." if settings.h is not None else ".")


def verdict_notes(fit: Fit, diagnosis: Diagnosis) -> tuple[list[str], list[Note]]:
    """Return each point's mark, and a note for each kind of doubt."""
    axis, points = fit.about.data.axis, fit.points
    # A point with no interval has its own note.
    exists = ~np.isnan(fit.intervals.se)
    reason = np.where(exists, diagnosis.reason, "")
    marks = np.array([_MARKS[word] for word in np.where(exists, diagnosis.verdict, "ok")])
    notes = [Note("CALIBRATED", CALIBRATED)] if fit.about.settings.interval == "calibrated" else []

    value = fit.intervals.value
    impossible = (value < fit.estimate.bounds[0]) | (value > fit.estimate.bounds[1])
    if notes and impossible.any():
        text = (
            f"The estimate at {name_points(axis, points, impossible)} is beyond the values that "
            f"{fit.about.data.names.y} can take, so its interval starts from the nearest one."
        )
        notes.append(Note("IMPOSSIBLE", text))

    def add(key: str, where: Mask, template: str) -> None:
        if where.any():
            text = template.replace("{where}", name_points(axis, points, where), 1)
            marked = f"{''.join(sorted(set(marks[where])))} {text}"
            notes.append(Note(key, marked, is_serious=key != "uncertain"))

    for place in np.unique(diagnosis.jump[reason == "jump"]):
        near = f"{axis.name} = {rough_labels(fit.about.data, np.array([place]))[0]}"
        add(
            f"jump {near}",
            diagnosis.jump == place,
            f"The estimates at {{where}} are near a jump or a very sharp turn, at about {near}. "
            "Fit each side of it apart, with subset=. For a jump at a known cutoff, use "
            "lpinf.rdrobust.",
        )
    add(
        "gap",
        reason == "gap",
        "There are no data near {where}, so the curve there is a guess. Evaluate where there are "
        "data, as the default points of grid='quantiles' do.",
    )
    add(
        "heap",
        reason == "heap",
        "Many rows share one value at or beside {where}. They are often a case apart, and the "
        "curve then has no slope there. Leave them out with subset=.",
    )
    biased = reason == "bias"
    lowest = diagnosis.predicted[biased].min(initial=1)
    text = f"Biased at {{where}}: predicted coverage is as low as {lowest:.0%}."
    add("bias", biased, text + advice(fit, {"bias"}))

    unsure = np.isin(reason, list(REASONS))
    why = ", or ".join(text for word, text in REASONS.items() if word in reason)
    cure = advice(fit, set(reason[unsure]))
    if unsure.sum() > 1 and np.sum(marks == "?") > exists.sum() / 2:
        marks[unsure] = ""
        share = f"{unsure.sum():,} of the {len(points):,}"
        text = f"{share} intervals may be somewhat short: {why}.{cure}"
        notes.append(Note("uncertain", text))
    else:
        add("uncertain", unsure, f"Coverage is uncertain at {{where}}: {why}.{cure}")
    return marks.tolist(), notes
