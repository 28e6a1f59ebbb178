"""Several results in one table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lpinf._checks import show
from lpinf.data.axis import period_name
from lpinf.report.description import Fit
from lpinf.report.formatting import point_labels
from lpinf.report.layout import Grid, Layout
from lpinf.report.tables import as_summary
from lpinf.results.points import PointResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

# A format that keeps trailing zeros also leaves a point after a whole number.
_BARE_POINT = re.compile(r"^(-?\d+)\.$")
# Points that differ by less than this share of the largest differ by rounding alone.
_ROUNDING = 2e-15
_FIT_STATISTICS = {"R-squared": "rsquared", "R-squared Adj.": "rsquared_adj"}


@dataclass(frozen=True)
class _Row:
    """What a row estimates. A point that one result has twice takes two rows."""

    label: str
    variable: Hashable = None
    repeat: int = 0

    def __str__(self) -> str:
        return f"{self.label} ({self.repeat + 1})" if self.repeat else self.label


def _rows(labels: Iterable[object], variable: Hashable = None) -> list[_Row]:
    rows, seen = [], Counter[str]()
    for label in map(str, labels):
        rows.append(_Row(label, variable, seen[label]))
        seen[label] += 1
    return rows


def _variable(fit: Fit) -> Hashable:
    """Return what two results must share for their points to compare."""
    axis = fit.about.data.axis
    return axis.name, type(axis.origin).__name__, getattr(axis.origin, "tz", None) is None


def _match_points(fits: list[Fit]) -> tuple[list[_Row], list[list[_Row]]]:
    """Return the rows of all points on one variable, in order, and those of each fit."""
    axes = [fit.about.data.axis for fit in fits]
    axis = min(axes, key=lambda one: one.resolution == "ns")
    points = [
        fit.points if own == axis else axis.points(own.index(fit.points))
        for own, fit in zip(axes, fits, strict=True)
    ]
    values = np.unique(np.concatenate(points))
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _ROUNDING * np.abs(values).max())
    # Of the forms of one number, such as 0.1 + 0.2 and 0.3, the shortest stands for all.
    shown = [min(same, key=lambda v: len(repr(v))) for same in np.split(values, starts[1:])]
    labels = [f"{axis.name} = {text}" for text in point_labels(axis, np.array(shown))]
    places = [np.searchsorted(values[starts], own, side="right") - 1 for own in points]
    each = [_rows((labels[k] for k in own), _variable(fits[0])) for own in places]
    if all(own == each[0] for own in each):
        return each[0], each
    place = {
        row: k for pair in zip(each, places, strict=True) for row, k in zip(*pair, strict=True)
    }
    return sorted(place, key=lambda row: (place[row], row.repeat)), each


def _names(result: Any) -> Any:
    """Return the names of the coefficients of a result that is not a curve."""
    if not all(hasattr(result, name) for name in ("params", "bse", "pvalues")):
        raise TypeError(
            "results must be fitted results with params, bse and pvalues, or a list or a mapping "
            f"of them; got {show(result)}."
        )
    if np.ndim(result.params) != 1:
        raise ValueError(f"{type(result).__name__} has several equations; a column holds one.")
    if hasattr(result.params, "index"):
        return result.params.index
    return getattr(result.model.data, "param_names", None) or result.model.exog_names


def _number(float_format: str, value: float) -> str:
    try:
        return _BARE_POINT.sub(r"\1", float_format % value)
    except (TypeError, ValueError):
        raise ValueError(f"float_format must be like '%.3f'; got {show(float_format)}.") from None


def _cells(result: Any, float_format: str, stars: bool) -> list[tuple[str, str]]:
    """Return each coefficient and its standard error, as text."""
    levels = (0.1, 0.05, 0.01) if stars else ()
    marks = ["*" * sum(p < level for level in levels) for p in result.pvalues]
    return [
        (_number(float_format, value) + mark, f"({_number(float_format, se)})")
        for value, se, mark in zip(result.params, result.bse, marks, strict=True)
    ]


def _columns(
    results: Sequence[Any], fits: dict[int, Fit], float_format: str, stars: bool
) -> tuple[list[_Row], list[dict[_Row, tuple[str, str]]]]:
    """Return all rows, with the points first, and each result's cells by row."""
    order, points = list[_Row](), dict[int, list[_Row]]()
    for variable in dict.fromkeys(map(_variable, fits.values())):
        members = {k: fit for k, fit in fits.items() if _variable(fit) == variable}
        rows, each = _match_points(list(members.values()))
        order += rows
        points |= zip(members, each, strict=True)
    columns = []
    for k, result in enumerate(results):
        rows = points[k] if k in points else _rows(_names(result))
        cells = _cells(result, float_format, stars)
        if k in fits and (controls := getattr(result, "controls", None)) is not None:
            rows, cells = (
                rows + _rows(_names(controls)),
                cells + _cells(controls, float_format, stars),
            )
        columns.append(dict(zip(rows, cells, strict=True)))
    return list(dict.fromkeys([*order, *(row for column in columns for row in column)])), columns


def _effects(fit: Fit | None, rows: Iterable[_Row], dummies: dict[str, str]) -> dict[str, str]:
    """Return a row for each factor of a result, and for each effect that it absorbs."""
    datasets = fit.about.datasets if fit else ()
    names = [row.label for row in rows] + [name for one in datasets for name in one.names.dummies]
    labels = [f"{dummies[name]} dummies" for name in names if name in dummies]
    labels += [f"{effect.name} fixed effects" for one in datasets for effect in one.absorbed]
    return dict.fromkeys(labels, "Yes")


def _quantity(fit: Fit) -> str:
    smoother, axis = fit.about.settings.smoother, fit.about.data.axis
    word = {0: "level", 1: "slope"}.get(smoother.deriv, f"derivative {smoother.deriv}")
    word += f" per {period_name(smoother.step)}" if axis.is_time and smoother.deriv else ""
    return f"difference in {word}" if fit.groups else word


def _statistics(result: Any, float_format: str) -> dict[str, str]:
    found = {label: getattr(result, name, np.nan) for label, name in _FIT_STATISTICS.items()}
    return {label: _number(float_format, v) for label, v in found.items() if not np.isnan(v)}


def _merged(columns: list[dict[str, str]]) -> list[list[str]]:
    labels = dict.fromkeys(label for column in columns for label in column)
    return [[label, *(column.get(label, "") for column in columns)] for label in labels]


def _information(result: Any, info_dict: Mapping[str, Any]) -> dict[str, str]:
    """Return a result's last rows. As in statsmodels, a model's class may have its own."""
    found = {}
    own = info_dict.get(type(getattr(result, "model", None)).__name__)
    for label, function in (own if isinstance(own, Mapping) else info_dict).items():
        if not isinstance(function, Mapping):
            try:
                found[str(label)] = str(function(result))
            except AttributeError:
                found[str(label)] = ""
    return found


def _headers(results: Sequence[Any], model_names: Sequence[str] | None) -> list[str]:
    """Return the columns' names, numbered if some are the same."""
    if model_names is None:
        models = (getattr(result, "model", None) for result in results)
        model_names = [getattr(model, "endog_names", "") for model in models]
    names = [model_names] if isinstance(model_names, str) else list(map(str, model_names))
    if len(names) != len(results):
        raise ValueError(
            f"model_names must name the {len(results)} results; got {len(names)} names."
        )
    if len(set(names)) == len(names):
        return names
    return [f"{name} ({k})".lstrip() for k, name in enumerate(names, 1)]


def summary_col(
    results: Any,
    float_format: str = "%#.4g",
    model_names: Sequence[str] | None = None,
    stars: bool = False,
    info_dict: Mapping[str, Callable[[Any], str]] | None = None,
    *,
    title: str | None = None,
) -> Summary:
    """Put results side by side, as statsmodels' ``summary_col`` does.

    Points share a row if they are the same value of the same variable, and controls and other
    coefficients if they have the same name. A factor's dummies and absorbed effects take a row
    that says "Yes". Notes repeat what a fit's summary says of a bias, a jump, a gap, extrapolation
    or serial correlation. statsmodels' own function takes lpinf's results too, but matches points
    by their rounded labels and escapes nothing.

    Parameters
    ----------
    results : result, sequence or mapping
        Results of lpinf or statsmodels. A mapping's keys, such as groups, name the columns.
    float_format : str
    model_names : sequence of str, optional
    stars : bool
        Whether to mark p-values below 0.1, 0.05 and 0.01.
    info_dict : mapping, optional
        From a row's label to a function of a result. By default, the number of observations.
    title : str, optional

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> fits = {p: lpinf.lprobust("foodexp ~ income", df, [600, 900], p=p) for p in (1, 2)}
    >>> latex = lpinf.summary_col(fits).as_latex()
    """
    if isinstance(results, Mapping):
        model_names = [str(key) for key in results] if model_names is None else model_names
        results = list(results.values())
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results:
        raise TypeError(f"results must be a list or a mapping of results; got {results!r}.")
    fits = {k: one._fit for k, one in enumerate(results) if isinstance(one, PointResults)}  # noqa: SLF001
    rows, columns = _columns(results, fits, float_format, stars)
    datasets = [data for fit in fits.values() for data in fit.about.datasets]
    dummies = {name: term for data in datasets for name, term in data.names.dummies.items()}
    body = []
    for row in (row for row in rows if row.label not in dummies):
        values, errors = zip(*(column.get(row, ("", "")) for column in columns), strict=True)
        body += [[str(row), *values], ["", *errors]]

    if info_dict is None:
        info_dict = {"Observations": lambda result: f"{int(result.nobs):,}"}
    kinds = [{"Estimate of": _quantity(fits[k])} if k in fits else {} for k in range(len(results))]
    footer = [
        *(_merged(kinds) if {*map(_quantity, fits.values())} - {"level"} else []),
        *_merged([_effects(fits.get(k), column, dummies) for k, column in enumerate(columns)]),
        *_merged([_statistics(result, float_format) for result in results]),
        *_merged([_information(result, info_dict) for result in results]),
    ]
    notes = ["Standard errors in parentheses."]
    if stars:
        notes.append("* p<.1, ** p<.05, *** p<.01")
    if any(getattr(result, "interval", None) == "calibrated" for result in results):
        notes.append("Calibrated intervals and p-values also allow for bias; these errors do not.")
    headers = _headers(results, model_names)
    for header, result in zip(headers, results, strict=True):
        serious = (note for note in getattr(result, "_notes", list)() if note.is_serious)
        notes += [f"{header}: {note.text.lstrip('!? ')}" for note in serious]
    grid = Grid(["", *headers], body + footer, "", "models", len(footer))
    return as_summary(Layout("", [], [grid], notes), title)
