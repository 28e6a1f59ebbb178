"""The user's table, and the arguments that name or accompany its columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import closest, show
from lpinf._types import Mask
from lpinf.data.columns import as_series, is_text, looks_numeric, refuse_text, tidy


class Table:
    """Read-only access to a DataFrame, a mapping of arrays, or anything with ``to_pandas()``."""

    def __init__(self, data: Any, mentioned: Iterable[object], argument: str = "data") -> None:
        if not isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "to_pandas"):
            data = data.to_pandas()
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        if not isinstance(data, pd.DataFrame | Mapping):
            raise TypeError(
                f"{argument} must be a DataFrame or a mapping of arrays; got {show(data)}."
            )
        self.names: list[Any] = list(data.keys())
        if isinstance(data, Mapping):
            # Entries that the call does not mention may be anything.
            text = " ".join(item for item in mentioned if isinstance(item, str))
            words = set(re.findall(r"\w+", text))
            used = [
                key
                for key in data
                if key in words or (not str(key).isidentifier() and str(key) in text)
            ]
            data = _frame({key: data[key] for key in used})
        self.frame: pd.DataFrame = data

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: object) -> bool:
        return name in self.frame.columns

    def column(self, name: str, role: str = "The formula") -> pd.Series[Any]:
        """Return a column by name."""
        if name not in self:
            raise self.no_such_column(name, role)
        column: Any = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise ValueError(
                f"The data have {column.shape[1]} columns named {name!r}. Rename them."
            )
        return as_series(column, name)

    def no_such_column(self, name: str, role: str) -> ValueError:
        """Return the error for a missing column, with the likeliest reason."""
        near = closest(name, self.names)
        listed = ", ".join(map(show, self.names[:12])) + (", ..." if len(self.names) > 12 else "")
        hint = (
            f"Did you mean {' or '.join(map(repr, near))}?"
            if near
            else f"The columns are {listed}."
        )
        headers = [str(header) for header in self.names]
        marks = [mark for mark in ";\t|," if any(mark in h and name in h for h in headers)]
        top = self.frame.head(20).reset_index(allow_duplicates=True).astype(str).to_numpy()
        if marks:
            hint += f" The file seems to be split wrongly: read it with sep={marks[0]!r}."
        elif any(name in re.split(r"\s*[;\t|,]\s*", str(cell).strip()) for cell in top.ravel()):
            hint += (
                " The name stands in a row of the data: read the file with skiprows= or header=."
            )
        elif name in self.frame.index.names:
            hint += " It is the index: use data.reset_index()."
        elif any(re.search("[ÃÂ\ufffd\x00]|ï»¿|ÿþ", header) for header in headers):
            hint += " The names look garbled: read the file with the right encoding=."
        elif any(header != header.strip() for header in near):
            hint += " Remove the spaces around the names with data.rename(columns=str.strip)."
        return ValueError(f"{role} names {name!r}, which is not a column of the data. {hint}")

    def aligned(self, value: Any, role: str) -> pd.Series[Any]:
        """Return a column name, an array (by position) or a Series (by index) as a column."""
        if isinstance(value, str):
            return self.column(value, f"{role}=")
        column, index = as_series(value, role), self.frame.index
        if isinstance(value, pd.Series | pd.DataFrame) and not column.index.equals(index):
            absent = index[~index.isin(column.index)]
            if len(absent) or not column.index.is_unique:
                why = f"lacks the label {show(absent[0])}" if len(absent) else "has repeated labels"
                raise ValueError(
                    f"{role} is a Series, so it is matched to the data by index, but its index "
                    f"{why}. To match by position, pass its .to_numpy()."
                )
            return column.reindex(index)
        if len(column) != len(self):
            if len(column) and all(isinstance(item, str) and item in self for item in column):
                raise ValueError(
                    f"{role} takes one column, not the list {list(column)}. For their "
                    f"combinations, pass data.groupby({list(column)}).ngroup()."
                )
            raise ValueError(
                f"{role} has {len(column):,} values, but the data have {len(self):,} rows."
            )
        return column.set_axis(index)

    def select(self, subset: Any, namespace: Mapping[str, Any]) -> Mask:
        """Return the rows that `subset` keeps. An unknown condition does not hold."""
        if isinstance(subset, str) and subset not in self:
            subset = self._query(subset, namespace)
        column = tidy(self.aligned(subset, "subset"))
        if column.dtype.kind not in "bf" or not column.dropna().isin([0, 1, True, False]).all():
            odd = column[~column.isin([0, 1]) & column.notna()]
            raise ValueError(
                f"subset must be True or False for each row, or a query such as 'age >= 18'; got "
                f"the value {show(odd.iloc[0])}."
            )
        chosen: Mask = column.to_numpy(dtype=float) == 1
        return chosen

    def _query(self, expression: str, namespace: Mapping[str, Any]) -> Any:
        variables = {
            name: namespace[name] for name in re.findall(r"@(\w+)", expression) if name in namespace
        }
        try:
            return self.frame.eval(
                expression, local_dict=variables, global_dict={}, engine="python"
            )
        except Exception as error:
            unknown = re.match(r"name '(\w+)' is not defined", str(error))
            if unknown:
                raise self.no_such_column(unknown[1], "subset=") from None
            for name in filter(self.__contains__, re.findall(r"\w+", expression)):
                column = tidy(self.column(name))
                if isinstance(error, TypeError) and is_text(column) and looks_numeric(column):
                    raise refuse_text(column, f"The column {name!r} in subset=") from None
            raise ValueError(
                f"subset={expression!r} is not a query that pandas can run: {error}"
            ) from error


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
