"""The clean sample, with what is needed to speak of it in the user's terms."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lpinf._types import Floats, Ints
from lpinf.data.axis import Axis
from lpinf.data.design import Design
from lpinf.data.panels import Labels
from lpinf.data.source import Source
from lpinf.data.table import Table
from lpinf.data.values import Value
from lpinf.estimation.effects import Effect
from lpinf.smoothing.sample import Sample

# So many ranges from the data, the distances to different rows begin to round alike.
_FARTHEST_POINT = 1e6


@dataclass(frozen=True)
class Names:
    """What the user calls each variable."""

    y: str
    x: str
    controls: list[str]
    weights: str | None
    by: list[str]
    # Whether by= is a condition on x, as df.x > 0 is.
    by_cuts_x: bool
    # The term of each control that is one of several dummies.
    dummies: dict[str, str] = field(default_factory=dict)
    treatment: str | None = None
    # The places of the controls that are dropped if redundant, in the order in which to judge them.
    optional: list[int] = field(default_factory=list)

    @property
    def plain_controls(self) -> list[str]:
        """The controls that are not one of several dummies."""
        return [name for name in self.controls if name not in self.dummies]


@dataclass(frozen=True)
class Dataset:
    """The complete rows in the order of x, with the user's names and labels for them.

    Attributes
    ----------
    positions : (n_rows,)
        The place of each row of the sample among the user's rows.
    n_dropped, n_weightless, n_singletons
        The numbers of rows that were left out for a missing value, for a weight of 0, and because
        the linear part fits them exactly.
    look_alikes
        For each argument or control that has them, two labels that may be one typed in two ways.
    controls : (n_rows, n_controls) or None
        The controls minus `control_means`, their weighted means in the whole sample.
    treatment : (n_rows,) or None
        That of a fuzzy discontinuity.
    groups
        The dataset of each group of ``by=``, or None for a group that lost all its rows.
    """

    sample: Sample
    axis: Axis
    names: Names
    design: Design
    source: Source
    positions: Ints
    n_dropped: int
    n_weightless: int
    n_singletons: int
    look_alikes: dict[str, tuple[str, str]]
    clusters: list[Labels]
    # The columns of absorb=, as the user labels them and as the estimator takes them.
    absorbed: list[Labels]
    effects: list[Effect]
    controls: Floats | None = None
    control_means: Floats | None = None
    treatment: Floats | None = None
    groups: dict[Any, Dataset | None] = field(default_factory=dict)
    # For a group, its range of x, extended to where an adjacent group begins, as at a cutoff.
    reach: tuple[float, float] | None = None

    def by_row(self, values: Floats, name: str) -> pd.Series[float]:
        """Return values of the sorted rows in the user's order, under the user's labels."""
        order = np.argsort(self.positions)
        return pd.Series(values[order], self.source.index[self.positions[order]], name=name)

    @property
    def has_linear_part(self) -> bool:
        """Whether there are controls or absorbed effects."""
        return self.controls is not None or bool(self.effects)

    @property
    def columns(self) -> Floats:
        """The controls, of which there may be none."""
        return np.empty((self.sample.n, 0)) if self.controls is None else self.controls

    def check_distance(self, points: Floats, argument: str) -> None:
        """Refuse points that are too far from the data to compute with."""
        distances = np.abs(points[np.isfinite(points)] - self.sample.x[0])
        if np.any(distances > _FARTHEST_POINT * self.sample.range):
            raise ValueError(
                f"{argument} has a point more than {_FARTHEST_POINT:,.0f} times the range of "
                f"{self.names.x} away from the data, which is the limit. Check its units."
            )

    def read_new(self, new: Any) -> tuple[Floats, Floats, pd.Index[Any]]:
        """Read the argument of `predict`, where None stands for the rows of the fit.

        Returns
        -------
        x : (n_new,)
            NaN where it is missing.
        covariates : (n_new, n_controls + n_effects), or (n_new, 0) if `new` has none
            The controls less their means, and then each effect's level: -1 if its column is not
            given.
        index : (n_new,)
            The labels of the new rows.
        """
        if new is None:
            order = np.argsort(self.positions)
            covariates = np.column_stack([self.columns, *(effect.codes for effect in self.effects)])
            return self.sample.x[order], covariates[order], self.source.index[self.positions[order]]
        smoothed, factors = self.design.smoothed, self.design.factors
        needed = list(dict.fromkeys(name for factor in factors.values() for name in factor.inputs))
        ids = [name for effect in self.absorbed for name in effect.columns]
        table = self.source.table(new, list(smoothed.inputs), needed, ids)
        if table is None:
            x = self.axis.values(new, "new")
            self.check_distance(x, "new")
            index = new.index if isinstance(new, pd.Series) else self.axis.index(x)
            return x, np.empty((len(x), 0)), index
        x, controls = self._read_terms(table, needed)
        self.check_distance(x, "new")
        given = [effect for effect in self.absorbed if all(n in table for n in effect.columns)]
        used = {*needed, *(name for effect in given for name in effect.columns)}
        for effect in self.absorbed:
            if any(name in table and name not in used for name in effect.columns):
                raise ValueError(
                    f"new has only some of the columns of the absorbed {effect.name!r}. Give all "
                    "of them or, for the mean effect, none."
                )
        if not controls.shape[1]:
            if not given:
                return x, controls, table.index
            controls = np.zeros((len(x), len(self.names.controls)))
        levels = (effect.read_new(table, strict=not self.n_singletons) for effect in self.absorbed)
        return x, np.column_stack([controls, *levels]), table.index

    def _read_terms(self, table: Table, needed: list[str]) -> tuple[Floats, Floats]:
        """Return x in new rows, and the controls, which have no columns if they are not given."""
        smoothed, factors = self.design.smoothed, self.design.factors
        others = [name for name in needed if name not in smoothed.inputs]
        if others and not any(name in table for name in others):
            factors = {smoothed.code: smoothed}
        whole = np.ones(len(table), dtype=bool)
        for name in (name for factor in factors.values() for name in factor.inputs):
            whole &= table.column(name).notna().to_numpy()
        values = {code: factor.replay(table, whole) for code, factor in factors.items()}
        x = self.axis.of_value(values[smoothed.code], f"The term {self.names.x!r}")
        if len(factors) == 1:
            return x, np.empty((len(x), 0))
        values[smoothed.code] = Value.of(pd.Series(x))
        present = np.logical_and.reduce([value.present for value in values.values()])
        controls = np.full((len(x), len(self.names.controls)), np.nan)
        if present.any():
            values = {code: value.take(present) for code, value in values.items()}
            controls[present] = self.design.columns(values, strict=not self.n_singletons)[0]
        return x, controls if self.controls is None else controls - self.control_means
