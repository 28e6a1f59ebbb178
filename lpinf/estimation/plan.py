"""How a call's bandwidths are found, at its own points and later at others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpinf._types import Floats
from lpinf.bandwidth.choice import Bandwidths, finalise, given, select
from lpinf.bandwidth.protocol import BandwidthProblem, Selection, Selector, Settings
from lpinf.smoothing.sample import Sample


@dataclass(frozen=True)
class _Kept:
    """A global selector's answer, given again without the work."""

    name: str
    answer: Selection

    def select(self, problem: BandwidthProblem) -> Selection:
        return self.answer


@dataclass(frozen=True)
class BandwidthPlan:
    """A selector, and the user's own h and b, each one value or one for each point."""

    selector: Selector
    h: Floats | None
    b: Floats | None

    @property
    def extends_to_new_points(self) -> bool:
        """Whether bandwidths exist at points other than the call's own."""
        return all(width is None or np.ptp(width) == 0 for width in (self.h, self.b))

    def resolve(
        self, sample: Sample, settings: Settings, points: Floats
    ) -> tuple[Bandwidths, BandwidthPlan]:
        """Return the bandwidths, and the plan for other points, which keeps a global choice."""
        h, b = (
            None if width is None else np.resize(width, len(points)) for width in (self.h, self.b)
        )
        problem, later = BandwidthProblem(sample, settings, points, b), self
        if h is not None and (b is not None or settings.rho != 0):
            return finalise(problem, given(h), selected=False), later
        chosen = select(self.selector, problem)
        if chosen.is_global:
            first = (chosen.h, chosen.b, chosen.bias_constant, chosen.variance_constant)
            answer = Selection(*(float(values[0]) for values in first))
            later = replace(self, selector=_Kept(chosen.selector, answer))
        if h is not None:
            chosen = replace(given(h, chosen.b), flags=chosen.flags)
        return finalise(problem, chosen, selected=h is None), later
