"""Where values of x lie on axes that pandas, seaborn or matplotlib may have drawn on first."""

from __future__ import annotations

import contextlib
import datetime
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from lpinf._types import Floats
from lpinf.data.dataset import Dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DAY = pd.Timedelta(days=1)


def x_positions(axes: Axes, data: Dataset, points: Floats) -> Floats:
    """Return the coordinates on the axes of `points`, which are in the numbers of `data.axis`."""
    from matplotlib import dates

    index = data.axis.index(points)
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index / duration_unit(axes))
    if not isinstance(index, pd.DatetimeIndex):
        return _among_categories(axes, points)
    if (periodic := _axes_in_periods(axes)) is not None:
        return _among_periods(periodic, data, points)
    return np.asarray(dates.date2num(index.tz_convert(None) if index.tz else index))  # type: ignore[no-untyped-call]


def duration_unit(axes: Axes) -> pd.Timedelta:
    """Return the duration of one unit of x: a day, unless the axes already count time."""
    reading = axes.format_xdata(10**9)
    is_clock = re.fullmatch(r"(\d+ days )?\d\d:\d\d:\d\d(\.\d+)?", reading)
    return pd.Timedelta(reading).as_unit("ns") / 10**9 if is_clock else DAY


def _among_categories(axes: Axes, points: Floats) -> Floats:
    """Bar charts of pandas and seaborn put their values of x at 0, 1, 2 and so on."""
    from matplotlib.container import BarContainer

    ticks = axes.get_xticks()
    has_bars = any(isinstance(container, BarContainer) for container in axes.containers)
    is_counted = len(ticks) > 1 and np.array_equal(ticks, np.arange(len(ticks)))
    if not is_counted or not (has_bars or axes.xaxis.have_units()):
        return points
    values = pd.to_numeric([text.get_text() for text in axes.get_xticklabels()], "coerce")
    if not np.all(np.diff(values) > 0):
        return points
    return np.asarray(scipy.interpolate.make_interp_spline(values, ticks, k=1)(points))


def _axes_in_periods(axes: Axes) -> Axes | None:
    """Return axes with the same x that count dates in whole periods, as pandas' can.

    Only those on which pandas drew can convert a date; their twins cannot.
    """
    from matplotlib.units import ConversionError

    # In matplotlib's days this has a fraction, and in periods of any length it has none.
    noon = datetime.datetime(2001, 1, 1, 12)
    siblings: list[Axes] = axes.get_shared_x_axes().get_siblings(axes)
    for sibling in siblings:
        with contextlib.suppress(ConversionError):
            if isinstance(sibling.convert_xunits(noon), int | np.integer):  # type: ignore[no-untyped-call]
                return sibling
    return None


def _among_periods(axes: Axes, data: Dataset, points: Floats) -> Floats:
    """Put each period at the mean date of its rows, and interpolate between periods."""
    days = data.sample.values[:: len(data.sample.values) // 5000 + 1]
    dates: Any = data.axis.index(days)
    ordinals = axes.convert_xunits(dates.tz_localize(None))  # type: ignore[no-untyped-call]
    periods = pd.Series(days).groupby(np.asarray(ordinals)).mean()
    if len(periods) == 1:
        return np.full(len(points), float(periods.index[0]))
    line = scipy.interpolate.make_interp_spline(periods, periods.index.to_numpy(float), k=1)
    return np.asarray(line(points))
