import warnings

import numpy as np
import pytest

import lpinf

SELECTORS = [
    "mse-dpi",
    "imse-dpi",
    "mse-rot",
    "imse-rot",
    "ce-rot",
    "ce-dpi",
    "ce-length",
    "tradeoff",
    "adaptive",
]
COVARIANCES = ["nn", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2", "cr3"]
KERNELS = ["epa", "uni", "tri", "gau"]
POINTS = [0.5, 3.0, 5.2, 9.0]

# For tests whose subject is not the warnings. Those of numpy and pandas stay errors.
quiet = pytest.mark.filterwarnings("ignore::lpinf.LpinfWarning")


def covariance_options(vce):
    return {"vce": vce, "cluster": "g" if vce.startswith("cr") else None}


def numbers(res):
    return res.to_frame().drop(columns="eval").to_numpy(dtype=float)


def assert_same(first, second, rtol=1e-8):
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=rtol, atol=1e-12)


def with_warnings(function, *args, **kwargs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*args, **kwargs)
    assert all(issubclass(w.category, lpinf.LpinfWarning) for w in caught), [str(w) for w in caught]
    return result, caught


def one_warning(category, match, *args, **kwargs):
    """Fit, and check that there is exactly one warning, which is a note in the summary too."""
    res, caught = with_warnings(lpinf.lprobust, *args, **kwargs)
    assert [w.category for w in caught] == [category], [str(w.message) for w in caught]
    assert match in str(caught[0].message)
    assert str(caught[0].message) in res.summary().extra_txt
    return res
