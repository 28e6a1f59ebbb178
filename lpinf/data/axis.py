"""The smoothed variable's units: plain numbers, or days for dates and durations."""

from __future__ import annotations

import datetime
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import MAX_POINTS, show
from lpinf._types import Floats
from lpinf.data.columns import as_series, distinct_values, is_text, tidy, to_numbers
from lpinf.data.values import Value

_DAY = np.timedelta64(86_400, "s")
# The periods per which derivatives can be given, in days. Months and years have their mean length.
PERIODS = {
    "second": 1 / 86_400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "quarter": 365.25 / 4,
    "year": 365.25,
    "decade": 3652.5,
}


def period_name(days: float) -> str:
    """Return the name of one of the `PERIODS`."""
    return next(name for name, length in PERIODS.items() if length == days)


def _as_column(values: Any, name: str) -> pd.Series[Any]:
    if isinstance(values, np.ndarray) and values.ndim == 0:
        values = values[None]
    return tidy(as_series(values if pd.api.types.is_list_like(values) else [values], name))


def check_point_count(values: Any, name: str) -> None:
    """Refuse too many points before anything is allocated for them."""
    if isinstance(values, Sized) and getattr(values, "ndim", 1) > 0 and len(values) > MAX_POINTS:
        raise ValueError(f"{name} has {len(values):,} points, above the limit of {MAX_POINTS:,}.")


def _check_one_format(column: pd.Series[Any], name: str) -> None:
    """Refuse dates of which pandas would read some day first, and others month first."""
    texts = column.astype(str).str.extract(r"^\s*(\d\d?)[-/. ](\d\d?)[-/. ]\d").dropna()
    first, second = texts.to_numpy(dtype=int).T
    if (first > 12).any() and ((first <= 12) & (first != second)).any():
        raise ValueError(
            f"{name} has dates that start with the day, and others that may start with the month. "
            "Write them as '2020-03-31', or convert them with pd.to_datetime(..., dayfirst=True)."
        )


def _times(column: pd.Series[Any], like: Any, name: str, holder: str) -> pd.Series[Any]:
    """Return a tidy column as durations, or as dates in the time zone of `like`."""
    dates = isinstance(like, pd.Timestamp)
    wanted = "dates, such as '2020-03-31'" if dates else "durations, such as '3 days'"
    problem = ValueError(
        f"{name} must be {wanted}, since {holder!r} holds such values; got {show(column.iloc[0])}."
    )
    if is_text(column):
        _check_one_format(column, name)
        try:
            column = tidy(column.astype(object).map(pd.Timestamp if dates else pd.Timedelta))
        except (TypeError, ValueError):
            raise problem from None
    elif not dates and column.dtype.kind == "f":
        column = pd.to_timedelta(column, unit="D")
    if column.dtype.kind != ("M" if dates else "m"):
        raise problem
    if not dates:
        return column
    if column.dt.tz is None:
        column = column.dt.tz_localize(like.tz, ambiguous=True, nonexistent="shift_forward")
    elif like.tz is None:
        raise ValueError(f"{name} has a time zone, but {holder!r} has none. Remove it, or add one.")
    return column if like.tz is None else column.dt.tz_convert(like.tz)


def conform(new: pd.Series[Any], old: pd.Series[Any], name: str) -> pd.Series[Any]:
    """Convert a `new` column to the type of the fit's `old` one, with its zone or categories."""
    dtype = old.dtype
    if new.isna().all():
        return old.iloc[:0].reset_index(drop=True).reindex(range(len(new))).set_axis(new.index)
    if isinstance(dtype, pd.CategoricalDtype):
        added = [value for value in distinct_values(new) if value not in dtype.categories]
        if added and dtype.ordered and dtype.categories.dtype.kind not in "iuf":
            raise ValueError(f"{name!r} has {show(added[0])}, which is not among its categories.")
        if added and dtype.ordered:
            return new
        levels = dtype.categories.append(pd.Index(added)) if added else dtype.categories
        return new.astype(object).astype(pd.CategoricalDtype(levels, dtype.ordered))
    if dtype.kind in "Mm" or isinstance(dtype, pd.PeriodDtype):
        zone = getattr(dtype, "tz", None)
        like = pd.Timedelta(0) if dtype.kind == "m" else pd.Timestamp(0, tz=zone)
        new = _times(tidy(new), like, f"The new {name!r}", name)
        return new.dt.to_period(dtype.freq) if isinstance(dtype, pd.PeriodDtype) else new
    if dtype.kind in "iu" and new.dtype.kind == "f" and (new.dropna() % 1 == 0).all():
        return new.convert_dtypes()
    return new


@dataclass(frozen=True)
class Axis:
    """Converts between the user's values of x and the numbers on which lpinf computes.

    Dates and durations become days since `origin`, their least value, at a `resolution` of
    microseconds or nanoseconds. Numbers have no origin and stay as they are.
    """

    name: str
    origin: pd.Timestamp | pd.Timedelta | None = None
    resolution: str = "us"

    @classmethod
    def of(cls, value: Value, name: str) -> Axis:
        """Return the axis of the smoothed variable."""
        column = as_series(value.data, f"The term {name!r}")
        column = tidy(column) if column.dtype.kind == "O" else column
        if column.dtype.kind not in "Mm" or column.isna().all():
            return cls(name)
        origin, end = column.min(), column.max()
        # Days in float64 resolve nanoseconds over short stretches only.
        fine = origin.unit == "ns" and end.value - origin.value < 10**15
        resolution = "ns" if fine else "us"
        return cls(name, origin.as_unit(resolution), resolution)

    @property
    def is_time(self) -> bool:
        """Whether x is measured in days."""
        return self.origin is not None

    def numbers(self, column: pd.Series[Any], name: str) -> Floats:
        """Return a column from `tidy` as numbers. Errors call it `name`."""
        if (self.is_time or column.dtype.kind in "Mm") and column.isna().all():
            return np.full(len(column), np.nan)
        if self.origin is None:
            return to_numbers(column, name)
        times = _times(column, self.origin, name, self.name)
        try:
            times = times.dt.as_unit(self.resolution)
        except (OverflowError, ValueError):
            raise ValueError(f"{name} has a value too far from those of {self.name!r}.") from None
        days: Floats = (times - self.origin).to_numpy() / _DAY
        return days

    def of_value(self, value: Value, name: str) -> Floats:
        """Return a factor as numbers, with NaN in the rows that lack it."""
        if value.coding is not None:
            raise ValueError(
                f"{name} makes categories, but must be a number. For a curve per group use by=."
            )
        numbers = self.numbers(tidy(as_series(value.data, name)), name)
        return numbers if value.present.all() else np.where(value.present, numbers, np.nan)

    def values(self, values: Any, name: str) -> Floats:
        """Return a number, a date or a collection of them as an array of numbers."""
        check_point_count(values, name)
        column = _as_column(values, name)
        if column.empty:
            raise ValueError(f"{name} is empty; give at least one point.")
        return self.numbers(column, name).copy()

    def points(self, values: Any) -> Floats:
        """Return the evaluation points."""
        points = self.values(values, "eval")
        bad = np.flatnonzero(~np.isfinite(points))
        if len(bad):
            raise ValueError(f"eval must be finite; got {points[bad[0]]} at position {bad[0]}.")
        return points

    def widths(self, values: Any, name: str, n_points: int) -> Floats | None:
        """Return a bandwidth argument as one positive number, or one for each point."""
        if values is None:
            return None
        if isinstance(values, pd.offsets.Tick | pd.offsets.Day):
            values = datetime.timedelta(microseconds=values.nanos / 1000)
        column = _as_column(values, name)
        wanted = "a positive number of days or a Timedelta" if self.is_time else "a positive number"
        if self.is_time and column.dtype.kind != "f":
            column = pd.Series(Axis(self.name, pd.Timedelta(0), "ns").numbers(column, name))
        if column.dtype.kind != "f":
            raise TypeError(f"{name} must be {wanted}, or one for each point; got {show(values)}.")
        widths = column.to_numpy(dtype=float, copy=True)
        if len(widths) not in (1, n_points):
            raise ValueError(
                f"{name} must be one number, or one for each of the {n_points} evaluation points; "
                f"got {len(widths)} values."
            )
        bad = widths[~(np.isfinite(widths) & (widths > 0))]
        if len(bad):
            raise ValueError(f"{name} must be {wanted}; got {bad[0]:g}.")
        return widths

    def index(self, points: Floats) -> pd.Index[Any]:
        """Return numbers as an index of values of x, which are dates if x is a date."""
        if self.origin is None:
            return pd.Index(points, name=self.name, copy=True)
        per_day = _DAY / np.timedelta64(1, self.resolution)  # type: ignore[call-overload]
        ticks = np.round(points * per_day).astype(f"timedelta64[{self.resolution}]")
        return pd.Index(pd.TimedeltaIndex(ticks) + self.origin, name=self.name)
