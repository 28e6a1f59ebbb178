"""From the rows' scores to variances and covariances, for every kind of estimate.

A row's *score* is its weight in an estimate times its adjusted residual. Scores are added up
within units, such as clusters, and a covariance is the inner product of those totals.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import iadd

import numpy as np
import scipy

from lpinf._progress import progress
from lpinf._types import Floats, Ints
from lpinf.covariance.summation import Summation
from lpinf.smoothing.routes import BATCH_ATOMS
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span
from lpinf.smoothing.windows import Windows, batches, dot

# Totals held at once: two such blocks are the most that a covariance matrix ever needs.
BLOCK_VALUES = 2**23

# Some estimates' scores in the rows that they weigh, of shape (n_estimates, n_rows), and their
# loadings: their derivatives in anything that is estimated from all rows, such as the coefficients
# of controls. Through that, every row has a score.
RowScores = tuple["scipy.sparse.csr_matrix", Floats]
# From loadings to those further scores, added up within the units of each part of a summation.
Influence = Callable[[Floats, Summation], list[Floats]]


@dataclass(frozen=True)
class Scores:
    """The scores of several estimates. They are computed when asked for, a few at a time.

    Attributes
    ----------
    summation
        The units within which scores are added up.
    sizes : (n_estimates,)
        The number of rows that each estimate weighs.
    of_rows
        From the numbers of some estimates to their `RowScores`.
    influence, n_loadings
        What the loadings add to the totals, and how many of them an estimate has.
    span
        If rows are independent, the range outside which each estimate has no scores, if any.
    combinations : (n_combinations, n_estimates), optional
        If given, the scores are those of these linear combinations of the estimates.
    subtracted
        Those of another group, whose estimates are subtracted.
    """

    summation: Summation
    sizes: Ints
    of_rows: Callable[[Ints], RowScores]
    influence: Influence | None = None
    n_loadings: int = 0
    span: Span | None = None
    combinations: Floats | None = None
    subtracted: Scores | None = None

    @classmethod
    def in_windows(
        cls,
        sample: Sample,
        summation: Summation,
        points: Floats,
        span: Span,
        compute: Callable[[Windows], RowScores],
        influence: Influence | None = None,
        n_loadings: int = 0,
    ) -> Scores:
        """Return the scores of estimates at points, which `compute` finds in their windows."""

        def of_rows(index: Ints) -> RowScores:
            return compute(Windows.of_rows(sample, index, points[index], span[index]))

        is_local = influence is None and summation.by_row
        return cls(summation, span.size, of_rows, influence, n_loadings, span if is_local else None)

    def minus(self, other: Scores) -> Scores:
        """Return the scores of the difference from another group that shares its units."""
        first, second = self.summation.shared_with(other.summation)
        return replace(self, summation=first, subtracted=replace(other, summation=second))

    def totals(self, index: Ints, start: int, stop: int) -> list[Floats]:
        """Add up some estimates' scores within units.

        Returns
        -------
        list of (len(index), n_units)
            One for each part of the summation. With a `span`, the units are rows `start` to `stop`.
        """
        if self.combinations is None:
            totals = self._totals(index, start, stop)
        else:
            every = self._totals(np.arange(len(self.sizes)), start, stop)
            totals = [self.combinations[index] @ part for part in every]
        if self.subtracted is None:
            return totals
        others = self.subtracted.totals(index, start, stop)
        return [first - second for first, second in zip(totals, others, strict=True)]

    def _totals(self, index: Ints, start: int, stop: int) -> list[Floats]:
        if len(index) > 1 and len(index) * self.n_loadings > BLOCK_VALUES // 2:
            halves = (self._totals(half, start, stop) for half in np.array_split(index, 2))
            return [np.concatenate(part) for part in zip(*halves, strict=True)]

        def of_batch(some: Ints) -> list[Floats]:
            scores, loadings = self.of_rows(some)
            if self.span is not None:
                return [loadings, scores[:, start:stop].toarray()]
            return [loadings, *(part.total(scores) for part in self.summation.parts)]

        places = list(batches(np.arange(len(index)), self.sizes[index], BATCH_ATOMS))
        by_part = zip(*(of_batch(index[place]) for place in places), strict=True)
        order = np.argsort(np.concatenate(places))
        loadings, *totals = (np.concatenate(part)[order] for part in by_part)
        if self.influence is None:
            return totals
        return list(map(iadd, totals, self.influence(loadings, self.summation)))

    def _blocks(self, index: Ints) -> list[tuple[Ints, int, int]]:
        """Split estimates into sets whose totals fit in memory, each with its range of units."""
        starts = np.zeros_like(index) if self.span is None else self.span.start[index]
        n_units = sum(part.count for part in self.summation.parts)
        stops = starts + n_units if self.span is None else self.span.stop[index]
        blocks: list[tuple[list[int], int, int]] = []
        for k in np.argsort(starts, kind="stable"):
            members, start, stop = blocks[-1] if blocks else ([], 0, 0)
            stop = max(stop, int(stops[k]))
            if members and (len(members) + 1) * (stop - start) <= BLOCK_VALUES:
                members.append(index[k])
                blocks[-1] = members, start, stop
            else:
                blocks.append(([index[k]], int(starts[k]), int(stops[k])))
        return [(np.array(members), start, stop) for members, start, stop in blocks]

    def squares(self, index: Ints) -> Floats:
        """Return the sums of squared totals, of shape (parts of the summation, len(index))."""
        squares = np.empty((len(self.summation.parts), index.max(initial=0) + 1))
        blocks = self._blocks(index)
        for members, start, stop in progress(blocks, len(blocks), "Standard errors"):
            squares[:, members] = [dot(part, part) for part in self.totals(members, start, stop)]
        return squares[:, index]

    def covariance(self, exists: Floats) -> Floats:
        """Return the covariance matrix, which is NaN or 0 for each estimate where `exists` is."""
        matrices = np.array([np.outer(exists * 0, exists * 0)] * len(self.summation.parts))
        blocks = self._blocks(np.flatnonzero(exists > 0))
        for k, (members, start, stop) in progress(enumerate(blocks), len(blocks), "Covariances"):
            totals = self.totals(members, start, stop)
            for matrix, part in zip(matrices, totals, strict=True):
                matrix[np.ix_(members, members)] = part @ part.T
            for others, begin, end in blocks[k + 1 :]:
                if begin >= stop:
                    break
                later = self.totals(others, begin, end)
                for matrix, part, other in zip(matrices, totals, later, strict=True):
                    common = min(part.shape[1] - (begin - start), other.shape[1])
                    product = part[:, begin - start :][:, :common] @ other[:, :common].T
                    matrix[np.ix_(members, others)] = product
                    matrix[np.ix_(others, members)] = product.T
        return self.summation.covariance(matrices)
