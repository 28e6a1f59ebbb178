"""What a result needs to know about the call that made it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from lpinf.bandwidth.protocol import Settings
from lpinf.data.dataset import Dataset


@dataclass(frozen=True)
class Description:
    """The data and the choices behind a result."""

    data: Dataset
    settings: Settings
    model: Any
    selector: str
    use_t: bool
    check_mass_points: bool
    # Sentences on arguments that were replaced or ignored.
    remarks: tuple[str, ...] = ()
    # The group's label in a plot's legend.
    label: str | None = field(default=None, kw_only=True)

    @property
    def is_density(self) -> bool:
        """Whether the result is a density, not a regression."""
        return self.settings.is_density

    @property
    def quantity(self) -> str:
        """What is estimated, in the user's names."""
        names, deriv = self.data.names, self.settings.smoother.deriv
        if self.is_density:
            return f"Density of {names.x}"
        if deriv == 0:
            return names.y
        what = "Slope" if deriv == 1 else f"Derivative {deriv}"
        return f"{what} of {names.y} in {names.x}" + " (per day)" * self.data.axis.is_time
