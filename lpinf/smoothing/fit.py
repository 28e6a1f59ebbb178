"""The local polynomial fit, for a batch of windows."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.smoothing.kernels import UNIFORM, Kernel
from lpinf.smoothing.sample import ROUNDING, Sample
from lpinf.smoothing.spans import find_span
from lpinf.smoothing.windows import BlockWindows, Windows, dot

# Relative to y, anything smaller than this is what rounding left of an exact 0.
NEGLIGIBLE = 32 * ROUNDING


class LocalFit:
    """Weighted least squares on polynomials that are orthonormal in each window.

    At the point c, row i has the weight W_i = K((x_i - c) / h) w_i. With basis polynomials q_k such
    that sum_i W_i q_j(x_i) q_k(x_i) is 1 for j = k and else 0, the fit is
    sum_k q_k(x) sum_i W_i q_k(x_i) y_i.

    The basis comes from Arnoldi's process, which stays accurate where the normal equations fail
    (long tails, high degrees). It is nested, so one fit serves every degree up to `degree`. In the
    methods, `unit` is a length of x: a number, or one for each point.

    Parameters
    ----------
    h : (n_points,)

    Attributes
    ----------
    kernel_values, mass : (n_points, n_atoms)
        K and W.
    basis : (n_points, degree + 1, n_atoms)
        The values of the q_k; 0 for those that a window cannot identify.
    extent : (n_points,)
        The distance to the window's farthest row, and at most h.
    """

    def __init__(self, windows: Windows, kernel: Kernel, h: Floats, degree: int) -> None:
        self.windows, self.degree = windows, degree
        self.span = find_span(windows.sample, kernel, windows.points, h)
        u = np.abs(windows.distance) / h[:, None]
        self.kernel_values = kernel.function(np.minimum(u, kernel.support, out=u))
        if np.count_nonzero(self.span.size < np.maximum(windows.span.size, 1)):
            self.kernel_values = self.kernel_values * windows.within(self.span)
        self.mass = self.kernel_values * windows.mass(1)
        x = windows.sample.x
        extent = np.maximum(
            windows.points - x.take(self.span.start, mode="clip"),
            x.take(self.span.stop - 1, mode="clip") - windows.points,
        )
        self.extent = np.where(extent > 0, np.minimum(extent, h), h)
        self._orthonormalise()
        if isinstance(windows, BlockWindows):
            top = self.basis[:, -1]
            windows.check_cancellation(
                np.ones(len(h)), windows.mass(1), self.kernel_values * top * top
            )
            windows.inexact |= ~self.identified(degree) | (self.span.distinct <= degree + 1)

    def _orthonormalise(self) -> None:
        mass, size, distinct = self.mass, self.degree + 1, self.span.distinct
        u, n_atoms = self.windows.distance / self.extent[:, None], mass.shape[1]
        # A polynomial is held as its values and then its coefficients, so one step updates both.
        polynomials = np.empty((len(u), size, n_atoms + size))
        self.basis = basis = polynomials[..., :n_atoms]
        # taylor[:, k, j] is the coefficient of u^j in basis polynomial k.
        self._taylor = taylor = polynomials[..., n_atoms:]
        total = mass.sum(axis=1)
        # Dividing by infinity sets to 0 the polynomials that a window cannot identify.
        taylor[:] = 0
        taylor[:, 0, 0] = np.where((distinct > 0) & (total > 1e-280), total, np.inf) ** -0.5
        basis[:, 0] = taylor[:, :1, 0]
        for k in range(1, size):
            new, values, earlier = polynomials[:, k], basis[:, k], polynomials[:, :k]
            np.multiply(u, basis[:, k - 1], out=values)
            taylor[:, k, 1:] = taylor[:, k - 1, :-1]
            # The last of these inner products is that of the new polynomial with itself.
            overlap = (basis[:, : k + 1] @ (mass * values)[..., None])[..., 0]
            new -= combine(overlap[:, :k], earlier)
            before, norm = overlap[:, k], dot(mass * values, values)
            is_identified = distinct > k
            if k >= 6 or np.count_nonzero(norm <= 0.03 * before):
                # A second sweep restores the orthogonality that cancellation cost the first.
                new -= combine((basis[:, :k] @ (mass * values)[..., None])[..., 0], earlier)
                norm = dot(mass * values, values)
                is_identified &= norm > 1e-28 * before
            new *= np.where(is_identified, norm, np.inf)[:, None] ** -0.5

    def identified(self, degree: int) -> Mask:
        """Tell which windows determine a polynomial of this degree."""
        return self._taylor[:, degree, degree] > 0

    def _functional(self, degree: int, power: int, unit: Floats | float) -> Floats:
        return self._taylor[:, : degree + 1, power] * ((unit / self.extent) ** power)[:, None]

    def equivalent_kernel(self, degree: int, power: int, unit: Floats | float) -> Floats:
        """Return l, of shape (n_points, n_atoms), for the coefficient on ((x - c) / unit)^power.

        That coefficient is sum_i l_i w_i y_i.
        """
        functional = self._functional(degree, power, unit)
        return self.kernel_values * combine(functional, self.basis[:, : degree + 1])

    def coefficient(self, degree: int, power: int, unit: Floats | float) -> Floats:
        """Return each window's coefficient on ((x - c) / unit)^power."""
        return dot(self._functional(degree, power, unit), self._projections[:, : degree + 1])

    def bias_constant(self, degree: int, power: int, omitted: int, unit: Floats) -> Floats:
        """Return the coefficient on u^power when y is u^omitted, for u = (x - c) / unit.

        The omitted power is expanded about the window's mean. The part that the fit reproduces is
        then known exactly, which far from the data would otherwise cancel to noise.
        """
        u = self.windows.distance / unit[:, None]
        mean = dot(self.mass, u) * self._taylor[:, 0, 0] ** 2
        centred = u - mean[:, None]
        term = self.equivalent_kernel(degree, power, unit) * self.windows.mass(1)
        total = np.zeros(len(u))
        for k in range(1, omitted + 1):
            term *= centred
            if k > degree:
                error = term.sum(axis=1) - math.comb(k, power) * (-mean) ** (k - power)
                total += math.comb(omitted, k) * mean ** (omitted - k) * error
        return total

    @cached_property
    def _projections(self) -> Floats:
        response = self.kernel_values * self.windows.mass(1, 1)
        projections: Floats = (self.basis @ response[..., None])[..., 0]
        size = np.abs(projections).max(axis=1, keepdims=True)
        cleaned: Floats = projections * (np.abs(projections) > NEGLIGIBLE * size)
        return cleaned

    def fitted(self, degree: int) -> Floats:
        """Return the fitted polynomial at every atom."""
        return combine(self._projections[:, : degree + 1], self.basis[:, : degree + 1])

    def residuals(self, degree: int) -> Floats:
        """Return y less the fitted polynomial at every row; what is only rounding becomes 0."""
        y = self.windows.sample.y.take(self.windows.rows)
        residuals = y - self.fitted(degree)
        return residuals * (np.abs(residuals) > NEGLIGIBLE * np.abs(y))

    def leverage(self, degree: int) -> Floats:
        """Return the hat matrix's diagonal, W_i sum_k q_k(x_i)^2, as (n_points, n_atoms)."""
        return self.leverage_per_weight(degree) * self.windows.mass(1)

    def leverage_per_weight(self, degree: int) -> Floats:
        """Return the leverage that a row of weight 1 would have at every atom."""
        basis = self.basis[:, : degree + 1]
        squares: Floats = np.einsum("pka,pka->pa", basis, basis)
        return self.kernel_values * squares


def combine(coefficients: Floats, vectors: Floats) -> Floats:
    """Return each window's linear combination of its vectors.

    Parameters
    ----------
    coefficients : (n_points, k)
    vectors : (n_points, k, n_atoms)

    Returns
    -------
    (n_points, n_atoms)
    """
    if vectors.shape[1] == 1:
        return coefficients * vectors[:, 0]
    return (coefficients[:, None, :] @ vectors)[:, 0]


def whole_sample_fit(sample: Sample, degree: int) -> LocalFit:
    """Return the ordinary polynomial regression on all rows, as a batch of one window."""
    centre, h = sample.x[sample.n // 2 :][:1], np.array([2 * sample.range])
    span = find_span(sample, UNIFORM, centre, h)
    return LocalFit(Windows.of_rows(sample, np.zeros(1, np.intp), centre, span), UNIFORM, h, degree)
