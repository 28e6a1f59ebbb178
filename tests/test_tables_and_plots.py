"""Summaries in four formats, side-by-side tables, and figures."""

import csv
import html
import io
import re
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, quiet
from matplotlib import pyplot
from statsmodels.datasets import engel
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import lpinf

matplotlib.use("Agg")

AS_LATEX = {
    "<b>x</b>": r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}",
    "50%_share": r"50\%\_share",
    "$y$": r"\$y\$",
    "a,b": "a,b",
    "=1+1": "=1+1",
    "_a\\b{c}&": r"\_a\textbackslash{}b\{c\}\&",
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def table_rows(res):
    text = res.summary().as_text().splitlines()
    start = next(row for row, line in enumerate(text) if line.startswith("---")) + 1
    return text, np.array(
        [line.split()[:9] for line in text[start : start + len(res.params)]], dtype=float
    )


def test_engel_summary():
    res = lpinf.lprobust("foodexp ~ income", engel.load_pandas().data, deriv=1)
    assert isinstance(res.summary(), Summary)
    text, _ = table_rows(res)
    assert 80 <= max(map(len, text)) <= 100
    for word in ("foodexp", "income", "235", "epanechnikov", "imse-dpi", "NN(3)", "95%", "floor"):
        assert word in "\n".join(text)
    assert "[0.05" in res.summary(alpha=0.1).as_text()


@pytest.mark.parametrize(
    ("x_scale", "x_shift", "y_scale", "y_shift"),
    [(1, 0, 1, 0), (1e-6, 0, 1, 0), (1e9, 0, 1e-9, 0), (1, 1.7e9, 1e9, 0), (1, 2000, 1, 1e9)],
)
def test_summary_keeps_its_digits(df, x_scale, x_shift, y_scale, y_shift):
    res = lpinf.lprobust("y ~ x", df.assign(x=df.x * x_scale + x_shift, y=df.y * y_scale + y_shift))
    (text, shown), frame = table_rows(res), res.to_frame()
    assert max(map(len, text)) <= 100
    np.testing.assert_allclose(shown[:, 0], frame["eval"], rtol=0, atol=0.02 * x_scale)
    np.testing.assert_allclose(
        shown[:, [1, 2, 4, 6]], frame[["h", "N", "se_us", "se_rb"]], rtol=0.006
    )
    gap = abs(
        shown[:, [3, 5, 7, 8]] - frame[["tau_us", "tau_bc", "ci_lower", "ci_upper"]].to_numpy()
    )
    assert (gap < 0.06 * frame[["se_rb"]].to_numpy()).all()


@quiet
@pytest.mark.parametrize("name", AS_LATEX)
@pytest.mark.parametrize("role", ["y", "x", "z", "group"])
def test_text_stays_text(df, name, role):
    data = (
        df.assign(arm=df.arm.replace("a", name))
        if role == "group"
        else df.rename(columns={role: name})
    )
    y, x, z = (f"Q({name!r})" if role == part else part for part in "yxz")
    groups = lpinf.lprobust(f"{y} ~ {x} + {z}", data, [5, 11], by="arm")
    summaries = [groups.summary()]
    if role != "z":
        summaries += [
            lpinf.summary_col(groups if role == "group" else list(groups.values())),
            groups.difference(*groups).summary(),
        ]
    if role in "xy":
        summaries += [groups["b"].summary(), groups["b"].bandwidth_report().summary()]
    for summary in summaries:
        assert name in summary.as_text()
        assert html.escape(name) in summary.as_html()
        assert "<b>" not in summary.as_html()
        assert AS_LATEX[name] in summary.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert any(name in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)
    figure = groups.plot()
    figure.canvas.draw()
    (axes,) = figure.axes
    labels = [
        axes.get_xlabel(),
        axes.get_ylabel(),
        *(text.get_text() for text in axes.get_legend().texts),
    ]
    assert role == "z" or any(name.replace("$", r"\$") in label for label in labels)


def test_statsmodels_summary_col(df):
    fits = [lpinf.lprobust("y ~ x", df, [3, 5, 5], p=p) for p in (1, 2)]
    for table in (summary_col(fits, float_format="%.3f"), lpinf.summary_col(fits, "%.3f")):
        line = next(line for line in table.as_text().splitlines() if "x = 3" in line)
        assert re.findall(r"-?\d\.\d{3}", line) == [f"{fit.params.iloc[0]:.3f}" for fit in fits]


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
