"""bwselect="adaptive", the variance that it weighs, and its grid."""

import dense
import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, quiet

import lpinf
from lpinf.simulation import paper_design, simulate


def h_of(data, points, **options):
    return lpinf.lpbwselect("y ~ x", data, points, bwselect="adaptive", **options).to_frame().h


def test_its_defaults_and_their_overrides(df):
    res = lpinf.lprobust("y ~ x", df, bwselect="adaptive")
    quantiles = lpinf.lprobust("y ~ x", df, grid="quantiles")
    assert (res.interval, res.use_t, quantiles.interval) == ("calibrated", True, "plain")
    assert res.params.index.equals(quantiles.params.index)
    res = lpinf.lprobust(
        "y ~ x", df, bwselect="adaptive", interval="plain", grid="range", use_t=False
    )
    np.testing.assert_allclose(res.params.index, np.linspace(df.x.min(), df.x.max(), 30))
    np.testing.assert_allclose(res.conf_int()[1], res.params + 1.959964 * res.bse)
    assert res.bandwidth_report("all").to_frame().selector.iloc[-1] == "adaptive"
    with pytest.warns(lpinf.ArgumentWarning, match="grid was ignored"):
        lpinf.lprobust("y ~ x", df, POINTS, grid="quantiles")


@pytest.mark.parametrize("deriv", [0, 1])
def test_h_is_smooth_and_ignores_the_other_points(df, deriv):
    points = np.linspace(df.x.min(), df.x.max(), 401)
    h = h_of(df, points, deriv=deriv).to_numpy()
    assert np.abs(np.diff(np.log(h), 2)).max() < 1e-3
    np.testing.assert_allclose(h_of(df, points[[300, 7]], deriv=deriv), h[[300, 7]], rtol=1e-12)


def test_h_is_near_that_of_least_true_error():
    rng, n = np.random.default_rng(0), 20_000
    x = rng.uniform(-1, 1, n)
    found = h_of({"x": x, "y": np.cos(8 * x) + rng.normal(size=n)}, [0.0]).item()
    # The corrected fit has this kernel, of roughness 5 / 4; the shown bias counts 2 x 4 times.
    u, h = np.linspace(-1, 1, 2001), np.linspace(0.05, 0.5, 200)
    kernel = 15 / 32 * (3 - 10 * u**2 + 7 * u**4)
    bias = np.cos(8 * h[:, None] * u) @ kernel / 1000 - 1
    assert found == pytest.approx(h[np.argmin(1.25 / (n * h / 2) + 8 * bias**2)], rel=0.2)


def test_h_narrows_where_the_curve_bends_and_widens_on_a_line():
    rng = np.random.default_rng(1)
    x, noise = rng.uniform(0, 1, 3000), rng.normal(size=3000) / 4
    bent = h_of({"x": x, "y": np.sin(20 * x) * np.exp(-8 * x) + noise}, [0.1, 0.8])
    assert bent[0] < 0.7 * bent[1]
    assert h_of({"x": x, "y": x + noise}, [0.5]).item() > 0.3


@pytest.mark.parametrize("kind", ["plain", "weights", "clusters", "ties", "binned"])
def test_a_few_huge_errors_do_not_pass_for_a_feature(kind):
    rng, n = np.random.default_rng(0), 40_000 if kind == "binned" else 3000
    x, cluster = rng.lognormal(0, 0.5, n), rng.integers(0, 50, n)
    x = x.round(2) if kind == "ties" else x
    y = x + rng.normal(size=n) + rng.normal(size=50)[cluster] / 2 * (kind == "clusters")
    y[np.argsort(x)[[-3, -12, n // 5, n // 2, 3 * n // 4]]] += [25, -25, 40, -40, 40]
    options = {"weights": {"weights": rng.uniform(1, 3, n)}, "clusters": {"cluster": cluster}}
    # The curve is a line, so the best window holds all the rows.
    assert h_of({"x": x, "y": y}, [1.0], deriv=1, **options.get(kind, {})).item() > np.ptp(x) / 4


def test_a_narrow_spike_is_seen_beside_an_outlier():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 4000)
    y = 3 * np.exp(-0.5 * (x / 0.04) ** 2) + rng.normal(size=4000)
    y[np.abs(x - 0.6).argmin()] += 15
    res = lpinf.lprobust("y ~ x", {"x": x, "y": y}, [0.0], bwselect="adaptive")
    assert res.params.item() == pytest.approx(3, rel=0.2)


def test_it_covers_the_papers_curve():
    methods = {deriv: {"deriv": deriv} for deriv in (0, 1)}
    table = simulate(paper_design(), 500, 40, methods=methods, bwselect="adaptive")
    assert (table.groupby("deriv").coverage.mean() > 0.93).all()
    assert table.length[table.deriv == 0].mean() < 0.9


class SdOfEstimate:
    def select(self, problem):
        h = np.full(len(problem.points), 0.5)
        self.sd = problem.bias(h).sd_of_estimate
        return h


@pytest.mark.parametrize("kind", ["scattered", "local", "one x each", "sampling", "cell sizes"])
def test_the_variance_that_it_weighs_is_the_true_one(kind):
    rng, n, count = np.random.default_rng(2), 6000, 300
    x, weights = np.sort(rng.uniform(-1, 1, n)), np.ones(n)
    cluster = {"scattered": rng.integers(0, count, n)}.get(kind, np.arange(n) * count // n)
    x = x + rng.normal(size=n) / 20 if kind == "local" else x
    x = np.linspace(-1, 1, count)[cluster] if kind == "one x each" else x
    if kind in ("sampling", "cell sizes"):
        cluster, weights = np.arange(n), rng.lognormal(0, 1, n)
    own = 1 / weights if kind == "cell sizes" else np.ones(n)
    y = np.sin(2 * x) + rng.normal(size=n) * own**0.5 + rng.normal(size=n)[cluster] * (weights == 1)
    probe = SdOfEstimate()
    lpinf.lpbwselect("y ~ x", {"x": x, "y": y}, 0, bwselect=probe, cluster=cluster, weights=weights)
    w = dense.fit(x, 0, 0.5, 2, "epa", weights).beta[0]
    variance = w**2 @ own + np.sum(np.bincount(cluster, w * (weights == 1)) ** 2)
    assert probe.sd.item() == pytest.approx(variance**0.5, rel=0.15)


def test_dates_groups_and_controls_change_nothing_else(df):
    days = df.assign(x=(100 * df.x).round())
    dated = days.assign(x=pd.Timestamp("2020") + pd.to_timedelta(days.x, "D"))
    res = lpinf.lprobust("y ~ x + z", dated, bwselect="adaptive", deriv=1, by="arm")["b"]
    points = (res.params.index - pd.Timestamp("2020")).days
    assert (res.params.index == res.params.index.normalize()).all()
    expected = lpinf.lprobust(
        "y ~ x + z", days[df.arm == "b"], points, bwselect="adaptive", deriv=1
    )
    np.testing.assert_allclose(res.conf_int(), expected.conf_int(), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"cluster": "g", "weights": "w"}, {"deriv": 1}], ids=str)
def test_intervals_follow_the_units(df, options):
    before = lpinf.lprobust("y ~ x", df, POINTS, bwselect="adaptive", **options).conf_int()
    moved, at = df.assign(x=2000 + df.x / 50, y=-1e6 * df.y), 2000 + np.array(POINTS) / 50
    after = lpinf.lprobust("y ~ x", moved[::-1], at, bwselect="adaptive", **options).conf_int()
    np.testing.assert_allclose(
        after[[1, 0]] / -1e6 / 50 ** options.get("deriv", 0), before, rtol=1e-5
    )


X = {
    "incomes": lambda rng: rng.lognormal(10, 1, 2000),
    "tiny": lambda rng: 1e-9 * rng.normal(size=300),
    "ages": lambda rng: rng.integers(18, 66, 900) + 0.0,
    "a spike": lambda rng: rng.exponential(size=900) * (rng.uniform(size=900) < 0.4),
    "few rows": lambda rng: rng.uniform(size=33),
}


@quiet
@pytest.mark.parametrize("kind", X)
@pytest.mark.parametrize("neval", [1, 2, 5, 30])
def test_the_grid_of_quantiles_has_distinct_round_points_among_the_data(kind, neval):
    rng = np.random.default_rng(4)
    x = X[kind](rng)
    data = {"x": x, "y": rng.normal(size=len(x))}
    points = lpinf.lprobust("y ~ x", data, neval=neval, grid="quantiles").params.index.to_numpy()
    assert len(points) == neval
    assert (np.diff(points) > 0).all()
    assert x.min() <= points[0] <= points[-1] <= x.max()
    digits = 4 if kind == "few rows" else 3
    assert all(float(f"{point:.{digits}g}") == point for point in points)
    if kind in ("incomes", "tiny") and neval > 2:
        shares = np.mean(x <= points[:, None], axis=1)
        np.testing.assert_allclose(shares, np.linspace(0.01, 0.99, neval), atol=0.7 / (neval - 1))
        assert 0.002 < shares[0] < 0.03
        assert 0.97 < shares[-1] < 0.998
    assert kind != "a spike" or neval < 30 or points[2] > np.quantile(x[x > 0], 0.03)
    assert kind != "ages" or np.isin(points, x).all()


@quiet
def test_a_coarse_x_is_its_own_grid(df):
    res = lpinf.lprobust("y ~ I(x // 1 + 0.123)", df, grid="quantiles")
    np.testing.assert_allclose(res.params.index, np.arange(10) + 0.123)
