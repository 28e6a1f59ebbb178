"""Calls that statsmodels' users make without looking them up."""

import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, quiet
from scipy import stats
from statsmodels.formula.api import ols

import lpinf

pytestmark = quiet


@pytest.fixture
def line(df):
    """A window that holds all rows, and so the same line as least squares."""
    res = lpinf.lprobust("y ~ x", df, [0, 1], h=100, kernel="uni", vce="hc0").us
    return res, ols("y ~ x", df).fit(cov_type="HC0")


def test_predictions_take_exog(line):
    (res, linear), new = line, pd.DataFrame({"x": [2.0, 7.5]})
    np.testing.assert_allclose(res.predict(exog=new), linear.predict(exog=new))
    found, expected = res.get_prediction(exog=new), linear.get_prediction(exog=new)
    np.testing.assert_allclose(found.predicted, expected.predicted_mean)
    np.testing.assert_allclose(found.se, expected.se_mean)
    for predict in (res.predict, res.get_prediction):
        with pytest.raises(TypeError, match="only one"):
            predict(new, exog=new)


@pytest.mark.parametrize("use_f", [False, True])
@pytest.mark.parametrize("scalar", [False, True])
def test_wald_test_has_the_forms_of_statsmodels(line, use_f, scalar):
    res, linear = line
    found = res.wald_test("p0 = 0.3, p1 = 0.37", use_f=use_f, scalar=scalar)
    expected = linear.wald_test("Intercept = 0.3, x = 0.07", use_f=use_f, scalar=scalar)
    assert found.distribution == expected.distribution
    assert np.shape(found.statistic) == np.shape(expected.statistic)
    np.testing.assert_allclose(found.statistic, expected.statistic)
    chi2 = linear.wald_test("Intercept = 0.3, x = 0.07", scalar=True)
    assert 1e-4 < chi2.pvalue < 0.9
    np.testing.assert_allclose(found.pvalue, chi2.pvalue)


def test_f_test(df, line):
    res, linear = line
    found = res.f_test("p0 = 0, p1 = 0")
    np.testing.assert_allclose(found.fvalue, linear.f_test(np.eye(2)).fvalue)
    assert (found.df_num, found.df_denom) == (2, np.inf)
    few = lpinf.lprobust("y ~ x", df, POINTS, cluster="g", use_t=True)
    one, t = few.f_test("p1 = p3"), few.t_test("p1 = p3")
    np.testing.assert_allclose(one.pvalue, 2 * stats.t.sf(abs(t.tvalue), t.df_denom))
    assert few.wald_test(use_f=False).distribution == "chi2"
    for option in ("scalar", "use_f"):
        with pytest.raises(TypeError, match=option):
            res.wald_test(**{option: "no"})


def test_summary_takes_a_title_and_names(df):
    # The last point is far from the data, so that the notes name x too.
    groups = lpinf.lprobust("y ~ x + z + C(g)", df, [5, 30], h=3, by="arm")
    names = {"y": "Wage", "x": "Age", "z": "Tenure"}
    same = lpinf.lprobust(
        "Wage ~ Age + Tenure + C(g)", df.rename(columns=names), [5, 30], h=3, by="arm"
    )
    for pick in (lambda r: r, lambda r: r["a"], lambda r: r.difference("a", "b")):
        before = pick(groups).summary().as_text()
        found = pick(groups).summary(yname="Wage", xname=["Age", "Tenure"])
        assert found.as_text() == pick(same).summary().as_text()
        assert pick(groups).summary().as_text() == before
    density = lpinf.kdrobust("x", df, 5)
    assert "Age" in density.summary(xname="Age").tables[1].data[0]
    one = groups["a"]
    for res in (
        groups,
        one,
        groups.difference("a", "b"),
        density,
        one.controls,
        one.bandwidth_report(),
    ):
        assert res.summary(title="Table 2").tables[0].title == "Table 2"
    assert one.summary(title="").as_text().startswith("===")


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"title": 2}, TypeError, "title must be text"),
        ({"yname": ["y"]}, TypeError, "yname must be text"),
        ({"xname": 3}, TypeError, "xname must be text"),
        ({"xname": []}, ValueError, "got 0 names"),
        ({"xname": ["a", "b", "c"]}, ValueError, r"each of \['x', 'z'\]; got 3"),
    ],
)
def test_bad_names_are_refused(df, options, error, match):
    with pytest.raises(error, match=match):
        lpinf.lprobust("y ~ x + z", df, 5).summary(**options)


def test_a_density_has_no_yname(df):
    with pytest.raises(ValueError, match="no dependent variable"):
        lpinf.kdrobust("x", df, 5).summary(yname="y")


def test_the_table_of_t_tests_is_that_of_statsmodels(line):
    res, linear = line
    options = {"xname": ["level", "a<b"], "alpha": 0.1, "title": "Tests"}
    found = res.t_test("p0 = 0.2, p1 - p0 = 0.05").summary(**options)
    expected = linear.t_test("Intercept = 0.2, x = 0.05").summary(**options)
    assert isinstance(found, type(expected))
    assert (found.title, found.data[0]) == (expected.title, expected.data[0])
    ours, theirs = (np.array(table.data[1:]) for table in (found, expected))
    assert list(ours[:, 0]) == list(theirs[:, 0])
    np.testing.assert_allclose(ours[:, 1:].astype(float), theirs[:, 1:].astype(float), atol=0.006)
    assert "a&lt;b" in found.as_html()
    with pytest.raises(ValueError, match="the 1 restrictions; got 2"):
        res.t_test("p0").summary(xname=["a", "b"])


def test_names_are_never_put_on_other_coefficients_than_the_formula_suggests(df):
    res = lpinf.lprobust("y ~ x + z + arm", df, 5)
    with pytest.raises(ValueError, match="not the formula's order"):
        res.summary(xname=["Age", "Tenure", "Treated"])
    with pytest.raises(ValueError, match="renames 'arm'"):
        res.summary(xname={"arm": "Treated"})
    rows = res.summary(xname={"z": "Tenure"}).tables[2].data
    assert [row[0] for row in rows[1:]] == ["arm[T.b]", "Tenure"]
