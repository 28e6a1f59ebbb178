"""A dataset cut in two, and the reasons for which a discontinuity cannot be estimated from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.bandwidth.selectors import Bandwidths
from lpinf.data.dataset import Dataset
from lpinf.discontinuity.covariates import NO_VARIATION, Adjustment, Variables
from lpinf.discontinuity.jump import Jump
from lpinf.discontinuity.jump_bandwidths import FEWEST_ROWS, JumpSelector
from lpinf.discontinuity.sides import SIDES, CutSample, JumpSettings
from lpinf.models.local_poly import check_units
from lpinf.report.formatting import point_labels
from lpinf.smoothing.spans import find_span


def change_name(deriv: int) -> str:
    """Return the word for a discontinuity in a derivative."""
    return {0: "jump", 1: "kink"}.get(deriv, f"jump in derivative {deriv}")


@dataclass(frozen=True)
class CutoffDesign:
    """A dataset that is cut in two, with the user's names for whatever it must refuse."""

    data: Dataset
    settings: JumpSettings
    variables: Variables

    @classmethod
    def of(cls, data: Dataset, settings: JumpSettings) -> CutoffDesign:
        """Cut the data, unless a side is empty or the treatment is constant."""
        sample, names = CutSample.of(data.sample, settings.cutoff), data.names
        if not 0 < sample.first_right < len(sample.values):
            c, low, high = (
                point_labels(data.axis, np.array([x]))[0]
                for x in (sample.cutoff, *sample.x[[0, -1]])
            )
            raise ValueError(
                f"The cutoff c={c} is outside the data: {names.x!r} runs from {low} to {high} in "
                "the rows used. Some rows must be below c, and some at or above it."
            )
        check_units(data, settings.smoother)
        if data.treatment is not None and np.ptp(data.treatment) == 0:
            raise ValueError(
                f"The treatment {names.treatment!r} does not vary: it is {data.treatment[0]:g} in "
                "all the rows used. For a sharp design, leave out fuzzy=."
            )
        means = np.zeros(0) if data.controls is None else np.asarray(data.control_means)
        return cls(
            data, settings, Variables(sample, data.treatment, data.columns, means, data.effects)
        )

    def bandwidths(self, names: list[str]) -> list[Bandwidths]:
        """Return the user's bandwidths or those of each selector, if the data allow their fits."""
        sample, smoother = self.variables.sample, self.settings.smoother
        selects = self.settings.h is None and sample.n >= FEWEST_ROWS
        needs = [("the bias correction", smoother.q + 1, "Lower p, or find more data.")]
        needs += [("selecting a bandwidth", smoother.q + 3, "Give h, or lower p.")] * selects
        for purpose, needed, cure in needs:
            if sample.side_distinct.min() < needed:
                raise ValueError(
                    f"{self._distinct(sample.side_distinct)}, but with p={smoother.p} and "
                    f"q={smoother.q} {purpose} needs {needed}. {cure}"
                )
        selector = JumpSelector(self.variables, self.settings)
        return [selector.bandwidths(name) for name in names]

    def _distinct(self, counts: Ints) -> str:
        values = "1 distinct value" if counts.min() == 1 else f"{counts.min()} distinct values"
        return f"{self.data.names.x!r} has {values} on the {SIDES[counts.argmin()]} of the cutoff"

    def check_windows(self, widths: Bandwidths) -> None:
        """Refuse a given bandwidth whose window cannot determine its polynomial."""
        sample, smoother = self.variables.sample, self.settings.smoother
        for name, width, degree in (("h", widths.h, smoother.p), ("b", widths.b, smoother.q)):
            counts = find_span(sample, smoother.kernel, sample.points, width).distinct
            if counts.min() <= degree:
                raise ValueError(
                    f"Within {name}={width[counts.argmin()]:g} {self._distinct(counts)}, but a fit "
                    f"of degree {degree} needs {degree + 1}. Widen {name}, or lower p."
                )

    def adjust(self, widths: Bandwidths) -> Adjustment | None:
        """Fit any covariates and effects at h, unless they stand in for the treatment."""
        if not self.variables.has_covariates:
            return None
        adjustment = self.variables.adjust(self.settings.smoother, widths.h)
        if adjustment.confounders is not None:
            raise self._is_the_treatment(adjustment.confounders, widths.h)
        if adjustment.explains_outcome:
            raise ValueError(
                f"The covariates and effects explain {self.data.names.y!r} exactly within h, so "
                "nothing is left to jump. Leave out any that are the outcome, or were made from it."
            )
        if adjustment.dropped.any() and not self.settings.covs_drop:
            name = self.data.names.controls[adjustment.dropped.argmax()]
            raise ValueError(
                f"The covariate {name!r} is collinear within h with the polynomials in "
                f"{self.data.names.x!r} and the other covariates. Leave it out, or use "
                "covs_drop=True."
            )
        return adjustment

    def _is_the_treatment(self, covariates: Mask, h: Floats) -> ValueError:
        names = self.data.names
        cause = (
            f"within h={h.max():.4g}, alone or with the other covariates and the polynomials in "
            f"{names.x!r}, so the two cannot be told apart."
        )
        wider = f"or, if {names.x!r} has few values within h, give a wider one."
        if covariates.any():
            name = names.controls[np.flatnonzero(covariates)[-1]]
            name = names.dummies.get(name, name)
            return ValueError(
                f"The covariate {name!r} is the treatment {cause} Leave it out {wider}"
            )
        effects = " and ".join(repr(effect.name) for effect in self.data.effects)
        return ValueError(
            f"The effects of {effects} take in the treatment {cause} Absorb effects whose levels "
            f"have rows on both sides {wider}"
        )

    def check_first_stage(self, jump: Jump, net: Floats, adjustment: Adjustment | None) -> None:
        """Refuse a first stage that is 0 but for rounding; `net` is the adjusted treatment."""
        sample, smoother = self.variables.sample, self.settings.smoother
        t = self.variables.treatment
        assert t is not None
        h, rounding = np.minimum(jump.both.widths.h, sample.reach), NO_VARIATION * np.ptp(t)
        if not abs(jump.value[0]) * (h.max() / smoother.step) ** smoother.deriv <= rounding:
            return
        span = find_span(sample, smoother.kernel, sample.points, jump.both.widths.h)
        window, name = slice(span.start[0], span.stop[1]), self.data.names.treatment
        if np.ptp(t[window]) == 0:
            raise ValueError(f"The treatment {name!r} does not vary within h of the cutoff.")
        if adjustment is not None and np.ptp(net[window]) <= rounding:
            sizes = np.abs(adjustment.coefficients[:, 1]) * self.variables.covariates[window].std(0)
            largest = (sizes > rounding) & (sizes == sizes.max(initial=0))
            raise self._is_the_treatment(largest, jump.both.widths.h)
        raise ValueError(
            f"The treatment {name!r} has no {change_name(smoother.deriv)} at all at the cutoff, so "
            "there is nothing to divide by. Check fuzzy=, c= and deriv=."
        )
