"""Serial correlation along x: how much there is, and sums of scores that allow for it.

Rows that share an x are added up first, as Driscoll and Kraay (1998) do, so a lag is one step
between distinct values of x.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.covariance.units import Units, sum_by
from lpinf.smoothing.fit import NEGLIGIBLE
from lpinf.smoothing.neighbours import sample_residuals
from lpinf.smoothing.sample import Sample, once_per_sample
from lpinf.smoothing.windows import Windows, dot

# The trend is a cubic in each run of cells. More runs than these would add no precision.
_TREND_TERMS, _SHORTEST_RUN, _LONGEST_RUN, _MOST_RUNS = 4, 30, 2048, 200
# With fewer distinct x than this, no autocorrelation is estimated.
FEWEST_DATES = _SHORTEST_RUN // 2
# Nearer to 1, the long-run variance would rest on the error of the estimate.
_LARGEST_CORRELATION = 0.97
# A correlation is clear if it is this large, and this many standard errors from 0.
_CLEAR_CORRELATION, _CLEAR_Z = 0.2, 3.5


def _detrended(sample: Sample, length: int) -> Floats:
    """Return the residuals of the cells' means in each run that has noise, scaled to length 1."""
    n_cells = len(sample.values)
    count = min(-(-n_cells // length), _MOST_RUNS)
    cells = np.linspace(0, n_cells - length, count).astype(np.intp)[:, None] + np.arange(length)
    cells = cells[sample.is_smooth(cells[:, 0], cells[:, -1])]
    root = np.sqrt(sample.cell_sums(sample.row_weights)[cells])
    y, x = sample.cell_sums(sample.row_weights * sample.y)[cells] / root, sample.values[cells]
    u = 2 * (x - x[:, :1]) / (x[:, -1:] - x[:, :1]) - 1
    basis, _ = np.linalg.qr(root[..., None] * u[..., None] ** np.arange(_TREND_TERMS))
    residuals = y - (basis @ (basis.swapaxes(1, 2) @ y[..., None]))[..., 0]
    size = np.linalg.norm(residuals, axis=1)
    noisy = size > 100 * NEGLIGIBLE * np.linalg.norm(y, axis=1)
    scaled: Floats = residuals[noisy] / size[noisy, None]
    return scaled


def _lagged_products(runs: Floats, lag: int) -> Floats:
    return dot(runs[:, lag:], runs[:, :-lag])


def _unbiased(correlation: float, length: int) -> float:
    """Undo the bias of a first autocorrelation r of detrended data, -(d + (d + 3) r) / length."""
    corrected = (correlation * length + _TREND_TERMS) / (length - _TREND_TERMS - 3)
    return float(np.clip(corrected, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))


def choose_filter(sample: Sample) -> tuple[float, int]:
    """Return the errors' first autocorrelation, and the lags for what is left without it.

    The lags are for a series as long as two runs, as a typical window is.
    """
    n_cells = len(sample.values)
    length = min(int(np.clip(n_cells**0.75, _SHORTEST_RUN, _LONGEST_RUN)), n_cells)
    runs = _detrended(sample, length) if length >= FEWEST_DATES else np.empty(0)
    if not len(runs):
        return 0.0, 1
    correlation = _unbiased(_lagged_products(runs, 1).mean(), length)
    return correlation, _newey_west_lags(
        runs, correlation, n_cells, _TREND_TERMS / length, 2 * length
    )


def _newey_west_lags(runs: Floats, r: float, n_cells: int, bias: float, length: int) -> int:
    """Return Newey and West's (1994) lags for what is left of some runs without an AR(1) of r.

    They are 1.1447 (length (s_1 / s_0)^2)^(1/3), where s_j sums |k|^j times the autocorrelation at
    lag k. Detrending has lowered each autocorrelation by `bias`.
    """
    white = runs[:, 1:] - r * runs[:, :-1]
    steps = np.arange(1, int(4 * (n_cells / 100) ** (2 / 9)) + 1)
    products = np.array([_lagged_products(white, step).sum() for step in steps.tolist()])
    correlations = products / np.sum(white**2) + bias
    ratio = 2 * steps @ correlations / max(1 + 2 * correlations.sum(), 1)
    return int(1.1447 * (length * ratio**2) ** (1 / 3))


def clear_correlation(sample: Sample) -> float | None:
    """Return the errors' first autocorrelation, if it is clearly not 0.

    Short runs and their median keep a curve's bends and jumps from passing for correlation.
    """
    n_cells = len(sample.values)
    length = int(np.clip(n_cells // 20, _SHORTEST_RUN, 100))
    runs = _detrended(sample, length) if n_cells >= 2 * length else np.empty(0)
    if not len(runs):
        return None
    correlation = _unbiased(float(np.median(_lagged_products(runs, 1))), length)
    error = 1.5 / np.sqrt(min(runs.size, n_cells))
    return correlation if abs(correlation) > max(_CLEAR_CORRELATION, _CLEAR_Z * error) else None


def correlation_in_other_order(sample: Sample, positions: Ints) -> float | None:
    """Return a clear autocorrelation in the caller's order of rows, if that is not x's order."""
    first = np.flatnonzero(positions < positions.min() + _MOST_RUNS * _SHORTEST_RUN)
    rows = first[np.argsort(positions[first])]
    if len(rows) < _SHORTEST_RUN or np.median(np.abs(np.diff(sample.cell_of(rows)))) <= 1:
        return None
    residuals = sample_residuals(sample, 3)[rows]
    correlation = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1))
    return (
        correlation if correlation > max(_CLEAR_CORRELATION, _CLEAR_Z / len(rows) ** 0.5) else None
    )


def _moving_sums(values: Floats, length: int) -> Floats:
    """Return the sums over every stretch of this length that overlaps the values."""
    running = np.cumsum(np.pad(values, ((0, 0), (length, length - 1))), axis=1)
    return running[:, length:] - running[:, :-length]


@dataclass(frozen=True, eq=False)
class Stretches(Units):
    """Overlapping stretches of L + 1 cells, whose squared sums give Newey and West's variance.

    The cells' scores are first prewhitened, to (s_t - r s_(t-1)) / (1 - r). If the data chose r
    and L, it `is_automatic`. For two groups, `places` puts the cells on the `n_places` steps that
    the groups have together.
    """

    values: Floats
    correlation: float = 0.0
    is_automatic: bool = False
    places: Ints | None = None
    n_places: int = 0

    @property
    def blocks(self) -> Ints:
        """Codes for stretches that do not overlap."""
        return self.codes // (self.lags + 1)

    def mix(self, sums: Floats) -> Floats:
        """Return the stretches' totals, from those of adjacent cells."""
        padded, r = np.pad(sums, ((0, 0), (1, 1))), self.correlation
        white = padded[:, 1:] - r * padded[:, :-1]
        if self.places is not None:
            white = sum_by(self.places, white, self.n_places)
        totals: Floats = _moving_sums(white, self.lags + 1) / ((1 - r) * np.sqrt(self.lags + 1))
        return totals

    def with_own_filter(self, sums: Floats) -> Floats:
        """Rescale each row of sums, so that its variance is that under its own r and lags.

        A control's scores are its residual times the error. They are as persistent as the errors
        only if the control is very persistent, and uncorrelated if it is white noise.
        """
        if not self.is_automatic or self.count < FEWEST_DATES:
            return sums
        for series in sums[:, None]:
            if not np.sum(series**2) > 0:
                continue
            r = _lagged_products(series, 1).item() / np.sum(series**2)
            r = float(np.clip(r, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))
            lags = _newey_west_lags(series, r, self.count, 0, self.count)
            filtered = replace(self, correlation=r, lags=lags).mix(series)
            series *= np.linalg.norm(filtered) / np.linalg.norm(self.mix(series))
        return sums

    def _of_cells(self, windows: Windows, values: Floats) -> tuple[Ints, Floats]:
        cells = self.codes[windows.rows] - self.codes[windows.rows[:, :1]]
        return cells, sum_by(cells, values, int(cells.max()) + 1)

    def in_windows(self, windows: Windows, values: Floats) -> Floats:
        """Return U v in each window."""
        return self.mix(self._of_cells(windows, values)[1])

    def partners(self, windows: Windows, values: Floats, power: int) -> Floats:
        """Return M v for Bartlett's weights alone: prewhitened scores count as independent."""
        cells, sums = self._of_cells(windows, values)
        reach = min(self.lags, sums.shape[1] - 1)
        weights = (1 - np.abs(np.arange(-reach, reach + 1)) / (self.lags + 1)) ** power
        smoothed = np.array([np.convolve(row, weights)[reach : reach + len(row)] for row in sums])
        return np.take_along_axis(smoothed, cells, axis=1)

    def present(self, windows: Windows) -> Ints:
        """Return the number of cells in each window."""
        return windows.span.distinct

    def shared_with(self, other: Units) -> tuple[Units, Units]:
        """Return both groups' stretches, along the values of x that either has."""
        assert isinstance(other, Stretches)
        values, groups = np.union1d(self.values, other.values), (self, other)
        places = [np.searchsorted(values, one.values) for one in groups]
        # Where the groups take turns, the lags of each span more steps.
        lags = max(
            (one.lags + 1) * int(np.median(np.diff(steps))) - 1
            for one, steps in zip(groups, places, strict=True)
        )
        first, second = (
            replace(
                one, lags=lags, places=np.append(steps, steps[-1] + 1), n_places=len(values) + 1
            )
            for one, steps in zip(groups, places, strict=True)
        )
        return first, second


@once_per_sample
def stretches(sample: Sample, lags: int | None) -> Stretches:
    """Return the units for a number of lags or, with None, for a filter that the data choose."""
    is_automatic = lags is None
    correlation, lags = choose_filter(sample) if lags is None else (0.0, lags)
    n_cells = len(sample.values)
    codes = np.repeat(np.arange(n_cells), sample.counts)
    if lags >= n_cells:
        raise ValueError(
            f"HAC needs fewer lags than the {n_cells:,} distinct values of x; got lags={lags}."
        )
    return Stretches(codes, n_cells, sample.values, correlation, is_automatic, lags=lags)
