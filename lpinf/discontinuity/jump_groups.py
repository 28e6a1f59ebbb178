"""A discontinuity for each group, and the difference between two of them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from lpinf import _checks
from lpinf.discontinuity.jump_fit import jumps_of
from lpinf.discontinuity.jump_results import DiscontinuityResults, JumpResults
from lpinf.discontinuity.jump_tables import groups_layout
from lpinf.plots.canvas import axes_for
from lpinf.report.description import Fit
from lpinf.report.layout import Layout
from lpinf.results.groups import Groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class DiscontinuityDifference(JumpResults):
    """One group's discontinuity minus another's, with the estimates, frame and summary of one.

    In the frame, the rows within h are both groups'. Each group has its own h and b, so those are
    NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> x, g, e = np.random.default_rng(0).uniform(-1, 1, (3, 5000))
    >>> groups = lpinf.rdrobust("y ~ x", {"x": x, "y": 3 * (x >= 0) * (g > 0) + e}, by=g > 0)
    >>> groups.difference(True, False).params.round().tolist()
    [3.0]
    """


class GroupedDiscontinuities(Groups[DiscontinuityResults]):
    """A mapping from group to result, as `rdrobust` returns it with ``by=``.

    Each group has its own bandwidths and its own coefficients for any covariates.

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> x, g, e = np.random.default_rng(0).uniform(-1, 1, (3, 5000))
    >>> groups = lpinf.rdrobust("y ~ x", {"x": x, "y": 3 * (x >= 0) * (g > 0) + e}, by=g > 0)
    >>> groups[True].params.round().tolist()
    [3.0]
    """

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            hint = f" Check one group at a time, as with groups[group].{name}(...)."
            raise AttributeError(
                f"{type(self).__name__!r} object has no attribute {name!r}."
                + hint * (name in ("balance", "manipulation_test", "sensitivity"))
            )

    def difference(self, a: Any, b: Any) -> DiscontinuityDifference:
        """Return group `a`'s estimate minus group `b`'s, allowing for shared clusters."""
        first, second = self._pair(a, b)
        return DiscontinuityDifference(first.minus(second))

    def _layout(self, fits: list[Fit], alpha: float | None) -> Layout:
        alpha = fits[0].about.settings.alpha if alpha is None else _checks.fraction("alpha", alpha)
        layout = groups_layout([jumps_of(fit)[0] for fit in fits], self.n_dropped, alpha)
        lines = ["Each robust interval is centred on its bias-corrected estimate."]
        lines += [note.text for note in self._group_notes]
        return replace(layout, notes=[*lines, *layout.notes])

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        data: bool = True,
        whole: bool = False,
    ) -> Figure:
        """Draw all groups on one set of axes; see `DiscontinuityResults.plot`."""
        axes = axes_for(ax)
        return [res.plot(axes, alpha=alpha, data=data, whole=whole) for res in self.values()][-1]
