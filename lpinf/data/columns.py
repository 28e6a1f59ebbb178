"""Converting one column to numbers, and the errors for columns that cannot be converted."""

from __future__ import annotations

import datetime
import decimal
import numbers
import re
from typing import Any, cast

import numpy as np
import pandas as pd

from lpinf._checks import show
from lpinf._types import Floats

_NA_MARKS = {"", ".", "..", "-", "--", "?", "na", "n/a", "n.a.", "nan", "none", "null", "missing"}
_NUMBER_TYPES = (numbers.Real, decimal.Decimal, np.bool_)
_NUMBER_LIKE = re.compile(r"[\s$€£(+\-−]*[\d.,][\d.,'’\s]*([eE][+-]?\d+)?[\s%$€£)\-−]*")  # noqa: RUF001
_CURES = {
    r"[+-]?[1-9]\d{0,2},\d{3}": "Read the file with thousands=',' or, for decimals, decimal=','",
    r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?": "Read the file with thousands=','",
    r"[+-]?\d{1,3}(\.\d{3})+(,\d*)?": "Read the file with thousands='.' and decimal=','",
    r"[+-]?\d*,\d+([eE][+-]?\d+)?": "Read the file with decimal=','",
    r"(\d{1,4}[-/.]){2}\d.*|\d{4}-\d\d": "If these are dates, convert them with pd.to_datetime",
}


def is_arrow(data: Any) -> bool:
    """Tell whether this is a table or a column of pyarrow or polars."""
    return type(data).__module__.startswith(("pyarrow", "polars")) and hasattr(data, "to_pandas")


def pandas_metadata(data: Any) -> dict[str, Any]:
    """Return what an Arrow table remembers of the DataFrame that it was made from, if any."""
    return getattr(getattr(data, "schema", None), "pandas_metadata", None) or {}


def to_pandas(data: Any) -> Any:
    """Return a table or a column of Arrow, polars and the like as a DataFrame or a Series."""
    if not is_arrow(data):
        is_foreign = not isinstance(data, pd.Series | pd.DataFrame) and hasattr(data, "to_pandas")
        return data.to_pandas() if is_foreign else data
    # By default, one null would turn long ids into floats, and merge them.
    converted = data.to_pandas(integer_object_nulls=True)
    if isinstance(converted, pd.Series):
        return _sort_categories(converted)
    if not pandas_metadata(data):
        for place in np.flatnonzero(converted.dtypes == "category"):
            converted.isetitem(place, _sort_categories(converted.iloc[:, place]))
    return converted


def _sort_categories(column: pd.Series[Any]) -> pd.Series[Any]:
    """Sort unordered categories, which Arrow and polars list as they first occur in the rows."""
    if column.dtype != "category" or column.cat.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


def as_series(values: Any, name: str) -> pd.Series[Any]:
    """Return any one-dimensional collection as a Series, neither sparse nor backed by Arrow."""
    values = to_pandas(values)
    if isinstance(values, pd.DataFrame | np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.ravel(values)
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if not pd.api.types.is_list_like(values, allow_sets=False) or getattr(values, "ndim", 1) != 1:
        given = f"the shape {values.shape}" if getattr(values, "ndim", 0) else show(values)
        raise ValueError(f"{name} must be one column, with a value for each row; got {given}.")
    column: Any = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    if isinstance(values, list) and column.dtype == float and column.abs().max() > 2**53:
        # A None has turned long ids into floats.
        column = pd.Series(values, dtype=object)
    elif isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    elif isinstance(column.dtype, pd.ArrowDtype) and not column.dtype.pyarrow_dtype.num_fields:
        arrow = column.array.__arrow_array__()
        column = arrow.to_pandas(integer_object_nulls=True).set_axis(column.index)
    kinds = set(map(type, column.to_numpy())) if column.dtype == object else set()
    if any(kind.__name__ == "StataMissingValue" for kind in kinds):
        raise ValueError(
            f"{name} holds Stata's missing-value objects. Read the file with convert_missing=False."
        )
    return cast("pd.Series[Any]", column)


def _restore_decimals(values: Floats) -> Floats:
    """Undo float32's rounding if all values are short decimals, so that a grid stays a grid."""
    wide, finite = values.astype(float), np.isfinite(values)
    size = float(np.abs(wide[finite]).max(initial=0))
    for places in range(7):
        if size * 10**places >= 1e6:
            break
        rounded = np.round(wide, places)
        if np.array_equal(rounded.astype(np.float32)[finite], values[finite]):
            return rounded
    return wide


def _tidy_objects(column: pd.Series[Any]) -> pd.Series[Any]:
    objects = column.astype(object)
    missing = objects.isna()
    kinds: set[type] = set(map(type, objects[~missing]))
    if all(kind is not np.timedelta64 and issubclass(kind, _NUMBER_TYPES) for kind in kinds):
        return objects.mask(missing, 0).astype(float).mask(missing)
    if all(issubclass(kind, datetime.date | np.datetime64) for kind in kinds):
        zones = {getattr(value, "tzinfo", None) for value in objects[~missing]}
        return pd.to_datetime(objects, utc=len(zones) > 1)
    if all(issubclass(kind, datetime.timedelta | np.timedelta64) for kind in kinds):
        return pd.to_timedelta(objects)
    return pd.Series(np.where(missing, np.array(None), objects), column.index, np.dtype(object))


def tidy(column: pd.Series[Any]) -> pd.Series[Any]:
    """Return a column as float64, bool, dates, durations, categories or objects."""
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return cast("pd.Series[Any]", column.dt.to_timestamp())
    if isinstance(dtype, pd.CategoricalDtype):
        is_number = dtype.ordered and pd.api.types.is_numeric_dtype(dtype.categories)
        return column.astype(float) if is_number else column
    if dtype.kind in "Mmc" or dtype == np.float64:
        return column
    if dtype.kind == "b" and not column.hasnans:
        return column.astype(bool)
    if dtype.kind not in "iufb":
        return _tidy_objects(column)
    values: Floats = column.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4:
        values = _restore_decimals(values.astype(np.float32))
    return pd.Series(values, column.index, copy=False)


def widen(column: pd.Series[Any]) -> pd.Series[Any]:
    """Return numbers of any storage in 64 bits, and any other column as it is."""
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("floating", "mixed-integer-float", "decimal"):
            return tidy(column)
        column = column.convert_dtypes() if kind in ("integer", "boolean") else column
    if column.dtype.kind == "i" or (column.dtype.kind == "u" and not (column >= 2**63).any()):
        return column.astype("Int64" if column.hasnans else "int64")
    return tidy(column) if column.dtype.kind == "f" else column


def is_text(column: pd.Series[Any]) -> bool:
    """Tell whether a column holds text or categories."""
    return column.dtype == object or isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype)


def distinct_values(column: pd.Series[Any]) -> list[Any]:
    """Return a column's values, without missing ones and, if hashable, without repeats."""
    try:
        return list(column.dropna().unique())
    except TypeError:
        # Lists, among others, cannot be hashed.
        return list(column.dropna())


def looks_numeric(column: pd.Series[Any]) -> bool:
    """Tell whether a text column is most likely numbers that were read as text."""
    values = distinct_values(column)[:200] if column.dtype == object else []
    values = [value for value in values if not marks_missing(value)]
    n_numeric = sum(
        isinstance(value, _NUMBER_TYPES) or bool(_NUMBER_LIKE.fullmatch(str(value)))
        for value in values
    )
    return n_numeric > len(values) / 2


def marks_missing(value: object) -> bool:
    """Tell whether a value is text that files use for a missing one."""
    text = str(value).strip().lower()
    return text in _NA_MARKS or re.fullmatch(r"\.[a-z]", text) is not None


def cure_for_text(value: str) -> str:
    """Return the way to read a file so that text like this becomes a number."""
    if marks_missing(value):
        return f"If it stands for a missing value, read the file with na_values=[{value!r}]"
    cures = (cure for pattern, cure in _CURES.items() if re.fullmatch(pattern, value.strip()))
    return next(cures, "Remove or recode such text")


def refuse_text(column: pd.Series[Any], name: str) -> ValueError:
    """Return the error for text or categories where numbers are needed."""
    values = distinct_values(column)
    texts = [value for value in values if not isinstance(value, _NUMBER_TYPES)]
    if isinstance(column.dtype, pd.CategoricalDtype):
        example = (texts or list(values) or [None])[0]
        return ValueError(
            f"{name} holds categories, such as {show(example)}, not numbers. Convert it with "
            ".astype(float), or .map({label: number}) if they are labels; for Stata's value "
            "labels, use read_stata(..., convert_categoricals=False)."
        )
    invalid = np.flatnonzero(pd.isna(pd.to_numeric(list(map(str, texts)), errors="coerce")))
    text = texts[invalid[0] if len(invalid) else 0]
    cure = f"{cure_for_text(str(text))}, or convert the cleaned" if len(invalid) else "Convert the"
    return ValueError(
        f"{name} holds text, such as {show(text)}, not numbers. {cure} column with pd.to_numeric."
    )


def to_numbers(column: pd.Series[Any], name: str) -> Floats:
    """Return a tidy column as float64, with NaN where a value is missing."""
    if is_text(column):
        raise refuse_text(column, name)
    if column.dtype.kind not in "fb":
        raise ValueError(
            f"{name} must be real numbers; it has the type {column.dtype}. Convert it first: for a "
            "duration, .dt.total_seconds() gives seconds."
        )
    return column.to_numpy(dtype=float)
