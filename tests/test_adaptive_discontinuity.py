"""A discontinuity's adaptive selector, its calibrated interval and its verdicts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import with_warnings
from matplotlib import pyplot

import lpinf

WIDTHS = ["h_left", "h_right", "b_left", "b_right"]
LIMITS = ["tau_bc", "ci_lower", "ci_upper"]


def draw(n=1500, seed=0, curve=lambda x: np.sin(3 * x), take_up=0.6):
    rng = np.random.default_rng(seed)
    x, z, trait = rng.uniform(-1, 1, n), rng.normal(size=n), rng.random(n)
    t = 1.0 * (trait < 0.2 + take_up * (x >= 0))
    noise = curve(x) + rng.normal(0, 0.3, n)
    columns = {"g": rng.integers(0, 40, n), "w": rng.uniform(0.5, 2, n), "arm": np.arange(n) % 2}
    return pd.DataFrame(
        {"x": x, "z": z, "t": t, "y": (x >= 0) + noise, "yt": t + trait + noise, **columns}
    )


def adaptive(formula, data, **options):
    return lpinf.rdrobust(formula, data, bwselect="adaptive", **options)


def row(res, columns=WIDTHS + LIMITS):
    return res.to_frame().loc[0, columns].to_numpy(dtype=float)


def quadratic_jump(data, column, h):
    """Return the jump between two local quadratics under the triangular kernel."""
    left, right = (
        np.polyfit(side.x, side[column], 2, w=np.sqrt(np.maximum(1 - side.x.abs() / h, 0)))[-1]
        for _, side in data.groupby(data.x >= 0)
    )
    return right - left


def test_the_estimate_is_a_local_quadratic_and_a_fuzzy_one_the_ratio_of_two():
    df = draw()
    sharp, fuzzy = adaptive("y ~ x", df), adaptive("yt ~ x", df, fuzzy="t")
    assert (sharp.bwselect, sharp.use_t, len(set(row(sharp, WIDTHS)))) == ("adaptive", True, 1)
    assert sharp.params.iloc[0] == pytest.approx(quadratic_jump(df, "y", row(sharp)[0]))
    of_y, of_t = (quadratic_jump(df, name, row(fuzzy)[0]) for name in ("yt", "t"))
    assert fuzzy.params.iloc[0] == pytest.approx(of_y / of_t)
    conventional = lpinf.rdrobust("yt ~ x", df, fuzzy="t", h=row(fuzzy)[0]).us
    assert fuzzy.us.params.iloc[0] == pytest.approx(conventional.params.iloc[0])


OPTIONS = [
    ("y ~ x", {}),
    ("y ~ x", {"deriv": 1}),
    ("y ~ x + z", {"absorb": "arm", "weights": "w"}),
    ("yt ~ x + z", {"fuzzy": "t", "cluster": "g"}),
]


@pytest.mark.parametrize(("formula", "options"), OPTIONS)
def test_units_and_direction_change_nothing(formula, options):
    df = draw()
    h, *_, value, low, high = row(adaptive(formula, df, **options))
    factor = 7 / 50 ** options.get("deriv", 0)
    moved = df.assign(x=3 + 50 * df.x, y=7 * df.y + 2, yt=7 * df.yt + 2)
    expected = [50 * h] * 4 + [factor * value, factor * low, factor * high]
    np.testing.assert_allclose(row(adaptive(formula, moved, c=3, **options)), expected, rtol=1e-4)
    # A mirror turns a jump's sign, and leaves a kink's and a ratio's.
    mirrored = row(adaptive(formula, df.assign(x=-df.x), **options))
    turned = [value, low, high] if options.keys() & {"deriv", "fuzzy"} else [-value, -high, -low]
    np.testing.assert_allclose(mirrored, [h] * 4 + turned, rtol=0.03)


@pytest.mark.parametrize(("formula", "options"), OPTIONS)
def test_rdbwselect_and_a_given_h_repeat_the_fit(formula, options):
    df = draw()
    res = adaptive(formula, df, **options)
    table = lpinf.rdbwselect(formula, df, bwselect="adaptive", **options).to_frame()
    np.testing.assert_allclose(table[WIDTHS].iloc[0], row(res, WIDTHS))
    report = lpinf.rdrobust(formula, df, **options).bandwidth_report("adaptive").to_frame()
    pd.testing.assert_frame_equal(report, table)
    given = lpinf.rdrobust(formula, df, h=row(res)[0], interval="calibrated", use_t=True, **options)
    np.testing.assert_allclose(row(given), row(res))
    np.testing.assert_allclose(row(pickle.loads(pickle.dumps(res))), row(res))


def bend(x):
    return 2 * np.exp(-12 * np.abs(x)) * (x >= 0)


def test_the_window_narrows_for_a_bend_and_widens_for_a_line():
    straight, bent = (adaptive("y ~ x", draw(4000, curve=curve)) for curve in (np.abs, bend))
    assert row(bent)[0] < 0.25 < 0.5 < row(straight)[0]
    assert bent.conf_int().iloc[0, 0] < 3 < bent.conf_int().iloc[0, 1]


def test_covariates_and_the_treatment_are_taken_out_before_h_is_chosen():
    df = draw(4000, curve=np.abs)
    plain = row(adaptive("y ~ x", df))[0]
    df["z"] += 5 * bend(np.abs(df.x))
    assert row(adaptive("y ~ x + z", df.assign(y=df.y + df.z)))[0] == pytest.approx(plain, rel=0.1)
    df = df.assign(t=df.t + bend(df.x), y=df.y - (df.x >= 0) + 3 * (df.t + bend(df.x)))
    assert row(adaptive("y ~ x", df, fuzzy="t"))[0] > 0.8 * plain
    sharp = row(adaptive("y ~ x", df, fuzzy="t", sharpbw=True))[0]
    assert sharp == pytest.approx(row(adaptive("y ~ x", df))[0])
    assert sharp < plain / 2


@pytest.mark.parametrize("hole", [0, 0.1])
def test_the_bias_is_measured_at_the_cutoff_even_across_a_hole(hole):
    def curve(x):
        return np.where(x >= 0, 30, 10) * x**3

    df = draw(40_000, curve=curve).query(f"abs(x) > {hole}").assign(mean=lambda df: curve(df.x))
    res = lpinf.rdrobust("y ~ x", df, h=0.7, interval="calibrated")
    bias = quadratic_jump(df, "mean", 0.7)
    assert res._fit.intervals.bias_mean[0] == pytest.approx(bias, rel=0.15)
    assert res.conf_int().iloc[0, 0] < 1 < res.conf_int().iloc[0, 1]


def test_the_limits_are_those_of_the_frames_allowance():
    res = adaptive("y ~ x", draw(20_000))
    se, allowance, low, high = row(res, ["se_rb", "bias_allowance", "ci_lower", "ci_upper"])
    assert allowance > se / 10
    assert high - low == pytest.approx(2 * 1.96 * np.hypot(se, allowance), rel=0.02)
    assert "Allowance" in res.summary().as_text()
    # A jump may be negative, though y never is.
    df = draw().assign(y=lambda df: 9 - df.y)
    assert adaptive("y ~ x", df).conf_int().iloc[0, 1] < -0.5


@pytest.mark.parametrize("jump", [0, 1])
def test_a_window_without_events_leaves_a_binary_jump_little_room(jump):
    x, chance = np.random.default_rng(0).uniform([[-1], [0]], 1, (2, 3000))
    y = (jump * (x >= 0)) ^ (chance < np.abs(x) - 0.4)
    low, high = with_warnings(adaptive, "y ~ x", {"x": x, "y": y})[0].conf_int().iloc[0]
    assert jump - 0.15 < low < jump < high < jump + 0.15


@pytest.mark.parametrize("take_up", [0.6, 0.3, 0.0])
def test_anderson_rubin_ends_near_where_the_sharp_interval_meets_zero(take_up):
    df = draw(3000, take_up=take_up)
    res, _ = with_warnings(adaptive, "yt ~ x", df, fuzzy="t")
    robust, options = res.anderson_rubin(), {"h": row(res)[0], "interval": "calibrated"}
    ends = [end for end in np.ravel(robust.intervals) if np.isfinite(end)]
    assert 1 in robust
    assert np.isfinite(robust.intervals).all() == (res.first_stage.pvalues.iloc[0] < 0.05)
    assert ends or not take_up
    for end in ends:
        sharp = lpinf.rdrobust("y ~ x", df.assign(y=df.yt - end * df.t), use_t=True, **options)
        spread = np.hypot(sharp._fit.intervals.shrunk_se, sharp._fit.intervals.allowance)
        # Each column has its own pilot and noise model, so the set's quadratic is approximate.
        assert abs(sharp.params.iloc[0]) / spread[0] == pytest.approx(1.96, rel=0.1)


def test_anderson_rubin_allows_for_a_bias_unless_the_treatment_explains_it():
    df, options = draw(20_000, curve=lambda x: 3 * x**3), {"fuzzy": "t", "h": 1}
    assert 1 not in lpinf.rdrobust("yt ~ x", df, **options).anderson_rubin()
    biased = lpinf.rdrobust("yt ~ x", df, interval="calibrated", **options).anderson_rubin()
    assert 1 in biased
    # With the same bend in the treatment, the biases cancel at the true effect.
    df["t"] += 3 * df.x**3
    explained = lpinf.rdrobust("yt ~ x", df, interval="calibrated", **options).anderson_rubin()
    assert 1 in explained
    assert np.ptp(explained.intervals) < np.ptp(biased.intervals) / 2


def test_options_of_the_selector_are_followed_or_named():
    df = draw(curve=np.abs)
    held, free = (row(adaptive("y ~ x", df, p=6, bwrestrict=one))[0] for one in (True, False))
    assert held < 1 < free
    h, _, b, _ = row(adaptive("y ~ x", df, rho=0.5), WIDTHS)
    assert b == pytest.approx(2 * h)
    assert row(adaptive("y ~ x", df, b=(0.8, 0.9)), WIDTHS)[2:].tolist() == [0.8, 0.9]
    floored = adaptive("y ~ x", draw(curve=bend), bwcheck=500)
    assert row(floored, ["n_left", "n_right"]).min() >= 500
    plain = adaptive("y ~ x", df, interval="plain", use_t=False)
    assert np.ptp(plain.conf_int().to_numpy()) == pytest.approx(3.919928 * plain.bse.iloc[0])
    with pytest.warns(lpinf.ArgumentWarning, match="scaleregul was ignored"):
        adaptive("y ~ x", df, scaleregul=0)
    with pytest.warns(lpinf.ArgumentWarning, match="bwselect was ignored"):
        assert "bias_allowance" not in adaptive("y ~ x", df, h=0.5).to_frame()


def test_the_interval_and_the_verdict_count_what_many_effects_cost():
    df = draw(curve=np.abs).assign(k=np.random.default_rng(1).integers(0, 250, 1500))
    res, _ = with_warnings(lpinf.rdrobust, "y ~ x", df, absorb="k", h=0.5, interval="calibrated")
    # The estimate is linear in y, so its sd follows from its weights and the errors' sd of 0.3.
    kernel = np.maximum(1 - df.x.abs().to_numpy() / 0.5, 0)
    lines, quadratics = (
        np.hstack([np.vander(df.x, k) * (df.x >= 0).to_numpy()[:, None], np.vander(df.x, k)])
        for k in (2, 3)
    )
    dummies, root = pd.get_dummies(df.k).to_numpy(float), np.sqrt(kernel)
    to_effects = np.linalg.pinv(np.hstack([lines, dummies]) * root[:, None])[4:] * root
    weights = np.linalg.pinv(quadratics * root[:, None])[2] * root
    sd = 0.3 * np.linalg.norm(weights - weights @ dummies @ to_effects)
    assert res.bse.iloc[0] < 0.8 * sd
    assert res._fit.intervals.shrunk_se[0] == pytest.approx(sd, rel=0.2)
    plain, _ = with_warnings(lpinf.rdrobust, "y ~ x", df, absorb="k", h=0.5)
    assert plain.coverage_error().predicted_coverage.iloc[0] < 0.88


def test_each_side_learns_its_roughness_from_the_other_too():
    def left_variance(right_curve):
        df = draw(curve=lambda x: right_curve(x) * (x >= 0))
        return lpinf.rdrobust("y ~ x", df, h=0.5)._fit.estimate.second.bias().variance[0]

    assert left_variance(lambda x: 0.2 * np.sin(15 * x)) > 1.5 * left_variance(np.zeros_like)


def test_one_far_row_does_not_make_the_curve_seem_smooth():
    df = draw()
    far = df.assign(x=np.append(1e4, df.x[1:]))
    assert row(adaptive("y ~ x", far))[0] == pytest.approx(row(adaptive("y ~ x", df))[0], rel=0.25)


def test_a_side_without_noise_adds_nothing():
    df = draw().assign(t=lambda df: df.t * (df.x >= 0))
    res, caught = with_warnings(adaptive, "t ~ x", df)
    assert not caught
    assert res.conf_int().iloc[0, 0] < 0.8 < res.conf_int().iloc[0, 1] < 1.1
    assert res.coverage_error().predicted_coverage.iloc[0] > 0.9


def test_groups_and_their_difference():
    df = draw(3000)
    groups = adaptive("y ~ x", df, by="arm")
    np.testing.assert_allclose(row(groups[1]), row(adaptive("y ~ x", df[df.arm == 1])))
    difference = groups.difference(1, 0)
    variances = [res._fit.intervals.bias_variance[0] for res in (difference, groups[0], groups[1])]
    assert variances[0] == pytest.approx(variances[1] + variances[2])
    assert difference.coverage_error().verdict.iloc[0] == "ok"


def test_the_predicted_coverage_of_a_known_bias():
    df = draw(40_000, curve=lambda x: 1.2 * x**3).assign(mean=lambda df: 1.2 * df.x**3)
    res = lpinf.rdrobust("y ~ x", df, h=1)
    shift = quadratic_jump(df, "mean", 1) / res.bse.iloc[0]
    table = res.coverage_error().iloc[0]
    assert table.bias_ratio == pytest.approx(shift, rel=0.25)
    assert (table.verdict, table.reason) == ("biased", "bias")
    assert table.predicted_coverage < 0.2
    assert "The estimate is biased" in res.summary().as_text()
    assert "biased" in str(lpinf.summary_col([res]))


@pytest.mark.parametrize("bwselect", ["mserd", "adaptive"])
def test_a_straight_line_is_not_called_biased(bwselect):
    for seed in range(10):
        res = lpinf.rdrobust("y ~ x", draw(seed=seed, curve=np.abs), bwselect=bwselect)
        assert res.coverage_error().verdict.iloc[0] != "biased"


def test_a_second_jump_in_the_window_is_named():
    res = lpinf.rdrobust("y ~ x", draw(curve=lambda x: 2.0 * (x > 0.2)), h=0.6)
    assert res.coverage_error().reason.iloc[0] == "jump"
    assert "about x = 0.2" in " ".join(res.summary().as_text().split())


def test_the_figure_draws_the_fits_whose_gap_is_the_estimate():
    res = adaptive("y ~ x", draw())
    figure = res.plot()
    left, right = (line.get_ydata() for line in figure.axes[0].lines if line.get_gid() == "fit")
    pyplot.close(figure)
    assert right[0] - left[-1] == pytest.approx(res.params.iloc[0])
