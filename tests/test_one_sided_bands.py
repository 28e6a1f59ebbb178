import numpy as np
import pytest
from helpers import POINTS
from scipy import optimize, stats

import lpinf


def test_far_points_give_the_quantile_of_independent_normals(df):
    res = lpinf.lprobust("y ~ x", df, [1, 5, 9], h=1.5)
    lower, upper = (res.conf_band(alternative=side) for side in ("larger", "smaller"))
    critical = stats.norm.ppf(0.95 ** (1 / 3))
    np.testing.assert_allclose((res.params - lower[0]) / res.bse, critical, rtol=0.01)
    np.testing.assert_allclose((upper[1] - res.params) / res.bse, critical, rtol=0.01)
    assert (lower[1] == np.inf).all()
    assert (upper[0] == -np.inf).all()


def test_near_points_give_the_quantile_of_correlated_normals(df):
    res = lpinf.lprobust("y ~ x", df, [4, 4.5, 5, 6], h=2, deriv=1)
    law = stats.multivariate_normal(cov=res.cov_params() / np.outer(res.bse, res.bse), seed=0)
    critical = optimize.brentq(lambda c: law.cdf(np.full(4, c)) - 0.9, 1, 3, xtol=1e-3)
    found = (res.params - res.conf_band(0.1, alternative="larger")[0]) / res.bse
    np.testing.assert_allclose(found, critical, rtol=0.01)


@pytest.mark.parametrize("bwselect", ["imse-dpi", "ce-dpi", "adaptive"])
def test_a_one_sided_band_lies_between_the_limit_and_the_two_sided_band(df, bwselect):
    res = lpinf.lprobust("y ~ x", df, POINTS, bwselect=bwselect)
    lower = res.conf_band(alternative="larger")[0]
    assert (res.conf_band()[0] < lower).all()
    assert (lower < res.conf_int(alternative="larger")[0]).all()
    one = lpinf.lprobust("y ~ x", df, 5, bwselect=bwselect)
    np.testing.assert_allclose(
        one.conf_band(alternative="smaller"), one.conf_int(alternative="smaller")
    )


def test_an_unknown_alternative_is_refused(df):
    with pytest.raises(ValueError, match="alternative must be one of"):
        lpinf.lprobust("y ~ x", df, 5).conf_band(alternative="greater")
