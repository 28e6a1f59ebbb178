"""ce-dpi, ce-length and tradeoff against their criteria, as the manual states them."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

import lpinf
from lpinf.bandwidth import CoverageLength, CoveragePlugIn, Tradeoff

# The share of the studentization error that counts, the factor on the bias that the pilot shows,
# and the difference in coverage that counts as none at the 95% level.
CAUTIONS = {"level": (0.25, 2, 0.0002), "binary": (1, 2, 0.0002), "slope": (0.25, 1, 0.0009)}


def best_bandwidths(problem, kind, tolerance=0.0, steps=2000):
    """Search a fine grid for the largest h whose error is as good as the least."""
    share, factor, indifference = CAUTIONS[kind]
    z, h = stats.norm.isf(problem.alpha / 2), np.geomspace(problem.narrowest, problem.cap, steps)
    (error, dof), bias = problem.studentization(h), problem.bias(h, cautious=True)
    students = stats.norm.pdf(z) * z * (z**2 + 1) / (2 * dof)
    small = share * np.maximum(abs(error), students) * (1 + (13 / dof) ** 3)
    large = stats.norm.pdf(z) * z * ((factor * bias.mean) ** 2 + bias.variance)
    total = np.maximum.accumulate(small[::-1])[::-1] + np.maximum.accumulate(large)
    tolerance = max(tolerance, indifference * min(problem.alpha / 0.05, 1))
    return np.where(total <= total.min(axis=0) + tolerance, h, 0).max(axis=0)


@dataclass(frozen=True)
class PowerLaws:
    """A problem whose bias and variance are known powers of h. A point is its own curvature."""

    points: np.ndarray
    deriv: int = 0
    is_binary: bool = False
    alpha: float = 0.05
    dof_per_h: float = 2000.0
    error_per_dof: float = -0.9
    nobs = 100_000
    x, y = np.array([0.0, 3, 6]), np.array([0.0, 5, 10])

    def __getitem__(self, index):
        return replace(self, points=self.points[index])

    @property
    def narrowest(self):
        return np.full(len(self.points), 0.005)

    @property
    def cap(self):
        return np.ones(len(self.points))

    def b_for(self, h):
        return h

    def bias_exponent(self, h):
        return np.full(h.shape, 4.0)

    def studentization(self, h):
        return self.error_per_dof / (self.dof_per_h * h), self.dof_per_h * h

    def bias(self, h, cautious):
        """Return a bias of 0.6 B h^(4 - deriv) +- 0.8 of that, and a variance constant of 7."""
        sd = np.sqrt(7 / (self.nobs * h ** (1 + 2 * self.deriv)))
        ratio = self.points * h ** (4 - self.deriv) / sd
        return SimpleNamespace(
            mean=0.6 * ratio, variance=(0.8 * ratio) ** 2, mean_square=ratio**2, sd_of_estimate=sd
        )


CURVATURES = np.array([1e-4, 0.3, -20, 3000])


@pytest.mark.parametrize("kind", CAUTIONS)
@pytest.mark.parametrize(
    "options",
    [{}, {"dof_per_h": 60}, {"error_per_dof": 0.01}, {"alpha": 0.01}, {"alpha": 0.2}],
    ids=str,
)
def test_ce_dpi_minimises_its_criterion(kind, options):
    problem = PowerLaws(CURVATURES, int(kind == "slope"), kind == "binary", **options)
    found = CoveragePlugIn().select(problem)
    np.testing.assert_allclose(found.h, best_bandwidths(problem, kind), rtol=0.005)
    np.testing.assert_allclose(found.bias_constant, CURVATURES)
    np.testing.assert_allclose(found.variance_constant, 7)


@pytest.mark.parametrize("tolerance", [0.01, 0.5])
def test_ce_length_pays_its_tolerance(tolerance):
    problem = PowerLaws(CURVATURES)
    expected = best_bandwidths(problem, "level", tolerance)
    np.testing.assert_allclose(CoverageLength(tolerance).select(problem).h, expected, rtol=0.005)


@pytest.mark.parametrize(("deriv", "eta"), [(0, None), (1, None), (1, 0.18)])
def test_tradeoff_minimises_coverage_error_and_length_together(deriv, eta):
    problem, weight, z = PowerLaws(np.array([0.3, -20]), deriv), 0.7, stats.norm.isf(0.025)
    sd_x, sd_y, n = 3, 5, problem.nobs
    for curvature, h in zip(problem.points, Tradeoff(weight, eta).select(problem).h, strict=True):

        def loss(log_h, curvature=curvature):
            error = stats.norm.pdf(z) * z * curvature**2 / 7 * np.exp(9 * log_h)
            length = 2 * z * np.sqrt(7 / np.exp((1 + 2 * deriv) * log_h)) * sd_x**deriv / sd_y
            return weight * error + (1 - weight) * length**2

        constant = np.exp(optimize.minimize_scalar(loss).x)
        assert h == pytest.approx(constant * n ** -(eta or (1 / 9 + 1 / 5) / 2), rel=1e-6)


@pytest.mark.parametrize("kind", CAUTIONS)
def test_ce_dpi_minimises_its_criterion_on_data(kind):
    class FineSearch:
        def select(self, problem):
            return best_bandwidths(problem, kind, steps=300)

    rng = np.random.default_rng(0)
    x = rng.uniform(size=500)
    mean = 0.3 + 0.25 * np.sin(7 * x)
    y = rng.binomial(1, mean) if kind == "binary" else rng.normal(mean, 0.3)
    options = {"eval": [0.3, 0.5, 0.7], "deriv": int(kind == "slope")}
    found, expected = (
        lpinf.lpbwselect("y ~ x", {"x": x, "y": y}, bwselect=selector, **options).to_frame().h
        for selector in ("ce-dpi", FineSearch())
    )
    np.testing.assert_allclose(found, expected, rtol=0.04)
