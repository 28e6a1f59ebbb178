"""Intervals, bands, tests, predictions and pickles."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, SELECTORS, assert_same, quiet
from scipy import stats

import lpinf


@pytest.fixture
def res(df):
    return lpinf.lprobust("y ~ x", df, POINTS, h=2.5, level=90)


def test_intervals_and_p_values(res):
    z, one_sided = stats.norm.ppf([0.95, 0.9])
    np.testing.assert_allclose(
        res.conf_int(), np.c_[res.params - z * res.bse, res.params + z * res.bse]
    )
    np.testing.assert_allclose(res.conf_int(0.01)[1], res.params + stats.norm.ppf(0.995) * res.bse)
    larger, smaller = res.conf_int(alternative="larger"), res.conf_int(alternative="smaller")
    np.testing.assert_allclose(larger[0], res.params - one_sided * res.bse)
    np.testing.assert_allclose(smaller[1], res.params + one_sided * res.bse)
    assert np.isposinf(larger[1]).all()
    assert np.isneginf(smaller[0]).all()
    np.testing.assert_allclose(res.pvalues, 2 * stats.norm.sf(abs(res.params / res.bse)))


def test_frame_and_centerings(res):
    frame = res.to_frame()
    assert " ".join(frame) == "eval h b N tau_us tau_bc se_us se_rb ci_lower ci_upper"
    assert res.params.index.tolist() == POINTS
    np.testing.assert_array_equal(frame[["tau_us", "se_us"]], np.c_[res.us.params, res.us.bse])
    np.testing.assert_array_equal(frame[["tau_bc", "se_rb"]], np.c_[res.us.rbc.params, res.bse])
    np.testing.assert_array_equal(res.us.to_frame()[["ci_lower", "ci_upper"]], res.us.conf_int())
    assert "n=300" in repr(res)


def test_results_cannot_be_changed_through_what_they_return(res):
    before = res.to_frame().copy(), res.cov_params().copy(), res.coverage_error().copy()
    for returned in (
        res.params,
        res.bse,
        res.to_frame(),
        res.cov_params(),
        res.conf_int(),
        res.coverage_error(),
    ):
        if returned.ndim == 1:
            returned.iloc[0] = 0
        else:
            returned.iloc[0, np.flatnonzero(returned.dtypes == "float64")] = 0
    pd.testing.assert_frame_equal(res.to_frame(), before[0])
    pd.testing.assert_frame_equal(res.cov_params(), before[1])
    pd.testing.assert_frame_equal(res.coverage_error(), before[2])


def test_contrasts(res):
    theta, covariance = res.params.to_numpy(), res.cov_params().to_numpy()
    matrix = np.array([[1, -1, 0, 0], [0, 1, 0, -1]])
    spread = matrix @ covariance @ matrix.T
    for form in ((matrix, [0.5, 0]), "p0 - p1 = 0.5, p1 = p3"):
        gap = matrix @ theta - [0.5, 0]
        each = res.t_test(form)
        np.testing.assert_allclose(each.tvalue, gap / np.sqrt(np.diag(spread)))
        np.testing.assert_allclose(
            each.pvalue, 2 * stats.norm.sf(abs(gap) / np.sqrt(np.diag(spread)))
        )
        both, statistic = res.wald_test(form), gap @ np.linalg.solve(spread, gap)
        assert (both.statistic, both.pvalue) == pytest.approx(
            (statistic, stats.chi2.sf(statistic, 2))
        )
        assert "c1" in str(each)
        assert "chi2" in str(both)
    assert res.wald_test().statistic == pytest.approx(theta @ np.linalg.solve(covariance, theta))
    redundant = res.wald_test(np.vstack([matrix, matrix.sum(axis=0)]))
    assert redundant.pvalue == pytest.approx(res.wald_test(matrix).pvalue)


def test_contrasts_with_students_t(df):
    res = lpinf.lprobust("y ~ x", df, POINTS, h=2, cluster="g", use_t=True)
    assert res.t_test([0, 1, 0, 0]).pvalue == pytest.approx(res.pvalues.iloc[1])
    assert res.wald_test("p1 = 0").pvalue == pytest.approx(res.pvalues.iloc[1])


def test_each_restriction_has_its_own_degrees_of_freedom(df):
    res = lpinf.lprobust("y ~ x", df, [0.1, 5, 8], h=[0.9, 3, 2], use_t=True)
    each, dof = res.t_test(np.eye(3)), res.coverage_error().dof.to_numpy()
    np.testing.assert_allclose(each.conf_int(), res.conf_int())
    np.testing.assert_allclose(each.summary_frame()["P>|t|"], res.pvalues)
    pairs = res.t_test("p0 = p1, p1 = p2")
    expected = 2 * stats.t.sf(abs(pairs.tvalue), [min(dof[:2]), min(dof[1:])])
    np.testing.assert_allclose(pairs.pvalue, expected)
    assert "c1" in str(pairs)


@pytest.mark.parametrize(
    ("points", "options", "restrictions"),
    [
        ([3, 5], {}, "p0 = 0, p0 = 1"),
        ([3, 5], {}, "p0 = 0, p1 = 0, p0 - p1 = 1e-6"),
        ([3, 3], {}, "p0 = 0, p1 = 0.001"),
        ([3, 4, 5], {"kernel": "uni", "centering": "us", "h": 100}, "p0 = 0, p1 = 0, p2 = 1"),
    ],
)
def test_contradictory_restrictions_are_refused(df, points, options, restrictions):
    res = lpinf.lprobust("y ~ x", df, points, **{"h": 2} | options)
    with pytest.raises(ValueError, match="contradict"):
        res.wald_test(restrictions)
    assert res.wald_test("p0 = 1, 2 * p0 = 2").pvalue == pytest.approx(res.t_test("p0 = 1").pvalue)


def test_band_of_independent_points_is_sidaks(df):
    res = lpinf.lprobust("y ~ x", df, [1, 3, 5, 7, 9], h=0.9)
    critical = (res.conf_band()[1] - res.params) / res.bse
    np.testing.assert_allclose(critical, stats.norm.isf((1 - 0.95**0.2) / 2), rtol=0.01)
    assert res.conf_band(seed=3).equals(res.conf_band(seed=3))


@pytest.mark.parametrize("options", [{}, {"cluster": "g", "use_t": True}], ids=str)
def test_band_on_a_grid_finer_than_the_data(df, options):
    res = lpinf.lprobust("y ~ x", df, neval=400, h=2.5, **options)
    assert np.linalg.matrix_rank(res.cov_params()) < 400
    band, pointwise = res.conf_band(), res.conf_int()
    assert (band[1] > pointwise[1]).all()
    assert (band[1] < res.conf_int(0.05 / 40)[1]).all()


def test_joint_test_agrees_with_the_band(df):
    noise = df.assign(y=np.random.default_rng(1).normal(size=len(df)))
    res = lpinf.lprobust("y ~ x", noise, h=2, use_t=True)
    test = res.joint_test()
    for alpha, excluded in ((test.pvalue * 1.05, True), (test.pvalue * 0.95, False)):
        band = res.conf_band(alpha)
        assert (band[0] * band[1] > 0).any() == excluded
    assert test.statistic == res.tvalues.abs().max()


@pytest.mark.parametrize("bwselect", SELECTORS)
def test_predict_keeps_a_global_bandwidth_and_selects_a_local_one(df, bwselect):
    res = lpinf.lprobust("y ~ x", df, [2, 8], bwselect=bwselect, deriv=1)
    again = lpinf.lprobust("y ~ x", df, POINTS[::-1], bwselect=bwselect, deriv=1)
    np.testing.assert_allclose(res.predict(POINTS[::-1]), again.params)
    frame = res.get_prediction(pd.DataFrame({"x": POINTS[::-1]})).summary_frame()
    np.testing.assert_allclose(frame, np.c_[again.params, again.bse, again.conf_int()])


def test_predict_through_transforms(df):
    def halve(values):
        return values / 2

    res = lpinf.lprobust("y ~ center(halve(x))", df, h=1)
    new = pd.DataFrame({"x": [4.0, np.nan, 2.0, 4.0]}, index=list("abcd"))
    expected = lpinf.lprobust("y ~ x", df, [4, 2, 4], h=2).params
    found = res.predict(new)
    assert found.index.tolist() == list("abcd")
    np.testing.assert_allclose(found.dropna(), expected)
    assert np.isnan(found["b"])
    np.testing.assert_allclose(res.predict(new.x), found)


def test_predict_refuses_bandwidths_given_point_by_point(df):
    with pytest.raises(ValueError, match="point by point"):
        lpinf.lprobust("y ~ x", df, [2, 8], h=[2, 3]).predict([5])


@quiet
def test_fitted_values_follow_the_users_rows(df):
    df = df.set_axis([f"row{k}" for k in range(len(df))])
    df.loc["row3", "y"] = np.nan
    res, used = lpinf.lprobust("y ~ x", df, h=2, deriv=1), df.drop("row3")
    expected = lpinf.lprobust("y ~ x", df, used.x, h=2, p=2).params.to_numpy()
    assert res.fittedvalues.index.equals(used.index)
    np.testing.assert_allclose(res.fittedvalues, expected)
    np.testing.assert_allclose(res.resid, used.y - expected)
    np.testing.assert_allclose(
        res.predict(), lpinf.lprobust("y ~ x", df, used.x, h=2, deriv=1).params
    )
    assert not np.allclose(res.us.fittedvalues, expected)


def test_bandwidth_report(df):
    report = lpinf.lpbwselect("y ~ x", df, POINTS, bwselect="ALL")
    frame = report.to_frame()
    assert list(frame)[:3] == ["eval", "h", "b"]
    assert sorted(frame.selector.unique()) == sorted(SELECTORS)
    assert all(name in str(report) for name in SELECTORS)
    assert frame.N.tolist() == [
        (abs(df.x - c) < h * (1 - 1e-12)).sum() for c, h in zip(frame["eval"], frame.h, strict=True)
    ]
    plain = lpinf.lpbwselect("y ~ x", df, [3.0, 5.2], bwregul=0, deriv=1).to_frame()
    implied = (3 * plain.variance_constant / (4 * len(df) * plain.bias_constant**2)) ** (1 / 7)
    np.testing.assert_allclose(plain.h[plain.bound == ""], implied[plain.bound == ""])
    floored = lpinf.lprobust("y ~ x", df, POINTS, bwcheck=250).bandwidth_report().to_frame()
    assert (floored.bound == "floor").all()


def test_rho_zero_with_a_given_h_takes_the_selectors_b(df):
    frame = lpinf.lprobust("y ~ x", df, 5, h=1.5, rho=0).to_frame()
    assert frame.h.item() == 1.5
    assert frame.b.item() == lpinf.lpbwselect("y ~ x", df, 5).to_frame().b.item()


def test_pickles_work_in_another_process(df, tmp_path):
    res = lpinf.lprobust(
        "np.exp(y / 9) ~ standardize(x) + z + C(arm)", df, bwselect="ce-dpi", neval=4, cluster="g"
    )
    text = res.summary().as_text()
    assert_same(pickle.loads(pickle.dumps(res)), res)
    assert pickle.loads(pickle.dumps(res.summary())).as_text() == text
    (tmp_path / "res").write_bytes(pickle.dumps((res, df.head(), res.predict(df.head()), text)))
    code = (
        "import pickle, sys; res, new, expected, text = pickle.load(open(sys.argv[1], 'rb'));"
        "assert abs(res.predict(new) - expected).max() < 1e-12 and res.summary().as_text() == text"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", code, tmp_path / "res"], check=True)


def test_a_local_function_does_not_stop_pickling(df):
    def halve(values):
        return values / 2

    res = lpinf.lprobust("y ~ halve(x)", df)
    copy = pickle.loads(pickle.dumps(res))
    assert_same(copy, res)
    with pytest.raises(ValueError, match="halve"):
        copy.predict(df)
