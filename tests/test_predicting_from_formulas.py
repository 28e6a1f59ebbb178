"""New rows take the path that the rows of the fit took."""

import copy
import pickle

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from formula_tools import AT, SCHOOLS, same, straight_line
from helpers import quiet

import lpinf
from lpinf import lprobust

pytestmark = quiet


@pytest.fixture
def d():
    return straight_line(200)


@pytest.mark.parametrize(
    "right",
    [
        "I(x - x.mean())",
        "x.rank()",
        "I(x / x.max())",
        "x.clip(upper=x.quantile(0.99))",
        "center(x.cumsum())",
        "x + pd.qcut(z, 3)",
        "x + pd.cut(z, 3)",
        "x + z.shift()",
        "x + z.groupby(g).transform('mean')",
        "x + g.astype('category').cat.codes",
        "x + d.z",
    ],
)
def test_a_term_that_depends_on_other_rows(d, right):
    res = lprobust(f"y ~ {right}", d)
    for new in (d.head(1), d.head(3), d.head(150)):
        with pytest.raises(ValueError, match=r"as a column.*center") as caught:
            res.predict(new)
        assert repr(right.removeprefix("x + ")) in str(caught.value)
    same(res.predict(d[::-1]).dropna()[::-1], res.fittedvalues)


@pytest.mark.parametrize(("scale", "shift"), [(1e-20, 0), (1, 1e10)])
def test_dependence_on_other_rows_is_found_in_any_units(d, scale, shift):
    d = d.assign(x=d.x * scale + shift)
    res = lprobust("y ~ x.clip(upper=x.quantile(0.9))", d)
    with pytest.raises(ValueError, match="other rows"):
        res.predict(d.head(3))


def test_dependence_between_two_ordinary_rows_is_found(d):
    d["family"] = d.index.where(d.index != 3, 2)
    res = lprobust("y ~ x + z.groupby(family).transform('mean')", d, h=2)
    with pytest.raises(ValueError, match="other rows"):
        res.predict(d[2:3])


def test_a_series_from_outside_has_no_value_under_other_labels(d):
    res = lprobust("y ~ x + d.z", d, h=2)
    with pytest.raises(ValueError, match="from outside"):
        res.predict(d.set_axis(d.index + 1000))


def test_a_function_that_writes_to_its_argument(d):
    def doubled(values):
        values *= 2
        return values

    res = lprobust("y ~ x + doubled(z)", d, h=2)
    same(res.predict(d.head()), lprobust("y ~ x + z", d, h=2).fittedvalues.head())


def test_the_reference_level_is_that_of_the_fit(d):
    res, new = lprobust("y ~ x + C(g, Treatment(g.max()))", d, h=2), d[d.g < 2]
    same(res.predict(new), res.fittedvalues[new.index])


def test_a_new_label_is_not_taken_for_a_missing_one(d):
    d["school"] = pd.Categorical.from_codes(d.g, SCHOOLS)
    res = lprobust("y ~ x + I(school == 'college')", d, h=2)
    new = pd.DataFrame({"x": 5, "school": ["none", "primary"]})
    same(res.predict(new[:1]), res.predict(new[1:]))


def test_other_values_in_the_rows_of_the_fit_are_new_rows(d):
    res = lprobust("y ~ I(x - x.mean())", d, h=2)
    with pytest.raises(ValueError, match="other rows"):
        res.predict(d.assign(x=d.x + 1))


@pytest.mark.parametrize("code", ["z.fillna(z.mean())", "z.ffill()"])
def test_a_term_that_depends_on_other_rows_only_where_one_is_missing(d, code):
    res = lprobust(f"y ~ x + {code}", d, h=2)
    same(res.predict(d.head(9)), res.fittedvalues.head(9))
    with pytest.raises(ValueError, match="other rows"):
        res.predict(d.assign(z=d.z.mask(d.index == 1)).head(9))


def test_controls_that_are_left_at_their_means_need_no_replay(d):
    res = lprobust("y ~ x + z.shift()", d, **AT)
    same(res.predict({"x": AT["eval"]}), res.params)


def test_predict_agrees_with_fitted_values_when_rows_were_dropped(d):
    res = lprobust("np.log(y) ~ center(x) + z", d, h=2)
    assert res.n_dropped
    same(res.predict(d[d.y > 0]), res.fittedvalues)
    same(res.predict(d[d.y > 0].to_records()), res.fittedvalues)


@pytest.mark.parametrize("code", ["C(np.digitize(z, [-9, 0, 9]))", "bs(z, 4)", "z.astype(int)"])
def test_predict_after_a_missing_value(d, code):
    res = lprobust(f"y ~ x + {code}", d, h=2)
    new = d.head(3).assign(z=d.z.mask(d.index == 0))
    same(res.predict(new), [np.nan, *res.fittedvalues[1:3]])
    same(res.predict({"x": 5, "z": None}), [np.nan])
    assert res.predict(d.head(0)).empty


def test_a_series_is_one_row_or_a_column_of_x(d):
    d["s"] = d.g.map(dict(enumerate("abcd")))
    res = lprobust("y ~ np.sqrt(x) + z + s + I(g.astype(str).str.len() * z ** 2)", d, h=1)
    same(res.predict(d.iloc[7]), res.fittedvalues[[7]])
    same(res.predict(d.x.head(3)), res.predict(np.sqrt(d.x.to_numpy()[:3])))
    with pytest.raises(ValueError, match="one row or the column 'x'"):
        res.predict(d.iloc[7].rename("x"))
    with pytest.raises(ValueError, match="'x', which is not a column"):
        res.predict(d.iloc[7].drop("x"))
    with pytest.raises(ValueError, match="'x', which is not a column"):
        res.predict(d.iloc[7][["y"]])


def test_a_row_of_a_frame_without_names(d):
    exog = pd.DataFrame(d[["x", "z"]].to_numpy())
    res = lpinf.LocalPolyRBC(d.y, exog).fit(h=2)
    same(res.predict(exog.iloc[7]), res.fittedvalues[[7]])
    with pytest.raises(ValueError, match="one row or the column"):
        res.predict(exog.iloc[0])


def test_an_array_from_outside_the_data(d):
    outside = d.z.to_numpy()
    res = lprobust("y ~ x + outside", d, **AT)
    same(res.predict(d), res.fittedvalues)
    same(res.predict(d.head(3).assign(outside=outside[:3])), res.fittedvalues[:3])
    same(res.predict({"x": AT["eval"]}), res.params)
    with pytest.raises(ValueError, match="'outside' from outside the data"):
        res.predict(d.head(3))


def test_periods_in_new_rows(d):
    d["month"] = pd.period_range("2000", periods=len(d), freq="M")
    res = lprobust("y ~ month", d, "2005-03-15", h=900)
    same(res.predict({"month": ["2005-03-15"]}), res.params)
    res = lprobust("y ~ x + C(month.dt.quarter)", d, h=2)
    same(res.predict({"x": d.x[3], "month": "2000-04"}), res.fittedvalues[[3]])


def test_a_row_of_numbers_keeps_its_whole_numbers(d):
    res = lprobust("y ~ x + g.astype(str)", d, h=2)
    same(res.predict(d.iloc[7]), res.fittedvalues[[7]])


@pytest.mark.parametrize(
    "form",
    [
        lambda d: d,
        np.asarray,
        lambda d: d.to_numpy().tolist(),
        lambda d: d.set_axis([0, 1, 2], axis=1),
        lambda d: d.set_axis(["x", "z", "z"], axis=1),
        pl.from_pandas,
    ],
)
def test_predict_takes_the_models_own_exog(d, form):
    exog = d[["x", "z", "g"]]
    res = lpinf.LocalPolyRBC(d.y.to_numpy(), form(exog)).fit(h=2)
    expected = lprobust("y ~ x + z + g", d, h=2).fittedvalues
    same(res.predict(form(exog)), expected)
    same(res.predict(exog.to_numpy()[:2]), expected[:2])
    with pytest.raises(ValueError, match="2 columns, but exog had 3"):
        res.predict(exog.to_numpy()[:, :2])


@pytest.mark.parametrize("holes", [0, 1])
def test_predict_a_nullable_boolean(d, holes):
    d["b"] = (d.z > 0).astype("boolean").mask(d.index < holes)
    res, new = lprobust("y ~ x + b", d, h=2), d.tail(3)
    same(res.predict(new), res.fittedvalues.tail(3))
    same(res.predict(new.assign(b=new.b.mask(new.index == 199)))[:2], res.fittedvalues[-3:-1])


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t.dt.tz_convert("UTC"),
        lambda t: t.dt.tz_localize(None),
        lambda t: t.dt.strftime("%Y-%m-%d %H:%M"),
    ],
)
def test_predict_reads_dates_in_controls_as_it_does_in_x(d, form):
    d["t"] = pd.date_range("2020", periods=len(d), freq="h", tz="Asia/Tokyo")
    res, new = lprobust("y ~ t + C(t.dt.hour)", d, h=5), d[100:103]
    same(res.predict(new.assign(t=form(new.t))), res.fittedvalues[100:103])
    same(res.predict({"t": [None]}), [np.nan])


@pytest.mark.parametrize("code", ["edu", "I(edu >= 'secondary')", "edu.cat.codes"])
@pytest.mark.parametrize("dtype", [str, "category"])
def test_new_labels_take_the_order_of_the_fits_categories(d, code, dtype):
    d["edu"] = pd.Categorical.from_codes(d.g, SCHOOLS, ordered=True)
    res, new = lprobust(f"y ~ x + {code}", d, h=2), d.head(9).astype({"edu": str})
    same(res.predict(new.astype({"edu": dtype})), res.fittedvalues.head(9))
    with pytest.raises(ValueError, match="'none'"):
        res.predict(new.assign(edu="none"))


def test_later_changes_to_the_callers_variables_do_not_reach_the_result(d):
    prices = {0: 2, 1: 3, 2: 7, 3: 1}
    res = lprobust("y ~ x + g.map(prices)", d, h=2)
    prices[1] = 99
    same(res.predict(d.head(9)), res.fittedvalues.head(9))


def test_the_users_own_function_is_never_replaced_by_patsys(d):
    def scale(values):
        return values / 10

    res = lprobust("y ~ scale(x)", d, h=0.2)
    same(copy.deepcopy(res).predict({"x": [6.0]}), lprobust("y ~ x", d, 6, h=2).params)
    once = pickle.loads(pickle.dumps(res))
    for copied in (once, pickle.loads(pickle.dumps(once))):
        same(copied.predict([0.6]), res.predict([0.6]))
        with pytest.raises(ValueError, match=r"'scale\(x\)'.*pickling"):
            copied.predict({"x": [6.0]})


def test_patsys_own_objects_survive_pickling(d):
    contrast, center = patsy.ContrastMatrix([[0], [1], [4], [9]], ["square"]), patsy.center  # noqa: F841
    res = lprobust("y ~ center(x) + bs(z, 4) + C(g, contrast)", d, h=2)
    same(pickle.loads(pickle.dumps(res)).predict(d.head()), res.fittedvalues.head())


def test_a_list_of_records_is_a_table(d):
    res = lprobust("y ~ x + z", d, **AT)
    records = d[["x", "z"]].head(3).to_dict("records")
    np.testing.assert_allclose(res.predict(records), res.fittedvalues.iloc[:3])
