"""The estimate at other bandwidths, without the rows nearest the cutoff, and at false cutoffs."""

from __future__ import annotations

from collections.abc import Iterator, Sized
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf._types import Floats
from lpinf.data.axis import Axis
from lpinf.discontinuity.check_plots import draw_estimates, panels
from lpinf.discontinuity.cutoff_design import change_name
from lpinf.discontinuity.jump_fit import JumpFit, quantity
from lpinf.discontinuity.jump_tables import estimand
from lpinf.discontinuity.refits import Refit, Refits, width_label
from lpinf.plots.canvas import Canvas, plain_name
from lpinf.report import tables
from lpinf.report.formatting import point_labels
from lpinf.report.layout import Layout
from lpinf.report.notes import merge_notes, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The default bandwidths and radii as shares of h, and false cutoffs as each side's quantiles.
_BANDWIDTHS, _RADII, _QUANTILES = (0.5, 0.75, 1.25, 1.5, 2), (0.02, 0.05, 0.1), (0.25, 0.5, 0.75)
_KINDS = ("bandwidth", "donut", "placebo")
_FEW_VALUES, _MOST_VALUES = 500, 1000

# A kind of check, the value that it sets, and the fit.
_Row = tuple[str, float, Refit]


def _given(values: Any, name: str, axis: Axis) -> Floats:
    """Return an argument as distinct finite numbers in order, of which there may be none."""
    if isinstance(values, Sized) and np.size(values) == 0:  # type: ignore[arg-type]
        return np.empty(0)
    if np.asarray(values).dtype == bool:
        raise TypeError(f"{name} takes values. Leave it out for the defaults, or give [] for none.")
    numbers = np.unique(axis.values(values, name))
    if not np.isfinite(numbers).all() or len(numbers) > _MOST_VALUES:
        raise ValueError(
            f"{name} takes up to {_MOST_VALUES:,} finite values; got {_checks.show(values)}."
        )
    return numbers


def _distances(values: Any, name: str, axis: Axis) -> Floats:
    numbers = _given(values, name, Axis(axis.name, pd.Timedelta(0)) if axis.is_time else axis)
    if np.any(numbers < 0) or (name == "h" and np.any(numbers == 0)):
        least = "positive" if name == "h" else "0 or more"
        raise ValueError(f"{name} must be {least}; got {numbers[0]:g}.")
    return numbers


def _bandwidth_rows(fit: JumpFit, given: Any) -> Iterator[_Row]:
    """Fit at each h, with b in the fit's proportion to it."""
    data, own = fit.about.data, fit.widths
    pairs = [share * own.h for share in _BANDWIDTHS]
    if given is not None:
        pairs = [np.full(2, h) for h in _distances(given, "h", data.axis)]
    for h in pairs:
        settings = replace(fit.design.settings, h=h, b=h * own.b / own.h, rho=0)
        keep, term = np.ones(data.sample.n, dtype=bool), f"h = {width_label(h)}"
        term = term if given is None else f"h = {h[0]:g}"
        yield "bandwidth", h.mean(), Refit.of(term, data, keep, settings, fit.centering)


def _donut_rows(fit: JumpFit, given: Any) -> Iterator[_Row]:
    """Fit at the fit's bandwidths, without the rows that are at most a radius from the cutoff."""
    data, sample, own = fit.about.data, fit.outcome, fit.widths
    # A row at the radius itself, but for rounding, is left out.
    distance = np.abs(sample.x - sample.cutoff) - sample.tolerance(np.abs(sample.x))
    if given is None:
        # Each radius takes in at least one more value of x than the last.
        radii, h = [-np.inf], min(own.h.min(), sample.reach.min())
        for share in _RADII:
            nearest = np.abs(sample.x - sample.cutoff)[distance > radii[-1]].min(initial=np.inf)
            radii.append(max(float(f"{share * h:.1g}"), nearest))
        given = radii[1:2] + [radius for radius in radii[2:] if radius < h / 2]
    settings = replace(fit.design.settings, h=own.h, b=own.b, rho=0)
    for radius in _distances(given, "donut", data.axis):
        row = Refit.of(f"donut = {radius:g}", data, distance > radius, settings, fit.centering)
        yield "donut", radius, row


def _false_cutoffs(fit: JumpFit) -> Floats:
    """Return each side's quartiles: values of x if few of those repeat, and else round numbers."""
    cutoffs = []
    for side in map(fit.outcome.side, range(2)):
        places = np.quantile(side.x, _QUANTILES, method="higher")
        if len(side.values) > min(side.n / 2, _FEW_VALUES) and not fit.about.data.axis.is_time:
            places = places.round(1 - int(np.floor(np.log10(side.iqr or side.range))))
        cutoffs.append(places[(side.x[0] < places) & (places <= side.x[-1])])
    return np.unique(np.concatenate(cutoffs))


def _placebo_rows(fit: JumpFit, given: Any) -> Iterator[_Row]:
    """Fit the outcome's jump at each false cutoff, on the rows of its side of the true one."""
    data, sample, settings = fit.about.data, fit.outcome, fit.design.settings
    if fit.ratio is not None:
        # There is no first stage to divide by.
        data = replace(data, treatment=None, names=replace(data.names, treatment=None))
        settings = replace(settings, scalepar=1)
    cutoffs = _false_cutoffs(fit) if given is None else _given(given, "placebo", data.axis)
    is_right = np.arange(sample.n) >= sample.side_sizes[0]
    labels = point_labels(data.axis, np.append(cutoffs, sample.cutoff))
    for cutoff, label in zip(cutoffs, labels, strict=False):
        if cutoff == sample.cutoff or not sample.x[0] < cutoff <= sample.x[-1]:
            raise ValueError(
                f"placebo must lie within the range of {data.names.x!r}, and not at the true "
                f"cutoff; got {label}."
            )
        keep, at = is_right == (cutoff > sample.cutoff), replace(settings, cutoff=cutoff)
        yield "placebo", cutoff, Refit.of(f"placebo = {label}", data, keep, at, fit.centering)


class SensitivityResults(Refits):
    """The fit and its variations, as ``sensitivity`` returns them.

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> x, e = np.random.default_rng(0).uniform(-1, 1, (2, 5000))
    >>> res = lpinf.rdrobust("y ~ x", {"x": x, "y": x + 3 * (x >= 0) + e})
    >>> res.sensitivity(h=0.5, donut=0.01, placebo=0.5).params.abs().round().to_dict()
    {'fit': 3.0, 'h = 0.5': 3.0, 'donut = 0.01': 3.0, 'placebo = 0.5': 0.0}
    """

    def __init__(self, fit: JumpFit, h: Any, donut: Any, placebo: Any) -> None:
        rows = [*_bandwidth_rows(fit, h), *_donut_rows(fit, donut), *_placebo_rows(fit, placebo)]
        if not rows:
            raise ValueError("h, donut and placebo are all empty, so there is nothing to check.")
        kinds, values, refits = zip(("fit", np.nan, Refit("fit", fit)), *rows, strict=True)
        super().__init__(fit, refits)
        self._kinds, self._values = np.array(kinds), np.array(values)
        # The fit itself has given its warnings.
        warn(merge_notes((row.term, row.warnings) for row in refits[1:]))

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return a row for each fit: its ``check``, ``cutoff`` and ``donut``, and a fit's columns.

        ``check`` is "fit", "bandwidth", "donut" or "placebo". Only a donut has a radius.
        """
        kinds, values = self._kinds, self._values
        cutoffs = np.where(kinds == "placebo", values, self._fit.outcome.cutoff)
        first = {
            "check": kinds,
            "cutoff": self._about.data.axis.index(cutoffs),
            "donut": np.where(kinds == "donut", values, np.nan),
        }
        return pd.DataFrame(first).join(self._frame(alpha).reset_index(drop=True))

    def _quantity(self, kind: str) -> str:
        data = self._about.data
        if kind == "placebo":
            data = replace(data, names=replace(data.names, treatment=None))
        return quantity(data, self._about.settings.smoother)

    def _specification(self) -> dict[str, str]:
        rows = tables.estimand_rows(self._fit, estimand(self._about))
        if self._fit.ratio is not None and "placebo" in self._kinds:
            # A false cutoff has no first stage to divide by.
            rows["Placebos are of"] = f"sharp {change_name(self._about.settings.smoother.deriv)}"
        return rows

    def _layout(self, alpha: float) -> Layout:
        is_placebo = self._kinds == "placebo"
        grids = [self._grid("", ~is_placebo, alpha, self._quantity("fit"))]
        if is_placebo.any():
            caption = f"{self._quantity('placebo')} at false cutoffs"
            grids.append(self._grid("", is_placebo, alpha, caption))
        sentences = {
            "bandwidth": "At each h, b keeps the fit's proportion to it.",
            "donut": "A donut leaves out the rows so near the cutoff, and keeps the fit's h and b.",
            "placebo": "A placebo cutoff uses only the rows on its own side of the true one.",
        }
        if self._fit.ratio is not None and self._fit.design.settings.scalepar != 1:
            sentences["placebo"] += " Its jump is not scaled."
        lines = [text for kind, text in sentences.items() if kind in self._kinds] + self._lines()
        return Layout(self._title("Sensitivity"), self._facts(alpha), grids, lines)

    def plot(
        self, ax: Axes | None = None, *, alpha: float | None = None, check: str | None = None
    ) -> Figure:
        """Draw the estimates and intervals of each check in a panel, and return the Figure.

        Parameters
        ----------
        ax : Axes, optional
            For one check.
        alpha : float, optional
            As in `conf_int`.
        check : {"bandwidth", "donut", "placebo"}, optional
            The one check to draw.
        """
        kinds = [kind for kind in _KINDS if kind in self._kinds]
        kinds = kinds if check is None else [_checks.choice("check", check, kinds)]
        if ax is not None and len(kinds) > 1:
            raise ValueError(f"One ax holds one check. Give check=, as one of {kinds}.")
        fit, data, alpha = self._fit, self._about.data, self._alpha(alpha)
        numbers, label = self._drawn(alpha), self._legend(alpha)
        days = " (days)" * data.axis.is_time
        names = {
            "bandwidth": f"Bandwidth h{days}" + ", mean of the sides" * bool(np.ptp(fit.widths.h)),
            "donut": f"Radius of the donut{days}",
            "placebo": f"Placebo cutoff in {plain_name(data.names.x)}",
        }
        places = {"bandwidth": fit.widths.h.mean(), "donut": 0.0, "placebo": fit.outcome.cutoff}
        for kind, axes in zip(kinds, panels(ax, len(kinds)), strict=True):
            canvas, own = Canvas(axes, data, has_x=kind == "placebo"), numbers[0]
            rows = self._kinds == kind
            x = np.append(places[kind], self._values[rows])
            if kind == "placebo":
                x = canvas.x(x)
                if fit.ratio is not None:
                    sharp = fit.sharp(of_treatment=False).intervals
                    own = np.r_[sharp.value, sharp.limits(alpha / 2)[0], False]
            labels = names[kind], self._quantity(kind), label
            figure = draw_estimates(canvas, x, np.vstack([own, numbers[rows]]), *labels)
        return figure
