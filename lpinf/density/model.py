"""The kernel density model."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from lpinf._types import Floats
from lpinf.bandwidth.protocol import Selector
from lpinf.data.reading import check_spread
from lpinf.density.bandwidths import DENSITY_SELECTORS
from lpinf.density.estimator import Density
from lpinf.density.kernels import DENSITY_KERNELS
from lpinf.density.results import DensityResults
from lpinf.estimation.plan import BandwidthPlan
from lpinf.models.base import Model
from lpinf.report.description import Description
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import Kernel, is_like, resolve_kernel
from lpinf.smoothing.sample import Sample


def density_smoother(kernel: str | Kernel, rho: object) -> Smoother:
    """Check the arguments that densities restrict. Their bias is of the order of p = 1."""
    given = resolve_kernel(kernel)
    shape = next((known for known in DENSITY_KERNELS if is_like(given, known)), None)
    if shape is None:
        raise ValueError(f"For a density, kernel must be 'epa' or 'uni'; got {given.name!r}.")
    if isinstance(rho, str):
        raise ValueError(f"For a density, rho must be a positive number, or 0; got {rho!r}.")
    return Smoother(1, 0, shape)


class KernelDensity(Model):
    """The density of one variable."""

    _selectors: ClassVar[dict[str, Selector]] = DENSITY_SELECTORS
    _is_density = True
    _centering = "rbc"

    def _check_data(self) -> None:
        sample, name = self._data.sample, self._data.names.x
        if len(sample.values) < 2:
            raise ValueError(
                f"{name!r} has 1 distinct value in the {sample.n:,} rows used; a density needs 2."
            )
        check_spread(sample.range, name)

    def _grid(self, samples: list[Sample], count: int) -> Floats:
        return self._data.sample.quantile(np.linspace(0.1, 0.9, count))

    def _results(self, about: Description, plan: BandwidthPlan, points: Floats) -> DensityResults:
        widths, later = plan.resolve(self._data.sample, about.settings, points)
        estimates = Density(self._data.sample, about.settings).estimate(points, widths)
        return DensityResults(estimates, replace(about, selector=widths.selector), widths, later)


class KernelDensityUS(KernelDensity):
    """The density of one variable, without bias correction."""

    _centering = "us"


DENSITY_MODELS = {"rbc": KernelDensity, "us": KernelDensityUS}
