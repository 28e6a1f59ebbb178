"""Evaluating the code of one factor, such as np.log(x), with care for missing values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from lpinf._types import Ints, Mask
from lpinf.data.columns import as_series, tidy
from lpinf.data.expression import Columns, Expression, Steps


@dataclass(frozen=True)
class Value:
    """The value of a factor in each row.

    Attributes
    ----------
    data : (n_rows,) or (n_rows, n_columns)
        A Series, or a DataFrame for a factor such as a spline basis.
    present : (n_rows,)
        Where the value is not missing. In the other rows, `data` may hold anything.
    coding
        The contrast and the levels that were given to C(), or None for any other factor.
    is_array
        Whether the code returned a numpy array, whose levels patsy names differently.
    transforms
        The fitted stateful transforms, such as center, in the order of their calls.
    """

    data: Any
    present: Mask
    coding: Any = None
    is_array: bool = False
    transforms: list[Any] | None = None

    @classmethod
    def of(cls, data: Any) -> Value:
        """Return a value that is present wherever it is not missing."""
        present: Any = np.asarray(pd.notna(data.array if data.ndim == 1 else data))
        return cls(data, present if data.ndim == 1 else present.all(axis=1))

    def take(self, rows: Ints | Mask) -> Value:
        """Return some rows."""
        return replace(self, data=self.data.iloc[rows], present=self.present[rows])

    def agrees(self, other: Value) -> bool:
        """Tell whether two values are the same, but for rounding."""
        if not np.array_equal(self.present, other.present):
            return False
        first, second = (value.data.iloc[self.present].to_numpy() for value in (self, other))
        if first.shape == second.shape and first.dtype.kind == second.dtype.kind == "f":
            size = np.abs(first[np.isfinite(first)]).max(initial=0)
            return np.allclose(first, second, rtol=0, atol=1e-11 * size)
        common = first.dtype if first.dtype == second.dtype else object
        return not len(first) or np.array_equal(first.astype(common), second.astype(common))


def _split_coding(result: Any) -> tuple[Any, Any]:
    """Return a term's data and, if C() marked it as categorical, its contrast and levels."""
    if isinstance(result, pd.Series | pd.DataFrame) or not hasattr(result, "contrast"):
        return result, None
    return result.data, (result.contrast, result.levels)


def _fill_rows(part: Any, rows: Mask, index: pd.Index[Any]) -> Any:
    """Return the values of some rows, with missing ones in the others."""
    part = pd.Series(part) if np.ndim(part) == 1 else pd.DataFrame(part)
    return part.set_axis(np.flatnonzero(rows)).reindex(range(len(rows))).set_axis(index)


@dataclass(frozen=True)
class Evaluation:
    """One evaluation of a factor's code.

    Attributes
    ----------
    variables
        The functions and other values that the code names, apart from columns.
    index : (n_rows,)
        The labels of the rows.
    rows : (n_rows,)
        The rows on which stateful transforms are fitted.
    transforms
        Stateful transforms that are already fitted, when predicting.
    align
        Matches a result to the rows, if it has other labels or another length.
    """

    code: Expression
    variables: dict[str, Any]
    index: pd.Index[Any]
    rows: Mask
    transforms: list[Any] | None = None
    align: Callable[[Any, bool], Any] | None = None

    def value(self, columns: Columns, labels: set[str]) -> Value:
        """Evaluate the code, on the complete rows only if missing values make it fail.

        `columns` are the code's inputs, and `labels` names those that must not become floats.
        """
        try:
            return self.without_overflow(columns, labels)
        except Exception:
            complete = np.logical_and.reduce([column.notna() for column in columns.values()])
            if complete.all() and complete.size:
                raise
        if not complete.any():
            return Value.of(pd.Series(np.nan, self.index))
        run, align = replace(self, index=self.index[complete], rows=self.rows[complete]), self.align
        if align is not None:
            run = replace(run, align=lambda data, labelled: align(data, labelled)[complete])
        part = run.without_overflow({name: c[complete] for name, c in columns.items()}, labels)
        present = complete.copy()
        present[complete] = part.present
        # Any row will do to fill the gaps, and the type stays.
        data = part.data.iloc[np.maximum(np.cumsum(complete) - 1, 0)].set_axis(self.index)
        return replace(part, data=data, present=present)

    def without_overflow(self, columns: Columns, labels: set[str]) -> Value:
        """Evaluate in the columns' types, or in floats and dates if those fail or overflow."""
        converted = {name: c if name in labels else tidy(c) for name, c in columns.items()}
        if all(converted[name].dtype == column.dtype for name, column in columns.items()):
            return self._once(columns)[0]
        try:
            other, steps = self._once(converted)
        except Exception:
            return self._once(columns)[0]
        try:
            native = self._once(columns)[0]
        except Exception:
            return other
        arrays = [s for s in steps.values() if isinstance(s, pd.Series | np.ndarray)]
        floats = [np.asarray(s) for s in arrays if s.dtype == np.float64]
        overflows = any(np.any(np.isfinite(s) & (abs(s) >= 2.0**63)) for s in floats)
        kind = native.data.dtype if native.data.ndim == 1 else np.dtype(float)
        # Flags that have missing values count as 0 and 1, where pandas would read a + b as "or".
        adds_flags = kind == "boolean" and other.data.dtype == np.float64
        # If both agree the floats are used, because released names of levels are those of floats.
        use_floats = overflows or adds_flags or (kind != "category" and native.agrees(other))
        return other if use_floats else native

    def _once(self, columns: Columns) -> tuple[Value, Steps]:
        result, steps, transforms = self._call(columns)
        result, coding = _split_coding(result)
        labelled = isinstance(result, pd.Series | pd.DataFrame)
        is_matrix = np.ndim(result) == 2 and np.shape(result)[1] > 1
        data = pd.DataFrame(result) if is_matrix else as_series(result, "It")
        labelled = labelled and (data.index.equals(self.index) or self._has_labels(data, columns))
        if len(data) == len(self.index) and (not labelled or data.index.equals(self.index)):
            data = data.set_axis(self.index)
        elif self.align is None:
            raise ValueError("It does not have a value for each row.")
        else:
            data = self.align(data, labelled)
        present = Value.of(data).present & ~self.code.classifies_missing(columns, steps, len(data))
        return Value(data, present, coding, isinstance(result, np.ndarray), transforms), steps

    def _has_labels(self, data: Any, columns: Columns) -> bool:
        """Tell whether a result's index is the data's, and not the default one of a new Series."""
        count = pd.RangeIndex(len(self.index))
        outside = any(isinstance(v, pd.Series | pd.DataFrame) for v in self.variables.values())
        if outside or not columns or not data.index.equals(count):
            return True
        again = self._call({name: c.set_axis(count + len(count)) for name, c in columns.items()})[0]
        return not _split_coding(again)[0].index.equals(count)

    def _call(self, columns: Columns) -> tuple[Any, Steps, list[Any]]:
        transforms: list[Any] = []
        # Copies, since a function may write to its argument.
        scope = self.variables | {name: column.copy() for name, column in columns.items()}
        for name, function in self.variables.items():
            if name.endswith("()") and hasattr(function, "__patsy_stateful_transform__"):
                scope[name] = self._stateful(function.__patsy_stateful_transform__, transforms)
        return *self.code.run(scope), transforms

    def _stateful(self, kind: type, transforms: list[Any]) -> Callable[..., Any]:
        """Return a transform such as center or bs, wrapped so that it skips missing values."""

        def transform(*args: Any, **options: Any) -> Any:
            by_row = [getattr(arg, "shape", ())[:1] == self.rows.shape for arg in args]
            observed = np.ones_like(self.rows)
            for arg in compress(args, by_row):
                observed &= np.asarray(pd.notna(arg)).reshape(len(observed), -1).all(axis=1)

            def on(rows: Mask) -> list[Any]:
                return [a[rows] if is_data else a for a, is_data in zip(args, by_row, strict=True)]

            state = kind() if self.transforms is None else self.transforms[len(transforms)]
            transforms.append(state)
            if self.transforms is None:
                state.memorize_chunk(*on(observed & self.rows), **options)
                state.memorize_finish()
            try:
                part = state.transform(*on(observed), **options)
            except NotImplementedError:
                # bs has no value beyond its knots, where rows that are dropped anyway may lie.
                observed &= self.rows
                part = state.transform(*on(observed), **options)
            return part if observed.all() else _fill_rows(part, observed, self.index)

        return transform
