"""A sample that is cut in two at a cutoff, and what a call asks of it.

An array of shape (2,) holds the left side, x < c, and then the right side, x >= c.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.bandwidth.settings import Settings
from lpinf.smoothing.sample import Sample

SIDES = ("left", "right")


@dataclass(frozen=True, eq=False)
class Side(Sample):
    """The rows on one side of a cutoff. Its pilot curve reaches the cutoff, though they may not."""

    cutoff: float = 0.0

    @property
    def domain(self) -> tuple[float, float]:
        """The stretch from the cutoff to the farthest row."""
        return min(self.cutoff, float(self.x[0])), max(self.cutoff, float(self.x[-1]))


@dataclass(frozen=True, eq=False)
class CutSample(Sample):
    """A sample in which no window crosses the cutoff.

    The two sides' boundary fits are then one batch of two windows, at `points`. The right side
    begins with the cell `first_right`.
    """

    cutoff: float = 0.0
    first_right: int = 0
    # If y is net of covariates, `Adjustment.inflation`.
    inflation: float = 1.0
    # As in rdrobust, so that a lattice is still one after a file has cut it to a dozen digits.
    equally_near = 2.0**-26
    keeps_spans = True

    @classmethod
    def of(cls, sample: Sample, cutoff: float) -> CutSample:
        """Cut a sample. A value that differs from the cutoff by rounding alone is at the cutoff."""
        first_right = sample.values.searchsorted(cutoff - sample.tolerance(np.abs(cutoff)))
        rows = {one.name: getattr(sample, one.name) for one in fields(Sample) if one.init}
        return cls(**rows, cutoff=cutoff, first_right=int(first_right))

    @cached_property
    def points(self) -> Floats:
        """The cutoff as each side sees it: the number just below it, and itself."""
        return np.array([np.nextafter(self.cutoff, -np.inf), self.cutoff])

    def cells_within(self, points: Floats, radius: Floats, closed: bool) -> tuple[Ints, Ints]:
        """Return the range of cells near each point that are on its side of the cutoff."""
        is_left, split = points < self.cutoff, self.first_right
        first, stop = super().cells_within(points, radius, closed)
        return np.where(is_left, np.minimum(first, split), split), np.where(is_left, split, stop)

    def is_smooth(self, first: Ints, last: Ints) -> Mask:
        """Tell which ranges of cells keep to one side."""
        return (first >= self.first_right) | (last < self.first_right)

    @cached_property
    def side_rows(self) -> tuple[slice, slice]:
        """The rows of each side."""
        split = int(self.starts[self.first_right])
        return slice(0, split), slice(split, self.n)

    def side(self, k: int) -> Side:
        """Return one side as a sample of its own, which shares this one's arrays where it can."""
        return self.derive(("side", k), lambda: self._side(k))

    def _side(self, k: int) -> Side:
        rows, split = self.side_rows[k], self.first_right
        first, stop = (split, len(self.values)) if k else (0, split)
        clusters, second = (
            None if codes is None else codes[rows]
            for codes in (self.clusters, self.second_clusters)
        )
        side = Side(
            self.x[rows],
            self.y[rows],
            self.y_origin,
            None if self.weights is None else self.weights[rows] / self.weights[rows].mean(),
            clusters,
            self.n_clusters,
            self.values[first:stop],
            self.starts[first : stop + 1] - rows.start,
            second,
            self.cutoff,
        ).with_response(self.y[rows])
        return replace(side, y_origin=side.y_origin + self.y_origin)

    @cached_property
    def side_sizes(self) -> Ints:
        """The number of rows on each side."""
        return np.diff(self.starts[[0, self.first_right, -1]])

    @property
    def side_distinct(self) -> Ints:
        """The number of distinct values of x on each side."""
        return np.array([self.first_right, len(self.values) - self.first_right])

    @cached_property
    def reach(self) -> Floats:
        """Each side's largest distance from the cutoff."""
        return np.abs(self.x[[0, -1]] - self.cutoff)

    def distance_to(self, k: int) -> Floats:
        """Return the distance to each side's k-th nearest distinct x, or else to its farthest."""
        cells = [self.first_right - k, self.first_right + k - 1]
        return np.abs(self.values.take(cells, mode="clip") - self.cutoff)


@dataclass(frozen=True)
class JumpSettings(Settings):
    """The checked arguments of `rdrobust`. `bwregul` is its ``scaleregul``, and `rho` 0 if absent.

    Its ``bwcheck`` counts distinct values and bounds the pilots alone, so it is `pilot_floor` here.
    """

    cutoff: float
    bwselect: str
    pilot_floor: int | None
    adjust_mass_points: bool
    bwrestrict: bool
    sharpbw: bool
    scalepar: float
    covs_drop: bool
    # Whether the summary has the row of the corrected estimate with the conventional error too.
    all_rows: bool
