"""The degrees of freedom and the coverage error of a difference between two groups."""

import dense
import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, quiet
from scipy import linalg, stats

import lpinf
from lpinf.coverage.noise import estimate_noise

# With these, a group's estimate is its mean.
MEANS = {"eval": 0.5, "p": 0, "h": 100, "kernel": "uni", "centering": "us", "use_t": True}


def two_groups(a, b, **options):
    frame = pd.concat(
        pd.DataFrame({"x": np.linspace(0, 1, len(y)), "y": y, "arm": arm, "g": np.arange(len(y))})
        for arm, y in (("a", a), ("b", b))
    )
    groups = lpinf.lprobust("y ~ x", frame.reset_index(), by="arm", bwcheck=None, **options)
    return groups.difference("a", "b")


def assert_is_the_test(difference, expected):
    assert difference.coverage_error().dof.item() == pytest.approx(expected.df)
    assert difference.pvalues.item() == pytest.approx(expected.pvalue)
    np.testing.assert_allclose(difference.conf_int().iloc[0], expected.confidence_interval())


def test_two_independent_means_have_welchs_test():
    rng = np.random.default_rng(0)
    a, b = rng.normal(1, 2, 9), rng.normal(0, 1.5, 26)
    assert_is_the_test(two_groups(a, b, vce="hc1", **MEANS), stats.ttest_ind(a, b, equal_var=False))


def test_two_means_on_the_same_clusters_have_the_paired_test():
    rng = np.random.default_rng(0)
    a, b = 3 * rng.normal(size=12) + rng.normal(size=(2, 12))
    assert_is_the_test(two_groups(a, b, cluster="g", **MEANS), stats.ttest_rel(a, b))


@pytest.mark.parametrize("sizes", [(9, 26), (26, 9)])
def test_the_group_with_fewer_clusters_sets_the_degrees_of_freedom(sizes):
    rng = np.random.default_rng(0)
    difference = two_groups(*(rng.normal(size=n) for n in sizes), cluster="g", **MEANS)
    expected = stats.t.interval(0.95, 8, difference.params.item(), difference.bse.item())
    np.testing.assert_allclose(difference.conf_int().iloc[0], expected)
    terms = difference._fit.estimates["us"].studentization()
    np.testing.assert_allclose([terms.trace, terms.t2], [[1], [1 / 8]])


@quiet
def test_a_constant_group_leaves_the_one_sample_test():
    a = np.random.default_rng(0).normal(size=15)
    difference = two_groups(a, np.full(20, 0.3), vce="hc1", **MEANS)
    assert_is_the_test(difference, stats.ttest_1samp(a - 0.3, 0))
    assert difference.coverage_error().predicted_coverage.item() < 0.96
    exact = two_groups(np.ones(15), np.zeros(20), vce="hc1", **MEANS)
    assert exact.coverage_error().predicted_coverage.item() == 1


@pytest.mark.parametrize(("vce", "centering"), [("nn", "rbc"), ("hc0", "us"), ("hc3", "rbc")])
def test_studentization_is_that_of_one_sum_over_both_groups(df, vce, centering):
    extra = np.random.default_rng(0).exponential(size=len(df))
    df = df.assign(y=df.y + np.where(df.arm == "a", 2, -1) * extra)
    groups = lpinf.lprobust("y ~ x", df, POINTS, by="arm", h=3, vce=vce)
    found = groups.difference("a", "b")._fit.estimates[centering].studentization()
    for row, c in enumerate(POINTS):
        pieces = []
        for sign, (arm, part) in zip((1, -1), df.groupby("arm"), strict=True):
            inside, parts = dense.estimator(part.x.to_numpy(), c, 3, 3, vce=vce)
            (w, matrix), x = parts[centering], part.x[inside]
            noise = estimate_noise(groups[arm]._estimator.sample)
            sd = noise.scale * np.sqrt(noise.at(noise.variance, x))
            shape = noise.at(noise.skewness, x), noise.at(noise.kurtosis, x)
            pieces.append((w[:, None] * matrix * sd, sign * w * sd, *shape))
        blocks, *columns = zip(*pieces, strict=True)
        a, skewness, kurtosis = map(np.concatenate, columns)
        scores, a = linalg.block_diag(*blocks) / np.linalg.norm(a), a / np.linalg.norm(a)
        form = scores.T @ scores
        expected = {
            "trace": np.trace(form),
            "c": a @ form @ a,
            "t2": np.sum(form**2),
            "skewness": a**3 @ skewness,
            "kurtosis": a**4 @ kurtosis,
            "n_eff": 1 / np.sum(a**4),
        }
        assert {name: getattr(found, name)[row] for name in expected} == pytest.approx(expected)


def test_bias_is_that_of_the_first_group_less_the_seconds(df):
    groups = lpinf.lprobust("y ~ x", df, POINTS, by="arm", h=3, cluster="g")
    difference = groups.difference("a", "b")
    a, b, both = (
        res._fit.estimates["rbc"].bias() for res in (groups["a"], groups["b"], difference)
    )
    sd_a, sd_b, sd = a.sd_of_estimate, b.sd_of_estimate, both.sd_of_estimate
    np.testing.assert_allclose(both.mean * sd, a.mean * sd_a - b.mean * sd_b)
    np.testing.assert_allclose(both.variance * sd**2, a.variance * sd_a**2 + b.variance * sd_b**2)
    # Shared clusters change the spread by the share that they change the standard error.
    apart = np.hypot(groups["a"].bse, groups["b"].bse)
    np.testing.assert_allclose(sd / np.hypot(sd_a, sd_b), difference.bse / apart)


@pytest.mark.parametrize("second", [3, -2])
def test_bias_ratio_is_the_true_one_where_the_data_show_it(second):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 2000)
    a, b = np.cos(6 * (x - 0.5)), second * np.cos(6 * (x - 0.5))
    w = dense.fit(x, 0.5, 0.3, 1, "epa", 1.0).beta[0]
    true_ratio = (w @ (a - b) - (1 - second)) / (np.hypot(0.1, 0.3) * np.linalg.norm(w))
    a, b = rng.normal(a, 0.1), rng.normal(b, 0.3)
    found = two_groups(a, b, eval=0.5, h=0.3, centering="us").coverage_error()
    assert found.bias_ratio.item() == pytest.approx(true_ratio, rel=0.1)


def test_a_boundary_of_either_group_is_one_of_the_difference(df):
    df = df[np.where(df.arm == "a", df.x > 2, df.x < 8)]
    found = lpinf.lprobust("y ~ x", df, [3, 5, 7], by="arm", h=2).difference("a", "b")
    assert found.coverage_error().boundary.tolist() == [True, False, True]
    assert found.coverage_error().zeta.tolist() == [3, 4, 3]
    assert found.to_frame().N.tolist() == [np.sum(abs(df.x - c) < 2) for c in (3, 5, 7)]
