"""Fixed effects, and standard errors under one and two kinds of cluster."""

import json
import pickle
import tracemalloc
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import SELECTORS, assert_same, one_warning, quiet, with_warnings
from statsmodels.stats.sandwich_covariance import cov_cluster

import lpinf
from lpinf.estimation import effects
from lpinf.estimation.nesting import factors_among
from lpinf.smoothing import nodes

WIDE = {"h": 1e4, "kernel": "uni", "centering": "us"}
SLOPE = {"eval": 0, "deriv": 1, "p": 1, **WIDE}
POINTS = [-1.0, 0.0, 1.2]
BOTH = ["firm", "year"]
PYFIXEST = json.loads((Path(__file__).parent / "reference" / "pyfixest.json").read_text("utf-8"))


def panel(firms=30, years=8, seed=0, keep=0.8):
    # numpy keeps the streams of this generator fixed, as the frozen answers need.
    rng = np.random.RandomState(seed)
    firm, year = np.divmod(np.arange(firms * years), years)
    n, (of_firm, of_year) = len(firm), (rng.normal(size=firms)[firm], rng.normal(size=years)[year])
    x, z, error = rng.normal(size=(3, n))
    x, z = x + of_firm / 2 + of_year / 3, z + of_firm + x / 3
    error += x * (rng.normal(size=firms)[firm] + rng.normal(size=years)[year]) / 3
    y = np.sin(x) + z / 2 + of_firm + of_year + error
    frame = pd.DataFrame({"x": x, "y": y, "z": z, "firm": firm, "year": year})
    frame = frame.assign(w=rng.uniform(0.5, 3, n), state=firm // 2, batch=rng.randint(0, 12, n))
    return frame[rng.uniform(size=n) < keep].reset_index(drop=True)


def dummies(names):
    return "y ~ x + z" + "".join(f" + C({name})" for name in names)


def slope_and_control(res):
    controls = res.controls
    return [res.params.item(), controls.params["z"]], [res.bse.item(), controls.bse["z"]]


def two_way(ols, first, second):
    """Return statsmodels' three terms, all with the factor of the kind that has fewer clusters."""
    terms = [cov_cluster(ols, g.to_numpy(), False) for g in (first, second, first * 1000 + second)]
    count = min(first.nunique(), second.nunique())
    return np.array(terms) * count / (count - 1) * (ols.nobs - 1) / ols.df_resid


@quiet
@pytest.mark.parametrize("case", PYFIXEST, ids=lambda case: str(list(case.values())[:3]))
def test_a_very_wide_kernel_gives_pyfixest(case):
    options = {"cluster": case["cluster"], "weights": case["weights"], "vce": "hc1", **SLOPE}
    for formula, absorb in (("y ~ x + z", case["absorb"]), (dummies(case["absorb"]), None)):
        found = slope_and_control(lpinf.lprobust(formula, panel(), absorb=absorb, **options))
        np.testing.assert_allclose(found, [case["coef"], case["se"]], rtol=1e-7)


@pytest.mark.parametrize("absorb", [["firm"], BOTH, ["state", "year", "batch"]])
@pytest.mark.parametrize("vce", ["hc0", "hc1", "hc2", "hc3"])
def test_a_very_wide_kernel_gives_ols_on_dummies(absorb, vce):
    df = panel(keep=0.5, seed=1)
    df = df[df.groupby("firm").x.transform("size") > 1]
    ols = smf.wls(dummies(absorb), df, weights=df.w).fit(cov_type=vce.upper())
    if vce in ("hc2", "hc3"):
        df, ols = df.assign(w=1), smf.ols(dummies(absorb), df).fit(cov_type=vce.upper())
    res = lpinf.lprobust("y ~ x + z", df, absorb=absorb, weights="w", vce=vce, **SLOPE)
    values, errors = slope_and_control(res)
    np.testing.assert_allclose(values, ols.params[["x", "z"]])
    np.testing.assert_allclose(res.fittedvalues, ols.fittedvalues)
    assert errors[1] == pytest.approx(ols.bse["z"])
    if vce in ("hc0", "hc1"):
        assert errors[0] == pytest.approx(ols.bse["x"])
        levels = lpinf.lprobust("y ~ x + z", df, 0, absorb=absorb, weights="w", vce=vce, **WIDE)
        found, expected = (one.get_prediction(df.head(9)) for one in (levels, ols))
        np.testing.assert_allclose(found.predicted_mean, expected.predicted_mean)
        np.testing.assert_allclose(found.se_mean, expected.se_mean)


@quiet
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"vce": "hc3", "weights": "w", "deriv": 1},
        {"vce": "hac", "kernel": "tri"},
        {"cluster": "firm", "use_t": True, "rho": 0.7},
        {"cluster": "state", "vce": "cr2", "weights": "w"},
        {"cluster": "batch", "vce": "cr3", "kernel": "gau"},
        {"cluster": BOTH, "p": 0},
        *({"cluster": "firm", "bwselect": name} for name in SELECTORS),
    ],
    ids=str,
)
def test_absorbed_effects_are_dummies(options):
    df = panel()
    found = lpinf.lprobust("y ~ x + z", df, POINTS, absorb=BOTH, **options)
    expected = lpinf.lprobust(dummies(BOTH), df, POINTS, **options)
    assert_same(found, expected, 1e-6)
    np.testing.assert_allclose(found.cov_params(), expected.cov_params(), 1e-6)
    np.testing.assert_allclose(found.controls.to_frame(), expected.controls.to_frame()[-1:], 1e-6)
    frames = (res.get_prediction(df.head(5)).summary_frame() for res in (found, expected))
    np.testing.assert_allclose(*frames, 1e-6)


@quiet
@pytest.mark.parametrize("by", ["state % 2", "year > 3", "batch % 2"])
def test_absorbed_effects_are_dummies_in_groups(by):
    # Dummies keep a few singletons, which absorb= drops.
    df = panel().assign(group=lambda d: d.eval(by))
    df = df[df.groupby(["group", "firm"]).x.transform("size") > 1]
    found, expected = (
        lpinf.lprobust(formula, df, POINTS, h=2, by=df.eval(by), cluster="firm", absorb=absorb)
        for formula, absorb in (("y ~ x + z", BOTH), (dummies(BOTH), None))
    )
    assert_same(found.difference(*found), expected.difference(*expected))
    assert "firm (30), year (8)" in found.summary().as_text()


@quiet
@pytest.mark.parametrize("p", [1, 2])
def test_many_distinct_x_are_stood_for_by_nodes(monkeypatch, p):
    monkeypatch.setattr(nodes, "MOST_EXACT_NODES", 500)
    df = panel(40, 40).assign(x=lambda d: np.exp(d.x / 2))
    for options, tolerance in (({"h": 0.6}, 2e-3), (WIDE, 1e-8)):
        options = {"cluster": "batch", "weights": "w", "p": p, **options}
        found = lpinf.lprobust("y ~ x + z", df, [0.5, 1, 3], absorb=BOTH, **options)
        expected = lpinf.lprobust(dummies(BOTH), df, [0.5, 1, 3], **options)
        np.testing.assert_allclose(found.bse, expected.bse, tolerance)
        np.testing.assert_allclose((found.params - expected.params) / found.bse, 0, atol=tolerance)


@pytest.mark.parametrize("iterate", [False, True])
def test_singletons_and_sets_that_no_rows_link(monkeypatch, iterate):
    monkeypatch.setattr(effects, "MOST_DENSE_LEVELS", 0 if iterate else 100)
    df = panel().eval("year = year + 10 * (firm >= 15)")
    df.loc[[0, 1], "firm"] = [100, 101]
    formula = dummies(BOTH).replace("C(year)", "C(year * (year != 10))")
    ols = smf.ols(formula, df[2:]).fit(cov_type="HC1")
    res = lpinf.lprobust("y ~ x + z", df, absorb=BOTH, vce="hc1", **SLOPE)
    expected = ols.params[["x", "z"]], ols.bse[["x", "z"]]
    np.testing.assert_allclose(slope_and_control(res), expected)
    assert "Singletons are dropped: 2." in res.summary().extra_txt
    assert "Redundant levels among the fixed effects: 1," in res.summary().extra_txt
    levels = lpinf.lprobust("y ~ x + z", df, 0, absorb=BOTH, **WIDE)
    np.testing.assert_allclose(levels.predict(df[2:]), ols.fittedvalues)
    with pytest.raises(ValueError, match="sets that no rows link"):
        levels.predict(df[2:7].assign(year=11))


def test_the_level_is_a_mean_over_the_clusters():
    # At the mean of x, a straight line passes through the mean of y.
    df = panel()
    res = lpinf.lprobust("y ~ x", df, df.x.mean(), absorb="firm", cluster="firm", **WIDE)
    slope = smf.ols("y ~ x + C(firm)", df).fit().params["x"]
    mean = smf.ols(f"I(y - {slope} * x) ~ 1", df).fit(
        cov_type="cluster", cov_kwds={"groups": df.firm}
    )
    assert res.params.item() == pytest.approx(df.y.mean())
    assert res.bse.item() == pytest.approx(mean.bse.item())
    assert "count as sampled" in res.summary().extra_txt


@pytest.mark.parametrize("interval", ["plain", "calibrated"])
def test_where_the_effects_dwarf_the_noise_a_level_has_students_interval(interval):
    df = panel(12, 40, keep=1).eval("y = y + 3000 * sin(firm)")
    options = {"absorb": "firm", "cluster": "firm", "h": 1, "use_t": True, "interval": interval}
    res = lpinf.lprobust("y ~ x", df, [0, 2.5], **options)
    means = smf.ols("y ~ 1", df.groupby("firm").mean()).fit()
    np.testing.assert_allclose(res.conf_int(), [means.conf_int().iloc[0]] * 2, 0.01)
    np.testing.assert_allclose(res.coverage_error().dof, 11, 1e-3)


def test_a_bias_is_judged_against_the_spread_of_the_effects_too():
    df = panel(40, 40).eval("y = y + 2 * cos(2 * x)")
    options = {"absorb": "firm", "cluster": "firm", "h": 2.5, "use_t": True}
    for spread, verdict in ((0, "biased"), (300, "ok")):
        res = lpinf.lprobust(f"I(y + {spread} * np.sin(firm)) ~ x", df, 0, **options)
        assert res.coverage_error().verdict.item() == verdict


@quiet
def test_effects_that_cancel_in_a_difference_add_no_degrees_of_freedom():
    df = panel(12, 40, keep=1).eval("y = w + 3000 * sin(firm)")

    def dof(formula, by, absorb):
        groups = lpinf.lprobust(formula, df, 2.5, h=1, by=by, absorb=absorb, cluster="firm")
        return groups.difference(1, 0).coverage_error().dof.item()

    assert dof("y ~ x", df.firm % 2, "firm") == pytest.approx(5, rel=1e-3)
    without_effects = dof("w ~ x", df.year % 2, None)
    assert dof("y ~ x", df.year % 2, "firm") == pytest.approx(without_effects, rel=0.1)


def test_effects_that_cancel_between_points_add_no_degrees_of_freedom():
    df = panel(12, 40, keep=1).eval("y = w + 3000 * sin(firm)")
    res, without_effects = (
        lpinf.lprobust(formula, df, [0, 2.5], h=1, absorb=absorb, cluster="firm", use_t=True)
        for formula, absorb in (("y ~ x", "firm"), ("w ~ x", None))
    )
    expected = without_effects.t_test([[1, -1]]).df_denom
    np.testing.assert_allclose(res.t_test([[1, -1], [0, 1]]).df_denom, [expected, 11], 0.1)
    assert res.wald_test().df_denom == pytest.approx(expected, rel=0.1)


@quiet
def test_dummies_are_known_however_they_are_written():
    df, options = panel(), {"h": 2, "cluster": "firm"}
    df["late"] = (df.year > 4) & (df.firm != 1)
    expected = lpinf.lprobust("y ~ x + late", df, POINTS, absorb="firm", **options)
    for term in ("C(firm)", "C(firm, Sum)", "C(firm, Helmert)", "C(firm, Treatment(7))"):
        assert_same(lpinf.lprobust(f"y ~ x + late + {term}", df, POINTS, **options), expected)
    by_hand = pd.concat([df[["x", "late"]], pd.get_dummies(df.firm, drop_first=True)], axis=1)
    assert_same(lpinf.LocalPolyRBC(df.y, by_hand, cluster=df.firm).fit(POINTS, h=2), expected)


def test_effects_that_mostly_nest_count_as_sampled():
    df = panel().assign(y=lambda d: d.y + 5 * np.sin(d.firm))
    df["moved"] = df.firm.mask(df.index % 15 == 0, (df.firm + 1) % 30)
    nested, moved, crossed = (
        lpinf.lprobust("y ~ x", df, 0, h=2, absorb="firm", cluster=name).bse.item()
        for name in ("firm", "moved", "batch")
    )
    assert moved == pytest.approx(nested, rel=0.15)
    assert crossed < nested / 3


@quiet
@pytest.mark.parametrize("absorb", [[], ["firm"], BOTH])
@pytest.mark.parametrize("cluster", ["state", "batch"])
def test_cr3_is_the_cluster_jackknife(absorb, cluster):
    df = panel()
    design = smf.ols(dummies(absorb), df).exog * np.sqrt(df[["w"]].to_numpy())

    def fit(rows):
        return np.linalg.lstsq(design[rows], (df.y * df.w**0.5)[rows], rcond=None)[0][-2:]

    changes = np.array([fit(df[cluster] != c) - fit(df.w > 0) for c in df[cluster].unique()])
    jackknife = np.sqrt((1 - 1 / len(changes)) * np.sum(changes**2, axis=0))
    options = {"absorb": absorb, "cluster": cluster, "weights": "w", "vce": "cr3", **SLOPE}
    np.testing.assert_allclose(
        slope_and_control(lpinf.lprobust("y ~ x + z", df, **options))[1], jackknife
    )


def test_cr2_is_bell_and_mccaffreys():
    df = panel()
    ols = smf.ols(dummies(BOTH), df).fit()
    solve, scores = np.linalg.pinv(ols.model.exog), []
    for rows in df.groupby("firm").indices.values():
        values, axes = np.linalg.eigh(np.eye(len(rows)) - ols.model.exog[rows] @ solve[:, rows])
        root = axes * np.where(values > 1e-9, values, np.inf) ** -0.5 @ axes.T
        scores.append(solve[-2:, rows] @ root @ ols.resid.to_numpy()[rows])
    res = lpinf.lprobust("y ~ x + z", df, absorb=BOTH, cluster="firm", vce="cr2", **SLOPE)
    np.testing.assert_allclose(slope_and_control(res)[1], np.linalg.norm(scores, axis=0))


@pytest.mark.parametrize(
    ("control", "options", "lone", "unit"),
    [
        ("I(firm + x == (firm + x)[0])", {}, 1, "row"),
        ("C(np.minimum(x.rank(), 2) + (x.rank() > 1) * (year > 3))", {}, 2, "row"),
        ("I((firm == 3) & (year > 3))", {"cluster": "firm", "absorb": BOTH}, 1, "cluster"),
        ("I(firm == 3)", {"cluster": BOTH}, 1, "cluster"),
        ("C(firm)", {"cluster": "state", "vce": "cr3"}, 29, "cluster"),
    ],
)
def test_a_control_that_rests_on_one_unit_has_no_standard_error(control, options, lone, unit):
    formula, words = f"y ~ x + z + {control}", f"rests on a single {unit}"
    res = one_warning(lpinf.EstimationWarning, words, formula, panel(), 0, h=2, **options)
    lacking = res.controls.to_frame().drop(columns="coef").isna()
    assert lacking.all(axis=1).tolist() == [True] * lone + [False]
    assert repr(lacking.index[0]) in res.summary().extra_txt
    assert res.bse.item() > 0


def test_a_prediction_for_one_cluster_warns():
    res = lpinf.lprobust("y ~ x", panel(), 0, h=2, absorb=BOTH, cluster="firm")
    with pytest.warns(lpinf.EstimationWarning, match="effect of one cluster"):
        res.get_prediction({"x": [0], "firm": [3]})
    at_mean, in_a_year = (res.get_prediction({"x": [0], **more}) for more in ({}, {"year": [2]}))
    assert at_mean.se_mean.item() == pytest.approx(res.bse.item())
    assert in_a_year.predicted_mean.item() != pytest.approx(res.params.item())
    assert np.isnan(res.predict({"x": [0, 0], "year": [2.0, None]})).tolist() == [False, True]
    with pytest.raises(ValueError, match="'year' has the value 99"):
        res.predict({"x": [0], "year": [99]})


def test_two_way_clusters_give_statsmodels():
    df = panel(keep=0.9)
    ols = smf.ols("y ~ x + z", df).fit()
    one, two, both = two_way(ols, df.state, df.year)
    at_means = np.c_[np.ones(3), POINTS, np.full(3, df.z.mean())]
    res = lpinf.lprobust("y ~ x + z", df, POINTS, cluster=["state", "year"], **WIDE)
    np.testing.assert_allclose(res.cov_params(), at_means @ (one + two - both) @ at_means.T)
    np.testing.assert_allclose(res.bse**2, np.diag(res.cov_params()))
    assert res.controls.bse["z"] ** 2 == pytest.approx((one + two - both)[2, 2])


def test_two_way_differences_and_densities():
    df = panel(keep=1).assign(arm=np.arange(240) // 3 % 2)
    # In groups of one size, the factor for their two coefficients differs from OLS's by a constant.
    ols, factor = smf.ols("y ~ x * arm", df).fit(), 119 / 118 * 236 / 239
    one, two, both = two_way(ols, df.state, df.year)
    groups = lpinf.lprobust("y ~ x", df, by="arm", cluster=["state", "year"], **SLOPE)
    assert groups.difference(1, 0).bse.item() ** 2 == pytest.approx(
        factor * (one + two - both)[3, 3]
    )

    mean = smf.ols("I(0.5 * (abs(x) <= 1)) ~ 1", df).fit()
    one, two, both = two_way(mean, df.state, df.year)
    res = lpinf.kdrobust("x", df, 0, h=1, kernel="uni", cluster=["state", "year"]).us
    assert res.bse.item() ** 2 == pytest.approx((one + two - both).item())


def test_a_two_way_variance_is_never_negative():
    # Errors of alternating sign cancel within firms and within years, but not in their cells.
    df = panel(6, 60, keep=1).eval("year = year // 10")
    df["y"] = (-1.0) ** (df.firm + df.year) + df.z / 10
    one, two, both = two_way(smf.ols("y ~ x", df).fit(), df.firm, df.year)[:, 0, 0]
    assert one + two - both < 0
    res = lpinf.lprobust("y ~ x", df, 0, cluster=BOTH, **WIDE)
    assert res.bse.item() ** 2 == pytest.approx(max(one, two))
    assert "larger one-way variance" in res.summary().extra_txt
    res = lpinf.lprobust("y ~ x", df, np.linspace(-1, 1, 15), cluster=BOTH, h=1.5)
    assert np.linalg.eigvalsh(res.cov_params()).min() > -1e-12
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)


def test_two_way_degrees_of_freedom_are_those_of_the_quadratic_form():
    # Residuals from neighbours are equally large everywhere, so the noise model is flat.
    x = np.arange(600.0)
    data = {"x": x, "y": (-1) ** x, "a": x % 11, "b": x // 7 % 13}
    res = lpinf.lprobust("y ~ x", data, 300, h=90.5, cluster=["a", "b"])
    inside, parts = dense.estimator(x, 300, 90.5, 90.5, vce="hc0")
    a, b = data["a"][inside], data["b"][inside]
    scores = parts["rbc"][0][:, None] * parts["rbc"][1]
    form = scores.T @ ((a[:, None] == a) | (b[:, None] == b)) @ scores
    expected = np.trace(form) ** 2 / np.sum(form**2)
    assert res.coverage_error().dof.item() == pytest.approx(expected, rel=0.01)


def test_the_ways_to_give_several_columns():
    df = panel()
    expected = lpinf.lprobust("y ~ x", df[2:], POINTS, absorb=BOTH, cluster=BOTH)
    df["firm"] = ("firm " + df.firm.astype(str)).mask(df.index == 0)
    df["year"] = pd.to_datetime(365 * df.year, unit="D").mask(df.index == 1)
    before = df.copy()
    for columns in (("year", "firm"), df[BOTH], ["firm", df.year[::-1]], df[BOTH].to_numpy()):
        res = lpinf.lprobust("y ~ x", dict(df), POINTS, absorb=columns, cluster=columns)
        assert_same(res, expected, 1e-6)
        assert (res.n_dropped, res.controls) == (2, None)
    model = lpinf.LocalPolyRBC(df.y, df.x, absorb=df[BOTH], cluster=df[BOTH])
    assert_same(pickle.loads(pickle.dumps(model.fit(POINTS))), expected, 1e-6)
    model = lpinf.LocalPolyRBC.from_formula("y ~ x", df, absorb=BOTH, cluster=BOTH)
    np.testing.assert_allclose(model.fit(POINTS).predict(df[2:9]), expected.predict()[:7])
    report = lpinf.lpbwselect("y ~ x", df, POINTS, absorb=BOTH, cluster=BOTH, bwselect="imse-dpi")
    np.testing.assert_allclose(report.to_frame().h, expected.to_frame().h, 1e-6)
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ state", {"absorb": "firm"}, "effects of 'firm' explain 'state'"),
        ("I(np.sin(state) + year) ~ x", {"absorb": BOTH}, "explain the response"),
        ("y ~ I(year - state)", {"absorb": BOTH}, "'firm' and 'year' explain"),
        (
            "y ~ I(state * 10 + year % 2)",
            {"absorb": "firm", "h": 1.5, "bwcheck": None, "p": 0},
            "a function of",
        ),
        ("y ~ x + state", {"absorb": "firm"}, "'state' is collinear with the effects of 'firm'"),
        ("y ~ x + I(x**2 + state)", {"absorb": "firm"}, "curve in x.*effects of 'firm'"),
        ("y ~ x + z + I(z + year)", {"absorb": BOTH}, "collinear with 'z'.*effects"),
        ("y ~ x", {"absorb": "w"}, "each is a singleton, alone in a level of 'w'"),
        ("y ~ x", {"absorb": ["firm", "yaer"]}, "absorb= names 'yaer'.*'year'"),
        ("y ~ x", {"cluster": [*BOTH, "batch"]}, "one column or two; got 3"),
        ("y ~ x", {"cluster": BOTH, "vce": "cr2"}, "CR2 is for one kind of cluster"),
    ],
)
def test_what_cannot_be_estimated_is_refused_by_name(formula, options, message):
    with pytest.raises(ValueError, match=message):
        lpinf.lprobust(formula, panel(), **options)


def test_many_levels_are_never_dense():
    df = panel(8000, 4, keep=1)
    tracemalloc.start()
    res, caught = with_warnings(
        lpinf.lprobust, "y ~ x + z", df, 0, h=1, absorb=BOTH, cluster="firm"
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(df) * 8000 / 50
    assert not caught
    assert res.controls.params["z"] == pytest.approx(0.5, abs=0.03)
    with pytest.raises(ValueError, match="limited to 30,000 rows"):
        lpinf.lprobust("y ~ x", df, 0, h=1, absorb="firm", vce="hc3")
    with pytest.raises(ValueError, match="'firm', which is not nested"):
        lpinf.lprobust("y ~ x", df, 0, h=1, absorb="firm", cluster="batch", vce="cr3")


@pytest.mark.parametrize("as_given", [lambda band: band, np.asarray], ids=["named", "array"])
def test_an_effect_that_is_not_a_column_is_never_read_from_one(df, as_given):
    df["y"] += df.g // 3
    res = lpinf.lprobust("y ~ x", df, 5, h=1e6, kernel="uni", absorb=as_given(df.g // 3))
    ols = smf.ols("y ~ x + C(g // 3)", df).fit()
    np.testing.assert_allclose(res.us.predict(df), ols.fittedvalues)
    with pytest.raises(ValueError, match="from outside the data"):
        res.predict(df.head())
    assert res.predict({"x": [5]}).iloc[0] == pytest.approx(res.params.iloc[0])


def test_a_difference_warns_if_the_groups_have_other_absorbed_levels(df):
    groups = lpinf.lprobust("y ~ x", df, 5, by="arm", absorb=df.g % 4)
    groups.difference("a", "b")
    late = df[(df.arm == "a") | (df.g % 4 > 1)].assign(year=df.g % 4)
    with pytest.warns(lpinf.EstimationWarning, match="different levels of year"):
        lpinf.lprobust("y ~ x", late, 5, by="arm", absorb="year").difference("a", "b")


def test_two_way_clusters_use_students_t_unless_told_not_to(df):
    options = {"cluster": [df.g, df.index % 9], "h": 3}
    assert lpinf.lprobust("y ~ x", df, 5, **options).use_t
    assert not lpinf.lprobust("y ~ x", df, 5, use_t=False, **options).use_t


def test_continuous_controls_are_not_taken_for_dummies():
    levels = np.arange(60) % 4
    columns = np.column_stack(
        [np.random.default_rng(0).normal(size=(60, 3)), np.eye(4)[levels, 1:]]
    )
    assert factors_among(columns[:, :3]) == []
    ((run, codes),) = factors_among(columns)
    assert (run, pd.factorize(codes)[0].tolist()) == (slice(3, 6), levels.tolist())
