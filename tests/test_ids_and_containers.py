"""Ids, groups and new rows give the same answer in whatever container they come."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same, quiet, with_warnings
from numpy.testing import assert_allclose

import lpinf

pytestmark = quiet
BOTH = ["state", "year"]


@pytest.fixture
def d(df):
    rows = np.arange(len(df))
    frame = df.assign(state=rows % 5, year=2000 + rows // 50, k=np.tile(["w", "e", "n"], 100))
    frame["y"] += np.sin(frame.state * frame.year)
    return frame.assign(cell=frame.state * 10_000 + frame.year).set_axis(rows[::-1])


def fit(data, formula="y ~ x", **options):
    return lpinf.lprobust(formula, data, [3, 7], h=3, **options)


@pytest.mark.parametrize(
    "column", [pl.Series("x", [1.5, 4.0]), pa.table({"x": [1.5, 4.0]})["x"]], ids=type
)
def test_a_named_column_passes_through_the_formula(d, column):
    res = fit(d, "y ~ np.log(x)")
    assert_allclose(res.predict(column), res.predict(np.log([1.5, 4.0])))


@pytest.mark.parametrize("new", [[5, 1e12], {"x": [np.nan, -1e12]}])
def test_new_points_have_the_limit_of_eval(d, new):
    for call in (fit(d).predict, fit(d).get_prediction, lpinf.kdrobust("x", d, 5).predict):
        with pytest.raises(ValueError, match="new has a point more than 1,000,000 times"):
            call(new)


def test_unused_columns_may_have_any_type(d):
    options = {"absorb": "state^year", "subset": "g > 2", "weights": "w"}
    expected = fit(d, "y ~ x + z", **options)
    for table in (
        pl.from_pandas(d).with_columns(key=pl.Series(range(300), dtype=pl.Int128)),
        pa.Table.from_pandas(d).append_column("clock", pa.array(range(300), pa.time64("ns"))),
    ):
        name = "z"  # noqa: F841
        res = lpinf.lprobust("y ~ x + Q(name)", table, [3, 7], h=3, **options)
        assert_same(res, expected)
        assert_allclose(res.predict(table), expected.predict(d))
        model = lpinf.LocalPolyRBC(d.y, d.x).fit(5, h=3)
        assert_allclose(model.predict(table), model.predict(d))
        with pytest.raises(ValueError, match="Did you mean 'state'"):
            fit(table, "y ~ x + stat")


@pytest.mark.parametrize("index", [np.random.default_rng(0).permutation(300), range(5, 305)])
def test_an_arrow_table_keeps_the_index_of_its_frame(d, index):
    d = d.set_axis(index)
    assert_same(fit(pa.Table.from_pandas(d), weights=d.w.sort_values()), fit(d, weights="w"))


def test_only_an_order_that_was_chosen_sets_the_reference_level(d):
    def dummies(table):
        return list(fit(table, "y ~ x + k").controls.params.index)

    table = pl.from_pandas(d).with_columns(pl.col("k").cast(pl.Categorical))
    arrow = pa.table(dict(d) | {"k": pa.array(d.k).dictionary_encode()})
    for form in (table, table.reverse(), table.to_dict(), arrow):
        assert dummies(form) == ["k[T.n]", "k[T.w]"]
    chosen = ["n", "w", "e"]
    for form in (
        pl.from_pandas(d).with_columns(pl.col("k").cast(pl.Enum(chosen))),
        pa.Table.from_pandas(d.assign(k=pd.Categorical(d.k, chosen))),
    ):
        assert dummies(form) == ["k[T.w]", "k[T.e]"]


@pytest.mark.parametrize("form", [pd.DataFrame, dict, pl.from_pandas])
def test_a_series_keeps_a_columns_name_only_if_it_is_that_column(d, form):
    def facts(**options):
        return " ".join(str(fit(data, **options).summary()).split())

    data = form(d)
    text = facts(by=data["year"] > 2002, cluster=data["g"] // 2, weights=1 / data["w"])
    for fact in ("by = True", "Clusters: cluster (13)", "Weights: weights"):
        assert fact in text
    text = facts(by=data["year"], cluster=data["g"], weights=data["w"])
    for fact in ("year = 2001", "Clusters: g (25)", "Weights: w "):
        assert fact in text


def test_groups_by_two_columns(d):
    d.loc[0, "k"] = None
    groups = fit(d, by=["arm", "k"])
    assert list(groups) == [(arm, k) for arm in "ab" for k in "enw"]
    assert groups.n_dropped == 1
    alone = {key: fit(rows) for key, rows in d.groupby(["arm", "k"])}
    for key, res in alone.items():
        assert_same(groups[key], res)
    first, second = ("a", "n"), ("b", "e")
    difference = groups.difference(first, second)
    assert_allclose(difference.params, alone[first].params - alone[second].params)
    assert "arm = a, k = n minus arm = b, k = e" in str(difference.summary())
    assert groups.to_frame().group[0] == ("a", "e")
    assert list(fit(d, by=d[["arm", "k"]].rename(columns={"k": "name"}))) == list(groups)
    with pytest.raises(ValueError, match="by is empty"):
        fit(d, by=[])


def test_cells_are_absorbed_and_clustered(d):
    d["year"] = d.year.mask(d.index == 7)
    d["cell"] = d.cell.mask(d.index == 7)
    expected = fit(d, absorb=["k", "cell"], cluster="cell")
    for data in (d, dict(d)):
        res = fit(data, absorb=["k", "state ^ year"], cluster="state^year")
        assert_same(res, expected)
        assert_allclose(res.predict(d), expected.predict(d))
    pairs = d.assign(pair=list(zip(d.state, d.k, strict=True)))
    assert_allclose(fit(pairs, absorb="pair").predict(pairs), fit(d, absorb="state^k").predict(d))
    assert "state^year (30)" in str(res.summary())
    assert_allclose(res.predict(d[["x", "k"]]), expected.predict(d[["x", "k"]]))
    with pytest.raises(ValueError, match=r"only some of the columns of the absorbed 'state\^year'"):
        res.predict(d[["x", "state"]])
    with pytest.raises(ValueError, match=r"\(0, 1999\), which is not among"):
        res.predict({"x": 5, "state": 0, "year": 1999})
    assert_same(fit(d.assign(**{"state^year": d.g}), absorb="state^year"), fit(d, absorb="g"))


def test_labels_that_look_alike_within_cells(d):
    d["k"] = d.k.replace({"w": "west", "e": "West"})
    _, caught = with_warnings(fit, d, absorb="k^year")
    assert any("absorb='k' has labels that look alike" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    "stored",
    [
        lambda days: days,
        lambda days: days.dt.date,
        lambda days: days.dt.to_period("Y"),
        lambda days: days.dt.tz_localize("Asia/Tokyo"),
        lambda days: days.astype("category"),
    ],
)
@pytest.mark.parametrize("prefix", ["", "state^"])
def test_an_absorbed_date_may_be_given_as_text(d, stored, prefix):
    d["day"] = stored(pd.to_datetime(d.year.astype(str)))
    res, expected = fit(d, absorb=prefix + "day"), fit(d, absorb=prefix + "year")
    new = {"x": [5, 5], "state": [1, 1], "day": ["2003-01-01", None], "year": [2003, None]}
    assert_allclose(res.predict(new), expected.predict(new))
    assert_allclose(res.predict(d), expected.predict(d))


@pytest.mark.parametrize(
    ("formula", "absorb"), [("y ~ x", BOTH), ("y ~ x", "state^year"), ("y ~ x + C(state)", None)]
)
def test_predict_reads_ids_in_the_index(d, formula, absorb):
    res = fit(d, formula, absorb=absorb)
    assert_allclose(res.predict(d.head(9).set_index(BOTH)), res.fittedvalues.head(9))


def test_long_absorbed_ids_stay_distinct_in_new_rows(d):
    d["long"] = 10**17 + d.state
    res = fit(d, absorb="long")
    new = {"x": [5, 5, 5], "long": [10**17 + 1, None, 10**17 + 2], "state": [1, None, 2]}
    assert_allclose(res.predict(new), fit(d, absorb="state").predict(new))
    assert res.predict({"x": [5], "long": [None]}).isna().all()
    with pytest.raises(ValueError, match="not among the levels"):
        res.predict({"x": 5, "long": 10**17 + 6})


def test_absorbed_flags_may_come_back_as_numbers(d):
    res = fit(d.assign(late=d.year > 2002), absorb="late")
    assert_allclose(res.predict(d.assign(late=(d.year > 2002).astype("Int8"))), res.fittedvalues)


@pytest.mark.parametrize("role", ["absorb", "cluster"])
def test_two_columns_of_ids_in_any_container(d, role):
    expected = fit(d, **{role: BOTH})
    tables = pl.from_pandas(d[BOTH]), pa.Table.from_pandas(d[BOTH])
    for ids in (d.set_index(BOTH).index, pd.Index(BOTH), np.array(BOTH), *tables):
        res = fit(dict(d), **{role: ids})
        assert_same(res, expected)
        assert "state (5), year (6)" in str(res.summary())


@pytest.mark.parametrize("role", ["absorb", "cluster", "by", None])
def test_an_id_as_a_number_and_as_text(d, role):
    formula, options = ("y ~ x", {role: "state"}) if role else ("y ~ x + C(state)", {})
    mixed = d.state.astype(float).astype(object).mask(d.year > 2002, "0" + d.state.astype(str))
    with pytest.raises(ValueError, match=r"state.*holds both 0.0 and the text '00'"):
        fit(d.assign(state=mixed), formula, **options)
    distinct = d.state.astype(object).mask(d.state == 4, "4")
    assert fit(d.assign(state=distinct), formula, **options).nobs == 300
