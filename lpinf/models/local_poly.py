"""The two local polynomial models, which differ only in their centering."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from lpinf import _checks
from lpinf._types import Floats
from lpinf.bandwidth.problem import Selector
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.protocol import Covariance
from lpinf.data.axis import PERIODS, period_name
from lpinf.data.dataset import Dataset
from lpinf.data.reading import RowOptions, check_spread, read_arrays, read_formula
from lpinf.data.terms import caller_namespace
from lpinf.estimation.curve import Curve
from lpinf.estimation.linear_part import LinearPart
from lpinf.models.base import Model
from lpinf.models.grid import quantile_grid
from lpinf.models.options import FitOptions
from lpinf.report.description import Description, Fit
from lpinf.report.fit_notes import fit_warnings
from lpinf.report.notes import warn
from lpinf.results.regression import LocalPolyResults
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import UNIFORM, Kernel, is_like, resolve_kernel
from lpinf.smoothing.sample import Sample

L = TypeVar("L", bound="LocalPoly")


def make_smoother(p: int | None, deriv: int, kernel: str | Kernel, per: str = "day") -> Smoother:
    """Check what is to be estimated."""
    step = _checks.choice("per", per, PERIODS)
    return Smoother(*_checks.degrees(p, deriv), resolve_kernel(kernel), step)


def check_units(data: Dataset, smoother: Smoother) -> None:
    """Refuse a unit of time for numbers, and scales that float64 cannot compute with."""
    sample, names, deriv = data.sample, data.names, smoother.deriv
    if smoother.step != 1 and not data.axis.is_time:
        raise ValueError(
            f"per= is for dates and durations, but {names.x!r} holds numbers. Convert it with "
            f"pd.to_datetime, or rescale it in the formula, as in I({names.x} / 1000)."
        )
    check_spread(sample.range, names.x)
    spread = float(sample.y.max() - sample.y.min())
    if spread:
        check_spread(spread, names.y)
    digits = deriv * math.log10(sample.range)
    if max(abs(digits), abs(math.log10(spread or 1) - digits)) > 120:
        raise ValueError(
            f"Derivative {deriv} of {names.y!r} in {names.x!r} is beyond the limit of "
            f"1e-120 to 1e120 in these units. Rescale {names.x!r}."
        )


class Regression(Model):
    """The model behind `lprobust`, `LocalPolyRBC` and `LocalPolyUS`."""

    selectors = Curve.selectors

    def __post_init__(self) -> None:
        p, deriv = self.smoother.p, self.smoother.deriv
        sample, names, needed = self.data.sample, self.data.names, p + 2
        distinct = len(sample.values)
        if distinct < needed:
            most, values = distinct - 2, "value" if distinct == 1 else "values"
            cure = (
                f"The largest p that would work is p={most}"
                if most >= 0
                else "It is constant: no p would work"
            )
            raise ValueError(
                f"{names.x!r} has {distinct} distinct {values} in the "
                f"{sample.n:,} rows used, but p={p} with its bias correction needs {needed}. "
                + cure
                + (f", with deriv at most {most}." if 0 <= most < deriv else ".")
            )
        check_units(self.data, self.smoother)

    def grid(self, samples: list[Sample], options: FitOptions) -> Floats:
        """Return points where all groups have data, if there is such a stretch."""
        whole, count = self.data.sample, options.n_default_points
        low, high = max(s.x[0] for s in samples), min(s.x[-1] for s in samples)
        if low >= high:
            low, high = whole.x[[0, -1]]
        if options.grid_name(self.selectors) == "range":
            return np.linspace(low, high, count)
        return quantile_grid(whole, low, high, count, self.data.axis)

    def fit(self, options: FitOptions, points: Floats | None = None) -> Fit:
        """Select the bandwidths and estimate, unless a control has a slope of its own."""
        if self.smoother.deriv:
            self.data.design.check_slopes()
        fit = super().fit(options, points)
        h, settings = fit.part.widths.h, fit.about.settings
        is_global = settings.h is not None and h.min() >= self.data.sample.range
        if not (is_global and self.data.has_linear_part and is_like(self.smoother.kernel, UNIFORM)):
            return fit
        # Every row has the same weight, so the conventional fit is least squares of degree p.
        least_squares = self.estimator(settings, corrects_bias=False)
        us = least_squares.estimate(fit.points, fit.part.widths)["us"]
        return replace(fit, estimates={**fit.estimates, "us": us})

    def estimator(self, settings: Settings, corrects_bias: bool = True) -> Curve:
        """Return the curve of y net of any linear part."""
        data, names = self.data, self.data.names
        if not data.has_linear_part:
            return Curve(data.sample, settings)
        part = LinearPart(
            data.sample,
            settings,
            data.columns,
            data.effects,
            names.optional,
            names.controls,
            names.x,
            corrects_bias,
        )
        return Curve(part.net, settings, part)

    def describe(self, settings: Settings, remarks: list[str]) -> Description:
        """Return the words for the curve or its derivative."""
        names, p, deriv = self.data.names, self.smoother.p, self.smoother.deriv
        what = "Slope" if deriv == 1 else f"Derivative {deriv}"
        unit = f" (per {period_name(self.smoother.step)})" if self.data.axis.is_time else ""
        return Description(
            title="Local polynomial regression",
            quantity=f"{what} of {names.y} in {names.x}{unit}" if deriv else names.y,
            variables=[("Dep. variable", names.y), ("Smoothed over", names.x)],
            degrees=[("Degree p, bias degree q", f"{p}, {p + 1}"), ("Derivative", str(deriv))],
            datasets=(self.data,),
            settings=settings,
            remarks=remarks,
            safe_selector="adaptive",
        )

    def public(self) -> LocalPoly:
        """Return the model as users hold it."""
        kind = LocalPolyRBC if self.centering == "rbc" else LocalPolyUS
        return kind.__new__(kind)._hold(self.data, self.smoother)  # noqa: SLF001


class LocalPoly:
    """A local polynomial model of either centering."""

    _centering: ClassVar[str]

    def __init__(
        self,
        endog: Any,
        exog: Any,
        p: int | None = None,
        deriv: int = 0,
        kernel: str | Kernel = "epa",
        weights: Any = None,
        *,
        cluster: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        per: str = "day",
    ) -> None:
        smoother = make_smoother(p, deriv, kernel, per)
        rows = RowOptions(weights=weights, cluster=cluster, absorb=absorb, missing=missing)
        self._hold(read_arrays(endog, exog, rows), smoother)

    def _hold(self: L, data: Dataset, smoother: Smoother) -> L:
        self._model = Regression(data, smoother, self._centering)
        self.endog_names, self.exog_names = data.names.y, [data.names.x, *data.names.controls]
        return self

    @classmethod
    def from_formula(
        cls: type[L],
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        p: int | None = None,
        deriv: int = 0,
        kernel: str | Kernel = "epa",
        weights: Any = None,
        cluster: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        per: str = "day",
    ) -> L:
        """Build the model from a formula; the arguments are those of `lprobust`."""
        smoother = make_smoother(p, deriv, kernel, per)
        rows = RowOptions(
            weights=weights, cluster=cluster, absorb=absorb, subset=subset, missing=missing
        )
        return cls.__new__(cls)._hold(  # noqa: SLF001
            read_formula(formula, data, rows, caller_namespace(1)), smoother
        )

    @property
    def kernel(self) -> Kernel:
        """The kernel."""
        return self._model.smoother.kernel

    @property
    def p(self) -> int:
        """The degree of the polynomial."""
        return self._model.smoother.p

    @property
    def deriv(self) -> int:
        """The order of the derivative."""
        return self._model.smoother.deriv

    def fit(
        self,
        eval: Any = None,
        *,
        neval: int | None = None,
        h: Any = None,
        b: Any = None,
        rho: float | str = 1,
        bwselect: str | Selector | None = None,
        bwcheck: int | None = 21,
        bwregul: float = 1,
        imsegrid: int = 30,
        vce: str | Covariance | None = None,
        nnmatch: int = 3,
        level: float = 95,
        interior: bool = False,
        masspoints: str = "check",
        covgrid: bool = False,
        use_t: bool | None = None,
        grid: str | None = None,
        interval: str | None = None,
    ) -> LocalPolyResults:
        """Estimate the curve; the arguments are those of `lprobust`."""
        options = FitOptions(
            eval=eval,
            neval=neval,
            h=h,
            b=b,
            rho=rho,
            bwselect=bwselect,
            bwcheck=bwcheck,
            bwregul=bwregul,
            imsegrid=imsegrid,
            vce=vce,
            nnmatch=nnmatch,
            level=level,
            interior=interior,
            masspoints=masspoints,
            covgrid=covgrid,
            use_t=use_t,
            grid=grid,
            interval=interval,
        )
        fit = replace(self._model.fit(options), model=self)
        warn(fit_warnings(fit))
        return LocalPolyResults(fit)

    def __repr__(self) -> str:
        names = self._model.data.names
        return (
            f"<{type(self).__name__}: {names.y} on {names.x}, n={self._model.data.sample.n}, "
            f"p={self.p}, deriv={self.deriv}, {self.kernel.name} kernel>"
        )


class LocalPolyRBC(LocalPoly):
    """Local polynomial regression with robust bias-corrected inference.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The variable to smooth over, with no constant. Any further columns are linear controls.
    p, deriv, kernel, weights, cluster, absorb, missing, per
        As in `lprobust`.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> model = lpinf.LocalPolyRBC(df["foodexp"], df["income"], p=1)
    >>> model.fit(eval=[800.0], vce="hc3").centering
    'rbc'
    """

    _centering = "rbc"


class LocalPolyUS(LocalPoly):
    """Local polynomial regression with conventional inference, which needs undersmoothing.

    The parameters are those of `LocalPolyRBC`. With ``bwselect="ce-dpi"``, h is the paper's h_US.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> model = lpinf.LocalPolyUS.from_formula("foodexp ~ income", df)
    >>> model.fit(eval=[800.0], bwselect="ce-dpi").centering
    'us'
    """

    _centering = "us"
