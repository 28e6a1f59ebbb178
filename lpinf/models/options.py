"""The arguments of a fit, checked before any data are read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpinf import _checks
from lpinf._types import Floats
from lpinf.bandwidth.problem import Selector
from lpinf.bandwidth.selectors import resolve_selector
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.choice import name_of, resolve_covariance
from lpinf.covariance.protocol import Covariance
from lpinf.data.axis import Axis, check_point_count
from lpinf.data.dataset import Dataset
from lpinf.smoothing.centering import Smoother

DEFAULT_POINTS = 30
# The values of each option, with the default first.
_NAMES = {"grid": ("range", "quantiles"), "interval": ("plain", "calibrated")}


def _bounds_of_mean(data: Dataset) -> tuple[float, float]:
    """Return bounds on the curve: the two values of a binary y, or 0 if y has one sign."""
    sample = data.sample
    if not len(sample.y):
        return 0.0, np.inf
    low, high = float(sample.y.min() + sample.y_origin), float(sample.y.max() + sample.y_origin)
    if sample.is_binary:
        return low, high
    if data.has_linear_part:
        return -np.inf, np.inf
    return 0.0 if low >= 0 else -np.inf, 0.0 if high <= 0 else np.inf


@dataclass(frozen=True)
class FitOptions:
    """The arguments that `lprobust` documents, except those of the data and the model."""

    eval: Any = None
    neval: int | None = None
    h: Any = None
    b: Any = None
    rho: float | str = 1
    bwselect: str | Selector | None = None
    bwcheck: int | None = 21
    bwregul: float = 1
    imsegrid: int = 30
    vce: str | Covariance | None = None
    nnmatch: int = 3
    level: float = 95
    interior: bool = False
    masspoints: str = "check"
    covgrid: bool = False
    use_t: bool | None = None
    grid: str | None = None
    interval: str | None = None

    def __post_init__(self) -> None:
        for name in ("eval", "h", "b"):
            check_point_count(getattr(self, name), name)
        if self.neval is not None:
            _checks.integer("neval", self.neval, 1, _checks.MAX_POINTS)
        _checks.integer("imsegrid", self.imsegrid, 1, _checks.MAX_POINTS)
        _checks.choice("masspoints", self.masspoints, ("check", "off"))
        _checks.flag("covgrid", self.covgrid)
        if self.use_t is not None:
            _checks.flag("use_t", self.use_t)
        for name, known in _NAMES.items():
            if getattr(self, name) is not None:
                _checks.choice(name, getattr(self, name), known)

    @property
    def n_default_points(self) -> int:
        """The size of the grid that is used without `eval`."""
        return int(self.neval or DEFAULT_POINTS)

    def _name_in_use(self, option: str, selector: Selector) -> str:
        """Return `grid` or `interval` if it was given, or else the selector's, or the default."""
        known = _NAMES[option]
        if getattr(self, option) is not None:
            return str(_checks.choice(option, getattr(self, option), known))
        preferred = getattr(selector, option, None) if self.h is None else None
        # A user's selector may have an attribute of this name for other purposes.
        return preferred if isinstance(preferred, str) and preferred in known else known[0]

    def grid_name(self, known: dict[str, Selector]) -> str:
        """Return the kind of grid that is used without `eval`."""
        return self._name_in_use("grid", self.selector(self.n_default_points, known))

    def _rho(self) -> float | None:
        wanted = "a positive number, 0 (to keep the selector's b) or 'optimal'"
        if not isinstance(self.rho, str):
            return _checks.non_negative("rho", self.rho, wanted)
        if self.rho.strip().lower() != "optimal":
            raise ValueError(f"rho must be {wanted}; got {self.rho!r}.")
        return None

    def selector(self, n_points: int, known: dict[str, Selector]) -> Selector:
        """Return the selector that was named, or the default."""
        default = "mse-dpi" if n_points == 1 else "imse-dpi"
        return resolve_selector(default if self.bwselect is None else self.bwselect, known)

    def settings(
        self, smoother: Smoother, centering: str, data: Dataset, selector: Selector, n_points: int
    ) -> tuple[Settings, list[str]]:
        """Check the arguments against the data, and fill in the defaults.

        Returns
        -------
        settings
            With any `h` and `b` as one number, or one for each of the `n_points`.
        remarks
            A sentence on each argument that was ignored or replaced.
        """
        clustered = data.sample.clusters is not None
        requested = resolve_covariance(self.vce, self.nnmatch, clustered)
        interval = self._name_in_use("interval", selector)
        # Two-way clusters leave few degrees of freedom, even with dozens of each kind.
        prefers_t = len(data.clusters) > 1 or (self.h is None and getattr(selector, "use_t", False))
        is_bounded = interval == "calibrated" and smoother.deriv == 0
        settings = Settings(
            smoother=smoother,
            covariance=requested.counterpart(clustered),
            centering=centering,
            alpha=_checks.alpha_of_level(self.level),
            h=data.axis.widths(self.h, "h", n_points),
            b=data.axis.widths(self.b, "b", n_points),
            rho=self._rho(),
            bwcheck=None
            if self.bwcheck is None
            else _checks.integer("bwcheck", self.bwcheck, 0) or None,
            bwregul=_checks.non_negative("bwregul", self.bwregul),
            imsegrid=int(self.imsegrid),
            interior=_checks.flag("interior", self.interior),
            use_t=bool(prefers_t if self.use_t is None else self.use_t),
            interval=interval,
            bounds=_bounds_of_mean(data) if is_bounded else (-np.inf, np.inf),
            check_mass_points=self.masspoints.strip().lower() == "check",
        )
        if data.sample.second_clusters is not None and settings.covariance.pseudo_inverse:
            raise ValueError(
                f"{name_of(settings.covariance)} is for one kind of cluster. With two, use "
                "vce='cr1', the default."
            )
        remarks = []
        if settings.covariance is not requested:
            why = "does not allow for clusters" if clustered else "needs cluster="
            replaced, used = type(requested).__name__.lower(), name_of(settings.covariance).lower()
            remarks.append(f"vce={replaced!r} {why}, so {used!r} was used.")
        if self.eval is not None and self.grid is not None:
            remarks.append("grid was ignored, because eval was given.")
        keeps_b = self.b is None and settings.rho == 0
        if self.h is not None and self.bwselect is not None and not keeps_b:
            remarks.append("bwselect was ignored, because h was given.")
        return settings, remarks

    def given_points(self, axis: Axis) -> Floats | None:
        """Return the user's evaluation points."""
        if self.eval is None:
            return None
        points = axis.points(self.eval)
        if self.neval is not None and self.neval != len(points):
            raise ValueError(
                f"Give eval or neval, not both: eval has {len(points)} points, "
                f"and neval={self.neval}."
            )
        return points
