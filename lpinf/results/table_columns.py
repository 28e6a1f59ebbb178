"""A result of lpinf, statsmodels, linearmodels or pyfixest, read as one column of a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lpinf._checks import show
from lpinf.report.formatting import without_advice
from lpinf.report.tables import count_levels
from lpinf.results.tidy import TidyResults


@dataclass(frozen=True)
class Column:
    """What a side-by-side table shows of one result.

    Attributes
    ----------
    response
        The name of the dependent variable.
    terms, params, bse, pvalues : (n_terms,)
    conf_int
        From alpha to the limits, as (n_terms, 2).
    controls
        The names of lpinf's controls. An average or a difference has no coefficients for them.
    effects
        The names of the absorbed fixed effects.
    clusters
        The number of clusters by each variable, or 0 if unknown. A name may be unknown, and "Yes".
    rsquared, rsquared_adj
        NaN if the result has none.
    dummies
        The factor of each term that is one of several dummies.
    specification, notes
        The rows that say what a result of lpinf estimates, and the serious doubts about it.
    """

    response: str
    terms: Sequence[object]
    params: Any
    bse: Any
    pvalues: Any
    conf_int: Callable[[float], Any]
    nobs: float | None
    controls: Sequence[str] = ()
    effects: Sequence[str] = ()
    clusters: dict[str, int] = field(default_factory=dict)
    rsquared: float = np.nan
    rsquared_adj: float = np.nan
    dummies: dict[str, str] = field(default_factory=dict)
    specification: dict[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


def _of_lpinf(result: Any) -> Column:
    about, frame = result._about, result.tidy()  # noqa: SLF001
    names = [data.names for data in about.datasets if result._uses_controls]  # noqa: SLF001
    return Column(
        result.model.endog_names,
        frame["term"],
        frame["estimate"],
        frame["std.error"],
        frame["p.value"],
        conf_int=lambda alpha: result.tidy(alpha)[["conf.low", "conf.high"]],
        nobs=result.nobs,
        controls=[name for one in names for name in one.plain_controls],
        effects=[effect.name for effect in about.data.absorbed if result._uses_effects],  # noqa: SLF001
        clusters=count_levels(data.clusters for data in about.datasets),
        dummies={name: term for one in names for name, term in one.dummies.items()},
        specification=result._specification(),  # noqa: SLF001
        notes=[without_advice(note.text) for note in result._notes() if note.is_serious],  # noqa: SLF001
    )


def _of_pyfixest(fit: Any) -> Column:
    # pyfixest has no public names for a fit's facts. It makes its own tables with this package.
    try:
        from maketables.extractors import get_extractor
    except ImportError:
        raise ImportError(
            "summary_col reads a fit of pyfixest through maketables, which recent releases of "
            "pyfixest install. Install it with `pip install maketables`."
        ) from None
    facts = get_extractor(fit)
    covariance = facts.vcov_info(fit)
    by = covariance["clustervar"] if covariance["vcov_type"] == "CRV" else []
    # Of two ways of clustering, only the smaller count is kept.
    n_clusters = facts.stat(fit, "n_clusters") if len(by) == 1 else None
    rsquared, adjusted = np.array([facts.stat(fit, "r2"), facts.stat(fit, "adj_r2")], dtype=float)
    return Column(
        facts.depvar(fit),
        fit.coef().index,
        fit.coef(),
        fit.se(),
        fit.pvalue(),
        conf_int=lambda alpha: fit.confint(alpha=alpha),
        nobs=facts.stat(fit, "N"),
        effects=(facts.fixef_string(fit) or "").replace("+", " ").split(),
        clusters=dict.fromkeys(by, n_clusters or 0),
        rsquared=rsquared,
        rsquared_adj=adjusted,
    )


def _of_linearmodels(fit: Any) -> Column:
    response = (
        fit.model.dependent.pandas if hasattr(fit, "cov_type") else fit.model.dependent.dataframe
    )
    index = dict(zip(["Entity", "Time"], response.index.names, strict=False))
    effects = [
        index.get(effect) or re.sub(r"^Other Effect \((.*)\)$", r"\1", effect)
        for effect in getattr(fit, "included_effects", [])
    ]
    # A panel's results name their covariance in the summary alone.
    covariance = getattr(fit, "cov_type", None) or str(fit.summary.tables[0])
    return Column(
        response.columns[0],
        fit.params.index,
        fit.params,
        fit.std_errors,
        fit.pvalues,
        conf_int=lambda alpha: fit.conf_int(1 - alpha),
        nobs=fit.nobs,
        effects=["Absorbed"] if getattr(fit, "df_absorbed", 0) else effects,
        clusters={"Yes": 0} if {"clustered", "Clustered"} & {*covariance.split()} else {},
        # With effects, `rsquared` is that within them; the other packages count what they explain.
        rsquared=fit.rsquared_inclusive if effects else fit.rsquared,
        rsquared_adj=getattr(fit, "rsquared_adj", np.nan),
    )


def _statsmodels_clusters(fit: Any) -> dict[str, int]:
    groups = fit.cov_kwds["groups"]
    if not isinstance(groups, pd.Series | pd.DataFrame):
        return {"Yes": 0}
    return {name or "Yes": n for name, n in pd.DataFrame(groups).nunique().items()}  # type: ignore[misc]


def _of_statsmodels(fit: Any) -> Column:
    if np.ndim(fit.params) != 1:
        raise ValueError(f"{type(fit).__name__} has several equations; a column holds one.")
    model, terms = getattr(fit, "model", None), getattr(fit.params, "index", None)
    if terms is None:
        terms = getattr(fit.model.data, "param_names", None) or fit.model.exog_names
    return Column(
        getattr(model, "endog_names", ""),
        terms,
        fit.params,
        fit.bse,
        fit.pvalues,
        conf_int=lambda alpha: fit.conf_int(alpha),
        nobs=getattr(fit, "nobs", None),
        clusters=_statsmodels_clusters(fit) if getattr(fit, "cov_type", "") == "cluster" else {},
        rsquared=getattr(fit, "rsquared", np.nan),
        rsquared_adj=getattr(fit, "rsquared_adj", np.nan),
    )


def read_column(result: Any) -> Column:
    """Return the column of one result. Its package is told by its names, and never imported."""
    if isinstance(result, TidyResults):
        return _of_lpinf(result)
    for reader, names in (
        (_of_statsmodels, ["params", "bse", "pvalues"]),
        (_of_linearmodels, ["params", "std_errors", "pvalues", "wald_test"]),
        (_of_pyfixest, ["coef", "se", "pvalue", "resid"]),
    ):
        if all(hasattr(result, name) for name in names):
            return reader(result)
    raise TypeError(
        "results must be fitted results of lpinf, statsmodels, linearmodels or pyfixest, each of "
        f"one equation, or a list or a mapping of them; got {show(result)}."
    )
