"""Bandwidth selectors for densities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats
from lpinf.bandwidth.coverage_optimal import search
from lpinf.bandwidth.protocol import BandwidthProblem, Selection, Selector
from lpinf.density.expansion import DensityExpansion
from lpinf.density.kernels import DensityKernel, over_density_windows, sample_mean
from lpinf.smoothing.kernels import EPANECHNIKOV
from lpinf.smoothing.windows import Named, Windows


def _canonical_width(shape: DensityKernel) -> float:
    """Return the factor by which the kernel L enters the best bandwidth for f''."""
    roughness = shape.integral(lambda u: shape.curvature(u) ** 2)
    return float((roughness / shape.integral(lambda u: u**4 * shape.curvature(u)) ** 2) ** (1 / 9))


def _normal_reference(problem: BandwidthProblem) -> tuple[float, float]:
    sample, kernel = problem._sample, problem.kernel
    ratio = _canonical_width(DensityKernel(kernel)) / _canonical_width(DensityKernel(EPANECHNIKOV))
    h = kernel.pilot_constant * sample.sd * sample.n**-0.2
    return h, 3.49 * ratio * sample.sd * sample.n ** (-1 / 13)


def _pilot_constants(problem: BandwidthProblem) -> tuple[Floats, Floats, Floats]:
    """Return B = f'' mu_2 / 2 and V = f R(K), for x in units of its sd, and the pilot b."""
    sample, shape = problem._sample, DensityKernel(problem.kernel)
    h, b = (np.maximum(width, problem.floor) for width in _normal_reference(problem))

    def compute(windows: Windows) -> Named:
        own = h[windows.index], b[windows.index]
        summands = {
            "height": shape.summands(windows, *own, "us"),
            "bias": shape.correction(windows, *own),
        }
        return {name: sample.sd * sample_mean(windows, one) for name, one in summands.items()}

    found = over_density_windows(sample, problem.points, np.maximum(h, b), compute)
    roughness = shape.integral(lambda u: shape.kernel(u) ** 2)
    return found["bias"] * (sample.sd / h) ** 2, found["height"] * roughness, b


def _plug_in(problem: BandwidthProblem, pooled: bool) -> Selection:
    sample, (reference_h, reference_b) = problem._sample, _normal_reference(problem)
    bias, variance, b = _pilot_constants(problem)
    if pooled:
        bias, variance = np.sqrt(np.mean(bias**2, keepdims=True)), variance.mean(keepdims=True)
    informative = (variance > 1e-14) & (np.abs(bias) > 1e-14)
    best = sample.sd * (variance / (4 * sample.n * np.where(informative, bias, 1) ** 2)) ** 0.2
    h = np.where(informative, best, reference_h)
    bias, variance = bias / sample.sd**3, variance / sample.sd
    if pooled:
        return Selection(float(h[0]), reference_b, float(bias[0]), float(variance[0]))
    return Selection(np.maximum(h, problem.floor), b, bias, variance)


@dataclass(frozen=True)
class _DensitySelector:
    name: str

    def select(self, problem: BandwidthProblem) -> Selection:
        sample, settings = problem._sample, problem._settings
        if self.name == "imse-rot":
            return Selection(*_normal_reference(problem))
        if self.name == "imse-dpi":
            grid = sample.quantile(np.linspace(0.1, 0.9, settings.imsegrid))
            return _plug_in(problem._at(grid), pooled=True)
        if self.name == "ce-dpi":
            expansion = DensityExpansion(sample, DensityKernel(problem.kernel), settings.centering)
            h = search(problem, expansion)
            return Selection(h, problem._b_for(h))
        # ce-rot is mse-dpi, which already has the rate that is best for coverage.
        return _plug_in(problem, pooled=False)


DENSITY_SELECTORS: dict[str, Selector] = {
    name: _DensitySelector(name) for name in ("mse-dpi", "imse-dpi", "imse-rot", "ce-rot", "ce-dpi")
}
