"""Several results in one table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lpinf.report.layout import Grid, Layout
from lpinf.report.tables import as_summary

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

# A format that keeps trailing zeros also leaves a point after a whole number.
_BARE_POINT = re.compile(r"^(\(?-?\d+)\.(?=[)*]*$)")


def summary_col(
    results: Sequence[Any] | Mapping[Any, Any],
    float_format: str = "%#.4g",
    model_names: Sequence[str] | None = None,
    stars: bool = False,
    info_dict: Mapping[str, Callable[[Any], str]] | None = None,
) -> Summary:
    """Put results side by side, through statsmodels' ``summary_col``.

    statsmodels' own function takes lpinf's results too, but escapes nothing. In this one's HTML,
    LaTeX and CSV, names stay text.

    Parameters
    ----------
    results : sequence or mapping
        Results of lpinf or statsmodels. A mapping's keys, such as groups, name the columns.
    float_format : str
    model_names : sequence of str, optional
    stars : bool
        Whether to mark p-values below 0.1, 0.05 and 0.01.
    info_dict : mapping, optional
        From a row's label to a function of a result. By default, the number of observations.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> fits = {p: lpinf.lprobust("foodexp ~ income", df, [600, 900], p=p) for p in (1, 2)}
    >>> latex = lpinf.summary_col(fits).as_latex()
    """
    from statsmodels.iolib import summary2

    if isinstance(results, Mapping):
        model_names = [str(key) for key in results] if model_names is None else model_names
        results = list(results.values())
    if not isinstance(results, Sequence) or not results:
        raise TypeError(f"results must be a list or a mapping of results; got {results!r}.")
    if model_names is not None and len(model_names) != len(results):
        raise ValueError(
            f"model_names must name the {len(results)} results; got {len(model_names)} names."
        )
    rows = (
        {"Observations": lambda result: f"{int(result.nobs):,}"} if info_dict is None else info_dict
    )
    merged = summary2.summary_col(
        list(results), float_format, list(model_names or ()), stars, dict(rows)
    )
    table = merged.tables[0]
    body = [
        [str(label), *(_BARE_POINT.sub(r"\1", str(cell)) for cell in cells)]
        for label, cells in zip(table.index, table.to_numpy(), strict=True)
    ]
    grid = Grid(["", *map(str, table.columns)], body, kind="models", n_footer=len(rows))
    notes = list(merged.extra_txt)
    if any(getattr(result, "interval", None) == "calibrated" for result in results):
        notes.append("Calibrated intervals and p-values also allow for bias; these errors do not.")
    return as_summary(Layout("", [], [grid], notes))
