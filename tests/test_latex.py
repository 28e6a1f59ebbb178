"""LaTeX tables: their source, and the pages that pdflatex makes of them, where it is installed."""

import re
import shutil
import subprocess
import unicodedata

import numpy as np
import pandas as pd
import pytest
from helpers import POINTS, quiet

import lpinf
from lpinf.report import latex_text

pytestmark = quiet
needs_tex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")),
    reason="needs pdflatex and pdftotext",
)
LONG = "household_disposable_income_after_taxes_and_transfers_in_thousands_of_2019_dollars"


def typeset(folder, body, options="10pt", preamble=""):
    """Return the text of each page. Whatever juts out of the margins is an overfull box."""
    source = (
        rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}{preamble}\pagestyle{{empty}}"
        f"\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
    )
    (folder / "paper.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-interaction=batchmode", "-no-shell-escape", "paper.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    log = (folder / "paper.log").read_text("utf-8", "replace")
    assert not re.findall(r"(?m)^(?:!|Overfull|Missing char|LaTeX Warning).*\n.*", log)
    assert run.returncode == 0
    subprocess.run(["pdftotext", "-layout", "paper.pdf"], cwd=folder, check=True)
    text = unicodedata.normalize("NFC", (folder / "paper.txt").read_text("utf-8"))
    return text.replace("−", "-").split("\f")[:-1]


def number_rows(text):
    """Return the lines that hold numbers alone, without their marks."""
    rows = (line.rstrip(" ?!").split() for line in text.splitlines())
    return [row for row in rows if row and all(re.fullmatch(r"[-+\d.e()]+", cell) for cell in row)]


def every_kind(df):
    df = df.assign(day=pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(df.x, "h"))
    groups = lpinf.lprobust("y ~ x + z + C(g)", df, h=3, by="arm")
    res = lpinf.lprobust("y ~ x", df, deriv=1, neval=12, bwselect="adaptive")
    wordy = df.rename(columns={"y": "W" * 90, "x": LONG, "z": "東京" * 12, "g": LONG + "_id"})
    wordy["arm"] = df.arm + " district of the north" * 9
    formula = f"{'W' * 90} ~ {LONG} + {'東京' * 12}"
    named = lpinf.lprobust(formula, wordy, POINTS, h=3, by="arm", cluster=LONG + "_id")
    annotated = res.summary()
    annotated.add_extra_txt(["A long note. " * 500, "m" * 300])
    return [
        lpinf.lprobust("y ~ x", df).summary(),
        res.summary(),
        annotated,
        lpinf.kdrobust("x", df, neval=40).summary(),
        groups.summary(),
        res.t_test(np.eye(12)).summary(xname=[LONG + " ≥ 18"] * 12),
        groups["a"].controls.summary(),
        groups.difference("a", "b").summary(),
        lpinf.lprobust("I(y / 1e9) ~ day", df, deriv=1, h=0.2, interval="calibrated").summary(),
        lpinf.lprobust("I(y + 1e12) ~ I(x * 1e9)", df, neval=5).summary(),
        lpinf.lpbwselect("y ~ x", df, neval=2, bwselect="all").summary(),
        res.bandwidth_report().summary(),
        named.summary(),
        named.difference(*named).summary(),
        lpinf.summary_col(named),
        lpinf.summary_col(groups, stars=True),
        lpinf.summary_col([res] * 25, stars=True),
    ]


@needs_tex
def test_every_table_stays_within_the_margins(df, tmp_path):
    body = "\n\nText between the tables.\n\n".join(one.as_latex() for one in every_kind(df))
    for options in ("10pt", "11pt", "12pt", "12pt,a4paper"):
        assert "".join(typeset(tmp_path, body, options)).count("A long note.") > 400


@needs_tex
@pytest.mark.parametrize(("count", "options"), [(31, "12pt"), (100, "12pt"), (1000, "10pt")])
def test_every_row_is_on_a_page_under_its_headers(df, tmp_path, count, options):
    summary = lpinf.lprobust("y ~ x", df, np.linspace(1, 9, count), h=2).summary()
    pages = typeset(tmp_path, summary.as_latex(), options)
    rows = number_rows("\n".join(pages))
    assert len(rows) == count
    assert rows == number_rows(re.split("---+", summary.as_text())[1])
    assert all("Std. err." in page for page in pages if number_rows(page))
    assert "Dep. variable" in pages[0]
    assert number_rows(pages[0])


@needs_tex
def test_many_results_continue_below(df, tmp_path):
    fits = {f"M{k}": lpinf.lprobust("y ~ x", df, neval=25, h=1 + k / 10) for k in range(14)}
    pages = typeset(tmp_path, lpinf.summary_col(fits, "%.5f").as_latex())
    expected = [f"{value:.5f}" for res in fits.values() for value in (*res.params, *res.bse)]
    assert sorted(re.findall(r"-?\d\.\d{5}\b", "".join(pages))) == sorted(expected)
    for page in pages:
        assert len(re.findall(r"(?m)^ *x = ", page)) == len(re.findall(r"(?m)^ *\(\d", page))


@needs_tex
def test_a_short_table_goes_into_floats_and_boxes(df, tmp_path):
    res = lpinf.lprobust("y ~ x", df)
    few = lpinf.summary_col([lpinf.lprobust("y ~ x", df, POINTS)] * 2).as_latex()
    body = [
        rf"\begin{{table}}\caption{{A curve}}{res.summary().as_latex()}\end{{table}}",
        rf"\noindent\begin{{minipage}}{{\linewidth}}{res.summary().as_latex()}\end{{minipage}}",
        rf"\begin{{minipage}}{{0.5\linewidth}}{few}\end{{minipage}}",
    ]
    assert "".join(typeset(tmp_path, "\n\n".join(body))).count("Std. err.") == 2


@needs_tex
@pytest.mark.parametrize("preamble", ["", r"\usepackage[T1]{fontenc}"])
def test_text_is_shown_as_itself(df, tmp_path, preamble):
    shown = {
        "a<b>c|d": "a<b>c|d",
        "<<a>>,,b": "<<a>>,,b",
        '"so"': '"so"',
        "[1]": "[1]",
        "*a": "*a",
        "a---b": "a---b",
        "50% & #1 {x}": "50%&#1{x}",
        r"\input{x}": r"\input{x}",
        "café São": "caféSão",
        "東京😀": "[U+6771][U+4EAC][U+1F600]",
        "a\u200bb\x01": "a[U+200B]b[U+0001]",
    }
    if not preamble:
        # pdftotext cannot read all of the bitmap fonts that T1 may fall back on.
        shown |= {"CO₂ m²": "CO2m2", "Δwage": "∆wage", "age ≥ 18": "age≥18", "β": "β"}
    res = lpinf.lprobust("y ~ x", df, 5, h=2)
    table = lpinf.summary_col([res] * 2, info_dict=dict.fromkeys(shown, lambda _: "end"))
    (page,) = typeset(tmp_path, table.as_latex(), preamble=preamble)
    lines = ["".join(line.split()) for line in page.splitlines() if "end" in line]
    assert sorted(lines) == sorted(text + "endend" for text in shown.values())


@needs_tex
def test_every_character_compiles_and_is_no_wider_than_reckoned(tmp_path):
    codes = [*range(0x21, 0x530), *range(0x1E00, 0x2300), *range(0x2400, 0x2800)]
    codes += [0xE3F, 0x3008, 0x4E00, 0xAC00, 0xD800, 0xFB01, 0xFEFF, 0xFF21, 0x1F600, 0x10FFFF]
    letters = [chr(code) for code in codes if not chr(code).isspace()] + ["x̄", "β̂", "東́"]
    checks = [
        rf"\sbox0{{{latex_text.escape(letter)}}}"
        rf"\ifdim\wd0>{latex_text.width(letter) + 0.01:.2f}em {ord(letter[0]):X} is wide.\par\fi"
        rf"\ifdim\wd0=0pt {ord(letter[0]):X} is lost.\par\fi"
        for letter in letters
    ]
    body = "\n".join([latex_text.DEFINE_FALLBACK, r"\footnotesize", *checks, "Done."])
    assert "".join(typeset(tmp_path, body)).split() == ["Done."]


@needs_tex
def test_a_document_that_knows_a_character_shows_it(df, tmp_path):
    table = lpinf.lprobust("東 ~ x", df.assign(東=df.y), 5, h=2).summary().as_latex()
    (page,) = typeset(tmp_path, table, preamble=r"\DeclareUnicodeCharacter{6771}{East}")
    assert "East" in page


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("CO₂", r"CO\textsubscript{2}"),
        ("Δwage", r"$\Delta$wage"),
        ("age ≥ 18", r"age $\geq$ 18"),
        ("Łódź, Martín", r"\L{}\'{o}d\'{z}, Mart\'{\i}n"),
        ("e\u0301", r"\'{e}"),
        ("€/£", r"\texteuro{}/\pounds{}"),
        ("1⅓", r"1$\frac{1}{3}$"),
        ("Student's 'a'", r"Student's \textquotesingle{}a\textquotesingle{}"),
        ("!`", r"!\textasciigrave{}"),
        ("a--b", "a-{}-b"),
        ("[-1, -2] 3-4", "{[}$-$1, $-$2{]} 3-4"),
        ("Nguyễn", r"Nguy$\tilde{\mbox{\^{e}}}$n"),
    ],
)
def test_source_of_text(df, text, expected):
    latex = lpinf.lprobust(f"Q({text!r}) ~ x", df.assign(**{text: df.y}), 5).summary().as_latex()
    assert expected in latex
    assert latex.isascii()


def test_source_of_a_long_table(df):
    latex = lpinf.lprobust("y ~ x", df, neval=100, h=2).summary().as_latex()
    lengths = [body.count(r"\\") for body in re.findall(r"(?s)\\midrule(.*?)\\bottomrule", latex)]
    assert sum(lengths) == 100
    assert max(lengths) <= 42


def test_a_long_label_wraps_if_the_columns_then_stay_together(df):
    res = lpinf.lprobust("y ~ x + z", df, 5, h=3)
    names = {"z": "Years of schooling of the head of the household"}
    table = lpinf.summary_col([res] * 4, "%.2f", intervals=True, rename=names)
    assert table.as_latex().count(r"\toprule") == 1


def test_a_part_of_a_wide_table_has_no_empty_rows(df):
    fits = [lpinf.lprobust("y ~ x", df, at, h=3) for at in (3, 7) for _ in range(8)]
    latex = lpinf.summary_col(fits, "%.2f").as_latex()
    assert [latex.count(text) for text in (r"\toprule", "x = 3 &", "x = 7 &")] == [2, 1, 1]
