"""A user's covariance, kernel or selector is treated as the built-in ones are."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIANCES, POINTS, assert_same, quiet
from scipy import stats

import lpinf


@pytest.fixture
def large():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 10, 5000)
    return pd.DataFrame({"x": x, "y": np.sin(x) + rng.normal(size=len(x))})


@quiet
@pytest.mark.parametrize("vce", COVARIANCES)
@pytest.mark.parametrize("cluster", [None, "g"])
def test_an_empty_subclass_changes_nothing(df, vce, cluster):
    mine = type("Mine", (getattr(lpinf.covariance, vce.upper()),), {})()
    found, expected = (
        lpinf.lprobust("y ~ x + z + C(g % 7)", df, POINTS, vce=one, cluster=cluster, use_t=True)
        for one in (mine, vce)
    )
    assert_same(found, expected)
    pd.testing.assert_frame_equal(found.controls.to_frame(), expected.controls.to_frame())


@pytest.mark.parametrize("vce", ["nn", "hc0", "hc1"])
def test_residuals_from_a_mixin_are_not_bypassed_by_block_sums(large, vce):
    class Tripling:
        def adjusted_residuals(self, fit):
            return 3 * super().adjusted_residuals(fit)

    mine = type("Mine", (Tripling, getattr(lpinf.covariance, vce.upper())), {})()
    found, plain = (lpinf.lprobust("y ~ x", large, POINTS, h=3, vce=one) for one in (mine, vce))
    np.testing.assert_allclose(found.bse, 3 * plain.bse)


def test_a_users_covariance_can_take_block_sums(large):
    class Doubled(lpinf.covariance.BaseCovariance):
        def adjusted_residuals(self, fit):
            raise AssertionError("the rows were laid out")

        def common_factor(self, nobs, n_params):
            return 4.0

    found, plain = (lpinf.lprobust("y ~ x", large, h=3, vce=one) for one in (Doubled(), "hc0"))
    np.testing.assert_allclose(found.bse, 2 * plain.bse)


@pytest.mark.parametrize(("cluster", "named"), [("g", "cr2"), (None, "hc2")])
def test_one_method_suffices_to_write_cr2(df, cluster, named):
    class Mine:
        def adjusted_residuals(self, fit):
            return fit.cluster_residuals(0.5)

    fits = (lpinf.lprobust("y ~ x", df, POINTS, h=3, vce=v, cluster=cluster) for v in (Mine, named))
    assert_same(*fits)


@pytest.mark.parametrize(
    ("named", "mine"),
    [
        ("tri", lpinf.Kernel("mine", lambda u: 1 - np.abs(u), 2.576, degree=1)),
        ("tri", lpinf.Kernel("mine", lambda u: 1 - np.sqrt(u * u), 2.576, degree=2)),
        ("tri", lpinf.Kernel("a wrong degree", lambda u: 1 - u, 2.576, degree=0)),
        ("epa", lpinf.Kernel("mine", lambda u: 0.75 - 0.75 * u**2, degree=2)),
        ("uni", lpinf.Kernel("mine", lambda u: 0.5 + 0 * u, 1.843)),
        ("gau", lpinf.Kernel("mine", stats.norm.pdf, 1.06, support=38.568)),
    ],
)
@pytest.mark.parametrize("bwselect", ["imse-dpi", "mse-rot", "ce-dpi"])
def test_a_users_copy_of_a_kernel_is_that_kernel(large, named, mine, bwselect):
    options = {"bwselect": bwselect, "rho": "optimal"}
    assert_same(
        *(lpinf.lprobust("y ~ x", large, POINTS, kernel=k, **options) for k in (mine, named))
    )
    if named in ("epa", "uni"):
        assert_same(*(lpinf.kdrobust("y", large, kernel=k) for k in (mine, named)))


def test_a_kernel_that_is_no_polynomial_is_summed_by_rows(large):
    fits = (
        lpinf.lprobust(
            "y ~ x", large, POINTS, h=3, kernel=lpinf.Kernel("cusp", cusp, degree=degree)
        )
        for degree in (2, None)
    )
    assert_same(*fits)


def cusp(u):
    return 1 - np.sqrt(u)


@pytest.mark.parametrize(
    "kind", ["MSEPlugIn", "IMSEPlugIn", "IMSERuleOfThumb", "CoverageRuleOfThumb", "CoveragePlugIn"]
)
def test_a_selector_object_on_a_density_is_the_selector_of_that_name(df, kind):
    selector = getattr(lpinf.bandwidth, kind)()

    class Wrapping:
        def select(self, problem):
            return selector.select(problem)

    named = lpinf.kdrobust("z", df, [0, 1], bwselect=selector.name)
    for own in (selector, type("Mine", (type(selector),), {})(), Wrapping()):
        assert_same(lpinf.kdrobust("z", df, [0, 1], bwselect=own), named)
        np.testing.assert_allclose(named.bandwidth_report(own).to_frame().h, named.to_frame().h)


def test_a_density_refuses_selectors_that_need_a_response(df):
    class Residual:
        def select(self, problem):
            return 1 + problem.y.std()

    for selector in (lpinf.bandwidth.MSERuleOfThumb(), lpinf.bandwidth.Tradeoff(), Residual()):
        for function in (lpinf.kdrobust, lpinf.kdbwselect):
            with pytest.raises(ValueError, match="density"):
                function("z", df, 0, bwselect=selector)


@pytest.mark.parametrize("fit", [partial(lpinf.lprobust, "y ~ x"), partial(lpinf.kdrobust, "x")])
@pytest.mark.parametrize(("first", "then"), [("rbc", "us"), ("us", "rbc")])
def test_bandwidth_reports_follow_the_centering_of_the_results(df, fit, first, then):
    switched, direct = getattr(fit(df, 5, centering=first), then), fit(df, 5, centering=then)
    found, expected = (res.bandwidth_report("all").to_frame() for res in (switched, direct))
    pd.testing.assert_frame_equal(found, expected)
    assert not fit(df, 5, centering=first).bandwidth_report("all").to_frame().equals(expected)


def test_a_difference_describes_itself(df):
    for cluster, vce in ((None, "HC0"), ("g", "CR1")):
        difference = lpinf.kdrobust("z", df, [0, 1], by="arm", cluster=cluster).difference("a", "b")
        assert (difference.vce, difference.nobs) == (vce, len(df))
    assert "g (25)" in difference.summary().as_text()


def test_a_bias_that_groups_share_cancels_in_their_difference():
    rng = np.random.default_rng(0)
    x, arm = rng.uniform(-1, 1, 6000), rng.integers(0, 2, 6000)
    bump, noise = np.exp(-30 * x**2), rng.normal(size=6000) / 10
    shared, groups = (
        lpinf.lprobust("y ~ x", {"x": x, "y": y}, 0, h=0.35, by=arm)
        for y in (bump + noise, bump * arm + noise)
    )
    cancelled, found = (one.difference(1, 0).coverage_error() for one in (shared, groups))
    assert abs(cancelled.bias_ratio.item()) < abs(found.bias_ratio.item()) / 4
    assert found.verdict.item() == "biased"
    clean = lpinf.lprobust("y ~ x", {"x": x, "y": bump}, 0, h=0.35, subset=arm == 1)
    true_ratio = (clean.params.item() - 1) / groups.difference(1, 0).bse.item()
    assert found.bias_ratio.item() == pytest.approx(true_ratio, rel=0.3)
