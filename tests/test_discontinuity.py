"""Regression discontinuity beyond rdrobust's frozen answers: dense algebra and properties."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy
from helpers import quiet, with_warnings
from matplotlib import pyplot

import lpinf

ESTIMATES = ["tau_us", "tau_bc", "se_us", "se_rb"]
WIDTHS = ["h_left", "h_right", "b_left", "b_right"]


def draw(n=600, take_up=0.6, seed=0):
    rng = np.random.default_rng(seed)
    x, z, trait = rng.uniform(-1, 1, n), rng.normal(size=n), rng.random(n)
    g, k = rng.integers(0, 25, n), rng.integers(0, 4, n)
    t = 1.0 * (trait < 0.2 + take_up * (x >= 0))
    y = np.sin(2 * x) + t + z + k + rng.normal(size=25)[g] / 2 + trait + rng.normal(size=n) / 3
    columns = {"w": rng.uniform(0.5, 2, n), "g2": rng.integers(0, 30, n)}
    return pd.DataFrame({"x": x, "y": y, "z": z, "t": t, "g": g, "k": k, **columns}).assign(
        arm=rng.choice(["a", "b"], n)
    )


@pytest.fixture
def df():
    return draw()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def row(res, columns=ESTIMATES):
    return res.to_frame().loc[0, columns].to_numpy(dtype=float)


def assert_same(first, second, columns=WIDTHS + ESTIMATES, rtol=1e-7):
    np.testing.assert_allclose(row(first, columns), row(second, columns), rtol=rtol)


def notes(res):
    return res.summary().extra_txt


def dense(data, h, b, p=1, q=2, deriv=0, covariates=(), fuzzy=False, cluster="g"):
    """Return each centering's estimate and its rows' CR1 scores, under the triangular kernel."""
    x, weights, right = data.x.to_numpy(), data.w.to_numpy(), (data.x >= 0).to_numpy()
    kernel = np.maximum(1 - np.abs(x) / np.where(right, h[1], h[0]), 0) / np.where(right, *h[::-1])
    polynomial = np.vander(x, p + 1, increasing=True)
    z, root = data[list(covariates)].to_numpy(float), np.sqrt(kernel * weights)[:, None]
    design, responses = np.c_[z, polynomial, polynomial * right[:, None]], data[["y", "t"]].values
    y, t = (responses - z @ np.linalg.lstsq(design * root, responses * root)[0][: z.shape[1]]).T

    def fit(side, width, degree):
        powers = np.vander(x, degree + 1, increasing=True)
        weighted = powers.T * (right == side) * np.maximum(1 - np.abs(x) / width, 0) * weights
        return powers, np.linalg.solve(weighted @ powers, weighted)

    on_y, residual_makers = {"us": 0, "rbc": 0}, {"us": 0, "rbc": 0}
    for side, sign in enumerate((-1, 1)):
        fits = {"us": fit(side, h[side], p), "rbc": fit(side, b[side], q)}
        us = sign * math.factorial(deriv) * fits["us"][1][deriv]
        on_y["us"] += us
        on_y["rbc"] += us - (us @ x ** (p + 1)) * fits["rbc"][1][p + 1]
        inside = (right == side) & (np.abs(x) < max(h[side], b[side]))
        n, count = inside.sum(), min(data[name][inside].nunique() for name in np.ravel(cluster))
        for key, (powers, coefficients) in fits.items():
            factor = np.sqrt((n - 1) / (n - powers.shape[1]) * count / (count - 1))
            residual_makers[key] += (
                factor * inside[:, None] * (np.eye(len(x)) - powers @ coefficients)
            )
    theta = (on_y["us"] @ y) / (on_y["us"] @ t) if fuzzy else 0
    column = (y - theta * t) / (on_y["us"] @ t) if fuzzy else y
    return {
        key: (theta + w @ column, pd.Series(w * (residual_makers[key] @ column), data.index))
        for key, w in on_y.items()
    }


def standard_error(scores, data, cluster):
    def squares(names):
        return (scores.groupby([data[name] for name in names]).sum() ** 2).sum()

    if len(cluster) == 1:
        return math.sqrt(squares(cluster))
    return math.sqrt(squares(cluster[:1]) + squares(cluster[1:]) - squares(cluster))


@quiet
@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("seed", range(24))
def test_options_combine_as_dense_algebra_says(seed):
    """Clusters span the cutoff and the groups, which rdrobust does not allow for."""
    rng, data = np.random.default_rng(seed), draw(700, seed=seed)
    deriv, fuzzy, absorbs, has_z, two_way = (rng.random(5) < [0.3, 0.5, 0.5, 0.5, 0.3]).tolist()
    p = deriv + int(rng.integers(2))
    shape = {"p": p, "q": p + int(rng.integers(1, 3)), "deriv": int(deriv)}
    shape |= {"h": rng.uniform(0.5, 1, 2), "b": rng.uniform(0.5, 1, 2)}
    cluster = ["g", "g2"][: 1 + two_way]
    groups = lpinf.rdrobust(
        "y ~ x" + " + z" * has_z,
        data,
        **shape,
        fuzzy="t" if fuzzy else None,
        absorb="k" if absorbs else None,
        cluster=cluster,
        weights="w",
        by="arm",
    )
    data = data.join(pd.get_dummies(data.k, prefix="k", drop_first=True))
    covariates = ["z"] * has_z + ["k_1", "k_2", "k_3"] * absorbs
    expected = {
        arm: dense(rows, **shape, covariates=covariates, fuzzy=fuzzy, cluster=cluster)
        for arm, rows in data.groupby("arm")
    }
    for key in ("us", "rbc"):
        (a, of_a), (b, of_b) = expected["a"][key], expected["b"][key]
        for res, value, scores in (
            (groups["a"], a, of_a),
            (groups.difference("a", "b"), a - b, pd.concat([of_a, -of_b])),
        ):
            res = getattr(res, key)
            assert res.params.iloc[0] == pytest.approx(value, rel=1e-7)
            assert res.bse.iloc[0] == pytest.approx(standard_error(scores, data, cluster), rel=1e-7)


@quiet
@pytest.mark.parametrize("options", [{}, {"bwselect": "msetwo", "vce": "hc2"}, {"cluster": "g"}])
def test_absorbed_effects_are_dummies(options):
    data = draw(1500).eval("m = g2 % 3")
    assert_same(
        lpinf.rdrobust("y ~ x + z", data, absorb=["k", "m"], **options),
        lpinf.rdrobust("y ~ x + z + C(k) + C(m)", data, **options),
    )


@quiet
def test_a_level_that_a_window_lacks_takes_the_mean_effect_whatever_its_label(df):
    df["unit"] = np.where(df.x.abs() > 0.5, 9, df.k)
    relabelled = df.assign(unit=-df.unit).iloc[::-1]
    assert_same(
        *(lpinf.rdrobust("y ~ x", one, absorb="unit", h=0.4, b=0.8) for one in (df, relabelled))
    )


@quiet
@pytest.mark.parametrize(
    "options", [{}, {"vce": "hc3", "kernel": "uni"}, {"cluster": "g", "vce": "cr2", "rho": 1.1}]
)
@pytest.mark.parametrize("decimals", [9, 1])
def test_units_do_not_matter(df, options, decimals):
    df["x"] = df.x.round(decimals)
    moved = df.assign(x=1000 * df.x + 70, y=df.y / 100 + 3, z=df.z * 1e-7).iloc[::-1]
    res = lpinf.rdrobust("y ~ x + z", df, **options)
    other = lpinf.rdrobust("y ~ x + z", moved, 70, **options)
    np.testing.assert_allclose(row(other, WIDTHS), 1000 * row(res, WIDTHS), rtol=1e-7)
    np.testing.assert_allclose(row(other), row(res) / 100, rtol=1e-7)


@quiet
def test_a_uniform_window_keeps_its_edges_and_the_cutoff_is_on_the_right():
    steps = np.repeat(np.arange(-10, 11), 5)
    data = {"x": steps * 0.1 + 0.7 - 0.4, "y": np.random.default_rng(0).normal(size=len(steps))}
    res = lpinf.rdrobust("y ~ x", data, 0.3, h=0.6, kernel="uni")
    assert row(res, ["n_left", "n_right"]).tolist() == [30, 35]
    assert "by rounding alone" in notes(res)


@quiet
def test_rows_that_are_missing_unchosen_or_of_weight_0_count_nowhere(df):
    untidy = df.assign(t=df.t.mask(df.g == 0).astype("boolean"), w=df.w * (df.g != 1))
    res = lpinf.rdrobust("y ~ x", untidy, fuzzy="t", weights="w", subset="g != 2")
    assert_same(res, lpinf.rdrobust("y ~ x", df[df.g > 2], fuzzy="t", weights="w"))
    assert (res.nobs, res.n_dropped) == ((df.g > 2).sum(), (df.g == 0).sum())


@quiet
def test_dates_are_days(df):
    df["x"] = (df.x * 200).round()
    df["day"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(df.x, unit="D")
    res = lpinf.rdrobust("y ~ day", df, "2020-03-01")
    assert_same(res, lpinf.rdrobust("y ~ x", df))
    assert "2020-03-01" in str(res.summary())
    widths = [pd.Timedelta(weeks=10), pd.Timedelta(weeks=20)]
    kink = lpinf.rdrobust("y ~ day", df, "2020-03-01", deriv=1, h=widths, per="week")
    np.testing.assert_allclose(
        row(kink), 7 * row(lpinf.rdrobust("y ~ x", df, deriv=1, h=[70, 140]))
    )


@quiet
@pytest.mark.parametrize(
    "options", [{"use_t": True}, {"use_t": True, "cluster": "g"}, {"vce": lpinf.covariance.HAC(3)}]
)
def test_the_jump_is_the_difference_of_two_curves(df, options):
    options = {"h": 0.3, "b": 0.5, "kernel": "epa", **options}
    sides = lpinf.lprobust("y ~ x", df, 0, by=df.x >= 0, **options).difference(True, False)
    res = lpinf.rdrobust("y ~ x", df, **options)
    assert_same(res, sides, [*ESTIMATES, "ci_lower", "ci_upper"])


def test_a_users_covariance_reaches_the_selector_too(df):
    class Plain:
        def adjusted_residuals(self, fit):
            return fit.residuals

    res = lpinf.rdrobust("y ~ x", df, vce=Plain())
    assert res.vce == "Plain"
    assert_same(res, lpinf.rdrobust("y ~ x", df, vce="hc0"))


def test_results_have_the_usual_habits(df):
    before = df.copy()
    res = lpinf.rdrobust("y ~ x + z", df, level=90)
    pd.testing.assert_frame_equal(df, before)
    tau_us, tau_bc, se_us, se_rb = row(res)
    assert (res.params.iloc[0], res.bse.iloc[0]) == (tau_bc, se_rb)
    assert (res.us.params.iloc[0], res.us.bse.iloc[0]) == (tau_us, se_us)
    normal = scipy.stats.norm(tau_bc, se_rb)
    np.testing.assert_allclose(res.conf_int().iloc[0], normal.interval(0.9))
    assert res.pvalues.iloc[0] == pytest.approx(2 * min(normal.cdf(0), normal.sf(0)))
    assert res.first_stage is None
    assert_same(res.bandwidth_report(), res, WIDTHS)
    assert_same(
        res.bandwidth_report("cersum"), lpinf.rdbwselect("y ~ x + z", df, bwselect="cersum"), WIDTHS
    )
    assert_same(pickle.loads(pickle.dumps(res)), res)
    assert f"centred on the bias-corrected estimate, {tau_bc:.4f}" in notes(res)
    assert f"centred on the conventional estimate, {tau_us:.4f}" in notes(res.us)


def test_groups_are_fitted_apart_and_tabulated(df):
    df.loc[df.x > 0.9, "arm"] = "c"
    with ThreadPoolExecutor(2) as pool:
        groups, caught = with_warnings(lpinf.rdrobust, "y ~ x", df, by="arm", executor=pool)
    assert list(groups) == ["a", "b"]
    assert "arm = c is left out" in str(caught[0].message)
    a, b = (lpinf.rdrobust("y ~ x", df[df.arm == arm]) for arm in "ab")
    assert_same(groups["b"], b)
    assert groups.to_frame().tau_bc.tolist() == pytest.approx([a.params.iloc[0], b.params.iloc[0]])
    difference = groups.difference("a", "b")
    assert difference.bse.iloc[0] == pytest.approx(np.hypot(a.bse.iloc[0], b.bse.iloc[0]))
    assert "arm = a minus arm = b" in str(difference.summary())
    assert "arm = b" in str(groups.summary())
    table = lpinf.summary_col(groups, "%.3f").as_text()
    assert f"({b.bse.iloc[0]:.3f})" in table


@quiet
@pytest.mark.parametrize(
    ("take_up", "seed", "shape"), [(0.6, 0, "interval"), (0.1, 2, "rays"), (0.0, 0, "line")]
)
@pytest.mark.parametrize("options", [{}, {"cluster": "g", "vce": "cr2"}, {"scalepar": -2}])
def test_anderson_rubin_holds_the_effects_that_a_sharp_test_accepts(take_up, seed, shape, options):
    data = draw(1000, take_up, seed).eval("y = y + 2 * (x >= 0) * @take_up * (@take_up < 0.5) * 5")
    options = {"h": 0.5, "b": 0.7, **options}
    robust = lpinf.rdrobust("y ~ x + z + k", data, fuzzy="t", **options).anderson_rubin(0.1)
    ends = np.ravel(robust.intervals)
    assert (
        np.isinf(ends).tolist()
        == {
            "interval": [False, False],
            "rays": [True, False, False, True],
            "line": [True, True],
        }[shape]
    )

    def pvalue(effect):
        column = data.y - effect / options.get("scalepar", 1) * data.t
        return lpinf.rdrobust("y ~ x + z + k", data.assign(y=column), **options).pvalues.iloc[0]

    for end in ends[np.isfinite(ends)]:
        assert pvalue(end) == pytest.approx(0.1)
    for effect in (-1e4, -3, 0, 1, 1e4):
        assert (effect in robust) == (pvalue(effect) >= 0.1)


def test_a_weak_first_stage_is_warned_of_and_shown():
    res, (caught,) = with_warnings(lpinf.rdrobust, "y ~ x", draw(take_up=0.05), fuzzy="t")
    assert "first stage is weak" in str(caught.message)
    assert str(res.anderson_rubin()) in notes(res)
    assert "first stage is weak" in str(lpinf.summary_col([res]))
    assert "Anderson" not in notes(lpinf.rdrobust("y ~ x", draw(3000), fuzzy="t"))


def test_full_compliance_is_a_sharp_design(df):
    res, sharp = lpinf.rdrobust("y ~ x", df, fuzzy=df.x >= 0), lpinf.rdrobust("y ~ x", df)
    assert_same(res, sharp)
    np.testing.assert_allclose(res.anderson_rubin().intervals, sharp.conf_int())


@quiet
def test_a_treatment_that_is_constant_near_the_cutoff_on_one_side_selects_as_if_sharp(df):
    df["t"] = df.t.mask(df.x.between(-0.8, 0), 0)
    assert_same(lpinf.rdrobust("y ~ x + z", df, fuzzy="t"), lpinf.rdrobust("y ~ x + z", df), WIDTHS)


def test_clusters_that_span_the_cutoff_are_noted(df):
    assert "covariance between the sides is counted" in notes(
        lpinf.rdrobust("y ~ x", df, cluster="g")
    )
    split = df.g + 100 * (df.x >= 0)
    assert "between the sides" not in notes(lpinf.rdrobust("y ~ x", df, cluster=split))


@pytest.mark.parametrize("copy", ["I(2 * z)", "I(x / 3)", "I(0 * z)", "I(x * (x >= 0))"])
def test_a_collinear_covariate_is_dropped_by_name(df, copy):
    res, (caught,) = with_warnings(lpinf.rdrobust, f"y ~ x + z + {copy}", df)
    assert copy in str(caught.message)
    assert_same(res, lpinf.rdrobust("y ~ x + z", df))
    with pytest.raises(ValueError, match="covs_drop"):
        lpinf.rdrobust(f"y ~ x + z + {copy}", df, covs_drop=False)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {"absorb": "pair"}, "too small"),
        ("y ~ x + I((x >= 0) + z / 10)", {}, "too small"),
        ("y ~ x", {"h": 0.4, "b": 0.5, "rho": 1}, "b was ignored"),
        ("y ~ x", {"h": 0.4, "bwselect": "cerrd"}, "bwselect was ignored"),
        ("y ~ x", {"vce": "hc3", "cluster": "g"}, "'cr3' was used"),
        ("y ~ x", {"subset": "x < 0 or x > 0.3", "h": 0.5}, "on the right, which is most of h"),
        ("y ~ x", {"subset": "index < 19"}, "fewer than 20"),
        ("y ~ I(x.round(2))", {"masspoints": "check"}, "masspoints='adjust'"),
    ],
)
def test_warnings(df, formula, options, words):
    res, caught = with_warnings(lpinf.rdrobust, formula, df.assign(pair=df.index // 6), **options)
    assert any(words in str(one.message) for one in caught)
    assert words in notes(res)


def test_copied_rows_are_noticed():
    with pytest.warns(lpinf.EstimationWarning, match="copies"):
        lpinf.rdrobust("y ~ x", pd.concat([draw(3000)] * 2))


def test_a_selected_window_is_widened_to_fit_a_coarse_x():
    x = np.repeat(np.arange(-6, 6) + 0.5, 300)
    data = {"x": x, "y": 100 * np.cos(x) * (x > 0) + np.random.default_rng(0).normal(size=len(x))}
    with pytest.warns(lpinf.MassPointsWarning, match="widened"):
        res = lpinf.rdrobust("y ~ x", data)
    assert row(res, ["n_left", "n_right"]).tolist() == [600, 600]
    assert np.isfinite(row(res)).all()


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {"c": 2}, "c=2 is outside"),
        ("y ~ x", {"c": -1}, "c=-1 is outside"),
        ("y ~ x", {"c": [0, 0.5]}, "one cutoff"),
        ("y ~ x", {"c": np.nan}, "one cutoff"),
        ("y ~ I((3 * x).round())", {}, "3 distinct values on the left"),
        ("y ~ I(x.round())", {"h": 5}, "1 distinct value on the left"),
        ("y ~ x", {"h": [0.5, 1e-4]}, "h=0.0001 .* on the right"),
        ("y ~ x", {"h": 0.5, "b": [1e-4, 1]}, "b=0.0001 .* on the left"),
        ("y ~ x", {"h": [1, 2, 3]}, "left, right"),
        ("y ~ x", {"h": {"right": 0.5, "left": 1}}, "left, right"),
        ("y ~ x", {"rho": 1000}, "Within b="),
        ("y ~ x", {"deriv": 1, "per": "year"}, "per= is for dates"),
        ("y ~ x + z + I(2 * y - z)", {}, "explain 'y' exactly"),
        (
            "y ~ I(x // 0.1) + C(x // 0.1 % 4)",
            {"c": -0.5, "h": 4},
            "% 4.' is the treatment .* wider",
        ),
        ("y ~ x", {"fuzzy": np.ones(600)}, "does not vary"),
        ("y ~ x", {"fuzzy": "far", "h": 0.3}, "'far' does not vary within h"),
        ("y ~ x", {"fuzzy": "arm"}, "fuzzy holds text"),
        ("y ~ x", {"fuzzy": "x"}, "no jump"),
        ("y ~ x + z + t", {"fuzzy": "t"}, "covariate 't' is the treatment"),
        ("y ~ x + I(1 - t)", {"fuzzy": "t", "h": 0.5}, "is the treatment"),
        ("y ~ x + z + above", {}, "covariate 'above.*' is the treatment"),
        ("y ~ x + I(x * above)", {"deriv": 1}, "is the treatment"),
        ("y ~ x", {"absorb": "above"}, "effects of 'above'"),
        ("y ~ x", {"absorb": "t", "fuzzy": "t"}, "effects of 't'"),
        ("y ~ x", {"p": 2, "q": 2}, "q must"),
        ("y ~ x", {"bwselect": "mse-dpi"}, "bwselect must be one of"),
        ("y ~ x", {"rho": 0}, "rho must"),
        ("y ~ x", {"scalepar": 0}, "scalepar must"),
        ("y ~ x", {"scaleregul": -1}, "scaleregul must"),
        ("y ~ x", {"masspoints": "on"}, "masspoints must"),
    ],
)
def test_refusals(df, formula, options, words):
    with pytest.raises(ValueError, match=words):
        lpinf.rdrobust(formula, df.assign(above=df.x >= 0, far=df.x > 0.8), **options)


def test_a_sharp_design_has_no_anderson_rubin_set(df):
    with pytest.raises(ValueError, match="fuzzy="):
        lpinf.rdrobust("y ~ x", df).anderson_rubin()


@quiet
@pytest.mark.parametrize("n", [200, 3000])
def test_a_lattice_that_lost_its_last_digits_keeps_its_neighbours(n):
    x, y = (np.arange(n) - n // 2) / 7, np.random.default_rng(0).normal(size=n)
    exact, rounded = (lpinf.rdrobust("y ~ x", {"x": one, "y": y}) for one in (x, x.round(11)))
    assert_same(rounded, exact)


def test_hac_does_not_take_the_jump_for_serial_correlation():
    x, noise = np.arange(-400, 400), np.random.default_rng(0).normal(size=800)
    small, large = (
        lpinf.rdrobust("y ~ x", {"x": x, "y": noise + jump * (x >= 0)}, vce="hac")
        for jump in (0, 100)
    )
    assert_same(small, large, [*WIDTHS, "se_us", "se_rb"])


@pytest.mark.parametrize("function", [lpinf.rdrobust, lpinf.rdbwselect])
def test_a_call_with_arrays_is_shown_the_formula(df, function):
    with pytest.raises(TypeError, match=r"formula comes first .* rdrobust"):
        function(df.y, df.x)


def test_few_clusters_are_noted_unless_t_allows_for_them(df):
    assert "Few clusters" in notes(lpinf.rdrobust("y ~ x", df, cluster="k"))
    assert "Few" not in notes(lpinf.rdrobust("y ~ x", df, cluster="k", vce="cr2", use_t=True))
    assert "Few" not in notes(lpinf.rdrobust("y ~ x", draw(3000), cluster="g2"))


def test_a_side_where_nobody_is_treated_is_no_cause_for_doubt():
    res = lpinf.rdrobust("y ~ x", draw(3000).eval("t = t * (x >= 0)"), fuzzy="t")
    assert "no noise" not in notes(res.first_stage)


def test_singletons_are_dropped_and_counted(df):
    df["unit"] = df.k.mask(df.index < 30, df.index + 10)
    res = lpinf.rdrobust("y ~ x", df, absorb="unit")
    assert "Singletons are dropped: 30." in notes(res)
    assert_same(res, lpinf.rdrobust("y ~ x + C(k)", df[30:]))


def test_an_empty_subclass_of_cr3_changes_nothing(df):
    mine = type("Mine", (lpinf.covariance.CR3,), {})()
    assert_same(*(lpinf.rdrobust("y ~ x", df, cluster="g", vce=vce) for vce in (mine, "cr3")))


def drawn(res, **options):
    """Return the two fitted lines, the binned means and the interval's bar."""
    (axes,) = res.plot(**options).axes
    left, right = (line.get_xydata() for line in axes.lines if line.get_gid() == "fit")
    means = np.vstack([one.get_offsets() for one in axes.collections if one.get_gid() == "means"])
    bars = [line.get_ydata() for line in axes.lines if line.get_gid() == "interval"]
    return left, right, means, bars


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z + C(k)"])
def test_the_gap_in_the_picture_is_the_number_in_the_table(df, formula):
    res = lpinf.rdrobust(formula, df, h=[0.3, 0.5], b=0.7, p=2, weights="w")
    left, right, _, (bar,) = drawn(res)
    np.testing.assert_allclose([left[[0, -1], 0], right[[0, -1], 0]], [[-0.3, 0], [0, 0.5]])
    assert right[0, 1] - left[-1, 1] == pytest.approx(res.us.params.iloc[0])
    np.testing.assert_allclose(bar - left[-1, 1], res.conf_int().iloc[0])


def test_the_binned_means_are_adjusted_and_stay_on_their_side(df):
    df["y"] = df.x + 5 * (df.x >= 0) + 3 * df.z + 1e-6 * df.w
    left, right, means, _ = drawn(lpinf.rdrobust("y ~ x + z", df, h=0.4), whole=True)
    for x, y in (means.T, left[:-1].T, right.T):
        np.testing.assert_allclose(y, x + 5 * (x >= 0) + 3 * df.z.mean(), atol=1e-4)
    assert means[:, 0].max() > 0.9


@quiet
def test_each_group_has_one_caption_with_its_own_effect():
    groups = lpinf.rdrobust("y ~ x", draw(8000), fuzzy="t", by=["arm", "k"], h=0.8)
    figure = groups.plot()
    figure.canvas.draw()
    assert figure.axes[0].get_position().height > 0.3
    legend = " ".join(text.get_text() for text in figure.axes[0].get_legend().get_texts())
    assert f"k = 2: Bias-corrected effect {groups['b', 2].params.iloc[0]:.3f}" in legend


def test_a_fuzzy_plot_shows_the_two_jumps_whose_ratio_is_the_effect():
    res = lpinf.rdrobust("y ~ x + z", draw(3000), fuzzy="t")
    gaps = [right[0, 1] - left[-1, 1] for left, right, *_ in map(drawn, (res, res.first_stage))]
    assert gaps[0] / gaps[1] == pytest.approx(res.us.params.iloc[0])
