"""The rule-of-thumb selectors, which ignore weights, clusters and the covariance."""

from __future__ import annotations

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats
from lpinf.bandwidth.plugin import global_selection
from lpinf.bandwidth.settings import Selection, Settings
from lpinf.bandwidth.stage import Stage, finite_bandwidth, reference_bandwidth
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.fit import LocalFit, whole_sample_fit
from lpinf.smoothing.kernels import EPANECHNIKOV, GAUSSIAN, UNIFORM, is_like
from lpinf.smoothing.routes import Summand, over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import find_span, widen_to_identify
from lpinf.smoothing.windows import Named, Windows
from lpinf.theory.equivalent import kernel_constants

_QUANTILES = np.linspace(0.05, 0.95, 37)


def _stages(
    sample: Sample, smoother: Smoother, points: Floats
) -> tuple[tuple[Stage, Stage], Flags]:
    """Return the stages of h and of b, with V = C2 s^2 / f and B = C1 beta_(o + 1).

    C1 and C2 are the kernel's constants at a boundary, f is a count in a uniform window, and s^2
    and beta come from polynomials of degree o + 3 on the whole range.
    """
    kernel, p = smoother.kernel, smoother.p
    n, unit, top_degree = sample.n, sample.range, len(sample.values) - 1
    constant = (EPANECHNIKOV if is_like(kernel, GAUSSIAN) else kernel).pilot_constant
    radius = np.full(len(points), reference_bandwidth(sample, constant))
    # An empty stretch counts as one row, so that the bandwidth stays finite.
    density = np.maximum(find_span(sample, UNIFORM, points, radius).size, 1) / (2 * n * radius)
    overall = whole_sample_fit(sample, min(p + 4, top_degree))

    def stage(degree: int, power: int) -> Stage:
        order = min(degree + 3, top_degree)
        residual_order = min(order, n - 2)
        squares = np.sum(overall.residuals(residual_order) ** 2)
        h = widen_to_identify(sample, kernel, points, np.full(len(points), unit), order)

        def compute(windows: Windows) -> Named:
            fit = LocalFit(windows, kernel, h[windows.index], order)
            return {
                k: fit.coefficient(order, k, unit) if k <= order else np.zeros(len(windows.index))
                for k in (degree + 1, degree + 2)
            }

        beta = over_windows(sample, kernel, points, [h], compute, Summand(2 * order))
        bias, roughness = kernel_constants(kernel, degree, power, boundary=True)
        variance = roughness * squares / (n - residual_order - 1) / (density * n * unit)
        next_bias = bias * beta[degree + 2] if (degree - power) % 2 == 0 else None
        return Stage(degree, power, unit, variance, bias * beta[degree + 1], 0.0, next_bias)

    flags = raised({Cause.SPIKE: sample.iqr == 0, Cause.LOWER_ORDER_PILOT: top_degree < p + 4})
    b_stage = stage(p + 1, p + 1)
    return (stage(p, smoother.deriv), b_stage), flags


def mse_rot(sample: Sample, settings: Settings, points: Floats) -> Selection:
    """Return, at each point, the h and b of least mean squared error under a global polynomial."""
    stages, flags = _stages(sample.unweighted(), settings.smoother, points)
    h, b = (finite_bandwidth(stage, sample, settings.smoother.kernel) for stage in stages)
    return Selection(h, b, *stages[0].constants(sample.n, h), _flags=flags)


def imse_rot(sample: Sample, settings: Settings, points: Floats) -> Selection:
    """Return one h and one b, from mse-rot's V and B^2 averaged over the quantiles of x."""
    kernel = settings.smoother.kernel
    stages, flags = _stages(sample.unweighted(), settings.smoother, sample.quantile(_QUANTILES))
    h_stage, b_stage = (
        stage.integrated(finite_bandwidth(stage, sample, kernel)) for stage in stages
    )
    return global_selection(sample, kernel, (h_stage, b_stage), flags)
