"""Averages, tests of shape and contrasts follow the options of their fit, and keep its doubts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import quiet, with_warnings
from scipy import signal, stats

import lpinf
from lpinf import lprobust


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def adjusted_residuals(self, fit):
        return self.factor * fit.residuals


def standard_errors(res):
    """Those of an average slope, of a test of shape (up to a factor) and of any controls."""
    of_controls = [] if getattr(res, "controls", None) is None else res.controls.bse
    return np.r_[res.get_margeff().bse, 1 / res.shape_test("linear").statistic, of_controls]


@quiet
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z"])
def test_a_users_covariance_reaches_every_estimand(df, formula):
    df["y"] += df.x**2 / 10 - np.sin(df.x)
    mine, usual = (lprobust(formula, df, 5, h=3, vce=Scaled(factor)) for factor in (100, 10))
    # Beside such residuals, the sampling of x and the skewness of a stretch hardly count.
    np.testing.assert_allclose(standard_errors(mine) / standard_errors(usual), 10, rtol=0.01)
    np.testing.assert_allclose(mine.bse, 10 * usual.bse, rtol=0.01)
    assert "Scaled" in str(mine.get_margeff())


def test_a_users_power_of_the_leverage_reaches_the_controls(df):
    mine = type("Mine", (lpinf.covariance.HC0,), {"leverage_power": 1.0})()
    res = lprobust("y ~ x + z", df, 5, h=1e4, kernel="uni", vce=mine)
    ols = smf.ols("y ~ x + z", df).fit(cov_type="HC3")
    assert res.controls.bse["z"] == pytest.approx(ols.bse["z"])


@quiet
def test_an_average_slope_under_cr3_is_near_the_jackknife_of_a_line():
    rng, n = np.random.default_rng(0), 1200
    df = pd.DataFrame({"x": rng.normal(size=n), "c": np.arange(n) ** 2 // 180_000})
    df["y"] = df.c * df.x + rng.normal(size=n)
    slopes = [np.polyfit(df.x[df.c != c], df.y[df.c != c], 1)[0] for c in range(8)]
    jackknife = np.sqrt(7 / 8 * np.sum((slopes - np.polyfit(df.x, df.y, 1)[0]) ** 2))
    cr1, cr2, cr3 = (
        lprobust("y ~ x", df, 0, h=2, cluster="c", vce=vce).get_margeff().bse.item()
        for vce in ("cr1", "cr2", "cr3")
    )
    assert cr1 < cr2 < cr3
    assert cr3 == pytest.approx(jackknife, rel=0.2)


@quiet
@pytest.mark.parametrize("cluster", [None, "g"])
def test_weights_count_in_the_sampling_error_of_x(df, cluster):
    df = df.eval("y = x ** 2").eval("w = w ** 4")
    average = lprobust("y ~ x", df, 5, h=3, weights="w", cluster=cluster).get_margeff()
    options = {"groups": df[cluster] if cluster else df.index, "use_correction": False}
    mean = smf.wls("I(2 * x) ~ 1", df, weights=df.w).fit(cov_type="cluster", cov_kwds=options)
    np.testing.assert_allclose([average.params, average.bse], [mean.params, mean.bse], 0.01)


@quiet
def test_a_two_way_average_has_the_degrees_of_freedom_of_the_worse_way():
    # There are more firms than years, but three firms have most of the rows.
    rng, n = np.random.default_rng(0), 3000
    firm = np.where(rng.uniform(size=n) < 0.9, rng.integers(0, 3, n), rng.integers(3, 60, n))
    data = {"x": rng.normal(size=n), "y": rng.normal(size=n), "firm": firm}
    res = lprobust("y ~ x", data, 0, h=2, cluster=["firm", rng.integers(0, 30, n)])
    average, sizes = res.get_margeff(0.1), np.bincount(firm)
    critical = np.ptp(average.conf_int()) / 2 / average.bse.item()
    assert critical == pytest.approx(stats.t.isf(0.025, n**2 / (sizes @ sizes)), rel=0.05)


def test_the_biases_of_neighbouring_points_cancel_in_a_contrast(df):
    res = lprobust("y ~ x", df, [5, 5.01, 5.02], h=3, interval="calibrated")
    near, far = np.ptp(res.t_test([[1, -1, 0], [1, 0, -1]]).conf_int(), axis=1)
    assert far / near == pytest.approx(2, rel=0.05)
    assert far < np.ptp(res.conf_int().iloc[0]) / 20


@pytest.mark.parametrize("by", [None, "arm"])
def test_every_estimand_repeats_a_doubt_about_serial_correlation(by):
    errors = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=1200))
    data = {"t": np.arange(1200) % 600, "arm": np.arange(1200) // 600}
    data |= {"y": data["t"] / 100 + errors}
    res = lprobust("y ~ t", data, h=100, by=by, subset=None if by else "arm == 0")
    res = res.difference(0, 1) if by else res
    for result in (res.shape_test("linear"), res.get_margeff()):
        assert "serial correlation" in " ".join(str(result).split())


@pytest.mark.parametrize(
    "control", ["I(x >= 5)", "np.log(x)", "np.maximum(x - 4, 0)", "late", "C(x // 3)"]
)
def test_a_control_that_is_a_function_of_x_is_named_by_every_estimand(df, control):
    df["late"] = df.x > 6
    res, caught = with_warnings(lprobust, f"y ~ x + z + {control}", df, 5, h=3)
    (text,) = (str(one.message) for one in caught if "function of x" in str(one.message))
    assert "'z'" not in text
    for ask in (res.get_margeff, lambda: res.shape_test("linear")):
        assert text in [str(one.message) for one in with_warnings(ask)[1]]


@pytest.mark.parametrize("control", ["np.where(arm == 'a', x, 0)", "product"])
def test_a_hidden_interaction_is_named_where_slopes_are_asked_for(df, control):
    res = lprobust(f"y ~ x + w + {control}", df.assign(product=df.x * df.w), 5, h=3)
    with pytest.warns(lpinf.EstimationWarning, match="as an interaction does"):
        res.get_margeff()


@pytest.mark.parametrize("options", [{}, {"cluster": "g"}, {"vce": "hac"}])
def test_the_shape_and_the_average_slope_of_a_difference(options):
    rng, n = np.random.default_rng(0), 4000
    df = pd.DataFrame({"x": rng.uniform(0, 3, n), "arm": rng.integers(0, 2, n)})
    df["g"], df["y"] = df.index % 40, np.sin(3 * df.x) + df.arm * df.x + rng.normal(0, 0.5, n)
    groups = lprobust("y ~ x", df, 1, h=0.4, by="arm", **options)
    difference = groups.difference(1, 0)
    assert groups[0].shape_test("linear").pvalue < 0.001
    assert difference.shape_test("constant").pvalue < 0.001
    assert difference.shape_test("linear").pvalue > 0.05
    average = difference.get_margeff()
    assert abs(average.params.item() - 1) < min(2.5 * average.bse.item(), 0.3)


@quiet
def test_a_predicted_probability_lies_in_its_own_interval():
    rng = np.random.default_rng(2)
    x = rng.uniform(-4, 4, 500)
    data = {"x": x, "y": 1.0 * (rng.random(500) < 1 / (1 + np.exp(-2 * x)))}
    res = lprobust("y ~ x", data, bwselect="adaptive")
    table = res.get_prediction(np.linspace(-3.5, 3.5, 29)).summary_frame()
    assert table["mean"].between(table.mean_ci_lower, table.mean_ci_upper).all()
    np.testing.assert_allclose(res.predict(table.index.to_numpy()), table["mean"], atol=1e-12)
    np.testing.assert_allclose(
        [res.fittedvalues, data["y"] - res.resid], [res.predict()] * 2, 0, 1e-12
    )
