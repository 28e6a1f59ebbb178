"""Several results in one table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import quiet
from scipy import signal, stats
from statsmodels.formula.api import logit, ols
from statsmodels.iolib import summary2

import lpinf
from lpinf import lprobust, summary_col

pytestmark = quiet


def rows(results, **options):
    """Return each labelled row's cells."""
    body = summary_col(results, "%.5f", **options).tables[0].data[1:]
    labelled = [row for row in body if row[0]]
    assert len({row[0] for row in labelled}) == len(labelled)
    return {row[0]: row[1:] for row in labelled}


def test_rows_match_by_value(df):
    fits = [lprobust("y ~ x", df, at, h=2) for at in ([2.5, 5, 0.1 + 0.2], [2.25, 2.5, 5, 0.3])]
    (a, b, c), (d, e, f, g) = ([f"{value:.5f}" for value in res.params] for res in fits)
    assert list(rows(fits).items()) == [
        ("x = 0.30", [c, g]),
        ("x = 2.25", ["", d]),
        ("x = 2.50", [a, e]),
        ("x = 5.00", [b, f]),
        ("Observations", ["300", "300"]),
    ]


def test_points_that_round_alike_stay_apart(df):
    fits = [lprobust("y ~ x", df, [at], h=2) for at in (5.00001, 5.00002)]
    assert [cells.count("") for cells in rows(fits).values()] == [1, 1, 0]
    other = lprobust("y ~ w", df, [2], h=2), lprobust("y ~ x", df, [2], h=2)
    assert list(rows(other))[:2] == ["w = 2", "x = 2"]


def test_shared_points_keep_their_order_and_repeats(df):
    res = lprobust("y ~ x", df, [7, 3, 3], h=2)
    assert list(rows([res, res.us]))[:3] == ["x = 7", "x = 3", "x = 3 (2)"]


@pytest.mark.parametrize("zones", [(None, None), ("UTC", "Asia/Tokyo")])
def test_dates_match_by_value(df, zones):
    df["t"] = pd.Timestamp("2020", tz=zones[0]) + pd.to_timedelta(df.x * 100, "D")
    points = pd.to_datetime(["2020-07-01", "2021-03-01", "2021-09-01"]).tz_localize(zones[0])
    # The samples start on different days, and days are counted from the start.
    later = df[df.x > 1].assign(t=lambda d: d.t.dt.tz_convert(zones[1]) if zones[1] else d.t)
    found = rows(
        [lprobust("y ~ t", df, points[1:], h=200), lprobust("y ~ t", later, points, h=200)]
    )
    assert list(found)[:-1] == ["t = 2020-07-01", "t = 2021-03-01", "t = 2021-09-01"]
    assert [cells.count("") for cells in found.values()] == [1, 0, 0, 0]


def test_controls_match_by_name_and_factors_take_a_row(df):
    fits = [
        lprobust("y ~ x + w + z + C(g)", df, 5, h=3),
        lprobust("y ~ x + z", df, 5, h=3, absorb="g"),
        ols("y ~ z + C(g)", df).fit(),
    ]
    found = rows(fits)
    coefficients = [fits[0].controls.params, fits[1].controls.params, fits[2].params]
    assert found["z"] == [f"{one['z']:.5f}" for one in coefficients]
    assert found["g fixed effects"] == ["Yes"] * 3
    assert rows(fits[::2])["C(g) dummies"] == ["Yes", "Yes"]
    assert not any("[T." in label for label in found)


def test_linear_models_get_the_table_of_statsmodels(df):
    fits = [
        ols("y ~ x + w + arm", df).fit(),
        logit("I(1 * (y > 1)) ~ z + w", df).fit(disp=0),
        sm.OLS(df.y.to_numpy(), df[["z", "w"]].to_numpy()).fit(),
    ]
    info = {"AIC": lambda r: f"{r.aic:.1f}", "Logit": {"Pseudo": lambda r: f"{r.prsquared:.2f}"}}
    info["Missing"] = lambda r: r.lacks_this
    expected = summary2.summary_col(fits, "%.3f", list("abc"), True, info).tables[0]
    found = summary_col(fits, "%.3f", list("abc"), True, info).tables[0].data
    assert found[0] == ["", *expected]
    assert sorted(found[1:]) == sorted(expected.reset_index().to_numpy().tolist())


def test_one_result(df):
    groups = lprobust("y ~ x", df, [5], by="arm")
    for res in (groups["a"], groups.difference("a", "b"), lpinf.kdrobust("x", df, 5)):
        assert rows(res, model_names="only")["x = 5"] == [f"{res.params.iloc[0]:.5f}"]
    assert summary_col(groups["a"], title="Table 1").tables[0].title == "Table 1"
    assert summary_col([groups["a"]] * 2).tables[0].data[0] == ["", "y (1)", "y (2)"]


def test_bad_input_is_refused(df):
    res = lprobust("y ~ x", df, 5)
    several = sm.MNLogit(df.g % 3, np.ones(len(df))).fit(disp=0)
    for arguments, error, match in [
        (([],), TypeError, "list or a mapping"),
        (([res, 3],), TypeError, "fitted results.*got 3"),
        ((several,), ValueError, "several equations"),
        ((res, "{:.3f}"), ValueError, "float_format"),
        ((res, "%.3f", ["a", "b"]), ValueError, "name the 1 results"),
    ]:
        with pytest.raises(error, match=match):
            summary_col(*arguments)


def test_columns_say_what_they_estimate_and_what_is_wrong_with_them(df):
    with pytest.warns(lpinf.ExtrapolationWarning):
        level = lpinf.lprobust("y ~ x", df, [1.5, 10.5], h=7)
    slope = lpinf.lprobust("y ~ x", df, 5, deriv=1, h=2)
    table = lpinf.summary_col({"A": level, "B": slope, "C": slope.get_margeff()})
    assert ["Estimate of", "level", "slope", "average slope"] in table.tables[0].data
    assert "A: Extrapolation at x = 10.5" in table.extra_txt
    assert "A: Biased at" in table.extra_txt
    assert "B:" not in table.extra_txt
    assert "Try " in level.summary().extra_txt
    assert "Try " not in table.extra_txt


def numbers_below(table, label):
    """Return the numbers in each cell under a row's estimates."""
    data = table.tables[0].data
    below = data[[row[0] for row in data].index(label) + 1][1:]
    return [[float(text) for text in cell.strip("([])").split(",") if text] for cell in below]


def test_every_kind_of_result_keeps_its_effects_and_clusters(df):
    options = {"eval": 5, "h": 3, "absorb": "g", "cluster": "g"}
    res, groups = lprobust("y ~ x + z", df, **options), lprobust("y ~ x", df, by="arm", **options)
    results = [res, res.controls, res.get_margeff(), groups.difference("a", "b")]
    found = rows([*results, groups.get_margeff(), lprobust("y ~ x", df, 5, h=3)])
    assert found["g fixed effects"] == ["Yes"] * 5 + [""]
    assert found["Clusters"] == [f"g ({df.g.nunique()})"] * 5 + [""]
    assert found["Observations"] == ["300"] * 6


def test_every_kind_of_result_keeps_its_doubts(df):
    rng = np.random.default_rng(0)
    series = pd.DataFrame({"t": np.arange(600), "z": rng.normal(size=600), "g": np.arange(600) % 2})
    series["y"] = signal.lfilter([1], [1, -0.9], rng.normal(size=600))
    groups = lprobust("y ~ t + z", series, 300, h=100, by="g")
    for result in (groups[0], groups[0].controls, groups.get_margeff(), groups.difference(1, 0)):
        notes = summary_col(result).extra_txt
        assert "serial correlation along" in notes
        assert "vce" not in notes
    # Each group has its own correlation, and so its own sentence.
    assert notes.count("the standard errors are too small.") == 2
    assert "along Time (" in summary_col(groups[0], rename={"t": "Time"}).extra_txt
    steps = pd.DataFrame({"x": series.t % 6, "y": np.exp(series.t % 6) + series.z / 10})
    assert "bias" in summary_col(lprobust("y ~ x", steps, 2, h=3).get_margeff()).extra_txt
    trimmed = lprobust("y ~ x", df, 5, h=3).get_margeff(trim=0.1)
    notes = summary_col({"A": trimmed, "B": trimmed}).extra_txt
    assert "A, B: The average is over the rows with x from" in notes


def test_a_variables_coefficient_follows_its_points(df):
    res = lprobust("y ~ x + z", df, [3, 5], h=3)
    table = rows([ols("y ~ z + x", df).fit(), res, res.get_margeff()])
    assert list(table)[:5] == ["x = 3", "x = 5", "x", "Intercept", "z"]


def test_a_column_without_bias_correction_says_so(df):
    res = lprobust("y ~ x", df, 5, h=3)
    assert rows([res, res.us, ols("y ~ x", df).fit()])["Bias-corrected"] == ["Yes", "No", ""]


def test_intervals_stand_in_place_of_errors(df):
    linear = ols("y ~ z", df).fit()
    plain = lprobust("y ~ x + z", df, 5, h=3, level=90)
    table = summary_col([plain, linear], "%.8f", intervals=True)
    assert table.extra_txt.startswith("90% confidence intervals in brackets.")
    margin = stats.norm.ppf(0.95) * plain.bse.iloc[0] * np.array([-1, 1])
    assert numbers_below(table, "x = 5")[0] == pytest.approx(plain.params.iloc[0] + margin)
    assert numbers_below(table, "z")[1] == pytest.approx(linear.conf_int(0.1).loc["z"], abs=1e-8)

    calibrated = lprobust("y ~ x", df, 5, h=3, interval="calibrated")
    table = summary_col([calibrated, linear], "%.8f")
    assert numbers_below(table, "x = 5")[0] == pytest.approx(calibrated.conf_int().iloc[0])
    assert "these errors do not" in summary_col(calibrated, intervals=False).extra_txt
    assert summary_col(linear, alpha=0.01).extra_txt.startswith("99%")


def test_intervals_stand_unasked_for_every_calibrated_result_and_no_other(df):
    curves = lprobust("y ~ x + z", df, 5, h=3, interval="calibrated", by="arm")
    jumps = lpinf.rdrobust("y ~ x", df, c=5, bwselect="adaptive", by="arm")
    for result in (curves, curves.difference("a", "b"), jumps, jumps.difference("a", "b")):
        assert summary_col(result).extra_txt.startswith("95% confidence intervals")
    for result in (curves.get_margeff(), curves["a"].controls, lpinf.rdrobust("y ~ x", df, c=5)):
        assert summary_col(result).extra_txt.startswith("Standard errors")


def test_rows_are_kept_dropped_ordered_and_renamed(df):
    fits = [lprobust("y ~ x + z + w", df, [3, 5], h=3, absorb="g"), ols("y ~ z + arm", df).fit()]
    everything = rows(fits)
    footer = ["g fixed effects", "R-squared", "R-squared Adj.", "Observations"]
    assert list(rows(fits, keep=["w", "x"])) == ["w", "x = 3", "x = 5", *footer]
    assert list(rows(fits, keep="x = 5", drop=footer[1:3])) == ["x = 5", *footer[::3]]
    assert list(rows(fits, order="w", drop="x"))[:3] == ["w", "z", "Intercept"]
    names = {"x": "Age", "x = 5": "Five", "g": "Firm", "y": "Wage", "arm[T.b]": "w"}
    renamed = rows(fits, rename=names)
    assert renamed["Age = 3"] == everything["x = 3"]
    assert renamed["Five"] == everything["x = 5"]
    assert renamed["Firm fixed effects"] == ["Yes", ""]
    assert renamed["w"] == [everything["w"][0], everything["arm[T.b]"][1]]
    assert summary_col(fits, rename=names).tables[0].data[0] == ["", "Wage (1)", "Wage (2)"]


def test_a_new_name_reaches_the_clusters_and_the_notes(df):
    res = lprobust("y ~ x", df, [5, 11], h=4, cluster="g")
    table = summary_col(res, rename={"x": "Age", "g": "Firm"})
    assert ["Clusters", f"Firm ({df.g.nunique()})"] in table.tables[0].data
    assert "Extrapolation at Age = 11," in table.extra_txt


def test_a_factors_name_stands_for_all_its_dummies(df):
    df["k"] = df.g % 3
    res, linear = lprobust("y ~ x + C(k)", df, 5, h=3), ols("y ~ C(k)", df).fit()
    assert list(rows(res)) == ["x = 5", "C(k) dummies", "Observations"]
    table = rows([res, linear], order="C(k)", rename={"C(k)": "Kind"})
    assert list(table)[:3] == ["Kind[T.1]", "Kind[T.2]", "x = 5"]
    assert table["Kind[T.2]"][1] == f"{df.y[df.k == 2].mean() - df.y[df.k == 0].mean():.5f}"
    assert list(rows(linear, drop="C(k)"))[:2] == ["Intercept", "R-squared"]


def test_a_control_without_a_coefficient_says_yes(df):
    groups = lprobust("y ~ x + z", df, 5, h=3, by="arm")
    results = [groups["a"].get_margeff(), groups.difference("a", "b"), ols("y ~ x", df).fit()]
    assert rows(results)["z"] == ["Yes", "Yes", ""]
    assert rows([*results, groups["a"]])["z"][:3] == ["Yes", "Yes", ""]


def test_two_way_clusters_of_pyfixest_get_no_wrong_count(df):
    df["k"] = np.arange(300) // 50
    fit = pytest.importorskip("pyfixest").feols("y ~ z", df, vcov={"CRV1": "g + k"})
    assert rows(fit)["Clusters"] == ["g, k"]
    assert "Clusters" not in rows(fit.vcov("hetero"))


def test_several_fits_of_pyfixest_take_a_column_each(df):
    fits = pytest.importorskip("pyfixest").feols("y ~ sw(z, w)", df)
    assert rows(fits)["w"] == ["", f"{df.y.cov(df.w) / df.w.var():.5f}"]


def test_a_list_fills_a_last_row(df):
    res = lprobust("y ~ x", df, 5, h=3)
    assert rows([res, res], info_dict={"Sample": ["All", "Men"]})["Sample"] == ["All", "Men"]


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"keep": "zz"}, "keep names 'zz'.*'x', 'z', 'w'"),
        ({"drop": ["z", 3]}, "drop names 3"),
        ({"order": "z", "keep": "x"}, "order names 'z'"),
        ({"rename": {"zz": "a"}}, "rename names 'zz'"),
        ({"rename": {"z": "w"}}, "Two rows .* 'w'"),
        ({"rename": ["z"]}, "rename must map"),
        ({"info_dict": {"Sample": ["All", "Men"]}}, r"info_dict\['Sample'\]"),
        ({"info_dict": {"Sample": "A"}}, r"info_dict\['Sample'\]"),
        ({"info_dict": ["N"]}, "info_dict must be a mapping"),
        ({"intervals": False, "alpha": 0.1}, "needs intervals=True"),
        ({"intervals": "yes"}, "intervals"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_bad_options_are_refused_by_name(df, options, match):
    with pytest.raises((TypeError, ValueError), match=match):
        summary_col(lprobust("y ~ x + z + w", df, 5, h=3), **options)


@pytest.mark.parametrize("package", ["statsmodels", "linearmodels", "pyfixest"])
def test_one_regression_gives_one_column_from_each_package(df, package):
    module = pytest.importorskip(package)
    df["t"] = df.groupby("g").cumcount()
    if package == "pyfixest":
        fit = module.feols("y ~ z | g + t", df, vcov={"CRV1": "g"}, fixef_rm="none")
        se, limits = fit.se(), fit.confint(alpha=0.1)
    elif package == "linearmodels":
        formula, panel = "y ~ z + EntityEffects + TimeEffects", df.set_index(["g", "t"])
        model = module.PanelOLS.from_formula(formula, panel)
        fit = model.fit(cov_type="clustered", cluster_entity=True)
        se, limits = fit.std_errors, fit.conf_int(0.9)
    else:
        fit = ols("y ~ z + C(g) + C(t)", df).fit(cov_type="cluster", cov_kwds={"groups": df.g})
        se, limits = fit.bse, fit.conf_int(0.1)
    results = [lprobust("y ~ x + z", df, 5, h=3, absorb="g"), fit]
    found = rows(results)
    assert found["z"][1] == f"{ols('y ~ z + C(g) + C(t)', df).fit().params['z']:.5f}"
    assert numbers_below(summary_col(results, "%.9f"), "z")[1] == pytest.approx([se["z"]])
    table = summary_col(results, "%.9f", alpha=0.1)
    assert numbers_below(table, "z")[1] == pytest.approx(limits.loc["z"].tolist())
    assert table.tables[0].data[0] == ["", "y (1)", "y (2)"]
    assert found["Observations"] == ["300", "300"]
    clusters = "Yes" if package == "linearmodels" else f"g ({df.g.nunique()})"
    assert found["Clusters"] == ["", clusters]
    assert found["R-squared"][1] == f"{ols('y ~ z + C(g) + C(t)', df).fit().rsquared:.5f}"
    assert found["g fixed effects"] == ["Yes", "Yes"]
    assert not [label for label in found if label.startswith("C(g)")]
    assert package == "statsmodels" or found["t fixed effects"] == ["", "Yes"]


def test_instrumental_variables_of_linearmodels(df):
    model = pytest.importorskip("linearmodels").IV2SLS.from_formula("y ~ 1 + [x ~ z]", df)
    found = rows([model.fit(), model.fit(cov_type="clustered", clusters=df.g)])
    assert found["x"] == [f"{df.y.cov(df.z) / df.x.cov(df.z):.5f}"] * 2
    assert found["Clusters"] == ["", "Yes"]


def test_a_discontinuity_has_its_bandwidth_and_the_rows_within_it(df):
    df["t"] = (df.x >= 5) | (df.g < 6)
    sharp = lpinf.rdrobust("y ~ x + z", df, c=5, h=2, cluster="g")
    fuzzy = lpinf.rdrobust("y ~ x", df, c=5, h=[2, 3], fuzzy="t")
    groups = lpinf.rdrobust("y ~ x", df, c=5, h=2, by="arm")
    results = [sharp, sharp.us, fuzzy, groups.difference("a", "b")]
    table = rows(results)
    assert table["RD effect"] == [f"{res.params.iloc[0]:.5f}" for res in results]
    assert table["z"] == ["Yes", "Yes", "", ""]
    assert table["Estimate of"] == ["jump", "jump", "fuzzy jump", "difference in jump"]
    assert table["Bias-corrected"] == ["Yes", "No", "Yes", "Yes"]
    assert table["Bandwidth"] == ["2.00", "2.00", "2.00, 3.00", "2.00; 2.00"]
    within = [str(df.x.between(3, high).sum()) for high in (7, 7, 8, 7)]
    assert table["Within bandwidth"] == within
    assert table["First-stage F"] == ["", "", f"{fuzzy.first_stage.tvalues.iloc[0] ** 2:.1f}", ""]
    assert list(rows(groups)) == ["RD effect", "Bandwidth", "Within bandwidth", "Observations"]


def test_discontinuities_that_differ_in_their_design_say_how(df):
    first = lpinf.rdrobust("y ~ x", df, c=5, h=2)
    second = lpinf.rdrobust("y ~ x", df, c=4.5, h=2, p=2, kernel="uni", weights="w", scalepar=10)
    table = rows([first, second])
    assert [table[name] for name in ("Cutoff", "Degree p", "Kernel", "Weights", "Scaled by")] == [
        ["5", "4.5"],
        ["1", "2"],
        ["triangular", "uniform"],
        ["No", "w"],
        ["1", "10"],
    ]


def test_a_weak_first_stage_brings_its_confidence_set(df):
    res = lpinf.rdrobust("y ~ x", df.assign(t=df.g % 2), c=5, h=2, fuzzy="t")
    assert f"cannot be trusted. {res.anderson_rubin()}." in summary_col(res).extra_txt
    assert res.coverage_error().verdict.item() != "ok"


def test_a_check_claims_only_what_it_allows_for(df):
    df = df.assign(t=(df.x >= 5) | (df.g < 6), k=df.g % 3)
    res = lpinf.rdrobust("y ~ x + z", df, c=5, h=3, absorb="k", fuzzy="t")
    density, balance = res.manipulation_test(h=2), res.us.balance("w")
    checks = [density, balance, res.sensitivity(h=2, donut=[], placebo=2.5)]
    table = rows(checks)
    assert summary_col(checks).tables[0].data[0] == ["", "x", "Balance", "y"]
    assert table["z"] == ["", "", "Yes"]
    assert table["k fixed effects"] == ["", "Yes", "Yes"]
    assert table["Estimate of"] == ["ratio", "jump", "fuzzy jump"]
    assert table["Bias-corrected"] == ["", "No", "Yes"]
    assert table["Placebos are of"] == ["", "", "sharp jump"]
    assert table["p-value against 1"] == [f"{density.pvalue:.3f}", "", ""]
    assert table["Joint p-value"] == ["", f"{balance.pvalue:.3f}", ""]
    assert table["Within bandwidth"] == [str(df.x.between(3, 7).sum()), "", ""]
    # The interval of a ratio is not symmetric, whatever the fit's.
    below = numbers_below(summary_col(density, "%.9f"), "Density ratio")
    assert below == [pytest.approx(density.conf_int().iloc[0].tolist())]
