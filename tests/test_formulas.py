"""A term has the value of the same column, computed beforehand on the caller's frame."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from formula_tools import AT, SCHOOLS, all_numbers, same, straight_line

import lpinf
from lpinf import lprobust


@pytest.fixture
def d():
    return straight_line()


@pytest.fixture
def holed(d):
    return d.assign(z=d.z.mask(d.index % 10 == 3))


def numbers(formula, frame, **options):
    return all_numbers(lprobust(formula, frame, **AT | options))


def as_column(code, frame, column):
    """Check a control against its values in a column."""
    same(numbers(f"y ~ x + {code}", frame), numbers("y ~ x + m", frame.assign(m=column)))


def patch(values):
    return values.where(values == values, 0.25)


def grade(value):
    return "high" if value > 0 else "low"


def unlabelled(values):
    return pd.Series(np.tanh(values.to_numpy()))


def zero_in_place(values):
    values[values < 0] = 0
    return values


def test_a_series_from_outside_goes_by_its_index(d):
    expected, ordered = numbers("y ~ x + z", d), d.sort_values("x")
    same(all_numbers(lprobust("y ~ x + ordered.z", ordered, **AT)), expected)
    same(all_numbers(lprobust("d['y'] ~ x + d.z", ordered, **AT)), expected)
    same(all_numbers(lprobust("y ~ x + I(d.z + 0 * z)", ordered, **AT)), expected)
    same(all_numbers(lprobust("y ~ x + I(d.z * g.min().clip(1))", ordered, **AT)), expected)


@pytest.mark.parametrize("code", ["d.z", "d.z.to_numpy()", "block"])
@pytest.mark.parametrize("repeats", [1, 5])
def test_outside_values_follow_the_subset(d, code, repeats):
    d = d.set_axis(d.index // repeats)
    block = d[["z"]].to_numpy()  # noqa: F841
    found = lprobust(f"y ~ x + {code}", d, subset="g > 0", **AT)
    same(all_numbers(found), numbers("y ~ x + z", d[d.g > 0]))


def test_outside_values_that_fit_no_rows_are_refused(d):
    other = d.set_axis(d.index + 1)  # noqa: F841
    with pytest.raises(ValueError, match=r"'other\.z'.*lacks the label 0.*to_numpy"):
        lprobust("y ~ x + other.z", d)
    with pytest.raises(ValueError, match="599 values, but the data have 600 rows"):
        lprobust("y ~ x + np.diff(z)", d)


def test_a_term_sees_the_frames_index(d):
    d = d.set_index("g")
    code = "z.groupby(level=0).transform('mean')"
    as_column(code, d, d.z.groupby(level=0).transform("mean"))


def test_results_with_other_labels(d):
    d = d.sort_values("x")
    as_column("z.sort_index()", d, d.z)
    as_column("z[z > -1]", d, d.z[d.z > -1])
    as_column("unlabelled(z)", d, np.tanh(d.z))


def test_a_function_cannot_change_the_callers_data(d):
    before = d.copy()
    as_column("zero_in_place(z)", d, d.z.clip(lower=0))
    pd.testing.assert_frame_equal(d, before)


def test_lambdas_and_comprehensions(d):
    as_column("z.map(lambda v: max(v, 0))", d, d.z.clip(lower=0))
    as_column("np.array([a * b for a, b in zip(z, g)])", d, d.z * d.g)


@pytest.mark.parametrize("dtype", ["float64", "Float64"])
@pytest.mark.parametrize(
    "code",
    [
        "C(np.digitize(z, [-9, 0, 9]))",
        "I(z > 0)",
        "I(g * z.between(0, 1))",
        "np.where(z > 0, 1.5, 0)",
        "I((z > 0) & (g > 1))",
        "z.map(grade)",
        "C(np.sign(z).astype(int))",
        "I(g.fillna(0) * (z > 0))",
        "bs(z, df=4)",
        "center(z):C(g)",
    ],
)
def test_a_missing_value_is_put_in_no_class(holed, code, dtype):
    formula = f"y ~ x + {code}"
    same(numbers(formula, holed.astype({"z": dtype})), numbers(formula, holed.dropna()))


@pytest.mark.parametrize(
    "code",
    [
        "z.shift()",
        "patch(z)",
        "I(patch(z) > 0)",
        "z.combine_first(g)",
        "z.isna()",
        "I(g > z.mean())",
        "np.fmax(z, g)",
        "np.where(g == 1, z, 0)",
        "np.where(np.isnan(z), 2, z > 0)",
        "z.groupby(g).transform('mean')",
        "z.groupby(g).transform('count')",
    ],
)
def test_a_row_stays_if_the_term_has_a_value_there(holed, code):
    as_column(code, holed, eval(code, globals() | {"I": patsy.builtins.I}, dict(holed)))


def test_a_term_that_fails_on_missing_values_may_use_outside_ones(holed):
    found = lprobust("y ~ x + I(z.astype(int) + holed.g)", holed, **AT)
    same(all_numbers(found), numbers("y ~ x + m", holed.assign(m=np.trunc(holed.z) + holed.g)))


def test_a_columns_name_says_nothing_about_missing_values(holed):
    renamed = holed.rename(columns={"z": "isna"})
    same(numbers("y ~ x + I(isna > 0)", renamed), numbers("y ~ x + I(z > 0)", holed.dropna()))


def test_stateful_transforms_pass_over_values_that_a_term_lacks(d):
    as_column("center(np.log(z))", d, np.log(d.z[d.z > 0]))
    as_column("center(z.shift())", d, d.z.shift())
    beyond_the_knots = d.assign(y=d.y.mask(d.z > 2))
    same(numbers("y ~ x + bs(z, 4)", beyond_the_knots), numbers("y ~ x + bs(z, 4)", d[d.z <= 2]))
    same(numbers("np.log(y) ~ x + bs(z, 4)", d), numbers("np.log(y) ~ x + bs(z, 4)", d[d.y > 0]))


@pytest.mark.parametrize("form", [lambda d: d, pa.Table.from_pandas, "arrow"])
def test_an_ordered_categorical_compares_in_its_own_order(d, form):
    d["edu"] = pd.Categorical.from_codes(d.g, SCHOOLS, ordered=True)
    table = pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype)
    found = numbers("y ~ x + I(edu >= 'secondary')", table if form == "arrow" else form(d))
    same(found, numbers("y ~ x + e", d.assign(e=d.g >= 1)))
    as_column("edu.cat.codes", d, d.g)


def test_an_ordered_categorical_of_numbers_makes_dummies(d):
    d["k"] = pd.Categorical(d.g, ordered=True)
    same(numbers("y ~ x + k", d), numbers("y ~ x + C(g)", d))


def test_whole_numbers_stay_whole_and_do_not_overflow(d):
    d = d.assign(k=(40 * d.g).astype("int8"), big=d.g * 10**6, id=d.g + 10**17)
    as_column("I(g.astype(str) == '1')", d, d.g == 1)
    as_column("I(g & 1)", d, d.g % 2)
    as_column("np.array([5, 1, 7, 2])[g]", d, np.array([5, 1, 7, 2])[d.g])
    as_column("I(id % 10)", d, d.g)
    as_column("I(k * 2)", d, 80 * d.g)
    as_column("I(big ** 4 / 1e24)", d, d.g**4)
    as_column("I((g + 1) ** -1)", d, 1 / (d.g + 1))
    same(numbers("y ~ x + C(id + 1)", d), numbers("y ~ x + C(g)", d))
    same(numbers("y ~ x", d, subset="k * 2 > 100"), numbers("y ~ x", d[d.g >= 2]))


def test_flags_with_nulls_in_a_subset(d):
    table = pl.from_pandas(d).with_columns(late=pl.Series([None, *(d.g[1:] > 1).tolist()]))
    same(numbers("y ~ x", table, subset="~late"), numbers("y ~ x", d[1:].query("g <= 1")))


@pytest.mark.parametrize("dtype", [object, "boolean"])
def test_flags_with_missing_values(d, dtype):
    a, b = (d.z > 0).astype(dtype).mask(d.index == 0), (d.g > 1).astype(dtype)
    d = d.assign(a=a, b=b)
    as_column("I(a + b)", d, a.astype(float) + b.astype(float))
    as_column("I(z * ~a)", d, d.z.clip(upper=0)[1:])
    as_column("a.shift()", d, a.astype(float).shift())


def test_a_categorical_subset(d):
    same(numbers("y ~ x", d, subset=(d.z > 0).astype("category")), numbers("y ~ x", d[d.z > 0]))


def test_numbers_stored_as_objects(d):
    as_column("I(dec / 3)", d.assign(dec=d.g.map(Decimal)), d.g / 3)


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("C(g)", "C(g)[T.1]"),
        ("C(g // 2)", "C(g // 2)[T.1.0]"),
        ("C(t.dt.year)", "C(t.dt.year)[T.2021]"),
        ("Q('z')", "z"),
        ("flag", "flag"),
    ],
)
def test_the_names_of_controls_are_those_of_the_first_release(d, code, name):
    d["t"] = pd.Series(pd.date_range("2020", periods=600)).mask(d.index == 0)
    d["flag"] = (d.z > 0).astype("boolean").mask(d.index == 0)
    assert lprobust(f"y ~ x + {code}", d, **AT).controls.params.index[0] == name


@pytest.mark.parametrize("dtype", ["string[pyarrow]", pd.ArrowDtype(pa.string()), "category"])
def test_blank_labels_are_missing(d, dtype):
    d["c"] = np.where(d.index < 200, "", "v" + (d.index % 30).astype(str))
    table = d.astype({"c": dtype})
    same(numbers("y ~ x", table, cluster="c"), numbers("y ~ x", d[200:], cluster="c"))
    for code in ("c", "C(table.c)"):
        found = lprobust(f"y ~ x + {code}", table, **AT)
        same(all_numbers(found), numbers("y ~ x + c", d[200:]))
    as_column("I(c == '')", table, d.index < 200)


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table.to_arrow(),
        lambda table: table.to_dict(),
        lambda table: table.to_pandas(use_pyarrow_extension_array=True),
    ],
)
def test_long_ids_with_a_null_stay_distinct(d, form):
    ids = pl.Series([None] + [10**17 + row % 40 for row in range(1, 600)])
    table, clean = form(pl.from_pandas(d).with_columns(c=ids)), d.assign(c=d.index % 40)[1:]
    same(numbers("y ~ x", table, cluster="c"), numbers("y ~ x", clean, cluster="c"))
    same(numbers("y ~ x", d, cluster=ids.to_list()), numbers("y ~ x", clean, cluster="c"))
    same(numbers("y ~ x + C(c)", table), numbers("y ~ x + C(c)", clean))


def test_arrow_dates_keep_their_time_zone(d):
    d["t"] = pd.date_range("2020", periods=600, freq="h", tz="Asia/Tokyo")
    table = pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype)
    same(numbers("y ~ x + t.dt.hour", table), numbers("y ~ x + m", d.assign(m=d.index % 24)))
    assert str(lprobust("y ~ t", table, "2020-01-09", h=5).params.index.tz) == "Asia/Tokyo"


@pytest.mark.parametrize("code", ["C(g)", "C(g, Sum)", "C(g, Treatment(3))", "I(g == 1)"])
def test_a_factor_with_one_level(d, code):
    one = d[d.g == 1]
    same(numbers(f"y ~ x + {code}", d, subset="g == 1"), numbers("y ~ x", one))
    same(numbers(f"y ~ x + z * {code}", d, subset="g == 1"), numbers("y ~ x + z", one))


def test_stated_levels_set_the_order_and_need_not_all_be_taken(d):
    found = numbers("y ~ x + C(g, levels=[3, 2, 1, 0, 9])", d)
    same(found, numbers("y ~ x + C(k)", d.assign(k=3 - d.g)))


def test_an_interaction_of_x_and_a_factor_is_coded_as_in_statsmodels(d):
    res = lprobust("y ~ x * C(g)", d, 5, h=1e3, kernel="uni", centering="us")
    ols = smf.ols("y ~ x * C(g)", d).fit()
    same(res.controls.params, ols.params.drop(["Intercept", "x"]))
    same(res.predict(d.head()), ols.predict(d.head()))


@pytest.mark.parametrize("name", ["C", "I", "Q", "scale", "max"])
def test_columns_and_variables_named_like_functions(d, name):
    formula = "I(2 * y) ~ scale(x) + C(g) + Q('{}') + np.exp({})"
    expected = numbers(formula.format("z", "z"), d, eval=0)
    same(numbers(formula.format(name, name), d.rename(columns={"z": name}), eval=0), expected)
    C = I = Q = scale = 1.5  # noqa: E741, F841
    same(all_numbers(lprobust(formula.format("z", "z"), d, 0, h=2)), expected)


def test_a_name_of_the_callers_that_hides_another_is_named(d):
    def C(length_scale, bounds):
        return length_scale, bounds

    with pytest.raises(ValueError, match="yours named 'C'"):
        lprobust("y ~ x + C(g)", d)
    with pytest.raises(ValueError, match="yours named 'np'"):
        lprobust("y ~ np.log(x)", d.assign(np=1.0))


@pytest.mark.parametrize(
    ("name", "code"), [(2019, "Q('2019')"), (2019, "Q(2019)"), ("µg", "µg"), ("True", "Q('True')")]
)
@pytest.mark.parametrize("form", [pd.DataFrame, dict])
def test_odd_column_names(d, name, code, form):
    table = form(d.rename(columns={"y": name}))
    same(numbers(f"{code} ~ x", table), numbers("y ~ x", d))
    same(numbers(f"I({code}) ~ x", table), numbers("y ~ x", d))


def test_a_columns_name_in_a_variable(d):
    name = "z"  # noqa: F841
    same(all_numbers(lprobust("y ~ x + Q(name)", d, **AT)), numbers("y ~ x + z", d))


def test_arrays_under_any_names(d):
    expected = numbers("y ~ x + z + I(z ** 2)", d)
    for names in (["P", "Q", "C"], ["x", "z", "z"], [0, 1, "1"], ["it's", 'a "b"', "\\"]):
        exog = pd.concat([d.x, d.z, d.z**2], axis=1).set_axis(names, axis=1)
        same(all_numbers(lpinf.LocalPolyRBC(d.y.rename("Q"), exog).fit(**AT)), expected)


@pytest.mark.parametrize("left", ["y - z", "(y - z)", "y - 1", "y / z", "y + z"])
def test_arithmetic_on_the_left_is_not_dropped(d, left):
    with pytest.raises(ValueError, match=r"I\(y . z\)"):
        lprobust(f"{left} ~ x", d)


def test_a_density_of_a_difference_needs_its_brackets(d):
    with pytest.raises(ValueError, match="does not subtract"):
        lpinf.kdrobust("x - z", d)


def test_operators_that_mean_what_they_seem_to(d):
    same(numbers("y ~ x + (z + C(g))**2", d), numbers("y ~ x + z * C(g)", d))
    as_column("I((z > 0) ^ (g > 1))", d, (d.z > 0) != (d.g > 1))
    as_column("Q('z**2')", d.assign(**{"z**2": d.z**2}), d.z**2)


@pytest.mark.parametrize(("formula", "options"), [("y ~ x + C(g)", {}), ("y ~ x", {"by": "g"})])
def test_statas_missing_value_objects_are_refused(d, formula, options):
    file = io.BytesIO()
    d.assign(g=d.g.mask(d.index < 9)).to_stata(file)
    read = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    with pytest.raises(ValueError, match=r"'g'.*convert_missing=False"):
        lprobust(formula, read, **options)


def test_dates_in_eval_share_one_format(d):
    d["t"] = pd.date_range("2020", periods=600)
    with pytest.raises(ValueError, match=r"eval has dates that start with the day.*dayfirst"):
        lprobust("y ~ t", d, ["01/02/2020", "15/02/2020"], h=60)
    for points in (["02/01/2020", "02/15/2020"], ["14/02/2020", "15/02/2020"]):
        assert lprobust("y ~ t", d, points, h=60).params.index.month.tolist() == [2, 2]


def test_numbers_with_a_trailing_minus_are_not_taken_for_labels(d):
    d["text"] = [f"{abs(z):.2f}-" for z in d.z]
    with pytest.raises(ValueError, match="holds text"):
        lprobust("y ~ x + text", d, **AT)
