"""The arguments of a fit, checked before any data are read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lpinf import _checks
from lpinf._types import Floats
from lpinf.bandwidth.choice import resolve_selector
from lpinf.bandwidth.protocol import Selector
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.choice import name_of, resolve_covariance
from lpinf.covariance.protocol import Covariance
from lpinf.data.axis import Axis, check_point_count
from lpinf.data.dataset import Dataset
from lpinf.smoothing.centering import Smoother

DEFAULT_POINTS = 30


@dataclass(frozen=True)
class FitOptions:
    """The arguments that `lprobust` documents, less those of the data and the model."""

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

    @property
    def n_default_points(self) -> int:
        """The size of the grid that is used without `eval`."""
        return int(self.neval or DEFAULT_POINTS)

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
        """Return the settings, and a remark on each argument that is not used as given."""
        clustered = data.sample.clusters is not None
        asked = resolve_covariance(self.vce, self.nnmatch, clustered)
        # A selector may ask for a kind of interval, unless h overrules the selector.
        wants_t = self.h is None and getattr(selector, "use_t", False)
        settings = Settings(
            smoother=smoother,
            covariance=asked.counterpart(clustered),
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
            use_t=bool(wants_t if self.use_t is None else self.use_t),
            check_mass_points=self.masspoints.strip().lower() == "check",
        )
        remarks = []
        if settings.covariance is not asked:
            why = "does not allow for clusters" if clustered else "needs cluster="
            replaced, used = type(asked).__name__.lower(), name_of(settings.covariance).lower()
            remarks.append(f"vce={replaced!r} {why}, so {used!r} was used.")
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
