"""Numbers and evaluation points as text, at any scale, and notes as a paper prints them."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from lpinf._types import Floats, Mask
from lpinf.data.axis import Axis
from lpinf.data.dataset import Dataset

_WIDEST_FIXED = 10
_LISTED = 4
# A note states its doubt first. Any later sentence that begins so tells the analyst what to do.
_ADVICE = re.compile(
    r"(?<=\.) (?:Try|Use|Check|Widen|Evaluate|Fit|Leave|Report|If|For) .*?\.(?= [A-Z(\d]|$)"
)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def format_numbers(values: Floats, errors: Floats | None = None, digits: int = 4) -> list[str]:
    """Format a column with common decimals where they fit, and else by significant digits.

    Each value keeps enough digits to resolve its standard error, if one is given.
    """
    values = np.asarray(values, dtype=float) + 0.0
    sizes = np.abs(values)
    resolve = (
        np.full(len(values), np.nan) if errors is None else np.where(errors > 0, errors, np.nan)
    )
    nonzero = np.isfinite(values) & (sizes > 0)
    places = [
        # A value far below its standard error needs no digits of its own.
        max(digits - 1 - _magnitude(max(size, error)), 1 - _magnitude(error))
        if np.isfinite(error)
        else digits - 1 - _magnitude(size)
        for size, error in zip(sizes[nonzero], resolve[nonzero], strict=True)
    ]
    common = max([0, *places])
    if common <= _WIDEST_FIXED:
        fixed = [f"{value:.{common}f}" for value in values]
        if max(map(len, fixed), default=0) <= _WIDEST_FIXED and common - min(places, default=0) < 4:
            return fixed
    texts = [f"{value:g}" for value in values]
    for row, place in zip(np.flatnonzero(nonzero), places, strict=True):
        digits_needed = min(max(place + _magnitude(sizes[row]) + 1, digits), 16)
        scientific = f"{values[row]:.{digits_needed - 1}e}"
        fixed_form = f"{values[row]:.{max(digits_needed - 1 - _magnitude(sizes[row]), 0)}f}"
        texts[row] = fixed_form if len(fixed_form) <= len(scientific) else scientific
    return texts


def p_phrase(pvalue: float) -> str:
    """Return a p-value for use in a sentence."""
    return "p < 0.001" if pvalue < 0.001 else "p > 0.999" if pvalue > 0.999 else f"p = {pvalue:.3f}"


def _time_labels(index: pd.Index[Any], days: Floats) -> list[str]:
    gap = np.diff(np.unique(days)).min(initial=np.inf)
    if isinstance(index, pd.TimedeltaIndex):
        return [str(value) for value in (index.round("s") if gap > 1e-4 else index)]
    assert isinstance(index, pd.DatetimeIndex)
    local = index.tz_localize(None)
    at_midnight = bool((local == local.normalize()).all())
    if at_midnight or 3 <= gap < np.inf:
        return list(local.strftime("%Y-%m-%d"))
    seconds = gap * 86_400
    finer = ":%S.%f" if seconds < 2 else ":%S" if seconds < 120 else ""
    return list(local.strftime("%Y-%m-%d %H:%M" + finer))


def point_labels(axis: Axis, points: Floats) -> list[str]:
    """Format evaluation points so that different ones look different."""
    if axis.is_time:
        return _time_labels(axis.index(points), points)
    size = float(np.abs(points).max())
    gap = float(np.diff(np.unique(points)).min(initial=size)) or 1.0
    for places in range(4):
        # Round numbers, as users type them, are shown as typed.
        if size < 1e10 and np.array_equal(np.round(points, places), points):
            return [f"{point + 0.0:.{places}f}" for point in points]
    return format_numbers(points, np.full(len(points), gap))


def rough_labels(data: Dataset, places: Floats) -> list[str]:
    """Format values of x that are known roughly, to a few thousandths of its middle half."""
    step = 10.0 ** np.floor(np.log10((data.sample.iqr or data.sample.range) / 100))
    rounded = np.array([float(f"{k * step:.15g}") for k in np.round(places / step)])
    if data.axis.is_time:
        return _time_labels(data.axis.index(places), np.array([0, 10 * step]))
    return [f"{place + 0.0:.12g}" for place in rounded]


def name_points(axis: Axis, points: Floats, where: Mask | None) -> str:
    """Return a phrase such as 'x = 1, 2 and 3', for use after 'at'."""
    if where is None or (where.all() and len(points) > 1):
        return "every point"
    rows = np.flatnonzero(where)
    context = points if len(points) <= 1000 else points[rows[: _LISTED + 1]]
    every = point_labels(axis, context)
    labels = [every[row] for row in rows[: _LISTED + 1]] if context is points else every
    if len(rows) > _LISTED + 1:
        labels = [*labels[:_LISTED], f"{len(rows) - _LISTED:,} more"]
    listed = labels[0] if len(labels) == 1 else f"{', '.join(labels[:-1])} and {labels[-1]}"
    return f"{axis.name} = {listed}"


def without_advice(note: str) -> str:
    """Return what a note says to the reader of a paper, who cannot change the call."""
    return _ADVICE.sub("", note).lstrip("!? ")
