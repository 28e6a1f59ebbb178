"""Average slopes, against exact means, least squares and the formulas for trimmed means."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import with_warnings
from scipy import optimize, signal, stats

import lpinf


def margeff(formula, data, trim=0.0, **options):
    return with_warnings(lpinf.lprobust, formula, data, **options)[0].get_margeff(trim=trim)


@pytest.fixture
def line():
    rng, n = np.random.default_rng(3), 3000
    firm = rng.integers(0, 100, n)
    x, shock = 0.6 * rng.normal(size=100)[firm] + 0.8 * rng.normal(size=n), rng.normal(size=100)
    frame = pd.DataFrame({"x": x, "firm": firm, "w": rng.lognormal(0, 0.6, n)})
    frame["z"], frame["y"] = x + rng.normal(size=n), 2 * x + rng.normal(size=n)
    return frame.assign(shared=frame.y + shock[firm], arm=rng.integers(0, 2, n))


@pytest.mark.parametrize("n", [100, 4000])
@pytest.mark.parametrize("trim", [0, 0.1, 0.25])
def test_a_parabola_has_the_trimmed_mean_of_its_slopes_and_that_mean_s_error(n, trim):
    x = np.random.default_rng(0).gamma(4, size=n)
    found = margeff("y ~ x", {"x": x, "y": 5 + x**2}, trim)
    assert found.margeff == pytest.approx([stats.trim_mean(2 * x, trim)], rel=1e-3)
    if n > 100:
        expected = stats.mstats.trimmed_stde(2 * x, (trim or 1e-9,) * 2)
        assert found.margeff_se == pytest.approx([expected], rel=0.01)


def test_a_cut_inside_tied_rows_keeps_their_share():
    x = np.repeat([0.0, 1, 3, 4, 7], [30, 20, 25, 15, 10])
    found = margeff("y ~ x", {"x": x, "y": x**2}, 0.15)
    assert found.margeff == pytest.approx([stats.trim_mean(2 * x, 0.15)])
    expected = stats.mstats.trimmed_stde(2 * x, (0.15, 0.15))
    assert found.margeff_se == pytest.approx([expected], rel=0.01)


def test_weights_count_in_the_mean_and_in_the_trimming():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 3, 150)
    w = 1 + (3 * x).astype(int)
    w[0] += -w.sum() % 10
    found = margeff("y ~ x", {"x": x, "y": x**2, "w": w}, 0.1, weights="w")
    assert found.margeff == pytest.approx([stats.trim_mean(np.repeat(2 * x, w), 0.1)])


def test_a_steep_curve_is_averaged_without_the_bias_of_a_wide_window():
    rng = np.random.default_rng(2)
    x = rng.lognormal(0, 0.8, 20_000)
    found = margeff("y ~ x", {"x": x, "y": np.log(x) + rng.normal(0, 0.1, len(x))})
    assert found.margeff == pytest.approx([np.mean(1 / x)], rel=0.01)


@pytest.mark.parametrize(
    ("formula", "options", "least_squares"),
    [
        ("y ~ x", {}, "y ~ x"),
        ("y ~ x", {"weights": "w"}, "y ~ x"),
        ("y ~ x + z", {}, "y ~ x + z"),
        ("shared ~ x", {"cluster": "firm"}, "shared ~ x"),
        ("shared ~ x", {"absorb": "firm"}, "shared ~ x + C(firm)"),
        ("shared ~ x + z", {"absorb": "firm", "cluster": "firm"}, "shared ~ x + z + C(firm)"),
    ],
)
def test_a_line_in_a_normal_x_is_nearly_least_squares(line, formula, options, least_squares):
    errors = {"cov_type": "HC1"}
    if "cluster" in options:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": line.firm}}
    ols = smf.wls(least_squares, line, weights=line.w ** ("weights" in options)).fit(**errors)
    found = margeff(formula, line, **options)
    assert abs(found.margeff[0] - ols.params["x"]) < 0.8 * ols.bse["x"]
    assert 0.95 < found.margeff_se[0] / ols.bse["x"] < 1.25


def test_a_control_that_follows_x_closely_costs_what_it_does_in_least_squares(line):
    line["z"] = line.x + (line.z - line.x) / 5
    ols = smf.ols("y ~ x + z", line).fit(cov_type="HC1")
    assert margeff("y ~ x + z", line).margeff_se == pytest.approx([ols.bse["x"]], rel=0.1)


def test_hac_scales_the_error_by_the_long_run_sd():
    rng = np.random.default_rng(4)
    x, shocks = stats.norm.ppf(np.linspace(0.001, 0.999, 5000)), rng.normal(size=5000)
    found = margeff("y ~ x", {"x": x, "y": signal.lfilter([1], [1, -0.6], shocks)}, vce="hac")
    assert 0.9 < found.margeff_se[0] / (1 / (1 - 0.6) / np.linalg.norm(x)) < 1.4


def test_few_clusters_leave_few_degrees_of_freedom(line):
    found = margeff("y ~ x", line, cluster=line.firm % 6)
    critical = np.ptp(found.conf_int()) / 2 / found.margeff_se[0]
    assert stats.t.ppf(0.975, 5) - 1e-9 <= critical < stats.t.ppf(0.975, 4)


def test_the_fit_s_own_choices_change_nothing(df):
    first = margeff("y ~ x", df).summary_frame()
    for options in ({"deriv": 2}, {"bwselect": "adaptive"}, {"eval": [3], "h": 9, "p": 0}):
        pd.testing.assert_frame_equal(margeff("y ~ x", df, **options).summary_frame(), first)


def test_units_carry_over(df):
    first, second = margeff("y ~ x", df, 0.05), margeff("I(7 - 3e8 * y) ~ I(x / 50 + 9)", df, 0.05)
    assert second.conf_int()[:, ::-1] == pytest.approx(-1.5e10 * first.conf_int(), rel=1e-6)


def test_dates_give_a_slope_per_period(df):
    df["day"] = pd.Timestamp("2001-01-01") + pd.to_timedelta(df.x * 365.25, "D")
    found = margeff("y ~ day", df, per="year")
    assert found.conf_int() == pytest.approx(margeff("y ~ x", df).conf_int(), rel=1e-4)
    assert "per year" in str(found.summary())


def test_the_table_the_interval_and_the_p_value_agree(df):
    found = pickle.loads(pickle.dumps(margeff("y ~ x", df, level=90)))
    assert np.abs(found.conf_int(found.pvalues[0])).min() < 1e-9
    frame = found.summary_frame()
    assert frame.loc["x", ["dy/dx", "Std. Err."]].tolist() == [*found.margeff, *found.margeff_se]
    assert frame.iloc[:, -2:].to_numpy() == pytest.approx(found.conf_int(0.1))
    assert "[0.05" in str(found)


def test_groups_have_their_own_rows_and_independent_ones_add_their_variances(line):
    found = margeff("y ~ x", line, by="arm")
    own = [margeff("y ~ x", line[line.arm == arm]) for arm in (0, 1)]
    values, errors = np.hstack([m.margeff for m in own]), np.hstack([m.margeff_se for m in own])
    assert found.margeff == pytest.approx([*values, values[1] - values[0]])
    assert found.margeff_se == pytest.approx([*errors, np.hypot(*errors)])
    assert found.summary_frame().index[-1] == "arm = 1 minus arm = 0"
    assert len(margeff("y ~ x", line, by=line.firm % 3).margeff) == 3 + 3
    assert len(margeff("y ~ x", line, by=line.firm % 5).margeff) == 5 + 4


def test_what_groups_share_through_their_clusters_cancels(line):
    line["y"] += line.x * np.random.default_rng(5).normal(size=100)[line.firm]
    ols = smf.ols("y ~ x * arm", line).fit(cov_type="cluster", cov_kwds={"groups": line.firm})
    errors = margeff("y ~ x", line, by="arm", cluster="firm").margeff_se
    assert errors[2] == pytest.approx(ols.bse["x:arm"], rel=0.25)
    assert errors[2] < 0.7 * np.hypot(*errors[:2])


def test_a_jump_and_the_trimmed_range_are_named():
    x = np.linspace(0, 10, 1001)
    y = 4 * (x > 6) + np.random.default_rng(6).normal(size=1001)
    text = " ".join(str(margeff("y ~ x", {"x": x, "y": y}, 0.1)).split())
    assert "x from 1 to 9" in text
    assert "jump near x = 6" in text


@pytest.mark.parametrize("trim", [-0.1, 0.5, 5, np.nan, "0.1", None, (0.1, 0.1)])
def test_a_bad_trim_is_refused(df, trim):
    with pytest.raises((TypeError, ValueError), match="trim must be the share"):
        margeff("y ~ x", df, trim)


def test_what_has_no_average_slope_says_so(df):
    with pytest.raises(ValueError, match="by="):
        margeff("y ~ x + x:z", df)
    with pytest.raises(TypeError, match="density"):
        lpinf.kdrobust("x", df, 5, by="arm").get_margeff()
    with pytest.warns(lpinf.EstimationWarning, match="single cluster"):
        assert np.isnan(margeff("y ~ x", df, cluster="arm", by="arm").margeff_se).all()


def test_a_heap_in_x_leaves_a_usable_slope_and_is_named():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 1000) * (np.arange(1000) >= 700)
    found = margeff("y ~ x", {"x": x, "y": x + rng.normal(0, 0.05, 1000)})
    assert abs(found.margeff[0] - 1) < 3 * found.margeff_se[0] < 0.5
    assert "70% of the rows have x = 0" in str(found)


def test_independent_groups_have_welch_s_degrees_of_freedom(df):
    found = margeff("y ~ x", df.head(90), by="arm")
    critical = np.ptp(found.conf_int(), axis=1) / 2 / found.margeff_se
    dof = [optimize.brentq(lambda d, c=c: stats.t.ppf(0.975, d) - c, 1, 1e6) for c in critical]
    variances = found.margeff_se[:2] ** 2
    assert dof[2] == pytest.approx(variances.sum() ** 2 / np.sum(variances**2 / dof[:2]))
