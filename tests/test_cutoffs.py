"""The difference between the two sides of a cutoff, against rdrobust's frozen answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import quiet

import lpinf

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "rdrobust.json").read_text("utf-8"))
COLUMNS = ["tau_us", "tau_bc", "se_us", "se_rb", "ci_lower", "ci_upper"]


@quiet
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['data']} {case['options']}")
def test_the_jump_is_that_of_rdrobust(case):
    data = pd.read_csv(REFERENCE / "data" / f"{case['data']}.csv")
    above = data.x >= case["cutoff"]
    options = {"h": case["h"], "b": case["b"], "kernel": "tri", "bwcheck": 0} | case["options"]
    if "cluster" in options:
        # rdrobust's answers are those of clusters that end at the cutoff.
        options["cluster"] = data.groupby(["g", above]).ngroup()
    sides = lpinf.lprobust("y ~ x", data, eval=case["cutoff"], by=above, **options)
    found = sides.difference(True, False).to_frame().loc[0, COLUMNS]
    np.testing.assert_allclose(found.astype(float), [case[name] for name in COLUMNS], rtol=1e-9)
