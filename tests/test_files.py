"""Files as people save them, read with pandas and passed in."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same

import lpinf

FORMULA = "dépense ~ revenu"


@pytest.fixture
def clean():
    rng = np.random.default_rng(0)
    income = np.round(rng.uniform(400, 4000, 120), 1)
    spending = np.round(income**0.9 + 40 * rng.normal(size=120), 2)
    frame = pd.DataFrame(
        {"revenu": income, "dépense": spending, "région": rng.integers(1, 13, 120)}
    )
    frame.loc[4, "dépense"] = np.nan
    return frame


def fit(data):
    return lpinf.lprobust(FORMULA, data, [900, 2500], cluster="région")


def with_thousands(frame):
    return frame.assign(revenu=frame.revenu.map("{:,.1f}".format))


# How a file is saved; what the error says if it is read plainly; and the reading that it suggests.
CSV = {
    "utf-8": (lambda d: d.to_csv(index=False).encode(), None, {}),
    "byte-order mark": (lambda d: d.to_csv(index=False).encode("utf-8-sig"), None, {}),
    "utf-16": (lambda d: d.to_csv(index=False).encode("utf-16"), None, {"encoding": "utf-16"}),
    "code page": (lambda d: d.to_csv(index=False).encode("cp1252"), None, {"encoding": "cp1252"}),
    "blank rows": (
        lambda d: d.to_csv(index=False).replace("\n", "\r\n,,\r\n", 5).encode(),
        None,
        {},
    ),
    "tabs": (lambda d: d.to_csv(index=False, sep="\t").encode(), r"sep='\\t'", {"sep": "\t"}),
    "semicolons": (lambda d: d.to_csv(index=False, sep=";").encode(), "sep=';'", {"sep": ";"}),
    "decimal commas": (
        lambda d: d.to_csv(index=False, decimal=",").encode(),
        r"'revenu'.*'\d+,\d'.*decimal=','",
        {"decimal": ","},
    ),
    "thousands": (
        lambda d: with_thousands(d).to_csv(index=False).encode(),
        r"'revenu'.*'\d,\d+.\d'.*thousands=','",
        {"thousands": ","},
    ),
    "dot for missing": (
        lambda d: d.to_csv(index=False, na_rep=".").encode(),
        r"'dépense'.*na_values=\['.'\]",
        {"na_values": ["."]},
    ),
    "title": (
        lambda d: ("Enquête,,\n" + d.to_csv(index=False)).encode(),
        "skiprows",
        {"skiprows": 1},
    ),
    "short title": (
        lambda d: ("Enquête\n" + d.to_csv(index=False)).encode(),
        "skiprows",
        {"skiprows": 1},
    ),
}


@pytest.mark.parametrize("form", CSV)
def test_csv(clean, form):
    save, error, options = CSV[form]
    if error:
        with pytest.raises(ValueError, match=error):
            fit(pd.read_csv(io.BytesIO(save(clean))))
    assert_same(fit(pd.read_csv(io.BytesIO(save(clean)), **options)), fit(clean))


def test_csv_in_the_wrong_encoding(clean):
    with pytest.raises(ValueError, match="encoding="):
        fit(pd.read_csv(io.BytesIO(clean.to_csv(index=False).encode()), encoding="latin-1"))


def test_excel(clean, tmp_path):
    path = tmp_path / "survey.xlsx"
    clean.to_excel(path, index=False)
    assert_same(fit(pd.read_excel(path)), fit(clean))
    clean.to_excel(path, index=False, na_rep=".")
    with pytest.raises(ValueError, match=r"'dépense'.*'\.'.*na_values"):
        fit(pd.read_excel(path))
    clean.to_excel(path, index=False, startrow=2)
    with pytest.raises(ValueError, match="skiprows"):
        fit(pd.read_excel(path))
    assert_same(fit(pd.read_excel(path, skiprows=2)), fit(clean))


def test_stata(clean, tmp_path):
    path, labels = tmp_path / "survey.dta", {code: f"zone {code}" for code in range(1, 13)}
    stored = clean.astype({"revenu": "float32", "dépense": "float32", "région": "int8"})
    stored.to_stata(path, write_index=False, version=118, value_labels={"région": labels})
    assert_same(fit(pd.read_stata(path)), fit(clean))
    # The labels' codes are lost on reading, and need not be 0, 1, 2, ...
    with pytest.raises(ValueError, match=r"'région'.*'zone \d+'.*convert_categoricals=False"):
        lpinf.lprobust("dépense ~ région", pd.read_stata(path))
    with pytest.raises(ValueError, match="'dépense'"):
        fit(pd.read_stata(path, convert_missing=True))
    text = stored.assign(région=stored.région.astype(str).mask(stored.index == 0, ""))
    text.to_stata(path, write_index=False, version=118)
    assert_same(fit(pd.read_stata(path)), fit(clean[1:]))
