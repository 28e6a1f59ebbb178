"""The bandwidth that minimises one coefficient's estimated mean squared error."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.sample import Sample


def reference_bandwidth(sample: Sample, constant: float) -> float:
    """Return C min(sd, IQR / 1.349) n^(-1/5), with the sd alone where the IQR is 0."""
    spread = min(sample.sd, sample.iqr / 1.349) if sample.iqr > 0 else sample.sd
    return float(constant * spread * sample.n**-0.2)


@dataclass(frozen=True)
class Stage:
    """The mean squared error of coefficient `power` in a fit of this `degree`, at each point.

    With H the bandwidth over `unit`, and a = degree + 1 - power, it is
    H^(2a) [(bias + H next_bias)^2 + penalty] + variance / H^(2 power + 1).
    Working in units of the range keeps high powers of x finite.

    Attributes
    ----------
    variance, bias, penalty, next_bias : (n_points,)
        `next_bias` is None where the leading term is enough.
    """

    degree: int
    power: int
    unit: float
    variance: Floats
    bias: Floats
    penalty: Floats | float = 0.0
    next_bias: Floats | None = None

    def bandwidth(self, default: Floats | float) -> Floats:
        """Return the minimiser at each point; `default` serves where the data say nothing.

        With the leading term alone it is at
        H = [(2 power + 1) variance / (2a (bias^2 + penalty))]^(1 / (2 degree + 3)).
        """
        ratio = (2 * self.power + 1) / (2 * (self.degree + 1 - self.power))
        root, squared_bias = 1 / (2 * self.degree + 3), self.bias**2 + self.penalty
        h = (
            self.unit
            * (ratio * self.variance) ** root
            / np.where(squared_bias > 0, squared_bias, 1) ** root
        )
        # Without bias the widest window is best; without noise either, nothing decides.
        h = np.where(squared_bias > 0, h, np.where(self.variance > 0, np.inf, default))
        h = np.where(np.isnan(h), default, h)
        if self.next_bias is None:
            return h
        two_term = self.unit * self._first_minimum(self.next_bias)
        return np.where((self.variance > 0) & np.isfinite(self.bias + self.next_bias), two_term, h)

    def _first_minimum(self, next_bias: Floats) -> Floats:
        """Return the smallest local minimiser in (0, 1].

        The derivative has the sign of H^m (c0 + c1 H + c2 H^2) - target. That polynomial has at
        most one peak and one trough, which bracket its first crossing.
        """
        a, m = self.degree + 1 - self.power, 2 * self.degree + 3
        coefficients = np.array(
            [
                2 * a * (self.bias**2 + self.penalty),
                2 * (2 * a + 1) * self.bias * next_bias,
                (2 * a + 2) * next_bias**2,
                (2 * self.power + 1) * self.variance,
            ]
        )
        c0, c1, c2, target = coefficients / np.maximum(np.abs(coefficients).max(axis=0), 1e-300)

        def rising(h: Floats) -> Floats:
            excess: Floats = h**m * (c0 + h * (c1 + h * c2)) - target
            return excess

        discriminant = ((m + 1) * c1) ** 2 - 4 * m * (m + 2) * c0 * c2
        has_peak = (c1 < 0) & (discriminant > 0)
        divisor = np.sqrt(np.maximum(discriminant, 0)) - (m + 1) * c1
        peak = np.minimum(2 * m * c0 / np.where(has_peak, divisor, 1), 1)
        high = np.log(np.where(has_peak & (rising(peak) > 0), peak, 1))
        low = high - 40
        for _ in range(56):
            middle = (low + high) / 2
            past = rising(np.exp(middle)) > 0
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return np.exp(high)

    def bias_at(self, h: Floats) -> Floats:
        """Return the bias constant, with the next term taken at the bandwidth h."""
        return self.bias if self.next_bias is None else self.bias + h / self.unit * self.next_bias

    def integrated(self, local: Floats) -> Stage:
        """Return a stage of one point, with the mean variance and the mean squared bias.

        `local` holds each point's bandwidth, at which its next bias term is taken. The penalty is
        left out.
        """
        squared_bias = self.bias_at(np.minimum(local, self.unit)) ** 2
        usable = np.isfinite(squared_bias + self.variance)
        count = max(int(usable.sum()), 1)
        variance, squared = (
            np.array([term[usable].sum() / count]) for term in (self.variance, squared_bias)
        )
        return Stage(self.degree, self.power, self.unit, variance, np.sqrt(squared))

    def constants(self, n: int, h: Floats) -> tuple[Floats, Floats]:
        """Return B and V of the derivative itself, in the units of the data.

        They are those of the mean squared error B^2 h^(2a) + V / (n h^(2 power + 1)), for a sample
        of n rows. `h` and both results have the shape (n_points,).
        """
        scale = math.factorial(self.power)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            bias = scale * self.bias_at(h) / np.float64(self.unit) ** (self.degree + 1)
        return bias, scale**2 * n * self.unit * self.variance


def finite_bandwidth(stage: Stage, sample: Sample, kernel: Kernel) -> Floats:
    """Return the stage's bandwidth, with the range for infinity and the reference one for 0."""
    h, reference = stage.bandwidth(0.0), reference_bandwidth(sample, kernel.pilot_constant)
    return np.where(np.isinf(h), sample.range, np.where(h > 0, h, reference))
