"""The user's table, and the arguments that name or accompany its columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import closest, show
from lpinf._types import Ints, Mask
from lpinf.data.columns import (
    as_series,
    is_arrow,
    looks_numeric,
    pandas_metadata,
    refuse_text,
    tidy,
    to_pandas,
    widen,
)
from lpinf.data.values import Value


class Table:
    """Read-only access to the chosen rows of a DataFrame, a mapping of arrays, or an Arrow table.

    Of a mapping or an Arrow table only the `mentioned` columns are read, so the others may hold
    anything.
    """

    def __init__(self, data: Any, mentioned: Collection[str], argument: str = "data") -> None:
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        self._given = data = data if is_arrow_table(data) else to_pandas(data)
        if is_arrow_table(data):
            names, data = _arrow_frame(data, mentioned)
        elif isinstance(data, Mapping):
            names = list(data)
            data = _frame({key: data[key] for key in data if _spellings(key) & set(mentioned)})
        elif isinstance(data, pd.DataFrame):
            names = list(data.columns)
        else:
            raise TypeError(
                f"{argument} must be a DataFrame or a mapping of arrays; got {show(data)}."
            )
        self.names: list[Any] = names
        self.frame: pd.DataFrame = data
        self.index: pd.Index[Any] = data.index
        self.chosen: Ints | None = None

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return self._key(name) in self.frame.columns

    def _key(self, name: str) -> Any:
        if name in self.frame.columns:
            return name
        return next((key for key in self.names if name in _spellings(key)), name)

    def narrow(self, rows: Mask) -> None:
        """Keep those of the chosen rows where the mask is True."""
        if not rows.all():
            self.chosen, self.index = self.places(np.flatnonzero(rows)), self.index[rows]

    def places(self, rows: Ints) -> Ints:
        """Turn positions among the chosen rows into positions in the user's table."""
        return rows if self.chosen is None else self.chosen[rows]

    def column(self, name: str, role: str = "The formula") -> pd.Series[Any]:
        """Return a column by name."""
        if name not in self:
            raise self.no_such_column(name, role)
        column: Any = self.frame[self._key(name)]
        if isinstance(column, pd.DataFrame):
            raise ValueError(f"There are {column.shape[1]} columns named {name!r}. Rename them.")
        return as_series(column if self.chosen is None else column.iloc[self.chosen], repr(name))

    def find(self, name: str, outside: Mapping[str, Any], required: bool = False) -> Any:
        """Return a column, or a variable of the caller's that has a value for each row, or None."""
        value = None if name in self else outside.get(name)
        if not isinstance(value, pd.Series | pd.Index | pd.Categorical | np.ndarray | list):
            return self.column(name) if required or name in self else None
        try:
            return self.aligned(value, name) if required or len(value) == len(self.frame) else None
        except ValueError:
            if required:
                raise
            return None

    def no_such_column(self, name: str, role: str) -> ValueError:
        """Return the error for a missing column, with the likeliest reason."""
        similar = closest(name, self.names)
        listed = ", ".join(map(show, self.names[:12])) + (", ..." if len(self.names) > 12 else "")
        names = " or ".join(map(repr, similar))
        hint = f"Did you mean {names}?" if similar else f"The columns are {listed}."
        headers = [str(header) for header in self.names]
        marks = [mark for mark in ";\t|," if any(mark in h and name in h for h in headers)]
        top = self.frame.head(20).reset_index(allow_duplicates=True).astype(str).to_numpy()
        if marks:
            hint += f" The file seems to be split wrongly: read it with sep={marks[0]!r}."
        elif any(name in re.split(r"\s*[;\t|,]\s*", str(cell).strip()) for cell in top.ravel()):
            hint += " It stands in a row of the data: read the file with skiprows= or header=."
        elif name in self.frame.index.names:
            hint += " It is the index: use data.reset_index()."
        elif any(re.search("[ÃÂ\ufffd\x00]|ï»¿|ÿþ", header) for header in headers):
            hint += " The names look garbled: read the file with the right encoding=."
        elif any(header != header.strip() for header in similar):
            hint += " Remove the spaces around the names with data.rename(columns=str.strip)."
        return ValueError(f"{role} names {name!r}, which is not a column of the data. {hint}")

    def aligned(self, value: Any, role: str) -> Any:
        """Return a column name, an array (by position) or a Series (by index) as a column."""
        if isinstance(value, str):
            return self.column(value, f"{role}=")
        column = as_series(value, role)
        is_short = 0 < len(column) < len(self.frame)
        if is_short and all(isinstance(item, str) and item in self for item in column):
            raise ValueError(f"{role} takes one column, not the list {list(column)}.")
        return self.match(column, isinstance(value, pd.Series | pd.DataFrame), role)

    def name_for(self, value: Any, default: str) -> str:
        """Return the name to print for an argument that `aligned` takes.

        A Series such as age // 5 bears the name of a column that it is not, and loses that name.
        """
        name = name_of(value, default)
        if isinstance(value, str) or name not in map(str, self.names):
            return name
        try:
            column = self.aligned(name if name in self else self._given[self._key(name)], name)
            is_column = Value.of(column).agrees(Value.of(self.aligned(value, name)))
        except (ValueError, NotImplementedError):
            is_column = False
        return name if is_column else default

    def match(self, values: Any, labelled: bool, role: str | None = None) -> Any:
        """Return the values of the chosen rows: by index if `labelled`, and else by position.

        `role` is the argument's name. It is None for the result of a term, which may omit rows.
        """
        index = self.frame.index
        if labelled and not values.index.equals(index):
            # A term such as z[z > 0] may leave rows out, which then lack a value.
            has_gaps = role is None and values.index.isin(index).all()
            absent = self.index[~self.index.isin(values.index)]
            if (len(absent) and not has_gaps) or not values.index.is_unique:
                why = f"lacks the label {show(absent[0])}" if len(absent) else "has repeated labels"
                raise ValueError(
                    f"{role or 'It'} is a Series, so it is matched to the data by index, but its "
                    f"index {why}. To match by position, use its .to_numpy()."
                )
            return values.reindex(self.index)
        if len(values) != len(index):
            raise ValueError(
                f"{role or 'It'} has {len(values):,} values, but the data have {len(index):,} rows."
            )
        return (values if self.chosen is None else values.iloc[self.chosen]).set_axis(self.index)

    def select(self, subset: Any, namespace: Mapping[str, Any]) -> Mask:
        """Return the rows that `subset` keeps. A missing condition counts as False."""
        if isinstance(subset, str) and subset not in self:
            subset = self._query(subset, namespace)
        column = self.aligned(subset, "subset")
        column = tidy(column.astype(object) if column.dtype == "category" else column)
        if column.dtype.kind not in "bf" or not column.dropna().isin([0, 1, True, False]).all():
            not_flags = column[~column.isin([0, 1]) & column.notna()]
            raise ValueError(
                f"subset must be True or False for each row, or a query such as 'age >= 18'; got "
                f"the value {show(not_flags.iloc[0])}."
            )
        chosen: Mask = column.to_numpy(dtype=float) == 1
        return chosen

    def _query(self, expression: str, namespace: Mapping[str, Any]) -> Any:
        variables = {
            name: namespace[name] for name in re.findall(r"@(\w+)", expression) if name in namespace
        }
        frame = self.frame.copy(deep=False)
        mentioned = [name for name in words_in(expression) if name in frame.columns]
        for name in mentioned:
            # float32 stays, so that x == 0.1 holds where it does in pandas.
            if frame[name].ndim == 1 and frame[name].dtype.kind != "f":
                frame[name] = widen(frame[name]).array
        try:
            return frame.eval(expression, local_dict=variables, global_dict={}, engine="python")
        except Exception as error:
            unknown = re.match(r"name '(\w+)' is not defined", str(error))
            if unknown:
                raise self.no_such_column(unknown[1], "subset=") from None
            for name in mentioned:
                column = tidy(self.column(name))
                if isinstance(error, TypeError) and looks_numeric(column):
                    raise refuse_text(column, f"The column {name!r} in subset=") from None
            raise ValueError(
                f"subset={expression!r} is not a query that pandas can run: {error}"
            ) from error


def words_in(text: str) -> set[str]:
    """Return every part of an argument or a query that may be the name of a column."""
    return {text, *re.findall(r"\w+", text), *text.split("`"), *map(str.strip, text.split("^"))}


def name_of(value: Any, default: str) -> str:
    """Return the name of an argument that is a column's name, a Series or an array."""
    if isinstance(value, str):
        return value
    name = None if hasattr(value, "columns") else getattr(value, "name", None)
    return default if name is None or name == "" else str(name)


def regressors_of(exog: Any) -> dict[str, Any]:
    """Return the columns of `exog`, under distinct names."""
    if not hasattr(exog, "columns"):
        if np.ndim(exog) != 2:
            return {name_of(exog, "x"): exog}
        return {f"z{k}" if k else "x": column for k, column in enumerate(np.asanyarray(exog).T)}
    columns: dict[str, Any] = {}
    for key, column in to_pandas(exog).items():
        name = str(key)
        while name in columns:
            name += "_"
        columns[name] = column
    return columns


def _spellings(key: object) -> set[str]:
    """Return the names by which code may call a column: Python folds a micro sign into a mu."""
    return {str(key), unicodedata.normalize("NFKC", str(key))}


def is_arrow_table(data: Any) -> bool:
    """Tell whether this is a table of pyarrow or polars."""
    return is_arrow(data) and hasattr(data, "columns")


def _arrow_frame(data: Any, mentioned: Collection[str]) -> tuple[list[str], pd.DataFrame]:
    """Return the names of all columns of a pyarrow or polars table, and the mentioned columns."""
    is_polars = not hasattr(data, "column_names")
    names = data.columns if is_polars else data.column_names
    index = pandas_metadata(data).get("index_columns", [])
    places = [k for k, name in enumerate(names) if name in index or _spellings(name) & {*mentioned}]
    if places:
        frame = to_pandas(data[:, places] if is_polars else data.select(places))
    else:
        frame = pd.DataFrame(index=range(len(data))) if is_polars else to_pandas(data.select([]))
    return [name for name in names if name not in index], frame.rename(columns=str)


def _frame(arrays: Mapping[str, Any]) -> pd.DataFrame:
    columns = {name: as_series(values, f"The entry {name!r}") for name, values in arrays.items()}
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns must be of one length; got the lengths {lengths}.")
    indexed = [name for name, values in arrays.items() if isinstance(values, pd.Series)]
    if not indexed:
        return pd.DataFrame(columns, copy=False)
    table = Table(pd.DataFrame(index=columns[indexed[0]].index), ())
    return pd.DataFrame(
        {name: table.aligned(values, repr(name)) for name, values in arrays.items()}, copy=False
    )
