"""Covariances across evaluation points, as inner products of scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lpinf._progress import progress
from lpinf._types import Floats, Ints
from lpinf.smoothing.routes import BATCH_ATOMS
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import Span
from lpinf.smoothing.windows import Windows, batches, dot

# Scores held at once: two such blocks are the most that a covariance matrix ever needs.
BLOCK_VALUES = 2**23


class Scores(Protocol):
    """The scores of several estimates on independent units: rows, or clusters."""

    def extent(self) -> tuple[Ints, Ints]:
        """Return, for each point, the range of units outside which its scores are 0."""

    def block(self, index: Ints, start: int, stop: int) -> Floats:
        """Return some points' scores on a range of units that holds their extents."""


@dataclass(frozen=True)
class SharedError:
    """An estimated vector on which the estimates at all points depend, such as gamma.

    A point's score is its local score minus its loading times the unit's `influence`.
    """

    influence: Floats
    of_rows: Floats
    covariance: Floats

    @classmethod
    def from_rows(cls, sample: Sample, influence: Floats) -> SharedError:
        """Sum each row's influence within clusters."""
        of_rows = influence
        if sample.clusters is not None:
            influence = np.zeros((sample.n_clusters, influence.shape[1]))
            np.add.at(influence, sample.clusters, of_rows)
            of_rows = influence[sample.clusters]
        return cls(influence, of_rows, influence.T @ influence)

    def added_variance(self, windows: Windows, row_scores: Floats, loading: Floats) -> Floats:
        """Return what the shared error adds to the variance of the local scores s.

        With loading l and influence f, sum (s - l'f)^2 = sum s^2 + l' (sum f f') l - 2 l' sum f s.
        """
        cross = windows.operator(row_scores) @ self.of_rows
        return dot(loading @ self.covariance - 2 * cross, loading)


@dataclass(frozen=True)
class WindowScores:
    """Scores that are computed window by window, when asked for."""

    sample: Sample
    points: Floats
    span: Span
    # From a batch of windows to its rows' scores, and its loadings on the shared error.
    compute: Callable[[Windows], tuple[Floats, Floats | None]]
    shared: SharedError | None

    def extent(self) -> tuple[Ints, Ints]:
        """Return, for each point, the range of units outside which its scores are 0."""
        if self.sample.clusters is None and self.shared is None:
            return self.span.start, self.span.stop
        zero = np.zeros_like(self.span.start)
        return zero, zero + (self.sample.n_clusters or self.sample.n)

    def block(self, index: Ints, start: int, stop: int) -> Floats:
        """Return some points' scores on a range of units that holds their extents."""
        width, clusters = stop - start, self.sample.clusters
        block = np.zeros((len(index), width))
        for place in batches(np.arange(len(index)), self.span.size[index], BATCH_ATOMS):
            chosen = index[place]
            windows = Windows.of_rows(self.sample, chosen, self.points[chosen], self.span[chosen])
            scores, loading = self.compute(windows)
            units = windows.rows if clusters is None else clusters[windows.rows]
            slots = units - start + width * np.arange(len(place))[:, None]
            totals = np.bincount(slots[windows.is_row], scores[windows.is_row], len(place) * width)
            block[place] = totals.reshape(len(place), width)
            if self.shared is not None and loading is not None:
                block[place] -= loading @ self.shared.influence.T
        return block


@dataclass(frozen=True)
class ScoreDifference:
    """The scores of a difference between two estimates on the same clusters."""

    first: Scores
    second: Scores

    def extent(self) -> tuple[Ints, Ints]:
        """Return all clusters, for each point."""
        return self.first.extent()

    def block(self, index: Ints, start: int, stop: int) -> Floats:
        """Return some points' scores on all clusters."""
        return self.first.block(index, start, stop) - self.second.block(index, start, stop)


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
        block = scores.block(members, start, stop)
        variances[members] = dot(block, block)
    return variances


def score_covariance(scores: Scores, variances: Floats) -> Floats:
    """Return the covariance matrix, which is NaN or 0 wherever a variance is."""
    matrix = np.outer(variances * 0, variances * 0)
    runs = _runs(scores, np.flatnonzero(variances > 0))
    for place, (members, start, stop) in progress(enumerate(runs), len(runs), "Covariances"):
        block = scores.block(members, start, stop)
        matrix[np.ix_(members, members)] = block @ block.T
        for others, begin, end in runs[place + 1 :]:
            if begin >= stop:
                break
            common = min(stop, end) - begin
            other = scores.block(others, begin, end)[:, :common]
            product = block[:, begin - start :][:, :common] @ other.T
            matrix[np.ix_(members, others)], matrix[np.ix_(others, members)] = product, product.T
    return matrix
