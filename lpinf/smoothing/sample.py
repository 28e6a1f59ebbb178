"""The sorted sample on which all numerical work is done."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, ClassVar, Concatenate, ParamSpec, TypeVar

import numpy as np

from lpinf._types import Floats, Ints, Mask

T = TypeVar("T")
S = TypeVar("S", bound="Sample")
P = ParamSpec("P")

# Distances that agree to this relative precision are equal: years and decades must tie alike.
ROUNDING = 4 * float(np.finfo(float).eps)


def once_per_sample(
    function: Callable[Concatenate[Sample, P], T],
) -> Callable[Concatenate[Sample, P], T]:
    """Cache a function's results with the sample that is its first argument."""

    @wraps(function)
    def cached(sample: Sample, /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = function, *args, *kwargs.items()
        return sample.derive(key, lambda: function(sample, *args, **kwargs))

    return cached


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows in order of x, all finite and of positive weight.

    A *cell* is the run of rows that share one x.

    Attributes
    ----------
    x, y : (n_rows,)
        y is measured from `y_origin`, which is near its median, so that a large constant costs no
        digits. For a density it is empty.
    weights : (n_rows,), optional
        Scaled to a mean of 1.
    clusters, second_clusters : (n_rows,), optional
        Integer codes. Of two-way clusters, `clusters` is the dimension that has fewer, and its
        codes are below `n_clusters`.
    values : (n_cells,)
        Each cell's x.
    starts : (n_cells + 1,)
        The row at which each cell begins, and then n_rows.
    """

    x: Floats
    y: Floats
    y_origin: float
    weights: Floats | None
    clusters: Ints | None
    n_clusters: int
    values: Floats
    starts: Ints
    second_clusters: Ints | None = None
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    # Beyond rounding, two neighbours are equally near if their distances differ by this share.
    equally_near: ClassVar[float] = 0.0
    # Whether the same few windows are asked for again and again, and so are worth keeping.
    keeps_spans: ClassVar[bool] = False

    @classmethod
    def from_sorted(
        cls,
        x: Floats,
        y: Floats | None,
        weights: Floats | None = None,
        clusters: Ints | None = None,
        n_clusters: int = 0,
        second_clusters: Ints | None = None,
    ) -> Sample:
        """Build a sample; values of x that differ only by rounding become ties."""
        gaps = np.diff(x)
        close = np.flatnonzero(gaps <= ROUNDING * max(-x[0], x[-1]))
        tied = close[gaps[close] <= ROUNDING * np.maximum(np.abs(x[close]), _magnitude(x))]
        values, starts = x, np.arange(len(x) + 1)
        if len(tied):
            starts = np.delete(starts, tied + 1)
            values = x[starts[:-1]]
            x = np.repeat(values, np.diff(starts)) if gaps[tied].any() else x
        if weights is not None:
            weights = weights / weights.max()
            weights /= weights.mean()
        sample = cls(x, x[:0], 0.0, weights, clusters, n_clusters, values, starts, second_clusters)
        return sample if y is None else sample.with_response(y)

    def take(self, rows: Ints) -> Sample:
        """Return some of the rows, given in order. Clusters keep their numbers."""
        y = self.y[rows] + self.y_origin if len(self.y) else None
        weights = None if self.weights is None else self.weights[rows]
        clusters = None if self.clusters is None else self.clusters[rows]
        second = None if self.second_clusters is None else self.second_clusters[rows]
        return Sample.from_sorted(self.x[rows], y, weights, clusters, self.n_clusters, second)

    def with_response(self: S, y: Floats) -> S:
        """Return the same rows with another y."""
        spread_out = np.sort(y[:: max(1, len(y) // 101)])
        origin = float(spread_out[len(spread_out) // 2])
        return replace(self, y=y - origin, y_origin=origin)

    def unweighted(self) -> Sample:
        """Return the same rows without their weights."""
        if self.weights is None:
            return self
        return self.derive("unweighted", lambda: replace(self, weights=None))

    def derive(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return `compute()`, which runs once for each key and is then cached with the sample."""
        if key not in self._derived:
            self._derived[key] = compute()
        value: T = self._derived[key]
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_derived": {}}

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.x)

    @property
    def row_weights(self) -> Floats:
        """The weights, which sum to n; without any, ones."""
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    @once_per_sample
    def n_units(self) -> int:
        """The number of independent units: the clusters that have rows, or else the rows."""
        if self.clusters is None:
            return self.n
        return int(np.count_nonzero(np.bincount(self.clusters)))

    @property
    def range(self) -> float:
        """The distance from the smallest x to the largest."""
        return float(self.x[-1] - self.x[0])

    @property
    def domain(self) -> tuple[float, float]:
        """The ends of the stretch of x on which the curve is wanted."""
        return float(self.x[0]), float(self.x[-1])

    @property
    def has_ties(self) -> bool:
        """Whether any two rows share their x."""
        return len(self.values) < self.n

    @property
    @once_per_sample
    def is_binary(self) -> bool:
        """Whether y takes exactly two values."""
        low, high = self.y.min(), self.y.max()
        return bool(low < high and np.all((self.y == low) | (self.y == high)))

    @property
    def counts(self) -> Ints:
        """The number of rows in each cell."""
        if not self.has_ties:
            return self.derive("counts", lambda: np.broadcast_to(np.intp(1), self.n))
        return self.derive("counts", lambda: np.diff(self.starts))

    def cell_sums(self, column: Floats) -> Floats:
        """Sum a column within each cell, from shape (n_rows,) to (n_cells,)."""
        return np.add.reduceat(column, self.starts[:-1]) if self.has_ties else column

    def cell_of(self, rows: Ints) -> Ints:
        """Return the cell of each row."""
        return np.searchsorted(self.starts, rows, "right") - 1 if self.has_ties else rows

    def cells_within(self, points: Floats, radius: Floats, closed: bool) -> tuple[Ints, Ints]:
        """Return the first cell within a distance of each point, and the cell after the last.

        A cell at that very distance, to rounding, is included if the range is `closed`.
        """
        values, slack = self.values, self.tolerance(np.abs(points) + radius)
        radius = radius + slack if closed else np.maximum(radius - slack, 0)
        return values.searchsorted(points - radius), values.searchsorted(points + radius, "right")

    def is_smooth(self, first: Ints, last: Ints) -> Mask:
        """Tell which ranges of cells have no known jump in the curve."""
        return np.ones(len(first), dtype=bool)

    @cached_property
    def _typical_size(self) -> float:
        return _magnitude(self.x)

    def tolerance(self, size: Floats) -> Floats:
        """Return the rounding error of a distance between values of x of the given size."""
        return ROUNDING * np.maximum(size, self._typical_size)

    def quantile(self, shares: Floats) -> Floats:
        """Return linearly interpolated quantiles of x, without another sort."""
        position = shares * (self.n - 1)
        below = np.minimum(position.astype(np.intp), self.n - 2)
        quantiles: Floats = self.x[below] + (position - below) * (self.x[below + 1] - self.x[below])
        return quantiles

    @property
    @once_per_sample
    def sd(self) -> float:
        """The standard deviation of x."""
        return float(np.std(self.x, ddof=1))

    @property
    def iqr(self) -> float:
        """The interquartile range of x."""
        lower, upper = self.quantile(np.array([0.25, 0.75]))
        return float(upper - lower)


def _magnitude(x: Floats) -> float:
    """Return a typical |x|. A value near 0 carries the rounding of the shift that put it there."""
    return float(max(abs(x[len(x) // 4]), abs(x[3 * len(x) // 4])))
