"""The ten bandwidth selectors of rdrobust.

They are the plug-in stages of `lpinf.bandwidth`, with the two sides' terms added up: Calonico,
Cattaneo and Titiunik (2014), and Calonico, Cattaneo and Farrell (2020) for the rate of ``cer*``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lpinf._causes import Cause, raised
from lpinf._types import Floats
from lpinf.bandwidth.pilot_fits import PilotFits
from lpinf.bandwidth.selectors import Bandwidths, Fixed
from lpinf.bandwidth.settings import Selection
from lpinf.bandwidth.stage import Stage
from lpinf.discontinuity.covariates import NO_VARIATION, Variables
from lpinf.discontinuity.jump_adaptive import adaptive_h
from lpinf.discontinuity.sides import CutSample, JumpSettings
from lpinf.smoothing.spans import find_span

# The chains of which each selector takes the smaller of two, or the median of three.
_CHAINS = {
    "rd": ["rd"],
    "two": ["two"],
    "sum": ["sum"],
    "comb1": ["rd", "sum"],
    "comb2": ["rd", "sum", "two"],
}
PLUG_INS = [criterion + kind for criterion in ("mse", "cer") for kind in _CHAINS]
JUMP_SELECTORS = [*PLUG_INS, "adaptive"]
# With fewer rows than this, nothing is selected: both bandwidths are the larger reach.
FEWEST_ROWS = 20
# A distance times this takes in the value at that distance, under a kernel that ends at 0.
_JUST_BEYOND = 1 + 2.0**-26
# Where this share of a side's rows repeat a value of x, the pilots take in so many values.
_REPEATED_SHARE, _PILOT_VALUES = 0.2, 10


def has_mass_points(sample: CutSample) -> bool:
    """Tell whether a fifth or more of the rows of either side repeat a value of x."""
    return bool(max(1 - sample.side_distinct / sample.side_sizes) >= _REPEATED_SHARE)


def _spread(sample: CutSample) -> float:
    """Return min(sd, IQR / 1.349), with quartiles that invert the empirical distribution."""
    n, x = sample.n, sample.x
    lower, upper = ((x[(k * n - 1) // 4] + x[k * n // 4]) / 2 for k in (1, 3))
    return float(min(sample.sd, (upper - lower) / 1.349 or np.inf))


class _SideFits(PilotFits):
    """The pilot fits at the cutoff, on its two sides."""

    sample: CutSample

    def widen(self, h: Floats, degree: int) -> Floats:
        """Widen a side's window to a tenth beyond the last value of x that it needs."""
        short = find_span(self.sample, self.kernel, self.points, h).distinct <= degree
        if not np.count_nonzero(short):
            return h
        self.causes.add(Cause.WIDENED)
        needed = self.sample.distance_to(max(degree + 1, 2))
        return np.where(short, 1.1 * needed / self.kernel.support, h)


@dataclass(frozen=True)
class _StageInputs:
    """The column that a stage fits, and each side's V and C for it."""

    degree: int
    power: int
    fits: _SideFits
    variance: Floats
    constant: Floats

    def stage(self, kind: str, coefficient: Floats, penalty: Floats) -> Stage:
        """Return the stage of each side ("two"), of their difference ("rd") or of their sum.

        `coefficient` is each side's beta_(degree + 1), and `penalty` what is added to its square.
        """
        variance, bias = self.variance, self.constant * coefficient
        penalty = self.constant**2 * penalty
        if kind != "two":
            bias = bias + (-1 if kind == "rd" else 1) * bias[::-1]
            variance, penalty = variance + variance[::-1], penalty + penalty[::-1]
        return Stage(self.degree, self.power, self.fits.unit, variance, bias, penalty)


class JumpSelector:
    """The chain of bandwidths g, b and h, for any of the selectors.

    A stage(o, j, r, H) is `Stage` for coefficient j of a fit of degree o, with V and C from the
    fits at the variance pilot v, and beta_(o + 1) from those of degree r at H. Then

        g = stage(q + 1, q + 1, q + 2, each side's reach), unregularised and above the floor;
        b = stage(q, p + 1, q + 1, g);
        h = stage(p, deriv, q, b).
    """

    def __init__(self, variables: Variables, settings: JumpSettings) -> None:
        self.variables, self.settings, self.sample = variables, settings, variables.sample
        sample, smoother = self.sample, settings.smoother
        values = settings.pilot_floor
        if values is None and settings.adjust_mass_points and has_mass_points(sample):
            values = _PILOT_VALUES
        self.floor = np.zeros(2) if values is None else _JUST_BEYOND * sample.distance_to(values)
        self.cap = sample.reach if settings.bwrestrict else np.full(2, np.inf)
        count = len(sample.values) if settings.adjust_mass_points else sample.n
        reference = smoother.kernel.pilot_constant * _spread(sample) * count**-0.2
        self.v = np.full(2, max(min(reference, self.cap.max()), self.floor.max()))
        self.causes: set[Cause] = set()
        self._plain = self._fits(sample)
        self._chains: dict[str, tuple[Floats, Floats]] = {}

    def _fits(self, sample: CutSample) -> _SideFits:
        settings = self.settings
        fits = _SideFits(sample, settings.smoother.kernel, settings.covariance, sample.points)
        fits.causes = self.causes
        return fits

    def _columns(self, targets: Sequence[tuple[int, int]]) -> list[Floats] | None:
        """Return the column that each stage fits, or None if that is y itself in all of them.

        Each stage and side has its own coefficients of the covariates. A fuzzy design takes
        (y - t beta_y / beta_t) / beta_t, the linear form of each side's own ratio of coefficients.
        Where the treatment is constant on one side that does not exist, and y alone is used.
        """
        variables, t = self.variables, self.variables.treatment
        t = None if self.settings.sharpbw else t
        if t is None and not variables.has_covariates:
            return None
        responses = variables.responses[:, : 1 if t is None else 2]
        kernel, sizes = self.settings.smoother.kernel, self.sample.side_sizes
        sharp, fuzzy = [], []
        for degree, power in targets:
            v = self._plain.widen(self.v, degree)
            y, *treatment = variables.net_on_each_side(responses, kernel, v, degree).T
            sharp.append(y)
            if t is None:
                continue
            beta_y, beta_t = (self._coefficient(one, degree, power, v) for one in (y, *treatment))
            size = np.abs(beta_t) * (v / self.sample.range) ** power
            if np.all(size > NO_VARIATION * np.ptp(t)):
                ratio, divisor = np.repeat([beta_y / beta_t, beta_t], sizes, axis=1)
                fuzzy.append((y - ratio * treatment[0]) / divisor)
        return fuzzy if len(fuzzy) == len(targets) else sharp

    def _coefficient(self, column: Floats, degree: int, power: int, v: Floats) -> Floats:
        sample = self.sample.with_response(column)
        coefficient = self._fits(sample).coefficients([(degree, power)], v)[degree]
        return coefficient + sample.y_origin * (power == 0)

    @cached_property
    def _pilots(self) -> tuple[list[_StageInputs], Floats]:
        """What all chains share: the inputs for g, b and h, and each whole side's beta_(q + 2)."""
        p, q = self.settings.smoother.p, self.settings.smoother.q
        targets = [(q + 1, q + 1), (q, p + 1), (p, self.settings.smoother.deriv)]
        columns = self._columns(targets)
        if columns is None:
            shared = [(self._plain, targets)]
        else:
            samples = map(self.sample.with_response, columns)
            shared = [(self._fits(one), [t]) for one, t in zip(samples, targets, strict=True)]
        whole_sides = partial(
            shared[0][0].coefficient, q + 2, q + 2, _JUST_BEYOND * self.sample.reach, False
        )
        # The sums of highest degree come first, since they size the blocks for the rest.
        leading = whole_sides() if self.settings.covariance.neighbours else None
        inputs = []
        for fits, wanted in shared:
            terms = fits.constants(wanted, self.v, two_terms=False)
            inputs += [
                _StageInputs(o, j, fits, terms["variance", o], terms["bias", o]) for o, j in wanted
            ]
        return inputs, (leading or whole_sides())[0]

    def _chain(self, kind: str) -> tuple[Floats, Floats]:
        """Return h and b for the difference of the sides, for their sum, or for each."""
        if kind in self._chains:
            return self._chains[kind]
        (for_g, for_b, for_h), leading = self._pilots
        regul, q, cap, floor = self.settings.bwregul, self.settings.smoother.q, self.cap, self.floor
        if kind != "two":
            cap, floor = cap.max(), floor.max()

        def solve(stage: Stage) -> Floats:
            h = np.minimum(stage.bandwidth(self.v), cap)
            return np.where(np.isinf(h), self.sample.reach.max(), np.where(h > 0, h, self.v))

        def regularised(inputs: _StageInputs, degree: int, h_bias: Floats) -> Floats:
            beta, variance = inputs.fits.coefficient(degree, inputs.degree + 1, h_bias, regul > 0)
            return solve(inputs.stage(kind, beta, 3 * regul * variance))

        g = np.maximum(solve(for_g.stage(kind, leading, np.zeros(2))), floor)
        b = regularised(for_b, q + 1, g)
        self._chains[kind] = regularised(for_h, q, b), b
        return self._chains[kind]

    def _select(self, name: str) -> tuple[Floats, Floats]:
        sample, p = self.sample, self.settings.smoother.p
        if sample.n < FEWEST_ROWS:
            return np.full(2, sample.reach.max()), np.full(2, sample.reach.max())
        if name == "adaptive":
            h = np.full(2, adaptive_h(self.variables, self.settings))
            return h, h
        chains = np.sort([self._chain(kind) for kind in _CHAINS[name[3:]]], axis=0)
        h, b = chains[(len(chains) - 1) // 2]
        if name.startswith("cer"):
            h = h * sample.n_units ** (-p / ((p + 3) * (2 * p + 3)))
        return h, b

    def bandwidths(self, name: str) -> Bandwidths:
        """Return each side's h and b: the user's, or else those of the selector of this name.

        A selected bandwidth is widened if its window has too few distinct x for its fit.
        """
        asked, at_cap = self.settings, np.zeros(2, dtype=bool)
        if asked.h is None:
            h, b = self._select(name)
            at_cap = (h == self.cap) | (h == self.cap.max())
            h = self._plain.widen(h, asked.smoother.p)
        else:
            name, h, b = "manual", np.full(2, asked.h), np.full(2, asked.h)
        if asked.rho:
            b = h / asked.rho
        if asked.b is not None:
            b = np.full(2, asked.b)
        elif asked.h is None and not asked.rho:
            b = self._plain.widen(b, asked.smoother.q)
        selector, unknown = Fixed(name, Selection(h, b)), np.full(2, np.nan)
        flags = raised(dict.fromkeys(self.causes, True))
        return Bandwidths(name, selector, h, b, unknown, unknown, np.zeros(2, bool), at_cap, flags)
