"""The arguments of a fit, checked before any data are read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from lpinf import _checks
from lpinf._types import Floats
from lpinf.bandwidth.choice import resolve_selector
from lpinf.bandwidth.protocol import Selector, Settings
from lpinf.covariance.choice import name_of, resolve_covariance
from lpinf.covariance.protocol import Covariance
from lpinf.data.axis import Axis, check_point_count
from lpinf.estimation.plan import BandwidthPlan
from lpinf.smoothing.centering import Smoother

T = TypeVar("T")

DEFAULT_POINTS = 30


def gather(kind: type[T], arguments: Mapping[str, Any]) -> T:
    """Build a dataclass from those of a function's arguments that are its fields."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: arguments[name] for name in names if name in arguments})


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

    @property
    def check_mass_points(self) -> bool:
        """Whether to warn of few distinct values."""
        return self.masspoints.strip().lower() == "check"

    def _rho(self) -> float | None:
        wanted = "a positive number, 0 (to keep the selector's b) or 'optimal'"
        if not isinstance(self.rho, str):
            return _checks.non_negative("rho", self.rho, wanted)
        if self.rho.strip().lower() != "optimal":
            raise ValueError(f"rho must be {wanted}; got {self.rho!r}.")
        return None

    def settings(
        self, smoother: Smoother, centering: str, clustered: bool
    ) -> tuple[Settings, list[str]]:
        """Return the settings, and a remark on each argument that is not used as given."""
        asked = resolve_covariance(self.vce, self.nnmatch, clustered)
        covariance, remarks = asked.counterpart(clustered), []
        if covariance is not asked:
            replaced = type(asked).__name__.lower()
            why = "does not allow for clusters" if clustered else "needs cluster="
            remarks.append(f"vce={replaced!r} {why}, so {name_of(covariance).lower()!r} was used.")
        settings = Settings(
            smoother,
            covariance,
            centering,
            _checks.alpha_of_level(self.level),
            self._rho(),
            None if self.bwcheck is None else _checks.integer("bwcheck", self.bwcheck, 0) or None,
            _checks.non_negative("bwregul", self.bwregul),
            int(self.imsegrid),
            _checks.flag("interior", self.interior),
        )
        if (
            self.h is not None
            and self.bwselect is not None
            and not (self.b is None and settings.rho == 0)
        ):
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

    def plan(self, axis: Axis, n_points: int, known: dict[str, Selector]) -> BandwidthPlan:
        """Return the way in which the bandwidths are to be found."""
        default = "mse-dpi" if n_points == 1 else "imse-dpi"
        selector = resolve_selector(default if self.bwselect is None else self.bwselect, known)
        return BandwidthPlan(
            selector, axis.widths(self.h, "h", n_points), axis.widths(self.b, "b", n_points)
        )

    def wants_t(self, plan: BandwidthPlan) -> bool:
        """Tell whether intervals use Student's t."""
        if self.use_t is not None:
            return bool(self.use_t)
        return plan.h is None and bool(getattr(plan.selector, "use_t", False))
