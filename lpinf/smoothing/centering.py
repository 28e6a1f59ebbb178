"""The two centerings, as weights on y.

"us" is the conventional estimate, which needs undersmoothing, and "rbc" the bias-corrected one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.smoothing.fit import LocalFit
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.windows import Windows, dot

CENTERINGS = ("us", "rbc")


@dataclass(frozen=True)
class WeightedSum:
    """A weighted sum of y in each window, and the fit whose residuals go with it.

    Attributes
    ----------
    equivalent_kernel : (n_points, n_atoms)
        A row's weight in the sum is this, at its x, times the user's weight.
    identified : (n_points,)
        Whether the window has enough distinct x for the fit.
    fit, degree
        The residuals are those of `fit` at this degree.
    """

    equivalent_kernel: Floats
    identified: Mask
    fit: LocalFit
    degree: int

    @property
    def windows(self) -> Windows:
        """The windows over which the sums run."""
        return self.fit.windows

    @cached_property
    def weights(self) -> Floats:
        """The weights on y, of shape (n_points, n_atoms)."""
        return self.equivalent_kernel * self.windows.mass(1)

    @cached_property
    def norm(self) -> Floats:
        """The root of the sum of squared weights: the standard error per unit of noise."""
        return np.sqrt(np.maximum(dot(self.equivalent_kernel**2, self.windows.mass(2)), 0))

    @property
    def value(self) -> Floats:
        """Each window's weighted sum of y less `y_origin`, or NaN where it is not identified."""
        total = dot(self.equivalent_kernel, self.windows.mass(1, 1))
        return np.where(self.identified, total, np.nan)


def distinct_bandwidths(h: Floats, b: Floats) -> list[Floats]:
    """Return the bandwidths whose windows an estimate involves."""
    return [h] if np.array_equal(h, b) else [h, b]


def coefficient_sum(fit: LocalFit, degree: int, power: int, unit: Floats | float) -> WeightedSum:
    """Return the estimator of the coefficient on ((x - c) / unit)^power."""
    kernel = fit.equivalent_kernel(degree, power, unit)
    return WeightedSum(kernel, fit.identified(degree), fit, degree)


@dataclass(frozen=True)
class Smoother:
    """What is estimated: the derivative of order `deriv`, by polynomials of degree `p`.

    Derivatives are per `step` of x. The fit that estimates the bias has the degree `q`, which is
    p + 1 + `extra_degrees`.
    """

    p: int
    deriv: int
    kernel: Kernel
    step: float = 1.0
    extra_degrees: int = 0

    @property
    def q(self) -> int:
        """The degree of the fit at b."""
        return self.p + 1 + self.extra_degrees

    @property
    def scale(self) -> float:
        """The estimate over the derivative per unit of x."""
        return self.step**self.deriv

    def degree(self, centering: str) -> int:
        """Return the highest degree of polynomial that a centering reproduces."""
        return self.p + (centering == "rbc")

    def amplification(self, estimator: WeightedSum) -> Floats:
        """Return each estimate's sd, over that from one row's worth of evenly spread data.

        It is large where a polynomial is carried across a gap from rows that lie close together.
        """
        size, deriv = estimator.degree + 1, self.deriv
        # The root of a diagonal element of the inverse Hilbert matrix.
        if_evenly_spread = (
            math.sqrt(2 * deriv + 1)
            * math.comb(size + deriv, size - deriv - 1)
            * math.comb(2 * deriv, deriv)
        )
        reach = estimator.fit.extent / self.step
        return estimator.norm * reach**deriv / (if_evenly_spread * math.factorial(deriv))

    def weighted_sums(
        self, windows: Windows, h: Floats, b: Floats, centerings: tuple[str, ...]
    ) -> list[WeightedSum]:
        """Return the centerings asked for, in that order: the paper's equations (6) to (8).

        US has the weights w of deriv! beta_deriv in the fit of degree p at h. RBC subtracts
        beta_(p + 1) sum w_i (x_i - c)^(p + 1), with beta from the fit of degree q at b.

        Parameters
        ----------
        h, b : (n_points,)
            The bandwidths of the batch's windows.
        centerings
            Any of "us" and "rbc".
        """
        p, q = self.p, self.q
        one_fit = "rbc" in centerings and q == p + 1 and np.array_equal(h, b)
        fit = LocalFit(windows, self.kernel, h, p + one_fit)
        scale = math.factorial(self.deriv) * self.scale

        def derivative(degree: int) -> WeightedSum:
            kernel = fit.equivalent_kernel(degree, self.deriv, 1.0)
            return WeightedSum(scale * kernel, fit.identified(degree), fit, degree)

        if one_fit:
            # At b = h, correcting the bias is the same as fitting one degree more.
            return [derivative(self.degree(centering)) for centering in centerings]
        estimators = {"us": derivative(p)}
        if "rbc" in centerings:
            pilot = LocalFit(windows, self.kernel, b, q)
            unit = np.minimum(h, windows.sample.range)
            constant = scale * fit.bias_constant(p, self.deriv, p + 1, unit) / unit**self.deriv
            correction = constant[:, None] * pilot.equivalent_kernel(q, p + 1, unit)
            estimators["rbc"] = WeightedSum(
                estimators["us"].equivalent_kernel - correction,
                estimators["us"].identified & pilot.identified(q),
                pilot,
                q,
            )
        return [estimators[centering] for centering in centerings]
