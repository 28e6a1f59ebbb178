"""interval="calibrated": one rule behind limits, p-values, bands, tests and predictions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, quiet
from scipy import stats

import lpinf
from lpinf.simulation import Design, simulate


@pytest.fixture
def skewed(df):
    return df.assign(y=np.sin(df.x) - 1 + np.random.default_rng(0).exponential(size=len(df)))


@pytest.fixture(params=["level", "slope", "us", "clusters", "difference"])
def res(request, skewed):
    options = {
        "level": {},
        "slope": {"deriv": 1},
        "us": {"centering": "us", "use_t": True},
        "clusters": {"cluster": "g", "weights": "w", "use_t": True},
        "difference": {"by": "arm", "use_t": True},
    }[request.param]
    found = lpinf.lprobust("y ~ x", skewed, POINTS, h=2.5, interval="calibrated", **options)
    return found.difference("a", "b") if "by" in options else found


def test_the_rule_changes_no_estimate_or_standard_error(skewed):
    plain, calibrated = (
        lpinf.lprobust("y ~ x", skewed, POINTS, interval=name) for name in (None, "Calibrated")
    )
    assert (plain.interval, calibrated.interval) == ("plain", "calibrated")
    pd.testing.assert_frame_equal(calibrated.to_frame().iloc[:, :8], plain.to_frame().iloc[:, :8])
    assert "calibrated" in calibrated.summary().as_text()
    assert "calibrated, RBC" not in plain.summary().as_text()
    with pytest.raises(ValueError, match="interval must be one of 'plain', 'calibrated'"):
        lpinf.lprobust("y ~ x", skewed, interval="honest")


def test_margins_follow_the_formula_of_the_manual(skewed):
    res = lpinf.lprobust("y ~ x", skewed, POINTS, h=1.5, interval="calibrated")
    frame, z = res.to_frame(), stats.norm.isf(0.025)
    assert (frame.skewness > 0).all()
    shrunk_se = np.sqrt(((frame.tau_bc - frame.ci_lower) / z) ** 2 - frame.bias_allowance**2)
    np.testing.assert_allclose(shrunk_se, frame.se_rb, rtol=0.4)
    z = stats.norm.isf(0.1)
    k = z**2 * frame.skewness / 2
    above = np.hypot(shrunk_se * (np.hypot(z, k) + k), z * frame.bias_allowance)
    np.testing.assert_allclose(res.conf_int(0.2)[1], frame.tau_bc + above)
    np.testing.assert_array_equal(res.coverage_error().bias_allowance, frame.bias_allowance)


def test_a_p_value_is_the_level_at_which_a_limit_reaches_zero(res):
    for row, pvalue in enumerate(res.pvalues):
        assert res.conf_int(pvalue).iloc[row].abs().min() == pytest.approx(0, abs=1e-8)


def test_one_sided_limits_and_tests_of_single_points_agree(res):
    both = res.conf_int(0.1)
    np.testing.assert_allclose(res.conf_int(0.05, "larger")[0], both[0])
    np.testing.assert_allclose(res.conf_int(0.05, "smaller")[1], both[1])
    each = res.t_test(np.eye(4))
    np.testing.assert_allclose(each.conf_int(0.1), both)
    np.testing.assert_allclose(each.pvalue, res.pvalues)
    np.testing.assert_allclose(res.t_test(-2 * np.eye(4)).conf_int(0.1), -2 * both[[1, 0]])
    for limit in both.iloc[1]:
        assert res.wald_test(([0, 1, 0, 0], limit)).pvalue == pytest.approx(0.1)


def test_the_band_and_the_joint_test_agree(res):
    assert (res.conf_band()[0] < res.conf_int()[0]).all()
    pvalue = res.joint_test().pvalue
    for alpha, excluded in ((pvalue * 1.05, True), (pvalue * 0.95, False)):
        band = res.conf_band(min(alpha, 0.9999))
        assert (band[0] * band[1] > 0).any() == excluded


def test_joint_tests_allow_for_a_bias_that_plain_ones_take_for_an_effect():
    x = np.random.default_rng(0).uniform(-1, 1, 4000)
    data = {"x": x, "y": np.cos(5 * x) + np.random.default_rng(1).normal(size=4000) / 4}
    points, truth = [0, 0.6], np.cos([0, 3.0])
    plain, calibrated = (
        lpinf.lprobust("y ~ x", data, points, h=0.7, interval=name)
        for name in ("plain", "calibrated")
    )
    for test in (
        lambda r: r.wald_test((np.eye(2), truth)),
        lambda r: r.t_test(([1, -1], truth[0] - truth[1])),
    ):
        assert test(plain).pvalue < 1e-6
        assert 0.02 < test(calibrated).pvalue < 0.7
    exact = lpinf.lprobust("y ~ x", data | {"y": np.cos(5 * x)}, points, h=0.7).params
    np.testing.assert_allclose(calibrated.to_frame().bias_allowance, abs(exact - truth), rtol=0.25)


def test_predictions_and_plots_show_the_same_limits(skewed):
    from matplotlib.figure import Figure

    res = lpinf.lprobust("y ~ x", skewed, np.linspace(0.5, 9.5, 30), bwselect="adaptive")
    res = pickle.loads(pickle.dumps(res))
    new = res.get_prediction({"x": [np.nan, *res.params.index[::-1]]}).conf_int(0.1)
    np.testing.assert_allclose(new[:0:-1], res.conf_int(0.1))
    assert new.iloc[0].isna().all()
    lines = res.plot(Figure().subplots(), data=False).axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in lines[1:3]], res.conf_int().T)


@quiet
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_probability_stays_between_zero_and_one(df, formula, sign):
    events = np.random.default_rng(3).uniform(size=len(df)) < df.x**3 / 1500
    data = df.assign(y=events if sign > 0 else ~events)
    res = lpinf.lprobust(formula, data, np.linspace(0, 10, 21), h=1.5, interval="calibrated")
    for limits in (res.conf_int(), res.conf_band(), res.get_prediction(df).conf_int()):
        assert ((limits >= 0) & (limits <= 1)).all(axis=None)
        assert (limits[1] > limits[0]).all()
    assert (res.conf_int() == (sign < 0)).any(axis=None)
    slopes = lpinf.lprobust(formula, data, POINTS, h=1.5, deriv=1, interval="calibrated")
    assert (slopes.conf_int()[0] < 0).any()


@quiet
def test_an_exact_fit_has_no_allowance(df):
    fits = (
        lpinf.lprobust("I(3 - x) ~ x", df, POINTS, h=2, interval=name)
        for name in ("plain", "calibrated")
    )
    np.testing.assert_array_equal(*(res.conf_int() for res in fits))


def test_it_covers_under_skewed_errors_where_the_plain_interval_does_not():
    def draw_y(rng, x, mean):
        return mean + rng.lognormal(0, 1.3, len(x)) - np.exp(1.3**2 / 2)

    methods = {name: {"interval": name} for name in ("plain", "calibrated")}
    design = Design(np.sin, [-0.75, -0.25, 0.25, 0.75], draw_y=draw_y)
    table = simulate(design, 200, 100, methods=methods, h=0.25, use_t=True)
    coverage = table.groupby("method").coverage.mean()
    assert coverage["plain"] < 0.89 < 0.92 < coverage["calibrated"]


def test_side_by_side_tables_say_that_the_errors_leave_out_the_allowance(df):
    for name in ("plain", "calibrated"):
        res = lpinf.lprobust("y ~ x", df, POINTS, interval=name)
        table = lpinf.summary_col([res, res], intervals=False)
        assert ("allow for bias" in table.as_text()) == (name == "calibrated")


@quiet
def test_a_control_does_not_hide_how_rare_the_events_are():
    rng = np.random.default_rng(3)
    x, z = rng.uniform(0, 1, 600), rng.normal(size=600)
    data = {"x": x, "z": z, "y": 1 * (rng.random(600) < 0.4 * x**3 * (1 + np.tanh(z)))}
    alone, controlled = (
        lpinf.lprobust(formula, data, [0.1, 0.25], h=0.25, interval="calibrated").to_frame()
        for formula in ("y ~ x", "y ~ x + z")
    )
    np.testing.assert_allclose(controlled.skewness, alone.skewness, rtol=0.3)


@quiet
def test_an_estimate_beyond_the_possible_values_is_named():
    x = np.linspace(0, 1, 400)
    data = {"x": x, "y": 1 * (np.random.default_rng(0).random(400) < (x > 0.6) * 0.9)}
    res = lpinf.lprobust("y ~ x", data, [0.35, 0.6], h=0.5, interval="calibrated")
    assert res.params.iloc[0] < 0 < res.params.iloc[1]
    assert "The estimate at x = 0.35 is beyond" in res.summary().extra_txt


@quiet
@pytest.mark.parametrize("cluster", [None, "g"])
def test_the_noise_model_lowers_a_variance_only_where_rows_are_independent(df, cluster):
    res = lpinf.lprobust("y ~ x", df, h=1, cluster=cluster, interval="calibrated")
    ratios = res._fit.intervals.shrunk_se / res.bse
    assert ratios.max() > 1.02
    assert (ratios.min() < 0.98) == (cluster is None)
