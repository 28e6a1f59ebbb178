"""The columns that sort rows into clusters, groups and fixed effects."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import show
from lpinf._types import Floats, Ints
from lpinf.data.labels import blanks_as_missing, to_codes
from lpinf.data.table import Table, name_of
from lpinf.estimation.effects import Effect


@dataclass(frozen=True)
class Labels:
    """A column of labels: each row's place among the `levels`, or -1 where it has none."""

    name: str
    codes: Ints
    levels: pd.Index[Any]

    @classmethod
    def read(cls, table: Table, value: Any, role: str, default_name: str | None = None) -> Labels:
        """Read a column's name, an array or a Series."""
        column = blanks_as_missing(table.aligned(value, role), role)
        name = str(name_of(value, default_name or role))
        return cls(name, *to_codes(column, role, ordered=role == "by"))

    @classmethod
    def read_several(cls, table: Table, value: Any, role: str) -> list[Labels]:
        """Read none, one, or several: a list of them, or the columns of a table."""
        return [cls.read(table, one, role, name) for name, one in _listed(table, value, role)]

    def take(self, rows: Ints | slice) -> Labels:
        """Return some rows, none of them missing, with just the levels that they have."""
        codes = self.codes[rows]
        present = np.bincount(codes, minlength=len(self.levels)) > 0
        if present.all():
            return Labels(self.name, codes, self.levels)
        return Labels(self.name, (np.cumsum(present) - 1)[codes], self.levels[present])

    def effect(self, weights: Floats, rows: Ints | slice) -> Effect:
        """Return the effect in some rows, with the shares that its levels have among all rows.

        The curves of groups are then at the same mean effect, as far as they have the same levels.
        """
        totals = np.bincount(self.codes, weights)[np.flatnonzero(np.bincount(self.codes[rows]))]
        return Effect(self.name, self.take(rows).codes, totals / totals.sum())

    def read_new(self, table: Table) -> Floats:
        """Return the levels of new rows: NaN where one is missing, and -1 without the column."""
        if self.name not in table:
            return np.full(len(table), -1.0)
        new = Labels.read(table, self.name, "absorb")
        places = self.levels.astype(object).get_indexer(new.levels.astype(object))
        if np.any(places < 0):
            unknown = new.levels[int(places.argmin())]
            raise ValueError(
                f"The absorbed {self.name!r} has the value {show(unknown)}, which is not among the "
                "levels of the fit. For the mean effect, leave out that column."
            )
        return np.append(places, np.nan)[new.codes]


def _listed(table: Table, value: Any, role: str) -> list[tuple[str, Any]]:
    """Return the columns of an argument, each with a name for it if it has none."""
    if value is None:
        return []
    if isinstance(value, pd.DataFrame):
        value = [column for _, column in value.items()]
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        value = list(value.T)
    elif not isinstance(value, list | tuple) or not _lists_columns(value, table):
        value = [value]
    return [(role if len(value) == 1 else f"{role}{k + 1}", one) for k, one in enumerate(value)]


def read_absorbed(table: Table, value: Any) -> tuple[list[Labels], dict[str, Any]]:
    """Return the effects, and the values of those that are not columns of the data.

    A Series such as age // 5 bears the name of a column that it is not, and so loses that name.
    """
    found, outside = [], {}
    for default, given in _listed(table, value, "absorb"):
        one = Labels.read(table, given, "absorb", default)
        if not isinstance(given, str) and one.name in table:
            column = Labels.read(table, one.name, "absorb")
            if not (column.levels.equals(one.levels) and np.array_equal(column.codes, one.codes)):
                one = replace(one, name=default)
        if one.name not in map(str, table.names) and not isinstance(given, str):
            outside[one.name] = copy.copy(given)
        found.append(one)
    return found, outside


def _lists_columns(items: list[Any] | tuple[Any, ...], table: Table) -> bool:
    """Tell a list of columns from a list that has a label for each row."""
    if len(items) == len(table.frame):
        return False
    are_arrays = [pd.api.types.is_list_like(item) for item in items]
    names = [item for item in items if isinstance(item, str)]
    some_are_columns = not items or any(are_arrays) or any(name in table for name in names)
    return sum(are_arrays) + len(names) == len(items) and (some_are_columns or len(items) <= 2)
