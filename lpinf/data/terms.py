"""Evaluating a formula's terms, on the data of a fit and again on new data."""

from __future__ import annotations

import builtins
import importlib
import pickle
import re
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from lpinf._types import Floats, Mask
from lpinf.data.columns import (
    as_series,
    is_text,
    looks_numeric,
    refuse_text,
    tidy,
)
from lpinf.data.labels import blanks_as_missing
from lpinf.data.syntax import Syntax, display_name, names_in, plain_name
from lpinf.data.table import Table

Columns = dict[str, "pd.Series[Any]"]

# Code that deals with missing values itself: its inputs may have them.
_HANDLES_MISSING = re.compile(
    r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num|ffill|bfill|interpolate)\b"
)
_ALWAYS_KNOWN = {"np": np, "pd": pd}


def caller_namespace(depth: int) -> Mapping[str, Any]:
    """Return the variables of the code that is `depth` calls above the caller."""
    namespace: Mapping[str, Any] = patsy.EvalEnvironment.capture(depth + 1).namespace
    return namespace


def _take(columns: Columns, rows: Mask) -> Columns:
    return columns if rows.all() else {name: column[rows] for name, column in columns.items()}


def _labels_only(syntax: Syntax, name: str) -> bool:
    """Tell whether a column is used in C() alone, so that its values need not become floats."""
    uses = [code for code in syntax.codes if name in names_in(code)]
    return all(re.fullmatch(r"C\((\w+|Q\(.*\))(,.*)?\)", code) for code in uses)


def _read(syntax: Syntax, name: str, column: pd.Series[Any]) -> pd.Series[Any]:
    is_control = all(
        name not in names_in(code) for code in (syntax.response, syntax.smoothed) if code
    )
    if is_control and _labels_only(syntax, name):
        labels = blanks_as_missing(column, f"The column {name!r}")
        return (
            labels if isinstance(labels.dtype, pd.CategoricalDtype) else labels.astype("category")
        )
    tidied = tidy(column)
    if is_control and is_text(tidied):
        if looks_numeric(tidied) and name in map(plain_name, syntax.control_codes):
            error = refuse_text(tidied, f"The control {name!r}")
            raise ValueError(f"{error} If they are labels, write C({name}).")
        return blanks_as_missing(tidied, f"The column {name!r}")
    if is_control and tidied.dtype.kind in "Mm" and name in map(plain_name, syntax.control_codes):
        raise ValueError(
            f"The control {name!r} holds dates or durations. Turn it into a number, such as "
            f"{name}.dt.year, or write C({name}) for a dummy per value."
        )
    return tidied


class Terms:
    """A formula's terms, with what they took from the caller and learnt from the data."""

    def __init__(self, syntax: Syntax, table: Table, namespace: Mapping[str, Any]) -> None:
        self.syntax = syntax
        self.variables: dict[str, Any] = {}
        self.inputs: Columns = {}
        for code in syntax.codes:
            for name in names_in(code):
                self._look_up(name, code, table, namespace)
        self._training: Columns = {}
        self._learnt: dict[str, Any] = {}

    def _look_up(self, name: str, code: str, table: Table, namespace: Mapping[str, Any]) -> None:
        called = re.search(rf"(?<![\w.]){re.escape(name)}\(", code) and name.isidentifier()
        if name in table and not called:
            self.inputs[name] = table.column(name)
            return
        value = namespace.get(name, _ALWAYS_KNOWN.get(name))
        is_column = isinstance(value, pd.Series | np.ndarray | list) and np.ndim(value) == 1
        if is_column and (len(value) == len(table) or plain_name(code) == name):
            self.inputs[name] = table.aligned(value, name)
        elif plain_name(code) == name:
            raise table.no_such_column(name, "The formula")
        elif value is not None:
            self.variables[name] = value
        elif called and hasattr(np, name) and not hasattr(builtins, name):
            raise ValueError(f"The formula calls {name}, which is not defined. Write np.{name}.")
        elif not (
            hasattr(patsy.builtins, name)
            or hasattr(builtins, name)
            or re.search(rf"(lambda|for) {name}\b", code)
        ):
            raise table.no_such_column(name, "The formula")

    def read(self, inputs: Columns) -> Columns:
        """Tidy the input columns."""
        return {
            name: _read(self.syntax, name, column.set_axis(pd.RangeIndex(len(column))))
            for name, column in inputs.items()
        }

    def complete(self, codes: list[str], columns: Columns, n_rows: int) -> Mask:
        """Tell which rows lack no value that these factors need."""
        complete = np.ones(n_rows, dtype=bool)
        for name in self.needs([code for code in codes if not _HANDLES_MISSING.search(code)]):
            complete &= columns[name].notna().to_numpy()
        return complete

    def learn(self, columns: Columns, complete: Mask) -> None:
        """Set the rows from which transforms such as center() and C() take their state."""
        codes = self.syntax.control_codes + [
            code for code in self.syntax.codes if plain_name(code) is None
        ]
        used = {name for code in codes for name in names_in(code)}
        rows = _take({name: column for name, column in columns.items() if name in used}, complete)
        self._training = {
            name: column.cat.remove_unused_categories()
            if column.dtype == "category"
            else column.copy()
            for name, column in rows.items()
        }
        self._learnt = {}
        self.inputs = dict.fromkeys(self.inputs, pd.Series(dtype=float))

    def needs(self, codes: list[str]) -> list[str]:
        """Return the columns that some factors read."""
        return [name for name in self.inputs if any(name in names_in(code) for code in codes)]

    @contextmanager
    def _explained(self, what: str, codes: list[str], columns: Columns) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except patsy.PatsyError as error:
            if isinstance(error.__cause__, TypeError):
                for name in self.needs(codes):
                    if is_text(columns[name]) and not _labels_only(self.syntax, name):
                        raise refuse_text(columns[name], f"The column {name!r}") from None
            raise ValueError(f"{what} cannot be evaluated: {error.message}") from error

    def _environment(self) -> Any:
        return patsy.EvalEnvironment([self.variables]).with_outer_namespace(vars(patsy.builtins))

    def factor(self, code: str, columns: Columns, n_rows: int) -> pd.Series[Any]:
        """Evaluate the response or the smoothed variable."""
        name, what = plain_name(code), f"The term {display_name(code)!r}"
        if name is not None:
            return columns[name]
        factor = patsy.EvalFactor(code)
        with self._explained(what, [code], columns):
            if code not in self._learnt:
                state: dict[str, Any] = {}
                for sweep in range(factor.memorize_passes_needed(state, self._environment())):
                    factor.memorize_chunk(state, sweep, self._training)
                    factor.memorize_finish(state, sweep)
                self._learnt[code] = state
            values = factor.eval(self._learnt[code], columns)
        if code.startswith("C("):
            raise ValueError(
                f"{what} makes categories, but must be a number. For a curve per group use by=."
            )
        column = as_series(values, what)
        if len(column) != n_rows:
            raise ValueError(f"{what} has {len(column):,} values, but there are {n_rows:,} rows.")
        return tidy(column)

    def controls(self, columns: Columns, complete: Mask) -> tuple[Floats, list[str]]:
        """Evaluate the controls, with NaN in the rows that lack a value."""
        codes = self.syntax.control_codes
        with self._explained("The controls", codes, columns):
            if "" not in self._learnt:
                terms = [
                    patsy.Term([patsy.EvalFactor(code) for code in term])
                    for term in self.syntax.controls
                ]
                (self._learnt[""],) = patsy.design_matrix_builders(
                    [[patsy.INTERCEPT, *terms]], lambda: iter([self._training]), self._environment()
                )
            design = self._learnt[""]
            used = {name: columns[name] for name in self.needs(codes)}
            try:
                # All rows first, so that a lag such as z.shift() sees those that will be dropped.
                frame = _build(design, used)
            except patsy.PatsyError:
                frame = _build(design, _take(used, complete))
        matrix = frame.reindex(pd.RangeIndex(len(complete))).to_numpy()[:, 1:]
        names = {code: display_name(code) for code in codes}
        return matrix, [names.get(name, name) for name in design.column_names[1:]]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out patsy's objects, which do not pickle and are learnt again when needed."""
        variables = {}
        for name, value in self.variables.items():
            try:
                variables[name] = (
                    value.__name__ if isinstance(value, types.ModuleType) else pickle.dumps(value)
                )
            except (pickle.PicklingError, AttributeError, TypeError):
                continue
        return {**self.__dict__, "variables": variables, "_learnt": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, variables={})
        for name, stored in state["variables"].items():
            try:
                restored = (
                    importlib.import_module(stored)
                    if isinstance(stored, str)
                    else pickle.loads(stored)
                )
            except (ImportError, AttributeError):
                # Only predict needs the function, and says so if it is called in this process.
                continue
            self.variables[name] = restored


def _build(design: Any, columns: Columns) -> pd.DataFrame:
    # patsy insists that categories match those that it learnt, down to the unused ones.
    plain = {
        name: column.astype(object) if column.dtype == "category" else column
        for name, column in columns.items()
    }
    frame: pd.DataFrame = patsy.build_design_matrices([design], plain, return_type="dataframe")[0]
    return frame
