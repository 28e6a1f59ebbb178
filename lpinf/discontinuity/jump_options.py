"""The arguments of `rdrobust`, and their checks."""

from __future__ import annotations

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpinf import _checks
from lpinf.bandwidth.selectors import SELECTORS
from lpinf.covariance.protocol import Covariance
from lpinf.data.axis import Axis
from lpinf.data.dataset import Dataset
from lpinf.discontinuity.conventions import as_in_rdrobust
from lpinf.discontinuity.jump_bandwidths import JUMP_SELECTORS
from lpinf.discontinuity.sides import JumpSettings
from lpinf.models.local_poly import make_smoother
from lpinf.models.options import FitOptions
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import Kernel


def jump_smoother(
    p: int | None, q: int | None, deriv: int, kernel: str | Kernel, per: str = "day"
) -> Smoother:
    """Check the degrees, the derivative and the kernel."""
    smoother = make_smoother(p, deriv, kernel, per)
    q = smoother.q if q is None else _checks.integer("q", q, smoother.q, _checks.MAX_DEGREE + 1)
    return replace(smoother, extra_degrees=q - smoother.q)


@dataclass(frozen=True)
class JumpOptions:
    """The arguments that `rdrobust` documents, except those of the data and the smoother."""

    c: Any
    bwselect: str
    vce: str | Covariance | None
    nnmatch: int
    scaleregul: float
    sharpbw: bool
    masspoints: str
    bwcheck: int | None
    bwrestrict: bool
    stdvars: bool
    covs_drop: bool
    all: bool
    h: Any = None
    b: Any = None
    rho: float | None = None
    level: float = 95
    scalepar: float = 1
    use_t: bool | None = None
    interval: str | None = None

    def _cutoff(self, axis: Axis) -> float:
        if type(self.c) in (int, float) and not axis.is_time:
            # A plain number needs no column of pandas, which would cost a small call its speed.
            values = np.array([self.c], dtype=float)
        else:
            values = axis.values(self.c, "c")
        if len(values) != 1 or not np.isfinite(values[0]):
            raise ValueError(f"c must be one cutoff, and finite; got {_checks.show(self.c)}.")
        return float(values[0])

    def settings(self, smoother: Smoother, data: Dataset) -> tuple[JumpSettings, list[str]]:
        """Return the checked arguments, and a sentence on each that was ignored or replaced."""
        for name in ("sharpbw", "bwrestrict", "stdvars", "covs_drop", "all"):
            _checks.flag(name, getattr(self, name))
        for name, widths in (("h", self.h), ("b", self.b)):
            if isinstance(widths, Mapping | Set) or np.shape(widths) not in ((), (1,), (2,)):
                raise ValueError(
                    f"{name} must be one bandwidth or a pair, (left, right); got "
                    f"{_checks.show(widths)}."
                )
        if self.rho is not None and _checks.real("rho", self.rho, "a positive number") <= 0:
            raise ValueError(f"rho must be a positive number; got {_checks.show(self.rho)}.")
        if _checks.real("scalepar", self.scalepar) == 0:
            raise ValueError("scalepar must not be 0, since it multiplies the estimate.")
        masspoints = _checks.choice("masspoints", self.masspoints, ("adjust", "check", "off"))
        bwselect = _checks.choice("bwselect", self.bwselect, JUMP_SELECTORS)
        # A selector for curves supplies the defaults of use_t and interval.
        like = SELECTORS["adaptive" if bwselect == "adaptive" else "mse-dpi"]
        shared, remarks = FitOptions(
            h=self.h,
            b=self.b if self.rho is None else None,
            rho=self.rho or 0,
            bwcheck=None,
            bwregul=_checks.non_negative("scaleregul", self.scaleregul),
            vce=self.vce,
            nnmatch=self.nnmatch,
            level=self.level,
            masspoints="off" if masspoints == "off" else "check",
            use_t=self.use_t,
            interval=self.interval,
        ).settings(smoother, "rbc", data, like, 2)
        if self.rho is not None and self.b is not None:
            remarks.append("b was ignored, because rho was given.")
        if self.h is not None and bwselect != "mserd":
            remarks.append("bwselect was ignored, because h was given.")
        elif bwselect == "adaptive" and self.scaleregul != 1:
            remarks.append("scaleregul was ignored, because adaptive has no such term.")
        # The values that y can take do not bound a jump as they bound a curve.
        shared = replace(shared, bounds=(-np.inf, np.inf))
        settings = JumpSettings(
            **vars(replace(shared, covariance=as_in_rdrobust(shared.covariance))),
            cutoff=self._cutoff(data.axis),
            bwselect=bwselect,
            pilot_floor=None
            if self.bwcheck is None
            else _checks.integer("bwcheck", self.bwcheck, 0) or None,
            adjust_mass_points=masspoints == "adjust",
            bwrestrict=bool(self.bwrestrict),
            sharpbw=bool(self.sharpbw),
            scalepar=float(self.scalepar),
            covs_drop=bool(self.covs_drop),
            all_rows=bool(self.all),
        )
        return settings, remarks
