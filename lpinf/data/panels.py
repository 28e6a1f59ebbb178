"""The columns that sort rows into clusters, groups and fixed effects."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import show
from lpinf._types import Floats, Ints
from lpinf.data.axis import conform
from lpinf.data.columns import tidy, to_pandas
from lpinf.data.labels import blanks_as_missing, to_codes
from lpinf.data.table import Table, is_arrow_table
from lpinf.estimation.effects import Effect

_TIME_TYPES = ("date", "datetime", "datetime64", "timedelta", "timedelta64", "period")


@dataclass(frozen=True)
class Labels:
    """A column of labels, or the cells that several columns form.

    Attributes
    ----------
    name
        The name that tables and messages print.
    codes : (n_rows,)
        Each row's place among the levels, or -1 where its label is missing.
    levels : (n_levels,)
        The distinct labels. For cells this is a MultiIndex, with the names of the columns.
    """

    name: str
    codes: Ints
    levels: pd.Index[Any]

    @classmethod
    def read(cls, table: Table, value: Any, role: str, default_name: str | None = None) -> Labels:
        """Read a column's name, an array, a Series, or names joined as in "state^year"."""
        if isinstance(value, str) and "^" in value and value not in table:
            return cls.cells([cls.read(table, name.strip(), role) for name in value.split("^")])
        column = blanks_as_missing(table.aligned(value, role), role)
        name = table.name_for(value, default_name or role)
        described = role if name == role else f"{role}={name!r}"
        return cls(name, *to_codes(column, described, ordered=role == "by"))

    @classmethod
    def cells(cls, parts: list[Labels]) -> Labels:
        """Return the combinations that occur. A row that lacks any of its labels has no cell."""
        if len(parts) == 1:
            return parts[0]
        complete = np.flatnonzero(np.logical_and.reduce([part.codes >= 0 for part in parts]))
        cell = np.zeros(len(complete), dtype=np.intp)
        for part in parts:
            pairs = cell * len(part.levels) + part.codes[complete]
            _, first, cell = np.unique(pairs, return_index=True, return_inverse=True)
        codes, names = np.full(len(parts[0].codes), -1), [part.name for part in parts]
        codes[complete] = cell
        columns = [part.levels[part.codes[complete[first]]] for part in parts]
        return cls("^".join(names), codes, pd.MultiIndex.from_arrays(columns, names=names))

    @property
    def columns(self) -> list[str]:
        """The names of the columns from which new rows take these labels."""
        is_cells = self.levels.nlevels > 1 and None not in self.levels.names
        return list(map(str, self.levels.names)) if is_cells else [self.name]

    @classmethod
    def read_several(cls, table: Table, value: Any, role: str) -> list[Labels]:
        """Read an argument that is None, one column, a list of columns, a table or a MultiIndex."""
        return [cls.read(table, ids, role, name) for name, ids in _listed(table, value, role)]

    def take(self, rows: Ints | slice) -> Labels:
        """Return some rows, none of them missing, with just the levels that they have."""
        codes = self.codes[rows]
        present = np.bincount(codes, minlength=len(self.levels)) > 0
        return Labels(self.name, (np.cumsum(present) - 1)[codes], self.levels[present])

    def effect(self, weights: Floats, rows: Ints | slice) -> Effect:
        """Return the fixed effect in some rows, with its levels' shares of the whole sample.

        The curves of groups that have the same levels are then at the same mean effect.

        Parameters
        ----------
        weights : (n_rows,)
            The weights of the whole sample.
        rows
            The rows of one group, or all rows.
        """
        totals = np.bincount(self.codes, weights)[np.flatnonzero(np.bincount(self.codes[rows]))]
        return Effect(self.name, self.take(rows).codes, totals / totals.sum())

    def read_new(self, table: Table, strict: bool) -> Floats:
        """Return the codes of new rows: NaN where a label is missing, and -1 without the column.

        A label that is not among the levels is refused if `strict`, or else counts as missing.
        """
        if not all(name in table for name in self.columns):
            return np.full(len(table), -1.0)
        new = Labels.cells([Labels.read(table, name, "absorb") for name in self.columns])
        if not len(new.levels):
            return np.full(len(table), np.nan)
        known, given = [], []
        for k in range(self.levels.nlevels):
            old, column = (pd.Series(ids.levels.get_level_values(k)) for ids in (self, new))
            if pd.api.types.infer_dtype(np.asarray(old)) in _TIME_TYPES:
                old = old.astype(object).infer_objects()
                old = tidy(old) if old.dtype == object else old
                column = conform(column, old, self.name)
            # As objects, labels of different types compare exactly.
            codes, labels = pd.factorize(old)
            known.append(codes)
            given.append(pd.Index(labels, dtype=object).get_indexer(pd.Index(column, dtype=object)))
        places = pd.MultiIndex.from_arrays(known).get_indexer(pd.MultiIndex.from_arrays(given))
        unknown = np.flatnonzero(places < 0)
        if strict and len(unknown):
            label = show(new.levels[unknown[:1]].tolist()[0])
            raise ValueError(
                f"The absorbed {self.name!r} has the value {label}, which is not among the "
                "levels of the fit. For the mean effect, leave out that column."
            )
        return np.append(np.where(places < 0, np.nan, places), np.nan)[new.codes]


def is_sequence(value: Any) -> bool:
    """Tell whether an argument is of a type in which one may list columns."""
    return (
        isinstance(value, list | tuple | pd.Index | np.ndarray) and getattr(value, "ndim", 1) == 1
    )


def _listed(table: Table, value: Any, role: str) -> list[tuple[str, Any]]:
    """Return the columns of an argument, each with a name for it if it has none."""
    if value is None:
        return []
    if isinstance(value, pd.DataFrame):
        value = [column for _, column in value.items()]
    elif is_arrow_table(value):
        # As an Index, a column keeps its name and is matched by position.
        value = [pd.Index(column) for _, column in to_pandas(value).items()]
    elif isinstance(value, pd.MultiIndex):
        value = [value.get_level_values(k) for k in range(value.nlevels)]
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        value = list(value.T)
    elif not is_sequence(value) or not _lists_columns(value, table):
        value = [value]
    return [(role if len(value) == 1 else f"{role}{k + 1}", ids) for k, ids in enumerate(value)]


def read_absorbed(table: Table, value: Any) -> tuple[list[Labels], dict[str, Any]]:
    """Return the effects, and the values of those that are not columns of the data."""
    effects, outside = [], {}
    for default, given in _listed(table, value, "absorb"):
        effects.append(Labels.read(table, given, "absorb", default))
        if effects[-1].name not in map(str, table.names) and not isinstance(given, str):
            outside[effects[-1].name] = copy.copy(given)
    return effects, outside


def _lists_columns(items: Any, table: Table) -> bool:
    """Tell a list of columns from a list that has a label for each row."""
    if len(items) == len(table.frame):
        return False
    are_arrays = [pd.api.types.is_list_like(item) for item in items]
    names = [item for item in items if isinstance(item, str)]
    is_named = any(part.strip() in table for name in names for part in [name, *name.split("^")])
    some_are_columns = any(are_arrays) or is_named
    return sum(are_arrays) + len(names) == len(items) and (some_are_columns or len(items) <= 2)
