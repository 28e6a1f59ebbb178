"""Figures."""

import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, quiet, with_warnings
from matplotlib import pyplot
from matplotlib.colors import to_rgba
from scipy import integrate, signal
from statsmodels.datasets import engel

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


def curve_of(axes, k=0):
    x, y = axes.lines[k].get_xydata().T
    return x[~np.isnan(y)], y[~np.isnan(y)]


def legend_of(axes):
    """Return the legend's labels, and the note."""
    (note,) = (text.get_text() for text in axes.texts if text.get_gid() == "lpinf-note")
    return [text.get_text() for text in axes.get_legend().texts], " ".join(note.split())


@quiet
@pytest.mark.parametrize("bwselect", ["imse-dpi", "adaptive"])
def test_without_eval_the_curve_is_smooth_and_where_the_data_are(bwselect):
    households = engel.load_pandas().data
    res = lpinf.lprobust("foodexp ~ income", households, deriv=1, bwselect=bwselect)
    (axes,) = res.plot().axes
    x, y = curve_of(axes)
    assert len(x) > 100
    assert households.income.quantile(0.95) < x.max() < 2900
    np.testing.assert_allclose(y, res.predict(x))
    assert -0.5 < axes.get_ylim()[0] < y.min() < y.max() < axes.get_ylim()[1] < 1.6
    outside = (~households.income.between(x.min(), x.max())).sum()
    assert legend_of(axes)[1].startswith(f"Not shown: {outside} of 235 observations, with income")

    (axes,) = res.plot(whole=True).axes
    assert curve_of(axes)[0].max() == households.income.max()
    assert np.ptp(axes.get_ylim()) < 4
    assert "Not shown" not in legend_of(axes)[1]


def test_even_data_are_drawn_to_their_ends_and_a_gap_is_left_open(df):
    df["x"] += 6 * (df.x > 5)
    (axes,) = lpinf.lprobust("y ~ x", df, bwselect="adaptive").plot().axes
    x, _ = curve_of(axes)
    assert (x.min(), x.max()) == (df.x.min(), df.x.max())
    assert not np.any((x > 5) & (x < 11))
    assert legend_of(axes)[1].startswith("No data from ")


@quiet
def test_a_discrete_x_is_drawn_at_its_values(df):
    (axes,) = lpinf.lprobust("y ~ np.round(x)", df).plot().axes
    np.testing.assert_array_equal(curve_of(axes)[0], np.arange(11))


def test_bandwidths_for_each_default_point_are_drawn_at_those_points(df):
    res = lpinf.lprobust("y ~ x", df, neval=7, h=np.linspace(2, 3, 7))
    np.testing.assert_allclose(curve_of(res.plot().axes[0])[1], res.params)


def test_a_density_shows_its_tails():
    z = np.random.default_rng(0).normal(size=5000)
    x, y = curve_of(lpinf.kdrobust("z", {"z": z}).plot().axes[0])
    assert x.min() < -2.7 < 2.7 < x.max()
    assert integrate.trapezoid(y, x) == pytest.approx(1, abs=0.02)


@quiet
def test_slopes_and_differences_show_the_values_of_x(df):
    (axes,) = lpinf.lprobust("y ~ x", df, deriv=1).plot().axes
    ticks = [segment[0, 0] for segment in axes.collections[-1].get_segments()]
    np.testing.assert_allclose(ticks, np.sort(df.x))
    (axes,) = lpinf.lprobust("y ~ x", df, POINTS, by="arm").difference("a", "b").plot().axes
    assert {"arm = a", "arm = b"} < set(legend_of(axes)[0])
    sizes = [len(strip.get_segments()) for strip in axes.collections[-2:]]
    assert sizes == df[df.x.between(0.075, 9.425)].arm.value_counts(sort=False)[["a", "b"]].tolist()


def test_a_stretch_beside_a_jump_is_hatched():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 2000)
    data = {"x": x, "y": 3 * (x > 0.3) + rng.normal(size=2000)}
    (axes,) = lpinf.lprobust("y ~ x", data, h=0.2).plot().axes
    (hatched,) = (one for one in axes.collections if one.get_hatch())
    ends = np.array([np.sort(path.vertices[:, 0])[[0, -1]] for path in hatched.get_paths()])
    grid = np.linspace(-1, 1, 201)
    covered = np.any((ends[:, :1] <= grid) & (grid <= ends[:, 1:]), axis=0)
    assert covered[np.abs(grid - 0.3) < 0.15].all()
    assert covered[grid < -0.1].mean() < 0.2
    assert "Coverage in doubt" in legend_of(axes)[0]


def test_labels_are_a_readers_and_the_tables(df):
    df["my y"] = np.exp(df.y)
    res = lpinf.lprobust("np.log(Q('my y')) ~ I(x / 10)", df, deriv=1)
    (axes,) = res.plot().axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x / 10", "Slope of log(my y) in x / 10")
    res.us.plot(axes)
    assert legend_of(axes)[0][:2] == ["Bias-corrected", "Estimate"]


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_the_legend_is_in_the_figure_and_covers_no_data(df, layout, scale):
    figure, axes = pyplot.subplots(layout=layout, subplot_kw={"yscale": scale})
    res = lpinf.lprobust("I(y + 20 - x) ~ x", df)
    for _ in range(3):
        res.plot(axes)
    figure.canvas.draw()
    box = axes.get_legend().get_window_extent()
    rows = axes.transData.transform(np.c_[df.x, df.y + 20 - df.x])
    assert not box.count_contains(rows)
    assert figure.bbox.count_contains(box.corners()) == 4
    assert np.ptp(rows[:, 1]) > 0.7 * axes.bbox.height


@quiet
@pytest.mark.parametrize("layout", [None, "constrained", "tight before", "tight after"])
def test_in_subplots_no_legend_or_note_covers_an_axes_or_leaves_the_figure(layout):
    households = engel.load_pandas().data.assign(g=np.arange(235) % 2)
    groups = lpinf.lprobust("foodexp ~ income", households, by="g", h=900)
    figure, grid = pyplot.subplots(2, 2, layout=layout if layout == "constrained" else None)
    if layout == "tight before":
        figure.tight_layout()
    draws = groups[0].plot, groups[0].plot_coverage, groups.plot, groups.difference(1, 0).plot
    for draw, axes in zip(draws, grid.flat, strict=True):
        draw(axes)
    if layout == "tight after":
        figure.tight_layout()
    figure.canvas.draw()
    texts = [one for axes in grid.flat for one in (axes.get_legend(), *axes.texts)]
    boxes = [one.get_window_extent() for one in texts if one.get_visible()]
    assert len(boxes) == 7
    for box in boxes:
        assert figure.bbox.count_contains(box.corners()) == 4
        assert not box.count_overlaps([axes.bbox for axes in grid.flat])
        assert box.count_overlaps(boxes) == 1
    assert grid[0, 0].bbox.y0 == pytest.approx(grid[0, 1].bbox.y0)
    assert sum("95% pointwise interval" in legend_of(axes)[0] for axes in grid.flat) == 1


@quiet
def test_long_legends_and_labels_wrap_in_narrow_subplots(df):
    res = lpinf.rdrobust("y ~ x", df, c=5, bwselect="adaptive")
    figure, grid = pyplot.subplots(1, 3, figsize=(7, 3.5), layout="constrained")
    for result, axes in zip([res, res.manipulation_test(), res.balance("z")], grid, strict=True):
        result.plot(axes)
    figure.canvas.draw()
    texts = [one for axes in grid for one in (axes.get_legend(), axes.xaxis.label, *axes.texts)]
    boxes = [one.get_window_extent() for one in texts if one.get_visible()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)
    assert min(axes.bbox.width for axes in grid) > figure.bbox.width / 5


def test_a_curve_in_another_colour_is_explained_again(df):
    res, (left, right) = lpinf.lprobust("y ~ x", df, h=2), pyplot.subplots(1, 2)[1]
    res.plot(left, label="A")
    res.plot(left, label="B")
    res.plot(right, label="B")
    assert legend_of(right)[0] == ["B"]


@quiet
def test_an_inset_keeps_its_legend_and_note_within_it():
    inset = pyplot.subplots()[1].inset_axes((0.2, 0.3, 0.7, 0.6))
    lpinf.lprobust("foodexp ~ income", engel.load_pandas().data).plot(inset).canvas.draw()
    for one in (inset.get_legend(), *inset.texts):
        assert inset.bbox.count_contains(one.get_window_extent().corners()) == 4


@quiet
def test_a_new_legend_keeps_the_note():
    (axes,) = lpinf.lprobust("foodexp ~ income", engel.load_pandas().data).plot().axes
    axes.legend(loc="lower right")
    assert legend_of(axes)[1].startswith("Not shown")


@quiet
def test_the_note_calls_x_what_the_user_has_called_it():
    axes = pyplot.subplots(subplot_kw={"xlabel": "Income in francs"})[1]
    lpinf.lprobust("foodexp ~ income", engel.load_pandas().data).plot(axes)
    assert "observations, with Income in francs above" in legend_of(axes)[1]


@quiet
def test_a_log_axis_stays_near_intervals_that_cross_zero(df):
    res, axes = lpinf.lprobust("y ~ x", df, deriv=1), pyplot.subplots()[1]
    axes.set_yscale("log")
    res.plot(axes)
    assert res.conf_int()[0].min() < 0
    assert res.params.max() < axes.get_ylim()[1] < 3 * res.conf_int()[1].max()


@pytest.mark.parametrize(
    ("setting", "expected"), [({"text.parse_math": False}, "US$_1"), ({}, r"US\$_1")]
)
def test_a_dollar_sign_is_escaped_only_where_it_starts_mathematics(df, setting, expected):
    res = lpinf.lprobust("Q('US$_1') ~ x", df.assign(**{"US$_1": df.y}), h=2)
    with matplotlib.rc_context(setting):
        (axes,) = res.plot(label="US$_1").axes
    assert axes.get_ylabel() == legend_of(axes)[0][0] == expected


@pytest.mark.parametrize("freq", ["MS", "h", "D"])
def test_a_curve_on_the_twin_of_a_pandas_series_lies_on_its_dates(df, freq):
    df["t"], axes = pd.date_range("2020", periods=300, freq=freq), pyplot.subplots()[1]
    df.set_index("t").y.plot(ax=axes)
    twin = axes.twinx()
    lpinf.lprobust("z ~ t", df, df.t[::30], h=df.t[90] - df.t[0]).plot(twin, data=False)
    np.testing.assert_allclose(curve_of(twin)[0], curve_of(axes)[0][::30], rtol=1e-12)


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_a_curve_in_durations_lies_on_the_line_of_pandas(df, unit):
    df["t"] = pd.timedelta_range("1h", periods=300, freq="2h", unit=unit)
    axes = pyplot.subplots()[1]
    df.set_index("t").y.plot(ax=axes)
    lpinf.lprobust("z ~ t", df, df.t[::30], h=9).plot(axes, data=False)
    np.testing.assert_allclose(curve_of(axes, 1)[0], curve_of(axes)[0][::30], rtol=1e-9)


def test_a_colour_may_be_anything_that_matplotlib_takes(df):
    res, (color, _) = lpinf.lprobust("y ~ x", df, h=2), matplotlib.colormaps["viridis"]([0.2, 0.8])
    (axes,) = res.plot(color=color, label="mine").axes
    np.testing.assert_allclose(to_rgba(axes.lines[0].get_color()), color, atol=1 / 255)
    with pytest.raises(ValueError, match="color must be"):
        res.plot(color="bleu")


def test_a_group_has_one_colour_in_every_figure(df):
    groups = lpinf.lprobust("y ~ x", df.assign(g=df.g % 3), h=3, by="g")
    levels, gap, alone = (
        {line.get_label(): line.get_color() for line in result.plot().axes[0].lines}
        for result in (groups, groups.difference(2, 0), groups[2])
    )
    assert (gap["g = 0"], gap["g = 2"]) == (levels["g = 0"], levels["g = 2"])
    assert alone["g = 2"] == levels["g = 2"]
    assert gap["g = 2 minus g = 0"] not in levels.values()


@quiet
def test_a_figure_repeats_each_serious_doubt_once_and_without_advice(df):
    noise = np.random.default_rng(0).normal(size=600)
    series = {"t": np.arange(600), "y": signal.lfilter([1], [1, -0.9], noise), "g": [0, 1] * 300}
    groups = lpinf.lprobust("y ~ t", series, h=100, by="g")
    for result in (groups, groups[0]):
        note = legend_of(result.plot().axes[0])[1]
        assert note.count("serial correlation") == 1
        assert "vce" not in note
    assert "(g = 0) The residuals show" in legend_of(groups.difference(1, 0).plot().axes[0])[1]
    assert legend_of(lpinf.lprobust("y ~ x", df, POINTS, h=1.5).plot().axes[0])[1] == ""


def test_axes_that_the_user_has_begun_keep_what_they_hold(df):
    axes = pyplot.subplots()[1]
    axes.errorbar([5], [50], [1], label="published")
    axes.set_ylabel("mine")
    lpinf.lprobust("y ~ x", df, h=2).plot(axes)
    assert "published" in legend_of(axes)[0]
    assert axes.get_ylim()[1] > 51
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "mine")
    axes.set_ylim(-1, 1)
    lpinf.lprobust("y ~ x", df, h=3).plot(axes)
    assert axes.get_ylim() == (-1, 1)


@pytest.mark.filterwarnings("ignore:Period with BDay:FutureWarning")
@pytest.mark.filterwarnings("ignore:PeriodDtype.B. is deprecated:FutureWarning")
@pytest.mark.parametrize("by_pandas", [False, True])
@pytest.mark.parametrize(
    "t",
    [
        pd.date_range("2020", periods=90, freq="5min", tz="Asia/Tokyo"),
        pd.date_range("2020", periods=91, freq="MS")[1:] - pd.Timedelta(days=1),
        pd.date_range("2020", periods=90, freq="B"),
        pd.date_range("2020", periods=120, freq="h", tz="America/Lima").delete(range(5, 35)),
    ],
    ids=["zone", "month ends", "weekdays", "irregular"],
)
def test_a_curve_in_dates_lies_on_the_users_own_line(t, by_pandas):
    series, axes = pd.Series(np.random.default_rng(0).normal(size=90), t), pyplot.subplots()[1]
    series.plot(ax=axes) if by_pandas else axes.plot(series)
    formatter = axes.xaxis.get_major_formatter()
    lpinf.lprobust("y ~ t", {"t": t, "y": series.to_numpy()}, t[::10]).plot(axes, data=False)
    own, drawn = (line.get_xydata()[:, 0] for line in axes.lines[:2])
    np.testing.assert_allclose(drawn, own[::10], rtol=1e-12)
    assert axes.xaxis.get_major_formatter() is formatter


def test_new_axes_tell_the_time_of_the_datas_zone(df):
    df["t"] = pd.date_range("2020-06-01 08:00", periods=300, freq="min", tz="Asia/Tokyo")
    figure = lpinf.lprobust("y ~ t", df).plot()
    figure.canvas.draw()
    assert "09:00" in [text.get_text() for text in figure.axes[0].get_xticklabels()]


@quiet
@pytest.mark.parametrize("points", [None, np.linspace(0.5, 9.5, 19)])
def test_the_sides_of_a_cutoff_are_drawn_on_their_own_ranges(df, points):
    (axes,) = lpinf.lprobust("y ~ x", df, points, by=df.x >= 5).plot().axes
    left, right = (curve_of(axes, k)[0] for k in (0, 3))
    assert 4.9 < left.max() <= 5 <= right.min() < 5.1
    assert np.ptp(axes.get_ylim()) < np.ptp(df.y)


@pytest.mark.parametrize("digits", [0, 9])
def test_a_point_at_the_cutoff_is_no_extrapolation(df, digits):
    df["x"] = df.x.round(digits)
    options = {"by": df.x >= 5, "h": 6, "masspoints": "off"}
    groups, caught = with_warnings(lpinf.lprobust, "y ~ x", df, 5, **options)
    assert not caught + with_warnings(groups[False].predict, [5])[1]
    with pytest.warns(lpinf.ExtrapolationWarning, match=r"\(x from 0"):
        lpinf.lprobust("y ~ x", df, 5.5, **options)
    # Across a gap between the groups it is.
    with pytest.warns(lpinf.ExtrapolationWarning):
        lpinf.lprobust("y ~ x", df.assign(x=df.x + 9 * (df.x >= 5)), 13, **options | {"h": 20})


@quiet
def test_a_curve_on_a_bar_chart_stands_over_its_own_bars(df):
    df["school"] = 6 + 2 * df.x.round()
    means = df.groupby("school").y.mean()
    axes = means.plot.bar(yerr=df.groupby("school").y.sem(), ax=pyplot.subplots()[1])
    lpinf.lprobust("y ~ school", df, means.index).plot(axes, data=False, label="mine")
    (line,) = (line for line in axes.lines if line.get_label() == "mine")
    np.testing.assert_allclose(line.get_xdata(), [bar.get_center()[0] for bar in axes.patches])


def test_a_curve_on_twin_axes_has_its_own_style_and_room_for_its_legend(df):
    figure = lpinf.lprobust("y ~ x", df).plot()
    lpinf.lprobust("z ~ x", df).plot(figure.axes[0].twinx())
    figure.canvas.draw()
    first, second = figure.axes
    assert first.lines[0].get_color() != second.lines[0].get_color()
    box = second.get_legend().get_window_extent()
    assert box.y1 <= first.get_legend().get_window_extent().y0


@quiet
def test_a_group_that_is_wholly_extrapolated_looks_doubtful(df):
    groups = lpinf.lprobust("y ~ x", df, [1, 2], h=20, by=(df.x > 6).to_numpy())
    (axes,) = groups[True].plot().axes
    (hollow,) = (line for line in axes.lines if line.get_label() == "Coverage in doubt")
    assert hollow.get_xdata().tolist() == [1, 2]
    assert "beyond its data" in legend_of(axes)[1]


@quiet
def test_a_discontinuity_has_its_groups_colour_and_its_doubts(df):
    groups = lpinf.rdrobust("y ~ x", df, c=5, h=3, by="arm")
    together, alone = (one.plot().axes[0].get_legend() for one in (groups, groups["b"]))
    assert alone.legend_handles[0].get_color() == together.legend_handles[1].get_color()
    (axes,) = groups["a"].plot(color=np.array([1.0, 0, 0])).axes
    assert matplotlib.colors.to_hex(axes.lines[0].get_color()) == "#ff0000"
    copies = lpinf.rdrobust("y ~ x", pd.concat([df] * 4), c=5, h=3)
    assert "the standard errors are too small" in legend_of(copies.plot().axes[0])[1]
