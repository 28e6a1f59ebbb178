"""Estimates and covariances against a dense version and against statsmodels."""

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import COVARIANCES, KERNELS, POINTS, assert_same, covariance_options, quiet

import lpinf
from lpinf.estimation import scores


@quiet
@pytest.mark.parametrize("vce", COVARIANCES)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("seed", range(3))
def test_dense_version(df, kernel, vce, seed):
    rng = np.random.default_rng([seed, COVARIANCES.index(vce), KERNELS.index(kernel)])
    df = df.head(160).assign(x=lambda d: d.x if seed else (4 * d.x).round() / 4)
    p = int(rng.integers(0, 4))
    shared = {"p": p, "deriv": int(rng.integers(0, p + 1)), "kernel": kernel, "vce": vce}
    h, b = rng.uniform(2, 4, 2)
    groups = df.g.to_numpy() if vce.startswith("cr") else None
    weights, matches = df.w.to_numpy() if seed != 1 else None, int(rng.integers(1, 6))
    res = lpinf.lprobust(
        "y ~ x", df, POINTS, h=h, b=b, weights=weights, cluster=groups, nnmatch=matches, **shared
    )
    for centering in ("us", "rbc"):
        values, covariance, sizes = dense.estimate(
            df.x.to_numpy(),
            df.y.to_numpy(),
            POINTS,
            h,
            b,
            centering,
            groups,
            weights=weights,
            matches=matches,
            **shared,
        )
        found = getattr(res, centering)
        np.testing.assert_allclose(found.params, values, rtol=1e-8)
        np.testing.assert_allclose(found.bse**2, np.diag(covariance), rtol=1e-8)
        np.testing.assert_allclose(found.cov_params(), covariance, rtol=1e-7, atol=1e-14)
        assert found.to_frame().N.tolist() == sizes


@pytest.mark.parametrize("vce", ["hc0", "hc1", "hc2", "hc3", "cr1"])
@pytest.mark.parametrize(("p", "deriv"), [(0, 0), (1, 0), (2, 1), (3, 2)])
def test_statsmodels_wls(df, vce, p, deriv):
    res = lpinf.lprobust(
        "y ~ x", df, 4.0, h=2.5, p=p, deriv=deriv, weights="w", **covariance_options(vce)
    )
    near = df[abs(df.x - 4) < 2.5]
    weights = near.w * (1 - ((near.x - 4) / 2.5) ** 2)
    kind = (
        {"cov_type": "cluster", "cov_kwds": {"groups": near.g}}
        if vce == "cr1"
        else {"cov_type": vce.upper()}
    )
    for found, degree in ((res.us, p), (res.rbc, p + 1)):
        design = np.vander(near.x - 4, degree + 1, increasing=True)
        # OLS on scaled rows: statsmodels' WLS has taken its leverage differently between versions.
        root = np.sqrt(weights.to_numpy())
        fits = [sm.OLS(near.y.to_numpy() * root, design * root[:, None]).fit(**kind)]
        if vce not in ("hc2", "hc3"):
            fits.append(sm.WLS(near.y.to_numpy(), design, weights.to_numpy()).fit(**kind))
        for wls in fits:
            assert found.params.item() == pytest.approx(max(deriv, 1) * wls.params[deriv], rel=1e-9)
            assert found.bse.item() == pytest.approx(max(deriv, 1) * wls.bse[deriv], rel=1e-9)


@quiet
@pytest.mark.parametrize("vce", ["cr1", "cr2", "cr3"])
def test_many_small_clusters(vce):
    rng = np.random.default_rng(3)
    x, y, g = rng.uniform(0, 10, 1500), rng.normal(size=1500), rng.integers(0, 1200, 1500)
    for h in (0.3, 20):
        res = lpinf.LocalPolyUS(y, x, p=0, cluster=g).fit([5.0], h=h, vce=vce)
        _, covariance, _ = dense.estimate(x, y, [5.0], h, h, "us", g, p=0, vce=vce)
        np.testing.assert_allclose(res.bse**2, covariance[0], rtol=1e-10)


@pytest.mark.parametrize("vce", ["cr2", "cr3"])
def test_singular_cluster_takes_the_pseudo_inverse(vce):
    rng = np.random.default_rng(0)
    x, g = np.repeat([0.0, 1, 2], 20), np.r_[np.zeros(20), rng.integers(1, 9, 40)]
    y = rng.normal(size=60)
    with pytest.warns(lpinf.EstimationWarning, match="pseudo-inverse"):
        res = lpinf.LocalPolyRBC(y, x, cluster=g).fit([0.5], h=3, vce=vce, masspoints="off")
    _, covariance, _ = dense.estimate(x, y, [0.5], 3, 3, "rbc", g, vce=vce)
    np.testing.assert_allclose(res.bse**2, covariance[0], rtol=1e-8)


@pytest.mark.parametrize("cluster", [None, "g"])
def test_covariance_in_many_blocks(df, cluster, monkeypatch):
    monkeypatch.setattr(scores, "BLOCK_VALUES", 200)
    points = np.random.default_rng(0).uniform(1, 9, 20)
    res = lpinf.lprobust("y ~ x", df, points, h=1.2, cluster=cluster)
    groups, vce = (df.g.to_numpy(), "cr1") if cluster else (None, "nn")
    _, covariance, _ = dense.estimate(
        df.x.to_numpy(), df.y.to_numpy(), points, 1.2, 1.2, "rbc", groups, vce=vce
    )
    np.testing.assert_allclose(res.cov_params(), covariance, atol=1e-13)


@pytest.mark.parametrize("decimals", [1, 3, 4, 12])
def test_neighbours_in_a_larger_sample_with_some_ties(decimals):
    rng = np.random.default_rng(decimals)
    x, y = np.round(rng.uniform(size=1400) * 10.0**decimals), rng.normal(size=1400)
    h = 2 * 10.0**decimals
    res = lpinf.LocalPolyRBC(y, x).fit([h / 4], h=h)
    np.testing.assert_allclose(
        res.bse**2, dense.estimate(x, y, [h / 4], h, h, "rbc")[1][0], rtol=1e-9
    )


@pytest.mark.parametrize(("p", "deriv"), [(0, 0), (2, 0), (1, 1)])
@pytest.mark.parametrize("point", [0.3, 4.4])
def test_even_selector(df, p, deriv, point):
    found = lpinf.lpbwselect("y ~ x", df, point, p=p, deriv=deriv).to_frame()
    expected = dense.mse_dpi_even(df.x.to_numpy(), df.y.to_numpy(), point, p, deriv)
    np.testing.assert_allclose(found[["h", "b"]].iloc[0], expected, rtol=1e-6)


def test_the_highest_degree_on_a_long_tail():
    x = np.random.default_rng(1).lognormal(0, 2, 2000)
    curve = np.polynomial.Polynomial([1, -2, 0.5, 0.01, -1e-4, 1e-8, 1e-12])
    with pytest.warns(lpinf.EstimationWarning, match="noise-free"):
        res = lpinf.lprobust(
            "y ~ x", {"x": x, "y": curve(x)}, [0.5, 3.0, 40.0], p=10, deriv=1, h=1e3
        )
    np.testing.assert_allclose(res.params, curve.deriv()(np.array([0.5, 3.0, 40.0])), rtol=1e-7)


def test_models_and_front_end_agree(df):
    expected = lpinf.lprobust("y ~ x", df, POINTS, deriv=1, weights="w", vce="hc3")
    arrays = lpinf.LocalPolyRBC(df.y.to_numpy(), df[["x"]].to_numpy(), 2, 1, "epa", df.w.to_numpy())
    assert_same(arrays.fit(eval=POINTS, vce="HC3"), expected)
    model = lpinf.LocalPolyUS.from_formula("y ~ x", df, deriv=1, weights="w")
    assert_same(model.fit(POINTS, vce=lpinf.covariance.HC3()), expected.us)
    pd.testing.assert_series_equal(
        lpinf.lprobust("y ~ x", df, POINTS, centering="US").params,
        lpinf.lprobust("y ~ x", df, POINTS).us.params,
    )


def test_users_own_strategies(df):
    class Jackknife:
        def adjusted_residuals(self, fit):
            return fit.residuals / (1 - fit.leverage)

    class Tripled(lpinf.covariance.HC0):
        def adjusted_residuals(self, fit):
            return 3 * fit.residuals

    class Widening:
        def select(self, problem):
            return problem.x.std() / 2 + problem.points / 10

    for bwselect in ("imse-dpi", "ce-dpi"):
        own, named = (
            lpinf.lprobust("y ~ x", df, POINTS, vce=v, bwselect=bwselect)
            for v in (Jackknife(), "hc3")
        )
        assert_same(own, named)
    large = pd.concat([df.assign(x=df.x + k / 100) for k in range(10)])
    tripled, plain = (
        lpinf.lprobust("y ~ x", large, POINTS, h=3, vce=v) for v in (Tripled(), "hc0")
    )
    np.testing.assert_allclose(tripled.bse, 3 * plain.bse)
    res = lpinf.lprobust("y ~ x", df, POINTS, bwselect=Widening())
    np.testing.assert_allclose(res.to_frame().h, df.x.std(ddof=0) / 2 + np.array(POINTS) / 10)
    assert "Widening" in res.summary().as_text()
    triangle = lpinf.Kernel("own", lambda u: 1 - u, 2.576)
    assert_same(
        *(lpinf.lprobust("y ~ x", large, POINTS, kernel=k) for k in (triangle, "Triangular"))
    )


@pytest.mark.parametrize("p", [1, 2])
def test_the_rule_of_thumb_s_b_is_its_h_for_the_next_derivative(df, p):
    def select(**options):
        return lpinf.lpbwselect("y ~ x", df, [3, 6], bwselect="mse-rot", **options).to_frame()

    np.testing.assert_allclose(select(p=p, deriv=p - 1).b, select(p=p + 1, deriv=p + 1).h)
