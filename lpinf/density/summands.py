"""Kernel density estimates, as weighted means of a function of x."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from lpinf._types import Floats
from lpinf.smoothing.kernels import EPANECHNIKOV, UNIFORM, Kernel, quadrature
from lpinf.smoothing.routes import Summand
from lpinf.smoothing.spans import find_span
from lpinf.smoothing.windows import Windows, dot

# The kernel L that estimates the density's second derivative, as a polynomial in u^2.
_CURVATURE = {
    EPANECHNIKOV: 105 / 16 * np.array([-1.0, 6.0, -5.0]),
    UNIFORM: 15 / 4 * np.array([-1.0, 3.0]),
}
DENSITY_KERNELS = tuple(_CURVATURE)
# Within a window, both K and L are polynomials in x of at most this degree.
DENSITY_SUMMAND = Summand(4)


@dataclass(frozen=True)
class DensityKernel:
    """A kernel K, and the kernel L that estimates the density's second derivative for it."""

    kernel: Kernel

    def curvature(self, u: Floats) -> Floats:
        """Return L(u) inside the support."""
        values: Floats = polyval(u * u, _CURVATURE[self.kernel])
        return values

    def integral(self, function: Callable[[Floats], Floats]) -> float:
        """Integrate an even function over the support."""
        u, weights = quadrature(self.kernel)
        return float(2 * weights @ function(u))

    @property
    def second_moment(self) -> float:
        """The integral of u^2 K."""
        return self.integral(lambda u: u * u * self.kernel(u))

    def _scaled(self, windows: Windows, function: Callable[[Floats], Floats], h: Floats) -> Floats:
        inside = windows.within(find_span(windows.sample, UNIFORM, windows.points, h))
        u = np.minimum(np.abs(windows.distance) / h[:, None], 1)
        return function(u) * inside / h[:, None]

    def correction(self, windows: Windows, h: Floats, b: Floats) -> Floats:
        """Return each row's summand in the estimate of the bias, h^2 f'' mu_2 / 2."""
        factor = (h / b) ** 2 * self.second_moment / 2
        return factor[:, None] * self._scaled(windows, self.curvature, b)

    def summands(self, windows: Windows, h: Floats, b: Floats, centering: str) -> Floats:
        """Return the values whose weighted mean over the whole sample is the estimate.

        They are K((x - c) / h) / h, and under "rbc" less (h / b)^2 mu_2 L((x - c) / b) / (2b).

        Parameters
        ----------
        h, b : (n_points,)

        Returns
        -------
        (n_points, n_atoms)
        """
        plain = self._scaled(windows, self.kernel.function, h)
        return plain if centering == "us" else plain - self.correction(windows, h, b)


def sample_mean(windows: Windows, summands: Floats) -> Floats:
    """Return the weighted mean over all rows of something that is 0 outside the window."""
    return dot(summands, windows.mass(1)) / windows.sample.n
