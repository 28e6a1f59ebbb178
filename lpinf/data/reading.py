"""Columns become one clean, sorted sample, here and nowhere else."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats, Ints, Mask
from lpinf.data.axis import Axis
from lpinf.data.columns import as_series, distinct_values, is_text, tidy, to_numbers
from lpinf.data.dataset import Dataset, Names, rows_of
from lpinf.data.labels import look_alikes, to_labels
from lpinf.data.syntax import Syntax, display_name, parse_formula
from lpinf.data.table import Table
from lpinf.data.terms import Columns, Terms
from lpinf.smoothing.sample import Sample

# Squares and products of anything within these bounds stay well inside float64.
LARGEST, SMALLEST = 1e60, 1e-60


@dataclass(frozen=True)
class RowOptions:
    """The arguments that say which rows count, and how."""

    weights: Any = None
    cluster: Any = None
    subset: Any = None
    missing: str = "drop"
    by: Any = None


def _argument_name(value: Any, default: str) -> str | None:
    if value is None or isinstance(value, str):
        return value
    name = getattr(value, "name", None)
    return default if name is None or name == "" else str(name)


def _check_finite(values: Floats, name: str) -> None:
    if max(values.max(), -values.min()) < LARGEST:
        return
    count = int(np.isinf(values).sum())
    if count:
        raise ValueError(
            f"{name} is infinite (inf) in {count:,} row{'s' * (count > 1)}, as the log of 0 or a "
            "division by 0 would be. Leave them out with subset=, or change the transform."
        )
    raise ValueError(
        f"{name} reaches {np.abs(values).max():.3g}, above the limit of {LARGEST:g}. Rescale it."
    )


def check_spread(spread: float, name: str) -> None:
    """Refuse a variable that varies too little to compute with."""
    if spread < SMALLEST:
        raise ValueError(
            f"{name!r} varies by only {spread:.3g}, below the limit of {SMALLEST:g}. Rescale it."
        )


def _read_weights(table: Table, value: Any, chosen: Mask) -> Floats:
    name = "weights" + (f"={value!r}" if isinstance(value, str) else "")
    weights = to_numbers(tidy(table.aligned(value, "weights")[chosen]), name)
    negative = weights[weights < 0]
    if len(negative):
        raise ValueError(
            f"{name} must be 0 or more; {len(negative):,} of them are negative, such as "
            f"{negative[0]:g}. Recode them, or leave those rows out with subset=."
        )
    if np.isinf(weights).any():
        _check_finite(weights[~np.isnan(weights)], name)
    if len(weights) and np.nansum(weights > 0) == 0 and (weights == 0).any():
        raise ValueError(f"{name} are all 0, so no rows are left. Some weights must be positive.")
    positive = weights[weights > 0]
    if len(positive) and positive.min() < 1e-30 * positive.max():
        raise ValueError(
            f"{name} run from {positive.min():.3g} to {positive.max():.3g}, above the limit of "
            "1e30 for their ratio. Set the negligible ones to 0."
        )
    return weights


def read_formula(
    formula: Any, data: Any, rows: RowOptions, namespace: Mapping[str, Any], density: bool = False
) -> Dataset:
    """Build the dataset of a formula."""
    syntax = parse_formula(formula, data, density)
    table = Table(data, [formula, rows.weights, rows.cluster, rows.subset, rows.by])
    return _assemble(syntax, table, rows, namespace)


def read_arrays(endog: Any, exog: Any, rows: RowOptions) -> Dataset:
    """Build the dataset of arrays; columns of `exog` after the first are controls."""
    if isinstance(endog, str):
        raise TypeError("endog must be an array. For a formula, use from_formula('y ~ x', data).")
    if not isinstance(exog, pd.DataFrame) and np.ndim(exog) == 2:
        matrix = np.asanyarray(exog)
        regressors = {"x" if k == 0 else f"z{k}": matrix[:, k] for k in range(matrix.shape[1])}
    elif isinstance(exog, pd.DataFrame):
        regressors = {str(name): column for name, column in exog.items()}
    else:
        regressors = {_argument_name(exog, "x") or "x": exog}
    if len(regressors) > 1 and (as_series(next(iter(regressors.values())), "exog") == 1).all():
        raise ValueError(
            "The first column of exog is a constant, but must be the variable to smooth over. "
            "Leave out add_constant: every local fit has its own intercept."
        )
    response = _argument_name(endog, "y") or "y"
    while response in regressors:
        response += "_"
    if not regressors:
        raise ValueError("exog has no columns; it needs the variable to smooth over.")
    if isinstance(endog, pd.DataFrame):
        endog = as_series(endog, "endog")
    smoothed, *controls = (f"Q({name!r})" for name in regressors)
    syntax = Syntax("", f"Q({response!r})", smoothed, tuple((code,) for code in controls))
    arrays = {response: endog, **regressors}
    return _assemble(syntax, Table(arrays, list(arrays)), rows, {})


def _chosen_rows(
    table: Table, rows: RowOptions, namespace: Mapping[str, Any]
) -> tuple[Mask, Floats | None, int]:
    """Return the rows that `subset` and `weights` leave, their weights, and how many weigh 0."""
    everything = np.ones(len(table), dtype=bool)
    chosen = everything if rows.subset is None else table.select(rows.subset, namespace)
    weights, n_weightless = None, 0
    if rows.weights is not None:
        weights = _read_weights(table, rows.weights, chosen)
        chosen[chosen], n_weightless = weights != 0, int(np.sum(weights == 0))
        weights = weights[weights != 0]
    if not chosen.any():
        cause = (
            f"subset keeps 0 of the {len(table):,} rows" if len(table) else "the data have 0 rows"
        )
        raise ValueError(f"No rows are left to fit: {cause}.")
    return chosen, weights, n_weightless


@dataclass(frozen=True)
class _Variables:
    """A formula's values in the chosen rows, and which of those rows are complete."""

    axis: Axis
    x: Floats
    y: Floats
    controls: Floats | None
    control_names: list[str]
    keep: Mask


def _evaluate(
    terms: Terms, columns: Columns, n_rows: int, arguments: dict[str, Mask], on_missing: str
) -> _Variables:
    """Evaluate the formula; `arguments` says which rows have a weight, a cluster and a group."""
    syntax = terms.syntax
    present = arguments | {
        repr(display_name(code)): terms.complete([code], columns, n_rows) for code in syntax.codes
    }
    terms.learn(columns, _complete(present, on_missing))

    x_name, y_name = display_name(syntax.smoothed), display_name(syntax.response or "0")
    x_column = terms.factor(syntax.smoothed, columns, n_rows)
    axis = Axis.of(x_column, x_name)
    numbers = {x_name: axis.numbers(x_column, f"The variable {x_name!r}")}
    x, y = numbers[x_name], np.zeros(n_rows)
    if syntax.response is not None:
        y = numbers[y_name] = to_numbers(
            terms.factor(syntax.response, columns, n_rows), f"The variable {y_name!r}"
        )
    for name, values in numbers.items():
        present[repr(name)] &= ~np.isnan(values)
    controls, control_names = None, list[str]()
    if syntax.controls:
        keep = _complete(present, on_missing)
        terms.learn(columns, keep)
        controls, control_names = terms.controls(columns, keep)
        present["the controls"] = ~np.isnan(controls).any(axis=1) | ~keep
        numbers |= dict(zip(control_names, controls.T, strict=True))
    keep = _complete(present, on_missing)
    everything = bool(keep.all())
    for name, values in numbers.items():
        _check_finite(values if everything else values[keep], f"The term {name!r}")
    return _Variables(axis, x, y, controls, control_names, keep)


def _doubtful_labels(
    labels: dict[str, tuple[Ints, pd.Index[Any]]], terms: Terms, columns: Columns
) -> dict[str, tuple[str, str]]:
    """Return a pair of labels that look alike, for each argument or control that has one."""
    texts: dict[str, Iterable[object]] = {
        f"{role}=": found for role, (_, found) in labels.items() if found.dtype.kind == "O"
    }
    for name in terms.needs(terms.syntax.control_codes):
        if is_text(columns[name]):
            texts[f"The control {name!r}"] = distinct_values(columns[name])
    return {name: pair for name, found in texts.items() if (pair := look_alikes(found))}


def _assemble(
    syntax: Syntax, table: Table, rows: RowOptions, namespace: Mapping[str, Any]
) -> Dataset:
    on_missing = _checks.choice("missing", rows.missing, ("drop", "raise"))
    terms = Terms(syntax, table, namespace)
    chosen, weights, n_weightless = _chosen_rows(table, rows, namespace)
    n_rows = int(chosen.sum())

    def of_chosen(column: pd.Series[Any]) -> pd.Series[Any]:
        return column if n_rows == len(table) else column[chosen]

    columns = terms.read({name: of_chosen(column) for name, column in terms.inputs.items()})
    labels = {
        role: to_labels(of_chosen(table.aligned(value, role)), role, ordered=role == "by")
        for role, value in (("cluster", rows.cluster), ("by", rows.by))
        if value is not None
    }
    present = {role: codes >= 0 for role, (codes, _) in labels.items()}
    if weights is not None:
        present["weights"] = ~np.isnan(weights)
    found = _evaluate(terms, columns, n_rows, present, on_missing)

    x, keep = found.x, found.keep
    order = np.argsort(x) if keep.all() else np.flatnonzero(keep)[np.argsort(x[keep])]
    clusters = labels["cluster"][0][order] if "cluster" in labels else None
    n_clusters = 0 if clusters is None else int(clusters.max()) + 1
    sample = Sample.from_sorted(
        x.take(order), found.y.take(order), rows_of(weights, order), clusters, n_clusters
    )
    controls, means = rows_of(found.controls, order), None
    if controls is not None:
        means = np.average(controls, axis=0, weights=sample.weights)
        controls -= means
    names = Names(
        display_name(syntax.response) if syntax.response else "density",
        found.axis.name,
        found.control_names,
        *(_argument_name(getattr(rows, role), role) for role in ("weights", "cluster", "by")),
    )
    positions = order if n_rows == len(table) else np.flatnonzero(chosen)[order]
    dataset = Dataset(
        sample,
        found.axis,
        names,
        terms,
        controls,
        means,
        table.frame.index,
        positions,
        n_rows - sample.n,
        n_weightless,
        _doubtful_labels(labels, terms, columns),
    )
    if "by" not in labels:
        return dataset
    codes, groups = labels["by"]
    dropped = np.bincount(codes[~keep & (codes >= 0)], minlength=len(groups))
    return replace(
        dataset,
        groups=codes[order],
        group_labels=tuple(groups.tolist()),
        dropped_by_group=tuple(dropped.tolist()),
    )


def _complete(present: dict[str, Mask], on_missing: str) -> Mask:
    """Return the rows that have every value, or refuse."""
    lacking = {name: where for name, where in present.items() if not where.all()}
    complete: Mask = np.logical_and.reduce(list(lacking.values()) or [next(iter(present.values()))])
    if lacking and (on_missing == "raise" or not complete.any()):
        counts = ", ".join(f"{name} in {np.sum(~where):,}" for name, where in lacking.items())
        detail = f"values are missing (NaN) for {counts} of the {len(complete):,} rows"
        if on_missing == "raise":
            raise ValueError(f"With missing='raise': {detail}. missing='drop' leaves them out.")
        raise ValueError(f"No rows are left to fit (0 are complete): {detail}.")
    return complete
