"""The running variable folded at the cutoff, so that each value meets its mirror image.

With u the distance from the fold and s = 1 on the right, E[s | u] is f(c + u) over
f(c + u) + f(c - u). At u = 0 that is one half, unless the density f jumps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.discontinuity.sides import CutSample
from lpinf.smoothing.sample import Sample

# The values on each side from which the spacing of x is judged.
_NEAR = 15
# x is on a lattice if this share of those gaps are so nearly alike, as those of months are.
_EVEN_SHARE, _EVEN_WITHIN = 0.6, 0.2
# Between values with so many units, none is empty by chance. A gap there is one like a weekend.
_FILLED = 5
# If this share of the rows are on a lattice, the others are strays, like a half mark or an average.
_LATTICE_SHARE = 0.75
# A heap exceeds the counts beside it by this factor, and by so many standard errors.
_HEAP_FACTOR, _HEAP_Z = 1.1, 3.5
# Counts are uneven if their second differences are this many times as large as chance makes them.
_UNEVEN = 1.75


class FoldedSample(Sample):
    """Rows in the order of u. Its pilot curve reaches the fold, which those of a lattice do not."""

    @property
    def domain(self) -> tuple[float, float]:
        """The stretch from the fold to the farthest row."""
        return 0.0, float(self.x[-1])


def _near(sample: CutSample) -> slice:
    return slice(max(sample.first_right - _NEAR, 0), sample.first_right + _NEAR)


def _near_gaps(sample: CutSample) -> Floats:
    """Return the gaps between values of x near the cutoff, but for the one across it."""
    return np.delete(np.diff(sample.values[_near(sample)]), min(sample.first_right, _NEAR) - 1)


def _even_step(gaps: Floats) -> float | None:
    """Return the typical gap, if most are like it or, as under a logarithm, like the next."""
    step = float(np.median(gaps))
    shares = (np.mean(np.abs(r - 1) < _EVEN_WITHIN) for r in (gaps / step, gaps[1:] / gaps[:-1]))
    return step if max(shares) >= _EVEN_SHARE else None


def _lattice_step(gaps: Floats) -> float | None:
    """Return the spacing of a lattice: one that is mostly filled, or else an exact one."""
    steps = gaps / gaps.min()
    is_exact = np.allclose(steps, steps.round(), rtol=0, atol=0.02)
    return float(gaps.min()) if is_exact else _even_step(gaps)


def _gather_strays(sample: CutSample) -> CutSample:
    """Move each row between two neighbours of a lattice to the lower, but not across the cutoff.

    Left alone, a stray would count as one more value of the lattice, and a nearly empty one.
    """
    values, counts = sample.values, sample.counts
    common = values[counts >= max(_FILLED, np.sort(counts)[-_FILLED:][0] / 10)]
    if len(common) < _FILLED:
        return sample
    typical = np.argsort(np.diff(common))[len(common) // 2 - 1]
    step = common[typical + 1] - common[typical]
    places = (values - common[typical]) / step
    regular = np.flatnonzero(np.abs(places - places.round()) < 1e-3)
    cells = np.arange(len(values))
    below = regular[np.maximum(regular.searchsorted(cells, "right") - 1, 0)]
    above = regular.take(regular.searchsorted(cells), mode="clip")
    is_stray = np.round(places[above] - places[below]) == 1
    if not is_stray.any() or counts[regular].sum() < _LATTICE_SHARE * sample.n:
        return sample
    crosses = (below < sample.first_right) & (cells >= sample.first_right)
    x = np.repeat(values[np.where(is_stray, np.where(crosses, above, below), cells)], counts)
    columns = sample.weights, sample.clusters, sample.n_clusters, sample.second_clusters
    return CutSample.of(Sample.from_sorted(x, None, *columns), sample.cutoff)


def _unit_counts(sample: CutSample) -> Ints:
    """Return the number of clusters, or else of rows, at each value of x."""
    if sample.clusters is None:
        return sample.counts
    pairs = sample.cell_of(np.arange(sample.n)) * np.int64(sample.n_clusters) + sample.clusters
    return np.bincount(np.unique(pairs) // sample.n_clusters)


def _lattice_places(sample: CutSample, step: float, units: Ints) -> Floats:
    """Return each value's number of steps from the fold, which is negative on the left.

    The fold is midway between the last place below the cutoff and the first at or above it. If
    equal stretches on both sides of the cutoff are empty, as when it was itself left out, the fold
    is the cutoff.
    """
    values, split = sample.values, sample.first_right
    steps = np.maximum(np.round(np.diff(values) / step), 1)
    across, is_closed = steps[split - 1], np.minimum(units[1:], units[:-1]) >= _FILLED
    is_closed[split - 1] &= np.sum(steps[_near(sample)] >= across) > 2
    steps[is_closed] = 1
    below, above = np.abs(values[split - 1 : split + 1] - sample.cutoff) / step
    first = min(np.floor(above + 1e-3), steps[split - 1] - 1) + 0.5
    first = steps[split - 1] / 2 if abs(below - above) < 0.1 else first
    places = np.append(0, np.cumsum(steps))
    signed: Floats = places - places[split] + first
    return signed


@dataclass(frozen=True)
class Fold:
    """Where each value of x lies from the fold, and what its counts show.

    Attributes
    ----------
    places : (n_cells,)
        The signed distances, in the units of x.
    step
        The spacing of x, if it is on a lattice.
    units : (n_cells,)
        The number of independent units at each value.
    values_are_clusters
        Whether a lattice has one cluster at each value. Its counts of rows are then the evidence.
    """

    sample: CutSample
    places: Floats
    step: float | None
    units: Ints
    values_are_clusters: bool

    @classmethod
    def of(cls, sample: CutSample) -> Fold:
        """Fold at the cutoff or, on a lattice, between its two places beside the cutoff."""
        sample = _gather_strays(sample)
        gaps, units = _near_gaps(sample), _unit_counts(sample)
        step, near = _lattice_step(gaps), _near(sample)
        values_are_clusters = bool(
            sample.clusters is not None and _even_step(gaps) and units[near].max() == 1
        )
        units = sample.counts if values_are_clusters else units
        if step is None:
            places = sample.values - sample.cutoff
            # The first value on the right may be below the cutoff by rounding.
            places[sample.first_right] = max(places[sample.first_right], 0)
            return cls(sample, places, None, units, False)
        places = step * _lattice_places(sample, step, units)
        return cls(sample, places, step, units, values_are_clusters)

    @property
    def distances(self) -> Floats:
        """Each row's u."""
        return np.repeat(np.abs(self.places), self.sample.counts)

    @property
    def is_right(self) -> Mask:
        """Each row's s."""
        return np.repeat(self.places >= 0, self.sample.counts)

    @property
    def reach(self) -> float:
        """The distance up to which both sides have rows."""
        return float(np.abs(self.places[[0, -1]]).min())

    @property
    def has_shared_values(self) -> bool:
        """Whether many rows share their x off a lattice, as those of one district do."""
        near = np.abs(self.places) <= self.reach
        return self.step is None and bool(np.mean(self.sample.counts[near] > 1) > 0.05)

    @property
    def is_level(self) -> bool:
        """Whether a lattice has the same count at all its values near the cutoff, as by design."""
        counts = self.sample.counts[_near(self.sample)]
        return _even_step(_near_gaps(self.sample)) is not None and not np.ptp(counts)

    @property
    def has_hole(self) -> bool:
        """Whether a filled lattice lacks a value next to the fold, on one side alone."""
        beside = slice(self.sample.first_right - 1, self.sample.first_right + 1)
        is_lopsided = self.step is not None and abs(self.places[beside].sum()) > self.step / 2
        return bool(is_lopsided and self.units[beside].min() >= _FILLED)

    @property
    def is_uneven(self) -> bool:
        """Whether a lattice's counts vary by more than chance, as with heaps at round numbers."""
        near, split = _near(self.sample), self.sample.first_right
        sides = self.units[near.start : split - 1], self.units[split + 1 : near.stop]
        # The root of a count has a variance of 1/4, so its second difference has one of 6/4.
        z = np.concatenate([np.diff(np.sqrt(side), 2) for side in sides]) / np.sqrt(1.5)
        return self.step is not None and len(z) >= _NEAR and bool(np.mean(z**2) > _UNEVEN**2)

    @property
    def heap(self) -> int | None:
        """The value of x next to the cutoff that has far more units than its neighbours, if any."""
        split, counts = self.sample.first_right, self.units
        for cell in (split, split - 1):
            beside = max(np.delete(counts[cell - 1 : cell + 2], 1))
            if counts[cell] - _HEAP_FACTOR * beside > _HEAP_Z * np.sqrt(counts[cell] + beside):
                return cell
        return None
