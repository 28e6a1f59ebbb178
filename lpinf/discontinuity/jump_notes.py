"""What a reader must know of a discontinuity, beside the notes that every fit has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpinf._causes import Cause
from lpinf.bandwidth.selectors import Bandwidths
from lpinf.discontinuity.confidence_set import AndersonRubinSet
from lpinf.discontinuity.cutoff_design import CutoffDesign
from lpinf.discontinuity.fuzzy import WEAK_F
from lpinf.discontinuity.jump_bandwidths import FEWEST_ROWS, has_mass_points
from lpinf.discontinuity.jump_fit import JumpFit, jumps_of
from lpinf.discontinuity.jump_verdicts import jump_verdict_notes
from lpinf.discontinuity.sides import SIDES
from lpinf.report.description import Description, Fit
from lpinf.report.fit_notes import copy_notes, hac_notes, serial_notes, singleton_notes
from lpinf.report.notes import (
    ArgumentWarning,
    BandwidthWarning,
    EstimationWarning,
    ExtrapolationWarning,
    MassPointsWarning,
    Note,
    call_notes,
    flag_notes,
    merge_notes,
)

# Standard errors that are too small by this factor take a 95% interval's coverage to 0.925.
_INFLATION = 1.1
# With so many degrees of freedom, a normal 95% interval covers 0.92.
_FEWEST_DOF = 10
_NAMES_SHOWN = 5


def design_notes(about: Description, design: CutoffDesign, widths: Bandwidths) -> list[Note]:
    """Return the notes on the rows, the arguments and the selection of the bandwidths."""
    sample, settings, x = design.variables.sample, design.settings, about.data.names.x
    notes = call_notes(widths.flags, sample.points[1:], about)
    if sample.values[sample.first_right] < sample.cutoff:
        text = f"Rows whose {x} is below the cutoff by rounding alone count as being at it."
        notes.append(Note("ROUNDING", text))
    if widths.name == "manual":
        return notes
    if sample.n < FEWEST_ROWS:
        text = f"With fewer than {FEWEST_ROWS} rows nothing is selected: h and b span the data."
        notes.append(Note("FEW_ROWS", text, BandwidthWarning))
    elif settings.check_mass_points and has_mass_points(sample):
        left, right = sample.side_distinct
        text = (
            f"Mass points: {x} has {left:,} distinct values on the left and {right:,} on the right"
        )
        if settings.adjust_mass_points or widths.name == "adaptive":
            notes.append(Note("REPEATED", f"{text}, and the selector allows for that."))
        else:
            notes.append(Note("REPEATED", f"{text}. Try masspoints='adjust'.", MassPointsWarning))
    if widths.at_cap.any():
        notes.append(Note("CAP", "h is held to the range of the data (bwrestrict)."))
    return notes


def _covariate_notes(fit: JumpFit) -> list[Note]:
    adjustment, names, notes = fit.adjustment, fit.about.data.names, []
    if adjustment is None:
        return []
    dropped = [names.controls[k] for k in np.flatnonzero(adjustment.dropped)]
    if dropped:
        more = f" and {len(dropped) - _NAMES_SHOWN:,} more" * (len(dropped) > _NAMES_SHOWN)
        text = (
            f"Dropped, as constant within h or collinear there with the polynomials in {names.x} "
            f"and the other covariates: {', '.join(dropped[:_NAMES_SHOWN])}{more}."
        )
        # It is no mistake that a factor lacks some of its levels near the cutoff.
        is_expected = all(name in names.dummies for name in dropped)
        notes.append(Note("COLLINEAR", text, None if is_expected else ArgumentWarning))
    if adjustment.inflation > _INFLATION:
        text = (
            "The standard errors take the coefficients of the covariates and effects as known. But "
            "these are many for the rows within h, or they change at the cutoff, so the errors may "
            f"be too small by a factor of about {adjustment.inflation:.2f}."
        )
        if fit.about.settings.interval == "calibrated":
            notes.append(Note("OVERFITTED", f"{text} The interval and the p-value allow for it."))
        else:
            text += " Use fewer of them."
            notes.append(Note("OVERFITTED", text, EstimationWarning, is_serious=True))
    return notes


def _cluster_notes(fit: JumpFit) -> list[Note]:
    both = fit.part
    if not fit.about.data.clusters:
        return []
    span, counts = both.estimator.span(both.points, np.maximum(both.widths.h, both.widths.b)), []
    for ids in fit.about.data.clusters:
        left, right = (
            np.bincount(ids.codes[start:stop], minlength=len(ids.levels)) > 0
            for start, stop in zip(span.start, span.stop, strict=True)
        )
        if np.any(left & right):
            counts.append(f"{np.sum(left & right):,} of {ids.name}")
    text = (
        f"Some clusters span the cutoff ({', '.join(counts)}), and their covariance between the "
        "sides is counted. The package rdrobust leaves it out."
    )
    return [Note("SPANNING", text)] if counts else []


def _gap_notes(fit: JumpFit) -> list[Note]:
    """Warn where most of a window is empty, as beside a hole that was cut around the cutoff."""
    gaps, h = fit.outcome.distance_to(1), fit.widths.h * fit.about.settings.smoother.kernel.support
    where = " or ".join(f"{gaps[k]:.3g} on the {SIDES[k]}" for k in np.flatnonzero(gaps > h / 2))
    text = (
        f"No rows are nearer to the cutoff than {where}, which is most of h, so the estimate is a "
        "long extrapolation. Check c, or give a wider h."
    )
    return [Note("GAP", text, ExtrapolationWarning, is_serious=True)] if where else []


def _dof_notes(fit: JumpFit) -> list[Note]:
    """Say where the standard error is too noisy for a normal critical value."""
    if fit.about.settings.use_t or not fit.estimate.variance[0] > 0:
        return []
    dof, n_ways = fit.estimate.dof()[0], len(fit.about.data.clusters)
    text = (
        f"Few {'clusters' if n_ways else 'rows'} carry the estimate: its standard error has about "
        f"{dof:.1f} degrees of freedom, so the interval is too short. Use use_t=True"
        + " with vce='cr2'"
        * (n_ways == 1)
    )
    return [Note("FEW_DOF", f"{text}.", is_serious=True)] if dof < _FEWEST_DOF else []


def anderson_rubin(fit: JumpFit, alpha: float) -> AndersonRubinSet:
    """Return the confidence set of a fuzzy design, under the fit's centering and distribution."""
    assert fit.ratio is not None
    return AndersonRubinSet(fit.ratio.anderson_rubin(fit.centering, alpha, fit.rule), alpha)


def _weak_notes(fit: JumpFit, alpha: float) -> list[Note]:
    if fit.ratio is None or not fit.is_weak:
        return []
    text = (
        f"The first stage is weak (F = {fit.ratio.first_stage_f:.2f}, below {WEAK_F:g}), so the "
        "effect's standard errors, p-values and intervals cannot be trusted. Report "
        f"anderson_rubin() instead. {anderson_rubin(fit, alpha)}."
    )
    return [Note("WEAK", text, EstimationWarning, is_serious=True)]


def _side_notes(fit: JumpFit) -> list[Note]:
    """Return the notes on each side's window, less those that say nothing of the jump."""
    if not (fit.part.flags or fit.estimate.flags):
        return []
    notes = []
    for name, side in zip(SIDES, fit.parts[::-1], strict=True):
        flags = dict(side.flags)
        flags.pop(Cause.ONE_WAY, None)
        # A whole side without noise is by design, as when nobody below the cutoff is treated.
        is_noisy = fit.estimate.variance[0] > 0
        if Cause.NO_VARIATION in flags and is_noisy and np.ptp(side.estimator.sample.y) == 0:
            del flags[Cause.NO_VARIATION]
        notes.append((name, flag_notes(flags, side.points, fit.about)))
    return merge_notes(notes) + flag_notes(fit.estimate.flags, fit.points[1:], fit.about)


def jump_warnings(fit: JumpFit, alpha: float) -> list[Note]:
    """Return the notes that a call raises as warnings; `alpha` is for an Anderson-Rubin set."""
    return [
        *_weak_notes(fit, alpha),
        # Each side's flags include those of the selector.
        *design_notes(fit.about, fit.design, replace(fit.widths, flags={})),
        *_gap_notes(fit),
        *_side_notes(fit),
        *copy_notes(fit),
        *hac_notes(fit),
        *singleton_notes(fit),
        *_covariate_notes(fit),
    ]


def jump_notes(fits: Sequence[JumpFit], alpha: float) -> list[Note]:
    """Return all the notes of one discontinuity, or of several groups' with one for each cause."""

    def of_one(fit: JumpFit) -> list[Note]:
        notes = jump_warnings(fit, alpha) + _dof_notes(fit) + _cluster_notes(fit)
        return notes + serial_notes(fit) + jump_verdict_notes(fit, alpha)

    return merge_notes((str(fit.about.label), of_one(fit)) for fit in fits)


def result_notes(fit: Fit, alpha: float) -> list[Note]:
    """Return the notes of one discontinuity, or of two and of their difference."""
    own = jump_verdict_notes(fit, alpha) if fit.groups else []
    labelled = [replace(note, text=f"({fit.about.label}) {note.text}") for note in own]
    return jump_notes(jumps_of(fit), alpha) + labelled
