"""From a dataset and checked arguments to a fitted discontinuity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from lpinf.bandwidth.selectors import Bandwidths
from lpinf.data.axis import period_name
from lpinf.data.dataset import Dataset
from lpinf.data.further import DataReference
from lpinf.discontinuity.covariates import Adjustment
from lpinf.discontinuity.cutoff_design import CutoffDesign, change_name
from lpinf.discontinuity.fuzzy import WEAK_F, Ratio
from lpinf.discontinuity.jump import Jump, estimate_jump
from lpinf.discontinuity.sides import CutSample, JumpSettings
from lpinf.estimation.checks import copies_hide_noise
from lpinf.estimation.estimator import PointEstimate
from lpinf.report.description import Description, Fit
from lpinf.smoothing.centering import Smoother


def quantity(data: Dataset, smoother: Smoother) -> str:
    """Return the words for what is estimated, such as "Jump in vote"."""
    names = data.names
    if names.treatment is not None:
        return f"Effect of {names.treatment} on {names.y}"
    per = f" (per {period_name(smoother.step)})" if smoother.deriv and data.axis.is_time else ""
    return f"{change_name(smoother.deriv).capitalize()} in {names.y}{per}"


def describe(data: Dataset, settings: JumpSettings, remarks: list[str]) -> Description:
    """Return the words for a design."""
    names, smoother = data.names, settings.smoother
    kind = "Sharp" if names.treatment is None else "Fuzzy"
    degrees = [("Degree p, bias degree q", f"{smoother.p}, {smoother.q}")]
    return Description(
        title=f"{kind} regression {'kink' if smoother.deriv == 1 else 'discontinuity'}",
        quantity=quantity(data, smoother),
        variables=[("Outcome", names.y), ("Running variable", names.x)],
        degrees=degrees + [("Derivative", str(smoother.deriv))] * (smoother.deriv > 0),
        datasets=(data,),
        settings=settings,
        remarks=remarks,
        safe_selector="adaptive",
    )


@dataclass(frozen=True, kw_only=True)
class JumpFit(Fit):
    """A fitted discontinuity. Its `parts` are the right side's estimate and the left's.

    Attributes
    ----------
    outcome
        The sample of y net of any covariates, without ``scalepar``.
    ratio
        What a fuzzy design has beside its estimates.
    table
        The user's data, from which a test of balance reads its covariates.
    """

    estimates: Mapping[str, Jump] = field()
    design: CutoffDesign
    outcome: CutSample
    adjustment: Adjustment | None
    ratio: Ratio | None
    table: DataReference = field(default_factory=DataReference)

    @property
    def part(self) -> PointEstimate:
        """The left side's estimate and the right's, as one batch on the whole sample."""
        return self.estimates[self.centering].both

    @property
    def widths(self) -> Bandwidths:
        """The left side's h and b, and then the right's."""
        return self.part.widths

    @property
    def is_weak(self) -> bool:
        """Whether the design is fuzzy, with a weak first stage."""
        return self.ratio is not None and self.ratio.first_stage_f < WEAK_F

    def sharp(self, of_treatment: bool) -> JumpFit:
        """Return the sharp design for y or the treatment, at the same bandwidths and unscaled."""
        data, settings = self.about.data, replace(self.design.settings, scalepar=1)
        names = replace(data.names, treatment=None)
        if of_treatment:
            assert self.ratio is not None
            assert data.treatment is not None
            data = replace(data, sample=data.sample.with_response(data.treatment))
            sample, estimates = self.ratio.treatment, self.ratio.first_stage
            names = replace(names, y=str(data.names.treatment))
        else:
            sample, estimates = self.outcome, estimate_jump(self.outcome, settings, self.widths)
        data = replace(data, names=names, treatment=None)
        about = replace(describe(data, settings, self.about.remarks), label=self.about.label)
        design = replace(self.design, data=data, settings=settings)
        return replace(
            self, about=about, estimates=estimates, design=design, outcome=sample, ratio=None
        )


def fit_jump(data: Dataset, settings: JumpSettings, remarks: list[str]) -> JumpFit:
    """Select the bandwidths, take out any covariates, and estimate. The caller warns."""
    design = CutoffDesign.of(data, settings)
    (widths,) = design.bandwidths([settings.bwselect])
    design.check_windows(widths)
    adjustment, outcome, t = design.adjust(widths), design.variables.sample, data.treatment
    if adjustment is not None:
        outcome = replace(
            outcome.with_response(adjustment.net[:, 0]), inflation=adjustment.inflation
        )
        t = None if t is None else adjustment.net[:, 1]
    scale = settings.scalepar
    scaled = outcome if scale == 1 else outcome.with_response(scale * outcome.y)
    if t is None:
        ratio, estimates = None, estimate_jump(scaled, settings, widths)
    else:
        treatment = outcome.with_response(t)
        ratio = Ratio(scaled, treatment, estimate_jump(treatment, settings, widths))
        for centering in {"us", ratio.base("rbc")}:
            design.check_first_stage(ratio.first_stage[centering], t, adjustment)
        estimates = ratio.estimates
    about = describe(data, settings, remarks)
    return JumpFit(
        about=replace(about, has_copies=copies_hide_noise(estimates["rbc"].both)),
        estimates=estimates,
        centering="rbc",
        model=None,
        design=design,
        outcome=outcome,
        adjustment=adjustment,
        ratio=ratio,
    )


def jumps_of(fit: Fit) -> list[JumpFit]:
    """Return a discontinuity itself, or the two of a difference."""
    return [one for one in fit.groups or [fit] if isinstance(one, JumpFit)]
