"""The clean sample, with what is needed to speak of it in the user's terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lpinf._types import Floats, Ints, Mask
from lpinf.data.axis import Axis, check_point_count
from lpinf.data.table import Table
from lpinf.data.terms import Terms
from lpinf.smoothing.sample import Sample


@dataclass(frozen=True)
class Names:
    """What the user calls each variable."""

    y: str
    x: str
    controls: list[str]
    weights: str | None
    cluster: str | None
    by: str | None


@dataclass(frozen=True)
class Dataset:
    """A sorted sample, with all that is needed to speak of it in the user's terms.

    `controls` are measured from `control_means`; `positions` are the rows' places in `index`.
    """

    sample: Sample
    axis: Axis
    names: Names
    terms: Terms
    controls: Floats | None
    control_means: Floats | None
    index: pd.Index[Any]
    positions: Ints
    n_dropped: int
    n_weightless: int
    look_alikes: dict[str, tuple[str, str]]
    groups: Ints | None = None
    group_labels: tuple[Any, ...] = ()
    dropped_by_group: tuple[int, ...] = ()

    def split(self) -> dict[Any, Dataset]:
        """Return each group's rows. Clusters keep their numbers, and controls their means."""
        assert self.groups is not None
        order = np.argsort(self.groups, kind="stable")
        parts = np.split(
            order, np.cumsum(np.bincount(self.groups, minlength=len(self.group_labels)))[:-1]
        )
        sample, found = self.sample, {}
        for label, rows, dropped in zip(
            self.group_labels, parts, self.dropped_by_group, strict=True
        ):
            if len(rows):
                y = sample.y[rows] + sample.y_origin
                weights, clusters = rows_of(sample.weights, rows), rows_of(sample.clusters, rows)
                found[label] = replace(
                    self,
                    sample=Sample.from_sorted(
                        sample.x[rows], y, weights, clusters, sample.n_clusters
                    ),
                    controls=rows_of(self.controls, rows),
                    positions=self.positions[rows],
                    n_dropped=dropped,
                    n_weightless=0,
                    groups=None,
                )
        return found

    def by_row(self, values: Floats, name: str) -> pd.Series[float]:
        """Return values of the sorted rows in the user's order, under the user's labels."""
        order = np.argsort(self.positions)
        return pd.Series(values[order], self.index[self.positions[order]], name=name)

    def read_new(self, new: Any) -> tuple[Floats, Floats | None, pd.Index[Any]]:
        """Return new values of x, the controls if they are given, and the rows' labels."""
        syntax, terms = self.terms.syntax, self.terms
        needed = terms.needs([syntax.smoothed])
        if isinstance(new, pd.Series) and [new.name] == needed:
            new = new.to_frame()
        is_table = isinstance(new, pd.DataFrame | Mapping) or hasattr(new, "columns")
        if not is_table:
            x = self.axis.values(new, "new")
            return x, None, new.index if isinstance(new, pd.Series) else self.axis.index(x)
        if isinstance(new, Mapping):
            new = {
                key: value if pd.api.types.is_list_like(value) else [value]
                for key, value in new.items()
            }
        table = Table(new, list(terms.inputs), "new")
        check_point_count(table.frame.index, "new")
        others = [name for name in terms.needs(syntax.control_codes) if name not in needed]
        with_controls = bool(syntax.controls) and (
            not others or any(name in table for name in others)
        )
        wanted = needed + others * with_controls
        columns = terms.read({name: table.column(name) for name in wanted})
        x = self.axis.numbers(
            terms.factor(syntax.smoothed, columns, len(table)), f"The term {self.names.x!r}"
        )
        x = np.where(terms.complete([syntax.smoothed], columns, len(table)), x, np.nan)
        if not with_controls:
            return x, None, table.frame.index
        complete = terms.complete(syntax.control_codes, columns, len(table))
        controls, _ = terms.controls(columns, complete)
        assert self.control_means is not None
        controls = np.where(complete[:, None], controls - self.control_means, np.nan)
        return x, controls, table.frame.index


def rows_of(values: Any, rows: Ints | Mask) -> Any:
    """Return some rows of a column that may be absent."""
    return None if values is None else values[rows]
