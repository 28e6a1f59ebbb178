"""The two centerings, as weights on y."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.smoothing.fit import LocalFit
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.windows import Windows, dot

CENTERINGS = ("us", "rbc")


@dataclass(frozen=True)
class Estimator:
    """A weighted sum of y in each window, and the fit whose residuals go with it.

    A row's weight is `equivalent_kernel` at its x, times the user's weight.
    """

    equivalent_kernel: Floats
    identified: Mask
    fit: LocalFit
    degree: int

    @property
    def windows(self) -> Windows:
        """The windows over which the sums run."""
        return self.fit.windows

    @property
    def weights(self) -> Floats:
        """The weights on y."""
        return self.equivalent_kernel * self.windows.mass(1)

    @property
    def value(self) -> Floats:
        """The weighted sum, of y less its origin."""
        total = dot(self.equivalent_kernel, self.windows.mass(1, 1))
        return np.where(self.identified, total, np.nan)


def coefficient_estimator(
    fit: LocalFit, degree: int, power: int, unit: Floats | float
) -> Estimator:
    """Return the estimator of the coefficient on ((x - c) / unit)^power."""
    kernel = fit.equivalent_kernel(degree, power, unit)
    return Estimator(kernel, fit.identified(degree), fit, degree)


def response_to_power(estimator: Estimator, power: int, unit: Floats) -> Floats:
    """Return what an estimator gives when y is ((x - c) / unit)^power."""
    u = estimator.windows.distance / unit[:, None]
    term = estimator.weights
    for _ in range(power - 1):
        term *= u
    return dot(term, u)


@dataclass(frozen=True)
class Smoother:
    """What is estimated: the derivative of order `deriv`, by polynomials of degree `p`."""

    p: int
    deriv: int
    kernel: Kernel

    def degree(self, centering: str) -> int:
        """Return the highest degree of polynomial that a centering reproduces."""
        return self.p + (centering == "rbc")

    def estimators(
        self, windows: Windows, h: Floats, b: Floats, centerings: tuple[str, ...]
    ) -> list[Estimator]:
        """Return the estimators of the centerings asked for, in that order."""
        p, shared = self.p, "rbc" in centerings and np.array_equal(h, b)
        fit = LocalFit(windows, self.kernel, h, p + shared)
        scale = math.factorial(self.deriv)

        def derivative(degree: int) -> Estimator:
            kernel = fit.equivalent_kernel(degree, self.deriv, 1.0)
            return Estimator(scale * kernel, fit.identified(degree), fit, degree)

        if shared:
            # At b = h, correcting the bias is the same as fitting one degree more.
            return [derivative(self.degree(centering)) for centering in centerings]
        found = {"us": derivative(p)}
        if "rbc" in centerings:
            pilot = LocalFit(windows, self.kernel, b, p + 1)
            unit = np.minimum(h, windows.sample.range)
            constant = response_to_power(found["us"], p + 1, unit)
            correction = constant[:, None] * pilot.equivalent_kernel(p + 1, p + 1, unit)
            found["rbc"] = Estimator(
                found["us"].equivalent_kernel - correction,
                found["us"].identified & pilot.identified(p + 1),
                pilot,
                p + 1,
            )
        return [found[centering] for centering in centerings]
