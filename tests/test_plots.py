"""Figures."""

import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, quiet
from matplotlib import pyplot

import lpinf

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@quiet
@pytest.mark.parametrize("name", ["<b>x</b>", "50%_share", "$y$", "a,b", "=1+1", "_a\\b{c}&"])
@pytest.mark.parametrize("role", ["y", "x", "z", "group"])
def test_text_stays_text(df, name, role):
    data = (
        df.assign(arm=df.arm.replace("a", name))
        if role == "group"
        else df.rename(columns={role: name})
    )
    y, x, z = (f"Q({name!r})" if role == part else part for part in "yxz")
    groups = lpinf.lprobust(f"{y} ~ {x} + {z}", data, [5, 11], by="arm")
    figure = groups.plot()
    figure.canvas.draw()
    (axes,) = figure.axes
    labels = [
        axes.get_xlabel(),
        axes.get_ylabel(),
        *(text.get_text() for text in axes.get_legend().texts),
    ]
    assert role == "z" or any(name.replace("$", r"\$") in label for label in labels)


@pytest.mark.parametrize("band", [False, True])
def test_plot_draws_the_results(df, band):
    res = lpinf.lprobust("y ~ x", df, [9, 1, 2, 3, 5, 7])
    (axes,) = res.plot(band=band).axes
    limits = (res.conf_band() if band else res.conf_int()).sort_index()
    np.testing.assert_allclose(
        [line.get_ydata() for line in axes.lines], [res.params.sort_index(), limits[0], limits[1]]
    )
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "y")
    res.us.plot(axes, label="US")
    assert axes.lines[0].get_linestyle() != axes.lines[3].get_linestyle()


def test_large_samples_are_drawn_as_binned_means(df):
    (axes,) = (
        lpinf.lprobust("y ~ x", pd.concat([df.assign(y=df.y + k) for k in range(10)])).plot().axes
    )
    assert len(axes.collections[0].get_offsets()) <= 60


@quiet
@pytest.mark.parametrize("kind", ["number", "date", "duration"])
def test_every_plot_draws(df, kind):
    days = pd.to_timedelta(df.x * 100, "D")
    df["x"] = {
        "number": df.x,
        "date": pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + days,
        "duration": days,
    }[kind]
    res, density = lpinf.lprobust("y ~ x", df, neval=8), lpinf.kdrobust("x", df, neval=3)
    difference = lpinf.lprobust("y ~ x", df, deriv=1, by="arm").difference("a", "b")
    for draw in (
        res.plot,
        res.plot_coverage,
        res.plot_bandwidths,
        res.bandwidth_report().plot,
        density.plot,
        density.plot_bandwidths,
        difference.plot,
    ):
        figure = draw()
        figure.canvas.draw()
        assert figure.axes[0].get_xlabel().startswith("x")


def test_without_matplotlib_the_error_says_what_to_install(df, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib"):
        lpinf.lprobust("y ~ x", df, POINTS).plot()
