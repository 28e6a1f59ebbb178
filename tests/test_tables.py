"""Summaries in four formats, and side-by-side tables."""

import copy
import csv
import html
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import quiet
from statsmodels.datasets import engel
from statsmodels.formula.api import ols
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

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


@pytest.mark.parametrize("start", ["\r", "\n", "\t", "a\r", "a\r\n", "a\x85", "a\u2028", " "])
def test_no_line_break_starts_a_formula_in_csv(df, start):
    summary = lpinf.lprobust("y ~ x", df, 5, h=2).summary(title=start + "=1+1", yname=start + "@a")
    cells = [cell for row in csv.reader(summary.as_csv().splitlines()) for cell in row]
    assert any(cell.endswith("=1+1") for cell in cells)
    assert not any(cell.lstrip().startswith(("=", "@")) for cell in cells)


def test_statsmodels_summary_col(df):
    fits = [lpinf.lprobust("y ~ x", df, [3, 5, 5], p=p) for p in (1, 2)]
    for table in (summary_col(fits, float_format="%.3f"), lpinf.summary_col(fits, "%.3f")):
        line = next(line for line in table.as_text().splitlines() if "x = 3" in line)
        assert re.findall(r"-?\d\.\d{3}", line) == [f"{fit.params.iloc[0]:.3f}" for fit in fits]


def formats(summary):
    return [summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()]


@pytest.fixture
def summary(df):
    summary = lpinf.lprobust("y ~ x + z", df, [2.5, 7.25], h=2).summary()
    # The other notes name points.
    summary.add_extra_txt(summary.extra_txt.splitlines()[:1])
    return summary


@pytest.mark.parametrize(
    ("edit", "gone", "new"),
    [
        (lambda s: s.tables.pop(0), "Dep. variable", "Corrected"),
        (lambda s: s.tables.pop(), "Coef.", "Corrected"),
        (lambda s: s.tables.clear(), "Corrected", "sample mean"),
        (lambda s: s.tables[1].clear(), "Corrected", "Coef."),
        (lambda s: s.tables[1].pop(), "7.25", "2.50"),
        (lambda s: s.tables[1].pop(0), "Corrected", "2.50"),
        (lambda s: s.tables[1].__delitem__(slice(1, None)), "2.50", "Corrected"),
        (lambda s: setattr(s, "tables", [s.tables[1][:2]]), "7.25", "Corrected"),
        (lambda s: setattr(s.tables[0], "title", "Wages"), "Local poly", "Wages"),
        (lambda s: setattr(s.tables[1], "title", "Panel A"), None, "Panel A"),
        (lambda s: setattr(s.tables[1][0][3], "data", "Slope"), "Estimate", "Slope"),
        (lambda s: s.tables[1][2].__setitem__(0, "rich"), "7.25", "rich"),
        (lambda s: s.tables[0].append(["Sample:", "adults"]), None, "adults"),
        (lambda s: s.tables[0][0].append("fifth"), None, "fifth"),
        (lambda s: s.tables[2].insert_stubs(0, ["first"]), None, "first"),
        (lambda s: s.tables.append(SimpleTable([[1 / 3]], data_fmts=["%.6f"])), None, "0.333333"),
        (lambda s: s.add_extra_txt(["One.", "Two."]), "sample mean", "Two."),
    ],
)
def test_edits_show_in_every_format(summary, edit, gone, new):
    assert gone is None or gone in summary.as_text()
    edit(summary)
    for one in (summary, pickle.loads(pickle.dumps(summary)), copy.deepcopy(summary)):
        for text in formats(one):
            assert new in text
            assert gone is None or gone not in text


def test_tables_of_statsmodels_join_a_summary(df, summary):
    linear = ols("y ~ I(x < 5)", df).fit()
    summary.tables[1:] = linear.summary().tables
    for text in formats(summary):
        assert "Durbin-Watson" in text
        assert f"{linear.params.iloc[1]:.4f}".lstrip("-") in text
    assert "I(x &lt; 5)" in summary.as_html()
    summary.tables.append(df)
    with pytest.raises(TypeError, match="got DataFrame"):
        summary.as_text()


def test_one_table_by_itself(df):
    table = lpinf.lprobust("y ~ Q('<a_b>')", df.assign(**{"<a_b>": df.x}), 5).summary().tables[1]
    assert isinstance(table, SimpleTable)
    assert "&lt;a_b&gt;" in table.as_html()
    assert pd.read_csv(io.StringIO(table.as_csv()))["<a_b>"].tolist() == [5]
    bare = table.as_latex_tabular(center=False)
    assert bare.startswith(r"\begin{tabular}")
    assert bare.endswith(r"\end{tabular}")
    assert r"\textless{}a\_b" in bare
    assert pickle.loads(pickle.dumps(table)).data == table.data
    assert "~~~" in table.as_text(table_dec_above="~")


def test_wide_characters_keep_the_columns_aligned(df):
    lines = str(lpinf.lprobust("y ~ 年齢", df.assign(年齢=df.x), 5).summary()).splitlines()
    assert {len(line) + 2 for line in lines if "年齢" in line} == {len(lines[1])}


def test_an_added_table_keeps_its_number_format(summary):
    summary.tables = [SimpleTable([[1 / 3, 2 / 3]], data_fmts=["%.2f"])]
    assert summary.as_csv().startswith("0.33,0.67\n")


@quiet
def test_a_factors_dummies_take_one_line(df):
    df["region"] = df.g.mod(4).map(dict(enumerate("NESW")))
    formula = "y ~ x + z + C(g % 7) + region + arm + z:region + cr(w, df=3, constraints='center')"
    res = lpinf.lprobust(formula, df, 5, h=3)
    text = res.summary().as_text()
    for term in (r"C\(g % 7\) \(6\)", r"region \(3\)", r"z:region \(3\)"):
        assert len(re.findall(f"Dummies: +{term}", text)) == 1
    assert "12 more coefficients are in .controls" in text
    everything = {row[0]: row[1:] for row in res.controls.summary().tables[0].data[1:]}
    assert list(everything) == list(res.controls.params.index)
    np.testing.assert_allclose(
        np.array(list(everything.values()), float), res.controls.to_frame(), atol=0.005
    )
    shown = {row[0]: row[1:] for row in res.summary().tables[2].data[1:]}
    assert shown == {name: everything[name] for name in shown}
    assert [name[:3] for name in shown] == ["arm", "z", "cr(", "cr(", "cr("]
    groups = lpinf.lprobust("y ~ x + C(g)", df[(df.g > 0) | (df.arm == "b")], 5, h=3, by="arm")
    assert len(groups.summary().tables) == 3
    assert groups.summary().as_text().count("C(g) (24)") == 1


def html_cells(result):
    return [html.unescape(cell) for cell in re.findall("<td.*?>(.*?)</td>", result._repr_html_())]


@quiet
def test_results_show_as_tables_in_a_notebook(df):
    groups = lpinf.lprobust("y ~ x + z", df, [3, 5], h=2, by="arm")
    res = groups["a"]
    curves = [res, groups, groups.difference("a", "b"), lpinf.kdrobust("x", df, 5)]
    for one in (*curves, res.controls, res.t_test("p0 = p1"), res.bandwidth_report()):
        assert one._repr_html_() == one.summary().as_html()
    for test in (res.wald_test("p0 = p1"), res.f_test(), curves[2].joint_test()):
        cells = html_cells(test)
        assert (cells[0], cells[-1]) == (f"{test.statistic:.2f}", f"{test.pvalue:.3f}")
    prediction = res.get_prediction([4.0])
    assert float(html_cells(prediction)[0]) == pytest.approx(prediction.predicted.iloc[0], abs=1e-5)


def test_a_notebook_gets_the_ends_of_a_long_table(df):
    res = lpinf.lprobust("y ~ x", df, np.arange(100, 901) / 100, h=2)
    page = res._repr_html_()
    assert page.count("<tr>") < 40
    assert {"1.00", "9.00"} < set(html_cells(res))
    assert "left out" in page
    assert res.summary()._repr_html_().count("<tr>") > 800


def test_a_summary_says_once_which_estimate_to_report(df):
    groups = lpinf.lprobust("y ~ x", df, [3, 5], h=2, by="arm")
    for result in (groups, groups["a"], groups.difference("a", "b")):
        assert result.summary().extra_txt.count("Report Corrected, with its Robust SE") == 1
    assert "Report Estimate" in groups["a"].us.summary().extra_txt


def test_averages_and_controls_take_names(df):
    res, names = lpinf.lprobust("y ~ x + z", df, 5, h=2), {"x": "Tenure", "z": "Size"}
    table = res.get_margeff(trim=0.1).summary(yname="Wage", xname=["Tenure"])
    assert table.tables[0].data[0][:2] == ["Dep. variable:", "Wage"]
    assert table.tables[1].data[1][0] == "Tenure"
    assert "rows with Tenure from" in table.extra_txt
    assert res.controls.summary(xname=names).tables[0].data[1][0] == "Size"
