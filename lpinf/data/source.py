"""Interpreting the argument of `predict` by the form in which the fit's data came."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpinf._types import Ints
from lpinf.data.axis import check_point_count
from lpinf.data.columns import is_arrow, to_pandas
from lpinf.data.table import Table, is_arrow_table, regressors_of


@dataclass(frozen=True)
class Source:
    """The form of the fit's data.

    Attributes
    ----------
    columns, index
        Those of the user's table.
    outside
        The arrays that the fit took from outside that table, by name.
    is_exog
        Whether the model was built from arrays and not from a formula.
    chosen
        The places of the rows that ``subset=`` and the weights kept, or None for all.
    """

    columns: list[str]
    index: pd.Index[Any]
    outside: dict[str, Any]
    is_exog: bool
    chosen: Ints | None = None

    def among_chosen(self, positions: Ints) -> Ints:
        """Turn places in the user's table into places among the `chosen` rows."""
        return positions if self.chosen is None else self.chosen.searchsorted(positions)

    def table(self, new: Any, of_x: list[str], needed: list[str], ids: list[str]) -> Table | None:
        """Return new rows as a table, or None if they are bare values of x.

        Parameters
        ----------
        new
            The argument of `predict`.
        of_x, needed, ids
            The names of the columns behind x, behind x and the controls, and behind ``absorb=``.
        """
        # Rows with no other columns than these ask for the mean of whatever they leave out.
        expected = {*needed, *(ids if isinstance(new, Mapping) else [])}
        if is_arrow(new) and not is_arrow_table(new) and [to_pandas(new).name] == of_x:
            new = to_pandas(new)
        if isinstance(new, pd.Series):
            new = self._row_or_column(new, of_x, needed)
        elif isinstance(new, list) and new and all(isinstance(row, Mapping) for row in new):
            new = pd.DataFrame(new)
        elif self.is_exog and not isinstance(new, Mapping) and not is_arrow_table(new):
            new = _as_exog(new, needed)
        if isinstance(new, Mapping):
            new = {key: v if pd.api.types.is_list_like(v) else [v] for key, v in new.items()}
        elif not hasattr(new, "columns") and not (isinstance(new, np.ndarray) and new.dtype.names):
            return None
        table = Table(new, needed + ids, "new")
        check_point_count(table.index, "new")
        added = {
            str(name): table.index.get_level_values(k)
            for k, name in enumerate(table.index.names)
            if name in needed + ids and str(name) not in table
        }
        lacking = {k: v for k, v in self.outside.items() if k not in table and k not in added}
        if lacking and not set(map(str, table.names)) <= expected:
            if not table.index.equals(self.index):
                raise ValueError(
                    f"The fit took {next(iter(lacking))!r} from outside the data, so it has no "
                    "value in new rows. Give new a column of that name."
                )
            added |= lacking
        return Table(table.frame.assign(**added), needed) if added else table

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
