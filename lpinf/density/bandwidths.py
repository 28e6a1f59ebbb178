"""Bandwidth selectors for densities."""

from __future__ import annotations

import numpy as np

from lpinf import _checks
from lpinf._types import Floats
from lpinf.bandwidth.problem import BandwidthProblem
from lpinf.bandwidth.settings import Selection
from lpinf.density.coverage_error import DensityExpansion
from lpinf.density.summands import DensityKernel, sample_mean
from lpinf.smoothing.kernels import EPANECHNIKOV, UNIFORM
from lpinf.smoothing.routes import over_windows
from lpinf.smoothing.spans import bandwidth_floor
from lpinf.smoothing.windows import Named, Windows


def _canonical_width(shape: DensityKernel) -> float:
    """Return (int L^2 / (int u^4 L)^2)^(1/9), by which L enters the best bandwidth for f''."""
    roughness = shape.integral(lambda u: shape.curvature(u) ** 2)
    return float((roughness / shape.integral(lambda u: u**4 * shape.curvature(u)) ** 2) ** (1 / 9))


class DensityProblem(BandwidthProblem):
    """What a selector sees of a density."""

    @property
    def y(self) -> Floats:
        """Refused: a selector that reads y is one for regressions."""
        raise ValueError(
            "This selector needs a response y, and a density has none. Use bwselect='mse-dpi', "
            "'imse-dpi', 'imse-rot', 'ce-rot' or 'ce-dpi'."
        )

    @property
    def is_binary(self) -> bool:
        """False, as there is no response."""
        return False

    def _error_model(self, cautious: bool = True) -> DensityExpansion:
        return DensityExpansion(
            self._sample, DensityKernel(self.kernel), self._settings.centering, cautious
        )

    def plug_in(self, name: str) -> Selection:
        """Return h = [f R(K) / (n mu_2^2 f''^2)]^(1/5), or its value for a normal density.

        That rate is already the best for coverage, so ce-rot is mse-dpi.
        """
        known = ("mse-dpi", "imse-dpi", "imse-rot", "ce-rot")
        name = _checks.choice("For a density, the plug-in selector", name, known)
        sample, (reference_h, reference_b) = self._sample, self._normal_reference()
        if name == "imse-rot":
            return Selection(reference_h, reference_b)
        pooled = name == "imse-dpi"
        grid = sample.quantile(np.linspace(0.1, 0.9, self._settings.imsegrid))
        bias, variance, b = self._constants(grid if pooled else self.points)
        if pooled:
            bias, variance = np.sqrt(np.mean(bias**2, keepdims=True)), variance.mean(keepdims=True)
        informative = (variance > 1e-14) & (np.abs(bias) > 1e-14)
        best = sample.sd * (variance / (4 * sample.n * np.where(informative, bias, 1) ** 2)) ** 0.2
        h = np.where(informative, best, reference_h)
        bias, variance = bias / sample.sd**3, variance / sample.sd
        if pooled:
            return Selection(float(h[0]), reference_b, float(bias[0]), float(variance[0]))
        return Selection(np.maximum(h, self.floor), b, bias, variance)

    def _normal_reference(self) -> tuple[float, float]:
        """Return the h and b of least integrated mean squared error for a normal density."""
        sample, kernel = self._sample, self.kernel
        ratio = _canonical_width(DensityKernel(kernel)) / _canonical_width(
            DensityKernel(EPANECHNIKOV)
        )
        h = kernel.pilot_constant * sample.sd * sample.n**-0.2
        return h, 3.49 * ratio * sample.sd * sample.n ** (-1 / 13)

    def _constants(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return B = f'' mu_2 / 2 and V = f R(K), for x in units of its sd, and the pilot b."""
        sample, shape = self._sample, DensityKernel(self.kernel)
        floor = bandwidth_floor(sample, points, self._settings.bwcheck)
        h, b = (np.maximum(width, floor) for width in self._normal_reference())

        def compute(windows: Windows) -> Named:
            widths = h[windows.index], b[windows.index]
            return {
                "height": sample.sd * sample_mean(windows, shape.summands(windows, *widths, "us")),
                "bias": sample.sd * sample_mean(windows, shape.correction(windows, *widths)),
            }

        pilot = over_windows(sample, UNIFORM, points, [np.maximum(h, b)], compute, None)
        roughness = shape.integral(lambda u: shape.kernel(u) ** 2)
        return pilot["bias"] * (sample.sd / h) ** 2, pilot["height"] * roughness, b
