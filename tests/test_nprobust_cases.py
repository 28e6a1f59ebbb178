"""The same numbers as R's nprobust for the same call."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lpinf

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "nprobust_cases.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::lpinf.LpinfWarning")


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_case(case, route):
    data = pd.read_csv(REFERENCE / "data" / f"{case['data']}.csv")
    formula = "x" if case["function"].startswith("kd") else "y ~ x"
    frame = getattr(lpinf, case["function"])(formula, data, **case["args"]).to_frame()
    for column, expected in case["expected"].items():
        rtol = 0 if column == "N" else 1e-8
        np.testing.assert_allclose(frame[column], expected, rtol=rtol, err_msg=column)
