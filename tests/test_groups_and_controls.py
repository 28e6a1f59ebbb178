"""by=, differences, and the partially linear model."""

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import POINTS, assert_same, one_warning, quiet, with_warnings

import lpinf

WIDE = {"h": 1e3, "kernel": "uni", "centering": "us"}


@quiet
def test_groups_are_the_subsets_on_a_common_grid(df):
    df.loc[:4, "arm"] = None
    groups = lpinf.lprobust("y ~ x", df, by="arm", weights="w", cluster="g")
    grid = groups["a"].params.index
    assert list(groups) == ["a", "b"]
    assert (grid[0], grid[-1]) == (df.groupby("arm").x.min().max(), df.groupby("arm").x.max().min())
    for arm, res in groups.items():
        assert_same(res, lpinf.lprobust("y ~ x", df[df.arm == arm], grid, weights="w", cluster="g"))
    assert (groups.nobs, groups.n_dropped) == (295, 5)
    assert groups.to_frame().group.tolist() == ["a"] * 30 + ["b"] * 30
    assert "arm = b" in groups.summary().as_text()


def test_independent_groups_have_the_variance_of_their_sum(df):
    groups = lpinf.lprobust("y ~ x", df, POINTS, by="arm", h=3)
    a, b, difference = groups["a"], groups["b"], groups.difference("a", "b")
    np.testing.assert_allclose(difference.params, a.params - b.params)
    np.testing.assert_allclose(difference.us.bse**2, a.us.bse**2 + b.us.bse**2)
    np.testing.assert_allclose(difference.cov_params(), a.cov_params() + b.cov_params())
    assert (difference.conf_band()[1] > difference.conf_int()[1]).all()
    assert "Joint test" in difference.summary().as_text()


def test_clusters_that_span_groups(df):
    df = df.assign(y=df.y + 3 * np.random.default_rng(0).normal(size=25)[df.g])
    groups = lpinf.lprobust("y ~ x", df, POINTS, by="arm", h=3, cluster="g", use_t=True)
    scores = np.zeros((len(POINTS), 25))
    for sign, (_, part) in zip((1, -1), df.groupby("arm"), strict=True):
        for row, c in enumerate(POINTS):
            inside, parts = dense.estimator(
                part.x.to_numpy(), c, 3, 3, vce="cr1", groups=part.g.to_numpy()
            )
            w, matrix = parts["rbc"]
            scores[row] += sign * np.bincount(part.g[inside], w * (matrix @ part.y[inside]), 25)
    difference = groups.difference("a", "b")
    np.testing.assert_allclose(difference.cov_params(), scores @ scores.T)
    np.testing.assert_allclose(difference.bse**2, np.sum(scores**2, axis=1))
    assert np.isfinite(difference.conf_band()).all(axis=None)


def test_group_errors_and_warnings(df):
    _, caught = with_warnings(lpinf.lprobust, "y ~ x", df, [5, 12], by="arm", h=4)
    assert [w.category for w in caught].count(lpinf.ExtrapolationWarning) == 1
    with pytest.raises(ValueError, match="no group 'c'"):
        lpinf.lprobust("y ~ x", df, by="arm").difference("a", "c")


@pytest.mark.parametrize(
    ("rows", "holes", "reason"),
    [(1, 0, "1 distinct value"), (4, 0, "need more rows"), (40, 40, "missing values")],
)
def test_a_group_that_cannot_be_fitted_is_named_and_left_out(df, rows, holes, reason):
    df = df.assign(arm=df.arm.mask(df.index < rows, "west"), y=df.y.mask(df.index < holes))
    options = {"by": "arm", "h": 4, "neval": 3}
    groups = one_warning(lpinf.EstimationWarning, "arm = west", "y ~ x + z", df, **options)
    expected = lpinf.lprobust("y ~ x + z", df[rows:], **options)
    assert list(groups) == ["a", "b"]
    assert groups["a"].params.index.equals(expected["a"].params.index)
    np.testing.assert_allclose(groups["a"].controls.params, expected["a"].controls.params)
    with pytest.raises(KeyError, match=f"'west'.*{reason}"):
        groups["west"]


def test_many_groups_that_cannot_be_fitted(df):
    by = np.where(df.index < 30, df.index, -1)
    one_warning(lpinf.EstimationWarning, "by = 22 and 7 more", "y ~ x", df, 5, h=3, by=by)
    with pytest.raises(ValueError, match=r"No group.*by = 0.*1 distinct value"):
        lpinf.lprobust("y ~ x", df, by=df.index)


@pytest.mark.parametrize("control", ["C(k)", "C(k, Sum)", "z * C(k)", "arm + C(k):z"])
def test_levels_that_a_group_lacks(df, control):
    df["k"] = df.g % 5
    formula, by = f"y ~ x + {control}", np.digitize(df.k, [2, 4])
    groups = lpinf.lprobust(formula, df, 5, by=by, **WIDE)
    for group, res in groups.items():
        part = df[by == group]
        ols = smf.ols(formula, part).fit()
        expected = ols.params.drop(["Intercept", "x"]).to_dict()
        found = {} if res.controls is None else res.controls.params.to_dict()
        assert found == pytest.approx(expected)
        np.testing.assert_allclose(res.predict(part), ols.fittedvalues)
    assert "lacks some of its levels in by = 0, by = 1, by = 2" in groups.summary().extra_txt
    with pytest.warns(lpinf.EstimationWarning, match="different levels of C.k"):
        assert "different levels" in groups.difference(1, 0).summary().extra_txt
    with pytest.raises(ValueError, match="not among the levels"):
        groups[0].predict(df)


def test_a_group_that_lacks_the_reference_level_is_at_the_mean_of_its_own(df):
    df = df.assign(k=df.g.mod(4).map(dict(enumerate("pqrs"))), late=df.g % 4 > 1)
    df["z"] += 5 * df.late
    formula = "y ~ x + z + C(k, Treatment('p'))"
    res = lpinf.lprobust(formula, df, 5, by="late", weights="w", **WIDE)[True]
    part = df[df.late]
    at_means = part.assign(x=5, z=np.average(df.z, weights=df.w))
    levels = smf.wls("y ~ x + z + k", part, weights=part.w).fit().predict(at_means)
    assert res.params.item() == pytest.approx(np.average(levels, weights=part.w))


@pytest.mark.parametrize(
    "right", ["x * t", "x * arm", "x + I(t * x)", "center(x) + x:t", "x + np.log(x):z"]
)
@pytest.mark.parametrize("by", [None, "late"])
def test_slopes_are_refused_where_a_control_interacts_with_x(df, right, by):
    df = df.assign(t=df.g % 2, late=df.g > 12)
    with pytest.raises(ValueError, match=r"interacts with.*by="):
        lpinf.lprobust(f"y ~ {right}", df, 2, deriv=1, h=4, by=by)


@quiet
@pytest.mark.parametrize("control", ["I(x > 5)", "I(z * (x > 5))", "I(z / (1 + x))", "I(z * w)"])
def test_other_controls_are_held_fixed_in_a_slope(df, control):
    res = lpinf.lprobust(f"y ~ x + {control}", df, 5, deriv=1, p=1, **WIDE)
    assert res.params.item() == pytest.approx(smf.ols(f"y ~ x + {control}", df).fit().params["x"])


@pytest.mark.parametrize("vce", ["nn", "hc0", "hc1", "hc2", "hc3", "cr1"])
@pytest.mark.parametrize("p", [1, 2])
def test_a_very_wide_uniform_kernel_gives_ols(df, vce, p):
    cluster = "g" if vce == "cr1" else None
    res = lpinf.lprobust("y ~ x + z + C(arm)", df, POINTS, p=p, vce=vce, cluster=cluster, **WIDE)
    kind = (
        {"cov_type": "cluster", "cov_kwds": {"groups": df.g}}
        if cluster
        else {"cov_type": vce.upper().replace("NN", "HC1")}
    )
    ols = smf.ols("y ~ x + z + C(arm)" + " + I(x**2)" * (p == 2), df).fit(**kind)
    names = res.controls.params.index
    np.testing.assert_allclose(res.controls.params, ols.params[names])
    np.testing.assert_allclose(res.controls.bse, ols.bse[names])
    np.testing.assert_allclose(res.fittedvalues, ols.fittedvalues)
    np.testing.assert_allclose(res.resid, ols.resid)
    np.testing.assert_allclose(res.predict(df.head(20)), ols.predict(df.head(20)))
    if vce in ("hc0", "hc1", "cr1"):
        np.testing.assert_allclose(
            res.get_prediction(df.head(20)).se_mean, ols.get_prediction(df.head(20)).se_mean
        )
        at_means = pd.DataFrame(
            ols.model.exog.mean(axis=0)[None].repeat(4, 0), columns=ols.params.index
        )
        at_means["x"] = POINTS
        if p == 2:
            at_means["I(x ** 2)"] = at_means.x**2
        np.testing.assert_allclose(res.params, at_means @ ols.params)
        np.testing.assert_allclose(res.predict({"x": POINTS}), res.params)
        np.testing.assert_allclose(res.cov_params(), at_means @ ols.cov_params() @ at_means.T)


def test_gamma_is_from_the_smoothing_residuals(df, route):
    x, w = df.x.to_numpy(), df.w.to_numpy()
    left = np.eye(len(df)) - np.array([dense.fit(x, c, 4.0, 1, "epa", w).beta[0] for c in x])
    z, y = left @ df.z, left @ df.y
    res = lpinf.lprobust("y ~ x + z", df, POINTS, h=4, weights="w")
    gamma = (w * z) @ y / ((w * z) @ z)
    assert res.controls.params["z"] == pytest.approx(gamma, rel=1e-9)
    net = df.assign(y=df.y - gamma * (df.z - np.average(df.z, weights=w)))
    np.testing.assert_allclose(
        res.params, lpinf.lprobust("y ~ x", net, POINTS, h=4, weights="w").params
    )


def test_bandwidths_are_selected_net_of_the_controls(df):
    plain = lpinf.lprobust("y ~ x + z", df, POINTS)
    loud = lpinf.lprobust("y ~ x + z", df.assign(y=df.y + 1000 * (df.z - df.z.mean())), POINTS)
    assert_same(loud, plain, rtol=1e-6)
    np.testing.assert_allclose(
        lpinf.lpbwselect("y ~ x + z", df, POINTS, bwselect="imse-dpi").to_frame().h,
        plain.to_frame().h,
    )
    assert "Control" in plain.summary().as_text()
    assert_same(lpinf.LocalPolyRBC(df.y, df[["x", "z"]]).fit(POINTS), plain)


def test_groups_compare_at_the_same_controls(df):
    df = df.assign(z=df.z + 5 * (df.arm == "a"))
    df = df.assign(y=df.x + 2 * df.z + np.random.default_rng(0).normal(size=len(df)) / 1000)
    difference = lpinf.lprobust("y ~ x + z", df, POINTS, by="arm", h=3).difference("a", "b")
    np.testing.assert_allclose(difference.params, 0, atol=0.005)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + z + w + both", "'both' is collinear with 'z', 'w'"),
        ("y ~ x + z + I(2 * x + 1)", "'I.2 . x . 1.' is collinear with the curve in x"),
        ("y ~ x + I(x ** 2)", "collinear with the curve in x"),
        ("y ~ x + one", "'one' is constant"),
        ("y ~ x + C(g) + size", "'size' is collinear with 'C.g."),
        ("y ~ year + C(year)", "collinear"),
    ],
)
def test_collinear_controls_are_refused_by_name(df, formula, message):
    df = df.assign(both=df.z - 2 * df.w, one=1.0, size=df.g**2, year=df.x.round())
    with pytest.raises(ValueError, match=message):
        lpinf.lprobust(formula, df)


def test_untidy_controls(df):
    df["arm"] = df.arm.where(df.index != 0, "lost")
    untidy = df.assign(
        z=df.z.astype("Float64").mask(df.index == 0),
        arm=pd.Categorical(df.arm, ["a", "b", "lost", "unused"]),
    )
    for formula in ("y ~ x + z + arm", "y ~ x + z * C(arm) + C(g)"):
        found, expected = (
            lpinf.lprobust(formula, untidy, POINTS),
            lpinf.lprobust(formula, df[1:], POINTS),
        )
        assert_same(found, expected)
        pd.testing.assert_series_equal(found.controls.params, expected.controls.params)
    with pytest.raises(ValueError, match=r"control 'z' holds text.*decimal"):
        lpinf.lprobust("y ~ x + z", df.assign(z=df.z.round(2).astype(str).str.replace(".", ",")))
    with pytest.raises(ValueError, match="infinite"):
        lpinf.lprobust("y ~ x + np.log(g)", df)
    with pytest.raises(ValueError, match="never"):
        lpinf.lprobust("y ~ x + C(arm)", df[1:]).predict({"x": [3], "arm": ["never"]})


def test_a_lag_sees_rows_that_are_dropped(df):
    df.loc[5, "y"] = np.nan
    assert_same(
        lpinf.lprobust("y ~ x + z.shift()", df, POINTS),
        lpinf.lprobust("y ~ x + lag", df.assign(lag=df.z.shift()), POINTS),
    )


@quiet
@pytest.mark.parametrize("noise", [3, 1e-3])
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_control_that_x_mostly_explains_is_not_collinear(df, noise, weights):
    frame = df.assign(z=df.x + noise * (df.z - df.x / 5) / 2)
    res = lpinf.lprobust("y ~ x + z", frame, 5, h=100, kernel="uni", weights=weights)
    design = np.column_stack([np.ones(len(df)), frame.x, frame.z])
    root = np.sqrt(df.w.to_numpy()) if weights else np.ones(len(df))
    expected = np.linalg.lstsq(design * root[:, None], df.y * root, rcond=None)[0]
    assert res.controls.params["z"] == pytest.approx(expected[2], rel=1e-6)
