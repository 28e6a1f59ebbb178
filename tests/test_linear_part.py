"""Controls and effects keep the bias correction, in any coding, with singletons and at any size."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same, one_warning, quiet, with_warnings
from statsmodels import datasets
from test_panels import BOTH, POINTS, SLOPE, WIDE, dummies, panel, slope_and_control

import lpinf
from lpinf import lprobust
from lpinf.estimation import effects


@quiet
@pytest.mark.parametrize("as_dummies", [False, True])
def test_the_bias_correction_survives_an_x_that_moves_little_within_units(as_dummies):
    rng, firm = np.random.default_rng(0), np.repeat(range(150), 4)
    x = rng.uniform(0, 10, 150)[firm] + rng.normal(0, 0.4, 600)
    y = np.sin(x) + rng.normal(size=150)[firm] + rng.normal(0, 0.02, 600)
    formula, absorb = ("y ~ x + C(firm)", None) if as_dummies else ("y ~ x", "firm")
    points, data = [1.5 * np.pi, 2.5 * np.pi], {"x": x, "y": y, "firm": firm}
    trough, peak = lprobust(formula, data, points, h=1.5, absorb=absorb).params
    assert peak - trough == pytest.approx(2, abs=0.1)


def test_a_unit_alone_in_an_outlying_stretch_of_x_does_not_stop_the_fit():
    df = panel(30, 40, keep=1).eval("x = x + 20 * (firm == 0)")
    res, rest = (
        lprobust("y ~ x", df, POINTS, deriv=1, h=1.5, absorb="firm", subset=subset)
        for subset in (None, "firm > 0")
    )
    assert all(abs(res.params - rest.params) < rest.bse / 10)
    np.testing.assert_allclose(res.bse, rest.bse, 0.05)


@quiet
@pytest.mark.parametrize("coding", ["Diff", "Poly"])
def test_the_coding_of_dummies_changes_no_standard_error(coding):
    df, options = panel(12, 20), {"h": 2, "cluster": "firm"}
    expected = lprobust("y ~ x", df, POINTS, absorb="firm", **options)
    assert_same(lprobust(f"y ~ x + C(firm, {coding})", df, POINTS, **options), expected, 1e-6)


def test_weights_count_in_the_variance_of_the_mean_effect():
    df = panel().eval("w = w * (1 + firm % 5) ** 2")
    centre = np.average(df.x, weights=df.w)
    res = lprobust("y ~ x", df, centre, absorb="firm", cluster="firm", weights="w", **WIDE)
    slope = smf.wls("y ~ x + C(firm)", df, weights=df.w).fit().params["x"]
    mean = smf.wls(f"I(y - {slope} * x) ~ 1", df, weights=df.w).fit(
        cov_type="cluster", cov_kwds={"groups": df.firm}
    )
    assert res.bse.item() == pytest.approx(mean.bse.item())


@quiet
@pytest.mark.parametrize("as_dummies", [False, True])
def test_units_with_one_row_are_dropped_and_counted(as_dummies):
    df = panel(keep=1)
    more = pd.concat(
        [df, panel(90, 1, seed=1, keep=1).eval("firm = firm + 100")], ignore_index=True
    )
    formula, absorb = ("y ~ x + C(firm)", None) if as_dummies else ("y ~ x", "firm")
    res = lprobust(formula, more, POINTS, absorb=absorb, cluster="firm")
    assert_same(res, lprobust("y ~ x", df, POINTS, absorb="firm", cluster="firm"), 1e-6)
    assert (res.nobs, len(res.fittedvalues)) == (240, 240)
    assert "Singletons are dropped: 90." in res.summary().extra_txt


def test_singletons_are_dropped_repeatedly():
    # Without the only row of firm 100, year 50 has one row, and then so has firm 101.
    chain = panel().head(3).assign(firm=[100, 101, 101], year=[50, 50, 0])
    df = pd.concat([panel(), chain], ignore_index=True)
    res = lprobust("y ~ x", df, POINTS, h=2, absorb=BOTH)
    assert_same(res, lprobust("y ~ x", panel(), POINTS, h=2, absorb=BOTH))
    with pytest.warns(lpinf.EstimationWarning, match="No prediction .NaN. for 3 rows"):
        assert res.predict(df).isna().sum() == 3


@pytest.mark.parametrize("term", ["C(firm):year", "C(state % 3):C(year)"])
def test_redundant_columns_of_an_interaction_are_dropped_with_a_note(term):
    df = panel(keep=1)
    design = smf.ols(f"{dummies(BOTH)} + {term}", df)
    names, columns = design.exog_names, design.exog
    unexplained = (
        df.x
        - columns[:, np.not_equal(names, "x")]
        @ np.linalg.lstsq(columns[:, np.not_equal(names, "x")], df.x, rcond=1e-10)[0]
    )
    res = lprobust(f"y ~ x + z + {term}", df, absorb=BOTH, **SLOPE)
    assert res.params.item() == pytest.approx(unexplained @ df.y / (unexplained @ unexplained))
    assert "Redundant columns are dropped" in res.summary().extra_txt


@pytest.mark.parametrize(
    "solver",
    [{"DENSE_WORK": 10**9}, {"DENSE_WORK": 0}, {"MOST_ITERATIONS": 2}],
    ids=["cholesky", "iteration", "sparse"],
)
def test_every_solver_of_the_effects_gives_least_squares(monkeypatch, solver):
    for name, value in {"MOST_DENSE_LEVELS": 0, **solver}.items():
        monkeypatch.setattr(effects, name, value)
    df, names = panel(), [*BOTH, "batch"]
    ols = smf.wls(dummies(names), df, weights=df.w).fit(cov_type="HC1")
    res = lprobust("y ~ x + z", df, absorb=names, weights="w", vce="hc1", **SLOPE)
    expected = ols.params[["x", "z"]], ols.bse[["x", "z"]]
    np.testing.assert_allclose(slope_and_control(res), expected, 1e-7)


def test_an_absorbed_effect_that_is_a_function_of_x_is_named(df):
    words, band = "'band' is a function of x", df.assign(band=df.x // 3)
    one_warning(lpinf.EstimationWarning, words, "y ~ x", band, 5, h=3, absorb="band")


@quiet
def test_a_levels_standard_error_does_not_depend_on_how_trends_and_cells_are_written():
    df = panel(keep=1).eval("y = y + year * sin(firm)").eval("region = firm // 10")

    def level(terms, absorb="firm"):
        return lprobust(f"y ~ x + {terms}", df, POINTS, h=2, absorb=absorb, cluster="firm")

    assert_same(level("C(firm):I(year + 1990)"), level("C(firm):year"), 1e-6)
    for cells in ("C(region):C(year)", "C(region) * C(year)"):
        assert_same(level(cells), level("1", ["firm", "region^year"]), 1e-6)


def grunfeld():
    return datasets.grunfeld.load_pandas().data.eval("y = log(invest)").eval("x = log(value)")


@quiet
@pytest.mark.parametrize("h", [0.6, 0.7])
def test_cr3_stays_near_the_jackknife_where_a_firm_has_a_stretch_of_x_to_itself(h):
    def estimates(rows, vce):
        options = {"h": h, "cluster": "firm", "vce": vce}
        plain = lprobust("y ~ x", rows, 6, **options).get_margeff()
        return plain, lprobust("y ~ x + np.log(capital)", rows, 6, absorb=BOTH, **options)

    df = grunfeld()
    without = [[r.params.item() for r in estimates(df[df.firm != f], "cr1")] for f in set(df.firm)]
    ratios = [res.bse.item() for res in estimates(df, "cr3")] / np.sqrt(10 * np.var(without, 0))
    assert all(ratios < 3)
    assert all(ratios > 1 / 3)


def test_one_units_dummy_is_not_taken_for_a_function_of_x():
    assert not with_warnings(lprobust, "y ~ x + C(firm)", grunfeld(), 6, h=2)[1]
