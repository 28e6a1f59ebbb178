"""What must hold for every selector and covariance, on seeded random samples."""

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIANCES, KERNELS, SELECTORS, assert_same, covariance_options, quiet
from hypothesis import given, settings
from hypothesis import strategies as st

import lpinf

pytestmark = [
    quiet,
    pytest.mark.parametrize("bwselect", SELECTORS),
    pytest.mark.parametrize("vce", COVARIANCES),
]
POINTS = np.array([-1.0, -0.3, 0.4, 0.9])


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n = int(rng.choice([120, 260]))
    x = rng.beta(1, rng.uniform(1, 1.5), n) * 2 - 1
    x = np.round(x * 20) / 20 if rng.uniform() < 0.3 else x
    frame = pd.DataFrame(
        {
            "x": x,
            "y": np.sin(3 * x) + rng.normal(size=n) / 3,
            "w": rng.uniform(1, 3, n),
            "g": rng.integers(0, 30, n),
        }
    )
    deriv = int(rng.integers(0, 3))
    options = {
        "deriv": deriv,
        "p": deriv + int(rng.integers(0, 3)),
        "kernel": str(rng.choice(KERNELS)),
        "weights": [None, "w"][rng.integers(2)],
        "rho": [1, 0, 0.7, "optimal"][rng.integers(4)],
    }
    return frame, options, rng


def fit(frame, points, bwselect, vce, options):
    return lpinf.lprobust(
        "y ~ x", frame, points, bwselect=bwselect, **covariance_options(vce), **options
    )


@settings(max_examples=3)
@given(case=cases())
def test_exact_on_polynomials(bwselect, vce, case):
    frame, options, rng = case
    for degree, centering in ((options["p"], "us"), (options["p"] + 1, "rbc")):
        curve = np.polynomial.Polynomial(rng.normal(size=degree + 1))
        res = fit(
            frame.assign(y=curve(frame.x)),
            POINTS,
            bwselect,
            vce,
            options | {"centering": centering},
        )
        np.testing.assert_allclose(
            res.params, curve.deriv(options["deriv"])(POINTS), rtol=1e-7, atol=1e-7
        )
        assert (res.bse == 0).all()
        assert np.isfinite(res.to_frame().h).all()


@settings(max_examples=3)
@given(case=cases())
def test_row_order_is_irrelevant(bwselect, vce, case):
    frame, options, rng = case
    shuffled = frame.iloc[rng.permutation(len(frame))]
    assert_same(
        *(fit(data, POINTS, bwselect, vce, options) for data in (frame, shuffled)), rtol=1e-6
    )


@settings(max_examples=4)
@given(case=cases())
def test_results_follow_the_units(bwselect, vce, case):
    frame, options, rng = case
    x_scale, y_scale = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-9, 9, 2)
    x_scale = abs(x_scale)
    x_shift, y_shift = rng.choice([0, 2000], 2) * [x_scale, y_scale]
    moved = frame.assign(x=frame.x * x_scale + x_shift, y=frame.y * y_scale + y_shift)
    before = fit(frame, POINTS, bwselect, vce, options).to_frame()
    after = fit(moved, POINTS * x_scale + x_shift, bwselect, vce, options).to_frame()
    unit, level = y_scale / x_scale ** options["deriv"], y_shift * (options["deriv"] == 0)
    np.testing.assert_allclose(after[["h", "b"]] / x_scale, before[["h", "b"]], rtol=1e-6)
    values, errors = ["tau_us", "tau_bc"], ["se_us", "se_rb"]
    np.testing.assert_allclose((after[values] - level) / unit, before[values], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(after[errors] / abs(unit), before[errors], rtol=1e-6)
    assert after.N.equals(before.N)


@settings(max_examples=3)
@given(case=cases())
def test_rbc_at_rho_one_is_us_of_the_next_degree(bwselect, vce, case):
    frame, options, _ = case
    corrected = fit(frame, POINTS, bwselect, vce, options | {"rho": 1})
    # b a hair from h takes the general formula for the correction.
    h = corrected.to_frame().h.to_numpy() * (1 + 1e-6)
    general = fit(frame, POINTS, None, vce, options | {"h": h, "b": h * (1 + 1e-13)})
    for res in (corrected, general):
        higher = fit(
            frame,
            POINTS,
            None,
            vce,
            options | {"p": options["p"] + 1, "h": res.to_frame().h, "rho": 1},
        ).us
        np.testing.assert_allclose(res.params, higher.params, rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(res.bse, higher.bse, rtol=1e-6)
