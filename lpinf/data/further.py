"""Reading further variables for the rows of a fit that has been made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import show
from lpinf._types import Floats
from lpinf.data.columns import tidy, to_numbers
from lpinf.data.dataset import Dataset
from lpinf.data.design import levels_of
from lpinf.data.expression import expression
from lpinf.data.labels import to_codes
from lpinf.data.reading import check_finite, read_factor
from lpinf.data.syntax import parse_terms
from lpinf.data.table import Table
from lpinf.data.terms import Factor

_MOST_LEVELS = 100


@dataclass(frozen=True, eq=False)
class DataReference:
    """The user's table itself. Pickles leave it behind: its other columns may hold anything."""

    data: Any = None

    def __reduce__(self) -> tuple[type[DataReference], tuple[()]]:
        return DataReference, ()

    def __deepcopy__(self, memo: object) -> DataReference:
        return self


def _table_of_fit(data: Any, fitted: Dataset, names: set[str]) -> Table:
    """Return the table with the fit's subset chosen, unless its rows are no longer the fit's."""
    smoothed, source = fitted.design.smoothed, fitted.source
    table = Table(data, names | set(smoothed.inputs))
    is_same = table.index.equals(source.index)
    if is_same and source.chosen is not None:
        table.narrow(np.isin(np.arange(len(table)), source.chosen))
    if is_same and all(name in table for name in smoothed.inputs):
        value = smoothed.replay(table, np.ones(len(table), dtype=bool))
        x = fitted.axis.of_value(value, repr(smoothed.name))[source.among_chosen(fitted.positions)]
        is_same = np.allclose(x, fitted.sample.x, rtol=1e-12, atol=1e-12 * fitted.sample.range)
    if not is_same:
        raise ValueError(
            f"The data are not those of the fit: their rows or their {smoothed.name!r} have "
            "changed. Fit again, or pass the rows as they were with data=."
        )
    return table


def _columns(factor: Factor, table: Table, fitted: Dataset) -> dict[str, Floats]:
    """Return a factor's columns in the fit's rows. Of two levels, only the second has one."""
    rows, used = fitted.source.among_chosen(fitted.positions), np.zeros(len(table), dtype=bool)
    used[rows] = True
    value, name = factor.fit(table, used), factor.name
    if not value.present[rows].any():
        raise ValueError(f"{name!r} is missing (NaN) in all the rows of the fit.")
    levels, value = levels_of(factor, value, used & value.present), value.take(rows)
    known, columns = value.data[value.present], {}
    if levels is None:
        for k, (_, column) in enumerate(pd.DataFrame(known).items()):
            label = f"{name}[{k}]" if known.ndim == 2 else name
            columns[label] = to_numbers(tidy(column), f"The covariate {label!r}")
            check_finite(columns[label], f"The term {label!r}")
    elif len(levels) > _MOST_LEVELS:
        raise ValueError(
            f"{name!r} has {len(levels):,} levels, such as {show(levels[0])}, above the limit of "
            f"{_MOST_LEVELS}. Join them into fewer."
        )
    else:
        codes, observed = to_codes(known, f"The covariate {name!r}", ordered=False)
        for level in levels[1:] if len(levels) == 2 else levels:
            is_level = np.array([one == level for one in observed], dtype=float)
            columns[name if level is True else f"{name}[{level}]"] = is_level[codes]
    filled = np.full((len(columns), len(rows)), np.nan)
    filled[:, value.present] = list(columns.values())
    return dict(zip(columns, filled, strict=True))


def read_terms(
    text: str, data: Any, fitted: Dataset, namespace: Mapping[str, Any]
) -> dict[str, Floats]:
    """Evaluate the right side of a formula, as the fit would have evaluated its controls.

    Parameters
    ----------
    text
        Terms, such as "age + C(region)".
    data
        The table from which the dataset `fitted` was read.
    namespace
        The caller's variables, for names that are not columns.

    Returns
    -------
    dict of (n_rows,)
        Each column by its name, in the order of the fit's sample and with NaN where it is missing.
    """
    terms = parse_terms(text)
    codes = list(dict.fromkeys(code for term in terms for code in term))
    parsed = [expression(code) for code in codes]
    names = {name for code in parsed for name in code.names}
    labels = names - {name for code in parsed for name in code.names if name != code.labels}
    table = _table_of_fit(data, fitted, names)
    factors = {
        code: _columns(read_factor(code, table, namespace, True, labels), table, fitted)
        for code in codes
    }
    columns: dict[str, Floats] = {}
    for first, *others in terms:
        term = factors[first]
        for code in others:
            term = {f"{a}:{b}": u * v for a, u in term.items() for b, v in factors[code].items()}
        columns |= term
    return columns
