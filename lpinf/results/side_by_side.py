"""Several results in one table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpinf import _checks
from lpinf._checks import show
from lpinf.report.description import Fit
from lpinf.report.formatting import point_labels
from lpinf.report.layout import Grid, Layout
from lpinf.report.tables import as_summary
from lpinf.results.points import PointResults
from lpinf.results.table_columns import Column, read_column
from lpinf.results.tidy import TidyResults

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

Names = str | Sequence[str] | None
# Points that differ by less than this share of the largest differ by rounding alone.
_ROUNDING = 2e-15
# The first rows under the estimates, and what goes without saying if all columns have it.
_USUAL = {"Estimate of": ["level", "jump"], "Bias-corrected": ["Yes"]}
# Rows that stand only if the columns differ in them.
_IF_UNLIKE = {"Cutoff", "Degree p", "Kernel", "Weights", "Scaled by"}


class _Row(NamedTuple):
    """A row's label: a variable's name, and a suffix such as " = 30" or " fixed effects"."""

    name: str
    suffix: str = ""
    # Points share a row only if they are alike in being numbers, or dates with or without a zone.
    scale: Hashable = None

    @property
    def label(self) -> str:
        return self.name + self.suffix


# For each row, its lines in each column that has it.
_Cells = dict[_Row, dict[int, tuple[str, ...]]]


def _term_row(term: object) -> _Row:
    """Return the row of a coefficient. A dummy's variable is its factor: C(g) for C(g)[T.2]."""
    dummy = re.fullmatch(r"([^:\[]+)(\[[^:]*\])", str(term))
    return _Row(dummy[1], dummy[2]) if dummy else _Row(str(term))


def _numbered(rows: Iterable[_Row]) -> list[_Row]:
    """Number the repeats of a row, as when a result has one point twice."""
    counts, numbered = Counter[_Row](), []
    for row in rows:
        counts[row] += 1
        numbered.append(row._replace(suffix=row.suffix + f" ({counts[row]})" * (counts[row] > 1)))
    return numbered


def _scale(fit: Fit) -> Hashable:
    axis = fit.about.data.axis
    return axis.name, type(axis.origin).__name__, getattr(axis.origin, "tz", None) is None


def _match_points(fits: list[Fit]) -> tuple[list[_Row], list[list[_Row]]]:
    """Return the rows of all points on one variable, in order, and the rows of each fit."""
    axes = [fit.about.data.axis for fit in fits]
    common = min(axes, key=lambda axis: axis.resolution == "ns")
    points = [
        fit.points if axis == common else common.points(axis.index(fit.points))
        for axis, fit in zip(axes, fits, strict=True)
    ]
    values = np.unique(np.concatenate(points))
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _ROUNDING * np.abs(values).max())
    # Of the forms of one number, such as 0.1 + 0.2 and 0.3, the shortest stands for all.
    distinct = [min(same, key=lambda v: len(repr(v))) for same in np.split(values, starts[1:])]
    labels = point_labels(common, np.array(distinct))
    rows = [_Row(common.name, f" = {label}", _scale(fits[0])) for label in labels]
    ranks = [np.searchsorted(values[starts], one, side="right") - 1 for one in points]
    by_fit = [_numbered(rows[k] for k in one) for one in ranks]
    if all(one == by_fit[0] for one in by_fit):
        return by_fit[0], by_fit
    rank = {
        row: k for pair in zip(by_fit, ranks, strict=True) for row, k in zip(*pair, strict=True)
    }
    return sorted(rank, key=rank.__getitem__), by_fit


def _number(float_format: str, value: float) -> str:
    try:
        # A format that keeps trailing zeros also leaves a point after a whole number.
        return re.sub(r"^(-?\d+)\.$", r"\1", float_format % value)
    except (TypeError, ValueError):
        raise ValueError(f"float_format must be like '%.3f'; got {show(float_format)}.") from None


def _estimates(
    results: list[Any], columns: list[Column], float_format: str, stars: bool, alpha: float | None
) -> _Cells:
    """Return the estimates, points first, over their intervals or without `alpha` their errors."""
    fits = {k: one._fit for k, one in enumerate(results) if isinstance(one, PointResults)}  # noqa: SLF001
    cells: _Cells = {}
    points: dict[int, list[_Row]] = {}
    for scale in dict.fromkeys(map(_scale, fits.values())):
        alike = {k: fit for k, fit in fits.items() if _scale(fit) == scale}
        rows, by_fit = _match_points(list(alike.values()))
        # The variable's own coefficient or average slope follows its points.
        cells |= {row: {} for row in (*rows, _Row(rows[0].name))}
        points |= zip(alike, by_fit, strict=True)
    for k, column in enumerate(columns):
        rows = points.get(k, [])
        rows = rows + _numbered(map(_term_row, list(column.terms)[len(rows) :]))
        spreads = np.c_[column.bse] if alpha is None else np.asarray(column.conf_int(alpha))
        for row, value, p, spread in zip(rows, column.params, column.pvalues, spreads, strict=True):
            marks = "*" * sum(stars and p < level for level in (0.1, 0.05, 0.01))
            below = ", ".join(_number(float_format, number) for number in spread)
            lines = (
                _number(float_format, value) + marks,
                f"({below})" if alpha is None else f"[{below}]",
            )
            cells.setdefault(row, {})[k] = lines
        for name in column.controls:
            cells.setdefault(_term_row(name), {}).setdefault(k, ("Yes",))
    return {row: by_column for row, by_column in cells.items() if by_column}


def _factors(columns: list[Column]) -> dict[str, _Row]:
    """Return, for each dummy that takes no row, the row that says "Yes" in its place.

    Those are the dummies of lpinf's factors, and of any factor that another column absorbs.
    """
    rows = {
        term: _Row(factor, " dummies") for one in columns for term, factor in one.dummies.items()
    }
    absorbed = {name for column in columns for name in column.effects}
    for term in (str(term) for column in columns for term in column.terms):
        factor, level, _ = _term_row(term)
        if level and (name := re.sub(r"^C\((\w+)\)$", r"\1", factor)) in absorbed:
            rows[term] = _Row(name, " fixed effects")
    return rows


def _facts(columns: list[Column], float_format: str, rename: Mapping[str, str]) -> _Cells:
    """Return the rows that say what each column estimates, allows for and explains."""
    factors = _factors(columns)
    sections: list[list[tuple[_Row, int, str]]] = [[], [], [], []]
    what, effects, clusters, fit = sections
    for k, column in enumerate(columns):
        for label, text in column.specification.items():
            alike = all(one.specification.get(label, text) == text for one in columns)
            if not (alike and label in _IF_UNLIKE):
                (what if label in _USUAL else fit).append((_Row(label), k, text))
        terms = (*map(str, column.terms), *column.dummies)
        effects += [(factors[term], k, "Yes") for term in terms if term in factors]
        effects += [(_Row(name, " fixed effects"), k, "Yes") for name in column.effects]
        counts = (rename.get(by, by) + f" ({n:,})" * (n > 0) for by, n in column.clusters.items())
        clusters.append((_Row("Clusters"), k, ", ".join(counts)))
        for label, value in ("R-squared", column.rsquared), ("R-squared Adj.", column.rsquared_adj):
            fit.append((_Row(label), k, "" if np.isnan(value) else _number(float_format, value)))
    cells: _Cells = {}
    for row, k, text in (entry for section in sections for entry in section if entry[2]):
        cells.setdefault(row, {})[k] = (text,)
    return {
        row: texts
        for row, texts in cells.items()
        if not any({*texts.values()} == {(usual,)} for usual in _USUAL.get(row.label, []))
    }


def _information(results: list[Any], info_dict: Mapping[str, Any]) -> _Cells:
    """Return the user's last rows. As in statsmodels, a model's class may have its own."""
    cells: _Cells = {}
    for k, result in enumerate(results):
        for_class = info_dict.get(type(getattr(result, "model", None)).__name__)
        for label, entry in (for_class if isinstance(for_class, Mapping) else info_dict).items():
            if isinstance(entry, Mapping):
                continue
            if not callable(entry) and (np.ndim(entry) != 1 or len(entry) != len(results)):
                raise TypeError(
                    f"info_dict[{label!r}] must be a function of a result, or a list with a value "
                    f"for each of the {len(results)} results; got {show(entry)}."
                )
            try:
                text = entry(result) if callable(entry) else list(entry)[k]
            except AttributeError:
                text = ""
            cells.setdefault(_Row(str(label)), {})[k] = (str(text),)
    return cells


def _named_rows(argument: str, names: Names, rows: Iterable[_Row]) -> list[_Row]:
    """Return the rows that have each of the names as their label or their variable, in turn."""
    rows, named = list(rows), []
    for name in [] if names is None else np.ravel(np.array(names, dtype=object)):
        matches = [row for row in rows if name in (row.name, row.label)]
        if not matches:
            known = ", ".join(map(repr, dict.fromkeys(row.name for row in rows)))
            raise ValueError(f"{argument} names {show(name)}, which is no row. There are {known}.")
        named += matches
    return named


def _lines(cells: _Cells, rename: Mapping[str, str], n_columns: int) -> list[list[str]]:
    """Return the table's lines. Rows that are renamed alike become one."""
    merged: _Cells = {}
    for row, by_column in cells.items():
        label = rename.get(row.label, rename.get(row.name, row.name) + row.suffix)
        target = merged.setdefault(_Row(label, "", row.scale), {})
        if target.keys() & by_column.keys():
            raise ValueError(f"Two rows of one result would be called {label!r}; rename one.")
        target |= by_column
    return [
        [
            row.label * (line == 0),
            *((*by_column.get(k, ()), "", "")[line] for k in range(n_columns)),
        ]
        for row, by_column in merged.items()
        for line in range(max(map(len, by_column.values())))
    ]


def _headers(names: Iterable[object], count: int) -> list[str]:
    """Return the columns' names, numbered if some are the same."""
    headers = [names] if isinstance(names, str) else list(map(str, names))
    if len(headers) != count:
        raise ValueError(f"model_names must name the {count} results; got {len(headers)} names.")
    if len(set(headers)) == count:
        return headers
    return [f"{name} ({k})".lstrip() for k, name in enumerate(headers, 1)]


def _serious_notes(
    columns: list[Column], headers: list[str], rename: Mapping[str, str]
) -> list[str]:
    """Return each of the results' notes once, after the names of the columns that have it."""
    holders: dict[str, list[str]] = {}
    # A variable's name may be an ordinary word too, so it changes only where it must be a name.
    name = "(?:" + "|".join(map(re.escape, rename)) + ")"
    place = rf"(?<![^ (]){name}(?= = | from )|(?:(?<= along )|(?<= values of )){name}(?![^ ,.])"
    for header, column in zip(headers, columns, strict=True):
        for note in dict.fromkeys(column.notes):
            renamed = re.sub(place, lambda match: rename.get(match[0], match[0]), note)
            holders.setdefault(renamed, []).append(header)
    return [f"{', '.join(names)}: {note}" for note, names in holders.items()]


def _level(
    results: list[Any], intervals: bool | None, alpha: float | None
) -> tuple[float | None, list[str]]:
    """Return the intervals' alpha, or None for standard errors, and the notes that say which."""
    ours = [result for result in results if isinstance(result, TidyResults)]
    is_calibrated = any(result._needs_interval() for result in ours)  # noqa: SLF001
    if intervals is None:
        intervals = is_calibrated or alpha is not None
    if not _checks.flag("intervals", intervals):
        if alpha is not None:
            raise ValueError("alpha is the level of intervals, so it needs intervals=True.")
        caveat = "Calibrated intervals and p-values also allow for bias; these errors do not."
        return None, ["Standard errors in parentheses.", *[caveat] * is_calibrated]
    if alpha is None:
        levels = {one._about.settings.alpha for one in ours}  # noqa: SLF001
        alpha = levels.pop() if len(levels) == 1 else 0.05
    alpha = _checks.fraction("alpha", alpha)
    return alpha, [f"{100 * (1 - alpha):g}% confidence intervals in brackets."]


def summary_col(
    results: Any,
    float_format: str = "%#.4g",
    model_names: Sequence[str] | None = None,
    stars: bool = False,
    info_dict: Mapping[str, Callable[[Any], str] | Sequence[object]] | None = None,
    *,
    title: str | None = None,
    intervals: bool | None = None,
    alpha: float | None = None,
    keep: Names = None,
    drop: Names = None,
    order: Names = None,
    rename: Mapping[str, str] | None = None,
) -> Summary:
    """Put results side by side, as statsmodels' ``summary_col`` does.

    Points share a row if they are the same value of the same variable, and other estimates if they
    have the same name. Each factor and each absorbed effect takes a row that says "Yes", and the
    clusters take one too. Notes repeat every serious doubt of a result's own summary.

    Parameters
    ----------
    results : result, sequence or mapping
        Results of lpinf, statsmodels, linearmodels or pyfixest. A mapping's keys, such as groups,
        name the columns: ``{**groups, "Gap": groups.difference(1, 0)}``.
    float_format : str
    model_names : sequence of str, optional
    stars : bool
        Whether to mark p-values below 0.1, 0.05 and 0.01.
    info_dict : mapping, optional
        From the label of a last row to a function of a result, or to a list of the row's cells.
        By default, the number of observations.
    title : str, optional
    intervals : bool, optional
        Whether to show confidence intervals in place of standard errors. By default they are shown
        if `alpha` is given or a result is calibrated, since its interval also allows for bias.
    alpha : float, optional
        One minus the intervals' level; by default that of lpinf's results if they agree, or 0.05.
    keep : str or list of str, optional
        The only estimates to show, in this order. Here and below, a name is a row's label, such
        as ``"age = 30"``, or a variable's, which stands for all its rows.
    drop : str or list of str, optional
        Rows to leave out, of estimates or below them.
    order : str or list of str, optional
        The estimates that come first. A factor that is named here shows its dummies.
    rename : mapping, optional
        From the name of a row or of a dependent variable to what the table calls it.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> fits = {p: lpinf.lprobust("foodexp ~ income", df, [600, 900], p=p) for p in (1, 2)}
    >>> latex = lpinf.summary_col(fits, rename={"income": "Income"}).as_latex()
    """
    if isinstance(results, Mapping):
        model_names = [str(key) for key in results] if model_names is None else model_names
        results = list(results.values())
    # pyfixest holds several fits in an object of its own.
    results = results.to_list() if hasattr(results, "to_list") else results
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results:
        raise TypeError(f"results must be a list or a mapping of results; got {results!r}.")
    rename = {} if rename is None else rename
    if not isinstance(rename, Mapping) or not all(isinstance(new, str) for new in rename.values()):
        raise TypeError(f"rename must map names to text; got {show(rename)}.")
    if not isinstance(info_dict, Mapping | None):
        raise TypeError(f"info_dict must be a mapping from rows' labels; got {show(info_dict)}.")
    columns = [read_column(result) for result in results]
    alpha, notes = _level(results, intervals, alpha)

    estimates = _estimates(results, columns, float_format, bool(stars), alpha)
    if info_dict is None:
        counts = ["" if one.nobs is None else f"{int(one.nobs):,}" for one in columns]
        info_dict = {"Observations": counts}
    facts = _facts(columns, float_format, rename) | _information(results, info_dict)
    responses = [column.response for column in columns]
    others = [*responses, *(name for column in columns for name in column.clusters)]
    _named_rows("rename", list(rename), [*estimates, *facts, *map(_Row, others)])
    dropped = _named_rows("drop", drop, [*estimates, *facts])
    factors = _factors(columns)
    usual = [row for row in estimates if row.label not in factors]
    rows = usual if keep is None else _named_rows("keep", keep, estimates)
    rows = [*_named_rows("order", order, estimates if keep is None else rows), *rows]
    top, footer = (
        _lines({row: cells[row] for row in kept if row not in dropped}, rename, len(results))
        for cells, kept in ((estimates, rows), (facts, list(facts)))
    )

    default_names = [rename.get(name, name) for name in responses]
    headers = _headers(default_names if model_names is None else model_names, len(results))
    notes += ["* p<.1, ** p<.05, *** p<.01"] * bool(stars) + _serious_notes(
        columns, headers, rename
    )
    grid = Grid(["", *headers], top + footer, "", "models", len(footer))
    return as_summary(Layout("", [], [grid], notes), title)
