"""Each place where lpinf departs from nprobust, as the manual lists them."""

import dense
import numpy as np
import pytest
from helpers import POINTS, assert_same, one_warning, quiet

import lpinf


def selected(frame, points=POINTS, **options):
    return lpinf.lpbwselect("y ~ x", frame, points, **options).to_frame()[["h", "b"]].to_numpy()


@quiet
@pytest.mark.parametrize(
    ("bwselect", "p"),
    [("ce-dpi", 1), ("ce-dpi", 2), ("mse-dpi", 2), ("imse-dpi", 0), ("mse-rot", 1)],
)
def test_selectors_do_not_depend_on_units_or_origin(df, bwselect, p):
    options = {"bwselect": bwselect, "p": p}
    moved = df.assign(y=df.y * 1000, x=df.x / 1000 + 2)
    np.testing.assert_allclose(
        selected(moved, np.array(POINTS) / 1000 + 2, **options) * 1000,
        selected(df, **options),
        rtol=1e-6,
    )


def test_ce_dpi_for_even_degree_is_a_plug_in_that_honours_the_level(df):
    at_95 = selected(df, p=2, bwselect="ce-dpi")
    assert not np.isclose(at_95, selected(df, p=2, bwselect="ce-rot")).any()
    assert not np.allclose(at_95, selected(df, p=2, bwselect="ce-dpi", level=80))


@pytest.mark.parametrize("vce", ["hc2", "hc3", "cr2", "cr3"])
def test_robust_errors_take_the_leverage_of_degree_q(df, vce):
    groups = df.g.to_numpy() if vce.startswith("cr") else None
    res = lpinf.lprobust("y ~ x", df, POINTS, h=2, vce=vce, cluster=groups)
    x, y = df.x.to_numpy(), df.y.to_numpy()
    _, quadratic, _ = dense.estimate(x, y, POINTS, 2, 2, "us", groups, p=2, vce=vce)
    np.testing.assert_allclose(res.bse**2, np.diag(quadratic), rtol=1e-8)


def test_covariances_between_points_use_weights_and_clusters(df):
    res = lpinf.lprobust("y ~ x", df, POINTS, h=3, weights="w", cluster="g", covgrid=True)
    x, y, w, g = (df[name].to_numpy() for name in "xywg")
    _, expected, _ = dense.estimate(x, y, POINTS, 3, 3, "rbc", g, vce="cr1", weights=w)
    np.testing.assert_allclose(res.cov_params(), expected, rtol=1e-8)


def test_weights_and_clusters_stay_with_their_rows_in_selectors(df):
    options = {"weights": "w", "cluster": "g"}
    np.testing.assert_allclose(selected(df, **options), selected(df.sort_values("x"), **options))


def test_nnmatch_reaches_the_selector(df):
    h = lpinf.lprobust("y ~ x", df, POINTS, bwselect="mse-dpi", nnmatch=8).to_frame().h
    np.testing.assert_allclose(h, selected(df, nnmatch=8)[:, 0])
    assert not np.isclose(h, selected(df)[:, 0]).any()


@pytest.mark.parametrize("name", ["Epanechnikov", "UNIFORM", "triangular", "gaussian"])
def test_long_kernel_names(df, name):
    assert_same(*(lpinf.lprobust("y ~ x", df, POINTS, kernel=k) for k in (name, name[:3].lower())))


@quiet
def test_years_five_values_extrapolation_and_constant_y(df):
    years = df.assign(x=2000 + df.x // 2)
    res = lpinf.lprobust("y ~ x", years, [2002, 2006], h=10, kernel="uni")
    quadratic = np.polynomial.Polynomial.fit(years.x, years.y, 2)
    np.testing.assert_allclose(res.params, quadratic(np.array([2002, 2006])))
    assert np.isfinite(lpinf.lprobust("y ~ x", years).bse).all()
    assert (lpinf.lprobust("y ~ x", years.assign(y=7)).params == 7).all()


def test_negative_weights_are_refused_and_zero_weights_are_absent(df):
    with pytest.raises(ValueError, match="negative"):
        lpinf.lprobust("y ~ x", df, weights=df.w - 1)
    kept = df.w > 1.5
    res = lpinf.lprobust("y ~ x", df, weights=df.w * kept)
    assert res.nobs == kept.sum()
    assert_same(res, lpinf.lprobust("y ~ x", df[kept], weights="w"))


def test_the_floor_widens_a_given_h_with_a_warning(df):
    res = one_warning(lpinf.BandwidthWarning, "bwcheck=None", "y ~ x", df, 5, h=0.01)
    assert res.to_frame().h[0] == pytest.approx(np.sort(abs(df.x - 5))[20])


def test_the_density_correction_removes_the_whole_second_order_bias():
    # Quantiles of the density 3 (1 - x^2) / 4, whose bias at 0 is exactly second order.
    shares = (np.arange(200_000) + 0.5) / 200_000
    x = 2 * np.sin(np.arcsin(2 * shares - 1) / 3)
    row = lpinf.kdrobust("x", {"x": x}, 0, h=0.8).to_frame().iloc[0]
    assert row.tau_us == pytest.approx(0.75 * (1 - 0.8**2 / 5), abs=1e-6)
    assert row.tau_bc == pytest.approx(0.75, abs=1e-6)
