"""The rule-of-thumb selectors, which ignore weights, clusters and the covariance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lpinf._causes import Cause, Flags, raised
from lpinf._types import Floats
from lpinf.bandwidth.plugin import global_selection
from lpinf.bandwidth.protocol import BandwidthProblem, Selection
from lpinf.bandwidth.stage import Stage, finite_bandwidth, reference_bandwidth
from lpinf.smoothing.fit import LocalFit, whole_sample_fit
from lpinf.smoothing.kernels import EPANECHNIKOV, GAUSSIAN, UNIFORM, is_like
from lpinf.smoothing.routes import Summand, over_windows
from lpinf.smoothing.spans import find_span, widen_to_identify
from lpinf.smoothing.windows import Named, Windows
from lpinf.theory.equivalent import kernel_constants

_QUANTILES = np.linspace(0.05, 0.95, 37)


def _stages(problem: BandwidthProblem, points: Floats) -> tuple[tuple[Stage, Stage], Flags]:
    sample, kernel, p = problem._sample.unweighted(), problem.kernel, problem.p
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
        bias, noise = kernel_constants(kernel, degree, power, boundary=True)
        variance = noise * squares / (n - residual_order - 1) / (density * n * unit)
        next_bias = bias * beta[degree + 2] if (degree - power) % 2 == 0 else None
        return Stage(degree, power, unit, variance, bias * beta[degree + 1], 0.0, next_bias)

    flags = raised({Cause.SPIKE: sample.iqr == 0, Cause.LOWER_ORDER_PILOT: top_degree < p + 4})
    b_stage = stage(p + 1, p + 1)
    return (stage(p, problem.deriv), b_stage), flags


def _local(problem: BandwidthProblem, stage: Stage) -> Floats:
    h = stage.bandwidth(np.zeros(len(stage.bias)))
    return finite_bandwidth(h, problem._sample, problem.kernel)


@dataclass(frozen=True)
class MSERuleOfThumb:
    """``"mse-rot"``: at each point, the h of least mean squared error under a global polynomial.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.MSERuleOfThumb()
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'mse-rot'
    """

    name: ClassVar[str] = "mse-rot"

    def select(self, problem: BandwidthProblem) -> Selection:
        """Return h and b for each point."""
        stages, flags = _stages(problem, problem.points)
        h, b = (_local(problem, stage) for stage in stages)
        return Selection(h, b, *stages[0].constants(problem._sample.n, h), _flags=flags)


@dataclass(frozen=True)
class IMSERuleOfThumb:
    """``"imse-rot"``: one h, from the mse-rot constants averaged over the quantiles of x.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> selector = lpinf.bandwidth.IMSERuleOfThumb()
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, bwselect=selector).bwselect
    'imse-rot'
    """

    name: ClassVar[str] = "imse-rot"

    def select(self, problem: BandwidthProblem) -> Selection:
        """Return one h and one b."""
        stages, flags = _stages(problem, problem._sample.quantile(_QUANTILES))
        h_stage, b_stage = (stage.integrated(_local(problem, stage)) for stage in stages)
        return global_selection(problem, (h_stage, b_stage), flags)
