"""Turning a formula or arrays into a sample of complete rows, sorted by x.

A term has the value that it would have as a column computed on the caller's own frame, after
`subset`. Then the rows that lack a value are dropped, once.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats, Ints, Mask
from lpinf.data.axis import Axis
from lpinf.data.columns import as_series, distinct_values, is_text, tidy, to_numbers
from lpinf.data.dataset import Dataset, Names
from lpinf.data.design import Design, Values, levels_of
from lpinf.data.expression import expression
from lpinf.data.labels import look_alikes
from lpinf.data.panels import Labels, is_sequence, read_absorbed
from lpinf.data.source import Source
from lpinf.data.syntax import Side, parse_formula
from lpinf.data.table import Table, name_of, regressors_of, words_in
from lpinf.data.terms import Computed, Factor
from lpinf.data.values import Value
from lpinf.estimation.singletons import singletons
from lpinf.smoothing.sample import Sample

# Squares and products of anything within these bounds stay well inside float64.
LARGEST, SMALLEST = 1e60, 1e-60
_MOST_LISTED = 20


@dataclass(frozen=True)
class RowOptions:
    """The arguments of `lprobust` that select, weight or group the rows, as the user gave them."""

    weights: Any = None
    cluster: Any = None
    subset: Any = None
    missing: str = "drop"
    by: Any = None
    absorb: Any = None
    # The treatment of `rdrobust`.
    fuzzy: Any = None

    def column_names(self) -> set[str]:
        """Return every word in the arguments that may be the name of a column."""
        listed = (v for v in (self.cluster, self.absorb, self.by) if is_sequence(v))
        values = [
            *vars(self).values(),
            *(item for items in listed for item in items[:_MOST_LISTED]),
        ]
        return {word for text in values if isinstance(text, str) for word in words_in(text)}


def check_finite(values: Floats, name: str) -> None:
    """Refuse values that are infinite, or too large to compute with."""
    if max(values.max(), -values.min()) < LARGEST:
        return
    count = int((~np.isfinite(values)).sum())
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


def _read_weights(table: Table, value: Any) -> Floats:
    name = "weights" + (f"={value!r}" if isinstance(value, str) else "")
    weights = to_numbers(tidy(table.aligned(value, "weights")), name)
    negative, positive = weights[weights < 0], weights[weights > 0]
    if len(negative):
        raise ValueError(
            f"{name} must be 0 or more; {len(negative):,} of them are negative, such as "
            f"{negative[0]:g}. Recode them, or leave those rows out with subset=."
        )
    if np.isinf(positive).any():
        check_finite(positive, name)
    if not len(positive) and (weights == 0).any():
        raise ValueError(f"{name} are all 0, so no rows are left. Some weights must be positive.")
    if len(positive) and positive.min() < 1e-30 * positive.max():
        raise ValueError(
            f"{name} run from {positive.min():.3g} to {positive.max():.3g}, above the limit of "
            "1e30 for their ratio. Set the negligible ones to 0."
        )
    return weights


def read_factor(
    code: str, table: Table, namespace: Mapping[str, Any], is_control: bool, labels: set[str]
) -> Factor:
    """Return a factor that is a column, or that is computed; the arguments are `Computed`'s."""
    name = expression(code).column
    if name is None or (name not in table and getattr(namespace.get(name), "ndim", 1) == 2):
        return Computed(code, table, namespace, is_control, labels)
    return Factor(code, name, {name: table.find(name, namespace, required=True)}, is_control)


def read_formula(
    formula: Any, data: Any, rows: RowOptions, namespace: Mapping[str, Any], density: bool = False
) -> Dataset:
    """Build the dataset of a formula.

    Parameters
    ----------
    formula, data
        As in `lprobust`.
    rows
        The weights, clusters, subset, groups and absorbed effects.
    namespace
        The caller's variables, for names in the formula that are not columns.
    density
        Whether the formula is one variable with no response.
    """
    y, x, terms = parse_formula(formula, data, density)
    curve = [code for code in (y, x) if code]
    controls = list(dict.fromkeys(code for term in terms for code in term))
    parsed = [expression(code) for code in curve + controls]
    names = {name for code in parsed for name in code.names}
    exact = names - {name for code in parsed for name in code.names if name != code.labels}
    # In Q(name), a variable may hold the name of a column.
    names |= (
        {text for name in names if isinstance(text := namespace.get(name), str)}
        if "Q()" in names
        else set()
    )
    reader = _Reader(Table(data, names | rows.column_names()), rows, namespace)
    table = reader.table

    def factor(code: str) -> Factor:
        return read_factor(code, table, namespace, code not in curve, exact)

    response = factor(y) if y else None
    factors = {code: factor(code) for code in dict.fromkeys([x, *controls])}
    inputs = [name for factor in factors.values() for name in factor.inputs]
    outside = {name: copy.copy(namespace[name]) for name in inputs if name not in table}
    outside |= reader.outside
    columns, index = list(map(str, table.names)), table.frame.index
    source = Source(columns, index, outside, is_exog=False, chosen=table.chosen)
    return reader.dataset(response, factors, terms, source)


def read_arrays(endog: Any, exog: Any, rows: RowOptions) -> Dataset:
    """Build the dataset of arrays.

    Parameters
    ----------
    endog : (n_rows,)
        The response.
    exog : (n_rows,) or (n_rows, 1 + n_controls)
        The variable to smooth over, and then any controls.
    rows
        The weights, clusters and absorbed effects.
    """
    if isinstance(endog, str):
        raise TypeError("endog must be an array. For a formula, use from_formula('y ~ x', data).")
    regressors = regressors_of(exog)
    if not regressors:
        raise ValueError("exog has no columns; it needs the variable to smooth over.")
    x, *controls = regressors
    if controls and (as_series(regressors[x], "exog") == 1).all():
        raise ValueError(
            "The first column of exog is a constant, but must be the variable to smooth over. "
            "Leave out add_constant: every local fit has its own intercept."
        )
    y = name_of(endog, "y")
    while y in regressors:
        y += "_"
    arrays = {y: as_series(endog, "endog") if isinstance(endog, pd.DataFrame) else endog}
    reader = _Reader(Table(arrays | regressors, [y, *regressors]), rows, {})
    response, *factors = (
        Factor(f"Q({name!r})", name, {name: reader.table.column(name)}, name in controls)
        for name in [y, *regressors]
    )
    terms: Side = [(factor.code,) for factor in factors[1:]]
    source = Source([y, *regressors], reader.table.frame.index, {}, is_exog=True)
    return reader.dataset(response, {factor.code: factor for factor in factors}, terms, source)


class _Reader:
    """The rows in `subset` whose weight is not 0, with their weights, clusters, groups and ids."""

    def __init__(self, table: Table, options: RowOptions, namespace: Mapping[str, Any]) -> None:
        self.on_missing = _checks.choice("missing", options.missing, ("drop", "raise"))
        self.options, self.table, self.weights, self.n_weightless = options, table, None, 0
        if not len(table):
            raise ValueError("No rows are left to fit: the data have 0 rows.")
        if options.subset is not None:
            table.narrow(table.select(options.subset, namespace))
            if not len(table):
                raise ValueError(f"No rows are left: subset keeps 0 of the {len(table.frame):,}.")
        # For each argument and each factor, the rows in which it is not missing.
        self.present: dict[str, Mask] = {}
        if options.weights is not None:
            weights = _read_weights(table, options.weights)
            table.narrow(weights != 0)
            self.weights, self.n_weightless = weights[weights != 0], len(weights) - len(table)
            self.present["weights"] = ~np.isnan(self.weights)
        self.treatment = None
        if options.fuzzy is not None:
            self.treatment = to_numbers(tidy(table.aligned(options.fuzzy, "fuzzy")), "fuzzy")
            self.present["fuzzy"] = ~np.isnan(self.treatment)
        by = Labels.read_several(table, options.by, "by")
        if options.by is not None and not by:
            raise ValueError("by is empty. Give it a column, or leave it out.")
        clusters = Labels.read_several(table, options.cluster, "cluster")
        absorbed, self.outside = read_absorbed(table, options.absorb)
        self.labels = {"by": by, "cluster": clusters, "absorb": absorbed}
        if len(self.labels["cluster"]) > 2:
            raise ValueError(
                f"cluster takes one column or two; got {len(self.labels['cluster'])}. Of clusters "
                "that lie within others, give the larger alone."
            )
        for role, columns in self.labels.items():
            for ids in columns:
                self.present[role if len(columns) == 1 else f"{role}={ids.name!r}"] = ids.codes >= 0

    def _complete(self) -> Mask:
        """Return the complete rows. Refuse if there are none, or if missing="raise" applies."""
        lacking = {name: where for name, where in self.present.items() if not where.all()}
        complete: Mask = np.logical_and.reduce([np.ones(len(self.table), bool), *lacking.values()])
        if lacking and (self.on_missing == "raise" or not complete.any()):
            counts = ", ".join(f"{name} in {np.sum(~where):,}" for name, where in lacking.items())
            detail = f"values are missing (NaN) for {counts} of the {len(complete):,} rows"
            if self.on_missing == "raise":
                raise ValueError(f"With missing='raise': {detail}. missing='drop' leaves them out.")
            raise ValueError(f"No rows are left to fit (0 are complete): {detail}.")
        return complete

    def _evaluate(self, curve: list[Factor], controls: list[Factor]) -> Values:
        """Evaluate every factor. Transforms such as center learn only from complete rows."""
        rows = np.logical_and.reduce([np.ones(len(self.table), bool), *self.present.values()])
        values = {factor.code: factor.fit(self.table, rows) for factor in curve + controls}
        if any(factor.is_stateful for factor in curve + controls):
            for factor in curve + controls:
                for column in factor.inputs.values():
                    rows &= values[factor.code].present | column.notna().to_numpy()
            for factors in (curve, controls):
                if rows.any() and not rows.all():
                    values |= {f.code: f.fit(self.table, rows) for f in factors if f.is_stateful}
                rows &= np.logical_and.reduce([values[factor.code].present for factor in curve])
        self.present |= {repr(f.name): values[f.code].present for f in curve + controls}
        return values

    def dataset(
        self, response: Factor | None, factors: dict[str, Factor], terms: Side, source: Source
    ) -> Dataset:
        """Evaluate the factors, x first, and keep the usable rows in the order of x."""
        smoothed, *controls = factors.values()
        values = self._evaluate([response, smoothed] if response else [smoothed], controls)
        complete = self._complete()
        build = partial(
            self._of_rows, response, Design(smoothed, factors, terms, {}), source, values
        )
        data = build(complete, complete)
        if data.has_linear_part and (dropped := _singleton_positions(data)):
            kept = complete & ~np.isin(self.table.places(np.arange(len(complete))), dropped)
            data = build(complete, kept)
        for factor in factors.values():
            factor.detach()
        return data

    def _of_rows(
        self,
        response: Factor | None,
        design: Design,
        source: Source,
        values: Values,
        complete: Mask,
        keep: Mask,
    ) -> Dataset:
        """Return the dataset of the rows to `keep`, which are the `complete` less singletons."""
        smoothed, *controls = design.factors.values()
        axis = Axis.of(values[smoothed.code], smoothed.name)
        x = axis.of_value(values[smoothed.code], f"The variable {axis.name!r}")
        order = np.argsort(x) if keep.all() else np.flatnonzero(keep)[np.argsort(x[keep])]
        x, y = x.take(order), None
        check_finite(x, f"The term {axis.name!r}")
        if response:
            name = f"The variable {response.name!r}"
            y = Axis(response.name).of_value(values[response.code], name).take(order)
            check_finite(y, f"The term {response.name!r}")
        weights = None if self.weights is None else self.weights[order]
        clusters = [ids.take(order) for ids in self.labels["cluster"]]
        sample = _sample(x, y, weights, clusters)
        levels = {f.code: taken for f in controls if (taken := levels_of(f, values[f.code], keep))}
        names = Names(
            y=response.name if response else "density",
            x=axis.name,
            controls=[],
            weights=None
            if weights is None
            else self.table.name_for(self.options.weights, "weights"),
            by=[labels.name for labels in self.labels["by"]],
            by_cuts_x=name_of(self.options.by, "") == axis.name
            and self.labels["by"][0].levels.dtype.kind == "b",
        )
        absorbed = [ids.take(order) for ids in self.labels["absorb"]]
        data = Dataset(
            sample=sample,
            axis=axis,
            names=names,
            clusters=clusters,
            absorbed=absorbed,
            effects=[ids.effect(sample.row_weights, slice(None)) for ids in absorbed],
            design=replace(design, levels=levels),
            source=source,
            positions=self.table.places(order),
            n_dropped=int(np.sum(~complete)),
            n_singletons=int(complete.sum()) - len(order),
            n_weightless=self.n_weightless,
            look_alikes=self._look_alikes(controls),
        )
        if self.treatment is not None:
            check_finite(self.treatment[order], "fuzzy")
            names = replace(names, treatment=self.table.name_for(self.options.fuzzy, "treatment"))
            data = replace(data, names=names, treatment=self.treatment[order])
        values = {factor.code: values[factor.code].take(order) for factor in controls}
        if controls:
            values[smoothed.code] = Value.of(pd.Series(x))
            data = _with_controls(data, data.design, values)
        if not self.labels["by"]:
            return data
        return replace(data, groups=self._groups(data, values, complete, order))

    def _look_alikes(self, controls: list[Factor]) -> dict[str, tuple[str, str]]:
        """Return a pair of labels that look alike, for each argument or control that has one."""
        texts = {}
        for role, columns in self.labels.items():
            parts = [(name, ids, k) for ids in columns for k, name in enumerate(ids.columns)]
            for name, ids, k in parts:
                argument = f"{role}={name!r}" if len(parts) > 1 else f"{role}="
                texts[argument] = (
                    ids.levels.unique(k).tolist() if ids.levels.dtype.kind == "O" else []
                )
        for name, column in (item for factor in controls for item in factor.inputs.items()):
            texts[f"The control {name!r}"] = distinct_values(column) if is_text(column) else []
        return {name: pair for name, labels in texts.items() if (pair := look_alikes(labels))}

    def _groups(
        self, data: Dataset, values: Values, complete: Mask, order: Ints
    ) -> dict[Any, Dataset | None]:
        """Return each group's rows. Controls stay measured from the whole sample's means."""
        by = Labels.cells(self.labels["by"])
        codes, labels = by.codes, by.levels
        sizes, n_complete = (
            np.bincount(codes[rows], minlength=len(labels)) for rows in (codes >= 0, complete)
        )
        used = np.bincount(codes[order], minlength=len(labels))
        parts = np.split(np.argsort(codes[order], kind="stable"), np.cumsum(used)[:-1])
        groups: dict[Any, Dataset | None] = dict.fromkeys(labels.tolist())
        for label, rows, size, count in zip(groups, parts, sizes, n_complete, strict=True):
            if not len(rows):
                continue
            design = data.design.within(values, rows)
            whole = data if design is data.design else _with_controls(data, design, values)
            groups[label] = replace(
                whole,
                sample=data.sample.take(rows),
                controls=None if whole.controls is None else whole.controls[rows],
                treatment=None if data.treatment is None else data.treatment[rows],
                clusters=[ids.take(rows) for ids in data.clusters],
                absorbed=[ids.take(rows) for ids in data.absorbed],
                effects=[ids.effect(data.sample.row_weights, rows) for ids in data.absorbed],
                positions=data.positions[rows],
                n_dropped=int(size - count),
                n_singletons=int(count) - len(rows),
                n_weightless=0,
            )
        return groups


def _singleton_positions(data: Dataset) -> list[int]:
    """Return the places among the user's rows of those that a fit, or a group's, must drop."""
    parts = [part for part in data.groups.values() if part is not None] or [data]
    dropped = np.concatenate([p.positions[singletons(p.columns, p.effects)] for p in parts])
    if len(dropped) == data.sample.n:
        names = " or ".join(repr(effect.name) for effect in data.effects)
        raise ValueError(
            f"No rows are left to fit: each is a singleton, alone in a level of {names}"
            f"{' within its group' * bool(data.groups)}. Absorb effects with fewer levels."
        )
    return list(dropped)


def _sample(x: Floats, y: Floats | None, weights: Floats | None, clusters: list[Labels]) -> Sample:
    """Build the sample. Of two cluster variables, the one with fewer clusters comes first."""
    if not clusters:
        return Sample.from_sorted(x, y, weights)
    fewer, *others = sorted(clusters, key=lambda ids: len(ids.levels))
    second = others[0].codes if others else None
    return Sample.from_sorted(x, y, weights, fewer.codes, len(fewer.levels), second)


def _with_controls(data: Dataset, design: Design, values: Values) -> Dataset:
    """Add the controls, centered at their means over the rows that have the design's levels."""
    controls, names, dummies, optional = design.columns(values, strict=not design.lacks_levels)
    if data.n_singletons:
        # Dummies that were made by hand may have lost their rows.
        optional += [
            k
            for k, column in enumerate(controls.T)
            if k not in optional and np.isin(column, (0, 1)).all()
        ]
    named = replace(data.names, controls=names, dummies=dummies, optional=optional)
    data = replace(data, design=design, names=named, controls=None)
    if not names:
        return data
    if design.lacks_levels:
        means = np.asarray(np.ma.average(np.ma.masked_invalid(controls), 0, data.sample.weights))
    else:
        for name, column in zip(names, controls.T, strict=True):
            check_finite(column, f"The term {name!r}")
        means = np.average(controls, axis=0, weights=data.sample.weights)
    return replace(data, controls=controls - means, control_means=means)
