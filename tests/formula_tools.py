"""Data and comparisons for the tests of formulas."""

import numpy as np
import pandas as pd

AT = {"eval": [3.0, 5.0, 8.0], "h": 2}
SCHOOLS = ["primary", "secondary", "college", "graduate"]


def straight_line(n=600):
    rng = np.random.default_rng(0)
    x, z, g = rng.uniform(0, 10, n), rng.normal(size=n), rng.integers(0, 4, n)
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": x + 2 * z + rng.normal(0, 0.3, n)})


def all_numbers(res):
    """Return the rows used, the curve, its standard errors and the controls' coefficients."""
    return np.r_[res.nobs, res.params, res.bse, [] if res.controls is None else res.controls.params]


def same(found, expected):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10)
