"""Minimisers, bins and fits, in the corners that ordinary data seldom reach."""

import dense
import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import quiet
from probe import Probe

import lpinf
from lpinf.bandwidth.error_curve import ErrorCurve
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
    found = ErrorCurve.monotone(h, small, large).largest_within(tolerance)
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
@pytest.mark.parametrize("heavy", [1e9, 1e13])
def test_block_sums_give_way_where_one_weight_swamps_its_block(heavy, monkeypatch):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 4000)
    data = {"x": x, "y": np.sin(3 * x) + rng.normal(size=4000), "w": np.ones(4000)}
    data["w"][2100] = heavy

    def predictions():
        return lpinf.lprobust("y ~ x", data, 0.5, h=0.4, weights="w").predict([0.3, 0.5, 0.7])

    by_blocks = predictions()
    monkeypatch.setattr(routes, "MIN_ROWS_FOR_BLOCKS", 10**9)
    np.testing.assert_allclose(by_blocks, predictions(), rtol=1e-9)
