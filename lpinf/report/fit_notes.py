"""All that a reader must be told of a fit. Every result takes its notes from here."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from lpinf._types import Mask
from lpinf.covariance.serial import (
    FEWEST_DATES,
    choose_filter,
    clear_correlation,
    correlation_in_other_order,
)
from lpinf.data.axis import period_name
from lpinf.report.description import Fit
from lpinf.report.notes import EstimationWarning, Note, call_notes, merge_notes

CONTROLS_SHOWN = 20


def _warning(key: str, text: str) -> Note:
    return Note(key, text, EstimationWarning, is_serious=True)


def _listed(names: Sequence[str], chosen: Mask) -> str:
    quoted = [repr(names[k]) for k in np.flatnonzero(chosen).tolist()]
    return ", ".join(quoted[:3]) + (f" and {len(quoted) - 3:,} more" if len(quoted) > 3 else "")


def of_groups(fits: Sequence[Fit], notes: Callable[[Fit], list[Note]]) -> list[Note]:
    """Return the notes of several groups' fits, with one for each cause."""
    return merge_notes((str(fit.about.label), notes(fit)) for fit in fits)


def fit_warnings(fit: Fit) -> list[Note]:
    """Return the notes that a call raises as warnings, among others that cost nothing."""
    notes = call_notes(fit.part.flags, fit.points, fit.about) + copy_notes(fit) + hac_notes(fit)
    return notes + _lone_notes(fit) + _moving_notes(fit, fit.about.settings.smoother.deriv > 0)


def sample_notes(fit: Fit) -> list[Note]:
    """Return the notes on a fit at its points, their predicted coverage aside."""
    if fit.groups:
        return level_notes(*fit.groups) + of_groups(fit.groups, sample_notes)
    data, smoother, notes = fit.about.data, fit.about.settings.smoother, []
    if data.names.controls:
        hidden = len(data.names.controls) - len(data.names.plain_controls[:CONTROLS_SHOWN])
        more = f" {hidden:,} more coefficients are in .controls." if hidden else ""
        notes.append(Note("CONTROLS", "The curve is at the sample mean of the controls." + more))
    if data.axis.is_time and smoother.deriv:
        other = " For another unit, use per='year' or the like." * (smoother.step == 1)
        notes.append(Note("PER", f"Derivatives are per {period_name(smoother.step)}.{other}"))
    return (
        notes + _mean_effect_notes(fit) + _effect_notes(fit) + fit_warnings(fit) + serial_notes(fit)
    )


def model_notes(fit: Fit, of_slopes: bool = True) -> list[Note]:
    """Return the notes that hold for every estimand of a fit, such as an average or a control."""
    notes = _effect_notes(fit) + hac_notes(fit) + _moving_notes(fit, of_slopes)
    return notes + serial_notes(fit) + ([] if of_slopes else _lone_notes(fit))


def level_notes(first: Fit, second: Fit) -> list[Note]:
    """Say if two curves stand at different levels of a factor or of an absorbed effect."""
    one, two = (
        {code: set(levels) for code, levels in data.design.levels.items()}
        | {effect.name: set(effect.levels) for effect in data.absorbed}
        for data in (first.about.data, second.about.data)
    )
    unlike = [name for name in one if one[name] != two[name]]
    if not unlike or first.about.settings.smoother.deriv:
        return []
    dropped = first.about.data.n_singletons + second.about.data.n_singletons
    text = (
        f"The two groups take different levels of {', '.join(unlike)}"
        f"{' once their singletons are dropped' * bool(dropped)}, so their difference "
        "includes the effects of those levels. If both can have the same ones, as with years, "
        "keep those with subset=."
    )
    return [_warning("LACKS_LEVELS", text)]


def copy_notes(fit: Fit) -> list[Note]:
    """Warn where copied rows hide the noise."""
    names = fit.about.data.names
    text = (
        f"Many rows are copies of each other in {names.x} and {names.y}. Nearest neighbours then "
        "hide the noise, and the standard errors are too small. If each copy is an observation, "
        "as under frequency weights, use vce='hc1'; if not, drop the copies, or use cluster=."
    )
    return [_warning("COPIES", text)] * fit.about.has_copies


def hac_notes(fit: Fit) -> list[Note]:
    """Warn where HAC has too few dates, or seems meant for an order of time other than x's."""
    data, sample, notes = fit.about.data, fit.part.estimator.sample, []
    if not fit.about.settings.covariance.serial:
        return []
    if len(sample.values) < 2 * FEWEST_DATES:
        text = (
            f"{data.names.x} has only {len(sample.values)} distinct values, too few for HAC to "
            "measure the errors' serial correlation, so the standard errors may be far too small."
        )
        notes.append(_warning("FEW_DATES", text))
    correlation = None if data.axis.is_time else correlation_in_other_order(sample, data.positions)
    if correlation is not None:
        text = (
            f"HAC allows for correlation along {data.names.x} alone, but the residuals are "
            f"correlated in the order of the rows ({correlation:.2f}), which is another. If that "
            "is time, cluster by blocks of time, such as years."
        )
        notes.append(_warning("ORDER", text))
    return notes


def serial_notes(fit: Fit) -> list[Note]:
    """Name a serial correlation that the standard errors ignore, or say how they allow for it."""
    sample, covariance = fit.part.estimator.sample, fit.about.settings.covariance
    if covariance.serial and covariance.lags is None and len(sample.values) >= FEWEST_DATES:
        r, lags = choose_filter(sample)
        return [
            Note("HAC", f"HAC removes an autocorrelation of {r:.2f}, and then takes lags={lags}.")
        ]
    if covariance.serial or sample.clusters is not None or not len(sample.y):
        return []
    correlation = clear_correlation(sample)
    if correlation is None:
        return []
    text = (
        f"The residuals show serial correlation along {fit.about.data.names.x} ({correlation:.2f} "
        f"between neighbours), so the standard errors are too "
        f"{'small' if correlation > 0 else 'large'}. Try vce='hac'."
    )
    return [Note("SERIAL", text, is_serious=True)]


def _lone_notes(fit: Fit) -> list[Note]:
    """Name the controls that have no standard error."""
    part, names = fit.part.estimator.linear_part, fit.about.data.names
    if part is None or not part.lone.any():
        return []
    unit, several = "row" if part.net.clusters is None else "cluster", part.lone.sum() > 1
    unit = f"value of {names.x}" if fit.about.settings.covariance.serial else unit
    text = (
        f"No standard error (NaN) for the control{'s' if several else ''} "
        f"{_listed(names.controls, part.lone)}: {'each' if several else 'it'} rests on a single "
        f"{unit}, whose error the residuals cannot show. Fixed effects that are of no interest can "
        "go in absorb=."
    )
    return [Note("LONE", text, EstimationWarning)]


def _moving_notes(fit: Fit, of_slopes: bool) -> list[Note]:
    """Name the controls and effects that cannot be held fixed while x moves."""
    part, names, notes = fit.part.estimator.linear_part, fit.about.data.names, []
    if part is None:
        return []
    controls, effects, interactions = part.moves_with_x
    labels = [*names.controls, *(effect.name for effect in part.effects)]
    if controls.any() or effects.any():
        text = (
            f"{_listed(labels, np.append(controls, effects))} is a function of {names.x}, so only "
            "smoothness tells it from the curve. Its coefficient takes up the curve's bias and can "
            "show a jump that is not there, and the curve, its slopes and its shape are net of it. "
            "Leave it out, or fit each side of a jump apart."
        )
        notes.append(_warning("FUNCTION_OF_X", text))
    if of_slopes and interactions.any():
        text = (
            f"{_listed(labels, interactions)} moves with {names.x} as an interaction does, and its "
            "slope is not in the curve's. For each group's own slope, leave it out and use by=."
        )
        notes.append(_warning("INTERACTION", text))
    return notes


def _mean_effect_notes(fit: Fit) -> list[Note]:
    """Say what the level means under fixed effects."""
    part = fit.part.estimator.linear_part
    if part is None or fit.about.settings.smoother.deriv or not (part.effects or part.sampled):
        return []
    aside = ", those of singletons aside" * bool(fit.about.data.n_singletons)
    text = f"The curve is at the mean of the fixed effects{aside}. " + (
        "Those within clusters count as sampled, so their spread is in its standard error."
        if part.sampled
        else "Its standard error takes them as given."
    )
    return [Note("EFFECTS", text)]


def singleton_notes(fit: Fit) -> list[Note]:
    """Count the rows that were dropped because the effects fit them exactly."""
    count = fit.about.data.n_singletons
    text = (
        f"Singletons are dropped: {count:,}. A row that is alone in a level of an effect says "
        "nothing of the curve."
    )
    return [Note("SINGLETONS", text)] if count else []


def _effect_notes(fit: Fit) -> list[Note]:
    """Say what of the linear part was left out, as the data cannot tell it."""
    part, data, notes = fit.part.estimator.linear_part, fit.about.data, singleton_notes(fit)
    if part is None:
        return []
    if count := part.regression.dummies.redundant:
        text = (
            f"Redundant levels among the fixed effects: {count:,}, since they fall into sets that "
            "no rows link, or lie within each other. They cost no degrees of freedom."
        )
        notes.append(Note("REDUNDANT", text))
    if part.regression.redundant.any():
        names = _listed(data.names.controls, part.regression.redundant)
        text = (
            f"Redundant columns are dropped: {names}. The other coefficients of their terms are "
            "measured against them."
        )
        notes.append(Note("REDUNDANT_COLUMNS", text))
    return notes
