"""The kernel density model."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from lpinf._types import Floats
from lpinf.bandwidth.problem import Selector
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.choice import name_of
from lpinf.data.reading import check_spread
from lpinf.density.kernel_density import Density
from lpinf.density.summands import DENSITY_KERNELS
from lpinf.models.base import Model
from lpinf.models.options import FitOptions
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

    selectors = Density.selectors

    def __post_init__(self) -> None:
        sample, name = self.data.sample, self.data.names.x
        if len(sample.values) < 2:
            raise ValueError(
                f"{name!r} has 1 distinct value in the {sample.n:,} rows used; a density needs 2."
            )
        check_spread(sample.range, name)

    def prepare(self, options: FitOptions, n_points: int) -> tuple[Description, Selector]:
        """Check the arguments, with the covariance of a sample mean."""
        options = replace(options, vce="hc0" if self.data.sample.clusters is None else "cr1")
        if name_of(options.selector(n_points, self.selectors)) == "ce-dpi":
            # A mean of all rows has so many degrees of freedom that ce-dpi needs no Student's t.
            options = replace(options, use_t=options.use_t or False)
        return super().prepare(options, n_points)

    def grid(self, samples: list[Sample], options: FitOptions) -> Floats:
        """Return the whole sample's quantiles from 0.1 to 0.9."""
        return self.data.sample.quantile(np.linspace(0.1, 0.9, options.n_default_points))

    def estimator(self, settings: Settings) -> Density:
        """Return the estimator."""
        return Density(self.data.sample, settings)

    def describe(self, settings: Settings, remarks: list[str]) -> Description:
        """Return the words for the density."""
        name, title = self.data.names.x, "Kernel density estimate"
        variables = [("Variable", name)]
        return Description(
            title, f"Density of {name}", variables, [], (self.data,), settings, remarks, "ce-dpi"
        )

    def public(self) -> SimpleNamespace:
        """Return the little that statsmodels and users ask of a density's model."""
        kernel, names = self.smoother.kernel, [self.data.names.x]
        return SimpleNamespace(kernel=kernel, endog_names="density", exog_names=names)
