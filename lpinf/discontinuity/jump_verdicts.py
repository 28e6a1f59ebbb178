"""The verdict on a discontinuity's interval, and the note that gives it."""

from __future__ import annotations

from lpinf.discontinuity.jump_fit import jumps_of
from lpinf.estimation.estimator import PointEstimate
from lpinf.inference.verdicts import diagnose
from lpinf.report.description import Fit
from lpinf.report.formatting import rough_labels
from lpinf.report.notes import Note
from lpinf.report.verdict_notes import REASONS, advice


def sides_of(fit: Fit) -> list[PointEstimate]:
    """Return the estimates of a discontinuity's two sides, or of a difference's four."""
    return [side for jump in jumps_of(fit) for side in jump.parts]


def jump_verdict_notes(fit: Fit, alpha: float) -> list[Note]:
    """Return a note if the verdict is not ok."""
    # An estimate with no standard error, or one of 0, has its own note.
    if not fit.estimate.variance[0] > 0:
        return []
    diagnosis, x = (
        diagnose(fit.estimate, sides_of(fit), fit.intervals, alpha),
        fit.about.data.names.x,
    )
    reason = str(diagnosis.reason[0])
    if reason == "jump":
        (place,) = rough_labels(fit.about.data, diagnosis.jump)
        text = (
            f"The curve seems to jump or turn very sharply at about {x} = {place} too, which is "
            "within the bandwidth. Check c, or keep to the rows short of it with subset=."
        )
    elif reason == "heap":
        text = (
            f"Many rows share one value of {x} at or beside the cutoff. They are often a case "
            "apart, and the curve then has no slope there. Leave them out with subset=."
        )
    elif reason == "bias":
        text = f"The estimate is biased: predicted coverage is {diagnosis.predicted[0]:.0%}."
        text += advice(fit, {reason})
    elif reason in REASONS:
        text = f"Coverage is uncertain: {REASONS[reason]}.{advice(fit, {reason})}"
    else:
        return []
    return [Note(f"verdict: {reason}", text, is_serious=reason not in REASONS)]
