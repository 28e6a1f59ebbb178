"""The checks of a discontinuity: manipulation, balance and sensitivity."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import quiet
from matplotlib import pyplot
from scipy import stats
from test_discontinuity import ESTIMATES, WIDTHS, draw

import lpinf

COLUMNS = [*WIDTHS, "n_left", "n_right", *ESTIMATES, "ci_lower", "ci_upper"]
OPTIONS = [
    {},
    {"cluster": "g", "weights": "w", "vce": "cr2", "use_t": True, "level": 90},
    {"cluster": ["g", "g2"], "kernel": "epa", "bwselect": "msetwo"},
    {"absorb": "g", "vce": "hc1", "c": 0.1, "rho": 0.8},
    {"deriv": 1, "h": (0.7, 0.9), "b": 1},
    {"bwselect": "adaptive"},
    {"vce": "hac", "p": 2, "bwselect": "cerrd"},
]
START = pd.Timestamp("2020-03-02")


@pytest.fixture
def df():
    data = draw(1200).set_axis(np.random.default_rng(1).permutation(1200))
    return data.assign(v=(data.z + data.w).where(data.g2 > 3), y=data.y.where(data.g2 < 29))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def assert_row(frame, k, expected):
    found, wanted = frame.loc[k, COLUMNS], expected.to_frame().loc[0, COLUMNS]
    np.testing.assert_allclose(found.astype(float), wanted.astype(float), rtol=1e-6)
    assert frame.pvalue[k] == pytest.approx(expected.pvalues.item(), rel=1e-4)


def text_of(check):
    return " ".join(check.summary().as_text().split())


def manipulation(x, c=0, h=None, **options):
    data = {"x": x, "y": np.random.default_rng(0).normal(size=len(x))}
    return lpinf.rdrobust("y ~ x", data, c, **options).manipulation_test(h)


def folded_ratio(u, is_right, h, weights=1.0):
    """Return the ratio from a weighted quadratic, by statsmodels."""
    kernel = weights * np.maximum(1 - u / h, 0)
    share = sm.WLS(1.0 * is_right, np.vander(u, 3), kernel).fit().params[-1]
    return share / (1 - share)


def test_the_ratio_is_the_odds_of_a_weighted_quadratic_in_the_distance(df):
    test = lpinf.rdrobust("y ~ x + z", df, 0.5, weights="w", subset="k > 0").manipulation_test(0.8)
    rows = df[df.y.notna() & (df.k > 0)]
    rows = rows[(rows.x - 0.5).abs() <= rows.x.max() - 0.5]
    x, w = rows.x.to_numpy() - 0.5, rows.w.to_numpy()
    assert test.ratio == pytest.approx(folded_ratio(np.abs(x), x >= 0, 0.8, w))
    assert test.to_frame().loc[0, ["n_left", "n_right"]].tolist() == [sum(x < 0), sum(x >= 0)]
    assert "missing values can also cause a jump" in text_of(test)


def test_a_density_that_doubles_is_found_and_the_interval_agrees_with_the_test():
    samples = np.random.default_rng(0).normal(size=(12, 8000))
    tests = [manipulation(x[(x >= 0) | (np.arange(len(x)) % 2 == 0)], h=1) for x in samples[1:]]
    low, high = np.vstack([test.conf_int() for test in tests]).T
    assert np.sum((low < 2) & (high > 2)) >= 9
    assert all("The data reject" in text_of(test) for test in tests)
    test = manipulation(np.append(samples[0, :1000], -samples[0, :900]))
    assert "do not reject" in text_of(test)
    assert np.abs(test.conf_int(test.pvalue).to_numpy() - 1).min() < 1e-6
    assert test.tidy().loc[0, ["estimate", "p.value"]].tolist() == [test.ratio, test.pvalue]


@quiet
@pytest.mark.parametrize(
    ("values", "c"),
    [
        (np.arange(-30, 30), 0),
        (np.arange(-30, 30), -0.5),
        (np.arange(-30, 30), -0.9),
        (np.arange(-30, 30) / 10 + 0.7, 0.7),
        (np.delete(np.arange(-30, 31), 30), 0),
        (pd.date_range(START - pd.Timedelta(days=30), periods=60), START),
        (pd.bdate_range(START - pd.Timedelta(days=42), periods=60), START),
        (pd.date_range("2017-09-01", periods=60, freq="MS"), "2020-03-01"),
    ],
)
def test_every_lattice_is_paired_outwards_from_the_cutoff(values, c):
    index = np.random.default_rng(0).integers(0, 60, 4000)
    numbers = np.diff(values[:31]).astype("m8[D]" if isinstance(values, pd.Index) else float)
    step = np.median(numbers.astype(float))
    test, places = manipulation(values[index], c, 12 * step), index - 29.5
    places += np.sign(places) / 2 * (c == 0 and 0 not in values)
    assert test.ratio == pytest.approx(folded_ratio(np.abs(places), places > 0, 12))
    assert "lattice" in text_of(test)


@quiet
@pytest.mark.parametrize("transform", [np.positive, np.log1p])
def test_a_coarse_lattice_has_power(transform):
    rng = np.random.default_rng(0)
    x = rng.poisson(12, 8000)
    x = x[(x >= 12) | (rng.random(8000) < 0.5)]
    low, high = manipulation(transform(x), transform(12)).conf_int(0.01).iloc[0]
    assert 1 < low < 2 < high < 4


@quiet
def test_values_that_were_emptied_below_the_cutoff_are_not_folded_away():
    rng = np.random.default_rng(0)
    x = rng.integers(-30, 30, 6000)
    x = np.where((x < 0) & (x >= -2), rng.integers(0, 30, len(x)), x)
    assert manipulation(x).conf_int(0.01).iloc[0, 0] > 1


def marks(n=5000):
    return np.floor(np.random.default_rng(0).normal(50, 10, n))


@quiet
@pytest.mark.parametrize("width", [1, 2, 5, 8])
def test_gross_bunching_on_a_lattice_is_not_excused_as_roughness(width):
    x = marks()
    moves = (x >= 60 - width) & (x < 60) & (np.arange(len(x)) % 10 > 0)
    assert manipulation(x + width * moves, 60).conf_int(0.001).iloc[0, 0] > 1


@quiet
@pytest.mark.parametrize(
    ("counts", "c"), [(stats.poisson(5), 4), (stats.geom(0.4), 5), (stats.binom(12, 0.5), 8)]
)
def test_steep_smooth_counts_are_not_rejected_in_a_large_sample(counts, c):
    assert manipulation(counts.rvs(100_000, random_state=0), c, p=0).pvalue > 0.1


@quiet
@pytest.mark.parametrize(
    ("strays", "homes", "c"),
    [([59.5], [59], 60), ([59.2, 59.7, 61.5], [59, 60, 61], 59.5), ([50.37] * 400, [50] * 400, 60)],
)
def test_rows_between_the_values_of_a_lattice_join_a_neighbour(strays, homes, c):
    found, expected = (manipulation(np.append(marks(), rows), c, 12) for rows in (strays, homes))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert "Rows between" in text_of(found)
    assert "Rows between" not in text_of(expected)


@quiet
def test_a_value_that_is_missing_beside_the_cutoff_is_named():
    x = marks()[marks() != 59]
    assert "put c in the middle of the gap" in text_of(manipulation(x, 60))
    assert "has no rows" not in text_of(manipulation(x, 59))


@pytest.mark.parametrize(("decimals", "at"), [(9, 0), (1, 0), (1, -0.1)])
def test_a_heap_is_named(decimals, at):
    x = np.random.default_rng(0).uniform(-3, 3, 3000).round(decimals)
    assert "heap" not in text_of(manipulation(x))
    x = np.append(x, np.full(150, at))
    with pytest.warns(lpinf.MassPointsWarning, match=f"heap at the cutoff: {sum(x == at)} rows"):
        test = manipulation(x, h=1, bwselect="mserd")
    assert float(text_of(test).split("farther out give p = ")[1][:5]) > 0.05


def test_counts_that_cannot_show_manipulation_are_named():
    x = np.random.default_rng(0).integers(-40, 40, 8000)
    with pytest.warns(lpinf.MassPointsWarning, match="heaps at round numbers"):
        manipulation(np.append(x, x[x % 5 == 2]))
    with pytest.warns(lpinf.EstimationWarning, match="says nothing"):
        manipulation(np.arange(-200, 200))
    with pytest.warns(lpinf.EstimationWarning, match="any ratio fits"):
        manipulation(np.random.default_rng(0).uniform(-0.01, 1, 1500))


@quiet
def test_copies_of_a_unit_do_not_shorten_the_ratios_interval():
    x = np.random.default_rng(0).normal(size=800)
    once = manipulation(x, h=1, vce="hc1")
    for cluster in (None, np.arange(800).repeat(8)):
        copied = manipulation(x.repeat(8), h=1, cluster=cluster)
        assert copied.bse.item() == pytest.approx(once.bse.item(), rel=0.02)
        np.testing.assert_allclose(copied.conf_int(), once.conf_int(), rtol=0.15)


@quiet
def test_clustering_by_a_lattices_values_leaves_the_test_its_power():
    x = np.random.default_rng(0).integers(-30, 30, 9000)
    x = x[(x >= 0) | (np.arange(9000) % 2 == 0)]
    assert manipulation(x, cluster=x).pvalue < 0.001


@quiet
@pytest.mark.parametrize("options", OPTIONS)
def test_each_covariates_row_is_its_own_sharp_design(df, options):
    res = lpinf.rdrobust("y ~ x + z", df, fuzzy="t", scalepar=3, subset="k > 0", **options)
    test, rows = res.balance("z + v + np.log(w) + arm"), df[df.y.notna() & (df.k > 0)]
    frame = test.to_frame()
    assert frame.covariate.tolist() == ["z", "v", "np.log(w)", "arm[b]"]
    assert frame.nobs.tolist() == [len(rows), rows.v.count(), len(rows), len(rows)]
    for k, outcome in enumerate(["z", "v", "np.log(w)", "I(1 * (arm == 'b'))"]):
        assert_row(frame, k, lpinf.rdrobust(f"{outcome} ~ x", rows, **options))
    assert 0 < test.pvalue < 1
    np.testing.assert_allclose(np.diag(test.cov_params()), test.bse**2)


@quiet
@pytest.mark.parametrize("options", [{}, {"cluster": "g", "weights": "w"}, {"vce": "hc3"}])
def test_the_covariance_of_two_jumps_is_that_implied_by_their_sum(df, options):
    df, options = df.dropna(), {"h": 0.4, "b": 0.6, **options}
    test = lpinf.rdrobust("y ~ x", df, **options).balance("z + v")
    z, v, both = (lpinf.rdrobust(f"{y} ~ x", df, **options) for y in ("z", "v", "I(z + v)"))
    a, b, total = (res.bse.item() ** 2 for res in (z, v, both))
    covariance = np.array([[a, (total - a - b) / 2], [(total - a - b) / 2, b]])
    np.testing.assert_allclose(test.cov_params(), covariance)
    jumps, d = np.r_[z.params, v.params], test.df_denom
    f = jumps @ np.linalg.solve(covariance, jumps) * d / (2 * (d + 1))
    assert (test.statistic, test.pvalue) == pytest.approx((f, stats.f.sf(f, 2, d)))
    assert d < (25 if "cluster" in options else 400)


@quiet
def test_jumps_with_other_rows_and_bandwidths_covary_as_dense_scores_do(df):
    test = lpinf.rdrobust("w ~ x", df, cluster="g", rho=1).balance("z + v")
    totals = []
    for name, h in zip("zv", test.to_frame().h_left, strict=True):
        scores = pd.Series(0.0, df.index)
        for sign in (-1, 1):
            rows = df[(sign * df.x > 0) & (df.x.abs() < h)].dropna(subset=name)
            fit = sm.WLS(rows[name], np.vander(rows.x, 3), 1 - rows.x.abs() / h).fit()
            scores[rows.index] = sign * np.linalg.pinv(fit.model.wexog)[-1] * fit.wresid
        totals.append(scores.groupby(df.g).sum())
    found = test.cov_params().loc["z", "v"] / test.bse.prod()
    assert found == pytest.approx(np.corrcoef(totals)[0, 1], abs=0.002)


def test_the_joint_test_of_a_factor_does_not_depend_on_its_coding(df):
    res = lpinf.rdrobust("y ~ x", df)
    test = res.balance("C(k)")
    assert test.params.index.tolist() == [f"C(k)[{k}]" for k in range(4)]
    assert test.df_num == 3
    for terms in ("C(3 - k)", "I(k == 0) + I(k == 1) + I(k == 2) + I(k == 3)"):
        assert res.balance(terms).pvalue == pytest.approx(test.pvalue)


@quiet
def test_degenerate_covariates_neither_hide_a_jump_nor_make_one(df):
    res = lpinf.rdrobust("y ~ x", df.assign(one=1, treated=df.x >= 0, far=df.x > 0.99), h=0.5)
    test = res.balance("z + one + far + I(2 * z) + x")
    assert test.pvalue == pytest.approx(res.balance("z").pvalue)
    assert "(one) No estimate: It is constant" in text_of(test)
    assert res.balance("z + treated").pvalue == 0
    assert res.balance("z + t").pvalue < 0.001
    few = lpinf.rdrobust("y ~ x", df, cluster="k").balance("C(g)")
    assert np.isnan(few.pvalue)
    assert "No joint test" in text_of(few)


def test_covariates_come_from_the_fits_own_rows_or_not_at_all(df):
    res = lpinf.rdrobust("y ~ x", df)
    expected, outside = res.balance("z").pvalue, df.z.sort_index()  # noqa: F841
    df["later"] = df.z
    assert res.balance("later").pvalue == res.balance("outside").pvalue == expected
    copy = pickle.loads(pickle.dumps(res))
    assert pickle.loads(pickle.dumps(copy.balance("z", df))).pvalue == expected
    with pytest.raises(ValueError, match="pickled"):
        copy.balance("z")
    for other in (df.sort_index(), df.sort_index().set_axis(df.index), df.head(50)):
        with pytest.raises(ValueError, match="not those of the fit"):
            res.balance("z", other)


@quiet
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("fuzzy", [None, "t"])
def test_each_variation_is_the_fit_that_a_user_would_write(df, options, fuzzy):
    options = {"c": 0, "fuzzy": fuzzy, "scalepar": 2, **options}
    res, c = lpinf.rdrobust("y ~ x + z", df, **options), options["c"]
    frame = res.sensitivity(h=0.6, donut=0.05, placebo=[-0.4, 0.5]).to_frame()
    assert frame.check.tolist() == ["fit", "bandwidth", "donut", "placebo", "placebo"]
    assert_row(frame, 0, res)
    h, b = res.to_frame()[WIDTHS].to_numpy().reshape(2, 2)
    fixed = options | {"rho": None, "bwselect": "mserd", "use_t": res.use_t}
    fixed["interval"] = "calibrated" if res.bwselect == "adaptive" else "plain"
    assert_row(frame, 1, lpinf.rdrobust("y ~ x + z", df, **fixed | {"h": 0.6, "b": 0.6 * b / h}))
    outside = df[(df.x - c).abs() > 0.05]
    assert_row(frame, 2, lpinf.rdrobust("y ~ x + z", outside, **fixed | {"h": h, "b": b}))
    options |= {"fuzzy": None, "scalepar": 1 if fuzzy else 2}
    for k, side, at in ((3, df.x < c, -0.4), (4, df.x >= c, 0.5)):
        assert_row(frame, k, lpinf.rdrobust("y ~ x + z", df[side], **options | {"c": at}))


@quiet
def test_dates_give_the_checks_of_their_days(df):
    df = df.assign(day=np.floor(df.x * 40))
    df["date"] = START + pd.to_timedelta(df.day, "D")
    dated, plain = lpinf.rdrobust("y ~ date", df, START), lpinf.rdrobust("y ~ day", df)
    for name, arguments in (("manipulation_test", ()), ("balance", ["z"]), ("sensitivity", ())):
        first, second = (getattr(res, name)(*arguments) for res in (dated, plain))
        np.testing.assert_allclose(first.conf_int(), second.conf_int(), rtol=1e-6)
        assert first.plot().axes
    frame = dated.sensitivity(h=pd.Timedelta(weeks=2), donut=0, placebo="2020-03-20").to_frame()
    assert (frame.h_left[1], frame.cutoff[3]) == (14, pd.Timestamp("2020-03-20"))
    assert frame.n_right[0] - frame.n_right[2] == df.y[df.day == 0].count()


@quiet
def test_groups_are_checked_one_at_a_time_and_us_is_followed(df):
    groups = lpinf.rdrobust("y ~ x", df, by="arm")
    alone = lpinf.rdrobust("y ~ x", df[df.arm == "b"])
    for name, arguments in (("manipulation_test", ()), ("balance", ["v"]), ("sensitivity", ())):
        first, second = (getattr(res, name)(*arguments) for res in (groups["b"], alone))
        pd.testing.assert_frame_equal(first.tidy(), second.tidy())
        assert "arm = b" in text_of(first)
        with pytest.raises(AttributeError, match="one group at a time"):
            getattr(groups, name)
    for check in (alone.us.balance("z"), alone.us.sensitivity()):
        frame = check.to_frame()
        np.testing.assert_allclose(
            frame.ci_upper, frame.tau_us + stats.norm.isf(0.025) * frame.se_us
        )
        np.testing.assert_allclose(check.params, frame.tau_us)


@quiet
def test_the_first_stage_varies_the_treatment(df):
    first = lpinf.rdrobust("y ~ x + z", df, fuzzy="t").first_stage
    frame, rows = first.sensitivity(h=0.5, donut=[], placebo=0.5).to_frame(), df[df.y.notna()]
    assert_row(frame, 1, lpinf.rdrobust("t ~ x + z", rows, h=0.5, b=frame.b_left[1]))
    assert_row(frame, 2, lpinf.rdrobust("t ~ x + z", rows, 0.5, subset="x >= 0"))


@quiet
def test_variations_that_differ_have_different_names(df):
    res = lpinf.rdrobust("y ~ I(x / 1e6 + 3)", df, 3)
    assert res.sensitivity(h=[5e-7, 5.001e-7], donut=[1e-8, 1.0001e-8]).params.index.is_unique


def test_a_variation_that_cannot_be_fitted_is_named(df):
    with pytest.warns(lpinf.EstimationWarning, match=r"\(donut = 5\) No estimate"):
        check = lpinf.rdrobust("y ~ x", df).sensitivity(h=[], donut=[0.01, 5], placebo=[])
    assert check.params.isna().tolist() == [False, False, True]
    assert "Hollow" in check.plot().axes[0].texts[0].get_text()


@quiet
def test_figures_show_the_numbers_of_the_frames(df):
    res = lpinf.rdrobust("y ~ x", df)
    test = res.manipulation_test()
    lines = test.plot().axes[0].lines
    left, right = (line.get_ydata()[0] for line in lines if line.get_gid() == "fit")
    assert (right / left, left + right) == pytest.approx((test.ratio, 1), rel=0.2)
    assert right / left == pytest.approx(test.ratio)
    np.testing.assert_allclose(lines[-1].get_ydata() / left, test.conf_int().iloc[0])
    balance = res.balance("z + w")
    (bars,) = balance.plot(alpha=0.1).axes[0].collections
    sd = df.dropna(subset="y")[["z", "w"]].std(ddof=0)
    expected = balance.conf_int(0.1).div(sd, axis=0)
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 0], expected)
    check = res.sensitivity(placebo=0.5)
    assert len(check.plot().axes) == 3
    bar = check.plot(pyplot.subplots()[1], check="placebo").axes[0].collections[0].get_segments()[0]
    np.testing.assert_allclose(bar.T, [[0.5, 0.5], check.conf_int().iloc[-1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.balance("y ~ z"), "no response"),
        (lambda res: res.balance(""), "no response"),
        (lambda res: res.balance(["z"]), "as text"),
        (lambda res: res.balance("zz"), "not a column"),
        (lambda res: res.balance("C(z)"), "levels"),
        (lambda res: res.balance("I(z / 0)"), "infinite"),
        (lambda res: res.sensitivity(h=0), "h must be positive"),
        (lambda res: res.sensitivity(donut=-1), "donut must be 0 or more"),
        (lambda res: res.sensitivity(donut=False), r"\[\] for none"),
        (lambda res: res.sensitivity(placebo=0), "not at the true cutoff"),
        (lambda res: res.sensitivity(placebo=3), "within the range"),
        (lambda res: res.sensitivity(h=[], donut=[], placebo=[]), "nothing to check"),
        (lambda res: res.manipulation_test((1, 2)), "one bandwidth"),
        (lambda res: res.manipulation_test(1e-5), "wider h"),
    ],
)
def test_refusals(df, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(lpinf.rdrobust("y ~ x", df))
