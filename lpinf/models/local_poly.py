"""The two local polynomial models, which differ only in their centering."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from lpinf import _checks
from lpinf._types import Floats
from lpinf.bandwidth.choice import SELECTORS
from lpinf.bandwidth.plugin import IMSEPlugIn
from lpinf.bandwidth.protocol import BandwidthProblem, Selector, Settings
from lpinf.covariance.protocol import Covariance
from lpinf.data.reading import RowOptions, check_spread, read_arrays, read_formula
from lpinf.data.terms import caller_namespace
from lpinf.estimation.controls import fit_controls
from lpinf.estimation.curve import Curve
from lpinf.estimation.plan import BandwidthPlan
from lpinf.models.base import Model
from lpinf.models.options import FitOptions, gather
from lpinf.report.description import Description
from lpinf.report.notes import warn
from lpinf.results.curve import LocalPolyResults
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import Kernel, resolve_kernel
from lpinf.smoothing.sample import Sample

L = TypeVar("L", bound="LocalPoly")


def make_smoother(p: int | None, deriv: int, kernel: str | Kernel) -> Smoother:
    """Check what is to be estimated."""
    return Smoother(*_checks.degrees(p, deriv), resolve_kernel(kernel))


class LocalPoly(Model):
    """A local polynomial model of either centering."""

    _selectors: ClassVar[dict[str, Selector]] = SELECTORS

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
        missing: str = "drop",
    ) -> None:
        smoother = make_smoother(p, deriv, kernel)
        self._attach(read_arrays(endog, exog, gather(RowOptions, locals())), smoother)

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
        missing: str = "drop",
    ) -> L:
        """Build the model from a formula; the arguments are those of `lprobust`."""
        smoother, namespace = make_smoother(p, deriv, kernel), caller_namespace(1)
        return cls._of(
            read_formula(formula, data, gather(RowOptions, locals()), namespace), smoother
        )

    @property
    def p(self) -> int:
        """The degree of the polynomial."""
        return self._smoother.p

    @property
    def deriv(self) -> int:
        """The order of the derivative."""
        return self._smoother.deriv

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
    ) -> LocalPolyResults:
        """Estimate the curve; the arguments are those of `lprobust`."""
        results: LocalPolyResults = self._fit(gather(FitOptions, locals()))
        warn(results._notes())
        return results

    def _check_data(self) -> None:
        sample, names, needed = self._data.sample, self._data.names, self.p + 2
        distinct = len(sample.values)
        if distinct < needed:
            most = distinct - 2
            cure = (
                f"The largest p that would work is p={most}"
                if most >= 0
                else "It is constant: no p would work"
            )
            raise ValueError(
                f"{names.x!r} has {distinct} distinct value{'s' * (distinct != 1)} in the "
                f"{sample.n:,} rows used, but p={self.p} with its bias correction needs {needed}. "
                + cure
                + (f", with deriv at most {most}." if 0 <= most < self.deriv else ".")
            )
        check_spread(sample.range, names.x)
        spread = float(sample.y.max() - sample.y.min())
        if spread:
            check_spread(spread, names.y)
        digits = self.deriv * math.log10(sample.range)
        if max(abs(digits), abs(math.log10(spread or 1) - digits)) > 120:
            raise ValueError(
                f"Derivative {self.deriv} of {names.y!r} in {names.x!r} is beyond the limit of "
                f"1e-120 to 1e120 in these units. Rescale {names.x!r}."
            )

    def _grid(self, samples: list[Sample], count: int) -> Floats:
        # Groups compare where all of them have data, if there is such a stretch.
        low, high = max(s.x[0] for s in samples), min(s.x[-1] for s in samples)
        if low >= high:
            low, high = self._data.sample.x[[0, -1]]
        return np.linspace(low, high, count)

    def _curve(self, settings: Settings, h: Floats | None) -> Curve:
        data = self._data
        if data.controls is None:
            return Curve(data.sample, settings, None)

        def bandwidth(roughly_net: Sample) -> float:
            if h is not None:
                return float(np.median(h))
            return float(
                IMSEPlugIn().select(BandwidthProblem(roughly_net, settings, data.sample.x[:1])).h
            )

        controls = fit_controls(
            data.sample, settings, data.controls, data.names.controls, data.names.x, bandwidth
        )
        net = data.sample.with_response(data.sample.y - data.controls @ controls.gamma)
        return Curve(replace(net, y_origin=net.y_origin + data.sample.y_origin), settings, controls)

    def _sample_for_selection(self, settings: Settings) -> Sample:
        return self._curve(settings, None).sample

    def _results(self, about: Description, plan: BandwidthPlan, points: Floats) -> LocalPolyResults:
        curve = self._curve(about.settings, plan.h)
        widths, later = plan.resolve(curve.sample, about.settings, points)
        about = replace(about, selector=widths.selector)
        return LocalPolyResults(curve.estimate(points, widths), about, widths, later)

    def __repr__(self) -> str:
        names = self._data.names
        return (
            f"<{type(self).__name__}: {names.y} on {names.x}, n={self._data.sample.n}, "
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
    p, deriv, kernel, weights, cluster, missing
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


MODELS: Mapping[str, type[LocalPoly]] = {"rbc": LocalPolyRBC, "us": LocalPolyUS}
