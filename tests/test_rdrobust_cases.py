"""`rdrobust` and `rdbwselect` against the frozen answers of the package rdrobust 2.1.1."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import quiet

import lpinf

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "rdrobust_cases.json").read_text("utf-8"))
FOLLOWED = [case for case in CASES if case.get("doubt", "fuzzy-selector") == "fuzzy-selector"]
DOUBTED = {case["doubt"]: case for case in CASES if case not in FOLLOWED}
ESTIMATES = ["tau_us", "tau_bc", "se_us", "se_rb"]
WIDTHS = ["h_left", "h_right", "b_left", "b_right"]

pytestmark = quiet


def read(name):
    return pd.read_csv(REFERENCE / "data" / f"{name}.csv")


def call(case, function=lpinf.rdrobust, **changes):
    options = case["options"] | changes
    # A formula cannot name a term twice, so a repeated covariate is wrapped.
    covariates = options.pop("covs", [])
    terms = [f"I({z})" if z in covariates[:k] else z for k, z in enumerate(covariates)]
    return function(" + ".join(["y ~ x", *terms]), read(case["data"]), **options)


def row(res, columns):
    return res.to_frame().loc[0, columns].to_numpy(dtype=float)


def name(case):
    return f"{case['data']} {case['options']}"


def test_no_case_is_left_out():
    assert (len(FOLLOWED), len(DOUBTED)) == (46, 5)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("case", FOLLOWED, ids=name)
def test_the_numbers_are_those_of_rdrobust(case):
    res = call(case)
    expected = [*case["h"], *case["b"], *case["n_h"], *map(case.get, ESTIMATES), *case["ci_rb"]]
    columns = [*WIDTHS, "n_left", "n_right", *ESTIMATES, "ci_lower", "ci_upper"]
    np.testing.assert_allclose(row(res, columns), expected, rtol=1e-7)
    if "first_stage" in case:
        expected = [case["first_stage"][column] for column in ESTIMATES]
        np.testing.assert_allclose(row(res.first_stage, ESTIMATES), expected, rtol=1e-7)


@pytest.mark.parametrize(
    "case", [case for case in FOLLOWED if not {"h", "rho"} & set(case["options"])], ids=name
)
def test_rdbwselect_gives_the_same_bandwidths_alone_and_among_all(case):
    options = {k: v for k, v in case["options"].items() if k not in ("scalepar", "level")}
    case = case | {"options": options}
    np.testing.assert_allclose(row(call(case, lpinf.rdbwselect), WIDTHS), case["h"] + case["b"])
    every = call(case, lpinf.rdbwselect, all=True).to_frame().set_index("selector")
    assert len(every) == 10
    chosen = every.loc[options.get("bwselect", "mserd"), WIDTHS].to_numpy(dtype=float)
    np.testing.assert_allclose(chosen, case["h"] + case["b"])


def test_a_cluster_on_both_sides_counts_once_in_the_rate_of_cer():
    case = DOUBTED["spanning-clusters"]
    data = read(case["data"])
    twice = data.groupby(data.x >= 300).g.nunique().sum()
    h = np.multiply(case["h"], (data.g.nunique() / twice) ** (-1 / 20))
    np.testing.assert_allclose(row(call(case), WIDTHS), [*h, *case["b"]])


def test_scalepar_leaves_a_fuzzy_z_as_it_is():
    case = DOUBTED["fuzzy-scalepar"]
    res, unscaled = call(case), call(case, scalepar=1)
    np.testing.assert_allclose(row(res, ESTIMATES[:2]), [case["tau_us"], case["tau_bc"]])
    np.testing.assert_allclose(row(res, ESTIMATES), 10 * row(unscaled, ESTIMATES))
    np.testing.assert_allclose(
        row(res.first_stage, ESTIMATES), row(unscaled.first_stage, ESTIMATES)
    )


def test_scaleregul_is_not_squared():
    case = DOUBTED["scaleregul-squared"]
    res = call(case, scaleregul=case["options"]["scaleregul"] ** 2)
    np.testing.assert_allclose(row(res, WIDTHS), case["h"] + case["b"])


def test_a_high_q_selects_by_the_coefficient_that_causes_the_bias():
    """47.6 is what the formula of the R and Stata versions gives."""
    case = DOUBTED["high-q-selector"]
    h, _, b, _ = row(call(case), WIDTHS)
    assert (h, b) == (pytest.approx(47.6, abs=0.05), pytest.approx(case["b"][0]))


def test_a_high_q_with_clusters_is_continuous_in_b():
    """0.472 is rdrobust's own answer at b = 0.5000001."""
    case = DOUBTED["high-q-clusters"]
    np.testing.assert_allclose(row(call(case), ESTIMATES[:3]), [case[k] for k in ESTIMATES[:3]])
    assert call(case).bse.iloc[0] == pytest.approx(0.472, abs=5e-4)


def test_b_alone_is_kept():
    (case,) = (c for c in CASES if c["data"] == "cutoff_continuous" and not c["options"])
    np.testing.assert_allclose(row(call(case, b=0.9), WIDTHS), [*case["h"], 0.9, 0.9])
