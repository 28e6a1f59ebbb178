"""The local fits from which plug-in selectors estimate a variance and a bias."""

from __future__ import annotations

import numpy as np

from lpinf._causes import Cause
from lpinf._types import Floats
from lpinf.covariance.estimators import NN
from lpinf.covariance.protocol import BaseCovariance
from lpinf.covariance.variance import variance, variance_summand
from lpinf.smoothing.centering import WeightedSum, coefficient_sum
from lpinf.smoothing.fit import LocalFit
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.neighbours import neighbour_residuals
from lpinf.smoothing.routes import Summand, over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import widen_to_identify
from lpinf.smoothing.windows import BlockWindows, Named, Windows, dot


class PilotFits:
    """Fits at some points, in windows that are widened until they identify the polynomial.

    Every bandwidth and every result has the shape (n_points,). Coefficients are those on powers of
    (x - c) / `unit`, as `Stage` takes them. `causes` collects the repairs that were needed.
    """

    def __init__(
        self, sample: Sample, kernel: Kernel, covariance: BaseCovariance, points: Floats
    ) -> None:
        self.sample, self.kernel, self.covariance, self.points = sample, kernel, covariance, points
        self.unit, self.top_degree = sample.range, len(sample.values) - 1
        self.causes: set[Cause] = set()

    def widen(self, h: Floats, degree: int) -> Floats:
        """Return h, or a wider one where its window has too few distinct x for this degree."""
        widened = widen_to_identify(self.sample, self.kernel, self.points, h, degree)
        if widened is not h:
            self.causes.add(Cause.WIDENED)
        return widened

    def _variance(self, estimator: WeightedSum) -> Floats:
        estimated = variance(estimator, self.covariance)
        lacking, windows = np.isnan(estimated) & estimator.identified, estimator.windows
        if lacking.any() and not isinstance(windows, BlockWindows):
            # A single cluster or a leverage of 1 leaves no residuals; neighbours still serve.
            self.causes.add(Cause.PILOT_VARIANCE)
            scores = estimator.weights * neighbour_residuals(windows, NN().matches)
            estimated = np.where(lacking, dot(scores, scores), estimated)
        return np.where(estimator.identified, estimated, np.nan)

    def constants(self, targets: list[tuple[int, int]], h: Floats, two_terms: bool) -> Named:
        """Return V and the bias constant C for each (degree, power), the highest degree first.

        The keys are ("variance", degree), ("bias", degree) and, with `two_terms`, ("next bias",
        degree) for the term of one order more.
        """
        if self.widen(h, targets[0][0]) is h:
            return self._constants(targets, h, two_terms)
        terms: Named = {}
        for degree, power in targets:
            terms |= self._constants([(degree, power)], self.widen(h, degree), two_terms)
        return terms

    def _constants(self, targets: list[tuple[int, int]], h: Floats, two_terms: bool) -> Named:
        top = targets[0][0]

        def compute(windows: Windows) -> Named:
            width = h[windows.index]
            fit, terms = LocalFit(windows, self.kernel, width, top), {}
            for degree, power in targets:
                estimator = coefficient_sum(fit, degree, power, width)
                terms["variance", degree] = self._variance(estimator) * width / self.unit
                terms["bias", degree] = fit.bias_constant(degree, power, degree + 1, width)
                if two_terms:
                    terms["next bias", degree] = fit.bias_constant(degree, power, degree + 2, width)
            return terms

        summand = variance_summand(self.sample, self.covariance, top)
        return over_windows(self.sample, self.kernel, self.points, [h], compute, summand)

    def coefficients(self, targets: list[tuple[int, int]], h: Floats) -> Named:
        """Return by degree the coefficient of each (degree, power) that the sample can identify."""
        usable = [target for target in targets if target[0] <= self.top_degree]
        if not usable:
            return {}
        top = max(usable)[0]
        h = self.widen(h, top)

        def compute(windows: Windows) -> Named:
            fit = LocalFit(windows, self.kernel, h[windows.index], top)
            return {degree: fit.coefficient(degree, power, self.unit) for degree, power in usable}

        return over_windows(self.sample, self.kernel, self.points, [h], compute, Summand(2 * top))

    def coefficient(
        self, degree: int, power: int, h: Floats, with_variance: bool
    ) -> tuple[Floats, Floats]:
        """Return one coefficient of a fit of this degree, and its variance or else 0."""
        if not with_variance:
            zero = np.zeros(len(h))
            return self.coefficients([(degree, power)], h).get(degree, zero), zero
        h = self.widen(h, degree)

        def compute(windows: Windows) -> Named:
            fit = LocalFit(windows, self.kernel, h[windows.index], degree)
            estimator = coefficient_sum(fit, degree, power, self.unit)
            value = fit.coefficient(degree, power, self.unit)
            return {"value": value, "variance": self._variance(estimator)}

        summand = variance_summand(self.sample, self.covariance, degree)
        terms = over_windows(self.sample, self.kernel, self.points, [h], compute, summand)
        return terms["value"], terms["variance"]
