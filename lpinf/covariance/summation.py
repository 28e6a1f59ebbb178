"""How a sample's scores become variances. All that has scores asks the one object built here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.covariance.units import Rows, Units
from lpinf.smoothing.sample import Sample, once_per_sample
from lpinf.smoothing.windows import Windows, dot

# A two-way variance below this share of a one-way variance is mostly the noise of a subtraction.
_LEAST_TWO_WAY_SHARE = 0.1


@dataclass(frozen=True)
class Summation:
    """A variance from scores: V = sum over units g of (sum of s_i over the rows of g)^2.

    The units are rows (White, 1980), clusters (Liang and Zeger, 1986) or overlapping stretches of
    time (Newey and West, 1987).

    Attributes
    ----------
    parts
        The kinds of unit over which squares are summed. Only `TwoWay` has more than one.
    """

    parts: tuple[Units, ...]

    @property
    def by_row(self) -> bool:
        """Whether the rows are independent."""
        return isinstance(self.parts[0], Rows)

    @property
    def dimensions(self) -> tuple[Units, ...]:
        """The ways in which rows are grouped: one, or two without their intersections."""
        return self.parts[:2]

    def squares(self, windows: Windows, scores: Floats) -> Floats:
        """Return the sums of squares, (n_parts, n_points), of scores (n_points, n_atoms)."""
        totals = (part.in_windows(windows, scores) for part in self.parts)
        return np.array([dot(total, total) for total in totals])

    def squares_of_stretches(
        self, n_windows: int, stretches: Iterable[tuple[int, slice, Floats]]
    ) -> Floats:
        """Return the same, from scores that come as a window's number, some rows and values."""
        if self.by_row:
            squares = np.zeros((1, n_windows))
            for window, _, scores in stretches:
                squares[0, window] += scores @ scores
            return squares
        sums = [np.zeros((n_windows, part.count)) for part in self.parts]
        for window, rows, scores in stretches:
            for part, of_part in zip(self.parts, sums, strict=True):
                of_part[window] += np.bincount(part.codes[rows], scores, part.count)
        totals = (part.mix(of_part) for part, of_part in zip(self.parts, sums, strict=True))
        return np.array([dot(total, total) for total in totals])

    def _combine(self, of_parts: Sequence[Floats] | Floats) -> Floats:
        return of_parts[0]

    def variance(self, of_parts: Floats) -> Floats:
        """Return the (n_estimates,) variances, from (n_parts, n_estimates) sums of squares."""
        return self._combine(of_parts)

    def is_replaced(self, of_parts: Floats) -> Mask:
        """Tell where `variance` had to depart from its formula."""
        return np.zeros(of_parts.shape[1], dtype=bool)

    def covariance(self, of_parts: Floats) -> Floats:
        """Return the covariance matrix, from (n_parts, n_estimates, n_estimates) inner products."""
        return self._combine(of_parts)

    def partners(self, windows: Windows, values: Floats, power: int = 1) -> Floats:
        """Return M v in each window, where the scores s have the variance s'Ms.

        For clusters, that is each row's total of v over its cluster.

        Parameters
        ----------
        values : (n_points, n_atoms)
            v. The result has the same shape.
        power
            Each element of M is raised to this.
        """
        return self._combine([part.partners(windows, values, power) for part in self.parts])

    def count(self, windows: Windows) -> Ints:
        """Return the number of units in each window, in the dimension that has fewer there."""
        fewer: Ints = windows.keep(
            ("units", self), lambda: np.min([one.present(windows) for one in self.dimensions], 0)
        )
        return fewer

    def shared_with(self, other: Summation) -> tuple[Summation, Summation]:
        """Return both groups' summations, with their units numbered together."""
        first, second = self.parts[0].shared_with(other.parts[0])
        return Summation((first,)), Summation((second,))


class TwoWay(Summation):
    """V = V_1 + V_2 - V_12, over both kinds of cluster and their intersections.

    This is Cameron, Gelbach and Miller's (2011). Where it is negative, or nearly so, the larger of
    V_1 and V_2 takes its place.
    """

    @classmethod
    def of(cls, first: Units, second: Units) -> TwoWay:
        """Number the intersections that have rows."""
        pairs = first.codes.astype(np.int64) * second.count + second.codes
        distinct, codes = np.unique(pairs, return_inverse=True)
        return cls((first, second, Units(codes, len(distinct))))

    def _combine(self, of_parts: Sequence[Floats] | Floats) -> Floats:
        return of_parts[0] + of_parts[1] - of_parts[2]

    def variance(self, of_parts: Floats) -> Floats:
        """Return the variances, which are never negative."""
        one_way = of_parts[:2].max(axis=0)
        return np.where(self.is_replaced(of_parts), one_way, self._combine(of_parts))

    def is_replaced(self, of_parts: Floats) -> Mask:
        """Tell where a one-way variance is used."""
        low: Mask = self._combine(of_parts) < _LEAST_TWO_WAY_SHARE * of_parts[:2].max(axis=0)
        return low

    def covariance(self, of_parts: Floats) -> Floats:
        """Return the matrix without negative eigenvalues, and with `variance` on its diagonal."""
        matrix, variance = self._combine(of_parts), self.variance(np.einsum("kii->ki", of_parts))
        noisy = np.ix_(variance > 0, variance > 0)
        sd = np.sqrt(variance[variance > 0])
        correlation = matrix[noisy] / sd / sd[:, None]
        np.fill_diagonal(correlation, 1)
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0))
        root *= (sd / np.linalg.norm(root, axis=1))[:, None]
        matrix[noisy] = root @ root.T
        return matrix

    def shared_with(self, other: Summation) -> tuple[Summation, Summation]:
        """Return both groups' summations, with their intersections numbered together."""
        first, second = (
            Units(np.concatenate([one.codes, two.codes]), max(one.count, two.count))
            for one, two in zip(self.dimensions, other.dimensions, strict=True)
        )
        parts, split = TwoWay.of(first, second).parts, len(self.parts[0].codes)
        return (
            TwoWay(tuple(Units(part.codes[:split], part.count) for part in parts)),
            TwoWay(tuple(Units(part.codes[split:], part.count) for part in parts)),
        )


@once_per_sample
def summation_of(sample: Sample) -> Summation:
    """Return the way to sum scores that are not serial: within any clusters, or row by row."""
    if sample.clusters is None:
        return Summation((Rows(np.arange(sample.n), sample.n),))
    first, second = Units(sample.clusters, sample.n_clusters), sample.second_clusters
    if second is None:
        return Summation((first,))
    return TwoWay.of(first, Units(second, int(second.max()) + 1))
