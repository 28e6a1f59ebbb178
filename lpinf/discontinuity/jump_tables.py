"""The content of a discontinuity's summaries and frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpinf.bandwidth.selectors import Bandwidths
from lpinf.covariance.choice import name_of
from lpinf.discontinuity.cutoff_design import CutoffDesign, change_name
from lpinf.discontinuity.jump_fit import JumpFit, jumps_of, quantity
from lpinf.discontinuity.jump_notes import jump_notes, result_notes
from lpinf.discontinuity.sides import SIDES
from lpinf.report import tables
from lpinf.report.description import Description, Facts, Fit
from lpinf.report.formatting import format_numbers, point_labels
from lpinf.report.layout import Grid, Layout
from lpinf.report.verdict_notes import CALIBRATED
from lpinf.smoothing.centering import CENTERINGS
from lpinf.smoothing.spans import find_span


def window_columns(design: CutoffDesign, widths: Bandwidths) -> dict[str, float]:
    """Return each side's h, its b, and its number of rows within h, under the frames' names."""
    sample = design.variables.sample
    sizes = find_span(sample, design.settings.smoother.kernel, sample.points, widths.h).size
    pairs = {"h": widths.h.tolist(), "b": widths.b.tolist(), "n": sizes.tolist()}
    return {
        f"{name}_{side}": pair[k] for name, pair in pairs.items() for k, side in enumerate(SIDES)
    }


def design_facts(about: Description, design: CutoffDesign, n_dropped: int) -> Facts:
    """Return the facts about the variables, the rows, the kernel and the covariance."""
    data, settings = about.data, design.settings
    facts = [
        ("Covariates" if label == "Controls" else label, value)
        for label, value in tables.data_facts(about, n_dropped)
    ]
    facts.insert(2, ("Cutoff", point_labels(data.axis, np.array([settings.cutoff]))[0]))
    if data.names.treatment is not None:
        facts.insert(1, ("Treatment", data.names.treatment))
    facts += [("Scaled by", f"{settings.scalepar:g}")] * (settings.scalepar != 1)
    facts += [("Unit of h and b", "days")] * data.axis.is_time
    return [
        *facts,
        ("Kernel", settings.smoother.kernel.name),
        ("Covariance", name_of(settings.covariance)),
    ]


def fit_facts(fits: Sequence[JumpFit], n_dropped: int, alpha: float) -> Facts:
    """Return the facts of one fit, or of the groups of one call."""
    about = replace(fits[0].about, datasets=tuple(fit.about.data for fit in fits))
    level = f"{100 * (1 - alpha):g}%, " + ("Student's t" if about.settings.use_t else "normal")
    facts = design_facts(about, fits[0].design, n_dropped)
    facts.append(("Bandwidth selector", fits[0].widths.name))
    facts += [("Interval", "calibrated")] * (about.settings.interval == "calibrated")
    return [*facts, ("Level", level)]


def windows_grid(header: str, labels: Sequence[str], windows: Sequence[dict[str, float]]) -> Grid:
    """Return a table with a row of `window_columns` for each selector or group."""
    values = np.array([list(one.values()) for one in windows])
    widths = np.reshape(format_numbers(values[:, :4].ravel()), (-1, 4)).tolist()
    rows = [
        [label, *texts, *(f"{size:,.0f}" for size in sizes)]
        for label, texts, sizes in zip(labels, widths, values[:, 4:], strict=True)
    ]
    return Grid([header, *(name.replace("_", " ") for name in windows[0])], rows)


def estimand(about: Description) -> str:
    """Return a few words for what a design estimates, such as "fuzzy kink"."""
    deriv = about.settings.smoother.deriv
    word = change_name(deriv) + tables.per_period(about) * (deriv > 0)
    return word if about.data.names.treatment is None else f"fuzzy {word}"


def specification(fit: Fit) -> dict[str, str]:
    """Return a side-by-side table's rows on a discontinuity; for a difference, on both groups'."""
    jumps, about = jumps_of(fit), fit.about
    windows = [window_columns(one.design, one.widths) for one in jumps]
    # A bandwidth that the two sides share stands once.
    widths = (dict.fromkeys(format_numbers(one.widths.h, digits=3)) for one in jumps)
    unit, settings = " (days)" * about.data.axis.is_time, jumps[0].design.settings
    return {
        **tables.estimand_rows(fit, estimand(about)),
        "Cutoff": point_labels(about.data.axis, np.array([settings.cutoff]))[0],
        "Degree p": str(settings.smoother.p),
        "Kernel": settings.smoother.kernel.name,
        "Weights": about.data.names.weights or "No",
        "Scaled by": f"{settings.scalepar:g}",
        "First-stage F": "; ".join(f"{one.ratio.first_stage_f:.1f}" for one in jumps if one.ratio),
        f"Bandwidth{unit}": "; ".join(", ".join(sides) for sides in widths),
        "Within bandwidth": f"{sum(one['n_left'] + one['n_right'] for one in windows):,}",
    }


def _sides_grid(fit: JumpFit) -> Grid:
    """Return the table of each side's rows and bandwidths."""
    sample, windows = fit.outcome, window_columns(fit.design, fit.widths)
    widths = format_numbers(np.append(fit.widths.h, fit.widths.b))
    rows = [
        [f"{side.capitalize()} of the cutoff", f"{n:,}", f"{windows[f'n_{side}']:,}", h, b]
        for side, n, h, b in zip(SIDES, sample.side_sizes, widths[:2], widths[2:], strict=True)
    ]
    return Grid(["", "Observations", "Within h", "Bandwidth h", "Bias bandwidth b"], rows)


def _estimates_grid(caption: str, fit: Fit, alpha: float) -> Grid:
    """Return the conventional row and the robust one, and between them that of ``all``."""
    us, rbc = (fit.rule(fit.estimates[centering]) for centering in CENTERINGS)
    rows = {"Conventional": us}
    if jumps_of(fit)[0].design.settings.all_rows:
        rows["Bias-corrected"] = replace(us, value=rbc.value)
    rows["Robust bias-corrected"] = rbc
    grids = [tables.coefficients_grid("", {0: name}, one, alpha) for name, one in rows.items()]
    headers, cells = list(grids[0].headers), [list(grid.rows[0]) for grid in grids]
    if fit.about.settings.interval == "calibrated":
        headers.insert(3, "Allowance")
        for row, one in zip(cells, rows.values(), strict=True):
            row[3:3] = format_numbers(one.columns()["bias_allowance"], digits=3)
    return Grid(headers, cells, caption)


def _centre_line(grid: Grid, fit: Fit) -> str:
    """Say which row of an `_estimates_grid` the result's attributes give."""
    us, rbc = grid.rows[0][1], grid.rows[-1][1]
    if fit.about.settings.interval == "calibrated":
        row = "conventional" if fit.centering == "us" else "robust"
        return f"params and conf_int() give the {row} row. {CALIBRATED}"
    if fit.centering == "us":
        return (
            "params and conf_int() give the conventional row. Its interval is centred on the "
            f"conventional estimate, {us}, and makes no allowance for bias."
        )
    return (
        "params and conf_int() give the robust row. Its interval is centred on the bias-corrected "
        f"estimate, {rbc}, and not on the conventional one, {us} (us.params)."
    )


def _jump_grids(fit: JumpFit, alpha: float, suffix: str = "") -> list[Grid]:
    """Return the table of the estimates, and in a fuzzy design that of the first stage."""
    smoother = fit.about.settings.smoother
    grids = [_estimates_grid(quantity(fit.about.data, smoother) + suffix, fit, alpha)]
    if fit.ratio is not None:
        first = fit.sharp(of_treatment=True)
        caption = f"First stage: {first.about.quantity[0].lower()}{first.about.quantity[1:]}"
        grids.append(_estimates_grid(caption + suffix, first, alpha))
    return grids


def groups_layout(fits: Sequence[JumpFit], n_dropped: int, alpha: float) -> Layout:
    """Return a summary's content for several groups, with a table of bandwidths for all."""
    labels = [str(fit.about.label) for fit in fits]
    grids = [windows_grid("Group", labels, [window_columns(f.design, f.widths) for f in fits])]
    for label, fit in zip(labels, fits, strict=True):
        grids += _jump_grids(fit, alpha, f", {label}")
    lines = [note.text for note in jump_notes(fits, alpha)]
    return Layout(
        f"{fits[0].about.title} by group", fit_facts(fits, n_dropped, alpha), grids, lines
    )


def fit_layout(fit: Fit, alpha: float) -> Layout:
    """Return a summary's content for one discontinuity, or for the difference of two."""
    about, jumps = fit.about, jumps_of(fit)
    notes = [note.text for note in result_notes(fit, alpha)]
    if fit.groups:
        layout = groups_layout(jumps, about.n_dropped, alpha)
        grid = _estimates_grid(f"Difference: {about.label}", fit, alpha)
        lines = [_centre_line(grid, fit), *notes]
        return replace(layout, grids=[*layout.grids, grid], notes=lines)
    grids = [_sides_grid(jumps[0]), *_jump_grids(jumps[0], alpha)]
    lines = [_centre_line(grids[1], fit), *notes]
    title = ": ".join(filter(None, [about.title, about.label]))
    return Layout(title, fit_facts(jumps, about.n_dropped, alpha), grids, lines)
