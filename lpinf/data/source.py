"""The form in which the data came, by which `predict` knows what it is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpinf.data.axis import check_point_count
from lpinf.data.table import Table, regressors_of


@dataclass(frozen=True)
class Source:
    """The data's columns and index, and the caller's arrays that stood in for other columns."""

    columns: list[str]
    index: pd.Index[Any]
    outside: dict[str, Any]
    is_exog: bool

    def table(self, new: Any, of_x: list[str], needed: list[str]) -> Table | None:
        """Return new rows as a table, or None if they are bare values of x."""
        if isinstance(new, pd.Series):
            new = self._row_or_column(new, of_x, needed)
        elif isinstance(new, list) and new and all(isinstance(row, Mapping) for row in new):
            new = pd.DataFrame(new)
        elif self.is_exog and not isinstance(new, Mapping):
            new = _as_exog(new, needed)
        if isinstance(new, Mapping):
            new = {key: v if pd.api.types.is_list_like(v) else [v] for key, v in new.items()}
        elif not hasattr(new, "columns") and not (isinstance(new, np.ndarray) and new.dtype.names):
            return None
        table = Table(new, needed, "new")
        check_point_count(table.index, "new")
        lacking = {name: v for name, v in self.outside.items() if name not in table}
        if lacking and not set(map(str, table.names)) <= {*needed}:
            if not table.index.equals(self.index):
                raise ValueError(
                    f"The fit took {next(iter(lacking))!r} from outside the data, so it has no "
                    "value in new rows. Give new a column of that name."
                )
            return Table(table.frame.assign(**lacking), needed)
        return table

    def _row_or_column(self, new: pd.Series[Any], of_x: list[str], needed: list[str]) -> Any:
        has_names = new.index.dtype.kind == "O" or len(new) == len(self.columns) - self.is_exog > 1
        labels = set(map(str, new.index)) if has_names else set()
        if [str(new.name)] == of_x:
            if str(new.name) in labels:
                raise ValueError(
                    f"new is a Series that may be one row or the column {new.name!r}. Pass "
                    "new.to_frame().T for the row, or new.to_frame() for the column."
                )
            return new.to_frame()
        is_row = labels and (labels.intersection(needed) or labels <= set(self.columns))
        return new.to_frame().T.infer_objects() if is_row else new


def _as_exog(new: Any, names: list[str]) -> Any:
    check_point_count(new, "new")
    if hasattr(new, "columns"):
        return regressors_of(new)
    if np.ndim(new) != 2 or np.shape(new)[1] == 1:
        return new
    if np.shape(new)[1] != len(names):
        raise ValueError(f"new has {np.shape(new)[1]} columns, but exog had {len(names)}.")
    return dict(zip(names, regressors_of(new).values(), strict=True))
