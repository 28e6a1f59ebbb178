"""A result for each group."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import pandas as pd

from lpinf import _checks
from lpinf._checks import show
from lpinf.plots.canvas import axes_for
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.fit_notes import level_notes
from lpinf.report.layout import Layout, for_notebook
from lpinf.report.notes import Note, merge_notes, warn
from lpinf.results.group_difference import DifferenceResults
from lpinf.results.margins import MarginalEffects
from lpinf.results.predicting import SampleResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_MOST_GROUPS_FOR_ALL_PAIRS = 4


class _Tabular(Protocol):
    def to_frame(self) -> pd.DataFrame: ...

    def tidy(self, alpha: float | None = None) -> pd.DataFrame: ...


T = TypeVar("T", bound=_Tabular)
R = TypeVar("R", bound=SampleResults)


class Groups(Mapping[Any, T]):
    """A mapping from the groups of ``by=`` to results of any kind."""

    def __init__(
        self,
        fits: Mapping[Any, Fit],
        kind: Callable[[Any], T],
        by: str,
        n_dropped: int,
        left_out: dict[Any, str],
        notes: list[Note],
    ) -> None:
        self._fits, self._by, self._n_dropped = fits, by, n_dropped
        self._left_out, self._group_notes = left_out, notes
        self._results = {group: kind(fit) for group, fit in fits.items()}

    def __getitem__(self, group: Any) -> T:
        if group not in self._results:
            raise KeyError(self._unknown(group))
        return self._results[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} by {self._by}: {self._listed()}; see .summary()>"

    def _repr_html_(self) -> str:
        return for_notebook(self._layout(list(self._fits.values()), None))

    def _listed(self) -> str:
        return ", ".join(map(show, list(self)[:10])) + (", ..." if len(self) > 10 else "")

    def _unknown(self, group: Any) -> str:
        if group in self._left_out:
            return f"The group {show(group)} of {self._by} was left out: {self._left_out[group]}"
        return f"{self._by} has no group {show(group)}. The groups are {self._listed()}."

    @property
    def nobs(self) -> int:
        """The number of rows used in all groups."""
        return sum(fit.about.nobs for fit in self._fits.values())

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values, a missing group included."""
        return self._n_dropped

    def _pair(self, a: Any, b: Any) -> tuple[Fit, Fit]:
        """Return the fits of two groups that are to be compared."""
        for group in (a, b):
            if group not in self._results:
                raise ValueError(self._unknown(group))
        if self._results[a] is self._results[b]:
            raise ValueError(f"difference needs two different groups; got {show(a)} twice.")
        return self._fits[a], self._fits[b]

    def to_frame(self) -> pd.DataFrame:
        """Return the groups' frames one below the other, after a column ``group``."""
        return self._stacked(res.to_frame() for res in self._results.values())

    def tidy(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the groups' tidy frames one below the other, after a column ``group``."""
        return self._stacked(res.tidy(alpha) for res in self._results.values())

    def _stacked(self, frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
        labelled = (
            pd.concat([pd.DataFrame({"group": [group] * len(frame)}), frame], axis=1)
            for group, frame in zip(self, frames, strict=True)
        )
        return pd.concat(labelled, ignore_index=True)

    def summary(
        self,
        alpha: float | None = None,
        *,
        title: str | None = None,
        yname: str | None = None,
        xname: tables.XNames = None,
    ) -> Summary:
        """Return one summary, with a table for each group; see ``LocalPolyResults.summary``."""
        fits = [tables.renamed(fit, yname, xname) for fit in self._fits.values()]
        return tables.as_summary(self._layout(fits, alpha), title)

    @abstractmethod
    def _layout(self, fits: list[Fit], alpha: float | None) -> Layout:
        """Return the summary's content."""


class GroupedResults(Groups[R]):
    """A mapping from group to result, on one common grid, as ``by=`` returns it.

    Each group has its own bandwidths and its own coefficients for any controls. All curves are at
    the whole sample's mean of the controls, so that they compare. A group that cannot be fitted
    is left out, with a warning that names it.

    Examples
    --------
    >>> from statsmodels.datasets import grunfeld
    >>> import lpinf
    >>> df = grunfeld.load_pandas().data
    >>> groups = lpinf.lprobust("invest ~ value", df, eval=[200, 600], h=900, by=df.year > 1944)
    >>> list(groups)
    [False, True]
    >>> groups[True].nobs
    110
    """

    def difference(self, a: Any, b: Any) -> DifferenceResults:
        """Return the curve of group `a` minus that of group `b`, allowing for shared clusters."""
        first, second = self._pair(a, b)
        warn(level_notes(first, second))
        return DifferenceResults(first.minus(second))

    def get_margeff(self, trim: float = 0.0) -> MarginalEffects:
        """Return each group's mean slope over its own rows, and then their differences.

        Those are of each group from every earlier one or, among five or more, from the first.
        """
        pairs = [(b, a) for a, b in combinations(range(len(self)), 2)]
        pairs = pairs if len(self) <= _MOST_GROUPS_FOR_ALL_PAIRS else pairs[: len(self) - 1]
        rows: list[int | tuple[int, int]] = [*range(len(self)), *pairs]
        return MarginalEffects(list(self._fits.values()), rows, trim, self.n_dropped)

    def _layout(self, fits: list[Fit], alpha: float | None) -> Layout:
        about = replace(fits[0].about, datasets=tuple(fit.about.data for fit in fits))
        alpha = about.settings.alpha if alpha is None else _checks.fraction("alpha", alpha)
        facts = [*tables.data_facts(about, self.n_dropped), ("Groups", f"{self._by} ({len(self)})")]
        # What differs between groups stands in their own frames.
        first, *others = (tables.method_facts(fit, alpha) for fit in fits)
        facts += [fact for fact in first if all(fact in other for other in others)]
        grids, notes = [], []
        for fit in fits:
            (points, *controls), of_group = tables.sample_tables(fit, alpha)
            caption = f"{fit.about.label} ({fit.about.nobs:,} observations)"
            grids += [replace(points, caption=caption), *controls]
            notes.append((str(fit.about.label), of_group))
        lines = [note.text for note in self._group_notes + merge_notes(notes)]
        return Layout(f"{about.title} by group", facts, grids, lines)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        band: bool = False,
        data: bool = False,
        whole: bool = False,
    ) -> Figure:
        """Draw each group on its own range, and return the Figure; see ``LocalPolyResults.plot``.

        Derivatives have their strips of x whatever `data` is.
        """
        axes, first = axes_for(ax), next(iter(self._fits.values()))
        data = _checks.flag("data", data) or first.about.settings.smoother.deriv > 0
        figures = [
            res.plot(axes, alpha=alpha, band=band, data=data, whole=whole)
            for res in self._results.values()
        ]
        return figures[-1]
