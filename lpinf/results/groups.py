"""A result for each group, and the differences between groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpinf import plots
from lpinf._checks import MAX_COVARIANCE_POINTS, show
from lpinf.estimation.estimates import Difference
from lpinf.report import tables
from lpinf.report.layout import Layout
from lpinf.report.notes import Note, merge_notes
from lpinf.results.fitted import FittedResults
from lpinf.results.points import PointResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class DifferenceResults(PointResults):
    """One group's curve minus another's, as ``GroupedResults.difference`` returns it.

    It has the estimates, intervals, bands, tests, summary and plot of `LocalPolyResults`.
    ``N`` counts both groups' rows. Each group has its own bandwidths, so ``h`` and ``b`` are NaN.

    Examples
    --------
    >>> from statsmodels.datasets import grunfeld
    >>> import lpinf
    >>> df = grunfeld.load_pandas().data
    >>> groups = lpinf.lprobust("invest ~ value", df, eval=[200, 600], h=900, by=df.year > 1944)
    >>> 0 <= groups.difference(True, False).joint_test().pvalue <= 1
    True
    """

    def __init__(self, first: FittedResults, second: FittedResults) -> None:
        about = first._about
        clustered = about.data.sample.clusters is not None
        estimates = Difference.of(first._estimates, second._estimates, clustered)
        label = f"{about.label} minus {second._about.label}"
        super().__init__(estimates, replace(about, label=label), first.centering)
        self._parts = first, second

    @property
    def nobs(self) -> int:
        """The number of rows used in the two groups."""
        return sum(part.nobs for part in self._parts)

    @property
    def n_dropped(self) -> int:
        """The number of the two groups' rows that were dropped for missing values."""
        return sum(part.n_dropped for part in self._parts)

    def _quantity(self) -> str:
        return f"Difference: {self._about.quantity}"

    def _compared_with_zero(self) -> bool:
        return True

    def _layout(self, alpha: float) -> Layout:
        about, centering = self._about, self._centering
        facts = tables.data_facts(about, self.nobs, self.n_dropped)
        facts += tables.method_facts(about, self._estimates, centering, alpha)
        grid = tables.points_grid(about, self._estimates, centering, self._limits(alpha / 2), alpha)
        notes = merge_notes(
            # The marks belong to the groups' own tables.
            (
                str(part._about.label),
                [replace(n, text=n.text.lstrip("!? ")) for n in part._table(alpha)[1]],
            )
            for part in (part._with_centering(centering) for part in self._parts)
        )
        lines = [note.text for note in notes]
        if np.any(self._se > 0) and len(self._se) <= MAX_COVARIANCE_POINTS:
            test = self.joint_test()
            outcome = f"largest |t| = {test.statistic:.2f}, p = {test.pvalue:.3f}"
            lines.insert(0, f"Joint test of no difference at any point: {outcome}.")
        return Layout(f"Difference: {about.label}", facts, [grid], lines)


class GroupedResults(Mapping[Any, Any]):
    """A mapping from group to result, on one common grid, as ``by=`` returns it.

    Each group has its own bandwidths and its own coefficients for any controls. All curves are at
    the whole sample's mean of the controls, so that they compare.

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

    def __init__(self, results: dict[Any, FittedResults], by: str, n_dropped: int) -> None:
        self._results, self._by, self._n_dropped = results, by, n_dropped

    def __getitem__(self, group: Any) -> Any:
        if group not in self._results:
            raise KeyError(self._unknown(group))
        return self._results[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<GroupedResults by {self._by}: {self._listed()}; see .summary()>"

    def _listed(self) -> str:
        return ", ".join(map(show, list(self)[:10])) + ", ..." * (len(self) > 10)

    def _unknown(self, group: Any) -> str:
        return f"{self._by} has no group {show(group)}. The groups are {self._listed()}."

    def _notes(self) -> list[Note]:
        return merge_notes((str(res._about.label), res._notes()) for res in self._results.values())

    @property
    def nobs(self) -> int:
        """The number of rows used in all groups."""
        return sum(res.nobs for res in self._results.values())

    @property
    def n_dropped(self) -> int:
        """The number of rows dropped for missing values, a missing group included."""
        return self._n_dropped

    def difference(self, a: Any, b: Any) -> DifferenceResults:
        """Return the curve of group `a` minus that of group `b`, allowing for shared clusters."""
        for group in (a, b):
            if group not in self._results:
                raise ValueError(self._unknown(group))
        if self._results[a] is self._results[b]:
            raise ValueError(f"difference needs two different groups; got {show(a)} twice.")
        return DifferenceResults(self._results[a], self._results[b])

    def to_frame(self) -> pd.DataFrame:
        """Return the groups' frames one below the other, after a column ``group``."""
        frames = []
        for group, res in self._results.items():
            frames.append(res.to_frame())
            frames[-1].insert(0, "group", [group] * len(frames[-1]))
        return pd.concat(frames, ignore_index=True)

    def summary(self, alpha: float | None = None) -> Summary:
        """Return one summary, with a table for each group."""
        results = list(self._results.values())
        first, alpha = results[0], results[0]._alpha(alpha)
        facts = [
            *tables.data_facts(first._about, self.nobs, self.n_dropped),
            ("Groups", f"{self._by} ({len(self)})"),
        ]
        facts += [
            fact
            for fact in tables.method_facts(first._about, first._estimates, first.centering, alpha)
            # What differs between groups stands in their own frames.
            if all(
                fact in tables.method_facts(r._about, r._estimates, r.centering, alpha)
                for r in results
            )
        ]
        grids, notes = [], []
        for res in results:
            (points, *others), own = res._table(alpha)
            grids += [
                replace(points, caption=f"{res._about.label} ({res.nobs:,} observations)"),
                *others,
            ]
            notes.append((str(res._about.label), own))
        lines = [note.text for note in merge_notes(notes)]
        return Layout(f"{first._title} by group", facts, grids, lines).as_summary()

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        band: bool = False,
        data: bool = False,
    ) -> Figure:
        """Draw all groups on one axis, and return the Figure; see ``LocalPolyResults.plot``."""
        axes = plots.axes_for(ax)
        figures = [
            res.plot(axes, alpha=alpha, band=band, data=data) for res in self._results.values()
        ]
        return figures[-1]
