"""The content of summaries: the header's facts, the table of points, and the coverage notes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lpinf._types import Floats
from lpinf.covariance.choice import name_of
from lpinf.estimation.estimates import Estimates
from lpinf.report.description import Description
from lpinf.report.formatting import format_numbers, name_points, point_labels
from lpinf.report.layout import Grid
from lpinf.report.notes import Note

_MARKS = {"ok": "", "uncertain": "?", "biased": "!"}
_LONGEST_HEADER = 16


def covariance_name(about: Description) -> str:
    """Return the name of the covariance estimator."""
    if about.is_density:
        return "HC0" if about.data.sample.clusters is None else "CR1"
    return name_of(about.settings.covariance)


def data_facts(about: Description, nobs: int, n_dropped: int) -> list[tuple[str, str]]:
    """Return the facts about the variables and the rows."""
    names, sample = about.data.names, about.data.sample
    facts = [] if about.is_density else [("Dep. variable", names.y)]
    facts += [
        ("Variable" if about.is_density else "Smoothed over", names.x),
        ("Observations", f"{nobs:,}"),
        ("Rows dropped", f"{n_dropped:,}"),
    ]
    if names.weights is not None:
        facts.append(("Weights", names.weights))
    if sample.clusters is not None:
        # The count would be one group's where groups are joined.
        count = f" ({len(np.unique(sample.clusters)):,})" if nobs == sample.n else ""
        facts.append(("Clusters", f"{names.cluster}{count}"))
    if names.controls:
        facts.append(("Controls", str(len(names.controls))))
    if not about.is_density:
        smoother = about.settings.smoother
        facts += [
            ("Degree p, bias degree q", f"{smoother.p}, {smoother.p + 1}"),
            ("Derivative", str(smoother.deriv)),
        ]
    return facts


def method_facts(
    about: Description, estimates: Estimates, centering: str, alpha: float
) -> list[tuple[str, str]]:
    """Return the facts about the estimator and its intervals."""
    ratios = estimates.h / estimates.b
    low, high = f"{ratios.min():.3g}", f"{ratios.max():.3g}"
    facts = [
        ("Kernel", about.settings.smoother.kernel.name),
        ("Bandwidth selector", about.selector),
    ]
    if np.isfinite(ratios).all():
        facts.append(("rho = h/b", low if low == high else f"{low} to {high}"))
    return [
        *facts,
        ("Covariance", covariance_name(about)),
        ("Interval", "robust bias-corrected" if centering == "rbc" else "conventional (US)"),
        ("Level", f"{100 * (1 - alpha):g}%, " + ("Student's t" if about.use_t else "normal")),
    ]


def x_header(about: Description) -> str:
    """Return the header of the column of points; a long name stands among the facts alone."""
    name = about.data.names.x
    return name if len(name) <= _LONGEST_HEADER else "eval"


def interval_headers(alpha: float) -> list[str]:
    """Return the headers of an interval's two columns, as statsmodels writes them."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def points_grid(
    about: Description,
    estimates: Estimates,
    centering: str,
    limits: Floats,
    alpha: float,
    verdict: NDArray[np.str_] | None = None,
) -> Grid:
    """Return the table with a row for each point."""
    se = {key: np.sqrt(variance) for key, variance in estimates.variance.items()}
    count = len(estimates.points)
    # Estimates and limits are formatted together, so that they show the same decimals.
    levels = np.concatenate([estimates.value["us"], estimates.value["rbc"], *limits.T])
    texts = format_numbers(
        levels, np.concatenate([se["us"], se["rbc"], se[centering], se[centering]])
    )
    us, rbc, lower, upper = (texts[k * count : (k + 1) * count] for k in range(4))
    errors = format_numbers(np.concatenate([se["us"], se["rbc"]]), digits=3)
    columns = [(x_header(about), point_labels(about.data.axis, estimates.points))]
    if np.isfinite(estimates.h).all():
        columns.append(
            ("h (days)" if about.data.axis.is_time else "h", format_numbers(estimates.h, digits=3))
        )
    columns += [
        ("N", [str(size) for size in estimates.size]),
        ("Estimate", us),
        ("Std. err.", errors[:count]),
        ("Corrected", rbc),
        ("Robust SE", errors[count:]),
        *zip(interval_headers(alpha), (lower, upper), strict=True),
    ]
    if verdict is not None and np.any(verdict != "ok"):
        columns.append(("", [_MARKS[word] for word in verdict]))
    return Grid(
        [header for header, _ in columns],
        [list(row) for row in zip(*(c for _, c in columns), strict=True)],
    )


def coverage_notes(
    about: Description, points: Floats, verdict: NDArray[np.str_], predicted: Floats
) -> list[Note]:
    """Return a line for each kind of interval that is in doubt, with what to try."""
    notes = []
    best_tried = about.selector == "ce-dpi"
    for word, mark in _MARKS.items():
        where = verdict == word
        if not mark or not where.any():
            continue
        place = name_points(about.data.axis, points, where)
        if word == "biased":
            text = (
                f"Biased at {place}: predicted coverage is as low as {predicted[where].min():.0%}."
            )
            cure = "The curve may jump or turn sharply there; try a smaller bwcheck."
        else:
            text = (
                f"Coverage is uncertain at {place}: the window is small, or a bias cannot be "
                "ruled out."
            )
            cure = "The data are too sparse there for a reliable interval."
        notes.append(
            Note(word, f"{mark} {text} " + (cure if best_tried else "Try bwselect='ce-dpi'."))
        )
    return notes
