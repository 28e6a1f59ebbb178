"""Untidy data that must give the clean data's answer."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import COVARIANCES, KERNELS, SELECTORS, assert_same, quiet

import lpinf

POINTS = [20, 41.5, 60]
OPTIONS = {"weights": "w", "cluster": "g", "deriv": 1}


@pytest.fixture
def clean():
    rng = np.random.default_rng(11)
    x = rng.integers(10, 100, 400)
    y = np.round(50 + 20 * np.sin(x / 15) + 8 * rng.normal(size=400))
    columns = {
        "x": x,
        "y": y,
        "z": rng.integers(0, 99, 400),
        "w": rng.integers(1, 9, 400),
        "g": rng.integers(0, 30, 400),
    }
    return pd.DataFrame(columns).astype(float)


def fit(data, formula="y ~ x + I(z ** 2)", points=POINTS, **options):
    return lpinf.lprobust(formula, data, points, **(OPTIONS | options))


def as_decimals(frame):
    return frame.map(lambda value: Decimal(int(value)))


FORMS = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "duplicated index": lambda d: d.set_axis(np.arange(len(d)) % 7),
    "string index": lambda d: d.set_axis([f"r{k}" for k in range(len(d))]),
    "multi index": lambda d: d.set_index(["g", "z"], drop=False),
    "dict": lambda d: {name: column.to_numpy() for name, column in d.items()} | {"unused": 3},
    "dict of lists": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(index=False),
    "big endian": lambda d: {name: column.to_numpy().astype(">f8") for name, column in d.items()},
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "pyarrow": pa.Table.from_pandas,
    "decimals": as_decimals,
    "ordered categories": lambda d: d.assign(x=pd.Categorical(d.x, ordered=True)),
    "sparse": lambda d: d.astype(pd.SparseDtype(float)),
    "weights times a constant": lambda d: d.assign(w=d.w * 1e-12),
    "text clusters": lambda d: d.assign(g="firm " + d.g.astype(str)),
    "unused categories": lambda d: d.assign(g=pd.Categorical(d.g, np.arange(-5.0, 99))),
    "fractional clusters": lambda d: d.assign(g=d.g / 7),
    "huge cluster ids": lambda d: d.assign(g=d.g.astype("int64") + 2**60),
    "NaN in an unused column": lambda d: d.assign(other=np.nan),
} | {
    dtype: lambda d, dtype=dtype: d.astype(dtype)
    for dtype in (
        "int8",
        "uint8",
        "uint64",
        "float16",
        "float32",
        "Int64",
        "UInt8",
        "Float64",
        "object",
        "int64[pyarrow]",
        "float[pyarrow]",
    )
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_table(clean, form):
    assert_same(fit(FORMS[form](clean)), fit(clean))


@pytest.mark.parametrize("column", "xyzwg")
@pytest.mark.parametrize(
    "dtype", ["float64", "Int64", "Float64", "int32[pyarrow]", "object", "decimal"]
)
def test_missing_values_are_dropped_counted_and_shown(clean, column, dtype):
    values = as_decimals(clean[column]) if dtype == "decimal" else clean[column].astype(dtype)
    untidy = clean.assign(**{column: values.where(clean.index >= 3, None)})
    before = untidy.copy(deep=True)
    res = fit(untidy)
    assert_same(res, fit(clean[3:]))
    assert (res.nobs, res.n_dropped) == (397, 3)
    assert "3 rows were dropped" in res.summary().as_text()
    pd.testing.assert_frame_equal(untidy, before)
    with pytest.raises(ValueError, match="in 3 of the 400 rows"):
        fit(untidy, missing="raise")


def test_missing_values_under_transforms(clean):
    untidy = clean.assign(x=clean.x.mask(clean.index < 2), y=clean.y.mask(clean.index == 2))
    formula = "I(y > 50) ~ center(x)"
    assert_same(fit(untidy, formula, [0, 9]), fit(clean[3:], formula, [0, 9]))
    assert fit(untidy, "y.fillna(0) ~ x").n_dropped == 2
    assert fit(clean, "np.sqrt(y - 40) ~ x").n_dropped == (clean.y < 40).sum()


def test_later_changes_to_the_data_do_not_reach_the_result(clean):
    data = {name: column.to_numpy(copy=True) for name, column in clean.items()}
    res, expected = fit(data), fit(clean).predict(clean.head())
    for column in data.values():
        column[:] = 1
    np.testing.assert_allclose(res.predict(clean.head()), expected)


@pytest.mark.parametrize("dtype", ["bool", "boolean", "bool[pyarrow]", "object"])
def test_boolean_response(clean, dtype):
    high = clean.y > 50
    assert_same(fit(clean.assign(y=high.astype(dtype))), fit(clean.assign(y=high * 1.0)))


def test_arguments_as_arrays_and_series(clean):
    clean = clean.set_axis(np.arange(len(clean))[::-1] * 2)
    limit, expected = 5, fit(clean[clean.z > 5])
    mixed = clean.sample(frac=1, random_state=1)
    assert_same(fit(clean, weights=mixed.w, cluster=mixed.g, subset=mixed.z > 5), expected)
    assert_same(
        fit(
            clean,
            weights=list(clean.w),
            cluster=clean.g.to_numpy(),
            subset=(clean.z > 5).to_numpy(),
        ),
        expected,
    )
    assert_same(
        lpinf.lprobust("y ~ x + I(z ** 2)", clean, POINTS, subset="z > @limit", **OPTIONS), expected
    )
    assert_same(fit(clean.assign(keep=(clean.z > limit) * 1), subset="keep"), expected)
    assert_same(
        fit(
            clean.astype("Int64").assign(t=clean.z.where(clean.z > 5).astype("Int64")),
            subset="t > 0",
        ),
        expected,
    )


def test_the_callers_namespace(clean):
    scale, outcome = 10, clean.y.to_numpy()
    res = lpinf.lprobust("outcome ~ I(x / scale)", clean, np.array(POINTS) / scale, subset="z > 5")
    np.testing.assert_allclose(
        res.params,
        lpinf.LocalPolyRBC(outcome[clean.z > 5], clean.x[clean.z > 5]).fit(POINTS).params,
    )


def test_names_with_spaces_and_accents(clean):
    renamed = clean.rename(columns={"y": "hourly wage", "x": "âge", "w": "poids (kg)"})
    res = fit(renamed, 'Q("hourly wage") ~ âge', weights="poids (kg)")
    assert_same(res, fit(clean, "y ~ x"))
    assert res.model.endog_names == "hourly wage"


@quiet
@pytest.mark.parametrize("bwselect", SELECTORS)
def test_zero_weights_are_absent_rows(clean, bwselect):
    absent = clean.index % 3 == 0
    untidy = clean.assign(
        w=clean.w * ~absent, x=clean.x.mask(absent, 500), y=clean.y.mask(absent, np.inf)
    )
    options = {
        "formula": "y ~ x",
        "points": None,
        "cluster": None,
        "bwselect": bwselect,
        "neval": 4,
    }
    assert_same(fit(untidy, **options), fit(clean[~absent], **options))


@quiet
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "options", [{"h": 7}, {"h": 1}, *({"bwselect": name} for name in SELECTORS)], ids=str
)
@pytest.mark.parametrize(
    ("scale", "shift", "dtype"),
    [(0.1, 0, float), (0.01, -0.55, float), (0.1, 0, "float32"), (1, 1.7e9, float)],
)
def test_decimal_grids_are_like_integer_grids(clean, kernel, options, scale, shift, dtype):
    expected = lpinf.lprobust("y ~ x", clean, [10, 55, 60], kernel=kernel, **options).to_frame()
    # Two ways to reach the same decimal, which round differently.
    x = np.where(clean.index % 2, clean.x * scale, clean.x / (1 / scale)) + shift
    options = {key: value * scale if key == "h" else value for key, value in options.items()}
    points = np.array([10, 55, 60]) * scale + shift
    found = lpinf.lprobust(
        "y ~ x", clean.assign(x=x.astype(dtype)), points, kernel=kernel, **options
    ).to_frame()
    columns = ["N", "tau_us", "tau_bc", "se_us", "se_rb"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-6)


@pytest.mark.parametrize("vce", COVARIANCES)
def test_a_large_constant_in_y(clean, vce):
    options = {"formula": "y ~ x", "vce": vce, "cluster": "g" if "cr" in vce else None}
    assert_same(fit(clean.assign(y=clean.y + 1e9), **options), fit(clean, **options))


START = pd.Timestamp("2020-01-01")
DATES = {
    "seconds": lambda t: t.astype("datetime64[s]"),
    "nanoseconds": lambda t: t.astype("datetime64[ns]"),
    "zoned": lambda t: t.dt.tz_localize("Asia/Tokyo"),
    "date objects": lambda t: t.dt.date,
    "periods": lambda t: t.dt.to_period("D"),
    "arrow": lambda t: t.astype("timestamp[us][pyarrow]"),
}


@pytest.mark.parametrize("form", DATES)
@pytest.mark.parametrize(
    "h", [None, 20, pd.Timedelta(days=20), datetime.timedelta(20), np.timedelta64(480, "h"), "20D"]
)
def test_dates(clean, form, h):
    dated = clean.assign(x=DATES[form](START + pd.to_timedelta(clean.x, "D")))
    res = fit(
        dated,
        points=["2020-01-21", datetime.datetime(2020, 2, 11, 12), np.datetime64("2020-03-01")],
        h=h,
    )
    assert_same(res, fit(clean, h=None if h is None else 20))
    assert str(res.params.index[1]).startswith("2020-02-11 12:00:00")
    assert res.to_frame()["eval"].tolist() == res.params.index.tolist()
    assert "2020-02-11" in res.summary().as_text()
    np.testing.assert_allclose(res.predict(["2020-01-21"]), res.params.iloc[0])


def test_durations_and_distant_dates(clean):
    res = fit(
        clean.assign(x=pd.to_timedelta(clean.x, "D")),
        points=["20 days", pd.Timedelta(days=41.5), "60D"],
    )
    assert_same(res, fit(clean))
    assert res.params.index[0] == pd.Timedelta(days=20)
    old = np.datetime64("1200-01-01", "s") + (clean.x * 4000).to_numpy().astype("timedelta64[D]")
    res = fit(clean.assign(x=old), points=None, deriv=0)
    np.testing.assert_allclose(res.params, fit(clean, points=None, deriv=0).params)
    assert res.params.index[-1] == old.max()


@pytest.mark.parametrize(
    "points",
    [
        30,
        np.float32(30),
        np.array(30),
        [30],
        (60, 30, 60),
        range(30, 70, 15),
        pd.Series([60, 30], [5, 2]),
        pd.Index([44]),
    ],
    ids=repr,
)
def test_forms_of_eval(clean, points):
    res, listed = fit(clean, points=points, h=20), np.atleast_1d(points).tolist()
    assert res.params.index.tolist() == listed
    np.testing.assert_allclose(
        res.params, [fit(clean, points=point, h=20).params.item() for point in listed]
    )
