"""Several results in one table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import quiet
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
    assert found["C(g) dummies"] == ["Yes", "", "Yes"]
    assert found["g fixed effects"] == ["", "Yes", ""]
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
    assert ["Estimate of", "level", "slope", ""] in table.tables[0].data
    assert "A: Extrapolation at x = 10.5" in table.extra_txt
    assert "A: Biased at" in table.extra_txt
    assert "B:" not in table.extra_txt
