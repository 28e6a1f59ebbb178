"""Errors that are serially correlated along x."""

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import SELECTORS, assert_same, one_warning, quiet
from scipy import signal

import lpinf
from lpinf.covariance import HAC
from lpinf.covariance.serial import choose_filter
from lpinf.coverage.dependence import estimate_dependence, slow_variance
from lpinf.coverage.noise import estimate_noise
from lpinf.smoothing.sample import Sample

WIDE = {"h": 1e5, "kernel": "uni", "centering": "us"}


def series(n, correlation=0.5, seed=0):
    rng = np.random.default_rng(seed)
    error, z = signal.lfilter([1], [1, -correlation], rng.normal(size=(2, n)))
    x = np.arange(n) / n
    return pd.DataFrame({"x": x, "y": np.sin(6 * x) + error, "z": z, "w": rng.uniform(1, 3, n)})


def bartlett(steps, lags):
    return np.maximum(1 - np.abs(steps[:, None] - steps) / (lags + 1), 0)


@pytest.mark.parametrize("lags", [0, 1, 7])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z"])
def test_a_very_wide_kernel_gives_newey_west(formula, lags):
    df = series(300)
    wls = smf.wls(formula, df, weights=df.w).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": True}
    )
    shuffled = df.sample(frac=1, random_state=0)
    res = lpinf.lprobust(formula, shuffled, 0.5, deriv=1, p=1, weights="w", vce=HAC(lags), **WIDE)
    assert res.bse.item() == pytest.approx(wls.bse["x"])
    assert res.cov_params().iloc[0, 0] == pytest.approx(wls.bse["x"] ** 2)
    if "z" in formula:
        assert res.controls.bse["z"] == pytest.approx(wls.bse["z"])


def test_rows_that_share_an_x_give_driscoll_kraay():
    df = series(300).assign(x=np.arange(300) // 5)
    options = {"time": df.x.to_numpy(), "maxlags": 3, "use_correction": False}
    ols = smf.ols("y ~ x", df).fit(cov_type="hac-groupsum", cov_kwds=options)
    res = lpinf.lprobust("y ~ x", df, 30, deriv=1, p=1, vce=HAC(3), **WIDE)
    assert res.bse.item() == pytest.approx(ols.bse["x"] * np.sqrt(60 / 58))


@pytest.mark.parametrize("lags", [None, 4])
def test_local_covariances_are_those_of_dense_matrices(lags):
    df, points = series(200), [0, 0.4, 0.5]
    x, y = df.x.to_numpy(), df.y.to_numpy()
    r, used = choose_filter(Sample.from_sorted(x, y)) if lags is None else (0, lags)
    whiten = (np.eye(201, 200) - r * np.eye(201, 200, -1)) / (1 - r)
    scores = np.zeros((3, 200))
    for row, c in enumerate(points):
        inside, parts = dense.estimator(x, c, 0.211, 0.333, vce="hc1")
        weights, matrix = parts["rbc"]
        scores[row, inside] = weights * (matrix @ y[inside])
    expected = scores @ whiten.T @ bartlett(np.arange(201), used) @ whiten @ scores.T
    res = lpinf.lprobust("y ~ x", df, points, h=0.211, b=0.333, vce=HAC(lags))
    np.testing.assert_allclose(res.cov_params(), expected)
    np.testing.assert_allclose(res.bse**2, np.diag(expected))


def test_degrees_of_freedom_are_those_of_the_quadratic_form():
    # Residuals from neighbours are equally large everywhere, so the noise model is flat.
    x = np.arange(600.0)
    res = lpinf.lprobust("y ~ x", {"x": x, "y": (-1) ** x}, 300, h=40.5, vce=HAC(5))
    inside, parts = dense.estimator(x, 300, 40.5, 40.5, vce="hc1")
    scores = parts["rbc"][0][:, None] * parts["rbc"][1]
    form = scores.T @ bartlett(x[inside], 5) @ scores
    expected = np.trace(form) ** 2 / np.sum(form**2)
    assert res.coverage_error().dof.item() == pytest.approx(expected, rel=0.01)


def test_a_controls_error_is_filtered_like_the_curves():
    res = lpinf.lprobust("y ~ x + z", series(300), [0.1, 0.5], h=0.2, vce="hac")
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)


@pytest.mark.parametrize("correlation", [-0.4, 0, 0.5, 0.8])
def test_the_filter_finds_the_correlation_beneath_a_curve(correlation):
    frames = [series(500, correlation, seed) for seed in range(40)]
    found = [choose_filter(Sample.from_sorted(f.x.to_numpy(), f.y.to_numpy()))[0] for f in frames]
    assert np.mean(found) == pytest.approx(correlation, abs=0.025)


def test_what_one_lag_leaves_gets_more_lags():
    df = series(3000, 0.9)
    noisy = df.y.to_numpy() + 2 * np.random.default_rng(1).normal(size=3000)
    plain, mixed = (
        choose_filter(Sample.from_sorted(df.x.to_numpy(), y))[1] for y in (df.y.to_numpy(), noisy)
    )
    assert plain < 10 < mixed


def test_standard_errors_are_those_of_the_long_run():
    # The long-run sd of an AR(1) is its innovations' over 1 - r.
    df, points = series(20_000), [0.2, 0.5, 0.8]
    kernel = lambda u: 15 / 32 * (3 - 10 * u**2 + 7 * u**4)  # noqa: E731
    true = 2 * np.sqrt(np.mean(kernel(np.linspace(-1, 1, 4001)) ** 2) * 2 / (20_000 * 0.2))
    res = lpinf.lprobust("y ~ x", df, points, h=0.2, vce="hac")
    np.testing.assert_allclose(res.bse, true, rtol=0.08)


def test_plug_in_selectors_use_the_long_run_variance():
    df = series(4000)
    robust, plain = (
        lpinf.lpbwselect("y ~ x", df, 0.5, bwselect="imse-dpi", vce=vce).to_frame()
        for vce in ("hac", "hc1")
    )
    # It is (1 + r) / (1 - r) times the variance.
    assert (robust.variance_constant / plain.variance_constant).item() == pytest.approx(3, rel=0.2)


@quiet
@pytest.mark.parametrize("bwselect", SELECTORS)
def test_the_order_of_rows_does_not_matter(bwselect):
    df = series(400).assign(x=np.arange(400) // 2)
    frames = df, df.sample(frac=1, random_state=0)
    assert_same(*(lpinf.lprobust("y ~ x", f, 90, vce="hac", bwselect=bwselect) for f in frames))


def test_clusters_replace_hac():
    df = series(300).assign(g=np.arange(300) // 10)
    options = {"cluster": "g", "vce": "hac", "h": 0.4}
    assert one_warning(lpinf.ArgumentWarning, "'hac'", "y ~ x", df, 0.5, **options).vce == "CR1"


@pytest.mark.parametrize("lags", [-1, 1.5, "4", 100])
def test_bad_lags_are_refused(lags):
    with pytest.raises((TypeError, ValueError), match="lags"):
        lpinf.lprobust("y ~ x", series(100), vce=HAC(lags))


def test_two_series_on_the_same_dates_share_their_shocks():
    one = series(150)
    two = one.assign(y=one.y + series(150, seed=1).y / 3)
    both = pd.concat([one.assign(arm=1), two.assign(arm=0)], ignore_index=True)
    groups = lpinf.lprobust("y ~ x", both, 0.5, deriv=1, p=1, by="arm", vce=HAC(4), **WIDE)
    options = {"maxlags": 4, "use_correction": True}
    gap = smf.ols("y ~ x", one.assign(y=one.y - two.y)).fit(cov_type="HAC", cov_kwds=options)
    assert groups.difference(1, 0).bse.item() == pytest.approx(gap.bse["x"])


def test_groups_that_take_turns_share_their_shocks():
    df = series(300, 0.9).assign(arm=np.arange(300) % 2)
    groups = lpinf.lprobust("y ~ x", df, 0.5, deriv=1, p=1, by="arm", vce=HAC(4), **WIDE)
    options = {"maxlags": 9, "use_correction": True}
    ols = smf.ols("y ~ x * arm", df).fit(cov_type="HAC", cov_kwds=options)
    assert groups.difference(1, 0).bse.item() == pytest.approx(ols.bse["x:arm"])


@pytest.mark.parametrize(
    ("correlation", "options", "words"),
    [
        (0.5, {}, "too small. Try vce='hac'"),
        (-0.5, {"vce": "hc3"}, "too large. Try vce='hac'"),
        (0.0, {}, None),
        (0.5, {"vce": "hac"}, None),
        (0.5, {"cluster": np.arange(600) // 20}, None),
    ],
)
def test_serial_correlation_that_is_ignored_is_named(correlation, options, words):
    text = (
        lpinf.lprobust("y ~ x", series(600, correlation), 0.5, **options).summary().extra_txt or ""
    )
    assert words in text if words else "serial" not in text


def test_bends_and_jumps_are_not_serial_correlation():
    df = series(1000, 0)
    df["y"] += 30 * np.sin(12 * df.x) + 20 * (df.x > 0.31)
    assert "serial" not in lpinf.lprobust("y ~ x", df, 0.5, h=0.5).summary().as_text()


def test_hac_warns_when_time_is_the_order_of_the_rows_and_not_x():
    x, y = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2, 400)))
    with pytest.warns(lpinf.EstimationWarning, match="in the order of the rows"):
        lpinf.lprobust("y ~ x", {"x": x, "y": y}, 0, vce="hac")
    # A panel that is stacked by unit steps through x.
    lpinf.lprobust("y ~ x", {"x": np.arange(400) % 100, "y": y}, 50, h=30, vce="hac")


@pytest.mark.parametrize("rows", [1, 8])
@pytest.mark.parametrize("r", [0, 0.5, 0.8])
def test_the_noise_model_has_the_long_run_variance_of_an_autoregression(r, rows):
    rng, t = np.random.default_rng(1), np.arange(3000 * rows) // rows
    y = signal.lfilter([1], [1, -r], rng.normal(size=3000))[t] + rng.normal(size=len(t))
    sample = Sample.from_sorted(t.astype(float), y)
    expected = (1 + rows / (1 - r) ** 2) / estimate_noise(sample).scale ** 2
    assert estimate_dependence(sample, True, True).variance_factor == pytest.approx(
        expected, rel=0.35
    )
    assert slow_variance(sample) == pytest.approx(expected, rel=0.25)


def test_lags_follow_newey_and_wests_rule():
    # An echo after six steps has s_1 / s_0 = 6 / 2. The rule is for a series of 4,096 steps.
    shocks = np.random.default_rng(0).normal(size=200_006)
    sample = Sample.from_sorted(np.arange(200_000.0), shocks[6:] + shocks[:-6])
    assert choose_filter(sample)[1] == pytest.approx(1.1447 * (4096 * 3**2) ** (1 / 3), rel=0.07)


@pytest.mark.parametrize("of_errors", [-0.7, 0.8])
@pytest.mark.parametrize("of_control", [-0.7, 0, 0.8])
def test_a_control_has_the_long_run_variance_of_its_own_scores(of_errors, of_control):
    df = series(4000, of_errors).assign(z=series(4000, of_control, seed=1).z)
    res = lpinf.lprobust("y ~ x + z", df, 0.5, h=0.2, vce="hac")
    product, ratio = of_errors * of_control, (1 - of_control**2) / (1 - of_errors**2)
    expected = np.sqrt(ratio * (1 + product) / (1 - product) / 4000)
    assert res.controls.bse.item() == pytest.approx(expected, rel=0.15)


def test_more_lags_than_a_window_has_dates_are_named():
    options = {"h": 0.05, "vce": HAC(100)}
    one_warning(lpinf.EstimationWarning, "lags", "y ~ x", series(400), 0.5, **options)


def test_hac_on_twelve_dates_says_that_they_are_too_few():
    df = series(240).assign(x=np.repeat(range(12), 20))
    words = "only 12 distinct values"
    res = one_warning(lpinf.EstimationWarning, words, "y ~ x", df, 6, h=5, vce="hac")
    assert "autocorrelation of" not in res.summary().extra_txt
