"""Student's t for the controls' coefficients."""

import dense
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import lpinf


@pytest.mark.parametrize("cluster", [None, "g"])
def test_a_very_wide_uniform_kernel_gives_the_t_intervals_of_ols(df, cluster):
    df, formula = df.head(60), "y ~ x + z + w"
    options = {"vce": "cr1" if cluster else "hc1", "cluster": cluster, "use_t": True}
    found = lpinf.lprobust(formula, df, 5, h=1e3, kernel="uni", **options).controls
    kind = {"cov_type": "cluster", "cov_kwds": {"groups": df.g}} if cluster else {"cov_type": "HC1"}
    ols = smf.ols(formula, df).fit(use_t=True, **kind)
    np.testing.assert_allclose(found.conf_int(), ols.conf_int().loc[["z", "w"]])
    np.testing.assert_allclose(found.pvalues, ols.pvalues[["z", "w"]])


def test_the_curve_costs_the_trace_of_its_smoother(df):
    df = df.head(80)
    x, w = df.x.to_numpy(), df.w.to_numpy()
    trace = np.trace([dense.fit(x, c, 4.0, 1, "epa", w).beta[0] for c in x])
    found = lpinf.lprobust("y ~ x + z", df, 5, h=4, weights="w", use_t=True).controls
    expected = stats.t.interval(0.95, 80 - 1 - trace, found.params["z"], found.bse["z"])
    np.testing.assert_allclose(found.conf_int().loc["z"], expected)
