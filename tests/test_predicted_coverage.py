"""The parts of a predicted coverage, and of a band, against scipy's distributions."""

import dense
import numpy as np
import pytest
from helpers import POINTS
from scipy import integrate, optimize, stats

import lpinf


@pytest.mark.parametrize("use_t", [False, True])
def test_the_studentization_part_is_students_t_and_the_rest_of_the_series(df, use_t):
    df = df.assign(y=df.y + np.random.default_rng(0).exponential(size=len(df)))
    res = lpinf.lprobust("y ~ x", df, POINTS, h=1.2, vce="hc0", level=90, use_t=use_t)
    terms, z = res._fit.estimates["rbc"].studentization(), stats.norm.isf(0.05)
    dof = terms.trace**2 / terms.t2
    critical = stats.t.isf(0.05, dof) if use_t else z
    rest = terms.c * (z**2 - 1) + terms.kurtosis * (z**2 - 3) / 6
    rest -= terms.skewness**2 * (z**4 + 2 * z**2 - 3) / 9
    coverage = 1 - 2 * stats.t.sf(critical * terms.trace**0.5, dof) + stats.norm.pdf(z) * z * rest
    np.testing.assert_allclose(res.coverage_error().studentization, coverage - 0.9, atol=1e-7)


@pytest.mark.parametrize("skew", [1, -1])
def test_a_bias_towards_the_errors_long_tail_costs_less(skew):
    """A low estimate then has a low standard error, and it is that side which the bias mends."""
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 3000)
    data = {"x": x, "y": 15 * x**2 + skew * rng.exponential(size=len(x))}
    found = lpinf.lprobust("y ~ x", data, 0, h=0.15, centering="us").coverage_error()
    assert found.bias_ratio.item() > 0.5
    assert found.bias.item() < -0.03
    assert 0.005 < skew * found.interaction.item() < 0.06


def test_a_small_bias_is_not_blamed_for_a_window_that_is_too_small():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 201)
    w = dense.fit(x, 0, 0.035, 1, "epa", 1.0).beta[0]
    # The data show this curvature plainly, and it makes a bias of 0.3 standard deviations.
    data = {"x": x, "y": 0.3 * np.linalg.norm(w) / (w @ x**2) * x**2 + rng.normal(size=len(x))}
    options = {"h": 0.035, "centering": "us", "vce": "hc0", "bwcheck": None}
    found = lpinf.lprobust("y ~ x", data, 0, **options).coverage_error()
    assert found.studentization.item() < -0.07
    assert found.verdict.item() == "uncertain"


def test_a_band_and_its_test_follow_the_correlation_of_two_points(df):
    noise = df.assign(y=np.random.default_rng(2).normal(size=len(df)))
    res = lpinf.lprobust("y ~ x", noise, [5, 5.3], h=2)
    r = res.cov_params().iloc[0, 1] / res.bse.prod()

    def both_within(c):
        def given(t):
            upper, lower = stats.norm.cdf([c, -c], r * t, np.sqrt(1 - r**2))
            return stats.norm.pdf(t) * (upper - lower)

        return integrate.quad(given, -c, c)[0]

    critical = optimize.brentq(lambda c: both_within(c) - 0.9, 1, 3, xtol=1e-4)
    np.testing.assert_allclose((res.conf_band(0.1)[1] - res.params) / res.bse, critical, atol=0.02)
    test = res.joint_test()
    assert test.pvalue == pytest.approx(1 - both_within(test.statistic), abs=0.008)


def test_a_band_of_one_point_is_its_interval(df):
    res = lpinf.lprobust("y ~ x", df, 6.5, h=2)
    for seed in range(4):
        np.testing.assert_allclose(res.conf_band(seed=seed), res.conf_int())
        assert res.joint_test(seed=seed).pvalue == pytest.approx(res.pvalues.item())
