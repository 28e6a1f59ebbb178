"""Derivatives per year, or per any other period."""

import numpy as np
import pandas as pd
import pytest
from helpers import SELECTORS, quiet

import lpinf

pytestmark = quiet


@pytest.fixture
def dated(df):
    return df.assign(day=pd.Timestamp("2001") + pd.to_timedelta(np.round(400 * df.x), "D"))


@pytest.mark.parametrize(
    ("per", "period"), [("year", "365.25D"), ("month", "730.5h"), ("week", "7D"), ("hour", "1h")]
)
def test_an_exact_curve_has_its_derivatives_in_that_unit(dated, per, period):
    t = (dated.day - pd.Timestamp("2005")) / pd.Timedelta(period)
    exact = dated.assign(y=3 * t + t**2 / np.ptp(t))
    for deriv, truth in ((0, 0), (1, 3), (2, 2 / np.ptp(t))):
        res = lpinf.lprobust("y ~ day", exact, "2005-01-01", deriv=deriv, h=900, per=per)
        assert res.params.iloc[0] == pytest.approx(truth, rel=1e-8, abs=1e-6 * (deriv == 0))
    assert f"per {per}" in res.summary().as_text()
    assert f"(per {per})" in res.plot().axes[0].get_ylabel()


@pytest.mark.parametrize("bwselect", SELECTORS)
@pytest.mark.parametrize(("per", "days"), [("year", 365.25), ("second", 1 / 86_400)])
def test_the_unit_scales_all_estimates_and_changes_nothing_else(dated, bwselect, per, days):
    options = {"deriv": 1, "neval": 5, "bwselect": bwselect, "rho": 0.9}
    daily, other = (lpinf.lprobust("y ~ day + z", dated, per=u, **options) for u in ("day", per))
    pd.testing.assert_frame_equal(
        other.bandwidth_report().to_frame(), daily.bandwidth_report().to_frame()
    )
    np.testing.assert_allclose(other.conf_band(), days * daily.conf_band(), rtol=1e-7)
    np.testing.assert_allclose(other.predict(dated[:3]), days * daily.predict(dated[:3]))
    assert other.coverage_error().reason.equals(daily.coverage_error().reason)
    np.testing.assert_allclose(other.coverage_error().bias, daily.coverage_error().bias, atol=1e-9)


def test_fitted_values_have_no_unit(dated):
    model = lpinf.LocalPolyRBC.from_formula("y ~ day", dated, deriv=1, per="year")
    daily = lpinf.LocalPolyRBC(dated.y, dated.day, deriv=1)
    np.testing.assert_allclose(model.fit().fittedvalues, daily.fit().fittedvalues)


@pytest.mark.parametrize(
    ("formula", "per", "message"),
    [("y ~ x", "year", "per= is for dates"), ("y ~ day", "years", "Did you mean 'year'")],
)
def test_a_unit_that_cannot_be_meant_is_refused(dated, formula, per, message):
    with pytest.raises(ValueError, match=message):
        lpinf.lprobust(formula, dated, deriv=1, per=per)
