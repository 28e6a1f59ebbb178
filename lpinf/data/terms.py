"""A formula's factors: their values in the data of a fit, and again in new rows."""

from __future__ import annotations

import builtins
import contextlib
import copy
import importlib
import io
import pickle
import types
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from lpinf._types import Ints, Mask
from lpinf.data.axis import conform
from lpinf.data.columns import is_text, refuse_text, widen
from lpinf.data.expression import Columns, expression
from lpinf.data.labels import blanks_as_missing
from lpinf.data.table import Table
from lpinf.data.values import Evaluation, Value

_FORMULA_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_FORMULA_NAMES |= {"np": np, "pd": pd}
_KNOWN = vars(builtins) | _FORMULA_NAMES


def caller_namespace(depth: int) -> Mapping[str, Any]:
    """Return the variables of the code that is `depth` calls above the caller."""
    namespace: Mapping[str, Any] = patsy.EvalEnvironment.capture(depth + 1).namespace
    return namespace


class Factor:
    """A factor of a formula that is just a column.

    Attributes
    ----------
    code
        Its text in the formula, from which patsy names its dummies.
    name
        The name that tables and messages print.
    inputs
        The columns that it is computed from, by name.
    """

    is_stateful = _keeps_blanks = False

    def __init__(self, code: str, name: str, inputs: Columns, is_control: bool) -> None:
        self.code, self.name, self._is_control = code, name, is_control
        self.inputs = self._read(inputs)

    def _read(self, columns: Columns) -> Columns:
        if not self._is_control or self._keeps_blanks:
            return columns
        return {name: blanks_as_missing(c, f"The column {name!r}") for name, c in columns.items()}

    def _new_inputs(self, table: Table) -> Columns:
        new = self._read({name: table.column(name) for name in self.inputs})
        return {name: conform(new[name], old, name) for name, old in self.inputs.items()}

    def fit(self, table: Table, rows: Mask) -> Value:
        """Return the value in every row; stateful transforms learn from `rows`."""
        return Value.of(self.inputs[self.name])

    def detach(self) -> None:
        """Drop the reference to the caller's data, and keep only the column's type."""
        self.inputs = {self.name: self.inputs[self.name].iloc[:0].copy()}

    def replay(self, table: Table, rows: Mask) -> Value:
        """Return the value in the new rows of `table`; the mask `rows` marks complete ones."""
        # A bare x is left to its axis, on which a period is a date like any other.
        return Value.of(
            self._new_inputs(table)[self.name] if self._is_control else table.column(self.name)
        )


class Computed(Factor):
    """A factor that is computed from columns, such as np.log(x) or C(g).

    Parameters
    ----------
    outside
        The caller's variables, for names that are not columns of `table`.
    is_control
        Whether it is a control, in which a blank label counts as missing.
    labels
        The columns that the formula uses only as labels. They never become floats.
    """

    _fitted: Value
    _is_unpicklable = False

    def __init__(
        self,
        code: str,
        table: Table,
        outside: Mapping[str, Any],
        is_control: bool,
        labels: set[str],
    ) -> None:
        parsed, inputs = expression(code), {}
        self._variables: dict[str, Any] = {}
        self._labels, self._keeps_blanks = labels, parsed.mentions_blank
        for key in parsed.names:
            name = key.removesuffix("()")
            if (column := table.find(key, outside)) is not None:
                inputs[key] = column
            elif name in outside and (name == key or callable(outside[name])):
                value = outside[name]
                is_mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
                if not (name in _KNOWN and value is _KNOWN[name]):
                    self._variables[key] = copy.copy(value) if is_mutable else value
            elif name != key and name not in _KNOWN and hasattr(np, name):
                raise ValueError(
                    f"The formula calls {name}, which is not defined. Write np.{name}."
                )
            elif name not in _KNOWN and name not in parsed.local_names:
                raise table.no_such_column(name, "The formula")
        if "Q()" in parsed.names:
            # Q(name), where name is a variable that holds a column's name.
            names = [value for value in self._variables.values() if isinstance(value, str)]
            inputs |= {name: table.column(name) for name in names if name in table}
        super().__init__(code, code, self._widened(inputs), is_control)

    def _widened(self, columns: Columns) -> Columns:
        return {name: c if name in self._labels else widen(c) for name, c in columns.items()}

    def _run(self, index: pd.Index[Any], rows: Mask) -> Evaluation:
        code = expression(self.code)
        known = {key: _KNOWN[name] for key in code.names if (name := key.rstrip("()")) in _KNOWN}
        return Evaluation(code, known | self._variables, index, rows)

    def _evaluate(self, run: Evaluation, columns: Columns) -> Value:
        try:
            value = run.value(columns, self._labels)
        except Exception as error:
            reason = str(getattr(error, "message", error)).rstrip(".")
            message = f"The term {self.name!r} cannot be evaluated: {reason}."
            for name, column in columns.items():
                if isinstance(error, TypeError) and is_text(column) and name not in self._labels:
                    message += f" {refuse_text(column, f'The column {name!r}')}"
            user_names = {key.removesuffix("()") for key in [*columns, *self._variables]}
            for name in sorted(user_names & _FORMULA_NAMES.keys()):
                message += f" A column or variable of yours named {name!r} may be in the way."
            raise ValueError(message) from error
        if self._is_control and not (columns or self._keeps_blanks) and value.data.ndim == 1:
            labels = blanks_as_missing(value.data, f"The term {self.name!r}")
            return replace(value, present=Value.of(labels).present)
        return value

    def fit(self, table: Table, rows: Mask) -> Value:
        """Return the value in every row; stateful transforms learn from `rows`."""
        run = replace(self._run(table.index, rows), align=table.match)
        self._fitted = self._evaluate(run, self.inputs)
        self.is_stateful = bool(self._fitted.transforms)
        return self._fitted

    def detach(self) -> None:
        """Keep a copy of the data, to test later whether the code works row by row."""
        self.inputs = {name: column.copy() for name, column in self.inputs.items()}
        self._fitted = replace(self._fitted, data=self._fitted.data.copy())

    def replay(self, table: Table, rows: Mask) -> Value:
        """Return the value in new rows, unless it would depend on which other rows there are."""
        if self._is_unpicklable:
            raise ValueError(
                f"The term {self.name!r} uses a function or variable that pickling could not bring "
                "along. Define it at the top level of a module, or compute the term as a column."
            )
        columns = self._widened(self._new_inputs(table))
        if self._is_replayable:
            run = replace(self._run(table.index, rows), transforms=self._fitted.transforms)
            value = self._evaluate(run, columns)
            if len(table) == 1 or self._is_rowwise(columns, value):
                return replace(value, coding=self._fitted.coding)
        if (order := self._as_rows_of_the_fit(table.index, columns)) is not None:
            return self._fitted.take(order)
        raise ValueError(
            f"The term {self.name!r} cannot be computed for new rows: its value depends on the "
            "other rows, or on data from outside. Compute it as a column, before the fit and in "
            "the new rows; or use center() or standardize(), which remember the fit's data."
        )

    @cached_property
    def _is_replayable(self) -> bool:
        return self._is_rowwise(self.inputs, self._fitted)

    def _is_rowwise(self, columns: Columns, value: Value) -> bool:
        """Test whether each row's value depends on that row alone, unlike a rank or a lag.

        The code is evaluated again on every other row in reverse order, and on single rows, such
        as those with the least and the greatest values.
        """
        present = np.flatnonzero(value.present)
        if not len(present) or expression(self.code).labels in columns:
            return True
        single_rows = {0, len(present) // 2, len(present) - 1}
        for column in [*columns.values(), *[value.data] * (value.data.ndim == 1)]:
            known: Any = column.iloc[present].reset_index(drop=True)
            single_rows.add(int(known.isna().argmax()))
            with contextlib.suppress(TypeError, ValueError):
                single_rows.update([known.dropna().idxmin(), known.dropna().idxmax()])
        for rows in [present[::-2][:2000], *(present[[row]] for row in single_rows)]:
            run = self._run(value.data.index[rows], value.present[rows])
            part = {name: column.iloc[rows] for name, column in columns.items()}
            try:
                recomputed = replace(run, transforms=self._fitted.transforms).value(
                    part, self._labels
                )
            except Exception:
                return False
            if not recomputed.agrees(value.take(rows)):
                return False
        return True

    def _as_rows_of_the_fit(self, index: pd.Index[Any], columns: Columns) -> Ints | None:
        """Return where new rows stood at the fit, if they are all of its rows, unchanged."""
        old = self._fitted.data.index
        if len(old) != len(index):
            return None
        order = np.arange(len(old))
        if old.is_unique and index.is_unique and index.isin(old).all():
            order = old.get_indexer(index)
        elif not columns and not index.equals(old):
            return None
        same = (
            Value.of(c).agrees(Value.of(self.inputs[n].iloc[order])) for n, c in columns.items()
        )
        return order if all(same) else None

    def __deepcopy__(self, memo: object) -> Computed:
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the caller's functions separately: they may fail, and only predict needs them."""
        state, pickled = vars(self).copy(), io.BytesIO()
        with contextlib.suppress(Exception):
            _Pickler(pickled).dump((state.pop("_variables"), state.pop("_fitted")))
        return state | {"_fragile": pickled.getvalue()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        try:
            self._variables, self._fitted = pickle.loads(vars(self).pop("_fragile"))
        except Exception:
            self._is_unpicklable = True


class _Pickler(pickle.Pickler):
    """Also pickles modules, and patsy's transforms and contrasts, which are plain data."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.ModuleType):
            return importlib.import_module, (obj.__name__,)
        if type(obj).__module__.startswith("patsy."):
            return object.__new__, (type(obj),), vars(obj)
        return NotImplemented
