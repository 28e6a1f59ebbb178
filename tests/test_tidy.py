"""Results in the tables of other packages."""

import numpy as np
from helpers import quiet
from scipy import stats
from statsmodels.iolib import summary2

import lpinf
from lpinf import lprobust

pytestmark = quiet


def test_tidy_frames(df):
    groups = lprobust("y ~ x + z", df, [3, 5], h=3, by="arm", level=90)
    res, columns = groups["a"], ["estimate", "std.error", "statistic", "p.value"]
    jumps = lpinf.rdrobust("y ~ x + z", df, c=5, h=3, by="arm", level=90)
    for result, terms in [
        (res, ["x = 3", "x = 5", "z"]),
        (res.controls, ["z"]),
        (groups, ["x = 3", "x = 5", "z"] * 2),
        (groups.difference("a", "b"), ["x = 3", "x = 5"]),
        (res.get_prediction({"x": [4, np.nan, 6], "z": [0, 0, 1]}), ["0", "1", "2"]),
        (jumps, ["RD effect"] * 2),
        (jumps["a"].us, ["RD effect"]),
        (jumps.difference("a", "b"), ["RD effect"]),
        (jumps["a"].balance("w"), ["w"]),
        (jumps["a"].sensitivity(h=2, donut=[], placebo=[]), ["fit", "h = 2"]),
        (lpinf.kdrobust("x", df, 5, level=90), ["x = 5"]),
    ]:
        frame = result.tidy()
        assert list(frame)[-7:] == ["term", *columns, "conf.low", "conf.high"]
        assert frame.term.tolist() == terms
        estimate, se, t, p, low, high = frame.iloc[:, -6:].to_numpy().T
        margin = stats.norm.ppf(0.95) * se
        expected = estimate / se, 2 * stats.norm.sf(abs(t)), estimate - margin, estimate + margin
        np.testing.assert_allclose([t, p, low, high], expected)
    assert res.tidy().estimate.tolist() == [*res.params, *res.controls.params]
    assert groups.tidy().group.tolist() == list("aaabbb")
    contrast = res.t_test("p0 = p1")
    np.testing.assert_allclose(contrast.tidy(0.2).iloc[:, 1:], contrast.summary_frame(alpha=0.2))
    slope = res.get_margeff()
    np.testing.assert_array_equal(slope.tidy(0.2).iloc[:, 1:], slope.summary_frame(0.2))


def test_a_calibrated_statistic_is_the_one_behind_the_p_value(df):
    options = {"h": 3, "interval": "calibrated", "use_t": False}
    curve, jump = (
        lprobust("z ~ x", df, [3, 5], **options),
        lpinf.rdrobust("y ~ x", df, 5, **options),
    )
    for result in (curve, curve.get_prediction({"x": [4]}), jump, jump.balance("z")):
        frame = result.tidy()
        np.testing.assert_allclose(frame["p.value"], 2 * stats.norm.sf(frame.statistic.abs()))


def test_the_table_of_statsmodels_takes_averages_and_controls(df):
    res = lprobust("y ~ x + z", df, 5, h=3)
    table = summary2.summary_col([res.get_margeff(), res.controls]).tables[0]
    assert table.loc["x"].iloc[0] == f"{res.get_margeff().margeff[0]:.4f}"
    assert table.loc["z"].iloc[1] == f"{res.controls.params['z']:.4f}"
