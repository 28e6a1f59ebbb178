"""Tests of shape, against least squares, Sidak's formula, and curves whose shape is known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import signal, stats

import lpinf
from lpinf.inference.stretches import StretchTests

SHAPES = ["constant", "linear", 2, "increasing", "decreasing", "convex", "concave"]


def fit(x, y, **options):
    vce = {"vce": options.pop("vce")} if "vce" in options else {}
    return lpinf.LocalPolyRBC(y, x, **options).fit(np.median(x), h=2 * np.ptp(x), **vce)


@pytest.fixture
def noise():
    rng = np.random.default_rng(11)
    return rng.uniform(0, 1, 1500), rng.normal(size=1500)


@pytest.mark.parametrize(
    ("curve", "true"),
    [
        (lambda x: 0 * x, SHAPES),
        (lambda x: 3 * x, ["linear", 2, "increasing", "convex", "concave"]),
        (lambda x: 8 * (x - 0.5) ** 2, [2, "convex"]),
        (lambda x: 3 * np.log(x + 0.02), ["increasing", "concave"]),
        (lambda x: -3.0 * (x > 0.5), ["decreasing"]),
        (lambda x: np.sin(9 * x), []),
    ],
)
def test_the_false_shapes_are_rejected_and_the_true_ones_are_not(noise, curve, true):
    x, errors = noise
    res = fit(x, curve(x) + errors)
    assert [shape for shape in SHAPES if res.shape_test(shape).pvalue > 0.01] == true


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"cluster": "g"}])
@pytest.mark.parametrize("control", ["", " + z"])
def test_with_three_values_of_x_it_is_the_t_test_of_a_square(options, control):
    rng, n = np.random.default_rng(1), 3000
    g = rng.integers(0, 150, n)
    df = pd.DataFrame({"x": rng.choice([0, 1, 3], n), "g": g, "w": rng.uniform(1, 9, n)})
    df["z"] = (df.x == 1) * 2 + rng.normal(size=n)
    df["y"] = df.x + (df.x == 1) * (0.2 + ("cluster" in options) * rng.normal(size=150)[g])
    df["y"] += rng.normal(size=n)
    errors = {"cov_type": "HC1"}
    if "cluster" in options:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": g}}
    weights = df.w if "weights" in options else 1.0
    ols = smf.wls("y ~ x + I(x**2)" + control, df, weights=weights).fit(**errors)
    res = lpinf.lprobust("y ~ x" + control, df, 1, h=9, masspoints="off", **options)
    t, linear, convex = ols.tvalues["I(x ** 2)"], res.shape_test("linear"), res.shape_test("convex")
    assert linear.statistic == pytest.approx(abs(t), rel=0.04)
    assert convex.statistic == pytest.approx(-t, rel=0.04)
    dof = (150 if "cluster" in options else n) - 3
    assert linear.pvalue == pytest.approx(2 * stats.t.sf(linear.statistic, dof))
    assert convex.pvalue == pytest.approx(stats.t.sf(convex.statistic, dof))


@pytest.mark.parametrize("sign", [0, 1, -1])
def test_independent_stretches_have_sidak_s_p_value(sign):
    t, shares = np.array([0.3, -2.4, 2.2, 1.0]), np.array([0.1, 0.2, 0.6, 0.1])
    best, pvalue = StretchTests(np.zeros((4, 2)), shares, t, 30, np.eye(4)).weigh(sign, 0)
    # Two-sided, 2.2 with three times the share beats -2.4.
    assert best == (1 if sign == 1 else 2)
    tails = stats.t.sf(abs(t[best]), 30) * shares / shares[best] * (1 if sign else 2)
    assert pvalue == pytest.approx(1 - np.prod(1 - tails), rel=0.07)


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_the_null_s_own_coefficients_change_nothing(noise, degree):
    x, errors = noise
    first = fit(x, errors).shape_test(degree)
    second = fit(10 + 3 * x, 1e4 * (x - 2) ** degree + 5 * errors).shape_test(degree)
    assert (second.statistic, second.pvalue) == pytest.approx((first.statistic, first.pvalue), 1e-3)


def test_the_sentence_places_the_evidence(noise):
    x, errors = noise
    y = 3 * x - 2.5 * np.exp(-(((x - 0.7) / 0.05) ** 2)) + errors
    found = fit(x, y).shape_test("increasing")
    assert isinstance(found, lpinf.JointTest)
    assert 0.5 < found.where[0] < 0.65 < found.where[1] < 0.76
    assert str(found).startswith("The data reject that the mean of y is increasing in x")
    assert "where the curve falls" in str(found)
    assert "no proof" in str(fit(x, errors).shape_test("linear"))


def rejections(draw, shape, count):
    samples = (draw(np.random.default_rng([5, seed])) for seed in range(count))
    return sum(res.shape_test(shape).pvalue < 0.05 for res in samples)


def test_clusters_that_lie_along_a_skewed_x_pass_for_no_slope():
    def draw(rng):
        x, cluster = np.sort(rng.lognormal(0, 0.8, 400)), np.arange(400) // 16
        return fit(x, rng.normal(size=25)[cluster] + rng.normal(size=400), cluster=cluster)

    assert rejections(draw, "constant", 40) <= stats.binom.ppf(0.99, 40, 0.05)


def test_serial_correlation_passes_for_no_bend_under_hac():
    def draw(rng, **options):
        return fit(np.arange(600), signal.lfilter([1], [1, -0.6], rng.normal(size=600)), **options)

    assert rejections(lambda rng: draw(rng, vce="hac"), "linear", 30) <= 4
    assert rejections(draw, "linear", 10) >= 6


@pytest.mark.parametrize(
    ("shape", "match"),
    [("monotone", "'increasing'"), (-1, "0 or more"), (1.5, "whole"), (None, "degree")],
)
def test_an_unknown_shape_is_refused(df, shape, match):
    with pytest.raises((TypeError, ValueError), match=match):
        lpinf.lprobust("y ~ x", df).shape_test(shape)


def test_what_cannot_be_tested_says_why(noise):
    x, errors = noise
    with pytest.raises(ValueError, match="7 distinct values"):
        fit(np.round(6 * x), errors).shape_test(6)
    with pytest.warns(lpinf.EstimationWarning), pytest.raises(ValueError, match="no noise"):
        fit(x, 2 * x).shape_test("linear")


@pytest.mark.parametrize("rows", [1, 10])
def test_slow_cycles_under_noise_pass_for_no_trend_under_hac(rows):
    def draw(rng):
        t = np.arange(400) // rows
        cycle = signal.lfilter([1], [1, -(0.9**rows**0.5)], rng.normal(size=600))[200:][t]
        return fit(t, cycle + 2 * rng.normal(size=400), vce="hac")

    assert rejections(draw, "constant", 25) <= stats.binom.ppf(0.99, 25, 0.05)


def test_a_stretch_without_events_passes_for_no_slope():
    def draw(rng):
        return fit(rng.lognormal(size=500), 1 * (rng.random(500) < 0.03))

    assert rejections(draw, "constant", 100) <= 5


def test_a_broad_trend_costs_little_against_least_squares(noise):
    x, errors = noise
    slope = stats.linregress(x, errors)
    y = errors + (3.5 * slope.stderr - slope.slope) * x
    assert 1 < fit(x, y).shape_test("constant").pvalue / (2 * stats.norm.sf(3.5)) < 8


def test_stretches_that_say_the_same_count_once():
    found = StretchTests(np.zeros((4, 2)), np.full(4, 0.25), np.full(4, 2.0), 30, np.ones((4, 1)))
    assert found.weigh(0, 0)[1] == pytest.approx(2 * stats.t.sf(2, 30), rel=0.07)


def test_skewed_errors_that_grow_with_x_pass_for_no_fall():
    def draw(rng):
        x = rng.lognormal(0, 0.8, 300)
        return fit(x, (rng.exponential(size=300) - 1) * (1 + x))

    assert rejections(draw, "increasing", 150) <= stats.binom.ppf(0.9, 150, 0.05)
