"""Covariances across evaluation points, as inner products of scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from lpinf._progress import progress
from lpinf._types import Floats, Ints
from lpinf.covariance.summation import Summation
from lpinf.covariance.units import sum_by
from lpinf.estimation.shared import SharedError
from lpinf.smoothing.routes import BATCH_ATOMS
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span
from lpinf.smoothing.windows import Windows, batches, dot

# Scores held at once: two such blocks are the most that a covariance matrix ever needs.
BLOCK_VALUES = 2**23


class Scores(Protocol):
    """The scores of several estimates, summed within units."""

    @property
    def summation(self) -> Summation:
        """The units, and the way from their inner products to covariances."""

    def extent(self) -> tuple[Ints, Ints]:
        """Return, for each point, the range of units outside which its scores are 0."""

    def block(self, index: Ints, start: int, stop: int) -> list[Floats]:
        """Return, for each part, some points' scores on a range that holds their extents."""


@dataclass(frozen=True)
class WindowScores:
    """Scores that are computed window by window, when asked for."""

    sample: Sample
    summation: Summation
    points: Floats
    span: Span
    # From a batch of windows to its rows' scores, and its loadings on the shared error.
    compute: Callable[[Windows], tuple[Floats, Floats | None]]
    shared: SharedError | None

    def extent(self) -> tuple[Ints, Ints]:
        """Return, for each point, the range of units outside which its scores are 0."""
        if self.summation.by_row and self.shared is None:
            return self.span.start, self.span.stop
        zero = np.zeros_like(self.span.start)
        return zero, zero + sum(part.count for part in self.summation.parts)

    def block(self, index: Ints, start: int, stop: int) -> list[Floats]:
        """Return, for each part, some points' scores on a range that holds their extents."""
        # A shared error gives a score to every row of the sample.
        sizes = self.span.size[index].clip(0 if self.shared is None else self.sample.n // 128)
        places = list(batches(np.arange(len(index)), sizes, BATCH_ATOMS))
        found = zip(*(self._totals(index[place], start, stop) for place in places), strict=True)
        order = np.argsort(np.concatenate(places))
        return [np.concatenate(of_part)[order] for of_part in found]

    def _totals(self, index: Ints, start: int, stop: int) -> list[Floats]:
        windows = Windows.of_rows(self.sample, index, self.points[index], self.span[index])
        (scores, loading), parts = self.compute(windows), self.summation.parts
        if self.shared is not None and loading is not None:
            of_rows = sum_by(windows.rows, scores, self.sample.n) - self.shared.of_rows(loading)
            return [part.total(of_rows) for part in parts]
        if self.summation.by_row:
            return [sum_by(windows.rows - start, scores, stop - start)]
        return [part.total(scores, windows.rows) for part in parts]


class ScoreDifference:
    """The scores of a difference between two groups whose units overlap."""

    def __init__(self, first: Scores, second: Scores) -> None:
        assert isinstance(first, WindowScores)
        assert isinstance(second, WindowScores)
        self.summation, other = first.summation.shared_with(second.summation)
        self._first = replace(first, summation=self.summation)
        self._second = replace(second, summation=other)

    def extent(self) -> tuple[Ints, Ints]:
        """Return all units, for each point."""
        return self._first.extent()

    def block(self, index: Ints, start: int, stop: int) -> list[Floats]:
        """Return, for each part, some points' scores on all units."""
        blocks = (scores.block(index, start, stop) for scores in (self._first, self._second))
        return [first - second for first, second in zip(*blocks, strict=True)]


def _runs(scores: Scores, index: Ints) -> list[tuple[Ints, int, int]]:
    """Split the points into runs whose scores fit in one block."""
    starts, stops = scores.extent()
    runs: list[tuple[list[int], int, int]] = []
    for point in index[np.argsort(starts[index], kind="stable")]:
        if runs:
            members, start, stop = runs[-1]
            stop = max(stop, int(stops[point]))
            if (len(members) + 1) * (stop - start) <= BLOCK_VALUES:
                members.append(point)
                runs[-1] = members, start, stop
                continue
        runs.append(([point], int(starts[point]), int(stops[point])))
    return [(np.array(members), start, stop) for members, start, stop in runs]


def score_variances(scores: Scores, index: Ints, n_points: int) -> Floats:
    """Return the variances at the indexed points, and NaN elsewhere."""
    variances = np.full(n_points, np.nan)
    for members, start, stop in _runs(scores, index):
        squares = np.array([dot(part, part) for part in scores.block(members, start, stop)])
        variances[members] = scores.summation.variance(squares)
    return variances


def score_covariance(scores: Scores, variances: Floats) -> Floats:
    """Return the covariance matrix, which is NaN or 0 wherever a variance is."""
    matrices = np.array([np.outer(variances * 0, variances * 0)] * len(scores.summation.parts))
    runs = _runs(scores, np.flatnonzero(variances > 0))
    for place, (members, start, stop) in progress(enumerate(runs), len(runs), "Covariances"):
        block = scores.block(members, start, stop)
        for matrix, part in zip(matrices, block, strict=True):
            matrix[np.ix_(members, members)] = part @ part.T
        for others, begin, end in runs[place + 1 :]:
            if begin >= stop:
                break
            later = scores.block(others, begin, end)
            for matrix, part, other in zip(matrices, block, later, strict=True):
                common = min(part.shape[1] - (begin - start), other.shape[1])
                product = part[:, begin - start :][:, :common] @ other[:, :common].T
                matrix[np.ix_(members, others)] = product
                matrix[np.ix_(others, members)] = product.T
    return scores.summation.covariance(matrices)
