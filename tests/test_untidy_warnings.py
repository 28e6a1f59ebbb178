"""Untidy data that gets an answer, with one warning."""

import dense
import numpy as np
import pandas as pd
import pytest
from helpers import COVARIANCES, KERNELS, SELECTORS, covariance_options, one_warning, with_warnings

import lpinf


def usable(res):
    frame = res.to_frame()
    return np.isfinite(frame.to_numpy(dtype=float)).all() and (frame.se_rb > 0).all()


@pytest.mark.parametrize("bwselect", SELECTORS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("values", "p"), [(3, 1), (5, 1), (5, 2)])
def test_few_distinct_values(df, bwselect, kernel, values, p):
    df = df.assign(x=df.g % values)
    res = one_warning(
        lpinf.MassPointsWarning,
        "Mass points",
        "y ~ x",
        df,
        neval=9,
        p=p,
        bwselect=bwselect,
        kernel=kernel,
    )
    assert usable(res)
    assert res.bse.max() < 3 * df.y.std()
    lpinf.lprobust("y ~ x", df, neval=9, p=p, bwselect=bwselect, kernel=kernel, masspoints="off")


@pytest.mark.parametrize("bwselect", SELECTORS[:5])
def test_a_spike(df, bwselect):
    df = df.assign(x=df.x.where(df.index < 100, 4.0))
    assert usable(one_warning(lpinf.MassPointsWarning, "IQR", "y ~ x", df, bwselect=bwselect))


@pytest.mark.parametrize("vce", COVARIANCES)
def test_points_in_a_gap_are_nan_and_the_others_as_usual(df, vce):
    df, options = df[abs(df.x - 5) > 1.5], {"h": 1.2, "bwcheck": None, **covariance_options(vce)}
    res = one_warning(
        lpinf.EstimationWarning, "Not estimable at x = 5", "y ~ x", df, [2, 5, 8], **options
    )
    others = lpinf.lprobust("y ~ x", df, [2, 8], **options)
    for method in ("conf_int", "conf_band", "coverage_error"):
        found = getattr(res, method)()
        pd.testing.assert_frame_equal(found.drop(5.0), getattr(others, method)(), rtol=1e-3)
        assert np.isnan(found.iloc[1, 0])
    assert res.wald_test().statistic == pytest.approx(others.wald_test().statistic)
    with pytest.raises(ValueError, match="x = 5"):
        res.t_test([1, -1, 0])


@pytest.mark.parametrize("bwselect", ["imse-dpi", "imse-rot"])
def test_a_long_tail_leaves_a_global_bandwidth_usable(df, bwselect):
    df = df.assign(x=np.exp(2 * df.z))
    res, caught = with_warnings(lpinf.lprobust, "y ~ x", df, bwselect=bwselect, bwcheck=None)
    assert np.isfinite(res.to_frame().h).all()
    assert np.isfinite(res.params.iloc[0])
    assert res.params.isna().any() == any("Not estimable" in str(w.message) for w in caught)


@pytest.mark.parametrize("bwselect", SELECTORS)
def test_extrapolation(df, bwselect):
    assert usable(
        one_warning(
            lpinf.ExtrapolationWarning, "x = -1 and 12", "y ~ x", df, [-1, 5, 12], bwselect=bwselect
        )
    )


def test_the_floor_overrides_the_users_h(df):
    res = one_warning(
        lpinf.BandwidthWarning, "at x = 2. bwcheck=None", "y ~ x", df, [2, 5], h=[0.2, 2]
    )
    assert res.to_frame().h[0] == np.sort(abs(df.x - 2))[20]
    assert lpinf.lprobust("y ~ x", df, 2, h=0.2, bwcheck=None).to_frame().h.item() == 0.2


@pytest.mark.parametrize("bwselect", SELECTORS)
@pytest.mark.parametrize("vce", ["nn", "hc3", "cr2"])
@pytest.mark.parametrize(("level", "slope"), [(0, 0), (0.1, 0), (1e9, 0.3)])
def test_noise_free_y(df, bwselect, vce, level, slope):
    df = df.assign(y=level + slope * df.x)
    res = one_warning(
        lpinf.EstimationWarning,
        "noise-free",
        "y ~ x",
        df,
        [2, 7],
        bwselect=bwselect,
        **covariance_options(vce),
    )
    np.testing.assert_allclose(
        res.conf_band(), level + slope * np.array([[2, 2], [7, 7]]), rtol=1e-14
    )
    assert (res.cov_params() == 0).all(axis=None)
    assert np.isfinite(res.to_frame().h).all()
    assert res.coverage_error().verdict.tolist() == ["ok", "ok"]
    assert len(res.pvalues) == 2


@pytest.mark.parametrize("vce", ["nn", "hc1", "cr1"])
def test_a_stretch_without_noise(df, vce):
    df = df.assign(y=df.y.where(df.x > 5, 0.3))
    res = one_warning(
        lpinf.EstimationWarning,
        "no noise in the window at x = 2",
        "y ~ x",
        df,
        [2, 8],
        h=2,
        **covariance_options(vce),
    )
    assert res.coverage_error().verdict.iloc[0] == "uncertain"


@pytest.mark.parametrize("vce", ["cr1", "cr2", "cr3"])
def test_a_single_cluster(df, vce):
    df = df.assign(g=df.g.where(df.x > 5, -1))
    res = one_warning(
        lpinf.EstimationWarning, "single cluster", "y ~ x", df, [2, 8], h=2, cluster="g", vce=vce
    )
    assert res.bse.isna().tolist() == [True, False]
    assert res.params.notna().all()
    assert np.isfinite(lpinf.lpbwselect("y ~ x", df, cluster="g", vce=vce).to_frame().h).all()


@pytest.mark.parametrize("vce", ["hc0", "hc1", "hc2", "hc3", "cr1"])
def test_a_leverage_of_one(df, vce):
    df = df.assign(x=np.r_[2, df.index[1:] % 2])
    res = one_warning(
        lpinf.EstimationWarning,
        "leverage of 1",
        "y ~ x",
        df,
        2,
        h=9,
        masspoints="off",
        **covariance_options(vce),
    )
    assert res.params.item() == pytest.approx(df.y[0])
    assert np.isnan(res.bse.item())


def test_fewer_rows_than_the_floor(df):
    df = df.head(12)
    res = one_warning(lpinf.BandwidthWarning, "only 12 rows", "y ~ x", df, 5, h=0.1)
    h = abs(df.x - 5).max()
    np.testing.assert_allclose(
        res.params, dense.estimate(df.x.to_numpy(), df.y.to_numpy(), [5], h, h, "rbc")[0]
    )


@pytest.mark.parametrize(
    ("vce", "cluster", "used"),
    [("nn", "g", "CR1"), ("hc0", "g", "CR1"), ("hc2", "g", "CR2"), ("cr3", None, "HC3")],
)
def test_a_replaced_covariance(df, vce, cluster, used):
    assert (
        one_warning(lpinf.ArgumentWarning, vce, "y ~ x", df, vce=vce, cluster=cluster).vce == used
    )


def test_warnings_point_at_the_callers_line(df):
    res = lpinf.lprobust("y ~ x", df)
    for call in (
        lambda: lpinf.lprobust("y ~ x", df, 11),
        lambda: res.model.fit(11),
        lambda: res.predict(11),
        lambda: res.get_prediction(11),
    ):
        _, (caught,) = with_warnings(call)
        assert (caught.filename, caught.lineno) == (__file__, call.__code__.co_firstlineno)


@pytest.mark.parametrize("twin", ["zürich", "Zürich ", "Zürich.", "Zu\u0308rich"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {"cluster": "town"}), ("y ~ x", {"by": "town"}), ("y ~ x + C(town)", {})],
)
def test_labels_that_look_alike(df, twin, dtype, formula, options):
    towns = np.resize(np.array(["Zürich", "Bern", twin, "a", "A"], dtype=object), len(df))
    frame = df.assign(town=towns).astype({"town": dtype})
    one_warning(lpinf.ArgumentWarning, repr(twin), formula, frame, 5, h=4, **options)
    _, caught = with_warnings(lpinf.lprobust, formula, frame[towns != twin], 5, h=4, **options)
    assert not caught
