"""The smoothed variable's units: plain numbers, or days for dates and durations."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import MAX_POINTS, show
from lpinf._types import Floats
from lpinf.data.columns import as_series, is_text, tidy, to_numbers

_DAY = np.timedelta64(86_400, "s")


def _as_column(values: Any, name: str) -> pd.Series[Any]:
    if isinstance(values, np.ndarray) and values.ndim == 0:
        values = values[None]
    return tidy(as_series(values if pd.api.types.is_list_like(values) else [values], name))


def check_point_count(values: Any, name: str) -> None:
    """Refuse too many points before anything is allocated for them."""
    if (
        pd.api.types.is_list_like(values)
        and hasattr(values, "__len__")
        and len(values) > MAX_POINTS
    ):
        raise ValueError(f"{name} has {len(values):,} points, above the limit of {MAX_POINTS:,}.")


@dataclass(frozen=True)
class Axis:
    """Converts between the user's values of x and the numbers on which lpinf computes."""

    name: str
    origin: pd.Timestamp | pd.Timedelta | None = None
    resolution: str = "us"

    @classmethod
    def of(cls, column: pd.Series[Any], name: str) -> Axis:
        """Return the axis of a tidy column."""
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
        """Return a tidy column on this axis."""
        if column.isna().all() and column.dtype.kind in "Mm":
            return np.full(len(column), np.nan)
        if self.origin is None:
            return to_numbers(column, name)
        times = self._times(column, name)
        try:
            times = times.dt.as_unit(self.resolution)
        except (OverflowError, ValueError):
            raise ValueError(f"{name} has a value too far from those of {self.name!r}.") from None
        days: Floats = (times - self.origin).to_numpy() / _DAY
        return days

    def _times(self, column: pd.Series[Any], name: str) -> pd.Series[Any]:
        dates = isinstance(self.origin, pd.Timestamp)
        wanted = (
            "dates or date strings, such as '2020-03-31'"
            if dates
            else "durations, such as '3 days'"
        )
        problem = ValueError(
            f"{name} must be {wanted}, since {self.name!r} holds such values; "
            f"got {show(column.iloc[0])}."
        )
        if is_text(column):
            try:
                column = tidy(column.astype(object).map(pd.Timestamp if dates else pd.Timedelta))
            except (TypeError, ValueError):
                raise problem from None
        elif not dates and column.dtype.kind == "f":
            column = pd.to_timedelta(column, unit="D")
        if column.dtype.kind != ("M" if dates else "m"):
            raise problem
        if not isinstance(self.origin, pd.Timestamp):
            return column
        if column.dt.tz is None:
            local: pd.Series[Any] = column.dt.tz_localize(
                self.origin.tz, ambiguous=True, nonexistent="shift_forward"
            )
            return local
        if self.origin.tz is None:
            raise ValueError(
                f"{name} has a time zone, but {self.name!r} has none. Remove it, or add one."
            )
        converted: pd.Series[Any] = column.dt.tz_convert(self.origin.tz)
        return converted

    def values(self, values: Any, name: str) -> Floats:
        """Return a number, a date or a collection of them on this axis."""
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
            raise ValueError(
                f"eval must be finite, with no missing value; "
                f"got {points[bad[0]]} at position {bad[0]}."
            )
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
        """Return points in the user's own terms."""
        if self.origin is None:
            return pd.Index(points, name=self.name, copy=True)
        per_day = _DAY / np.timedelta64(1, self.resolution)  # type: ignore[call-overload]
        ticks = np.round(points * per_day).astype(f"timedelta64[{self.resolution}]")
        return pd.Index(pd.TimedeltaIndex(ticks) + self.origin, name=self.name)
