"""Bad arguments and unusable data: the message names the cause, the value and the cure."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import lpinf


def assert_refused(fragments, function, *args, **kwargs):
    with pytest.raises((ValueError, TypeError)) as caught:
        function(*args, **kwargs)
    for fragment in fragments:
        assert fragment in str(caught.value)


@pytest.mark.parametrize(
    ("options", "fragments"),
    [
        ({"deriv": 2, "p": 1}, ["deriv=2", "p=1", "p=2"]),
        ({"deriv": -1}, ["deriv", "-1", "0 or more"]),
        ({"p": 1.5}, ["p ", "1.5", "whole"]),
        ({"p": True}, ["p ", "True"]),
        ({"p": 11}, ["p=11", "limit of 10"]),
        ({"h": 0}, ["h ", "positive", "got 0"]),
        ({"h": "wide"}, ["h ", "'wide'"]),
        ({"b": [1, np.nan], "eval": [1, 2]}, ["b ", "nan"]),
        ({"h": [1, 2]}, ["h ", "30", "got 2"]),
        ({"h": pd.Timedelta(days=1)}, ["h ", "positive number"]),
        ({"rho": -1}, ["rho", "-1", "'optimal'"]),
        ({"rho": "best"}, ["rho", "'best'", "'optimal'"]),
        ({"level": 0.95}, ["level", "percentage", "level=95"]),
        ({"level": 100}, ["level", "100"]),
        ({"eval": [1, np.nan]}, ["eval", "nan"]),
        ({"eval": []}, ["eval", "empty"]),
        ({"eval": ["a"]}, ["eval", "'a'"]),
        ({"eval": np.ones((2, 2))}, ["eval", "(2, 2)"]),
        ({"eval": 1e300}, ["eval", "limit"]),
        ({"eval": [1, 2], "neval": 5}, ["eval", "neval=5"]),
        ({"neval": 0}, ["neval", "1 or more"]),
        ({"kernel": "epan"}, ["kernel", "'epan'", "'tri'"]),
        ({"vce": "hc4"}, ["vce", "'hc4'", "'cr3'"]),
        ({"vce": 3}, ["vce", "adjusted_residuals"]),
        ({"bwselect": "mse_dpi"}, ["bwselect", "Did you mean 'mse-dpi'"]),
        ({"bwselect": "all"}, ["lpbwselect"]),
        ({"bwselect": 0.3}, ["bwselect", "h="]),
        ({"bwcheck": -1}, ["bwcheck", "-1"]),
        ({"bwregul": -1}, ["bwregul", "-1"]),
        ({"imsegrid": 0}, ["imsegrid"]),
        ({"nnmatch": 0}, ["nnmatch"]),
        ({"interior": "yes"}, ["interior", "True or False"]),
        ({"use_t": "t"}, ["use_t"]),
        ({"masspoints": "on"}, ["masspoints", "'check'"]),
        ({"centering": "bc"}, ["centering", "'rbc'"]),
        ({"missing": "none"}, ["missing", "'drop'"]),
        ({"bandwidth": 1}, ["bandwidth"]),
        ({"weights": "ww"}, ["weights=", "'ww'", "Did you mean 'w'"]),
        ({"weights": "z"}, ["weights='z'", "negative"]),
        ({"weights": "arm"}, ["weights='arm'", "text"]),
        ({"weights": np.zeros(300)}, ["weights", "all 0"]),
        ({"weights": np.full(300, np.inf)}, ["weights", "300 rows"]),
        ({"weights": [1, 2]}, ["weights", "2 values", "300 rows"]),
        ({"weights": pd.Series(np.ones(300), range(1, 301))}, ["weights", "index", "to_numpy"]),
        ({"cluster": [1, 2]}, ["cluster", "2 values"]),
        ({"subset": "x > 99"}, ["No rows", "subset keeps 0"]),
        ({"subset": "xx > 1"}, ["subset=", "'xx'", "'x'"]),
        ({"subset": "x >"}, ["subset=", "query"]),
        ({"subset": "g"}, ["subset", "True or False"]),
        ({"by": "arm", "executor": 4}, ["executor", "4"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_arguments(df, options, fragments):
    assert_refused(fragments, lpinf.lprobust, "y ~ x", df, **options)


@pytest.mark.parametrize(
    ("formula", "fragments"),
    [
        ("y ~ x**2", ["p="]),
        ("y ~ x + x ** 3", ["p="]),
        ("y ~ np.log(x)**2", ["p="]),
        ("y ~ (x)**2", ["p="]),
        ("y ~ x^2", ["p="]),
        ("y ~ I(x^2)", ["p="]),
        ("y ~ 1", ["'y ~ x'"]),
        ("~ x", ["one response"]),
        ("y + z ~ x", ["one response"]),
        ("y ~ x:z", ["interaction"]),
        ("y ~ x | g", ["by="]),
        ("y ~ C(g)", ["categories"]),
        ("y ~ bs(x, df=4)", ["one column"]),
        ("y ~ np.mean(x)", ["one column"]),
        ("y ~ xx", ["'xx'", "Did you mean 'x'"]),
        ("Y ~ np.log(x)", ["'Y'", "Did you mean 'y'"]),
        ("y ~ np.log(armm)", ["'armm'", "'arm'"]),
        ("y ~ id", ["'id'", "not a column"]),
        ("log(y) ~ x", ["np.log"]),
        ("hourly wage ~ x", ["Q("]),
        ("y ~ .", ["'y ~ x'"]),
        ("y ~ np.log(g)", ["'np.log(g)'", "infinite", "rows"]),
        ("I(1 / g) ~ x", ["'I(1 / g)'", "infinite"]),
        ("y ~ np.log(arm)", ["'arm'", "text"]),
        ("y ~ I(g % 3) + z", []),
        ("y ~ I(x * 1e70)", ["limit"]),
        ("I(y * 1e-70) ~ x", ["limit"]),
        ("y ~ I(x * 1j)", ["real numbers"]),
        ("y ~ I(x * np.nan)", ["No rows", "300"]),
    ],
)
def test_bad_formulas(df, formula, fragments):
    assert_refused(
        fragments or ["3 distinct values", "largest p that would work is p=1"],
        lpinf.lprobust,
        formula,
        df,
        p=2,
    )


@pytest.mark.parametrize("column", "xy")
@pytest.mark.parametrize("dtype", [object, "string"])
@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("1,234", "thousands=','"),
        ("3,5", "decimal=','"),
        (".", "na_values"),
        ("n/a", "na_values"),
        ("2020-01-31", "to_datetime"),
        ("$5", "to_numeric"),
    ],
)
def test_text(df, column, dtype, text, cure):
    values = df[column].astype(str).mask(df.index == 200, text).astype(dtype)
    assert_refused(
        [repr(column), repr(text), cure], lpinf.lprobust, "y ~ x", df.assign(**{column: values})
    )


def test_other_bad_data(df):
    call = lpinf.lprobust
    assert_refused(
        ["'x'", "categories", "astype(float)"], call, "y ~ x", df.assign(x=df.g.astype("category"))
    )
    assert_refused(
        ["cluster", "'.'", "na_values"],
        call,
        "y ~ x",
        df.assign(g=df.arm.replace("a", ".")),
        cluster="g",
    )
    assert_refused(["2 columns named 'x'"], call, "y ~ x", df.rename(columns={"z": "x"}))
    assert_refused(["reset_index"], call, "y ~ x", df.set_index("x"))
    assert_refused(["0 rows"], call, "y ~ x", df.head(0))
    assert_refused(["lengths"], call, "y ~ x", {"y": [1, 2], "x": [1, 2, 3]})
    assert_refused(["lprobust('y ~ x', data)"], call, df.y, df.x)
    assert_refused(["formula comes first"], call, df, "y ~ x")
    assert_refused(["data must be a DataFrame"], call, "y ~ x", "file.csv")
    assert_refused(["from_formula"], lpinf.LocalPolyRBC, "y ~ x", df)
    assert_refused(["constant"], lpinf.LocalPolyRBC, df.y, np.c_[np.ones(300), df.x])
    dated = df.assign(x=pd.Timestamp("2020") + pd.to_timedelta(df.x, "D"))
    assert_refused(["eval", "dates", "2020"], call, "y ~ x", dated, 2020)
    assert_refused(["eval", "dates", "'soon'"], call, "y ~ x", dated, "soon")
    assert_refused(["'x'", "real numbers"], call, "x ~ y", dated)


def test_bad_arguments_of_results(df):
    res = lpinf.lprobust("y ~ x", df, [2, 5])
    assert_refused(["alpha", "95"], res.conf_int, 95)
    assert_refused(["alternative", "'larger'"], res.conf_int, alternative="greater")
    assert_refused(["tau"], res.coverage_error, tau=1)
    assert_refused(["r_matrix", "2 points"], res.t_test, [1, 0, 0])
    assert_refused(["'x'", "not a column"], res.predict, df[["z"]])
    assert_refused(["infinite"], res.predict, [np.inf])


def test_faulty_strategies(df):
    class Scalar:
        def adjusted_residuals(self, fit):
            return 1.0

        def select(self, problem):
            return -1.0

    assert_refused(
        ["Scalar.adjusted_residuals", "shape"], lpinf.lprobust, "y ~ x", df, vce=Scalar()
    )
    assert_refused(["Scalar.select", "positive"], lpinf.lprobust, "y ~ x", df, bwselect=Scalar())


def test_limits_are_refused_before_any_large_allocation(df):
    res = lpinf.lprobust("y ~ x", df, neval=10_001, h=1.5)
    lpinf.lprobust("y ~ x", df, 5).joint_test()  # so that its imports are not counted
    tracemalloc.start()
    assert_refused(["limit of 1,000,000"], lpinf.lprobust, "y ~ x", df, neval=10**9)
    assert_refused(["limit of 1,000,000"], lpinf.lprobust, "y ~ x", df, range(10**9))
    assert_refused(["limit of 1,000,000"], res.predict, range(10**9))
    for method in (res.cov_params, res.conf_band, res.wald_test, res.joint_test):
        assert_refused(["10,001", "limit of 10,000"], method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_several_columns_where_one_is_needed(df):
    with pytest.raises(ValueError, match="weights takes one column"):
        lpinf.lprobust("y ~ x", df, weights=["g", "arm"])


def test_a_constant_added_as_for_ols(df):
    with pytest.raises(ValueError, match="add_constant"):
        lpinf.LocalPolyRBC(df.y, np.column_stack([np.ones(len(df)), df.x]))
