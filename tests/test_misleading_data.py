"""Data that mislead a standard error or a selector are named, and ordinary data are not."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, one_warning, with_warnings

import lpinf


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z", "I(1.0 * (y > 0.5)) ~ x"])
@pytest.mark.parametrize("most", [2, 5])
def test_copied_rows_are_named(df, formula, most):
    copies = df.loc[df.index.repeat(most - df.g % (most - 1))].sample(frac=1, random_state=0)
    one_warning(lpinf.EstimationWarning, "vce='hc1'", formula, copies, POINTS, h=2)
    lpinf.lprobust(formula, copies, POINTS, h=2, vce="hc1")


def test_the_advice_on_copies_gives_the_errors_of_frequency_weights(df):
    k = 1 + df.g % 4
    options = {"h": 1e3, "kernel": "uni", "centering": "us", "deriv": 1, "p": 1, "vce": "hc1"}
    res = lpinf.lprobust("y ~ x", df.loc[df.index.repeat(k)], 5, **options)
    centred = df.x - np.average(df.x, weights=k)
    residuals = df.y - np.polyval(np.polyfit(df.x, df.y, 1, w=k**0.5), df.x)
    variance = k @ (centred * residuals) ** 2 / (k @ centred**2) ** 2 * k.sum() / (k.sum() - 2)
    assert res.bse.item() ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("digits", [1, 2])
def test_ties_by_chance_are_not_copies(df, digits):
    rounded = df.assign(x=df.x.round(digits), y=df.y.round(), event=1.0 * (df.y > 0.5))
    spike = pd.concat([df, pd.DataFrame({"x": np.zeros(200), "y": 0.0})], ignore_index=True)
    for formula, frame in (("y ~ x", rounded), ("event ~ x", rounded), ("y ~ x", spike)):
        assert not with_warnings(lpinf.lprobust, formula, frame, POINTS, h=3)[1]


@pytest.mark.parametrize("call", [partial(lpinf.lprobust, "y ~ x"), partial(lpinf.kdrobust, "x")])
@pytest.mark.parametrize(("far", "words"), [([9999], "1 row lies"), ([-999, 9999, 9999], "3 rows")])
def test_outliers_that_set_the_bandwidth_are_named(df, call, far, words):
    df.loc[: len(far) - 1, "x"] = far
    res, (caught,) = with_warnings(call, df, [3, 5, 7], bwselect="imse-dpi")
    assert caught.category is lpinf.BandwidthWarning
    assert all(str(word) in str(caught.message) for word in [words, *far])
    assert str(caught.message) in res.summary().extra_txt
    clean = call(df[len(far) :], [3, 5, 7], bwselect="imse-dpi")
    assert f"from {clean.to_frame().h[0]:.3g} to {res.to_frame().h[0]:.3g}" in str(caught.message)


def test_an_outlier_is_named_only_where_it_matters(df):
    df.loc[0, "x"] = 9999
    with pytest.warns(lpinf.BandwidthWarning, match="9999"):
        lpinf.lpbwselect("y ~ x", df, POINTS, bwselect="imse-dpi")
    assert not with_warnings(lpinf.lprobust, "y ~ x", df, POINTS, h=2)[1]
    assert not with_warnings(lpinf.lprobust, "y ~ x", df, POINTS, bwselect="adaptive")[1]


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_spike_in_a_density_is_named_where_it_counts(df, share):
    data = {"v": df.z.mask(df.index < share * len(df), 0)}
    with pytest.warns(lpinf.MassPointsWarning, match="A spike at v = 0:"):
        lpinf.kdrobust("v", data, [0, 1], h=0.8)
    lpinf.kdrobust("v", data, [0, 1], h=0.8, masspoints="off")


def test_a_rounded_variable_has_no_spike():
    ages = np.random.default_rng(0).normal(40, 10, 5000).round()
    assert not with_warnings(lpinf.kdrobust, "age", {"age": ages}, [30, 40], h=5)[1]
