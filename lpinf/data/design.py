"""From the values of the controls' factors to their columns, as patsy codes them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from lpinf._checks import show
from lpinf._types import Floats, Ints, Mask
from lpinf.data.columns import looks_numeric, refuse_text, tidy, to_numbers
from lpinf.data.expression import expression
from lpinf.data.labels import to_codes
from lpinf.data.terms import Computed, Factor
from lpinf.data.values import Value

Values = dict[str, Value]


def levels_of(factor: Factor, value: Value, rows: Mask) -> list[Any] | None:
    """Return the levels that a control takes in `rows`, or None if it is numeric.

    The levels are in the order that C() states, or else sorted, so the first is the reference.
    """
    column, name = value.data, factor.name
    if column.ndim == 2:
        return None
    if value.coding is None and column.dtype != "category":
        if not isinstance(factor, Computed):
            column = tidy(column)
            if looks_numeric(column):
                error = refuse_text(column, f"The control {name!r}")
                raise ValueError(f"{error} If they are labels, write C({factor.code}).")
        if column.dtype.kind in ("m" if isinstance(factor, Computed) else "Mm"):
            raise ValueError(
                f"The control {name!r} holds dates or durations. Turn it into a number, as with "
                f".dt.year or .dt.days, or write C({factor.code}) for a dummy per value."
            )
        if column.dtype.kind in "iufc":
            return None
    observed = to_codes(column[rows], f"The control {name!r}", ordered=True)[1]
    contrast, stated = value.coding or (None, None)
    if stated is not None:
        taken = [level for level in stated if level in observed.tolist()]
        # A contrast may count on every level that was stated.
        return taken if taken and contrast is None else list(stated)
    # Missing dates or text turn the whole numbers that are made from them into floats.
    inputs = factor.inputs.values()
    from_missing = all(c.dtype.kind in "MmO" for c in inputs) and any(c.hasnans for c in inputs)
    if isinstance(factor, Computed) and from_missing and observed.dtype.kind == "f":
        return [int(level) if level.is_integer() else level for level in observed]
    # As in patsy, whose names for the levels of an array are those of numpy's numbers.
    return list(observed.to_numpy() if value.is_array and column.dtype.kind in "iuf" else observed)


@dataclass(frozen=True)
class Design:
    """The right side of a formula.

    Attributes
    ----------
    smoothed
        The factor x.
    factors
        Every factor, by its code. They include x, since patsy's coding of x:C(g) depends on
        whether x is also a term by itself.
    terms
        For each control term, the codes of the factors that it multiplies.
    levels
        The levels of each categorical factor, by its code.
    lacks_levels
        Whether this is the design of a group that takes only some of the whole sample's levels.
    """

    smoothed: Factor
    factors: dict[str, Factor]
    terms: list[tuple[str, ...]]
    levels: dict[str, list[Any]]
    lacks_levels: bool = False

    def check_slopes(self) -> None:
        """Refuse a control that is x times something else, whose slope the curve's leaves out."""
        x = set(self.smoothed.inputs)
        for term in self.terms:
            for factor in (self.factors[code] for code in term if code not in self.levels):
                inputs = set(factor.inputs)
                moves = factor is self.smoothed or (x and x <= inputs)
                if moves and (len(term) > 1 or expression(factor.code).multiplies(x, inputs)):
                    raise ValueError(
                        f"The control {':'.join(term)!r} interacts with {self.smoothed.name!r}, so "
                        "there is no one slope. For each group's own, leave it out and use by=."
                    )

    def within(self, values: Values, rows: Ints) -> Design:
        """Return the design with only the levels that some rows take."""
        taken = {
            code: np.unique(self._codes(code, values[code].take(rows))) for code in self.levels
        }
        levels = {code: [self.levels[code][k] for k in taken[code]] for code in taken}
        return self if levels == self.levels else replace(self, levels=levels, lacks_levels=True)

    def _codes(self, code: str, value: Value) -> Ints:
        codes, observed = to_codes(value.data, f"The control {code!r}", ordered=False)
        place = {level: k for k, level in enumerate(self.levels[code])}
        return np.array([place.get(level, -1) for level in observed], dtype=int)[codes]

    def columns(
        self, values: Values, strict: bool = True
    ) -> tuple[Floats, list[str], dict[str, str], list[int]]:
        """Return the controls' columns of the design matrix, without the intercept and x.

        Parameters
        ----------
        values
            Each factor's value in n_rows complete rows, by its code.
        strict
            Whether to refuse a level that the design lacks. If not, its dummies are NaN.

        Returns
        -------
        controls : (n_rows, n_controls)
        names : (n_controls,)
        dummies
            For each column that is one of several dummies, the name of its term.
        optional
            The places of the columns that are dropped, and not refused, if they are redundant:
            those of interactions and of their factors. If there is an interaction, all dummies are
            among them and come first, so that a single column is not made to stand in for one.
        """
        data: dict[str, Any] = {}
        unknown = {}
        for code, value in values.items():
            if code not in self.levels:
                data[code] = _numbers(value.data, f"The control {self.factors[code].name!r}")
                continue
            codes, levels = self._codes(code, value), pd.Series(self.levels[code], dtype=object)
            unknown[code] = codes < 0
            if strict and unknown[code].any():
                raise ValueError(
                    f"The control {code!r} has the value {show(value.data.iloc[codes.argmin()])}, "
                    f"which is not among the levels of the fit: {show(self.levels[code])}."
                )
            data[code] = pd.Categorical.from_codes(codes.clip(0), pd.Index(levels, dtype=object))
        matrix = self._build(data, values)
        keep, info = np.ones(matrix.shape[1], dtype=bool), matrix.design_info
        dummies: dict[str, str] = {}
        interacted, optional = {code for term in self.terms if term[1:] for code in term}, set()
        for term, columns in info.term_slices.items():
            factors = [factor.name() for factor in term.factors]
            keep[columns] = factors not in ([], [self.smoothed.code])
            if self.levels.keys() & factors and columns.stop - columns.start > 1:
                label = ":".join(self.factors[code].name for code in factors)
                dummies |= dict.fromkeys(info.column_names[columns], label)
            if interacted.intersection(factors):
                optional.update(info.column_names[columns])
            for code in unknown.keys() & factors:
                matrix[unknown[code], columns] = np.nan
        names = [name for name, kept in zip(info.column_names, keep, strict=True) if kept]
        labels = [self.factors[name].name if name in self.factors else name for name in names]
        first = [k for k, name in enumerate(names) if interacted and name in dummies]
        rest = [k for k, name in enumerate(names) if name in optional and name not in dummies]
        return np.asarray(matrix).compress(keep, axis=1), labels, dummies, first + rest

    def _build(self, data: dict[str, Any], values: Values) -> Any:
        terms = [(), (self.smoothed.code,), *self.terms]
        model = patsy.ModelDesc([], [patsy.Term(map(patsy.LookupFactor, term)) for term in terms])
        contrasts = {
            code: patsy.builtins.C(data[code], coding[0])
            for code, levels in self.levels.items()
            if (coding := values[code].coding) and coding[0] is not None and len(levels) > 1
        }
        options = {"NA_action": patsy.NAAction(NA_types=[])}
        try:
            with np.errstate(all="ignore"):
                return patsy.dmatrix(model, data | contrasts, **options)
        except (patsy.PatsyError, ValueError, IndexError) as error:
            if self.lacks_levels:
                # The contrast may name a level that this group lacks.
                return patsy.dmatrix(model, data, **options)
            reason = getattr(error, "message", error)
            raise ValueError(f"The contrast in {', '.join(contrasts)} fails: {reason}.") from error


def _numbers(data: Any, name: str) -> Floats:
    if data.ndim == 1:
        return to_numbers(tidy(data), name)
    return np.column_stack([to_numbers(tidy(column), name) for _, column in data.items()])
