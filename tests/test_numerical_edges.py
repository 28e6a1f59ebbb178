"""Minimisers, bins and fits, in the corners that ordinary data seldom reach."""

import dense
import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import quiet, with_warnings
from probe import Probe
from scipy import linalg, optimize

import lpinf
from lpinf.bandwidth.error_curve import largest_within
from lpinf.bandwidth.stage import Stage
from lpinf.coverage.bins import BinnedWindows
from lpinf.smoothing import routes
from lpinf.smoothing.kernels import EPANECHNIKOV
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import find_span


@pytest.mark.parametrize(("degree", "power"), [(0, 0), (2, 0), (2, 2), (5, 3)])
def test_a_stage_with_two_terms_takes_its_first_local_minimum(degree, power):
    rng, count = np.random.default_rng(0), 400
    bias, root = 10 ** rng.uniform(-2, 2, count), rng.uniform(-0.5, 1.5, count)
    penalty = bias**2 * 10 ** rng.uniform(-5, -1, count)
    variance = bias**2 * abs(root) ** (2 * degree + 3) * 10 ** rng.uniform(-6, -0.5, count)
    h = np.geomspace(1e-6, 1, 7000)[:, None]
    mse = h ** (2 * (degree + 1 - power)) * ((bias - h * bias / root) ** 2 + penalty)
    rising = np.diff(mse + variance / h ** (2 * power + 1), axis=0, append=np.inf) > 0
    assert (np.diff(rising, axis=0).sum(axis=0) == 3).sum() > 20, "some have two minima"
    stage = Stage(degree, power, 3.0, variance, bias, penalty, -bias / root)
    found = stage.bandwidth(np.zeros(count))
    np.testing.assert_allclose(found, 3 * h[rising.argmax(axis=0), 0], rtol=0.002)


def test_a_stage_without_bias_takes_the_widest_window_and_without_noise_the_default():
    stage = Stage(1, 0, 1.0, np.array([0.5, 0, np.nan, 0.5]), np.array([0, 0, 1, 0.5]))
    expected = [np.inf, 0.3, 0.3, 0.5**0.2]
    np.testing.assert_allclose(stage.bandwidth(np.full(4, 0.3)), expected)


@pytest.mark.parametrize("tolerance", [1e-6, 0.01])
def test_the_search_along_an_error_curve_is_a_fine_one(tolerance):
    rng, h = np.random.default_rng(0), np.geomspace(0.1, 1, 8)[:, None] * np.ones(100)
    errors = np.exp(np.cumsum(rng.normal(0.5, 0.8, (2, *h.shape)), axis=1) - 6)
    small, large = errors[0, ::-1], errors[1]
    found = largest_within(tolerance, h, small, large)
    fine = np.linspace(0, 7, 7001)
    for column in range(100):
        falling = [small[i:, column].max() for i in range(8)]
        rising = [large[: i + 1, column].max() for i in range(8)]
        total = sum(np.exp(np.interp(fine, range(8), np.log(part))) for part in (falling, rising))
        best = fine[total <= total.min() + tolerance].max()
        assert found[column] == pytest.approx(0.1 * 10 ** (best / 7), rel=1e-3)


@pytest.mark.parametrize("n_bins", [128, 2048])
def test_bins_hold_their_rows_and_none_is_crowded_or_wide(n_bins):
    rng = np.random.default_rng(0)
    x, w = np.sort(rng.lognormal(size=20_000)), rng.uniform(0.1, 3, 20_000)
    sample, points, h = Sample.from_sorted(x, None, w), np.array([3.0, 1]), np.array([4.0, 0.5])
    span = find_span(sample, EPANECHNIKOV, points, h)
    windows = BinnedWindows(sample, EPANECHNIKOV, np.arange(2), points, span, [h], n_bins)
    for k, c in enumerate(points):
        inside, used = np.flatnonzero(abs(x - c) < h[k]), windows.is_row[k]
        bins = np.split(inside, windows.edges[k, 1:][used][:-1] - inside[0])
        means = [np.average(x[rows], weights=w[rows]) for rows in bins]
        np.testing.assert_allclose(windows.distance[k, used] + c, means)
        squares = [np.sum((w[rows] / w.mean()) ** 2) for rows in bins]
        np.testing.assert_allclose(windows.mass(2)[k, used], squares)
        assert max(map(len, bins)) <= 2 * len(inside) / n_bins + 1
        assert max(np.ptp(x[rows]) for rows in bins) <= 2 * np.ptp(x[inside]) / n_bins
        # The rows at the ends may carry much of the weight.
        assert [len(rows) for rows in bins[:4] + bins[-4:]] == [1] * 8


def test_a_window_is_binned_only_beyond_512_values(monkeypatch):
    x = np.arange(600.0)
    data = {"x": x, "y": np.sin(x / 50) + np.random.default_rng(0).normal(size=600)}

    def errors():
        probe = Probe(256.25)
        # The first window holds 512 values, and the second 513.
        lpinf.lpbwselect("y ~ x", data, [299.5, 300], bwselect=probe)
        return np.array([probe.error, probe.bias.mean])

    binned = errors()
    monkeypatch.setattr("lpinf.coverage.bins.MOST_UNBINNED", 600)
    exact = errors()
    np.testing.assert_allclose(binned[:, 0], exact[:, 0], rtol=1e-10)
    np.testing.assert_allclose(binned[:, 1], exact[:, 1], rtol=0.02)
    assert (abs(binned[:, 1] / exact[:, 1] - 1) > 1e-8).all()


def test_a_window_of_light_rows_is_fitted_as_any_other(df):
    light = df.w * np.where(df.x < 5, 1e-20, 1)
    found = lpinf.lprobust("y ~ x", df, 2, h=2, weights=light)
    value, variance, _ = dense.estimate(
        df.x.to_numpy(), df.y.to_numpy(), [2], 2, 2, "rbc", weights=df.w.to_numpy()
    )
    np.testing.assert_allclose([found.params, found.bse**2], [value, variance[0]])


@quiet
def test_no_correction_comes_from_too_few_values_within_b(df):
    df = df.assign(x=df.x.round())
    frame = lpinf.lprobust("y ~ x", df, [4.5, 5], h=4, b=1.2, bwcheck=None).to_frame()
    assert frame.tau_us.notna().all()
    assert frame.tau_bc.isna().tolist() == [True, False]


def test_a_kernel_on_another_support_is_another_kernel(df):
    wide = lpinf.Kernel("wide", lambda u: np.full_like(u, 0.5), support=2.0)
    with pytest.raises(ValueError, match="'epa' or 'uni'"):
        lpinf.kdrobust("z", df, kernel=wide)


def test_predictions_carry_each_rows_own_controls(df):
    res = lpinf.lprobust("y ~ x + z", df, 5, h=1e3, kernel="uni", centering="us")
    expected = smf.ols("y ~ x + z", df).fit().predict(df.head())
    np.testing.assert_allclose(res.get_prediction(df.head()).predicted_mean, expected)


@quiet
@pytest.mark.parametrize(("heavy", "outside"), [(1e9, 1), (1e13, 1), (1e13, 1e28)])
def test_block_sums_give_way_where_one_weight_swamps_its_block(heavy, outside, monkeypatch):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 4000)
    data = {"x": x, "y": np.sin(3 * x) + rng.normal(size=4000), "w": np.ones(4000)}
    data["w"][[2100, -1]] = heavy, outside

    def predictions():
        return lpinf.lprobust("y ~ x", data, 0.5, h=0.4, weights="w").predict([0.3, 0.4, 0.55])

    by_blocks = predictions()
    monkeypatch.setattr(routes, "MIN_ROWS_FOR_BLOCKS", 10**9)
    np.testing.assert_allclose(by_blocks, predictions(), rtol=1e-9)


@pytest.mark.parametrize("deriv", [0, 1, 3])
@pytest.mark.parametrize(("factor", "warned"), [(29.5, False), (30.5, True)])
def test_a_point_in_a_gap_is_flagged_where_noise_grows_thirtyfold(deriv, factor, warned):
    """The yardstick is one row's worth of data spread evenly from the point to the farthest row."""

    def near(gap):
        return 2 * np.linspace(gap, 1, 40)

    def amplification(gap):
        w = dense.fit(near(gap) / 2, 0, 1, 4, "uni", 1.0).beta[deriv]
        return np.sqrt(w @ w / linalg.invhilbert(5)[deriv, deriv])

    x = np.r_[-50, near(optimize.brentq(lambda gap: amplification(gap) - factor, 0, 0.9))]
    data = {"x": x, "y": np.r_[1e6, np.random.default_rng(0).normal(size=40)]}
    options = {"h": 3, "p": 3, "deriv": deriv, "kernel": "uni"}
    _, caught = with_warnings(lpinf.lprobust, "y ~ x", data, 0, **options)
    assert [w.category for w in caught] == [lpinf.ExtrapolationWarning] * warned


def test_a_covariance_may_allow_block_sums_for_low_degrees_alone():
    class LinesOnly(lpinf.covariance.HC0):
        def common_factor(self, nobs, n_params):
            return 1.0 if n_params <= 2 else None

    x, y = np.random.default_rng(0).uniform(size=(2, 900))
    found = lpinf.lprobust("y ~ x", {"x": x, "y": y}, 0.5, h=0.6, vce=LinesOnly())
    _, variance, _ = dense.estimate(x, y, [0.5], 0.6, 0.6, "rbc", vce="hc0")
    np.testing.assert_allclose(found.bse**2, variance[0])


@quiet
def test_many_empty_windows_beside_a_full_one(df):
    points = np.r_[5, np.linspace(30, 40, 400)]
    found = lpinf.lprobust("y ~ x", df, points, h=6, bwcheck=None).params
    value, _, _ = dense.estimate(df.x.to_numpy(), df.y.to_numpy(), [5], 6, 6, "rbc")
    np.testing.assert_allclose(found, np.r_[value, np.full(400, np.nan)])


@quiet
def test_a_bandwidth_below_rounding_takes_the_rows_at_the_point(df):
    df = df.assign(x=df.x.round())
    frame = lpinf.lprobust("y ~ x", df, 5, p=0, h=1e-18, bwcheck=None).to_frame()
    assert frame.N.item() == np.sum(df.x == 5)
    assert frame.tau_us.item() == pytest.approx(df.y[df.x == 5].mean())


def test_neighbours_on_a_grid_stay_tied_under_the_most_rounding():
    grid, y = 1.5e6 + np.arange(1200.0), np.random.default_rng(0).normal(size=1200)
    x = grid + np.resize([1, 0, -1, 0, 2, 0, 0, 0, 0, 0], 1200) * np.spacing(grid)
    found = lpinf.lprobust("y ~ x", {"x": x, "y": y}, grid[600], h=50.5)
    _, variance, _ = dense.estimate(grid, y, [grid[600]], 50.5, 50.5, "rbc")
    np.testing.assert_allclose(found.bse**2, variance[0])


@quiet
def test_noise_free_y_with_a_control_has_no_covariance_at_all(df):
    res = lpinf.lprobust("y ~ x + z", df.assign(y=df.x / 3 + df.z / 7), [2, 5], h=2)
    assert (res.cov_params() == 0).all(axis=None)
