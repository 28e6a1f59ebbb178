"""Whether the density of the running variable jumps at the cutoff."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpinf._types import Floats, Mask
from lpinf.data.axis import Axis
from lpinf.discontinuity.check_plots import draw_densities
from lpinf.discontinuity.folding import Fold, FoldedSample
from lpinf.discontinuity.jump_fit import JumpFit
from lpinf.discontinuity.jump_tables import design_facts
from lpinf.discontinuity.refits import Check
from lpinf.inference.calibrated import Calibrated
from lpinf.inference.intervals import Intervals
from lpinf.models.local_poly import Regression, make_smoother
from lpinf.models.options import FitOptions
from lpinf.plots.canvas import Canvas
from lpinf.report import tables
from lpinf.report.description import Fit
from lpinf.report.formatting import format_numbers, p_phrase, point_labels
from lpinf.report.layout import Grid, Layout
from lpinf.report.notes import EstimationWarning, MassPointsWarning, Note, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FACTS = {"Running variable", "Cutoff", "Observations", "Rows dropped", "Weights", "Clusters"}
_FEWEST_DISTANCES = 4
# The share's bias in the narrowest window is less, even for steep counts such as a Poisson's.
_LATTICE_BIAS = 0.04


def _fit_share(fit: JumpFit, fold: Fold, keep: Mask, h: float | None) -> Fit:
    """Regress the side on the distance from the fold, at a distance of 0."""
    data, sample, covariance = fit.about.data, fold.sample, fit.about.settings.covariance
    rows = np.flatnonzero(keep & (fold.distances <= fold.reach))
    rows = rows[np.argsort(fold.distances[rows], kind="stable")]
    if len(np.unique(fold.distances[rows])) < _FEWEST_DISTANCES:
        raise ValueError(
            f"The test needs {_FEWEST_DISTANCES} distinct distances from the cutoff that both "
            f"sides reach, and {data.names.x!r} has fewer. Compare its counts by eye."
        )
    clusters, second = sample.clusters, sample.second_clusters
    if fold.values_are_clusters:
        clusters = second = None
    elif fold.has_shared_values and clusters is None:
        clusters = sample.cell_of(np.arange(sample.n))
    count = 0 if clusters is None else int(clusters.max()) + 1
    folded = FoldedSample.from_sorted(
        fold.distances[rows],
        fold.is_right[rows].astype(float),
        None if sample.weights is None else sample.weights[rows],
        None if clusters is None else clusters[rows],
        count,
        None if second is None else second[rows],
    )
    names = replace(data.names, y="the side", x="distance", controls=[], treatment=None)
    data = replace(
        data, sample=folded, axis=Axis("distance"), names=names, controls=None, effects=[]
    )
    options = FitOptions(
        eval=0.0,
        h=h,
        bwselect=None if h else "adaptive",
        bwcheck=None if h else FitOptions.bwcheck,
        # Folded rows are no series in time.
        vce=None if covariance.serial else covariance,
        use_t=True,
        interval="calibrated",
    )
    return Regression(data, make_smoother(1, 0, "tri"), "rbc").fit(options)


def _share_intervals(share: Fit, fold: Fold) -> Intervals:
    """Return the share's intervals, with a limit to the allowance for bias on a lattice.

    No window can be narrower than a few of its values. Gross bunching would pass for roughness
    within the window, and the allowance for that would hide the very jump that is sought.
    """
    found = share.intervals
    if fold.step is None or not isinstance(found, Calibrated):
        return found
    most = np.maximum(found.shrunk_se, _LATTICE_BIAS)
    factor = most / np.maximum(found.allowance, most)
    return replace(
        found, bias_mean=factor * found.bias_mean, bias_variance=factor**2 * found.bias_variance
    )


def _odds(shares: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return shares / (1 - shares)


class ManipulationTest(Check):
    """The test that the density of x is continuous, as ``manipulation_test`` returns it.

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> x, y = np.random.default_rng(0).uniform(-1, 1, (2, 9000))
    >>> x[:3000] = np.abs(x[:3000])
    >>> test = lpinf.rdrobust("y ~ x", {"x": x, "y": y}).manipulation_test()
    >>> round(test.ratio), test.pvalue < 0.001
    (2, True)
    """

    _uses_controls = _uses_effects = False

    def __init__(self, fit: JumpFit, h: Any) -> None:
        super().__init__(fit)
        if np.ndim(h):
            raise ValueError("h must be one bandwidth, since the test folds one side on the other.")
        widths = fit.about.data.axis.widths(h, "h", 1)
        self._fold, self._h = Fold.of(fit.outcome), None if widths is None else float(widths[0])
        self._share = _fit_share(fit, self._fold, np.ones(fit.outcome.n, dtype=bool), self._h)
        if np.isnan(self._share.estimate.variance[0]):
            raise ValueError(
                f"Within h={self.h:.4g} of the cutoff there are too few values of "
                f"{fit.about.data.names.x!r}, or too few clusters, for a test. Give a wider h."
            )
        self._intervals = _share_intervals(self._share, self._fold)
        warn(self._notes())

    @property
    def h(self) -> float:
        """The bandwidth of the test; for dates, in days."""
        return float(self._share.part.widths.h[0])

    @property
    def ratio(self) -> float:
        """The density just right of the cutoff, over that just left of it."""
        return float(_odds(np.clip(self._intervals.value, 0, 1))[0])

    @property
    def statistic(self) -> float:
        """The t statistic against a ratio of 1, with the allowance for bias in its divisor."""
        return float(self._intervals.statistic(0.5)[0])

    @property
    def pvalue(self) -> float:
        """Its two-sided p-value."""
        return float(self._intervals.pvalues(0.5)[0])

    @property
    def params(self) -> pd.Series[float]:
        """`ratio` with its label."""
        return pd.Series([self.ratio], ["Density ratio"])

    @property
    def bse(self) -> pd.Series[float]:
        """Its standard error by the delta method. The interval is not symmetric about it."""
        return pd.Series(self._intervals.se * (1 + self.ratio) ** 2, self.params.index)

    @property
    def tvalues(self) -> pd.Series[float]:
        """`statistic` with its label."""
        return pd.Series([self.statistic], self.params.index)

    @property
    def pvalues(self) -> pd.Series[float]:
        """`pvalue` with its label."""
        return pd.Series([self.pvalue], self.params.index)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the interval of `ratio` in columns 0 and 1; by default at the fit's ``level``."""
        shares = self._intervals.limits(self._alpha(alpha) / 2)
        return pd.DataFrame(_odds(shares), self.params.index)

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return one row: h, each side's rows within it, the ratio, its interval and the test."""
        fold, (low, high) = self._fold, self.conf_int(alpha).iloc[0]
        within = fold.is_right[(fold.distances < self.h) & (fold.distances <= fold.reach)]
        row = {"h": self.h, "n_left": np.sum(~within), "n_right": np.sum(within)}
        row |= {"ratio": self.ratio, "ci_lower": low, "ci_upper": high}
        return pd.DataFrame([row | {"statistic": self.statistic, "pvalue": self.pvalue}])

    @cached_property
    def _heap_notes(self) -> list[Note]:
        fold, cell, data = self._fold, self._fold.heap, self._about.data
        if cell is None:
            return []
        before, count, after = fold.sample.counts[cell - 1 : cell + 2]
        (value,) = point_labels(data.axis, fold.sample.values[cell : cell + 1])
        text = (
            f"A heap at the cutoff: {count:,} rows have {data.names.x} = {value}, against "
            f"{before:,} and {after:,} at the values beside it."
        )
        with suppress(ValueError):
            beyond = fold.distances > abs(fold.places[cell])
            share = _fit_share(self._fit, fold, beyond, self._h)
            pvalue = _share_intervals(share, fold).pvalues(0.5)[0]
            text += f" The rows farther out give {p_phrase(pvalue)}." * bool(pvalue >= 0)
        text += " See the estimate without it, with sensitivity(donut=)."
        return [Note("HEAP", text, MassPointsWarning, is_serious=True)]

    def _response(self) -> str:
        return self._about.data.names.x

    def _specification(self) -> dict[str, str]:
        row, unit = self.to_frame().iloc[0], " (days)" * self._about.data.axis.is_time
        return {
            "Estimate of": "ratio",
            "p-value against 1": f"{self.pvalue:.3f}",
            f"Bandwidth{unit}": format_numbers(np.array([self.h]), digits=3)[0],
            "Within bandwidth": f"{row.n_left + row.n_right:,.0f}",
        }

    def _needs_interval(self) -> bool:
        return True

    def _notes(self) -> list[Note]:
        fold, x, notes = self._fold, self._about.data.names.x, list(self._heap_notes)
        if self.conf_int().iloc[0].tolist() == [0, np.inf]:
            text = (
                f"Too few rows or values of {x} are near the cutoff on both sides: any ratio fits "
                "them, so the test says nothing."
            )
            notes.append(Note("POWERLESS", text, EstimationWarning, is_serious=True))
        if fold.is_level:
            text = f"Every value of {x} near the cutoff has as many rows, so the test says nothing."
            notes.append(Note("LEVEL", text, EstimationWarning, is_serious=True))
        if fold.is_uneven:
            text = (
                f"The counts vary between neighbouring values of {x} by more than chance, as with "
                "heaps at round numbers, so the test may reject without any manipulation."
            )
            notes.append(Note("UNEVEN", text, MassPointsWarning, is_serious=True))
        if fold.has_hole:
            text = (
                f"A value of {x} next to the cutoff has no rows, which counts as a jump. If {x} "
                "cannot take that value, put c in the middle of the gap."
            )
            notes.append(Note("HOLE", text, MassPointsWarning, is_serious=True))
        remarks = {
            f"{x} is on a lattice, so its values are paired outwards from the cutoff.": fold.step,
            "Rows between its values count at the next one down, on their side of the cutoff.": (
                fold.sample is not self._fit.outcome
            ),
            f"Each value of {x} is one cluster, so the test counts rows.": fold.values_are_clusters,
            f"Rows that share a value of {x} count as one cluster.": fold.has_shared_values
            and fold.sample.clusters is None,
            "HAC is for the outcome, and is not used here.": self._about.settings.covariance.serial,
            "Only the rows of the fit count, so missing values can also cause a jump.": (
                self._about.n_dropped
            ),
        }
        return notes + [Note(text, text) for text, applies in remarks.items() if applies]

    def _layout(self, alpha: float) -> Layout:
        about, row = self._about, self.to_frame(alpha).iloc[0]
        facts = design_facts(about, self._fit.design, about.n_dropped)
        facts = [fact for fact in facts if fact[0] in _FACTS]
        method = dict(tables.method_facts(self._share, alpha))
        facts += [(name, method[name]) for name in ("Bandwidth selector", "Covariance", "Level")]
        headers = ["h" + " (days)" * about.data.axis.is_time, "Rows left", "Rows right", "Ratio"]
        ratio, low, high = self._ratios(alpha)
        cells = [*format_numbers(np.array([self.h]), digits=3), f"{row.n_left:,.0f}"]
        cells += [f"{row.n_right:,.0f}", ratio, f"{self.statistic:.2f}", f"{self.pvalue:.3f}"]
        grid = Grid(
            [*headers, "t", "p-value", *tables.interval_headers(alpha)],
            [[*cells, low, high]],
            f"Density of {about.data.names.x} at the cutoff, right over left",
        )
        verb = "reject" if self.pvalue < alpha else "do not reject"
        text = f"The data {verb} that the density is continuous, at the {100 * alpha:g}% level."
        text += " That is no proof: any ratio in the interval fits them." * (self.pvalue >= alpha)
        lines = [text, *(note.text for note in self._notes())]
        return Layout(self._title("Manipulation test"), facts, [grid], lines)

    def _ratios(self, alpha: float) -> list[str]:
        """Return the ratio and its limits as text."""
        ratios = np.append(self.ratio, self.conf_int(alpha))
        return format_numbers(ratios, np.repeat(self.bse.to_numpy(), 3), digits=3)

    def plot(self, ax: Axes | None = None, *, alpha: float | None = None) -> Figure:
        """Draw the histogram of x and the density on each side, and return the Figure.

        The two curves end in the test's ratio. The bar is its interval, times the left density.
        """
        canvas, alpha = Canvas(ax, self._about.data), self._alpha(alpha)
        ratio, low, high = self._ratios(alpha)
        label = f"Ratio {ratio}; {100 * (1 - alpha):g}% interval {low} to {high}"
        canvas.add_doubts(self._notes())
        folded, limits = self._share.about.data.sample, self.conf_int(alpha).to_numpy()[0]
        label += f"; {p_phrase(self.pvalue)}"
        return draw_densities(canvas, self._fold, folded, self.h, limits, label)
