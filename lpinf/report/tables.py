"""The content of summaries: the header's facts, the table of points, and the coverage notes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lpinf._checks import show
from lpinf._types import Floats
from lpinf.covariance.choice import name_of
from lpinf.data.axis import period_name
from lpinf.data.dataset import Dataset
from lpinf.data.panels import Labels
from lpinf.inference.intervals import Intervals
from lpinf.report.description import Description, Facts, Fit
from lpinf.report.fit_notes import CONTROLS_SHOWN, sample_notes
from lpinf.report.formatting import format_numbers, point_labels
from lpinf.report.layout import Grid, Layout
from lpinf.report.notes import Note
from lpinf.report.verdict_notes import verdict_notes

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

XNames = str | Sequence[str] | Mapping[str, str] | None
Rename = Callable[[Fit], Fit]
_LONGEST_HEADER = 16
_WHAT_TO_REPORT = {
    "rbc": "Report Corrected, with its Robust SE and interval; Estimate keeps its bias.",
    "us": "Report Estimate, with its Std. err. and interval, which ignore the bias.",
}


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text; got {show(value)}.")
    return value


def as_summary(layout: Layout, title: str | None = None) -> Summary:
    """Return a statsmodels Summary, whose slow import waits until now."""
    from lpinf.report.summary import TextSafeSummary

    return TextSafeSummary(
        layout if title is None else replace(layout, title=_text("title", title))
    )


def _new_names(data: Dataset, xname: XNames) -> dict[str, str]:
    """Return what to call x and the controls in the table, by their present names."""
    old = [data.names.x, *data.names.plain_controls]
    if isinstance(xname, Mapping):
        for name in (name for name in xname if name not in old):
            raise ValueError(f"xname renames {show(name)}, which is not among {show(old)}.")
        return {name: _text("xname", new) for name, new in xname.items()}
    if xname is None:
        return {}
    is_list = np.iterable(xname) and not isinstance(xname, str)
    given = [_text("xname", name) for name in (xname if is_list else [xname])]
    if len(given) not in (1, len(old)):
        raise ValueError(
            f"xname must be a name for {old[0]!r}, or a list with one for each of {show(old)}; "
            f"got {len(given)} names."
        )
    terms = [":".join(data.design.factors[code].name for code in t) for t in data.design.terms]
    bare = (name if name in terms else re.sub(r"\[[^:]*\]", "", name) for name in old[1:])
    places = [terms.index(name) for name in bare if name in terms]
    if len(given) > 1 and places != sorted(places):
        raise ValueError(
            f"The table lists {old}, which is not the formula's order, so a list of names could "
            f"be misread. Give xname as a mapping, such as {{{old[1]!r}: 'Its name'}}."
        )
    return dict(zip(old, given, strict=False))


def renamed(fit: Fit, yname: str | None, xname: XNames) -> Fit:
    """Return a fit under other names for y, for x and for the controls in the table."""
    about, old, new = fit.about, fit.about.data.names, _new_names(fit.about.data, xname)
    x, y = new.get(old.x, old.x), old.y if yname is None else _text("yname", yname)

    def rename(data: Dataset) -> Dataset:
        columns = [new.get(name, name) for name in data.names.controls]
        names = replace(data.names, y=y, x=x, controls=columns)
        return replace(data, names=names, axis=replace(data.axis, name=x))

    # The last of the variables is x. A density has no other.
    *response, (x_label, _) = about.variables
    if yname is not None and not response:
        raise ValueError("A density has no dependent variable for yname to name; use xname.")
    variables = [*((label, y) for label, _ in response), (x_label, x)]
    about = replace(about, variables=variables, datasets=tuple(map(rename, about.datasets)))
    groups = tuple(renamed(group, yname, x) for group in fit.groups)
    return replace(fit, about=about, groups=groups)


def data_facts(about: Description, n_dropped: int) -> Facts:
    """Return the facts about the variables and the rows."""
    names = about.data.names
    facts = [
        *about.variables,
        ("Observations", f"{about.nobs:,}"),
        ("Rows dropped", f"{n_dropped:,}"),
    ]
    if names.weights is not None:
        facts.append(("Weights", names.weights))
    for title, columns in (
        ("Clusters", [data.clusters for data in about.datasets]),
        ("Fixed effects", [data.absorbed for data in about.datasets]),
    ):
        counts = [f"{name} ({n:,})" for name, n in count_levels(columns).items()]
        facts += [(title, ", ".join(counts))] if counts else []
    if names.controls:
        facts.append(("Controls", str(len(names.controls))))
    dummies = {name: term for one in about.datasets for name, term in one.names.dummies.items()}
    facts += [("Dummies", f"{term} ({n:,})") for term, n in Counter(dummies.values()).items()]
    return facts + about.degrees


def count_levels(columns: Iterable[Sequence[Labels]]) -> dict[str, int]:
    """Return the number of levels of each column of labels, given those columns for each group."""
    return {
        first.name: first.levels.append([one.levels for one in others]).nunique()
        for first, *others in zip(*columns, strict=True)
    }


def per_period(about: Description) -> str:
    """Return the unit of a slope in time, such as " per year"; for another x, nothing."""
    return f" per {period_name(about.settings.smoother.step)}" if about.data.axis.is_time else ""


def estimand_rows(fit: Fit, word: str) -> dict[str, str]:
    """Return the rows of a side-by-side table that say what is estimated, such as a "slope"."""
    return {
        "Estimate of": f"difference in {word}" if fit.groups else word,
        "Bias-corrected": "Yes" if fit.centering == "rbc" else "No",
    }


def method_facts(fit: Fit, alpha: float) -> Facts:
    """Return the facts about the estimator and its intervals."""
    settings = fit.about.settings
    ratios = np.array([part.widths.h / part.widths.b for part in fit.parts])
    low, high = f"{ratios.min():.3g}", f"{ratios.max():.3g}"
    interval = "robust bias-corrected" if fit.centering == "rbc" else "conventional (US)"
    if settings.interval != "plain":
        interval = f"{settings.interval}, {fit.centering.upper()}"
    return [
        ("Kernel", settings.smoother.kernel.name),
        ("Bandwidth selector", fit.selector),
        ("rho = h/b", low if low == high else f"{low} to {high}"),
        ("Covariance", name_of(settings.covariance)),
        ("Interval", interval),
        ("Level", f"{100 * (1 - alpha):g}%, " + ("Student's t" if settings.use_t else "normal")),
    ]


def x_header(about: Description) -> str:
    """Return the header of the column of points; a long name stands among the facts alone."""
    name = about.data.names.x
    return name if len(name) <= _LONGEST_HEADER else "eval"


def interval_headers(alpha: float) -> list[str]:
    """Return the headers of an interval's two columns, as statsmodels writes them."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def points_table(fit: Fit, alpha: float) -> tuple[Grid, list[Note]]:
    """Return the table with a row for each point, and the notes on its marks."""
    about, estimates, centering = fit.about, fit.estimates, fit.centering
    limits, diagnosis = fit.intervals.limits(alpha / 2), fit.diagnose(alpha)
    marks, notes = verdict_notes(fit, diagnosis)
    se = {key: np.sqrt(estimate.variance) for key, estimate in estimates.items()}
    count = len(fit.points)
    # Estimates and limits are formatted together, so that they show the same decimals.
    levels = np.concatenate([estimates["us"].value, estimates["rbc"].value, *limits.T])
    texts = format_numbers(
        levels, np.concatenate([se["us"], se["rbc"], se[centering], se[centering]])
    )
    us, rbc, lower, upper = (texts[k * count : (k + 1) * count] for k in range(4))
    errors = format_numbers(np.concatenate([se["us"], se["rbc"]]), digits=3)
    columns = [(x_header(about), point_labels(about.data.axis, fit.points))]
    if len(fit.parts) == 1:
        h = format_numbers(fit.part.widths.h, digits=3)
        columns.append(("h (days)" if about.data.axis.is_time else "h", h))
    columns += [
        ("N", [str(size) for size in fit.size]),
        ("Estimate", us),
        ("Std. err.", errors[:count]),
        ("Corrected", rbc),
        ("Robust SE", errors[count:]),
    ]
    extra = fit.intervals.columns()
    if "bias_allowance" in extra:
        columns.append(("Allowance", format_numbers(extra["bias_allowance"], digits=3)))
    columns += zip(interval_headers(alpha), (lower, upper), strict=True)
    if any(marks):
        columns.append(("", marks))
    return Grid.of_columns(columns), [Note("REPORT", _WHAT_TO_REPORT[centering]), *notes]


def coefficients_grid(
    header: str,
    names: dict[int, str],
    intervals: Intervals,
    alpha: float,
    null: Floats | float = 0.0,
) -> Grid:
    """Return a table with a test and an interval for each estimate that `names` has a name for."""
    limits, t, rows = intervals.limits(alpha / 2), intervals.statistic(null), []
    pvalues = intervals.pvalues(null)
    for k, name in names.items():
        coef, *ends = format_numbers(
            np.append(intervals.value[k], limits[k]), np.full(3, intervals.se[k])
        )
        (error,) = format_numbers(intervals.se[k : k + 1], digits=3)
        rows.append([name, coef, error, f"{t[k]:.2f}", f"{pvalues[k]:.3f}", *ends])
    letter = "z" if intervals.dof is None else "t"
    return Grid(
        [header, "Coef.", "Std. err.", letter, f"P>|{letter}|", *interval_headers(alpha)], rows
    )


def sample_tables(fit: Fit, alpha: float) -> tuple[list[Grid], list[Note]]:
    """Return the tables of a fit's points and of one sample's controls, and all its notes."""
    (grid, verdicts), part = points_table(fit, alpha), fit.part.estimator.linear_part
    grids, names = [grid], fit.about.data.names
    if part is not None and names.plain_controls and not fit.groups:
        intervals = Intervals.of_controls(part, fit.about.settings.use_t)
        kept = np.flatnonzero(~part.regression.redundant).tolist()
        plain = [(k, names.controls[k]) for k in kept if names.controls[k] not in names.dummies]
        grids += [
            coefficients_grid("Control", dict(plain[:CONTROLS_SHOWN]), intervals, alpha)
        ] * bool(plain)
    return grids, sample_notes(fit) + verdicts
