"""Summaries in four formats, and side-by-side tables."""

import csv
import html
import io
import re

import numpy as np
import pytest
from helpers import quiet
from statsmodels.datasets import engel
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import lpinf

AS_LATEX = {
    "<b>x</b>": r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}",
    "50%_share": r"50\%\_share",
    "$y$": r"\$y\$",
    "a,b": "a,b",
    "=1+1": "=1+1",
    "_a\\b{c}&": r"\_a\textbackslash{}b\{c\}\&",
}


def table_rows(res):
    text = res.summary().as_text().splitlines()
    start = next(row for row, line in enumerate(text) if line.startswith("---")) + 1
    return text, np.array(
        [line.split()[:9] for line in text[start : start + len(res.params)]], dtype=float
    )


def test_engel_summary():
    res = lpinf.lprobust("foodexp ~ income", engel.load_pandas().data, deriv=1)
    assert isinstance(res.summary(), Summary)
    text, _ = table_rows(res)
    assert 80 <= max(map(len, text)) <= 100
    for word in ("foodexp", "income", "235", "epanechnikov", "imse-dpi", "NN(3)", "95%", "floor"):
        assert word in "\n".join(text)
    assert "[0.05" in res.summary(alpha=0.1).as_text()


@pytest.mark.parametrize(
    ("x_scale", "x_shift", "y_scale", "y_shift"),
    [(1, 0, 1, 0), (1e-6, 0, 1, 0), (1e9, 0, 1e-9, 0), (1, 1.7e9, 1e9, 0), (1, 2000, 1, 1e9)],
)
def test_summary_keeps_its_digits(df, x_scale, x_shift, y_scale, y_shift):
    res = lpinf.lprobust("y ~ x", df.assign(x=df.x * x_scale + x_shift, y=df.y * y_scale + y_shift))
    (text, shown), frame = table_rows(res), res.to_frame()
    assert max(map(len, text)) <= 100
    np.testing.assert_allclose(shown[:, 0], frame["eval"], rtol=0, atol=0.02 * x_scale)
    np.testing.assert_allclose(
        shown[:, [1, 2, 4, 6]], frame[["h", "N", "se_us", "se_rb"]], rtol=0.006
    )
    gap = abs(
        shown[:, [3, 5, 7, 8]] - frame[["tau_us", "tau_bc", "ci_lower", "ci_upper"]].to_numpy()
    )
    assert (gap < 0.06 * frame[["se_rb"]].to_numpy()).all()


@quiet
@pytest.mark.parametrize("name", AS_LATEX)
@pytest.mark.parametrize("role", ["y", "x", "z", "group"])
def test_text_stays_text(df, name, role):
    data = (
        df.assign(arm=df.arm.replace("a", name))
        if role == "group"
        else df.rename(columns={role: name})
    )
    y, x, z = (f"Q({name!r})" if role == part else part for part in "yxz")
    groups = lpinf.lprobust(f"{y} ~ {x} + {z}", data, [5, 11], by="arm")
    summaries = [groups.summary()]
    if role != "z":
        summaries += [
            lpinf.summary_col(groups if role == "group" else list(groups.values())),
            groups.difference(*groups).summary(),
        ]
    if role in "xy":
        summaries += [groups["b"].summary(), groups["b"].bandwidth_report().summary()]
    for summary in summaries:
        assert name in summary.as_text()
        assert html.escape(name) in summary.as_html()
        assert "<b>" not in summary.as_html()
        assert AS_LATEX[name] in summary.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert any(name in cell for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)


def test_statsmodels_summary_col(df):
    fits = [lpinf.lprobust("y ~ x", df, [3, 5, 5], p=p) for p in (1, 2)]
    for table in (summary_col(fits, float_format="%.3f"), lpinf.summary_col(fits, "%.3f")):
        line = next(line for line in table.as_text().splitlines() if "x = 3" in line)
        assert re.findall(r"-?\d\.\d{3}", line) == [f"{fit.params.iloc[0]:.3f}" for fit in fits]
